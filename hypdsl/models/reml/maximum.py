"""The search for the covariance with the greatest restricted likelihood.

Fisher scoring comes first, as it is safe far from the maximum. Newton steps follow wherever the observed
information is positive definite. A step is halved until it gives a covariance with a greater likelihood.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from hypdsl.core.numerics import CANCELLATION, Array
from hypdsl.models.reml.likelihood import Likelihood, Patterns
from hypdsl.models.reml.structures import Structure

# Why there is no maximum: the data do not bear on some parameter, Σ tends to a singular matrix, or neither.
Failure = Literal["unidentified", "singular", "stalled"]

_SCORING_STEPS = 3
_MOST_STEPS = 200
_MOST_HALVINGS = 30
_SINGULAR = 1e-10  # the least eigenvalue of Σ, as a share of the greatest
_NEARLY_SINGULAR = 1e-6
_NO_INFORMATION = 1e-9  # a subject gives about ½
# Squared lengths of a step, in standard errors.
_CLOSE = 1e-4  # the gain in likelihood may drown in rounding, and the step is safe without a check
_LAST = 1e-9  # Newton's method squares the error, so nothing is left after this step


def maximize(data: Patterns, start: Structure) -> tuple[Likelihood, Failure | None]:
    """The likelihood at its maximum; or where the search ended, and why."""
    point = Likelihood(data, start)
    if not _is_informative(point.expected_information):
        return point, "unidentified"
    for steps in range(_MOST_STEPS):
        newton = steps >= _SCORING_STEPS and _is_informative(point.observed_information)
        if not newton and not _is_informative(point.expected_information):
            break
        information = point.observed_information if newton else point.expected_information
        step = np.linalg.solve(information, point.score)
        length = float(step @ point.score)
        better = _halved(point, step, checked=length > _CLOSE)
        if better is None:
            break
        point = better
        if _flatness(point) < _SINGULAR:
            break
        if length < _LAST and newton and _is_informative(point.observed_information):
            return point, None
    return point, "singular" if _flatness(point) < _NEARLY_SINGULAR else "stalled"


def _halved(point: Likelihood, step: Array, checked: bool) -> Likelihood | None:
    for halvings in range(_MOST_HALVINGS):
        structure = point.structure.moved(step / 2**halvings)
        if structure is None:
            continue
        try:
            candidate = Likelihood(point.data, structure)
        except np.linalg.LinAlgError:
            continue
        if not checked or candidate.deviance < point.deviance:
            return candidate
    return None


def _is_informative(information: Array) -> bool:
    values = np.linalg.eigvalsh(information)
    return bool(values[0] > max(_NO_INFORMATION, CANCELLATION * values[-1]))


def _flatness(point: Likelihood) -> float:
    singular = np.linalg.svd(point.structure.root, compute_uv=False)
    return float(singular[-1] / singular[0]) ** 2
