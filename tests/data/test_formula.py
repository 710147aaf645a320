import re

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypdsl.core.errors import DataError, LimitError
from hypdsl.data.formula.parsing import quoted, split_lsd
from hypdsl.data.tables.preparing import prepare, prepare_lsd

X = np.array([1.0, 2, 4, 8, 16, 3, 5, 7])
FRAME = pd.DataFrame(
    {
        "y": [3.0, 1, 4, 1, 5, 9, 2, 6],
        "y2": [2.0, 7, 1, 8, 2, 8, 1, 9],
        "A": list("aaaabbbb"),
        "B": list("xxyyxxyy"),
        "C": list("uvuvuvuv"),
        "D": list("pqqppqqp"),
        "x": X,
        "dose": [0.5, 2, 1, 0.5, 2, 1, 0.5, 2],
    }
)


def written(terms):
    return " ".join(":".join(term) or "1" for term in terms)


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("1", "1"),
        ("x + A", "1 x A"),
        ("A:B + A", "1 A:B A"),
        ("A * B * C", "1 A B C A:B A:C B:C A:B:C"),  # as R's terms(~ A * B * C)
        ("A * B + x", "1 A B A:B x"),
        ("(A + B + C)**2", "1 A B C A:B A:C B:C"),
        ("A * B - A:B", "1 A B"),
        ("A / B", "1 A A:B"),
        ("A - 1", "A"),
        ("0 + A", "A"),
        ("A + C(A):x + x:A", "1 A A:x"),
        ("C(C) + C(dose, Sum)", "1 C dose"),
        ("log( x ) + log(x)", "1 log( x )"),
        ("A +\n  I(x**2)", "1 A I(x**2)"),
        ('Q("x") + `A`', "1 x A"),
        ("C(dose) + I(dose)", "1 dose I(dose)"),
    ],
)
def test_terms_keep_the_written_order(right, terms):
    assert written(prepare(f"y ~ {right}", FRAME).terms) == terms


def test_the_bar_sets_apart_what_is_adjusted_for():
    frame = prepare("y ~ A + A:B | B + C(dose) + x:A", FRAME)
    assert written(frame.terms) == "1 A A:B B dose x:A"
    assert written(frame.nuisance) == "B dose x:A"
    assert frame.adjusted == ("dose", "x")


@pytest.mark.parametrize(
    "coding",
    [
        "Sum",
        "Sum( omit = 1 )",
        "Treatment(2)",
        "Treatment(reference=-2), levels=[2,0.5,1]",
        "contrast=Helmert()",
        "Poly(scores=[.5,1,2])",
        "[[1,0],[0,1],[-1,-1]]",
    ],
)
def test_codings_and_their_names_are_those_of_patsy(coding):
    frame = prepare(f"y ~ C(dose,{coding})", FRAME)
    [(factor, _)] = (
        expected := patsy.dmatrix(f"C(dose,{coding})", FRAME[["dose"]])
    ).design_info.factor_infos.items()
    assert frame.written == {"dose": factor.name()}
    dose = frame.factors["dose"]
    contrast = patsy.contrasts.code_contrast_matrix(False, list(dose.axis.levels), dose.coding)
    assert np.allclose(contrast.matrix[dose.codes], np.asarray(expected)[:, 1:])


def test_factors_are_in_the_written_order():
    assert list(prepare("y ~ B:A + C + A", FRAME).factors) == ["B", "A", "C"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(x)", np.log(X)),
        ("np.sin(np.pi * x / 32)", np.sin(np.pi * X / 32)),
        ("center(x)", X - 5.75),
        ("standardize(x)", (X - 5.75) / np.sqrt(np.mean((X - 5.75) ** 2))),
        ("I(x / x.max())", X / 16),
        ("I((x > 2) + (x > 6))", [0, 0, 1, 2, 2, 1, 1, 2]),
        ("np.where(A == 'a', x, 0)", [1, 2, 4, 8, 0, 0, 0, 0]),
    ],
)
def test_transforms(term, expected):
    np.testing.assert_allclose(prepare(f"y ~ {term}", FRAME).covariates[term][:, 0], expected)


def test_a_spline_without_inner_knots_is_the_bernstein_basis():
    t = (X - 1) / 15
    expected = np.column_stack([3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    np.testing.assert_allclose(prepare("y ~ bs(x, 3)", FRAME).covariates["bs(x, 3)"], expected, atol=1e-14)


def test_whole_numbers_do_not_wrap_around():
    sample = prepare("y ~ I(x**20)", FRAME.astype({"x": "int8"}))
    assert sample.covariates["I(x**20)"].max() == 16.0**20


def test_a_stateful_transform_sees_only_the_rows_that_are_kept():
    frame = pd.DataFrame({"y": [1, 2, 3, None], "x": [1, 2, 6, 1000]})
    sample = prepare("center(y) ~ center(x)", frame)
    assert sample.covariates["center(x)"][:, 0].tolist() == [-2, -1, 3]
    assert sample.responses[:, 0].tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("term", "name", "levels", "codes"),
    [
        ("C(dose)", "dose", ("0.5", "1", "2"), [0, 2, 1]),
        ("C(dose, levels=[2.0, 1, 0.5])", "dose", ("2", "1", "0.5"), [2, 0, 1]),
        ("A + C(A, Treatment('a'), levels=['b', 'a']):x", "A", ("b", "a"), [1, 1, 1]),
        ("C(x > 3)", "x > 3", ("False", "True"), [0, 0, 1]),
        ("I(x > 3)", "I(x > 3)", ("False", "True"), [0, 0, 1]),
    ],
)
def test_factors(term, name, levels, codes):
    factor = prepare(f"y ~ {term}", FRAME).factors[name]
    assert (factor.axis.levels, factor.codes[:3].tolist()) == (levels, codes)


@pytest.mark.parametrize(
    ("left", "names", "first"),
    [
        ("y2 + y", ("y2", "y"), [2, 3]),
        ("y*", ("y", "y2"), [3, 2]),
        ("*2 + `d`*e", ("y2", "dose"), [2, 0.5]),
        ("I(y - x) + sqrt(x * 4 + y2 - 2)", ("I(y - x)", "sqrt(x * 4 + y2 - 2)"), [2, 2]),
    ],
)
def test_responses(left, names, first):
    sample = prepare(f"{left} ~ x", FRAME)
    assert (sample.response.name, sample.response.levels) == ("response", names)
    assert sample.responses[0].tolist() == first


def test_a_pattern_leaves_out_the_right_side():
    sample = prepare("y* ~ log(y2)", FRAME)
    assert (sample.response_name, sample.response, sample.within) == ("y", None, ())


@pytest.mark.parametrize(
    "name", ["class", "lambda", "C", "I", "np", "nan", "Größe", "वज़न", "Sepal.Length", "log"]
)
def test_words_need_no_backticks(name):
    sample = prepare(f"y ~ {name} + log({name})", FRAME[["y"]].assign(**{name: X}))
    np.testing.assert_allclose(sample.covariates[f"log({name})"], np.log(sample.covariates[name]))


@given(st.text(max_size=12).filter(lambda name: name != "y"))
def test_any_name_can_be_quoted(name):
    frame = pd.DataFrame({"y": FRAME["y"], name: X})
    assert prepare(f"y ~ {quoted(name)}", frame).covariates[name][:, 0].tolist() == X.tolist()
    assert prepare(f"I(-{quoted(name)}) ~ y", frame).responses[:, 0].tolist() == (-X).tolist()


def test_text_from_the_data_is_never_run():
    code = "1/0"
    frame = pd.DataFrame({"y": [1.0, 2], code: ["1/0", "a"]})
    assert prepare("y ~ C(`1/0` == 'a')", frame).factors["`1/0` == 'a'"].codes.tolist() == [0, 1]


# The culprit is between « and ».
@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("«y + A»", "no ~"),
        ("y «~»", "nothing after"),
        ("y ~ «02»", "backticks"),
        ("«~» A", "nothing before"),
        ("y ~ A «~» B", "more than one ~"),
        ("y ~ A | «x + A»", "one side of the |"),
        ("y ~ «C(A, Treatment('none'))»", "level none"),
        ("y ~ «C(dose, Sum(omit=7))»", "level 7"),
        ("y ~ «C(dose, [[1], [0], [-1]])»", "2 columns"),
        ("y ~ «C(dose, [[1, 0], [1, 1], [1, 2]])»", "independent"),
        ("y ~ «C(dose, Poly([1, 2]))»", "score for each level"),
        ("y ~ C(A, «Treatment(open('f'))»)", "takes only a coding"),
        ("y ~ C(A, Sum) + «C(A, Diff)»:x", "two codings"),
        ("y ~ A * «(1 | B)»", "added with +"),
        ("y ~ A «+»", "missing"),
        ("y «+» ~ A", "missing"),
        ("y ~ «(»A + B", "never closed"),
        ("y ~ A«)»", "closes nothing"),
        ("y ~ «`»A", "never closed"),
        ("y ~ «dse»", "Did you mean dose?"),
        ("y ~ log(«dse»)", "Did you mean dose?"),
        ("«z*» ~ A", "No column matches"),
        ("y ~ «A B»", "backticks"),
        ("y ~ «'A'»", "backticks"),
        ("«2019» ~ A", "backticks"),
        ("y ~ «.»", "Name each"),
        ("y ~ «0»", "no terms"),
        ("y ~ x / «10»", "I("),
        ("y ~ x + «x**2»", "I(x**2)"),
        ("y ~ «x * x»", "I(x**2)"),
        ("y ~ «x^2»", "I(x**2)"),
        ("y ~ «x - dose»", "I(a - b)"),
        ("«y - y2» ~ 1", "I(post - pre)"),
        ("y ~ «factor»(dose)", "C(g)"),
        ("y ~ «as.factor»(dose)", "C(g)"),
        ("«cbind(y, y2)» ~ A", "y1 + y2"),
        ("y ~ «sqr»(x)", "Did you mean sqrt?"),
        ("y ~ «np.ones»(99999999999)", "no function"),
        ("y ~ C(A, «['b', 'a']»)", "levels="),
        ("y ~ «C(dose, levels=[1, 2])»", "leaves out 0.5"),
        ("y ~ dose + «C(dose)»", "both as a factor and as a covariate"),
        ("y ~ «C(A == 'typo')»", "does not divide"),
        ("y ~ «log(x - 1)»", "-inf in row 1 (index 0), where x is 1"),
        ("«sqrt(4 - y)» ~ A", "nan in row 5 (index 4), where y is 5"),
        ("y ~ «np.mean(x)»", "one value for each row"),
        ("y ~ «bs(x)»", "cannot be computed"),
        ("y ~ log(«A»)", "not a number"),
        ("«A» ~ y", "after the ~"),
        ("«C(y)» ~ A", "cannot be a factor"),
        ("«I(y > 3)» ~ A", "one number"),
        ("«y» ~ A + y", "is a response"),
        ("«log(y)» ~ y", "is a response"),
        ("«y + y*» ~ A", "More than one response"),
        ("y ~ «I(9**9**9)»", "names no column"),
        ("y ~ «I(x + 9**9**9)»", "inf"),
        ("y ~ «I(x + 'a' * 99999999999)»", "cannot be computed"),
        ("y ~ «I(x + (1 << 99999999999))»", "neither"),
    ],
)
def test_refusals_point_at_the_culprit(marked, words):
    with pytest.raises(DataError, match=re.escape(words)) as caught:
        prepare(re.sub("[«»]", "", marked), FRAME)
    span = caught.value._span
    assert (span.start, span.end) == (marked.index("«"), marked.index("»") - 1)


MANY = [f"v{i}" for i in range(2_000)]


@pytest.mark.parametrize(
    "right",
    [
        "x" + " " * 100_000,
        "(" * 51 + "x" + ")" * 51,
        f"({' + '.join(MANY[:40])})**20",
        " * ".join(MANY[:40]),
        " + ".join(MANY),
        f"({' + '.join(MANY[:100])}):({' + '.join(MANY[100:200])})",
        "bs(x, 999999999)",
        "te(bs(x, 2000), bs(x, 2000))",
    ],
    ids=lambda right: right[:20],
)
def test_limits(right):
    with pytest.raises(LimitError):
        prepare(f"y ~ {right}", FRAME)


def test_a_long_sum_is_within_the_limits():
    frame = pd.DataFrame(np.eye(3, 1_001), columns=MANY[:1_001])
    assert len(prepare(f"v1000 ~ {' + '.join(MANY[:1_000])}", frame).terms) == 1_001


@pytest.mark.parametrize(
    ("right", "tested", "nuisance"),
    [
        ("A", "A", "1"),
        ("1 + A", "A", "1"),
        ("A | x + B", "A", "1 x B"),
        ("A:B | A + B", "A:B", "1 A B"),
        ("x | 0", "x", ""),
        ("x | dose - 1", "x", "dose"),
        ("1 + x | 0", "1 x", ""),
        ("1", "1", ""),
        ("1 | x", "1", "x"),
    ],
)
def test_tested_and_nuisance_terms(right, tested, nuisance):
    sample = prepare_lsd(f"y* ~ {right}", FRAME)
    assert (written(sample.terms), written(sample.nuisance)) == (tested, nuisance)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("A * B | A", "A is both"),
        ("A:B | B:A", "A:B is both"),
        ("1 | 1 + x", "intercept is both"),
        ("0 + A", "after the bar"),
        ("0 | A", "no term to test"),
        ("A |", "both sides"),
        ("A | B | C", "at most one"),
    ],
)
def test_refusals_of_the_lsd_formula(right, words):
    with pytest.raises(DataError, match=words):
        prepare_lsd(f"y* ~ {right}", FRAME)


def test_split_lsd():
    assert split_lsd(" `a|b`* ~ C((x > 1) | (x < 0)) |z + w ") == ("`a|b`*", "C((x > 1) | (x < 0))", "z + w")
    assert split_lsd("Y~1") == ("Y", "1", "")
