"""What can be taken away from a result: effect sizes, sentences, estimates and plots."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hypdsl
from hypdsl.datasets import load
from hypdsl.inference.effect_sizes import partial_eta_squared

CHICKS = hypdsl.fit("weight ~ feed", load("chickwts"))
TEETH = hypdsl.fit("len ~ supp * C(dose)", load("toothgrowth"))
GROWTH = hypdsl.fit("distance ~ Sex", load("orthodont"), subject="Subject", within="age")


def test_effect_sizes_agree_with_the_effectsize_package():
    sizes = TEETH.anova(type=2)["supp"].effect_sizes
    assert sizes.loc["partial_eta_squared"].tolist() == pytest.approx(
        [0.223825, 0.058649, 0.402076], abs=1e-5
    )
    assert sizes.loc["partial_omega_squared", "estimate"] == pytest.approx(0.195408242606)
    sizes = hypdsl.fit("len ~ supp", load("toothgrowth")).test("mu[OJ] = mu[VC]").effect_sizes
    assert sizes.loc["cohen_d"].tolist() == pytest.approx([0.494520, -0.021510, 1.006421], abs=1e-4)
    assert sizes.loc["hedges_g", "estimate"] == pytest.approx(0.488093149608)


def test_d_has_the_sign_of_the_departure_and_needs_one_equation_about_means():
    model = hypdsl.from_summary(10, [3, 7], 2)
    assert model.test("mu1 = mu2").effect_sizes.loc["cohen_d", "estimate"] == pytest.approx(-2)
    assert model.test("mu1 = mu2 - 5").effect_sizes.loc["cohen_d", "estimate"] == pytest.approx(0.5)
    assert "cohen_d" not in CHICKS.test("equal(mu)").effect_sizes.index
    slope = hypdsl.fit("len ~ dose", load("toothgrowth")).test("beta[dose] = 0")
    assert "cohen_d" not in slope.effect_sizes.index
    with pytest.raises(AttributeError, match="no effect sizes"):
        GROWTH.test("tr(V) = 3", method="box").effect_sizes  # noqa: B018


def test_a_sentence_says_what_was_subtracted_and_how_p_was_found():
    pair = hypdsl.fit("len ~ supp", load("toothgrowth")).test("mu[OJ] = mu[VC]")
    # R's t.test(len ~ supp, ToothGrowth, var.equal = TRUE)
    assert (
        pair.sentence()
        == "F(1, 58) = 3.67, p = .060, ηp² = .06; mu[OJ] − mu[VC] = 3.70, 95% CI [−0.17, 7.57]"
    )
    assert "(one-sided)" in CHICKS.test("mu1 <= mu4").sentence()
    assert "(wild bootstrap, 9,999 replicates)" in GROWTH.test("no interaction Sex:age").sentence()


def test_a_sentence_of_a_family_has_the_adjusted_p_and_interval():
    sentence = CHICKS.report("pairwise feed", adjust="tukey")["casein vs soybean"].sentence()
    # R's TukeyHSD
    assert "p = .008 (Tukey adjustment)" in sentence
    assert sentence.endswith("casein − soybean = 77.2, 95% simultaneous CI [13.8, 140.5]")


def test_a_p_just_above_the_level_is_not_rounded_onto_it():
    t = stats.t.isf(0.0503 / 2, 18)
    assert "p = .0503" in hypdsl.from_summary(10, [t * 0.2**0.5, 0], 1).test("mu1 = mu2").sentence()


def test_a_report_has_a_row_for_each_equation():
    report = CHICKS.report("mu1 = mu2 = mu3\nmu4 = 250")
    means = load("chickwts").groupby("feed", observed=True).weight.mean().to_numpy()
    assert report.estimates.estimate.tolist() == pytest.approx([*-np.diff(means[:3]), means[3]])
    assert report.estimates.df.tolist() == [65] * 3
    assert report.estimates.lower_adjusted.isna().all()
    frame = report.to_frame()
    assert np.isnan(frame.estimate.iloc[0])
    assert (frame.quantity.iloc[1], frame.estimate.iloc[1]) == ("mu[meatmeal]", pytest.approx(means[3]))


def test_a_family_is_drawn_as_a_forest_with_its_simultaneous_intervals():
    report = CHICKS.report("pairwise feed", adjust="tukey")
    (axes,) = report.plot().axes
    assert axes.get_yticklabels()[0].get_text() == "casein − horsebean"
    assert axes.collections[-1].get_segments()[0][:, 0] == pytest.approx([94.4198, 232.3469], abs=1e-3)


def test_residuals_are_drawn_against_the_fitted_values():
    data = load("chickwts")
    fitted = data.groupby("feed", observed=True).weight.transform("mean")
    dots = CHICKS.anova().plot("residuals").axes[0].lines[-1]
    residuals = data.weight - fitted
    assert dots.get_xdata() == pytest.approx(fitted.to_numpy())
    assert dots.get_ydata() == pytest.approx((residuals / residuals.std(ddof=0)).to_numpy())


@pytest.mark.parametrize(
    ("times", "drawn"),
    [(["pre", "post", "followup"],) * 2, (["Day 14", "Day -7", "Day 0"], ["Day -7", "Day 0", "Day 14"])],
)
def test_a_profile_runs_in_the_order_of_time(times, drawn):
    step = {time: 10 * place for place, time in enumerate(drawn)}
    y = np.tile([step[time] for time in times], 9) + np.random.default_rng(0).normal(size=27)
    data = {"id": np.repeat(range(9), 3), "time": times * 9, "y": y}
    (axes,) = hypdsl.fit("y ~ 1", data, subject="id", within="time").anova().plot().axes
    assert [label.get_text() for label in axes.get_xticklabels()] == drawn
    assert axes.lines[0].get_ydata() == pytest.approx([0, 10, 20], abs=1)


def test_a_term_called_total_keeps_its_mean_square():
    table = hypdsl.fit("weight ~ Total", load("chickwts").rename(columns={"feed": "Total"})).anova()
    assert "46225.83" in repr(table)


def test_a_p_value_at_its_floor_is_shown_as_a_bound():
    data = {"a": [1.0, 2, 3, 4, 5], "b": [9.0, 11, 15, 14, 18]}
    result = hypdsl.fit("a + b ~ 1", data, within="time").test("no effect of time", method="wild")
    assert "p ≤ 0.0625" in repr(result)
    assert "p ≤ .0625" in result.sentence()


def test_effect_sizes_are_left_out_where_they_would_mislead():
    assert "cohen_d" not in TEETH.test("no linear trend in dose").effect_sizes.index
    assert not hasattr(CHICKS.test("mu1 = mu2", method="welch"), "effect_sizes")


def test_a_joint_pair_is_found_by_its_typed_label_too():
    report = TEETH.report("pairwise supp at dose=:")
    assert report["OJ vs VC at dose=:"] is report["OJ vs VC, jointly for all levels of dose"]


def test_a_declared_order_is_not_overruled_by_numbers_that_were_misread():
    def trend(levels):
        data = {"y": [1, 1.2, 2, 2.2, 3, 3.2], "g": pd.Categorical(np.repeat(levels, 2), levels)}
        return hypdsl.fit("y ~ g", data).test("no linear trend in g").estimates.estimate.item()

    assert trend(["1/8", "1/4", "1/2"]) == pytest.approx(1)
    with pytest.raises(hypdsl.HypdslError, match="out of order"):
        trend(["V1.2", "V1.9", "V1.10"])


def test_no_effect_of_a_coefficient_of_an_outside_model_tests_that_coefficient():
    crossed, added = (smf.ols(f"Postwt ~ Treat {sign} Prewt", load("anorexia")).fit() for sign in "*+")
    result = hypdsl.from_estimate(crossed).test("no effect of Prewt")
    assert result.pvalue == pytest.approx(crossed.pvalues["Prewt"])
    assert "reference group" in result.notes[0]
    joint = hypdsl.from_estimate(added).test("no effect of Prewt; beta[Intercept] = 0")
    assert joint.statistic == pytest.approx(added.f_test("Prewt = 0, Intercept = 0").fvalue)


@pytest.mark.parametrize(("f", "df1", "df2"), [(3, 4, 20), (100, 12, 2), (500, 5, 65), (3, 900, 9000)])
def test_the_limits_of_eta_squared_agree_with_the_noncentral_f(f, df1, df2):
    shares = np.array(partial_eta_squared(f, df1, df2, 0.9)[2:])
    assert stats.ncf.cdf(f, df1, df2, df2 * shares / (1 - shares)) == pytest.approx([0.95, 0.05], abs=1e-4)


@pytest.mark.parametrize("method", ["greenhouse-geisser", "huynh-feldt"])
def test_a_correction_is_named_only_where_it_changed_the_degrees_of_freedom(method):
    model = hypdsl.fit("value ~ treatment", load("obk"), subject="id", within=["phase", "hour"])
    between = {"treatment": 2}
    contrasts = {"phase": 2, "hour": 4}
    named = []
    for result in model.anova(statistic="F", method=method):
        whole = np.prod([(between | contrasts)[name] for name in result.label.split(":")])
        named.append("correction" in result.sentence())
        assert named[-1] == (result.df[0] < whole) == ("p by " in repr(result)), result.label
    assert set(named) == {True, False}


@pytest.mark.parametrize("adjust", [None, "holm", "bonferroni", "bh", "tukey", "max-t"])
def test_one_comparison_is_not_called_adjusted(teeth, adjust):
    report = teeth.report("pairwise supp", adjust=adjust)
    assert report[0].p_adjusted == pytest.approx(report[0].pvalue, rel=1e-3)
    assert report.sentence() == teeth.report("pairwise supp", adjust="none").sentence()
    assert not re.search("adjust|simultaneous", repr(report) + report.to_latex())
    assert "adjustment" in teeth.report("pairwise dose", adjust=adjust).sentence()


def test_one_comparison_at_each_level_is_adjusted_only_across_the_levels(teeth):
    report = teeth.report("pairwise supp by dose")
    assert "adjustment" not in repr(report) + report.sentence()
    assert "none is adjusted; --adjust holm" in report.notes[0]
    together = teeth.report("pairwise supp by dose", adjust="holm")
    assert together.sentence().count("Holm adjustment") == 3
    assert together[1].p_adjusted == pytest.approx(3 * report[1].pvalue)
