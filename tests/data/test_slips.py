"""Habits from R and Python get what to write instead, and the terms of a formula are patsy's."""

import re

import patsy
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hypdsl
from hypdsl.core.errors import DataError
from hypdsl.data.formula.parsing import parse


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ C(g), data=d", "--data d"),
        ("y ~ g subject = id", "--subject id"),
        ("y ~ a + C(b) %in% a", "a / b"),
        ("y ~ I(x %in% c(1, 2))", "x.isin("),
        ("y ~ beep + ar1(night|id)", "--subject id --within night --covariance ar1"),
        ("y ~ g + us(visit | arm / id)", "--subject id --within visit --covariance unstructured"),
        ("cbind(dead, ill, well) ~ g", "binomial model"),
        ("Surv(time, status) + y ~ g", "whole left side"),
        ("{y} ~ g", "for y in"),
        ("$y ~ g", "for y in"),
        ("d$y ~ d$g", "--data d"),
        ("Error (ms) ~ g", "backticks"),
        ("cost($) ~ g", "backticks"),
    ],
)
def test_a_slip_is_answered(formula, words):
    with pytest.raises(DataError, match=re.escape(words)):
        parse(formula)


@pytest.mark.parametrize(
    ("formula", "family"), [("cbind(dead, alive) ~ g", "binomial"), ("dead ~ g + offset(log(t))", "poisson")]
)
def test_counts_and_offsets_lead_to_their_family(formula, family):
    data = {"dead": [1, 2, 3, 4], "alive": [3, 4, 5, 1], "t": [1, 2, 3, 1], "g": list("aabb")}
    with pytest.raises(DataError, match=f'family="{family}"'):
        hypdsl.fit(formula, data)
    hypdsl.fit(formula, data, family=family)


def test_columns_may_be_called_like_the_options():
    assert len(parse("Error ~ data + C(subject == 1) + `a %in% {b}`").variables) == 3


sides = st.recursive(
    st.sampled_from([*"abcdefg", "0", "1"]),
    lambda parts: (
        st.tuples(parts, st.sampled_from("+++**::/-"), parts).map(" ".join)
        | parts.map("({})".format)
        | st.builds("({})**{}".format, parts, st.integers(1, 3))
    ),
    max_leaves=7,
)


@given(sides)
def test_terms_are_those_of_patsy(side):
    try:
        expected = {
            frozenset(f.code for f in term.factors)
            for term in patsy.ModelDesc.from_formula(side).rhs_termlist
        }
    except patsy.PatsyError:
        with pytest.raises(DataError):
            parse(f"y ~ {side}")
        return
    try:
        terms = parse(f"y ~ {side}").terms
    except DataError as error:
        assume(not re.search("with itself|is not there", str(error)))  # patsy passes over these in silence
        raise
    products = {frozenset(each.name for each in product) for product in terms.products}
    assert products | ({frozenset()} if terms.intercept is not False else set()) == expected
