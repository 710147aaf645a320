"""The mixed model for repeated measures: a linear model for the means, and a covariance for the visits.

Ordinary least squares comes first. It settles what is estimable and takes out the means, however large. REML
then works on its residuals, in units of their standard deviation and with an orthonormal design, and corrects
its estimate.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy.linalg import solve_triangular

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.small_sample import KenwardRoger, Satterthwaite
from hypdsl.core import limits
from hypdsl.core.errors import DataError, OptionError, with_notes
from hypdsl.core.numerics import Array, guarded, lengths, triangular_root
from hypdsl.core.ordering import declaration_hint, level_values
from hypdsl.core.space import Axis, cell_name
from hypdsl.core.wording import choose, count, listing
from hypdsl.data.frame import Observations
from hypdsl.models.least_squares import least_squares
from hypdsl.models.reml import diagnosis, structures
from hypdsl.models.reml.design import VisitDesign
from hypdsl.models.reml.fit import RemlFit, Visits
from hypdsl.models.reml.likelihood import Likelihood, Patterns
from hypdsl.models.reml.maximum import maximize
from hypdsl.models.reml.population import of_visits
from hypdsl.models.reml.structures import KINDS


def reml_model(observations: Observations, covariance: str) -> Basis:
    frame, covariance = observations.frame, choose(covariance, KINDS, "covariance")
    notes = list(frame.notes)
    with with_notes(frame.notes), guarded():
        fit = _fit(observations, covariance, notes)
    return Basis(
        frame.formula,
        fit,
        tuple(notes),
        fit.design,
        response=frame.response_name,
        setting=f"{KINDS[covariance].title} covariance by REML",
        residuals=fit.fitted_and_residuals,
        supplement=fit.visits.supplement,
        population=partial(of_visits, fit, reml_model),
    )


def _fit(observations: Observations, covariance: str, notes: list[str]) -> RemlFit:
    subject, visit = observations.subject, observations.visit
    design = VisitDesign(observations)
    notes += design.notes
    shape = int(subject.max()) + 1, prod(map(len, observations.inner))
    _check_size(*shape, design.size, covariance)
    seen = np.zeros(shape, bool)
    seen[subject, visit] = True
    start = _start(observations, covariance, notes)
    diagnosis.check_attendance(observations.inner, seen, covariance)

    ordinary = _ordinary_fit(design)
    basis, residuals = ordinary.subjects.basis(), ordinary.residuals(slice(None))[:, 0]
    spread = diagnosis.Spread.of(observations, basis, residuals)
    units = spread.units(covariance)
    notes += spread.doubts(covariance)
    weighted = basis * (units.max() / units[visit])[:, None]
    orthonormalize = solve_triangular(triangular_root(weighted), np.eye(weighted.shape[1]))
    weighted = weighted @ orthonormalize
    data = Patterns.of(subject, visit, seen, np.column_stack([weighted, residuals / units[visit]]))
    maximum, failure = maximize(data, start)
    if failure:
        raise diagnosis.refusal(failure, maximum.structure, observations.inner, seen, covariance)

    sensitivities, adjusted = maximum.uncertainty()
    to_theta = ordinary.layout.design_root @ orthonormalize * units.max()
    if not seen.all():
        notes.append(
            f"{np.count_nonzero(~seen.all(1)):,} of {count(len(seen), 'subject')} missed a visit, and their "
            "other values are used. This assumes that they are missing at random: "
            "missingness may depend on observed values, but not on the missing ones."
        )
    space, root = design.subject_space, to_theta @ maximum.cov_root
    return RemlFit(
        has_data=True,
        space=space,
        layout=replace(ordinary.layout, design_root=root),
        value=replace(ordinary.value, fine=ordinary.value.fine + (to_theta @ maximum.coefficients)[:, None]),
        link=ordinary.link,
        n=len(seen),
        counts=np.bincount(design.cell, minlength=design.space.cells).reshape(space.cells, -1),
        covariances={
            "kenward-roger": KenwardRoger(root, sensitivities, np.linalg.cholesky(adjusted)),
            "satterthwaite": Satterthwaite(root, sensitivities),
        },
        visits=_visits(observations, covariance, maximum, units, seen),
        residuals=residuals - (weighted @ maximum.coefficients) * units[visit],
        design=design,
        ordinary=ordinary,
    )


def _check_size(subjects: int, visits: int, coefficients: int, covariance: str) -> None:
    if not KINDS[covariance].has_one_variance:
        limits.UNSTRUCTURED_VISITS.check(visits, f"The {covariance} covariance")
        limits.REML_ENTRIES.check(
            (visits * coefficients) ** 2, "The table of pairs of visits and coefficients"
        )
    limits.REML_ENTRIES.check(subjects * visits * max(visits, coefficients), "The design of the visits")


def _ordinary_fit(design: VisitDesign) -> SubjectFit:
    if design.size >= design.n and np.linalg.matrix_rank(design.matrix()) == design.n:
        raise DataError(
            f"There are no residual degrees of freedom: the model fits all {design.n:,} values exactly.",
            "Leave out a term, or add subjects.",
        )
    return least_squares(design)


def _start(observations: Observations, covariance: str, notes: list[str]) -> structures.Structure:
    visits = prod(map(len, observations.inner))
    if covariance == "unstructured":
        return structures.unstructured(visits)
    if covariance == "heterogeneous-compound":
        return structures.heterogeneous(structures.differing_factors(list(map(len, observations.inner))))
    if observations.response is not None:
        raise OptionError(
            f"The covariance {covariance} is for one response over time, but there are several responses.",
            "Use unstructured. If they are one quantity at several times, name them with the within option.",
        )
    if covariance == "compound":
        return structures.compound([len(axis) for axis in observations.within])
    if len(observations.within) > 1:
        names = listing([axis.name for axis in observations.within])
        raise OptionError(
            f"The covariance {covariance} runs along one within factor, but there are {names}.",
            "Use unstructured, heterogeneous-compound or compound.",
        )
    steps = _steps(observations.within[0], covariance, notes)
    lags = np.abs(steps[:, None] - steps)
    if covariance == "ar1":
        return structures.Autoregressive(lags)
    return structures.heterogeneous(lags, is_autoregressive=covariance == "heterogeneous-ar1")


def _steps(axis: Axis, covariance: str, notes: list[str]) -> Array:
    """Each level's place in time."""
    times = level_values(axis)
    if times is None:
        raise DataError(
            f"The covariance {covariance} needs an order, and the levels of {axis.name} have none: "
            f"{listing(axis.levels)}.",
            f"{declaration_hint(axis)} Join it to the other terms with *, so that their effects may change.",
        )
    gaps = np.diff(np.sort(times))
    if not np.allclose(gaps, gaps[0], rtol=1e-3, atol=0):
        notes.append(
            f"The levels of {axis.name} are not evenly spaced, but {covariance} counts each step to the next "
            "as one."
        )
    return np.argsort(np.argsort(times))


def _visits(
    observations: Observations, covariance: str, maximum: Likelihood, units: Array, seen: Array
) -> Visits:
    root = maximum.structure.root
    sds = lengths(root)
    factors = [observations.frame.factors[name] for name in observations.groups]
    cell = np.zeros(len(seen), np.intp)
    for factor in factors:
        cell[observations.subject] = cell[observations.subject] * len(factor.axis) + factor.codes
    cells, group, subjects = np.unique(cell, return_inverse=True, return_counts=True)
    counts = np.zeros((len(cells), seen.shape[1]), np.intp)
    np.add.at(counts, group, seen)
    names = tuple(cell_name([factor.axis for factor in factors], each) for each in cells)
    correlations = (root / sds[:, None]) @ (root / sds[:, None]).T
    return Visits(covariance, observations.inner, sds * units, correlations, names, counts, subjects)
