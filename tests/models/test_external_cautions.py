"""Weights, events and cautions of statsmodels results. The advice of each caution is followed."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hypdsl import HypdslError, from_estimate

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

RNG = np.random.default_rng(2)
N = 60
DATA = pd.DataFrame(
    {
        "g": np.repeat(list("abc"), N // 3),
        "school": np.arange(N) % 6,
        "w": RNG.integers(0, 4, N),
        "x": RNG.uniform(1, 5, N),
        "y": RNG.normal(np.arange(N) % 6),
        "event": RNG.integers(0, 2, N),
        "even": RNG.poisson(3, N),
        "spread": RNG.negative_binomial(2, 0.1, N),
        "dead": RNG.binomial(20, RNG.beta(2, 2, N)),
    }
).assign(alive=lambda d: 20 - d.dead)
BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()


def notes(result):
    return " ".join(re.findall("Note: (.*)", repr(from_estimate(result))))


@pytest.mark.parametrize("text", ["g", "g at x=2"])
def test_a_frequency_weight_stands_for_so_many_rows(text):
    formula = "event ~ g + x + I(x * y)"
    weighted = from_estimate(smf.glm(formula, DATA, family=BINOMIAL, freq_weights=DATA.w).fit())
    repeated = from_estimate(smf.glm(formula, DATA.loc[DATA.index.repeat(DATA.w)], family=BINOMIAL).fit())
    pd.testing.assert_frame_equal(weighted.means(text).to_frame(), repeated.means(text).to_frame(), rtol=1e-4)
    assert weighted.test("no effect of g").n == DATA.w.sum()


@pytest.mark.parametrize(("kind", "option"), [("wls", "weights"), ("glm", "var_weights")])
def test_a_row_of_weight_0_is_no_observation(kind, option):
    def fitted(data):
        return getattr(smf, kind)("y ~ g + x", data, **{option: data.w}).fit()

    kept = DATA[DATA.w > 0]
    means = [from_estimate(fitted(data)).means("g").to_frame()[["mean", "n"]] for data in (DATA, kept)]
    pd.testing.assert_frame_equal(*means)
    assert f"{N - len(kept)} rows of weight 0" in notes(fitted(DATA))
    assert not notes(fitted(kept))
    with pytest.raises(HypdslError, match=r"no observations in the cell \(g=c\)"):
        from_estimate(fitted(DATA.assign(w=1.0 * (DATA.g != "c")))).test("mu[b] = mu[c]")


@pytest.mark.parametrize(
    ("response", "event", "share"),
    [
        ("event", "event = 1", DATA.event),
        ("I(event == 1)", "I(event == 1)[False]", 1 - DATA.event),
        ("C(event, levels=[1, 0])", "[1]", DATA.event),
        ("dead + alive", "dead", DATA.dead / 20),
    ],
)
def test_a_binomial_model_names_its_event(response, event, share):
    means = from_estimate(smf.glm(f"{response} ~ g", DATA, family=BINOMIAL).fit()).means("g")
    assert repr(means).split("\n")[0].endswith(event)
    np.testing.assert_allclose(means.to_frame().response, share.groupby(DATA.g).mean())


@pytest.mark.parametrize(("response", "family"), [("spread", POISSON), ("dead + alive", BINOMIAL)])
def test_overdispersion(response, family):
    model = smf.glm(f"{response} ~ g", DATA, family=family)
    plain = model.fit(tol=1e-12)
    scale = float(re.search(r"overdispersed.*fit\(scale=([\d.]+), use_t=True\)", notes(plain))[1])
    counts = DATA.spread if family is POISSON else DATA.dead
    means = counts.groupby(DATA.g).transform("mean")
    variances = means if family is POISSON else means * (1 - means / 20)
    assert scale == pytest.approx(((counts - means) ** 2 / variances).sum() / (N - 3), rel=1e-4)
    wald = from_estimate(plain).test("no effect of g").statistic
    quasi = from_estimate(model.fit(scale=scale, use_t=True, tol=1e-12)).test("no effect of g")
    assert (quasi.statistic, quasi.df) == (pytest.approx(wald / 2 / scale), (2, N - 3))
    assert "overdispersed" not in " ".join(quasi.notes) + notes(model.fit(cov_type="HC0"))


def test_ordinary_counts_and_binary_outcomes_stay_quiet():
    assert "overdispersed" in notes(smf.poisson("spread ~ g", DATA).fit(disp=0))
    assert "dispers" not in notes(smf.poisson("even ~ g", DATA).fit(disp=0))
    assert "dispers" not in notes(smf.glm("event ~ g", DATA, family=BINOMIAL, var_weights=DATA.w + 5).fit())


def test_few_groups():
    assert "only 6 groups" in notes(smf.mixedlm("y ~ g", DATA, groups="school").fit())
    assert "6 clusters" in notes(smf.gee("y ~ g", "school", DATA).fit())
    assert "groups" not in notes(smf.mixedlm("y ~ g", DATA, groups=np.arange(N) % 30).fit())


def test_a_bar_is_a_bitwise_or_to_statsmodels():
    assert "read 1 | school as a bitwise or" in notes(smf.ols("y ~ g + (1|school)", DATA).fit())
    assert not notes(smf.ols("y ~ g + x.gt(4) | x.lt(2)", DATA).fit())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_bayesian_mixed_models():
    model = sm.BinomialBayesMixedGLM.from_formula("event ~ g", {"school": "0 + C(school)"}, DATA)
    with pytest.raises(HypdslError, match="variational Bayes"):
        from_estimate(model.fit_vb())
    assert "posterior mode" in notes(model.fit_map())


@pytest.mark.parametrize("summarized", [False, True])
def test_coefficients_outlive_the_data(summarized):
    result = smf.ols("y ~ g", DATA).fit(cov_type="HC3")
    expected = smf.ols("y ~ g", DATA).fit(cov_type="HC3").pvalues
    if summarized:
        result.summary()
    result.remove_data()
    np.testing.assert_allclose(from_estimate(result).coefficients().to_frame().pvalue, expected)


@pytest.mark.parametrize("truncation", [0, 1])
def test_a_truncated_model_drops_rows_itself(truncation):
    peer = sm.TruncatedLFPoisson.from_formula("even ~ g + x", DATA, truncation=truncation).fit(disp=0)
    kept, means = DATA[DATA.even > truncation], from_estimate(peer).means("g").to_frame()
    assert means["mean"]["a"] == pytest.approx(peer.params["Intercept"] + peer.params["x"] * kept.x.mean())
    assert list(means.n) == list(kept.groupby("g").size())


def test_effects_on_a_log_or_logit_scale_are_also_ratios():
    peer = smf.logit("event ~ g + x", DATA).fit(disp=0)
    model = from_estimate(peer)
    np.testing.assert_allclose(model.coefficients().to_frame().ratio, [np.nan, *np.exp(peer.params.iloc[1:])])
    assert model.test("mu[b] = mu[a]").estimates.ratio.item() == pytest.approx(np.exp(peer.params.iloc[1]))
    assert model.test("no effect of Intercept").pvalue == pytest.approx(peer.pvalues["Intercept"])
    assert (
        "ratio" not in from_estimate(smf.logit("event ~ 0 + g", DATA).fit(disp=0)).coefficients().to_frame()
    )
    geometric = from_estimate(smf.ols("np.log(x) ~ g", DATA).fit()).means("g").to_frame().response
    np.testing.assert_allclose(geometric, np.exp(np.log(DATA.x).groupby(DATA.g).mean()))
