"""Reading files, beside pandas."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hypdsl
from benchmarks.measuring import duration, figure, groups, seconds

HEADER = ("File", "hypdsl", "pandas", "Ratio of times", "Ratio of memory")
# In a fresh process, since tracemalloc sees neither Arrow, calamine nor the buffers of pandas' parser.
PEAK = """
import pathlib, re, sys
from hypdsl import read_table
from pandas import read_csv, read_excel
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
before = peak()
globals()[sys.argv[1]](sys.argv[2])
print(peak() - before)
"""


def memory_ratio(path: Path, peer: str) -> str:
    """Of the growth of the peak resident memory, which only Linux reports this way."""
    if sys.platform != "linux":
        return "not measured"
    ours, theirs = (
        int(subprocess.check_output([sys.executable, "-c", PEAK, name, path]))
        for name in ("read_table", peer)
    )
    return figure(ours / max(theirs, 1))


def measure(rows: int = 1_000_000) -> Iterator[tuple[str, ...]]:
    """pandas reads with its defaults, which get the last bit of some 17-digit numbers wrong."""
    long, wide = groups([rows // 4] * 4, 3), groups([25, 25], rows // 50)
    sheet = long.iloc[: rows // 20]
    ids = long.round(3).assign(g=[f"s{place}" for place in range(rows)])
    total = pd.concat([long.round(3), long.round(3).iloc[:, 1:].sum().to_frame().T.assign(g="Total")])
    cases = {
        "CSV, 3 decimals": (long.round(3), "csv"),
        "CSV, 9 columns with 3 decimals": (groups([rows // 10] * 3, 8).round(3), "csv"),
        "CSV, 17 digits": (long, "csv"),
        "CSV, an id in each row": (ids, "csv"),
        "wide CSV, 3 decimals": (wide.round(3), "csv"),
        "wide CSV, 17 digits": (wide, "csv"),
        "CSV with a footer, split in Python": (total, "csv"),
        "workbook, pandas with openpyxl": (sheet.round(3), "xlsx"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (frame, ending) in cases.items():
            path = Path(folder, f"table.{ending}")
            (frame.to_csv if ending == "csv" else frame.to_excel)(path, index=False)
            ours = partial(hypdsl.read_table, path)
            theirs = partial(pd.read_csv if ending == "csv" else pd.read_excel, path)
            data = frame[frame["g"] != "Total"]
            np.testing.assert_array_equal(ours().iloc[:, 1:], data.iloc[:, 1:])
            times = seconds(ours, theirs, budget=rows / 1e6)
            memory = memory_ratio(path, theirs.func.__name__)
            title = f"{name}: {len(data):,} × {frame.shape[1]:,}"
            yield title, *map(duration, times), figure(times[0] / times[1]), memory
