import html
import os
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pytest

import hypdsl
from hypdsl.datasets import load
from hypdsl.frontends.cli import main

ODD = ["=1+1", "#N/A", "<b>$x^$&", r"\input{x}%", "日本 ħ", "007", "bell\a"]


@pytest.fixture(scope="module")
def chicks():
    return hypdsl.fit("weight ~ feed", load("chickwts"))


@pytest.fixture(scope="module")
def odd():
    return hypdsl.fit("y ~ g", {"y": np.random.default_rng(0).normal(size=21), "g": ODD * 3}).means()


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def methods(folder, *outcomes):
    hypdsl.save(folder / "a.html", *outcomes)
    return html.unescape(re.search("<p>(.*)</p>", (folder / "a.html").read_text("utf-8"))[1])


def test_word_has_tables_sentences_and_figures(tmp_path, chicks):
    hypdsl.save(tmp_path / "a.docx", chicks.anova(), chicks.report("pairwise feed", adjust="tukey"))
    document = docx.Document(tmp_path / "a.docx")
    anova, pairs = map(cells, document.tables)
    # R's aov and TukeyHSD
    assert anova[1][2:] == ["5", "46225.83", "15.36", "< .001", ".54"]
    assert (len(pairs), pairs[3][0], pairs[3][-1]) == (16, "casein − meatmeal", ".332")
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert "feed: F(5, 65) = 15.36, p < .001, ηp² = .54." in texts
    assert "Figure 1. Means with 95% intervals." in texts
    assert len(document.inline_shapes) == 2
    for words in ("weight ~ feed (n = 71)", "type 3", "Tukey method for all 15", hypdsl.__version__):
        assert words in texts[1]
    assert "0.0001" in repr(chicks.anova())  # the screen keeps its own digits


def test_the_methods_name_exclusions_seeds_and_each_model(tmp_path, chicks):
    data = load("orthodont").drop(index=3)
    growth = hypdsl.fit("distance ~ Sex", data, subject="Subject", within="age")
    mixed = hypdsl.fit("distance ~ age + (1 | Subject)", data)
    text = methods(tmp_path, growth.test("no effect of age", method="wild", rng=7), mixed.coefficients())
    for words in ("over age (n = 26)", "dropped 1 incomplete subject", "wild bootstrap, B = 9,999, seed 7"):
        assert words in text
    assert re.search(r"next model was distance ~ age \+ \(1 \| Subject\) \(n = 107; .*REML.*Kenward", text)


def test_planning_and_lsd_are_saved(tmp_path, chicks):
    spectra, bands = load("gasoline"), {"low": ["nm900", "nm902"], "middle": ["nm1204", "nm1206"]}
    text = methods(
        tmp_path,
        chicks.power("mu1 = mu4"),
        chicks.level("equal(mu)", statistic="F", method="exact", n_simulations=100, rng=3),
        hypdsl.lsd_test("nm* ~ octane", spectra),
        hypdsl.lsd_sets("nm* ~ octane", spectra, bands, adjust="max-t", n_resamples=99, rng=5),
    )
    for words in ("power in Table 1", "seed 3", "test of 401 variables", "99 permutations, seed 5"):
        assert words in text


def test_excel_has_numbers_and_no_formulas(tmp_path, odd):
    hypdsl.save(tmp_path / "a.xlsx", odd)
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["Result 1"].rows)
    assert {cell.data_type for row in rows for cell in row} == {"s", "n"}
    for name in ODD[:-1]:
        shown, full = (row[1].value for row in rows if row[0].value == name)
        assert full == pytest.approx(odd.to_frame().loc[name, "mean"], rel=1e-14)
        assert shown == pytest.approx(full, abs=0.01)


def test_names_stay_text_in_word_and_html(tmp_path, odd):
    hypdsl.save(tmp_path / "a.docx", odd)
    names = {row[0] for row in cells(docx.Document(tmp_path / "a.docx").tables[0])[1:]}
    assert names == {*ODD[:-1], r"bell\x07"}
    hypdsl.save(tmp_path / "a.html", odd)
    assert "&lt;b&gt;$x^$&amp;" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(tmp_path, odd, chicks):
    hypdsl.save(tmp_path / "a 1.0.tex", odd, chicks.anova())
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "a 1.0.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout


def test_data_and_edited_documents_are_kept(tmp_path, chicks):
    table = chicks.coefficients()
    load("chickwts").to_excel(tmp_path / "data.xlsx", index=False)
    load("chickwts").to_csv(tmp_path / "data.csv", index=False)
    hypdsl.read_table(tmp_path / "data.csv")
    os.link(tmp_path / "data.csv", tmp_path / "same.tex")
    for _ in range(2):
        hypdsl.save(tmp_path / "edited.docx", table)
    edited = docx.Document(tmp_path / "edited.docx")
    edited.core_properties.last_modified_by = "the author"
    edited.save(tmp_path / "edited.docx")
    for name in ("data.xlsx", "same.tex", "edited.docx"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(hypdsl.HypdslError, match="so it is kept"):
            hypdsl.save(tmp_path / name, table)
        assert (tmp_path / name).read_bytes() == before


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, chicks, monkeypatch):
    def full_disk(path, contents):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.html").write_text("old")
    monkeypatch.setattr("pathlib.Path.write_bytes", full_disk)
    with pytest.raises(hypdsl.HypdslError, match="No space left"):
        hypdsl.save(tmp_path / "a.html", chicks.coefficients())
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.html", "old")]


def test_mistakes_are_refused(tmp_path, chicks):
    for arguments, words in [
        ((tmp_path / "a.pdf", chicks.anova()), "End its name with .docx"),
        ((tmp_path / "no" / "a.docx", chicks.anova()), "no folder"),
        ((tmp_path / "a.docx", chicks), "A Model cannot be saved"),
        ((tmp_path / "a.docx",), "nothing to save"),
        ((chicks.anova(), "a.docx"), "Give the path first"),
    ]:
        with pytest.raises(hypdsl.HypdslError, match=words):
            hypdsl.save(*arguments)
    assert not list(tmp_path.iterdir())


def test_the_command_saves_but_not_over_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    load("chickwts").to_csv("table.tex", index=False)
    assert main(["coefficients", "table.tex", "weight ~ feed", "--save", "table.tex"]) == 2
    assert "holds data" in capsys.readouterr().err
    assert main(["coefficients", "chickwts", "weight ~ feed", "--design", "--save", "a.docx"]) == 2
    assert main(["coefficients", "table.tex", "weight ~ feed", "--save", "a.docx"]) == 0
    assert "Intercept" in capsys.readouterr().out
    assert cells(docx.Document("a.docx").tables[0])[1][:2] == ["Intercept", "323.6"]
