"""Orthogonal polynomials in the values of a factor's levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.algebra.operators import Dense, Operator
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import Array, without_noise
from hypdsl.core.ordering import label_numbers, required_values
from hypdsl.core.wording import listing
from hypdsl.language.naming.axes import Numbered, all_axes
from hypdsl.language.naming.names import exact_number, factor_text
from hypdsl.language.naming.references import numeric_hint
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.vocabulary import DEGREES
from hypdsl.language.phrases.parts import Phrase


def contrast(word: str, phrase: Phrase, scope: Scope) -> Operator:
    """The one row of a linear, quadratic or cubic trend, over the levels of the phrase's factor."""
    degree, name = DEGREES.index(word) + 1, factor_text(phrase.names[0])
    if len(phrase.names) > 1:
        raise LanguageError(
            "A trend runs along one factor.",
            f"For a trend at each level of the others, write no {word} trend in {name} by "
            f"{', '.join(map(factor_text, phrase.names[1:]))}.",
        )
    if phrase.covariates:
        instead = f"For the slope of {name}, write no effect of {name}."
        if degree > 1:
            *lower, last = (f"I({name}**{power})" for power in range(2, degree + 1))
            instead = (
                f"For a curve, add {' + '.join([*lower, last])} to the formula and test beta[{last}] = 0."
            )
        raise LanguageError(
            f"A trend runs over the levels of a factor. {instead}", numeric_hint(phrase.names[0], scope.space)
        )
    axis = all_axes(scope.space)[phrase.compared[0]]
    if len(axis) <= degree:
        raise LanguageError(
            f"A {word} trend needs at least {degree + 1} levels, and {axis.name} has {len(axis)}.",
            f"Test a lower degree, or no effect of {name}.",
        )
    values = required_values(axis, "A trend")
    if label_numbers(axis.levels) is None:
        scope.note(f"The trend takes the levels of {axis.name} as evenly spaced: {listing(axis.levels)}.")
    elif not isinstance(axis.levels, Numbered):
        scope.note(f"The trend is in the values of {axis.name}: {listing(list(map(exact_number, values)))}.")
    return Dense(leading_coefficient(values, degree)[None])


def leading_coefficient(values: Sequence[float], degree: int) -> Array:
    """The weights on the means that give the coefficient of x^degree in their least-squares polynomial.

    They are q / ‖q‖², where q is the monic polynomial of that degree that is orthogonal to all lower ones.
    """
    x = np.asarray(values, float)
    x = x - x.mean()
    unit = np.abs(x).max()
    polynomials = [np.ones(len(x))]
    for _ in range(degree):
        q = x / unit * polynomials[-1]
        for lower in 2 * polynomials:  # a second pass removes what rounding left
            q = q - lower * (lower @ q) / (lower @ lower)
        polynomials.append(q)
    return np.asarray(without_noise(q, np.abs(q).max(), 1e-15) / (q @ q) / unit**degree)
