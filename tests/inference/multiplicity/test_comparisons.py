"""Adjustments by the largest t, Welch's test, equivalence and ratios, against SciPy, R and closed forms."""

import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hypdsl
from hypdsl.datasets import load

CHICKS, TEETH = load("chickwts"), load("toothgrowth")
GROUPS = [group.to_numpy(float) for _, group in CHICKS.groupby("feed")["weight"]]
FEED = hypdsl.fit("weight ~ feed", CHICKS)
DOSE = hypdsl.fit("len ~ supp * C(dose)", TEETH)
AGE = hypdsl.fit("distance ~ Sex", load("orthodont"), subject="Subject", within="age")
SUMMARY = hypdsl.from_summary(*([f(group) for group in GROUPS] for f in (len, np.mean, stats.tstd)))


def adjusted(report):
    return np.array([result.p_adjusted for result in report])


def critical(report):
    rows = report.estimates
    return ((rows.upper_adjusted - rows.estimate) / rows.se).to_numpy()


def welch_t(first, second):
    return stats.ttest_ind(first, second, equal_var=False)


@pytest.mark.parametrize(("model", "text"), [(FEED, "pairwise feed"), (SUMMARY, "pairwise group")])
def test_tukey_is_scipys(model, text):
    theirs, pairs = stats.tukey_hsd(*GROUPS), np.triu_indices(6, 1)
    report = model.report(text, adjust="tukey")
    assert_allclose(adjusted(report), theirs.pvalue[pairs], rtol=1e-5, atol=1e-11)
    assert_allclose(report.estimates.lower_adjusted, theirs.confidence_interval().low[pairs], rtol=1e-5)


def test_games_howell_has_each_pairs_own_error():
    tests = [welch_t(*pair) for pair in combinations(GROUPS, 2)]
    expected = [stats.studentized_range.sf(abs(test.statistic) * 2**0.5, 6, test.df) for test in tests]
    report = FEED.report("pairwise feed", method="welch", adjust="tukey")
    assert_allclose(adjusted(report), expected, rtol=1e-4)
    assert "Games" in str(report)


def test_dunnett_and_max_t_are_multcomps():
    report = FEED.report("each feed vs casein", adjust="dunnett")
    assert_allclose(adjusted(report)[2:], [0.167045, 0.003066, 0.999453], atol=3e-4)
    assert_allclose(critical(report), 60.55783 / 23.48549, rtol=0.002)
    report = FEED.report("mu1 = mu4\n(mu1 + mu4)/2 = mu5\nmu3 = mu5", adjust="max-t")
    assert_allclose(adjusted(report), [0.122842, 0.014906, 0.468273], atol=5e-4)


def test_repeated_measures_with_a_pooled_covariance_are_emmeans_on_afex():
    report = AGE.report("pairwise age", statistic="F", adjust="tukey")
    assert_allclose(adjusted(report)[[0, 3, 5]], [8.7842536e-2, 1.6907750e-2, 3.0614288e-3], rtol=1e-5)
    report = AGE.report("consecutive age", statistic="F", adjust="max-t")
    assert_allclose(adjusted(report), [0.04959, 0.00887, 0.00177], atol=3e-4)


def test_an_outside_estimate_of_independent_values_gives_sidak():
    model = hypdsl.from_estimate([1.0, 2.0, 3.0], np.diag([1.0, 1.0, 4.0]))
    report = model.report("beta1 = 0\nbeta2 = 0\nbeta3 = 0", adjust="max-t")
    assert_allclose(adjusted(report), 1 - (2 * stats.norm.cdf([1, 2, 1.5]) - 1) ** 3, rtol=1e-3)
    assert model.test("beta <= 0").pvalue == pytest.approx(1 - stats.norm.cdf(2) ** 3, rel=1e-3)


def test_the_largest_t_keeps_the_wild_bootstrap_in_a_large_family():
    model = hypdsl.fit("Y ~ 1", {"Y": np.random.default_rng(0).normal(size=(20, 11))}, within="time")
    assert model.report("pairwise time", adjust="tukey", n_resamples=99)[0].method == "wild"
    assert model.report("pairwise time")[0].method == "box"


def test_each_level_of_by_is_a_family_unless_the_adjustment_covers_all():
    for adjust in (None, "tukey"):
        apart = [DOSE.report(f"pairwise dose at supp={supp}", adjust=adjust) for supp in ("OJ", "VC")]
        report = DOSE.report("pairwise dose by supp", adjust=adjust)
        assert_allclose(adjusted(report), np.concatenate([*map(adjusted, apart)]))
        assert "within each level" in report.notes[0]
    report = DOSE.report("pairwise dose by supp", adjust="bonferroni")
    assert_allclose(adjusted(report), [6 * result.pvalue for result in report])
    assert_allclose(critical(report), stats.t.isf(0.025 / 6, 54))
    assert DOSE.report("no effect of dose by supp")[0].p_adjusted is None


def test_other_lines_stay_out_of_tukeys_family():
    report = FEED.report("no effect of feed\npairwise feed", adjust="tukey")
    assert report[0].p_adjusted is None
    assert report[3].p_adjusted == pytest.approx(0.332458416, rel=1e-5)  # TukeyHSD
    assert "other lines are not" in report.notes[0]


def test_tukey_counts_only_the_means_that_exist():
    kept = TEETH.query("supp == 'OJ' or dose < 2")
    theirs = stats.tukey_hsd(*(cell for _, cell in kept.groupby(["supp", "dose"])["len"])).pvalue
    report = hypdsl.fit("len ~ supp * C(dose)", kept).report("pairwise supp:dose", adjust="tukey")
    assert_allclose(adjusted(report), theirs[np.triu_indices(5, 1)], rtol=1e-4, atol=1e-11)


def test_bonferroni_divides_a_tests_share_among_its_rows():
    report = FEED.report("mu1 = mu2\nmu3 = mu4 = mu5", adjust="bonferroni")
    assert_allclose(critical(report), stats.t.isf(0.025 / np.array([2, 4, 4]), 65))


@pytest.mark.parametrize("options", [{}, {"method": "welch"}, {"statistic": "ats"}])
@pytest.mark.parametrize("adjust", ["tukey", "max-t"])
def test_an_interval_excludes_zero_exactly_if_its_adjusted_p_is_small(adjust, options):
    report = FEED.report("pairwise feed", adjust=adjust, confidence=0.85, **options)
    rows = report.estimates
    assert list(rows.lower_adjusted * rows.upper_adjusted > 0) == list(adjusted(report) <= 0.15)
    assert all(result.p_adjusted >= result.pvalue for result in report)


def test_the_wild_maximum_is_that_of_a_naive_loop_over_all_signs():
    values = np.random.default_rng(3).normal(size=(3, 4)) * [[1], [2], [3]] + [[0], [3], [1]]
    model = hypdsl.fit("y ~ g", {"y": values.ravel(), "g": np.repeat(list("abc"), 4)})
    signs = np.array(list(product([1, -1], repeat=12))).reshape(-1, 3, 4)
    replicates = []
    for pair in map(list, combinations(range(3), 2)):
        flipped = signs[:, pair] * (values[pair] - values[pair].mean())
        replicates.append(stats.ttest_ind(flipped[:, 0], flipped[:, 1], axis=1, equal_var=False).statistic)
    t, options = np.array(replicates), {"statistic": "ats", "method": "wild"}
    expected = (np.abs(t).max(0) >= np.abs(t[:, :1]) - 1e-9).mean(1)
    assert_allclose(adjusted(model.report("pairwise g", adjust="tukey", **options)), expected)
    largest = t[[0, 2]].max(0)
    assert model.test("mu1 <= mu2 <= mu3", method="wild").pvalue == (largest >= largest[0] - 1e-9).mean()


@pytest.mark.parametrize(
    ("model", "text", "options", "words"),
    [
        (FEED, "mu1 = mu2\nmu1 = mu3", {"adjust": "tukey"}, "(?s)pairwise A.*max-t"),
        (FEED, "each feed vs casein", {"adjust": "tukey"}, "dunnett"),
        (FEED, "pairwise feed", {"adjust": "dunnett"}, "tukey"),
        (DOSE, "pairwise supp\nconsecutive dose", {"adjust": "tukey"}, "max-t"),
        (DOSE, "pairwise supp at dose=:", {"adjust": "tukey"}, "pairwise A by B"),
        (FEED, "mu1 = mu2 = mu3\nmu4 = mu5", {"adjust": "max-t"}, "2 at once"),
        (FEED, "pairwise feed", {"adjust": "tukey", "method": "permutation", "n_resamples": 9}, "joint"),
        (FEED, "|mu1 - mu2| >= 3\nmu4 = mu5", {"adjust": "max-t"}, "equivalence"),
        (FEED, "|mu1 - mu2| >= 3", {"statistic": "max-t"}, "other than equivalence"),
        (FEED, "mu1 <= mu2 <= mu3", {"statistic": "F"}, "use max-t"),
        (FEED, "|mu1 - mu2| >= 3", {"confidence": 0.5}, "90%"),
    ],
)
def test_refusals_name_the_fix(model, text, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        model.report(text, **options)


def test_several_one_sided_rows_take_the_largest_t():
    for text in ("mu1 <= mu4 <= mu5", "mu5 >= mu4 >= mu1", "mu4 >= mu1; mu4 <= mu5"):
        result = FEED.test(text)
        assert_allclose([result.statistic, result.pvalue], [2.03855019, 0.04556316], rtol=1e-3)  # multcomp


@pytest.mark.parametrize("text", ["mu1 / mu2 = 1", "|mu1 - mu2| >= 9", "mu1 <= mu2 <= mu3"])
def test_results_pickle(text):
    result = FEED.test(text)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_row_without_variation_is_refused():
    frame = pd.DataFrame({"a": [1.0, 3, 4, 8], "b": [1.1, 3.1, 4.1, 8.1], "c": [2.0, 1, 7, 5]})
    with pytest.raises(hypdsl.HypdslError, match="constant"):
        hypdsl.fit("a + b + c ~ 1", frame, within="time").test("mu3 <= mu2 <= mu1")


@pytest.mark.parametrize("model", [FEED, SUMMARY])
def test_welchs_analysis_of_variance_is_oneway_test(model):
    result = model.anova(method="welch")[0]
    expected = [19.6617243608, 5, 29.9520363861, 1.17705971607e-08]
    assert_allclose([result.statistic, *result.df, result.pvalue], expected)


def test_welch_on_repeated_measures_is_johansens_formula():
    table = load("orthodont").pivot_table("distance", ["Sex", "Subject"], "age")
    changes = [np.diff(table.loc[sex].to_numpy()) for sex in ("Female", "Male")]
    parts = [np.cov(each.T) / len(each) for each in changes]
    gap, inverse = changes[0].mean(0) - changes[1].mean(0), np.linalg.inv(sum(parts))
    shares = [part @ inverse for part in parts]
    a = sum((np.trace(s @ s) + np.trace(s) ** 2) / (2 * df) for s, df in zip(shares, (10, 15), strict=True))
    result = AGE.test("no interaction Sex:age", method="welch")
    assert_allclose([result.statistic, *result.df], [gap @ inverse @ gap / (3 + 0.8 * a), 3, 5 / a])


@pytest.mark.parametrize("text", ["|mu[OJ] - mu[VC]| >= 8", "|mu[VC] - mu[OJ]| >= 8"])
def test_equivalence_is_the_larger_of_two_one_sided_t_tests(text):
    result = hypdsl.fit("len ~ supp", TEETH).test(text, method="welch")
    expected = [2.2258523123, 55.309432683, 0.015058974671]  # t.test
    assert_allclose([abs(result.statistic), *result.df, result.pvalue], expected)
    limits = np.sort(np.abs(result.estimates[["lower", "upper"]].iloc[0]))
    assert_allclose(limits, [0.46826868986, 6.93173131014])
    assert "90% interval" in str(result)


def test_equivalence_about_a_target_and_outside_the_margins():
    paired = np.diff(load("orthodont").pivot_table("distance", "Subject", "age")[[8, 10]])[:, 0]
    model = hypdsl.fit("distance ~ 1", load("orthodont"), subject="Subject", within="age")
    result = model.test("|mu[10] - mu[8] - 2| >= 0.5", method="box")
    assert result.pvalue == pytest.approx(stats.ttest_1samp(paired, 1.5, alternative="greater").pvalue)
    assert result.pvalue > 0.5


def test_fiellers_limits_are_the_ratios_that_the_test_just_rejects():
    model = hypdsl.fit("Postwt ~ Treat + Prewt", load("anorexia"))

    def excess(ratio):
        return model.test("mu1 - 60 = {r} * (mu2 - 70)", values={"r": ratio}).pvalue - 0.05

    row = model.test("(mu1 - 60) / (mu2 - 70) = 1").estimates.iloc[0]
    expected = [optimize.brentq(excess, row.estimate, end) for end in (0.1, 20)]
    assert_allclose([row.lower, row.upper], expected)


def test_a_simultaneous_interval_of_a_ratio_is_fiellers_at_the_higher_confidence():
    both = FEED.report("mu1 / mu5 = 1\nmu2 = mu3", adjust="bonferroni").estimates.iloc[0]
    alone = FEED.test("mu1 / mu5 = 1", confidence=0.975).estimates.iloc[0]
    assert_allclose([both.lower_adjusted, both.upper_adjusted], [alone.lower, alone.upper])


@pytest.mark.parametrize(
    ("means", "words"),
    [([9, 0.1], "only the ratios from"), ([0.1, 0.1], "no ratio"), ([9, 0], "only the ratios")],
)
def test_a_denominator_near_zero_gives_an_unbounded_interval(means, words):
    result = hypdsl.from_summary(10, means, 1).test("mu1 / mu2 = 2")
    assert result.estimates[["lower", "upper"]].iloc[0].tolist() == [-np.inf, np.inf]
    assert "unbounded" in result.notes[0]
    assert words in str(result)
