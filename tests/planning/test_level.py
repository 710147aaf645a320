"""`Model.level`, and the populations in which it makes a null true."""

import numpy as np
import pytest
from scipy import stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.inference.defaults import choices
from hypdsl.inference.problem import problem_of
from hypdsl.language.reading import read_one
from hypdsl.planning import nulls
from hypdsl.planning.level import same_test

IRIS = hypdsl.fit("sepal_* + petal_* ~ species", hypdsl.datasets.load("iris"))


def on_null(model, text):
    record = fitted_model(model)
    return nulls.onto_null(population_of(record), read_one(text, record.space, None))


def test_the_t_test_and_welchs():
    rng, model = np.random.default_rng(0), hypdsl.from_summary([8, 24], [0, 3], [3, 1])
    draws = {"normal": rng.normal(size=(32, 20_000)), "skewed": rng.exponential(size=(32, 20_000)) - 1}
    for method in ("exact", "welch"):
        frame = model.level("mu1 = mu2", statistic="F", method=method, n_simulations=20_000).to_frame()
        assert frame.index.tolist() == [("F", method)]
        for kind, z in draws.items():
            expected = np.mean(stats.ttest_ind(3 * z[:8], z[8:], equal_var=method == "exact").pvalue <= 0.05)
            assert frame[kind].item() == pytest.approx(expected, abs=3.5 * (2 * expected / 20_000) ** 0.5)


def test_every_test_that_applies_and_no_pvalue():
    level = hypdsl.from_summary([8, 16], [0, 3], 1).level("mu1 = mu2", n_simulations=20)
    frame = level.to_frame()
    assert frame.index[0] == ("F", "exact")
    assert {("F", "permutation"), ("ats", "wild"), ("wts", "parametric"), ("mats", "wild")} <= set(
        frame.index
    )
    assert frame.columns.tolist() == ["normal", "skewed"]
    assert frame.to_numpy().max() < 0.4  # the data's own effect would be found every time
    assert "p =" not in repr(level)


@pytest.mark.parametrize("text", ["mu1 <= mu2", "|mu1 - mu2| >= 2", "mu1 / mu2 = 3"])
def test_the_edge_of_a_region(text):
    model = hypdsl.from_summary(30, [4, 4.5], 1)
    frame = model.level(text, statistic="F", method="exact", n_simulations=8000).to_frame()
    assert frame["normal"].item() == pytest.approx(0.05, abs=0.009)


def test_the_null_of_means_is_the_restricted_fit():
    data = hypdsl.datasets.load("anorexia")
    population = on_null(hypdsl.fit("Postwt ~ Treat + Prewt", data), "no effect of Treat")
    line = np.polyval(np.polyfit(data["Prewt"], data["Postwt"], 1), data["Prewt"])
    assert population.means[:, 0] == pytest.approx(line)


def test_the_null_of_a_model_with_missed_visits():
    data = hypdsl.datasets.load("orthodont")
    model = hypdsl.fit(
        "distance ~ Sex", data.drop(data.index[::7]), subject="Subject", within="age", covariance="ar1"
    )
    population = on_null(model, "no interaction Sex:age")
    seen = np.where(population.rows >= 0, population.means, np.nan)
    gap = np.nanmean(seen[population.member == 0], 0) - np.nanmean(seen[population.member == 1], 0)
    assert gap == pytest.approx(np.full(4, gap[0]))


def test_nulls_of_covariances():
    def covariances(text):
        return np.array([root.T @ root for root in on_null(IRIS, text).roots])

    data = hypdsl.datasets.load("iris")
    each = np.array([group.drop(columns="species").cov() for _, group in data.groupby("species")])
    assert covariances("V1 = V2") == pytest.approx(np.array([each[:2].mean(0), each[:2].mean(0), each[2]]))
    assert covariances("R2 = I")[1] == pytest.approx(np.diag(np.diag(each[1])))
    # Changing this one correlation alone would leave no correlation matrix.
    moved = covariances("R[virginica, 1, 3] = -0.8")[2]
    assert moved[0, 2] / np.sqrt(moved[0, 0] * moved[2, 2]) == pytest.approx(-0.8)
    assert np.linalg.eigvalsh(moved)[0] > 0
    with pytest.raises(hypdsl.HypdslError, match="No positive definite"):
        covariances("R[setosa, 1, 2] = 0.9; R[setosa, 1, 3] = 0.9; R[setosa, 2, 3] = -0.9")


def test_skewed_relative_effects_need_more_than_equal_means():
    y = np.r_[np.linspace(-9, 9, 20), np.linspace(0, 2, 20)]
    model = fitted_model(hypdsl.fit("y ~ g", {"y": y, "g": np.repeat(["a", "b"], 20)}, ranks=True))
    population = population_of(model).for_level()["skewed"]
    population = nulls.onto_null(population, read_one("p1 = p2", model.space, None))
    data = population.draw(np.random.default_rng(1), 5000)[..., 0]
    assert np.mean(data[:, :20] < data[:, 20:]) == pytest.approx(0.5, abs=0.007)


def test_groups_too_small_for_their_own_variance():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=18), "block": np.repeat(list("abcdef"), 3), "g": list("xyz") * 6}
    level = hypdsl.fit("y ~ block + g", data).level("no effect of g", statistic="F", method="exact")
    assert level.to_frame()["normal"].item() == pytest.approx(0.05, abs=0.017)
    assert "pooled SD" in level.notes[0]


def test_a_method_alone_narrows_the_table():
    frame = hypdsl.from_summary(9, [0, 1], 1).level("mu1 = mu2", method="Wild", n_simulations=2).to_frame()
    assert frame.index.tolist() == [(name, "wild") for name in ("ats", "wts", "mats", "max-t")]


def test_as_many_responses_as_subjects():
    model = hypdsl.from_summary(6, np.zeros(6), 1, within="time", correlation=0)
    assert len(model.level("tr(V) = 6", method="resample", n_simulations=2).to_frame()) == 1


def test_a_family_is_refused():
    with pytest.raises(hypdsl.HypdslError, match="one hypothesis, and these are 3"):
        hypdsl.from_summary(9, [0, 1, 2], 1).level("pairwise group")


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("y ~ g", "mu1 = mu2"),
        ("y ~ g", "equal(mu)"),
        ("y ~ g + x", "mu1 >= mu3"),
        ("y + x ~ g", "V[a, 1, 2] = 0"),
    ],
)
def test_tests_that_share_a_simulation_are_the_same(formula, text):
    y, x = np.random.default_rng(0).normal(size=(2, 15))
    model = hypdsl.fit(formula, {"y": y, "x": x, "g": list("abc") * 5})
    record = fitted_model(model)
    problem = problem_of(record, read_one(text, record.space, None), None)
    tests = [(statistic, method) for statistic, methods in choices(problem).items() for method in methods]
    pairs = [(test, same) for test in tests if (same := same_test(problem, *test)) != test]
    assert pairs
    for pair in pairs:
        first, second = (model.test(text, statistic=s, method=m, n_resamples=2**15) for s, m in pair)
        assert first.pvalue == pytest.approx(
            second.pvalue, abs=0.01 if first.method == "parametric" else 1e-6
        )


def test_responses_in_different_units_keep_their_default():
    height, weight = np.random.default_rng(0).normal(size=(2, 30)) * [[0.1], [10]]
    model = hypdsl.fit("h + w ~ g", {"h": height, "w": weight, "g": list("ab") * 15})
    assert "standardized matrix" in repr(model.power("no effect of g", n_simulations=2))
    assert "(the default)" in repr(model.level("no effect of g", n_simulations=2))
    assert "(the default)" not in repr(model.level("no effect of g", statistic="ats", n_simulations=2))


def test_ranks_keep_their_ties():
    """Beside a loop that draws both groups from the pooled values."""
    rng, g = np.random.default_rng(0), np.repeat(["a", "b"], [8, 40])
    y = np.tile([0, 0, 0, 0, 0, 0, 1, 2], 6)
    model = hypdsl.fit("y ~ g", {"y": y, "g": g}, ranks=True)
    fits = (hypdsl.fit("y ~ g", {"y": each, "g": g}, ranks=True) for each in rng.choice(y, (300, 48)))
    expected = np.mean([each.test("p1 = p2").pvalue <= 0.2 for each in fits])
    frame = model.level("p1 = p2", alpha=0.2, statistic="ats", method="box", n_simulations=300).to_frame()
    assert frame.iloc[0].tolist() == pytest.approx([expected] * 2, abs=0.1)

    population = population_of(fitted_model(model)).for_level()["skewed"].resized([2000, 10_000])
    population = nulls.onto_null(population, read_one("p1 = p2", fitted_model(model).space, None))
    values = population.fit(population.draw(rng, 1)[0]).fit.observations
    assert np.unique(values, return_counts=True)[1] / 12_000 == pytest.approx([0.75, 0.125, 0.125], abs=0.015)


def test_a_relative_effect_that_cannot_be():
    with pytest.raises(hypdsl.HypdslError, match="No population"):
        hypdsl.from_summary(9, [0, 1], 1).level("p1 = 0.99", ranks=True)
