"""The power of some tests, and the level of all tests of one hypothesis."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class PowerRow:
    """One hypothesis.

    Attributes
    ----------
    is_true
        Whether its null is true in the model, so that `power` is the chance of a false rejection.
    mc_error, adjusted_error
        Monte Carlo standard errors; 0 for an exact power.
    adjusted
        The power after the adjustment; None if none covers it.
    """

    label: str
    statistic: str
    method: str
    matrix: str
    is_true: bool
    power: float
    mc_error: float
    adjusted: float | None
    adjusted_error: float | None


@dataclass(frozen=True)
class CurvePoint:
    sizes: tuple[int, ...]
    power: float
    mc_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerRecord:
    """`api.Power` describes the fields that it shows under the same names.

    Attributes
    ----------
    factors, level_sizes
        The factors whose cells `sizes` counts; and for those that are tested, the size at each level.
    unit, other_sizes
        What `sizes` counts, and the number of levels of each further grouping factor.
    effect
        The factor on the model's departure from the nulls.
    n_simulations, seed
        None if nothing was simulated.
    n_resamples
        The replicates for each simulated data set; None if no test resamples.
    curve
        Gives `power` at other sizes in the same proportions.
    """

    model: str
    sizes: tuple[int, ...]
    factors: tuple[str, ...]
    level_sizes: Mapping[str, Mapping[str, int]]
    unit: str
    other_sizes: Mapping[str, int]
    rows: tuple[PowerRow, ...]
    power: float
    mc_error: float
    alpha: float
    target: float | None
    effect: float
    adjust: str
    n_simulations: int | None
    n_resamples: int | None
    seed: int | None
    curve: Callable[[], Sequence[CurvePoint]]
    notes: tuple[str, ...]

    def frame(self) -> pd.DataFrame:
        names = ["statistic", "method", "power", "mc_error"]
        columns = {name: [getattr(row, name) for row in self.rows] for name in names}
        frame = pd.DataFrame(columns, pd.Index([row.label for row in self.rows], name="hypothesis"))
        if self.adjust != "none":
            frame["power_adjusted"] = pd.array([row.adjusted for row in self.rows], float)
            frame["mc_error_adjusted"] = pd.array([row.adjusted_error for row in self.rows], float)
        return frame

    def curve_frame(self) -> pd.DataFrame:
        rows = [(min(point.sizes), sum(point.sizes), point.power, point.mc_error) for point in self.curve()]
        return pd.DataFrame(rows, columns=["n", "total", "power", "mc_error"])


@dataclass(frozen=True)
class LevelRow:
    """The shares of true nulls that one test rejects, by the kind of errors: "normal", "skewed"."""

    statistic: str
    method: str
    shares: Mapping[str, float]
    is_default: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelRecord:
    """`api.Level` describes the fields that it shows under the same names.

    Attributes
    ----------
    rows
        First the test that was named, or else the default.
    n_resamples
        The replicates for each simulated data set, in the methods that resample.
    """

    model: str
    hypothesis: str
    sizes: tuple[int, ...]
    factors: tuple[str, ...]
    level_sizes: Mapping[str, Mapping[str, int]]
    unit: str
    other_sizes: Mapping[str, int]
    rows: tuple[LevelRow, ...]
    alpha: float
    mc_error: float
    n_simulations: int
    n_resamples: int
    seed: int
    notes: tuple[str, ...]

    @property
    def band(self) -> tuple[float, float]:
        """Where the share of a test that holds its level falls in about 99 of 100 such simulations."""
        return max(self.alpha - 2.576 * self.mc_error, 0.0), min(self.alpha + 2.576 * self.mc_error, 1.0)

    def frame(self) -> pd.DataFrame:
        tests = [(row.statistic, row.method) for row in self.rows]
        index = pd.MultiIndex.from_tuples(tests, names=["statistic", "method"])
        return pd.DataFrame([row.shares for row in self.rows], index)
