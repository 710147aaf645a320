"""One hypothesis put to a stack of data sets on one design.

The hypothesis is reduced once, on a data set whose estimates are the true ones. Every other data set differs
from the truth only by its errors E, and least squares is linear in them. So its reduced estimate is the true
one plus influenceᵀ E, and its residuals are those of E. The statistics take these with one more first axis.

Relative effects are not linear in the data, so each data set is ranked. Its `pseudo_errors` then serve as E.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.inference.contrasts.influence import InfluenceTerms, reduced_sizes
from hypdsl.inference.contrasts.row_basis import WEIGHTED, Metric
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.engine import Scheme, resample_stack
from hypdsl.inference.settings import Sampling

_FAR = 3  # times α: an approximate p-value above this is that of a test that does not reject


def needs_fits() -> InferenceError:
    return InferenceError("This hypothesis cannot be tested on a stack.", "Fit each data set by itself.")


def pseudo_errors(fits: Sequence[Fit], exemplary: Fit) -> Array:
    """For fits of relative effects: errors whose residuals are the scores, and that move θ to each estimate.

    That θ is one row, and is estimated like the sum of the groups' means.
    """
    errors = []
    for fit in fits:
        assert has_influence(fit)
        change = fit.value.fine - exemplary.value.fine
        errors.append(fit.residuals(slice(None)) + change / len(fit.groups.sizes))
    return np.array(errors)


@dataclass(frozen=True, eq=False)
class Stack:
    """A test on a stack gives a p-value for each data set. If it refuses, each must be fitted by itself.

    Attributes
    ----------
    problem
        Of the data set whose estimates are true.
    errors : data sets × subjects × responses
    alpha
        The level. A p-value that is far from it may be approximate.
    """

    problem: SubjectProblem
    errors: Array
    alpha: float
    _terms: dict[Metric, InfluenceTerms] = field(default_factory=dict, init=False)

    def of(self, problem: SubjectProblem) -> Stack:
        """The same data sets, with another hypothesis."""
        return self if problem is self.problem else replace(self, problem=problem)

    def influence(self, metric: Metric) -> InfluenceTerms:
        """As `TestProblem.influence`, with the residuals and the shift of every data set."""
        if metric not in self._terms:
            self._terms[metric] = self._influence(metric)
        return self._terms[metric]

    def _influence(self, metric: Metric) -> InfluenceTerms:
        form, reduced = self.problem.influence(metric), self.problem.reduced(metric)
        if form.core is not None and (form.basis is not None or metric == "standardized"):
            raise needs_fits()
        errors = reduced.inner.apply(self.errors[:, form.rows]) / form.units
        shift, residuals = reduced.shift / form.units + form.influence.T @ errors, form.refitted(errors)
        if metric == "standardized":  # by each data set's own residuals under the null
            sds = np.sqrt(np.sum(residuals**2, 1, keepdims=True) + np.sum(shift**2, 1, keepdims=True))
            shift, residuals = shift / sds, residuals / sds
        if form.core is not None:  # the part that the hypothesis reads
            read = np.linalg.pinv(form.core) @ form.core
            shift = (shift.reshape(len(shift), -1) @ read).reshape(shift.shape)
        elif metric in WEIGHTED and shift.shape[2] > len(form.rows) + shift.shape[1]:
            # Only the inner products of the rows count, and fewer columns keep them.
            both = np.asarray(np.linalg.qr(np.hstack([shift, residuals]).swapaxes(1, 2), mode="r"))
            shift, residuals = np.split(both.swapaxes(1, 2), [shift.shape[1]], 1)
        return replace(form, shift=shift, residuals=residuals)

    @property
    def residual_df(self) -> int:
        return round(float(self.problem.fit.subjects.df.sum()))

    def pooled(self, metric: Metric) -> tuple[Array, Array]:
        """Each data set's shift, and its residuals' sums of squares and products, in the same units."""
        problem, reduced = self.problem, self.problem.reduced(metric)
        if reduced.core is not None or reduced.shift.shape[1] > self.errors.shape[1]:
            raise needs_fits()
        units = nonzero_or_one(reduced_sizes(reduced.inner, problem.fit.scales))
        units = units.max() if metric in WEIGHTED else units
        errors = reduced.inner.apply(self.errors) / units
        explained = problem.once(_basis).T @ errors
        products = errors.swapaxes(1, 2) @ errors - explained.swapaxes(1, 2) @ explained
        return reduced.shift / units + reduced.directions @ explained, products

    def by_f(self, f: Array, df1: Array | float, df2: Array | float, signs: Array) -> Array:
        """The p-values of F statistics, given the sign of each departure."""
        return self.sided(special.fdtrc(df1, df2, f), signs)

    def sided(self, two_sided: Array, signs: Array) -> Array:
        side = self.problem.side
        return np.where(side * signs > 0, two_sided / 2, 1 - two_sided / 2) if side else two_sided

    def refined(self, rough: Array, terms: InfluenceTerms, exact: Callable[[InfluenceTerms], float]) -> Array:
        """Approximate p-values, with the exact one for each data set that might be rejected."""
        pvalues = rough.copy()
        for each in np.flatnonzero(rough < _FAR * self.alpha):
            pvalues[each] = exact(replace(terms, residuals=terms.residuals[each], shift=terms.shift[each]))
        return pvalues

    def resampled(self, scheme: Scheme, sampling: Sampling) -> Array:
        return resample_stack(scheme, self.problem.side, sampling)


def _basis(problem: SubjectProblem) -> Array:
    return problem.fit.subjects.basis()
