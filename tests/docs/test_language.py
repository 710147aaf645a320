"""Every example in docs/language.md runs on its data and does what the page says."""

import doctest
import re
from pathlib import Path

import pytest
from language.spaces import assert_same

import hypdsl
from hypdsl.api.hypothesis import linear_hypothesis
from hypdsl.language.parsing.vocabulary import KEYWORDS

PAGE = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
CELLS = re.findall(r"```\n%%hypothesis (.+?) --data (\w+)(.*)\n([^`]+)```", PAGE)
REFUSALS = re.findall(r"^\| `(.+)` \| (.+) \|$", PAGE.partition("## What is refused")[2], re.MULTILINE)


def test_the_examples_cover_the_vocabulary():
    assert len(CELLS) == PAGE.count("\n%%hypothesis")
    shown = "\n".join(text for *_, text in CELLS)
    assert [word for word in KEYWORDS if not re.search(rf"\b{word}(\b|_)", shown)] == []


@pytest.mark.parametrize(("formula", "data", "options", "text"), CELLS, ids=[cell[1] for cell in CELLS])
def test_cell(formula, data, options, text):
    values = {}
    exec(re.search(r"```python\n([^`]+)```", PAGE)[1], values)
    layout = dict(re.findall(r"--(\w+) (\w+)", options))
    model = hypdsl.fit(formula, hypdsl.datasets.load(data), ranks="--ranks" in options, **layout)
    report = model.report(text, values=values, n_resamples=99)
    assert len(report) >= len(re.findall(r"^\S", text, re.MULTILINE))
    assert all(0 < result.pvalue <= 1 for result in report)
    for first, second in re.findall(r"^(.+)# the same as: (.+)", text, re.MULTILINE):
        assert_same(*(linear_hypothesis(model.hypothesis(line)) for line in (first, second)))


@pytest.mark.parametrize(("text", "words"), REFUSALS)
def test_refusal(text, words):
    with pytest.raises(hypdsl.HypdslError, match=re.escape(words)):
        hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts")).report(text)


def test_the_python_examples():
    session = doctest.DocTestParser().get_doctest(PAGE, {}, "language.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(session)
    assert attempted
    assert not failed
