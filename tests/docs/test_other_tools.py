"""The calls in docs/from-other-tools.md run, and give the numbers that the page took from the other tools."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "from-other-tools.md").read_text(encoding="utf-8")
CALL = r"`(\w+(?:\.\w+)?\(.*?)`"
ROWS = re.findall(rf"^\| (.+?) \| {CALL} \|(?: (.+) = ([0-9.]+) \|)?$", PAGE, re.MULTILINE)
FIELDS = {"p": "pvalue", "adjusted p": "p_adjusted"}


@pytest.fixture(scope="module")
def names():
    variables = {}
    for block in re.findall(r"```python\n([^`]+)```", PAGE):
        exec(block, variables)
    return variables


def test_no_row_is_passed_over():
    tables = PAGE.partition("## R: lm")[2]
    assert len(ROWS) == tables.count("\n| ") - 2 * tables.count("\n| ---")


@pytest.mark.parametrize(("theirs", "ours", "name", "printed"), ROWS, ids=[row[1] for row in ROWS])
def test_row(names, theirs, ours, name, printed):
    outcome = eval(ours.replace(r"\|", "|"), names)
    assert "nan" not in str(outcome).casefold().split()
    if printed:
        if name.startswith("mean of "):
            value = outcome.to_frame()["mean"][name.removeprefix("mean of ")]
        else:
            value = getattr(outcome, FIELDS.get(name, "statistic"))
        assert f"{value:.{len(printed.partition('.')[2])}f}" == printed
        if theirs in PAGE.partition("## statsmodels")[2]:
            assert value == pytest.approx(eval(theirs.strip("`"), names), rel=1e-9)
