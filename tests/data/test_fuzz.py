"""Any formula, table or file gives a sound sample or a refusal, and refusing everything does not pass."""

import datetime
from decimal import Decimal
from functools import partial
from math import prod

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypdsl.core.errors import HypdslError
from hypdsl.data.formula.parsing import parse
from hypdsl.data.tables.preparing import prepare, prepare_censored, prepare_lsd
from hypdsl.models.linear_model import linear_model
from hypdsl.models.survival.model import survival_model

DATA = {
    "y": np.array([3.0, 1, 4, 1, 5, 9, 2, np.nan]),
    "y2": np.arange(8),
    "x": np.repeat([0.0, 1, 2.5, -3], 2),
    "g": list("aaaabbbb"),
    "t": pd.Categorical(list("uv") * 4),
    "b": np.arange(8) < 3,
    "id": np.repeat([1, 2, 3, 4], 2),
    "a b": np.linspace(1, 2, 8),
    "Y": np.eye(8, 3),
    "k": 2,
}
FRAME = pd.DataFrame({name: values for name, values in DATA.items() if name != "Y"})
NAMES = ["y", "y2", "x", "g", "t", "b", "id", "`a b`", "Y", "k", 'Q("x")']
SOUND = ["g", "t", "b", "x", "C(x)", "`a b`", "log(`a b`)", "poly(x, 2)", "scale(x)", "C(x > 0.5)", "I(x**2)"]
CONSTANTS = ["0", "1", "2", "3", "0.5", "1e999", "99999999999", "'a'", "[1, 2]", "True", "None", "np.pi"]
FUNCTIONS = [
    "I",
    "C",
    "log",
    "sqrt",
    "center",
    "scale",
    "bs",
    "cr",
    "cc",
    "te",
    "poly",
    "rank",
    "np.where",
    "np.round",
    "np.add",
    "np.modf",
    "np.quantile",
    "x.clip",
    "g.isin",
    "Surv",
]
MARKS = [
    *"~|+-*/:()[],.`'\"=<>&^%@#\\{}!; \n",
    "**",
    "==",
    "levels=",
    "df=",
    "Sum",
    "y*",
    "%in%",
    "$",
    "Error",
    "data=",
    "é",
    "\0",
    "\ud800",
]


def joined(parts, marks):
    return st.tuples(parts, st.sampled_from(marks), parts).map("".join)


def calls(parts):
    arguments = st.sampled_from(NAMES) | st.lists(parts, min_size=1, max_size=3).map(", ".join)
    return st.builds("{}({})".format, st.sampled_from(FUNCTIONS), arguments)


expressions = st.recursive(
    st.sampled_from(NAMES + CONSTANTS),
    lambda parts: calls(parts) | joined(parts, ["+", "-", "*", "/", "**", ">", "==", "&"]),
    max_leaves=5,
)
sides = st.recursive(
    st.sampled_from(SOUND) | st.sampled_from([*NAMES, "0", "1"]) | calls(expressions),
    lambda parts: joined(parts, [" + ", " - ", "*", ":", "/", " | "]) | parts.map("(g + {})**2".format),
    max_leaves=4,
)
lefts = st.sampled_from(["y", "y*", "*", ".", "Y", "y + y2"]) | calls(expressions)
soup = st.lists(st.sampled_from(NAMES + CONSTANTS + FUNCTIONS + MARKS), max_size=10).map("".join)
layouts = st.sampled_from(
    [(), (), ("id", "t"), (None, "w"), ("id", ["t", "g"]), ("id", None, "mean"), (None, ["u", "w"])]
)


def answer(compute, *, may_overflow=False):
    """What is computed, or None if that is refused for a fault of the input and not of the arithmetic."""
    try:
        return compute()
    except HypdslError as error:
        cause = error.__cause__
    assert not isinstance(cause, np.linalg.LinAlgError | MemoryError | NameError | AssertionError)
    assert may_overflow or not isinstance(cause, FloatingPointError)
    return None


def check(formula, data, layout=()):
    """Whether `fit` or the LSD test takes these data."""
    if sample := answer(partial(prepare, formula, data, *layout)):
        inner = [*sample.within, *filter(None, [sample.response])]
        assert sample.responses.shape[1] == prod(map(len, inner))
        assert np.isfinite(sample.responses).all()
        check_right_side(sample, len(sample.responses))
        sizes = np.abs(np.hstack([sample.responses, *sample.covariates.values()]))
        is_extreme = ((sizes > 1e30) | ((sizes > 0) & (sizes < 1e-30))).any()
        answer(partial(linear_model, sample), may_overflow=is_extreme)
    if lsd := answer(partial(prepare_lsd, formula, data)):
        assert lsd.responses.dtype.kind in "iuf"
        check_right_side(lsd, len(lsd.responses if lsd.rows is None else lsd.rows))
    return bool(sample or lsd)


def share_answered(is_answered, *strategies):
    outcomes = []

    @settings(max_examples=max(150, settings().max_examples))
    @given(st.tuples(*strategies))
    def run(arguments):
        outcomes.append(is_answered(*arguments))

    run()
    return np.mean(outcomes)


def test_a_failure_of_the_arithmetic_is_no_refusal():
    def fail(cause):
        raise HypdslError("Rescale the data.") from cause

    for cause in (np.linalg.LinAlgError(), FloatingPointError()):
        with pytest.raises(AssertionError):
            answer(partial(fail, cause))


def check_right_side(sample, n):
    assert n > 0
    assert sample.terms
    assert {name for term in sample.terms + sample.nuisance for name in term} == {
        *sample.factors,
        *sample.covariates,
    }
    for factor in sample.factors.values():
        assert len(factor.codes) == n
        assert set(factor.codes) == set(range(len(set(factor.axis.levels))))
    for values in sample.covariates.values():
        assert (len(values), values.ndim) == (n, 2)
        assert np.isfinite(values).all()


@given(st.text() | soup | soup.map("y ~ {}".format) | soup.map("{} ~ g".format), st.booleans())
def test_any_text(formula, as_frame):
    check(formula, FRAME if as_frame else DATA)


@pytest.mark.parametrize(("side", "least"), [("left", 0.05), ("right", 0.15)])
def test_any_formula(side, least):
    """One side is sound, since a fault on either would hide what the other does."""
    formulas = lefts.map("{} ~ g".format) if side == "left" else sides.map("y ~ {}".format)
    assert share_answered(check, formulas, st.sampled_from([FRAME, DATA]), layouts) > least


@given(
    st.sampled_from(["y", "y*", "log(y) + y2", "rank(y)", ". - id"]),
    st.lists(st.sampled_from(SOUND), min_size=1, max_size=4, unique=True).filter(
        lambda terms: not {"x", "C(x)"} <= set(terms)
    ),
    st.sampled_from([" + ", " * ", ":", " / "]),
)
def test_every_sound_formula_is_answered(left, terms, mark):
    assert check(f"{left} ~ {mark.join(terms)}", FRAME)


def check_censored(arguments, right, horizon, data):
    formula = f"Surv({', '.join(arguments)}) ~ {right}"
    parsed = answer(partial(parse, formula))
    frame = parsed and parsed.censored and answer(partial(prepare_censored, formula, data))
    if frame:
        times, events = frame.responses.T
        assert (times >= 0).all()
        assert set(events) <= {0, 1}
        if model := answer(partial(survival_model, frame, horizon)):
            assert ((model.fit.value.fine >= 0) & (model.fit.value.fine <= horizon * (1 + 1e-12))).all()
    return bool(frame)


def test_any_censored_response():
    times = st.sampled_from(["y", "y2", "time = y / 2", "`a b`"])
    status = st.sampled_from(["b", "event = b", "g == 'a'", "1 + b", "id > 1"])
    arguments = st.tuples(times, status) | st.tuples(times | expressions, status | expressions | soup)
    rights = st.sampled_from(["1", "g", "g * t"]) | sides
    horizons = st.sampled_from([1.5, 3, 100, 0, None, np.nan])
    lists = arguments | st.lists(expressions | soup, max_size=3)
    assert share_answered(check_censored, lists, rights, horizons, st.sampled_from([FRAME, DATA])) > 0.1


ODD = [None, pd.NA, pd.NaT, "", "1", "1,5", "NA", "inf", b"a", Decimal("NaN"), 10**400, 1j, (1,), [1], {}]
KINDS = [
    st.floats(),
    st.integers(),
    st.booleans(),
    st.text("a1.e- ", max_size=3),
    st.sampled_from([datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 1), datetime.timedelta(1)]),
]
columns = st.one_of(*(st.lists(kind | st.none(), min_size=4, max_size=4) for kind in KINDS)) | st.lists(
    st.one_of(*KINDS, st.sampled_from(ODD)), min_size=4, max_size=4
)


def test_any_column():
    def is_answered(values, formula):
        data = {"y": [1, 2, 3, 5], "g": list("aabb"), "v": values}
        if 10**400 not in [value for value in values if isinstance(value, int)]:  # beyond pandas itself
            check(formula, pd.DataFrame(data))
        return check(formula, data)

    formulas = [
        "v ~ g",
        "* ~ g",
        ". ~ g",
        "y ~ v",
        "y ~ C(v)",
        "y ~ log(v)",
        "y ~ C(v == 'a')",
        "y ~ C(v > 1)",
    ]
    assert share_answered(is_answered, columns, st.sampled_from(formulas)) > 0.25


PIECES = [*b',;\t |"\n\n\n\r#.-', "y", "g", "1", "234", "NA", "Total", "é", "sep=", 0, 0xFF, 0x81]


def test_any_file(tmp_path):
    def is_answered(start, pieces):
        path = tmp_path / "fuzz.csv"
        path.write_bytes(start + b"".join(p.encode() if isinstance(p, str) else bytes([p]) for p in pieces))
        try:
            return bool(prepare("y ~ 1", path))
        except HypdslError as error:
            cause = error.__cause__
        # A fault of ours must not pass for a damaged file.
        assert cause is None or isinstance(cause, UnicodeError)
        return False

    starts = st.sampled_from([b"", b"y,g\n", b"y;g\n", b"y,g\n1,a\n2,b\n", b"y;g\n1,5;a\n2;b\n"])
    assert share_answered(is_answered, starts, st.lists(st.sampled_from(PIECES), max_size=30)) > 0.05
