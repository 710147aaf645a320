"""The parameters that a hypothesis may be about. A new one is an entry here and an estimator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Parameter = Literal["mu", "eta", "p", "V", "R", "var"]  # the slopes go with `Space.location`


@dataclass(frozen=True)
class ParameterKind:
    """How a parameter lays out its d responses, and what it is called.

    Attributes
    ----------
    noun
        Its entries, in a sentence or a title.
    vector
        All its entries, as they are typed in the order of θ.
    first_diagonal
        None if it has an entry for each response. For a symmetric matrix, the first diagonal of the upper
        triangle that θ holds: 0 with the main diagonal, 1 without it.
    bounds
        The range of an entry, where all have the same.
    """

    noun: str
    vector: str
    first_diagonal: int | None = None
    bounds: tuple[float, float] | None = None

    def row_length(self, responses: int) -> int:
        """The number of entries for each cell."""
        if self.first_diagonal is None:
            return responses
        side = responses - self.first_diagonal
        return side * (side + 1) // 2


PARAMETERS: dict[Parameter, ParameterKind] = {
    "mu": ParameterKind("means", "mu"),
    "eta": ParameterKind("linear predictors", "eta"),
    "p": ParameterKind("relative effects", "p", bounds=(0.0, 1.0)),
    "V": ParameterKind("covariances", "vech(V)", first_diagonal=0),
    "R": ParameterKind("correlations", "offdiag(R)", first_diagonal=1, bounds=(-1.0, 1.0)),
    "var": ParameterKind("variances", "var"),
}


def is_matrix(parameter: Parameter) -> bool:
    """Whether each cell has a symmetric matrix of it, as opposed to a value for each response."""
    return PARAMETERS[parameter].first_diagonal is not None
