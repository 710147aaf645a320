"""How often each test rejects at 5% in a setting. The simulation is that of `Model.level`."""

from collections.abc import Sequence
from functools import partial

import joblib
import numpy as np

import hypdsl
from benchmarks import normal_theory
from benchmarks.populations import Setting, Shaped, finos
from hypdsl.inference.lsd.weights import RULES as LSD_WEIGHTS
from hypdsl.inference.run import run_test
from hypdsl.inference.settings import Settings
from hypdsl.language.reading import read_one
from hypdsl.planning.level import rejection_rates
from hypdsl.planning.simulation import Simulation

LEVEL = 0.05
DEFAULT, CLASSICAL = "default", "classical"
Shares = dict[str, float]

_LSD_REPLICATES = 199  # as for the other tests: (b + 1)/(B + 1) can then be exactly 5%
_LSD = [{"weights": name} for name in LSD_WEIGHTS] + [{"weights": "variance", "method": "permutation"}]
_LSD += [
    {"weights": "pc", "n_scores": 3, "statistic": statistic, "method": method}
    for statistic, method in [("wilks", "exact"), ("trace", "exact"), ("trace", "permutation")]
]


def shares(setting: Setting, tests: Sequence[str], data_sets: int, direction: int = 0) -> Shares:
    """Of the default, and of those `tests` ("ats, box") that apply.

    The null is true unless a `direction` is given: see `Setting.alternative`.
    """
    population = setting.alternative(direction) if direction else setting.population()
    simulation = Simulation(LEVEL, data_sets, setting.seed)
    if not setting.hypothesis:
        rates = simulation.shares(population, partial(_lsd_rejections, setting, population))
        return {", ".join(map(str, each.values())): rate for each, rate in zip(_LSD, rates, strict=True)}

    default = _names(population, setting.hypothesis, None, None)
    applicable = {_names(population, setting.hypothesis, *test.split(", ")): None for test in tests}
    others = [names for names in applicable if names not in (None, default)]
    rates = rejection_rates(population, setting.hypothesis, simulation, [(None, None), *others])
    by_name = {DEFAULT: rates[default]} | {", ".join(names): rate for names, rate in rates.items()}
    if not setting.about_means:
        rate = simulation.shares(population, partial(_classical_rejections, setting, population))
        by_name |= {} if np.isnan(rate) else {CLASSICAL: float(rate)}
    return by_name


def _names(population: Shaped, text: str, statistic: str | None, method: str | None):
    """The statistic and the method that these options give, or None if the test is refused."""
    model = population.exemplary
    settings = Settings.of(statistic=statistic, method=method, n_resamples=1)
    try:
        result = run_test(model, read_one(text, model.space, None), settings).result
    except hypdsl.HypdslError:
        return None
    return result.statistic_name, result.method


def _classical_rejections(setting: Setting, population: Shaped, stack: np.ndarray, seed: int) -> float:
    errors = stack - population.expected
    pvalues = normal_theory.pvalues(setting, [errors[:, run] for run in population.runs])
    return np.nan if pvalues is None else np.count_nonzero(pvalues <= LEVEL)


def _lsd_rejections(setting: Setting, population: Shaped, stack: np.ndarray, seed: int) -> np.ndarray:
    design = {name: column[population.patterns] for name, column in setting.design().items()}
    rejections = np.zeros(len(_LSD))
    for place, each in enumerate(stack):
        data = {"Y": each, **design}
        test = partial(hypdsl.lsd_test, f"Y ~ {setting.terms}", data, n_resamples=_LSD_REPLICATES)
        rejections += [test(rng=seed + place, **options).pvalue <= LEVEL for options in _LSD]
    return rejections


def study(
    settings: Sequence[Setting], tests: Sequence[str], data_sets: int, direction: int = 0
) -> list[Shares]:
    return joblib.Parallel()(joblib.delayed(shares)(each, tests, data_sets, direction) for each in settings)


def finos_shares(count: int) -> list[float]:
    """Without the covariate, with it, and with it and a true shift."""
    rates = []
    for formula, shift in [("Y ~ X", 0), ("Y ~ X | Z", 0), ("Y ~ X | Z", 0.5)]:
        data_sets = finos(np.random.default_rng(0), count, shift)
        rates.append(float(np.mean([hypdsl.lsd_test(formula, data).pvalue <= LEVEL for data in data_sets])))
    return rates
