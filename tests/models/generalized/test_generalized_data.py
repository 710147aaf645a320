"""Responses of every form, and hard data, which end in a result or in a refusal that names the cause."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import hypdsl
from hypdsl.frontends import arguments, dispatch
from hypdsl.frontends.cli import main

BIRTHS, ABSENCES = hypdsl.datasets.load("birthwt"), hypdsl.datasets.load("quine")
EDGES = pd.DataFrame(
    {"g": np.repeat(list("abcd"), 12), "y": np.concatenate([np.arange(12) < k for k in (0, 7, 0, 12)])}
)
SMALL = pd.DataFrame(
    {"g": list("aaabbb"), "k": [1, 3, 0, 4, 2, 6], "n": [9, 8, 7, 9, 8, 7], "t": [1, 2, 0, 1, 2, 3]}
)


def notes(outcome):
    return repr(outcome) if isinstance(outcome, hypdsl.Model) else " ".join(outcome.notes)


@pytest.mark.parametrize(
    ("left", "event", "sign"),
    [
        ("low", "low = 1", 1),
        ("flag", "flag = True", 1),
        ("word", "word = yes", 1),
        ("reversed", "reversed = no", -1),
        ("C(word, levels=['yes', 'no'])", "word = no", -1),
        ("C(code)", "code = 2", 1),
        ("I(code > 1)", "code > 1", 1),
        ("cbind(low, 1 - low)", "low", 1),
    ],
)
def test_every_result_names_the_event(left, event, sign):
    word = BIRTHS.low.map({0: "no", 1: "yes"})
    data = BIRTHS.assign(
        flag=BIRTHS.low > 0, word=word, code=BIRTHS.low + 1, reversed=pd.Categorical(word, ["yes", "no"])
    )
    result = hypdsl.fit(f"{left} ~ smoke", data, family="binomial").test("eta[yes] = eta[no]")
    assert result.estimates.ratio.item() == approx((30 / 44 / (29 / 86)) ** sign)
    assert f"event: {event} " in repr(result)
    assert "odds ratio" in result.sentence()
    assert result.sentence().endswith(f"the event is {event}")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("k ~ g", {"family": "binomial"}, "k is 3 in row.*0 or 1.*\n.*cbind"),
        ("I(k / n) ~ g", {"family": "binomial"}, "without its total.*\n.*quasibinomial"),
        ("g ~ k", {"family": "poisson"}, "not a number"),
        ("C(k) ~ g", {"family": "binomial"}, "two values.*\n.*I\\(k > 0\\)"),
        ("I(k - 1) ~ g", {"family": "poisson"}, "cannot be negative"),
        ("I(k / 2) ~ g", {"family": "negative-binomial"}, "whole number.*\n.*offset"),
        ("k ~ g", {"family": "gamma"}, "positive.*\n.*quasipoisson"),
        ("cbind(k, t - k) ~ g", {"family": "binomial"}, "cannot be negative"),
        ("cbind(k, n) ~ g", {"family": "poisson"}, "only a binomial"),
        ("cbind(k, n) ~ g", {}, 'family="binomial"'),
        ("k + n ~ g", {"family": "poisson"}, "one response"),
        ("k ~ g + offset(log(t))", {"family": "poisson"}, "t is 0.*\n.*exposure must be positive"),
        ("k ~ g * offset(log(n))", {"family": "poisson"}, "cannot interact"),
        ("k ~ g + offset(log(n))", {}, 'family="poisson"'),
        ("k ~ g * C(n)", {"family": "quasipoisson"}, "estimate the dispersion"),
        ("I(0 * k + 2) ~ g", {"family": "gamma"}, "without error"),
        ("k ~ g", {"family": "poisson", "link": "logit"}, "no logit link"),
        ("k ~ g", {"family": "gaussian"}, "needs no family"),
        ("k ~ g", {"link": "log"}, "needs a family"),
        ("k ~ g", {"family": "poisson", "ranks": True}, "does not go with ranks"),
    ],
)
def test_what_a_family_cannot_take_is_refused_by_name(formula, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit(formula, SMALL, **options)


@pytest.mark.parametrize(
    ("line", "options", "words"),
    [
        ("mu1 - mu2 <= 10", {}, "between -1 and 1"),
        ("mu1 = 0", {}, "between 0 and 1"),
        ("mu1 = eta2", {}, "mixes mu and eta"),
        ("mu1 = beta[lwt]", {}, "mixes mu and beta"),
        ("no effect of lwt on mu", {}, r"mu\[lwt=1\]"),
        ("mu1 = mu2", {"statistic": "F"}, "without the family option.*\n.*score"),
        ("mu1 = mu2", {"method": "quasi-f"}, "dispersion is estimated"),
        ("V1 = V2", {}, "family"),
    ],
)
def test_what_cannot_be_tested_is_refused_by_name(line, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit("low ~ smoke + lwt", BIRTHS, family="binomial").test(line, **options)


def test_a_group_without_events_has_an_infinite_estimate_with_a_finite_limit():
    model = hypdsl.fit("y ~ g", EDGES, family="binomial")
    assert "no events in g=a and g=c, and only events in g=d" in notes(model)
    assert model.test("no effect of g").statistic == approx(
        stats.chi2_contingency(pd.crosstab(EDGES.g, EDGES.y)).statistic
    )
    report = model.report("pairwise g")
    assert "a vs c is left out" in notes(report)
    assert report["a vs b"].pvalue == approx(0.00166871415023)
    row = report.estimates.iloc[0]
    assert (row.estimate, row.lower, row.ratio) == (-np.inf, -np.inf, 0)
    assert model.test("eta[a] - eta[b] = {x}", values={"x": row.upper}).pvalue == approx(0.05, rel=1e-5)
    assert model.test("mu[b] / mu[a] = 1").estimates.estimate.item() == np.inf
    assert model.means().to_frame().letters.tolist() == ["b", "a", "b", "a"]
    assert json.loads(dispatch.as_json(report))["results"]
    assert report.plot().axes[0].get_xlim()[0] < report.estimates.ratio_upper.min()
    for line in "no effect of g", "eta[a] = eta[b]", "mu[a] = mu[b]":
        with pytest.raises(hypdsl.HypdslError, match="Wald's test needs"):
            model.test(line, statistic="wald")


def test_what_separation_leaves_finite_keeps_its_ordinary_error():
    data = pd.concat([BIRTHS, BIRTHS.head(8).assign(race="none", low=0)])
    whole, part = (hypdsl.fit("low ~ smoke + race", each, family="binomial") for each in (data, BIRTHS))
    for statistic in "score", "lr", "wald":
        rows = [
            m.test("eta[yes, black] = eta[no, black]", statistic=statistic).estimates for m in (whole, part)
        ]
        pd.testing.assert_frame_equal(*rows, rtol=1e-5)


def test_a_covariate_that_separates_has_a_test_and_leaves_other_terms_none():
    data = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 9, "g": list("ab") * 10})
    result = hypdsl.fit("y ~ x", data, family="binomial").test("beta[x] = 0")
    assert result.statistic == approx(20 * np.corrcoef(data.x, data.y)[0, 1] ** 2)
    assert 0 < result.estimates.lower.item() < result.estimates.upper.item() == np.inf
    assert "predicts 20 rows without error" in notes(result)
    with pytest.raises(hypdsl.HypdslError, match="say nothing"):
        hypdsl.fit("y ~ x + g", data, family="binomial").test("no effect of g")


def test_no_events_at_all_still_bound_the_rate():
    result = hypdsl.fit("I(0 * k) ~ 1 + offset(log(n))", SMALL, family="poisson").test("mu = 0.2")
    assert result.statistic == approx(0.2 * 48)
    assert result.estimates.upper.item() == approx(stats.chi2.isf(0.05, 1) / 48)


@pytest.mark.parametrize(
    ("formula", "options", "is_rate"),
    [
        ("incidence ~ period", {"family": "poisson"}, True),
        ("healthy ~ period", {"family": "poisson", "link": "identity"}, False),
        ("healthy ~ period", {"family": "gamma", "cluster": "herd"}, False),
        ("I(incidence > 0) ~ period", {"family": "binomial", "link": "cloglog"}, False),
        ("I(incidence > 0) ~ period + (1 | herd)", {"family": "binomial", "link": "cloglog"}, False),
    ],
)
def test_means_at_an_offset_of_0_say_so_unless_they_are_rates(formula, options, is_rate):
    herds = hypdsl.datasets.load("cbpp").query("healthy > 0")
    means = hypdsl.fit(f"{formula} + offset(log(size))", herds, **options).means()
    assert ("rate" in str(means).splitlines()[0].lower()) == is_rate
    assert ("at an offset of 0" in notes(means)) != is_rate


def test_the_inverse_link_says_that_it_reverses_the_signs():
    model = hypdsl.fit("I(k + 1) ~ g", SMALL, family="gamma", link="inverse")
    on_eta, on_mu = (model.report(f"each g vs a{scale}")[0] for scale in ("", " on mu"))
    assert on_eta.estimates.estimate.item() == approx(1 / 5 - 3 / 7)
    assert on_mu.estimates.estimate.item() == approx(5 - 7 / 3)
    assert "opposite sign" in notes(on_eta)


def test_an_empty_cell_is_not_estimable_on_either_scale():
    model = hypdsl.fit(
        "low ~ smoke * race + lwt", BIRTHS.query("smoke == 'no' or race != 'black'"), family="binomial"
    )
    assert model.means().to_frame()["mean"].isna().tolist() == [False] * 3 + [True, False, False]
    for line in "no effect of smoke", "no effect of smoke on mu":
        with pytest.raises(hypdsl.HypdslError, match="smoke=yes, race=black"):
            model.test(line)


def test_a_negative_binomial_without_extra_variance_is_poissons():
    data = SMALL.assign(k=[4, 5, 4, 5, 6, 5])
    wide, plain = (hypdsl.fit("k ~ g", data, family=family) for family in ("negative-binomial", "poisson"))
    assert "θ is infinite" in notes(wide)
    assert wide.test("no effect of g").pvalue == approx(plain.test("no effect of g").pvalue)


def test_a_score_test_that_has_levelled_off_says_so():
    data = pd.DataFrame({"g": list("aaabbb"), "k": [3, 6, 4, 420, 600, 510]})
    assert "--statistic lr" in notes(
        hypdsl.fit("k ~ g", data, family="negative-binomial").test("no effect of g")
    )


@pytest.mark.parametrize(
    ("formula", "data", "family", "words"),
    [
        ("Days ~ Eth", ABSENCES, "poisson", "overdispersed.*quasipoisson or negative-binomial"),
        ("cbind(Days, 90 - Days) ~ Eth", ABSENCES, "binomial", "overdispersed.*quasibinomial"),
        ("cbind(k, n) ~ g", SMALL, "binomial", r"cbind\(k, n - k\)"),
        ("cbind(k, t) ~ g", SMALL, "binomial", "Dropped 1 row"),
        ("low ~ smoke", BIRTHS, "quasibinomial", "no dispersion"),
        ("low ~ smoke", BIRTHS, None, 'family="binomial"'),
        ("k ~ g", SMALL, None, 'below 0.*family="poisson"'),
    ],
)
def test_cautions_name_what_to_use(formula, data, family, words):
    assert re.search(words, notes(hypdsl.fit(formula, data, family=family)))


@pytest.mark.parametrize(("formula", "family"), [("Days ~ Eth", None), ("Days ~ Eth", "quasipoisson")])
def test_data_that_suit_their_model_get_no_caution(formula, family):
    assert not hypdsl.fit(formula, ABSENCES, family=family).anova()[0].notes


@pytest.mark.parametrize(
    ("family", "left"),
    [("binomial", "cbind(k, 6 - k)"), ("poisson", "c"), ("negative-binomial", "v"), ("gamma", "a")],
)
def test_the_plotted_residuals_are_normal_if_the_model_is_right(family, left):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"k": rng.binomial(6, 0.2, 400), "c": rng.poisson(0.7, 400), "g": list("ab") * 200})
    data["v"], data["a"] = rng.negative_binomial(1, 0.3, 400), rng.gamma(2, size=400)
    axes = hypdsl.fit(f"{left} ~ g", data, family=family).anova().plot("residuals").axes[0]
    drawn = axes.collections[0].get_offsets() if axes.collections else axes.lines[-1].get_xydata()
    assert stats.kstest(drawn[:, 1], "norm").pvalue > 0.05


def test_a_risk_difference_is_named_and_drawn_on_a_linear_axis():
    report = hypdsl.fit("low ~ race", BIRTHS, family="binomial").report("pairwise race on mu")
    axes = report.plot().axes[0]
    assert (axes.get_xscale(), axes.get_xlabel()) == ("linear", "Risk difference")


def test_the_magics_and_the_command_take_a_family(capsys):
    call = arguments.of_magic(
        "hypothesis", "low ~ smoke | race + lwt --data birthwt --family binomial", "mu1 = mu2"
    )
    assert dispatch.carry_out(call, {})[0].statistic == approx(8.1931962573)
    assert main(["anova", "quine", "Days ~ Eth + Age", "--family", "negative-binomial", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fit"]["theta"] == approx(1.2491428)
