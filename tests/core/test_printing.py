"""Control characters in the names of levels and columns reach no text that is written for a reader."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import hypdsl
from hypdsl.core.printing import printable
from hypdsl.frontends.cli import main

ODD = "\x1b[31m\x07\x08\r\x7f\x9b\u202e"
SPELLED = r"\x1b[31m\x07\x08\r\x7f\x9b\u202e"
CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")
Y, G, X, T = (f"`{name}{ODD}`" for name in "ygxt")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    columns = {"y": rng.normal(size=36), "z": rng.normal(size=36), "x": np.repeat(rng.normal(size=12), 3)}
    columns |= {"g": np.repeat([f"a{ODD}", "b", "c"], 12), "t": [f"early{ODD}", "middle", "late"] * 12}
    columns["y"][0] = np.nan
    return pd.DataFrame(columns).add_suffix(ODD).assign(id=np.repeat(range(12), 3))


def texts_of(outcome):
    texts = [repr(outcome), outcome._repr_html_(), outcome.to_latex(), *outcome.notes]
    if hasattr(outcome, "sentence"):
        texts.append(outcome.sentence())
    if hasattr(outcome, "plot"):
        texts += [text.get_text() for text in outcome.plot().findobj(Text)]
    return texts


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"{Y} ~ {G} + {X}", {}),
        (f"{Y} + z* ~ {G}", {}),
        (f"{Y} ~ {G}", {"ranks": True}),
        (f"{Y} ~ {G} * {T}", {"subject": "id", "within": f"t{ODD}", "covariance": "compound"}),
    ],
    ids=["covariate", "responses", "ranks", "reml"],
)
def test_results(data, formula, options):
    model = hypdsl.fit(formula, data, **options)
    report = model.report(f"pairwise {G}")
    outcomes = [report, report[0], model.anova(), model.means(G)]
    texts = [
        repr(model),
        str(report[0].hypothesis),
        repr(report[0].hypothesis),
        *(text for outcome in outcomes for text in texts_of(outcome)),
    ]
    assert not [text for text in texts if CONTROL.search(text)]
    assert SPELLED in report.sentence()
    assert SPELLED in " ".join(report[0].notes)


def test_the_lsd_test_and_planning(data):
    model = hypdsl.fit(f"{Y} ~ {G}", data)
    outcomes = [
        hypdsl.lsd_test(f"y* + z* ~ {G}", data),
        hypdsl.lsd_sets(f"y* + z* ~ {G}", data, {f"set{ODD}": [f"y{ODD}", f"z{ODD}"]}),
        model.power("mu1 = mu2"),
    ]
    texts = [outcomes[0].hypothesis, *(text for outcome in outcomes for text in texts_of(outcome))]
    assert not [text for text in texts if CONTROL.search(text)]


def test_a_name_can_be_typed_as_it_is_shown(data):
    model = hypdsl.fit(f"{Y} ~ {G}", data)
    result = model.test("mu1 = mu2")
    assert model.test(str(result.hypothesis)).pvalue == result.pvalue
    assert model.report(f"pairwise `g{SPELLED}`")[f"a{SPELLED} vs b"].pvalue == result.pvalue


def test_the_caret_of_a_refusal_stays_under_its_culprit(data):
    with pytest.raises(hypdsl.HypdslError) as caught:
        hypdsl.fit(f"{Y} ~ {G}", data).test(f"mu['a{ODD}'] = mu[nobody]")
    line, carets, *_ = str(caught.value).split("\n")
    assert line[carets.index("^") : len(carets)] == "nobody"
    assert not CONTROL.search(str(caught.value))


@pytest.mark.parametrize(
    "arguments", [["weight ~ feed", f"a{ODD}: mu1 = mu2"], [f"w{ODD} ~ feed", "mu1 = mu2"], [f"--{ODD}"]]
)
@pytest.mark.parametrize("more", [[], ["--json"]])
def test_the_command(capsys, arguments, more):
    main(["test", "chickwts", *arguments, *more])
    shown = "".join(capsys.readouterr())
    assert shown
    assert not CONTROL.search(shown)


def test_ordinary_spelling_is_kept():
    assert printable("می\u200cخواهم, 東京\u3000都, 5\u202fmg") == "می\u200cخواهم, 東京 都, 5 mg"
