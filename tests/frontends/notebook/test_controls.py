import textwrap

import pytest
from ipywidgets.widgets.widget import _instances as live_widgets

from hypdsl.frontends import dispatch
from hypdsl.frontends.notebook import outputs
from hypdsl.frontends.notebook.control_state import ControlState

CHICKS = "%%hypothesis weight ~ feed --data chickwts --out r\nmu1 = mu3 = mu5; mu2 = mu4"
IRIS = "%%hypothesis sepal_* ~ species --data iris --resamples 99\n"
LSD = "%lsd sepal_* + petal_width ~ species --data iris --resamples 99"


def shown(panel):
    return {menu.description: menu.options for menu in panel._row.children}


def operate(panel, **changes):
    for name, value in changes.items():
        (panel.texts | panel.menus)[name].value = value


@pytest.mark.parametrize(
    ("cell", "changes"),
    [
        (CHICKS, {"method": "permutation", "resamples": 999}),
        (CHICKS, {"statistic": "ats", "method": "box", "matrix": "written"}),
        (
            "%%hypothesis weight ~ C(diet) --data chickweight --cluster chick\nno effect of diet",
            {"statistic": "ats"},
        ),
        (CHICKS, {"hypothesis": "a: mu1 = mu2\nb: mu1 = mu6", "adjust": "bonferroni"}),
        (IRIS + "mu1 = mu2\nV1 = V2", {"method": "asymptotic"}),
        ("%anova Wt ~ Litter * Mother --data genotype", {"type": 1}),
        (LSD, {"weights": "pc", "scores": 2, "statistic": "trace", "method": "permutation"}),
        (LSD + " --weights pc --scores 2 --statistic trace", {"weights": "ss"}),
        (
            "%%hypothesis Surv(time, status) ~ celltype --data veteran --horizon 90 --resamples 99\n"
            "pairwise celltype",
            {"adjust": "tukey", "method": "asymptotic"},
        ),
        (LSD, {"covariates": "petal_length"}),
    ],
)
def test_the_cell_that_a_change_shows_gives_the_same_output(notebook, cell, changes):
    notebook.run(cell)
    before = notebook.text
    operate(notebook.panels[0], **changes)
    source, changed = notebook.text.split("\n\n", 1)
    assert changed != before
    assert notebook.run(textwrap.dedent(source.partition("\n")[2])).success
    assert notebook.text == changed


def test_out_keeps_the_result_of_the_cell_and_going_back_restores_the_view(notebook):
    outcome = notebook.run(CHICKS).result
    before = notebook.text
    operate(notebook.panels[0], method="permutation")
    assert notebook.shell.user_ns["r"] is outcome
    assert "r still holds" in notebook.text
    operate(notebook.panels[0], method="exact")
    assert notebook.text == before


def test_only_what_applies_is_offered(notebook):
    notebook.run(CHICKS)
    (panel,) = notebook.panels
    assert list(shown(panel)) == ["Statistic", "Method", "Plot"]
    assert shown(panel)["Method"] == ("exact", "permutation", "welch")
    operate(panel, statistic="ats")
    assert list(shown(panel)) == ["Statistic", "Method", "Matrix", "Replicates", "Plot"]
    operate(panel, method="box")
    assert "Replicates" not in shown(panel)
    notebook.run(LSD)
    assert list(shown(notebook.panels[0])) == ["Weights", "Method", "Plot"]


@pytest.mark.parametrize(
    "cell",
    [
        IRIS + "mu1 = mu2",
        IRIS + "R1 = R2",
        "%%hypothesis weight ~ feed --data chickwts --resamples 99\nmu1 <= 300",
    ],
)
def test_whatever_is_offered_runs(notebook, monkeypatch, cell):
    monkeypatch.setattr(ControlState, "bundle", lambda self: {"text/html": ""})  # drawing is the slow part
    notebook.run(cell)
    (panel,) = notebook.panels
    for statistic in shown(panel)["Statistic"]:
        operate(panel, statistic=statistic)
        for method in shown(panel).get("Method", ()):
            operate(panel, method=method)
            (result,) = panel._state.results
            assert (result.statistic_name, result.method) == (statistic, method)
        assert "unchanged" not in panel.status.value


def test_a_mistake_is_shown_in_place_and_changes_nothing(notebook):
    notebook.run(CHICKS)
    (panel,), before = notebook.panels, notebook.text
    operate(panel, hypothesis="mu['<b>'] = mu2", method="permutation")
    assert "^^^" in panel.status.value
    assert "&lt;b&gt;" in panel.status.value
    assert (notebook.text, panel.menus["method"].value) == (before, "exact")
    operate(panel, hypothesis="mu1 = mu2")
    assert "^" not in panel.status.value
    assert "F(1, 65)" in notebook.text


def test_an_interrupted_change_puts_its_control_back(notebook, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    notebook.run(CHICKS)
    (panel,), before = notebook.panels, notebook.text
    monkeypatch.setattr(dispatch, "run", interrupted)
    operate(panel, method="permutation")
    assert "Interrupted" in panel.status.value
    assert (notebook.text, panel.menus["method"].value) == (before, "exact")


def test_a_statistic_that_a_new_hypothesis_rules_out_gives_way_with_a_remark(notebook):
    notebook.run(IRIS.replace("\n", " --statistic wilks\nmu1 = mu2"))
    (panel,) = notebook.panels
    operate(panel, hypothesis="V1 = V2")
    assert "default is back" in panel.status.value
    assert "ATS_s" in notebook.text
    assert "wilks" not in notebook.text


def test_nothing_is_fitted_again_and_a_plot_needs_no_new_test(notebook, monkeypatch):
    notebook.run(CHICKS)
    monkeypatch.delattr(dispatch, "prepare")
    operate(notebook.panels[0], hypothesis="mu1 = mu2")
    monkeypatch.delattr(dispatch, "run")
    operate(notebook.panels[0], plot="null")
    assert "F(1, 65)" in notebook.text
    assert 'alt="The null distribution' in notebook.outputs[0]["text/html"]


def test_live_widgets_do_not_pile_up(notebook, monkeypatch):
    monkeypatch.setattr(outputs, "MOST_PANELS", 2)
    start = len(live_widgets)
    notebook.run(CHICKS)
    each = len(live_widgets) - start
    notebook.run(CHICKS)
    assert len(live_widgets) - start == each > 0
    for cell_id in "bc":
        notebook.run(CHICKS, cell_id)
    assert len(live_widgets) - start == 2 * each
    notebook.run("pass", "c")
    assert len(live_widgets) - start == each
    notebook.run("%reload_ext hypdsl")
    assert len(live_widgets) == start


def test_a_capitalised_family_shows_its_own_default_and_the_adjustments_that_suit_it(notebook):
    notebook.run("%%hypothesis weight ~ feed --data chickwts\nPairwise feed")
    menu = notebook.panels[0].menus["adjust"]
    assert menu.value == "default"
    assert {"tukey", "max-t"} <= set(menu.options)
    assert "dunnett" not in menu.options


def test_sets_have_controls(notebook):
    notebook.shell.user_ns["bands"] = {"low": ["nm900", "nm902"], "high": ["nm1204", "nm1206"]}
    notebook.run("%lsd nm* ~ octane --data gasoline --sets bands")
    operate(notebook.panels[0], adjust="max-t", weights="ss")
    assert "max-t adjustment by 9,999 permutations" in notebook.text
    assert "ss weights" in notebook.text


def test_the_controls_of_means_give_a_cell_that_repeats_them(notebook):
    notebook.run("%means len ~ supp * C(dose) --data toothgrowth")
    operate(notebook.panels[0], of="dose at supp=OJ", confidence=0.9)
    _, cell, table = notebook.text.split("\n", 2)
    assert "90% interval" in table
    notebook.run(cell.strip())
    assert notebook.text == table.lstrip()


def test_simple_effects_stand_beside_a_family_that_is_adjusted(notebook):
    lines = "no effect of dose by supp\npairwise dose by supp"
    assert notebook.run(
        f"%%hypothesis len ~ supp * C(dose) --data toothgrowth --adjust tukey\n{lines}"
    ).success
    assert notebook.panels[0].menus["adjust"].value == "tukey"
    assert "max-t" not in notebook.panels[0].menus["adjust"].options


def test_the_control_of_coefficients_gives_a_cell_that_repeats_it(notebook):
    notebook.run("%coefficients len ~ C(supp, Treatment('VC')) --data toothgrowth")
    operate(notebook.panels[0], confidence=0.9)
    _, cell, table = notebook.text.split("\n", 2)
    assert "90% interval" in table
    assert "[T.OJ]" in table
    notebook.run(cell.strip())
    assert notebook.text == table.lstrip()
    notebook.run("%coefficients len ~ supp --data toothgrowth --design")
    assert "DesignMatrix with shape (60, 2)" in notebook.text
