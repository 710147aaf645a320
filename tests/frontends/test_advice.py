"""The advice of a refusal or a note is taken from its text and followed, and gives the intended analysis."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

import hypdsl
from hypdsl.datasets import load
from hypdsl.frontends import arguments, dispatch
from hypdsl.frontends.cli import main

TEETH = load("toothgrowth")
OJ, VC = (TEETH.len[TEETH.supp == name] for name in ("OJ", "VC"))
LONE = pd.DataFrame({"g": list("aaaaabbbbbc"), "y": [10, 10.4, 9.8, 10.1, 9.7, 12, 15, 9, 13, 11, 10.8]})


class Refused(Exception):
    pass


@pytest.fixture(params=["python", "magic", "command"])
def ask(request, tmp_path, capsys):
    """Gives the first p-value of a test, and the notes. The options are written as the advice has them."""

    def by_command(formula, text, data, options):
        data.to_csv(tmp_path / "data.csv", index=False)
        if main(["test", str(tmp_path / "data.csv"), formula, text, *options.split(), "--json"]):
            raise Refused(capsys.readouterr().err)
        result = json.loads(capsys.readouterr().out)["results"][0]
        return result["pvalue"], " ".join(result["notes"])

    def ask(formula, text, data=TEETH, options=""):
        if request.param == "command":
            return by_command(formula, text, data, options)
        try:
            if request.param == "magic":
                call = arguments.of_magic("hypothesis", f"{formula} --data d {options}", text)
                report = dispatch.carry_out(call, {"d": data})
            else:
                given = {name: value or True for name, value in re.findall(r"--(\w+) ?(\w*)", options)}
                layout = {name: given.pop(name) for name in ("subject", "within", "ranks") if name in given}
                report = hypdsl.fit(formula, data, **layout).report(text, **given)
        except hypdsl.HypdslError as error:
            raise Refused(str(error)) from None
        return report[0].pvalue, " ".join(report[0].notes)

    return ask


def advice(pattern, ask, *question):
    with pytest.raises(Refused) as caught:
        ask(*question)
    return re.search(pattern, str(caught.value))[1]


def assert_p(answer, expected):
    assert answer[0] == pytest.approx(expected, rel=1e-6)


def test_bare_levels_lead_to_the_marginal_means(ask):
    formula = "len ~ supp * C(dose)"
    left, right = (advice(r"write (mu\[.*\])", ask, formula, f"{name} = 0") for name in ("OJ", "VC"))
    expected = ols("len ~ C(supp, Sum) * C(dose, Sum)", TEETH).fit().pvalues.iloc[1]
    assert_p(ask(formula, f"{left} = {right}"), expected)


def test_a_missing_interaction_keeps_numbered_levels_a_factor(ask):
    terms = advice("Write (.*) in the formula", ask, "len ~ supp + C(dose)", "no interaction supp:dose")
    full, added = (ols(f"len ~ supp {mark} C(dose)", TEETH).fit() for mark in "*+")
    assert_p(ask(f"len ~ {terms}", "no interaction supp:dose"), full.compare_f_test(added)[1])


def test_slopes_by_group_keep_numbered_levels_a_factor(ask):
    data = TEETH.assign(x=np.sin(np.arange(60)))
    terms = advice("write (.*) in the formula", ask, "len ~ C(dose) + x", "beta[x, 1] = beta[x, 2]", data)
    expected = ols("len ~ C(dose, Treatment(1.0)) * x", data).fit().pvalues.iloc[-1]
    assert_p(ask(f"len ~ {terms}", "beta[x, 1] = beta[x, 2]", data), expected)


def test_a_quadratic_trend_in_a_covariate_is_not_its_slope(ask):
    question = "len ~ dose", "no quadratic trend in dose"
    term, text = advice("add (.*) to the", ask, *question), advice(r"test (beta.* = 0)", ask, *question)
    assert_p(ask(f"len ~ dose + {term}", text), ols("len ~ dose + I(dose**2)", TEETH).fit().pvalues.iloc[2])


def test_or_leads_to_two_one_sided_tests(ask):
    text = advice(
        r"or (\|.*) for the margins -3 and 5", ask, "len ~ supp", "mu1 - mu2 <= -3 or mu1 - mu2 >= 5"
    )
    above = stats.ttest_ind(OJ + 3, VC, alternative="greater").pvalue
    below = stats.ttest_ind(OJ - 5, VC, alternative="less").pvalue
    assert_p(ask("len ~ supp", text), max(above, below))


def test_a_null_between_two_bounds_is_not_taken_for_equivalence(ask):
    assert "|mu1 - mu2| >= 5" in ask("len ~ supp", "-5 <= mu1 - mu2 <= 5")[1]
    assert "equivalence" not in ask("len ~ C(dose)", "0 <= mu1 <= mu2")[1]


def test_medians_lead_to_ranks_and_not_to_means(ask):
    question = "len ~ supp", "median1 = median2"
    option, text = advice(r"use (--\w+)", ask, *question), advice(r"and (p1 = p2)", ask, *question)
    assert_p(ask("len ~ supp", text, TEETH, option), stats.brunnermunzel(OJ, VC).pvalue)


def test_a_ratio_of_standard_deviations_is_squared(ask):
    text = advice(r"is (V1 = .*)\.", ask, "len ~ supp", "sigma1 = 2 sigma2")
    twice = pd.DataFrame({"g": ["a"] * 30 + ["b"] * 30, "y": [*(2 * OJ), *OJ]})
    assert_p(ask("y ~ g", text, twice, "--method asymptotic"), 1)


@pytest.mark.parametrize("text", ["mu1 / mu2 <= 1.1", "mu1 <= 1.1 mu2"])
def test_a_one_sided_ratio(ask, text):
    pooled = ols("len ~ 0 + supp", TEETH).fit().t_test([1, -1.1])
    assert_p(ask("len ~ supp", text), stats.t.sf(pooled.tvalue.item(), 58))


def test_a_group_of_one_leads_to_the_pooled_test(ask):
    options = advice(r"with (--.*)\.", ask, "y ~ g", "equal(mu)", LONE, "--method welch")
    assert_p(ask("y ~ g", "equal(mu)", LONE, options), stats.f_oneway(*LONE.groupby("g").y.agg(list)).pvalue)


def test_a_group_of_one_that_is_a_slip_is_called_one(ask):
    data = LONE.replace("c", "B")
    assert "B" in advice("(differ only.*)", ask, "y ~ g", "equal(mu)", data, "--method welch")


def test_blocks_under_a_bootstrap_lead_to_the_paired_test(ask):
    data = pd.DataFrame({"block": list("abcdefghij") * 2, "t": ["u"] * 10 + ["v"] * 10, "y": TEETH.len[:20]})
    notes = ask("y ~ t + block", "no effect of t", data, "--statistic ats --method wild")[1]
    assert "take it out of the formula and pass it as --subject, with the treatment as --within" in notes
    followed = ask("y ~ 1", "no effect of t", data, "--subject block --within t --method box")
    assert_p(followed, stats.ttest_rel(data.y[:10], data.y[10:]).pvalue)


@pytest.mark.parametrize(
    ("line", "words"),
    [("len ~ supp --data d --missing 99", "make that change in the table"), ("m --ranks", "hypdsl.fit")],
)
def test_an_option_that_changes_the_analysis_is_not_merely_to_be_left_out(line, words):
    namespace = {"d": TEETH, "m": hypdsl.fit("len ~ supp", TEETH)}
    with pytest.raises(hypdsl.HypdslError, match=words):
        dispatch.carry_out(arguments.of_magic("anova", line), namespace)


def test_the_ways_round_the_limits_on_terms_and_on_sphericity():
    rng = np.random.default_rng(0)
    model = hypdsl.fit("y ~ X", {"y": rng.normal(size=1040), "X": rng.normal(size=(1040, 1025))})
    assert model.test("beta1 = 0").df == (1, 14)
    visits = hypdsl.fit("Y ~ 1", {"Y": rng.normal(size=(200, 78))}, within="time")
    assert 0 < visits.anova(statistic="F")["time"].sphericity["pvalue"] < 1
