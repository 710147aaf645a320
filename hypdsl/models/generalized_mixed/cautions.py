"""Why some data cannot give a generalized mixed model, and what a user must know about one that they give."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.frame import ModelFrame
from hypdsl.data.tables.levels import is_constant_in
from hypdsl.models.generalized import cautions
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized_mixed.fitted import Fitted
from hypdsl.models.generalized_mixed.responses import LINKS_OF
from hypdsl.models.generalized_mixed.specification import MixedSpecification
from hypdsl.models.generalized_mixed.weighted import WeightedProducts
from hypdsl.models.generalized_mixed.working import working_model
from hypdsl.models.mixed import diagnosis

_INSTEAD = {
    "quasibinomial": "Use the binomial family, and for overdispersion a random term with a level per row.",
    "quasipoisson": "Use the negative-binomial family, which allows for overdispersion too.",
    "gamma": "Leave the family out, and take the logarithm of the response: log(y) ~ ....",
}
_ROW_TERM = "Number the rows in a new column, and add a random term for it, such as (1 | row)"
_AT_ZERO = "The tests then treat the variance as known."
_LARGE_COUNT = 1e7
_LARGE_SD = 3.0  # on the scale of the link
_FEW_ERRORS = 0.75  # events; a pair with one event and one failure has 1


def check_options(frame: ModelFrame, family: Family, link: SmoothLink) -> None:
    if frame.weights and frame.frequencies is None:
        raise OptionError(
            "A model with a family and random terms takes no precision weights.",
            "For proportions, write the response as cbind(events, others). For rates, give the counts, and "
            "add offset(log(exposure)).",
        )
    if family.name not in LINKS_OF:
        raise OptionError(
            f"Random terms go with the {listing(list(LINKS_OF))} families, and not with {family.name}.",
            f"{_INSTEAD[family.name]} Or replace the random terms by the cluster option.",
        )
    if link.name not in LINKS_OF[family.name]:
        raise OptionError(
            f"With the {link.name} link, a random effect could make a {family.name} mean impossible.",
            f"Use the {family.links[0]} link. Hypotheses about mu still compare the means.",
        )


def check_design(model: MixedSpecification) -> None:
    """Whether the variances can be told apart, judged where all rows have the same weight."""
    rows, family = model.rows, model.family
    for term in model.frame.random:
        if family.has_theta and len(term.group.axis) == len(term.group.codes):
            raise DataError(
                f"Each level of {term.group.axis.name} has only one row, so {term.text} describes the same "
                "overdispersion as the negative binomial family does.",
                "Leave this random term out, or use the poisson family.",
            )
    products = WeightedProducts(rows.pattern, np.bincount(rows.member)[None] * 1.0)
    is_binary = family.largest == 1 and model.plain.weights.max() == 1
    df = model.df if is_binary or family.has_theta else None
    diagnosis.check_identified(
        model.columns, working_model(products, rows.x, np.eye(products.effects.width)[None], df)
    )


def check_responses(model: MixedSpecification, responses: Array) -> None:
    """Laplace's approximation has a maximum in these cases too, but the likelihood has none."""
    if not responses.any() or (responses == model.family.largest).all():
        raise DataError(
            f"There are {'only' if responses.any() else 'no'} events, so no variance can be estimated.",
            "Check that the response is the right column.",
        )
    if model.family.largest == 1 and np.isin(responses, (0, 1)).all():
        for group in (term.group for term in model.frame.random):
            if is_constant_in(group.codes, responses):
                raise DataError(
                    f"Each level of {group.axis.name} has either no events or only events, so the variance "
                    "between them has no finite estimate.",
                    f"Keep one row for each level of {group.axis.name}, and leave its random term out.",
                )


def check_found(fitted: Fitted) -> None:
    if fitted.batch.found[fitted.place]:
        return
    if fitted.observed.max() > _LARGE_COUNT:
        raise DataError(
            "The search found no maximum of the likelihood, which has too few digits with such large counts.",
            "Their Poisson variation is negligible: leave the family out, and take log(y) as the response.",
        )
    pairs = zip(fitted.model.columns, fitted.roots, strict=True)
    sds = {each.term.text: float(np.sqrt(((each.design @ root) ** 2).sum(1).mean())) for each, root in pairs}
    if max(sds.values()) < 3 * _LARGE_SD:
        raise diagnosis.no_maximum()
    raise DataError(
        f"The effects of {max(sds, key=sds.__getitem__)} predict the response almost without error, so their "
        "variance grows without bound, and the likelihood has no maximum.",
        "Leave out a random slope, or replace the random terms by the cluster option.",
    )


def on_the_fit(fitted: Fitted) -> Iterator[str]:
    model, link = fitted.model, fitted.model.link
    groups = listing(list(dict.fromkeys(each.group.name for each in model.columns)))
    yield (
        f"A comparison or ratio on eta is conditional on the random effects of {groups}: it holds them "
        "fixed. mu is averaged over them, and describes the population."
    )
    yield from cautions.on_the_scales(model.plain)
    if fitted.separation:
        yield (
            f"{cautions.what_is_separated(model.design, fitted.batch.plain)} (separation), so some estimates "
            f"on the {link.name} scale are infinite. The default test is then the likelihood ratio, whose "
            "intervals give the finite limit. With few groups it rejects somewhat too often."
        )
    yield from diagnosis.remarks(model.columns, fitted.roots, _AT_ZERO)
    if model.family.has_theta and not fitted.alpha:
        yield "Given the random effects, the counts vary no more than Poisson counts do, so θ is infinite."
    if model.family.largest == 1:
        yield from _poor_approximation(fitted)
    if model.family.name == "poisson" or model.plain.weights.max() > 1:
        yield from _overdispersion(fitted)


def _poor_approximation(fitted: Fitted) -> Iterator[str]:
    """Given the data, the effects of a group that they fit without error are far from normal."""
    errors = np.abs(fitted.observed - fitted.means) * fitted.model.plain.weights
    for columns, term in zip(fitted.model.columns, fitted.terms, strict=True):
        exact = np.count_nonzero(np.bincount(columns.groups, errors) < _FEW_ERRORS)
        if term.sd > _LARGE_SD and 2 * exact > len(term.group):
            yield (
                f"In {exact:,} of the {len(term.group):,} levels of {term.group.name}, the random effects "
                "fit the response almost without error, as when it never changes. Laplace's approximation is "
                "poor for such data: the variance and the estimates of eta may be far too large, and the "
                "p-values too small. Replace the random terms by the cluster option."
            )


def _overdispersion(fitted: Fitted) -> Iterator[str]:
    """The predicted effects use up as many degrees of freedom as the sum of their leverages."""
    model, laplace = fitted.model, fitted.laplace
    inside = fitted.variances > 1e-6 / model.plain.weights**2
    used = laplace.products.leverages(laplace.elimination).sum() + model.plain.matrix.size
    pearson = ((fitted.observed - fitted.means)[inside] ** 2 / fitted.variances[inside]).sum()
    if (df := round(np.count_nonzero(inside) - used)) > 0:
        name, typical = model.family.name, np.median((fitted.variances * model.plain.weights**2)[inside])
        fix = "Use the family negative-binomial" if name == "poisson" else _ROW_TERM
        yield from cautions.overdispersion(name, pearson / df, df, float(typical), fix)
