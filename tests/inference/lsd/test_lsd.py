import pickle
from itertools import permutations

import naive
import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import names, table
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

import hypdsl
from hypdsl import HypdslError, lsd_test

FRAME = table(1, [[4, 3], [3, 5], [4, 4]], 40, effect=0.3)
Y = FRAME[names(40)].to_numpy()
DESIGNS = [
    ("A", "1"),
    ("x", "A * B"),
    ("A + x", "B"),
    ("A:B", "A + B + x"),
    ("B", "x + I(2 * x + 1)"),
    ("x", "0"),
]


def matrices(frame, tested, nuisance):
    return (np.asarray(patsy.dmatrix(terms, frame)) for terms in (f"0 + {tested}", nuisance))


@given(
    st.integers(0, 10**6),
    st.sampled_from(DESIGNS),
    st.sampled_from(["variance", "ss", "cs", "pc"]),
    st.sampled_from([3, 50]),
)
def test_one_score(seed, design, weights, responses):
    frame = table(seed, [[4, 3], [3, 5], [4, 4]], responses)
    (X, Z), Y = matrices(frame, *design), frame[names(responses)].to_numpy()
    D = naive.lsd_weights(weights, Y.T @ naive.residuals(Y, Z))
    H, E, *df = naive.lsd_matrices(Y, X, Z, D)
    result, expected = (
        lsd_test("y* ~ {} | {}".format(*design), frame, weights=weights),
        (H / E).item() * df[1] / df[0],
    )
    assert (result.statistic, *result.df, result.pvalue) == pytest.approx(
        (expected, *df, stats.f.sf(expected, *df))
    )
    assert list(result.weights.index) == names(responses)
    assert abs(result.weights.to_numpy()) == pytest.approx(abs(D[:, 0]))
    assert result.scores.to_numpy() == pytest.approx(Y @ result.weights.to_numpy())


@pytest.mark.parametrize(("tested", "scores"), [("B", 3), ("A", 2), ("A", 4)])
def test_several_scores(tested, scores):
    X, Z = matrices(FRAME, tested, "x")
    D = naive.lsd_weights("pc", Y.T @ naive.residuals(Y, Z), scores)
    design = np.hstack([Z, X[:, 1:]])
    peer = MANOVA(Y @ D, design).mv_test([("x", np.eye(design.shape[1])[2:])])["x"]["stat"].iloc[0]
    result = lsd_test(f"y* ~ {tested} | x", FRAME, weights="pc", n_scores=scores)
    assert (*result.df, result.statistic, result.pvalue) == pytest.approx(tuple(peer.iloc[1:]))
    assert result.scores.shape == (len(FRAME), scores)


def test_the_trace_warns_unless_it_is_permuted():
    options = {"weights": "pc", "n_scores": 2, "statistic": "trace"}
    result = lsd_test("y* ~ A | x", FRAME, **options)
    H, E, k, df = naive.lsd_matrices(Y, *matrices(FRAME, "A", "x"), result.weights.to_numpy())
    assert result.statistic == pytest.approx(H.trace() / E.trace() * (df - 1) / (k + 1))
    assert "no F distribution" in result.notes[0]
    assert not lsd_test("y* ~ A | x", FRAME, method="permutation", **options).notes


@pytest.mark.parametrize("scores", [1, 2])
def test_permutation_enumerates_small_samples(scores):
    frame = table(2, [6], 9, effect=1)
    result = lsd_test("y* ~ x", frame, weights="pc", n_scores=scores, method="permutation")
    Z = np.hstack([np.ones((6, 1)), result.scores.to_numpy().reshape(6, -1)])
    errors = [-np.sum(naive.residuals(np.array(order), Z) ** 2) for order in permutations(frame["x"])]
    assert result.pvalue == pytest.approx(np.mean(np.array(errors) >= errors[0] - 1e-12))


def test_fixed_weights_are_matched_by_name():
    weights = pd.Series(np.arange(40.0), names(40))
    expected = stats.f_oneway(*(own for _, own in (FRAME[names(40)] @ weights).groupby(FRAME["A"])))
    for given_weights in weights.to_numpy(), weights.iloc[::-1], weights.to_dict():
        assert lsd_test("y* ~ A", FRAME, weights=given_weights).pvalue == pytest.approx(expected.pvalue)


def test_a_function_sees_w_and_nothing_about_the_subjects():
    seen = []

    def largest(matrix):
        seen.append(matrix)
        return np.sum(matrix**2, 0)

    assert lsd_test("y* ~ A | x", FRAME, weights=largest).pvalue == pytest.approx(
        lsd_test("y* ~ A | x", FRAME).pvalue
    )
    lsd_test("y* ~ B | x", FRAME.iloc[::-1], weights=largest)
    assert seen[0].T @ seen[0] == pytest.approx(
        Y.T @ naive.residuals(Y, np.asarray(patsy.dmatrix("x", FRAME)))
    )
    assert seen[1] == pytest.approx(seen[0])


@pytest.mark.parametrize("weights", ["variance", "ss", "cs", "pc"])
def test_constant_variables_get_weight_zero(weights):
    result = lsd_test("y* ~ A | x", FRAME.assign(yes=0.1, yet=0.3 * FRAME["x"] + 2), weights=weights)
    assert result.pvalue == pytest.approx(lsd_test("y* ~ A | x", FRAME, weights=weights).pvalue)
    assert list(result.weights.iloc[-2:]) == [0, 0]
    assert "2 constant variables: yes and yet" in result.notes[0]


@pytest.mark.parametrize("weights", ["variance", "ss", "cs", [1, 1]])
def test_a_score_that_cancels_is_refused(weights):
    share = FRAME["y1"] / 10 + 0.3
    with pytest.raises(HypdslError, match="cancel"):
        lsd_test("one + other ~ A", FRAME.assign(one=share, other=1 - share), weights=weights)


def test_without_an_intercept_a_factor_tests_the_level_too():
    assert lsd_test("y* ~ A | 0", FRAME).hypothesis.startswith("mean zero and no effect of A")
    assert lsd_test("y* ~ x | 0", FRAME).hypothesis.startswith("no effect of x")


def test_scores_carry_the_index_of_their_rows():
    frame = FRAME.sort_values("x")
    frame.loc[3, "x"] = frame.loc[8, "y2"] = np.nan
    result = lsd_test("y* ~ x", frame)
    expected = frame.dropna()[names(40)] @ result.weights
    pd.testing.assert_series_equal(result.scores, expected, check_names=False)


def test_uneven_spreads_get_a_note():
    assert not lsd_test("y* ~ A", FRAME).notes
    assert "units" in lsd_test("y* ~ A", FRAME.assign(y1=FRAME["y1"] * 1000)).notes[0]


def test_rows_with_missing_values_are_dropped_with_a_note():
    values = Y.copy()
    values[[2, 5], [7, 7]] = np.nan
    result = lsd_test("Y ~ A | x", {"Y": values, "A": FRAME["A"], "x": FRAME["x"]})
    assert result.pvalue == pytest.approx(lsd_test("y* ~ A | x", FRAME.drop([2, 5])).pvalue)
    assert (result.n, f"Dropped 2 of {len(FRAME)} rows" in result.notes[0]) == (len(FRAME) - 2, True)


@pytest.mark.parametrize("dtype", ["float32", "int16"])
@pytest.mark.parametrize("weights", ["variance", "cs", "pc"])
def test_a_memory_map_is_read_in_blocks(tmp_path, dtype, weights):
    values = np.random.default_rng(0).normal(0, 5000, (len(FRAME), 9000)).astype(dtype)
    np.save(tmp_path / "values.npy", values)
    result = lsd_test("Y ~ A", {"Y": np.load(tmp_path / "values.npy", "r"), "A": FRAME["A"]}, weights=weights)
    R = (values - values.mean(0, dtype=float)) / values.std(0, dtype=float)
    scores = {
        "variance": values @ values.var(0, dtype=float),
        "cs": R @ (R.T @ R.sum(1)),
        "pc": np.linalg.svd(R, False)[0][:, 0],
    }
    expected = stats.f_oneway(*(own for _, own in pd.Series(scores[weights]).groupby(FRAME["A"])))
    assert result.pvalue == pytest.approx(expected.pvalue)


def test_a_result_survives_pickling():
    result = hypdsl.lsd_test("y* ~ A | x", FRAME, weights=lambda matrix: matrix[0], method="permutation")
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y* ~ x | I(2 * x)", {}, "nothing to test"),
        ("y* ~ C(x)", {}, "no residual degrees of freedom"),
        ("y* ~ A", {"n_scores": 2}, "weights pc"),
        ("y* ~ A", {"weights": "pc", "n_scores": 21}, "allow 20 scores"),
        ("y* ~ A", {"weights": [1, 2]}, "40 responses"),
        ("y* ~ A", {"weights": np.zeros(40)}, "constant"),
        ("y* ~ A", {"weights": {"y1": 1}}, "not labelled like"),
        ("y* ~ A", {"weights": "pca"}, "Did you mean pc"),
        ("y* + bad ~ A", {}, "bad.*inf"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(HypdslError, match=words):
        lsd_test(formula, FRAME.assign(bad=np.where(FRAME.index == 3, np.inf, 1)), **options)
