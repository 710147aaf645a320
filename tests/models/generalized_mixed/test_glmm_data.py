"""Hard data end in a result or a named cause, and plans work as for linear mixed models."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypdsl
from hypdsl import fit
from hypdsl.frontends import dispatch

CBPP = hypdsl.datasets.load("cbpp")
HERDS = "cbind(incidence, healthy) ~ C(period) + (1 | herd)"


def trial(clusters=12, size=20, sd=0.8, seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    frame = pd.DataFrame(
        {"id": cluster, "arm": np.array(["a", "b"])[cluster % 2], "row": range(len(cluster))}
    )
    frame["cond"], frame["x"] = np.array(["p", "q"])[frame.row % 2], rng.normal(size=len(frame))
    frame["eta"] = rng.normal(0, sd, clusters)[cluster]
    return frame.assign(
        y=1 * (rng.logistic(size=len(frame)) < frame.eta), k=rng.poisson(3 * np.exp(frame.eta))
    )


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize(
    ("response", "family"), [("y", "binomial"), ("k", "poisson"), ("k", "negative-binomial")]
)
def test_an_arm_without_events_gets_the_likelihood_ratio_and_a_finite_limit(response, family):
    frame = trial()
    frame[response] *= frame.arm == "a"
    model = fit(f"{response} ~ arm + (1 | id)", frame, family=family)
    result = model.test("eta[a] = eta[b]")
    row = result.estimates.iloc[0]
    assert (result.statistic_name, row.estimate, row.upper) == ("lr", np.inf, np.inf)
    assert has_note(result, "no events in arm=b")
    at_limit = model.test("eta[a] - eta[b] = {limit}", values={"limit": row.lower})
    assert at_limit.pvalue == pytest.approx(0.05, abs=1e-5)
    # The other arm is fitted as if it were alone.
    alone = fit(f"{response} ~ 1 + (1 | id)", frame[frame.arm == "a"], family=family)
    assert model.variance_components.sd.item() == pytest.approx(alone.variance_components.sd.item(), rel=1e-4)
    errors = [
        each.test(text, statistic="wald").estimates.se.item()
        for each, text in [(model, "eta[a] = 0"), (alone, "eta = 0")]
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
    means = model.means().to_frame()
    assert means["mean"].tolist() == pytest.approx([alone.means().to_frame()["mean"].item(), 0], rel=1e-4)
    assert means.lower["b"] == 0 < means.upper["b"] < means["mean"]["a"]
    for statistic, cause in ("F", "no separation"), ("wald", "infinite estimate"):
        with pytest.raises(hypdsl.HypdslError, match=cause):
            model.test("eta[a] = eta[b]", statistic=statistic)


def test_a_variance_of_zero_gives_the_fit_without_it():
    frame = trial().assign(y=lambda d: 1 * (d.row % 20 < 6 + 5 * (d.arm == "b")))
    model, plain = (fit(f"y ~ arm{more}", frame, family="binomial") for more in (" + (1 | id)", ""))
    assert model.variance_components.sd.item() == 0
    result, expected = (each.test("no effect of arm", statistic="wald") for each in (model, plain))
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-5)
    assert has_note(result, "is estimated as 0")
    assert model.test("var[id] = 0").pvalue == 1


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("k ~ arm + (1 | id)", {"family": "quasipoisson"}, "not with quasipoisson"),
        ("y ~ arm + (1 | id)", {"family": "quasibinomial"}, "not with quasibinomial"),
        ("I(k + 1) ~ arm + (1 | id)", {"family": "gamma"}, "not with gamma"),
        ("y ~ arm + (1 | id)", {"family": "binomial", "link": "log"}, "mean impossible"),
        ("k ~ arm + (1 | id)", {"family": "poisson", "precision_weights": "w"}, "no precision weights"),
        ("k ~ arm + (1 | id)", {"family": "poisson", "cluster": "id"}, "cluster"),
        ("I(0 * k) ~ arm + (1 | id)", {"family": "poisson"}, "no events"),
        ("I(eta > 0) ~ arm + (1 | id)", {"family": "binomial"}, "either no events or only events"),
        ("y ~ arm + (1 | row)", {"family": "binomial"}, "either no events or only events"),
        ("I(k * 1e12 + row) ~ arm + (1 | id)", {"family": "poisson"}, "such large counts"),
        ("k ~ arm + (1 | row)", {"family": "negative-binomial"}, "same overdispersion"),
        ("k ~ C(id) + (1 | id)", {"family": "poisson"}, "its own effect"),
        ("k ~ arm + (1 | id) + (1 | id:arm)", {"family": "poisson"}, "same variation"),
        ("y ~ arm + (arm | id)", {"family": "binomial"}, "does not vary within"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(formula, options, cause):
    with pytest.raises(hypdsl.HypdslError, match=cause):
        fit(formula, trial(size=6).assign(w=2), **options)


def test_frequencies_stand_for_repeated_rows():
    frame = trial()
    table = frame.groupby(["id", "arm", "y"]).size().rename("n").reset_index()
    counted = fit("y ~ arm + (1 | id)", table, family="binomial", frequency_weights="n").test("mu1 = mu2")
    assert counted.pvalue == pytest.approx(
        fit("y ~ arm + (1 | id)", frame, family="binomial").test("mu1 = mu2").pvalue
    )


def test_effects_that_fit_the_response_without_error_get_a_caution_or_a_refusal():
    assert has_note(
        fit("I(x * eta > 0) ~ 1 + (x | id)", trial(size=6), family="binomial").test("eta = 0"), "is poor"
    )
    frame = pd.read_csv(Path(__file__).with_name("unbounded.csv"))
    with pytest.raises(hypdsl.HypdslError, match="grows without bound"):
        fit("y ~ x + w + (w | a)", frame, family="binomial")
    assert has_note(fit("y ~ cond + (1 | id)", trial(100, 2, sd=8), family="binomial").anova()[0], "is poor")


def test_the_advice_on_overdispersion_and_on_a_missing_slope_ends_each_caution():
    frame, rng = trial(), np.random.default_rng(1)
    frame["spread"] = rng.poisson(8 * np.exp(frame.eta) * rng.gamma(2, 0.5, len(frame)))
    frame["sloped"] = rng.poisson(8 * np.exp(frame.eta * (frame.cond == "q")))
    for formula, family, words, expected in [
        ("spread ~ cond + (1 | id)", "poisson", "overdispersed", True),
        ("spread ~ cond + (1 | id)", "negative-binomial", "overdispersed", False),
        ("k ~ cond + (1 | id)", "poisson", "overdispersed", False),
        ("k ~ cond + (1 | id)", "poisson", "differs between", False),
        ("sloped ~ cond + (1 | id)", "poisson", "Write (cond | id)", True),
        ("sloped ~ cond + (cond | id)", "poisson", "differs between", False),
    ]:
        model = fit(formula, frame, family=family)
        assert [has_note(model.test(f"{on}1 = {on}2"), words) for on in ("eta", "mu")] == [expected] * 2


def test_a_result_has_its_plots_and_its_json():
    report = fit(HERDS, CBPP, family="binomial").report("pairwise period on mu", adjust="tukey")
    for kind in "groups", "random-effects", "residuals", "means", "estimates":
        assert report.plot(kind).axes
    assert "0.6422" in json.dumps(json.loads(dispatch.as_json(report)))
    assert pickle.loads(pickle.dumps(report)).estimates.equals(report.estimates)


def test_with_huge_counts_the_power_is_that_of_the_t_test_of_the_clusters():
    frame = trial(size=2)
    frame["k"] = (1e5 * np.exp(frame.eta + 0.4 * (frame.arm == "b"))).round()
    model = fit("k ~ arm + (1 | id)", frame, family="poisson")
    shift = model.test("eta1 = eta2").estimates.estimate.item() / model.variance_components.sd.item()
    power = model.power("eta1 = eta2", n=8, n_simulations=400)
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, 14), 1, 14, shift**2 * 4)
    assert 0.3 < expected < 0.9
    assert power.power == pytest.approx(expected, abs=3 * power.mc_error)


def test_simulated_data_without_events_in_an_arm_get_the_likelihood_ratio():
    frame = trial()
    frame["y"] = np.where(frame.arm == "b", frame.row == 20, frame.y)
    power = fit("y ~ arm + (1 | id)", frame, family="binomial").power("eta1 = eta2", n=6, n_simulations=30)
    assert power.power > 0.9


def test_level_moves_the_pilot_onto_the_null_and_shows_what_ignoring_the_clusters_would_cost():
    frame = trial(sd=1.5)
    frame["y"] *= (frame.arm == "a") | (frame.cond == "p")
    model = fit("y ~ arm + (1 | id)", frame, family="binomial")
    assert model.power("mu1 = mu2", n=30, n_simulations=20).power > 0.5
    assert model.level("mu1 = mu2", statistic="F", n_simulations=150).to_frame().normal.item() < 0.11
    shares = model.level("eta1 = eta2", n_simulations=20).to_frame().normal
    assert shares["score", "asymptotic, ignoring the random terms"] > 0.15
