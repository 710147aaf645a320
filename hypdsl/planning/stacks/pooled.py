"""On stacks: the classical F and MANOVA, which take one covariance for all groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from hypdsl.algebra.operators import Operator
from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.inference.contrasts.influence import reduced_sizes
from hypdsl.inference.contrasts.row_basis import WEIGHTED, Metric
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.studentized import squares
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics.criteria import CRITERIA
from hypdsl.inference.statistics.repeated_f import epsilons

CLASSICAL = ("greenhouse-geisser", "huynh-feldt", "exact")  # the methods of F with a pooled error


def sided(two_sided: Array, side: int, sign: Array) -> Array:
    """p-values for this side of the null, given the sign of each departure."""
    return np.where(side * sign > 0, two_sided / 2, 1 - two_sided / 2) if side else two_sided


@dataclass(frozen=True, eq=False)
class Pooled:
    """A reduced hypothesis on the design.

    Attributes
    ----------
    basis, tested : subjects × coordinates
        Orthonormal: of the design, and of the hypothesis within it.
    inner, units
        The reduced responses are `inner` applied to the responses, over `units`.
    shift : rows × reduced responses
        The true departure from the null.
    """

    basis: Array
    tested: Array
    inner: Operator
    units: Array
    shift: Array
    side: int

    @classmethod
    def of(cls, problem: SubjectProblem, metric: Metric) -> Pooled | None:
        fit, reduced = problem.fit, problem.reduced(metric)
        if reduced.core is not None or reduced.shift.shape[1] > len(fit.subjects.groups.member):
            return None
        units = nonzero_or_one(reduced_sizes(reduced.inner, fit.scales))
        if metric in WEIGHTED:
            units = np.full(len(units), units.max())
        tested = fit.subjects.along(reduced.directions)
        return cls(fit.subjects.basis(), tested, reduced.inner, units, reduced.shift / units, problem.side)

    @property
    def df(self) -> int:
        return len(self.basis) - len(self.basis.T)

    def fitted(self, errors: Array) -> tuple[Array, Array]:
        """The departures, and the residuals' sums of squares and products."""
        reduced = self.inner.apply(errors) / self.units
        explained = self.basis.T @ reduced
        products = reduced.swapaxes(1, 2) @ reduced - explained.swapaxes(1, 2) @ explained
        return self.shift + self.tested.T @ reduced, products

    def f(self, method: str, errors: Array, sampling: Sampling) -> Array:
        z, products = self.fitted(errors)
        rows, q = self.shift.shape
        f = squares(z).sum(1) / np.trace(products, axis1=1, axis2=2) * self.df / rows
        epsilon = np.ones(len(f))
        if q > 1 and method != "exact":
            roots = np.sqrt(np.abs(np.linalg.eigvalsh(products)[:, ::-1]))
            epsilon = np.array([epsilons(each, q, self.df)[CLASSICAL.index(method)] for each in roots])
        return sided(special.fdtrc(rows * q * epsilon, self.df * q * epsilon, f), self.side, z[:, 0, 0])

    def manova(self, name: str, errors: Array, sampling: Sampling) -> Array:
        z, products = self.fitted(errors)
        roots = (
            np.linalg.svd(np.linalg.solve(np.linalg.cholesky(products), z.swapaxes(1, 2)), compute_uv=False)
            ** 2
        )
        rows, responses = self.shift.shape
        criteria = [CRITERIA[name](each, rows, responses, self.df) for each in roots]
        return sided(special.fdtrc(*criteria[0].df, [each.f for each in criteria]), self.side, z[:, 0, 0])
