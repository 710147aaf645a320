import numpy as np
import pandas as pd
import pytest
from algebra.matrices import assert_close, generators, hypothesis_of, kronecker, rank
from hypothesis import assume, given

from hypdsl import HypdslError, Hypothesis, ats, ats_f, ats_s, wts

CHAIN = Hypothesis([[1, -1, 0], [0, 1, -1]])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("subjects", [2, 60], ids=["singular", "regular"])
@given(generators)
def test_against_the_definitions(subjects, rng):
    operator, H = kronecker(rng, int(rng.choice([1, 4, 12, 30])))
    assume(rank(H))
    y = H @ rng.standard_normal(H.shape[1])
    x, scores = rng.standard_normal((2, 3, H.shape[1])), rng.standard_normal((subjects, H.shape[1]))
    hypothesis, cov, gap = hypothesis_of(operator, y), scores.T @ scores, x @ H.T - y
    plain, reduced = (gap**2).sum(-1), H @ cov @ H.T
    assert_close(ats(x, hypothesis), plain)
    for statistic, expected in [
        (ats_s, plain / reduced.trace()),
        (ats_f, plain * reduced.trace() / (reduced @ reduced).trace()),
        (wts, (gap @ np.linalg.pinv(reduced, 1e-12) * gap).sum(-1)),
    ]:
        assert_close(statistic(x, hypothesis, cov), expected, 1e-6)
        single = statistic(x[0, 0], hypothesis, cov)
        assert type(single) is float
        assert_close(single, expected[0, 0], 1e-6)


@pytest.mark.parametrize("statistic", [ats_s, ats_f, wts])
@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(statistic, unit):
    x, cov = np.array([1, 3, 7]), np.diag([1, 2, 3])
    assert_close(statistic(unit * x, CHAIN, unit**2 * cov), statistic(x, CHAIN, cov))


def test_a_nullable_frame_is_a_stack():
    assert ats(pd.DataFrame([[1, 2, 4], [1, 1, 1]], dtype="Int64"), CHAIN).tolist() == [5, 0]


@pytest.mark.parametrize("statistic", [ats_f, wts])
def test_a_missing_covariance_is_named(statistic):
    with pytest.raises(HypdslError, match=r"cov has missing|finite covariance"):
        statistic([1, 2], Hypothesis(np.eye(2)), np.array([[1, np.nan], [np.nan, 1]]))


def test_the_wts_ignores_the_weights_of_rows():
    assert_close(wts([1, 2], Hypothesis([[1e9, 0], [0, 1e-9]]), np.eye(2)), 5)


def test_the_wts_of_contradictory_rows_uses_the_moore_penrose_inverse():
    # HΣHᵀ = hhᵀ with h = (1, 2), so the WTS is (hᵀgap)²/25.
    assert_close(wts([1], Hypothesis([[1], [2]], [0, 1]), [[1]]), 9 / 25)


@given(generators)
def test_rounding_error_is_not_taken_for_variance(rng):
    # The first three entries move together, so no contrast of them varies.
    cov = np.diag([0, 0, 0, 1.0])
    cov[:3, :3] = rng.random() * (1 + 2e-16 * np.eye(3))
    contrast = [0.1, 0.2, -0.3, 0]
    assert_close(wts([1, 2, 3, 4], Hypothesis([contrast, [0, 0, 0, 1]]), cov), 16)
    for statistic in (ats_s, ats_f, wts):
        with pytest.raises(HypdslError, match="undefined"):
            statistic([1, 2, 3, 4], Hypothesis(contrast), cov)


@pytest.mark.parametrize("statistic", [ats_s, ats_f, wts])
@pytest.mark.parametrize(
    ("x", "hypothesis", "cov", "message"),
    [
        ([1, 2], CHAIN, np.eye(3), "about 3 parameters"),
        (1, CHAIN, np.eye(3), "about 3 parameters"),
        (["a", "b", "c"], CHAIN, np.eye(3), "x is not"),
        ([1, 2, 3j], CHAIN, np.eye(3), "x is not"),
        ([[1, 2, 3], [1]], CHAIN, np.eye(3), "x is not"),
        (np.ma.masked_equal([1, 2, 3], 2), CHAIN, np.eye(3), "x is not"),
        (np.array([1, 2, np.nan]), CHAIN, np.eye(3), "missing"),
        (np.array([[1, 2, np.nan]]), CHAIN, np.eye(3), "missing"),
        ([1, 2, 1e200], CHAIN, np.eye(3), "too large|huge"),
        ([1, 2, 3], "mu1 = mu2", np.eye(3), "not a Hypothesis"),
        ([1, 2, 3], CHAIN, np.eye(2), "3 × 3"),
        ([1, 2, 3], CHAIN, None, "cov has missing"),
        ([1, 2, 3], CHAIN, np.zeros((3, 3)), "undefined"),
        ([1, 2, 3], CHAIN, np.diag([1, 1, np.nan]), "undefined"),
    ],
)
def test_refusals(statistic, x, hypothesis, cov, message):
    with pytest.raises(HypdslError, match=message):
        statistic(x, hypothesis, cov)


@pytest.mark.parametrize(
    ("cov", "message"),
    [([[1, 2], [2, 1]], "negative"), ([[1, 0], [0, -1e-9]], "negative"), ([[1, 0.5], [0, 1]], "symmetric")],
)
def test_the_wts_refuses_what_is_no_covariance(cov, message):
    with pytest.raises(HypdslError, match=message):
        wts([1, 2], Hypothesis(np.eye(2)), cov)
