"""Every statistic against its dense formula, on random designs."""

import naive
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from samples import equations, names, table
from scipy import stats

import hypdsl

seeds = st.integers(0, 2**32 - 1)
TERMS = ["A * B", "A + B", "A * B + x", "A + B + x", "A * x + B", "A + A:B"]


@st.composite
def cases(draw, responses=(1, 2, 3), terms=TERMS, structured=(True, False)):
    """A design, at times with an empty cell, and estimable equations about it."""
    seed, d, right = draw(seeds), draw(st.sampled_from(responses)), draw(st.sampled_from(terms))
    sizes = np.random.default_rng(seed).integers(6, 10, (draw(st.integers(2, 3)), draw(st.integers(2, 3))))
    if draw(st.booleans()):
        sizes.flat[draw(st.integers(0, sizes.size - 1))] = 0
    frame = table(seed, sizes, d)
    fit = naive.Fit.of(right, frame, ["A", "B"], names(d))
    H, y = equations(seed, fit.theta, draw(st.integers(1, 3)), d, draw(st.sampled_from(structured)))
    if "A * B" in right or "A:B" in right:
        y = y - H[:, np.repeat(sizes.ravel() == 0, d)] @ fit.theta[np.repeat(sizes.ravel() == 0, d)]
        H[:, np.repeat(sizes.ravel() == 0, d)] = 0
    return hypdsl.fit(f"y* ~ {right}", frame), fit, H, y


@given(cases(responses=[1]))
def test_f(case):
    model, fit, H, y = case
    result, (value, df) = model.test(hypdsl.Hypothesis(H, y)), naive.f(fit, H, y)
    assert (result.statistic, result.df, result.pvalue) == (
        pytest.approx(value),
        df,
        pytest.approx(stats.f.sf(value, *df)),
    )
    assert result.partial_eta_squared == pytest.approx(value * df[0] / (value * df[0] + df[1]))
    assert result.components["SS"].sum() == pytest.approx(result.table.loc["Hypothesis", "SS"])
    assert result.table.loc["Total", "SS"] == pytest.approx(np.sum((fit.Y - fit.Y.mean()) ** 2))


@given(cases(), st.sampled_from(["canonical", "written"]))
def test_ats(case, matrix):
    model, fit, H, y = case
    H, y = np.vstack([H, 3 * H]), np.concatenate([y, 3 * y])
    result = model.test(hypdsl.Hypothesis(H, y), statistic="ats", method="box", matrix=matrix)
    assert result.rows == (len(H), len(H) // 2)
    H, y = naive.canonical(H, y) if matrix == "canonical" else (H, y)
    value, df = naive.ats(fit, H, y), naive.box_df(fit, H)
    assert (result.statistic, result.ats_s, result.df[0]) == pytest.approx((value, value, df[0]))
    assert result.ats == pytest.approx(len(fit.Y) * np.sum((H @ fit.theta - y) ** 2))
    assert result.ats_f == pytest.approx(df[0] * value)


@given(cases(terms=["A * B"]))
def test_box_degrees_of_freedom(case):
    model, fit, H, y = case
    result = model.test(hypdsl.Hypothesis(H, y), statistic="ats", method="box", matrix="written")
    assert result.df == pytest.approx(naive.box_df(fit, H))
    assert result.pvalue == pytest.approx(stats.f.sf(naive.ats(fit, H, y), *naive.box_df(fit, H)))


@given(cases())
def test_wts_and_mats(case):
    model, fit, H, y = case
    result = model.test(hypdsl.Hypothesis(H, y), statistic="wts", method="asymptotic")
    assert (result.statistic, result.df) == (pytest.approx(naive.wts(fit, H, y)), (len(H),))
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, len(H)))
    result = model.test(hypdsl.Hypothesis(H, y), statistic="mats", n_resamples=1)
    assert result.statistic == pytest.approx(naive.mats(fit, H, y))


@given(cases())
def test_estimates(case):
    model, fit, H, y = case
    found = model.test(hypdsl.Hypothesis(H, y), statistic="ats", method="box").estimates
    assert list(found["estimate"]) == pytest.approx(list(H @ fit.theta))
    assert list(found["se"]) == pytest.approx(list(np.linalg.norm(fit.scores @ H.T, axis=0)))
    assert list(found["null"]) == pytest.approx(list(y))


@given(seeds, st.sampled_from(TERMS), st.integers(1, 3), st.integers(1, 3))
def test_manova(seed, right, rows, columns):
    rng, frame = np.random.default_rng(seed), table(seed, [[5, 7], [6, 4], [8, 5]], 3)
    fit, A, B = (
        naive.Fit.of(right, frame, ["A", "B"], names(3)),
        rng.normal(size=(rows, 6)),
        rng.normal(size=(columns, 3)),
    )
    Y0 = rng.normal(size=(rows, columns))
    roots, turn = naive.manova_roots(fit, A, B, Y0), rng.normal(size=(Y0.size, Y0.size))
    model, H = hypdsl.fit(f"y* ~ {right}", frame), np.kron(A, B)
    expected = {
        "wilks": np.prod(1 / (1 + roots)),
        "pillai": np.sum(roots / (1 + roots)),
        "hotelling": roots.sum(),
        "roy": roots.max(),
    }
    for hypothesis in hypdsl.Hypothesis(H, Y0.ravel()), hypdsl.Hypothesis(turn @ H, turn @ Y0.ravel()):
        assert {name: model.test(hypothesis, statistic=name).statistic for name in expected} == pytest.approx(
            expected
        )
    found = model.test(hypdsl.Hypothesis(H, Y0.ravel()), statistic="wilks").estimates
    cov = H @ np.kron(fit.unscaled, fit.residuals.T @ fit.residuals / fit.df) @ H.T
    assert list(found["upper"]) == pytest.approx(
        list(H @ fit.theta + stats.t.ppf(0.975, fit.df) * np.sqrt(np.diag(cov)))
    )


@given(seeds, st.sampled_from("VR"), st.integers(2, 4), st.integers(1, 3), st.booleans())
def test_covariances_and_correlations(seed, parameter, d, groups, structured):
    frame = table(seed, [25, 18, 30][:groups], d)
    fit = naive.Moments.of(parameter, frame[names(d)].to_numpy(), frame["A"].to_numpy(str))
    H, y = equations(seed, fit.theta, min(groups, 2), len(fit.theta) // groups, structured)
    assume(len(H) <= H.shape[1])
    model = hypdsl.fit("y* ~ A", frame)
    text, values = "{H} @ vech(V) = {y}" if parameter == "V" else "{H} @ offdiag(R) = {y}", {"H": H, "y": y}
    result = model.test(text, method="box", values=values)
    assert result.statistic == pytest.approx(naive.ats(fit, *naive.canonical(H, y)))
    assert result.df == pytest.approx(naive.box_df(fit, naive.canonical(H, y)[0]))
    assert list(result.estimates["estimate"]) == pytest.approx(list(H @ fit.theta))
    assert list(result.estimates["se"]) == pytest.approx(list(np.linalg.norm(fit.scores @ H.T, axis=0)))
    written = model.test(text, matrix="written", values=values, n_resamples=9)
    assert written.statistic == pytest.approx(naive.ats(fit, H, y))
    assert written.ats == pytest.approx(len(frame) * np.sum((H @ fit.theta - y) ** 2))
    for name in "wts", "mats":
        found = model.test(text, statistic=name, n_resamples=1, values=values)
        assert found.statistic == pytest.approx(getattr(naive, name)(fit, H, y))


def test_covariances_are_of_residuals_given_covariates():
    frame = table(1, [30], 3)
    fit = naive.Fit.of("x", frame, ["A"], names(3))
    found = hypdsl.fit("y* ~ x", frame).test("diag(V) = 1").estimates["estimate"]
    assert list(found) == pytest.approx(list(np.sum(fit.residuals**2, 0) / 28))


def test_the_error_of_a_variance_counts_the_degrees_of_freedom_of_covariates():
    rng = np.random.default_rng(0)
    data = {"y": rng.standard_normal(2000)} | {f"x{j}": rng.standard_normal(2000) for j in range(400)}
    found = hypdsl.fit("y ~ " + " + ".join(list(data)[1:]), data).test("V = 1").estimates.iloc[0]
    assert found["se"] / found["estimate"] == pytest.approx(np.sqrt(2 / 1599), rel=0.05)


def test_many_more_responses_than_subjects():
    frame = table(2, [4, 6, 5], 60)
    fit, H = naive.Fit.of("A", frame, ["A"], names(60)), np.kron(np.eye(3) - 1 / 3, np.eye(60))
    result = hypdsl.fit("y* ~ A", frame).test("mu1 = mu2 = mu3", method="box")
    assert (result.statistic, *result.df) == pytest.approx((naive.ats(fit, H, 0), *naive.box_df(fit, H)))


def test_one_row_is_welchs_test():
    frame = table(3, [7, 12])
    expected = stats.ttest_ind(*(group["y1"] for _, group in frame.groupby("A")), equal_var=False)
    result = hypdsl.fit("y1 ~ A", frame).test("mu1 = mu2", statistic="ats", method="box", confidence=0.9)
    assert (result.pvalue, result.df[1]) == pytest.approx((expected.pvalue, expected.df))
    assert tuple(result.estimates.iloc[0][["lower", "upper"]]) == pytest.approx(
        tuple(expected.confidence_interval(0.9))
    )


@pytest.mark.parametrize(("relation", "alternative"), [("<=", "greater"), (">=", "less")])
@pytest.mark.parametrize("options", [{}, {"statistic": "wilks"}, {"statistic": "ats", "method": "box"}])
@pytest.mark.parametrize("margin", [-1, 1])
def test_one_sided(relation, alternative, options, margin):
    frame = table(4, [7, 12])
    first, second = (group["y1"] for _, group in frame.groupby("A"))
    expected = stats.ttest_ind(
        first, second + margin, equal_var="method" not in options, alternative=alternative
    )
    result = hypdsl.fit("y1 ~ A", frame).test(f"mu1 {relation} mu2 + ({margin})", **options)
    assert result.pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(
    ("formula", "matrices", "sentence"),
    [
        ("y* ~ A", "kron(P(2), J(4)) @ mu = 0", "no effect of A"),
        ("y* ~ A", "kron(P(3), I(4)) @ mu = 0", "mu1 = mu2 = mu3"),
        ("y* ~ 1", "{H} @ vech(V) = {y}", "tr(V) = 3"),
    ],
)
def test_the_settings_of_sattler_and_rosenbaum(formula, matrices, sentence):
    frame = table(5, [12, 9] if "P(2)" in matrices else [12, 9, 14], 4)
    model, h = hypdsl.fit(formula, frame, within="time"), np.eye(4)[np.triu_indices(4)]
    first, second = (
        model.test(text, values={"H": np.outer(h, h), "y": 3 * h}) for text in (matrices, sentence)
    )
    assert (first.statistic, first.pvalue) == pytest.approx((second.statistic, second.pvalue))
    assert first.rows[0] > first.rows[1] == second.rows[1]


def test_the_canonical_matrix_ignores_spelling():
    model = hypdsl.fit("y ~ g", {"y": [1, 2, 3, 2, 3, 4, 6, 7, 8], "g": list("aaabbbccc")})
    found = [
        model.test(text, statistic="ats", matrix=matrix).statistic
        for matrix in ("written", "canonical")
        for text in ("mu1 = mu2 = mu3", "mu1 = mu3 = mu2")
    ]
    assert found == pytest.approx([12.75, 30.75, 21, 21])
