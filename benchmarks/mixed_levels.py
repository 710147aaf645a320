"""Linear mixed models on small unbalanced designs: how often a true null is rejected at 5%.

Usage: python -m benchmarks.mixed_levels [DATA_SETS]

Effects and errors are normal and independent, and the residual SD is 1.
A test that is refused rejects nothing.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import show
from benchmarks.mixed import growth_curves, words
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.planning.level import rejection_rates
from hypdsl.planning.simulation import Simulation

DATA_SETS = 2000
SDS = (0.0, 0.3, 1.0)  # of every random effect; the first two are intraclass correlations of 0 and 0.08
HEADER = ["Design", "Null hypothesis", *(f"SD {sd:g}" for sd in SDS)]
METHODS = [("F", "kenward-roger"), ("F", "satterthwaite")]


def clusters(*arms: int) -> pd.DataFrame:
    """Clusters of 2 to 20."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(sum(arms)), rng.integers(2, 21, sum(arms)))
    arm = np.repeat(list("abc")[: len(arms)], arms)[cluster]
    return pd.DataFrame({"cluster": cluster, "arm": arm, "y": rng.normal(size=len(cluster))})


def split_plot(blocks: int) -> pd.DataFrame:
    """Three whole plots in a block and four subplots in each, of which 15% are lost."""
    oats = hypdsl.datasets.load("oats").rename(columns={"yield": "y"})
    return oats.head(12 * blocks).sample(frac=0.85, random_state=0)


def with_dropouts(subjects: int) -> pd.DataFrame:
    frame = growth_curves(subjects)
    return frame[frame.time <= 4 - frame.id % 3]


def designs() -> Iterator[tuple[str, pd.DataFrame, str, Sequence[str]]]:
    for arms in (4, 4), (4, 8), (10, 10), (3, 4, 5):
        title = f"{' + '.join(map(str, arms))} clusters of 2 to 20"
        yield title, clusters(*arms), "y ~ arm + (1 | cluster)", ["no effect of arm"]
    for blocks in 4, 6:
        formula = "y ~ variety * C(nitrogen) + (1 | block/variety)"
        nulls = ["no effect of variety", "no interaction variety:nitrogen"]
        yield f"Split plot, {blocks} blocks", split_plot(blocks), formula, nulls
    for subjects in 10, 20:
        formula = "y ~ arm * time + (time | id)"
        yield (
            f"Growth curves, {subjects} subjects",
            with_dropouts(subjects),
            formula,
            ["no interaction arm:time"],
        )
    for size in (12, 8), (20, 16):
        formula = "y ~ cond + (cond | subject) + (cond | item)"
        yield "{} subjects × {} items".format(*size), words(*size), formula, ["no effect of cond"]


def measure(data_sets: int) -> Iterator[list[str]]:
    simulation = Simulation(count=data_sets)
    for title, frame, formula, nulls in designs():
        pilot = population_of(fitted_model(hypdsl.fit(formula, frame)))
        pilot = replace(pilot, sd=1.0, pilot=replace(pilot.pilot, responses=0 * pilot.pilot.responses))
        truths = [replace(pilot, roots=[sd * np.eye(len(root)) for root in pilot.roots]) for sd in SDS]
        for null in nulls:
            rates = [rejection_rates(truth, null, simulation, METHODS).values() for truth in truths]
            yield [title, f"`{null}`", *(" / ".join(f"{100 * rate:.1f}" for rate in each) for each in rates)]


def report(data_sets: int = DATA_SETS) -> None:
    show("Mixed models: Kenward–Roger / Satterthwaite", HEADER, measure(data_sets))


if __name__ == "__main__":
    report(*map(int, sys.argv[1:]))
