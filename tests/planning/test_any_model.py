"""`power` and `level` on a model that planning has never heard of: counts of subjects by items."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import hypdsl
from hypdsl.api.planning import level_of, power_of
from hypdsl.basis.basis import Basis
from hypdsl.basis.covariance import FixedCovariance
from hypdsl.basis.fit import Fit, Layout, Value
from hypdsl.basis.simulation import Population
from hypdsl.core.space import Axis, Space
from hypdsl.planning.simulation import Simulation


def rates(totals, exposures):
    """Two Poisson rates, with Wald's errors."""
    root = np.diag(np.sqrt(totals) / exposures)
    fit = Fit(
        space=Space((Axis("arm", ("a", "b")),)),
        layout=Layout(root, np.ones(2), np.zeros((2, 0))),
        value=Value((totals / exposures)[:, None]),
        covariances={"asymptotic": FixedCovariance(root)},
    )
    return Basis("counts", fit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Population):
    rates: np.ndarray

    @property
    def exposures(self):
        return np.array(self.sizes) * self.other_sizes["item"]

    def typical(self):
        return self.rates * self.exposures

    def draw(self, rng, count):
        return rng.poisson(self.typical(), (count, 2))

    def fit(self, data):
        return rates(data, self.exposures)

    def with_effect(self, null, effect):
        return replace(self, rates=self.rates - (1 - effect) * null.excess()[:, 0])

    def for_level(self):
        return {"Poisson": self}


TRUTH = Counts(sizes=(10, 10), unit="pupil", other_sizes={"item": 5}, rates=np.array([2.0, 2.4]))
MODEL = replace(TRUTH.exemplary, population=lambda: TRUTH)


def power(n, target=None, **options):
    return power_of(MODEL, "mu1 = mu2", None, n, target, Simulation(count=400), options)


def by_formula(exposure, difference=0.4):
    return stats.norm.sf(1.96 - difference / (4.4 / exposure) ** 0.5)


def test_sizes_by_several_grouping_factors():
    planned = power({"pupil": 20, "item": 8})
    assert planned.power == pytest.approx(by_formula(160), abs=0.07)
    assert "20 in each group (40 pupils in all) and 8 items" in repr(planned)
    assert power(20).power == pytest.approx(by_formula(100), abs=0.07)
    assert power({"item": 40}, effect=0.5).power == pytest.approx(by_formula(400, 0.2), abs=0.07)
    with pytest.raises(hypdsl.HypdslError, match=r"counts only pupil and item(?s:.*)item"):
        power({"items": 8})


def test_the_sample_size_varies_the_first_factor():
    assert power({"item": 4}, 0.8).sizes[0] == pytest.approx(4.4 * (2.8 / 0.4) ** 2 / 4, rel=0.15)


def test_the_level_has_the_models_own_errors():
    level = level_of(MODEL, "mu1 = mu2", None, Simulation(count=400), {"statistic": "wts"})
    assert level.to_frame()["Poisson"].item() == pytest.approx(0.05, abs=0.03)
    assert "skewed" not in repr(level)
    assert level.plot()
