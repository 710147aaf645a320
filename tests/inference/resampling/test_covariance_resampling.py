"""The method `resample`, against plain loops and against what its replicates are meant to be."""

from dataclasses import replace

import numpy as np
import pytest
from samples import table
from scipy import stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.inference.problem import problem_of
from hypdsl.inference.resampling.covariance_ats import covariance_ats
from hypdsl.inference.resampling.covariance_null import covariance_null
from hypdsl.inference.resampling.null_data import null_data
from hypdsl.language.reading import read_one

FRAME = table(3, [14, 22, 17], 3)
HYPOTHESES = [
    "V1 = V2 = V3",
    "R1 = R3",
    "tr(V[a2]) = 5",
    "2 tr(V1) = tr(V2)",
    "spherical(V)",
    "V[a1] = I + J",
    "V[a1, 1, 2] = 3",
    "V[a1, 1, 1] = V[a2, 2, 2]; V[a3, 1, 3] = 0.5",
    "R[a2] = I",
    "R[a2, 1, 3] = 0.6",
    "compound_symmetry(R)",
]


def parts(formula, text):
    model = hypdsl.fit(formula, FRAME)
    fitted = fitted_model(model)
    problem = problem_of(fitted, read_one(text, fitted.space, None), None)
    null = covariance_null(problem)
    data = null_data(null, problem.fit.means.subjects, problem.influence("canonical").rows)
    return model, null, covariance_ats(problem, null), data


@pytest.mark.parametrize("formula", ["y* ~ A", "y* ~ A + x"])
@pytest.mark.parametrize("text", HYPOTHESES)
def test_on_the_data_the_stacked_statistic_is_the_ats(formula, text):
    model, null, statistic, _ = parts(formula, text)
    plain = replace(statistic, gauge=None)
    ats, df = plain(plain.moments(null.residuals[:, None]), null.nearest)
    box = model.test(text, method="box-chi2")
    assert (abs(ats[0]), df[0]) == pytest.approx((box.statistic, box.df[0]))


@pytest.mark.parametrize("formula", ["y* ~ A", "y* ~ A + x"])
@pytest.mark.parametrize("text", [text for text in HYPOTHESES if "V" in text])
def test_the_null_is_true_of_the_replicates(formula, text):
    model, null, statistic, data = parts(formula, text)
    theta = statistic.moments(data(data.draws.random(np.random.default_rng(0), 4000))).theta
    full = np.zeros((len(theta), 3, 6))
    full[:, null.groups[:, None], null.columns] = np.ldexp(theta, fitted_model(model).fit_of("V").exponent)
    hypothesis = model.hypothesis(text)
    departures = full.reshape(len(full), -1) @ hypothesis.H.T - hypothesis.y
    assert (np.abs(departures.mean(0)) < 0.06 * departures.std(0)).all()  # four standard errors


def share(replicates, observed):
    return pytest.approx(np.mean(np.array(replicates) >= observed), abs=0.035)


def variance_and_error(rows):
    squares = ((rows - rows.mean(0)) ** 2).sum(1)
    return squares.sum() / (len(rows) - 1), stats.sem(squares)


def test_a_trace_by_a_plain_loop():
    def statistic(rows, null):
        trace, error = variance_and_error(rows)
        return abs(trace - null) / null * trace / error

    rng = np.random.default_rng(0)
    y = rng.exponential(size=(15, 3))
    replicates = [statistic(rng.choice(y, 15), y.var(0).sum()) for _ in range(2000)]
    null = 1.5 * y.var(0).sum()
    result = hypdsl.fit("Y ~ 1", {"Y": y}).test(f"tr(V) = {null}")
    assert (result.method, result.pvalue) == ("resample", share(replicates, statistic(y, null)))


def test_two_variances_by_a_plain_loop():
    def statistic(a, b):
        (first, first_error), (second, second_error) = variance_and_error(a), variance_and_error(b)
        pooled = (10 * first + 25 * second) / 35
        return abs(first - second) / pooled / np.hypot(first_error / first, second_error / second)

    rng = np.random.default_rng(1)
    a, b = 1.3 * rng.standard_normal((10, 1)), rng.standard_normal((25, 1))
    pool = np.vstack([(each - np.median(each)) / (1 - 1 / len(each)) ** 0.5 for each in (a, b)])
    replicates = [statistic(*np.split(rng.permutation(pool), [10])) for _ in range(2000)]
    model = hypdsl.fit("y ~ g", {"y": np.vstack([a, b])[:, 0], "g": ["a"] * 10 + ["b"] * 25})
    assert model.test("V1 = V2").pvalue == share(replicates, statistic(a, b))


def test_a_zero_correlation_by_scipys_permutation_test():
    def studentized_z(x, y, axis):
        u, v = stats.zscore(x, axis), stats.zscore(y, axis)
        r = (u * v).mean(axis, keepdims=True)
        error = (u * v - r * (u**2 + v**2) / 2).std(axis, keepdims=True) / (1 - r**2)
        return np.abs(np.arctanh(r) / error).squeeze(axis)

    y = np.random.default_rng(4).standard_normal((12, 2)) @ [[1, 0.4], [0, 1]]
    expected = stats.permutation_test(y.T, studentized_z, permutation_type="pairings", alternative="greater")
    pvalue = hypdsl.fit("Y ~ 1", {"Y": y}).test("R[1, 2] = 0").pvalue
    assert pvalue == pytest.approx(expected.pvalue, abs=0.03)


@pytest.mark.parametrize(
    "text",
    ["tr(V[a1]) = 3", "R[a2, 1, 2] = 0.1", "tr(V1) = tr(V2)", "R[1, 1, 2] = R[3, 1, 2]", "V[1, 1, 2] = 0"],
)
def test_the_interval_leaves_out_the_null_just_when_the_test_rejects(text):
    model = hypdsl.fit("y* ~ A", FRAME)
    p = model.test(text, n_resamples=999).pvalue
    for alpha, rejected in (p, True), (p - 0.001, False):
        row = model.test(text, n_resamples=999, confidence=1 - alpha).estimates.iloc[0]
        assert (not row["lower"] <= model.hypothesis(text).y[0] <= row["upper"]) == rejected


def test_the_limits_of_a_trace_are_where_p_is_alpha():
    model = hypdsl.fit("y* ~ 1", FRAME)
    for limit in model.test("tr(V) = 3").estimates.iloc[0][["lower", "upper"]]:
        assert model.test(f"tr(V) = {limit}").pvalue == pytest.approx(0.05, abs=2e-4)


@pytest.mark.parametrize("null", [0.05, 0.5, 1, 3, 20])
def test_the_interval_of_a_ratio_agrees_with_its_test(null):
    result = hypdsl.fit("y1 ~ A", FRAME).test(f"V1 / V2 = {null}", n_resamples=999)
    lower, upper = result.estimates.iloc[0][["lower", "upper"]]
    assert 0 < lower < upper < np.inf
    assert (lower <= null <= upper) == (result.pvalue > 0.05)


def test_a_ratio_of_variances_is_the_same_in_any_unit_of_one_group():
    scaled = FRAME.assign(y1=FRAME.y1 * np.where(FRAME.A == "a1", 10, 1))
    first = hypdsl.fit("y1 ~ A", FRAME).test("V1 = 0.5 V2").pvalue
    assert hypdsl.fit("y1 ~ A", scaled).test("V1 = 50 V2").pvalue == pytest.approx(first, abs=0.002)


def test_a_one_sided_p_is_at_least_half_the_two_sided():
    model = hypdsl.fit("y ~ 1", {"y": np.random.default_rng(0).standard_normal(20)})
    assert model.test("V >= 1.5").pvalue == model.test("V = 1.5").pvalue / 2


def test_intervals_stay_in_range():
    y = np.random.default_rng(0).exponential(size=(6, 2)) @ [[1, 1], [0, 0.2]]
    model = hypdsl.fit("Y ~ 1", {"Y": y})
    correlation, variance = (model.test(text).estimates.iloc[0] for text in ("R[1, 2] = 0", "V[1, 1] = 1"))
    assert -1 <= correlation["lower"] < correlation["estimate"] < correlation["upper"] <= 1
    assert 0 < variance["lower"] < variance["estimate"] < variance["upper"] < np.inf


def test_a_small_sample_can_show_a_variance_far_below_the_null():
    model = hypdsl.fit("y ~ 1", {"y": np.random.default_rng(0).standard_normal(10)})
    assert model.test("V = 200").pvalue < 0.005
    assert model.test("V >= 200").pvalue < 0.005 < 0.99 < model.test("V <= 200").pvalue


@pytest.mark.parametrize("text", ["V1 = V2", "spherical(V)", "compound_symmetry(R)"])
def test_a_seed_ignores_row_order_and_units(text):
    moved = FRAME.sample(frac=1, random_state=0)
    moved[["y1", "y2", "y3"]] *= 1e100
    first, second = (hypdsl.fit("y* ~ A", each).test(text, n_resamples=999).pvalue for each in (FRAME, moved))
    assert first == second


def test_the_standardized_test_ignores_the_unit_of_each_variable():
    pvalues = [
        hypdsl.fit("y* ~ A", FRAME.assign(y1=FRAME.y1 * unit)).test("V1 = V2", n_resamples=999).pvalue
        for unit in (1e-3, 1e6)
    ]
    assert pvalues[0] == pvalues[1]


def test_groups_of_six_can_show_different_variances():
    y = np.random.default_rng(0).standard_normal(12) * np.repeat([1, 100], 6)
    assert hypdsl.fit("y ~ g", {"y": y, "g": list("aaaaaabbbbbb")}).test("V1 = V2").pvalue < 0.05


@pytest.mark.parametrize("text", ["V[a1] = J", "V[a1, 1, 1] = 0", "offdiag(R[a1]) = -0.9"])
def test_a_null_without_a_positive_definite_matrix(text):
    model = hypdsl.fit("y* ~ A", FRAME)
    result = model.test(text)
    assert result.method == "parametric"
    assert any("positive definite" in note for note in result.notes)
    with pytest.raises(hypdsl.HypdslError, match="parametric"):
        model.test(text, method="resample")


@pytest.mark.parametrize("text", ["V[a1, 1, 1] - V[a2, 1, 1] = 500", "V[a1, 1, 1] + V[a2, 1, 1] = 0.01"])
def test_a_null_whose_projection_has_a_negative_variance(text):
    _, null, _, _ = parts("y* ~ A", text)
    assert null.nearest.min() < 0 < null.matrices.min()
    result = hypdsl.fit("y* ~ A", FRAME).test(text, n_resamples=999)
    assert (result.method, result.pvalue < 0.01) == ("resample", True)


def test_four_subjects_are_said_to_be_too_few():
    result = hypdsl.fit("y ~ 1", {"y": [1.0, 2.0, 4.0, 8.0]}).test("V = 1000")
    # Of the 256 draws, 36 have two subjects twice each, and 4 have one subject alone.
    assert any(f"{share}% of the replicates" in note for note in result.notes for share in (14, 15, 16))
    assert list(result.estimates.iloc[0][["lower", "upper"]]) == [0, np.inf]


def test_more_variables_than_subjects():
    y = np.random.default_rng(0).standard_normal((8, 12))
    result = hypdsl.fit("Y ~ 1", {"Y": y}).test("equal(diag(V))", n_resamples=499)
    assert (result.method, result.pvalue > 0.01) == ("resample", True)


@pytest.mark.parametrize(("shape", "says"), [((500, 3), False), ((2000, 2), False), ((40, 150), True)])
def test_large_jobs_take_the_parametric_bootstrap(shape, says):
    result = hypdsl.fit("Y ~ 1", {"Y": np.random.default_rng(0).standard_normal(shape)}).test("R = I")
    assert result.method == "parametric"
    assert any("--method resample" in note for note in result.notes) == says


def test_means_are_refused():
    with pytest.raises(hypdsl.HypdslError, match="V or R"):
        hypdsl.fit("y* ~ A", FRAME).test("mu1 = mu2", method="resample")
