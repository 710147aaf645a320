"""Sample sizes leave out the variables after the bar."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypdsl

RNG = np.random.default_rng(0)


def t_power(n, df, difference, sd):
    return stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, n * difference**2 / (2 * sd**2))


@pytest.mark.parametrize("n", [3, 6, 7, 20])
def test_complete_blocks_have_the_power_of_the_paired_t_test(n):
    a, b = 10 * RNG.normal(size=6) + RNG.normal([[0], [1]], size=(2, 6))
    data = {"y": np.r_[a, b], "trt": np.repeat(["a", "b"], 6), "block": list("uvwxyz") * 2}
    power = hypdsl.fit("y ~ trt | block", data).power("no effect of trt", n=n, effect=0.5)
    assert power.sizes == (n, n)
    expected = t_power(n, n - 1, np.mean(a - b) / 2, np.std(a - b, ddof=1) / 2**0.5)
    assert power.power == pytest.approx(expected)


def test_sites_get_more_subjects():
    site, noise = np.repeat([0, 1, 2], [2, 4, 6]), np.tile([1.0, -1], 6)
    y = np.r_[5 * site + noise, 5 * site + 0.5 + noise]
    data = pd.DataFrame({"y": y, "arm": np.repeat(["a", "b"], 12), "site": np.tile(site, 2).astype(str)})
    model = hypdsl.fit("y ~ arm | C(site)", data.sample(frac=1, random_state=0))
    plan = model.power("mu[a] = mu[b]", target=0.8)
    least = next(n for n in range(9, 999) if t_power(n, 2 * n - 4, 0.5, (24 / 20) ** 0.5) >= 0.8)
    assert plan.sizes == (least, least)
    assert "no new levels" in "".join(plan.notes)
    assert plan.curve.power.is_monotonic_increasing
    level = model.level("mu[a] = mu[b]", statistic="F", method="exact")
    assert level.sizes == (12, 12)
    assert level.to_frame()["normal"].item() == pytest.approx(0.05, abs=0.017)


def test_a_model_of_visits():
    data = hypdsl.datasets.load("orthodont")
    data["site"] = np.array(list("uvw"))[pd.factorize(data["Subject"])[0] % 3]
    model = hypdsl.fit("distance ~ Sex | site", data, subject="Subject", within="age", covariance="compound")
    assert model.power("no effect of Sex", n=8, n_simulations=3).sizes == (8, 8)
