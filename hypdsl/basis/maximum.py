"""The maximum of a log-likelihood ℓ(β), without a restriction or under g(β) = 0.

Each step is Newton's for the Lagrangian ℓ − λᵀ g. It has two parts: the shortest move that makes the linear
approximation of g zero, and the move along that plane that raises ℓ most. The step is halved until it
improves ℓ less a penalty on the distance from the null. Lengths are measured by the information, so no choice
of units matters.

A stack of problems is solved at once, one for each starting point.

References
----------
Aitchison and Silvey (1958), The Annals of Mathematical Statistics 29, 813–828.
Nocedal and Wright (2006), Numerical Optimization, 2nd edition, chapter 18.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hypdsl.basis.likelihood import Likelihood, Local
from hypdsl.basis.smooth import Expansion, Smooth
from hypdsl.core.numerics import Array

_MOST_TRIALS = 250  # points at which the likelihood is evaluated
_MOST_HALVINGS = 30
# Squared lengths of a step, in standard errors.
_CONVERGED = 1e-14
_NEARLY = 1e-8  # rounding may allow no better, so after `_PATIENCE` such steps the search has converged
_PATIENCE = 15
_SMALL = 1e-2  # may be the last, if the likelihood is quadratic over it
_SHORT = 1e-5  # is taken without a check, as its gain may be lost in the rounding of ℓ
_FLATTEST = 1e-4  # the least curvature that a step assumes, as a share of the information


class Maximum(NamedTuple):
    """Where the search ended, for each starting point.

    Attributes
    ----------
    beta : points × coefficients
    local
        The likelihood there.
    rao
        Rao's score statistic for the restriction, Uᵀ I⁻¹ U.
    converged
    """

    beta: Array
    local: Local
    rao: Array
    converged: Array


class _Step(NamedTuple):
    move: Array
    size: Array  # its squared length
    price: Array  # for each equation: what a unit of |g| must cost for a short step in this direction to gain
    rao: Array


def maximize(
    likelihood: Likelihood,
    start: Array,
    restriction: Smooth | None = None,
    local: Local | None = None,
    most: int = _MOST_TRIALS,
) -> Maximum:
    """`start` is a stack of points inside the model, which need not meet the restriction.

    `local` is the likelihood at all of them, if that is known. A search gives up after `most` trial points.
    """
    with np.errstate(all="ignore"):  # a trial point may lie anywhere, and is judged by its value
        stages = likelihood.approach()
        if not stages:
            return _climb(
                likelihood,
                start,
                restriction,
                _for_each(local, len(start)) if local else likelihood.at(start),
                most,
            )
        for stage in stages:
            found = _climb(stage, start, restriction, stage.at(start), most)
            start = found.beta
            if not found.converged.any():
                break
        return found._replace(local=likelihood.at(start))


def _for_each(local: Local, points: int) -> Local:
    return Local._make(x if x is None else np.broadcast_to(x, (points, *x.shape[1:])) for x in local)


def _climb(
    likelihood: Likelihood, beta: Array, restriction: Smooth | None, local: Local, most: int
) -> Maximum:
    g = restriction(beta) if restriction else None
    failed = ~_finite(local, g)
    converged, near = np.zeros(len(beta), bool), np.zeros(len(beta), int)
    price: Array | float = 0.0
    trials = np.zeros(len(beta), int)
    while True:
        root = covariance_root(np.where(failed[:, None, None], np.eye(beta.shape[1]), local.information))
        step = _newton_step(local, root) if g is None else _lagrange_step(local, root, g)
        failed |= ~np.isfinite(step.size) | (trials > most)
        near += step.size < _NEARLY
        is_last = step.size < _CONVERGED
        if trials.any() and not (g and g.hessian) and (step.size < _SMALL).any():
            is_last |= (step.size < _SMALL) & likelihood.is_negligible(step.move)
        converged |= ~failed & (is_last | (near > _PATIENCE))
        done = converged | failed
        if done.all():
            last = np.where(is_last[:, None], step.move, 0.0)
            local = local._replace(value=local.value + np.where(is_last, step.size / 2, 0.0))
            beta = beta + likelihood.trusted(beta, last)[:, None] * last  # it doubles the digits of β
            break
        price = np.maximum(step.price, 0.8 * price)  # if it fell at once, the search could run in a circle
        merit = _merit(local, g, price)
        move = np.where(done[:, None], 0.0, step.move)
        share = likelihood.trusted(beta, move)
        for halvings in range(_MOST_HALVINGS + 2):
            trial = beta + share[:, None] * move
            local, g = likelihood.at(trial), restriction(trial) if restriction else None
            better = (_merit(local, g, price) > merit) | (step.size < _SHORT)
            worse = ~(done | failed | (better & _finite(local, g)))
            trials += worse | (~done & (halvings == 0))
            if not worse.any():
                break
            if halvings == _MOST_HALVINGS:
                failed |= worse
            share = np.where(failed, 0.0, np.where(worse, share / 2, share))
        beta = trial
    return Maximum(beta, local, step.rao, converged)


def _finite(local: Local, g: Expansion | None) -> Array:
    total = local.value + local.information.sum((1, 2))
    return np.asarray(np.isfinite(total if g is None else total + g.value.sum(1) + g.jacobian.sum((1, 2))))


def _merit(local: Local, g: Expansion | None, price: Array | float) -> Array:
    return local.value if g is None else local.value - (price * np.abs(g.value)).sum(1)


def _newton_step(local: Local, root: Array) -> _Step:
    score = local.score[:, None] @ root
    move = score if local.observed is None else _uphill(score, _transposed(root) @ local.observed @ root)
    nothing = np.zeros(len(root))
    return _Step(
        (move @ _transposed(root))[:, 0], _unless_saddle((score**2).sum((1, 2)), move), nothing, nothing
    )


def _lagrange_step(local: Local, root: Array, g: Expansion) -> _Step:
    """Vectors are rows here, in the coordinates in which the information is the identity."""
    score, gradients = local.score[:, None] @ root, _transposed(_or_zero(g.jacobian @ root))
    normals, to_multipliers = _normals(gradients)
    across = -g.value[:, None] @ _transposed(to_multipliers)
    fixed = normals @ _transposed(normals)
    free = np.eye(root.shape[1]) - fixed
    along = score @ free
    multipliers, curvature = (score @ to_multipliers)[:, 0], local.observed
    # Where the information is next to nothing, a short way to the null can still cost much of ℓ.
    size = (across**2 + along**2).sum((1, 2)) + (multipliers * g.value).sum(1) ** 2
    if g.hessian:
        curvature = (local.information if curvature is None else curvature) + g.hessian(multipliers)
    if curvature is not None:
        curvature = _transposed(root) @ curvature @ root
        along = _uphill((score - across @ curvature) @ free, free @ curvature @ free + fixed)
    move = across + along
    price = np.abs(multipliers) + np.abs(across @ to_multipliers)[:, 0]
    loss = -(score * move).sum((1, 2)) / (price * np.abs(g.value)).sum(1)
    price *= 1.5 * np.fmin(np.fmax(loss, 1), 1e6)[:, None]
    rao = ((score @ normals) ** 2).sum((1, 2))
    return _Step((move @ _transposed(root))[:, 0], _unless_saddle(size, move), price, rao)


def _normals(gradients: Array) -> tuple[Array, Array]:
    """Q and Q R⁻ᵀ, where the columns of `gradients` are Q R. The second is NaN if they are dependent."""
    if gradients.shape[2] == 1:
        squared = (gradients**2).sum(1, keepdims=True)
        return _or_zero(gradients / np.sqrt(squared)), gradients / squared
    normals, triangle = np.linalg.qr(gradients)
    regular = np.diagonal(triangle, axis1=1, axis2=2).all(1).reshape(-1, 1, 1)
    inverse = np.linalg.inv(np.where(regular, triangle, np.eye(triangle.shape[1])))
    return normals, normals @ _transposed(np.where(regular, inverse, np.nan))


def _uphill(gradient: Array, curvature: Array) -> Array:
    """Newton's step, with every curvature taken as positive, so that it leads away from a saddle."""
    values, vectors = np.linalg.eigh(_or_zero(curvature))
    along = gradient @ vectors
    moves = along / np.maximum(np.abs(values), _FLATTEST)[:, None]
    at_saddle = (values[:, None] < -_FLATTEST) & ((along**2).sum(2, keepdims=True) < _NEARLY)
    return np.asarray(np.where(at_saddle, np.copysign(1.0, along), moves) @ _transposed(vectors))


def _unless_saddle(size: Array, move: Array) -> Array:
    """At a saddle the score vanishes too, but the step does not."""
    return np.where((move**2).sum((1, 2)) > 0.99, np.maximum(size, 1.0), size)


def covariance_root(information: Array) -> Array:
    """R with R Rᵀ = I⁻¹, for each matrix of a stack.

    Toward an infinite estimate the information vanishes in some direction. A ridge of the size of rounding
    error keeps it invertible.
    """
    unit = np.eye(information.shape[1])
    diagonal = unit * (np.abs(information) + 1e-280)
    largest = unit * diagonal.max((1, 2), keepdims=True, initial=0)
    for ridge in (1e-15 * diagonal, 1e-15 * largest, 1e-12 * largest):
        try:
            factor = np.linalg.cholesky(information + ridge)
        except np.linalg.LinAlgError:
            continue
        return _transposed(np.linalg.inv(factor))
    return np.full_like(information, np.nan)


def _or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
