"""Tables 1 and 2 of Sattler and Rosenbaum: the time for 5,000 evaluations of ATS_s and of the ATS.

By the paper's protocol each evaluation is a call of its own, and ATS_s takes tr(HΣHᵀ) anew each time. Our
times include finding the companion.
"""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np

import hypdsl
from benchmarks.measuring import duration, figure

HEADER = [
    "Setting, size",
    "ATS_s with H",
    "Times faster",
    "In one batch",
    "ATS with H",
    "Times faster",
    "In one batch",
]
GROUP_SIZES = (5, 10, 20, 50, 100, 200)
VARIABLES = (5, 10, 15, 20, 25, 30)


def _normal(size, count):
    """Draws with mean 0 and the paper's compound symmetry, and that covariance."""
    rng = np.random.default_rng(size)
    return rng.standard_normal((count, size)) + rng.standard_normal((count, 1)), np.eye(size) + 1


def _means(groups, within, q, count):
    text = f"kron(P({groups}), {within}({q})) @ mu = 0"
    H = np.kron(np.eye(groups) - 1 / groups, np.ones((q, q)) if within == "J" else np.eye(q))
    return hypdsl.parse(text, groups=groups, responses=q), H, np.zeros(len(H)), *_normal(len(H), count)


def _trace(p, count):
    """hhᵀ vech(V) = γh. The paper prints γ1, for which there is no solution."""
    residuals, V = _normal(p, count)
    i, j = np.triu_indices(p)
    h = (i == j).astype(float)
    H, y = np.outer(h, h), V.trace() * h
    cov = V[np.ix_(i, i)] * V[np.ix_(j, j)] + V[np.ix_(i, j)] * V[np.ix_(j, i)]
    return hypdsl.Hypothesis(H, y), H, y, np.ascontiguousarray(residuals[:, i] * residuals[:, j]), cov


SETTINGS = {
    "A": (partial(_means, 2, "J"), GROUP_SIZES),
    "B": (partial(_means, 3, "I"), GROUP_SIZES),
    "C": (_trace, VARIABLES),
}


def _plain_ats(x, H, y):
    gap = H @ x - y
    return gap @ gap


def _plain_ats_s(x, H, y, cov):
    return _plain_ats(x, H, y) / np.trace(H @ cov @ H.T)


def _race(plain, statistic, hypothesis, H, y, draws, *cov):
    """Seconds for each of the three ways, whose values must agree."""

    def one_by_one():
        companion = hypothesis.companion()
        return [statistic(x, companion, *cov) for x in draws]

    ways = {
        "unreduced": lambda: [plain(x, H, y, *cov) for x in draws],
        "ours": one_by_one,
        "batched": lambda: statistic(draws, hypothesis.companion(), *cov),
    }
    seconds, values = {}, {}
    for name, way in ways.items():
        start = perf_counter()
        values[name] = np.array(way())
        seconds[name] = perf_counter() - start
        expected = values["unreduced"]
        np.testing.assert_allclose(values[name], expected, rtol=1e-9, atol=1e-12 * expected.mean())
    return seconds


def measure(evaluations: int = 5000) -> Iterator[list[str]]:
    for setting, (build, sizes) in SETTINGS.items():
        for size in sizes:
            hypothesis, H, y, draws, cov = build(size, evaluations)
            standardized = _race(_plain_ats_s, hypdsl.ats_s, hypothesis, H, y, draws, cov)
            plain = _race(_plain_ats, hypdsl.ats, hypothesis, H, y, draws)
            row = [f"{setting}, {size}"]
            for times in standardized, plain:
                unreduced = times["unreduced"]
                row += [
                    duration(unreduced),
                    figure(unreduced / times["ours"]),
                    figure(unreduced / times["batched"]),
                ]
            yield row
