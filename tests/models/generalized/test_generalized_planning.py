"""Power and level of generalized linear models, against sums over all possible data."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.frontends import arguments, dispatch
from hypdsl.inference.settings import Sampling
from hypdsl.planning import nulls
from hypdsl.planning.simulation import PlannedTest, pvalues

BIRTHS, ABSENCES = hypdsl.datasets.load("birthwt"), hypdsl.datasets.load("quine")
FEW = {"n_simulations": 1000}


def pearsons_power(n, first, second):
    a, b = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    rejects = 2 * n * (a - b) ** 2 > stats.chi2.isf(0.05, 1) * (a + b) * (2 * n - a - b)
    return (stats.binom.pmf(a, n, first) * stats.binom.pmf(b, n, second))[rejects].sum()


def test_guessed_risks_have_the_power_and_the_level_of_pearsons_test():
    model = hypdsl.from_summary(60, [0.2, 0.4], family="binomial")
    assert model.power("mu1 = mu2", **FEW).power == approx(pearsons_power(60, 0.2, 0.4), abs=0.045)
    assert model.power("mu1 = mu2", effect=0.5, **FEW).power == approx(
        pearsons_power(60, 0.25, 0.35), abs=0.045
    )
    level = model.level("mu1 = mu2", statistic="score", **FEW).to_frame()
    assert level["binomial"].item() == approx(pearsons_power(60, 0.3, 0.3), abs=0.02)
    size = model.power("mu1 = mu2", target=0.8, n_simulations=400).sizes[0]
    assert pearsons_power(size, 0.2, 0.4) == approx(0.8, abs=0.06)


def test_guessed_rates_come_from_a_table_too():
    table = pd.DataFrame({"arm": ["a", "b"], "rate": [2, 3], "n": 30})
    call = arguments.of_magic(
        "power", "rate ~ arm --data t --summary --family poisson --simulations 1000", "mu1 = mu2"
    )
    a, b = np.meshgrid(np.arange(200), np.arange(200))
    chances = stats.poisson.pmf(a, 60) * stats.poisson.pmf(b, 90)
    expected = chances[(a - b) ** 2 > stats.chi2.isf(0.05, 1) * (a + b)].sum()
    assert dispatch.carry_out(call, {"t": table}).power == approx(expected, abs=0.045)


@pytest.mark.parametrize(
    ("mean", "options", "words"),
    [
        ([20, 35], {"family": "binomial"}, "20% is 0.2"),
        ([2, 3], {"family": "gamma"}, "raw data"),
        ([2, 3], {"family": "poisson", "sd": 1}, "Leave out sd"),
        ([2, 3], {}, "sd is missing"),
    ],
)
def test_impossible_guesses_are_refused(mean, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.from_summary(10, mean, **options)


@pytest.mark.parametrize(
    ("left", "family", "variance"),
    [
        ("Days", "poisson", lambda mu, _: mu),
        ("Days", "quasipoisson", lambda mu, truth: truth.dispersion * mu),
        ("Days", "negative-binomial", lambda mu, truth: mu + truth.alpha * mu**2),
        ("I(Days + 1)", "gamma", lambda mu, truth: truth.dispersion * mu**2),
        ("cbind(Days, 90 - Days)", "quasibinomial", lambda mu, truth: truth.dispersion * mu * (1 - mu) / 90),
        ("I(Days / 90)", "quasibinomial", lambda mu, truth: truth.dispersion * mu * (1 - mu)),
    ],
)
def test_simulated_responses_have_the_familys_mean_and_variance(left, family, variance):
    truth = population_of(fitted_model(hypdsl.fit(f"{left} ~ Eth", ABSENCES, family=family)))
    errors = truth.draw(np.random.default_rng(0), 400) - truth.typical()
    standardized = errors / np.sqrt(variance(truth.typical(), truth.distribution))
    assert (standardized.mean(), standardized.var()) == approx((0, 1), abs=0.04)


@pytest.mark.parametrize("statistic", ["score", "lr", "wald"])
@pytest.mark.parametrize(
    ("formula", "data", "family", "line"),
    [
        ("low ~ smoke | lwt", BIRTHS, "binomial", "|mu1 - mu2| >= 0.4"),
        ("Days ~ Age", ABSENCES, "negative-binomial", "no effect of Age"),
        ("Days ~ Eth", ABSENCES, "quasipoisson", "eta1 <= eta2"),
    ],
)
def test_a_stack_gives_the_pvalues_of_single_fits(formula, data, family, line, statistic):
    model = hypdsl.fit(formula, data, family=family)
    truth = population_of(fitted_model(model))
    truth = truth.resized([9] * len(truth.sizes))
    stack = truth.draw(np.random.default_rng(1), 6)
    result = hypdsl.Model(truth.exemplary).test(line, statistic=statistic)._record
    found = pvalues(truth, [PlannedTest.of(truth, result, 0.05)], stack, Sampling(1, 0))[:, 0]
    for p, responses in zip(found, stack, strict=True):
        if not np.isnan(p):
            assert p == approx(
                hypdsl.Model(truth.fit(responses)).test(line, statistic=statistic).pvalue, rel=1e-4
            )
    assert np.isfinite(found).sum() > 3


def test_the_null_of_a_pilot_is_its_restricted_fit():
    model = hypdsl.fit("low ~ smoke | race + lwt", BIRTHS, family="binomial")
    null = model.test("mu[yes] / mu[no] = 1.2")._record.hypothesis
    truth = nulls.onto_null(population_of(fitted_model(model)), null)
    risks = hypdsl.Model(truth.exemplary).means().to_frame()["mean"]
    assert risks["yes"] / risks["no"] == approx(1.2)
    assert nulls.is_true(truth, null)
