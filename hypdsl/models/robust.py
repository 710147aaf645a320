"""Robust errors for any model whose estimate solves Zᵀ W e = 0: with clusters, or with sampling weights."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hypdsl.basis.clustered.adjustment import Adjustment
from hypdsl.basis.clustered.covariance import ClusterRobust, Units
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count
from hypdsl.data.frame import ModelFrame

_UNEQUAL = 4  # Kish's design effect, from which a few rows decide much


def is_robust(frame: ModelFrame) -> bool:
    return bool(frame.clusters or (frame.weights and frame.weights.kind == "sampling"))


def robust_covariance(
    frame: ModelFrame, theta_root: Array, derivatives: Array, weights: Array, residuals: Array
) -> ClusterRobust:
    """Z, W and e have a row for each of the frame's. W includes the frame's weights, and Zᵀ W Z = I.

    The working model takes W for the inverse of the variances, apart from any sampling weights in it.
    Without clusters, each row is one.
    """
    variances = None
    if frame.weights and frame.weights.kind == "sampling":
        variances = frame.weights.values / weights
    if (counts := frame.frequencies) is not None:
        # Equal rows of one cluster act as one row with a larger Z and e, and the variance of each.
        derivatives, residuals = (each * np.sqrt(counts)[:, None] for each in (derivatives, residuals))
        weights = weights / counts
    if frame.clusters is None:
        cluster, units = np.arange(len(weights)), Units("row")
    else:
        cluster, units = frame.clusters.codes, Units("cluster", frame.clusters.column, frame.clusters.labels)
    return ClusterRobust(theta_root, Adjustment(derivatives, weights, variances, cluster), residuals, units)


def with_robust_errors(frame: ModelFrame, fit: SubjectFit) -> Fit:
    """The same estimate, without the methods that take its subjects as independent and alike."""
    basis = fit.subjects.plain_basis()
    covariance = robust_covariance(
        frame,
        fit.layout.design_root,
        basis,
        np.ones(len(basis)) if frame.weights is None else frame.weights.values,
        fit.plain_residuals(),
    )
    return Fit(
        space=fit.space,
        layout=fit.layout,
        value=fit.value,
        covariances={"cr2": covariance},
        link=fit.link,
        scales=fit.scales,
        n=fit.n,
        counts=fit.cell_sizes,
        data=fit.points,
        has_data=True,
    )


def setting(frame: ModelFrame) -> str:
    """`sampling weights w, 12 clusters of school`."""
    weights, clusters = frame.weights, frame.clusters
    parts = [f"{weights.kind} weights {weights.column}"] if weights else []
    parts += [f"{count(len(clusters.labels), 'cluster')} of {clusters.column}"] if clusters else []
    return ", ".join(parts)


def cautions(frame: ModelFrame) -> Iterator[str]:
    if frame.weights is None or frame.weights.kind != "sampling":
        return
    yield (
        "The standard errors allow for the sampling weights"
        + (" and the clusters" if frame.clusters else "")
        + ", but not for any strata, calibration or finite population of a survey."
    )
    weights = frame.weights.values / frame.weights.values.max()
    effective = weights.sum() ** 2 / (weights @ weights)
    if effective * _UNEQUAL < len(weights):
        yield (
            f"The weights are so unequal that the {len(weights):,} rows are worth about {effective:,.0f} "
            "of equal weight. Check the largest weights."
        )
