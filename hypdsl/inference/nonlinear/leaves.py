"""A nonlinear hypothesis on a fit: the estimates of the linear combinations that it is a function of."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.basis.smooth import Expansion, Smooth, identity
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, clean_product, lengths
from hypdsl.inference.contrasts import estimability
from hypdsl.inference.contrasts.contrast import contrast_on, departure
from hypdsl.inference.ranges import row_ranges
from hypdsl.language.expressions.tree import Expression, Linear, Power, Range
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis


def function_of(
    hypothesis: NonlinearHypothesis, leaves: Smooth = identity, less: Array | float = 0.0
) -> Smooth:
    """The quantities, less some numbers, as a function of whatever `leaves` is a function of."""
    return partial(_expansion, hypothesis, leaves, less)


def _expansion(
    hypothesis: NonlinearHypothesis, leaves: Smooth, less: Array | float, beta: Array
) -> Expansion:
    inner = leaves(beta)
    points, count = inner.value.shape
    rows = [hypothesis.expand(quantity, inner.value) for quantity in hypothesis.quantities]
    value, jacobian = np.zeros((points, len(rows))), np.zeros((points, len(rows), count))
    for row, (places, own) in enumerate(rows):
        value[:, row], jacobian[:, row, places] = own.value[:, 0, 0], own.gradient[:, 0]

    def hessian(weights: Array) -> Array:
        by_leaves = np.zeros((points, count, count))
        for weight, (places, own) in zip(weights.T, rows, strict=True):
            by_leaves[:, np.array(places)[:, None], places] += weight[:, None, None] * own.hessian
        outer = inner.jacobian.swapaxes(1, 2) @ by_leaves @ inner.jacobian
        return np.asarray(
            outer + inner.hessian((weights[:, None] @ jacobian)[:, 0]) if inner.hessian else outer
        )

    with np.errstate(all="ignore"):
        return Expansion(value - less, jacobian @ inner.jacobian, hessian)


def tangent_at(hypothesis: NonlinearHypothesis, values: Array) -> tuple[Array, Array]:
    """G and y of G u = y, which stands for the hypothesis where the leaves u are near these values."""
    (excess,), (jacobian,), _ = function_of(hypothesis, less=hypothesis.null)(values[None])
    return jacobian, clean_product(jacobian, values) - excess


class Leaves:
    """`rows` gives the leaves from θ, and `values` are their estimates."""

    def __init__(self, hypothesis: NonlinearHypothesis, fit: Fit) -> None:
        self.hypothesis, self.fit = hypothesis, fit
        self.rows = contrast_on(hypothesis.leaf_rows, fit).general()
        if estimability.unknown(self.rows.between, fit).any():
            raise estimability.refusal(self.rows.between, fit)
        self.values = np.ldexp(departure(self.rows, 0.0), fit.exponent)
        if fit.profile and fit.profile.limits:
            limits = fit.profile.limits(self.rows.between)
            for place in np.flatnonzero(limits)[:1]:
                raise InferenceError(
                    f"The estimate of {hypothesis.text_of(hypothesis.leaves[place])} is not finite, so a "
                    "nonlinear function of it cannot be tested.",
                    "Write the hypothesis with mu, or in a linear form.",
                )

    def posed(self) -> NonlinearHypothesis:
        """The hypothesis with its tangent at the estimate, if it can be tested there."""
        hypothesis = self.hypothesis
        for quantity, equation in zip(hypothesis.quantities, hypothesis.equations, strict=True):
            if not self._is_defined(quantity):
                culprit = next(x for x in reversed(list(quantity.walk())) if not self._is_defined(x))
                parts = [f"{hypothesis.text_of(x)} is {self.at(x)[0]:.4g}" for x in culprit.parts]
                raise InferenceError(
                    f"{hypothesis.text_of(culprit)} has no finite value or derivative at the estimate, where "
                    f"{' and '.join(parts)}.",
                    "Write the hypothesis without it, for example as a product or a difference.",
                    equation.span,
                )
        hypothesis.check(self.ranges)
        return hypothesis.with_tangent(*tangent_at(hypothesis, self.values))

    def _is_defined(self, x: Expression) -> bool:
        return bool(np.isfinite(np.append(*self.at(x))).all())

    def at(self, x: Expression) -> tuple[float, Array]:
        """The estimate of any part of the hypothesis, and its derivatives by the leaves."""
        places, own = self.hypothesis.expand(x, self.values[None])
        gradient = np.zeros(len(self.values))
        gradient[places] = own.gradient.ravel()
        return own.value.item(), gradient

    @cached_property
    def ranges(self) -> dict[Linear, Range]:
        """What the model allows each to be."""
        if profile := self.fit.profile:
            rows = self.rows.between
            with np.errstate(invalid="ignore"):
                ends = np.where(rows == 0, 0.0, [rows * profile.least, rows * profile.most])
            least, most = ends.min(0).sum(1), ends.max(0).sum(1)
        else:
            least, most = row_ranges(self.fit, [self.hypothesis.leaf_rows])
        return dict(zip(self.hypothesis.leaves, zip(least.tolist(), most.tolist(), strict=True), strict=True))

    def root(self, errors: str) -> Array:
        """A root of their covariance."""
        return np.ldexp(self.fit.covariance(errors).root(self.rows.matrix), self.fit.exponent)

    def df(self, errors: str, jacobian: Array) -> Array:
        """Of each of these combinations of them."""
        return self.fit.covariance(errors).df(
            Rows(np.tensordot(jacobian, self.rows.entries, 1), self.rows.used)
        )

    def divisor_near_zero(self, quantity: Expression, errors: str, critical: float) -> str:
        """The text of a divisor that could have either sign, at this critical value of t; else nothing."""
        for x in quantity.walk():
            if isinstance(x, Power) and x.exponent < 0 and x.exponent % 2 == 1:
                with np.errstate(all="ignore"):
                    (value, gradient), (least, most) = self.at(x.base), x.base.range(self.ranges)
                if least < 0 < most and abs(value) <= critical * lengths(gradient @ self.root(errors)):
                    return self.hypothesis.text_of(x.base)
        return ""
