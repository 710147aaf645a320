"""Generalized linear models in small samples: how often a true null is rejected at 5%.

Usage: python -m benchmarks.generalized_levels [DATA_SETS]

Each row is one design, at a small, a middling and a large mean. A test that is refused rejects nothing.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import show
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.planning.level import rejection_rates
from hypdsl.planning.simulation import Simulation

DATA_SETS = 2000
HEADER = ["Family", "Groups", "Null hypothesis", "Means", "Score", "Likelihood ratio"]
RISKS, COUNTS = (0.1, 0.25, 0.5), (1, 4, 20)
TRIALS = 12  # in each row of a quasibinomial model


class Setting(NamedTuple):
    family: str
    sizes: tuple[int, ...]
    means: tuple[float, ...]
    null: str = "no effect of g"
    shift: float = 0.0  # of the first group's mean
    slope: float = 0.0  # of a covariate, on the scale of the link


# The variance is twice the binomial or Poisson one, μ + μ²/2 for the negative binomial, and μ²/2 for gamma.
SPREAD = {"quasibinomial": 2.0, "quasipoisson": 2.0, "gamma": 0.5}
SETTINGS = [
    *(Setting("binomial", sizes, RISKS) for sizes in [(10, 10), (15, 45), (50, 50), (15,) * 4]),
    Setting("binomial", (30, 30), RISKS, slope=1.0),
    Setting("binomial", (40, 40), RISKS, "mu1 - mu2 <= 0.1", shift=0.1),
    *(Setting("poisson", sizes, COUNTS) for sizes in [(5, 5), (4, 8, 12)]),
    *(
        Setting(family, sizes, RISKS if family == "quasibinomial" else COUNTS)
        for family in ("quasibinomial", "quasipoisson", "negative-binomial", "gamma")
        for sizes in [(6, 6), (6, 12, 20)]
    ),
]


def population(setting: Setting, mean: float):
    """A pilot of the right shape gives the design, and its estimates are then replaced by the truth."""
    family, group = setting.family, np.repeat(np.arange(len(setting.sizes)), setting.sizes)
    x = np.random.default_rng(0).standard_normal(len(group))
    frame = pd.DataFrame({"g": [f"g{each}" for each in group], "x": x, "y": np.arange(len(group)) % 2})
    left = {"quasibinomial": f"cbind(y + 1, {TRIALS - 1} - y)", "gamma": "I(y + 1)"}.get(family, "y")
    pilot = hypdsl.fit(f"{left} ~ g{' + x' * bool(setting.slope)}", frame, family=family)
    truth = population_of(fitted_model(pilot))
    link = truth.pilot.link
    means = link.means(link.value(mean + setting.shift * (group == 0)) + setting.slope * x)
    alpha = 0.5 * (family == "negative-binomial")
    spread = replace(truth.distribution, dispersion=SPREAD.get(family, 1.0), alpha=alpha)
    return replace(truth, means=means, distribution=spread)


def measure(data_sets: int) -> Iterator[list[str]]:
    for setting in SETTINGS:
        rates = [
            rejection_rates(
                population(setting, mean),
                setting.null,
                Simulation(count=data_sets),
                [(None, None), ("lr", None)],
            )
            for mean in setting.means
        ]
        columns = zip(*(each.values() for each in rates), strict=True)
        yield [
            setting.family,
            " + ".join(map(str, setting.sizes)) + ", and a covariate" * bool(setting.slope),
            f"`{setting.null}`",
            ", ".join(f"{mean:g}" for mean in setting.means),
            *(", ".join(f"{100 * rate:.1f}" for rate in column) for column in columns),
        ]


def powers(data_sets: int) -> Iterator[list[str]]:
    for size, risks in (15, [0.05, 0.5]), (10, [0.05, *[0.6] * 5]):
        model = hypdsl.from_summary(size, risks, family="binomial")
        found = [
            model.power("no effect of group", statistic=name, n_simulations=data_sets).power
            for name in ("score", "lr", "wald")
        ]
        yield [f"{len(risks)} × {size}", ", ".join(map(str, risks)), *(f"{100 * each:.0f}" for each in found)]


def report(data_sets: int = DATA_SETS) -> None:
    show(f"generalized: percent of {data_sets:,} data sets", HEADER, measure(data_sets))
    show("generalized: power", ["Groups", "Risks", *HEADER[-2:], "Wald"], powers(data_sets // 2))


if __name__ == "__main__":
    report(*map(int, sys.argv[1:]))
