"""The resampled p-values against literal loops that make new data and fit them again."""

from itertools import combinations, permutations, product

import naive
import numpy as np
import pytest
from samples import equations, names, table
from scipy import stats

import hypdsl

STATISTICS = ["ats", "wts", "mats"]


def setting(right, sizes, responses, structured, rows=1):
    frame = table(7, sizes, responses)
    fit = naive.Fit.of(right, frame, ["A"], names(responses))
    return hypdsl.fit(f"y* ~ {right}", frame), fit, *equations(8, fit.theta, rows, responses, structured)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("right", ["A", "A + x"])
@pytest.mark.parametrize(("responses", "structured", "rows"), [(1, True, 2), (3, True, 1), (2, False, 2)])
def test_wild_enumerates_what_a_literal_loop_does(name, right, responses, structured, rows):
    model, fit, H, y = setting(right, [4, 4], responses, structured, rows)
    result = model.test(hypdsl.Hypothesis(H, y), statistic=name, method="wild", matrix="written")
    assert (result.n_resamples, result.mc_error) == (256, 0)
    assert result.pvalue == pytest.approx(naive.wild(getattr(naive, name), fit, H, y))


@pytest.mark.parametrize(
    ("name", "right", "responses"),
    [("ats", "A", 12), ("ats", "A + x", 12), ("mats", "A", 12), ("wts", "A", 3)],
)
def test_wild_with_many_rows(name, right, responses):
    model, fit, *_ = setting(right, [4, 5], responses, True)
    H = np.kron([[1, -1]], np.eye(responses))
    result = model.test("mu1 = mu2", statistic=name, method="wild")
    assert result.pvalue == pytest.approx(naive.wild(getattr(naive, name), fit, H, np.zeros(len(H))))


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize(("right", "structured"), [("A", True), ("A", False), ("A + x", True)])
def test_parametric_agrees_with_a_literal_simulation(name, right, structured):
    model, fit, H, y = setting(right, [4, 7], 3, structured, 2 - structured)
    y = (H @ fit.theta + y) / 2
    result = model.test(hypdsl.Hypothesis(H, y), statistic=name, method="parametric", matrix="written")
    expected = naive.parametric(getattr(naive, name), fit, H, y, 1000)
    assert 0.05 < expected < 0.95
    assert result.pvalue == pytest.approx(expected, abs=3.5 * np.sqrt(expected * (1 - expected) / 900))


@pytest.mark.parametrize("name", STATISTICS)
def test_a_replicate_with_neither_effect_nor_spread_is_not_extreme(name):
    y = np.array([2, 2, 1, 1, 2, 1])

    def welch(values):
        first, second = values[:3], values[3:]
        spread = sum(3 * own @ own - own.sum() ** 2 for own in (first, second))
        gap = (first.sum() - second.sum()) ** 2
        return gap / spread if spread else np.inf if gap else 0

    expected = np.mean(
        [welch(signs * (2 * y - 3)) >= welch(2 * y - 3) for signs in product((1, -1), repeat=6)]
    )
    model = hypdsl.fit("y ~ g", {"y": y * 0.1, "g": list("aaabbb")})
    assert model.test("mu1 = mu2", statistic=name, method="wild").pvalue == expected


def test_inversion_is_the_bootstrap_with_infinitely_many_replicates():
    frame, rng, count = table(9, [4, 9, 6], 5, effect=0.6), np.random.default_rng(0), 200_000
    result = hypdsl.fit("y* ~ A", frame).test("mu1 = mu2 = mu3", method="parametric")
    means, trace = [], 0
    for _, group in frame.groupby("A"):
        n = len(group)
        draws = rng.multivariate_normal(np.zeros(5), group[names(5)].cov(), (count, n))
        means.append(draws.mean(1))
        trace += 2 / 3 * draws.var(1, ddof=1).sum(1) / n
    expected = np.mean(np.sum((means - np.mean(means, 0)) ** 2, (0, 2)) / trace > result.statistic)
    assert result.n_resamples is None
    assert result.pvalue == pytest.approx(expected, abs=3.5 * np.sqrt(expected / count))


@pytest.mark.parametrize("name", STATISTICS)
def test_the_parametric_bootstrap_of_one_mean_is_the_t_test(name):
    y = table(10, [5])["y1"]
    result = hypdsl.fit("y ~ 1", {"y": y}).test(
        "mu <= -0.5", statistic=name, method="parametric", n_resamples=200_000
    )
    expected = stats.ttest_1samp(y, -0.5, alternative="greater").pvalue
    assert result.pvalue == pytest.approx(expected, abs=3.5 * (result.mc_error or 1e-10))


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("relation", ["<=", ">="])
def test_one_sided_wild_is_the_sign_test_of_the_mean(name, relation):
    y, alternative = table(11, [8])["y1"].to_numpy(), "greater" if relation == "<=" else "less"
    expected = stats.permutation_test([y - 0.3], np.mean, permutation_type="samples", alternative=alternative)
    result = hypdsl.fit("y ~ 1", {"y": y}).test(f"mu {relation} 0.3", statistic=name, method="wild")
    assert result.pvalue == pytest.approx(expected.pvalue)


def test_permuted_f_enumerates_the_arrangements():
    frame = table(12, [2, 3, 3], effect=1)
    groups = [group["y1"].to_numpy() for _, group in frame.groupby("A")]
    expected = stats.permutation_test(groups, lambda *own: stats.f_oneway(*own)[0], alternative="greater")
    result = hypdsl.fit("y1 ~ A", frame).test("equal(mu)", method="permutation")
    assert (result.pvalue, result.n_resamples) == (pytest.approx(expected.pvalue), 560)


def test_permuted_slope_is_the_permuted_correlation():
    frame = table(13, [6])
    y, x = frame["y1"].to_numpy(), frame["x"].to_numpy()
    replicates = [np.corrcoef(order, x)[0, 1] for order in permutations(y - 0.5 * x)]
    result = hypdsl.fit("y1 ~ x", frame).test("beta[x] >= 0.5", method="permutation")
    assert result.pvalue == pytest.approx(np.mean(np.array(replicates) <= replicates[0] + 1e-12))


def test_permuted_f_with_nuisance_terms_is_near_the_exact_one_for_normal_data():
    frame = table(14, [[60, 80], [70, 50], [60, 60]])
    model = hypdsl.fit("y ~ A * B + x", frame.assign(y=np.random.default_rng(0).normal(size=len(frame))))
    for text in "no effect of A", "no interaction A:B", "beta[x] = 0":
        assert model.test(text, method="permutation").pvalue == pytest.approx(
            model.test(text).pvalue, abs=0.025
        )


def test_a_mean_is_permuted_by_its_signs():
    y = table(14, [9])["y1"].to_numpy()
    expected = stats.permutation_test([y - 0.3], np.mean, permutation_type="samples")
    result = hypdsl.fit("y ~ 1", {"y": y}).test("mu = 0.3", method="permutation")
    assert result.pvalue == pytest.approx(expected.pvalue)


def test_permuted_wts_moves_whole_subjects():
    frame = table(15, [4, 5], 2).sort_values("A")
    fit, H = naive.Fit.of("A", frame, ["A"], names(2)), np.kron([[1, -1]], np.eye(2))
    orders = ([*first, *sorted(set(range(9)) - set(first))] for first in combinations(range(9), 4))
    expected = naive.share([naive.wts(fit.on(fit.Y[order]), H, 0) for order in orders], naive.wts(fit, H, 0))
    result = hypdsl.fit("y* ~ A", frame).test("mu1 = mu2", statistic="wts", method="permutation")
    assert (result.pvalue, result.n_resamples) == (pytest.approx(expected), 126)


def test_permuted_wts_pools_repeated_measures():
    frame = table(16, [3], 2)
    values = frame[names(2)].to_numpy().ravel()
    replicates = [stats.ttest_rel(order[::2], order[1::2]).statistic ** 2 for order in permutations(values)]
    model = hypdsl.fit("y* ~ 1", frame, within="time")
    result = model.test("no effect of time", statistic="wts", method="permutation")
    assert result.pvalue == pytest.approx(naive.share(replicates, replicates[0]))


@pytest.mark.parametrize("right", ["A", "A + x"])
@pytest.mark.parametrize("method", ["wild", "parametric"])
def test_the_written_matrix_and_its_companion_give_the_same_seeded_p(right, method):
    model, _, H, y = setting(right, [9, 12, 8], 3, False, 3)
    mix = np.random.default_rng(0).normal(size=(7, 3))
    long = hypdsl.Hypothesis(mix @ H, mix @ y)
    first, second = (model.test(own, method=method, matrix="written") for own in (long, long.companion()))
    assert (first.rows, second.rows) == ((7, 3), (3, 3))
    assert (first.statistic, first.pvalue) == pytest.approx((second.statistic, second.pvalue))


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("method", ["wild", "parametric"])
@pytest.mark.parametrize("right", ["A", "A + x"])
def test_a_seeded_p_does_not_depend_on_spelling(name, method, right):
    model = hypdsl.fit(f"y* ~ {right}", table(17, [9, 12, 8], 2, effect=0.3))
    spellings = [
        "mu1 = mu2 = mu3",
        "mu3 = mu1; 2 mu2 = mu1 + mu3",
        "equal(mu[:, 1]); equal(mu[:, 2])",
        "kron(P(3), [[1, 1], [1, -1]]) @ mu = 0",
    ]
    found = [model.test(text, statistic=name, method=method, n_resamples=999).pvalue for text in spellings]
    assert found == pytest.approx([found[0]] * 4)
