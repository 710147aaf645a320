"""Mixed models from the magics and the command, with their controls, completion and pictures."""

import json

import pandas as pd
import pytest
from IPython.core.completer import provisionalcompleter

import hypdsl
from hypdsl.frontends.cli import main

GROWTH = "Reaction ~ Days + (Days | Subject)"
LINE = f"%%hypothesis {GROWTH} --data sleepstudy\n"


def test_the_controls_offer_both_methods_and_the_plots(notebook):
    notebook.run("%anova yield ~ variety * C(nitrogen) + Error(block/variety) --data oats")
    assert "37.6856" in notebook.text
    menus = notebook.panels[0].menus
    assert list(menus["method"].options) == ["kenward-roger", "satterthwaite"]
    menus["method"].value = "satterthwaite"
    assert "Satterthwaite" in notebook.text
    assert {"groups", "random-effects", "residuals"} <= set(menus["plot"].options)


def test_a_variance_is_tested_in_a_cell(notebook):
    notebook.run(LINE + "var[Subject, Days] = 0")
    assert "LR(1, 2) = 42.8368" in notebook.text
    assert "Variance components" in notebook.text


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("va", ["var"]), ("var[", ["Subject"]), ("var[Subject, ", ["Days"]), ("beta[", ["Days"])],
)
@pytest.mark.parametrize("line", [LINE, "%%hypothesis model\n"])
def test_completion(notebook, line, typed, expected):
    notebook.shell.push({"model": hypdsl.fit(GROWTH, hypdsl.datasets.load("sleepstudy"))})
    with provisionalcompleter():
        offers = notebook.shell.Completer.completions(line + typed, len(line + typed))
        assert [each.text for each in offers] == expected


def test_the_slider_keeps_the_other_sizes(notebook):
    oats = hypdsl.datasets.load("oats")
    notebook.shell.push({"model": hypdsl.fit("yield ~ variety + (1 | block) + (1 | nitrogen)", oats)})
    notebook.run("%%power model --n 8,nitrogen=5 --simulations 20\nno effect of variety")
    assert "8 blocks and 5 nitrogens" in notebook.text
    notebook.panels[0].menus["n"].value = 10
    assert "--n 10,nitrogen=5" in notebook.text


def test_the_command_gives_the_variance_components_as_json(capsys):
    assert main(["anova", "sleepstudy", GROWTH, "--json"]) == 0
    record = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [row["sd"] for row in record["variance_components"]] == pytest.approx(
        [24.74045, 5.92213, 25.59182]
    )
    assert record["groups"] == {"Subject": 18}


def test_the_command_plans_a_cluster_trial(capsys, tmp_path):
    pd.DataFrame({"arm": ["a", "b"], "mean": [0, 0.35], "sd": 1, "n": 12}).to_csv(file := tmp_path / "g.csv")
    guesses = ["--summary", "--cluster-size", "20", "--icc", "0.05"]
    assert main(["power", str(file), "mean ~ arm", "mu1 = mu2", *guesses]) == 0
    assert "Power 0.7467 with 12 in each group (24 clusters in all)" in capsys.readouterr().out


def test_the_plots_have_a_panel_for_each_group_and_each_effect():
    result = hypdsl.fit(GROWTH, hypdsl.datasets.load("sleepstudy")).test("var[Subject, Days] = 0")
    assert len(result.plot("groups").axes) == 18
    titles = [axes.get_title() for axes in result.plot("random-effects").axes]
    assert titles == ["Subject: Intercept", "Subject: Days"]
