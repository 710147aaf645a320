import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hypdsl
from hypdsl.datasets import load
from hypdsl.frontends.cli import main


def test_a_factorial_design_agrees_with_rankfd():
    report = hypdsl.fit("Wt ~ Litter * Mother", load("genotype"), ranks=True).anova()
    assert [result.statistic for result in report] == pytest.approx([0.1688, 4.6478, 1.3859], abs=1e-4)
    assert [result.df[0] for result in report] == pytest.approx([2.6000, 2.6591, 5.5792], abs=1e-4)
    means = hypdsl.fit("count ~ spray", load("insectsprays"), ranks=True).means("spray").to_frame()
    assert means["mean"].tolist() == pytest.approx([0.7176, 0.7546, 0.1522, 0.3484, 0.2616, 0.7656], abs=1e-4)
    assert means.se.tolist() == pytest.approx([0.0361, 0.036, 0.0302, 0.0309, 0.0305, 0.0393], abs=1e-4)


def test_two_groups_get_brunner_and_munzels_test():
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 5, 14), rng.integers(0, 9, 23)
    data = {"y": [*first, *second], "g": ["a"] * 14 + ["b"] * 23}
    result, expected = (
        hypdsl.fit("y ~ g", data, ranks=True).test("p1 = p2"),
        stats.brunnermunzel(first, second),
    )
    assert (result.statistic, result.pvalue) == pytest.approx((expected.statistic**2, expected.pvalue))


def test_repeated_measures_agree_with_counting_all_pairs():
    data = load("orthodont")
    cells = [part.to_numpy() for _, part in data.groupby(["Sex", "age"], observed=True).distance]
    expected = [np.mean([(np.sign(x[:, None] - y).mean() + 1) / 2 for y in cells]) for x in cells]
    model = hypdsl.fit("distance ~ Sex", data, subject="Subject", within="age", ranks=True)
    assert model.means().to_frame()["mean"].tolist() == pytest.approx(expected)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.lists(st.floats(0.001, 1000), min_size=6, max_size=6))
def test_any_increasing_transform_gives_the_same_result(seed, steps):
    codes = np.random.default_rng(seed).integers(0, 6, (18, 2))
    answers = []
    for values in (codes, np.cumsum(steps)[codes]):
        model = hypdsl.fit("Y ~ g", {"Y": values, "g": list("ab") * 9}, within="time", ranks=True)
        answers.append([(result.statistic, result.pvalue) for result in model.anova()])
    assert answers[0] == answers[1]


def test_ordered_categories_count_in_their_order():
    codes, names = np.random.default_rng(1).integers(0, 3, 40), ["never", "sometimes", "always"]
    data = {
        "code": codes,
        "item": pd.Categorical.from_codes(codes, names, ordered=True),
        "g": list("ab") * 20,
    }
    by_code, by_name = (hypdsl.fit(f"{y} ~ g", data, ranks=True).test("p1 = p2") for y in ("code", "item"))
    assert by_name.estimates.equals(by_code.estimates)


def test_groups_that_do_not_overlap_get_the_permutation_p_value_and_intervals_in_range():
    model = hypdsl.fit("y ~ g", {"y": range(6), "g": list("aaabbb")}, ranks=True)
    result = model.test("p1 = p2")
    assert result.pvalue == pytest.approx(2 / 20)
    assert any("no overlap" in note for note in result.notes)
    means = model.means().to_frame()
    assert 0 < means.lower.min() < means.upper.max() < 1
    assert f"{means.lower.min():.3f}" in repr(result)


@pytest.mark.parametrize(
    ("formula", "words"), [("len ~ supp + dose", r"write C\(dose\)"), ("len ~ 1", "only one")]
)
def test_refusals(formula, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        hypdsl.fit(formula, load("toothgrowth"), ranks=True)


def test_the_command(capsys):
    assert main(["anova", "insectsprays", "count ~ spray", "--ranks"]) == 0
    assert "55.2769" in capsys.readouterr().out  # rankFD


def test_mats_is_refused():
    with pytest.raises(hypdsl.HypdslError, match="without ranks"):
        hypdsl.fit("count ~ spray", load("insectsprays"), ranks=True).anova(statistic="mats")


def test_a_group_at_the_floor_of_a_scale_is_not_taken_as_known_exactly():
    floor, others = [1] * 12, [1] * 85 + [2] * 10 + [3] * 5
    result = hypdsl.fit("y ~ g", {"y": floor + others, "g": ["a"] * 12 + ["b"] * 100}, ranks=True).test(
        "p1 = p2"
    )
    assert result.pvalue == pytest.approx(stats.mannwhitneyu(floor, others).pvalue, abs=0.05)
    assert any("All values are tied in (g=a)" in note for note in result.notes)


def test_a_p_value_that_the_ranks_cannot_support_gets_a_note():
    data = {"y": [*range(10), *range(9, 19)], "g": ["a"] * 10 + ["b"] * 10}
    assert "no p below about 5.4e-06" in hypdsl.fit("y ~ g", data, ranks=True).test("p1 = p2").notes[-1]


def test_a_relative_effect_is_a_chance():
    with pytest.raises(hypdsl.HypdslError, match="between 0 and 1"):
        hypdsl.fit("count ~ spray", load("insectsprays"), ranks=True).test("p1 = 2")
