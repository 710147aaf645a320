"""The population of a linear model: its means and slopes, and each group's own covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.simulation import LeastSquares, Null, Population
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.parameters import Parameter, is_matrix
from hypdsl.core.wording import count
from hypdsl.data.frame import ModelFrame
from hypdsl.models.least_squares import least_squares
from hypdsl.models.populations import matrices
from hypdsl.models.populations.matrices import covariance_root
from hypdsl.models.populations.subjects import SubjectPopulation, bar_notes

_LEAST_DF = 2.5  # of a group in a pilot, for its covariance to count as its own: four subjects


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPopulation(SubjectPopulation):
    """A subject's responses are its means plus z R, for independent z with mean 0 and variance 1.

    Attributes
    ----------
    means : patterns × responses
    roots
        For each group R, with a column for each response. The covariance is RᵀR.
    errors
        The distribution of z. "skewed" is the exponential, less its mean.
    """

    means: Array
    roots: Sequence[Array]
    errors: Literal["normal", "skewed"] = "normal"

    @property
    def width(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def expected(self) -> Array:
        """The means of the study's subjects."""
        return np.asarray(self.means[self.patterns])

    @property
    def least_squares(self) -> LeastSquares | None:
        return None if self.study_frame.weights else LeastSquares(self.expected, self.roots)

    @cached_property
    def _spreads(self) -> Array:
        """The factor on each subject's errors, as a column: 1/√w for a precision weight w."""
        weights = self.study_frame.weights
        return (
            weights.values[:, None] ** -0.5
            if weights and weights.kind == "precision"
            else np.ones((len(self.patterns), 1))
        )

    def draw_group(self, group: int, rng: np.random.Generator, count: int) -> Array:
        responses = self.errors_of(group, rng, (self.sizes[group], count))
        responses *= self._spreads[self.runs[group], None]
        responses += self.expected[self.runs[group], None]
        return responses

    def errors_of(self, group: int, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Of this shape × responses."""
        root = self.roots[group]
        size = (int(np.prod(shape)), len(root))
        z = rng.standard_normal(size) if self.errors == "normal" else rng.standard_exponential(size) - 1
        return np.asarray(z @ root).reshape(*shape, -1)

    def typical(self) -> Array:
        rng = np.random.default_rng(0)
        errors = [_typical_errors(rng, root, n) for root, n in zip(self.roots, self.sizes, strict=True)]
        return np.asarray(self.expected + self.residuals_of(np.vstack(errors) * self._spreads))

    def residuals_of(self, errors: Array) -> Array:
        """What is left of them when the model is fitted."""
        model = self.fit(errors)
        assert model.residuals is not None
        return np.asarray(model.residuals().residuals * self._spreads)

    def for_level(self) -> Mapping[str, Population]:
        return {"normal": self, "skewed": replace(self, errors="skewed")}

    def truth(self, parameter: Parameter) -> tuple[Array, Array] | None:
        return matrices.entries(self.exemplary, self.roots, parameter) if is_matrix(parameter) else None

    def with_effect(self, null: Null, effect: float) -> Self:
        if is_matrix(null.hypothesis.parameter):
            return replace(self, roots=matrices.moved(self.exemplary, self.roots, null.hypothesis, effect))
        means = self.means.copy()
        means[self.patterns] -= (1 - effect) * self.change_of_means(null.excess())
        return replace(self, means=means)

    def change_of_means(self, change: Array) -> Array:
        """What this change of θ adds to each subject's means."""
        assert self.exemplary.design
        return fitted_values(least_squares(self.exemplary.design), change)


def fitted_values(fit: object, theta: Array) -> Array:
    """X b on the design of a fit by least squares, for the coefficients b that give this θ."""
    assert isinstance(fit, SubjectFit)
    units = fit.layout.sizes[:, None]
    coordinates = np.linalg.lstsq(fit.layout.design_root / units, theta / units, rcond=None)[0]
    return fit.groups.whitened(fit.subjects.along(coordinates.T), -0.5)


def standard_rows(rng: np.random.Generator, n: int, width: int) -> Array:
    """n rows with mean 0 and covariance I, if n is more than their width."""
    z = rng.standard_normal((n, width))
    left, _, right = np.linalg.svd(z - z.mean(0), full_matrices=False)
    return np.asarray(left[:, : n - 1] @ right[: n - 1] * (n - 1) ** 0.5)


def _typical_errors(rng: np.random.Generator, root: Array, n: int) -> Array:
    """Errors with the true covariance. Too few would form a regular simplex, so they get only its SDs."""
    if n > len(root) + 1:
        return standard_rows(rng, n, len(root)) @ root
    errors = rng.standard_normal((n, len(root))) @ root
    errors -= errors.mean(0) if n > 1 else 0
    return np.asarray(errors / nonzero_or_one(lengths(errors, 0)) * lengths(root, 0) * max(n - 1, 1) ** 0.5)


def of_pilot(frame: ModelFrame, fit: SubjectFit, estimator: Callable[[ModelFrame], Basis]) -> Population:
    refuse_ranks(frame)
    residuals = fit.residuals(slice(None))
    plain = fit.plain_residuals()
    is_survey = frame.weights and frame.weights.kind == "sampling"
    roots, notes = group_roots(fit, plain if is_survey else residuals)
    if frame.weights and frame.frequencies is None:
        notes += (
            "Each simulated subject has the weight of one in the data, and errors that are "
            + ("unrelated to it." if is_survey else "scaled by it."),
        )
    return LinearPopulation(
        sizes=tuple(fit.groups.sizes.tolist()),
        notes=(*notes, *bar_notes(frame, fit.groups.member)),
        frame=frame,
        member=fit.groups.member,
        estimator=estimator,
        means=frame.responses - plain,
        roots=roots,
    )


def refuse_ranks(frame: ModelFrame) -> None:
    if frame.transform.name == "rank":
        raise OptionError(
            "This model cannot be simulated: its means are those of ranks, which do not vary freely.",
            "Fit the response itself with ranks=True.",
        )


def group_roots(fit: SubjectFit, residuals: Array) -> tuple[list[Array], tuple[str, ...]]:
    """A root of each group's covariance, and notes on what had to be assumed."""
    df = fit.subjects.df
    pooled = covariance_root(residuals / df.sum() ** 0.5)
    small = (df < _LEAST_DF) & (len(df) > 1)
    roots = [
        pooled if small[group] else covariance_root(residuals[members] / df[group] ** 0.5)
        for group, members in enumerate(fit.groups.members())
    ]
    spread = "SD" if residuals.shape[1] == 1 else "covariance"
    notes = []
    if small.any():
        verb, whose = ("is", "its") if small.sum() == 1 else ("are", "their")
        notes.append(
            f"{count(int(small.sum()), 'group')} {verb} too small to estimate {whose} own {spread}, "
            f"so the pooled {spread} is used."
        )
    if np.where(small, df.sum(), df).min() < residuals.shape[1] - 0.5:
        notes.append(
            "A group has too few subjects for so many responses, so the covariance matrix that is taken as "
            "true is singular. A real population varies in more directions."
        )
    return roots, tuple(notes)
