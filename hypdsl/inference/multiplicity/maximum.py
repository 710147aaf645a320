"""The distribution of the largest of several correlated t statistics.

Let Tⱼ = Zⱼ / S, for standard normal Zⱼ and an independent S = √(χ²(ν) / ν). A two-sided test counts as two of
them, Z and −Z. Write

    P(max Zⱼ > w) = k(w) P(Z > w).

k(w) is the effective number of tests at the height w: it lies between 1 and their count, however small the
probability. So k is what is tabulated, once for a family. P(max Tⱼ > t) is then the tail of one t times an
average of k(tS), and keeps its relative accuracy in the far tail. One table serves every p-value, every
critical value and all degrees of freedom.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from hypdsl.core.numerics import Array, unit_columns
from hypdsl.inference.distributions import f_tail

_STEP = 0.002
_HEIGHTS = np.arange(-4_000, 18_500) * _STEP  # from where P(Z > w) is 1 to where it underflows
_NORMAL_DF = 1e9  # beyond this, t is taken as normal
_NODES = np.linspace(0, 1, 512)  # of the integral over log S
_NEGLIGIBLE = 40.0  # that integral ends where its integrand has fallen by this power of e
_POINTS = 2**17  # of the Sobol sequence, for a whole family
_WORK = 2**32  # products, beyond which a large family gets fewer points
_SAME = 1e-12  # statistics whose correlation is this close to 1 are one


def t_tail(t: Array, df: Array) -> Array:
    """P(T > t) for each t, with its own degrees of freedom."""
    halves = np.array([f_tail(x * x, 1, nu) / 2 for x, nu in zip(t.tolist(), df.tolist(), strict=True)])
    return np.where(t > 0, halves, 1 - halves)


def t_quantile(tail: Array | float, df: Array | float) -> Array:
    """The t that has this upper tail."""
    finite = special.stdtrit(np.minimum(df, _NORMAL_DF), tail)
    return -np.where(np.less(df, _NORMAL_DF), finite, special.ndtri(tail))


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest t of a family.

    Attributes
    ----------
    count
        Of the one-sided statistics.
    log_effective
        log k(w), at each of the heights.
    """

    count: int
    log_effective: Array

    def tail(self, t: Array | float, df: Array | float) -> Array:
        """P(max T > t), for each t with its degrees of freedom."""
        t, df = np.broadcast_arrays(np.atleast_1d(t), df)
        with np.errstate(under="ignore"):
            return np.asarray(np.minimum(t_tail(t, df) * self._effective(t, df), 1.0))

    def critical(self, alpha: float, df: float) -> float:
        """The t whose `tail` is alpha. It lies between that of one test and Bonferroni's."""
        from scipy.optimize import brentq

        low, high = t_quantile(np.array([alpha, alpha / self.count]), df)
        root = brentq(
            lambda t: np.log(self.tail(t, df)[0] / alpha), low - 0.01, high * 1.01 + 0.01, rtol=1e-10
        )
        return float(root)

    def _effective(self, t: Array, df: Array) -> Array:
        """The mean of k(tS), given that Z > tS, by the trapezoid rule in log S."""
        t, df = np.clip(t, -1e100, 1e100)[:, None], np.minimum(df, _NORMAL_DF)[:, None]
        peak = -np.log1p(np.maximum(t, 0) ** 2 / df) / 2
        reach = _NEGLIGIBLE / df + np.sqrt(_NEGLIGIBLE / df)
        log_s = peak - reach + _NODES * (reach + np.log1p(2 * reach) / 2)
        heights = t * np.exp(log_s)
        log_weights = df * (log_s - np.expm1(2 * log_s) / 2) + special.log_ndtr(-heights)
        weights = special.softmax(log_weights, axis=1)
        return np.asarray((weights * np.exp(np.interp(heights, _HEIGHTS, self.log_effective))).sum(1))


@lru_cache(maxsize=16)
def of_all_pairs(means: int) -> Maximum:
    """The largest |t| among all pairs of independent means of equal variance: the studentized range over √2.

    References
    ----------
    Tukey (1949), Biometrics 5, 99–114. Kramer (1956), Biometrics 12, 307–310.
    """
    settled = 14  # from this height on, k is the number of ordered pairs
    curve = Chebyshev.interpolate(partial(_log_effective_pairs, means), 160, (0, settled))
    return Maximum(means * (means - 1), curve(np.clip(_HEIGHTS, 0, settled)))


def _log_effective_pairs(means: int, heights: Array) -> Array:
    """The range exceeds r if some mean is the largest, at z, and not all the others lie within r of it."""
    step, ranges = 0.1, heights[:, None] * np.sqrt(2)
    z = ranges / 2 + np.arange(-9, 9, step)
    log_below = special.log_ndtr(z)
    largest = means * np.exp((means - 1) * log_below - z * z / 2) / np.sqrt(2 * np.pi)
    far_below = np.exp(special.log_ndtr(z - ranges) - log_below)
    not_all_near = -np.expm1(special.xlog1py(means - 1, -far_below))
    return np.asarray(np.log(step * (largest * not_all_near).sum(1)) - special.log_ndtr(-heights))


def of_correlated(root: Array, sides: Array, points: int = _POINTS) -> Maximum:
    """The maximum of the multivariate t whose covariance is `root` times its transpose.

    `sides` has, for each row, +1 or −1 for the direction that speaks against its null, or 0 for both.

    Split the event by which Zⱼ is the largest. With Zᵢ = ρᵢⱼ Zⱼ + Wᵢ, that is so when Zⱼ exceeds the bar
    Bⱼ = max Wᵢ / (1 − ρᵢⱼ), which is independent of Zⱼ. So P(max Z > w) = Σⱼ E P(Z > max(w, Bⱼ)), and only
    the bars are simulated, on fixed Sobol points.

    References
    ----------
    Dunnett (1955), Journal of the American Statistical Association 50, 1096–1121.
    Hothorn, Bretz and Westfall (2008), Biometrical Journal 50, 346–363.
    """
    axes = _principal_axes(root)
    directions = np.vstack([axes[sides >= 0], -axes[sides <= 0]])
    # If all tests are two-sided, the bars of −Zⱼ have the distribution of those of Zⱼ.
    bars, shares = _bars(directions, len(directions) if sides.any() else len(axes), points)
    with np.errstate(under="ignore"):
        single, size = special.ndtr(-_HEIGHTS), len(_HEIGHTS) + 1
        passed = np.clip(np.ceil((bars - _HEIGHTS[0]) / _STEP), 0, size - 1).astype(
            int
        )  # from which height on
        below = np.cumsum(np.bincount(passed, shares, size))[:-1]
        above = np.cumsum(np.bincount(passed, shares * special.ndtr(-bars), size)[::-1])[::-1][1:]
        effective = below + above / single
        # The whole probability must be 1. Its error is taken out of the large probabilities, where it arose.
        tail = effective * single
        effective /= 1 + (tail[0] - 1) * tail / tail[0]
    return Maximum(len(directions), np.log(np.clip(effective, 1, len(directions))))


def _principal_axes(root: Array) -> Array:
    """Unit rows with the same correlations and the fewest columns. Sobol's best coordinates come first."""
    rows = unit_columns(root.T).T
    if rows.shape[1] > len(rows):
        rows = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    return np.asarray((left * singular)[:, singular > 1e-8 * singular[0]])


def _bars(directions: Array, first: int, points: int) -> tuple[Array, Array]:
    """Draws of the `first` Bⱼ, which stand for all, and their weights. Copies of a statistic share theirs."""
    from scipy.stats import qmc

    count, rank = directions.shape
    each = 2 ** max(1, round(np.log2(min(points, _WORK / directions.size) / first)))
    sobol = qmc.Sobol(rank, seed=0)
    bars, shares = [], []
    for direction in directions[:first]:
        correlations = directions @ direction
        others = correlations < 1 - _SAME
        slopes = directions[others] - np.outer(correlations[others], direction)
        slopes /= 1 - correlations[others, None]
        normals = special.ndtri(sobol.random(each) + 2.0**-31)  # the middle of a cell is never 0
        bars.append((slopes @ normals.T).max(0, initial=-np.inf))
        shares.append(count / first / each / np.count_nonzero(~others))
    return np.concatenate(bars), np.repeat(shares, each)
