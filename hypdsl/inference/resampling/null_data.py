"""Data sets like the observed one, for which a hypothesis about V or R is true.

No one way suits every hypothesis. Whole subjects keep the dependence between the variables, but a subject
that is drawn twice adds to every covariance at once, so a test of many entries would hardly ever reject.

    The hypothesis                      Its replicates
    compares groups                     the centred subjects, permuted among the groups
    gives a variance, or a sum of them  subjects drawn from their group, scaled to the null
    says that no variables correlate    each variable permuted by itself
    is anything else                    single values drawn from the whitened data, and coloured by the null

References
----------
Boos and Brownie (1989), Technometrics 31, 69–82, pool centred samples. Beran and Srivastava (1985), Annals of
Statistics 13, 95–115, transform the data so that the null is true.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from hypdsl.basis.subjects import Subjects
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one
from hypdsl.inference.resampling.covariance_null import CovarianceNull, standardized
from hypdsl.inference.resampling.draws import Picks

_FEW_ORDERS = 1000  # with fewer permutations than this, draw with replacement: p would have a high floor


@dataclass(frozen=True, eq=False)
class NullData:
    """Turns a stack of draws into residuals, as variables × replicates × subjects.

    Attributes
    ----------
    pool : variables × subjects
        What is drawn from.
    theta : groups × entries
        The truth in the replicates. It satisfies the null.
    colours : groups × variables × variables, or None
        Roots of the null's matrices, if the pool is white.
    fitted : subjects × coefficients, or None
        With covariates, F such that I − F Fᵀ gives errors the covariance that residuals have.
    """

    draws: Picks
    pool: Array
    theta: Array
    runs: list[slice]
    colours: Array | None
    fitted: Array | None

    def __call__(self, picks: Array) -> Array:
        variables, subjects = self.pool.shape
        if self.draws.width == subjects:
            data = np.take(self.pool, picks, axis=1)
        else:
            data = np.take(self.pool.T, picks.reshape(len(picks), variables, subjects).swapaxes(0, 1))
        for group, run in enumerate(self.runs):
            if self.colours is not None:
                data[..., run] = np.tensordot(self.colours[group], data[..., run], 1)
            data[..., run] -= data[..., run].mean(-1, keepdims=True)
        return data if self.fitted is None else np.asarray(data - data @ self.fitted @ self.fitted.T)


def null_data(null: CovarianceNull, design: Subjects, rows: Array) -> NullData:
    """`design` is that of the means, and `rows` are the subjects of `null` in it."""
    errors = null.residuals * design.hc2_factor[rows]
    variables, subjects = errors.shape
    parts = [errors[:, run] - errors[:, run].mean(1, keepdims=True) for run in null.runs]
    log_orders = sum(lgamma(size + 1) for size in null.sizes)
    theta, colours = null.nearest, None
    if null.between_groups:
        parts = [_of_variance_one(part) if null.correlations else part for part in parts]
        # Centred at their means, small groups of skewed data look more alike than they are.
        parts = [part - np.median(part, axis=1, keepdims=True) for part in parts]
        few = lgamma(subjects + 1) - log_orders < log(_FEW_ORDERS)
        draws = Picks(subjects, [slice(0, subjects)], replace=few)
    elif null.by_scaling:
        first, second = null.pairs
        theta = np.array([(part @ part.T)[first, second] / part.shape[1] for part in parts])
        ratios = (null.nearest @ null.variance) / (theta @ null.variance)
        parts = [part * ratio**0.5 for part, ratio in zip(parts, ratios, strict=True)]
        theta = theta * ratios[:, None]
        draws = Picks(subjects, null.runs, replace=True)
    else:
        assert null.matrices is not None
        theta = null.matrices[:, null.pairs[0], null.pairs[1]]
        correlations, sds = standardized(null.matrices)
        uncorrelated = np.abs(correlations - np.eye(variables)).max() < RANK_TOLERANCE
        # A permutation keeps the variances, so it cannot serve a hypothesis that reads them.
        permuted = uncorrelated and (null.pairs[0] != null.pairs[1]).all() and log_orders > log(_FEW_ORDERS)
        draws = Picks(variables * subjects, null.runs, replace=not permuted)
        if not permuted:
            parts, colours = _whitened(parts, correlations, sds)
    fitted = None if design.plain else _fitted(design.basis()[rows])
    return NullData(draws, np.hstack(parts), theta, null.runs, colours, fitted)


def _of_variance_one(part: Array) -> Array:
    return np.asarray(part / nonzero_or_one(lengths(part))[:, None] * part.shape[1] ** 0.5)


def _whitened(parts: list[Array], correlations: Array, sds: Array) -> tuple[list[Array], Array]:
    """Each group whitened, and what colours it. The symmetric root favours no order of the variables."""
    values, vectors = np.linalg.eigh(correlations)
    roots = (vectors * np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)
    colours = sds[:, :, None] * roots
    white = [
        _of_variance_one(np.linalg.solve(root, part / sd[:, None]))
        for root, part, sd in zip(roots, parts, sds, strict=True)
    ]
    for part in white:  # the pool must have the variance 1, even if a variable is constant
        part[~part.any(1)] = _of_variance_one(np.linspace(-1, 1, part.shape[1])[None])
    return white, colours


def _fitted(basis: Array) -> Array:
    """F with (I − F Fᵀ)² = I − basis basisᵀ. It is the basis itself if that has all its subjects."""
    left, singular, _ = np.linalg.svd(basis, full_matrices=False)
    rest = 1 - singular**2
    return np.asarray(left * np.sqrt(1 - np.sqrt(np.where(rest > RANK_TOLERANCE, rest, 0.0))))
