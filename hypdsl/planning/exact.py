"""The power of the F test under normal errors, without simulation.

With one variance σ², F is noncentral with λ = ‖δ‖²/σ², where δ is the true departure from the null in
orthonormal coordinates of the design. A one-sided test has the noncentral t. The uncorrected F of repeated
measures is noncentral too, if the contrasts that it tests are spherical.

If the groups' variances differ, F exceeds c exactly if a quadratic form in the errors is positive. That form
is a weighted sum of independent noncentral χ², whose distribution Imhof's integral gives.

References
----------
Imhof (1961), Biometrika 48, 419–426.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.simulation import Population
from hypdsl.core.numerics import Array, column_space, lengths
from hypdsl.inference.problem import TestProblem

_MOST_DIMENSIONS = 400  # of the quadratic form; beyond them a simulation is faster
_CERTAIN = 1e4  # times the critical value: a noncentrality beyond which the power is 1 in every digit
_NEGLIGIBLE = -25.0  # the logarithm of what the integral leaves out


def f_power(population: Population, problem: TestProblem[Any], method: str, alpha: float) -> float | None:
    """Of a classical `F` on the exemplary `problem`; None if it must be simulated."""
    fit, truth = problem.fit, population.least_squares
    if truth is None or not isinstance(fit, SubjectFit) or problem.hypothesis.region.margin is not None:
        return None
    reduced = problem.reduced("canonical")
    if reduced.core is not None:
        return None
    roots, contrasts = [reduced.inner.apply(root) for root in truth.roots], reduced.shift.shape[1]
    sds = np.array([lengths(root.ravel()) for root in roots]) / contrasts**0.5
    if contrasts > 1 and not (method == "exact" and all(_is_identity(root / sds.max()) for root in roots)):
        return None
    from scipy import stats

    df = round(fit.subjects.df.sum()) * contrasts
    shift, sds = reduced.shift.ravel() / sds.max(), sds / sds.max()
    equal = sds.min() > 1 - 1e-12
    if problem.side:
        t = float(np.clip(problem.side * shift[0], -_CERTAIN, _CERTAIN))
        return float(stats.nct.sf(stats.t.isf(alpha, df), df, t)) if equal else None
    critical, size = float(stats.f.isf(alpha, len(shift), df)), float(shift @ shift)
    if size > _CERTAIN * len(shift) * max(critical, 1):
        return 1.0
    if equal:
        return float(stats.ncf.sf(critical, len(shift), df, size)) if size > 1e-12 else alpha
    tested = fit.subjects.along(reduced.directions)
    return _with_unequal_variances(
        population.sizes, fit.subjects.basis(), tested, shift, sds, critical * len(shift) / df
    )


def _is_identity(root: Array) -> bool:
    """Whether rootᵀ root is."""
    size = root.shape[1]
    return len(root) >= size and np.allclose(root.T @ root, np.eye(size), rtol=0, atol=1e-13)


def _with_unequal_variances(
    sizes: tuple[int, ...], basis: Array, tested: Array, shift: Array, sds: Array, ratio: float
) -> float | None:
    """P(‖testedᵀ e + shift‖² > ratio · ‖e − basis basisᵀ e‖²).

    Each group's errors are split into the few directions that the design uses, and the rest, which is a χ².
    """
    if not sds.all():
        return None
    runs = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    spans = [column_space(basis[run]) for run in runs]
    ranks = np.array([span.shape[1] for span in spans])
    if ranks.sum() > _MOST_DIMENSIONS:
        return None
    design, effect = (
        np.vstack([span.T @ columns[run] for span, run in zip(spans, runs, strict=True)])
        for columns in (basis, tested)
    )
    spread = np.repeat(sds, ranks)
    form = effect @ effect.T - ratio * (np.eye(len(design)) - design @ design.T)
    weights, turn = linalg.eigh(form * np.outer(spread, spread))
    centres = turn.T @ (effect @ shift / spread)
    return chance_positive(
        np.concatenate([weights, -ratio * sds**2]),
        np.concatenate([np.ones(len(weights)), np.array(sizes) - ranks]),
        np.concatenate([centres**2, np.zeros(len(sds))]),
    )


def chance_positive(weights: Array, dfs: Array, noncentralities: Array) -> float:
    """P(Σ wₖ χ²(dfₖ, λₖ) > 0) = ½ + (1/π) ∫ sin θ(u) / ρ(u) d log u, in Imhof's notation."""
    weights = weights / np.abs(weights).max()

    def parts(logs: Array) -> tuple[Array, Array]:
        wu = np.exp(logs)[:, None] * weights
        angle = (np.arctan(wu) @ dfs + (wu / (1 + wu**2)) @ noncentralities) / 2
        return angle, -np.log1p(wu**2) @ dfs / 4 - (wu**2 / (1 + wu**2)) @ noncentralities / 2

    low = _NEGLIGIBLE - np.log(np.abs(weights) @ (dfs + noncentralities))
    coarse = np.arange(low, 60, 0.1)
    angle, size = parts(coarse)
    end = max(int(np.count_nonzero(size > _NEGLIGIBLE)), 1) + 1
    # The trapezoid rule converges geometrically once each turn of the sine has several nodes.
    step = 0.1 / max(1.0, np.abs(np.diff(angle[: end + 1])).max())
    total = 0.0
    for logs in np.array_split(np.arange(low, coarse[:end][-1], step), int(0.1 / step)):
        angle, size = parts(logs)
        total += float(np.sin(angle) @ np.exp(size))
    return float(np.clip(0.5 + total * step / np.pi, 0, 1))
