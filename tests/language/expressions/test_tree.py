"""Any nonlinear expression has the value, derivatives and range of its formula, and prints as itself."""

import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from hypdsl.core.errors import HypdslError
from hypdsl.language.hypotheses.formulas import derivative
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.standalone import parse

THETA = np.array([0.31, 0.57, 0.83])
NAMES = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "logit": lambda x: np.log(x / (1 - x))}
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({}/{})",
    "({})^({})",
    "-{} * {}",
    "{}/({})^2",
    "2 * {}/3 - {}",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["mu1", "mu2", "mu3", "(mu3 - mu1)", "(0.5 * mu2)", "0.7", "3"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(FORMS), inner, inner)
        | st.builds("{}({})".format, st.sampled_from(list(NAMES)), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "-1", "-2", "(1/3)"]))
    ),
    max_leaves=5,
)


def in_python(text, theta):
    """The language's arithmetic is Python's, wherever every product is written out."""
    with np.errstate(all="ignore"):
        return eval(text.replace("^", "**"), NAMES | {f"mu{i + 1}": x for i, x in enumerate(theta)})


def gradient(text, theta):
    """By a complex step, which has no rounding error."""
    return np.array([np.imag(in_python(text, theta + 1e-30j * step)) * 1e30 for step in np.eye(3)])


@given(EXPRESSIONS)
def test_values_derivatives_ranges_and_texts_agree_with_the_formula(expression):
    text = f"{expression} + log(mu1)"
    try:
        stated = parse(f"{text} = 1", groups=3)
    except HypdslError:
        assume(False)
    assume(isinstance(stated, NonlinearHypothesis))
    value = in_python(text, THETA)
    (quantity,), rows = stated.quantities, stated.leaf_rows.operator.dense()
    places, (ours, first, second) = stated.expand(quantity, (rows @ THETA)[None])
    assume(np.isfinite(second).all() and np.abs(second).max() < 1e4 and abs(value) < 1e4)
    rows = rows[places]
    assert ours.item() == pytest.approx(value)
    assert (first @ rows).ravel() == pytest.approx(gradient(text, THETA), abs=1e-9)
    differences = [
        (gradient(text, THETA + step) - gradient(text, THETA - step)) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    assert rows.T @ second[0] @ rows == pytest.approx(np.array(differences), rel=1e-4, abs=1e-4)

    values = stated.leaf_rows.operator.dense() @ THETA
    (least,), (most,) = stated.ranges(
        {leaf: (x - 0.4, x + 0.1) for leaf, x in zip(stated.leaves, values, strict=True)}
    )
    assert least - 1e-9 <= value <= most + 1e-9

    printed = re.sub(r"([\d)]) ([m(])", r"\1 * \2", stated.text_of(quantity))
    assert in_python(printed, THETA) == pytest.approx(value)
    again = parse(stated.moved_to(stated.space).text, groups=3)
    assume(isinstance(again, NonlinearHypothesis))
    leaves = (again.leaf_rows.operator.dense() @ THETA)[None]
    assert again.expand(again.quantities[0], leaves)[1].value.item() == pytest.approx(value)
    for column, slope in enumerate(gradient(text, THETA)):
        formula = derivative(quantity, column)
        ours = stated.expand(formula, values[None]) if formula.leaves else None
        assert (ours[1].value.item() if ours else formula.number) == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "names", "null"),
    [
        ("100 (mu1/mu2 - 1) = 20", ["100 (mu1/mu2 - 1)"], [20]),
        ("2 = mu1 mu2", ["mu1 * mu2"], [2]),
        ("mu1^2 = mu2 - 1", ["mu1^2 - (mu2 - 1)"], [0]),
        ("mu1/mu2 = 2; mu3 = 4", ["mu1/mu2", "mu3"], [2, 4]),
        ("log(mu) = [1, 2, 3]", ["log(mu1)", "log(mu2)", "log(mu3)"], [1, 2, 3]),
        ("|mu1/mu2 - 1| >= 0.2", ["mu1/mu2"], [1]),
        ("[1, -1, 0] @ sqrt(mu) = 0", ["[1, -1, 0] @ sqrt(mu)"], [0]),
    ],
)
def test_the_quantity_is_the_side_with_the_parameters_or_else_left_less_right(text, names, null):
    stated = parse(text, groups=3)
    assert [stated.row_name(row) for row in range(stated.rows)] == names
    assert stated.null.tolist() == null


@pytest.mark.parametrize("text", ["V * V = I", "log(V) = I", "V^2 = I", "1/V = I"])
def test_a_function_of_a_whole_matrix_is_ambiguous(text):
    with pytest.raises(HypdslError, match="as a whole, or each of its entries"):
        parse(text, responses=2)
