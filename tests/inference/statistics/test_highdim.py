"""The U-statistics against loops over tuples of subjects."""

from itertools import permutations, product

import numpy as np
import pytest
from samples import names, table
from scipy import stats

import hypdsl


def check(result, length, a1, a2, a3):
    w, f = (length - a1) / np.sqrt(2 * a2), max(1, a2**3 / a3**2)
    assert (result.statistic, result.df[0]) == pytest.approx((w, f))
    assert result.pvalue == pytest.approx(stats.chi2.sf(f + w * np.sqrt(2 * f), f))


@pytest.mark.parametrize("responses", [2, 30])
def test_one_group(responses):
    frame, n = table(1, [7], responses), 7
    reduced = frame[names(responses)].to_numpy() - 0.2
    G = reduced @ reduced.T
    a2 = np.mean([G[k, m] ** 2 for k, m in permutations(range(n), 2)])
    a3 = np.mean([G[k, j] * G[j, m] * G[m, k] for k, j, m in permutations(range(n), 3)])
    result = hypdsl.fit("y* ~ 1", frame).test("mu = 0.2", statistic="highdim")
    check(result, G.mean(), G.trace() / n**2, a2 / n**2, a3 / n**3)


def power(rows, order):
    """The unbiased estimate of Σ to this power: products over disjoint pairs of subjects."""
    tuples = np.array(list(permutations(range(len(rows)), 2 * order)))
    differences = (rows[tuples[:, ::2]] - rows[tuples[:, 1::2]]) / np.sqrt(2)
    links = np.prod(np.sum(differences[:, 1:] * differences[:, :-1], 2), 1)
    return (differences[:, 0] * links[:, None]).T @ differences[:, -1] / len(tuples)


@pytest.mark.parametrize("responses", [1, 9])
def test_several_groups(responses):
    frame = table(2, [6, 7, 6], responses)
    L = np.kron(np.eye(3) - 1 / 3, np.eye(responses))
    groups = [group[names(responses)].to_numpy() for _, group in frame.groupby("A")]
    reduced = [own @ part.T for own, part in zip(groups, np.hsplit(L, 3), strict=True)]
    powers = [{k: power(own / np.sqrt(len(own)), k) for k in (1, 2, 3)} for own in reduced]

    def trace(order):
        products = (
            np.linalg.multi_dot([np.eye(len(L)), *(powers[i][picks.count(i)] for i in dict.fromkeys(picks))])
            for picks in product(range(3), repeat=order)
        )
        return sum(map(np.trace, products))

    result = hypdsl.fit("y* ~ A", frame).test("mu1 = mu2 = mu3", statistic="highdim")
    check(result, np.sum(sum(own.mean(0) for own in reduced) ** 2), trace(1), trace(2), trace(3))
