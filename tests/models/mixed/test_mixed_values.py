"""The expected values are those of lme4, lmerTest, pbkrtest and emmeans, or closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hypdsl import fit

GROWTH = "Reaction ~ Days + (Days | Subject)"
CROSSED = "rt ~ cond * group + (cond | subject) + (cond | item)"
PLOTS = "yield ~ variety * C(nitrogen) + "


def table(report):
    return [(result.statistic, result.df[1]) for result in report]


@pytest.mark.parametrize("method", ["kenward-roger", "satterthwaite"])
@pytest.mark.parametrize(
    "random",
    [
        "(1 | block/variety)",
        "(1 | variety:block) + (1 | block)",
        "Error(block/variety)",
        "Error(block/variety/nitrogen)",
    ],
)
def test_yates_split_plot_has_the_classical_table(oats, random, method):
    report = fit(PLOTS + random, oats).anova(method=method)
    assert_allclose(table(report), [(1.4853404, 10), (37.685647, 45), (0.30282353, 45)], rtol=1e-7)


def test_means_and_comparisons_of_the_split_plot(oats):
    model = fit(PLOTS + "(1 | block/variety)", oats)
    assert_allclose(model.means("variety").to_frame()[["se", "df"]], [[7.7975394, 8.8689805]] * 3, rtol=1e-6)
    report = model.report("pairwise variety by nitrogen", adjust="tukey")
    assert_allclose([r.p_adjusted for r in report][:3], [0.77325035, 0.65995708, 0.27768496], rtol=1e-4)


def test_a_split_plot_with_lost_plots(oats):
    report = fit(PLOTS + "(1 | block/variety)", oats.drop([0, 5, 6, 19, 32, 33, 34, 49, 70])).anova()
    expected = [(1.0617884, 9.6087548), (30.920258, 37.570769), (0.43449222, 37.446267)]
    assert_allclose(table(report), expected, rtol=1e-5)


def test_subjects_and_items(words):
    model = fit(CROSSED, words)
    expected = [(4.1033783, 16.678891), (0.33828920, 17.606577), (0.40602416, 17.083587)]
    assert_allclose(table(model.anova()), expected, rtol=1e-5)
    expected = [(4.1057291, 17.115865), (0.33841374, 17.768406), (0.40681443, 17.774411)]
    assert_allclose(table(model.anova(method="satterthwaite")), expected, rtol=1e-4)
    components = model.variance_components
    assert_allclose(components.sd, [59.766290, 25.914822, 50.846623, 54.824007, 59.184366], rtol=1e-6)
    assert_allclose(components["corr Intercept"].dropna(), [-0.85255333, -0.90768646], rtol=1e-6)
    row = model.coefficients().to_frame().loc["cond[T.hard]", ["estimate", "se", "df"]]
    assert_allclose(row, [27.560741, 18.905687, 22.506926], rtol=1e-6)


def test_uncorrelated_slopes(sleep):
    for random in "(Days || Subject)", "(1 | Subject) + (0 + Days | Subject)":
        components = fit(f"Reaction ~ Days + {random}", sleep).variance_components
        assert_allclose(components.sd, [25.05133, 5.988172, 25.56529], rtol=1e-5)


def test_an_uncorrelated_factor_does_not_depend_on_its_first_level(words):
    renamed = words.assign(cond=words.cond.replace("easy", "simple"))
    first, second = (fit("rt ~ cond + (cond || item)", each).anova()["cond"] for each in (words, renamed))
    assert first.pvalue == pytest.approx(second.pvalue)


def test_the_icc_is_that_of_the_one_way_analysis(sleep):
    f = stats.f_oneway(*(rows for _, rows in sleep.groupby("Subject").Reaction)).statistic
    assert fit("Reaction ~ (1 | Subject)", sleep).variance_components.icc[0] == pytest.approx(
        (f - 1) / (f + 9)
    )


def test_predicted_effects_and_residuals(sleep):
    details = fit(GROWTH, sleep).test("beta[Days] = 0")._record.details
    (term,) = details.random_effects().terms
    assert term.group.levels[0] == "308"
    assert_allclose(term.predicted[:, 0], [2.2585655, 9.1989719], rtol=1e-5)
    assert_allclose(term.errors[:, 0], [12.070837, 2.3048370], rtol=1e-5)
    assert_allclose(details.residuals().residuals[:2, 0], [-4.1036703, -14.625228], rtol=1e-5)
    line = details.random_effects().lines().lines[0]
    assert_allclose(line.fitted, 251.405105 + 2.2585655 + (10.467286 + 9.1989719) * np.arange(10), rtol=1e-6)


def test_a_variance_of_zero_keeps_the_degrees_of_freedom_of_the_design(pots):
    model = fit("y ~ trt + (1 | pot)", pots)
    assert model.variance_components.sd[0] == 0
    assert_allclose(table(model.anova()), [(1.0611245, 5.5393535)], rtol=1e-6)
    assert_allclose(table(model.anova(method="satterthwaite")), [(1.0756100, 29)], rtol=1e-6)
    assert "pot is estimated as 0" in " ".join(model.anova()["trt"].notes)
    assert model.test("var[pot] = 0").pvalue == 1


def test_variances_by_the_likelihood_ratio(sleep, words):
    slope = fit(GROWTH, sleep).test("var[Subject, Days] = 0")
    assert (slope.statistic, slope.pvalue) == pytest.approx((42.836813, 2.7925298e-10), rel=1e-6, abs=0)
    only = fit("Reaction ~ Days + (1 | Subject)", sleep).test("var[Subject] = 0")
    assert (only.statistic, only.pvalue) == pytest.approx((107.19858, 4.0272555e-25 / 2), rel=1e-6, abs=0)
    model = fit(CROSSED, words)
    report = model.report("var[subject, cond] = 0\n0 = var[item, cond[T.hard]]", adjust="bonferroni")
    assert_allclose([result.statistic for result in report], [6.8130687, 30.840100], rtol=1e-6)
    both = model.test("var[item] = var[item, cond] = 0")
    assert both.df == (2, 3)
    assert model.test(model.hypothesis(str(both.hypothesis))).pvalue == both.pvalue


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(Days=d.Days * 86400.0 + 1.7e9, Reaction=d.Reaction + 1e9),
        lambda d: d.assign(Days=d.Days * 1e-100, Reaction=d.Reaction * 1e100),
        lambda d: d.assign(Reaction=d.Reaction + 1e6 * (d.Subject % 7)),
        lambda d: d.assign(Reaction=d.Reaction + 1e4 * (d.Subject % 7 - 3) * d.Days),
        lambda d: d.assign(Subject=d.Subject.astype("category")).sample(frac=1, random_state=0),
        lambda d: d.assign(Subject=pd.to_datetime(d.Subject, unit="D")),
    ],
)
def test_a_balanced_growth_curve_is_the_t_test_of_its_slopes_at_any_scale(sleep, change):
    data = change(sleep)
    days = (data.Days - data.Days.mean()) / data.Days.std()
    slopes = (days * data.Reaction).groupby(data.Subject, observed=True).sum()
    for method in "kenward-roger", "satterthwaite":
        result = fit(GROWTH, data).test("beta[Days] = 0", method=method)
        assert (result.statistic, result.df[1]) == pytest.approx(
            (stats.ttest_1samp(slopes, 0)[0] ** 2, 17), 1e-5
        )


def test_many_nested_groups_have_the_classical_test():
    """More schools than the limit on crossed effects, which nested ones must not count against."""
    rng = np.random.default_rng(0)
    school, room, _ = np.indices((7000, 2, 2)).reshape(3, -1)
    y = rng.normal(size=7000)[school] + rng.normal(size=(7000, 2))[school, room] + rng.normal(size=len(room))
    frame = pd.DataFrame({"school": school, "room": room, "arm": school % 2 == 0, "y": y})
    means = frame.groupby(["arm", "school"]).y.mean()
    result = fit("y ~ arm + (1 | school/room)", frame).anova()["arm"]
    assert (result.statistic, result.df[1]) == pytest.approx(
        (stats.f_oneway(means[True], means[False])[0], 6998)
    )
