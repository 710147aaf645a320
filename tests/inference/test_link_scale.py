"""A transformed response: its means and comparisons on the response's own scale."""

import json

import numpy as np
import pytest
from scipy import stats

import hypdsl
from hypdsl.frontends import dispatch

TEETH = hypdsl.datasets.load("toothgrowth")
OJ, VC = (TEETH["len"][TEETH.supp == level].to_numpy() for level in ("OJ", "VC"))
RATIO = ["ratio", "ratio_lower", "ratio_upper"]


def ratio_with_limits(confidence=0.95):
    limits = stats.ttest_ind(np.log(OJ), np.log(VC)).confidence_interval(confidence)
    return [stats.gmean(OJ) / stats.gmean(VC), *np.exp(limits)]


@pytest.mark.parametrize(
    "response", ["log(len)", "np.log10(len)", "log2(`len`)", "log(len, 3)", "I(log(len))", "log(len, base=5)"]
)
def test_a_logarithm_to_any_base_gives_geometric_means_and_their_ratio(response):
    model = hypdsl.fit(f"{response} ~ supp", TEETH)
    means = model.means().to_frame()
    assert means.response.tolist() == pytest.approx([stats.gmean(OJ), stats.gmean(VC)])
    half = stats.t.ppf(0.975, 58) * np.sqrt((np.log(OJ).var(ddof=1) + np.log(VC).var(ddof=1)) / 60)
    assert means.response_upper["OJ"] == pytest.approx(stats.gmean(OJ) * np.exp(half))
    result = model.test("mu[OJ] = mu[VC]")
    assert result.estimates[RATIO].iloc[0].tolist() == pytest.approx(ratio_with_limits())
    assert result.to_frame()[RATIO].iloc[0].tolist() == pytest.approx(ratio_with_limits())


@pytest.mark.parametrize(
    ("response", "mean"),
    [
        ("log(len + 2)", stats.gmean(OJ + 2) - 2),
        ("log1p(len)", stats.gmean(OJ + 1) - 1),
        ("sqrt(len)", np.sqrt(OJ).mean() ** 2),
        ("I(1 / len)", stats.hmean(OJ)),
        ("I(log(len) - log(dose))", stats.gmean(OJ / TEETH.dose[TEETH.supp == "OJ"])),
    ],
)
def test_other_transforms_are_undone(response, mean):
    row = hypdsl.fit(f"{response} ~ supp", TEETH).means().to_frame().loc["OJ"]
    assert row.response == pytest.approx(mean)
    assert row.response_lower < row.response < row.response_upper


@pytest.mark.parametrize("response", ["len", "I(len * 2)", "sqrt(len)", "I(log(len) * dose)"])
def test_there_is_no_ratio_where_a_difference_is_not_its_logarithm(response):
    assert "ratio" not in hypdsl.fit(f"{response} ~ supp", TEETH).report("pairwise supp").estimates


def test_only_comparisons_and_slopes_have_ratios():
    model = hypdsl.fit("log(len) ~ supp + dose", TEETH)
    rows = model.report("mu[OJ] = 3\nbeta[dose] = 0").estimates
    assert np.isnan(rows.ratio.iloc[0])
    assert rows.ratio.iloc[1] == pytest.approx(np.exp(np.polyfit(TEETH.dose, np.log(TEETH["len"]), 1)[0]))


def test_a_contrast_that_is_a_power_of_a_ratio_is_not_called_a_ratio():
    sentence = hypdsl.fit("log(len) ~ C(dose)", TEETH).test("mu[0.5] + mu[1] = 2 mu[2]").sentence()
    assert "back-transformed contrast" in sentence


def test_the_ratio_leads_on_the_screen_in_the_sentence_and_in_the_plot():
    model = hypdsl.fit("log(len) ~ supp", TEETH)
    report = model.report("pairwise supp\nconsecutive supp", adjust="bonferroni")
    ratio, lower, upper = ratio_with_limits(0.975)
    adjusted = report.estimates[["ratio_lower_adjusted", "ratio_upper_adjusted"]]
    assert adjusted.iloc[0].tolist() == pytest.approx([lower, upper])
    shown = f"{ratio:.3f}, 95% simultaneous CI [{lower:.3f}, {upper:.3f}]"
    assert f"ratio of geometric means for OJ / VC = {shown}" in report.sentence()
    assert all("Ratio of geometric means" in text for text in (repr(report), report.to_latex()))
    assert json.loads(dispatch.as_json(report))["results"][0]["estimates"][0]["ratio"] == pytest.approx(ratio)
    (axes,) = report.plot("estimates").axes
    assert axes.get_xscale() == "log"
    assert axes.lines[0].get_xdata()[0] == pytest.approx(ratio)
    assert repr(model.means()).startswith("Geometric means of len")
    (axes,) = model.means().plot().axes
    assert axes.get_ylabel() == "len"
    assert axes.lines[0].get_ydata()[0] == pytest.approx(stats.gmean(OJ))


def test_repeated_measures_with_dropouts_have_ratios_too():
    data = hypdsl.datasets.load("orthodont")
    model = hypdsl.fit("log(distance) ~ 1", data, subject="Subject", within="age", covariance="compound")
    first, last = (stats.gmean(data.distance[data.age == age]) for age in (8, 14))
    assert model.test("mu[14] = mu[8]").estimates.ratio.item() == pytest.approx(last / first)


@pytest.mark.parametrize("line", ["mu[OJ] / mu[VC] = 1.25", "mu[OJ] = 1.25 mu[VC]", "mu[OJ] <= 1.25 mu[VC]"])
@pytest.mark.parametrize("response", ["log(len)", "I(100 * log10(len))"])
def test_a_ratio_of_logarithms_says_so(response, line):
    result = hypdsl.fit(f"{response} ~ supp", TEETH).test(line)
    assert "ratio of logarithms" in result.sentence()
    assert any("ratio of logarithms" in note for note in result.notes)


@pytest.mark.parametrize("response", ["log(len)", "log10(len)"])
@pytest.mark.parametrize(
    ("line", "alternative"),
    [
        ("mu1 / mu2 = 1.25", "two-sided"),
        ("4 mu1 <= 5 mu2", "greater"),
        ("mu1 / mu2 >= 1.25", "less"),
        ("|mu1 / mu2 - 2| >= 0.75", "greater"),
    ],
)
def test_the_advice_on_a_ratio_of_logarithms_tests_the_ratio_of_geometric_means(response, line, alternative):
    model = hypdsl.fit(f"{response} ~ supp", TEETH)
    (note,) = (note for note in model.test(line).notes if "ratio of logarithms" in note)
    result = model.test(note.partition(", write ")[2].removesuffix("."))
    expected = stats.ttest_ind(np.log(OJ / 1.25), np.log(VC), alternative=alternative)
    assert result.pvalue == pytest.approx(expected.pvalue)
    assert "logarithms" not in result.sentence()
