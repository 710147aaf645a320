"""The random terms of a formula: lme4's `(x | id)` and `(x || id)`, and aov's `Error(block/plot)`.

What follows the bar is expanded as fixed terms are, so `(1 | a/b)` is `(1 | a) + (1 | a:b)`.
"""

from __future__ import annotations

from dataclasses import dataclass

from hypdsl.core.errors import DataError, Span
from hypdsl.data.formula.own import Own
from hypdsl.data.formula.terms import Product, Terms, expand
from hypdsl.data.formula.tokens import Token, Tokens, bracketed, span_of, split

_SHAPE = (
    "Write (1 | id) for a random intercept, (x | id) to add a slope, or (x || id) for an uncorrelated one."
)


@dataclass(frozen=True)
class RandomPart:
    """One random term. Its groups are the combinations of the `grouping` columns."""

    effects: Terms
    grouping: Product
    correlated: bool
    is_stratum: bool
    span: Span

    @property
    def columns(self) -> set[str]:
        variables = (each for product in (*self.effects.products, self.grouping) for each in product)
        return {name for each in variables for name in each.columns}


def separate(side: Tokens) -> tuple[Tokens, list[Tokens]]:
    """The fixed terms of one side of the bar, and each random term."""
    fixed: list[Token] = []
    random: list[Tokens] = []
    sign = None
    for part, after in split(side, {"+", "-"}):
        if _is_random(part) and (sign is None or sign.mark == "+"):
            random.append(part)
        else:
            fixed += [sign, *part] if sign else part
        sign = after
    return fixed, random


def _is_random(part: Tokens) -> bool:
    inner = part[1:] if part and part[0].span.text == "Error" else part
    if not inner or inner[0].mark != "(" or len(bracketed(inner, 0)) < len(inner):
        return False
    return inner is not part or len(list(split(inner[1:-1], {"|"}))) > 1


def read(tokens: Tokens, values: Own) -> list[RandomPart]:
    span = span_of(tokens)
    if tokens[0].mark != "(":
        return [
            RandomPart(Terms(), each, True, True, span) for each in _groupings(tokens[2:-1], span, values)
        ]
    effects, *bars, grouping = (part for part, _ in split(tokens[1:-1], {"|"}))
    if not effects or len(bars) > 1 or any(bars):
        raise DataError("A random term has its effects, one bar, and then its groups.", _SHAPE, span)
    terms = expand(effects, values)
    if not terms.products and not terms.intercept:
        raise DataError("This random term has no effects.", _SHAPE, span)
    return [RandomPart(terms, each, not bars, False, span) for each in _groupings(grouping, span, values)]


def _groupings(tokens: Tokens, span: Span, values: Own) -> tuple[Product, ...]:
    products = expand(tokens, values).products if tokens else ()
    if not products:
        raise DataError("This names no grouping column.", _SHAPE, span)
    return products
