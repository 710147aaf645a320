"""What the phrases have in common: a term, what `at` fixes, and the factors after `by`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from math import prod

from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, Span, pointing_at
from hypdsl.core.space import Slope, Space
from hypdsl.core.wording import listing, suggestion
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.cells import (
    Settings,
    exists,
    is_adjusted_factor,
    numeric_terms,
    parents_of,
    settings_text,
    split_settings,
)
from hypdsl.language.naming.indexing import choices_of, find_factor, find_name, item_of
from hypdsl.language.naming.names import AVERAGE, KEEP, Choice, choice_text, factor_text
from hypdsl.language.naming.references import fixing_hint, numeric_hint
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import Node


@dataclass(frozen=True)
class Phrase:
    """`A:x at B=b1, z=3 by C`. Factors go by their places among the axes of mu.

    Attributes
    ----------
    names
        The term's factors and covariates, as the model spells them and in the written order.
    compared, covariates
        Its factors in that order, and its covariates.
    fixed, settings
        What `at` does with factors, and with covariates.
    by
        The factors for each of whose levels the phrase is repeated.
    """

    names: tuple[str, ...]
    compared: tuple[int, ...]
    covariates: frozenset[str]
    fixed: dict[int, Choice] = field(default_factory=dict)
    settings: Settings = field(default_factory=dict)
    by: tuple[int, ...] = ()

    def choices(self, space: Space, levels: Sequence[int] | None = None) -> list[Choice]:
        """For one cell of the compared factors, or all. Others are averaged over, but responses are kept."""
        averaged = len(space.between) + len(space.within)
        chosen: dict[int, Choice] = dict(self.fixed)
        for turn, place in enumerate(self.compared):
            chosen[place] = KEEP if levels is None else levels[turn]
        return [chosen.get(p, AVERAGE if p < averaged else KEEP) for p in range(len(all_axes(space)))]

    def cells(self, space: Space) -> list[tuple[int, ...]]:
        """The combinations of the compared levels that exist, the last factor fastest."""
        return [cell for cell in _grid(self.compared, space) if exists(self.choices(space, cell), space)]

    def strata(self, space: Space) -> Iterator[tuple[str, Phrase]]:
        """For each level of `by`, its name and the phrase at that level."""
        for levels in _grid(self.by, space):
            stratum: dict[int, Choice] = dict(zip(self.by, levels, strict=True))
            phrase = replace(self, fixed=self.fixed | stratum, by=())
            if not self.by or exists(phrase.choices(space), space):
                yield ", ".join(_levels_text(stratum, space)), phrase

    def conditions_text(self, space: Space) -> str:
        """` at B=b1, z=3`, as it is typed."""
        conditions = [*_levels_text(self.fixed, space), *settings_text(self.settings)]
        return f" at {', '.join(conditions)}" if conditions else ""


def _grid(places: Sequence[int], space: Space) -> Iterator[tuple[int, ...]]:
    sizes = [len(all_axes(space)[place]) for place in places]
    limits.FAMILY.check(prod(sizes), "The family")
    return product(*map(range, sizes))


def _levels_text(fixed: dict[int, Choice], space: Space) -> list[str]:
    axes = all_axes(space)
    return [f"{factor_text(axes[p].name)}={choice_text(axes[p], choice)}" for p, choice in fixed.items()]


def read_phrase(node: Node, scope: Scope) -> Phrase:
    space = scope.space
    items = [item_of(condition, scope) for condition in node.inside("conditions")]
    items, settings = split_settings(items, space)
    fixed = choices_of(items, all_axes(space), scope)
    term = term_of([(part.name, part.span) for part in node.inside("term")], space, list(fixed))
    by: list[int] = []
    for part in node.inside("strata"):
        factor = term_of([(part.name, part.span)], space, [*fixed, *term.compared, *by])
        if factor.covariates:
            raise LanguageError(
                f"by takes a factor.{fixing_hint(factor.names[0], space)}",
                numeric_hint(factor.names[0], space),
                part.span,
            )
        by += factor.compared
    _check_derived_factors(settings, fixed, space)
    return replace(term, fixed=fixed, settings=settings, by=tuple(by))


def _check_derived_factors(settings: Settings, fixed: dict[int, Choice], space: Space) -> None:
    """At x = 75, a factor such as I(x > 82) has one level, and an average over its levels would be wrong."""
    free = {axis.name: axis for place, axis in enumerate(space.between) if place not in fixed}
    averaged = [name for name in space.adjusted if is_adjusted_factor(name, space)]
    for factor, name in product([*free, *averaged], settings):
        if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", factor.partition("(")[2]):
            raise LanguageError(
                f"{factor} is a factor that is made from {name}, and at does not work out its level.",
                f"Fix it too: add {factor_text(factor)}={listing(free[factor].levels, joint='or')} after at."
                if factor in free
                else "Move it before the |, and fix its level after at too.",
            )


def term_of(written: Sequence[tuple[str, Span | None]], space: Space, taken: Sequence[int] = ()) -> Phrase:
    """The term with these names. The factors at the places `taken` were named elsewhere in the phrase."""
    factors = [axis.name for axis in all_axes(space)]
    known = [*factors, *numeric_terms(space)]
    places: list[int] = []
    for name, span in written:
        with pointing_at(span):
            place = find_name(name, known)
            place = find_factor(name, factors) if place is None else place
            if place is None:
                lacking = f" It has no factors. {space.why_no_means}" if space.why_no_means else ""
                choices = f"Choose from {listing(known, joint='or')}." if known else "It has no factors."
                raise LanguageError(
                    f"The model has no term called {name}.", f"{suggestion(name, known)}{choices}{lacking}"
                )
            if place in places or place in taken:
                raise LanguageError(
                    f"{name} is given twice.", "Name each factor once: in the term, after at, or after by."
                )
            places.append(place)
    return Phrase(
        tuple(known[place] for place in places),
        tuple(place for place in places if place < len(factors)),
        frozenset(known[place] for place in places if place >= len(factors)),
    )


def note_hidden_interactions(phrase: Phrase, scope: Scope) -> None:
    """An average over B can hide that the differences of A depend on B."""
    space, axes = scope.space, all_axes(scope.space)
    terms = [set(term) for term in space.terms_with_visits or space.terms or ()]
    within = {axis.name for axis in space.within}
    if not any(term & within for term in terms):  # then the within factors are crossed with every term
        terms = [term | within for term in (set(), *terms)]
    compared = {axes[place].name for place in phrase.compared}
    hidden = [
        factor_text(axis.name)
        for place, (axis, choice) in enumerate(zip(axes, phrase.choices(space), strict=True))
        if choice == AVERAGE and place not in (*phrase.by, *phrase.fixed) and len(axis) > 1
        if any(axis.name in term and term & compared for term in terms) and not parents_of(axis.name, space)
    ]
    if hidden:
        scope.note(
            f"The model lets these differences depend on {listing(hidden)}, which the average hides. "
            f"To see them at each level, add: by {', '.join(hidden)}."
        )


def note_curves(phrase: Phrase, scope: Scope, slopes: Sequence[Slope]) -> None:
    """With x and x² each at its mean, the means are averages along the curve, and no point of it."""
    columns = scope.space.covariates.columns if scope.space.covariates else {}
    sources = [columns.get(slope.covariates[0], ()) for slope in slopes if len(slope.covariates) == 1]
    for name, uses in Counter(chain.from_iterable(sources)).items():
        if uses > 1 and name not in phrase.settings:
            scope.note(
                f"{name} enters as a curve, and the means are averaged along it over the subjects' values. "
                f"For the means at one value, add: at {factor_text(name)}=...."
            )


def check_comparable(phrase: Phrase, space: Space) -> None:
    for axis in (all_axes(space)[place] for place in phrase.compared):
        if len(axis) < 2:
            raise LanguageError(f"{axis.name} has only one level, so this is always true.", "Leave it out.")
