import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.completer import CompletionContext, provisionalcompleter

import hypdsl

CHICKS = "%%hypothesis weight ~ feed --data chickwts\n"
TEETH = "%%hypothesis len ~ supp * C(dose) --data toothgrowth\n"
CELLS = {"cell type": ["CD4+", "CD8+", "B"] * 2, "y": [1.0, 2, 3, 5, 4, 7], "age": [3, 1, 4, 1, 5, 9]}


def complete(notebook, marked):
    """The cell after each completion at the mark."""
    text, offset = marked.replace("¦", ""), marked.index("¦")
    with provisionalcompleter():
        found = [c for c in notebook.shell.Completer.completions(text, offset) if c._origin == "hypdsl"]
    assert all(c.end == offset for c in found)
    return [text[text.rfind(" ", 0, c.start) + 1 : c.start].rpartition("\n")[2] + c.text for c in found]


@pytest.mark.parametrize(
    ("marked", "expected"),
    [
        (CHICKS + "mu[c¦", ["mu[casein"]),
        (CHICKS + "mu1 = mu2\nmu[casein] = mu[S¦]", ["mu[soybean", "mu[sunflower"]),
        (CHICKS + "mu[feed=l¦", ["mu[feed=linseed"]),
        (CHICKS + "pairw¦", ["pairwise"]),
        ("%%hypothesis Surv(time, sta¦) ~ trt --data veteran", ["status"]),
        ("%%hypothesis Surv(time, status) ~ trt --data veteran --horizon 90\nmu[s¦", ["mu[standard"]),
        (CHICKS + "no eff¦", ["no effect of"]),
        (CHICKS + "# pairw¦", []),
        (TEETH + "no effect of ¦", ["supp", "dose"]),
        (TEETH + "no interaction supp:d¦", ["supp:dose"]),
        (TEETH + "pairwise supp at dose=¦", ["dose=0.5", "dose=1", "dose=2"]),
        ("%%hypothesis y ~ `cell type` --data frame\nmu['CD¦", ["mu['CD4+'", "mu['CD8+'"]),
        ("%%hypothesis y ~ `cell type` --data polar\nmu[CD4+¦", ["mu[CD4+"]),
        ("%%hypothesis y ~ `cell type` --data cells.csv\nmu[B¦", ["mu[B"]),
        ("%%hypothesis y ~ g\nmu[t¦", ["mu[t2", "mu[t10"]),
        ("%%hypothesis y ~ age --data frame\nbeta[¦", ["beta[age"]),
        ("%%hypothesis model\nmu[CD8¦", ["mu[CD8+"]),
        ("%%hypothesis sepal_* ~ 1 --data iris\nV[sepal_w¦", ["V[sepal_width"]),
        ("%%hypothesis distance ~ Sex --data orthodont --within age\nmu[Male, 1¦", ["10", "12", "14"]),
        ("%%hypothesis weight ~ f¦ --data chickwts\nmu1 = mu2", ["feed"]),
        ("%anova weight ~ diet --data chickweight --cluster ch¦", ["chick"]),
        ("%anova y ~ 1 --data frame --sampling-weights a¦", ["age"]),
        ("%%hypothesis mod¦", ["model"]),
        ("x = 1\nr = %anova y ~ C(ce¦ --data=frame", ["C(`cell type`"]),
        (
            "%anova y ~ g --seed 1 --s¦",
            [
                "--subject",
                "--sampling-weights",
                "--statistic",
                "--sheet",
                "--skip",
                "--stack",
                "--save",
                "--static",
            ],
        ),
        ("%anova y ~ g --data orthodont --within Sex,a¦", ["Sex,age"]),
        ("%anova y ~ g --method=box¦", ["--method=box", "--method=box-chi2"]),
        ("%lsd y ~ g --statistic ¦", ["wilks", "trace"]),
        ("%lsd y ~ g --data fr¦", ["frame"]),
        ("%lsd y ~ g --data gas¦", ["gasoline"]),
        ("mu[c¦", []),
    ],
)
def test_completions(notebook, marked, expected):
    frame = pd.DataFrame(CELLS)
    frame.to_csv("cells.csv", index=False)
    model = hypdsl.fit("y ~ `cell type`", frame)
    notebook.shell.push({"frame": frame, "polar": pl.DataFrame(CELLS), "model": model, "g": ["t10", "t2"]})
    notebook.shell.Completer.use_jedi = False
    assert complete(notebook, marked) == expected


def test_no_code_of_the_user_runs(notebook):
    touched = []

    class Watched:
        def __getattribute__(self, name):
            touched.append(name)
            return super().__getattribute__(name)

        def __call__(self, *_):
            touched.append("call")

        __str__ = __hash__ = __len__ = __call__

    frame = pd.DataFrame({"g": ["a", Watched(), "ab"], "y": [1, 2, 3]})
    notebook.shell.user_ns.update(watched=Watched(), frame=frame)
    touched.clear()
    match = notebook.shell.Completer.custom_matchers[0]
    found = []
    for line in ("y ~ g + watched(y) --data frame", "y ~ watched", "watched", "y ~ g --data watched"):
        context = CompletionContext("a", f"%%hypothesis {line}\nmu[a", 4, 1, None)
        found += [completion.text for completion in match(context)["completions"]]
    assert (found, touched) == (["a", "ab"], [])


PIECES = st.sampled_from(
    [*"[]{}'\"`=,~*#\n  ", "--data ", "iris ", "--within ", "--", "species", "sepal_*", "mu", "beta", "of "]
)


@given(
    st.sampled_from(["%%hypothesis ", "%lsd ", CHICKS]), st.lists(PIECES | st.text(max_size=2), max_size=12)
)
def test_any_text_is_completed_at_the_cursor(notebook, start, pieces):
    text = start + "".join(pieces)
    lines = text.split("\n")
    context = CompletionContext("", text, len(lines[-1]), len(lines) - 1, None)
    assert text.endswith(notebook.shell.Completer.custom_matchers[0](context)["matched_fragment"])


def test_a_quoted_path_is_completed(notebook, tmp_path):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data" / "trial one.csv").touch()
    assert complete(notebook, '%anova y ~ g --data "my¦') == ['"my data/']
    assert complete(notebook, '%anova y ~ g --data "my data/tr¦') == ['"my data/trial one.csv"']


def test_the_factors_of_means_are_completed(notebook):
    assert complete(notebook, '%means len ~ supp * C(dose) --data toothgrowth --of "dose by s¦') == ["supp"]


def test_the_line_of_coefficients(notebook):
    assert complete(notebook, "%coefficients len ~ su¦ --data toothgrowth") == ["supp"]
