"""Expand `A * B + x` into terms, by the algebra of Wilkinson and Rogers (1973) as R and patsy have it.

A term is a set of variables, and each part of a formula stands for a list of terms. `+` joins two lists and
`-` takes one from the other; `a:b` unites each term of a with each of b; `a * b` is `a + b + a:b`; `a / b` is
`a` and the product of all of a with `b`; `a**k` has the products of up to k terms of a. 1 adds the intercept
and 0 removes it. Sizes are checked before each step, since a short formula can stand for millions of terms.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from math import comb

from hypdsl.core import limits
from hypdsl.core.errors import DataError, Span, pointing_at
from hypdsl.data.formula import slips
from hypdsl.data.formula.own import Own
from hypdsl.data.formula.tokens import Token, Tokens, span_of
from hypdsl.data.formula.variables import Variable, variable

Product = tuple[Variable, ...]
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, ":": 3, "**": 4}
_ARITHMETIC = "Put arithmetic inside I(), as in I(x**2) or I(a - b)."
_NUMBERS = f"{_ARITHMETIC} A column called 2 is written `2`."


@dataclass(frozen=True)
class Terms:
    """One side of a formula, or a part of it."""

    products: tuple[Product, ...] = ()
    intercept: bool | None = None  # None unless a 1 or a 0 says so
    span: Span | None = None
    number: str = ""  # if the part is nothing but a number


def expand(tokens: Tokens, values: Own) -> Terms:
    """By the shunting-yard algorithm, so that a long sum needs no recursion."""
    pieces = list(_pieces(tokens, values))
    operators = sum(isinstance(piece, Token) and piece.mark in _PRECEDENCE for piece in pieces)
    limits.WRITTEN_TERMS.check(operators + 1, "The formula")
    operands: list[Terms] = []
    waiting: list[tuple[Token, bool]] = []  # operators and open brackets, each with whether it is a sign

    def apply_down_to(precedence: int) -> None:
        while waiting and _PRECEDENCE.get(waiting[-1][0].mark, 0) >= precedence:
            (operator, is_sign), right = waiting.pop(), operands.pop()
            operands.append(
                _signed(operator, right) if is_sign else _applied(operands.pop(), operator, right)
            )

    wants_operand = True
    for piece in pieces:
        if isinstance(piece, Terms) and wants_operand:
            operands.append(piece)
            wants_operand = False
        elif isinstance(piece, Token) and wants_operand and piece.mark in ("(", "+", "-"):
            waiting.append((piece, True))
        elif isinstance(piece, Terms) or wants_operand or piece.mark == "(":
            raise _missing(piece.span)
        elif piece.mark == ")":
            apply_down_to(1)
            operands[-1] = replace(operands[-1], span=waiting.pop()[0].span.through(piece.span))
        else:
            apply_down_to(_PRECEDENCE[piece.mark])
            waiting.append((piece, False))
            wants_operand = True
    if wants_operand:
        raise _missing(tokens[-1].span)
    apply_down_to(1)
    _check_number(operands[0])
    return replace(operands[0], span=span_of(tokens), number="")


def _missing(span: Span | None) -> DataError:
    return DataError("A term or an operator is missing here.", "Write it as in a + b * c.", span)


def _pieces(tokens: Tokens, values: Own) -> Iterator[Token | Terms]:
    """Operators and brackets as they are, and each operand between them as its terms."""
    first_seen: dict[Variable, Variable] = {}
    start = 0
    while start < len(tokens):
        first, end = tokens[start], start + 1
        if first.mark in (*_PRECEDENCE, "(", ")"):
            yield first
        else:
            while end < len(tokens) and not _ends_operand(tokens, start, end):
                end += 1
            if end == start + 1 and first.kind == "number" and not re.match("0[0-9]", first.value):
                yield Terms((), {"0": False, "1": True}.get(first.value), first.span, first.value)
            else:
                operand = variable(tokens[start:end], values)
                yield Terms(((first_seen.setdefault(operand, operand),),), None, operand.span)
        start = end


def _ends_operand(tokens: Tokens, start: int, place: int) -> bool:
    token, depth = tokens[place], tokens[start].depth
    if token.depth == depth and token.mark == "|":
        raise slips.misplaced_bar(tokens, place)
    return token.depth < depth or (token.depth == depth and token.mark in _PRECEDENCE)


def _check_number(part: Terms) -> None:
    if part.number not in ("", "0", "1"):
        raise DataError("Numbers besides '0' and '1' are only allowed with **.", _NUMBERS, part.span)


def _signed(sign: Token, part: Terms) -> Terms:
    _check_number(part)
    assert part.span is not None
    span = sign.span.through(part.span)
    if sign.mark == "+":
        return Terms(part.products, part.intercept, span)
    if not part.number:
        raise DataError("A minus with nothing before it can only be applied to 1 or 0.", _NUMBERS, span)
    return Terms((), not part.intercept, span)


def _applied(left: Terms, operator: Token, right: Terms) -> Terms:
    assert left.span is not None
    assert right.span is not None
    span, intercept = left.span.through(right.span), None
    with pointing_at(span):
        _check_number(left)
        if operator.mark == "**":
            products = _power(left, right)
        elif operator.mark in ("+", "-"):
            products, intercept = _sum(left, operator.mark, right)
        else:
            products = _crossed(left, operator.mark, right)
        limits.FORMULA_TERMS.check(len(products), "The formula")
    return Terms(products, intercept, span)


def _sum(left: Terms, sign: str, right: Terms) -> tuple[tuple[Product, ...], bool | None]:
    _check_number(right)
    intercept = left.intercept
    if right.number or right.intercept:
        intercept = right.intercept == (sign == "+")
    if sign == "+":
        return _distinct(left.products, right.products), intercept
    removed = set(map(frozenset, right.products))
    products = tuple(product for product in left.products if frozenset(product) not in removed)
    if removed and products == left.products:
        raise DataError(
            "The minus removes a term that is not there.",
            f"{_ARITHMETIC} A column with a hyphen in its name goes in backticks: `a-b`.",
        )
    return products, intercept


def _crossed(left: Terms, mark: str, right: Terms) -> tuple[Product, ...]:
    for part in (left, right):
        _check_number(part)
        _check_no_intercept(part)
    if len(left.products) == len(right.products) == 1 and len(_distinct(left.products, right.products)) == 1:
        raise _with_itself()
    if mark == "/":
        return _distinct(left.products, _products([tuple(chain(*left.products))], right.products))
    limits.FORMULA_TERMS.check(len(left.products) * len(right.products), "This product")
    products = _products(left.products, right.products)
    return (
        products
        if mark == ":"
        else tuple(sorted(_distinct(left.products, right.products, products), key=len))
    )


def _power(base: Terms, exponent: Terms) -> tuple[Product, ...]:
    _check_no_intercept(base)
    size = len(base.products)
    if size == 1:
        raise _with_itself()
    if not exponent.number.isdigit() or exponent.number == "0":
        raise DataError("'**' requires a positive integer.", _NUMBERS, exponent.span)
    power = int(min(float(exponent.number), size))
    limits.FORMULA_TERMS.check(sum(comb(size, k + 1) for k in range(power)), "This power")
    products = highest = base.products
    for _ in range(1, power):
        highest = _products(base.products, highest)
        products = _distinct(products, highest)
    return tuple(sorted(products, key=len))


def _check_no_intercept(part: Terms) -> None:
    if part.intercept:
        raise DataError("The intercept cannot interact with anything else.", _NUMBERS, part.span)


def _with_itself() -> DataError:
    return DataError("In a formula, a term crossed with itself is just that term.", _ARITHMETIC)


def _products(left: Iterable[Product], right: tuple[Product, ...]) -> tuple[Product, ...]:
    return _distinct(tuple(dict.fromkeys(one + other)) for one in left for other in right)


def _distinct(*lists: Iterable[Product]) -> tuple[Product, ...]:
    """a:b and b:a are one term, which keeps its first spelling."""
    first: dict[frozenset[Variable], Product] = {}
    for product in chain(*lists):
        first.setdefault(frozenset(product), product)
    return tuple(first.values())
