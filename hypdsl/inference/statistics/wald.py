"""The Wald-type statistic, and its modification that uses the variances alone.

For the departure t = L θ̂ − ỹ with the estimated covariance L Σ̂ Lᵀ, WTS = tᵀ(L Σ̂ Lᵀ)⁻¹t. It depends neither
on the units of the responses nor on the rows that span the hypothesis. It is χ²(r) in large samples, but
approaches that slowly, and needs more subjects than rows. MATS puts the diagonal of Σ̂ in its place. That
keeps it free of units and lets Σ̂ be singular, but its distribution must be resampled.

Both assume independent subjects, and let each group have its own covariance.

References
----------
Konietschke, Bathke, Harrar and Pauly (2015), Journal of Multivariate Analysis 140, 291–301: the bootstraps.
Friedrich, Brunner and Pauly (2017), Journal of Multivariate Analysis 153, 255–265: the permutation test.
Friedrich and Pauly (2018), Journal of Multivariate Analysis 165, 166–179: MATS.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one
from hypdsl.core.wording import MEASURE_LEVEL, count
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.distributions import chi2_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling import parametric, refit, studentized, wild
from hypdsl.inference.resampling.engine import Scheme, resample
from hypdsl.inference.resampling.studentized import Mats
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack, needs_fits

_MANY_RESPONSES = 10


def singular(name: str, why: str) -> InferenceError:
    return InferenceError(
        f"The covariance matrix that {name} must invert is singular: {why}.",
        "Use --statistic ats, with --matrix standardized if the responses have different units. "
        "For very many responses there is also %lsd (lsd_test).",
    )


def _ats_options(problem: SubjectProblem, method: str) -> str:
    """WTS and MATS ignore the responses' units, so an ATS that is advised in their place must too."""
    fit = problem.fit
    has_units = fit.has_data and fit.parameter in ("mu", "V") and fit.space.response is not None
    return f"--statistic ats --method {method}" + " --matrix standardized" * has_units


def whitened(rows: Array, values: Array, name: str) -> Array:
    """`values`, with a column for each of `rows`, in the metric of (rowsᵀ rows)⁻¹. Both may be stacks."""
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    length = nonzero_or_one(lengths(triangle, -2))[..., None, :]
    _, spread, turn = np.linalg.svd(triangle / length, full_matrices=False)
    if spread.shape[-1] < rows.shape[-1] or (spread[..., -1] <= RANK_TOLERANCE * spread[..., 0]).any():
        raise singular(name, "the groups are too small, or some responses are constant or follow from others")
    return np.asarray(values / length @ turn.swapaxes(-1, -2) / spread[..., None, :])


def check_freedom(name: str, rows: int, df: float) -> None:
    if rows > df + 1e-6:
        raise singular(
            name, f"it has {count(rows, 'row')}, but there are only {df:,.0f} residual degrees of freedom"
        )


def prepare_wts(problem: SubjectProblem) -> Observed:
    check_freedom("wts", problem.reduced("invariant").rank, problem.fit.subjects.df.sum())
    form = problem.influence("invariant")
    check_freedom("wts", form.width, form.df.sum())
    return problem.observed("WTS", np.sum(whitened(form.scores, form.t, "wts") ** 2), form.t[0])


def wts_by_asymptotic(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, form = problem.once(prepare_wts), problem.influence("invariant")
    outcome = observed.against(partial(chi2_tail, df=form.width), (form.width,))
    if form.df.min() < 20 + 5 * form.width:
        return outcome.plus(
            "In samples this small, the χ² approximation gives p-values that are too small. "
            f"Use the parametric bootstrap (--method parametric). {MEASURE_LEVEL}"
        )
    return outcome


def wts_by_wild(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, form = problem.once(prepare_wts), problem.influence("invariant")
    return observed.resampled(wild.wts(form), sampling, (form.width,), _ats_options(problem, "box"))


def wts_asymptotic_on_stack(stack: Stack, sampling: Sampling) -> Array:
    form = stack.influence("invariant")
    wts = _signed_wts(form)
    return stack.sided(special.chdtrc(form.width, np.abs(wts)), wts)


def _signed_wts(form: InfluenceTerms) -> Array:
    return studentized.wts(form, form.shift, form.residuals * form.hc2_factor[:, None])


def wts_wild_on_stack(stack: Stack, sampling: Sampling) -> Array:
    form = stack.influence("invariant")
    if form.core is not None:  # then the fit under the null depends on each data set's SDs
        raise needs_fits()
    return stack.resampled(wild.wts(form), sampling)


def wts_by_parametric(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, form = problem.once(prepare_wts), problem.influence("invariant")
    return observed.resampled(parametric.wts(form), sampling, (form.width,), _ats_options(problem, "box"))


def wts_parametric_on_stack(stack: Stack, sampling: Sampling) -> Array:
    """The replicates of all data sets would be nearly the same, so each has draws of its own."""
    own = Sampling(sampling.count, np.random.default_rng(sampling.rng))

    def pvalue(form: InfluenceTerms) -> float:
        return resample(parametric.wts(form), float(_signed_wts(form)), stack.problem.side, own).pvalue

    return stack.refined(wts_asymptotic_on_stack(stack, sampling), stack.influence("invariant"), pvalue)


def wts_by_permutation(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, form = problem.once(prepare_wts), problem.influence("invariant")
    assert problem.fit.observations is not None
    return observed.resampled(
        _permuted(problem, problem.fit.observations), sampling, (form.width,), _ats_options(problem, "box")
    )


def wts_permutation_on_stack(stack: Stack, sampling: Sampling) -> Array:
    fit = stack.problem.fit
    assert fit.observations is not None
    means = fit.observations - fit.residuals(slice(None))
    return stack.resampled(_permuted(stack.problem, means + stack.errors), sampling)


def _permuted(problem: SubjectProblem, data: Array) -> Scheme:
    form, space = problem.influence("invariant"), problem.fit.space
    # Responses that are not repeated measures may have different units, so they move as whole subjects.
    whole = not problem.rows.over_means.any() and (space.response or not space.within)
    permuted = refit.permuted_subjects if whole else refit.permuted_values
    return permuted(form, problem.reduced("invariant").inner, data[..., form.rows, :])


def prepare_mats(problem: SubjectProblem) -> tuple[Observed, Mats]:
    form, rows = problem.influence("entrywise"), problem.reduced("entrywise").rows
    layout, subjects = problem.fit.layout, problem.fit.subjects
    # The bootstraps for plain groups give their variances in the order of the form's runs.
    used = (
        subjects.groups.cells[form.groups] if subjects.plain else np.flatnonzero(problem.rows.between.any(0))
    )
    directions = layout.design_root[used]
    length = nonzero_or_one(lengths(directions))
    influence = subjects.along(directions / length[:, None])[form.rows]
    mats = Mats(influence**2, rows[..., used] * length)
    variances = (mats.weights.T @ (form.residuals * form.hc2_factor[:, None]) ** 2)[None]
    values = np.linalg.eigvalsh(mats.covariance(variances))
    if (values[..., 0] <= 1e-14 * values[..., -1]).any():
        raise singular("mats", "a response is constant in the groups that are compared")
    return problem.observed("MATS", abs(mats.given(form, form.shift[None], variances)[0]), form.t[0]), mats


def mats_by_wild(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, mats = problem.once(prepare_mats)
    form = problem.influence("entrywise")
    outcome = observed.resampled(wild.mats(form, mats), sampling, instead=_ats_options(problem, "box"))
    if form.shift.shape[1] >= _MANY_RESPONSES and form.df.min() < form.shift.shape[1]:
        return outcome.plus(
            "With this many responses in groups this small, skewed data make the wild bootstrap of mats "
            f"reject far too often. Use --method parametric. {MEASURE_LEVEL}"
        )
    return outcome


def mats_by_parametric(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, mats = problem.once(prepare_mats)
    return observed.resampled(
        parametric.mats(problem.influence("entrywise"), mats), sampling, instead=_ats_options(problem, "box")
    )
