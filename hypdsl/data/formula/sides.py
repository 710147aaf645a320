"""The terms of a model by name, from the two sides of a formula's bar."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import NamedTuple

from hypdsl.core import limits
from hypdsl.core.errors import DataError, pointing_at
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import Formula
from hypdsl.data.formula.terms import Terms
from hypdsl.data.frame import Term


class Sides(NamedTuple):
    """As the fields of a ModelFrame."""

    terms: tuple[Term, ...]
    nuisance: tuple[Term, ...]


def for_fit(formula: Formula, within: Collection[str] = ()) -> Sides:
    """All the terms, and those after the |, without the `within` factors."""
    intercept = False not in (formula.terms.intercept, formula.nuisance.intercept)
    before, after = _named(formula.terms, intercept, within), _named(formula.nuisance, False)
    if not before + after:
        raise DataError("The model has no terms.", "For a single group, write ~ 1.", formula.terms.span)
    _check_apart(before, after, formula)
    return Sides(before + after, after)


def for_visits(formula: Formula, inner: Sequence[str], notes: list[str]) -> Sides:
    """The written terms, crossed with each axis of the visits that the formula does not name."""
    written, nuisance = for_fit(formula)
    unnamed = []
    for name in inner:
        made = {each.name for each in formula.variables if name in each.columns}
        others = [":".join(each) for each in written if each not in ((), *nuisance) and made.isdisjoint(each)]
        if not made:
            unnamed.append(name)
        elif others and all(made.issuperset(term) or made.isdisjoint(term) for term in written):
            notes.append(
                f"The formula names {name}, so it is taken as written: the effect of {listing(others)} is "
                f"the same at every level of {name}. To let it differ, join them with * in place of +."
            )
    with pointing_at(formula.terms.span):
        limits.FORMULA_TERMS.check(len(written) << len(unnamed), "The model")
    crossings = [subset for size in range(len(unnamed) + 1) for subset in combinations(unnamed, size)]
    return Sides(
        tuple((*term, *subset) for subset in crossings for term in written),
        tuple((*term, *subset) for subset in crossings for term in nuisance),
    )


def for_lsd(formula: Formula) -> Sides:
    """The tested terms, and the nuisance terms, among which is the intercept unless it is tested."""
    left, right = formula.terms, formula.nuisance
    if not left.products and not left.intercept:
        raise DataError("There is no term to test.", "To test that the means are zero, write ~ 1.", left.span)
    if left.intercept is False and right.intercept is not False:
        raise DataError(
            "The intercept is a nuisance term, so it cannot be removed from the tested terms.",
            "To leave it out, put the 0 after the bar: Y ~ x | 0.",
            left.span,
        )
    tests_intercept = not left.products or bool(left.intercept and right.intercept is False)
    tested = _named(left, tests_intercept)
    nuisance = _named(right, not tests_intercept if right.intercept is None else right.intercept)
    _check_apart(tested, nuisance, formula)
    return Sides(tested, nuisance)


def _named(side: Terms, intercept: bool, within: Collection[str] = ()) -> tuple[Term, ...]:
    named = [
        tuple(dict.fromkeys(v.name for v in product if v.name not in within)) for product in side.products
    ]
    terms: dict[frozenset[str], Term] = {frozenset(): ()} if intercept or () in named else {}
    for term in named:
        terms.setdefault(frozenset(term), term)
    return tuple(terms.values())


def _check_apart(before: Sequence[Term], after: Sequence[Term], formula: Formula) -> None:
    for term in before:
        if set(term) in map(set, after):
            raise DataError(
                f"{':'.join(term) or 'The intercept'} is both a tested term and a nuisance term.",
                "Keep it on one side of the |. To test an interaction alone, write A:B | A + B.",
                formula.nuisance.span,
            )
