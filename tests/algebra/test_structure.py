import numpy as np
import pytest
from algebra.matrices import any_width, assert_close, generators, kronecker, product, simple
from hypothesis import given

from hypdsl.algebra.centring import centring
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense, Identity, Ones
from hypdsl.algebra.structure import add, multiply, ratio, stack

pytestmark = pytest.mark.usefixtures("either_size")


def relatives(rng, count):
    """Operators of one width, which often share a factor up to a multiple."""
    width, common, side = any_width(rng), simple(rng, int(rng.integers(1, 5))), rng.choice([1, -1])
    return [
        product(*[simple(rng, width), common][::side], scale=rng.choice([1, -1, 0.3]))
        if rng.integers(5)
        else kronecker(rng, width * common.matrix.shape[1])
        for _ in range(count)
    ]


@given(generators)
def test_split(rng):
    operator, matrix = kronecker(rng, 12)
    for width in (1, 2, 3, 4, 5, 6, 12):
        parts = split(operator, width)
        assert parts or width not in (1, 12)
        if parts:
            assert parts[0].shape[1] == width
            assert_close(np.kron(parts[0].dense(), parts[1].dense()), matrix)


@given(generators)
def test_add_and_ratio(rng):
    first, *others = relatives(rng, 8)
    for other in [first, product(first, scale=-1), *others]:
        multiple = ratio(other.operator, first.operator)
        if multiple is not None:
            assert_close(other.matrix, multiple * first.matrix)
        if other.matrix.shape == first.matrix.shape:
            total, expected = add(first.operator, other.operator).dense(), first.matrix + other.matrix
            assert_close(total, expected)
            assert not total[np.abs(expected) < 1e-12].any()


@given(generators)
def test_multiply(rng):
    rights = [simple(rng, int(rng.integers(1, 5))) for _ in range(rng.integers(1, 4))]
    right = product(*rights, scale=rng.choice([1, -2]))
    matching = product(*(simple(rng, len(factor.matrix)) for factor in rights))
    for left in (matching, kronecker(rng, len(right.matrix)), simple(rng, len(right.matrix))):
        result, expected = multiply(left.operator, right.operator).dense(), left.matrix @ right.matrix
        assert_close(result, expected)
        assert not result[np.abs(expected) < 1e-12].any()


@given(generators)
def test_stack(rng):
    operators, matrices = zip(*relatives(rng, rng.integers(1, 5)), strict=True)
    operator, order = stack(operators)
    assert sorted(order) == list(range(sum(map(len, matrices))))
    assert_close(operator.dense(), np.vstack(matrices)[order])


def test_structure_survives_where_the_matrix_could_not_be_written_out():
    responses = Ones(100_000, 100_000)
    first, second, third = (kron(Dense(row[None]), responses) for row in np.eye(3))
    chain, _ = stack([add(first, kron(second, scale=-1)), add(second, kron(third, scale=-1))])
    centred = multiply(kron(centring(2), Identity(100_000)), chain)
    assert_close(split(chain, 3)[0].dense(), [[1, -1, 0], [0, 1, -1]])
    assert_close(split(centred, 3)[0].dense(), [[0.5, -1, 0.5], [-0.5, 1, -0.5]])
