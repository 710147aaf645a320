"""The share of true nulls that each test rejects at 5%: the tables of docs/choosing.md.

Usage: python -m benchmarks.level [FAMILY ...]

It takes every core. To run it elsewhere, with the same results, call `study` under `joblib.parallel_config`.
"""

import sys
from collections.abc import Iterator, Sequence

import joblib
import numpy as np

from benchmarks.measuring import show
from benchmarks.populations import FAMILIES, Setting
from benchmarks.rejections import Shares, finos_shares, study

BAND = (0.025, 0.075)
DATA_SETS, FOR_ALL_TESTS = 3000, 1000  # the default test gets them all, the others the first ones


def summary(found: Sequence[Shares]) -> Iterator[list[object]]:
    for name in dict.fromkeys(name for own in sorted(found, key=len, reverse=True) for name in own):
        values = np.array([own[name] for own in found if name in own])
        inside = np.count_nonzero((values >= BAND[0]) & (values <= BAND[1]))
        yield [
            name,
            *(f"{share:.1%}" for share in np.quantile(values, [0, 0.5, 1])),
            f"{inside} of {len(values)}",
        ]


def misses(settings: Sequence[Setting], found: Sequence[Shares]) -> Iterator[list[object]]:
    for setting, own in zip(settings, found, strict=True):
        if not BAND[0] <= (share := next(iter(own.values()))) <= BAND[1]:
            yield [setting, f"{share:.1%}"]


if __name__ == "__main__":
    known = [*FAMILIES, "finos"]
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"{__doc__}\nThe families are {', '.join(known)}.")
    for family in sys.argv[1:] or known:
        if family == "finos":
            row = [f"{share:.1%}" for share in finos_shares(10_000)]
            show(family, ["Without the covariate", "With it", "With it, and a true shift"], [row])
            continue
        with joblib.parallel_config(n_jobs=-1):
            found = study(FAMILIES[family], DATA_SETS, FOR_ALL_TESTS)
        show(family, ["Test", "Lowest", "Median", "Highest", "Settings within 2.5% to 7.5%"], summary(found))
        show(
            f"{family}: where the default is outside",
            ["Setting", "Rejected"],
            misses(FAMILIES[family], found),
        )
