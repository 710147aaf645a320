"""The search for the Ψ with the greatest restricted likelihood, for many data sets at once.

Fisher scoring comes first: it is safe far from the maximum, and solves a balanced design in one step.
Newton's steps follow near the maximum. Where the expected information is costly, the average information
stands in for both as long as it converges quickly. A step is halved until it lowers the deviance.
"""

from __future__ import annotations

import numpy as np

from hypdsl.core.numerics import EPSILON, Array
from hypdsl.models.mixed.boundary import Face, projected
from hypdsl.models.mixed.effects import Effects
from hypdsl.models.mixed.likelihood import Likelihood
from hypdsl.models.mixed.products import Columns, Products

_MOST_STEPS = 300
_AVERAGE_STEPS = 8
_COSTLY = 3e7  # multiplications
_LARGEST = 1e12  # a variance this many times that of the residuals leaves nothing of them
# What a step promises to gain in deviance, which is its squared length in standard errors.
_NEAR = 1.0
_CLOSE = 1e-6  # the gain may drown in rounding, and the step is safe without a check
_LAST = 1e-8  # Newton's method squares the error, so nothing is left after this step
_NOTHING = 1e-16
_ENOUGH = 1e-7  # where steps are costly the groups are many, so a standard error is small
_ROUNDING = 1e-3  # a step as short as this can fail to lower the deviance by rounding alone


def is_costly(effects: Effects, coefficients: int) -> bool:
    """Whether the expected information takes much longer than the deviance and its gradient."""
    each = effects.parts * effects.side**3 + 10 * effects.size * coefficients
    return bool(len(effects.derivatives) * each > _COSTLY)


def maximize(products: Products, data: Columns, df: float, start: Array) -> tuple[Likelihood, Array]:
    """The likelihood where each search ended, and whether that is a maximum."""
    effects, sets = products.effects, len(data)
    costly = is_costly(effects, data.squares.shape[1])
    best, trial, step = start.copy(), start.copy(), np.zeros(start.shape)
    deviance, promised, share = np.full(sets, np.inf), np.full(sets, np.inf), np.ones(sets)
    converged, active = np.zeros(sets, bool), np.arange(sets)
    for steps in range(_MOST_STEPS):
        point = Likelihood(products, data if len(active) == sets else data[active], df, trial[active])
        slack = np.where(promised[active] < _CLOSE, _CLOSE, 0.0)
        better = point.deviance < deviance[active] + slack
        share[active] = np.where(better, 1.0, share[active] / 2)
        if better.any():
            moved = active[better]
            best[moved], deviance[moved] = trial[moved], point.deviance[better]
            new_step, gain = _step(point, average=costly and steps < _AVERAGE_STEPS)
            step[moved], promised[moved] = new_step[better], gain[better]
            if better.all() and len(active) == sets and (gain < (_ENOUGH if costly else _NOTHING)).all():
                return point, ~converged
        trial[active] = projected(effects, best[active] + share[active, None, None] * step[active])
        last = active[promised[active] < _LAST]
        best[last] = trial[last]
        stuck = share * np.minimum(promised, 1.0) < _LAST
        converged = stuck & (promised < _ROUNDING)
        active = np.flatnonzero(~stuck & (best.max((1, 2)) < _LARGEST))
        if not len(active):
            break
    return Likelihood(products, data, df, best), converged


def _step(point: Likelihood, average: bool) -> tuple[Array, Array]:
    """The change of Ψ, and what it promises to gain."""
    scoring = point.average_hessian if average else point.expected_hessian
    face = Face(point.effects, point.psi, point.gradient, scoring)
    root = face.inverse_root(scoring)
    slopes = np.einsum("sjl,sl->sj", root, point.gradient)  # in coordinates where `scoring` is the identity
    step, gain = -np.einsum("sj,sjl->sl", slopes, root), (slopes**2).sum(1) / 2
    # The step is linear in σ² and σ² Ψ, so Ψ gains by as much as σ² falls.
    squares = point.squares if average else point.expected_squares
    step /= np.maximum(1 - (step * squares).sum(1, keepdims=True) / point.df, 0.01)
    if not average and (near := gain < _NEAR).any():
        step[near], gain[near] = _newton(root[near], slopes[near], (point.hessian - scoring)[near])
    step += np.einsum("sj,sjl->sl", face.to_zero, face.axes)
    return np.tensordot(step, point.effects.derivatives, 1), gain - (face.to_zero * face.slopes).sum(1)


def _newton(root: Array, slopes: Array, excess: Array) -> tuple[Array, Array]:
    """Along an axis where the deviance is flat or curves down, the step is about one standard error long."""
    curvatures, axes = np.linalg.eigh(root @ excess @ root.swapaxes(1, 2))
    along = np.einsum("sj,sjl->sl", slopes, axes)
    lengths = along / np.maximum(1 + curvatures, np.abs(along) + EPSILON)
    return -np.einsum("sl,sjl,sjk->sk", lengths, axes, root), (lengths * along).sum(1) / 2
