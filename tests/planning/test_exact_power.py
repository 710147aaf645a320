"""The power of F, against R's pwr and the noncentral distributions written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import hypdsl
from hypdsl.planning import sizes
from hypdsl.planning.exact import chance_positive

PLAN = hypdsl.from_summary(20, [10, 12, 15], 6)


def noncentral_f(noncentrality, df1, df2, alpha=0.05):
    return stats.ncf.sf(stats.f.isf(alpha, df1, df2), df1, df2, noncentrality)


def one_way(n, means, sd, alpha=0.05):
    n, means = np.broadcast_to(n, len(means)), np.array(means)
    between = n @ (means - np.average(means, weights=n)) ** 2
    return noncentral_f(between / sd**2, len(means) - 1, n.sum() - len(means), alpha)


def test_agrees_with_pwr():
    power = PLAN.power("equal(mu)")
    assert (power.power, power.mc_error, power.sizes) == (pytest.approx(0.633236129912), 0, (20, 20, 20))
    assert PLAN.power("equal(mu)", target=0.8).sizes == (29, 29, 29)
    one_sided = hypdsl.from_summary([10, 30], [1, 0], 1.5).power("mu1 <= mu2", alpha=0.025)
    assert one_sided.power == pytest.approx(0.428423319897)


@pytest.mark.parametrize("n", [2, [3, 50, 7], 400])
@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_other_sizes_and_levels(n, alpha):
    assert PLAN.power("equal(mu)", n=n, alpha=alpha).power == pytest.approx(
        one_way(n, [10, 12, 15], 6, alpha)
    )


@pytest.mark.parametrize(
    ("means", "target"), [([0, 9], 0.8), ([0, 1], 0.051), ([0, 0.4], 0.999), ([0, 0.03], 0.9)]
)
def test_the_sizes_are_the_least_in_their_proportions(means, target):
    small, large = hypdsl.from_summary([10, 30], means, 1).power("mu1 = mu2", target=target).sizes
    assert large == 3 * small
    assert one_way([small, large], means, 1) >= target
    assert small == 1 or one_way([small - 1, large - 3], means, 1) < target


def test_the_curve_and_the_effect():
    curve = PLAN.power("equal(mu)", effect=0.5).curve
    assert curve["power"].tolist() == pytest.approx([one_way(n, [5, 6, 7.5], 6) for n in curve["n"]])
    assert 20 in curve["n"].tolist()
    assert (curve["total"] == 3 * curve["n"]).all()


def test_an_interaction_and_a_matrix():
    model = hypdsl.from_summary(9, [[0, 1], [0, 2.5]], 1.2)
    expected = noncentral_f(1.5**2 / (4 * 1.2**2 / 9), 1, 32)
    assert model.power("no interaction A:B").power == pytest.approx(expected)
    assert model.power(hypdsl.Hypothesis([[1, -1, -1, 1]])).power == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_units_and_offsets_do_not_matter(unit):
    model = hypdsl.from_summary(20, (1e6 + np.array([10, 12, 15])) * unit, 6 * unit)
    assert model.power("equal(mu)").power == pytest.approx(0.633236129912)


def test_a_slope_in_a_pilot():
    rng = np.random.default_rng(0)
    x = rng.normal(50, 10, 15)
    y = 0.03 * x + rng.normal(size=15)
    line = stats.linregress(x, y)
    model = hypdsl.fit("y ~ x", {"x": x, "y": y})
    for copies in (1, 3):
        expected = noncentral_f(copies * (line.slope / line.stderr) ** 2, 1, 15 * copies - 2)
        assert model.power("beta[x] = 0", n=15 * copies).power == pytest.approx(expected)
    assert "restates the p-value" in " ".join(model.power("beta[x] = 0").notes)
    assert "restates" not in " ".join(model.power("beta[x] = 0", n=40).notes)


@pytest.mark.parametrize(
    ("n", "sd", "gap"), [((8, 24), (3, 1), 3), ((3, 2), (1, 5), 0), ((900, 300), (1, 2), 0.3)]
)
def test_unequal_variances(n, sd, gap):
    """Given both sample variances, the difference of the means is normal."""
    n, sd = np.array(n), np.array(sd)
    se, critical = np.sqrt(sd**2 @ (1 / n)), stats.t.isf(0.025, n.sum() - 2)
    z = np.linspace(-7, 7, 281)
    first, second = (s**2 * stats.chi2.isf(stats.norm.sf(z), size - 1) for s, size in zip(sd, n, strict=True))
    bound = critical * np.sqrt((first[:, None] + second) / (n.sum() - 2) * (1 / n).sum())
    rejects = stats.norm.sf(bound, gap, se) + stats.norm.cdf(-bound, gap, se)
    expected = integrate.trapezoid(integrate.trapezoid(rejects * stats.norm.pdf(z), z) * stats.norm.pdf(z), z)
    power = hypdsl.from_summary(n, [0, gap], sd).power("mu1 = mu2")
    assert (power.power, power.mc_error) == (pytest.approx(expected, abs=1e-7), 0)
    assert "%%level" in power.notes[-1]


@pytest.mark.parametrize(
    ("df1", "df2", "noncentrality"), [(1, 1, 0.0), (1, 2, 90), (5, 40, 12), (2, 500_000, 9)]
)
def test_imhofs_integral(df1, df2, noncentrality):
    weights = np.array([1 / df1, -stats.f.isf(0.05, df1, df2) / df2])
    chance = chance_positive(weights, np.array([df1, df2]), np.array([noncentrality, 0]))
    assert chance == pytest.approx(noncentral_f(noncentrality, df1, df2) if noncentrality else 0.05, abs=1e-8)


def test_repeated_measures():
    model = hypdsl.from_summary(12, [0, 0.3, 0.6], 1, within="time", correlation=0.5)
    power = model.power("no effect of time", statistic="F", method="exact")
    assert (power.power, power.mc_error) == (pytest.approx(noncentral_f(12 * 0.18 / 0.5, 2, 22)), 0)
    paired = model.power("mu[3] = mu[1]", statistic="F", n=3)
    assert paired.power == pytest.approx(noncentral_f(3 * 0.36, 1, 2))


def test_lines_that_are_true_do_not_count():
    power = hypdsl.from_summary(20, [0, 0, 1], 1).power("mu1 = mu2\nmu1 = mu3", target=0.8)
    n = power.sizes[0]
    assert noncentral_f(n / 2, 1, 3 * n - 3) >= 0.8 > noncentral_f((n - 1) / 2, 1, 3 * n - 6)
    assert power.to_frame()["power"].tolist() == pytest.approx([0.05, power.power])


def test_the_search_survives_a_rough_curve():
    def staircase(k):
        return 0.0 if k < 700 else 0.79 if k < 5000 else 1.0

    assert sizes.least_size(staircase, 0.8, 0.05, 10, 10**6, 0) == 5000
    assert sizes.least_size(staircase, 0.8, 0.05, 10, 4999, 0) is None


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("mu1 + 2 = mu2", {"target": 0.8}, "true in the model"),
        ("mu1 <= mu2", {"target": 0.8}, "opposite of what you hope"),
        ("|mu1 - mu2| >= 2", {"target": 0.8}, "inside the margin"),
        ("equal(V)", {"target": 0.8}, "true in the model"),
        ("equal(mu)", {"target": 0.8, "effect": 0}, "true in the model"),
        ("equal(mu)", {"target": 0.03}, "not above alpha"),
        ("equal(mu)", {"target": 80}, "write 0.8"),
        ("equal(mu)", {"alpha": 5}, "write 0.05"),
        ("equal(mu)", {"n": 10**12}, "the limit is 1,000,000"),
        ("equal(mu)", {"n": 10**5, "statistic": "ats"}, "the limit is 20,000"),
        ("equal(mu)", {"n": [5, 5]}, "3 groups"),
        ("equal(mu)", {"n": 2.5}, "whole numbers"),
        ("equal(mu)", {"n": 1}, "no residual degrees"),
        ("equal(mu)", {"effect": -1}, "at least 0"),
        ("equal(mu)", {"n_simulations": 10**9}, "simulations; the limit"),
        ("equal(mu)", {"power": 0.8}, "no option called power"),
        ("equal(mu)", {"target": 0.8, "method": "wild"}, "does not go with"),
        ("equal(mu)", {"statistic": "ats", "alpha": 1e-5}, "no p-value is as small"),
        ("mu1 + 2.001 = mu2", {"target": 0.8}, "effect is too small"),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        PLAN.power(text, **options)


def test_an_outside_estimate_cannot_be_simulated():
    model = hypdsl.from_estimate(pd.Series({"a": 1.0, "b": 3.0}), np.eye(2))
    for ask in (model.power, model.level):
        with pytest.raises(hypdsl.HypdslError, match="cannot be simulated"):
            ask("beta[a] = beta[b]")


def test_midranks_cannot_be_simulated():
    with pytest.raises(hypdsl.HypdslError, match="ranks=True"):
        hypdsl.fit("rank(len) ~ supp", hypdsl.datasets.load("toothgrowth")).power("mu1 = mu2")
