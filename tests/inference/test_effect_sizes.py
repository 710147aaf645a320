"""The limits of effect sizes put the observed statistic in the tails of their distributions."""

import numpy as np
import pytest
from scipy import stats

import hypdsl
from hypdsl.inference.effect_sizes import partial_eta_squared, standardized_differences

SIZES = [0, 0.3, 4, 20, 34.9, 36, 60, 110, 400, 999, 1001, 3e4, 2e5]


def noncentralities(f, df1, df2, confidence):
    return [df2 * share / (1 - share) for share in partial_eta_squared(f, df1, df2, confidence)[2:]]


def assert_tails(chances, confidence):
    assert [1 - chances[0], chances[1]] == pytest.approx([(1 - confidence) / 2] * 2, rel=0.0101)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_t_on_two_degrees_of_freedom_has_a_closed_form(confidence):
    for t in [*SIZES, -4, -110, 1e12]:
        shifts = np.array(standardized_differences(t, 2, 1.0, confidence)[0][2:])
        r = t / np.sqrt(t * t + 2)
        chances = stats.norm.cdf(-shifts) + r * np.exp(-(shifts**2) / (t * t + 2)) * stats.norm.cdf(
            r * shifts
        )
        assert_tails(chances, confidence)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("df1", [1, 2.6, 40, 3000])
def test_f_on_two_denominator_degrees_of_freedom_has_a_closed_form(df1, confidence):
    for t in SIZES[1:]:
        rest = 2 / (t * t + 2)
        limits = noncentralities(t * t / df1, df1, 2, confidence)
        for limit, wanted in zip(limits, [(1 + confidence) / 2, (1 - confidence) / 2], strict=True):
            chance = (1 - rest) ** (df1 / 2) * np.exp(-limit * rest / 2)
            is_lowest = limit == 0 and chance < wanted
            assert is_lowest or abs(chance - wanted) < 0.0101 * (1 - confidence) / 2, t


@pytest.mark.parametrize("df", [1, 3, 200, 1e6])
def test_against_simulation(df):
    rng = np.random.default_rng(0)
    z, sd = rng.normal(size=100_000), np.sqrt(rng.chisquare(df, 100_000) / df)
    others = rng.chisquare(2999, 100_000)
    for t in SIZES:
        limits = standardized_differences(t, df, 1.0, 0.9)[0][2:]
        assert [np.mean((z + s) / sd < t) for s in limits] == pytest.approx([0.95, 0.05], abs=0.004)
        if t > 990:
            limits = np.sqrt(noncentralities(t * t / 3000, 3000, df, 0.9))
            chances = [np.mean((z + s) ** 2 + others < (t * sd) ** 2) for s in limits]
            assert chances == pytest.approx([0.95, 0.05], abs=0.004)


def test_duplicates_with_a_large_effect_can_be_printed():
    result = hypdsl.fit("y ~ g", {"g": list("aabb"), "y": [18.2, 18.3, 23.7, 23.8]}).test("mu1 = mu2")
    assert "Cohen's d" in repr(result)
    # On 2 degrees of freedom and for a large t, the closed form gives δ² = (t² + 2) log(r / tail).
    d = -5.5 / np.sqrt(0.005)
    r = -d / np.sqrt(d * d + 2)
    expected = [d, *(d / r * np.sqrt(np.log(r / tail)) for tail in (0.025, 0.975))]
    assert result.effect_sizes.loc["cohen_d"].tolist() == pytest.approx(expected, rel=1e-6)
