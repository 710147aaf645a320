import pickle

import numpy as np
import pytest
from algebra.matrices import any_width, assert_close, dense, generators, rank
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

from hypdsl import HypdslError, Hypothesis, ats_s
from hypdsl.algebra.hypothesis import Block, merge, smallest_conflict
from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Dense, Identity


@pytest.mark.parametrize("convert", [list, np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("y", [2, [2, 2], [[2], [2]]])
def test_accepted_forms(convert, y):
    hypothesis = Hypothesis(convert([[1, -1, 0], [0, 1, -1]]), y)
    assert hypothesis.H.tolist() == [[1, -1, 0], [0, 1, -1]]
    assert hypothesis.y.tolist() == [2, 2]


def test_it_shares_nothing_with_the_caller():
    H, y = np.ones((1, 2)), np.ones(1)
    hypothesis = Hypothesis(H, y)
    H[:], y[:] = 5, 5
    assert (hypothesis.H.tolist(), hypothesis.y.tolist()) == ([[1, 1]], [1])
    with pytest.raises(ValueError, match="read-only"):
        hypothesis.H[0, 0] = 5


def test_a_pickle_leaves_out_what_was_derived():
    hypothesis = Hypothesis(np.tri(20), 1)
    before = pickle.dumps(hypothesis)
    value = ats_s(np.ones(20), hypothesis, np.eye(20))
    assert hypothesis.rank == 20
    assert len(pickle.dumps(hypothesis)) < len(before) + 100
    assert ats_s(np.ones(20), pickle.loads(before), np.eye(20)) == value


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Hypothesis([]), "at least one entry"),
        (lambda: Hypothesis(np.ones((2, 2, 2))), "shape"),
        (lambda: Hypothesis("mu1 = mu2"), "H is not"),
        (lambda: Hypothesis([[1, np.inf]]), "infinite"),
        (lambda: Hypothesis(sparse.csr_array([[1, np.nan]])), "missing"),
        (lambda: Hypothesis(sparse.csr_array([[1, 1j]])), "real numbers"),
        (lambda: Hypothesis(sparse.csr_array((0, 3))), "at least one entry"),
        (lambda: Hypothesis(np.eye(2), [1, 2, 3]), "one value a row"),
        (lambda: Hypothesis(np.eye(4), np.eye(2)), "one value a row"),
        (lambda: Hypothesis([[0, 0]]).companion(), "always true"),
        (lambda: Hypothesis(sparse.csr_array((2, 3))).canonical(), "always true"),
        (lambda: Hypothesis([[1, 0], [0, 1], [2, 0]], [1, 5, 3]).canonical(), "rows 1 and 3"),
        (lambda: Hypothesis([[1, 0], [0, 0]], [1, 5]).companion(), "Row 2"),
        (lambda: Hypothesis([[1e-300, 0]], [1e300]).canonical(), "too large"),
        (lambda: Hypothesis([[1e-310, 0]]).rank, "too small"),
        (lambda: Hypothesis([1, -1]).orthogonal([3, 0]), "positive size"),
        (lambda: Hypothesis([1, -1]).orthogonal([3, 3, 3]), "positive size"),
        (lambda: Hypothesis([1, -1]).compare([1, -1]), "Only a Hypothesis"),
        (lambda: Hypothesis([1, -1]).compare(Hypothesis([1, -1, 0])), "same 2 parameters"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(HypdslError, match=message):
        attempt()


@pytest.mark.parametrize("weight", [1e-300, 1e-150, 1e150, 1e308])
def test_the_rank_at_any_scale(weight):
    assert Hypothesis(weight * np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])).rank == 2


@given(generators)
def test_orthogonal(rng):
    H = dense(rng, any_width(rng)).matrix
    assume(rank(H))
    theta, n = rng.standard_normal(H.shape[1]), rng.integers(2, 9, H.shape[1])
    found = Hypothesis(H, H @ theta).orthogonal(n)
    rows = found.H / np.linalg.norm(found.H / np.sqrt(n), axis=1, keepdims=True)
    assert_close(rows / n @ rows.T, np.eye(rank(H)))
    assert rank(np.vstack([H, rows])) == rank(H)
    assert_close(found.H @ theta, found.y)


def test_the_second_orthogonal_row_is_weighted_by_the_group_sizes():
    # mu1 = mu3 = mu5 gives (n1, 0, n3, 0, −n1 − n3).
    rows = Hypothesis([[1, 0, -1, 0, 0], [0, 0, 1, 0, -1]]).orthogonal([12, 10, 11, 12, 14]).H
    assert rows.tolist() == [[1, 0, -1, 0, 0], [12, 0, 11, 0, -23]]


def test_merged_blocks_keep_each_y_with_its_row():
    theta = np.arange(6.0) ** 2
    operators = [kron(Identity(2), Dense(np.array([row]))) for row in ([1.0, -1, 0], [0.0, 1, -1])]
    merged = merge([Block(operator, operator.dense() @ theta) for operator in operators])
    assert_close(merged.operator.apply(theta), merged.y)
    assert merged.y.tolist() == [-1, -3, -7, -9]


@given(st.lists(st.sets(st.integers(0, 11), min_size=1), min_size=1))
def test_smallest_conflict(conflicts):
    def agree(items):
        return not any(conflict <= set(items) for conflict in conflicts)

    found = set(smallest_conflict(12, agree))
    assert not agree(found)
    assert all(agree(found - {item}) for item in found)
