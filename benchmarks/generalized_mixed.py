"""Generalized mixed models: their speed, and how often the default test rejects a true null at 5%.

Usage: python -m benchmarks.generalized_mixed [DATA_SETS]

A test that is refused rejects nothing.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import hypdsl
from benchmarks.measuring import duration, figure, megabytes, seconds, show
from benchmarks.peers import in_r
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.planning.level import rejection_rates
from hypdsl.planning.simulation import Simulation

GROWTH = ["Clusters", "Rows in each", "Time", "Memory (MB)"]
DATA_SETS = 400
SDS = (0.0, 0.4, 1.0)  # of every random effect
# The family, the true linear predictor, and 1 / θ
RESPONSES = {
    "Risk 0.3": ("binomial", np.log(0.3 / 0.7), 0.0),
    "Poisson, mean 2": ("poisson", np.log(2), 0.0),
    "Negative binomial, mean 4, θ = 2": ("negative-binomial", np.log(4), 0.5),
}


def _verbal_aggression(frame: pd.DataFrame) -> pd.Series:
    model = hypdsl.fit("r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", frame, family="binomial")
    return model.coefficients(statistic="wald").to_frame().loc["Anger", ["estimate", "se"]]


def speed() -> Iterator[list[str]]:
    title, found = "VerbAgg, 316 × 24 crossed, with its coefficients", in_r("lme4", "VerbAgg", None)
    if isinstance(found, str):
        yield [title, "glmer", found, "", ""]
        return
    assert_allclose(_verbal_aggression(found.frame).tolist(), found.values, rtol=5e-3)  # glmer stops early
    (ours,) = seconds(partial(_verbal_aggression, found.frame))
    yield [title, "glmer", duration(found[1]), duration(ours), figure(found[1] / ours)]


def trial(sizes: np.ndarray, arms: int = 2) -> pd.DataFrame:
    """`arm` differs between clusters, and `cond` within them."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"cluster": cluster, "arm": np.array(list("abcd"))[cluster % arms]})
    frame["cond"] = np.array(["easy", "hard"])[np.arange(len(frame)) % 2]
    frame["x"] = rng.normal(size=len(frame))
    return frame.assign(y=1 * (rng.logistic(size=len(frame)) < rng.normal(size=len(sizes))[cluster]))


def growth() -> Iterator[list[str]]:
    for clusters, size in (100, 100), (100, 1000), (1000, 100):
        frame = trial(np.full(clusters, size))
        call = partial(hypdsl.fit, "y ~ arm + x + (1 | cluster)", frame, family="binomial")
        yield [f"{clusters:,}", f"{size:,}", duration(*seconds(call)), figure(megabytes(call))]


def designs() -> Iterator[tuple[str, pd.DataFrame, str, str]]:
    between, uneven = "y ~ arm + (1 | cluster)", np.geomspace(5, 50, 20).round().astype(int)
    yield "5 + 5 clusters of 5 to 44", trial(uneven[::2]), between, "no effect of arm"
    yield "The same, on `mu`", trial(uneven[::2]), between, "no effect of arm on mu"
    yield "10 + 10 clusters of 5", trial(np.full(20, 5)), between, "no effect of arm"
    yield "4 arms of 3 clusters of 20", trial(np.full(12, 20), 4), between, "no effect of arm"
    yield (
        "Within 10 clusters of 20, with slopes",
        trial(np.full(10, 20)),
        "y ~ cond + (cond | cluster)",
        "no effect of cond",
    )
    crossed = trial(np.full(16, 12)).assign(item=np.arange(16 * 12) % 12)
    yield (
        "Between 12 items, crossed with 16",
        crossed,
        "y ~ cond + (1 | cluster) + (1 | item)",
        "no effect of cond",
    )


def levels(data_sets: int) -> Iterator[list[str]]:
    simulation = Simulation(count=data_sets)
    for title, frame, formula, null in designs():
        row = [title]
        for family, eta, alpha in RESPONSES.values():
            pilot = population_of(fitted_model(hypdsl.fit(formula, frame, family=family)))
            pilot = replace(
                pilot, alpha=alpha, pilot=replace(pilot.pilot, responses=0 * pilot.pilot.responses + eta)
            )
            truths = [replace(pilot, roots=[sd * np.eye(len(root)) for root in pilot.roots]) for sd in SDS]
            rates = [
                rejection_rates(truth, null, simulation, [(None, None)]).popitem()[1] for truth in truths
            ]
            row.append(" / ".join(f"{100 * rate:.1f}" for rate in rates))
        yield row


def report(data_sets: int = DATA_SETS) -> None:
    show(f"Generalized mixed models, at the SDs {SDS}", ["Design", *RESPONSES], levels(data_sets))


if __name__ == "__main__":
    report(*map(int, sys.argv[1:]))
