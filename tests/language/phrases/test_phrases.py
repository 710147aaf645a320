"""Families, trends, covariate values and nested factors, against formulas and fits made apart from them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from language.spaces import (
    ADDITIVE,
    ANCOVA,
    CROSSED,
    DOSE,
    MANOVA,
    ONE_WAY,
    REPEATED,
    TWO_WAY,
    assert_says,
    stating,
)

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.core.space import Axis, Space
from hypdsl.language.hypotheses.labelled import Member
from hypdsl.language.phrases.means_request import read_means
from hypdsl.language.reading import read

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "A": np.repeat(["a", "b"], [13, 17]),
        "B": np.repeat(list("pqrst"), [5, 8, 4, 6, 7]),
        "again": np.repeat(list("pqpqr"), [5, 8, 4, 6, 7]),
        **{name: RNG.uniform(1, 5, 30) for name in "xyz"},
    }
)


def family(text, space):
    (line,) = read(text, space, None)
    assert line.family
    for member in line.hypotheses:
        np.testing.assert_array_equal(stating(member.text, space).H, member.H)
    return line.hypotheses


@pytest.mark.parametrize(
    ("text", "labels", "cells"),
    [
        ("pairwise supp by dose", [f"OJ vs VC at dose={d}" for d in DOSE.levels], [(0, 3), (1, 4), (2, 5)]),
        ("each dose vs 1 at supp=VC", ["0.5 vs 1 at supp=VC", "2 vs 1 at supp=VC"], [(3, 4), (5, 4)]),
        ("consecutive dose at supp=OJ", ["1 vs 0.5 at supp=OJ", "2 vs 1 at supp=OJ"], [(1, 0), (2, 1)]),
        ("pairwise dose:supp", ["0.5:OJ vs 0.5:VC", "0.5:OJ vs 1:OJ"], [(0, 3), (0, 1)]),
        ("each supp:dose vs VC:2", ["OJ:0.5 vs VC:2", "OJ:1 vs VC:2"], [(0, 5), (1, 5)]),
    ],
)
def test_a_label_is_the_first_minus_the_second(text, labels, cells):
    members = family(text, TWO_WAY)[: len(labels)]
    assert [member.label for member in members] == labels
    for member, (plus, minus) in zip(members, cells, strict=True):
        np.testing.assert_array_equal(member.H, [np.eye(6)[plus] - np.eye(6)[minus]])
        np.testing.assert_array_equal(stating(f"{member.row_name(0)} = 0", TWO_WAY).H, member.H)


def test_members_know_their_places():
    places = [Member("control", f"supp={supp}", 3, (i, 1)) for supp in ("OJ", "VC") for i in (0, 2)]
    assert [member.member for member in family("each dose vs 1 by supp", TWO_WAY)] == places
    simple = family("no effect of dose by side, supp", CROSSED)
    assert [member.member.stratum for member in simple[:2]] == ["side=left, supp=OJ", "side=left, supp=VC"]
    assert_says(simple[1], np.kron([0, 0, 1, 0], np.eye(3) - 1 / 3))


def test_differences_in_words():
    assert family("consecutive dose by supp", TWO_WAY)[0].member.difference == "dose 1 − dose 0.5 at supp=OJ"
    assert family("pairwise supp:dose", TWO_WAY)[0].member.difference == "(OJ, dose 0.5) − (OJ, dose 1)"
    assert family("no linear trend in dose by supp", TWO_WAY)[0].row_name(0) == "slope in dose at supp=OJ"


@pytest.mark.parametrize(
    ("space", "text", "fix"),
    [
        (TWO_WAY, "each dose vs 0.5", "by supp"),
        (CROSSED, "no linear trend in dose", "by supp, side"),
        (TWO_WAY, "pairwise dose by supp", None),
        (TWO_WAY, "pairwise dose at supp=.", None),
        (ADDITIVE, "pairwise dose", None),
    ],
)
def test_an_average_that_hides_an_interaction(space, text, fix):
    notes = read(text, space, None)[0].hypotheses[0].notes
    assert re.findall(r"add: (.+?)\.", " ".join(notes)) == ([fix] if fix else [])


def test_joint_pairs_say_so():
    first = read("pairwise dose at supp=:\nmu1 = mu2", TWO_WAY, None)[0].hypotheses[0]
    assert (first.label, first.rows) == ("0.5 vs 1, jointly for all levels of supp", 2)
    assert "by supp" in first.notes[0]


@pytest.mark.parametrize(
    ("axis", "labels", "is_noted"),
    [
        (Axis("g", ("Day -7", "Day 14", "Day 2")), ["Day 2 vs Day -7", "Day 14 vs Day 2"], False),
        (Axis("g", ("3", "2", "1"), numeric=True, declared=True), ["2 vs 3", "1 vs 2"], False),
        (Axis("g", ("followup", "post", "pre")), ["post vs followup", "pre vs post"], True),
    ],
)
def test_the_order_of_consecutive_levels(axis, labels, is_noted):
    members = family("consecutive g", Space((axis,)))
    assert [member.label for member in members] == labels
    assert any("levels=" in note for note in members[0].notes) == is_noted


@pytest.mark.parametrize(("word", "degree"), [("linear", 1), ("quadratic", 2), ("cubic", 3)])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_trend_is_the_leading_coefficient(word, degree, offset):
    values = np.array([0, 5, 50, 500, 7])
    axis = Axis("dose", [f"{value + offset:.0f}" for value in values], numeric=True)
    expected = np.polyfit(values, np.eye(5), degree)[:1]
    np.testing.assert_allclose(stating(f"no {word} trend in dose", Space((axis,))).H, expected, rtol=1e-7)


def test_a_declared_order_is_evenly_spaced():
    trend = stating("no linear trend in g", Space((Axis("g", ("low", "mid", "high"), declared=True),)))
    np.testing.assert_allclose(trend.H, [[-0.5, 0, 0.5]])
    assert "evenly" in trend.notes[0]


@pytest.mark.parametrize(
    "terms", ["A * x + I(x**2) + z", "A * bs(x, 3) + z", "A * x * z", "A + A:log(x) + z"]
)
def test_means_at_covariates_are_predictions(terms):
    peer = smf.ols(f"y ~ {terms.replace('log', 'np.log')}", FRAME).fit()
    predicted = peer.get_prediction(pd.DataFrame({"A": ["a", "b"], "x": 2.5, "z": 4.0}))
    model = hypdsl.fit(f"y ~ {terms}", FRAME.drop(columns="B"))  # which is nested in A, and gets a caution
    one = model.test("mu[b, x=2.5, z=4] = 0").estimates.iloc[0]
    assert (one.estimate, one.se) == pytest.approx((predicted.predicted_mean[1], predicted.se_mean[1]))
    (pair,) = model.report("pairwise A at x=2.5, z=4")
    assert pair.estimates.estimate.iloc[0] == pytest.approx(-np.diff(predicted.predicted_mean)[0])
    assert model.test("no effect of A at z=4, x=2.5").pvalue == pytest.approx(pair.pvalue)
    assert not pair.notes


def test_a_slope_at_a_value_of_another_covariate():
    result = hypdsl.fit("y ~ A + x * log(z)", FRAME.drop(columns="B")).test("no effect of x at z=3")
    assert result.pvalue == pytest.approx(smf.ols("y ~ A + x * np.log(z / 3)", FRAME).fit().pvalues["x"])
    assert not result.notes


@pytest.mark.filterwarnings("ignore:.*rank.deficient")
def test_a_spline_that_spans_the_intercept():
    larger, smaller = (smf.ols(formula, FRAME).fit() for formula in ("y ~ A + cr(x, 3)", "y ~ A"))
    result = hypdsl.fit("y ~ A + cr(x, 3)", FRAME).test("no effect of cr(x, 3)")
    assert result.statistic == pytest.approx(larger.compare_f_test(smaller)[0])


@pytest.mark.parametrize("nested", ["B", "again"])
def test_a_nested_factor_has_only_the_levels_that_occur(nested):
    model, peer = hypdsl.fit(f"y ~ A / {nested}", FRAME), smf.ols("y ~ 0 + B", FRAME).fit()
    expected = peer.t_test([1 / 2, 1 / 2, -1 / 3, -1 / 3, -1 / 3])
    assert model.report("pairwise A")[0].pvalue == pytest.approx(expected.pvalue)
    assert model.test("no effect of A").pvalue == pytest.approx(expected.pvalue)
    within = peer.compare_f_test(smf.ols("y ~ A", FRAME).fit())[0]
    assert model.test(f"no effect of {nested} at A=:").statistic == pytest.approx(within)
    assert len(model.report(f"pairwise {nested} by A")) == 1 + 3
    means = read_means("A", fitted_model(model).space).means
    assert [len(mean.cells) for mean in means] == [2, 3]


def test_the_interaction_of_a_nested_factor_is_not_the_row_of_anova():
    notes = hypdsl.fit("y ~ A / again", FRAME).test("no effect of A:again").notes
    assert any("no effect of again at A=:" in note for note in notes)
    with pytest.raises(hypdsl.HypdslError, match="no effect of B at A=:"):
        hypdsl.fit("y ~ A / B", FRAME).test("no effect of A:B")


def test_a_covariate_that_is_in_another_term_too():
    model = hypdsl.fit("y ~ x + I(x**2) + z", FRAME)
    (note,) = model.test("no effect of x").notes
    joint = model.test(re.search(r"write (.+)\.", note)[1])
    assert (joint.df[0], joint.notes) == (2, ())
    assert not model.test("no effect of z").notes


@pytest.mark.parametrize(
    ("space", "text", "is_noted"),
    [
        (ONE_WAY, "[-1, 0, 1] @ mu = 0", True),
        (ONE_WAY, "mu = [1, 2, 3]", True),
        (ONE_WAY, "P(3) @ mu = 0", False),
        (TWO_WAY, "[-1, 0, 1] @ mu[OJ] = 0", False),
        (REPEATED, "mu[OJ] = [1, 2, 3, 4]", False),
        (Space((Axis("g", ("pre", "post"), declared=True),)), "mu = [1, 2]", False),
    ],
)
def test_positions_on_levels_that_were_sorted_as_text(space, text, is_noted):
    assert any("levels=" in note for note in stating(text, space).notes) == is_noted


def test_a_table_of_means():
    request = read_means("dose by supp", CROSSED)
    assert [(mean.by_levels, mean.levels) for mean in request.means[2:4]] == [
        (("OJ",), ("2",)),
        (("VC",), ("0.5",)),
    ]
    assert (request.averaged, request.means[3].cells.tolist()) == (("side",), [6, 9])
    np.testing.assert_array_equal(request.means[3].hypothesis.H, [np.kron([0, 0, 0.5, 0.5], [1, 0, 0])])
    assert len(read_means(None, CROSSED).means) == 12
    assert [axis.name for axis in read_means("feed", MANOVA).by] == ["response"]
    request = read_means("at x=2", fitted_model(hypdsl.fit("y ~ A + log(x) + z", FRAME)).space)
    assert (len(request.means), request.settings) == (2, {"x": 2})
    assert request.at_mean == {"z": pytest.approx(FRAME.z.mean())}


def test_the_phrases_of_a_model_of_ranks_concern_p():
    space = replace(TWO_WAY, location="p")
    assert family("pairwise dose", space)[0].text == "p[., 0.5] = p[., 1]"
    assert stating("no effect of dose", space).parameter == hypdsl.parse("p1 = p2")._record.parameter == "p"
    with pytest.raises(hypdsl.HypdslError, match="in place of mu"):
        hypdsl.fit("y ~ A", FRAME, ranks=True).test(hypdsl.parse("mu1 = mu2"))


@pytest.mark.parametrize(
    ("space", "text", "words"),
    [
        (TWO_WAY, "each dose vs 3", "Its levels are 0.5, 1 and 2"),
        (TWO_WAY, "each dose vs .", "one level"),
        (TWO_WAY, "each supp:dose vs OJ", "as in OJ:0.5"),
        (TWO_WAY, "consecutive dose:supp", "consecutive dose by supp"),
        (TWO_WAY, "pairwise dose by dose", "twice"),
        (TWO_WAY, "pairwise dose at supp=OJ by supp", "twice"),
        (TWO_WAY, "no effect of dose by supp; mu1 = 0", "line of its own"),
        (TWO_WAY, "mu1 = mu2 by supp", "in the index"),
        (TWO_WAY, "no cubic trend in dose", "at least 4 levels"),
        (TWO_WAY, "no trend in dose", "no linear trend in"),
        (TWO_WAY, "no linear trend in dose:supp", "one factor"),
        (ONE_WAY, "no linear trend in feed", "C(feed, levels=['casein', 'linseed', 'soybean'])"),
        (ONE_WAY, "p1 = p2", "ranks=True"),
        (replace(ONE_WAY, location="p"), "mu1 = mu2", "Write p"),
        (ANCOVA, "no linear trend in x", "no effect of x"),
        (ANCOVA, "pairwise supp by x", "at x="),
    ],
)
def test_refusals(space, text, words):
    with pytest.raises(hypdsl.HypdslError, match=re.escape(words)):
        read(text, space, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pairwise A at x=high", "fixed at a number"),
        ("pairwise A at x=1, x=2", "twice"),
        ("pairwise A at x=-1", "no value"),
        ("no effect of log(x) at x=1", "twice"),
    ],
)
def test_refused_covariate_values(text, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit("y ~ A + log(x)", FRAME).report(text)
