"""The departure from a hypothesis as a sum of one term for each subject: all that a quadratic form needs.

For means, t = L θ̂ − ỹ is linear in the data: each subject adds its responses, times a weight that the design
gives it. Put the subject's residuals in place of its responses, and the cross-product of these terms
estimates the covariance of t, with no assumption of equal variances. Flip their signs, and their sum is a
replicate of the wild bootstrap. Covariances, correlations and relative effects are such sums to first order.

The terms are kept as two factors, weights and residuals, and are multiplied out only when they must be. With
more responses than subjects, the residuals are turned into as many columns as there are rows, which keeps all
inner products. So no step builds a square matrix of the larger side.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypdsl.algebra.operators import Operator
from hypdsl.basis.influence import SubjectFit
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one
from hypdsl.core.parameters import is_matrix
from hypdsl.inference.contrasts.reduction import ReducedHypothesis

_PIECE = 2**19  # entries of residuals that are made at a time
_NOISE = 1e-11  # what is left of residuals that cancel


@dataclass(frozen=True, eq=False)
class InfluenceTerms:
    """The subjects that the hypothesis reads, sorted by group. Z = `influence`ᵀ · data, and t = `read`(Z).

    Attributes
    ----------
    rows : subjects
        Their places in the fit.
    groups, runs, df : groups
        Each group's number, its slice of the subjects, and its residual degrees of freedom.
    influence : subjects × directions
        Each subject's weight in each tested direction of the design.
    hc2_factor : subjects
        What makes a residual as large as the error that it estimates.
    basis : subjects × coefficients
        Of the design; None for plain groups.
    residuals : subjects × reduced responses
        Divided by `units`.
    shift, mix, core
        As in `ReducedHypothesis`, in those units.
    size
        `t` times this is in the units of the data.

    For a stack of data sets, `residuals`, `shift` and all that follows from them have one more axis.
    """

    rows: Array
    groups: Array
    runs: list[slice]
    df: Array
    influence: Array
    hc2_factor: Array
    basis: Array | None
    residuals: Array
    units: Array
    shift: Array
    mix: Array | None
    core: Array | None
    size: float

    @property
    def width(self) -> int:
        return self.entries if self.core is None else len(self.core)

    @property
    def entries(self) -> int:
        """Of Z, for one data set."""
        return int(self.shift.shape[-2] * self.shift.shape[-1])

    @cached_property
    def mixed(self) -> Array:
        return self.influence if self.mix is None else np.asarray(self.influence @ self.mix.T)

    def read(self, z: Array) -> Array:
        flat = (z if self.mix is None else self.mix @ z).reshape(*z.shape[:-2], -1)
        return flat if self.core is None else np.asarray(flat @ self.core.T)

    def terms(self, data: Array) -> Array:
        """Each subject's term of t, for one data set or a stack of them."""
        limits.WORKING_ENTRIES.check(len(self.rows) * self.entries, "The table of subjects by rows")
        flat = (self.mixed[:, :, None] * data[..., None, :]).reshape(*data.shape[:-1], -1)
        return np.asarray(flat if self.core is None else flat @ self.core.T)

    def compact_terms(self, data: Array) -> Array:
        """`terms`, turned so that they have no more columns than rows. Those of a stack are not turned."""
        if data.ndim > 2:
            return self.terms(data)
        if self.core is None and self.width > len(data):
            return gram_root((self.mixed @ self.mixed.T) * (data @ data.T))
        terms = self.terms(data)
        return terms if self.width <= len(data) else gram_root(terms @ terms.T)

    def refitted(self, data: Array) -> Array:
        """The residuals of a stack of data sets."""
        if self.basis is not None:
            return np.asarray(data - self.basis @ (self.basis.T @ data))
        starts, sizes = np.array([(run.start, run.stop - run.start) for run in self.runs]).T
        return np.asarray(data - np.repeat(np.add.reduceat(data, starts, -2) / sizes[:, None], sizes, -2))

    @cached_property
    def t(self) -> Array:
        return self.read(self.shift)

    @cached_property
    def scores(self) -> Array:
        """T, with TᵀT the covariance of t; turned if t has more entries than there are subjects."""
        return self.compact_terms(self.residuals * self.hc2_factor[:, None])

    @cached_property
    def constant_groups(self) -> Array:
        """Those of plain groups in which no subject's term differs from another's."""
        if self.basis is not None:
            return self.groups[:0]
        sizes = magnitude(self.residuals if self.core is None else self.scores, 1)
        largest = np.maximum.reduceat(sizes, [run.start for run in self.runs])
        return np.asarray(self.groups[largest < _NOISE * largest.max()])

    @cached_property
    def null_residuals(self) -> Array:
        """Of the fit under the hypothesis."""
        return np.asarray(self.residuals + self.influence @ self.shift)


def gram_root(gram: Array) -> Array:
    """F with F Fᵀ = gram. Short rows stay accurate beside long ones."""
    length = np.sqrt(np.diag(gram))
    safe = nonzero_or_one(length)
    values, vectors = np.linalg.eigh(gram / safe / safe[:, None])
    kept = values >= 1e-14 * max(values[-1], 0)
    return np.asarray(length[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def reduced_sizes(inner: Operator, scales: Array) -> Array:
    """How large each reduced response would be if nothing cancelled."""
    if inner.nonzeros == inner.shape[0]:
        return np.abs(inner.apply(scales))
    return magnitude(inner.apply(np.random.default_rng(0).standard_normal((3, len(scales))) * scales), 0)


def reduced_residuals(fit: SubjectFit, inner: Operator, rows: Array | slice, units: Array) -> Iterator[Array]:
    """The residuals of the reduced responses divided by `units`, some columns at a time."""
    floor = _NOISE * reduced_sizes(inner, fit.scales)
    start = 0
    for columns, piece in inner.pieces(max(1, _PIECE // len(fit.subjects.groups.member))):
        run = slice(start, start + piece.shape[0])
        values = piece.apply(fit.residuals(columns))[rows]
        yield np.asarray(values / np.where(magnitude(values, 0) > floor[run], units[run], np.inf))
        start = run.stop


def matter(influence: Array) -> Array:
    """For each subject, whether the estimate depends on it beyond rounding."""
    return np.asarray(magnitude(influence, 1) > 1e-10 * magnitude(influence))


def influence_terms(fit: SubjectFit, reduced: ReducedHypothesis, weighted: bool) -> InfluenceTerms:
    """`weighted` is for statistics that depend on the responses only through inner products of subjects."""
    subjects, inner = fit.subjects, reduced.inner
    influence = subjects.along(reduced.directions)
    matters = matter(influence)
    _check_sizes(fit, matters)
    rows = fit.order[matters[fit.order]] if subjects.plain else fit.order
    starts = np.flatnonzero(np.diff(subjects.groups.member[rows], prepend=-1))
    groups = subjects.groups.member[rows[starts]]
    runs = [slice(*run) for run in zip(starts, [*starts[1:], len(rows)], strict=True)]

    sizes = reduced_sizes(inner, fit.scales)
    units = nonzero_or_one(
        np.full(len(sizes), sizes.max()) if weighted or reduced.core is not None else sizes
    )
    pieces, shift = reduced_residuals(fit, inner, rows, units), reduced.shift / units
    if weighted and reduced.core is None and len(units) > len(rows) + len(shift):
        residuals, shift = _compressed(pieces, shift)
    else:
        limits.WORKING_ENTRIES.check(len(rows) * len(units), "The table of subjects by responses")
        residuals = np.hstack(list(pieces))
    mix, core = reduced.mix, reduced.core
    weight = max(float(magnitude(part)) for part in (mix, core) if part is not None) if weighted else 1.0
    terms = InfluenceTerms(
        rows=rows,
        groups=groups,
        runs=runs,
        df=subjects.df[groups],
        influence=influence[rows],
        hc2_factor=subjects.hc2_factor[rows],
        basis=None if subjects.plain else subjects.basis()[rows],
        residuals=residuals,
        units=units,
        shift=shift,
        mix=None if mix is None else mix / weight,
        core=None if core is None else core / weight,
        size=float(units[0]) * weight,
    )
    _check_variation(fit, terms)
    return terms


def _compressed(pieces: Iterator[Array], shift: Array) -> tuple[Array, Array]:
    """Residuals and shift with as few columns as they have rows, and the same inner products."""
    length = nonzero_or_one(lengths(shift))[:, None]
    gram, start = 0.0, 0
    for piece in pieces:
        both = np.vstack([piece, shift[:, start : start + piece.shape[1]] / length])
        gram, start = gram + both @ both.T, start + piece.shape[1]
    root = gram_root(np.asarray(gram))
    return root[: -len(shift)], root[-len(shift) :] * length


def _check_sizes(fit: SubjectFit, matters: Array) -> None:
    subjects = fit.subjects
    member = subjects.groups.member
    least = 2 if is_matrix(fit.parameter) else 1
    small = (subjects.one_minus_leverage == 0) | (subjects.plain & (subjects.df[member] < least))
    if (matters & small).any():
        group = member[matters & small][0]
        needs = (
            f"It needs at least {least + 1} subjects"
            if subjects.plain
            else "The model fits one of them exactly"
        )
        pooled = "wilks" if fit.space.response else "F" if fit.space.within else "F --method exact"
        raise InferenceError(
            f"There are too few subjects in {fit.group_name(group)} to estimate its own variation. {needs}.",
            "Test a hypothesis without that group"
            + (f", or assume equal variances with --statistic {pooled}." if least == 1 else "."),
        )


def _check_variation(fit: SubjectFit, terms: InfluenceTerms) -> None:
    if not (terms.residuals if terms.core is None else terms.scores).any():
        raise constant_response()
    if is_matrix(fit.parameter) and len(terms.constant_groups):
        raise InferenceError(
            f"What the hypothesis compares is constant in {fit.group_name(terms.constant_groups[0])}, "
            "so the uncertainty of that group cannot be estimated.",
            "Check its values, or leave it out.",
        )


class NoVariation(InferenceError):
    """There is no error to test against."""


def constant_response() -> NoVariation:
    return NoVariation(
        "What the hypothesis compares is constant within the groups, or fitted exactly: "
        "no variation is left to test against.",
        "Check that the response is the right column, and that no term of the formula is a copy of it.",
    )
