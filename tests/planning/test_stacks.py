"""On a stack, each test gives the p-values that `fit` and `test` give for the same data."""

import numpy as np
import pytest

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.inference.run import pvalues_of, run_test
from hypdsl.inference.settings import Sampling, Settings
from hypdsl.inference.stack import Stack
from hypdsl.language.reading import read_one
from hypdsl.planning.simulation import PlannedTest, pvalues

SAMPLING = Sampling(4096, 0)
ATS = [("ats", "wild"), ("ats", "box"), ("ats", "box-chi2"), ("ats", "asymptotic")]
IN_GROUPS = [("ats", "parametric"), ("wts", "parametric"), ("wts", "permutation")]
WALD = [("wts", "asymptotic"), ("F", "welch")]
WILD_WTS, PERMUTATION = ("wts", "wild"), ("F", "permutation")
CLASSICAL = [("F", "exact"), ("F", "greenhouse-geisser"), ("F", "huynh-feldt")]
MANOVA = [(name, "exact") for name in ("wilks", "pillai", "hotelling", "roy")]
LARGEST = [("max-t", "wild"), ("max-t", "exact")]
ONE_RESPONSE = [*ATS, *WALD, WILD_WTS, CLASSICAL[0], MANOVA[0]]
CASES = [
    ("g", 1, "equal(mu)", None, ONE_RESPONSE),
    ("g", 1, "mu1 >= mu3 + 0.2", None, ONE_RESPONSE),
    ("g", 1, "|mu1 - mu2| >= 2", None, [ATS[0], ATS[1], WALD[1], CLASSICAL[0]]),
    ("g", 1, "mu1 <= mu2 <= mu3", None, LARGEST),
    ("g + x", 1, "equal(mu)", None, LARGEST),
    ("g", 3, "no interaction g:time", None, LARGEST[:1]),
    ("g + x", 1, "no effect of g", None, ONE_RESPONSE),
    ("g + x", 3, "no interaction g:time", None, [*ATS, *WALD, *CLASSICAL, *MANOVA]),
    ("g", 1, "mu1 = mu2 = mu3", None, [PERMUTATION, *IN_GROUPS]),
    ("g", 1, "mu1 <= mu2", None, IN_GROUPS),
    ("g", 3, "no interaction g:time", None, IN_GROUPS),
    ("1", 3, "no effect of time", None, [("highdim", "asymptotic")]),
    ("h", 3, "mu1 = mu2", None, [("highdim", "asymptotic")]),
    ("g", 3, "no effect of time", None, [*ATS, *WALD, WILD_WTS, *CLASSICAL, *MANOVA]),
    ("g", 3, "mu[a, :] = mu[b, :]; 3 mu[a, :] = 3 mu[c, :]", "written", ATS),
    ("g", 3, "equal(mu[:, 1]); mu[a, 2] = mu[b, 3]", None, [*ATS, *WALD]),
    ("g + x", 3, "mu[a, :] = mu[b, :]", "standardized", ATS),
    ("g", 40, "no interaction g:time", None, [*ATS]),
]


@pytest.mark.parametrize(("terms", "responses", "text", "matrix", "tests"), CASES)
def test_the_same_pvalues(terms, responses, text, matrix, tests):
    rng = np.random.default_rng(1)
    g = np.repeat(list("abc"), 4)
    Y = rng.normal(size=(12, responses)) * np.arange(1, responses + 1) * np.where(g == "a", 2, 1)[:, None]
    within = "time" if responses > 1 else None

    def fit(Y, x):
        return hypdsl.fit(
            f"Y ~ {terms}",
            {"Y": Y if within else Y[:, 0], "g": g, "h": np.repeat(["u", "v"], 6), "x": x},
            within=within,
        )

    x = rng.normal(size=12)
    population = population_of(fitted_model(fit(Y, x)))
    stack = population.draw(rng, 3)
    models = [fit(each, x[population.patterns]) for each in stack]
    hypothesis = read_one(text, population.exemplary.space, None)
    for statistic, method in tests:
        options = {"statistic": statistic, "method": method, "matrix": matrix, "n_resamples": 4096}
        result = run_test(population.exemplary, hypothesis, Settings.of(**options)).result
        test = PlannedTest.of(population, result, 0.05)
        stacked = pvalues_of(Stack(test.problem, stack - population.expected, 0.5), test.procedure, SAMPLING)
        singly = [model.test(text, **options).pvalue for model in models]
        assert test.takes_stacks
        # All signs are listed, but other replicates are random.
        random = method == "permutation" or (statistic, method) == ("wts", "parametric")
        assert stacked == pytest.approx(singly, abs=0.035 if random else 1e-9), options


@pytest.mark.parametrize("method", ["asymptotic", "parametric"])
def test_an_approximation_far_from_alpha_changes_no_decision(method):
    model = hypdsl.from_summary([4, 12], np.zeros((2, 6)), [[3], [1]], within="time", correlation=0.7)
    population = population_of(fitted_model(model)).for_level()["skewed"]
    settings = Settings.of(statistic="ats", method=method)
    result = run_test(
        population.exemplary, read_one("mu1 = mu2", population.exemplary.space, None), settings
    ).result
    stack = population.draw(np.random.default_rng(0), 200)
    tests = [PlannedTest.of(population, result, alpha) for alpha in (0.05, 0.5)]
    rough, exact = (pvalues(population, [test], stack, SAMPLING) for test in tests)
    assert (rough != exact).any()
    assert ((rough <= 0.05) == (exact <= 0.05)).all()


def test_the_largest_welch_t_is_exact_near_alpha():
    population = population_of(fitted_model(hypdsl.from_summary([5, 9, 7], [0, 1, 2], [1, 3, 2])))
    stack, settings = (
        population.draw(np.random.default_rng(0), 4),
        Settings.of(statistic="max-t", method="welch"),
    )
    hypothesis = read_one("mu1 = mu2; mu1 = mu3; mu2 = mu3", population.exemplary.space, None)
    result = run_test(population.exemplary, hypothesis, settings).result
    singly = [run_test(population.fit(each), hypothesis, settings).result.pvalue for each in stack]
    stacked = pvalues(population, [PlannedTest.of(population, result, singly[0])], stack, SAMPLING)[:, 0]
    assert stacked[0] == pytest.approx(singly[0], rel=1e-3)
    assert stacked == pytest.approx(singly, rel=0.15)


@pytest.mark.parametrize(
    ("times", "text"),
    [
        (1, "equal(p)"),
        (1, "p1 <= p3"),
        (1, "|p1 - p2| >= 0.4"),
        (3, "no interaction g:time"),
        (3, "no effect of g"),
    ],
)
def test_ranks_with_ties(times, text):
    rng = np.random.default_rng(0)
    data = {"Y": rng.integers(5, size=(12, times)).squeeze(), "g": np.repeat(list("abc"), [3, 4, 5])}
    model = hypdsl.fit("Y ~ g", data, within="time" if times > 1 else None, ranks=True)
    population = population_of(fitted_model(model))
    stack, hypothesis = population.draw(rng, 4), read_one(text, population.exemplary.space, None)
    for statistic, method in [*ATS, WALD[0], WILD_WTS, *LARGEST[: "|" not in text]]:
        settings = Settings.of(statistic=statistic, method=method, n_resamples=4096)
        test = PlannedTest.of(population, run_test(population.exemplary, hypothesis, settings).result, 0.5)
        singly = [run_test(population.fit(each), hypothesis, settings).result.pvalue for each in stack]
        assert test.takes_stacks
        assert pvalues(population, [test], stack, SAMPLING)[:, 0] == pytest.approx(singly), (
            statistic,
            method,
        )
