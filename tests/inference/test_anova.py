import naive
import numpy as np
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from samples import names, table
from statsmodels.stats.anova import anova_lm

import hypdsl
from hypdsl import HypdslError

FORMULAS = [
    "A + B",
    "B + A + B:A",
    "x + A + B + A:B",
    "A + x + A:x + B",
    "A + B + x + A:B + A:x + B:x + A:B:x",
    "x + z + x:z + A",
    "A + x + z + A:x + A:z + x:z + A:x:z",
    "A + bs(x, 4) + A:B",
    "A + A:x",
    "A + x:z",
]


def data(seed, empty=False):
    sizes = np.random.default_rng(seed).integers(6, 12, (3, 3))
    sizes[0, 1] *= not empty
    frame = table(seed, sizes)
    return frame.assign(z=np.random.default_rng(seed).uniform(1, 2, len(frame)))


def error_and_rank(terms, frame):
    """With an indicator for every cell of a term, so that no coding plays a part."""
    X = np.hstack([np.ones((len(frame), 1)), *(patsy.dmatrix(f"0 + {term}", frame) for term in terms)])
    return np.array([np.sum(naive.residuals(frame["y1"].to_numpy(), X) ** 2), -np.linalg.matrix_rank(X)])


@given(st.integers(0, 10**6), st.sampled_from(FORMULAS), st.sampled_from([1, 2]), st.booleans())
def test_types_1_and_2_compare_nested_models(seed, right, kind, empty):
    frame, terms = data(seed, empty), right.split(" + ")
    found = hypdsl.fit(f"y1 ~ {right}", frame).anova(type=kind).to_frame()
    assert list(found.index) == [*terms, "Residual"]
    for place, term in enumerate(terms):
        apart = [own for own in terms if not set(term.split(":")) <= set(own.split(":"))]
        others = terms[:place] if kind == 1 else apart
        ss, df = error_and_rank(others, frame) - error_and_rank([*others, term], frame)
        assert (found.loc[term, "SS"], found.loc[term, "df1"]) == pytest.approx((ss, df), abs=1e-9)
    assert found.loc["Residual", "SS"] == pytest.approx(error_and_rank(terms, frame)[0])


@pytest.mark.parametrize("right", FORMULAS[:7])
def test_type_3_is_that_of_sum_coding_and_centred_covariates(right):
    frame = data(1)
    centred = frame.assign(x=frame["x"] - frame["x"].mean(), z=frame["z"] - frame["z"].mean())
    coded = right.replace("A", "C(A, Sum)").replace("B", "C(B, Sum)")
    expected = anova_lm(smf.ols(f"y1 ~ {coded}", centred).fit(), typ=3)["sum_sq"].drop("Intercept")
    expected.index = expected.index.str.replace(r"C\((.), Sum\)", r"\1", regex=True)
    for formula in right, coded, right.replace("A", "C(A, Helmert)"):
        found = hypdsl.fit(f"y1 ~ {formula}", frame).anova().to_frame()["SS"]
        assert found.to_dict() == pytest.approx(expected.to_dict())


def test_the_balanced_split_adds_up():
    model = hypdsl.fit("len ~ supp * C(dose)", hypdsl.datasets.load("toothgrowth"))
    for kind in 1, 2, 3:
        found = model.anova(type=kind).to_frame()["SS"]
        assert list(found) == pytest.approx([205.35, 2426.434333, 108.319, 712.106])  # R's aov


def test_an_empty_cell_leaves_type_3_the_estimable_part_of_the_interaction():
    model = hypdsl.fit("y1 ~ A * B", data(2, empty=True))
    report = model.anova()
    assert [result.label for result in report] == ["A:B"]
    assert report["B : A"].statistic == pytest.approx(model.anova(type=1)["A:B"].statistic)
    with pytest.raises(HypdslError, match=r"A=a1, B=b2.*Types 1 and 2"):
        report["A"]


def test_a_nested_factor_may_have_labels_of_its_own():
    frame = table(10, [[4, 6, 5], [7, 3, 0], [5, 5, 4]])
    model = hypdsl.fit("y1 ~ A / B", frame.assign(B=frame["A"] + frame["B"]))
    cells = hypdsl.fit("y1 ~ A * B", frame)
    expected = cells.test("mu[a1, .] = (mu[a2, b1] + mu[a2, b2])/2 = mu[a3, .]")
    report = model.anova()
    assert (report["A"].statistic, report["A"].df) == (pytest.approx(expected.statistic), (2, 31))
    assert report["A:B"].statistic == pytest.approx(model.anova(type=1)["A:B"].statistic)
    assert "B is nested" in report.notes[0]


def test_a_term_without_degrees_of_freedom_is_left_out_with_a_note():
    frame = data(3)
    report = hypdsl.fit("y1 ~ x + twice + A", frame.assign(twice=2 * frame["x"])).anova(type=1)
    assert [result.label for result in report] == ["x", "A"]
    assert "twice is left out" in report.notes[0]


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_within_factors_are_crossed_with_every_term(kind):
    wide = table(4, [[7, 7], [7, 7]], 6)
    long = wide.reset_index().melt(["index", "A", "B", "x"], names(6), "cell", "y")
    place = long["cell"].str[1].astype(int) - 1
    long = long.assign(S=place // 3, T=place % 3).sample(frac=1, random_state=0)
    model = hypdsl.fit("y ~ A * B", long, subject="index", within=["S", "T"])
    report, fit = model.anova(type=kind, method="box"), naive.Fit.of("A * B", wide, ["A", "B"], names(6))
    assert len(report) == 15
    for result in report:
        H = np.ones((1, 1))
        for name, size in zip("ABST", (2, 2, 2, 3), strict=True):
            H = np.kron(H, np.eye(size) - 1 / size if name in result.label else np.ones((size, size)) / size)
        assert (result.statistic, *result.df) == pytest.approx((naive.ats(fit, H, 0), *naive.box_df(fit, H)))


def test_a_terms_hypothesis_means_the_same_in_another_model():
    first, second = (hypdsl.fit("y1 ~ x * z", data(seed)) for seed in (7, 8))
    hypothesis = first.anova()["x"].hypothesis
    text = f"beta[x] + {data(7)['z'].mean()} beta[x:z] = 0"
    assert second.test(hypothesis).statistic == pytest.approx(second.test(text).statistic)


def test_a_term_without_variation_is_left_out_with_a_note():
    frame = table(9, [8, 9], 3)
    frame[names(3)] = frame[names(3)].rank(axis=1)
    report = hypdsl.fit("y* ~ A", frame, within="time").anova()
    assert [result.label for result in report] == ["time", "A:time"]
    assert "A is left out" in report.notes[0]


def test_a_slope_is_crossed_with_the_within_factor():
    wide = table(5, [8, 9], 2)
    report = hypdsl.fit("y* ~ A + x", wide, within="time").anova(statistic="wilks")
    for label, response in ("x", "I(y1 + y2)"), ("x:time", "I(y1 - y2)"):
        assert report[label].pvalue == pytest.approx(smf.ols(f"{response} ~ A + x", wide).fit().pvalues["x"])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y1 ~ 1", {}, "no term"),
        ("y1 ~ A", {"type": 4}, "1, 2 or 3"),
        ("y1 ~ A", {"statistc": "F"}, "Did you mean statistic"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(HypdslError, match=words):
        hypdsl.fit(formula, data(6)).anova(**options)
