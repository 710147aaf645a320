"""The fit under a smooth restriction, on a quadratic form, where geometry gives the answer."""

import numpy as np
import pytest

from hypdsl.basis.likelihood import Estimate, QuadraticForm
from hypdsl.basis.smooth import Expansion, combination
from hypdsl.core.errors import InferenceError
from hypdsl.inference.restricted import inversion
from hypdsl.inference.restricted.fit import restricted_fit


def estimate_of(beta, covariance):
    beta, form = np.array([beta], float), QuadraticForm(np.array(beta, float), np.linalg.inv(covariance))
    return Estimate(form, beta, form.at(beta), np.array([False]), beta, np.linalg.cholesky(covariance)[None])


def quadric(matrix, constant):
    """βᵀ A β − c."""
    matrix = np.array(matrix, float)
    return lambda beta: Expansion(
        ((beta @ matrix) * beta).sum(1, keepdims=True) - constant,
        2 * (beta @ matrix)[:, None],
        lambda weights: 2 * weights[:, :, None] * matrix,
    )


@pytest.mark.parametrize("units", [1, 1e-8, 1e8])
def test_linear_equations_give_walds_statistic(units):
    rng = np.random.default_rng(0)
    root, beta, rows = rng.normal(size=(4, 4)), rng.normal(size=4), rng.normal(size=(2, 4))
    scale = np.array([1, units, 1, 1 / units])
    estimate = estimate_of(beta * scale, root @ root.T * np.outer(scale, scale))
    found = restricted_fit(estimate, combination(rows / scale, less=np.ones(2))).statistics
    wald = (rows @ beta - 1) @ np.linalg.solve(rows @ root @ root.T @ rows.T, rows @ beta - 1)
    assert [found["score"].item(), found["lr"].item()] == pytest.approx([wald, wald])


@pytest.mark.parametrize("beta", [(3, 4), (0.03, 0.04), (600, 800)])
def test_the_statistic_of_a_circle_is_the_squared_distance_to_it(beta):
    found = restricted_fit(estimate_of(beta, np.eye(2)), quadric(np.eye(2), 4))
    assert found.statistics["score"].item() == pytest.approx((np.hypot(*beta) - 2) ** 2)
    assert found.beta[0] == pytest.approx([1.2, 1.6])


def test_further_starts_leave_a_point_that_is_only_stationary():
    """From (5, 5), symmetry leads to (1, 1) on β₁ β₂ = 1. The nearest points have β₁ + β₂ = 5."""
    found = restricted_fit(estimate_of((5, 5), np.eye(2)), quadric([[0, 0.5], [0.5, 0]], 1))
    assert found.statistics["lr"].item() == pytest.approx(23)


@pytest.mark.parametrize(("constant", "words"), [(-1, "No values"), (0, "derivative of 0")])
def test_an_empty_null_and_a_singular_one_are_refused(constant, words):
    with pytest.raises(InferenceError, match=words):
        restricted_fit(estimate_of((3, 4), np.eye(2)), quadric([[1, 0], [0, 0]], constant))


def limits(root, tested=np.nan):
    one = np.ones(2)
    search = inversion.Search(
        np.array([-1, 1]), 0 * one, 0 * one, one, 12 * one, tested * one, root(tested * one)
    )
    with np.errstate(all="ignore"):
        return inversion.limits(lambda _, values: root(values), search, 2.0).tolist()


def test_a_limit_is_where_the_root_is_critical_or_else_infinite():
    assert limits(lambda x: -np.expm1(x)) == pytest.approx([-np.inf, np.log(3)])


def test_values_without_a_fit_are_not_rejected():
    assert limits(lambda x: np.where(x > 1, np.nan, -x)) == pytest.approx([-2, np.inf])


def test_an_interval_holds_a_tested_value_that_was_not_rejected():
    assert limits(lambda x: -3 * np.sin(x), tested=3)[1] == pytest.approx(np.pi + np.arcsin(2 / 3) + np.pi)
