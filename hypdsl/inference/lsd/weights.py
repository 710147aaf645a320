"""The weights of the LSD test. Each depends on the data through W = RᵀR alone, which is never formed.

References
----------
Läuter, Glimm and Kropf (1998), The Annals of Statistics 26, 1972–1988.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hypdsl.core import limits
from hypdsl.core.errors import InferenceError, OptionError
from hypdsl.core.numerics import (
    RANK_TOLERANCE,
    Array,
    finite_array,
    guarded,
    lengths,
    magnitude,
    nonzero_or_one,
)
from hypdsl.core.wording import count, listing
from hypdsl.data.indexes import is_labelled
from hypdsl.inference.lsd.blocks import Responses
from hypdsl.inference.lsd.model import LsdModel

Weights = str | ArrayLike | Callable[[Array], ArrayLike]
_SQUARABLE = 1e90
NOISE = 1e-11


def _inverse(spreads: Array) -> Array:
    return np.asarray(1 / np.where(spreads > 0, spreads, np.inf))[:, None]


def check_variation(scores: Array, weights: Array, spreads: Array) -> None:
    if (lengths(scores, 0) <= NOISE * (spreads @ np.abs(weights))).any():
        raise InferenceError(
            "The weighted sum of the responses is constant: they cancel, as shares of a whole do.",
            "Use the weights pc, or leave out a response.",
        )


def variance(responses: Responses, spreads: Array, n_scores: int) -> Array:
    """diag(W)."""
    largest = spreads.max()
    return np.square(spreads if 1 / _SQUARABLE < largest < _SQUARABLE else spreads / largest)[:, None]


def standardized_sum(responses: Responses, spreads: Array, n_scores: int) -> Array:
    """diag(W)^(−1/2)."""
    return _inverse(spreads)


def covariance_sum(responses: Responses, spreads: Array, n_scores: int) -> Array:
    """diag(W)⁻¹ W diag(W)^(−1/2): a variable gets the sign of its covariance with the standardized sum."""
    inverse = _inverse(spreads)
    total = responses.freed(responses.times(inverse))
    check_variation(total, inverse, spreads)
    return np.asarray(responses.transposed_times(total) * inverse * inverse)


def principal_components(responses: Responses, spreads: Array, n_scores: int) -> Array:
    """The leading solutions of W d = λ diag(W) d, from the smaller of the two Gram matrices."""
    inverse, (n, p) = _inverse(spreads), responses.shape
    standardized = (block * inverse[columns].T for columns, block in responses.residuals())
    if n <= p:
        values, vectors = np.linalg.eigh(sum(block @ block.T for block in standardized))
        values, vectors = values[::-1], vectors[:, ::-1]
    else:
        limits.WORKING_ENTRIES.check(n * p, "The table of subjects by responses")
        vectors, singular, _ = np.linalg.svd(np.hstack(list(standardized)), full_matrices=False)
        values = singular**2
    rank = int(np.count_nonzero(values > 1e-13 * values[0]))
    if rank < n_scores:
        raise InferenceError(
            f"The responses have only {count(rank, 'principal component')}.", "Ask for fewer scores."
        )
    leading = responses.freed(vectors[:, :n_scores]) / np.sqrt(values[:n_scores])
    loadings = responses.transposed_times(leading) * inverse
    return np.asarray(loadings * _signs(loadings) * inverse)


def _signs(columns: Array) -> Array:
    """Those that make the largest entry of each column positive."""
    size = np.abs(columns)
    first = (size >= (1 - 1e-9) * size.max(0)).argmax(0)
    return np.asarray(np.sign(columns[first, np.arange(columns.shape[1])]))


RULES: dict[str, Callable[[Responses, Array, int], Array]] = {
    "variance": variance,
    "ss": standardized_sum,
    "cs": covariance_sum,
    "pc": principal_components,
}


def weights_of(model: LsdModel, weights: Weights, n_scores: int) -> Array:
    """Responses × scores, from the name of a rule, an array or a function."""
    if isinstance(weights, str):
        if n_scores > 1 and weights != "pc":
            raise OptionError(
                f"The {weights} weights give one score, not {n_scores}.", "Use the weights pc for several."
            )
        check_scores(model, n_scores)
        with guarded():
            return RULES[weights](model.responses, model.spreads, n_scores)
    matrix = given(weights(_blinded(model.responses)) if callable(weights) else weights, model.names)
    if n_scores not in (1, matrix.shape[1]):
        raise OptionError(
            f"The weights give {count(matrix.shape[1], 'score')}, not {n_scores}.",
            "Leave out --scores (n_scores).",
        )
    check_scores(model, matrix.shape[1])
    matrix[model.spreads == 0] = 0
    with np.errstate(over="ignore"):
        if not 1e-280 < magnitude(matrix) * model.spreads.max() < 1e280:  # only their ratios matter
            matrix /= nonzero_or_one(magnitude(matrix))
    return matrix


def check_scores(model: LsdModel, n_scores: int) -> None:
    if n_scores > model.most_scores:
        raise InferenceError(
            f"These data allow {count(model.most_scores, 'score')}, not {n_scores:,}.",
            "Ask for fewer scores.",
        )


def _blinded(responses: Responses) -> Array:
    """S Vᵀ of R: its cross-product is W, and it carries nothing about which subject is which."""
    limits.WORKING_ENTRIES.check(
        responses.shape[0] * responses.shape[1], "The table of subjects by responses"
    )
    _, singular, right = np.linalg.svd(
        np.hstack([block for _, block in responses.residuals()]), full_matrices=False
    )
    kept = singular > RANK_TOLERANCE**1.4 * singular[0]
    return np.asarray((singular[kept] * _signs(right[kept].T))[:, None] * right[kept])


def given(weights: Any, names: Sequence[str]) -> Array:
    """Fixed weights as variables × scores. Labelled ones are matched by name."""
    if isinstance(weights, Mapping):
        weights = pd.Series(weights)
    if isinstance(weights, pd.Series | pd.DataFrame) and is_labelled(weights.index):
        labels = weights.index.map(str)
        strangers = sorted(set(labels) ^ set(names))
        if strangers or not labels.is_unique:
            cause = (
                f"{listing(strangers)} is in one but not the other" if strangers else "a label is repeated"
            )
            raise OptionError(
                f"The weights are not labelled like the responses: {cause}.", "Give one for each."
            )
        weights = weights.to_numpy()[labels.get_indexer(pd.Index(list(names)))]
    array = finite_array(weights, "weights")
    if not 0 < array.ndim < 3 or len(array) != len(names) or not array.size:
        raise OptionError(
            f"The weights have the shape {array.shape}, but there are {count(len(names), 'response')}.",
            "Give a weight for each response, or a column of them for each score.",
        )
    return array.reshape(len(array), -1)
