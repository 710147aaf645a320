"""A fit with frequency weights is the fit of the repeated rows, in every number."""

import json

import numpy as np
import pandas as pd
import pytest

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.frontends import dispatch
from hypdsl.inference.defaults import choices
from hypdsl.inference.problem import problem_of
from hypdsl.language.reading import read_one

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"A": list("abc") * 12, "B": np.repeat(["u", "v"], 18), "site": RNG.choice(list("pqr"), 36)}
)
DATA[["x", "z", "y", "y2", "y3"]] = RNG.normal(5, 1, (36, 5)) + RNG.normal(size=(36, 1))
DATA["n"], DATA["school"], DATA["score"] = RNG.integers(0, 5, 36), np.arange(36) // 4, RNG.integers(1, 5, 36)
REPEATED = DATA.loc[DATA.index.repeat(DATA.n)].reset_index(drop=True)


def both(formula, data=DATA, **options):
    repeated = data.loc[data.index.repeat(data.n)].reset_index(drop=True)
    return hypdsl.fit(formula, data, frequency_weights="n", **options), hypdsl.fit(
        formula, repeated, **options
    )


def choices_of(model, line):
    basis = fitted_model(model)
    return choices(problem_of(basis, read_one(line, basis.space, None), None))


def numbers(value):
    if isinstance(value, dict):
        return [number for key, each in value.items() if key != "notes" for number in numbers(each)]
    if isinstance(value, list):
        return [number for each in value for number in numbers(each)]
    return [value] if isinstance(value, int | float) else []


def assert_same(models, ask, rel=1e-7):
    ours, theirs = (numbers(json.loads(dispatch.as_json(ask(model)))) for model in models)
    assert len(theirs) > 3
    assert ours == pytest.approx(theirs, rel=rel, abs=1e-10)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ A * B",
        "log(y) ~ A | site * x",
        "rank(y) ~ A * center(x) + standardize(z, ddof=1)",
        "y ~ A + bs(x, 5) + poly(z, 2)",
        "y ~ A + cr(x, 3, constraints='center') + I(z - z.mean()) + I(y2 > np.median(y2)) + I(y3.rank())",
        "y ~ A + own(x)",
    ],
)
@pytest.mark.parametrize("cluster", [None, "school"])
def test_one_response(formula, cluster):
    models = both(formula, cluster=cluster, values={"own": lambda x: np.minimum(x, np.quantile(x, 0.7))})
    for kind in (3 if cluster else 1, 2):
        assert_same(models, lambda model, kind=kind: model.anova(type=kind))
    assert_same(models, lambda model: model.means("A"))
    assert_same(models, lambda model: model.coefficients())


@pytest.mark.parametrize("formula", ["y ~ A * x * z", "y ~ A | site * x", "y + y2 ~ A + x"])
def test_type_3_and_comparisons(formula):
    models = both(formula)
    assert_same(models, lambda model: model.anova(n_resamples=99))
    assert_same(models, lambda model: model.report("pairwise A", n_resamples=99))


@pytest.mark.parametrize("random", ["(1 | school)", "(center(x) | school) + (1 | site)"])
def test_random_terms(random):
    models = both(f"y ~ A + x + {random}", DATA.assign(y=DATA.y + DATA.school % 3 * DATA.x))
    for method in ("kenward-roger", "satterthwaite"):
        assert_same(models, lambda model, method=method: model.anova(method=method), 1e-5)
    assert_same(models, lambda model: model.test("var[school] = 0"), 1e-5)
    assert models[0].test("beta[x] = 0").notes[1:] == models[1].test("beta[x] = 0").notes
    ours, theirs = (model.power("no effect of A", n_simulations=20).power for model in models)
    assert ours == theirs


def test_means_at_other_values_of_a_covariate():
    assert_same(both("y ~ A * center(x) + I(x * z) | site * y2"), lambda model: model.means("A at x=4"))


@pytest.mark.parametrize(
    ("formula", "options", "line"),
    [
        ("y ~ A * B", {}, "no effect of A"),
        ("y ~ A + x", {}, "mu[a] = mu[b]"),
        ("y + y2 + y3 ~ A", {}, "no effect of A"),
        ("y + y2 + y3 ~ A + x", {}, "mu[a, 1] = mu[b, 2]; mu[a, 3] = mu[c, 3]"),
        ("y + y2 + y3 ~ B", {"within": "time"}, "no interaction B:time"),
        ("y + y2 ~ B + x", {}, "V1 = V2"),
        ("y + y2 + y3 ~ B", {}, "R1 = R2"),
        ("score ~ A * B", {"ranks": True}, "no effect of A"),
        ("y + y2 ~ B", {"ranks": True, "within": "time"}, "no effect of time"),
        ("I(y + 20 * (B == 'u')) ~ B", {"ranks": True}, "no effect of B"),
    ],
)
def test_every_statistic_and_method_with_the_same_seed(formula, options, line):
    models = both(formula, **options)
    allowed = choices_of(models[1], line)
    assert choices_of(models[0], line) == allowed
    for statistic, methods in allowed.items():
        for method in methods:
            named = {"statistic": statistic, "method": method, "n_resamples": 99}
            assert_same(models, lambda model, named=named: model.test(line, **named))
    assert_same(models, lambda model: model.test(line, statistic="ats", method="box", matrix="standardized"))


def test_a_frequency_of_long_data_counts_subjects():
    long = DATA.reset_index(names="id").melt(["id", "B", "n"], ["y", "y2", "y3"], "time", "value")
    model = hypdsl.fit("value ~ B", long, subject="id", within="time", frequency_weights="n")
    wide = hypdsl.fit("y + y2 + y3 ~ B", REPEATED, within="time")
    assert_same([model, wide], lambda each: each.anova(statistic="F"))
    assert "incomplete" not in repr(model)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ A + x", {}), ("score ~ A", {"ranks": True}), ("y ~ A", {"cluster": "school"})],
)
def test_power(formula, options):
    models = both(formula, **options)
    ours, theirs = (model.power("no effect of A", n=25, n_simulations=40).power for model in models)
    assert ours == pytest.approx(theirs)


def test_billions_of_rows_are_never_written_out():
    data = DATA.assign(n=DATA.n * 10**9)
    formula = "y ~ A + center(x) + bs(z, 4) + poly(log(y2), 2)"
    result = hypdsl.fit(formula, data, frequency_weights="n").test("no effect of A")
    assert result.n == data.n.sum()
    assert result.df == (2, data.n.sum() - 10)
    model = hypdsl.fit("y + y2 ~ A", data, frequency_weights="n")
    assert model.test("no effect of A").pvalue < 1e-10
    assert model.test("V1 = V2").pvalue < 1e-10
    assert hypdsl.fit("score ~ A", data, frequency_weights="n", ranks=True).anova()["A"].pvalue < 1e-10
    with pytest.raises(hypdsl.HypdslError, match=r"(?s)wild needs each subject by itself.*parametric"):
        model.test("no effect of A", method="wild")
