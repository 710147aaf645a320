"""Values from glmmTMB 1.1.5, from integration, and from the linear mixed model as a limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import hypdsl
from hypdsl.api.model import fitted_model

CBPP = hypdsl.datasets.load("cbpp").assign(row=range(56))
HERDS = hypdsl.fit("cbind(incidence, healthy) ~ C(period) + (1 | herd)", CBPP, family="binomial")
EVENTS = "cbind(incidence, healthy) ~ period + (1 | herd)"
# The log-likelihood, the slope of period with its standard error, and the SDs
GLMMTMB = [
    (EVENTS, "binomial", "probit", [-94.0297265, -0.280384469, 0.0613122727, 0.354028336]),
    (EVENTS, "binomial", "cloglog", [-92.9600736, -0.525644788, 0.115761567, 0.604292954]),
    (
        f"{EVENTS} + (1 | row)",
        "binomial",
        None,
        [-88.2373587, -0.633614794, 0.183267572, 0.09955275, 0.94513057],
    ),
    (
        "incidence ~ period + offset(log(size)) + (1 | herd)",
        "poisson",
        None,
        [-91.2241159, -0.491616231, 0.115447302, 0.511870774],
    ),
    (
        "healthy ~ period + (period | herd)",
        "poisson",
        None,
        [-163.431269, -0.0913543309, 0.0443206372, 0.3022761282, 0.0892259089],
    ),
    (
        "incidence ~ period + (1 | herd)",
        "negative-binomial",
        None,
        [-91.7294316, -0.679817593, 0.150041669, 0],
    ),
]


@pytest.mark.parametrize(("formula", "family", "link", "expected"), GLMMTMB)
def test_the_fit_is_that_of_glmmtmb(formula, family, link, expected):
    model = hypdsl.fit(formula, CBPP, family=family, link=link)
    slope = model.coefficients(statistic="wald").to_frame().loc["period"]
    value = fitted_model(model).supplement().record["fit"]["log_likelihood"]
    assert value == pytest.approx(expected[0], abs=1e-5)
    assert [slope.estimate, slope.se, *model.variance_components.sd] == pytest.approx(expected[1:], rel=2e-4)


def test_the_herds_have_the_tests_of_glmmtmb():
    rows = HERDS.report("each period vs 1", statistic="wald").estimates
    assert rows.se.tolist() == pytest.approx([0.306642495, 0.326637808, 0.427436597], rel=1e-5)
    assert rows.ratio.tolist() == pytest.approx(np.exp([-0.992332293, -1.128671298, -1.580313687]), rel=1e-5)
    assert HERDS.test("no effect of period", statistic="lr").statistic == pytest.approx(25.6100634)
    variance = HERDS.test("var[herd] = 0")
    assert variance.statistic == pytest.approx(2 * (99.0291995 - 92.0262819))
    assert variance.pvalue == pytest.approx(stats.chi2.sf(variance.statistic, 1) / 2)
    (herd,) = HERDS.variance_components.itertuples()
    assert herd.icc == pytest.approx(0.642261672**2 / (0.642261672**2 + np.pi**2 / 3), rel=1e-5)
    predicted = fitted_model(HERDS).random_effects().terms[0].predicted
    assert predicted[0, :2] == pytest.approx([0.590020201, -0.298897241], rel=1e-5)


def test_a_ratio_is_said_to_be_conditional():
    assert "conditional odds ratio" in HERDS.test("eta1 = eta2").sentence()
    assert "conditional on the random effects of herd" in str(HERDS.test("eta1 = eta2"))


def test_mu_is_averaged_over_the_herds():
    etas = -1.398532466 - np.array([0, 0.992332293, 1.128671298, 1.580313687])
    expected = [stats.norm(eta, 0.642261672).expect(special.expit) for eta in etas]
    assert HERDS.means().to_frame()["mean"].tolist() == pytest.approx(expected, rel=1e-5)
    # In this model two risks are equal if their linear predictors are.
    on_mu, on_eta = (HERDS.test(f"{name}1 = {name}3", statistic="lr") for name in ("mu", "eta"))
    assert on_mu.statistic == pytest.approx(on_eta.statistic)


def trial(clusters, size, arms=2, sd=0.6, seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    frame = pd.DataFrame({"id": cluster, "arm": np.array(list("abcd"))[cluster % arms]})
    frame["cond"], frame["x"] = np.array(["p", "q"])[np.arange(len(frame)) % 2], rng.normal(size=len(frame))
    level, slope = rng.normal(0, sd, (2, clusters))[:, cluster]
    return frame.assign(level=level, eta=level + slope * (frame.cond == "q") + frame.x / 3), rng


def test_mu_takes_the_variance_that_each_row_would_have_in_the_cell():
    frame, rng = trial(30, 20, sd=1)
    frame["y"] = 1 * (rng.normal(size=len(frame)) < frame.eta)
    model = hypdsl.fit("y ~ cond + x + (cond + x | id)", frame, family="binomial", link="probit")
    table, beta = model.variance_components, model.coefficients().to_frame().estimate.to_numpy()
    below = table.reindex(columns="corr " + table.term).fillna(0).to_numpy()
    covariance = (np.eye(3) + below + below.T) * np.outer(table.sd, table.sd)

    def mean(is_q, x):
        z = np.column_stack(np.broadcast_arrays(1, is_q, x))
        return special.ndtr(z @ beta / np.sqrt(1 + (z @ covariance * z).sum(1))).mean()

    assert model.means("cond").to_frame()["mean"].tolist() == pytest.approx(
        [mean(0, frame.x), mean(1, frame.x)]
    )
    assert model.means("cond at x=2").to_frame()["mean"].tolist() == pytest.approx(
        [mean(0, [2]), mean(1, [2])]
    )


@pytest.mark.parametrize("arms", [2, 4])
def test_with_huge_counts_the_default_is_the_exact_f_test_of_the_clusters_log_means(arms):
    frame, rng = trial(12, 3, arms)
    frame["y"] = rng.poisson(1e6 * np.exp(frame.level))
    logs = np.log(frame.groupby(["arm", "id"]).y.mean())
    expected = stats.f_oneway(*(logs[arm] for arm in "abcd"[:arms]))
    result = hypdsl.fit("y ~ arm + (1 | id)", frame, family="poisson").test("no effect of arm")
    assert [result.statistic, result.pvalue, *result.df] == pytest.approx(
        [*expected, arms - 1, 12 - arms], rel=1e-4
    )


def test_the_error_of_a_mean_count_allows_for_that_of_the_variance():
    frame, rng = trial(20, 3, sd=1)
    frame["y"] = rng.poisson(1e6 * np.exp(frame.level))
    logs = np.log(frame.groupby("id").y.mean())
    mean, variance = np.exp(logs.mean() + logs.var(ddof=0) / 2), logs.var(ddof=0)
    row = (
        hypdsl.fit("y ~ 1 + (1 | id)", frame, family="poisson")
        .test("mu = 1", statistic="wald")
        .estimates.iloc[0]
    )
    assert [row.estimate, row.se] == pytest.approx(
        [mean, mean * np.sqrt((variance + variance**2 / 2) / 20)], rel=1e-4
    )


def test_rows_of_single_trials_give_the_numbers_of_their_sums():
    single = CBPP.loc[CBPP.index.repeat(CBPP["size"])]
    single = single.assign(ill=single.groupby(level=0).cumcount() < single.incidence).reset_index()
    result = hypdsl.fit("ill ~ C(period) + (1 | herd)", single, family="binomial").test("mu1 / mu2 = 1")
    summed = HERDS.test("mu1 / mu2 = 1")
    assert [result.pvalue, *result.df] == pytest.approx([summed.pvalue, *summed.df], rel=1e-5)


def test_an_anova_of_type_2_leaves_out_the_interaction():
    frame, rng = trial(14, 9)
    frame["y"] = rng.poisson(np.exp(1 + frame.eta))
    whole, additive = (
        hypdsl.fit(f"y ~ arm {sign} cond + (1 | id)", frame, family="poisson") for sign in "*+"
    )
    expected = additive.test("no effect of cond", statistic="lr")
    assert whole.anova(type=2, statistic="lr")["cond"].statistic == pytest.approx(expected.statistic)
    assert whole.anova(type=2)["cond"].statistic == pytest.approx(
        additive.anova()["cond"].statistic, rel=0.05
    )
