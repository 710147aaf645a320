"""Single rows of hypotheses about a model with a likelihood: their estimates, signed roots and limits.

Each quantity is a ratio (N θ − a) / (D θ − b), where a plain row has the denominator 1. The null that it
equals c is (N − c D) θ = a − c b. For two risks, inverting the score test gives Wilson's interval for one of
them, Mee's for their difference and Koopman's for their ratio. Inverting Wald's test gives Fieller's for a
ratio.

References
----------
Wilson (1927), Journal of the American Statistical Association 22, 209–212.
Koopman (1984), Biometrics 40, 513–517.
Mee (1984), Biometrics 40, 1175–1176.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.basis.likelihood import MODEL_BASED
from hypdsl.basis.smooth import Smooth, combination
from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.contrasts.contrast import KroneckerContrast, contrast_on, padded
from hypdsl.inference.contrasts.estimability import unknown
from hypdsl.inference.restricted import inversion
from hypdsl.inference.restricted.fit import restricted_fits
from hypdsl.language.hypotheses.labelled import LabelledHypothesis

_STACK_VALUES = 2**18
# A limit that lies more standard errors away, or more units of a logarithm, counts as infinite.
_FURTHEST = 12.0


def _rows_of(block: Block, fit: Fit) -> Array:
    rows = contrast_on(block, fit)
    if isinstance(rows, KroneckerContrast):
        return np.asarray(rows.between * rows.inner.dense().item())
    return padded(rows.between, fit)


class Quantities:
    """All rows of some hypotheses about one fit, in turn.

    Attributes
    ----------
    null
        The value that each has under its hypothesis.
    estimate
        Infinite under separation. NaN if it is not estimable, or not defined.
    least, most
        Its range.
    """

    def __init__(self, fit: Fit, statistic: str, hypotheses: Sequence[LabelledHypothesis]) -> None:
        assert fit.profile is not None
        self.fit, self.profile, self.statistic = fit, fit.profile, statistic
        parts = [part for hypothesis in hypotheses for part in _parts(hypothesis, fit)]
        self._top, self._a, self._bottom, self._b, self.null = map(np.concatenate, zip(*parts, strict=True))
        self._is_ratio = np.asarray(self._bottom.any(1))
        self._used = np.flatnonzero(self._top.any(0) | self._bottom.any(0))
        self._limits: dict[float, tuple[Array, Array]] = {}
        theta, profile = fit.value.fine[:, 0], self.profile
        self._above, self._below = self._top @ theta - self._a, self._bottom @ theta - self._b
        at_bound = (theta == profile.least) | (theta == profile.most)
        with np.errstate(all="ignore"):
            self.estimate = self._above / self._below
            self._on_edge = ((self._top != 0) | (self._bottom != 0))[:, at_bound].any(1)
            if profile.limits:
                top, bottom = profile.limits(self._top), profile.limits(self._bottom)
                self._on_edge |= (top != 0) | (bottom != 0)
                self.estimate = np.where(top == 0, self.estimate, top)
                self.estimate[self._is_ratio & ((top != 0) | (bottom != 0))] = np.nan
        if fit.layout.nonestimable.size:
            self.estimate[unknown(self._top, fit) | unknown(self._bottom, fit)] = np.nan
        self.least, self.most = self._range(self._top, self._a)
        if self._is_ratio.any():
            is_positive = (self.least >= 0) & (self._range(self._bottom, self._b)[0] >= 0)
            self.least = np.where(self._is_ratio, np.where(is_positive, 0, -np.inf), self.least)
            self.most = np.where(self._is_ratio, np.inf, self.most)

    @cached_property
    def lacks_wald(self) -> Array:
        """Whether it rests on an infinite estimate or a mean at the end of its range, and so has no error."""
        return np.asarray(self._on_edge | (self.se == 0))

    def _range(self, rows: Array, less: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore"):
            ends = np.where(rows == 0, 0.0, [rows * self.profile.least, rows * self.profile.most])
        return ends.min(0).sum(1) - less, ends.max(0).sum(1) - less

    def _errors(self, places: Array | slice, values: Array) -> Array:
        """The standard errors of (N − c D) θ̂."""
        rows = self._top[places] - values[:, None] * self._bottom[places]
        return lengths(self.fit.covariance(MODEL_BASED).root(Rows.of(rows)))

    @cached_property
    def se(self) -> Array:
        """By the delta method. It is infinite where the estimate is."""
        with np.errstate(all="ignore"):
            finite = np.nan_to_num(self.estimate, posinf=0, neginf=0)
            se = self._errors(slice(None), finite) / np.abs(self._below)
            if self.profile.estimate.on_edge.any():
                se[se < 1e-3 * lengths(self.covariance_root)] = 0
        return np.asarray(np.where(np.isfinite(self.estimate), se, np.abs(self.estimate)))

    @cached_property
    def _inside(self) -> tuple[Array, Array]:
        """Each quantity at the interior point, where all is finite, and a root of their covariance there."""
        estimate = self.profile.estimate
        top, bottom = self._top[:, self._used], self._bottom[:, self._used]
        with np.errstate(all="ignore"):
            theta, jacobian, _ = self.profile.theta(self._used)(estimate.interior)
            theta, jacobian = (np.where(np.isfinite(x), x, 0) for x in (theta, jacobian))  # if not estimable
            below = bottom @ theta[0] - self._b
            values = (top @ theta[0] - self._a) / below
            return values, (top - values[:, None] * bottom) / below[:, None] @ jacobian[0] @ estimate.root[0]

    @property
    def covariance_root(self) -> Array:
        """For the correlations of the signed roots."""
        return self._inside[1]

    @cached_property
    def _at_null(self) -> tuple[Array, Array]:
        places = np.flatnonzero(~np.isnan(self.estimate) & (self.least < self.null) & (self.null < self.most))
        both = np.full((2, len(self.null)), np.nan)
        start = np.repeat(self.profile.estimate.interior, len(places), axis=0)
        both[:, places] = self._roots(places, self.null[places], start)
        return both[0], both[1]

    @property
    def roots(self) -> Array:
        """The signed root of each statistic at the null; NaN where there is none."""
        return self._at_null[0]

    @property
    def likelihood_ratios(self) -> Array:
        return self._at_null[1]

    def _roots(self, places: Array, values: Array, start: Array) -> Array:
        """The signed roots at these null values, and the likelihood ratios. The fits replace `start`."""
        both, coefficients = np.full((2, len(places)), np.nan), start.shape[1]
        with np.errstate(all="ignore"):
            if self.statistic == "wald":
                excess = (self._above[places] - values * self._below[places]) * np.sign(self._below[places])
                both[0] = np.where(self.lacks_wald[places], np.nan, excess / self._errors(places, values))
                return both
            work = self.profile.estimate.likelihood.work + coefficients * (coefficients + len(self._used))
            size = max(1, _STACK_VALUES // work)
            for first in range(0, len(places), size):
                run = slice(first, first + size)
                null = self._restriction(places[run], values[run, None])
                fits = restricted_fits(self.profile.estimate, null, start[run])
                root = np.sqrt(fits.statistics[self.statistic])
                both[0, run] = np.sign(self.estimate[places[run]] - values[run]) * root
                both[1, run] = fits.statistics["lr"]
                start[run] = np.where(np.isnan(root)[:, None], self.profile.estimate.interior, fits.beta)
        return both

    def _restriction(self, places: Array, values: Array) -> Smooth:
        """That each of these quantities has its value, which are a column."""
        rows = self._top[places] - values * self._bottom[places]
        y = self._a[places, None] - values * self._b[places, None]
        used = np.flatnonzero(rows.any(0))
        return combination(rows[:, None, used], self.profile.theta(used), y)

    def limits(self, critical: float, tested: bool) -> tuple[Array, Array]:
        """Where the signed root is ± `critical`. If the nulls were `tested`, the limits agree with that."""
        if critical not in self._limits:
            with np.errstate(all="ignore"):
                self._limits[critical] = self._searched(critical, tested)
        return self._limits[critical]

    def _searched(self, critical: float, tested: bool) -> tuple[Array, Array]:
        is_known = ~np.isnan(self.estimate)
        ends = np.where(is_known, [self.least, self.most], np.nan)
        chosen = np.flatnonzero(is_known & ~(self.lacks_wald & (self.statistic == "wald")))
        side, rows = np.repeat([-1, 1], len(chosen)), np.tile(chosen, 2)
        scale = inversion.Scale(self.least[rows], self.most[rows])
        centre, se = self._inside[0][rows], lengths(self._inside[1])[rows]
        se = se * scale.slope(centre)
        span = np.where(scale.is_plain, np.where(self._is_ratio[rows], 1e6, _FURTHEST) * se, _FURTHEST)
        roots = self.roots[rows] if tested else np.full(len(rows), np.nan)
        search = inversion.Search(
            side, scale.of(self.estimate[rows]), scale.of(centre), se, span, scale.of(self.null[rows]), roots
        )
        estimate = self.profile.estimate
        fits = np.repeat(estimate.interior, len(rows), axis=0)

        def root_at(places: Array, trial: Array) -> Array:
            # Each fit starts from the last, unless that may have ended on the edge, which it could not leave.
            start = fits[places]
            found = self._roots(rows[places], scale.back(trial, places), start)[0]
            if not estimate.likelihood.approach():
                fits[places] = start
            return np.asarray(found)

        ends[:, chosen] = scale.back(inversion.limits(root_at, search, critical)).reshape(2, -1)
        return ends[0], ends[1]


def _parts(hypothesis: LabelledHypothesis, fit: Fit) -> list[tuple[Array, ...]]:
    """N, a, D, b and the null value, for each block of rows."""
    if ratio := hypothesis.ratio:
        top, bottom = ratio.numerator, ratio.denominator
        return [
            (
                _rows_of(top, fit),
                top.y,
                _rows_of(bottom, fit),
                bottom.y,
                np.array([ratio.null]),
            )
        ]
    blocks = [(_rows_of(block, fit), block.y) for block in hypothesis.blocks]
    return [(rows, np.zeros(len(y)), np.zeros_like(rows), -np.ones(len(y)), y) for rows, y in blocks]
