import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from hypdsl.core.numerics import guarded
from hypdsl.inference.distributions import chi2_tail, f_tail, mixture_tail

TAILS = [1 - 1e-9, 0.9, 0.5, 0.05, 1e-3, 1e-6, 1e-12, 1e-40, 1e-150]


def tail(weights, dfs, x):
    with guarded():
        return mixture_tail(np.array(weights, float), np.array(dfs, float), x)


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def exponentials_tail(weights, x):
    """Partial fractions for Σ wₖ χ²(2) with distinct weights, in digits that outlast the cancellation."""
    with localcontext(prec=400):
        exact = [Decimal(w) for w in weights]
        terms = (
            (-Decimal(x) / (2 * w)).exp() * math.prod(w / (w - other) for other in exact if other != w)
            for w in exact
            if w > 0
        )
        return float(sum(terms))


@pytest.mark.parametrize("df", [0.01, 0.3, 1, 2, 7.5, 300, 1e6])
@pytest.mark.parametrize("scale", [1e-150, 3.0, 1e150])
def test_one_weight_is_chi_squared(df, scale):
    for x in special.chdtri(df, TAILS[2:]):
        assert tail([scale], [df], scale * x) == close(special.chdtrc(df, x))


@pytest.mark.parametrize("count", [2, 100, 3000])
def test_equal_weights_add_their_degrees_of_freedom(count):
    for x in special.chdtri(count, TAILS):
        assert tail([0.5] * count, [1] * count, x / 2) == close(special.chdtrc(count, x))


@pytest.mark.parametrize("df1", [0.02, 1, 2.6, 40])
@pytest.mark.parametrize("df2", [0.05, 1, 9.3, 500])
def test_two_signs_at_zero_are_f(df1, df2):
    for x in [1e-3, 0.2, 1, 3, 30, 400]:
        if df1 * x < 1:  # each form where old versions of SciPy are accurate
            expected = 1 - special.betainc(df1 / 2, df2 / 2, df1 * x / (df2 + df1 * x))
        else:
            expected = special.betainc(df2 / 2, df1 / 2, df2 / (df2 + df1 * x))
        if expected > 1e-200:
            assert tail([1 / df1, -x / df2], [df1, df2], 0) == close(expected)
            assert f_tail(x, df1, df2) == close(expected)


@pytest.mark.parametrize("x", [1e-8, 0.5, 4, 60, 1000])
@pytest.mark.parametrize("df2", [0.5, 3, 1e3, 1e6])
def test_f_with_two_numerator_degrees_of_freedom(x, df2):
    expected = math.exp(-df2 / 2 * math.log1p(x / df2))
    assert tail([1, -x / df2], [2, df2], 0) == close(expected)
    assert f_tail(x / 2, 2, df2) == close(expected, 1e-9)


@given(
    st.lists(st.integers(-60, 0), min_size=1, max_size=12, unique=True),
    st.lists(st.integers(-60, 20), max_size=6, unique=True),
    st.sampled_from([0, 1e-9, 0.01, 1, 5, 50, 900]),
)
def test_sums_and_differences_of_exponentials(positive, negative, x):
    weights = [1.5**k for k in positive] + [-(1.5**k) for k in negative]
    x *= max(weights)
    assert tail(weights, [2] * len(weights), x) == close(exponentials_tail(weights, x))


@pytest.mark.parametrize("x", [0, 0.3, 10, 500])
@pytest.mark.parametrize(("weight", "df"), [(1e-6, 1e6), (0.01, 60), (1, 0.4), (1e8, 3)])
def test_an_exponential_less_a_gamma(x, weight, df):
    # The exponential has no memory, so the tail is exp(-x/2) times the gamma's Laplace transform.
    assert tail([1, -weight], [2, df], x) == close(math.exp(-x / 2 - df / 2 * math.log1p(weight)))


@pytest.mark.parametrize("df", [10, 60, 200, 1e3, 1e4])
@pytest.mark.parametrize("x", [0.05, 0.5, 0.9, 1.1])
def test_a_gamma_less_an_exponential(df, x):
    # The gamma is nearly the constant 1, so for x < 1 the contour must bend to the left.
    weight = 1 / df
    below = math.exp(x / 2 - df / 2 * math.log1p(weight)) * special.chdtrc(df, x / weight * (1 + weight))
    assert tail([weight, -1], [df, 2], x) == close(special.chdtrc(df, x / weight) - below)


@pytest.mark.parametrize("x", [0.01, 1, 50, 1000])
def test_one_dominant_weight(x):
    # The others have mean 1e-9 and next to no variance.
    assert tail([1] + [1e-12] * 1000, [1] * 1001, x) == close(math.erfc(math.sqrt((x - 1e-9) / 2)))


@pytest.mark.parametrize("seed", range(4))
def test_against_simulation(seed):
    rng = np.random.default_rng(seed)
    weights, dfs = rng.lognormal(size=8) * [1, 1, 1, 1, 1, -1, -1, -0.2], rng.uniform(0.5, 6, 8)
    draws = rng.chisquare(dfs, (100_000, 8)) @ weights
    for x in [0, *np.abs(np.quantile(draws, [0.7, 0.99]))]:
        p = tail(weights, dfs, x)
        assert abs(np.mean(draws > x) - p) < 4 * math.sqrt(p * (1 - p) / len(draws))


@given(st.integers(0, 2**32), st.integers(1, 30))
def test_opposite_tails_add_to_one(seed, count):
    rng = np.random.default_rng(seed)
    dfs = 10 ** rng.uniform(-1, 6, count + 1)
    weights = 10 ** rng.uniform(-3, 0, count + 1) / dfs * [1, *rng.choice([-1, 1], count)]
    assert tail(weights, dfs, 0) + tail(-weights, dfs, 0) == close(1)


def test_a_mixture_tail_is_never_zero_and_never_above_one():
    for weights, x in [([1, 2], 1e5), ([1, 2], math.inf), ([1e-300, 0], 1e300), ([-1, -2], 0), ([0, 0], 0)]:
        assert tail(weights, [1, 1], x) == 5e-324
    assert tail([1, 0], [1, 1], 0) == 1
    assert 1 - 1e-12 < tail([1, 2], [50, 50], 1e-300) <= 1


def test_chi2_tail_runs_through_the_subnormal_numbers():
    for x in [0, 3, 900, 1400, 1450]:
        assert chi2_tail(x, 2) == close(math.exp(-x / 2))
        assert chi2_tail(x, 4) == close(math.exp(math.log1p(x / 2) - x / 2))
    df = 1.52447694842031  # MANOVA.RM 0.5.4 on o2cons, the effect of time
    assert chi2_tail(960.208240642333 * df, df) == close(2.35911405232737e-319, 1e-4)
    assert chi2_tail(4113, 2) == chi2_tail(math.inf, 2) == 0


def test_f_tail_at_its_ends():
    assert f_tail(0, 3, 4) == f_tail(-1e-17, 3, 4) == 1
    assert f_tail(math.inf, 3, 4) == f_tail(1e300, 3, 40) == 0
    assert f_tail(3, 2, math.inf) == close(math.exp(-3))
    assert f_tail(1e250, 1, 1) == close(2 / math.pi * 1e-125)
    assert f_tail(1e250, 2, 2) == close(1e-250)
    assert f_tail(1e155, 2, 4) == close(4e-310)
