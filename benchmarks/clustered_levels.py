"""Cluster trials and surveys: how often a true null is rejected.

Usage: python -m benchmarks.clustered_levels [DATA_SETS]

Whole clusters are assigned to the arms in turn. They have 12 rows, or from 2 to about 50 (lognormal, with
a coefficient of variation of 0.9). Each has a random intercept and a random slope of x, with SDs of 0.5 and
0.25 on the scale of the link. At 0 on that scale the errors have the SD 1, the risk is 27% and the count 3.
"""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import special

import hypdsl
from benchmarks.measuring import show

DATA_SETS = 1000
FAMILIES = (None, "binomial", "poisson")
ARMS = "no effect of arm"


class Trial(NamedTuple):
    family: str | None
    clusters: int
    is_unequal: bool

    def draw(self, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng([seed, self.clusters])
        sizes = (
            2 + np.round(rng.lognormal(1.9, 0.9, self.clusters)) if self.is_unequal else [12] * self.clusters
        )
        cluster = np.repeat(np.arange(self.clusters), np.array(sizes, int))
        x = rng.standard_normal(len(cluster))
        effects = rng.standard_normal((self.clusters, 2))[cluster]
        eta = 0.5 * effects[:, 0] + 0.25 * effects[:, 1] * x
        if self.family == "binomial":
            y = rng.binomial(1, special.expit(eta - 1))
        else:
            y = rng.poisson(3 * np.exp(eta)) if self.family else eta + rng.standard_normal(len(eta))
        return pd.DataFrame({"y": y, "x": x, "cluster": cluster})


def _rejects(model: hypdsl.Model, text: str, **options: str) -> float:
    try:
        return float(model.test(text, **options).pvalue <= 0.05)
    except hypdsl.HypdslError:
        return np.nan


def in_trial(trial: Trial, seed: int) -> list[float]:
    data, family = trial.draw(seed), {"family": trial.family} if trial.family else {}
    two, three, five = (
        hypdsl.fit(
            "y ~ arm + x", data.assign(arm=pd.Categorical(data.cluster % k)), cluster="cluster", **family
        )
        for k in (2, 3, 5)
    )
    return [
        _rejects(two, ARMS),
        _rejects(two, "beta[x] = 0"),
        _rejects(three, ARMS),
        _rejects(five, ARMS),
        _rejects(three, ARMS, statistic="ats"),
        _rejects(five, ARMS, statistic="ats"),
    ]


def in_survey(family: str | None, rows: int, spread: float, seed: int) -> list[float]:
    """The weights are lognormal, and the errors of a normal response grow with them."""
    rng = np.random.default_rng([seed, rows])
    data = pd.DataFrame({"w": rng.lognormal(0, spread, rows), "x": rng.standard_normal(rows)})
    data["arm"] = pd.Categorical(np.arange(rows) % 3)
    data["y"] = rng.binomial(1, 0.27, rows) if family else rng.normal(0, data.w**0.25)
    model = hypdsl.fit("y ~ arm + x", data, sampling_weights="w", **({"family": family} if family else {}))
    return [_rejects(model, "beta[x] = 0"), _rejects(model, ARMS)]


def _shares(measure: partial, data_sets: int) -> list[str]:
    """A refusal counts as not rejected. Their share is in brackets, from 1% on."""
    table = np.array(joblib.Parallel()(joblib.delayed(measure)(seed) for seed in range(data_sets)))
    pairs = zip((table == 1).mean(0), np.isnan(table).mean(0), strict=True)
    return [f"{share:.1%}" + f" ({refused:.0%})" * bool(refused >= 0.01) for share, refused in pairs]


def trials(data_sets: int, families=FAMILIES) -> Iterator[list[object]]:
    for trial in map(Trial._make, product(families, (10, 20, 40), (False, True))):
        setting = [trial.family or "normal", trial.clusters, "unequal" if trial.is_unequal else "equal"]
        yield [*setting, *_shares(partial(in_trial, trial), data_sets)]


def surveys(data_sets: int, families=FAMILIES[:2]) -> Iterator[list[object]]:
    for family, rows, spread in product(families, (60, 300), (0.5, 1.0)):
        yield [
            family or "normal",
            rows,
            spread,
            *_shares(partial(in_survey, family, rows, spread), data_sets),
        ]


def report(data_sets: int = DATA_SETS) -> None:
    header = [
        "Family",
        "Clusters",
        "Sizes",
        "2 arms",
        "Slope",
        "3 arms",
        "5 arms",
        "3 arms, ats",
        "5 arms, ats",
    ]
    show(f"clusters: true nulls rejected, of {data_sets:,}", header, trials(data_sets))
    header = ["Family", "Rows", "SD of log w", "Slope", "3 groups"]
    show(f"sampling weights: true nulls rejected, of {data_sets:,}", header, surveys(data_sets))


if __name__ == "__main__":
    with joblib.parallel_config(n_jobs=-1):
        report(*map(int, sys.argv[1:2]))
