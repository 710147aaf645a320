"""Nonlinear hypotheses: how often a true null is rejected, by the default and by the delta method.

Usage: python -m benchmarks.nonlinear_levels [DATA_SETS]

The delta method is tried on two spellings of each null. A test that is refused rejects nothing.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import show

DATA_SETS = 500
MEANS = np.array([6, 3, 4, 2])
FOLD = "mu1/mu2 = mu3/mu4", "mu1 * mu4 = mu2 * mu3"
INDEPENDENT = "log(1 - mu3) = log(1 - mu1) + log(1 - mu2)", "mu3 = mu1 + mu2 - mu1 * mu2"
MARKOV = "R[1, 3]/R[1, 2] = R[2, 3]", "R[1, 3] = R[1, 2] * R[2, 3]"


def groups(sizes: list[int], rng: np.random.Generator) -> hypdsl.Model:
    cell = np.repeat(range(4), sizes)
    return hypdsl.fit("y ~ C(g)", {"y": rng.normal(MEANS[cell], 2), "g": cell + 1})


def visits(n: int, rng: np.random.Generator) -> hypdsl.Model:
    errors = rng.exponential(size=(n, 4)) + rng.exponential(size=(n, 1)) - 2
    return hypdsl.fit("y* ~ 1", pd.DataFrame(MEANS + errors).add_prefix("y"))


def risks(n: int, rng: np.random.Generator) -> hypdsl.Model:
    dead = rng.binomial(n, [0.4, 0.5, 0.7])
    data = {"dead": dead, "alive": n - dead, "drug": ["a", "b", "both"]}
    return hypdsl.fit("cbind(dead, alive) ~ drug", data, family="binomial")


def series(n: int, rng: np.random.Generator) -> hypdsl.Model:
    correlations = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))
    return hypdsl.fit(
        "y* ~ 1", pd.DataFrame(rng.multivariate_normal([0] * 3, correlations, n)).add_prefix("y")
    )


SETTINGS = {
    "equal fold changes, 4 groups of 5": (partial(groups, [5] * 4), FOLD),
    "the same, n = 20 + 10 + 8 + 4": (partial(groups, [20, 10, 8, 4]), FOLD),
    "the same, 4 skewed measures of 12 subjects": (partial(visits, 12), FOLD),
    "independent action, 3 risks from 15 trials each": (partial(risks, 15), INDEPENDENT),
    "a correlation is the product of two, n = 20": (partial(series, 20), MARKOV),
}


def _rejects(model: hypdsl.Model, text: str, method: str | None) -> bool:
    try:
        return model.test(text, method=method, n_resamples=199).pvalue <= 0.05
    except hypdsl.HypdslError:
        return False


def shares(draw: Callable[..., hypdsl.Model], spellings: tuple[str, str], data_sets: int) -> list[str]:
    tests = [(spellings[1], None), *((text, "delta") for text in spellings)]
    models = (draw(np.random.default_rng(seed)) for seed in range(data_sets))
    return [f"{x:.1%}" for x in np.mean([[_rejects(model, *test) for test in tests] for model in models], 0)]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else DATA_SETS
    show(
        f"True nulls rejected at 5%, {count:,} data sets",
        ["Setting", "Default", "Delta, with quotients or logs", "Delta, with products"],
        ([name, *shares(*setting, count)] for name, setting in SETTINGS.items()),
    )
