"""What every kind of model must do. A new one is an entry of MODELS."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hypdsl
from hypdsl.frontends import dispatch

RNG = np.random.default_rng(0)
LEVELS = ["d1", "d2", "d3"]
WIDE = pd.DataFrame({"id": range(36), "A": LEVELS * 12, "B": np.repeat(["u", "v"], 18)})
WIDE["x"], WIDE["k"] = RNG.normal(size=36), RNG.poisson(4, 36)
WIDE[["y", "y2", "y3"]] = RNG.normal(5, 1, (36, 3)) + RNG.normal(size=(36, 1))
WIDE["w"], WIDE["site"] = 1 + WIDE.id % 4, WIDE.id // 2 % 13
WIDE["died"] = RNG.random(36) < 0.8
WIDE["events"], WIDE["spread"] = RNG.binomial(9, 0.4, 36), RNG.negative_binomial(3, 0.2, 36)
VISITS = {"subject": "id", "within": "t"}

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
TOY = {}
exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], TOY)


def long(wide):
    return wide.rename(columns={"y": "y1"}).melt(
        ["id", "A", "B", "x", "w", "site"], ["y1", "y2", "y3"], "t", "y"
    )


def with_gaps(wide):
    return long(wide).query("t != 'y3' or id < 31")


def summaries(wide):
    cells = wide.groupby(["A", "B"]).y
    return hypdsl.from_summary(cells.size().unstack(), cells.mean().unstack(), cells.std().unstack())


# From the wide table to each model; how it writes the mean at a level of A; and the tests to hold it to.
MODELS = {
    "ancova": (lambda d: hypdsl.fit("y ~ A * B + x", d), "mu[{}, .]", [None, "welch"]),
    "bar": (lambda d: hypdsl.fit("y ~ A * B | x", d), "mu[{}, .]", [None]),
    "repeated": (
        lambda d: hypdsl.fit("y ~ A * B", long(d), **VISITS),
        "mu[{}, ., .]",
        ["box", "huynh-feldt"],
    ),
    "ranks": (lambda d: hypdsl.fit("y ~ A * B", long(d), **VISITS, ranks=True), "p[{}, ., .]", [None]),
    "reml": (
        lambda d: hypdsl.fit("y ~ A * B + x", with_gaps(d), **VISITS, covariance="ar1"),
        "mu[{}, ., .]",
        [None, "satterthwaite"],
    ),
    **{
        kind: (lambda d, kind=kind: hypdsl.fit("y ~ A * B + x", d, **{kind: "w"}), "mu[{}, .]", methods)
        for kind, methods in [
            ("precision_weights", [None, "welch"]),
            ("frequency_weights", [None, "welch"]),
            ("sampling_weights", [None]),
        ]
    },
    "clusters": (lambda d: hypdsl.fit("y ~ A * B + x", d, cluster="site"), "mu[{}, .]", [None]),
    "repeated in clusters": (
        lambda d: hypdsl.fit("y ~ A * B", long(d), **VISITS, cluster="site", sampling_weights="w"),
        "mu[{}, ., .]",
        [None],
    ),
    "mixed": (
        lambda d: hypdsl.fit("y ~ A * B + x + t + (1 | id) + (1 | t:B)", with_gaps(d)),
        "mu[{}, ., .]",
        [None, "satterthwaite"],
    ),
    **{
        family: (
            lambda d, family=family, left=left: hypdsl.fit(f"{left} ~ A * B + x", d, family=family),
            symbol + "[{}, .]",
            [None],
        )
        for family, left, symbol in [
            ("binomial", "cbind(events, 9 - events)", "mu"),
            ("poisson", "k", "eta"),
            ("negative-binomial", "spread", "mu"),
            ("gamma", "I(spread + 1)", "mu"),
        ]
    },
    "counts in clusters": (
        lambda d: hypdsl.fit("k ~ A * B + x", d, family="poisson", cluster="site", sampling_weights="w"),
        "eta[{}, .]",
        [None],
    ),
    **{
        f"mixed {family}": (
            lambda d, family=family, left=left: hypdsl.fit(
                f"{left} ~ A * B + x + (1 | site)", d, family=family
            ),
            symbol + "[{}, .]",
            [None],
        )
        for family, left, symbol in [
            ("binomial", "cbind(events + 2 * (site < 6), 9 - events)", "mu"),
            ("negative-binomial", "I(spread + 5 * (site < 6))", "eta"),
        ]
    },
    "summary": (summaries, "mu[{}, .]", [None, "welch"]),
    "outside counts": (
        lambda d: hypdsl.from_estimate(smf.poisson("k ~ A * B + x", d).fit(disp=0, tol=1e-12)),
        "mu[{}, .]",
        [None],
    ),
    "outside robust": (
        lambda d: hypdsl.from_estimate(smf.ols("y ~ A * B + x", d).fit(cov_type="HC3", use_t=True)),
        "mu[{}, .]",
        [None],
    ),
    "survival": (
        lambda d: hypdsl.fit("Surv(y, died) ~ A * B", d, horizon=d.y.quantile(0.6)),
        "mu[{}, .]",
        ["welch", "asymptotic"],
    ),
    "toy": (lambda d: TOY["medians"]("y ~ A * B", d), "mu[{}, .]", [None]),
}
TESTS = [(kind, method) for kind, (_, _, methods) in MODELS.items() for method in methods]
LINES = [
    ("no effect of A by B", None),
    ("pairwise A", "tukey"),
    ("each A vs d1 by B", "dunnett"),
    ("consecutive A at B=u", "max-t"),
    ("no linear trend in A", "bonferroni"),
    ("|{0} - {1}| >= 0.3", None),
    ("{0} / {1} = 1", None),
    ("{0} <= {1} <= {2}", None),
    ("{0} * {2} = {1}^2\nlog({0}) <= log({1})", "max-t"),
    ("|{0} / {1} - 1| >= 0.2", None),
]


@pytest.mark.parametrize("kind", MODELS)
def test_every_line_is_answered_and_every_form_has_its_numbers(kind):
    make, mean, _ = MODELS[kind]
    model, means = make(WIDE), [mean.format(level) for level in LEVELS]
    for line, adjust in LINES:
        report = model.report(line.format(*means), adjust=adjust)
        pvalues = [result.pvalue for result in report]
        assert all(0 < p <= 1 for p in pvalues)
        assert report.to_frame().pvalue.tolist() == pvalues
        assert [result["pvalue"] for result in json.loads(dispatch.as_json(report))["results"]] == pvalues
        assert pickle.loads(pickle.dumps(report)).estimates.equals(report.estimates)
        assert all("n/a" not in text for text in (repr(report), report.to_latex(), report.sentence()))
    table = model.means("A" if kind == "ranks" else "A on eta").to_frame()["mean"]
    assert model.report("pairwise A").estimates.estimate.iloc[0] == pytest.approx(table["d1"] - table["d2"])


@pytest.mark.parametrize(("kind", "method"), TESTS)
def test_the_pvalue_and_the_interval_agree(kind, method):
    make, mean, _ = MODELS[kind]
    model, difference = make(WIDE), f"{mean.format('d1')} - {mean.format('d3')}"
    row = model.report(f"{difference} = 0", method=method).estimates.iloc[0]
    limits = row.lower, row.upper
    if kind == "ranks":  # their interval is bent to stay within its range, from the same SE and df
        limits = stats.t.interval(0.95, row.df, row.estimate, row.se)
    for limit in limits:
        result = model.test(f"{difference} = {{limit}}", method=method, values={"limit": limit})
        assert result.pvalue == pytest.approx(0.05, abs=1e-7)


@pytest.mark.parametrize(("kind", "method"), TESTS)
def test_a_mean_has_the_interval_of_its_test_and_a_term_the_test_of_its_phrase(kind, method):
    make, mean, _ = MODELS[kind]
    model = make(WIDE)
    row = model.report(f"{mean.format('d2')} = 0.5", method=method).estimates.iloc[0]
    columns = ["se", "df", "lower", "upper"]
    of = "A on eta" if mean.startswith("eta") else "A"
    assert model.means(of, method=method).to_frame().loc["d2", columns].tolist() == pytest.approx(
        row[columns].tolist()
    )
    term, phrase = model.anova(method=method)["A:B"], model.test("no interaction A:B", method=method)
    assert term.pvalue == pytest.approx(phrase.pvalue)


@pytest.mark.parametrize("kind", MODELS)
def test_a_nonlinear_null_has_one_pvalue_however_it_is_written_and_an_interval_that_agrees(kind):
    make, mean, _ = MODELS[kind]
    model, means = make(WIDE), [mean.format(level) for level in LEVELS]
    spellings = "{0}/{1} = {1}/{2}", "log({0}) + log({2}) = 2 log({1})", "{0} * {2} = {1}^2"
    results = [model.test(text.format(*means), method="profile") for text in spellings]
    assert [result.pvalue for result in results] == pytest.approx([results[0].pvalue] * 3, rel=1e-5)
    limit = results[0].estimates.upper.item()
    result = model.test("{0}/{1} - {1}/{2} = {3}".format(*means, limit), method="profile")
    assert result.pvalue == pytest.approx(0.05, abs=1e-5)


CHANGES = {
    "units": lambda d: d.assign(**{y: d[y] * 1e4 + 3e6 for y in ("y", "y2", "y3")}, x=d.x / 60 + 2),
    "row order": lambda d: d.sample(frac=1, random_state=1),
    "level names": lambda d: d.assign(A=d.A.map({"d1": "z", "d2": "a", "d3": "m"})),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("kind", "method"), TESTS)
def test_units_row_order_and_level_names_change_nothing(kind, method, change):
    make = MODELS[kind][0]
    before, after = (
        [
            *(result.pvalue for result in model.anova(method=method)),
            *sorted(
                result.p_adjusted for result in model.report("pairwise A", method=method, adjust="tukey")
            ),
        ]
        for model in (make(WIDE), make(CHANGES[change](WIDE)))
    )
    assert after == pytest.approx(before, rel=1e-6)


def test_the_toy_is_tested_with_the_covariance_that_it_gives():
    first, second = (WIDE.y[level == WIDE.B] for level in "uv")
    t = (first.median() - second.median()) / np.sqrt(np.pi / 2 * (first.var() + second.var()) / 18)
    result = TOY["medians"]("y ~ B", WIDE).test("mu1 = mu2")
    assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 34))


def test_an_ability_that_a_model_lacks_is_refused_by_name():
    model = TOY["medians"]("y ~ B", WIDE)
    with pytest.raises(hypdsl.HypdslError, match="cannot be simulated"):
        model.power("mu1 = mu2")
    with pytest.raises(hypdsl.HypdslError, match=r"wild needs.*\n.*F takes exact"):
        model.test("mu1 = mu2", method="wild")


@pytest.mark.parametrize("kind", MODELS)
def test_the_highest_interaction_has_one_test_whatever_the_type(kind):
    """Unless the model has no types but the third, which it must then say."""
    model = MODELS[kind][0](WIDE)
    last = max(model.anova(), key=lambda result: result.label.count(":"))
    if kind in ("ranks", "survival") or kind.startswith("outside"):
        with pytest.raises(hypdsl.HypdslError, match="Use type 3"):
            model.anova(type=2)
    else:
        assert model.anova(type=2)[last.label].pvalue == pytest.approx(last.pvalue, rel=1e-4)
