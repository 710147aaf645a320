"""Which kind of model a formula and the options of `fit` ask for, and which of them do not go together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import OptionError
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import parse
from hypdsl.data.tables.preparing import prepare, prepare_censored, prepare_observations, prepare_outcomes
from hypdsl.data.tables.table import Table
from hypdsl.data.tables.weighting import Weighting
from hypdsl.models.generalized.families import family_and_link
from hypdsl.models.generalized.model import generalized_model
from hypdsl.models.generalized_mixed.model import generalized_mixed_model
from hypdsl.models.linear_model import linear_model
from hypdsl.models.mixed.model import mixed_model, with_random_intercept
from hypdsl.models.ranks import rank_model
from hypdsl.models.reml.model import reml_model
from hypdsl.models.survival.model import survival_model


class FitOptions(NamedTuple):
    subject: str | None
    within: str | Sequence[str] | None
    aggregate: str | None
    covariance: str | None
    ranks: bool
    family: str | None
    link: str | None
    horizon: float | None

    def other_than(self, *names: str) -> list[str]:
        """The names of the other options that were given."""
        given = (name for name, value in self._asdict().items() if value is not None and value is not False)
        return [name for name in given if name not in names]


def fitted(formula: str, table: Table, options: FitOptions, weighting: Weighting) -> Basis:
    if parse(formula, table.values).censored:
        return _of_censored_times(formula, table, options, weighting)
    if options.horizon is not None:
        raise OptionError(
            "A horizon is for censored times.",
            "Write the response as Surv(time, status), or leave the horizon out.",
        )
    weighting.check_beside(aggregate=options.aggregate, covariance=options.covariance, ranks=options.ranks)
    if options.family is not None:
        return _of_a_family(formula, table, options.family, options, weighting)
    if options.link is not None:
        raise OptionError(
            "A link needs a family.", 'Add one, such as family="binomial", or leave the link out.'
        )
    return _of_measurements(formula, table, options, weighting)


def _of_censored_times(formula: str, table: Table, options: FitOptions, weighting: Weighting) -> Basis:
    others = options.other_than("horizon")
    others += ["cluster"] if weighting.cluster else []
    others += [f"{weighting.kind}_weights"] if weighting.kind not in (None, "frequency") else []
    if others:
        raise OptionError(
            f"A model of censored times does not go with {listing(others)}.",
            "Leave that out: it takes independent subjects with one time each, and only frequency weights. "
            "For clusters or repeated events, fit a Cox model with statsmodels, and use from_estimate.",
        )
    return survival_model(prepare_censored(formula, table, weighting), options.horizon)


def _of_a_family(formula: str, table: Table, name: str, options: FitOptions, weighting: Weighting) -> Basis:
    if others := options.other_than("family", "link"):
        raise OptionError(
            f"The family option does not go with {listing(others)}.",
            "Leave one of them out. For several rows of a subject, put the within factors in the formula, "
            "and add a random term such as (1 | id), or name the column of ids with the cluster option.",
        )
    family, link = family_and_link(name, options.link)
    # As in R, a proportion whose weight is its number of trials is a binomial response.
    kind = "shares" if family.kind == "events" and weighting.kind == "precision" else family.kind
    frame = prepare_outcomes(formula, table, kind, weighting)
    return (generalized_mixed_model if frame.random else generalized_model)(frame, family, link)


def _of_measurements(formula: str, table: Table, options: FitOptions, weighting: Weighting) -> Basis:
    repeated = options.subject, options.within, options.aggregate
    if options.covariance is not None:
        if options.ranks:
            raise OptionError("covariance is for means, and ranks for relative effects.", "Leave one out.")
        return reml_model(prepare_observations(formula, table, *repeated), options.covariance)
    frame = prepare(formula, table, *repeated, ordinal=options.ranks, weighting=weighting)
    if options.ranks:
        return rank_model(frame)
    if frame.random:
        return mixed_model(frame)
    return linear_model(frame, {"with a random intercept": with_random_intercept})
