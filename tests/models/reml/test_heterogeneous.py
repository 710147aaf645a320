"""The covariances with an SD for each visit, against mmrm 0.3.18 (csh, ar1h, toeph) and closed forms."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hypdsl
from benchmarks.dropouts import Trial
from hypdsl.frontends import dispatch

# F and its df for Sex:age; the estimate, standard error and df of Female less Male at 14.
MMRM = {
    ("heterogeneous-compound", "kenward-roger"): [1.304627, 42.61588, -3.130289, 0.8431321, 24.48856],
    ("heterogeneous-compound", "satterthwaite"): [1.342964, 39.8102, -3.130289, 0.8415917, 24.48856],
    ("heterogeneous-ar1", "kenward-roger"): [0.7745878, 39.83977, -3.087802, 0.8454447, 24.64649],
    ("heterogeneous-ar1", "satterthwaite"): [0.8018118, 51.55634, -3.087802, 0.8435777, 24.64649],
    ("heterogeneous-toeplitz", "kenward-roger"): [0.9121747, 26.7263, -2.96837, 0.8399958, 26.33749],
    ("heterogeneous-toeplitz", "satterthwaite"): [1.000272, 23.97933, -2.96837, 0.833807, 26.33749],
}
LAST_COVARIANCES = {
    "heterogeneous-toeplitz": [2.0121512, 3.2012366, 3.3100153, 4.2582213],
    "heterogeneous-compound": [2.9730499, 2.6903985, 3.0462910, 4.2737678],
    "heterogeneous-ar1": [1.1809236, 1.8032195, 3.2457455, 4.2333064],
}


def matrix(result):
    return np.array(json.loads(dispatch.as_json(result))["covariance"]["matrix"])


@pytest.mark.parametrize(("covariance", "method"), MMRM)
def test_mmrm_with_gaps_and_a_changing_covariate(fit, gappy, covariance, method):
    model = fit(gappy, "distance ~ x + Sex * age", covariance)
    result = model.anova(method=method)["Sex:age"]
    last = model.report("pairwise Sex at age=14", method=method).estimates.iloc[0]
    ours = [result.statistic, result.df[1], last.estimate, last.se, last.df]
    assert_allclose(ours, MMRM[covariance, method], rtol=2e-5)
    assert_allclose(matrix(result)[-1], LAST_COVARIANCES[covariance], rtol=2e-5)


@pytest.mark.parametrize("covariance", LAST_COVARIANCES)
def test_with_two_visits_each_is_the_sample_covariance(fit, complete, covariance):
    data = complete[complete.age < 12]
    result = fit(data, "distance ~ 1", covariance).test("equal(mu)")
    assert_allclose(matrix(result), data.pivot(index="Subject", columns="age", values="distance").cov())


@pytest.mark.parametrize("covariance", LAST_COVARIANCES)
def test_the_unit_of_one_visit_does_not_change_the_test_of_another(fit, gappy, covariance):
    scaled = gappy.assign(distance=gappy.distance * np.where(gappy.age == 8, 1e4, 1))
    first, second = (
        fit(data, covariance=covariance).test("no effect of Sex at age=14") for data in (gappy, scaled)
    )
    assert second.pvalue == pytest.approx(first.pvalue, rel=1e-7)


def test_with_two_within_factors_the_correlation_depends_on_which_levels_are_the_same():
    data = hypdsl.datasets.load("obk")
    model = hypdsl.fit(
        "value ~ 1", data, subject="id", within=["phase", "hour"], covariance="heterogeneous-compound"
    )
    covariance = matrix(model.test("no effect of phase"))
    sds = np.sqrt(np.diag(covariance))
    assert len(set(sds.round(9))) == 15
    assert len(set((covariance / sds / sds[:, None]).round(9).ravel())) == 4


def test_the_advice_on_a_growing_spread_names_a_covariance_that_takes_it():
    data = Trial(200).draw(0)
    assert "Use heterogeneous-ar1" in repr(hypdsl.fit("y* ~ arm", data, within="visit", covariance="ar1"))
    model = hypdsl.fit("y* ~ arm", data, within="visit", covariance="heterogeneous-ar1")
    assert_allclose(np.diag(matrix(model.test("no effect of arm"))) ** 0.5, np.linspace(1, 1.5, 4), rtol=0.1)


def test_toeplitz_needs_every_distance_in_some_subject(fit, complete):
    early = complete.Subject.isin(complete.Subject.unique()[::2])
    data = complete[np.where(early, complete.age < 14, complete.age > 8)]
    with pytest.raises(hypdsl.HypdslError, match=r"(?s)cannot be estimated.*heterogeneous-ar1"):
        fit(data, covariance="heterogeneous-toeplitz")
    assert fit(data, covariance="heterogeneous-ar1").test("no effect of Sex").n == 27


def test_a_search_that_runs_into_a_singular_information_is_refused():
    with pytest.raises(hypdsl.HypdslError, match="tends to a singular one"):
        hypdsl.fit("y* ~ arm", Trial(5).draw(701), within="visit", covariance="heterogeneous-toeplitz")
