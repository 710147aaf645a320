"""From a statement to its rows of H θ = y."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from hypdsl.algebra import structure
from hypdsl.algebra.hypothesis import Block
from hypdsl.core.errors import LanguageError, Span, pointing_at
from hypdsl.core.numerics import guarded
from hypdsl.core.regions import REGIONS, Region
from hypdsl.language.expressions import arithmetic
from hypdsl.language.expressions.affine import Affine
from hypdsl.language.expressions.arithmetic import Value
from hypdsl.language.expressions.evaluation import evaluate, note_positions, only_argument
from hypdsl.language.hypotheses.labelled import Equation, Ratio
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import FAMILIES, Node
from hypdsl.language.phrases import effects
from hypdsl.language.phrases.parts import read_phrase
from hypdsl.language.statements.blocks import check_range, checked_block
from hypdsl.language.statements.properties import PROPERTIES
from hypdsl.language.statements.stated_rows import StatedRows

_RELATIONS = {"=": "=", "==": "=", "<=": "<=", "≤": "<=", ">=": ">=", "≥": ">="}
_MIRROR = str.maketrans("<>", "><")
_INSTEAD = {
    "<": "To show that the left side is smaller, test >=; <= states the opposite null.",
    ">": "To show that the left side is larger, test <=; >= states the opposite null.",
    "=<": "Write <=.",
    "=>": "Write >=.",
}


def rows_of(statement: Node, scope: Scope, is_alone: bool) -> Iterator[StatedRows]:
    with pointing_at(statement.span):
        if statement.kind in FAMILIES:
            raise LanguageError(
                f"{statement.kind} gives one test for each pair.", "Put it on a line of its own."
            )
        if statement.is_family:
            raise LanguageError(
                "by gives one test for each level.",
                "Put it on a line of its own. For one joint test at all levels of B, write at B=:.",
            )
        sides = [_bare(side) for side in statement.parts[::2]]
        if statement.kind != "chain":
            yield StatedRows(*effects.statement(statement, read_phrase(statement, scope), scope))
        elif any(map(_is_absolute, sides)):
            yield _equivalence(statement, scope)
        elif len(statement.parts) == 1:
            yield _property(statement.parts[0], scope)
        elif is_alone and any(map(_is_ratio, sides)) and (ratio := _ratio(statement, scope)):
            yield ratio
        else:
            yield from _chain(statement, scope)


def _property(node: Node, scope: Scope) -> StatedRows:
    name = node.parts[0].text if node.kind == "call" else ""
    if name not in PROPERTIES:
        evaluate(node, scope)  # a misspelt word is the likelier mistake
        raise LanguageError("This is not an equation.", "Say what it equals, for example = 0.")
    value, text = evaluate(only_argument(node), scope)
    with guarded():
        zero = PROPERTIES[name](value, scope)
        block = checked_block(zero, scope, "=")
    return StatedRows(block, Equation(f"{name}({text})", node.span), terms=zero.terms)


def _chain(node: Node, scope: Scope) -> Iterator[StatedRows]:
    sides, relations = node.parts[::2], [_relation(part) for part in node.parts[1::2]]
    first, left_text = evaluate(sides[0], scope)
    left = first
    for place, relation in enumerate(relations):
        right, right_text = evaluate(sides[place + 1], scope)
        if place and relation == relations[0] != "=" and _is_number(first) and _is_number(right):
            scope.note(
                "This null says that the value lies within the bounds, so a small p shows that it lies "
                "outside. To show that it lies within, test equivalence, as in |mu1 - mu2| >= 5."
            )
        span: Span = sides[place].span.through(sides[place + 1].span)
        sequel = f" {relation} {right_text}"
        with pointing_at(span), guarded():
            note_positions(left, right, scope)
            if arithmetic.is_nonlinear(left) or arithmetic.is_nonlinear(right):
                subtracted = f"({right_text})" if sides[place + 1].kind in ("sum", "signed") else right_text
                name = right_text if _is_number(left) else left_text
                name += "" if _is_number(left) or _is_number(right) else f" - {subtracted}"
                part = _nonlinear(
                    left, relation, right, Equation(left_text + sequel, span, row_name=name), scope
                )
            else:
                block = checked_block(_difference(left, right), scope, relation)
                own = _difference_name(left, left_text, right, right_text) if len(block.y) == 1 else None
                part = StatedRows(block, Equation(left_text + sequel, span, row_name=own), REGIONS[relation])
        yield replace(part, sequel=sequel if place else None)
        left, left_text = right, right_text


def _difference(left: Value, right: Value) -> Affine:
    return arithmetic.as_affine(arithmetic.add(left, arithmetic.scaled(right, -1)))


def _nonlinear(left: Value, relation: str, right: Value, equation: Equation, scope: Scope) -> StatedRows:
    """Its quantity is the side with the parameters, or else the left side less the right."""
    if _is_number(left):
        left, relation, right = right, relation.translate(_MIRROR), left
    zero = _difference(left, right)
    null = 0.0 if arithmetic.has_parameters(right) else None
    if isinstance(right, Affine) and right.is_number:
        null = float(right.offset[0])
    block = checked_block(zero, scope, relation)
    return StatedRows(block, equation, REGIONS[relation], terms=zero.terms, null=null)


def _is_number(value: Value) -> bool:
    return isinstance(value, Affine) and value.operator is None


def _difference_name(left: Value, left_text: str, right: Value, right_text: str) -> str | None:
    """The name of left − right, if means in it stand at given covariates and no constant is hidden in it."""
    if "=" not in left_text + right_text or not isinstance(left, Affine) or not isinstance(right, Affine):
        return None
    if left.operator is None or left.offset.any():
        return None
    if right.operator is None:
        return left_text
    is_one_term = re.fullmatch(r"\w+\[[^\[\]]*\]", right_text)
    return None if right.offset.any() else f"{left_text} - {right_text if is_one_term else f'({right_text})'}"


def _bare(node: Node) -> Node:
    while node.kind == "group":
        node = node.parts[0]
    return node


def _is_absolute(side: Node) -> bool:
    return side.kind == "absolute" or (side.kind == "call" and side.parts[0].text == "abs")


def _equivalence(node: Node, scope: Scope) -> StatedRows:
    """|H θ − y| >= margin, or the same from right to left."""
    example = "The null of an equivalence test is written |mu1 - mu2| >= 5, with your margin for the 5."
    if len(node.parts) != 3:
        raise LanguageError("An absolute value is compared with one margin.", example)
    is_first = _is_absolute(_bare(node.parts[0]))
    inside, relation, outside = node.parts if is_first else node.parts[::-1]
    if _RELATIONS.get(relation.text) != (">=" if is_first else "<="):
        raise LanguageError(
            "What you write is the null hypothesis. To show equivalence, that is a difference of at least "
            "the margin.",
            example,
            relation.span,
        )
    if _is_absolute(_bare(outside)):
        raise LanguageError("The margin must be a number.", example, outside.span)
    inside = _bare(inside)
    value, text = evaluate(inside.parts[0] if inside.kind == "absolute" else only_argument(inside), scope)
    bound, bound_text = evaluate(outside, scope)
    with pointing_at(outside.span):
        margin = float(arithmetic.as_number(bound, "The margin"))
        if margin <= 0:
            raise LanguageError(
                f"The margin must be positive, and it is {margin:g}.",
                "Give the smallest difference that would matter, in the units of the comparison.",
            )
    with guarded():
        block = _single_row(value, "A test of equivalence", inside.span)
    terms = arithmetic.as_affine(value).terms
    name = text if (terms or "=" in text) and not block.y.any() else None
    equation = Equation(f"|{text}| >= {bound_text}", node.span, row_name=name)
    return StatedRows(block, equation, Region(margin=margin), terms=terms)


def _single_row(value: Value, what: str, span: Span) -> Block:
    quantity = arithmetic.as_affine(value)
    if quantity.operator is None or not quantity.operator.nonzeros:
        raise LanguageError(f"{what} needs a parameter here, and none is left.", "Check the indices.", span)
    if quantity.size > 1:
        raise LanguageError(
            f"{what} takes a single value here, and this has {quantity.describe()}.",
            "Index it down to one, and put each comparison on its own line.",
            span,
        )
    check_range(quantity.operator, quantity.offset)
    return Block(quantity.operator, 0.0 - quantity.offset)


def _has_reference(node: Node) -> bool:
    return any(part.kind == "reference" for part in node.walk())


def _is_ratio(side: Node) -> bool:
    return side.kind == "product" and side.parts[-2].text == "/" and _has_reference(side.parts[-1])


def _ratio(node: Node, scope: Scope) -> StatedRows | None:
    """a / b = c for single linear a and b, which is tested as a = c b. None for any other quotient."""
    if len(node.parts) != 3 or all(map(_has_reference, node.parts[::2])):
        return None
    quotient, relation, number = node.parts if _is_ratio(_bare(node.parts[0])) else node.parts[::-1]
    *above, _, below = _bare(quotient).parts
    top = Node("product", above[0].span.through(above[-1].span), tuple(above))
    (numerator, top_text), (denominator, bottom_text) = evaluate(top, scope), evaluate(below, scope)
    value, null_text = evaluate(number, scope)
    is_plain = all(
        arithmetic.has_parameters(x) and not arithmetic.is_nonlinear(x) and arithmetic.as_affine(x).size == 1
        for x in (numerator, denominator)
    )
    stated = _relation(relation) if quotient is node.parts[0] else _relation(relation).translate(_MIRROR)
    if not is_plain or (stated != "=" and not _is_positive(denominator, scope)):
        return None
    null = float(arithmetic.as_number(value, "The value of a ratio"))
    with guarded():
        ratio = Ratio(
            _single_row(numerator, "A ratio", top.span), _single_row(denominator, "A ratio", below.span), null
        )
        difference = _difference(numerator, arithmetic.scaled(denominator, null))
        if (
            structure.ratio(ratio.numerator.operator, ratio.denominator.operator)
            and not difference.offset.any()
        ):
            raise LanguageError(
                "This ratio is the same for all values of the parameters.", "Check its indices."
            )
        block = checked_block(difference, scope, stated)
    equation = Equation(f"{top_text}/{bottom_text} {stated} {null_text}", node.span)
    return StatedRows(block, equation, REGIONS[stated], ratio=ratio)


def _is_positive(value: Value, scope: Scope) -> bool:
    """Whether it is a sum of risks or rates."""
    if not (scope.is_predicted and isinstance(value, Affine) and value.operator is not None):
        return False
    return bool(value.operator.sparse().min() >= 0 and value.offset.min() >= 0)


def _relation(node: Node) -> str:
    if node.text in _RELATIONS:
        return _RELATIONS[node.text]
    raise LanguageError(
        f"What you write is the null hypothesis, which takes =, <= or >=, and not {node.text}.",
        _INSTEAD.get(node.text, "To show that two things differ, test =."),
        node.span,
    )
