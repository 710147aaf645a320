"""REML against closed forms, and against mmrm 0.3.16 (nlminb, Kenward-Roger-Linear), emmeans and afex."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hypdsl
from benchmarks.dropouts import Trial
from hypdsl.api.result import result_record
from hypdsl.display.json import render

# F and its df for Sex:age; the estimate, standard error and df of Female less Male at 14.
MMRM = {
    ("unstructured", "kenward-roger"): [0.89995786, 20.199199, -3.0001177, 0.83671979, 24.605267],
    ("unstructured", "satterthwaite"): [1.0388759, 21.168638, -3.0001177, 0.83023695, 24.605267],
    ("compound", "kenward-roger"): [1.2135719, 60.21371, -3.1681785, 0.93986515, 51.436875],
    ("compound", "satterthwaite"): [1.2164388, 60.213406, -3.1681785, 0.93945959, 51.436875],
    ("ar1", "kenward-roger"): [0.70348184, 59.411396, -3.1301412, 0.9578376, 61.078012],
    ("ar1", "satterthwaite"): [0.70633738, 56.553195, -3.1301412, 0.95677152, 61.078012],
}
LAST_COVARIANCES = {
    "unstructured": [2.348506, 3.3023597, 3.5626906, 4.2978768],
    "compound": [3.1083178, 3.1083178, 3.1083178, 5.3201732],
    "ar1": [1.1552231, 1.9347957, 3.2404428, 5.4271722],
}


@pytest.mark.parametrize(("covariance", "method"), MMRM)
def test_mmrm_with_gaps_and_a_changing_covariate(fit, gappy, covariance, method):
    model = fit(gappy, "distance ~ x + Sex * age", covariance)
    result = model.anova(method=method)["Sex:age"]
    last = model.report("pairwise Sex at age=14", method=method).estimates.iloc[0]
    ours = [result.statistic, result.df[1], last.estimate, last.se, last.df]
    assert_allclose(ours, MMRM[covariance, method], rtol=1e-6)
    matrix = json.loads(render(result_record(result)))["covariance"]["matrix"]
    assert_allclose(matrix[-1], LAST_COVARIANCES[covariance], rtol=1e-6)


def test_mmrm_and_emmeans_on_the_chicks():
    data = hypdsl.datasets.load("chickweight")
    model = hypdsl.fit("weight ~ diet", data, subject="chick", within="day", covariance="unstructured")
    result = model.test("no interaction diet:day")
    assert (result.statistic_name, result.method) == ("F", "kenward-roger")
    assert_allclose([result.statistic, *result.df], [7.5730595, 12, 65.597729], rtol=1e-6)
    adjusted = [each.p_adjusted for each in model.report("pairwise diet at day=21", adjust="tukey")]
    assert_allclose(
        adjusted, [0.2924098, 0.0015193613, 0.089315433, 0.23711849, 0.94487105, 0.53159491], 1e-5
    )


def test_a_line_in_time_gives_each_visit_its_own_mean(fit, gappy):
    model = fit(gappy, "distance ~ Sex * I(age)")
    mean = model.means("Sex at age=14").to_frame().iloc[0]
    assert_allclose(mean[["mean", "se", "df"]].astype(float), [24.134378, 0.69997646, 24.158895], rtol=1e-6)
    df, t = [24.929431, -1.6082043]
    result = model.anova()["Sex:I(age)"]
    assert_allclose([result.statistic, *result.df], [t**2, 1, df], rtol=1e-6)


@pytest.mark.parametrize("size", [2, 3, 4, 11])
def test_unstructured_is_hotellings_t2_down_to_one_degree_of_freedom(size):
    wide = hypdsl.datasets.load("orthodont_wide").groupby("Sex").head(size + 1)
    girls, boys = (group.filter(like="distance").to_numpy() for _, group in wide.groupby("Sex"))
    df, difference = len(wide) - 2, girls.mean(0) - boys.mean(0)
    pooled = ((len(girls) - 1) * np.cov(girls.T) + (len(boys) - 1) * np.cov(boys.T)) / df
    t2 = difference @ np.linalg.solve(pooled, difference) / (1 / len(girls) + 1 / len(boys))
    result = hypdsl.fit("distance* ~ Sex", wide, covariance="unstructured").test("mu1 = mu2")
    assert_allclose([result.statistic, *result.df], [t2 * (df - 3) / (4 * df), 4, df - 3], rtol=1e-7)


@pytest.mark.parametrize("method", ["kenward-roger", "satterthwaite"])
def test_compound_is_afexs_classical_table(method):
    data = hypdsl.datasets.load("obk")
    model = hypdsl.fit(
        "value ~ treatment", data, subject="id", within=["phase", "hour"], covariance="compound"
    )
    table = {
        "treatment": [2.91388277656, 2, 13],
        "phase": [19.29394975925, 2, 26],
        "treatment:phase": [5.43037974684, 4, 26],
        "hour": [18.43817963634, 4, 52],
        "treatment:hour": [0.07981001897, 8, 52],
        "phase:hour": [1.34617424137, 8, 104],
        "treatment:phase:hour": [0.33120597696, 16, 104],
    }
    report = model.anova(method=method)
    assert [result.label for result in report] == list(table)
    assert_allclose([[result.statistic, *result.df] for result in report], list(table.values()), rtol=1e-8)


@pytest.mark.parametrize("covariance", ["unstructured", "compound", "ar1"])
def test_two_negatively_correlated_visits_give_the_paired_t_test(covariance):
    rng = np.random.default_rng(0)
    first = rng.normal(size=9)
    data = {"t1": first, "t2": rng.normal(1 - first, 0.5)}
    result = hypdsl.fit("t1 + t2 ~ 1", data, within="time", covariance=covariance).test("no effect of time")
    assert result.pvalue == pytest.approx(stats.ttest_rel(*data.values()).pvalue, rel=1e-8)


def test_a_crossover_is_the_t_test_of_the_period_differences():
    y = np.random.default_rng(1).normal(size=(9, 2)) + np.arange(9)[:, None]
    drug = np.array([["R", "T"]] * 5 + [["T", "R"]] * 4)
    data = {"id": np.repeat(range(9), 2), "period": [1, 2] * 9, "drug": drug.ravel(), "y": y.ravel()}
    model = hypdsl.fit("y ~ drug + period", data, subject="id", within="period", covariance="compound")
    result = model.test("no effect of drug")
    assert result.pvalue == pytest.approx(stats.ttest_ind(np.diff(y[:5]), np.diff(y[5:])).pvalue[0], rel=1e-8)
    assert list(model.means("drug").to_frame().n) == [9, 9]


def test_monotone_dropout_has_andersons_estimate_in_a_large_trial():
    """Anderson (1957): the later mean is the completers' regression line at everyone's earlier mean."""
    frame = Trial(2500, 2).draw(0)
    both = frame.dropna()
    line = stats.linregress(both.y1, both.y2)
    model = hypdsl.fit("y* ~ 1", frame, within="visit", covariance="unstructured")
    means = model.means("visit").to_frame()
    assert_allclose(means["mean"], [frame.y1.mean(), line.intercept + line.slope * frame.y1.mean()], 1e-8)
    assert_allclose(means.iloc[0][["se", "df"]].astype(float), [frame.y1.sem(), 4999], 1e-8)


def test_types_1_and_2_of_complete_data_are_those_of_the_subjects_means(fit, complete):
    data = complete.assign(site=pd.factorize(complete.Subject)[0] % 3)
    subjects = data.groupby(["Subject", "Sex", "site"], observed=True).distance.mean().reset_index()
    for kind in (1, 2):
        ours = fit(data, "distance ~ Sex * C(site)", "compound").anova(type=kind)
        for expected in hypdsl.fit("distance ~ Sex * C(site)", subjects).anova(type=kind):
            assert ours[expected.label].pvalue == pytest.approx(expected.pvalue, rel=1e-8)


def test_satterthwaite_does_not_depend_on_the_spelling(fit, gappy):
    model = fit(gappy)
    texts = "no effect of age", "mu[., 8] = mu[., 10]; 5 mu[., 8] = 5 mu[., 12]; mu[., 14] = mu[., 12]"
    first, second = (model.test(text, method="satterthwaite") for text in texts)
    assert_allclose([first.statistic, *first.df], [second.statistic, *second.df], rtol=1e-9)


def test_one_sided_rows_and_equivalence_use_the_same_t(fit, gappy):
    model = fit(gappy, "distance ~ x + Sex * age")
    _, _, estimate, se, df = MMRM["unstructured", "kenward-roger"]
    equivalence = model.test("|mu[Female, 14] - mu[Male, 14]| >= 5")
    assert equivalence.pvalue == pytest.approx(stats.t.sf((estimate + 5) / se, df), rel=1e-5)
    largest = model.test("mu[Female, 8] >= mu[Male, 8]; mu[Female, 14] >= mu[Male, 14]")
    assert (largest.statistic_name, largest.method) == ("max-t", "kenward-roger")
    assert largest.statistic == pytest.approx(-estimate / se, rel=1e-6)
