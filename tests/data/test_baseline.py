import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hypdsl
from hypdsl.datasets import load
from hypdsl.frontends.cli import main

CHANGE = "I(distance - baseline) ~ Sex + baseline"
LONG = {"subject": "Subject", "within": "age", "baseline": 8}


def ancova(data):
    """F for Sex at age 14, given age 8, by statsmodels."""
    wide = data.pivot_table("distance", ["Subject", "Sex"], "age", observed=True).add_prefix("y")
    return smf.ols("y14 ~ Sex + y8", wide.reset_index()).fit().tvalues.iloc[1] ** 2


@pytest.mark.parametrize("covariance", [None, "unstructured"])
def test_each_visit_gets_its_analysis_of_covariance(covariance):
    data = load("orthodont").sample(frac=1, random_state=0)
    model = hypdsl.fit(CHANGE, data, **LONG, covariance=covariance)
    result = model.test("no effect of Sex at age=14", statistic="F")
    assert result.statistic == pytest.approx(ancova(data), rel=1e-4)
    assert list(model.means("age").to_frame().index) == ["10", "12", "14"]


def test_before_and_after_is_the_plain_analysis_and_says_who_is_lost():
    data = load("orthodont").query("age in (8, 14)")
    data = data[~data.Subject.eq("M01") | data.age.eq(8)]
    data = data[~data.Subject.eq("M02") | data.age.eq(14)]
    result = hypdsl.fit("distance ~ Sex + baseline", data, **LONG).test("no effect of Sex")
    assert (result.statistic, result.df) == (pytest.approx(ancova(data)), (1, 22))
    notes = " ".join(result.notes)
    assert "without a visit after age=8: M01" in notes
    assert "1 of 26 rows for missing values in baseline" in notes


def test_a_group_on_the_baseline_row_alone_and_named_visits():
    data = load("orthodont")
    names = {8: "pre", 10: "mid", 12: "late", 14: "end"}
    visits = pd.Categorical(data.age.map(names), list(names.values()))
    typed = data.assign(Sex=data.Sex.where(data.age == 8), age=visits)
    model = hypdsl.fit(CHANGE, typed, **LONG | {"baseline": "pre"})
    result = model.test("no effect of Sex at age=end", statistic="F")
    assert result.statistic == pytest.approx(ancova(data))
    assert list(model.means("age").to_frame().index) == ["mid", "late", "end"]
    assert "unused" not in " ".join(result.notes)


def test_each_period_has_its_own_baseline_and_trials_are_averaged():
    cells = pd.MultiIndex.from_product(
        [range(6), list("ab"), [0, 1], [1, 2]], names=["id", "period", "t", "k"]
    )
    data = cells.to_frame(index=False).assign(y=np.random.default_rng(0).normal(size=48))
    options = {"subject": "id", "within": ["period", "t"], "baseline": 0, "aggregate": "mean"}
    means = hypdsl.fit("I(y - baseline) ~ 1", data, **options).means().to_frame()["mean"]
    table = data.pivot_table("y", "period", "t")
    assert means.to_numpy() == pytest.approx((table[1] - table[0]).to_numpy())


@pytest.mark.parametrize(
    ("formula", "options", "change", "words"),
    [
        (CHANGE, {"baseline": 0}, None, "no level called 0"),
        (CHANGE, {"subject": None}, None, "for long data"),
        ("distance ~ Sex", {}, None, "does not use the baseline"),
        ("distance + z ~ baseline", {}, lambda d: d.assign(z=1), "made from one column"),
        (CHANGE, {}, lambda d: d.assign(baseline=1), "already have a column"),
        (CHANGE, {}, lambda d: pd.concat([d, d[:1]]), "M01 has more than one value"),
        ("log(distance) ~ baseline", {}, lambda d: d.assign(distance=abs(d.index - 5)), r"row 6 \(index 5\)"),
    ],
)
def test_mistakes_are_refused(formula, options, change, words):
    data = load("orthodont")
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit(formula, change(data) if change else data, **LONG | options)


def test_the_command_takes_it(capsys):
    options = ["--subject", "Subject", "--within", "age", "--baseline", "8.0", "--statistic", "F", "--json"]
    assert main(["test", "orthodont", CHANGE, "no effect of Sex at age=14", *options]) == 0
    assert "9.7014" in capsys.readouterr().out
