"""Restricted mean survival times: how often the tests reject true nulls at 5%, and how long they take."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy import optimize, special

import hypdsl
from benchmarks.measuring import duration, figure, seconds
from benchmarks.peers import beside_r
from hypdsl.basis.basis import Basis
from hypdsl.core.space import Axis, Space
from hypdsl.inference.defaults import select
from hypdsl.inference.multiplicity.family import run_lines
from hypdsl.inference.multiplicity.maximum import of_all_pairs
from hypdsl.inference.problem import problem_of
from hypdsl.inference.settings import Settings
from hypdsl.language.reading import read
from hypdsl.models.survival.fit import FollowUp, fit_restricted_means

SPEED = ["Workload", "Measured", "Beside", "Ratio"]
LEVELS = ["Hypothesis", "n", "Default", "Wald's χ²"]
# The text, its adjustment, the sizes, and each group's restricted mean beside the first. The horizon is 1.
DESIGNS = [
    ("mu1 = mu2", None, (10, 10), (1, 1)),
    ("mu1 = mu2", None, (12, 24), (1, 1)),
    ("mu1 / mu2 = 1.25", None, (15, 20), (1, 0.8)),
    ("mu1 <= mu2", None, (15, 20), (1, 1)),
    ("mu1 - mu2 = mu3 - mu4", None, (10, 15, 15, 20), (1, 0.8, 0.9, 0.7)),
    ("mu1 = mu2 = mu3 = mu4", None, (10, 15, 15, 20), (1, 1, 1, 1)),
    ("pairwise g", "tukey", (10, 15, 20), (1, 1, 1)),
    ("mu1 = {mean}", None, (20,), (1,)),
]
# The first group's restricted mean; and for odd and even groups, Weibull's shape and the rate of censoring.
POPULATIONS = [
    (mean, shapes, censoring)
    for mean, shapes in [(0.75, (1, 1)), (0.6, (0.8, 2)), (0.6, (2, 0.8))]
    for censoring in [(0.8, 0.2), (0.2, 0.8)]
]


def _scale(mean: float, shape: float) -> float:
    """Of the Weibull distribution with this mean up to 1."""

    def area(scale: float) -> float:
        return scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, scale**-shape)

    return optimize.brentq(lambda scale: area(scale) - mean, 0.01, 100)


def _pvalues(model: Basis, lines: list, settings: Settings, adjust: str | None) -> list[float]:
    """The default's, and that of its Wald statistic on the χ² or the studentized range."""
    if adjust:
        results = run_lines(model, lines, settings, adjust).results
        largest = max(result.statistic for result in results) ** 0.5
        return [min(r.p_adjusted for r in results), of_all_pairs(model.space.cells).tail(largest, np.inf)[0]]
    problem = problem_of(model, lines[0].hypotheses[0], None)
    default = select(problem, settings).run(problem, settings.sampling)
    rows = problem.reduced("invariant").rank
    wald = special.chdtrc(rows, default.statistic)  # F of one row is that statistic too
    return [default.pvalue, wald if not problem.side else wald / 2 if default.pvalue < 0.5 else 1]


def shares(design: tuple, population: tuple, data_sets: int) -> np.ndarray:
    """Among the data sets whose follow-up reaches the horizon. In a family, any rejection counts."""
    (text, adjust, sizes, relative), (mean, shapes, censoring) = design, population
    rng = np.random.default_rng(zlib.crc32(repr((design, population)).encode()))
    group = np.repeat(np.arange(len(sizes)), sizes)
    scales = np.array([_scale(mean * each, shapes[place % 2]) for place, each in enumerate(relative)])
    space = Space((Axis("g", tuple("abcd"[: len(sizes)])),), terms=((), ("g",)))
    lines, rejected = read(text.format(mean=mean), space, None), []
    while len(rejected) < data_sets:
        times = scales[group] * rng.weibull(np.array(shapes)[group % 2])
        ends = np.minimum(rng.exponential(1 / np.array(censoring)[group % 2]), 1)
        data = FollowUp.of(space, group, np.column_stack([np.minimum(times, ends), times <= ends]))
        settings = Settings.of(n_resamples=599 if adjust else 199, rng=len(rejected))
        with suppress(hypdsl.HypdslError):
            pvalues = _pvalues(Basis("", fit_restricted_means(data, 1.0)), lines, settings, adjust)
            rejected.append(np.array(pvalues) <= 0.05)
    return np.mean(rejected, 0)


def levels(data_sets: int = 2000) -> Iterator[list[str]]:
    for design in DESIGNS:
        runs = (
            joblib.delayed(shares)(design, population, data_sets // (4 if design[1] else 1))
            for population in POPULATIONS
        )
        table = np.array(joblib.Parallel()(runs))
        text, adjust, sizes, _ = design
        name = f"`{text.format(mean='c')}`" + f", {adjust}" * bool(adjust)
        yield [name, " + ".join(map(str, sizes)), *(f"{min(x):.1%} to {max(x):.1%}" for x in table.T)]


def trial(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(1, size), rng.uniform(0, 4, size)
    return pd.DataFrame(
        {"time": np.minimum(times, ends), "status": 1 * (times <= ends), "g": ["a", "b"] * (size // 2)}
    )


def survival(frame: pd.DataFrame, **options: object) -> tuple[list[float], list[float]]:
    model = hypdsl.fit("Surv(time, status) ~ g", frame, horizon=1.5)
    result = model.test("mu1 = mu2", **{"n_resamples": 10_000} | options)
    return [result.statistic], [result.pvalue]


def speed() -> Iterator[list[str]]:
    title = "10,000 permutations of 200 subjects, beside a loop over `survfit`"
    _, _, theirs, ours, ratio = beside_r(title, "survival", survival, trial(200), slack=0.03)
    yield [title, ours, theirs, ratio and f"{ratio} times faster"]
    for what, sizes, options in [
        ("A fit and its default test", (100_000, 1_000_000), {}),
        ("1,000 permutations", (2_000, 20_000), {"method": "permutation", "n_resamples": 1000}),
    ]:
        small, large = seconds(*(partial(survival, trial(size), **options) for size in sizes))
        title = f"{what}, {sizes[1]:,} subjects beside {sizes[0]:,}"
        yield [title, duration(large), duration(small), figure(large / small)]
