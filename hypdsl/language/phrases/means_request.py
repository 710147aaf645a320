"""What a table of means is of: `dose by supp at Prewt=90`, as one row of H for each mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError, pointing_at
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Axis, Space
from hypdsl.language.hypotheses.labelled import Equation, LabelledHypothesis
from hypdsl.language.naming import cells
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.indexing import scale_of
from hypdsl.language.naming.names import AVERAGE, KEEP
from hypdsl.language.naming.references import fixing_hint, means_at, numeric_hint
from hypdsl.language.naming.scales import parameter_of, phrase_symbol, with_points
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import means_node
from hypdsl.language.phrases.parts import Phrase, note_curves, note_hidden_interactions, read_phrase


@dataclass(frozen=True, eq=False)
class Mean:
    """One row of the table.

    Attributes
    ----------
    levels, by_levels
        Its level of each of `MeansRequest.factors`, and of each of `MeansRequest.by`.
    stratum
        The latter as in `Member.stratum`: `supp=OJ`, or "" without `by`.
    hypothesis
        That it is 0: its one row of H. All of a table's rows have the same columns.
    cells
        What it averages, as flat indices into an array of cells × responses such as `Fit.cell_sizes`.
    """

    levels: tuple[str, ...]
    by_levels: tuple[str, ...]
    stratum: str
    hypothesis: LabelledHypothesis
    cells: Array


@dataclass(frozen=True, eq=False)
class MeansRequest:
    """The means that a text asks for.

    Attributes
    ----------
    factors, by
        The means differ in `factors`, for each level of `by`. Several responses count among `by`.
    means
        `by` varies slowest, and the last factor fastest. A nested level is left out where it does not occur.
    averaged
        The factors that each mean is an unweighted average over.
    observed
        The variables after the bar that it is averaged over, as they were observed.
    fixed
        The level of each factor that `at` fixes.
    settings
        The value of each covariate that `at` fixes.
    at_mean
        Each numeric term that `at` does not move, and its mean; None for a term of several columns.
    """

    factors: tuple[Axis, ...]
    by: tuple[Axis, ...]
    means: tuple[Mean, ...]
    averaged: tuple[str, ...]
    observed: tuple[str, ...]
    fixed: Mapping[str, str]
    settings: Mapping[str, float]
    at_mean: Mapping[str, float | None]
    notes: tuple[str, ...]


def read_means(text: str | None, space: Space, values: Mapping[str, object] | None = None) -> MeansRequest:
    """The means that the text names; if it names no factor, those of all cells."""
    if not space.has_means:
        raise LanguageError(
            "This model is a vector of estimates, so it has no means.",
            space.why_no_means or "Give from_estimate a statsmodels result that was fitted from a formula.",
        )
    default: Parameter = "mu" if space.location == "eta" else space.location
    if text is None or (isinstance(text, str) and not text.strip()):
        return _request(Phrase((), (), frozenset()), Scope(space, values, default))
    node = means_node(text.strip() if isinstance(text, str) else text)
    with pointing_at(node.span), guarded():
        parameter = parameter_of(phrase_symbol(node, space), space) if scale_of(node) else default
        scope = with_points(Scope(space, values, parameter), node)
        phrase = read_phrase(node, scope)
        if phrase.covariates:
            name = min(phrase.covariates)
            raise LanguageError(
                f"Means are those of a factor's levels.{fixing_hint(name, space)}",
                numeric_hint(name, space),
            )
        scope.with_slopes = bool(phrase.settings)
        return _request(phrase, scope)


def _request(phrase: Phrase, scope: Scope) -> MeansRequest:
    space, axes = scope.space, all_axes(scope.space)
    if not phrase.compared:
        factors = range(len(space.between) + len(space.within))
        phrase = replace(phrase, compared=tuple(place for place in factors if place not in phrase.fixed))
    choices = phrase.choices(space)
    kept = [
        p for p, choice in enumerate(choices) if choice == KEEP and p not in (*phrase.compared, *phrase.by)
    ]
    phrase = replace(phrase, by=(*kept, *phrase.by))
    note_hidden_interactions(phrase, scope)
    means = []
    for stratum, at_level in phrase.strata(space):
        for cell in at_level.cells(space):
            means.append(_mean(at_level, cell, phrase.by, stratum, scope))
            limits.FAMILY.check(len(means), "The table of means")
    if not means:
        raise LanguageError("These levels do not occur together.", "Check the levels after at.")
    standing = space.covariates.standing if space.covariates else {}
    columns = space.covariates.columns if space.covariates else {}
    unmoved = [term for term, sources in columns.items() if not {term, *sources} & set(phrase.settings)]
    observed = tuple(name for name in space.adjusted if name in unmoved or name not in columns)
    if scope.is_predicted:
        observed = tuple(dict.fromkeys([*observed, *unmoved]))
    note_curves(phrase, scope, space.slopes)
    return MeansRequest(
        factors=tuple(axes[place] for place in phrase.compared),
        by=tuple(axes[place] for place in phrase.by),
        means=tuple(means),
        averaged=tuple(a.name for p, a in enumerate(axes) if choices[p] == AVERAGE and p not in phrase.by),
        observed=observed,
        fixed={axes[p].name: axes[p].levels[c] for p, c in phrase.fixed.items() if isinstance(c, int)},
        settings=phrase.settings,
        at_mean={term: standing.get(term) for term in unmoved if term not in observed},
        notes=tuple(scope.notes),
    )


def _mean(phrase: Phrase, cell: tuple[int, ...], by: tuple[int, ...], stratum: str, scope: Scope) -> Mean:
    space, axes = scope.space, all_axes(scope.space)
    choices = phrase.choices(space, cell)
    value, name = means_at(choices, phrase.settings, scope)
    assert value.operator is not None
    equation = Equation(f"{name} = 0", None, row_name=name)
    hypothesis = LabelledHypothesis(
        space, scope.parameter, [Block(value.operator, np.zeros(1))], [equation], label=name
    )
    hypothesis.reads_slopes = False
    rows = list(map(cells.rows_for, axes, choices))
    between = cells.over_nested_levels(kron(*rows[: len(space.between)]), choices, scope)
    columns, weights = kron(between, *rows[len(space.between) :]).row(0)
    levels = {
        place: axes[place].levels[choice] for place, choice in enumerate(choices) if isinstance(choice, int)
    }
    return Mean(
        tuple(levels[place] for place in phrase.compared),
        tuple(levels[place] for place in by),
        stratum,
        hypothesis,
        columns[weights != 0],
    )
