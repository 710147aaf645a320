"""Lines that give several hypotheses: pairwise, each ... vs, consecutive, and any phrase with `by`.

A label `a vs b` always means a minus b, and the name of the row says so: `mu[a] - mu[b]`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal

from hypdsl.algebra.hypothesis import Block
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, pointing_at
from hypdsl.core.ordering import declaration_hint, level_values
from hypdsl.core.space import Axis, Space
from hypdsl.core.wording import listing
from hypdsl.language.expressions import affine
from hypdsl.language.hypotheses.labelled import Equation, LabelledHypothesis, Member
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.indexing import choice_of, item_of
from hypdsl.language.naming.names import KEEP, NUMBER, Choice, factor_text
from hypdsl.language.naming.references import means_at, numeric_hint
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import FAMILIES, Node
from hypdsl.language.phrases import effects
from hypdsl.language.phrases.parts import (
    Phrase,
    check_comparable,
    note_curves,
    note_hidden_interactions,
    read_phrase,
)

_Cell = tuple[int, ...]  # a level of each compared factor
_Labelled = tuple[str, Member, Block, Equation]
_KINDS: dict[str, Literal["pairwise", "control", "consecutive"]] = {
    "pairwise": "pairwise",
    "each": "control",
    "consecutive": "consecutive",
}


def members(node: Node, scope: Scope, label: str) -> tuple[LabelledHypothesis, ...]:
    """The hypotheses of a statement that is a family. The levels of `by` vary slowest."""
    phrase = read_phrase(node, scope)
    rows: list[_Labelled] = []
    for row in (_comparisons if node.kind in FAMILIES else _simple_effects)(node, phrase, scope):
        rows.append(row)
        limits.FAMILY.check(len(rows), "The family")
    if not rows:
        raise LanguageError("No two of these levels occur together.", "Check the levels after at and by.")
    hypotheses = tuple(
        LabelledHypothesis(
            scope.space,
            scope.parameter,
            [block],
            [equation],
            label=f"{label}: {name}" if label else name,
            span=node.span,
            notes=scope.notes,
            member=replace(member, typed_label=f"{label}: {member.typed_label}") if label else member,
        )
        for name, member, block, equation in rows
    )
    for hypothesis in hypotheses:
        hypothesis.reads_slopes = scope.reads_slopes
    return hypotheses


def _simple_effects(node: Node, phrase: Phrase, scope: Scope) -> Iterator[_Labelled]:
    for stratum, at_level in phrase.strata(scope.space):
        block, equation = effects.statement(node, at_level, scope)
        yield equation.text, Member("simple", stratum), block, equation


def _comparisons(node: Node, phrase: Phrase, scope: Scope) -> Iterator[_Labelled]:
    space, axes = scope.space, [all_axes(scope.space)[place] for place in phrase.compared]
    _check_factors(node, phrase, space)
    control = _control(node, axes, scope) if node.kind == "each" else None
    _note_joint_tests(phrase, scope)
    note_hidden_interactions(phrase, scope)
    note_curves(phrase, scope, [slope for slope in space.slopes if any(axis in slope.axes for axis in axes)])
    for stratum, at_level in phrase.strata(space):
        cells = at_level.cells(space)
        if node.kind == "pairwise":
            limits.FAMILY.check(len(cells) * (len(cells) - 1) // 2, "The family")
            pairs = list(combinations(range(len(cells)), 2))
        elif control is None:
            order = _in_order(axes[0], cells, scope)
            pairs = list(zip(order[1:], order, strict=False))
        elif control in cells:
            pairs = [(i, cells.index(control)) for i, cell in enumerate(cells) if cell != control]
        else:
            raise LanguageError(
                f"The control {_name(axes, control)} does not occur{at_level.conditions_text(space)}.",
                "Choose a control that does, or write pairwise.",
            )
        means = [means_at(at_level.choices(space, cell), at_level.settings, scope) for cell in cells]
        limits.PARAMETERS.check(sum(means[i][0].size for i, _ in pairs), "The family")
        where, words = _where(at_level, space), [_in_words(axes, cell) for cell in cells]
        for i, j in pairs:
            (left, left_text), (right, right_text) = means[i], means[j]
            difference = affine.add(left, affine.scaled(right, -1))
            assert difference.operator is not None
            row_name = f"{left_text} - {right_text}" if left.size == 1 else None
            pair = f"{_name(axes, cells[i])} vs {_name(axes, cells[j])}"
            in_words, typed = f"{words[i]} − {words[j]}{where}", pair + at_level.conditions_text(space)
            yield (
                pair + where,
                Member(_KINDS[node.kind], stratum, len(cells), (i, j), in_words, typed),
                Block(difference.operator, left.offset),
                Equation(f"{left_text} = {right_text}", node.span, row_name=row_name),
            )


def _check_factors(node: Node, phrase: Phrase, space: Space) -> None:
    span = node.parts[0].span
    if phrase.covariates:
        raise LanguageError(
            f"{node.kind} compares the levels of a factor.", numeric_hint(min(phrase.covariates), space), span
        )
    if node.kind == "consecutive" and len(phrase.names) > 1:
        first, *others = map(factor_text, phrase.names)
        raise LanguageError(
            "consecutive runs along one factor.", f"Write consecutive {first} by {', '.join(others)}.", span
        )
    with pointing_at(span):
        check_comparable(phrase, space)


def _name(axes: Sequence[Axis], cell: _Cell) -> str:
    return ":".join(axis.levels[level] for axis, level in zip(axes, cell, strict=True))


def _in_words(axes: Sequence[Axis], cell: _Cell) -> str:
    """A side of a difference, which must not read as arithmetic: `dose 1`, `(OJ, dose 1)`, `(wild-type)`."""
    parts = [
        f"{axis.name} {axis.levels[level]}" if NUMBER.fullmatch(axis.levels[level]) else axis.levels[level]
        for axis, level in zip(axes, cell, strict=True)
    ]
    return f"({', '.join(parts)})" if len(parts) > 1 or set(parts[0]) & set("+-−") else parts[0]


def _control(node: Node, axes: Sequence[Axis], scope: Scope) -> _Cell:
    """The level after `vs`, or for several factors the cell, as OJ:0.5."""
    item = item_of(node.parts[1], scope)
    texts = item.text.split(":") if len(axes) > 1 else [item.text]
    if len(texts) != len(axes):
        raise LanguageError(
            f"The control is a cell, so it needs a level of {listing([axis.name for axis in axes])}.",
            f"Join them with colons, as in {_name(axes, (0,) * len(axes))}.",
            item.span,
        )
    cell = []
    for text, axis in zip(texts, axes, strict=True):
        choice = choice_of(replace(item, text=text), axis, scope, all_axes(scope.space))
        if not isinstance(choice, int):
            raise LanguageError(
                f"The control is one level of {axis.name}.",
                f"Its levels are {listing(axis.levels)}.",
                item.span,
            )
        cell.append(choice)
    return tuple(cell)


def _in_order(axis: Axis, cells: Sequence[_Cell], scope: Scope) -> list[int]:
    """The places of the cells from the first level to the last: as declared, or else by their values."""
    values = None if axis.declared else level_values(axis)
    if values is None and not axis.declared:
        scope.note(
            f"The levels of {axis.name} have no order of their own, so they follow the alphabet: "
            f"{listing(axis.levels)}. Is that the order you meant? {declaration_hint(axis)}"
        )
    return sorted(range(len(cells)), key=lambda place: values[cells[place][0]] if values else place)


def _kept(phrase: Phrase, space: Space) -> list[str]:
    """The factors that `at B=:` keeps."""
    return [
        factor_text(all_axes(space)[place].name) for place, choice in phrase.fixed.items() if choice == KEEP
    ]


def _where(phrase: Phrase, space: Space) -> str:
    """The end of a label: ` at B=b1, jointly for all levels of C`."""
    fixed: dict[int, Choice] = {place: choice for place, choice in phrase.fixed.items() if choice != KEEP}
    text, kept = replace(phrase, fixed=fixed).conditions_text(space), _kept(phrase, space)
    return f"{text}, jointly for all levels of {listing(kept)}" if kept else text


def _note_joint_tests(phrase: Phrase, scope: Scope) -> None:
    if kept := _kept(phrase, scope.space):
        scope.note(
            f"Each pair has one joint test for all levels of {listing(kept)}. "
            f"For a test at each level, write by {', '.join(kept)}."
        )
