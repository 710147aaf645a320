"""Power and level for a pilot with weights or clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.frontends.cli import main


def pilot(clusters, size, slope=0.0):
    rng, school = np.random.default_rng(0), np.repeat(np.arange(clusters), size)
    x, errors = rng.normal(size=(2, len(school)))
    effects = rng.normal(size=(clusters, 2))[school]
    y = school % 2 + 0.7 * effects[:, 0] + slope * effects[:, 1] * x + errors
    return pd.DataFrame({"school": school, "arm": np.array(["a", "b"])[school % 2], "x": x, "y": y})


def test_the_variances_are_those_of_the_nested_analysis_of_variance():
    data = pilot(12, 8)
    population = fitted_model(hypdsl.fit("y ~ arm", data, cluster="school")).population()
    within = data.groupby("school").y.var().mean()
    between = data.groupby(["arm", "school"]).y.mean().groupby("arm").var().mean() - within / 8
    assert (population.root.item() ** 2, population.effects[0].root.item() ** 2) == pytest.approx(
        (within, between)
    )


def test_a_slope_that_varies_between_clusters_is_simulated():
    population = fitted_model(hypdsl.fit("y ~ arm + x", pilot(400, 10, 0.5), cluster="school")).population()
    assert [abs(each.root.item()) for each in population.effects] == pytest.approx([0.7, 0.5], abs=0.07)


def test_level_shows_the_cost_of_ignoring_the_clusters():
    data = pilot(12, 8)
    table = hypdsl.fit("y ~ arm", data, cluster="school").level("mu[a] = mu[b]", n_simulations=100).to_frame()
    means = data.groupby(["arm", "school"]).y.mean().groupby("arm").var().mean()
    design_effect = 8 * means / data.groupby("arm").y.var().mean()
    assert table.index[0] == ("F", "cr2")
    assert max(table.normal.iloc[0], table.normal["F", "kenward-roger, with a random intercept"]) < 0.12
    expected = 2 * stats.norm.sf(1.96 / design_effect**0.5)
    assert table.normal["F", "exact, ignoring the clusters"] == pytest.approx(expected, abs=0.13)


def test_level_of_a_mixed_model_shows_the_same():
    table = (
        hypdsl.fit("y ~ arm + (1 | school)", pilot(12, 40))
        .level("mu[a] = mu[b]", n_simulations=50)
        .to_frame()
    )
    assert (
        table.normal["F", "cr2, with cluster=school"]
        < 0.15
        < table.normal["F", "exact, ignoring the random terms"]
    )


def test_power_counts_clusters_and_is_that_of_the_t_test_of_their_means():
    data = pilot(12, 8)
    power = hypdsl.fit("y ~ arm", data, cluster="school").power("mu[a] = mu[b]", n=9, n_simulations=300)
    means = data.groupby(["arm", "school"]).y.mean().groupby("arm")
    shift = means.mean().diff().iloc[1] ** 2 / (2 * means.var().mean() / 9)
    assert power.power == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 1, 16), 1, 16, shift), abs=0.08)
    assert "18 clusters" in repr(power)


def test_power_with_precision_weights_is_that_of_the_noncentral_f():
    data = pilot(40, 1).assign(w=[0.1, 0.1, 4, 4] * 10)
    model = hypdsl.fit("y ~ arm", data, precision_weights="w")
    shift = model.test("mu[a] = mu[b]").statistic * 0.5**2
    power = model.power("mu[a] = mu[b]", effect=0.5, n_simulations=300).power
    assert power == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 1, 38), 1, 38, shift), abs=0.08)


def test_the_command(capsys):
    arguments = ["anova", "chickweight", "weight ~ C(diet)"]
    assert main([*arguments, "--cluster", "chick", "--precision-weights", "chick"]) == 0
    assert "precision weights chick, 50 clusters of chick" in capsys.readouterr().out
    assert main([*arguments, "--weights", "chick"]) != 0
    assert "--frequency-weights" in capsys.readouterr().err
