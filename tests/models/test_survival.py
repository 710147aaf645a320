"""Restricted mean survival times, against R's survival package and a slow implementation."""

import json
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hypdsl
from hypdsl.basis.simulation import population_of
from hypdsl.frontends.cli import main

VETERAN = hypdsl.datasets.load("veteran")
FORMULA = "Surv(time, status) ~ trt"
TWO = hypdsl.fit(FORMULA, VETERAN, horizon=365)
EIGHT = hypdsl.fit(f"{FORMULA} * celltype", VETERAN, horizon=100)
FOUR = hypdsl.fit("Surv(time, status) ~ celltype", VETERAN, horizon=150)
# Times of 0, ties of events and censorings, an event at the horizon, and a curve that reaches 0.
TIED = pd.DataFrame(
    {
        "t": [0, 0, 2, 2, 2, 2, 5, 5, 7, 9, 1, 1, 3, 3, 4, 6],
        "s": [1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 1],
        "g": [*"a" * 10, *"b" * 6],
    }
)


def slow_mean(times, events, horizon):
    """The textbook's formulas, with a step for each distinct time of an event."""
    knots = np.unique(times[(events == 1) & (times < horizon)])
    died = np.array([np.sum((times == t) & (events == 1)) for t in knots])
    at_risk = np.array([np.sum(times >= t) for t in knots])
    strips = np.cumprod(1 - died / at_risk) * np.diff([*knots, horizon])
    terms = [
        strips[j:].sum() ** 2 * d / r / (r - d)
        for j, (d, r) in enumerate(zip(died, at_risk, strict=True))
        if r > d
    ]
    return min([*knots, horizon]) + strips.sum(), sum(terms)


def slow_t(data, first, horizon):
    (a, u), (b, v) = (
        slow_mean(data.t[own].to_numpy(), data.s[own].to_numpy(), horizon) for own in (first, ~first)
    )
    return (a - b) / np.sqrt(u + v)


@pytest.mark.parametrize(
    ("model", "means", "errors"),
    [
        (TWO, [118.971541579, 112.404133193], [13.0203783214, 14.8747662066]),
        (hypdsl.fit("Surv(t, s) ~ g", TIED, horizon=7), [4.33125, 10 / 3], [0.865048883192, 0.813656584215]),
    ],
)
def test_means_and_errors_are_those_of_survfit(model, means, errors):
    table = model.means().to_frame()
    assert table["mean"].tolist() == pytest.approx(means, rel=1e-9)
    assert table.se.tolist() == pytest.approx(errors, rel=1e-9)


def test_an_interaction_has_walds_statistic_from_survfit():
    result = EIGHT.test("no interaction trt:celltype", method="asymptotic")
    assert (result.statistic, result.pvalue) == pytest.approx(
        (2.27770808754, stats.chi2.sf(2.27770808754, 3))
    )


def test_welchs_f_is_the_one_way_formula_with_a_degree_of_freedom_more_than_events():
    table = FOUR.means().to_frame()
    df = VETERAN.query("time < 150").groupby("celltype").status.sum() + 1
    weights = table.se**-2
    between = weights @ (table["mean"] - weights @ table["mean"] / weights.sum()) ** 2
    spread = ((1 - weights / weights.sum()) ** 2 / df).sum()
    result = FOUR.test("no effect of celltype", method="welch")
    assert table.df.tolist() == pytest.approx(df.tolist())
    assert (result.statistic, *result.df) == pytest.approx(
        (between / 3 / (1 + 4 * spread / 15), 3, 5 / spread)
    )


@pytest.mark.parametrize("relation", ["=", "<=", ">="])
def test_all_arrangements_give_the_slow_pvalue(relation):
    data = TIED.iloc[[0, 2, 4, 6, 7, 9, 10, 12, 13, 15]].reset_index()
    every = np.array([slow_t(data, data.index.isin(own), 6) for own in combinations(range(10), 6)])
    observed, side = every[0], {"=": np.abs, "<=": np.positive, ">=": np.negative}[relation]
    model = hypdsl.fit("Surv(t, s) ~ g", data, horizon=6)
    for statistic in (None, "ats", "max-t"):
        result = model.test(f"mu1 {relation} mu2", statistic=statistic)
        assert (result.method, result.n_resamples) == ("permutation", 210)
        assert result.pvalue == pytest.approx(np.mean(side(every) >= side(observed) - 1e-9))


def test_three_against_three_reject_nothing():
    model = hypdsl.fit("Surv(t, s) ~ g", {"t": range(1, 7), "s": [1] * 6, "g": [*"aaabbb"]}, horizon=6)
    assert model.test("mu1 - mu2 = 3").pvalue == model.test("mu1 = mu2").pvalue == 0.1
    assert model.test("mu1 = mu2").estimates[["lower", "upper"]].iloc[0].tolist() == [-6, 6]


@pytest.mark.parametrize(
    ("quantity", "relations"),
    [
        ("mu1 - mu2", ("=", "=")),
        ("mu1 - mu2", ("<=", ">=")),
        ("mu1 / mu2", ("=", "=")),
        ("mu1 / mu2", ("<=", ">=")),
        ("log(mu1 / mu2)", ("=", "=")),
    ],
)
def test_the_interval_ends_where_the_permutation_test_begins_to_reject(quantity, relations):
    options, alpha = {"n_resamples": 999}, 0.05 if "=" in relations else 0.025
    for relation, limit, outwards in zip(relations, ("lower", "upper"), (-1e-6, 1e-6), strict=True):
        end = FOUR.test(f"{quantity} {relation} 1", **options).estimates[limit].item()
        outside, inside = (
            FOUR.test(f"{quantity} {relation} {{x}}", values={"x": end + step}, **options).pvalue
            for step in (outwards, -outwards)
        )
        assert outside <= alpha < inside


def test_a_ratio_of_one_is_a_difference_of_zero_and_a_margin_goes_with_its_interval():
    assert TWO.test("mu1 / mu2 = 1").pvalue == TWO.test("mu2 = mu1").pvalue
    upper = TWO.test("|mu1 - mu2| >= 50").estimates.upper.item()
    assert (
        TWO.test(f"|mu1 - mu2| >= {upper + 1e-6}").pvalue
        <= 0.05
        < TWO.test(f"|mu1 - mu2| >= {upper - 1e-6}").pvalue
    )


@pytest.mark.parametrize("adjust", ["tukey", "max-t", "bonferroni"])
def test_simultaneous_intervals_agree_with_the_adjusted_pvalues(adjust):
    def report(confidence):
        return FOUR.report("pairwise celltype", adjust=adjust, confidence=confidence, n_resamples=1999)

    results = list(report(0.95))
    place = int(np.argmin([abs(result.p_adjusted - 0.05) for result in results]))
    p = results[place].p_adjusted
    assert results[place].pvalue < p <= 6 * results[place].pvalue
    for factor, covers in [(0.98, True), (1.02, False)]:
        row = report(1 - factor * p).estimates.iloc[place]
        assert (row.lower_adjusted <= 0 <= row.upper_adjusted) == covers


def test_letters_follow_the_permutation_tests():
    letters = FOUR.means().to_frame()["letters"]
    pairs = zip(combinations(letters, 2), FOUR.report("pairwise celltype", adjust="tukey"), strict=True)
    assert all(bool(set(a) & set(b)) == (result.p_adjusted > 0.05) for (a, b), result in pairs)


def test_the_largest_of_two_independent_rows_has_sidaks_pvalue():
    least = min(FOUR.test(text).pvalue for text in ("mu2 <= mu1", "mu3 <= mu4"))
    assert FOUR.test("mu2 <= mu1; mu3 <= mu4").pvalue == pytest.approx(1 - (1 - least) ** 2, rel=1e-3)


def test_a_seed_ignores_units_row_order_and_level_names():
    names = {"adeno": "z", "large": "a", "smallcell": "m", "squamous": "b"}
    changed = VETERAN.assign(time=VETERAN.time / 7, celltype=VETERAN.celltype.map(names)).sample(
        frac=1, random_state=1
    )
    model = hypdsl.fit(f"{FORMULA} * celltype", changed, horizon=100 / 7)
    for statistic in ("wts", "ats"):
        before, after = (
            each.anova(statistic=statistic, n_resamples=999).to_frame() for each in (EIGHT, model)
        )
        assert after.pvalue.tolist() == before.pvalue.tolist()


def test_the_default_follows_the_hypothesis_and_the_number_of_events():
    large = hypdsl.fit(FORMULA, pd.concat([VETERAN] * 10), horizon=365)
    results = [
        TWO.test("mu1 = mu2"),
        TWO.test("mu1 = 100"),
        TWO.test("mu1 + mu2 = 200"),
        large.test("mu1 = mu2"),
    ]
    assert [result.method for result in results] == ["permutation", "welch", "welch", "asymptotic"]


@pytest.mark.parametrize(
    ("left", "status", "note"),
    [
        ("Surv(time, status)", VETERAN.status == 1, ""),
        ("Surv(time, status)", VETERAN.status + 1, "status = 2 is the event"),
        ("Surv(time = time, event = status == 'dead')", VETERAN.status.map({0: "alive", 1: "dead"}), ""),
        ("Surv(time, 1 - status)", 1 - VETERAN.status, ""),
        ("Surv(time, censored)", VETERAN.status, "Surv(time, censored == 0)"),
    ],
)
def test_each_coding_of_the_status(left, status, note):
    means = hypdsl.fit(f"{left} ~ trt", VETERAN.assign(status=status, censored=status), horizon=365).means()
    assert means.to_frame().equals(TWO.means().to_frame())
    assert (note in means.notes[0]) if note else not means.notes


@pytest.mark.parametrize(
    ("formula", "columns", "options", "message"),
    [
        (FORMULA, {}, {"horizon": None}, r"needs a horizon.*\n.*supports is 553"),
        (
            f"{FORMULA} * celltype",
            {},
            {"horizon": 365},
            r"trt=test, celltype=smallcell.*\n.*supports is 103\.",
        ),
        (FORMULA, {}, {"horizon": 1000}, "past the follow-up"),
        (FORMULA, {}, {"horizon": 0}, "positive number"),
        (FORMULA, {}, {"horizon": 1}, "No subject has an event"),
        ("time ~ trt", {}, {}, "horizon is for censored times"),
        (FORMULA, {"time": VETERAN.time - 2}, {}, "-1 in row 77.*negative"),
        (FORMULA, {"status": VETERAN.index % 3}, {}, r"0, 1 and 2.\n.*status == 2.*Competing"),
        (FORMULA, {"time": pd.to_timedelta(VETERAN.time, "D")}, {}, "dates or durations"),
        ("Surv(time, celltype) ~ trt", {}, {}, "Say which is the event"),
        ("Surv(status, time) ~ trt", {}, {}, "time first"),
        ("Surv(karno, time, status) ~ trt", {}, {}, "Late entry"),
        (f"{FORMULA} + karno", {}, {}, "Cox model"),
        (f"{FORMULA} | celltype", {}, {}, r"Write \* in place of the bar"),
        (FORMULA, {"trt": ["a"] + ["b"] * 136}, {}, "at least 2 subjects"),
        (FORMULA, {}, {"ranks": True}, "censored times does not go with ranks"),
        (FORMULA, {}, {"cluster": "celltype"}, r"go with cluster.\n.*Cox"),
        (FORMULA, {}, {"sampling_weights": "karno"}, "go with sampling_weights"),
        (f"{FORMULA} + (1 | celltype)", {}, {}, "no random terms"),
        (FORMULA, {}, {"subject": "karno", "within": "celltype"}, "subject and within"),
    ],
)
def test_refusals(formula, columns, options, message):
    with pytest.raises(hypdsl.HypdslError, match=message):
        hypdsl.fit(formula, VETERAN.assign(**columns), **{"horizon": 100} | options)


def test_frequencies_stand_for_rows():
    counted = VETERAN.value_counts(["time", "status", "trt"]).reset_index()
    model = hypdsl.fit(FORMULA, counted, horizon=365, frequency_weights="count")
    assert len(counted) < len(VETERAN)
    assert model.test("mu1 = mu2").sentence() == TWO.test("mu1 = mu2").sentence()


def test_the_advice_on_covariates_works():
    cox = smf.phreg("time ~ trt + karno", VETERAN, status=VETERAN.status).fit()
    assert hypdsl.from_estimate(cox).test("beta[karno] = 0").pvalue == pytest.approx(cox.pvalues[-1])


def test_a_group_without_events_is_compared_but_has_no_interval():
    data = VETERAN.assign(status=VETERAN.status * (VETERAN.trt == "test"))
    model = hypdsl.fit(FORMULA, data, horizon=100)
    means = model.means()
    assert means.to_frame().loc["standard", ["mean", "se", "lower"]].tolist() == pytest.approx(
        [100, 0, np.nan], nan_ok=True
    )
    assert "no event before the horizon in the group trt=standard" in means.notes[0]
    assert model.test("mu1 = mu2").pvalue == 1e-4
    with pytest.raises(hypdsl.HypdslError, match="no standard error"):
        model.test("mu1 = 90")


def test_the_plot_has_survfits_curves_and_numbers_at_risk():
    result = pickle.loads(pickle.dumps(TWO.test("mu1 = mu2")))
    curves, table = result.plot().axes
    assert [int(text.get_text()) for text in table.texts] == [69, 34, 12, 5, 2, 68, 21, 13, 8, 4]
    x, y = curves.lines[0].get_data()
    assert y[np.searchsorted(x, 200, "right") - 1] == pytest.approx(0.1947245568)
    x, y = curves.collections[0].get_paths()[0].vertices.T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(118.971541579)
    assert result.sentence().endswith("mu is the restricted mean survival time up to 365")


def test_the_command(capsys):
    assert main(["test", "veteran", FORMULA, "mu1 = mu2", "--horizon", "365", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["horizon"] == 365
    assert [group["at_risk"] for group in record["follow_up"]] == [4, 6]


def test_simulated_studies_have_the_pilots_means_and_censoring():
    population = population_of(TWO._record).resized([20_000, 20_000])
    data = population.draw(np.random.default_rng(0), 1)[0]
    assert population.fit(data).fit.value.fine[:, 0] == pytest.approx([118.97, 112.40], abs=2.5)
    assert np.mean((data[:, 0] < 365) & (data[:, 1] == 0)) == pytest.approx(9 / 137, abs=0.01)


def test_power_is_near_the_normal_approximation_and_the_level_is_held():
    row = FOUR.test("mu[adeno] = mu[squamous]").estimates.iloc[0]
    power = FOUR.power("mu[adeno] = mu[squamous]", n_simulations=400).power
    assert power == pytest.approx(stats.norm.cdf(abs(row.estimate) / row.se - 1.96), abs=0.08)
    level = FOUR.level("no effect of celltype", statistic="wts", method="permutation", n_simulations=400)
    assert 0.02 < level.to_frame().iloc[0, 0] < 0.085
