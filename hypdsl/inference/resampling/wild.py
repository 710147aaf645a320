"""The wild bootstrap: random signs on each subject's residuals under the null, studentized anew.

A sign keeps each subject's own covariance, so groups may differ in theirs. With the residuals under the null,
the data are themselves one of the replicates, and in one group with symmetric errors the test is exact.

No data are made here. A sign does not change a square, so a replicate's covariance is a fixed total less what
the refitted means take out. That, like the estimate, is linear in the signs: many replicates are one matrix
product. `ats` and `wts` also take a stack of data sets, and then give replicates × data sets.

References
----------
Davidson and Flachaire (2008), Journal of Econometrics 146, 162–169.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.core.numerics import CANCELLATION, Array
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.resampling import refit, studentized
from hypdsl.inference.resampling.draws import Signs
from hypdsl.inference.resampling.engine import Scheme
from hypdsl.inference.resampling.studentized import Mats, inverse_form, signed, squares

_TABLE = 2**23  # entries of subjects × coefficients × responses up to which they are tabulated


def ats(form: InfluenceTerms) -> Scheme:
    signs, residuals = Signs(len(form.rows)), form.null_residuals
    if form.basis is not None and (form.core is not None or form.basis.size * residuals.shape[-1] > _TABLE):
        return refit.wild(form, studentized.ats)
    terms = form.compact_terms(residuals)
    total = squares(terms) @ form.hc2_factor**2
    terms = _by_subject(terms)
    if form.basis is None:
        work = terms[0].size * (1 if terms.ndim == 2 else 8)  # a stack is faster in pieces that fit the cache
        return Scheme(signs, partial(_ats_in_groups, terms, form.runs, form.df, total), work)
    # With C the subjects' weights and P the hat matrix, the denominator is tr(EᵀS(I − P)C(I − P)SE).
    weights = squares(form.mixed) * form.hc2_factor**2
    values, turn = np.linalg.eigh(form.basis.T @ (weights[:, None] * form.basis))
    basis = form.basis @ turn
    partner = basis * (2 * weights[:, None] - values)
    fitted, paired = (
        _by_subject((columns[:, :, None] * residuals[..., None, :]).reshape(*residuals.shape[:-1], -1))
        for columns in (basis, partner)
    )
    return Scheme(signs, partial(_ats_with_covariates, terms, fitted, paired, total), fitted[0].size)


def _by_subject(terms: Array) -> Array:
    """Subjects × columns, and then the data sets if there is a stack of them."""
    return terms if terms.ndim == 2 else np.ascontiguousarray(np.moveaxis(terms, 0, -1))


def _signed_sums(signs: Array, terms: Array) -> Array:
    return np.asarray(signs @ terms.reshape(len(terms), -1)).reshape(len(signs), *terms.shape[1:])


def _products(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij...,ij...->i...", first, second))


def _ats_in_groups(terms: Array, runs: list[slice], df: Array, total: Array, signs: Array) -> Array:
    t = _signed_sums(signs[:, runs[0]], terms[runs[0]])
    spread = total - _products(t, t) / df[0]
    for run, group_df in zip(runs[1:], df[1:], strict=True):
        part = _signed_sums(signs[:, run], terms[run])
        t += part
        spread -= _products(part, part) / group_df
    return _ratio(t, spread, total)


def _ats_with_covariates(terms: Array, fitted: Array, paired: Array, total: Array, signs: Array) -> Array:
    spread = total - _products(_signed_sums(signs, fitted), _signed_sums(signs, paired))
    return _ratio(_signed_sums(signs, terms), spread, total)


def _ratio(t: Array, spread: Array, total: Array) -> Array:
    """Tied data can leave neither an effect nor a spread. That is 0, whatever the rounding."""
    return np.asarray(np.copysign(_products(t, t) / np.maximum(spread, CANCELLATION * total), t[:, 0]))


def wts(form: InfluenceTerms) -> Scheme:
    if form.basis is not None:
        return refit.wild(form, studentized.wts)
    basis, triangle = np.linalg.qr(form.terms(form.null_residuals) * form.hc2_factor[:, None])
    diagonal = np.diagonal(triangle, 0, -2, -1)[..., None, :]
    terms = basis * np.copysign(1.0, diagonal) / form.hc2_factor[:, None]
    work = len(form.runs) * form.t.size
    return Scheme(Signs(len(form.rows)), partial(_wts, terms, form.runs, form.df), work)


def _wts(terms: Array, runs: list[slice], df: Array, signs: Array) -> Array:
    """The terms are whitened, so a replicate's covariance is I − VᵀV, with a row of V for each group."""
    parts = np.stack(
        [signs[:, run] @ (terms[..., run, :] / own**0.5) for run, own in zip(runs, df, strict=True)], -2
    )
    t = np.sqrt(df) @ parts
    groups, width = parts.shape[-2:]
    if width <= groups:
        return signed(inverse_form(np.eye(width) - parts.swapaxes(-1, -2) @ parts, t), t).T
    gram = parts @ parts.swapaxes(-1, -2)
    return signed(squares(t) + inverse_form(np.eye(groups) - gram, gram @ np.sqrt(df)), t).T


def mats(form: InfluenceTerms, statistic: Mats) -> Scheme:
    if form.basis is not None:
        return refit.wild(form, statistic)
    totals = np.stack([squares(form.null_residuals[run].T) for run in form.runs])
    work = statistic.work * form.shift.shape[1]
    return Scheme(Signs(len(form.rows)), partial(_mats, form, statistic, totals), work)


def _mats(form: InfluenceTerms, statistic: Mats, totals: Array, signs: Array) -> Array:
    sums = np.stack([signs[:, run] @ form.null_residuals[run] for run in form.runs], 1)
    df = form.df[:, None]
    z = form.influence[[run.start for run in form.runs]].T @ sums
    return statistic.given(form, z, (totals - sums**2 / (df + 1)) / df)
