"""The hypotheses of an analysis of variance: each between term, crossed with each set of within factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from math import prod

from hypdsl.algebra.centring import equality
from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Identity, Ones
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core import limits
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Axis, Space
from hypdsl.core.wording import left_out, listing
from hypdsl.data.frame import Term
from hypdsl.design.matrix import Design
from hypdsl.design.term_rows import (
    AddedRows,
    columns_without,
    contains,
    in_sequence,
    over_nested_levels,
    unweighted_rows,
)
from hypdsl.inference.contrasts import estimability
from hypdsl.inference.contrasts.contrast import from_centred
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, from_block
from hypdsl.language.phrases.effects import effect


@dataclass
class Plan:
    hypotheses: dict[str, LabelledHypothesis] = field(default_factory=dict)
    untestable: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    columns: dict[str, Array] = field(default_factory=dict)  # types 1 and 2: of the model that adds each term


def plan(design: Design, fit: Fit, kind: int) -> Plan:
    space, tests = design.space, Plan()
    written = [term for term in design.terms if term not in design.frame.nuisance]
    terms = in_sequence(written) if kind == 1 else written
    if terms != written:
        tests.notes.append(
            "A term that was written after an interaction that contains it was moved before that."
        )
    if kind == 3:
        tests.notes += _where_tested(design, terms)
    limits.FAMILY.check(len(terms) * 2 ** len(space.within), "The analysis of variance")
    groups = fit.groups if has_influence(fit) else design.groups
    added = None if kind == 3 else AddedRows(design, groups)

    between: dict[Term, Array] = {}
    reasons: dict[Term, str] = {}
    plain: set[Term] = set()
    for place, term in enumerate(terms):
        # Type 1 leaves this term and the later ones out of the model, and type 2 only this one.
        if added is None:
            rows = unweighted_rows(design, term)
        else:
            before = columns_without(design, terms[place:] if kind == 1 else [term])
            rows, tests.columns[":".join(term)] = added.rows(term, before), before | design.columns_of([term])
        if kind == 3 and not estimability.unknown(rows, fit).any():
            plain.add(term)
        elif kind == 3:
            rows, nested = over_nested_levels(design, groups, term, rows)
            tests.notes += [
                f"{name} is nested, so means are over those of its levels that occur." for name in nested
            ]
        between[term] = rows
        if not len(rows):
            reasons[term] = (
                "It has no degrees of freedom: it does not vary, or the other terms already hold it."
            )
        elif kind == 3 and estimability.unknown(rows, fit).any():
            cause = estimability.cause(rows, fit)
            between[term] = estimability.estimable_rows(rows, fit)
            is_margin = len(term) < 2 and any(contains(other, term) for other in design.terms)
            if len(between[term]) and not is_margin:
                tests.notes.append(f"Only the estimable part of {':'.join(term)} is tested: {cause}.")
            else:
                reasons[term] = f"It is not estimable: {cause}. Types 1 and 2 test what can be estimated."

    crossed = (axes for size in range(len(space.within) + 1) for axes in combinations(space.within, size))
    for within in crossed:
        for term in terms:
            names = (*term, *(axis.name for axis in within))
            label = ":".join(names)
            if not names:
                continue
            if term in reasons or any(len(axis) == 1 for axis in within):
                tests.untestable[label] = reasons.get(term, "A within factor of it has only one level.")
            elif term in plain and _is_plain_effect(design, term):
                tests.hypotheses[label] = effect(space, names)
            else:
                tests.hypotheses[label] = _crossed(space, fit, between[term], within)
    if not tests.hypotheses:
        raise OptionError(
            " ".join(left_out(tests.untestable)) or "The model has no term but the intercept.",
            "Add a term that can be tested, or state a hypothesis such as mu = 0 or equal(mu).",
        )
    return tests


def _where_tested(design: Design, tested: list[Term]) -> Iterator[str]:
    partners = {
        name
        for term in design.terms
        if len(term) > 1 and (term in tested or any(part and contains(term, part) for part in tested))
        for name in term
    }
    if partners & set(design.frame.covariates):
        yield "A term that interacts with a covariate is tested at the mean of that covariate."
    if factors := [name for name in design.adjusted if name in partners and name in design.frame.factors]:
        yield f"A term that interacts with {listing(factors)} is tested on average over the observed levels."


def _is_plain_effect(design: Design, term: Term) -> bool:
    """Whether the language's `no effect of` says the same."""
    factors = [name for name in term if name in design.frame.factors]
    columns = design.columns_of([term])
    whole = all(design.columns.parts[name][columns].all() for name in factors)
    return whole and (len(factors) == len(term) or design.recentring is None)


def _crossed(space: Space, fit: Fit, between: Array, within: tuple[Axis, ...]) -> LabelledHypothesis:
    if not between[:, space.cells :].any():
        between = between[:, : space.cells]
    inner = [equality(len(axis)) if axis in within else Ones(1, len(axis)) for axis in space.within]
    averaged = prod(len(axis) for axis in space.within if axis not in within)
    responses = Identity(len(space.response) if space.response else 1)
    between = between / magnitude(between, 1)[:, None]
    return from_block(
        space, space.location, from_centred(between, kron(*inner, responses, scale=1 / averaged), fit)
    )
