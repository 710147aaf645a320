"""Cluster trials and surveys: how often a true null is rejected.

Usage: python -m benchmarks.clustered_levels [DATA_SETS]

Whole clusters are assigned to the arms in turn. They have 12 rows each, or sizes like those of a lognormal
sample: from 4 to 31 rows among 10 clusters, and from 3 to 52 among 40. Each has a random intercept and a
random slope of x, with SDs of 0.5 and 0.25 on the scale of the link. At 0 on that scale, the errors have the
SD 1, the risk is 27% and the mean count is 3. The design is drawn once for each setting.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import joblib
import numpy as np
import pandas as pd
from scipy import special

import hypdsl
from benchmarks.measuring import show
from hypdsl.api.model import fitted_model
from hypdsl.data.frame import ModelFrame
from hypdsl.inference.defaults import select
from hypdsl.inference.problem import problem_of
from hypdsl.inference.settings import Settings
from hypdsl.language.reading import read_one
from hypdsl.models.generalized.families import family_and_link
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.linear_model import linear_model

DATA_SETS = 1000
FAMILIES = ("normal", "binomial", "poisson")
ARMS, SLOPE = ("no effect of arm", None), ("beta[x] = 0", None)
BY_ATS = ("no effect of arm", "ats")


def _estimator(family: str, frame: ModelFrame) -> Callable:
    """What `fit` does once it has read the table."""
    if family == "normal":
        return lambda responses: linear_model(replace(frame, responses=responses[:, None]))
    model = Specification(frame, *family_and_link(family, None))
    return lambda responses: model.basis(model.fit(responses[None]))


def _shares(
    family: str,
    design: pd.DataFrame,
    stack: np.ndarray,
    tests: Sequence[tuple[str, str | None]],
    **options: str,
) -> list[str]:
    """For each hypothesis and statistic. A refusal counts as not rejected, and their share is in brackets."""
    options |= {} if family == "normal" else {"family": family}
    pilot = fitted_model(hypdsl.fit("y ~ arm + x", design.assign(y=stack[0]), **options))
    planned = []
    for text, statistic in tests:
        hypothesis, settings = read_one(text, pilot.space, None), Settings.of(statistic=statistic)
        planned.append((hypothesis, select(problem_of(pilot, hypothesis, None), settings), settings.sampling))
    estimator = _estimator(family, pilot.design.frame)
    table = np.full((len(stack), len(tests)), np.nan)
    for row, responses in zip(table, stack.astype(float), strict=True):
        with suppress(hypdsl.HypdslError):
            model = estimator(responses)
            for place, (hypothesis, procedure, sampling) in enumerate(planned):
                with suppress(hypdsl.HypdslError):
                    row[place] = procedure.run(problem_of(model, hypothesis, None), sampling).pvalue
    pairs = zip((table <= 0.05).mean(0), np.isnan(table).mean(0), strict=True)
    return [f"{share:.1%}" + f" ({refused:.0%})" * bool(refused >= 0.01) for share, refused in pairs]


def trial(family: str, clusters: int, is_unequal: bool, data_sets: int) -> list[object]:
    rng = np.random.default_rng([clusters, is_unequal])
    unequal = 2 + np.exp(1.9 + 0.9 * special.ndtri((rng.permutation(clusters) + 0.5) / clusters))
    cluster = np.repeat(np.arange(clusters), unequal.round().astype(int) if is_unequal else 12)
    x, effects = (
        rng.standard_normal(len(cluster)),
        rng.standard_normal((2, data_sets, clusters))[..., cluster],
    )
    eta = 0.5 * effects[0] + 0.25 * effects[1] * x
    if family == "binomial":
        stack = rng.binomial(1, special.expit(eta - 1))
    else:
        stack = rng.poisson(3 * np.exp(eta)) if family == "poisson" else rng.normal(eta)
    row: list[object] = [family, clusters, "unequal" if is_unequal else "equal"]
    for arms, tests in [(2, [SLOPE, ARMS]), (3, [ARMS]), (5, [ARMS, BY_ATS])]:
        design = pd.DataFrame({"x": x, "cluster": cluster, "arm": pd.Categorical(cluster % arms)})
        row += _shares(family, design, stack, tests, cluster="cluster")
    return row


def survey(family: str, rows: int, spread: float, data_sets: int) -> list[object]:
    """The weights are lognormal, and the errors of a normal response grow with their fourth root."""
    rng, shape = np.random.default_rng(rows), (data_sets, rows)
    weights = np.exp(spread * special.ndtri((rng.permutation(rows) + 0.5) / rows))
    arms = pd.Categorical(np.arange(rows) % 3)
    design = pd.DataFrame({"w": weights, "x": rng.standard_normal(rows), "arm": arms})
    stack = rng.normal(0, weights**0.25, shape) if family == "normal" else rng.binomial(1, 0.27, shape)
    return [family, rows, spread, *_shares(family, design, stack, [SLOPE, ARMS], sampling_weights="w")]


def _rows(measure: Callable, data_sets: int, *grid: Sequence) -> Iterator[list[object]]:
    yield from joblib.Parallel()(joblib.delayed(measure)(*setting, data_sets) for setting in product(*grid))


def report(data_sets: int = DATA_SETS) -> None:
    header = ["Response", "Clusters", "Sizes", "Slope", "2 arms", "3 arms", "5 arms", "5 arms, `ats`"]
    rows = _rows(trial, data_sets, FAMILIES, (10, 20, 40), (False, True))
    show(f"clusters: true nulls rejected, of {data_sets:,}", header, rows)
    header = ["Response", "Rows", "SD of log w", "Slope", "3 groups"]
    rows = _rows(survey, data_sets, FAMILIES[:2], (60, 300), (0.5, 1.0))
    show(f"sampling weights: true nulls rejected, of {data_sets:,}", header, rows)


if __name__ == "__main__":
    with joblib.parallel_config(n_jobs=-1):
        report(*map(int, sys.argv[1:2]))
