"""A nonlinear expression and its derivatives, as text that parses back."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

from hypdsl.core.numerics import CANCELLATION
from hypdsl.language.expressions import tree
from hypdsl.language.expressions.tree import Call, Expression, Linear, Power, Product, Sum
from hypdsl.language.naming.names import number_text

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text holds together


def text_of(x: Expression, name: Callable[[Linear], str], least: int = _SUM) -> str:
    """In parentheses, if it holds together less tightly than `least`."""

    def part(inner: Expression, least: int = _SUM) -> str:
        return text_of(inner, name, least)

    if isinstance(x, Linear):
        text = name(x)
        holds = _ATOM if _is_one_name(text) else _SUM
    elif isinstance(x, Sum):
        terms = [(weight, _scaled(abs(weight), part(term, _PRODUCT))) for weight, term in x.terms]
        terms += [(x.number, _size(x.number))] if x.number or not terms else []
        text = " ".join(f"{'-' if weight < 0 else '+'} {term}" for weight, term in terms)
        text = text[2:] if text[0] == "+" else f"-{text[2:]}"
        holds = _PRODUCT if len(terms) == 1 and text[0] != "-" else _SUM
    elif isinstance(x, Product):
        right = part(x.right, _PRODUCT)
        is_divisor = isinstance(x.right, Power) and x.right.exponent < 0
        text, holds = part(x.left, _PRODUCT) + (right[1:] if is_divisor else f" * {right}"), _PRODUCT
    elif isinstance(x, Call):
        text, holds = f"{x.name}({part(x.argument)})", _ATOM
    else:
        assert isinstance(x, Power)
        if x.exponent < 0:
            text, holds = f"1/{part(tree.power(x.base, -x.exponent), _POWER)}", _PRODUCT
        elif x.exponent == 0.5:
            text, holds = f"sqrt({part(x.base)})", _ATOM
        else:
            exponent = _size(x.exponent)
            text, holds = f"{part(x.base, _ATOM)}^{f'({exponent})' if '/' in exponent else exponent}", _POWER
    return text if holds >= least else f"({text})"


def _scaled(weight: float, text: str) -> str:
    if weight == 1:
        return text
    return _size(weight) + (text[1:] if text.startswith("1/") else f" * {text}")


def _size(number: float) -> str:
    return number_text(abs(number), CANCELLATION / 10)


def _is_one_name(text: str) -> bool:
    return text[0].isalpha() and " + " not in text and " - " not in text


def derivative(x: Expression, column: int) -> Expression:
    """With respect to one entry of θ."""
    if isinstance(x, Linear):
        return tree.total([], dict(zip(x.columns, x.weights, strict=True)).get(column, 0.0))
    if isinstance(x, Sum):
        return _sum(*(tree.product(tree.total([], w), derivative(term, column)) for w, term in x.terms))
    if isinstance(x, Product):
        left, right = (derivative(part, column) for part in x.parts)
        return _sum(_times(left, x.right), _times(x.left, right))
    (inner,) = x.parts
    if isinstance(x, Power):
        outer = tree.total([(x.exponent, tree.power(inner, x.exponent - 1))])
    else:
        assert isinstance(x, Call)
        divisor = inner if x.name == "log" else tree.product(inner, tree.total([(-1, inner)], 1))
        outer = x if x.name == "exp" else tree.power(divisor, -1)
    return _times(derivative(inner, column), outer)


def _sum(*terms: Expression) -> Expression:
    sums = [term if isinstance(term, Sum) else Sum(((1.0, term),), 0.0) for term in terms]
    return tree.total([term for each in sums for term in each.terms], sum(each.number for each in sums))


def _times(*factors: Expression) -> Expression:
    """With the numbers in front."""
    weight, rest = 1.0, []
    for factor in factors:
        if isinstance(factor, Sum) and len(factor.terms) == 1 and not factor.number:
            ((own, factor),) = factor.terms
            weight *= own
        rest.append(factor)
    return tree.product(tree.total([], weight), reduce(tree.product, rest))
