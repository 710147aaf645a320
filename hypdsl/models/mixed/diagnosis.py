"""Why some data cannot give a mixed model, and what to say of a fit on the boundary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, column_space, lengths, triangular_root, unit_columns
from hypdsl.core.wording import listing
from hypdsl.data.frame import ModelFrame
from hypdsl.data.tables.levels import combinations, firsts, is_constant_in
from hypdsl.design.random_columns import TermColumns
from hypdsl.models.mixed.boundary import inverse_root
from hypdsl.models.mixed.estimate import Estimates, MixedDesign
from hypdsl.models.mixed.likelihood import Likelihood

_FEW_GROUPS = 5
_NO_INFORMATION = 1e-9  # as a share of what there would be without fixed effects and other variances
_INVOLVED = 1e-3  # the least part that a parameter has in a direction without information
_NO_RESIDUAL = 1e11  # a random variance so many times that of the residuals leaves too few of their digits


def check_response(frame: ModelFrame) -> None:
    if frame.responses.shape[1] > 1:
        raise DataError(
            f"A model with random terms takes one response, and this one has {frame.responses.shape[1]:,}.",
            "Fit each by itself. If they are one quantity at several times, put them in one column.",
        )


def check_columns(terms: Sequence[TermColumns]) -> None:
    for each in terms:
        term, group = each.term, each.group.name
        for variance, column in zip(each.names, each.design.T, strict=True):
            if variance.term and () in term.terms and is_constant_in(each.groups, column):
                name = ":".join(variance.term)
                raise DataError(
                    f"{name} does not vary within any level of {group}, so it has no random slope there.",
                    f"Take {name} out of {term.text}. It may stay among the fixed terms.",
                )
        if column_space(unit_columns(triangular_root(each.design))).shape[1] < each.design.shape[1]:
            raise DataError(
                f"The columns of {term.text} are collinear, so their variances cannot be told apart.",
                "Leave out a slope that repeats the others, or an interaction with an empty cell.",
            )


def checked_fit(design: MixedDesign, terms: Sequence[TermColumns], residuals: Array) -> Estimates:
    """The fit, or a refusal with the reason why there is none."""
    if not residuals.any():
        raise DataError("The fixed terms fit the response exactly.", "Check that it is the right column.")
    try:
        estimates = design.fit(residuals)
    except (np.linalg.LinAlgError, FloatingPointError):
        estimates = None
    is_exact = estimates is None or estimates.point.psi.max() > _NO_RESIDUAL
    found = estimates if estimates and not is_exact and estimates.converged[0] else None
    if found and _uninformed(found.point) is None:
        return found
    # Very unequal variances can look like a lack of information, so the design is judged at equal ones.
    data = design.products.columns(design.basis, residuals[None] / lengths(residuals))
    point = Likelihood(design.products, data, design.df, np.eye(design.effects.width)[None])
    check_identified(terms, point)
    if found and inverse_root(found.point.expected_hessian)[1][0]:
        return found
    if is_exact:
        raise DataError(
            "The fixed and random terms fit the response exactly, or nearly: no residual variance is left.",
            "If all rows of a group have the same response, keep one of them, and leave the random term out.",
        )
    raise no_maximum()


def no_maximum() -> DataError:
    return DataError(
        "The search for the variances found no maximum of the likelihood.",
        "Leave out a random slope, or write || in place of | to drop its correlations.",
    )


def check_identified(terms: Sequence[TermColumns], point: Likelihood) -> None:
    if (direction := _uninformed(point)) is not None:
        raise _unidentified(terms, point, direction)


def _uninformed(point: Likelihood) -> Array | None:
    """A change of the variances that would not change the likelihood, if there is one."""
    full = np.diag(point.elimination.double_traces[0])
    units = np.sqrt(np.maximum(full, RANK_TOLERANCE**2 * full.max()))
    values, vectors = np.linalg.eigh(point.expected_hessian[0] / np.outer(units, units))
    return None if values[0] > _NO_INFORMATION else np.asarray(vectors[:, 0])


def _unidentified(every: Sequence[TermColumns], point: Likelihood, direction: Array) -> DataError:
    rows, columns = point.effects.parameters
    involved = np.abs(direction) > _INVOLVED
    pairs = zip(every, point.effects.blocks, strict=True)
    terms = [each for each, block in pairs if ((block.start <= rows) & (rows < block.stop))[involved].any()]
    texts = list(dict.fromkeys(each.term.text for each in terms))
    if len({id(each.term) for each in terms}) > 1:
        return DataError(
            f"These random terms describe the same variation, so their variances cannot be told apart: "
            f"{listing(texts)}.",
            "Leave one of them out.",
        )
    term, group = terms[0].term, terms[0].group.name
    for name, factor in term.factors.items():
        groups = np.bincount(factor.codes[firsts(combinations(terms[0].groups, [factor.codes]))])
        if groups.min() == 1:
            return DataError(
                f"The level {factor.axis.levels[int(groups.argmin())]} of {name} occurs in only one level of "
                f"{group}, so its variance between them cannot be estimated.",
                f"Take {name} out of {term.text}, or leave that level out.",
            )
    absorbed = point.expected_squares[0] < _NO_INFORMATION * point.elimination.traces[0]
    if absorbed[involved & (rows == columns)].any():
        return DataError(
            f"The fixed terms already give each level of {group} its own effect, so nothing is left to "
            f"estimate the variance of {term.text}.",
            f"If {group} is among the fixed terms, take it out there. If each treatment was given to only "
            f"one level of {group}, these data cannot tell the treatments from the groups.",
        )
    factors = [name for name in term.factors if (name,) in term.terms]
    apart = [name for name in factors if is_constant_in(terms[0].groups, term.factors[name].codes)]
    if apart:
        return DataError(
            f"No level of {group} has several levels of {apart[0]}, so their correlations are unknown.",
            f"For a variance at each level, write (0 + {apart[0]} || {group}).",
        )
    return DataError(
        f"The levels of {group} have too few different rows to estimate the variances and correlations of "
        f"{term.text} beside the variation of single rows.",
        f"Leave out a slope, as in (1 | {group}). A slope needs replicates, or three values in a group.",
    )


def remarks(terms: Sequence[TermColumns], roots: Sequence[Array], at_zero: str) -> list[str]:
    """On the boundary, and on few levels. `at_zero` says what a variance of 0 does to a test."""
    notes = []
    for each, root in zip(terms, roots, strict=True):
        group = each.group
        if not root.any():
            notes.append(f"{_zero(each)} {at_zero}")
        elif not root[:, 0].any():
            what = "are perfectly correlated" if len(root) == 2 else "have a singular covariance matrix"
            notes.append(
                f"The estimated effects of {each.term.text} {what}. The fit has converged. This is common "
                "with few groups or a small variance. Writing || in place of | drops the correlations."
            )
        if len(group) < _FEW_GROUPS:
            fixed = f" If only these levels are of interest, make it a fixed term, C({group.name})."
            notes.append(
                f"{group.name} has only {len(group)} levels, so its variance is estimated poorly."
                + fixed * (":" not in group.name)
            )
    return notes


def _zero(columns: TermColumns) -> str:
    names, group = [each.column for each in columns.names], columns.group.name
    what = f"between the levels of {group}"
    if columns.term.terms != ((),):
        what = f"of {listing(names)} {what}"
    return (
        f"The variance {what} is estimated as 0. The fit has converged, and the term should stay if the "
        "design calls for it."
    )
