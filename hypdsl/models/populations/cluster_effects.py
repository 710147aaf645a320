"""What the rows of a cluster share, estimated from a pilot's residuals by the method of moments.

A cluster has an effect of its own, one for each of its cells, and a slope for each covariate that varies in
it. Each kind adds U Uᵀ ⊗ Σ to the covariance of the data, where U has a column for each effect. If M is the
matrix that makes residuals, Uₐᵀ e has the expected cross-product Σᵦ ‖Uₐᵀ M Uᵦ‖² Σᵦ. These equations are
solved for the Σ.

References
----------
Hartley, Rao and LaMotte (1978), Biometrics 34, 233–242.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.data.tables.levels import is_constant_in
from hypdsl.design.matrix import Design

_MOST_SLOPES = 8


class Effect(NamedTuple):
    """Rows of one cluster with the same `part` share a random vector z R, times each row's `value`."""

    part: Array
    value: Array
    root: Array


def _effect_codes(clusters: Array, part: Array) -> Array:
    return np.unique(clusters * (part.max() + 1) + part, return_inverse=True)[1]


def _kinds(design: Design, clusters: Array) -> list[tuple[Array, Array]]:
    """The `part` and the `value` of each kind of effect that the pilot can show."""
    whole, ones = np.zeros(design.n, np.intp), np.ones(design.n)
    kinds = [(whole, ones)]
    if clusters.max() < _effect_codes(clusters, design.cell).max() < design.n - 1:
        kinds.append((design.cell, ones))
    covariates = [x for name, x in design.frame.covariates.items() if name not in design.adjusted]
    varying = [column for x in covariates for column in x.T if not is_constant_in(clusters, column)]
    return kinds + [(whole, (x - x.mean()) / x.std()) for x in varying[:_MOST_SLOPES]]


def estimated(
    design: Design, basis: Array, residuals: Array, units: Array, own: Array
) -> tuple[list[Effect], Array]:
    """The effects, and a root of the covariance of what is left to each row.

    The orthonormal `basis` of the design and the `residuals` are weighted. An effect of 1 changes a weighted
    residual by its entry of `units`, and the row's own error has the relative size `own`.
    """
    from scipy.optimize import nnls

    assert design.frame.clusters
    clusters, rows = design.frame.clusters.codes, np.arange(design.n)
    kinds = _kinds(design, clusters)
    columns = [sparse.csc_array((own, (rows, rows)))]
    columns += [
        sparse.csc_array((units * value, (rows, _effect_codes(clusters, part)))) for part, value in kinds
    ]
    overlaps = np.array([[_overlap(first, second, basis) for second in columns] for first in columns])
    sizes = nonzero_or_one(lengths(residuals, 0))
    products = np.array([(sums := each.T @ (residuals / sizes)).T @ sums for each in columns])

    # A kind whose variance would be negative is left out, and so is one that the model's terms absorb.
    scale = np.sqrt(np.abs(np.diag(overlaps)))
    scale[scale < 1e-6 * np.array([np.linalg.norm((each.T @ each).data) for each in columns])] = np.inf
    overlaps, products = overlaps / scale / scale[:, None], products / scale[:, None, None]
    kept = nnls(overlaps, np.trace(products, axis1=1, axis2=2))[0] > 0
    covariances = np.zeros(products.shape)
    covariances[kept] = np.tensordot(np.linalg.pinv(overlaps[np.ix_(kept, kept)]), products[kept], 1)
    values, vectors = np.linalg.eigh(covariances / scale[:, None, None])
    roots = (vectors * np.sqrt(values.clip(0))[:, None]).swapaxes(1, 2) * sizes
    return [Effect(*kind, root) for kind, root in zip(kinds, roots[1:], strict=True) if root.any()], roots[0]


def _overlap(first: sparse.csc_array, second: sparse.csc_array, basis: Array) -> float:
    """‖Uₐᵀ M Uᵦ‖², for M = I − basis basisᵀ."""
    plain, left, right = first.T @ second, first.T @ basis, second.T @ basis
    fitted = np.vdot(left.T @ left, right.T @ right)
    return float((plain.data**2).sum() - 2 * np.vdot(plain @ right, left) + fitted)


def drawn(
    effects: Sequence[Effect], rows: Array, clusters: Array, standard: Callable[..., Array]
) -> Array | float:
    """Their sum for a study with these rows of the pilot in these clusters, as rows × data sets × responses.

    `standard(a, b)` gives numbers with mean 0 and variance 1, as a × data sets × b.
    """
    total: Array | float = 0.0
    for part, value, root in effects:
        codes = _effect_codes(clusters, part[rows])
        total = total + (standard(codes.max() + 1, len(root)) @ root)[codes] * value[rows, None, None]
    return total


def variances(effects: Sequence[Effect], rows: Array | slice = slice(None)) -> Array | float:
    """Of their sum in the first response, for each of these rows."""
    return sum((value[rows] ** 2 * (root[:, 0] @ root[:, 0]) for _, value, root in effects), 0.0)
