"""From a statement to its rows of H θ = y."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hypdsl.algebra import structure
from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron
from hypdsl.core.errors import LanguageError, Span, pointing_at
from hypdsl.core.numerics import guarded
from hypdsl.core.regions import POINT, REGIONS, Region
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

_RELATIONS = {"=": "=", "==": "=", "<=": "<=", "≤": "<=", ">=": ">=", "≥": ">="}
_MIRROR = str.maketrans("<>", "><")
_INSTEAD = {
    "<": "To show that the left side is smaller, test >=; <= states the opposite null.",
    ">": "To show that the left side is larger, test <=; >= states the opposite null.",
    "=<": "Write <=.",
    "=>": "Write >=.",
}


@dataclass(frozen=True)
class StatedRows:
    """One `=` of a chain, or one built-in statement."""

    block: Block
    equation: Equation
    region: Region = POINT
    sequel: str | None = None  # what it adds to the text of its chain, unless it begins a statement
    ratio: Ratio | None = None


def rows_of(statement: Node, scope: Scope) -> Iterator[StatedRows]:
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
        elif any(map(_is_ratio, sides)):
            yield _ratio(statement, scope)
        else:
            yield from _chain(statement, scope)


def with_one_region(parts: Sequence[StatedRows]) -> list[StatedRows]:
    """The parts of one line, with all inequalities turned to the direction of the first."""
    side = parts[0].region.side
    for part in parts if len(parts) > 1 else ():
        if part.ratio or part.region.margin is not None:
            raise LanguageError(
                f"{'A ratio' if part.ratio else 'Equivalence'} is tested by itself.",
                "Put it on a line of its own.",
                part.equation.span,
            )
        if bool(part.region.side) != bool(side):
            raise LanguageError(
                "A one-sided null cannot be tested jointly with an equation.",
                "Use <= or >= throughout, or put each on its own line.",
                part.equation.span,
            )
    return [part if part.region.side == side else _turned(part) for part in parts]


def _turned(part: StatedRows) -> StatedRows:
    block = Block(kron(part.block.operator, scale=-1), 0.0 - part.block.y)
    name = part.equation.row_name
    equation = replace(part.equation, row_name=name and f"-({name})")
    return replace(part, block=block, equation=equation, region=Region(-part.region.side))


def _property(node: Node, scope: Scope) -> StatedRows:
    name = node.parts[0].text if node.kind == "call" else ""
    if name not in PROPERTIES:
        evaluate(node, scope)  # a misspelt word is the likelier mistake
        raise LanguageError("This is not an equation.", "Say what it equals, for example = 0.")
    value, text = evaluate(only_argument(node), scope)
    with guarded():
        return StatedRows(
            checked_block(PROPERTIES[name](value, scope), scope, "="), Equation(f"{name}({text})", node.span)
        )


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
        with pointing_at(span), guarded():
            note_positions(left, right, scope)
            difference = arithmetic.as_affine(arithmetic.add(left, arithmetic.scaled(right, -1)))
            block = checked_block(difference, scope, relation)
        name = _difference_name(left, left_text, right, right_text) if len(block.y) == 1 else None
        sequel = f" {relation} {right_text}"
        yield StatedRows(
            block,
            Equation(left_text + sequel, span, row_name=name),
            REGIONS[relation],
            sequel if place else None,
        )
        left, left_text = right, right_text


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
    name = text if "=" in text and not block.y.any() else None
    return StatedRows(
        block, Equation(f"|{text}| >= {bound_text}", node.span, row_name=name), Region(margin=margin)
    )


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


def _ratio(node: Node, scope: Scope) -> StatedRows:
    """a / b = c, which is tested as a = c b."""
    if len(node.parts) != 3 or all(map(_has_reference, node.parts[::2])):
        raise arithmetic.not_linear("A ratio is compared with something other than one number")
    quotient, relation, number = node.parts if _is_ratio(_bare(node.parts[0])) else node.parts[::-1]
    *above, _, below = _bare(quotient).parts
    top = Node("product", above[0].span.through(above[-1].span), tuple(above))
    (numerator, top_text), (denominator, bottom_text) = evaluate(top, scope), evaluate(below, scope)
    value, null_text = evaluate(number, scope)
    null = float(arithmetic.as_number(value, "The value of a ratio"))
    stated = _relation(relation) if quotient is node.parts[0] else _relation(relation).translate(_MIRROR)
    if stated != "=" and not _is_positive(denominator, scope):
        sides = [top_text, f"({null_text}) * {bottom_text}"][:: 1 if quotient is node.parts[0] else -1]
        raise LanguageError(
            "The direction of a one-sided ratio depends on the sign of its denominator.",
            f"If that is positive, write {f' {_relation(relation)} '.join(sides)}.",
            relation.span,
        )
    if not arithmetic.has_parameters(numerator):
        raise arithmetic.not_linear("A number is divided by a parameter")
    with guarded():
        ratio = Ratio(
            _single_row(numerator, "A ratio", top.span), _single_row(denominator, "A ratio", below.span), null
        )
        difference = arithmetic.as_affine(arithmetic.add(numerator, arithmetic.scaled(denominator, -null)))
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
