"""How often each test rejects true and false nulls at 5%: the tables of docs/levels.md.

Usage: python -m benchmarks.level [PART ...]

It takes every core. To run it elsewhere, with the same results, call `report` under `joblib.parallel_config`.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import joblib
import numpy as np

from benchmarks import (
    clustered_levels,
    dropouts,
    familywise,
    generalized_levels,
    generalized_mixed,
    mixed_levels,
    ranks,
    survival,
)
from benchmarks.measuring import show
from benchmarks.populations import FAMILIES, Setting
from benchmarks.rejections import CLASSICAL, DEFAULT, LEVEL, Shares, finos_shares, study

BAND = (0.025, 0.075)


class Plan(NamedTuple):
    """The tests beside the default, and the numbers of data sets in each setting."""

    tests: Sequence[str]
    for_level: int
    for_power: int


_BOOTSTRAP = ["ats, wild", "ats, box"]
_SEVERAL = [*_BOOTSTRAP, "F, greenhouse-geisser", "wilks, exact"]
_SINGLE = [*_BOOTSTRAP, "F, welch"]
_OTHERS = ["ats, parametric", "ats, asymptotic", "ats, box-chi2", "highdim, asymptotic"]
_OTHERS += [f"wts, {method}" for method in ("wild", "parametric", "permutation", "asymptotic")]
_OTHERS += ["mats, wild", "mats, parametric", "pillai, exact", "roy, exact"]
_LINEARISED = "ats, parametric"
PLANS = {
    "means": Plan(_SEVERAL, 2000, 500),
    "other-statistics": Plan(_OTHERS, 500, 200),
    "covariates": Plan(_SEVERAL, 2000, 500),
    "units": Plan(["wilks, exact"], 2000, 500),
    "blocks": Plan(_SEVERAL, 2000, 500),
    "few-subjects": Plan(_SEVERAL, 2000, 500),
    "equal-variances": Plan(_SINGLE, 2000, 500),
    "unequal-variances": Plan(_SINGLE, 2000, 500),
    "V-and-R": Plan([_LINEARISED], 1500, 500),
    "V-and-R-large": Plan([], 1000, 0),
    "V-and-R-one-sided": Plan([_LINEARISED], 1000, 0),
    "autoregressive": Plan([], 500, 0),
    "V-ratios": Plan([_LINEARISED], 600, 0),
    "lsd": Plan([], 500, 200),
}


def _percent(values: Sequence[float], quantiles: Sequence[float]) -> list[str]:
    return (
        [f"{share:.1%}" for share in np.quantile(values, quantiles)] if len(values) else [""] * len(quantiles)
    )


def _of(name: str, results: Sequence[Shares]) -> np.ndarray:
    return np.array([shares[name] for shares in results if name in shares])


def summary(levels: Sequence[Shares], powers: Sequence[Shares]) -> Iterator[list[object]]:
    default = _of(DEFAULT, levels)
    for name in dict.fromkeys(name for shares in levels for name in shares):
        values = _of(name, levels)
        if name != DEFAULT and np.array_equal(values, default):
            continue
        inside = np.count_nonzero((values >= BAND[0]) & (values <= BAND[1]))
        power = [f"{share:.0%}" for share in np.quantile(_of(name, powers), [0, 0.5])] if powers else ["", ""]
        yield [name, *_percent(values, [0, 0.5, 1]), f"{inside} of {len(values)}", *power]


def misses(settings: Sequence[Setting], levels: Sequence[Shares]) -> Iterator[list[object]]:
    for setting, shares in zip(settings, levels, strict=True):
        if not BAND[0] <= (share := next(iter(shares.values()))) <= BAND[1]:
            yield [setting, f"{share:.1%}"]


def _kind(setting: Setting) -> str:
    return f"`{setting.hypothesis}`, d = {setting.responses}"


def by_hypothesis(levels: dict[Setting, Shares], powers: dict[Setting, Shares]) -> Iterator[list[str]]:
    """Powers are means over the settings in which all three tests apply."""
    names = DEFAULT, _LINEARISED, CLASSICAL
    for kind in dict.fromkeys(map(_kind, levels)):
        level = [shares for setting, shares in levels.items() if _kind(setting) == kind]
        power = [
            shares for setting, shares in powers.items() if _kind(setting) == kind and CLASSICAL in shares
        ]
        yield [
            kind,
            *(" to ".join(_percent(_of(name, level), [0, 1])) for name in names),
            *(f"{_of(name, power).mean():.0%}" for name in names),
        ]


def variance_power(data_sets: int) -> Iterator[list[str]]:
    """The default is not equally keen in both directions."""
    settings = [each for each in FAMILIES["V-and-R"] if each.responses == 1 and each.errors == "normal"]
    larger, smaller = (study(settings, [], data_sets, direction) for direction in (1, -1))
    for setting, *both in zip(settings, larger, smaller, strict=True):
        powers = [f"{shares[name]:.0%}" for shares in both for name in (DEFAULT, CLASSICAL)]
        yield [f"`{setting.hypothesis}`", " + ".join(map(str, setting.sizes)), *powers]


def report(family: str) -> None:
    settings, plan = FAMILIES[family], PLANS[family]
    normal = [setting for setting in settings if setting.errors == "normal"]
    levels = study(settings, plan.tests, plan.for_level)
    powers = study(normal, plan.tests, plan.for_power, 1) if plan.for_power else []
    error = (LEVEL * (1 - LEVEL) / plan.for_level) ** 0.5
    show(
        f"{family}: {plan.for_level:,} data sets each, with a standard error of {100 * error:.1f} points",
        ["Test", "Lowest", "Median", "Highest", "Within 2.5% to 7.5%", "Lowest power", "Median power"],
        summary(levels, powers),
    )
    show(f"{family}: where the default is outside", ["Setting", "Rejected"], misses(settings, levels))
    if family != "V-and-R":
        return
    tests = ["default", "parametric", "classical"]
    show(
        f"{family}: by hypothesis",
        ["Hypothesis", *(f"Level, {test}" for test in tests), *(f"Power, {test}" for test in tests)],
        by_hypothesis(dict(zip(settings, levels, strict=True)), dict(zip(normal, powers, strict=True))),
    )
    show(
        f"{family}: power for one variance",
        ["Hypothesis", "n", "Larger, default", "Larger, classical", "Smaller, default", "Smaller, classical"],
        variance_power(plan.for_level),
    )


def _finos() -> None:
    row = [f"{share:.1%}" for share in finos_shares(4000)]
    show("finos", ["Without the covariate", "With it", "With it, and a true shift"], [row])


PARTS = {family: partial(report, family) for family in PLANS} | {
    "finos": _finos,
    "familywise": lambda: show("familywise", familywise.HEADER, familywise.measure()),
    "ranks": lambda: show("ranks", ranks.HEADER, ranks.measure()),
    "survival": lambda: show("survival", survival.LEVELS, survival.levels()),
    "dropouts": dropouts.report,
    "generalized": generalized_levels.report,
    "mixed": mixed_levels.report,
    "glmm": generalized_mixed.report,
    "clusters": clustered_levels.report,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    os.environ["TQDM_DISABLE"] = "1"
    with joblib.parallel_config(n_jobs=-1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
