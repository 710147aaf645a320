"""A small version of the level study. The bounds are about four standard errors."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import rejections
from benchmarks.populations import FAMILIES, THREE, TWO, Setting


def test_the_grid_of_means_has_126_settings():
    assert len(set(FAMILIES["means"])) == 126


@pytest.mark.parametrize(
    "setting",
    [
        Setting("1", "no effect of time", (10,), 20, "spiked", "normal"),
        Setting("group", "mu1 = mu2 = mu3", THREE, 20, "AR(0.6)", "normal", 2),
        Setting("group + x", "mu1 = mu2", TWO, 4, "AR(0.6)", "normal", 2),
        Setting("group", "V1 = V2", (100, 100), 3, "AR(0.6)", "normal"),
        Setting("group | x", "", (5, 10), 200, "spiked", "normal"),
    ],
    ids=str,
)
def test_the_default_keeps_its_level(setting):
    assert next(iter(rejections.shares(setting, 800, 1).values())) == pytest.approx(0.05, abs=0.03)


def test_the_study_sees_a_test_that_fails():
    found = rejections.shares(Setting("group", "mu1 = mu2", (6, 30), 1, "identity", "normal", 3), 200, 200)
    assert found["F, exact"] > 0.2
    assert found["ats, box"] < 0.11


def test_the_simulations_of_finos():
    without, with_covariate, shifted = rejections.finos_shares(500)
    assert without > 0.99
    assert with_covariate == pytest.approx(0.05, abs=0.04)
    # The weights are nearly equal, so the test is nearly the F test of the plain sum.
    shift = np.repeat([0, 0.5], [5, 10])
    left = shift - np.polyval(np.polyfit(np.arange(15), shift, 1), np.arange(15))
    assert shifted == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 1, 12), 1, 12, 30 * left @ left), abs=0.1)
