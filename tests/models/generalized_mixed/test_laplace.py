"""Laplace's approximation beside the textbook's dense formula, with SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.maximum import maximize

RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"a": RNG.integers(0, 34, 150), "b": np.arange(150) % 5, "c": RNG.integers(0, 2, 150)})
DATA["x"], DATA["trials"] = RNG.normal(size=150), RNG.integers(1, 9, 150)
ETA = DATA.x * (0.3 + RNG.normal(0, 0.5, 34)[DATA.a]) + RNG.normal(size=34)[DATA.a] + (DATA.b - 2) / 3
DATA["y"] = RNG.binomial(DATA.trials, special.expit(ETA))
DATA["count"] = RNG.poisson(np.exp(1 + ETA / 2) * RNG.gamma(3, 1 / 3, 150))
DATA["rest"] = DATA.trials - DATA.y
RISKS = {"logit": special.expit, "probit": stats.norm.cdf, "cloglog": stats.gumbel_l.cdf}
CASES = [
    ("binomial", "logit", "(x | a) + (1 | b)"),
    ("binomial", "probit", "(1 | a/c)"),
    ("binomial", "cloglog", "(x || a)"),
    ("poisson", "log", "(x | a/c)"),
    ("negative-binomial", "log", "(1 | a) + (x | b)"),
]


def model(family, link, random):
    response = "cbind(y, rest)" if family == "binomial" else "count"
    return hypdsl.fit(f"{response} ~ x + {random}", DATA, family=family, link=link)


def naive(link, theta, beta, components):
    def rows(eta):
        if link != "log":
            return stats.binom.logpmf(DATA.y, DATA.trials, RISKS[link](eta))
        if np.isinf(theta):
            return stats.poisson.logpmf(DATA["count"], np.exp(eta))
        return stats.nbinom.logpmf(DATA["count"], theta, theta / (theta + np.exp(eta)))

    blocks = []
    for group, own in components.groupby("group"):
        below = own.reindex(columns="corr " + own.term).fillna(0).to_numpy()
        values, vectors = np.linalg.eigh(np.eye(len(own)) + below + below.T)
        root = vectors * np.sqrt(values.clip(0)) * own.sd.to_numpy()[:, None]
        columns = DATA.assign(Intercept=1.0)[own.term].to_numpy() @ root
        members = pd.get_dummies(DATA.groupby(group.split(":")).ngroup()).to_numpy()
        blocks += [members * column[:, None] for column in columns.T]
    z, u, h = np.hstack(blocks), np.zeros(sum(block.shape[1] for block in blocks)), 1e-3
    for _ in range(8):
        eta = beta[0] + beta[1] * DATA.x.to_numpy() + z @ u
        below, at, above = rows(eta - h), rows(eta), rows(eta + h)
        curvature = z.T * (2 * at - below - above) / h**2 @ z + np.eye(len(u))
        u += np.linalg.solve(curvature, z.T @ (above - below) / (2 * h) - u)
    return at.sum() - u @ u / 2 - np.linalg.slogdet(curvature)[1] / 2


@pytest.mark.parametrize(("family", "link", "random"), CASES)
def test_the_likelihood_is_the_dense_one_and_has_its_maximum_at_the_estimate(family, link, random):
    fitted = model(family, link, random)
    record, components = fitted_model(fitted).supplement().record["fit"], fitted.variance_components
    beta, theta = fitted.coefficients().to_frame().estimate.to_numpy(), record.get("theta", np.inf)
    best = naive(link, theta, beta, components)
    assert record["log_likelihood"] == pytest.approx(best, abs=1e-4)  # the error of its differences
    for step in -0.01, 0.01:
        assert naive(link, theta, beta + step, components) < best
        assert naive(link, theta, beta, components.assign(sd=components.sd * (1 + step))) < best


@pytest.mark.parametrize(("family", "link", "random"), CASES)
def test_the_derivatives_are_those_of_the_likelihood(family, link, random):
    estimate = fitted_model(model(family, link, random)).fit.profile.estimate
    likelihood, point = estimate.likelihood, estimate.beta + 0.1
    with np.errstate(all="ignore"):
        local, steps = likelihood.at(point), 1e-4 * np.eye(likelihood.size)
        above, below = likelihood.at(point + steps), likelihood.at(point - steps)
    assert local.score[0] == pytest.approx((above.value - below.value) / 2e-4, abs=1e-4)
    assert local.observed[0] == pytest.approx((below.score - above.score) / 2e-4, abs=0.01)


def test_a_search_leaves_a_variance_of_zero_that_is_no_maximum():
    estimate = fitted_model(model("poisson", "log", "(1 | a)")).fit.profile.estimate
    plain = fitted_model(hypdsl.fit("count ~ x", DATA, family="poisson")).fit.profile.estimate
    found = maximize(estimate.likelihood, np.append(plain.beta, 0.0)[None])
    assert np.abs(found.beta) == pytest.approx(np.abs(estimate.beta))


def test_the_limits_of_the_likelihood_ratio_are_those_of_the_dense_profile():
    fitted = model("poisson", "log", "(1 | b)")
    row, components = (
        fitted.test("no effect of x", statistic="lr").estimates.iloc[0],
        fitted.variance_components,
    )

    start = [fitted.coefficients().to_frame().estimate.iloc[0], components.sd.item()]

    def least(slope):
        def loss(free):
            return -naive("log", np.inf, [free[0], slope], components.assign(sd=free[1]))

        return optimize.minimize(loss, start, method="SLSQP", options={"eps": 1e-4, "ftol": 1e-4}).fun

    assert 2 * (least(row.upper) - least(row.estimate)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
