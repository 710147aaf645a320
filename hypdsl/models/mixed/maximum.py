"""The search for the Ψ with the greatest restricted likelihood, for many data sets at once.

Fisher scoring comes first: it is safe far from the maximum, and solves a balanced design in one step. Newton's
steps follow near the maximum. Where the expected information is costly, the average information stands in for
both as long as it converges quickly. A step is halved until it lowers the deviance.
"""

from __future__ import annotations

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.models.mixed.boundary import Face, projected
from hypdsl.models.mixed.effects import Effects
from hypdsl.models.mixed.likelihood import Likelihood
from hypdsl.models.mixed.products import Columns, Products

_MOST_STEPS = 300
_AVERAGE_STEPS = 8
_COSTLY = 3e7  # multiplications
_LARGEST = 1e16  # a variance this many times that of the residuals leaves nothing of them
# What a step promises to gain in deviance, which is its squared length in standard errors.
_NEAR = 1.0
_CLOSE = 1e-6  # the gain may drown in rounding, and the step is safe without a check
_LAST = 1e-8  # Newton's method squares the error, so nothing is left after this step
_ROUNDING = 1e-3  # a step as short as this can fail to lower the deviance by rounding alone


def is_costly(effects: Effects, coefficients: int) -> bool:
    """Whether the expected information takes much longer than the deviance and its gradient."""
    each = effects.parts * effects.side**3 + 10 * effects.size * coefficients
    return len(effects.derivatives) * each > _COSTLY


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
            if costly and better.all() and len(active) == sets and (gain < 10 * _LAST).all():
                return point, ~converged  # so many groups fix the variances well enough without a last step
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
    step, gain = _solved(face, face.inverse_root(scoring)[0], point.gradient)
    # The step is linear in σ² and σ² Ψ, so Ψ gains by as much as σ² falls.
    squares = point.squares if average else point.expected_squares
    step /= np.maximum(1 - (step * squares).sum(1, keepdims=True) / point.df, 0.01)
    if not average and (gain < _NEAR).any():
        root, positive = face.inverse_root(point.hessian)
        newton = positive & (gain < _NEAR)
        step[newton], gain[newton] = (each[newton] for each in _solved(face, root, point.gradient))
    step += np.einsum("sj,sjl->sl", face.to_zero, face.axes)
    return np.tensordot(step, point.effects.derivatives, 1), gain - (face.to_zero * face.slopes).sum(1)


def _solved(face: Face, root: Array, gradient: Array) -> tuple[Array, Array]:
    standardized = np.einsum("sjl,sl->sj", root, gradient)
    return -np.einsum("sj,sjl->sl", standardized, root), (standardized**2).sum(1) / 2
