"""What a model says about its population: its means, its slopes and each group's covariance."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.wording import count
from hypdsl.data.frame import Factor, ModelFrame
from hypdsl.models.ranks import rank_model
from hypdsl.models.reml.fit import RemlFit
from hypdsl.models.repeated_summaries import RepeatedSummaries
from hypdsl.planning.population import Population, covariance_root
from hypdsl.planning.ranks import RankPopulation, ties_of
from hypdsl.planning.visits import VisitPopulation

_HIDDEN = 1e-6  # an SD this much smaller than the largest is none
_LEAST_DF = 2.5  # of a group in a pilot, for its covariance to count as its own: four subjects


def population_of(model: Basis) -> Population:
    fit = model.fit
    if isinstance(model, _RankedSummaries):
        return model.population
    if isinstance(model, RepeatedSummaries):
        sizes = model.sizes
        return Population(model.groups, np.arange(len(sizes)), model.groups.responses, model.roots, sizes)
    if isinstance(fit, RemlFit):
        return VisitPopulation.of(fit)
    if isinstance(fit, SubjectFit) and fit.parameter == "p":
        return _of_ranks(model, fit)
    if not isinstance(fit, SubjectFit) or model.design is None:
        raise OptionError(
            "This model cannot be simulated: an outside estimate does not say how its data arise.",
            "Use a model from hypdsl.fit, or guess the means with hypdsl.from_summary.",
        )
    if re.search(r"\brank\s*\(.*~", model.name):
        raise OptionError(
            "This model cannot be simulated: its means are those of ranks, which do not vary freely.",
            "Fit the response itself with ranks=True.",
        )
    return (_of_data if fit.has_data else _of_summaries)(model.design.frame, fit)


def _sizes(fit: SubjectFit) -> tuple[int, ...]:
    return tuple(map(int, fit.groups.sizes))


def _of_summaries(frame: ModelFrame, fit: SubjectFit) -> Population:
    assert fit.pooled is not None
    sds, sizes = fit.residuals(slice(None))[:, 0], _sizes(fit)
    unknown = (sds == 0) & (np.array(sizes) == 1)
    roots = list(np.where(unknown, fit.pooled.sd, sds).reshape(-1, 1, 1))
    notes = ("A group of one without an SD takes the pooled one.",) if unknown.any() else ()
    means = fit.value.fine + fit.value.common
    return Population(frame, np.arange(len(sizes)), means, roots, sizes, notes=notes)


def _of_data(frame: ModelFrame, fit: SubjectFit) -> Population:
    residuals = fit.residuals(slice(None))
    roots, notes = _roots(fit, residuals)
    return Population(frame, fit.groups.member, frame.responses - residuals, roots, _sizes(fit), notes=notes)


def _roots(fit: SubjectFit, residuals: Array) -> tuple[list[Array], tuple[str, ...]]:
    df = fit.subjects.df
    pooled = covariance_root(residuals / df.sum() ** 0.5)
    small = (df < _LEAST_DF) & (len(df) > 1)
    roots = [
        pooled if small[group] else covariance_root(residuals[members] / df[group] ** 0.5)
        for group, members in enumerate(fit.groups.members())
    ]
    spread = "SD" if residuals.shape[1] == 1 else "covariance"
    notes = []
    if small.any():
        notes.append(
            f"The pooled {spread} stands in for that of {count(int(small.sum()), 'group')} with too few "
            "subjects to show their own."
        )
    if np.where(small, df.sum(), df).min() < residuals.shape[1] - 0.5:
        notes.append(
            "There are more responses than the subjects of a group can span, so the covariance that is taken "
            "as true is singular. A real population varies in more directions."
        )
    return roots, tuple(notes)


def _of_ranks(model: Basis, fit: SubjectFit) -> Population:
    """Drawing a pilot's own subjects keeps its relative effects, its ties and the shape of its data."""
    space, groups, positions = fit.space, fit.groups, fit.observations
    assert positions is not None  # they rise with the responses, which is all that ranks see
    shape = [len(axis) for axis in space.between]
    codes = np.unravel_index(groups.member, shape) if shape else ()
    factors = {axis.name: Factor(axis, each) for axis, each in zip(space.between, codes, strict=True)}
    frame = ModelFrame(
        model.name,
        positions,
        "",
        space.within,
        space.response,
        factors,
        {},
        space.terms or (),
        (),
        location="p",
    )
    rows = [positions[members] for members in groups.members()]
    note = "Subjects are drawn, with replacement, from those of their group in the data."
    return Population(
        frame, groups.member, np.zeros(positions.shape), rows, _sizes(fit), "pilot", rank_model, (note,)
    )


def for_level(model: Basis) -> Population:
    """A pilot's ranks cannot be moved onto a null, so their normal scores stand in, with the same ties."""
    population, fit = population_of(model), model.fit
    if population.errors != "pilot":
        return population
    assert isinstance(fit, SubjectFit)
    frame = population.frame
    scores = special.ndtri(frame.responses)
    means = fit.groups.spread(fit.groups.means(scores))
    roots, notes = _roots(fit, scores - means)
    # Ties can hide all the spread of a cell, which then varies by itself.
    spreads = np.array([lengths(root, 0) for root in roots])
    hidden = spreads < _HIDDEN * spreads.max()
    roots = [
        covariance_root(np.vstack([root, np.diag(each * spreads.max())])) if each.any() else root
        for root, each in zip(roots, hidden, strict=True)
    ]
    by_response = frame.responses.reshape(-1, len(frame.response) if frame.response else 1).T
    note = "The simulated responses have the covariances of the data's normal scores, and the data's ties."
    return RankPopulation(
        frame,
        population.member,
        means,
        roots,
        population.sizes,
        notes=(note, *notes),
        ties=tuple(map(ties_of, by_response)),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _RankedSummaries(Basis):
    population: RankPopulation


def by_ranks(model: Basis) -> Basis:
    """The model of summaries, for a study whose data will be fitted with `ranks=True`."""
    if model.fit.parameter == "p":
        return model
    if model.fit.has_data or not isinstance(model.fit, SubjectFit):
        raise OptionError("This model was fitted without ranks.", "Fit it again, with ranks=True.")
    given = population_of(model)
    unit = float(nonzero_or_one(np.max([lengths(root, 0) for root in given.roots])))
    population = RankPopulation(
        replace(given.frame, location="p"),
        given.member,
        (given.means - given.means.mean()) / unit,
        [root / unit for root in given.roots],
        given.sizes,
        notes=given.notes,
    )
    fit = replace(population.resized([10] * len(given.sizes)).exemplary.fit, has_data=False)
    return _RankedSummaries(f"{model.name}, by ranks", fit, population=population)
