"""autoregressive(V) and autoregressive(R), against a fit of σ² and ρ by themselves."""

import numpy as np
import pytest
from scipy import optimize

import hypdsl

WIDE = hypdsl.datasets.load("orthodont_wide")
BOYS = WIDE.query("Sex == 'Male'").filter(like="distance").to_numpy(float)
MODEL = hypdsl.fit("distance* ~ Sex", WIDE, within="age")


def slow_ats(values, matrix):
    """The squared distance from the nearest structure, over the variance that lies across the structures."""
    n, d = values.shape
    i, j = np.triu_indices(d, matrix == "R")
    u = values - values.mean(0)
    u = u / u.std(0, ddof=1) if matrix == "R" else u
    entries = np.cov(u.T)[i, j]
    scores = u[:, i] * u[:, j] - (matrix == "R") * entries * (u[:, i] ** 2 + u[:, j] ** 2) / 2

    def excess(x):
        return entries - x[0] ** (j - i) * (x[1] if matrix == "V" else 1)

    fit = optimize.least_squares(excess, [0.1, 1][: 1 + (matrix == "V")], "3-point", xtol=1e-14, ftol=1e-14)
    across = np.eye(len(i)) - fit.jac @ np.linalg.pinv(fit.jac)
    return n * fit.fun @ fit.fun / np.trace(across @ np.cov(scores.T))


def with_covariance(matrix, n=30):
    values = np.random.default_rng(0).standard_normal((n, len(matrix)))
    white = np.linalg.qr(values - values.mean(0))[0] * (n - 1) ** 0.5
    return hypdsl.fit("Y ~ 1", {"Y": white @ np.linalg.cholesky(matrix).T})


def powers(rho, d=4):
    return rho ** np.abs(np.subtract.outer(range(d), range(d)))


@pytest.mark.parametrize("matrix", "VR")
def test_the_statistic_is_the_distance_from_the_nearest_structure(matrix):
    result = MODEL.test(f"autoregressive({matrix}[Male])", n_resamples=99)
    assert (result.statistic_name, result.method) == ("ats", "resample")
    assert result.statistic == pytest.approx(slow_ats(BOYS, matrix), rel=1e-6)
    assert "in this order: distance8, distance10, distance12" in " ".join(result.notes)


@pytest.mark.parametrize("matrix", "VR")
def test_fewer_subjects_than_entries_in_any_unit_and_direction(matrix):
    values = np.random.default_rng(1).standard_normal((6, 5)).cumsum(1)
    for changed in (values, 1e6 * values[:, ::-1]):
        result = hypdsl.fit("Y ~ 1", {"Y": changed}).test(f"autoregressive({matrix})", n_resamples=9)
        assert result.statistic == pytest.approx(slow_ats(values, matrix), rel=1e-5)


@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.9])
def test_a_sample_with_the_structure_is_not_rejected(rho):
    sds = np.array([1, 2, 3, 4])
    assert with_covariance(3 * powers(rho)).test("autoregressive(V)", n_resamples=99).pvalue == 1
    unequal = with_covariance(powers(rho) * np.outer(sds, sds), 100)
    assert unequal.test("autoregressive(R)", n_resamples=99).pvalue == 1
    assert unequal.test("autoregressive(V)", n_resamples=99).pvalue == 0.01


def test_compound_symmetry_is_rejected():
    assert (
        with_covariance(0.4 * np.eye(5) + 0.6, 100).test("autoregressive(R)", n_resamples=99).pvalue == 0.01
    )


def test_each_group_has_its_own_structure_and_the_text_parses_back():
    result = MODEL.test("autoregressive(V)", n_resamples=99)
    assert len(result.estimates) == 2 * (10 - 2)
    written = "; ".join(f"{name} = 0" for name in result.estimates.index)
    assert MODEL.test(written, n_resamples=99).statistic == pytest.approx(result.statistic)


def test_two_variables():
    model = hypdsl.fit("Y ~ 1", {"Y": BOYS[:, :2]})
    assert model.test("autoregressive(V)").pvalue == model.test("toeplitz(V)").pvalue
    with pytest.raises(hypdsl.HypdslError, match="always true"):
        model.test("autoregressive(R)")


def test_level_and_power():
    level = MODEL.level("autoregressive(R[Male])", method="resample", n_simulations=20).to_frame()
    assert level.to_numpy().max() <= 0.2
    assert MODEL.power("autoregressive(R[Male])", n=300, n_simulations=4).power == 1
