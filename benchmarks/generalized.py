"""Generalized linear models, from the frame to the table: a million rows, and all pairs of small groups."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import hypdsl
from benchmarks.measuring import duration, figure, megabytes, seconds
from benchmarks.peers import in_r

FORMULA = "y ~ A + B + x1 + x2 + x3"
CALLS_IN_R = 20  # as peers.R makes them


def large(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    a, b, x = rng.integers(3, size=rows), rng.integers(4, size=rows), rng.standard_normal((3, rows))
    risk = special.expit(-1 + 0.2 * a + 0.1 * b + 0.5 * x[0] + 0.2 * x[1])
    factors = {
        "A": pd.Categorical.from_codes(a, list("abc")),
        "B": pd.Categorical.from_codes(b, list("stuv")),
    }
    return pd.DataFrame({"y": 1 * (rng.random(rows) < risk), **factors, "x1": x[0], "x2": x[1], "x3": x[2]})


def our_table(frame: pd.DataFrame, statistic: str) -> np.ndarray:
    return hypdsl.fit(FORMULA, frame, family="binomial").anova(statistic=statistic).to_frame()["statistic"]


def their_table(frame: pd.DataFrame) -> np.ndarray:
    fitted = smf.glm(FORMULA, frame, family=sm.families.Binomial()).fit()
    return fitted.wald_test_terms(scalar=True).table["statistic"].iloc[1:]


def beside_statsmodels(rows: int) -> Iterator[list[str]]:
    frame, statistics = large(rows), ("score", "wald")
    assert_allclose(our_table(frame, "wald"), their_table(frame).astype(float), rtol=1e-5)
    theirs, *ours = seconds(partial(their_table, frame), *(partial(our_table, frame, s) for s in statistics))
    for statistic, own in zip(statistics, ours, strict=True):
        title = f"Logistic `anova`, {rows:,} rows, by the {statistic} test"
        yield [title, "statsmodels", duration(theirs), duration(own), figure(theirs / own)]
    theirs, own = megabytes(partial(their_table, frame)), megabytes(partial(our_table, frame, "score"))
    title = f"Its memory, for data of {figure(frame.memory_usage().sum() / 1e6)} MB"
    yield [title, "statsmodels", f"{figure(theirs)} MB", f"{figure(own)} MB", figure(theirs / own)]


def odds(frame: pd.DataFrame, adjust: str | None) -> np.ndarray:
    return (
        hypdsl.fit("y ~ g", frame, family="binomial").report("pairwise g", adjust=adjust).estimates["ratio"]
    )


def beside_emmeans() -> Iterator[list[str]]:
    """emmeans gives Wald's simultaneous intervals. With tukey, ours are both those and the single ones."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.repeat(list("abcdefgh"), 25), "y": 1 * (rng.random(200) < 0.4)})
    found = in_r("emmeans", "odds", frame)
    for adjust in None, "tukey":
        title = f"All pairs of 8 groups of 25, with score intervals{' and Tukey’s' if adjust else ''}"
        if isinstance(found, str):
            yield [title, "emmeans", found, "", ""]
            continue
        assert_allclose(odds(frame, adjust), found.values, rtol=1e-6)
        theirs, (own,) = found[1] / CALLS_IN_R, seconds(partial(odds, frame, adjust))
        yield [title, "glm and emmeans", duration(theirs), duration(own), figure(theirs / own)]


def measure() -> Iterator[list[str]]:
    yield from beside_statsmodels(1_000_000)
    yield from beside_emmeans()
