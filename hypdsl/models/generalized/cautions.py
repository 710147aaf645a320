"""What a user must know about a fit before trusting its tests."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array
from hypdsl.core.space import cell_name
from hypdsl.core.wording import count, listing
from hypdsl.design.matrix import Design
from hypdsl.models import robust
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.specification import Specification

_BY_CHANCE = 0.05
_WORTH_SAYING = 1.25  # with this much more variance than assumed, a 5% test rejects 8% of true nulls


def on_the_scales(model: Specification) -> Iterator[str]:
    """Where a number does not mean what its name suggests. A rate says by itself that it is per unit."""
    if model.frame.offset is not None and model.noun != "rate":
        yield (
            "mu and eta are given at an offset of 0, and not at the observed offsets. With offset(log(t)), "
            "that is at t = 1."
        )
    if model.link.name == "inverse":
        yield (
            "With the inverse link, eta falls as the mean rises, so slopes and differences of eta have the "
            "opposite sign to those of the means. To compare the means, end a phrase with `on mu`."
        )


def on_the_fit(design: Design, fit: GeneralizedFit) -> Iterator[str]:
    frame, family = design.frame, fit.likelihood.family
    is_binary = np.isin(fit.responses, (0, 1)).all() and frame.trials is None
    has_trials = bool((fit.weights > fit.counts).any()) and not is_binary
    if fit.separation or (fit.likelihood.has_finite_edge and fit.side.any()):
        yield _on_the_edge(design, fit)
    if robust.is_robust(frame):  # its errors do not rest on the family's variance
        yield from robust.cautions(frame)
        return
    if frame.weights and frame.weights.kind == "precision" and not family.has_dispersion:
        yield (
            f"The {family.name} family has no dispersion to take up the size of the weights, so a row "
            "with the weight 2 counts as much as two rows. For a survey or inverse probabilities, use "
            "sampling_weights."
        )
    if family.has_theta and not fit.alpha.any():
        yield (
            "The counts vary no more than Poisson counts do, so θ is infinite and the fit is the Poisson "
            "model's. A test still estimates θ again under its null."
        )
    if family.name == "quasibinomial" and not has_trials and np.isin(fit.responses, (0, 1)).all():
        yield "A 0/1 response has no dispersion: its mean fixes its variance. Use the binomial family."
    if family.name == "poisson" or (family.name == "binomial" and has_trials):
        yield from _overdispersion(fit)


def what_is_separated(design: Design, fit: GeneralizedFit) -> str:
    side = (fit.separation.side if fit.separation else fit.side[0])[fit.likelihood.matrix.member]
    groups = [
        f"{what} in {listing(names)}"
        for what, edge in (("no events", -1), ("only events", 1))
        if (names := _groups_within(design, side == edge))
    ]
    rows = count(int(fit.counts[side != 0].sum()), "row")
    return f"There are {', and '.join(groups)}" if groups else f"The model predicts {rows} without error"


def _on_the_edge(design: Design, fit: GeneralizedFit) -> str:
    link, found = fit.likelihood.link, what_is_separated(design, fit)
    if robust.is_robust(design.frame):
        return (
            f"{found} (separation), so some estimates on the {link.name} scale are infinite. They have no "
            "robust errors, and only hypotheses that do not involve them can be tested."
        )
    if not fit.separation:
        return (
            f"{found}, so the fit lies on the edge of what the {link.name} link allows. Wald's test does not "
            "hold there. The score test does, and it is the default."
        )
    return (
        f"{found} (separation), so some estimates on the {link.name} scale are infinite. The score and "
        "likelihood-ratio tests still apply, and their intervals give the finite limit."
    )


def _groups_within(design: Design, rows: Array) -> list[str]:
    """The levels, or else the cells, all of whose rows are among these."""
    if rows.all():
        return ["the data"]
    levels = [
        f"{name}={factor.axis.levels[level]}"
        for name, factor in design.frame.factors.items()
        for level in np.setdiff1d(factor.codes[rows], factor.codes[~rows]).tolist()
    ]
    cells = np.setdiff1d(design.cell[rows], design.cell[~rows]).tolist()
    return levels or [f"({cell_name(design.space.between, cell)})" for cell in cells]


def _overdispersion(fit: GeneralizedFit) -> Iterator[str]:
    likelihood, member = fit.likelihood, fit.likelihood.matrix.member
    inside = fit.side[0, member] == 0
    df = (
        int(fit.counts[inside].sum())
        - likelihood.matrix.size
        + (fit.separation.directions.shape[1] if fit.separation else 0)
    )
    if df < 1:
        return
    variances = (fit.weights / fit.counts * likelihood.family.variance(fit.means[0])[member])[inside]
    order = np.argsort(variances)
    so_far = np.cumsum(fit.counts[inside][order])
    median = variances[order[np.searchsorted(so_far, so_far[-1] / 2)]]
    name = likelihood.family.name
    fix = f"Use the family {'quasipoisson or negative-binomial' if name == 'poisson' else 'quasibinomial'}"
    yield from overdispersion(name, (fit.pearson_residuals() ** 2).sum() / df, df, median, fix)


def overdispersion(name: str, dispersion: float, df: int, typical_variance: float, fix: str) -> Iterator[str]:
    """Pearson's χ², on a scaled χ² with its own variance, which is larger where few events are expected."""
    effective = df / (1 + 1 / typical_variance / 2)
    if dispersion >= _WORTH_SAYING and special.chdtrc(effective, effective * dispersion) < _BY_CHANCE:
        yield (
            f"The counts are overdispersed: they vary {dispersion:.3g} times as much as the {name} family "
            f"assumes (Pearson's χ² over its {df:,} degrees of freedom). So the p-values are too small, and "
            f"the intervals too short. {fix}."
        )
