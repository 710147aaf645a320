"""The degrees of freedom of a cluster-robust covariance of q rows.

The covariance is Σ tⱼ tⱼᵀ, for the clusters' scores tⱼ. Let Pⱼₖ be the covariance of tⱼ and tₖ in the working
model, with the rows scaled so that Σ Pⱼⱼ = I. A Wishart matrix has the same total variance if its degrees of
freedom are

    η = q (q + 1) / Σⱼₖ [tr(Pⱼₖ²) + (tr Pⱼₖ)²].

For one row, this is Satterthwaite's approximation. For the trace of the covariance, with the rows as they
are, his approximation is (Σ tr Pⱼⱼ)² / Σⱼₖ ‖Pⱼₖ‖².

References
----------
Tipton and Pustejovsky (2015), Journal of Educational and Behavioral Statistics 40, 604–634.
"""

from __future__ import annotations

import numpy as np

from hypdsl.basis.clustered.adjustment import Adjustment, Batch
from hypdsl.core import limits
from hypdsl.core.numerics import Array

_SLOW = 1e8  # multiplications, beyond which a bound may stand in for the pairs of different clusters
_CLOSE = 0.01  # the share of η that the bound may cost
_PIECE = 2**22  # entries
_TABLE = "The table behind the robust degrees of freedom"


def wishart_df(adjustment: Adjustment, directions: Array) -> float:
    """η. `directions` is rows × responses × coordinates, for responses that are uncorrelated and alike."""
    q, batches = len(directions), adjustment.batches
    expected = sum(_own_covariances(batch, directions).sum(0) for batch in batches)
    directions = np.tensordot(np.linalg.inv(np.linalg.cholesky(expected)), directions, 1)
    own = sum(_variance(_own_covariances(batch, directions)) for batch in batches)

    clusters, width = len(adjustment.sizes), directions.shape[1] * len(adjustment.core)
    if q * q * clusters * width * min(clusters, width) > _SLOW:
        bound = _bound_between(adjustment, directions)
        if bound < _CLOSE * own:
            return q * (q + 1) / (own + bound)
    return q * (q + 1) / (own + _between(adjustment, directions))


def trace_df(adjustment: Adjustment, directions: Array) -> float:
    """Of the trace. `directions` is as for `wishart_df`, but its rows may depend on each other."""
    trace = own = 0.0
    for batch in adjustment.batches:
        covariances = _own_covariances(batch, directions)
        trace, own = trace + np.einsum("jss->", covariances), own + np.vdot(covariances, covariances)
    plain, cored = _factors(adjustment, directions)
    moments = cored.reshape(-1, cored.shape[2]).T @ plain.reshape(-1, plain.shape[2])
    between = np.vdot(moments, moments.T) - ((cored @ plain.swapaxes(1, 2)) ** 2).sum()
    return float(trace**2 / (own + between))


def _along(values: Array, directions: Array) -> Array:
    """From clusters × rows × coordinates to clusters × the q rows × responses × rows."""
    turned = directions.reshape(-1, values.shape[2]) @ values.reshape(-1, values.shape[2]).T
    return np.moveaxis(turned.reshape(*directions.shape[:2], *values.shape[:2]), 2, 0)


def _own_covariances(batch: Batch, directions: Array) -> Array:
    """Pⱼⱼ."""
    shape = (len(batch.rows), len(directions), -1)
    width = max(len(directions), directions.shape[1] * batch.rows.shape[1])
    limits.WORKING_ENTRIES.check(2 * shape[0] * shape[1] * width, _TABLE)
    left, right = (_along(part, directions).reshape(shape) for part in (batch.adjusted, batch.spread))
    return np.asarray(left @ right.swapaxes(1, 2))


def _variance(covariances: Array) -> float:
    """Σ tr(P²) + (tr P)², over a stack of matrices P."""
    traces = np.einsum("...ss", covariances)
    return float((covariances * covariances.swapaxes(-1, -2)).sum() + (traces**2).sum())


def _factors(adjustment: Adjustment, directions: Array) -> tuple[Array, Array]:
    """Fⱼ = Gⱼᵀ Uⱼ and Fⱼ C, each as clusters × rows × any. For j ≠ k, Pⱼₖ is Fⱼ C Fₖᵀ."""
    q, clusters, core = len(directions), len(adjustment.sizes), adjustment.core
    limits.WORKING_ENTRIES.check(2 * clusters * q * directions.shape[1] * len(core), _TABLE)
    parts = [
        _along(batch.adjusted, directions).reshape(len(batch.rows), -1, batch.rows.shape[1]) @ batch.factor
        for batch in adjustment.batches
    ]
    plain = np.concatenate(parts).reshape(clusters, q, -1)
    return plain, (plain.reshape(-1, len(core)) @ core).reshape(plain.shape)


def _between(adjustment: Adjustment, directions: Array) -> float:
    """The terms of η with j ≠ k."""
    plain, cored = _factors(adjustment, directions)
    clusters, q, width = plain.shape
    if width < clusters and (q * width) ** 2 < 8 * _PIECE:  # the sums over j and over k are then taken apart
        moments = (cored.reshape(clusters, -1).T @ plain.reshape(clusters, -1)).reshape(q, width, q, width)
        every = np.einsum("satb,sbta", moments, moments) + np.einsum("satb,tbsa", moments, moments)
    else:
        every = 0.0
        for part in np.array_split(cored, min(clusters, 1 + (clusters * q) ** 2 // _PIECE)):
            pairs = part.reshape(-1, width) @ plain.reshape(-1, width).T
            every += _variance(pairs.reshape(-1, q, clusters, q).swapaxes(1, 2))
    return float(every) - _variance(cored @ plain.swapaxes(1, 2))


def _bound_between(adjustment: Adjustment, directions: Array) -> float:
    """No less than `_between`, by Cauchy and Schwarz's inequality. It is small if all leverages are."""
    total = 0.0
    for batch, overlap in zip(adjustment.batches, adjustment.overlaps, strict=True):
        squares = (_along(batch.adjusted * np.sqrt(batch.variances), directions) ** 2).sum((1, 2, 3))
        total += 2 * float(squares**2 @ overlap)
    return total
