"""Trials with dropouts: how often a true null is rejected, and how often a small trial cannot be fitted.

Usage: python -m benchmarks.dropouts [DATA_SETS]

Two arms have the same means. The SD grows by half from the first visit to the last, and visits k apart have
the correlation 0.4 + 0.6 · 0.6ᵏ, so only the unstructured and the heterogeneous Toeplitz covariance are
right. Whoever leaves stays away.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import joblib
import numpy as np
import pandas as pd
from scipy import special

import hypdsl
from benchmarks.measuring import show

DATA_SETS = 1000
LEAVING = 0.3  # the share of subjects who are gone by the last visit
AT_RANDOM, AFTER_LOW_VALUES = "at random", "after low values, in one arm"
COVARIANCES = (
    "unstructured",
    "heterogeneous-toeplitz",
    "heterogeneous-ar1",
    "heterogeneous-compound",
    "compound",
    "ar1",
)
# A title, the covariance, and the options of the test.
ANALYSES = (
    ("Complete subjects", None, {"method": "box"}),
    ("Unstructured", "unstructured", {}),
    ("Unstructured, Satterthwaite", "unstructured", {"method": "satterthwaite"}),
    ("Compound", "compound", {}),
    ("AR(1)", "ar1", {}),
    ("Heterogeneous compound", "heterogeneous-compound", {}),
    ("Heterogeneous AR(1)", "heterogeneous-ar1", {}),
    ("Heterogeneous Toeplitz", "heterogeneous-toeplitz", {}),
)
CAUSES = {"singular": "singular", "converge": "no convergence", "Kenward": "no Kenward–Roger test"}


@dataclass(frozen=True)
class Trial:
    size: int  # of each arm
    visits: int = 4
    dropout: str = AT_RANDOM
    skewed: bool = False

    def __str__(self) -> str:
        return f"{self.size} + {self.size}, {self.visits} visits{', skewed' * self.skewed}"

    def draw(self, seed: int) -> pd.DataFrame:
        """Wide data, with NaN after a subject has left."""
        rng = np.random.default_rng([seed, self.size, self.visits])
        shape, times = (2 * self.size, self.visits), np.arange(self.visits)
        errors = rng.exponential(size=shape) - 1 if self.skewed else rng.standard_normal(shape)
        scores = errors @ np.linalg.cholesky(0.4 + 0.6 * 0.6 ** np.abs(times[:, None] - times)).T
        treated = np.arange(len(scores)) >= self.size
        hazard = np.full(shape, 1 - (1 - LEAVING) ** (1 / (self.visits - 1)))
        if self.dropout == AFTER_LOW_VALUES:
            hazard = np.where(treated[:, None], special.expit(-2 - 2.5 * scores), hazard / 3)
        gone = np.logical_or.accumulate(rng.random(shape) < hazard, axis=1)
        values = scores * np.linspace(1, 1.5, self.visits)
        values[:, 1:][gone[:, :-1]] = np.nan
        frame = pd.DataFrame(values, columns=[f"y{time + 1}" for time in times])
        return frame.assign(arm=np.where(treated, "drug", "placebo"))

    @property
    def hypotheses(self) -> dict[str, str]:
        return {
            "last visit": f"no effect of arm at visit=y{self.visits}",
            "interaction": "no interaction arm:visit",
        }


LEVEL_TRIALS = [
    *(Trial(size, dropout=dropout) for dropout in (AT_RANDOM, AFTER_LOW_VALUES) for size in (10, 25, 100)),
    *(Trial(25, dropout=dropout, skewed=True) for dropout in (AT_RANDOM, AFTER_LOW_VALUES)),
]
SMALL_TRIALS = [Trial(size, visits) for size, visits in product((5, 8, 12, 20), (4, 6))]


def _fit(frame: pd.DataFrame, covariance: str | None) -> hypdsl.Model:
    return hypdsl.fit("y* ~ arm", frame, within="visit", covariance=covariance)


def pvalues(trial: Trial, seed: int) -> np.ndarray:
    """Hypotheses × analyses; NaN for a refusal."""
    frame, models = trial.draw(seed), {}
    table = np.full((len(trial.hypotheses), len(ANALYSES)), np.nan)
    for column, (_, covariance, options) in enumerate(ANALYSES):
        for row, text in enumerate(trial.hypotheses.values()):
            try:
                if covariance not in models:
                    models[covariance] = _fit(frame, covariance)
                table[row, column] = models[covariance].test(text, **options).pvalue
            except hypdsl.HypdslError:
                continue
    return table


def causes(trial: Trial, seed: int) -> list[str]:
    """For each covariance, why the interaction has no test; empty if it has one."""
    frame, reasons = trial.draw(seed), []
    for covariance in COVARIANCES:
        try:
            _fit(frame, covariance).test(trial.hypotheses["interaction"])
        except hypdsl.HypdslError as error:
            reasons.append(
                next((name for word, name in CAUSES.items() if word in str(error)), "too few values")
            )
        else:
            reasons.append("")
    return reasons


def _simulated(measure: partial, data_sets: int) -> list:
    return joblib.Parallel()(joblib.delayed(measure)(seed) for seed in range(data_sets))


def levels(data_sets: int) -> Iterator[list[object]]:
    """The shares are of the data sets that have a result."""
    for trial in LEVEL_TRIALS:
        table = np.array(_simulated(partial(pvalues, trial), data_sets))
        shares = (table < 0.05).sum(0) / np.maximum(np.isfinite(table).sum(0), 1)
        for name, row in zip(trial.hypotheses, shares, strict=True):
            yield [trial, trial.dropout, name, *(f"{share:.1%}" for share in row)]


def failures(data_sets: int) -> Iterator[list[object]]:
    for trial in SMALL_TRIALS:
        by_covariance = zip(*_simulated(partial(causes, trial), data_sets), strict=True)
        counts = [Counter(filter(None, reasons)).most_common() for reasons in by_covariance]
        yield [trial, *(", ".join(f"{n} {name}" for name, n in each) or "0" for each in counts)]


def report(data_sets: int = DATA_SETS) -> None:
    """Print both tables. `joblib.parallel_config` decides where they are computed."""
    header = ["Trial", "Dropout", "Hypothesis", *(title for title, _, _ in ANALYSES)]
    show(f"dropouts: true nulls rejected, of {data_sets:,}", header, levels(data_sets))
    show(f"dropouts: refusals among {data_sets:,} small trials", ["Trial", *COVARIANCES], failures(data_sets))


if __name__ == "__main__":
    with joblib.parallel_config(n_jobs=-1):
        report(*map(int, sys.argv[1:2]))
