import numpy as np
import pytest
from algebra.matrices import any_width, assert_close, dense, generators, rank
from hypothesis import given

from hypdsl.algebra.rows import compact_root, echelon, gram_schmidt, has_solution, tidy_row


def weighted_rows(rng):
    matrix = dense(rng, any_width(rng)).matrix
    return matrix, 10.0 ** rng.integers(-9, 10, (len(matrix), 1))


def independent(rows):
    """Those that add to the ones before them."""
    return [i for i in range(len(rows)) if rank(rows[: i + 1]) > rank(rows[:i])]


@given(generators)
def test_the_weights_of_rows_change_neither_rank_nor_solutions(rng):
    matrix, weights = weighted_rows(rng)
    theta = rng.standard_normal(matrix.shape[1])
    y = weights * matrix @ theta
    assert has_solution(weights * matrix, y)
    root, carry = compact_root(weights * matrix, weighted=False)
    assert_close(root.T @ root, np.linalg.pinv(matrix, 1e-10) @ matrix)
    assert_close(carry @ y, root @ theta)
    root, carry = compact_root(weights * matrix, weighted=True)
    root, second_carry = compact_root(root, weighted=False)
    assert_close(root.T @ root, np.linalg.pinv(matrix, 1e-10) @ matrix)
    assert_close(second_carry @ carry @ y, root @ theta)


def test_a_light_row_survives_in_the_companion():
    root, _ = compact_root(np.array([[7e9, -1e9], [1e-9, 2e-9], [14e9, -2e9]]), weighted=True)
    assert rank(root / np.linalg.norm(root, axis=1, keepdims=True)) == 2


def test_a_huge_value_does_not_hide_a_contradiction():
    matrix = np.array([[1.0, 0], [0, 1], [0, 1]])
    assert has_solution(matrix, np.array([1e15, 0.1 + 0.2, 0.3]))
    assert not has_solution(matrix, np.array([1e15, 1, 1.001]))


@given(generators)
def test_echelon(rng):
    matrix, weights = weighted_rows(rng)
    order = rng.permutation(matrix.shape[1])
    reduced, carry = echelon(weights * matrix, order)
    pivots = order[independent(matrix.T[order])]
    assert_close(reduced, np.linalg.lstsq(matrix[:, pivots], matrix, rcond=None)[0])
    assert_close(carry @ (weights * matrix), reduced)
    assert not reduced[np.abs(reduced) < 1e-9].any()


@given(generators)
def test_gram_schmidt(rng):
    matrix, weights = weighted_rows(rng)
    q, r = np.linalg.qr(matrix[independent(matrix)].T)
    assert_close(gram_schmidt(weights * matrix) @ (weights * matrix), (q * np.sign(np.diag(r))).T)


@given(generators)
def test_tidy_row_recovers_whole_numbers(rng):
    whole = np.append(rng.integers(-999, 1000, rng.integers(5)), rng.integers(1, 1000))
    row = whole * rng.lognormal(sigma=20)
    tidy, multiplier = tidy_row(row)
    assert np.array_equal(tidy, whole // np.gcd.reduce(whole))
    assert_close(row * multiplier, tidy)


@pytest.mark.parametrize("other", [-np.pi / 4, 1e-4, 0.5000001, 1e-11])
def test_tidy_row_does_not_round_what_is_not_whole(other):
    tidy, multiplier = tidy_row(np.array([4, 4 * other]))
    assert (tidy.tolist(), multiplier) == ([1, other], 0.25)
