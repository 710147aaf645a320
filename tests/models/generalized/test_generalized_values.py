"""Generalized linear models against R 4.2 (glm, MASS, car, emmeans), statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx  # noqa: PT013
from scipy import optimize, stats

import hypdsl

BIRTHS, ABSENCES = hypdsl.datasets.load("birthwt"), hypdsl.datasets.load("quine")


def statistics(report):
    return [result.statistic for result in report]


def two_groups(first, second, **options):
    """Each is the events and the trials."""
    table = pd.DataFrame([first, second], columns=["k", "m"]).assign(g=["a", "b"])
    return hypdsl.fit("cbind(k, m - k) ~ g", table, family="binomial", **options)


@pytest.mark.parametrize(
    ("link", "kind", "statistic", "expected"),
    [
        ("logit", 1, "score", [4.9237054, 9.516645, 3.1181333, 3.9321259]),
        ("probit", 1, "score", [4.9237058, 9.7004853, 2.803807, 4.1382654]),
        ("cloglog", 1, "score", [4.9237059, 9.0961965, 3.8093234, 3.7804163]),
        ("logit", 1, "lr", [4.8673967, 9.829889, 3.1569367, 4.2063554]),
        ("logit", 2, "lr", [8.2444331, 9.3259932, 2.403239, 4.2063554]),
        ("logit", 2, "wald", [6.8042177, 7.5246405, 2.3262232, 3.7557586]),
        ("logit", 3, "lr", [6.1404388, 8.6299885, 2.403239, 4.2063554]),
        ("logit", 3, "wald", [6.0071771, 8.0623903, 2.3262232, 3.7557586]),
    ],
)
def test_the_analysis_of_deviance_is_that_of_r_and_car(link, kind, statistic, expected):
    model = hypdsl.fit("low ~ smoke * race + lwt", BIRTHS, family="binomial", link=link)
    assert statistics(model.anova(type=kind, statistic=statistic)) == approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("family", "link", "ratios", "score"),
    [
        ("quasipoisson", "log", [13.712535, 3.9398624, 4.1733115], 4.1439702),
        ("gamma", "log", [13.96218, 4.1712137, 3.962687], 3.8029628),
        ("gamma", "inverse", [12.63807, 3.7298437, 4.404057], 4.3831691),
        ("poisson", "sqrt", [154.67343, 133.13152, 143.85436], 141.68131),
        ("poisson", "identity", [153.51978, 131.97787, 145.00801], 142.88937),
    ],
)
def test_counts_and_amounts_have_rs_statistics(family, link, ratios, score):
    model = hypdsl.fit("I(Days + 1) ~ Eth * Age", ABSENCES, family=family, link=link)
    assert statistics(model.anova(type=2, statistic="lr")) == approx(ratios, rel=2e-6)
    result = model.test("no interaction Eth:Age")
    assert result.statistic == approx(score, rel=2e-6)
    assert result.df == ((3,) if family == "poisson" else (3, 138))


def test_the_negative_binomial_takes_theta_from_the_null_or_holds_it_as_mass_does():
    model = hypdsl.fit("Days ~ Eth + Age", ABSENCES, family="negative-binomial")
    assert model.test("no effect of Age").statistic == approx(9.421061, rel=1e-6)
    assert model.test("no effect of Age", statistic="lr").statistic == approx(10.8326021883, rel=1e-6)
    first = model.report("pairwise Age", statistic="wald").estimates.iloc[0]
    assert [first.estimate, first.se, first.ratio] == approx([0.3855325, 0.2274126, 1.4703972], rel=1e-5)
    assert all(number in repr(model.anova()) for number in ("1.2491", "167.84"))


def test_an_offset_gives_rates_per_unit_of_exposure():
    data = ABSENCES.assign(t=1 + np.arange(146) % 4)
    model = hypdsl.fit("Days ~ Eth + Sex + offset(log(t))", data, family="poisson")
    table = model.coefficients(statistic="wald").to_frame()
    assert table.estimate.tolist() == approx([2.0709483, -0.5648717, 0.16559197], rel=1e-6)
    assert table.se.tolist() == approx([0.032792594, 0.041824749, 0.040810391], rel=1e-6)
    assert model.means().to_frame()["mean"].iloc[0] == approx(7.9323416)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("log", [-1.1364785, 0.61202187, -0.03622954, -0.64380796]),
        ("identity", [0.33130217, 0.23535317, 0.0022322604, -0.22751923]),
    ],
)
def test_links_with_a_bound_need_no_starting_values(link, expected):
    model = hypdsl.fit("low ~ smoke + race", BIRTHS, family="binomial", link=link)
    assert model.coefficients().to_frame().estimate.tolist() == approx(expected, abs=1e-6)


def test_the_quasibinomial_has_the_t_of_rs_summary():
    data = pd.DataFrame(
        {"g": list("aaaabbbb"), "k": [2, 9, 4, 12, 11, 18, 9, 19], "m": [20, 22, 18, 25, 20, 21, 19, 24]}
    )
    model = hypdsl.fit("cbind(k, m - k) ~ g", data, family="quasibinomial")
    row = model.coefficients(statistic="wald").to_frame().iloc[1]
    assert [row.estimate, row.se, row.pvalue] == approx([1.5118205, 0.58195212, 0.040780143], rel=1e-6)


def test_mu_is_the_average_prediction_and_eta_the_adjusted_linear_predictor():
    model = hypdsl.fit("low ~ smoke | race + lwt", BIRTHS, family="binomial")
    table = model.means().to_frame()
    assert table["mean"].tolist() == approx([0.233390671514, 0.445091385923])
    assert table.se.tolist() == approx([0.0380931412331, 0.0587102253326], rel=1e-5)
    assert model.means("at lwt=100").to_frame()["mean"].tolist() == approx([0.29827073, 0.53360974])
    whole = hypdsl.fit("low ~ smoke + race + lwt", BIRTHS, family="binomial")
    table = whole.means("smoke on eta", statistic="wald").to_frame()
    assert table.response_lower.tolist() == approx([0.173680507365, 0.360397979275], rel=1e-5)
    row = whole.report("each smoke vs no", statistic="lr").estimates.iloc[0]
    assert [row.ratio_lower, row.ratio_upper] == approx([1.39450269797, 6.19785426232], rel=1e-5)


def test_means_at_two_values_of_a_curve_are_predictions():
    formula = "low ~ smoke + bs(lwt, 3) + age"
    peer = smf.glm(formula, BIRTHS, family=sm.families.Binomial()).fit()
    expected = [peer.predict(BIRTHS.assign(smoke="yes", lwt=lwt)).mean() for lwt in (100, 160)]
    model = hypdsl.fit(formula, BIRTHS, family="binomial")
    hypothesis = model.hypothesis("mu[yes, lwt=100] = mu[yes, lwt=160]")
    assert model.test(hypothesis).estimates.estimate.item() == approx(expected[0] - expected[1])
    assert model.test(str(hypothesis.companion())).pvalue == approx(model.test(hypothesis).pvalue)


@pytest.mark.parametrize("statistic", ["score", "lr"])
def test_one_null_has_one_pvalue_however_it_is_written(statistic):
    model = hypdsl.fit("low ~ smoke | race + lwt", BIRTHS, family="binomial")
    lines = ["no effect of smoke", "no effect of smoke on mu", "eta1 = eta2", "mu1 = mu2", "mu2 / mu1 = 1"]
    values = [model.test(line, statistic=statistic).statistic for line in lines]
    assert values == approx([{"score": 8.1931962573, "lr": 8.2444331}[statistic]] * 5)


def test_counts_give_what_their_single_trials_give():
    totals = BIRTHS.assign(heavy=BIRTHS.lwt // 40).groupby(["smoke", "heavy"]).low.agg(["sum", "size"])
    rows = hypdsl.fit("low ~ smoke * heavy", BIRTHS.assign(heavy=BIRTHS.lwt // 40), family="binomial")
    counts = hypdsl.fit("cbind(`sum`, size - `sum`) ~ smoke * heavy", totals.reset_index(), family="binomial")
    assert statistics(counts.anova()) == approx(statistics(rows.anova()))
    pd.testing.assert_frame_equal(counts.means().to_frame(), rows.means().to_frame(), rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "peers"), [("poisson", sm.families.Poisson), ("binomial", sm.families.Binomial)]
)
def test_a_large_table_is_fitted_cell_by_cell_to_the_same_numbers(family, peers):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(list("abc"), 9000, p=[0.6, 0.39, 0.01]), "x": rng.normal(size=9000)})
    data["y"] = rng.poisson(np.exp(0.2 * data.x * (data.g == "a"))).clip(
        0, 1 if family == "binomial" else None
    )
    peer = smf.glm("y ~ g * x", data, family=peers()).fit(tol=1e-12)
    model = hypdsl.fit("y ~ g * x", data, family=family)
    smaller = smf.glm("y ~ g + x", data, family=peers()).fit(tol=1e-12)
    assert model.test("no interaction g:x", statistic="lr").statistic == approx(
        smaller.deviance - peer.deviance
    )
    table = model.coefficients(statistic="wald").to_frame()
    assert table.estimate.tolist() == approx(peer.params.tolist())
    assert table.se.tolist() == approx(peer.bse.tolist())


def mee(first, second, difference):
    """The score statistic of a risk difference, with the restricted maximum found on a line."""
    (k1, m1), (k2, m2) = first, second

    def slope(p):
        return (k1 - m1 * (p + difference)) / (p + difference) / (1 - p - difference) + (k2 - m2 * p) / p / (
            1 - p
        )

    low, high = max(0, -difference) + 1e-13, min(1, 1 - difference) - 1e-13
    p = low if slope(low) < 0 else high if slope(high) > 0 else optimize.brentq(slope, low, high, xtol=1e-15)
    variance = (p + difference) * (1 - p - difference) / m1 + p * (1 - p) / m2
    return (k1 / m1 - k2 / m2 - difference) ** 2 / variance


TABLES = [((41, 50), (39, 52)), ((0, 12), (7, 12)), ((0, 10), (0, 25)), ((9, 9), (0, 4)), ((3, 1000), (1, 3))]


@pytest.mark.parametrize("link", ["logit", "cloglog", "identity"])
@pytest.mark.parametrize(("first", "second"), TABLES)
def test_two_risks_have_the_intervals_of_wilson_and_mee_also_on_the_edge(first, second, link):
    model = two_groups(first, second, link=link)
    for (_, row), group in zip(model.means().to_frame().iterrows(), (first, second), strict=True):
        assert (row.lower, row.upper) == approx(
            stats.binomtest(*group).proportion_ci(method="wilson"), abs=1e-6
        )
    row = model.test("mu[a] = mu[b]").estimates.iloc[0]
    for limit in {row.lower, row.upper} - {1.0}:
        assert mee(first, second, limit) == approx(stats.chi2.isf(0.05, 1), rel=1e-4)
    assert model.test("mu[a] - mu[b] = -0.3").statistic == approx(mee(first, second, -0.3), rel=1e-4)


def test_margins_and_ratios_are_those_of_farrington_and_manning_and_of_koopman():
    model = two_groups((41, 50), (39, 52))
    assert model.test("mu[a] - mu[b] <= -0.12").pvalue == approx(0.0111671726073, rel=1e-5)
    assert model.test("|mu[a] - mu[b]| >= 0.25").pvalue == approx(
        stats.chi2.sf(mee((41, 50), (39, 52), 0.25), 1) / 2
    )
    row = model.test("mu[a] / mu[b] = 1").estimates.iloc[0]
    assert [row.lower, row.upper] == approx([0.885698380013, 1.36269876315], rel=1e-5)
    for line in "mu[a] / mu[b] <= {limit}", "{limit} >= mu[a] / mu[b]":
        assert model.test(line, values={"limit": row.lower}).pvalue == approx(0.025)


def test_a_family_is_adjusted_by_the_signed_roots():
    model = hypdsl.fit("low ~ race", BIRTHS, family="binomial")
    report = model.report("pairwise race", adjust="tukey")
    table = pd.crosstab(BIRTHS.race, BIRTHS.low)
    pearson = stats.chi2_contingency(table.loc[["black", "white"]], correction=False).statistic
    assert report["black vs white"].p_adjusted == approx(
        stats.studentized_range.sf((2 * pearson) ** 0.5, 3, np.inf), rel=1e-4
    )
    limit = report.estimates.lower_adjusted.iloc[1]
    at_limit = model.test("eta[black] - eta[white] = {limit}", values={"limit": limit})
    assert (2 * at_limit.statistic) ** 0.5 == approx(stats.studentized_range.isf(0.05, 3, np.inf), rel=1e-4)


def test_eta_is_another_name_for_the_means_of_any_other_model():
    model = hypdsl.from_estimate(smf.logit("low ~ smoke + race", BIRTHS).fit(disp=0))
    assert model.test("eta[no, .] = eta[yes, .]").pvalue == model.test("no effect of smoke on mu").pvalue
