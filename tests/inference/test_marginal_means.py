from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hypdsl
from hypdsl.datasets import load
from hypdsl.frontends.cli import main
from hypdsl.inference.multiplicity.letters import letters

TEETH = hypdsl.fit("len ~ supp * C(dose)", load("toothgrowth"))
GROWTH = hypdsl.fit("distance ~ Sex", load("orthodont"), subject="Subject", within="age")


def test_adjusted_means_agree_with_emmeans():
    means = hypdsl.fit("Postwt ~ Treat * Prewt", load("anorexia")).means("Treat at Prewt=90")
    frame = means.to_frame()
    assert frame["mean"].tolist() == pytest.approx([91.895589778, 79.97486544, 96.6501140899])
    assert frame.se.tolist() == pytest.approx([2.23386755613, 2.33036290847, 2.72806037562])
    assert frame.lower.tolist() == pytest.approx([87.4355292988, 75.3221457737, 91.2033658112])
    assert (frame.df.tolist(), frame.n.tolist()) == ([66] * 3, [29, 26, 17])
    assert "at Prewt = 90" in repr(means)
    assert "% at Prewt = 90" in means.to_latex()


def test_a_marginal_mean_is_unweighted_and_says_so():
    data = load("genotype")
    means = hypdsl.fit("Wt ~ Litter * Mother", data).means("Mother")
    cells = data.groupby(["Mother", "Litter"], observed=True).Wt.mean()
    assert means.to_frame()["mean"].to_dict() == pytest.approx(cells.unstack().mean(axis=1).to_dict())
    assert "averaged over Litter, with equal weights" in repr(means)
    assert "by Litter" in means.notes[0]
    assert not hypdsl.fit("Wt ~ Litter + Mother", data).means("Mother").notes


def test_a_subject_counts_once_however_many_visits_are_averaged():
    assert GROWTH.means("Sex").to_frame().n.to_dict() == {"Female": 11, "Male": 16}
    assert GROWTH.means("age").to_frame().n.tolist() == [27] * 4


@pytest.mark.parametrize(
    ("model", "of"),
    [
        (hypdsl.fit("weight ~ feed", load("chickwts")), "feed"),
        (hypdsl.fit("count ~ spray", load("insectsprays"), ranks=True), "spray"),
        (TEETH, "supp:dose"),
        (TEETH, "dose by supp"),
        (GROWTH, "age by Sex"),
    ],
)
def test_means_share_a_letter_exactly_if_tukey_does_not_part_them(model, of):
    frame = model.means(of).to_frame()
    strata = [part for _, part in frame.groupby(level=0, sort=False)] if " by " in of else [frame]
    shared = [bool(set(a) & set(b)) for part in strata for a, b in combinations(part.letters, 2)]
    assert shared == [result.p_adjusted >= 0.05 for result in model.report(f"pairwise {of}", adjust="tukey")]


@given(st.lists(st.booleans(), min_size=21, max_size=21))
def test_letters_show_any_pattern_of_differences(pattern):
    differs = np.zeros((7, 7), bool)
    differs[np.triu_indices(7, 1)] = pattern
    shown = letters(differs | differs.T)
    assert [not set(a) & set(b) for a, b in combinations(shown, 2)] == pattern


def test_an_empty_cell_has_no_mean_and_no_letter():
    data = load("toothgrowth").query("supp == 'OJ' or dose < 2")
    means = hypdsl.fit("len ~ supp * C(dose)", data).means("dose by supp")
    last = means.to_frame().iloc[-1]
    assert (np.isnan(last["mean"]), last.letters, last.n) == (True, "", 0)
    assert any("cannot be estimated" in note for note in means.notes)
    assert "n/a" in means._repr_html_()


def test_the_plot_has_the_means_and_their_letters():
    (axes,) = TEETH.means("dose by supp").plot().axes
    assert axes.lines[0].get_ydata() == pytest.approx([13.23, 22.7, 26.06])
    assert [text.get_text() for text in axes.texts] == ["b", "a", "a", "c", "b", "a"]


def test_the_command(capsys):
    assert main(["means", "toothgrowth", "len ~ supp * C(dose)", "--of", "supp", "--json"]) == 0
    assert '"mean": 20.6633' in capsys.readouterr().out


@pytest.mark.parametrize("term", ["Prewt", "log(Prewt)"])
def test_a_covariate_outside_its_data_gets_a_note(term):
    model = hypdsl.fit(f"Postwt ~ Treat * {term}", load("anorexia"))
    assert "run from 70 to 94.9" in model.means("Treat at Prewt=120").notes[0]
    assert "outside the data" in repr(model.report("pairwise Treat at Prewt=60"))
    assert not model.means("Treat at Prewt=90").notes


def test_a_factor_made_from_a_covariate_must_be_fixed_with_it():
    model = hypdsl.fit("Postwt ~ Treat + Prewt + I(Prewt > 82)", load("anorexia"))
    with pytest.raises(hypdsl.HypdslError, match="made from Prewt"):
        model.means("Treat at Prewt=75")
    means = model.means("Treat at Prewt=75, `I(Prewt > 82)`=False").to_frame()
    assert means["mean"]["CBT"] == pytest.approx(82.87, abs=0.005)  # R's predict


@pytest.mark.parametrize("curve", ["(Prewt + I(Prewt**2))", "poly(Prewt, 2)"])
def test_means_along_a_curve_say_so(curve):
    model = hypdsl.fit(f"Postwt ~ Treat * {curve}", load("anorexia"))
    assert all("as a curve" in repr(each) for each in (model.means("Treat"), model.report("pairwise Treat")))
    assert "as a curve" not in repr(model.means("Treat at Prewt=82"))


def test_means_by_reml_say_what_the_formula_lets_vary():
    def fit(terms):
        options = {"subject": "chick", "within": "day", "covariance": "compound"}
        return hypdsl.fit(f"weight ~ {terms}", load("chickweight"), **options)

    assert "depend on day" in repr(fit("diet * day").means("diet"))
    assert "depend on day" not in repr(fit("diet + day").means("diet"))
    assert "at its mean" not in repr(fit("diet * I(day)").means("diet at day=21"))


@pytest.mark.parametrize("options", [{"method": "welch"}, {"statistic": "ats"}])
@pytest.mark.parametrize("summarized", [False, True])
def test_a_single_value_has_no_variance_of_its_own(options, summarized):
    data = {"g": list("aaaaabbbbbc"), "y": [10, 10.4, 9.8, 10.1, 9.7, 12, 15, 9, 13, 11, 10.8]}
    summaries = hypdsl.from_summary([5, 5, 1], [10, 12, 10.8], [0.075**0.5, 5**0.5, float("nan")])
    means = (summaries if summarized else hypdsl.fit("y ~ g", data)).means(**options)
    table = means.to_frame()
    assert table.se.iloc[:2].tolist() == pytest.approx([0.015**0.5, 1])
    assert table[["se", "df", "lower", "upper"]].iloc[2].isna().all()
    assert not any(table.letters)
    assert "needs 2 subjects" in means.notes[-1]
