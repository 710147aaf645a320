"""Inequalities, equivalence and ratios; and how hypotheses of different kinds compare."""

import re

import numpy as np
import pytest
from language.spaces import ONE_SAMPLE, ONE_WAY, REPEATED, TWO_WAY, stating

from hypdsl import HypdslError, parse
from hypdsl.core.regions import Region
from hypdsl.language.hypotheses.labelled import on_space


@pytest.mark.parametrize(
    ("text", "H", "y", "region"),
    [
        ("mu1 <= mu2 <= mu3", [[1, -1, 0], [0, 1, -1]], [0, 0], Region(1)),
        ("mu1 >= mu2; mu3 <= 4", [[1, -1, 0], [0, 0, -1]], [0, -4], Region(-1)),
        ("0 <= mu1 <= 5", [[-1, 0, 0], [1, 0, 0]], [0, 5], Region(1)),
        ("mu <= mu1", [[-1, 1, 0], [-1, 0, 1]], [0, 0], Region(1)),
        ("mu = mu2", [[1, -1, 0], [0, -1, 1]], [0, 0], Region()),
        ("|mu1 - mu2 - 1| >= 5", [[1, -1, 0]], [1], Region(margin=5)),
        ("log(1.25) <= abs(mu3)", [[0, 0, 1]], [0], Region(margin=np.log(1.25))),
        ("2 = (mu1 - mu3)/(mu2 - 1)", [[1, -2, -1]], [-2], Region()),
    ],
)
def test_rows_and_region(text, H, y, region):
    written = stating(text, ONE_WAY)
    moved = on_space(parse(text, groups=3)._record, ONE_WAY)
    for stated in (written, moved, stating(written.text, ONE_WAY), stating(moved.text, ONE_WAY)):
        assert (stated.H.tolist(), stated.y.tolist(), stated.region) == (H, y, region)
        assert (stated.ratio is None) == ("/" not in text)
        assert all("lies within the bounds" in note and text == "0 <= mu1 <= 5" for note in stated.notes)


def test_the_parts_of_a_ratio():
    ratio = stating("100 mu1/(mu2 + 3) = 80", ONE_WAY).ratio
    parts = [
        (part.operator.dense().tolist(), part.y.tolist()) for part in (ratio.numerator, ratio.denominator)
    ]
    assert (parts, ratio.null) == ([([[100, 0, 0]], [0]), ([[0, 1, 0]], [-3])], 80)


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("mu1 <= mu2", "mu1 >= mu2", False),
        ("mu1 <= mu2", "mu2 <= mu1", False),
        ("mu1 <= mu2", "2 mu2 >= 2 mu1", True),
        ("mu1 <= mu2", "mu1 = mu2", False),
        ("V1 = V2", "mu1 = mu2", False),
        ("mu1 <= mu2 <= mu3", "mu3 >= mu2; mu1 <= mu3; mu1 <= mu2", True),
        ("mu1 <= mu2 <= mu3", "mu1 <= mu2; mu1 <= mu3", False),
        ("|mu1 - mu2| >= 1", "|2 mu2 - 2 mu1| >= 2", True),
        ("|mu1 - mu2| >= 1", "|mu1 - mu2| >= 2", False),
        ("|mu1 - mu2| >= 1", "mu1 - mu2 >= 0", False),
    ],
)
def test_compare(first, second, is_same):
    assert parse(first, groups=3).compare(parse(second, groups=3)).same_hypothesis == is_same


@pytest.mark.parametrize("text", ["3 mu2 <= 3 mu1 + 1", "-mu1 >= 2", "|3 mu2 - 4 mu1 - 1| >= 2"])
def test_derived_forms_keep_the_region(text):
    stated = parse(text, groups=2)
    for derived in (stated.canonical(), stated.companion(), stated.orthogonal([2, 3])):
        assert parse(str(derived), groups=2).compare(stated).same_hypothesis


def test_inequalities_are_not_mixed():
    with pytest.raises(HypdslError, match="would change"):
        parse("mu1 <= mu2 <= mu3").canonical()


def test_sphericity_is_a_spherical_matrix_of_contrasts():
    stated, upper = stating("sphericity(V)", ONE_SAMPLE), np.triu_indices(4)
    assert stated.rank == 5
    for shifts in np.random.default_rng(0).normal(size=(6, 4)):  # they span the other 5 dimensions
        matrix = 2 * np.eye(4) + np.add.outer(shifts, shifts)
        np.testing.assert_allclose(stated.H @ matrix[upper], 0, atol=1e-12)
    assert "sphericity(V)" in stating("spherical(V)", REPEATED).notes[0]


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("V1 = mean(diag([[4, 0], [0, 4]]))", 4),
        ("V1 = tr([[1, 5], [5, 2]])", 3),
        ("V1 = sum(vech([[1, 5], [5, 2]]))", 8),
        ("tr(V1) = tr(I(3))", 3),
    ],
)
def test_functions_of_a_constant_beside_one_variance(text, y):
    assert stating(text, ONE_WAY).y.tolist() == [y]


@pytest.mark.parametrize(
    ("space", "text", "words"),
    [
        (ONE_WAY, "1 <= mu1 <= 0", "contradict"),
        (ONE_WAY, "mu1 + 1e-9 <= mu2 <= mu1", "contradict"),
        (ONE_WAY, "mu + 1 <= mu1", "contradict"),
        (ONE_WAY, "|mu1 - mu2| <= 5", "null"),
        (ONE_WAY, "|mu1 - mu2| >= -5", "positive"),
        (ONE_WAY, "|mu1 - mu2| >= mu3", "margin"),
        (ONE_WAY, "|mu1| >= |mu2|", "margin"),
        (ONE_WAY, "|mu1 - mu2 >= 5", "Bars"),
        (ONE_WAY, "|mu1 - mu1| >= 5", "none is left"),
        (ONE_WAY, "|mu1| >= 5; mu2 = 0", "by itself"),
        (TWO_WAY, "|mu1 - mu2| >= 5", "single value"),
        (ONE_WAY, "2 mu1/mu1 = 3", "same for all"),
        (ONE_SAMPLE, "sphericity(R)", "sphericity(V)"),
    ],
)
def test_refusals(space, text, words):
    with pytest.raises(HypdslError, match=re.escape(words)):
        stating(text, space)
