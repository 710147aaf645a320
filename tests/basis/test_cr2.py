"""CR2 against Pustejovsky and Tipton's formulas, written out with dense matrices."""

import numpy as np
import pytest
from scipy import linalg

from hypdsl.basis.clustered import degrees_of_freedom
from hypdsl.basis.clustered.adjustment import Adjustment
from hypdsl.basis.clustered.covariance import ClusterRobust, Units
from hypdsl.basis.covariance import Rows


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-11 * values[-1]
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def textbook(x, weights, target, cluster, residuals, rows):
    """The covariance of the rows, and η. `target` is the working variance of each row."""
    target = np.diag(target)
    bread = np.linalg.inv(x.T @ (weights[:, None] * x))
    maker = np.eye(len(x)) - x @ bread @ x.T * weights
    scores, forms = [], []
    for own in (cluster == j for j in np.unique(cluster)):
        root = power(target[np.ix_(own, own)], 0.5)
        adjust = root @ power(root @ maker[own] @ target @ maker[own].T @ root, -0.5) @ root
        weighted = rows @ bread @ x[own].T * weights[own] @ adjust
        scores.append(weighted @ residuals[own])
        forms.append(weighted @ maker[own])
    forms = power(sum(form @ target @ form.T for form in forms), -0.5) @ np.array(forms)
    pairs = np.einsum("jsa,kta->jkst", forms @ target, forms)
    variance = np.einsum("jkst,jkts", pairs, pairs) + np.einsum("jkss,jktt", pairs, pairs)
    return np.array(scores).T @ np.array(scores), len(rows) * (len(rows) + 1) / variance


def example(kind, size, effects=False, clusters=9, responses=1):
    rng = np.random.default_rng(size)
    cluster = rng.permutation(np.repeat(np.arange(clusters), rng.integers(1 + effects, size + 1, clusters)))
    n = len(cluster)
    rest = np.eye(clusters)[cluster] if effects else np.c_[rng.normal(size=clusters)[cluster], np.ones(n)]
    x = np.c_[rng.exponential(size=n), rng.normal(size=n), rest]
    weights = np.ones(n) if kind == "equal" else np.exp(rng.normal(size=n))
    root = np.linalg.inv(np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r"))
    y = rng.normal(size=(n, responses)) @ np.triu(np.ones((responses, responses)))
    residuals = y - x @ root @ root.T @ x.T @ (weights[:, None] * y)
    adjustment = Adjustment(x @ root, weights, np.ones(n) if kind == "sampling" else None, cluster)
    target = np.ones(n) if kind == "sampling" else 1 / weights
    return ClusterRobust(root, adjustment, residuals, Units("cluster")), (
        x,
        weights,
        target,
        cluster,
        residuals,
    )


@pytest.mark.parametrize("kind", ["equal", "sampling", "precision"])
@pytest.mark.parametrize(("size", "effects"), [(1, False), (4, False), (30, False), (6, True), (30, True)])
def test_the_covariance_and_its_degrees_of_freedom(kind, size, effects):
    covariance, (x, *given, residuals) = example(kind, size, effects, 40 if size == 1 else 9)
    rows = np.eye(x.shape[1])[: 2 if effects else 3]
    expected, eta = textbook(x, *given, residuals[:, 0], rows)
    root = covariance.root(Rows.of(rows))
    assert root @ root.T == pytest.approx(expected, rel=1e-7)
    df = eta - len(rows) + 1
    assert covariance.joint(Rows.of(rows)) == pytest.approx((df / eta, df), rel=1e-7)
    each = [textbook(x, *given, residuals[:, 0], row[None])[1] for row in rows]
    assert covariance.df(Rows.of(rows)) == pytest.approx(each, rel=1e-7)


def test_several_responses_are_one_long_model_with_their_pooled_covariance():
    covariance, (x, weights, _, cluster, residuals) = example("equal", 5, responses=3)
    entries = np.random.default_rng(0).normal(size=(2, 3, x.shape[1]))
    # Responses that are turned to be uncorrelated have the working covariance I.
    turn = np.linalg.cholesky(residuals.T @ residuals)
    long = linalg.block_diag(x, x, x), np.tile(weights, 3), np.ones(3 * len(x)), np.tile(cluster, 3)
    expected, eta = textbook(
        *long, np.linalg.solve(turn, residuals.T).ravel(), (turn.T @ entries).reshape(2, -1)
    )
    rows = Rows(entries, np.arange(3))
    assert covariance.root(rows) @ covariance.root(rows).T == pytest.approx(expected)
    assert covariance.joint(rows).df == pytest.approx(eta - 1)


def test_the_bound_for_very_many_clusters_errs_on_the_safe_side_by_under_one_percent(monkeypatch):
    covariance, _ = example("equal", 2, clusters=2000)
    rows = Rows.of(np.eye(4)[:3])
    exact = covariance.joint(rows).df
    monkeypatch.setattr(degrees_of_freedom, "_SLOW", 0)
    assert 0.99 * exact < covariance.joint(rows).df < exact
