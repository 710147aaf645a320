"""Precision weights, sampling weights and clusters in linear models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hypdsl

RNG = np.random.default_rng(1)
SCHOOL = np.repeat(np.arange(12), RNG.integers(3, 12, 12))
DATA = pd.DataFrame({"school": SCHOOL, "arm": np.array(list("abc"))[SCHOOL % 3]})
DATA[["x", "y", "y2", "y3"]] = RNG.normal(size=(len(DATA), 4)) + RNG.normal(size=(12, 4))[SCHOOL]
DATA["w"] = np.exp(RNG.normal(size=len(DATA))).round(2)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("terms", ["arm", "arm + x", "arm * x"])
def test_precision_weights_are_weighted_least_squares(terms, unit):
    model = hypdsl.fit(f"y ~ {terms}", DATA.assign(w=DATA.w * unit), precision_weights="w")
    peer = smf.wls(f"y ~ {terms}", DATA, weights=DATA.w).fit()
    table = model.coefficients().to_frame()
    assert table.estimate.to_dict() == pytest.approx(peer.params.to_dict())
    assert table.se.to_dict() == pytest.approx(peer.bse.to_dict())
    empty, arms = (smf.wls(f"y ~ {each}", DATA, weights=DATA.w).fit().ssr for each in ("1", "arm"))
    assert model.anova(type=1)["arm"].statistic == pytest.approx((empty - arms) / 2 / peer.scale)
    expected = sm.stats.anova_lm(peer, typ=2).F.dropna().to_dict()
    assert {each.label: each.statistic for each in model.anova(type=2)} == pytest.approx(expected)
    sums = model.test("mu[a] = mu[b]").table.iloc[:, 0] / unit
    assert [sums["Model"], sums["Error"]] == pytest.approx([peer.ess, peer.ssr])
    sandwich = peer.HC2_se
    assert model.coefficients(method="welch").to_frame().se.to_dict() == pytest.approx(
        dict(zip(peer.params.index, sandwich, strict=True))
    )


def test_cohens_d_is_not_given_since_it_would_depend_on_the_unit_of_the_weights():
    result = hypdsl.fit("y ~ arm", DATA, precision_weights="w").test("mu[a] = mu[b]")
    assert list(result.effect_sizes.index) == ["partial_eta_squared", "partial_omega_squared"]


@pytest.mark.parametrize("kind", ["precision", "sampling"])
def test_covariates_stand_at_their_weighted_mean_only_for_sampling_weights(kind):
    model = hypdsl.fit("y ~ arm * x", DATA, **{f"{kind}_weights": "w"})
    at = pd.DataFrame({"arm": list("abc"), "x": np.average(DATA.x, weights=DATA.w ** (kind == "sampling"))})
    expected = smf.wls("y ~ arm * x", DATA, weights=DATA.w).fit().predict(at)
    assert model.means().to_frame()["mean"].tolist() == pytest.approx(expected.tolist())


def test_equal_clusters_give_welchs_t_of_their_means():
    data = DATA[DATA.arm != "c"].groupby("school").head(3)
    result = hypdsl.fit("y ~ arm", data, cluster="school").test("mu[a] = mu[b]")
    means = data.groupby(["arm", "school"]).y.mean()
    assert result.statistic == pytest.approx(stats.ttest_ind(means["a"], means["b"]).statistic ** 2)
    assert result.df == pytest.approx((1, 6))


def test_the_ats_of_equal_clusters_is_the_f_of_their_means():
    data = DATA.groupby("school").head(3)
    result = hypdsl.fit("y ~ arm", data, cluster="school").test("no effect of arm", statistic="ats")
    means = data.groupby(["arm", "school"]).y.mean()
    assert result.statistic == pytest.approx(stats.f_oneway(*(means[arm] for arm in "abc")).statistic)
    assert result.df[1] == pytest.approx(9)


@pytest.mark.parametrize("statistic", ["F", "ats"])
@pytest.mark.parametrize(
    "line",
    ["no interaction arm:time", "no effect of arm", "mu[a, 1] = mu[b, 2] + 1; mu[a, 3] = 2 * mu[c, 1]"],
)
def test_repeated_measures_in_clusters_have_the_covariance_of_the_long_model(line, statistic):
    data = DATA.rename(columns={"y": "y1"})
    wide = hypdsl.fit("y1 + y2 + y3 ~ arm", data, within="time", cluster="school")
    long = data.melt(["school", "arm"], ["y1", "y2", "y3"], "time", "value")
    models = wide, hypdsl.fit("value ~ arm * time", long, cluster="school")
    ours, theirs = (model.test(line, statistic=statistic) for model in models)
    assert ours.estimates.se.tolist() == pytest.approx(theirs.estimates.se.tolist())
    # Only the degrees of freedom depend on the working covariance, and with them F's factor.
    walds = [r.statistic * (1 + (r.df[0] - 1) / r.df[1] * (statistic == "F")) for r in (ours, theirs)]
    assert walds[0] == pytest.approx(walds[1])


def test_the_units_of_several_responses_change_nothing():
    ours, scaled = (
        hypdsl.fit("y + y2 ~ arm + x", data, cluster="school").test(
            "mu[a, 1] = mu[b, 1]; mu[a, 2] = mu[c, 2]"
        )
        for data in (DATA, DATA.assign(y2=DATA.y2 * 1e9))
    )
    assert (ours.statistic, *ours.df) == pytest.approx((scaled.statistic, *scaled.df))


@pytest.mark.parametrize(
    ("formula", "data", "line", "words"),
    [
        ("y ~ arm", DATA[DATA.school < 5], "mu[a] = mu[c]", r"too few clusters.*\(school 2\)"),
        ("y ~ arm", DATA[DATA.school < 5], "mu[a] * mu[b] = mu[c]", "too few clusters"),
        ("y ~ C(school)", DATA, "no effect of school", "too few clusters"),
        ("y ~ poly(x, 6)", DATA[DATA.school < 6], "no effect of `poly(x, 6)`", r"too few clusters \(6\)"),
        ("y ~ arm + x", DATA.assign(y=2 * DATA.x), "no effect of arm", "no variation"),
    ],
)
def test_too_few_clusters_are_refused(formula, data, line, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit(formula, data, cluster="school").test(line)


def test_a_group_of_one_cluster_has_no_standard_error_however_large_it_is():
    data = pd.concat([DATA[DATA.arm == "a"], *[DATA[DATA.school == 1]] * 2000])
    model = hypdsl.fit("y ~ arm", data, cluster="school")
    assert model.means().to_frame().se.isna().tolist() == [False, True]
    with pytest.raises(hypdsl.HypdslError, match="single cluster"):
        model.test("mu[a] = mu[b]")


def changed(value):
    return DATA.assign(w=np.where(DATA.index == 3, value, 1))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA, {"weights": "w"}, "precision_weights.*frequency_weights.*sampling_weights"),
        (changed(-1), {"precision_weights": "w"}, "negative in row 4"),
        (changed(np.nan), {"sampling_weights": "w"}, "missing in row 4"),
        (changed(np.inf), {"sampling_weights": "w"}, "row 4"),
        (changed(1.5), {"frequency_weights": "w"}, "not a whole number in row 4"),
        (changed(1e-20), {"precision_weights": "w"}, "too wide"),
        (DATA.assign(w=0), {"frequency_weights": "w"}, "Every weight in w is 0"),
        (DATA, {"frequency_weights": "arm"}, "Weights must be numbers"),
        (DATA, {"precision_weights": DATA.w}, "name of one column"),
        (DATA, {"precision_weights": "w", "sampling_weights": "w"}, "one kind"),
        (DATA, {"cluster": ["school", "arm"]}, "name the largest"),
        (DATA.assign(school=1), {"cluster": "school"}, "too few clusters"),
        (DATA, {"cluster": "school", "ranks": True}, "ranks does not go with cluster"),
        (
            DATA,
            {"sampling_weights": "w", "covariance": "ar1"},
            "covariance does not go with sampling_weights",
        ),
        (
            DATA,
            {"sampling_weights": "w", "subject": "school", "aggregate": "mean"},
            "w varies within subject",
        ),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(hypdsl.HypdslError, match=f"(?s){words}"):
        hypdsl.fit("y ~ arm", data, **options)


@pytest.mark.parametrize("kind", ["precision", "frequency", "sampling"])
def test_a_weight_of_zero_drops_its_row_and_its_level(kind):
    data = DATA.assign(w=(DATA.arm != "c") * (1 + DATA.index % 3))
    ours, theirs = (
        hypdsl.fit("y ~ arm + center(x)", each, **{f"{kind}_weights": "w"}).test("no effect of arm")
        for each in (data, data[data.w > 0])
    )
    assert (ours.pvalue, ours.n) == pytest.approx((theirs.pvalue, theirs.n))
    assert f"Left out {sum(data.w == 0)} rows whose w is 0." in ours.notes


def test_variances_need_independent_subjects():
    with pytest.raises(hypdsl.HypdslError, match="independent subjects of equal weight"):
        hypdsl.fit("y ~ arm", DATA, cluster="school").test("V1 = V2")


def test_the_caution_on_dependent_rows_names_cluster_and_that_ends_it():
    def notes(**options):
        room = DATA.school.astype(str) + np.where(DATA.index % 2, "x", "y")
        data = DATA[["school", "arm", "y", "w"]].assign(room=room)
        return " ".join(hypdsl.fit("y ~ arm", data, **options).test("no effect of arm").notes)

    assert 'random term (1 | school), or give the option cluster="school"' in notes()
    assert 'wrong: give the option cluster="school"' in notes(sampling_weights="w")
    assert "The clusters of room count as independent, but the column school" in notes(cluster="room")
    assert "count as independent" not in notes(cluster="school")


def test_random_terms_take_no_sampling_weights():
    with pytest.raises(hypdsl.HypdslError, match=r"(?s)do not go with sampling_weights.*cluster"):
        hypdsl.fit("y ~ arm + (1 | school)", DATA, sampling_weights="w")


def test_precision_weights_with_random_terms_give_lmers_values():
    data = hypdsl.datasets.load("sleepstudy").rename(columns=str.lower).eval("w = 10 * (1 + days % 4)")
    model = hypdsl.fit("reaction ~ days + (days | subject)", data, precision_weights="w")
    assert model.variance_components.sd.tolist() == pytest.approx([26.16270, 5.874887, 125.27669], rel=1e-5)
    slope = model.coefficients().to_frame().loc["days"]
    assert [slope.estimate, slope.se, slope.df] == pytest.approx([10.484866, 1.571982, 17], rel=1e-5)
