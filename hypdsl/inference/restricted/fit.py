"""The fit under a null hypothesis g(β) = 0, and the two tests that rest on it.

With β̃ the restricted maximum, Rao's score statistic is U(β̃)ᵀ I(β̃)⁻¹ U(β̃), and the likelihood ratio statistic
is 2 (ℓ(β̂) − ℓ(β̃)). Both tend to χ² with a degree of freedom for each equation. They depend on the set of β
that the null allows, and not on the function g that describes it.

References
----------
Rao (1948), Proceedings of the Cambridge Philosophical Society 44, 50–57.
Silvey (1959), The Annals of Mathematical Statistics 30, 389–407.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hypdsl.basis.likelihood import Estimate
from hypdsl.basis.maximum import maximize
from hypdsl.basis.smooth import Smooth
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one

_FURTHER_STARTS = 8
_LEAST_INDEPENDENCE = 1e-4


class RestrictedFit(NamedTuple):
    """For each null of a stack: β̃, and each statistic by its name, which is NaN if the search failed."""

    beta: Array
    statistics: dict[str, Array]


def restricted_fits(estimate: Estimate, restriction: Smooth, start: Array) -> RestrictedFit:
    """One search from each row of `start`."""
    known = estimate.local if (start == estimate.beta).all() else None  # a large data set is spared a pass
    found = maximize(estimate.likelihood, start, restriction, known)
    with np.errstate(invalid="ignore"):
        statistics = {"score": found.rao, "lr": np.maximum(2 * (estimate.local.value - found.local.value), 0)}
    valid = found.converged & ~np.isnan(statistics["lr"])
    statistics = {name: np.where(valid, values, np.nan) for name, values in statistics.items()}
    return RestrictedFit(found.beta, statistics)


def starting_points(estimate: Estimate) -> Array:
    """A curved null may have several local maxima, so its search also starts some standard errors away."""
    start = estimate.interior
    directions = np.random.default_rng(0).standard_normal((_FURTHER_STARTS // 2, start.shape[1]))
    steps = np.geomspace(1, 8, len(directions))[:, None] * directions @ estimate.root[0].T
    steps = np.vstack([np.zeros_like(start), steps, -steps])
    start = np.repeat(start, len(steps), axis=0)
    with np.errstate(all="ignore"):
        return np.asarray(start + estimate.likelihood.trusted(start, steps)[:, None] * steps)


def restricted_fit(estimate: Estimate, restriction: Smooth, *, thorough: bool = True) -> RestrictedFit:
    """The best fit under one null, or a refusal. Unless it is `thorough`, the first that is found will do."""
    is_curved = restriction(estimate.interior).hessian is not None
    fits = None if is_curved and thorough else restricted_fits(estimate, restriction, estimate.interior)
    if fits is None or (is_curved and np.isnan(fits.statistics["lr"]).all()):
        fits = restricted_fits(estimate, restriction, starting_points(estimate))
    ratios = fits.statistics["lr"]
    if np.isnan(ratios).all():
        raise InferenceError(
            "No values of the parameters were found that make this hypothesis true and fit the data.",
            "Check that it can be true in this model, and that its numbers are on the right scale.",
        )
    best = [int(np.nanargmin(ratios))]
    if is_curved and _is_singular(estimate, restriction, fits.beta[best]):
        raise InferenceError(
            "Where this hypothesis is true, one of its equations follows from the others or has a derivative "
            "of 0, so the usual tests do not apply.",
            "Leave out the equations that the others imply, and any power of something that is set to 0.",
        )
    statistics = {name: values[best] for name, values in fits.statistics.items()}
    return RestrictedFit(fits.beta[best], statistics)


def _is_singular(estimate: Estimate, restriction: Smooth, beta: Array) -> bool:
    """Whether the gradients of the equations are dependent at β, or have vanished since the estimate."""
    (root,), (_, (jacobian,), hessian) = estimate.root, restriction(beta)
    here, before = jacobian @ root, restriction(estimate.interior).jacobian[0] @ root
    units = lengths(here)
    # A gradient may shrink without harm: toward the edge of a model, or steadily, as that of exp does.
    if hessian and not estimate.on_edge.any():
        for row in np.flatnonzero(units < _LEAST_INDEPENDENCE * lengths(before)):
            bend = root.T @ hessian(np.eye(len(units))[[row]])[0] @ root
            units[row] = max(units[row], np.abs(bend).max())
    return bool(
        np.linalg.svd(here / nonzero_or_one(units)[:, None], compute_uv=False)[-1] < _LEAST_INDEPENDENCE
    )
