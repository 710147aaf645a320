"""Bell and McCaffrey's adjustment of each cluster's residuals.

The estimate solves Zᵀ W e = 0, for the residuals e and the derivatives Z of the fitted means. Its coordinates
are such that Zᵀ W Z = I. In the working model the rows are independent, with the variances Φ. The residuals
then have the covariance Ω = (I − H) Φ (I − H)ᵀ, with H = Z Zᵀ W. Cluster j adds the score Gⱼᵀ eⱼ, where

    Gⱼ = Φⱼ^½ (Φⱼ^½ Ωⱼⱼ Φⱼ^½)^(−½) Φⱼ^½ Wⱼ Zⱼ.

The cross-product of the scores is unbiased in the working model, and consistent in any other. Ω is held as
Φ + U C Uᵀ, where U has at most two columns for each coefficient.

References
----------
Bell and McCaffrey (2002), Survey Methodology 28, 169–181.
Pustejovsky and Tipton (2018), Journal of Business & Economic Statistics 36, 672–683.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hypdsl.basis.clustered.inverse_root import NEGLIGIBLE, inverse_root_times
from hypdsl.core.numerics import Array, column_space, unit_columns

_BATCH = 2**16  # entries of Z at a time, which stay in the processor's cache
_FEW_ROWS = 1000  # so many rows of zeros cost less than further batches would


class Batch(NamedTuple):
    """Clusters of about one size, each array as clusters × rows × any. A shorter one ends in rows of zeros.

    Attributes
    ----------
    rows
        Their places in the data.
    variances, factor, adjusted
        Φ, U and G.
    spread
        Ωⱼⱼ Gⱼ.
    """

    rows: Array
    variances: Array
    factor: Array
    adjusted: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Adjustment:
    """All that CR2 takes from the design and the working model.

    Attributes
    ----------
    derivatives : rows × coordinates
        Z.
    weights, variances : rows
        W, and Φ up to a factor. Without `variances`, they are the inverses of the weights.
    cluster : rows
        From 0, with every number in use.
    """

    derivatives: Array
    weights: Array
    variances: Array | None
    cluster: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.cluster)

    @cached_property
    def _working(self) -> Array:
        """Φ, scaled so that W Φ is about 1."""
        if self.variances is None:
            return 1 / self.weights
        return np.asarray(self.variances / np.mean(self.weights * self.variances))

    @cached_property
    def core(self) -> Array:
        """C, for U = Z if the weights are the inverses of the variances, and else U = (Z, W Φ Z)."""
        identity = np.eye(self.derivatives.shape[1])
        if self.variances is None:
            return -identity
        meat = self.derivatives.T @ (self.derivatives * (self.weights**2 * self._working)[:, None])
        return np.block([[meat, -identity], [-identity, 0 * identity]])

    @cached_property
    def lone(self) -> dict[int, Array]:
        """For some clusters, the directions of the estimate that no other cluster informs, as columns.

        An effect of the cluster itself is one. The residuals show nothing of the error along them.
        """
        whitened = self.derivatives * np.sqrt(self.weights)[:, None]
        leverage = np.bincount(self.cluster, np.einsum("ij,ij->i", whitened, whitened))
        found = {}
        for cluster in np.flatnonzero(leverage > 1 - NEGLIGIBLE).tolist():
            _, singular, right = np.linalg.svd(whitened[self.cluster == cluster], full_matrices=False)
            if singular[0] ** 2 > 1 - NEGLIGIBLE:
                found[cluster] = right[singular**2 > 1 - NEGLIGIBLE].T
        return found

    @cached_property
    def batches(self) -> list[Batch]:
        return [self._batch(*each) for each in self._rows_by_size()]

    @cached_property
    def overlaps(self) -> list[Array]:
        """For the clusters of each batch, the sum of squares of their rows of Φ^(−½) U C Uᵀ Φ^(−½)."""
        whitened = [batch.factor / np.sqrt(batch.variances) for batch in self.batches]
        form = self.core @ sum(np.tensordot(each, each, ((0, 1), (0, 1))) for each in whitened) @ self.core
        return [(np.tensordot(each, form, 1) * each).sum((1, 2)) for each in whitened]

    def _rows_by_size(self) -> Iterator[tuple[Array, Array, Array]]:
        """Some clusters, and as clusters × rows: their rows, with the last repeated, and which are real."""
        sizes, order = self.sizes, np.argsort(self.cluster, kind="stable")
        starts = np.cumsum(sizes) - sizes
        classes = np.ceil(3 * np.log2(np.maximum(sizes, _FEW_ROWS // len(sizes))))
        for alike in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            places = np.arange(sizes[alike].max())
            step = max(1, _BATCH // (len(places) * self.derivatives.shape[1]))
            for clusters in np.split(alike, np.arange(step, len(alike), step)):
                last = sizes[clusters, None] - 1
                yield clusters, order[starts[clusters, None] + np.minimum(places, last)], places <= last

    def _batch(self, clusters: Array, rows: Array, is_real: Array) -> Batch:
        derivatives, variances = self.derivatives[rows] * is_real[:, :, None], self._working[rows][:, :, None]
        weighted, sds = derivatives * self.weights[rows][:, :, None], np.sqrt(variances)
        factor = derivatives
        if self.variances is not None:
            factor = np.concatenate([derivatives, weighted * variances], axis=2)
        adjusted = sds * inverse_root_times(variances[:, :, 0], sds * factor, self.core, sds * weighted)
        adjusted *= is_real[:, :, None]
        for place in np.flatnonzero(np.isin(clusters, list(self.lone))):
            # The residuals are orthogonal to these columns, so taking them out removes only rounding errors.
            null = column_space(unit_columns(weighted[place] @ self.lone[clusters[place]]))
            adjusted[place] -= null @ (null.T @ adjusted[place])
        if factor.shape[1] < factor.shape[2]:  # the cheaper order of the products
            shared = factor @ self.core @ factor.swapaxes(1, 2) @ adjusted
        else:
            shared = factor @ (self.core @ (factor.swapaxes(1, 2) @ adjusted))
        return Batch(rows, variances, factor, adjusted, variances * adjusted + shared)
