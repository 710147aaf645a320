"""The classical table of repeated measures. The values are afex's, unless a test computes its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hypdsl
from hypdsl.datasets import load
from hypdsl.inference.statistics.repeated_f import mauchly

OBK = load("obk").assign(z=lambda frame: frame["id"].astype(int) % 5)
ORTHODONT = load("orthodont")
AGE = hypdsl.fit("distance ~ Sex", ORTHODONT, subject="Subject", within="age")
GG, HF = "greenhouse-geisser", "huynh-feldt"


def obk(terms):
    return hypdsl.fit(f"value ~ {terms}", OBK, subject="id", within=["phase", "hour"])


def numbers(result):
    return [*result.df, result.statistic, result.pvalue]


@pytest.mark.parametrize(
    ("terms", "options", "term", "expected"),
    [
        ("treatment * gender", {"type": 2}, "gender", [1, 10, 2.55580252, 0.1409735495, 0.1109613454]),
        (
            "treatment * gender",
            {},
            "treatment:gender:phase:hour",
            [7.192020124, 35.96010062, 0.7359359385, 0.646344904, 0.02941778822],
        ),
        (
            "treatment + gender + z",
            {"method": HF},
            "z:phase:hour",
            [5.866893142, 64.53582457, 0.212733732, 0.9698354744, 0.0035447556],
        ),
        (
            "treatment * z",
            {"method": GG},
            "treatment:z:phase:hour",
            [7.521622013, 37.60811006, 1.233233825, 0.3082652573, 0.05028670237],
        ),
        ("1", {"method": HF}, "hour", [2.298781203, 34.48171804, 21.6308649, 3.161101742e-07, 0.09883765982]),
    ],
)
def test_the_table_is_afexs(terms, options, term, expected):
    result = obk(terms).anova(statistic="F", **options)[term]
    generalized = result.effect_sizes.loc["generalized_eta_squared", "estimate"]
    assert_allclose([*numbers(result), generalized], expected)


def test_mauchlys_test():
    report = obk("treatment * gender").anova(statistic="F")
    assert_allclose(
        [report["phase"].sphericity[key] for key in ("mauchly", "pvalue")], [0.749272638, 0.272822026]
    )
    assert report["phase:hour"].sphericity["mauchly"] == pytest.approx(0.0047799213541)
    assert set(report["gender"].sphericity.values()) == {1}


def test_mauchlys_p_value_is_uniform_enough_under_sphericity():
    roots = np.linalg.svd(np.random.default_rng(0).normal(size=(4000, 10, 5)), compute_uv=False)
    assert stats.kstest([mauchly(each, 5, 10)[1] for each in roots], "uniform").pvalue > 0.05


def test_a_hypothesis_gives_the_same_however_it_is_written():
    expected = [3, 75, 2.36156305516, 0.0780582665312]
    steps = [f"mu[Male, {a}] - mu[Female, {a}]" for a in (8, 10, 12, 14)]
    mixed = f"{steps[0]} = {steps[1]}; 3 * ({steps[2]}) = 3 * ({steps[0]}); {steps[3]} = {steps[1]}"
    for text in ("no interaction Sex:age", " = ".join(steps), mixed):
        assert_allclose(numbers(AGE.test(text, statistic="F", method="exact")), expected)


def test_a_part_of_the_times_is_the_analysis_of_those_times_alone():
    part = hypdsl.fit("distance ~ Sex", ORTHODONT.query("age < 14"), subject="Subject", within="age")
    ours, alone = AGE.test("mu[., 8] = mu[., 10] = mu[., 12]", method=HF), part.anova(method=HF)["age"]
    assert_allclose(numbers(ours), numbers(alone))
    assert_allclose(ours.effect_sizes, alone.effect_sizes)


def test_a_simple_effect_is_the_analysis_of_that_level_alone():
    alone = hypdsl.fit("value ~ gender", OBK.query("hour == 1"), subject="id", within="phase").anova(
        method=GG
    )
    ours = obk("gender").test("no effect of phase at hour=1", method=GG)
    assert_allclose(ours.effect_sizes, alone["phase"].effect_sizes)


def test_one_time_is_the_t_test():
    first = [group for _, group in ORTHODONT.query("age == 8").groupby("Sex")["distance"]]
    result = AGE.test("mu[Female, 8] >= mu[Male, 8]", statistic="F")
    assert result.pvalue == pytest.approx(stats.ttest_ind(*first, alternative="less").pvalue)


def test_one_of_several_responses():
    both = hypdsl.fit(
        "distance + other ~ Sex", ORTHODONT.assign(other=np.sin(range(108))), subject="Subject", within="age"
    )
    result = both.test("no effect of age at response=distance", statistic="F")
    assert_allclose(numbers(result), numbers(AGE.test("no effect of age", statistic="F")))
    with pytest.raises(hypdsl.HypdslError, match="single response"):
        both.anova(statistic="F")


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_unit_does_not_matter(scale):
    model = hypdsl.fit(
        "distance ~ Sex", ORTHODONT.eval(f"distance = distance * {scale}"), subject="Subject", within="age"
    )
    assert_allclose(
        numbers(model.anova(statistic="F")["age"])[1:], [65.03980767, 35.3473345423, 9.80295844297e-13]
    )


@pytest.mark.parametrize("subjects", [2, 4])
def test_more_times_than_subjects_leave_the_corrections_but_no_mauchly(subjects):
    values = np.random.default_rng(0).normal(size=(subjects, 9))
    result = hypdsl.fit("Y ~ 1", {"Y": values}, within="time").anova(method=HF)["time"]
    covariance = np.cov((values - values.mean(1, keepdims=True)).T)
    assert result.sphericity["greenhouse_geisser"] == pytest.approx(
        np.trace(covariance) ** 2 / 8 / (covariance**2).sum()
    )
    assert result.sphericity["greenhouse_geisser"] <= result.sphericity["huynh_feldt"] <= 1
    assert np.isnan(result.sphericity["mauchly"])
    assert "Mauchly's test cannot be made" in str(result)


def test_what_is_not_of_that_form_or_has_no_error_is_refused():
    with pytest.raises(hypdsl.HypdslError, match="ats"):
        AGE.test("mu[Male, 8] = mu[Male, 10]; mu[Female, 12] = mu[Female, 14]", statistic="F")
    parallel = pd.DataFrame(np.add.outer([1.3, 2.9, 7.1], [0.1, 0.2, 0.7]), columns=list("abc"))
    with pytest.raises(hypdsl.HypdslError, match="constant"):
        hypdsl.fit("a + b + c ~ 1", parallel, within="time").test("equal(mu)", statistic="F")


def test_the_uncorrected_f_says_when_it_misleads():
    assert (
        "rejects sphericity"
        in obk("treatment * gender").anova(method="exact", statistic="F")["hour"].notes[0]
    )
    assert "uncorrelated" in AGE.test("mu[Male] = mu[Female]", statistic="F", method="exact").notes[0]


def test_the_table_shows_its_columns_and_the_default_points_to_it():
    report = AGE.anova(statistic="F")
    for shown in (str(report), report._repr_html_(), report.to_latex()):
        assert all(word in shown for word in ("error SS", "2.60, 65.04", "0.2848", "0.7353", "0.9769"))
    row = report.to_frame().loc["age"]
    assert row.SS / (row.SS + row.error_SS) == pytest.approx(row.partial_eta_squared)
    assert "--statistic F" in str(AGE.anova(n_resamples=99))
    assert "--statistic F" not in str(report)
