"""The distribution of the largest t, against SciPy's studentized range and one-dimensional integrals."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hypdsl.inference.multiplicity import maximum

T = np.array([0.5, 1.5, 2.5, 3.5, 4.5])


@pytest.mark.parametrize(("means", "df"), [(3, 1.5), (6, 20), (30, np.inf)])
def test_all_pairs_is_the_studentized_range(means, df):
    ours, theirs = maximum.of_all_pairs(means), stats.studentized_range(means, df)
    assert_allclose(ours.tail(T, df), theirs.sf(T * 2**0.5), rtol=1e-5)
    assert theirs.sf(ours.critical(0.05, df) * 2**0.5) == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("means", [3, 8, 20])
def test_the_multivariate_t_of_all_pairs_keeps_its_accuracy_in_the_far_tail(means):
    rows = np.array([first - second for first, second in combinations(np.eye(means), 2)])
    t = np.append(T, [6, 10, 30])
    ours = maximum.of_correlated(rows, np.zeros(len(rows)))
    assert_allclose(ours.tail(t, 30), maximum.of_all_pairs(means).tail(t, 30), rtol=0.01)


@pytest.mark.parametrize("side", [0, 1, -1])
def test_dunnetts_integral_with_unequal_groups(side):
    sds = np.array([0.5, 1, 1, 2, 3])
    z, step = np.linspace(-10, 10, 2001, retstep=True)
    bars = T[:, None, None] * np.hypot(1, sds)[:, None]
    inside = stats.norm.cdf((z + bars) / sds[:, None]) - (side == 0) * stats.norm.cdf(
        (z - bars) / sds[:, None]
    )
    expected = (1 - inside.prod(1)) @ stats.norm.pdf(z) * step
    ours = maximum.of_correlated(np.column_stack([np.ones(5), np.diag(sds)]), np.full(5, side))
    assert_allclose(ours.tail(T, np.inf), expected, rtol=0.003)


def test_independent_tests_give_sidaks_formula_even_below_zero():
    t = np.array([-1.0, 0, 1, 3])
    ours = maximum.of_correlated(np.eye(3), np.array([1, -1, 1]))
    assert_allclose(ours.tail(t, np.inf), 1 - stats.norm.cdf(t) ** 3, rtol=0.001)


def test_copies_of_one_test_count_once():
    ours = maximum.of_correlated(np.array([[1.0, 2], [-2, -4], [1, 2]]), np.zeros(3))
    assert_allclose(ours.tail(T, 7), 2 * stats.t.sf(T, 7), rtol=1e-6)
