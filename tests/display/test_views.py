import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import hypdsl
from hypdsl.api.result import result_record
from hypdsl.datasets import load

LECTURE = "mu1 = mu3 = mu5; mu2 = mu4"


class Page(HTMLParser):
    def __init__(self, outcome):
        super().__init__()
        self.tags, self.text, self.unfolded, self.open = [], "", "", []
        self.feed(outcome._repr_html_())
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.open += [tag] * (tag != "img")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.text += f"{data} " * ("style" not in self.open)
        self.unfolded += f"{data} " * ("details" not in self.open)


def row(text, first):
    return next(
        re.split(r"\s{2,}", line.strip()) for line in text.splitlines() if line.startswith(f"  {first} ")
    )


def test_an_f_test_leads_with_level_names_and_has_the_lectures_tables(chicks):
    text = repr(chicks.test(LECTURE))
    heading, outcome, *_ = text.splitlines()
    assert re.findall(r"\[(\w+)\]", heading) == ["casein", "linseed", "soybean", "horsebean", "meatmeal"]
    assert outcome == "F(3, 65) = 15.8104, p = 7.95e-08"
    assert "mu1 is casein, mu2 is horsebean" in text
    assert row(text, "Error") == ["Error", "195556.02", "65", "3008.55"]
    assert all(ss in text for ss in ("65940.17", "5411.13", "71348.16"))


def test_html_says_all_that_the_text_says_and_adds_a_plot(chicks, teeth):
    for outcome in (chicks.test(LECTURE), teeth.anova(), chicks.report(f"{LECTURE}\nb: mu1 <= mu2")):
        page = Page(outcome)
        assert page.text.split() == repr(outcome).split()
        (image,) = (attributes for tag, attributes in page.tags if tag == "img")
        assert image["src"].startswith("data:image/png;base64,iVBOR")
        assert image["alt"]


def test_the_method_is_spelled_out(chicks, iris):
    text = repr(iris.test("mu1 = mu2; mu2 = mu3; mu1 = mu3", n_resamples=199, rng=7))
    assert re.search(r"wild bootstrap, B = 199, seed 7, Monte Carlo error 0\.00", text)
    assert re.search(r"ATS = \S+ · ATS_s = \S+ · ATS_F = \S+ · canonical matrix", text)
    assert "12 rows, reduced to 8" in text
    assert re.search(
        r"Λ = 0\.0234, F\(8, 288\) = 199\.1453", repr(iris.test("mu1 = mu2 = mu3", statistic="wilks"))
    )
    assert "(one-sided)" in repr(chicks.test("mu1 <= mu2")).splitlines()[1]
    small = hypdsl.fit("y ~ g", {"y": [1, 2, 3, 5, 8, 9], "g": list("aaabbb")})
    assert re.search(r"all \d+ arrangements", repr(small.test("mu1 = mu2", method="permutation")))


def test_a_pvalue_is_never_zero(chicks):
    result = hypdsl.Result(
        replace(result_record(chicks.test(LECTURE)), pvalue=0.0, p_adjusted=0.0, family_size=2)
    )
    assert "p < 1e-300, adjusted p < 1e-300" in repr(result)
    assert r"\textless{} 0.0001" in result.to_latex()


def test_numeric_levels_get_no_position(teeth):
    assert "mu[supp, dose] · supp: 1 OJ, 2 VC · dose: 0.5, 1, 2" in repr(teeth.test("no effect of dose"))


def test_an_analysis_of_variance_is_one_table(teeth):
    text = repr(teeth.anova())
    # R's summary(aov(len ~ supp * factor(dose), ToothGrowth))
    assert row(text, "supp:dose")[:6] == ["supp:dose", "108.32", "2", "54.16", "4.1070", "0.0219"]
    assert row(text, "Residual") == ["Residual", "712.11", "54", "13.19"]


def test_a_family_shows_estimates_and_adjusted_pvalues(chicks):
    text = repr(chicks.report("pairwise feed"))
    assert "Holm adjustment" in text
    assert row(text, "casein − horsebean")[1] == "163.4"
    assert "adjusted p" in text


def test_each_note_appears_once_and_is_not_folded():
    frame = load("chickwts").astype({"weight": float})
    frame.loc[0, "weight"] = None
    report = hypdsl.fit("weight ~ feed", frame).report("a: mu1 = mu2; mu2 = mu1\nb: mu3 = mu4")
    notes = {*report.notes, *report[0].notes, *report[1].notes}
    assert len(notes) >= 2
    page = Page(report)
    assert all(repr(report).count(note) == page.unfolded.count(note) == 1 for note in notes)
    assert "Note: For a: " in repr(report)


def test_lsd_shows_the_variable_with_the_strongest_effect_first():
    gasoline = load("gasoline")
    lines = repr(hypdsl.lsd_test("nm* ~ octane", gasoline)).splitlines()
    first = lines[lines.index("Each variable's own test, smallest p first") + 2]
    assert first.split()[0] == gasoline.filter(like="nm").corrwith(gasoline.octane).abs().idxmax()


def test_a_bare_hypothesis_shows_its_companion_or_why_it_has_none():
    lines = [line.split() for line in repr(hypdsl.Hypothesis([[3, -3], [4, -4]], [3, 4])).splitlines()]
    assert ["4", "-4", "4"] in lines
    assert lines[-1] == ["5", "-5", "5"]
    assert "contradict" in repr(hypdsl.Hypothesis([[1, 0], [1, 0]], [1, 2]))


def test_names_stay_text(odd_data, odd_names):
    report = hypdsl.fit("a_b ~ g", odd_data | {"a_b": odd_data["a_b%"]}).report("equal(mu)")
    page = Page(report)
    assert [tag for tag, _ in page.tags].count("img") == 1
    assert all(name in page.text and name in repr(report) for name in odd_names[:-1])
    assert "bell\\x07" in repr(report)
    assert "\a" not in repr(report) + page.text


@pytest.mark.parametrize("kind", ["means", "covariances", "lsd", "matrix"])
def test_views_stay_small_with_thousands_of_responses(wide_data, kind):
    outcome = {
        "means": lambda: hypdsl.fit("Y ~ g", wide_data).test("mu1 = mu2 = mu3", n_resamples=99),
        "covariances": lambda: hypdsl.fit("Y ~ g", wide_data | {"Y": wide_data["Y"][:, :100]}).test(
            "V1 = V2"
        ),
        "lsd": lambda: hypdsl.lsd_test("Y ~ g", wide_data),
        "matrix": lambda: hypdsl.parse("mu1 = mu2 = mu3", groups=3, responses=20_000),
    }[kind]()
    assert ("of 3,000 variables" if kind == "lsd" else "more rows") in repr(outcome)
    assert len(repr(outcome)) < 6_000
    assert len(outcome._repr_html_()) < 150_000


def test_an_lsd_result_names_its_weights(wide_data):
    result = hypdsl.lsd_test("Y ~ g", wide_data, weights="pc", n_scores=2)
    assert "2 scores with pc weights" in repr(result)
    assert "2 scores with pc weights" in result.to_latex()


def test_a_one_sided_test_says_that_its_interval_is_not(chicks):
    assert "interval is two-sided" in repr(chicks.test("mu1 <= mu2"))
    assert "intervals are two-sided" in repr(chicks.report("mu1 <= mu2\nmu3 = mu4"))
    assert "two-sided" not in repr(chicks.test("mu1 = mu2"))
