"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import io
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hypdsl
from hypdsl.frontends import arguments, dispatch
from hypdsl.frontends.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


BLOCKS = [
    block
    for page in PAGES
    if page.name != "language.md"  # its cells have tests of their own
    for block in re.findall(r"^```\w*\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
]
CELLS = [block for block in BLOCKS if block.startswith("%")]
COMMANDS = re.findall(r"^(?:.* \| )?hypdsl (.*)", "".join(BLOCKS), re.MULTILINE)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The files that the commands name, and a table on standard input."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"sample": list("stuvwx"), "group": list("aaabbb"), "y": rng.normal(size=6)})
    trial.to_excel("trial.xlsx", sheet_name="Data", startrow=2, index=False)
    trial[["sample", "group"]].to_csv("samples.csv", index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(trial.to_csv(index=False).encode())))
    pd.DataFrame(rng.normal(size=(5, 2)), columns=["a", "b"]).to_csv("prism.csv", index=False)
    genes = pd.DataFrame(rng.normal(size=(3, 6)), pd.Index(["g1", "g2", "g3"], name="Name"), list("stuvwx"))
    genes.insert(0, "Description", "na")
    Path("genes.gct").write_text("#1.2\n3\t6\n" + genes.to_csv(sep="\t"))
    weeks = pd.DataFrame({"arm": list("aabb"), "week": [0, 4] * 2, "mean": [5, 5, 5, 6], "n": 20, "sd": 2})
    weeks.to_csv("weeks.csv", index=False)
    weeks[weeks.week == 4].to_csv("plan.csv", index=False)


@pytest.mark.parametrize("cell", CELLS)
def test_the_cells_run(cell):
    line, _, body = cell.partition("\n")
    magic, _, line = line.lstrip("%").partition(" ")
    assert re.search(r"\d\.\d\d", repr(dispatch.carry_out(arguments.of_magic(magic, line, body), {})))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_run(files, capsys, command):
    assert main(shlex.split(command, comments=True)) == 0, capsys.readouterr().err


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "\n>>> " in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_examples_run(page):
    outcome = doctest.testfile(
        str(page), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE, encoding="utf-8"
    )
    assert outcome.attempted
    assert not outcome.failed


def test_every_public_name_is_documented():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in hypdsl.__all__ if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_row_of_a_table_has_all_its_cells(page):
    for table in re.findall(r"(?:^\| .*\n){3,}", page.read_text("utf-8"), re.MULTILINE):
        widths = [len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()]
        assert [
            row for row, width in zip(table.splitlines(), widths, strict=True) if width != widths[0]
        ] == []
