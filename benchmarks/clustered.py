"""How the time and memory of a fit and a test grow with clusters, sampling weights and frequencies."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import duration, figure, megabytes, seconds

HEADER = ["What grows", "Time", "Ratio", "Memory (MB)", "Ratio"]


def trial(clusters: int, size: int) -> pd.DataFrame:
    """Three arms g of whole clusters, a covariate x, a response y1, and weights w."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(clusters), size)
    x, noise, w = rng.standard_normal((3, len(cluster)))
    arms = pd.Categorical.from_codes(cluster % 3, ["a", "b", "c"])
    y = noise + rng.normal(0, 0.3, clusters)[cluster]
    return pd.DataFrame({"cluster": cluster, "g": arms, "x": x, "y1": y, "w": np.exp(w / 2)})


def _test(frame: pd.DataFrame, options: dict[str, str]) -> None:
    hypdsl.fit("y1 ~ g + x", frame, **options).test("no effect of g")


def _row(title: str, small: pd.DataFrame, large: pd.DataFrame, **options: str) -> list[str]:
    calls = [partial(_test, frame, options) for frame in (small, large)]
    times, memory = seconds(*calls), list(map(megabytes, calls))
    return [
        title,
        " → ".join(map(duration, times)),
        figure(times[1] / times[0]),
        " → ".join(map(figure, memory)),
        figure(memory[1] / memory[0]),
    ]


def measure() -> Iterator[list[str]]:
    sizes = trial(20, 5_000), trial(20, 50_000)
    yield _row("20 clusters, from 5,000 to 50,000 rows each", *sizes, cluster="cluster")
    binary = (frame.assign(y1=frame.y1 + frame.x > 1) for frame in sizes)
    yield _row("The same for a logistic model", *binary, cluster="cluster", family="binomial")
    surveys = (frame.drop(columns="cluster") for frame in sizes)
    yield _row("Sampling weights, from 100,000 to 1,000,000 rows", *surveys, sampling_weights="w")
    tables = (trial(1000, 1).assign(w=count) for count in (10, 10**9))
    yield _row("The frequency of each of 1,000 rows, from 10 to 10⁹", *tables, frequency_weights="w")
