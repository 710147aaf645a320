"""What is printed reads well, and parses back to the same hypothesis."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from language.spaces import (
    ANCOVA,
    CROSSED,
    ESTIMATOR,
    MANOVA,
    ONE_SAMPLE,
    ONE_WAY,
    REGRESSION,
    REPEATED,
    REPEATED_ANCOVA,
    SUPP,
    TWO_WAY,
    assert_same,
    assert_says,
    stating,
)

from hypdsl import Hypothesis
from hypdsl.core.space import Axis, Slope, Space
from hypdsl.language.hypotheses.printing import equation_text, level_text, parameter_name
from hypdsl.language.phrases.effects import effect
from hypdsl.language.standalone import parse

SUBJECTS = [
    *((space, "mu") for space in (ONE_WAY, TWO_WAY, CROSSED, ANCOVA, REPEATED_ANCOVA, ESTIMATOR, REGRESSION)),
    *((space, symbol) for space in (ONE_SAMPLE, REPEATED, CROSSED) for symbol in "VR"),
    (TWO_WAY, "V"),
]
NAMES = (
    st.text(max_size=6)
    | st.text("ab12 .:,=#'\"`()[]{}+-;\n−", max_size=5)
    | st.sampled_from(["1", "2", "and"])
)


def width(space, parameter):
    return (space.slope_starts[-1] if parameter == "mu" else space.cells) * space.row_length(parameter)


@pytest.mark.parametrize(
    ("space", "parameter", "row", "y", "text"),
    [
        (ONE_WAY, "mu", [1, 1, -2], 0, "mu[casein] + mu[linseed] - 2 mu[soybean] = 0"),
        (ONE_WAY, "mu", [-1 / 3, 2 / 3, -1 / 3], 0.1, "mu[linseed] - mu[.] = 0.1"),
        (ONE_WAY, "mu", [0.5, 0, -2 / 7], 1 / 3, "0.5 mu[casein] - 2/7 mu[soybean] = 1/3"),
        (ONE_WAY, "mu", [0.5**0.5, 0, -(0.5**0.5)], 0, "(mu[casein] - mu[soybean])/sqrt(2) = 0"),
        (TWO_WAY, "mu", np.array([1, 1, 1, -1, -1, -1]) / 3, 0, "mu[OJ, .] - mu[VC, .] = 0"),
        (Space(), "mu", [-1], 1e12 + 0.25, "-mu = 1000000000000.25"),
        (Space(response=SUPP), "V", [1, 0, 1], 3, "tr(V) = 3"),
        (Space(response=SUPP), "V", [1, -2, 0], 0, "V[OJ, OJ] - 2 V[OJ, VC] = 0"),
    ],
)
def test_equations(space, parameter, row, y, text):
    assert equation_text(space, parameter, np.array(row, float), y) == text


def test_derived_forms_keep_their_names():
    # The lectures' first example: the second row is proportional to (n1, n3, -n1 - n3).
    found = stating("mu1 = mu2 = mu3", ONE_WAY).orthogonal([2, 3, 4])
    assert str(found) == "mu[casein] - mu[linseed] = 0; 2 mu[casein] + 3 mu[linseed] - 5 mu[soybean] = 0"
    assert str(stating("2 V1 = 2 V2", MANOVA).companion()) == "2 V[casein] - 2 V[linseed] = 0"
    assert str(Hypothesis([[1, 0, -1], [0, 2, 0]], [0, 1])) == "mu1 - mu3 = 0; 2 mu2 = 1"


def test_row_names_follow_the_written_order():
    found = stating("mu[OJ] = mu[VC]; mu[., 2] = 1", TWO_WAY)
    assert [found.row_name(row) for row in (1, 3)] == ["mu[OJ, 1] - mu[VC, 1]", "mu[., 2]"]


def test_what_is_too_long_to_print_is_not_printed_in_part():
    H = np.random.default_rng(0).normal(size=(2, 2000))
    assert str(Hypothesis(H)) == "{H} @ mu = {y}"
    assert parse("{H} @ mu = 0", values={"H": H}).row_name(0).endswith("… (2,000 terms)")


@pytest.mark.parametrize(("space", "parameter"), SUBJECTS)
def test_every_parameter_name_parses_back(space, parameter):
    for column in range(width(space, parameter)):
        found = stating(f"{parameter_name(space, parameter, column)} = 0", space)
        assert found.H.tolist() == [np.eye(found.H.shape[1])[column].tolist()]


@given(st.sampled_from(SUBJECTS), st.integers(0, 2**32), st.floats(-1e12, 1e12), st.booleans())
def test_any_row_parses_back(subject, seed, y, whole):
    rng = np.random.default_rng(seed)
    choices = rng.integers(-2, 3, 3) / rng.integers(1, 8) if whole else rng.normal(size=3)
    row = rng.choice([*choices, 0], width(*subject), p=rng.dirichlet(np.full(4, 0.3)))
    assume(row.any())
    found = stating(equation_text(*subject, row, y), subject[0])
    np.testing.assert_allclose(np.pad(found.H[0], (0, len(row) - found.H.shape[1])), row, atol=1e-12)
    np.testing.assert_allclose(found.y, [y], rtol=1e-14)


@given(
    st.lists(NAMES, min_size=2, max_size=4, unique=True), st.lists(NAMES, min_size=3, max_size=3, unique=True)
)
def test_any_name_parses_back(levels, names):
    axis, other = Axis(names[0], levels), Axis(names[1], levels)
    space = Space((axis, other), slopes=(Slope(names[2], (names[2],)),))
    for position in range(len(levels)):
        found = stating(f"mu[{level_text(axis, position)}, .] = 0", space)
        assert_says(found, np.kron(np.eye(len(levels))[position], np.ones(len(levels))))
        for made in (found, stating(f"no effect of `{names[0].replace('`', '``')}`", space)):
            assert_same(stating(made.text, space), made)
    for made in (effect(space, names[:2]), effect(space, names[2:]), stating("beta = 1", space).companion()):
        assert_same(stating(made.text, space), made)


@given(
    st.lists(
        st.integers(-3, 12) | st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
        max_size=5,
        unique=True,
    )
)
def test_numeric_labels_parse_back(numbers):
    for numeric in (True, False):
        space = Space((Axis("dose", [str(number) for number in numbers], numeric),))
        for column, row in enumerate(np.eye(len(numbers))):
            assert_says(stating(f"{parameter_name(space, 'mu', column)} = 0", space), row)
