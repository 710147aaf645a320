import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypdsl import HypdslError
from hypdsl.frontends import arguments
from hypdsl.frontends.options import MAGICS


def values(call):
    return {name: given.value for name, given in call.options.items()}


@pytest.mark.parametrize(
    ("line", "formula", "options"),
    [
        ("y ~ g - 1", "y ~ g - 1", {}),
        ("y ~ g -seed + x", "y ~ g -seed + x", {}),
        ("y  ~  g --data=d --seed 3 --static", "y  ~  g", {"data": "d", "seed": 3, "static": True}),
        ("--static y ~ g --statistic ATS", "y ~ g", {"static": True, "statistic": "ats"}),
        ("`a --data b` ~ `it's` --data d", "`a --data b` ~ `it's`", {"data": "d"}),
        ("y ~ C(g, Treatment('a --b'))", "y ~ C(g, Treatment('a --b'))", {}),
        ('"y ~ g" --data "my file.csv"', "y ~ g", {"data": "my file.csv"}),
        (r"y ~ g --data='C:\new data\t.csv'", "y ~ g", {"data": r"C:\new data\t.csv"}),
        ("y ~ g --data O'Brien.csv", "y ~ g", {"data": "O'Brien.csv"}),
        ("y ~ g --within a,`b, c`", "y ~ g", {"within": ["a", "b, c"]}),
        (
            "y ~ g --within 'a, b c' --subject `pet id`",
            "y ~ g",
            {"within": ["a", "b c"], "subject": "pet id"},
        ),
        ("y ~ `#1` --resamples 10_000 # or --seed 1", "y ~ `#1`", {"resamples": 10_000}),
        ("--groups 2,3 --responses 4", "", {"groups": (2, 3), "responses": 4}),
        ("m --confidence .9 --out fit_2", "m", {"confidence": 0.9, "out": "fit_2"}),
    ],
)
def test_lines_are_read(line, formula, options):
    call = arguments.of_magic("hypothesis", line)
    assert (call.formula, values(call)) == (formula, options)


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("y ~ g «--dat» d", "Did you mean --data?"),
        ("y ~ g «--rng»=1", "Did you mean --seed?"),
        ("y ~ g «--n_resamples» 99", "Did you mean --resamples?"),
        ("y ~ g «--scores» 2", "no option --scores here"),
        ("y ~ g «-data» d", "Write --data."),
        ("y ~ g «—static»", "Write --static."),
        ("y ~ g «--data» --static", "needs a value"),
        ("y ~ g «--method=»", "Choose from exact"),
        ("y ~ g «--static=no»", "takes no value"),
        ("y ~ g --seed 1 «--seed» 2", "twice"),
        ("y ~ g --data my «file.csv»", "quote a value"),
        ("y ~ g --data d «+» x", "one piece"),
        ("y ~ g --seed «-1»", "at least 0"),
        ("y ~ g --resamples «0»", "at least 1"),
        ("y ~ g --resamples=«99.5»", "whole number"),
        ("y ~ g --confidence «95»", "0.95"),
        ("y ~ g --confidence «nan»", "between 0 and 1"),
        ("y ~ g --statistic «wilk»", "Did you mean wilks?"),
        ("y ~ g --within «,»", "empty entry"),
        ("y ~ g --out «class»", "Python variable"),
    ],
)
def test_mistakes_get_a_caret(marked, words):
    with pytest.raises(HypdslError, match=re.escape(words)) as caught:
        arguments.of_magic("hypothesis", re.sub("[«»]", "", marked))
    span = caught.value._span
    assert (span.start, span.end) == (marked.index("«"), marked.index("»") - 1)


def test_options_become_the_arguments_of_the_test():
    call = arguments.of_magic("anova", "y ~ g --data d --resamples 99 --seed 4 --type 2 --adjust BH --out r")
    assert call.keywords() == {"n_resamples": 99, "rng": 4, "type": 2, "adjust": "bh"}


def test_a_changed_call_keeps_the_users_spelling_of_the_rest():
    call = arguments.of_magic("hypothesis", "y ~ g --data='a b.csv' --method exact --seed 1", "mu1 = mu2\n")
    changed = call.with_options(method=None, statistic="ats", seed=2)
    assert changed.cell() == "%%hypothesis y ~ g --data='a b.csv' --seed 2 --statistic ats\nmu1 = mu2"


FLAGS = sorted({f"--{name}" for known in MAGICS.values() for name in known})
PIECES = st.sampled_from([*FLAGS, *"=,'\"`#-\\~| \t", " ", " ", "y", "1", "0.5", "ats", "exact", "٣", "²"])


@given(st.sampled_from(sorted(MAGICS)), st.lists(PIECES | st.text(max_size=3), max_size=14), st.booleans())
def test_any_line_is_read_or_refused_with_a_caret(magic, pieces, spaced):
    line = (" " * spaced).join(pieces)
    try:
        call = arguments.of_magic(magic, line)
    except HypdslError as error:
        refusal = error
    else:
        assert call.formula in line
        assert all(given.text in line for given in call.options.values())
        return
    assert 0 <= refusal._span.start < refusal._span.end <= len(line)
    assert "^" in str(refusal)


NAMES = st.text(st.characters(exclude_characters="`\n", exclude_categories=["Cs"]), min_size=1, max_size=8)


@given(NAMES, NAMES, st.integers(0, 10**30))
def test_any_name_in_backticks_survives_being_written_out(column, file, seed):
    call = arguments.of_magic("lsd", f"--data=`{file}` `{column}` ~ g").with_options(seed=seed)
    again = arguments.of_magic("lsd", call.cell().removeprefix("%lsd "))
    assert (again.formula, values(again)) == (f"`{column}` ~ g", {"data": file, "seed": seed})
