"""Hypotheses in words: no effect of A, no interaction A:B, no linear trend in A."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from hypdsl.algebra.centring import equality
from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Operator, from_sparse
from hypdsl.algebra.structure import multiply
from hypdsl.core.errors import LanguageError, Span
from hypdsl.core.space import Space
from hypdsl.core.wording import listing
from hypdsl.language.hypotheses.labelled import Equation, LabelledHypothesis
from hypdsl.language.naming import cells
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.names import KEEP, Choice, factor_text, formula_text
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import Node
from hypdsl.language.phrases import trends
from hypdsl.language.phrases.parts import Phrase, check_comparable, note_hidden_interactions, term_of


def effect(space: Space, names: Sequence[str]) -> LabelledHypothesis:
    """That a term of the model has no effect: a factor, a covariate, or an interaction of these."""
    phrase = term_of([(name, None) for name in names], space)
    scope = Scope(space, parameter=space.location, with_slopes=bool(phrase.covariates))
    block, equation = _no_effect(phrase, scope, None)
    return LabelledHypothesis(space, space.location, [block], [equation], notes=scope.notes)


def term_effect(space: Space, term: Sequence[str]) -> LabelledHypothesis:
    """The row of type 3 for a term: its effect, and those of its margins that the model lacks.

    So A:B of A / B compares B at each level of A. A slope is taken at the mean of the other covariates.
    """
    phrase = term_of([(name, None) for name in term], space)
    axes, present = all_axes(space), {frozenset(), *map(frozenset, space.terms or ())}
    between = [place for place in phrase.compared if place < len(space.between)]
    named = {*(axes[place].name for place in between), *phrase.covariates}
    kept = [place for place in between if frozenset(named - {axes[place].name}) not in present]
    # Where every factor would be kept, all cells are equal: each factor in turn, at all levels of the others.
    is_cells = kept == list(phrase.compared) and not phrase.covariates
    scope = Scope(space, parameter=space.location, with_slopes=bool(phrase.covariates))
    rows = []
    for fixed in [[p for p in kept if p != place] for place in kept] if is_cells else [kept]:
        part = replace(
            phrase,
            names=tuple(name for name in phrase.names if name not in [axes[place].name for place in fixed]),
            compared=tuple(place for place in phrase.compared if place not in fixed),
            fixed=dict.fromkeys(fixed, KEEP),
            settings=_at_their_means(phrase, space),
        )
        block, equation = _no_effect(part, scope, None)
        rows.append((block, replace(equation, estimable_part=equation.estimable_part or len(term) > 1)))
    _note_origin(part, scope)
    blocks, equations = zip(*rows, strict=True)
    return LabelledHypothesis(space, space.location, blocks, equations, notes=scope.notes)


def _multiplied_with(phrase: Phrase, space: Space) -> list[str]:
    """The covariates by which the model multiplies those of the phrase."""
    products = [slope.covariates for slope in space.slopes if phrase.covariates < set(slope.covariates)]
    others = dict.fromkeys(term for terms in products for term in terms if term not in phrase.covariates)
    return list(others) if phrase.covariates else []


def _at_their_means(phrase: Phrase, space: Space) -> dict[str, float]:
    others, standing = _multiplied_with(phrase, space), space.covariates.standing if space.covariates else {}
    return {term: standing[term] for term in others} if {*others, *phrase.covariates} <= set(standing) else {}


def _note_origin(phrase: Phrase, scope: Scope) -> None:
    """Only for an outside model: any other fit knows where its slopes are written, and says so."""
    others = _multiplied_with(phrase, scope.space)
    if others and scope.space.coefficients is not None and not phrase.settings:
        scope.note(
            f"The slope of {listing(sorted(phrase.covariates))} depends on {listing(others)}, "
            "and is tested where that is 0."
        )


def statement(node: Node, phrase: Phrase, scope: Scope) -> tuple[Block, Equation]:
    """The rows of an `effect`, `interaction` or `trend` node, whose phrase has no `by`."""
    if node.kind == "trend":
        return _no_trend(node, phrase, scope)
    if node.kind == "interaction" and len(phrase.names) == 1:
        name = factor_text(phrase.names[0])
        raise LanguageError(
            "An interaction needs at least two factors.",
            f"Write no interaction {name}:B, or no effect of {name}.",
        )
    rows = _no_effect(phrase, scope, node.span)
    _note_other_terms(phrase, scope)
    _note_nesting(phrase, scope)
    _note_origin(phrase, scope)
    return rows


def _on(scope: Scope) -> str:
    return " on mu" if scope.is_predicted else ""


def _no_trend(node: Node, phrase: Phrase, scope: Scope) -> tuple[Block, Equation]:
    degree = node.parts[0].text.split()[1].lower()
    contrast = trends.contrast(degree, phrase, scope)
    note_hidden_interactions(phrase, scope)
    block = _block(phrase, {phrase.compared[0]: contrast}, scope)
    along = f"in {factor_text(phrase.names[0])}{phrase.conditions_text(scope.space)}{_on(scope)}"
    estimate = "slope" if degree == "linear" else f"{degree} coefficient"
    name = f"{estimate} {along}" if len(block.y) == 1 else None
    return block, Equation(f"no {degree} trend {along}", node.span, row_name=name, per_unit=True)


def _no_effect(phrase: Phrase, scope: Scope, span: Span | None) -> tuple[Block, Equation]:
    space, axes = scope.space, all_axes(scope.space)
    check_comparable(phrase, space)
    _check_in_model(phrase, space)
    is_interaction = len(phrase.names) > 1
    is_nested = not is_interaction and bool(set(phrase.compared) & set(cells.occurring(space)))
    block = _block(phrase, {place: equality(len(axes[place])) for place in phrase.compared}, scope, is_nested)
    words = "no interaction" if is_interaction else "no effect of"
    text = f"{words} {':'.join(map(factor_text, phrase.names))}{phrase.conditions_text(space)}{_on(scope)}"
    # The columns of cr(x, 3) add up to the intercept, so only their differences can be estimated.
    has_several_columns = len(_slopes_of(phrase, space)) > 1
    return block, Equation(text, span, is_interaction or has_several_columns)


def _block(
    phrase: Phrase, contrasts: dict[int, Operator], scope: Scope, among_occurring: bool = False
) -> Block:
    """These contrasts along the compared axes, of the means or of the slopes of the term's covariates."""
    space, cut = scope.space, len(scope.space.between)
    choices = phrase.choices(space)
    rows = [
        contrasts[place] if place in contrasts else cells.rows_for(axis, choice)
        for place, (axis, choice) in enumerate(zip(all_axes(space), choices, strict=True))
    ]
    if phrase.covariates:
        head = _of_slopes(rows[:cut], phrase, scope)
    else:
        between = kron(*rows[:cut])
        if among_occurring:
            between = _within_parents(phrase.compared[0], choices[:cut], space)
        head = cells.at_settings(cells.over_nested_levels(between, choices, scope), phrase.settings, scope)
    operator = kron(head, *rows[cut:])
    return Block(operator, np.zeros(operator.shape[0]))


def _within_parents(nested: int, choices: Sequence[Choice], space: Space) -> Operator:
    """That those levels of a nested factor are equal which occur together, at each level that is kept."""
    axes = space.between
    kept = [
        range(len(a)) if c == KEEP and p != nested else [c]
        for p, (a, c) in enumerate(zip(axes, choices, strict=True))
    ]
    parts = []
    for stratum in product(*kept):
        levels = [[*stratum[:nested], level, *stratum[nested + 1 :]] for level in range(len(axes[nested]))]
        means = [
            kron(*map(cells.rows_for, axes, cell)).sparse() for cell in levels if cells.exists(cell, space)
        ]
        if len(means) > 1:
            parts.append(equality(len(means)).sparse() @ sparse.vstack(means))
    if not parts:
        raise LanguageError(
            f"{axes[nested].name} has only one level here, so this is always true.", "Leave it out."
        )
    return from_sparse(sparse.csr_array(sparse.vstack(parts)))


def _slopes_of(phrase: Phrase, space: Space) -> list[int]:
    return [place for place, slope in enumerate(space.slopes) if phrase.covariates == set(slope.covariates)]


def _of_slopes(rows: Sequence[Operator], phrase: Phrase, scope: Scope) -> Operator:
    space, slopes = scope.space, _slopes_of(phrase, scope.space)
    if phrase.settings:
        return multiply(kron(*rows), cells.in_each_cell([0.0, *_slope_weights(phrase, scope)], space))
    scope.reads_slopes = True
    varying = space.slopes[slopes[0]].axes
    between = kron(*(row for row, axis in zip(rows, space.between, strict=True) if axis in varying))
    return cells.over_theta(between, slopes, scope)


def _slope_weights(phrase: Phrase, scope: Scope) -> list[float]:
    """The slope of x at z = 3 is beta[x] + 3 beta[x:z]. Covariates that `at` leaves out are at their mean."""
    space, covariates = scope.space, scope.space.covariates
    assert covariates is not None
    for term in phrase.covariates:
        if fixed := {term, *covariates.columns.get(term, ())} & set(phrase.settings):
            raise LanguageError(
                f"{min(fixed)} is given twice: as the covariate whose slope is tested, and after at.",
                "Write the slope at one point of a curve with beta, as in beta[x] + 6 beta[I(x**2)] = 0.",
            )
    values = cells.term_values(phrase.settings, space)
    weights = []
    for slope in space.slopes:
        if not phrase.covariates <= set(slope.covariates):
            weights.append(0.0)
        elif unknown := [term for term in slope.covariates if term not in values]:
            raise LanguageError(
                f"at cannot fix a covariate in the test of a slope that involves {unknown[0]}.",
                "Write the equations with beta.",
            )
        else:
            weights.append(
                prod((values[term] for term in slope.covariates if term not in phrase.covariates), start=1.0)
            )
    return weights


def _check_in_model(phrase: Phrase, space: Space) -> None:
    between = {axis.name for place, axis in enumerate(space.between) if place in phrase.compared}
    needed = between | phrase.covariates
    if phrase.covariates:
        slopes = _slopes_of(phrase, space)
        if not slopes or not between <= {axis.name for axis in space.slopes[slopes[0]].axes}:
            raise _not_in_model(phrase, needed, space)
    if space.terms is not None and len(needed) > 1:
        others = set(cells.numeric_terms(space)) - needed
        if not any(needed <= set(term) and not others & set(term) for term in space.terms):
            raise _not_in_model(phrase, needed, space)


def _not_in_model(phrase: Phrase, needed: set[str], space: Space) -> LanguageError:
    names = [name for name in phrase.names if name in needed]
    return LanguageError(
        f"The model has no term {':'.join(map(factor_text, names))}, so it cannot be tested.",
        f"Write {' * '.join(formula_text(name, space) for name in names)} in the formula.",
    )


def _note_other_terms(phrase: Phrase, scope: Scope) -> None:
    """`no effect of x` leaves I(x**2) in the model, unless the line tests that too."""
    columns = scope.space.covariates.columns if scope.space.covariates else {}
    for term in sorted(phrase.covariates):
        sources = set(columns.get(term, ()))
        others = [name for name in columns if name not in scope.terms_tested and sources & set(columns[name])]
        if others:
            shared = listing(sorted(sources & {column for name in others for column in columns[name]}))
            swapped = [
                [other if name == term else name for name in phrase.names] for other in (term, *others)
            ]
            joint = "; ".join(f"no effect of {':'.join(map(factor_text, names))}" for names in swapped)
            scope.note(
                f"{shared} is also in {listing(others)}, which this leaves in the model. "
                f"To test all of it, write {joint}."
            )


def _note_nesting(phrase: Phrase, scope: Scope) -> None:
    space = scope.space
    for place in phrase.compared:
        name = all_axes(space)[place].name
        parents = sorted(cells.parents_of(name, space))
        if not parents or not set(parents) <= set(phrase.names):
            continue
        each = ", ".join(f"{factor_text(parent)}=:" for parent in parents)
        fix = (
            f"The row {':'.join(phrase.names)} of anova compares the levels of {name} within "
            f"{listing(parents)}: for that, write no effect of {factor_text(name)} at {each}."
        )
        present = cells.occurring(space).get(place)
        if present is not None and present.sum() == present.shape[place]:
            raise LanguageError(f"{name} is nested in {listing(parents)}, so they have no interaction.", fix)
        scope.note(f"{name} is nested in {listing(parents)}, and this tests their interaction alone. {fix}")
