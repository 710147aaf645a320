import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from released.surface import METHODS
from samples import table
from scipy import stats
from statsmodels.stats.multitest import multipletests

import hypdsl
from hypdsl import HypdslError

CHICKS = hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
COMBINATIONS = [(statistic, method) for statistic, methods in METHODS.items() for method in methods]


def test_the_components_are_the_lectures_orthogonal_contrasts():
    found = CHICKS.test("mu1 = mu3 = mu5; mu2 = mu4").components
    n1, n3 = 12, 12
    second = CHICKS.hypothesis(found.index[1]).H[0]
    assert second / second[0] == pytest.approx(np.array([n1, 0, n3, 0, -n1 - n3, 0]) / n1)
    assert [CHICKS.test(text).statistic for text in found.index] == pytest.approx(list(found["F"]))


def test_the_remainder_is_for_contrasts_only():
    assert list(CHICKS.test("mu1 = mu2").table.index) == [
        "Model",
        "Hypothesis",
        "Remainder",
        "Error",
        "Total",
    ]
    for text in "mu1 = 300", "mu1 - mu2 = 100":
        assert "Remainder" not in CHICKS.test(text).table.index


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("Bonferroni", "bonferroni"), ("bh", "fdr_bh"), (None, "holm")]
)
def test_adjustments(ours, theirs):
    report = CHICKS.report("pairwise feed", adjust=ours)
    assert len(report) == 15
    expected = multipletests([result.pvalue for result in report], method=theirs)[1]
    assert [result.p_adjusted for result in report] == pytest.approx(list(expected))


def test_pairs_that_cannot_be_estimated_are_left_out_with_a_note():
    model = hypdsl.fit("y1 ~ A * B", table(9, [[4, 4], [4, 4], [4, 0]]))
    report = model.report("pairwise A at B=b2")
    assert [result.p_adjusted for result in report] == [model.test("mu[a1, b2] = mu[a2, b2]").pvalue]
    assert [("left out" in note, "A=a3, B=b2" in note) for note in report.notes] == [(True, True)] * 2
    with pytest.raises(HypdslError, match="not estimable"):
        model.report("mu1 = mu2\nmu1 = mu3")


@pytest.mark.parametrize(
    ("statistic", "groups", "exact"),
    [("pillai", 2, True), ("pillai", 3, False), ("wilks", 3, True), ("wilks", 4, False)],
)
def test_only_an_exact_p_is_called_exact(statistic, groups, exact):
    result = hypdsl.fit("y* ~ A", table(9, [8] * groups, 3)).test("no effect of A", statistic=statistic)
    assert ("exact p-value" in str(result), "F approximation" in str(result)) == (exact, not exact)


def test_a_report_is_read_by_label_and_position():
    report = CHICKS.report("first two: mu1 = mu2\nmu3 = mu4")
    assert report["first two"] is report[0]
    assert report[-1].p_adjusted is None
    assert list(report.to_frame()["pvalue"]) == [
        CHICKS.test(text).pvalue for text in ("mu1 = mu2", "mu3 = mu4")
    ]
    with pytest.raises(KeyError, match="Did you mean first two"):
        report["frist two"]
    with pytest.raises(IndexError, match="start at 0"):
        report[2]
    with pytest.raises(HypdslError, match="neither"):
        report[1.5]


@pytest.mark.parametrize(("statistic", "method"), COMBINATIONS)
def test_a_result_is_immutable_and_survives_pickling(statistic, method):
    model = hypdsl.fit("y* ~ A", table(1, [8, 9, 7], 1 if statistic == "F" else 2))
    result = model.test("no effect of A", statistic=statistic.upper(), method=method.upper(), n_resamples=99)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.statistic_name, copy.method, str(copy)) == (statistic, method, str(result))
    pd.testing.assert_frame_equal(copy.estimates, result.estimates)
    assert np.isfinite(copy._record.details.null().density).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


def test_a_model_survives_pickling_and_changes_to_its_table():
    frame = table(2, [8, 9], 2)
    model = hypdsl.fit("y* ~ A + log(x)", frame)
    expected = hypdsl.fit("y* ~ A + log(x)", frame.copy()).test("V1 = V2").pvalue
    frame.iloc[:4, 1:] = 1.0
    assert pickle.loads(pickle.dumps(model)).test("V1 = V2").pvalue == expected


def test_seeds():
    model = hypdsl.fit("y* ~ A", table(3, [12, 14], 3, effect=0.2))
    first, again, other = (model.test("mu1 = mu2", rng=seed) for seed in (0, 0, 1))
    assert first.pvalue == again.pvalue != other.pvalue
    assert (first.n_resamples, other.seed) == (9999, 1)
    assert first.mc_error == pytest.approx(np.sqrt(first.pvalue * (1 - first.pvalue) / 9999))
    drawn = [model.test("mu1 = mu2", rng=np.random.default_rng(5)) for _ in range(2)]
    assert (drawn[0].pvalue, drawn[0].seed) == (drawn[1].pvalue, None)
    fresh = model.test("mu1 = mu2", rng=None)
    assert model.test("mu1 = mu2", rng=fresh.seed).pvalue == fresh.pvalue


def test_a_resampled_p_is_never_zero():
    result = CHICKS.test("equal(mu)", method="permutation", n_resamples=199)
    assert result.pvalue == 1 / 200
    assert "smallest that 199 resamples can give" in result.notes[-1]


def test_rows_that_the_model_implies_do_not_count():
    model = hypdsl.fit("y1 ~ A + B", table(4, [[4, 6, 5], [7, 3, 5]]))
    result = model.test("mu[a1] = mu[a2]")
    assert (result.statistic, result.df) == (pytest.approx(model.test("no effect of A").statistic), (1, 26))
    assert "already implies 2 rows" in result.notes[0]


def test_unequal_variances_and_sizes_get_a_note():
    y = stats.norm.ppf(np.linspace(0.05, 0.95, 10))
    result = hypdsl.fit("y ~ g", {"y": [*4 * y, *y, *y], "g": ["a"] * 10 + ["b"] * 20}).test("mu1 = mu2")
    assert "--statistic ats" in result.notes[0]
    assert not CHICKS.test("mu1 = mu2").notes


def test_a_bootstrap_of_a_block_design_gets_a_note():
    frame = table(10, [[1, 1]] * 5, 2)
    assert "6 coefficients for 10 subjects" in hypdsl.fit("y* ~ A + B", frame).test("no effect of B").notes[0]
    assert not hypdsl.fit("y* ~ A + B", frame).test("no effect of B", method="box").notes


@pytest.mark.parametrize(("responses", "warned"), [(3, False), (20, True)])
def test_wild_mats_on_many_responses_gets_a_note(responses, warned):
    result = hypdsl.fit("y* ~ A", table(10, [8, 16], responses)).test(
        "mu1 = mu2", statistic="mats", method="wild", n_resamples=9
    )
    assert any("skewed" in note for note in result.notes) == warned


def test_components_are_named_whatever_the_unit_of_a_covariate():
    frame = table(11, [9, 12])
    model = hypdsl.fit("y1 ~ A * x", frame.assign(x=frame["x"] * 1e15))
    found = model.test("mu1 = mu2; beta[x, a1] = beta[x, a2]").components
    assert [model.test(text).statistic for text in found.index] == pytest.approx(list(found["F"]))


def refused(formula, frame, text, **options):
    with pytest.raises(HypdslError) as caught:
        hypdsl.fit(formula, frame).test(text, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("formula", "sizes", "text", "options", "words"),
    [
        ("y1 ~ A * B", [[3, 0], [3, 3]], "no effect of A", {}, ["not estimable", "A=a1, B=b2"]),
        ("y1 ~ A * B", [[3, 0], [3, 3]], "no interaction A:B", {}, ["A=a1, B=b2"]),
        ("y1 ~ A + B", [[3, 0], [0, 3]], "no effect of A", {}, ["not estimable"]),
        ("y1 ~ A + B", [[3, 3], [3, 3]], "mu11 - mu12 = mu21 - mu22", {}, ["always true", "A * B"]),
        ("y1 ~ A + B", [[3, 3], [3, 3]], "mu11 = mu12; mu21 = mu22 + 1", {}, ["contradict the model"]),
        ("y1 ~ x + I(2 * x)", [9], "beta[x] = 0", {}, ["collinear"]),
        ("y1 ~ A", [1, 1], "mu1 = mu2", {}, ["no residual degrees of freedom"]),
        ("y1 ~ A + x", [2, 1], "mu1 = mu2", {}, ["no residual degrees of freedom"]),
        ("y* ~ A", [3, 3], "mu1 = mu2", {"statistic": "wts"}, ["singular", "ats", "%lsd"]),
        ("y* ~ A", [3, 3], "mu1 = mu2", {"statistic": "pillai"}, ["singular", "ats", "%lsd"]),
        ("y* ~ A", [5, 1], "mu1 = mu2", {}, ["too few subjects", "A=a2"]),
        ("y* ~ A", [5, 2], "V1 = V2", {}, ["too few subjects", "A=a2"]),
        ("y* ~ A", [9, 5], "mu1 = mu2", {"statistic": "highdim"}, ["A=a2", "needs 6"]),
        (
            "y* ~ A",
            [9, 9],
            "mu1 = mu2",
            {"statistic": "mats", "method": "box"},
            ["wild or parametric", "ats"],
        ),
        ("y* ~ A", [9, 9], "mu1 = mu2", {"statistic": "F"}, ["single response", "ats", "wilks"]),
        ("y* ~ A", [9, 9], "mu1 = 0", {"statistic": "wts", "method": "permutation"}, ["contrast"]),
        ("y* ~ A", [9, 9], "mu[1, 1] = 0; mu[2, 2] = 0", {"statistic": "wilks"}, ["same comparisons"]),
        ("y* ~ A", [9, 9], "V1 = V2", {"statistic": "wilks"}, ["about means"]),
        ("y1 ~ A", [9, 9], "mu1 = mu2", {"confidence": 95}, ["0.95"]),
        ("y1 ~ A", [9, 9], "mu1 = mu2", {"n_resamples": 0}, ["at least 1"]),
        ("y1 ~ A", [9, 9], "mu1 = mu2", {"rng": -1}, ["seed"]),
        ("y1 ~ A", [9, 9], [[1, -1]], {}, ["Hypothesis(H, y)"]),
    ],
)
def test_refusals(formula, sizes, text, options, words):
    message = refused(formula, table(5, sizes, 5), text, **options)
    assert [word for word in words if word not in message] == []


NO_COVARIATES = [("wts", "permutation"), ("highdim", "asymptotic")]


@pytest.mark.parametrize(
    ("statistic", "method", "right"),
    [(*test, "A") for test in COMBINATIONS]
    + [(*test, "A + x") for test in COMBINATIONS if test not in NO_COVARIATES],
)
def test_a_response_without_error_is_refused(statistic, method, right):
    frame = table(6, [7, 8])
    frame["y"] = 0.1 + (frame["A"] == "a1") / 3 + 0.7 * frame["x"] * ("x" in right)
    message = refused(f"y ~ {right}", frame, "mu1 = mu2", statistic=statistic, method=method)
    assert "constant" in message


@pytest.mark.parametrize(("statistic", "method"), NO_COVARIATES)
def test_a_test_for_plain_groups_refuses_covariates(statistic, method):
    message = refused("y1 ~ A + x", table(6, [7, 8]), "mu1 = mu2", statistic=statistic, method=method)
    assert "no covariates" in message


def test_a_refusal_repeats_what_was_dropped():
    frame = table(8, [4, 4, 4])
    message = refused("y ~ A", frame.assign(y=frame["y1"].where(frame["A"] != "a3")), "mu1 = mu2 = mu3")
    assert "2 levels" in message
    assert "Dropped 4 of 12 rows" in message


def test_a_constant_group_is_named():
    frame = table(7, [7, 8, 6], 2)
    frame.loc[frame["A"] == "a2", ["y1", "y2"]] = 0.1
    assert "constant in the group A=a2" in hypdsl.fit("y* ~ A", frame).test("mu1 = mu2 = mu3").notes[0]
    assert "y1 is constant in the group A=a2" in refused("y* ~ A", frame, "R1 = R2")
    others = hypdsl.fit("y* ~ A", frame[frame["A"] != "a2"]).test("mu1 = mu2")
    assert hypdsl.fit("y* ~ A", frame).test("mu1 = mu3").pvalue == others.pvalue
