"""Random well-formed expressions, evaluated side by side by the language and by plain NumPy."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import event, given
from hypothesis import strategies as st
from language.spaces import FEED, SUPP, assert_same, stating

from hypdsl.core.errors import HypdslError
from hypdsl.core.space import Axis, Space

SPACE = Space((SUPP, FEED), (Axis("side", ("left", "right")),), Axis("response", ("a", "b")))
SHAPE = (2, 3, 2, 2)
AXES = (*SPACE.between, *SPACE.inner)


def means(rng, kept):
    """An indexed mu that keeps these axes. An array's last axis holds a row of H, then the constant."""
    array, items = np.eye(24, 25).reshape(*SHAPE, 25), []
    for place, axis in enumerate(AXES):
        level = int(rng.integers(len(axis) + 1))
        if place in kept:
            items.append(":")
        elif level == len(axis):
            items.append(".")
            array = array.mean(place, keepdims=True)
        else:
            items.append(rng.choice([axis.levels[level], str(level + 1)]))
            array = array.take([level], place)
    return f"mu[{', '.join(items)}]", array


def some_of(rng, places):
    return [place for place in places if rng.random() < 0.6]


def expression(rng, kept, depth):
    form = rng.integers(6) if depth else 0
    if form == 0:
        return means(rng, kept)
    if form == 1 and not kept:
        text, array = expression(rng, some_of(rng, range(4)), depth - 1)
        name = rng.choice(["sum", "mean"])
        return f"{name}({text})", getattr(array, name)((0, 1, 2, 3), keepdims=True)
    text, array = expression(rng, kept, depth - 1)
    number = int(rng.integers(1, 5))
    if form <= 2:
        return (
            (f"{number} ({text})", number * array) if form == 2 else (f"-({text})/{number}", -array / number)
        )
    if form == 3:
        return f"{text} + {number}", array + number * np.eye(25)[24]
    other_text, other = expression(rng, some_of(rng, kept), depth - 1)
    return (
        (f"{text} - ({other_text})", array - other)
        if form == 4
        else (f"{other_text} + ({text})", other + array)
    )


def matrix(rng, n):
    rows = rng.integers(-2, 3, (rng.integers(1, 4), n))
    options = [
        (f"I({n})", np.eye(n)),
        (f"J({n})", np.ones((n, n))),
        (f"P({n})", np.eye(n) - 1 / n),
        (f"(I({n}) + 2 J)", np.eye(n) + 2),
        (str(rows.tolist()), rows),
    ]
    return options[rng.integers(len(options))]


def statement(rng):
    kept = some_of(rng, range(4))
    text, array = expression(rng, kept, 3)
    if kept and rng.random() < 0.4:
        texts, factors = zip(*(matrix(rng, SHAPE[place]) for place in kept), strict=True)
        return f"{' ⊗ '.join(texts)} @ ({text}) = 0", reduce(np.kron, factors) @ array.reshape(-1, 25)
    other_text, other = expression(rng, some_of(rng, kept), 2)
    return f"{text} = {other_text}", (array - other).reshape(-1, 25)


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_expressions_agree_with_numpy(seed, count):
    rng = np.random.default_rng(seed)
    texts, blocks = zip(*(statement(rng) for _ in range(count)), strict=True)
    text, rows = "; ".join(texts), np.vstack(blocks)
    rank, augmented = (np.linalg.matrix_rank(part, 1e-9) for part in (rows[:, :24], rows))
    if augmented > rank or any(np.abs(block).max() < 1e-9 for block in blocks):
        event("refused")
        with pytest.raises(HypdslError, match=r"contradict|always true"):
            stating(text, SPACE)
        return
    found = stating(text, SPACE)
    np.testing.assert_allclose(np.column_stack([found.H, -found.y]), rows, atol=1e-12)
    assert found.rank == rank
    assert_same(stating(found.text, SPACE), found)
    assert_same(stating(str(found.companion()), SPACE), found)
    for index in rng.choice(np.flatnonzero(found.H.any(axis=1)), 2):
        if "…" not in (name := found.row_name(index)):
            np.testing.assert_allclose(stating(f"{name} = 0", SPACE).H[0], found.H[index], atol=1e-12)
