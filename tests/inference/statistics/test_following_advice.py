"""The options that a test's note advises lead to a test of the same question."""

import re

import numpy as np
import pytest

import hypdsl


def advised(text):
    return dict(re.findall(r"--(statistic|method|matrix) ([\w-]+)", text))


def in_different_units(responses):
    """Only the responses with small numbers differ between the groups."""
    Y = np.random.default_rng(0).normal(size=(24, responses))
    Y[:, 0] *= 1000
    Y[12:, 1:] += 4
    return hypdsl.fit("Y ~ g", {"Y": Y, "g": np.repeat(["a", "b"], 12)})


@pytest.mark.parametrize("statistic", ["wts", "mats"])
def test_a_smaller_pvalue_is_still_free_of_units(statistic):
    model = in_different_units(3)
    result = model.test("mu1 = mu2", statistic=statistic, n_resamples=199)
    assert model.test("mu1 = mu2", **advised(result.notes[-1])).pvalue < result.pvalue


@pytest.mark.parametrize("statistic", ["wts", "wilks"])
def test_a_singular_covariance(statistic):
    model = in_different_units(30)
    with pytest.raises(hypdsl.HypdslError, match="singular") as refusal:
        model.test("mu1 = mu2", statistic=statistic)
    assert model.test("mu1 = mu2", **advised(str(refusal.value))).pvalue < 0.001


def test_summaries_can_take_the_bootstrap_that_is_advised():
    model = hypdsl.from_summary(6, [1, 2, 2], 1)
    rough = model.test("equal(mu)", statistic="wts", method="asymptotic")
    assert model.test("equal(mu)", statistic="wts", **advised(rough.notes[0])).pvalue > rough.pvalue


def test_as_many_replicates_as_advised_can_reject():
    model = hypdsl.from_summary(10, [0, 9], 1)
    options = {"method": "permutation", "n_simulations": 5}
    with pytest.raises(hypdsl.HypdslError, match="at least 20"):
        model.power("mu1 = mu2", n_resamples=9, **options)
    assert model.power("mu1 = mu2", n_resamples=20, **options).power == 1
