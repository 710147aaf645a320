"""The elimination against the textbook's formulas, written out with matrices of size n × n."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hypdsl.design.random_columns import RandomColumns
from hypdsl.models.mixed.estimate import MixedDesign
from hypdsl.models.mixed.likelihood import Likelihood


def codes(values):
    return np.unique(values, return_inverse=True)[1]


def example(kind, n=150):
    rng = np.random.default_rng(len(kind))
    one, x, w = np.ones(n), rng.normal(3, 2, n), rng.integers(0, 2, n)

    def term(groups, *columns):
        return RandomColumns(codes(groups), np.column_stack(columns))

    few, some, many = rng.integers(0, 6, n), rng.integers(0, 12, n), rng.integers(0, 70, n)
    terms = {
        "slopes": [term(some, one, x, w)],
        "uncorrelated": [term(some, one), term(few, one), term(some, x)],
        "crossed": [term(few, one, w), term(some, one, x), term(rng.integers(0, 5, n), one)],
        "sparsely crossed": [term(many, one, x), term(rng.integers(0, 35, n), one, w)],
        "nested in parts": [term(many // 4, one), term(many, one, w), term(many // 2, one, x)],
    }[kind]
    y = x + rng.normal(size=n)
    for each in terms:
        y += (each.design * rng.normal(size=(each.groups.max() + 1, each.design.shape[1]))[each.groups]).sum(
            1
        )
    return np.linalg.qr(np.column_stack([one, x, w]))[0], y, terms


KINDS = ["slopes", "uncorrelated", "crossed", "sparsely crossed", "nested in parts"]


def spread(term, matrix):
    """Z (I ⊗ matrix) Zᵀ."""
    return (term.design @ matrix @ term.design.T) * (term.groups[:, None] == term.groups)


def projection(x, v):
    inverse = np.linalg.inv(v)
    phi = np.linalg.inv(x.T @ inverse @ x)
    return inverse, phi, inverse - inverse @ x @ phi @ x.T @ inverse


def deviance(x, y, v):
    _, phi, pi = projection(x, v)
    df = len(x) - x.shape[1]
    return (
        np.linalg.slogdet(v)[1] - np.linalg.slogdet(phi)[1] + df * (1 + np.log(2 * np.pi * y @ pi @ y / df))
    )


def test_the_examples_reach_each_way_of_storing():
    effects = [MixedDesign(x, terms).effects for x, _, terms in map(example, KINDS)]
    assert [(e.is_sparse, e.parts > 1) for e in effects[2:]] == [(False, False), (True, False), (True, True)]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_deviance_and_its_derivatives(kind, weighted):
    x, y, terms = example(kind)
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.3, 3, len(y)) if weighted else np.ones(len(y))
    design = MixedDesign(x, terms, weights)
    effects, roots = design.effects, np.sqrt(weights)

    def covariance(psi):
        parts = zip(terms, effects.to_units, effects.blocks, strict=True)
        return sum(spread(term, c @ psi[b, b] @ c.T) for term, c, b in parts) * np.outer(roots, roots)

    psi = np.zeros((2, effects.width, effects.width))
    for block in effects.blocks:
        root = rng.normal(size=(2, block.stop - block.start, 2))
        psi[:, block, block] = root @ root.swapaxes(1, 2)
    responses = np.stack([y, y**2])
    point = Likelihood(design.products, design.products.columns(x, responses), design.df, psi)
    g = [covariance(each) for each in effects.derivatives]
    for s in range(2):
        v, y = np.eye(len(x)) + covariance(psi[s]), responses[s] * roots
        pi = projection(x * roots[:, None], v)[2]
        r = pi @ y / np.sqrt(y @ pi @ y / design.df)
        t, q = np.array([np.trace(pi @ j) for j in g]), np.array([r @ j @ r for j in g])
        e = np.array([[np.sum((pi @ j) * (k @ pi)) for k in g] for j in g])
        a = np.array([[r @ j @ pi @ (k @ r) for k in g] for j in g])
        assert_allclose(point.deviance[s], deviance(x * roots[:, None], y, v), rtol=1e-11)
        assert_allclose(point.gradient[s], t - q, atol=1e-7)
        assert_allclose(point.expected_hessian[s], e - np.outer(t, t) / design.df, atol=1e-7)
        assert_allclose(point.hessian[s], 2 * a - e - np.outer(q, q) / design.df, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_predictions_and_kenward_roger(kind):
    x, y, terms = example(kind)
    fit = MixedDesign(x, terms).fit(y)
    blocks = [fit.term_root(t)[0] @ fit.term_root(t)[0].T for t in range(len(terms))]
    v = fit.sd[0] ** 2 * np.eye(len(y)) + sum(map(spread, terms, blocks))
    inverse, phi, pi = projection(x, v)
    assert fit.converged[0]
    assert_allclose(fit.deviance[0], deviance(x, y, v))
    assert_allclose(fit.coefficients[0], phi @ x.T @ inverse @ y)
    for t, (term, block) in enumerate(zip(terms, blocks, strict=True)):
        z = term.design * (term.groups == 3)[:, None] @ block
        values, sds = fit.predicted(t)
        assert_allclose(values[0, :, 3], z.T @ pi @ y, atol=1e-8)
        assert_allclose(sds[0, :, 3] ** 2, np.diag(block - z.T @ inverse @ z), atol=1e-8)

    g = [np.eye(len(y))]
    for term in terms:
        unit = np.eye(term.design.shape[1])
        for a, b in zip(*np.tril_indices(len(unit)), strict=True):
            g.append(spread(term, np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a])))
    w = np.linalg.inv([[np.sum((pi @ j) * (k @ pi)) / 2 for k in g] for j in g])
    moved = np.array([j @ inverse @ x @ phi for j in g])
    slopes = phi @ x.T @ inverse @ moved
    adjusted = phi + 2 * np.einsum("jl,jia,lib->ab", w, moved, pi @ moved)
    sensitivities, ours = fit.kenward_roger()
    root = fit.cov_root[0]
    assert_allclose(root @ ours[0] @ root.T, adjusted, rtol=1e-6)
    ours = root @ sensitivities[0] @ root.T
    expected = np.einsum("jl,jab,lcd->abcd", w, slopes, slopes)
    assert_allclose(np.einsum("jab,jcd->abcd", ours, ours), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_equals_its_single_fits(kind):
    x, y, terms = example(kind)
    design = MixedDesign(x, terms)
    responses = y + np.random.default_rng(0).normal(size=(4, len(y))) * [[0], [1], [3], [50]]
    batch = design.refit(responses)
    assert batch.converged.all()
    assert_allclose(batch.deviance, [design.refit(each[None]).deviance[0] for each in responses])
