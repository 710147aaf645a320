"""A cluster randomized trial, from guesses of its means, its SD and its intraclass correlation ρ.

With m subjects in every cluster of a group, the test of the mixed model's analysis of variance is the
ordinary test of the cluster means. Their variance is σ² (1 + (m − 1) ρ) / m, where the bracket is the design
effect (Donner and Klar 2000). So the power has the formula of that ordinary test.

References
----------
Donner and Klar (2000), Design and Analysis of Cluster Randomization Trials in Health Research. Arnold.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Population, population_of
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import finite_array
from hypdsl.models.summaries import aligned, for_each, summary_model


def cluster_model(n: object, mean: object, sd: object, labels: object, size: object, icc: object) -> Basis:
    if size is None or icc is None:
        raise OptionError(
            "A cluster trial needs both cluster_size and icc.",
            "Give the subjects in a cluster and the intraclass correlation: cluster_size=20, icc=0.05.",
        )
    shape = np.atleast_1d(finite_array(mean, "mean")).shape
    sds, sizes, shares = (
        for_each(aligned(value, mean, name), shape, name)
        for name, value in {"sd": sd, "cluster_size": size, "icc": icc}.items()
    )
    if (sizes < 1).any():
        raise OptionError("cluster_size is less than 1.", "Give the number of subjects in each cluster.")
    if (shares < 0).any() or (shares > 1).any():
        raise OptionError("icc must lie between 0 and 1.", "For 5%, write 0.05.")
    effects = 1 + (sizes - 1) * shares
    model = summary_model(n, mean, (sds * np.sqrt(effects / sizes)).reshape(shape), labels)
    least, most = (f"{each:.3g}" for each in (effects.min(), effects.max()))
    note = (
        f"The design effect is {least if least == most else f'{least} to {most}'}. n counts clusters, and "
        "the tests and effect sizes are those of the cluster means. Unequal clusters would have less power."
    )
    return replace(
        model,
        name=f"{model.name} of clusters",
        notes=(note,),
        unit="cluster",
        population=partial(_population, model),
    )


def _population(model: Basis) -> Population:
    return replace(population_of(model), unit="cluster")
