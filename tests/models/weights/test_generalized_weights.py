"""Weights and clusters with a family. The fixed values are those of R's glm and clubSandwich."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.frontends import dispatch

HERDS = hypdsl.datasets.load("cbpp").eval("w = 1 + herd % 3")
CASES = "cbind(incidence, size - incidence) ~ C(period)"
RATES = "incidence ~ C(period) + offset(log(size))"


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        (CASES, {"family": "binomial"}, (7.018462118, 8.678521462)),
        (CASES, {"family": "quasibinomial"}, (7.018462118, 8.678521462)),
        (RATES, {"family": "poisson", "sampling_weights": "w"}, (4.440062025, 4.32859586)),
    ],
)
def test_cr2(formula, options, expected):
    result = hypdsl.fit(formula, HERDS, cluster="herd", **options).test("no effect of period")
    assert (result.statistic, result.df[1]) == pytest.approx(expected)
    assert not any("overdispersed" in note for note in result.notes)


def test_precision_weights():
    model = hypdsl.fit("size ~ C(period)", HERDS, family="gamma", precision_weights="w")
    row = model.coefficients(statistic="wald").to_frame().iloc[3]
    assert [row.estimate, row.se, row.pvalue] == pytest.approx([-0.5629714958, 0.2055221693, 0.008416124341])


def test_a_proportion_whose_precision_is_its_trials_is_a_binomial_response():
    shares = hypdsl.fit("I(incidence / size) ~ C(period)", HERDS, family="binomial", precision_weights="size")
    counts = hypdsl.fit(CASES, HERDS, family="binomial")
    assert shares.anova()["period"].statistic == pytest.approx(counts.anova()["period"].statistic)


def test_the_unit_of_sampling_weights_changes_nothing():
    ours, scaled = (
        hypdsl.fit(RATES, data, family="negative-binomial", sampling_weights="w").means().to_frame().se
        for data in (HERDS, HERDS.eval("w = w * 1e9"))
    )
    assert ours.tolist() == pytest.approx(scaled.tolist())


def test_the_means_of_a_saturated_model_are_those_of_least_squares():
    data = HERDS.eval("any = 1 * (incidence > 0)")
    ours, linear = (
        hypdsl.fit("any ~ C(period)", data, family=family, sampling_weights="w").means().to_frame()
        for family in ("binomial", None)
    )
    assert ours[["mean", "se", "df"]].to_numpy() == pytest.approx(linear[["mean", "se", "df"]].to_numpy())
    assert ours.upper.tolist() == pytest.approx(linear.upper.clip(upper=1).tolist())


def test_sampling_weights_average_the_predictions():
    model = hypdsl.fit("I(incidence > 0) ~ C(period) + size", HERDS, family="binomial", sampling_weights="w")
    beta = model.coefficients().to_frame().estimate
    expected = np.average(special.expit(beta["Intercept"] + beta["size"] * HERDS["size"]), weights=HERDS.w)
    assert model.means().to_frame()["mean"].iloc[0] == pytest.approx(expected)


def numbers(value):
    if isinstance(value, dict | list):
        return [x for each in (value.values() if isinstance(value, dict) else value) for x in numbers(each)]
    return [value] if isinstance(value, int | float) else []


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (CASES + " + center(herd)", {"family": "binomial"}),
        (CASES + " + center(herd)", {"family": "quasibinomial"}),
        (RATES + " + herd", {"family": "negative-binomial"}),
        (RATES + " + herd", {"family": "poisson", "cluster": "herd"}),
        ("size ~ C(period) | herd", {"family": "gamma"}),
    ],
)
def test_frequencies_give_the_numbers_of_the_repeated_rows(formula, options):
    repeated = HERDS.loc[HERDS.index.repeat(HERDS.w)]
    models = (
        hypdsl.fit(formula, HERDS, frequency_weights="w", **options),
        hypdsl.fit(formula, repeated, **options),
    )
    for ask in (lambda model: model.anova(type=1), lambda model: model.means()):
        ours, theirs = (json.loads(dispatch.as_json(ask(model))) for model in models)
        assert numbers(ours) == pytest.approx(numbers(theirs), rel=1e-5)
    ours, theirs = (
        model.power("no effect of period", effect=0.5, n_simulations=10).power for model in models
    )
    assert ours == theirs


def test_separation_leaves_the_other_comparisons():
    data = HERDS.eval("incidence = incidence * (period != 4)")
    model, rest = (
        hypdsl.fit(CASES, each, family="binomial", cluster="herd") for each in (data, data[data.period < 4])
    )
    report = model.report("pairwise period")
    assert [each.pvalue for each in report] == pytest.approx(
        [each.pvalue for each in rest.report("pairwise period")]
    )
    assert model.means("period on eta").to_frame()["mean"].iloc[3] == -np.inf
    assert model.means().to_frame().se[:3].tolist() == pytest.approx(rest.means().to_frame().se.tolist())
    for line in ("no effect of period", "mu1 = mu4"):
        with pytest.raises(hypdsl.HypdslError, match="separation"):
            model.test(line)


def trial(family):
    rng, school = np.random.default_rng(0), np.repeat(np.arange(60), 30)
    eta = 0.5 * (school % 2) + rng.normal(0, 0.7, 60)[school]
    y = rng.binomial(1, special.expit(eta - 1)) if family == "binomial" else rng.poisson(np.exp(eta))
    return pd.DataFrame({"school": school, "arm": np.array(["a", "b"])[school % 2], "y": y})


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative-binomial"])
def test_simulated_clusters_have_the_pilots_means_and_the_variance_between_its_clusters(family):
    data = trial(family)
    population = fitted_model(hypdsl.fit("y ~ arm", data, family=family, cluster="school")).population()
    simulated = population.draw(np.random.default_rng(0), 100).reshape(100, 2, 30, 30).mean(3)
    seen = data.groupby(["arm", "school"]).y.mean().groupby("arm")
    assert simulated.mean((0, 2)) == pytest.approx(seen.mean().to_numpy(), rel=0.04)
    assert simulated.var(2, ddof=1).mean() == pytest.approx(seen.var().mean(), rel=0.25)


def test_level_shows_the_cost_of_ignoring_the_clusters():
    model = hypdsl.fit("y ~ arm", trial("poisson"), family="poisson", cluster="school")
    table = model.level("mu[a] = mu[b]", n_simulations=30).to_frame().Poisson
    assert table["F", "cr2"] < 0.2 < table["score", "asymptotic, ignoring the clusters"]


@pytest.mark.parametrize("option", ["sampling_weights", "cluster"])
def test_random_terms_with_a_family_are_refused_beside(option):
    with pytest.raises(hypdsl.HypdslError, match="not go with"):
        hypdsl.fit(CASES + " + (1 | herd)", HERDS, family="binomial", **{option: "w"})
