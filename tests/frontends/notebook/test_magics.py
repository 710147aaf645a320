import re
import subprocess
import sys

import numpy as np
import pytest

import hypdsl
from hypdsl.frontends.options import MAGICS
from hypdsl.language.parsing.vocabulary import KEYWORDS

CHICKS = "%%hypothesis weight ~ feed --data chickwts{}\nmu1 = mu3 = mu5; mu2 = mu4"
WIDGET = "application/vnd.jupyter.widget-view+json"


@pytest.mark.parametrize(
    ("cell", "kind", "expected"),
    [
        (CHICKS.format(""), "Report", "F(3, 65) = 15.8104, p = 7.95e-08"),
        (CHICKS.format("") + ";\nmu_{5} = mu_{1}", "Report", "F(3, 65) = 15.8104"),
        ("%%hypothesis sepal_* + petal_* ~ 1 --data iris\ntr(V) = 3", "Report", "ATS_s = 32.5253"),
        ("%lsd nm* ~ octane --data gasoline", "Result", "F(1, 58) = 9.4488, p = 0.003218"),
        ("%anova len ~ supp * C(dose) --data toothgrowth", "Report", "0.0219"),
    ],
)
def test_the_outcome_is_returned_and_shown_once_above_its_controls(notebook, cell, kind, expected):
    outcome = notebook.run(cell).result
    result, controls = notebook.outputs
    assert isinstance(outcome, getattr(hypdsl, kind))
    assert notebook.shell.user_ns["_"] is outcome
    assert expected in result["text/plain"]
    assert expected in result["text/html"]
    assert WIDGET in controls
    assert WIDGET not in result


def test_every_call_in_a_cell_shows_and_a_later_echo_does_too(notebook):
    line = "%anova weight ~ feed --data chickwts --static"
    notebook.run(f"first = {line}\n{line} --out second\nfirst")
    assert len(notebook.outputs) == 3
    notebook.run(f"third = {line}")
    notebook.run("third")
    assert len(notebook.outputs) == 1


@pytest.mark.parametrize("way", ["flag", "config", "environment", "terminal"])
def test_ways_to_go_without_controls(notebook, monkeypatch, way):
    if way == "config":
        notebook.run("%config HypdslMagics.controls = False")
    if way == "environment":
        monkeypatch.setenv("HYPDSL_STATIC", "1")
        notebook.run("%reload_ext hypdsl")
    if way == "terminal":
        del notebook.shell.kernel
    notebook.run(CHICKS.format(" --static" * (way == "flag")))
    assert len(notebook.outputs) == 1
    assert "15.8104" in notebook.text


def test_data_is_a_variable_then_a_file_then_a_bundled_set(notebook, tmp_path):
    def subjects():
        return notebook.run("%anova weight ~ feed --data chickwts --static").result[0].n

    chicks = hypdsl.datasets.load("chickwts")
    assert subjects() == 71
    chicks.head(30).to_csv(tmp_path / "chickwts", index=False)
    assert subjects() == 30
    notebook.shell.user_ns["chickwts"] = chicks.head(20)
    assert subjects() == 20


def test_variables_stand_in_for_data_values_and_weights(notebook):
    y, g = np.array([1.0, 2, 3, 2, 3, 4]), list("aaabbb")
    notebook.shell.push({"y": y, "g": g, "gap": -2, "Y": np.column_stack([y, y**3]), "w": [1, 0]})
    # The means differ by -1, with a variance of 2/3.
    assert notebook.run("%%hypothesis y ~ g\nmu1 - mu2 = {gap}").result[0].statistic == pytest.approx(1.5)
    assert notebook.run("%lsd Y ~ g --weights w").result.statistic == pytest.approx(1.5)
    local = notebook.run("def f(z):\n    r = %anova z ~ g\n    return r[0].statistic\nf(2 * y)")
    assert local.result == pytest.approx(1.5)


@pytest.mark.parametrize("data", ["--data d", ""])
def test_a_formula_finds_the_notebooks_functions_and_values(notebook, data):
    frame = hypdsl.datasets.load("anorexia")
    notebook.shell.user_ns.update(frame, d=frame, knots=[82], above=lambda v, k: np.maximum(v - k[0], 0))
    report = notebook.run(f"%anova Postwt ~ Treat + above(Prewt, knots) {data} --static").result
    assert report["Treat"].statistic == pytest.approx(10.0472910796)  # R's lm


def test_a_model_variable_and_out(notebook):
    notebook.shell.user_ns["m"] = hypdsl.from_summary(n=[3, 3], mean=[2, 3], sd=[1, 1])
    outcome = notebook.run("%%hypothesis m --out r\nmu1 = mu2").result
    assert notebook.shell.user_ns["r"] is outcome
    assert outcome[0].statistic == pytest.approx(1.5)


def test_without_data_the_matrices_are_shown(notebook):
    single = notebook.run("%%hypothesis --groups 3\nmu1 - mu2 = 4").result
    assert (single.H.tolist(), single.y.tolist()) == ([[1, -1, 0]], [4])
    assert len(notebook.outputs) == 1
    several = notebook.run("%%hypothesis\nmu1 = mu2\nmu1 = mu2 = mu3").result
    assert [hypothesis.rank for hypothesis in several] == [1, 2]
    assert notebook.text.count("Companion") == notebook.outputs[0]["text/html"].count("Companion") == 2


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("%%hypothesis weight ~ feed --data chickwts\nmu[casien] = mu2", "casein"),
        ("%%hypothesis weight ~ feed --data chickwt\nmu1 = mu2", "Did you mean chickwts?"),
        ("%%hypothesis weight ~ feed --data chickwts --groups 6\nmu1 = mu2", "Leave out --groups"),
        ("%%hypothesis --data chickwts\nmu1 = mu2", "needs a formula"),
        ("%%hypothesis modl\nmu1 = mu2", "Did you mean model?"),
        ("%%hypothesis weight ~ feed\nmu1 = mu2", "add --data NAME"),
        ("%lsd nm* ~ octane", "add --data NAME"),
        ("%%hypothesis model\nmu1 = mu2 --method permutation", "Put it after the formula"),
        ("%anova model --data iris", "already has its data"),
        ("%anova y ~ g --data frame[frame.x>1]", "Assign the table to a variable"),
        ("%lsd --data iris", "formula is missing"),
        ("%lsd nm* ~ octane --data gasoline --weights varience", "Did you mean variance?"),
    ],
)
def test_a_refusal_fails_the_cell_without_a_traceback(notebook, capsys, cell, words):
    notebook.shell.user_ns["model"] = hypdsl.from_summary(n=[3, 3], mean=[2, 3], sd=[1, 1])
    assert isinstance(notebook.run(cell).error_in_exec, hypdsl.HypdslError)
    printed = capsys.readouterr().out
    assert words in printed
    assert "Traceback" not in printed
    assert not notebook.outputs


@pytest.mark.parametrize("magic", ["hypothesis", "lsd"])
def test_the_cheat_sheet_is_complete(notebook, magic):
    sheet = (notebook.shell.find_cell_magic(magic) or notebook.shell.find_line_magic(magic)).__doc__
    expected = {word for option in MAGICS[magic].values() for word in (f"--{option.name}", *option.words)}
    expected |= {word for keyword in KEYWORDS for word in keyword.split()} if magic == "hypothesis" else set()
    assert not expected - set(re.findall(r"[\w-]+", sheet))


def test_reloading_leaves_one_of_everything_and_unloading_none(notebook):
    shell = notebook.shell

    def installed():
        return len(shell.Completer.custom_matchers), len(shell.events.callbacks["pre_run_cell"])

    before = installed()
    notebook.run("%reload_ext hypdsl")
    assert installed() == before
    assert notebook.run(CHICKS.format("")).success
    notebook.run("%unload_ext hypdsl")
    assert installed() == (before[0] - 1, before[1] - 1)
    assert shell.find_line_magic("lsd") is shell.find_cell_magic("hypothesis") is None


def test_loading_imports_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    code = (
        "import sys, IPython; IPython.InteractiveShell.instance().run_line_magic('load_ext', 'hypdsl');"
        "print({'hypdsl', 'numpy', 'pandas', 'matplotlib', 'ipywidgets'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "{'hypdsl'}"


@pytest.mark.parametrize(
    ("cell", "name", "is_read"),
    [
        ("%anova y ~ g --data d --out d", "d", True),
        ("%anova y ~ g --out y", "y", True),
        ("%%hypothesis y ~ g --data d --out zero\nmu1 - mu2 = {zero}", "zero", True),
        ("%anova y ~ g --data d --out y", "y", False),
    ],
)
def test_out_may_replace_what_the_cell_reads_with_a_caution(notebook, capsys, cell, name, is_read):
    columns = {"y": [1.0, 2, 4, 7], "g": list("aabb")}
    notebook.shell.user_ns.update(columns, d=columns, zero=0)
    notebook.run(cell).raise_error()
    assert notebook.shell.user_ns[name][0].statistic == pytest.approx(16 / 2.5)
    assert (f"--out {name} replaced {name}" in capsys.readouterr().err) == is_read


@pytest.mark.parametrize("end", ["--out r;", "--out r ;", "--out r;  # quiet"])
def test_a_trailing_semicolon_is_no_part_of_a_name(notebook, end):
    notebook.run(f"%anova weight ~ feed --data chickwts {end}")
    assert notebook.shell.user_ns["r"]["feed"].df == (5, 65)


def test_save_writes_a_document(notebook, tmp_path):
    assert notebook.run(f"%anova weight ~ feed --data chickwts --save '{tmp_path / 'a b.html'}'").success
    assert "F(5, 65) = 15.36" in (tmp_path / "a b.html").read_text("utf-8")
