"""Whole calls, from the frame to the p-value, beside R packages and statsmodels. Both sides must agree."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from math import log
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hypdsl
from benchmarks.clustered import trial
from benchmarks.measuring import duration, figure, groups, seconds

HEADER = ["Workload", "Beside", "Theirs", "Ours", "Times faster"]
EFFECTS = ["Group", "Staphylococci", "Group:Staphylococci", "Time", "Group:Time", "Staphylococci:Time"]
EFFECTS.append("Group:Staphylococci:Time")
SIMULATED = (
    0.06  # about four standard errors of the difference between two p-values from 1,000 to 2,000 draws
)


def wide(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    model = hypdsl.fit("y* ~ g", frame)
    options = {"method": "parametric", "n_resamples": 2000}
    results = [model.test("mu1 = mu2 = mu3", statistic=name, **options) for name in ("wts", "mats")]
    return [result.statistic for result in results], [result.pvalue for result in results]


def o2cons(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    """MANOVA.RM's wild bootstrap is another scheme, so only the statistics are compared."""
    model = hypdsl.fit("O2 ~ Group", frame, subject="Subject", within=["Staphylococci", "Time"])
    reports = [model.anova(statistic=name, method="wild", n_resamples=10_000) for name in ("wts", "ats")]
    return [report[effect].statistic for report in reports for effect in EFFECTS], []


def covariances(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    result = hypdsl.fit("y* ~ g", frame).test("V1 = V2", method="parametric")
    return [result.statistic], [result.pvalue]


def lsd(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    result = hypdsl.lsd_test("y* ~ g | x", frame)
    return [result.statistic, result.pvalue], []


def ranks(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    """rankFD rounds to four decimals."""
    return [round(result.statistic, 4) for result in hypdsl.fit("y1 ~ g * h", frame, ranks=True).anova()], []


@cache
def spread_sets(count: int) -> dict[str, list[str]]:
    return {f"set{s}": [f"y{(s * 37 + k * 11) % 20_000 + 1}" for k in range(50)] for s in range(count)}


def sets(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    """fry is another test of the same null, so only the number of sets is compared."""
    return [len(hypdsl.lsd_sets("y* ~ g | x", frame, spread_sets(5_000)).to_frame())], []


def pairs(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    """The standard errors; the adjusted p-values, and the logarithm of the critical value."""
    report = hypdsl.fit("y1 ~ g + x", frame).report("pairwise g", adjust="max-t")
    rows = report.estimates
    critical = ((rows.upper_adjusted - rows.estimate) / rows.se).iloc[0]
    return list(rows.se), [*(result.p_adjusted for result in report), log(critical)]


def robust(frame: pd.DataFrame) -> tuple[list[float], list[float]]:
    family = "binomial" if frame.y1.dtype.kind == "i" else None
    result = hypdsl.fit("y1 ~ g + x", frame, family=family, cluster="cluster").test("no effect of g")
    return [result.statistic, result.df[1], result.pvalue], []


def _row(title: str, peer: str, theirs: float, ours: float) -> list[str]:
    return [title, peer, duration(theirs), duration(ours), figure(theirs / ours)]


class FromR(NamedTuple):
    frame: pd.DataFrame
    seconds: float
    values: list[float]


def in_r(package: str, workload: str, frame: pd.DataFrame | None) -> FromR | str:
    """A workload of peers.R, or why it cannot run. Without a frame, the data are the package's own."""
    if not shutil.which("Rscript"):
        return "R is not installed"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        if frame is not None:
            frame.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), package, workload, folder]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if run.returncode == 3:
            return "not installed"
        run.check_returncode()
        frame = pd.read_csv(path) if frame is None else frame
    elapsed, *values = map(float, run.stdout.splitlines()[-1].split())
    return FromR(frame, elapsed, values)


def beside_r(
    title: str, package: str, ours: Callable, frame: pd.DataFrame | None, slack: float = SIMULATED
) -> list[str]:
    """`ours` gives exact values and simulated p-values."""
    found = in_r(package, ours.__name__, frame)
    if isinstance(found, str):
        return [title, package, found, "", ""]
    frame, theirs, values = found
    exact, simulated = ours(frame)
    assert_allclose(exact, values[: len(exact)], rtol=1e-7)
    assert_allclose(simulated, values[len(exact) :], atol=slack)
    return _row(title, package, theirs, *seconds(partial(ours, frame)))


def beside_statsmodels(rows: int) -> list[str]:
    frame = groups([rows // 4] * 4, 1)

    def ours() -> tuple[float, float]:
        result = hypdsl.fit("y1 ~ g + x", frame).test("mu[g2] = mu[g3]")
        return result.statistic, result.pvalue

    def theirs() -> tuple[float, float]:
        result = smf.ols("y1 ~ g + x", frame).fit().f_test("g[T.g2] = g[T.g3]")
        return result.fvalue, result.pvalue

    assert_allclose(ours(), theirs(), rtol=1e-8)
    return _row(f"`y ~ g + x` and one contrast, {rows:,} rows", "statsmodels", *seconds(theirs, ours))


def measure() -> Iterator[list[str]]:
    title = "`mu1 = mu2 = mu3`, 90 × 20, WTS and MATS, 2,000 parametric replicates"
    yield beside_r(title, "MANOVA.RM", wide, groups([20, 30, 40], 20))
    yield beside_r("o2cons, seven effects, WTS and ATS, 10,000 wild replicates", "MANOVA.RM", o2cons, None)
    title = "`V1 = V2`, 100 × 20, parametric bootstrap (theirs with 1,000 replicates, ours by inversion)"
    yield beside_r(title, "CovCorTest", covariances, groups([50, 50], 20))
    yield beside_r("LSD with a covariate, 60 × 5,000", "someMTP", lsd, groups([30, 30], 5000))
    cells = groups([1500] * 4, 1).assign(h=["a", "b", "c"] * 2000)
    yield beside_r("`anova` by ranks, 6,000 rows in 12 cells", "rankFD", ranks, cells)
    yield beside_r("5,000 sets of 50, 60 × 20,000 (theirs: `fry`)", "limma", sets, groups([30, 30], 20_000))
    shifted = groups(range(15, 23), 1).assign(y1=lambda frame: frame.y1 + frame.g.str[1].astype(int) / 8)
    title = "`pairwise g` with max-t and its intervals, 8 groups and a covariate"
    yield beside_r(title, "multcomp", pairs, shifted, slack=0.005)  # it aims at an error of 0.001
    yield beside_r("CR2 and a test of two rows, 100 clusters of 200", "clubSandwich", robust, trial(100, 200))
    binary = trial(100, 200).assign(y1=lambda frame: (frame.y1 + frame.x > 1).astype(int))
    yield beside_r("The same for a logistic model", "clubSandwich", robust, binary)
    yield from map(beside_statsmodels, (1_000_000, 100))
