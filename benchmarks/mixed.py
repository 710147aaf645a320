"""Linear mixed models, from the frame to the table of `anova`, beside lmerTest and Python's packages.

The Python peers run in the interpreter that PEERS_PYTHON names, so that they need not be installed here.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import hypdsl
from benchmarks.measuring import duration, figure, megabytes, seconds
from benchmarks.peers import in_r

PEERS = ("statsmodels", "lme-python", "mixedlm-rs")
HEADER = ["Workload", "Ours", "Memory (MB)", "lmerTest", "Times faster", *PEERS]
GROWTH = ["Subjects", "Time", "Memory (MB)", "Ratio of times", "Ratio of memory"]
TOLERANCE = 5e-3  # lme4's default search stops at about three digits
PATIENCE = 60  # seconds for a Python peer
DATA_SETS, DATA_SETS_IN_R = 2000, 200


def growth_curves(subjects: int) -> pd.DataFrame:
    """Five visits, of which a tenth are missed."""
    rng = np.random.default_rng(0)
    subject, time = np.indices((subjects, 5)).reshape(2, -1)
    level, slope = rng.normal(size=(2, subjects))[:, subject]
    y = level + (0.5 + 0.3 * slope) * time + rng.normal(size=len(time))
    frame = pd.DataFrame({"id": subject, "arm": np.array(["a", "b"])[subject % 2], "time": time, "y": y})
    return frame[rng.random(len(frame)) < 0.9]


def words(subjects: int, items: int) -> pd.DataFrame:
    """Each subject sees each item in one of two conditions. One answer in 25 is missing."""
    rng = np.random.default_rng(0)
    subject, item = np.indices((subjects, items)).reshape(2, -1)
    hard = (subject + item) % 2
    level, slope = rng.normal(size=(2, subjects))[:, subject] + rng.normal(size=(2, items))[:, item]
    frame = pd.DataFrame({"subject": subject, "item": item, "cond": np.array(["easy", "hard"])[hard]})
    frame["group"] = np.where(subject < subjects / 2, "old", "young")
    frame["y"] = level + (0.3 + slope / 2) * hard + rng.normal(size=len(frame))
    return frame[rng.random(len(frame)) < 0.96]


class Workload(NamedTuple):
    """`name` is that of its function in peers.R, and `slope` what the peers with one grouping factor need."""

    title: str
    name: str
    formula: str
    method: str
    frame: pd.DataFrame | None
    slope: str = ""

    def run(self, frame: pd.DataFrame) -> float:
        """The F of the last term, on which all ways to code a factor agree."""
        report = hypdsl.fit(self.formula, frame).anova(method=self.method)
        report.to_frame()
        return report[len(report) - 1].statistic


def workloads() -> list[Workload]:
    sleep = hypdsl.datasets.load("sleepstudy")
    return [
        Workload(
            "sleepstudy, Kenward–Roger",
            "sleep",
            "Reaction ~ Days + (Days | Subject)",
            "kenward-roger",
            sleep,
            "Days",
        ),
        Workload(
            "20,000 subjects with slopes, 90,000 rows, Satterthwaite",
            "curves",
            "y ~ arm * time + (time | id)",
            "satterthwaite",
            growth_curves(20_000),
            "time",
        ),
        Workload(
            "InstEval, 2,972 × 1,128 crossed, Satterthwaite",
            "InstEval",
            "y ~ C(service) * C(dept) + (1 | s) + (1 | d)",
            "satterthwaite",
            None,
        ),
        Workload(
            "60 subjects × 40 items, both with slopes, Kenward–Roger",
            "words",
            "y ~ cond * group + (cond | subject) + (cond | item)",
            "kenward-roger",
            words(60, 40),
        ),
    ]


def in_python(peer: str, workload: Workload, frame: pd.DataFrame) -> str:
    if peer != "lme-python" and not workload.slope:
        return ""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "data.csv"), index=False)
        script = Path(__file__).with_name("mixed_peers.py")
        arguments = [peer, path, workload.formula, workload.method, workload.slope]
        command = [os.environ.get("PEERS_PYTHON", sys.executable), script, *arguments]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return f"over {PATIENCE} s"
    if run.returncode:
        return "not installed" if "ModuleNotFoundError" in run.stderr else "fails"
    return duration(float(run.stdout.split()[-1]))


def row(workload: Workload) -> list[str]:
    found = in_r("lmerTest", workload.name, workload.frame)
    frame = workload.frame if isinstance(found, str) else found.frame
    if frame is None:
        return [workload.title, "", "", "the data need lme4"]
    call = partial(workload.run, frame)
    (ours,), beside = seconds(call), [found, ""]
    if not isinstance(found, str):
        assert_allclose(call(), found.values[0], rtol=TOLERANCE)
        beside = [duration(found.seconds), figure(found.seconds / ours)]
    peers = [in_python(peer, workload, frame) for peer in PEERS]
    return [workload.title, duration(ours), figure(megabytes(call)), *beside, *peers]


def power() -> list[str]:
    sleep = workloads()[0]

    def call() -> None:
        hypdsl.fit(sleep.formula, sleep.frame).power("beta[Days] = 0", n_simulations=DATA_SETS)

    found, (ours,) = in_r("lmerTest", "refits", sleep.frame), seconds(call)
    beside = [found, ""]
    if not isinstance(found, str):
        theirs = found.seconds * DATA_SETS / DATA_SETS_IN_R
        beside = [duration(theirs), figure(theirs / ours)]
    title = f"`power` for sleepstudy, {DATA_SETS:,} data sets (R: ten times its time for {DATA_SETS_IN_R})"
    return [title, duration(ours), figure(megabytes(call)), *beside, *[""] * len(PEERS)]


def measure() -> Iterator[list[str]]:
    yield from map(row, workloads())
    yield power()


def growth() -> Iterator[list[str]]:
    sizes = 2_000, 20_000, 200_000
    calls = [partial(workloads()[1].run, growth_curves(size)) for size in sizes]
    times, memory = seconds(*calls), list(map(megabytes, calls))
    for place, size in enumerate(sizes):
        ratios = [figure(each[place] / each[place - 1]) if place else "" for each in (times, memory)]
        yield [f"{size:,}", duration(times[place]), figure(memory[place]), *ratios]
