"""Sattler and Rosenbaum, "Choice of the hypothesis matrix for using the Anova-type-statistic"."""

import numpy as np
import pytest
from algebra.matrices import (
    any_width,
    assert_close,
    dense,
    generators,
    hypothesis_of,
    product,
    rank,
    simple,
)
from hypothesis import assume, given
from hypothesis import strategies as st

from hypdsl import Hypothesis, ats, ats_f, ats_s, wts

H1 = np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
H2 = H1[:2]
offsets = st.sampled_from([0, 1])  # y = 0 and y ≠ 0


def kronecker(rng, width):
    return product(simple(rng, int(rng.integers(2, 4))), simple(rng, width), scale=rng.choice([1, -0.5]))


@pytest.fixture(params=[dense, kronecker])
def kind(request):
    return request.param


def draw(rng, kind, offset, least_rank=1):
    """A hypothesis that has solutions, and its H and y."""
    operator, H = kind(rng, any_width(rng))
    assume(rank(H) >= least_rank)
    y = offset * H @ rng.standard_normal(H.shape[1])
    return hypothesis_of(operator, y), H, y


def rotation(rng, rows):
    """A matrix with orthonormal columns, and perhaps more rows."""
    return np.linalg.qr(rng.standard_normal((rows + rng.integers(3), rows)))[0]


def values(hypothesis):
    """ATS, ATS_s, ATS_F and the WTS at some fixed points."""
    size = hypothesis.H.shape[1]
    rng = np.random.default_rng(size)
    x, scores = rng.standard_normal((4, size)), rng.standard_normal((2 * size + 2, size))
    return np.array([ats(x, hypothesis), *(f(x, hypothesis, scores.T @ scores) for f in (ats_s, ats_f, wts))])


def agreement(first, second):
    """Which of ATS, ATS_s, ATS_F and the WTS are the same; `compare` must say so too."""
    same = np.isclose(values(first), values(second), rtol=1e-7, atol=0).all(axis=1).tolist()
    found = first.compare(second)
    assert [found.same_ats, found.same_standardized, found.same_standardized, found.same_hypothesis] == same
    return same


@given(offsets, generators)
def test_theorems_1_1_and_1_3b_equal_cross_products_give_equal_statistics(kind, offset, rng):
    hypothesis, H, y = draw(rng, kind, offset)
    Q = rotation(rng, len(H))
    assert agreement(hypothesis, Hypothesis(Q @ H, Q @ y)) == [True] * 4


@given(offsets, generators)
def test_theorem_1_1_and_remark_1_6_other_weights_change_all_but_the_wts(kind, offset, rng):
    hypothesis, H, y = draw(rng, kind, offset, least_rank=2)
    Q = rng.uniform(0.5, 2, len(H))[:, None] * np.linalg.qr(rng.standard_normal((len(H), len(H))))[0]
    other = Hypothesis(Q @ H, Q @ y)
    assert agreement(hypothesis, other) == [False, False, False, True]
    assert hypothesis.compare(other).scale is hypothesis.compare(other).shift is None


@given(offsets, generators, st.sampled_from([1e-9, 0.25, 1.001, 7, 1e9]))
def test_theorem_1_2_a_factor_changes_only_the_plain_ats(kind, offset, rng, a):
    hypothesis, H, y = draw(rng, kind, offset)
    Q = rotation(rng, len(H)) / np.sqrt(a)
    other = Hypothesis(Q @ H, Q @ y)
    assert agreement(hypothesis, other) == [False, True, True, True]
    assert hypothesis.compare(other).scale == pytest.approx(a, rel=1e-9, abs=0)


@given(offsets, generators)
def test_theorem_1_2_needs_its_condition_on_y(kind, offset, rng):
    hypothesis, H, y = draw(rng, kind, offset)
    other = Hypothesis(H, -y if offset else H @ rng.standard_normal(H.shape[1]))
    assert agreement(hypothesis, other) == [False] * 4
    assert_close(hypothesis.compare(other).scale, 1)
    assert hypothesis.compare(other).shift is None


@given(offsets, generators)
def test_theorem_1_3a_the_lengths_of_y_only_shift_the_ats(kind, offset, rng):
    # The lengths can differ only if one system has no solution.
    hypothesis, H, y = draw(rng, kind, offset)
    Q, extra = rotation(rng, len(H) + 1), rng.uniform(1, 2)
    other = Hypothesis(Q[:, :-1] @ H, Q @ np.append(y, extra))
    x, found = rng.standard_normal((3, H.shape[1])), hypothesis.compare(other)
    assert_close(found.shift, -(extra**2))
    assert_close(ats(x, hypothesis), ats(x, other) + found.shift)
    assert [found.same_hypothesis, found.same_ats, found.same_standardized] == [False] * 3


@given(offsets, generators)
def test_lemmas_1_1_1_5_and_1_7_the_companion_has_the_fewest_rows(kind, offset, rng):
    hypothesis, H, y = draw(rng, kind, offset)
    companion = hypothesis.companion()
    L, reduced_y = companion.H, companion.y
    assert len(L) == hypothesis.rank == rank(H)
    assert_close(L.T @ L, H.T @ H)
    assert_close(L.T @ reduced_y, H.T @ y)
    assert_close(reduced_y @ reduced_y, y @ y)
    assert agreement(hypothesis, companion) == [True] * 4


@given(generators)
def test_the_product_of_compact_roots_is_a_compact_root(rng):
    (whole, H_W, _), (sub, H_S, _) = draw(rng, dense, 0), draw(rng, dense, 0)
    roots = Hypothesis(np.kron(whole.companion().H, sub.companion().H))
    assert agreement(Hypothesis(np.kron(H_W, H_S)), roots) == [True] * 4
    assert len(roots.H) == rank(np.kron(H_W, H_S))


@given(offsets, generators)
def test_remark_1_2_the_projection_does_not_depend_on_the_matrix(kind, offset, rng):
    hypothesis, H, y = draw(rng, kind, offset)
    Q = rotation(rng, len(H)) * rng.uniform(0.2, 5, len(H))
    inverse = np.linalg.pinv(H, 1e-10)
    for same in (hypothesis, Hypothesis(Q @ H, Q @ y)):
        assert agreement(same.canonical(), Hypothesis(inverse @ H, inverse @ y)) == [True] * 4


@given(offsets, generators)
def test_remark_1_4_multiples_of_a_row_can_be_joined(kind, offset, rng):
    _, H, y = draw(rng, kind, offset)
    multiples = rng.standard_normal(len(H))
    joined = np.hypot(1, multiples)
    repeated = Hypothesis(np.vstack([H, multiples[:, None] * H]), np.append(y, multiples * y))
    assert agreement(repeated, Hypothesis(joined[:, None] * H, joined * y)) == [True] * 4


def test_a_light_row_is_still_part_of_the_hypothesis():
    found = Hypothesis([[1e9, 0], [0, 1e-9]]).compare(Hypothesis([[1e9, 0]]))
    assert (found.same_hypothesis, found.same_ats, found.scale) == (False, False, None)


def test_h1_and_h2():
    first, second = Hypothesis(H1), Hypothesis(H2)
    assert agreement(first, second) == [False, False, False, True]
    assert agreement(first.canonical(), second.canonical()) == [True] * 4
    assert first.companion().H.shape == (2, 3)
    assert_close(first.compare(second.canonical()).scale, 3)  # H1ᵀH1 = 3 P(3)


@given(st.floats(0, 2 * np.pi))
def test_every_l_gamma_is_a_compact_root(gamma):
    L = [[np.sin(gamma), -np.cos(gamma), 0], [np.cos(gamma), np.sin(gamma), 0]]
    assert agreement(Hypothesis(np.diag([1, 1, 0])), Hypothesis(L)) == [True] * 4


def test_the_order_of_a_chain_changes_the_ats_but_not_that_of_the_projection():
    # The groups 1, 2, 3 | 2, 3, 4 | 6, 7, 8 have these means, each with variance 1/3.
    means, cov = [2, 3, 7], np.eye(3) / 3
    for rows, expected in [(H2, 12.75), ([[1, 0, -1], [0, -1, 1]], 30.75)]:
        assert_close(ats_s(means, Hypothesis(rows), cov), expected)
        assert_close(ats_s(means, Hypothesis(rows).canonical(), cov), 21)
