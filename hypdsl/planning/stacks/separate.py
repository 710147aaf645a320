"""On stacks: the ATS, the WTS and Welch's F, which let each group have its own covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from hypdsl.algebra.operators import Operator
from hypdsl.core.numerics import CANCELLATION, Array
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.contrasts.row_basis import Metric
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling import studentized
from hypdsl.inference.resampling.draws import Signs
from hypdsl.inference.resampling.studentized import signed, squares
from hypdsl.inference.settings import Sampling
from hypdsl.planning.stacks.pooled import sided

_BATCH = 2**17  # entries of the largest array that is worked on at a time
_PRODUCT = 2**21  # or this many, if a matrix product would be too narrow to be fast
_SIGNS = 2**21
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Separate:
    """A reduced hypothesis. `form` is the exemplary data set's; `inner` and `shift` are as in `Pooled`."""

    form: InfluenceTerms
    inner: Operator
    shift: Array
    side: int
    standardized: bool

    @classmethod
    def of(cls, problem: SubjectProblem, metric: Metric) -> Separate | None:
        form, reduced = problem.influence(metric), problem.reduced(metric)
        if form.core is not None and (form.basis is not None or metric == "standardized"):
            return None
        return cls(form, reduced.inner, reduced.shift / form.units, problem.side, metric == "standardized")

    def fitted(self, errors: Array) -> tuple[Array, Array]:
        """The departures Z, and the residuals."""
        form = self.form
        reduced = self.inner.apply(errors[:, form.rows]) / form.units
        z, residuals = self.shift + form.influence.T @ reduced, form.refitted(reduced)
        if self.standardized:
            sds = np.sqrt(np.sum(residuals**2, 1, keepdims=True) + np.sum(z**2, 1, keepdims=True))
            z, residuals = z / sds, residuals / sds
        if form.core is not None:  # the part of Z that the hypothesis reads
            z = (z.reshape(len(z), -1) @ (np.linalg.pinv(form.core) @ form.core)).reshape(z.shape)
        elif z.shape[2] > len(form.rows) + z.shape[1]:  # only inner products of the rows count
            both = np.asarray(np.linalg.qr(np.hstack([z, residuals]).swapaxes(1, 2), mode="r"))
            z, residuals = np.split(both.swapaxes(1, 2), [z.shape[1]], 1)
        return z, residuals

    def _batches(self, test: Callable[[Array, Array], Array], errors: Array, columns: int) -> Array:
        """`test` takes what `fitted` gives, and holds this many columns for each data set."""
        z, residuals = self.fitted(errors)
        entries = columns * z[0].size
        step = max(_BATCH // entries, min(_PRODUCT // entries, 16), 1)
        return np.concatenate(
            [test(z[at : at + step], residuals[at : at + step]) for at in range(0, len(z), step)]
        )

    def box(self, errors: Array, sampling: Sampling) -> Array:
        return self._batches(partial(self._box, False), errors, len(self.form.rows))

    def box_chi2(self, errors: Array, sampling: Sampling) -> Array:
        return self._batches(partial(self._box, True), errors, len(self.form.rows))

    def _box(self, chi2: bool, z: Array, residuals: Array) -> Array:
        form = self.form
        t, scores = form.read(z), form.terms(residuals * form.hc2_factor[:, None])
        trace = squares(scores).sum(1)
        ats, f1 = squares(t) / trace, trace**2 / _gram_lengths(scores)
        if chi2:
            return sided(special.chdtrc(f1, f1 * ats), self.side, t[:, 0])
        within = sum(
            _gram_lengths(scores[:, run]) / max(df, 1) for run, df in zip(form.runs, form.df, strict=True)
        )
        return sided(special.fdtrc(f1, trace**2 / within, ats), self.side, t[:, 0])

    def wts(self, errors: Array, sampling: Sampling) -> Array:
        return self._batches(self._wts, errors, len(self.form.rows))

    def _wts(self, z: Array, residuals: Array) -> Array:
        wts = studentized.wts(self.form, z, residuals * self.form.hc2_factor[:, None])
        return sided(special.chdtrc(self.form.width, np.abs(wts)), self.side, wts)

    def welch(self, errors: Array, sampling: Sampling) -> Array:
        return self._batches(self._welch, errors, len(self.form.rows))

    def _welch(self, z: Array, residuals: Array) -> Array:
        form, rank = self.form, self.form.width
        scores, triangle = np.linalg.qr(form.terms(residuals * form.hc2_factor[:, None]))
        t = form.read(z)
        wald = squares(np.linalg.solve(triangle.swapaxes(1, 2), t[..., None])[..., 0])
        a = sum(
            (squares(scores[:, run]).sum(1) ** 2 + _gram_lengths(scores[:, run])) / (2 * max(df, 1))
            for run, df in zip(form.runs, form.df, strict=True)
        )
        f = wald / (rank + 2 * a - 6 * a / (rank + 2))
        return sided(special.fdtrc(rank, rank * (rank + 2) / (3 * a), f), self.side, t[:, 0])

    def wild(self, errors: Array, sampling: Sampling) -> Array:
        def count(signs: Array) -> Array:
            return self._batches(
                lambda *fit: as_extreme(self.replicates(signs, *fit)), errors, max(signs.shape)
            )

        return by_signs(count, len(self.form.rows), sampling)

    def replicates(self, signs: Array, z: Array, residuals: Array) -> Array:
        """The ATS as rows of signs × data sets. If the null has a side, it is negative on that side."""
        form = self.form
        null_residuals = residuals + form.influence @ z
        terms = form.terms(null_residuals)
        total = squares(terms) @ form.hc2_factor**2
        if form.basis is None:
            t, spread = np.zeros(()), total
            for run, df in zip(form.runs, form.df, strict=True):
                part = _signed_sums(signs[:, run], terms[:, run])
                t, spread = t + part, spread - np.einsum("rwb,rwb->rb", part, part) / df
        else:  # as in `wild.ats`
            weights = squares(form.mixed) * form.hc2_factor**2
            values, turn = np.linalg.eigh(form.basis.T @ (weights[:, None] * form.basis))
            basis = form.basis @ turn
            t, spread = _signed_sums(signs, terms), total
            for column, value in zip(basis.T, values, strict=True):
                fitted, paired = (
                    _signed_sums(signs, each[:, None] * null_residuals)
                    for each in (column, column * (2 * weights - value))
                )
                spread = spread - np.einsum("rwb,rwb->rb", fitted, paired)
        ats = np.einsum("rwb,rwb->rb", t, t) / np.maximum(spread, CANCELLATION * total)
        return np.asarray(self.side * signed(ats, t.swapaxes(1, 2)) if self.side else ats)


def by_signs(count: Callable[[Array], Array], subjects: int, sampling: Sampling) -> Array:
    """The wild bootstrap's p-values, from how many of some rows of signs are as extreme as the first."""
    draws, rng = Signs(subjects), np.random.default_rng(sampling.rng)
    every = draws.distinct(sampling.count)
    total, step, extreme = every or sampling.count, max(1, _SIGNS // max(subjects, 256)), np.zeros(())
    for start in range(0, total, step):
        stop = min(start + step, total)
        signs = draws.listed(start, stop) if every else draws.random(rng, stop - start)
        extreme = extreme + count(np.vstack([draws.unchanged(), signs]))
    return np.asarray(extreme / total if every else (extreme + 1) / (total + 1))


def as_extreme(replicates: Array) -> Array:
    """The first replicate is the data themselves."""
    return np.asarray(
        np.count_nonzero(replicates[1:] >= replicates[0] - _TIE * np.abs(replicates[0]), axis=0)
    )


def _signed_sums(signs: Array, terms: Array) -> Array:
    """Replicates × columns × data sets, from terms as data sets × subjects × columns."""
    return (signs @ terms.transpose(1, 2, 0).reshape(signs.shape[1], -1)).reshape(len(signs), -1, len(terms))


def _gram_lengths(rows: Array) -> Array:
    """‖rows rowsᵀ‖² for each of a stack."""
    gram = rows.swapaxes(1, 2) @ rows if rows.shape[1] > rows.shape[2] else rows @ rows.swapaxes(1, 2)
    return squares(gram.reshape(len(gram), -1))
