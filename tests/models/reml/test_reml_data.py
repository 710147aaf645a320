"""The forms in which the data may come, and hard data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hypdsl
from benchmarks import dropouts
from hypdsl.models.reml import maximum

PHASES = {8: "pre", 10: "post", 12: "late", 14: "end"}


def numbers(model):
    return [[result.statistic, *result.df] for result in model.anova()]


def notes(model):
    return " ".join(model.anova()[0].notes)


def widened(long):
    return (
        long.pivot(index=["Subject", "Sex"], columns="age", values="distance").add_prefix("d").reset_index()
    )


SAME_DATA = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "ids that start anew": lambda d: d.assign(Subject=d.Subject.astype(str).str[1:]),
    "a group on the first row only": lambda d: d.assign(Sex=d.Sex.mask(d.Subject.duplicated())),
    "a subject without values": lambda d: pd.concat([d, d[:2].assign(Subject="new", distance=np.nan)]),
    "shifted": lambda d: d.assign(distance=d.distance + 1e9),
    "large": lambda d: d.assign(distance=d.distance * 1e9),
    "huge": lambda d: d.assign(distance=d.distance * 1e200),
    "tiny": lambda d: d.assign(distance=d.distance * 1e-200),
}


@pytest.mark.parametrize("covariance", ["unstructured", "ar1"])
@pytest.mark.parametrize("change", SAME_DATA)
def test_the_same_data_give_the_same_tests(fit, gappy, change, covariance):
    changed = fit(SAME_DATA[change](gappy), covariance=covariance)
    assert_allclose(numbers(changed), numbers(fit(gappy, covariance=covariance)), rtol=1e-8)


def test_wide_data_with_gaps_are_the_long_ones(fit, gappy):
    wide = widened(gappy)
    assert_allclose(numbers(fit(wide, "d* ~ Sex", subject=None)), numbers(fit(gappy)), rtol=1e-8)
    logs = fit(wide, "log(d8) + log(d10) + log(d12) + log(d14) ~ Sex")
    assert_allclose(numbers(logs), numbers(fit(gappy, "log(distance) ~ Sex")), rtol=1e-8)


def test_wide_data_with_two_within_factors_and_trials():
    long = hypdsl.datasets.load("obk").query("hour < 4").iloc[2:]
    options = {"within": ["phase", "hour"], "covariance": "compound"}
    expected = numbers(hypdsl.fit("value ~ gender", long, subject="id", **options))
    wide = long.assign(name="y_" + long.phase.astype(str) + "_" + long.hour.astype(str))
    wide = wide.pivot(index=["id", "gender"], columns="name", values="value").sort_index(
        axis=1, ascending=False
    )
    assert_allclose(numbers(hypdsl.fit("y_* ~ gender", wide.reset_index(), **options)), expected, rtol=1e-8)
    trials = pd.concat([long.assign(value=long.value + shift) for shift in (-1, 0, 5)])
    model = hypdsl.fit("value ~ gender", trials, subject="id", aggregate="median", **options)
    assert_allclose(numbers(model), expected, rtol=1e-8)
    assert "median of value over the 3 rows" in notes(model)


def test_responses_may_have_very_different_units(gappy):
    wide = widened(gappy)
    plain, scaled = (
        hypdsl.fit("d* ~ Sex", each, covariance="unstructured").test("mu1 = mu2")
        for each in (wide, wide.assign(d8=wide.d8 * 1e3, d14=wide.d14 / 1e3))
    )
    assert_allclose([scaled.statistic, *scaled.df], [plain.statistic, *plain.df], rtol=1e-7)


def test_ar1_follows_time_and_not_the_order_of_the_labels(fit, gappy):
    expected = numbers(fit(gappy, covariance="ar1"))
    named = gappy.assign(age=gappy.age.map(PHASES))
    with pytest.raises(
        hypdsl.HypdslError, match=r"C\(age, levels=\['pre', 'post', 'late', 'end'\]\).*with \*"
    ):
        fit(named, covariance="ar1")
    ordered = fit(named, f"distance ~ Sex * C(age, levels={list(PHASES.values())})", "ar1")
    assert_allclose(numbers(ordered), expected, rtol=1e-8)
    assert_allclose(numbers(fit(gappy, "distance ~ Sex * C(age, levels=[10, 14, 8, 12])", "ar1")), expected)


def test_covariates_stand_at_their_mean_over_the_values_used(fit, gappy):
    data = gappy.assign(distance=gappy.distance.mask(gappy.x > 0.9))
    model = fit(data, "distance ~ x + Sex * age")
    at_mean = model.means(f"age at x={float(data.dropna().x.mean())!r}").to_frame()
    assert_allclose(model.means("age").to_frame()["mean"], at_mean["mean"], rtol=1e-12)
    with pytest.raises(hypdsl.HypdslError, match="changes with the visit"):
        fit(data, "distance ~ x * I(age)").means("age at x=0.5")


@pytest.mark.parametrize(
    ("change", "formula", "covariance", "words"),
    [
        (lambda d: d, "distance ~ Sex", "ar1", "15 of 27 subjects missed a visit"),
        (lambda d: d, "distance ~ Sex + age", "ar1", "the effect of Sex is the same at every level of age"),
        (lambda d: d, "distance ~ x", "ar1", "x varies within subjects"),
        (
            lambda d: d.assign(Sex=d.Sex.mask(d.index == 1, "Female")),
            "distance ~ Sex",
            "ar1",
            "1 of 27 subjects (M01)",
        ),
        (lambda d: d.assign(x=d.x.mask(d.index == 1)), "distance ~ x", "ar1", "Dropped 1 of 93 rows"),
        (lambda d: d.replace({"age": {14: 40}}), "distance ~ Sex", "ar1", "not evenly spaced"),
        (
            lambda d: d.assign(distance=d.distance * d.age**2),
            "distance ~ Sex",
            "compound",
            "assumes one for all",
        ),
        (SAME_DATA["ids that start anew"], "distance ~ Sex", "ar1", "counts as two subjects"),
        (SAME_DATA["a subject without values"], "distance ~ Sex", "ar1", "without any usable value: new"),
    ],
)
def test_notes(fit, gappy, change, formula, covariance, words):
    assert words in notes(fit(change(gappy), formula, covariance))


def test_plain_complete_data_need_no_note(fit, complete):
    few = complete[:32].assign(weight=np.repeat(np.arange(8.0) ** 2, 4))
    assert "Note" not in repr(fit(few, "distance ~ weight", "compound"))


def baseline(d):
    return d.groupby("Subject", observed=True).distance.transform("first")


@pytest.mark.parametrize(
    ("change", "covariance", "words"),
    [
        (
            lambda d: d[d.age != d.Sex.map({"Male": 8, "Female": 14}).astype(int)],
            "unstructured",
            "age=8 and age=14 are never seen together",
        ),
        (lambda d: d[:12], "unstructured", "4 visits needs more subjects than visits, and there are 3"),
        (lambda d: d.assign(distance=d.distance - baseline(d)), "unstructured", "no variance at age=8"),
        (lambda d: d[(d.age < 14) | (d.index == 3)], "unstructured", "age=14 has only 1 value"),
        (lambda d: d[(d.age < 14) | (d.index < 12)], "unstructured", "singular one: in the 3 subjects with"),
        (lambda d: d.assign(distance=baseline(d)), "compound", "changes within subjects"),
        (lambda d: d.assign(distance=baseline(d)), "ar1", "changes within subjects"),
        (lambda d: d.assign(distance=1.0), "ar1", "does not vary"),
        (lambda d: d.assign(distance=np.nan), "ar1", "No row has a value"),
        (lambda d: d.assign(Subject=d.index), "ar1", "No subject has more than one value"),
        (lambda d: d[:4], "compound", "no residual degrees of freedom"),
        (lambda d: d[d.age == 8], "compound", "needs several visits"),
        (lambda d: pd.concat([d, d[:1]]), "compound", "M01 has duplicate rows for age=8"),
        (lambda d: d, "toeplitz", "Choose from unstructured, .* or heterogeneous-toeplitz"),
    ],
)
def test_hard_data_are_refused_with_the_cause(fit, complete, change, covariance, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        fit(change(complete), covariance=covariance)


def test_shared_ids_with_a_changing_factor_are_ambiguous(fit, complete):
    data = SAME_DATA["ids that start anew"](complete).assign(drug=np.arange(108) % 3)
    with pytest.raises(hypdsl.HypdslError, match="unclear which rows belong together"):
        fit(data, "distance ~ Sex + C(drug) + age")


def test_a_search_that_does_not_end_is_refused(fit, gappy, monkeypatch):
    monkeypatch.setattr(maximum, "_MOST_STEPS", 2)
    with pytest.raises(
        hypdsl.HypdslError, match=r"(?s)does not converge.*heterogeneous-toeplitz.*ar1 or compound"
    ):
        fit(gappy)


def test_an_empty_cell_costs_only_its_own_comparisons(fit, complete):
    report = fit(complete.query("Sex == 'Female' or age < 14")).report("pairwise Sex by age")
    assert len(report) == 3
    assert "no observations in the cell (Sex=Male, age=14)" in str(report)


def test_what_does_not_go_with_covariance(fit, gappy):
    for call, words in [
        (lambda: fit(gappy, ranks=True), "Leave one out"),
        (lambda: fit(gappy).anova(statistic="ats"), "from a model without random terms, covariance"),
        (lambda: fit(gappy).test("V1 = V2"), "without random terms, covariance"),
        (
            lambda: fit(gappy, covariance=None).anova(method="kenward-roger"),
            "with random terms or the covariance option",
        ),
        (lambda: fit(widened(gappy), "d* ~ Sex", "compound", within=None), "several responses"),
        (lambda: fit(gappy, "distance ~ 1", "ar1", within=["age", "Sex"]), "along one within factor"),
    ]:
        with pytest.raises(hypdsl.HypdslError, match=words):
            call()


def test_tiny_trials_end_in_a_result_or_a_refusal():
    causes = {dropouts.causes(dropouts.Trial(5), seed)[0] for seed in range(40)}
    assert {"", "singular", "no Kenward–Roger test"} <= causes


def test_dropout_after_low_values_misleads_only_the_complete_subjects():
    trial = dropouts.Trial(2000, dropout=dropouts.AFTER_LOW_VALUES)
    complete, unstructured = dropouts.pvalues(trial, 0)[0, :2]
    assert complete < 1e-10 < 0.01 < unstructured
