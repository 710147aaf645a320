"""The model of the left-spherical tests: Y = X B + Z Γ + E, of which X is tested and Z is a nuisance.

With R the responses freed of Z, any weights D that depend on the data through RᵀR alone give scores R D whose
law under the null is left-spherical. The classical test on the scores is then exact for normal errors with a
common covariance, however many responses there are.

References
----------
Läuter, Glimm and Kropf (1998), The Annals of Statistics 26, 1972–1988.
Finos (2011), Statistics & Probability Letters 81, 639–641, for the nuisance terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.numerics import Array, added_space, column_space, guarded, spans_constant, unit_columns
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import ModelFrame, Term
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.preparing import prepare_lsd
from hypdsl.design.matrix import Design
from hypdsl.inference.lsd.blocks import Responses


@dataclass(frozen=True, eq=False)
class LsdModel:
    """What serves every choice of weights, from one pass over the responses.

    Attributes
    ----------
    names : responses
    tested : subjects × tested degrees of freedom
        An orthonormal basis of X, freed of Z.
    spreads : responses
        The length of each column of R; 0 if it is constant.
    correlations : responses
        Of each column of R with `tested`: signed if that has one column, else the multiple correlation.
    """

    frame: ModelFrame
    names: Sequence[str]
    responses: Responses
    tested: Array
    spreads: Array
    correlations: Array

    @property
    def error_df(self) -> int:
        return int(len(self.tested) - self.responses.nuisance.shape[1] - self.tested.shape[1])

    @property
    def most_scores(self) -> int:
        return min(self.error_df, len(self.names))

    def subset(self, columns: Array) -> LsdModel:
        """The model of these responses alone, held in memory."""
        return replace(
            self,
            names=[self.names[column] for column in columns.tolist()],
            responses=self.responses.subset(columns),
            spreads=self.spreads[columns],
            correlations=self.correlations[columns],
        )

    def null_text(self, responses: int) -> str:
        """`no effect of g on 40 responses, given age`."""
        given = [term for term in self.frame.nuisance if term]
        return f"{self._claim} on {count(responses, 'response')}" + (
            f", given {_named(given)}" if given else ""
        )

    @cached_property
    def _claim(self) -> str:
        if not any(self.frame.terms):
            return "mean zero"
        nuisance = self.responses.nuisance
        tests_the_level = spans_constant(np.hstack([nuisance, self.tested])) and not spans_constant(nuisance)
        return f"{'mean zero and ' if tests_the_level else ''}no effect of {_named(self.frame.terms)}"

    @cached_property
    def coefficient(self) -> tuple[str, float] | None:
        """If a single coefficient is tested: what it is, and its value for the response `tested`."""
        frame, terms = self.frame, self.frame.terms
        if self.tested.shape[1] > 1 or len(terms) > 1 or len(terms[0]) > 1:
            return None
        if not terms[0]:
            meaning, column = "mean", np.ones(len(self.tested))
        elif (name := terms[0][0]) in frame.covariates and frame.covariates[name].shape[1] == 1:
            meaning, column = f"slope on {name}", frame.covariates[name][:, 0]
        elif name in frame.factors and len(levels := frame.factors[name].axis.levels) == 2:
            meaning, column = f"{levels[1]} − {levels[0]}", frame.factors[name].codes
        else:
            return None
        return meaning, 1 / float(self.tested[:, 0] @ self.responses.freed(column))


def lsd_model(formula: str, data: Any) -> LsdModel:
    table = as_table(data)
    with guarded():
        model = _model(prepare_lsd(formula, table))
        if not np.isfinite(model.spreads).all():
            # Only now are the values searched, so that complete data are read no more than they must be.
            model = _model(prepare_lsd(formula, table, search=True))
    if not np.isfinite(model.spreads).all():
        raise DataError("The responses are too large to compute with.", "Rescale them.")
    if not model.spreads.any():
        raise InferenceError(
            "Every response is constant, given the nuisance terms.", "Check the formula's left side."
        )
    return model


def _model(frame: ModelFrame) -> LsdModel:
    nuisance = column_space(unit_columns(Design(frame, frame.nuisance).matrix()))
    tested = added_space(Design(frame, [*frame.nuisance, *frame.terms]).matrix(), nuisance)
    if not tested.size:
        raise InferenceError(
            f"There is nothing to test: {_named(frame.terms)} is constant, or follows from the nuisance "
            "terms.",
            "These data cannot tell the two apart. If you remove the nuisance term that holds it, "
            "the test is of both together.",
        )
    if len(nuisance) <= nuisance.shape[1] + tested.shape[1]:
        raise InferenceError(
            "There are no residual degrees of freedom: "
            f"the terms use up all {count(len(nuisance), 'subject')}.",
            "Leave out a term, or add subjects.",
        )
    names = frame.response.levels if frame.response else (frame.response_name,)
    responses = Responses(frame.responses, frame.rows, nuisance)
    return LsdModel(frame, names, responses, tested, *responses.spreads_and_correlations(tested))


def _named(terms: Sequence[Term]) -> str:
    return listing([":".join(term) or "the intercept" for term in terms])
