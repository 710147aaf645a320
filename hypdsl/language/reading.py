"""From the text of a cell to its hypotheses."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, Span, pointing_at
from hypdsl.core.numerics import guarded
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.language.expressions.tree import is_number
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.cells import covariate_called
from hypdsl.language.naming.coefficients import coding_notes, space_of
from hypdsl.language.naming.indexing import symbol_of
from hypdsl.language.naming.scales import parameter_of, phrase_symbol, with_points
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import FAMILIES, SENTENCES, Node, lines_of
from hypdsl.language.parsing.vocabulary import PROPERTIES
from hypdsl.language.phrases import families
from hypdsl.language.phrases.parts import term_of
from hypdsl.language.statements import variances
from hypdsl.language.statements.equations import rows_of
from hypdsl.language.statements.stated_rows import StatedRows, with_one_region

_PARAMETER = re.compile(r"(?<![^\W\d])(?:mu|μ|µ|beta|β|V|R)(?:\b|[_0-9₀-₉])|\bvar\[")
_STATEMENT = re.compile(rf"[=≤≥]|\b(?:{'|'.join(PROPERTIES)})\(")
_LOCATIONS = {
    "p": re.compile(r"(?<![^\W\d])p[\[_0-9₀-₉]"),
    "eta": re.compile(r"(?<![^\W\d])(?:eta|η)[\[_0-9₀-₉]"),
}
_SENTENCE = re.compile(r"(?i)\bno +(?:effect +of|interaction|\w+ +trend +in) +([^\s;,]+)")


@dataclass(frozen=True)
class Line:
    """One hypothesis, or the members of a family."""

    label: str
    hypotheses: tuple[LabelledHypothesis, ...]
    family: bool
    span: Span


def read(text: str, space: Space, values: Mapping[str, object] | None) -> list[Line]:
    return read_lines(lines_of(text), space, values)


def read_one(text: str, space: Space, values: Mapping[str, object] | None) -> LabelledHypothesis:
    return read_lines([only_line(lines_of(text))], space, values)[0].hypotheses[0]


def only_line(lines: Sequence[Node]) -> Node:
    if len(lines) > 1:
        raise LanguageError(
            f"These are {len(lines):,} hypotheses, one on each line, and one is needed here.",
            "Join them with ; to test them jointly, or use report() to test each.",
            lines[1].span,
        )
    if (last := lines[0].parts[-1]).is_family:
        is_pairs = last.kind in FAMILIES
        raise LanguageError(
            f"{last.kind if is_pairs else 'This line'} is a family of hypotheses, and one is needed here.",
            f"Use report(), which gives a result for each {'pair' if is_pairs else 'level'}.",
            last.span,
        )
    return lines[0]


def read_lines(nodes: Sequence[Node], space: Space, values: Mapping[str, object] | None) -> list[Line]:
    lines: list[Line] = []
    tests = 0
    for node in nodes:
        with pointing_at(node.span), guarded():
            lines.append(_line(node, space, values))
            tests += len(lines[-1].hypotheses)
            limits.FAMILY.check(tests, "The text")
    return lines


def _line(node: Node, space: Space, values: Mapping[str, object] | None) -> Line:
    statements = [part for part in node.parts if part.kind != "LABEL"]
    label = _label(node, space)
    span = statements[0].span.through(statements[-1].span)
    if variances.is_about_variances(node, space):
        return Line(label, (variances.vanishing(statements, space, label, span),), False, span)
    scope = _scope(node, space_of(node, space), values)
    if scope.space is space.coefficients:
        for note in coding_notes(node, space):
            scope.note(note)
    if len(statements) == 1 and statements[0].is_family:
        return Line(label, families.members(statements[0], scope, label), True, span)
    return Line(label, (_joint(statements, scope, label, span),), False, span)


def _label(line: Node, space: Space) -> str:
    """A colon typed for a semicolon must not turn a statement into a label, which would go untested."""
    if line.parts[0].kind != "LABEL":
        return ""
    label, first = line.parts[0].text[:-1], line.parts[1]
    has_parameter = _PARAMETER.search(label) or _LOCATIONS.get(space.location, _PARAMETER).search(label)
    is_statement = bool(has_parameter and _STATEMENT.search(label))
    if sentence := _SENTENCE.search(label):  # fine as the title of equations, or of the same effect
        names = {*(axis.name for axis in all_axes(space)), *(slope.name for slope in space.slopes)}
        term = ":".join(part.text for part in first.inside("term"))
        is_apart = ";" in label or (first.kind in SENTENCES and term != sentence[1])
        is_statement |= is_apart and set(sentence[1].split(":")) <= names
    if is_statement:
        raise LanguageError(
            "The colon makes this a label, but it reads as a statement, which would not be tested.",
            "Join statements with ; or and, or reword the label.",
            line.parts[0].span,
        )
    return label


def _scope(line: Node, space: Space, values: Mapping[str, object] | None) -> Scope:
    """The parameter that a line is about, and whether it needs the slopes."""
    parameter: Parameter | None = None
    with_slopes = False
    tested: frozenset[str] = frozenset()
    for node in line.walk():
        if node.kind == "reference":
            symbol = symbol_of(node)[0]
        elif node.kind in SENTENCES:
            covariates = term_of([(part.name, part.span) for part in node.inside("term")], space).covariates
            symbol, tested = phrase_symbol(node, space, covariates), tested | covariates
        else:
            is_named = node.kind in ("item", "condition") and len(node.parts) == 2
            with_slopes |= is_named and covariate_called(node.parts[0].name, space) is not None
            continue
        if parameter not in (None, parameter_of(symbol, space)):
            raise LanguageError(
                f"This hypothesis mixes {parameter} and {symbol}.",
                _apart(parameter, symbol, space),
                node.span,
            )
        parameter, with_slopes = parameter_of(symbol, space), with_slopes or symbol == "beta"
    parameter = parameter or space.location
    with_slopes &= parameter == parameter_of("beta", space)
    return with_points(Scope(space, values, parameter, with_slopes, terms_tested=tested), line)


def _apart(parameter: Parameter | None, symbol: str, space: Space) -> str:
    if "p" in (parameter, symbol):
        return "A model of ranks has p, and any other has mu, V and R."
    if space.location == "eta":
        return (
            "mu is on the scale of the response, and eta, beta and phrases without `on mu` on that of "
            "the link."
        )
    return "It may be about means and coefficients, or about V, or about R: put each on its own line."


def _joint(statements: Sequence[Node], scope: Scope, label: str, span: Span) -> LabelledHypothesis:
    parts: list[StatedRows] = []
    rows = 0
    for statement in statements:
        for part in rows_of(statement, scope, len(statements) == 1):
            parts.append(part)
            rows += len(part.block.y)
            limits.UNSTRUCTURED_ROWS.check(len(parts), "The hypothesis")
            limits.PARAMETERS.check(rows, "The hypothesis")
    parts = with_one_region(parts)
    text = "".join(part.sequel or f"; {part.equation.text}" for part in parts).removeprefix("; ")
    options: dict[str, Any] = {"text": text, "label": label, "span": span, "region": parts[0].region}
    if any(part.terms for part in parts):
        hypothesis: LabelledHypothesis = _nonlinear(parts, scope, options)
    else:
        blocks, equations = [part.block for part in parts], [part.equation for part in parts]
        hypothesis = LabelledHypothesis(
            scope.space, scope.parameter, blocks, equations, ratio=parts[0].ratio, **options
        )
    hypothesis.reads_slopes = scope.reads_slopes
    hypothesis.check()
    hypothesis.notes = (*scope.notes, *hypothesis.redundancy(scope.has_own_matrix))
    return hypothesis


def _nonlinear(parts: Sequence[StatedRows], scope: Scope, options: Mapping[str, Any]) -> NonlinearHypothesis:
    quantities, nulls, equations = [], [], []
    for part in parts:
        own, null = part.quantities()
        if any(map(is_number, own)):
            raise LanguageError(
                "A row of this equation has no parameter left in it.", "Leave it out.", part.equation.span
            )
        quantities += own
        nulls.append(null)
        equations += [part.equation if len(own) == 1 else replace(part.equation, row_name=None)] * len(own)
    null = np.concatenate(nulls) + 0.0
    return NonlinearHypothesis(
        scope.space, scope.parameter, quantities, null, scope.columns, equations, **options
    )
