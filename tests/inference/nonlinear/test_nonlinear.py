"""Nonlinear hypotheses, against closed forms, general-purpose optimizers and car."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.frontends import dispatch
from hypdsl.language.reading import read_one
from hypdsl.planning.nulls import onto_null

TEETH, CHICKS = map(hypdsl.datasets.load, ("toothgrowth", "chickwts"))
teeth, chicks = hypdsl.fit("len ~ supp * C(dose)", TEETH), hypdsl.fit("weight ~ feed", CHICKS)
CELLS = "mu[OJ, 2]", "mu[OJ, 0.5]", "mu[VC, 2]", "mu[VC, 0.5]"
SPELLINGS = ["{0}/{1} = {2}/{3}", "{0} * {3} = {1} * {2}", "log({0}) - log({1}) = log({2}) - log({3})"]
FOLD = SPELLINGS[0].format(*CELLS)


def outside(estimate, sd=1.0, **options):
    covariance = np.diag(np.broadcast_to(np.square(sd), len(estimate)))
    return hypdsl.from_estimate(np.array(estimate, float), covariance, **options)


@pytest.mark.parametrize("text", [*SPELLINGS, "equal(mu[:, 2]/mu[:, 0.5])", "1 = ({0}/{1})/({2}/{3})"])
def test_every_spelling_is_least_squares_under_the_null(text):
    """Equal fold changes make the table of means one of rank 1, and the cells are of one size."""
    table = TEETH.pivot_table("len", "supp", "dose")[[0.5, 2]]
    error = TEETH.groupby(["supp", "dose"]).len.var().mean()
    result = teeth.test(text.format(*CELLS))
    assert (result.statistic_name, result.method, result.df) == ("F", "profile", (1, 54))
    assert result.statistic == pytest.approx(10 * np.linalg.svd(table)[1][1] ** 2 / error)


def test_equal_fold_changes_at_every_dose_have_two_degrees_of_freedom():
    table = TEETH.pivot_table("len", "supp", "dose")
    error = TEETH.groupby(["supp", "dose"]).len.var().mean()
    result = teeth.test("equal(mu[OJ]/mu[VC])")
    assert result.df == (2, 54)
    assert result.statistic == pytest.approx(10 * np.linalg.svd(table)[1][1] ** 2 / error / 2)


def test_the_delta_method_has_the_numbers_of_car():
    result = teeth.test("({}/{})/({}/{}) = 1".format(*CELLS), method="delta")
    row = result.estimates.iloc[0]
    assert (row.estimate, row.se) == pytest.approx((0.601328621222, 0.107760603894))
    assert result.statistic == pytest.approx(((row.estimate - 1) / row.se) ** 2)
    assert (row.lower, row.upper) == pytest.approx(stats.t.interval(0.95, 54, row.estimate, row.se))


def test_a_single_ratio_keeps_fieller_unless_delta_is_named():
    plain = chicks.test("mu1/mu5 = 1.1")
    assert plain.method == chicks.test("mu1/mu5 = 1.1", method="profile").method == "exact"
    same = chicks.test("mu1 * mu5^-1 = 1.1")
    assert same.pvalue == pytest.approx(plain.pvalue)
    assert same.estimates.to_numpy() == pytest.approx(plain.estimates.to_numpy(), rel=1e-6)
    row, delta = plain.estimates.iloc[0], chicks.report("mu1/mu5 = 1.1\nmu1 = mu2", method="delta")
    assert delta[0].statistic == pytest.approx(((row.estimate - 1.1) / row.se) ** 2)
    assert delta[1].pvalue == chicks.test("mu1 = mu2").pvalue


@pytest.mark.parametrize("method", [None, "welch"])
@pytest.mark.parametrize(
    ("form", "function"),
    [
        ("log({})", np.log),
        ("sqrt({})", np.sqrt),
        ("exp(({})/10)", lambda x: np.exp(x / 10)),
        ("10^(({})/100)", lambda x: 10 ** (x / 100)),
        ("logit(({})/200)", lambda x: special.logit(x / 200)),
        ("100 (({})^3 - 1)", lambda x: 100 * (x**3 - 1)),
    ],
)
def test_a_monotone_function_has_the_test_and_the_interval_of_its_argument(form, function, method):
    for relation in ("=", "<=", ">="):
        linear = chicks.test(f"mu1 - mu5 {relation} 50", method=method)
        result = chicks.test(f"{form.format('mu1 - mu5')} {relation} {function(50.0)}", method=method)
        assert result.pvalue == pytest.approx(linear.pvalue)
    columns = ["estimate", "lower", "upper"]
    assert result.estimates[columns].to_numpy() == pytest.approx(
        function(linear.estimates[columns].to_numpy()), rel=1e-5
    )


def test_margins_on_a_function_are_two_one_sided_tests():
    result = chicks.test("|mu1/mu6 - 1| >= 0.2")
    sides = [chicks.test(text).pvalue for text in ("mu1 <= 0.8 mu6", "mu1 >= 1.2 mu6")]
    assert result.pvalue == pytest.approx(max(sides))
    fieller = chicks.test("mu1/mu6 = 1", confidence=0.9).estimates
    assert result.estimates.to_numpy() == pytest.approx(fieller.to_numpy(), rel=1e-6)


def test_the_largest_t_and_the_adjustments_take_the_signed_roots():
    curved, flat = "mu4/mu5 <= 1; log(mu1) <= log(mu4)", "mu4 <= mu5; mu1 <= mu4"
    assert chicks.test(curved).pvalue == pytest.approx(chicks.test(flat).pvalue, rel=1e-4)
    for adjust in ("max-t", "bonferroni", "holm"):
        ours = chicks.report("log(mu4/mu5) = 0\nlog(mu1/mu4) = 0\nmu3 = mu5", adjust=adjust)
        theirs = chicks.report("mu4/mu5 = 1\nmu1/mu4 = 1\nmu3 = mu5", adjust=adjust)
        assert ours.to_frame().p_adjusted.tolist() == pytest.approx(
            theirs.to_frame().p_adjusted.tolist(), 1e-4
        )
        if adjust != "holm":
            limits = (report.estimates.lower_adjusted.iloc[0] for report in (ours, theirs))
            assert np.exp(next(limits)) == pytest.approx(next(limits), 1e-4)


@settings(max_examples=12)
@given(st.lists(st.floats(-6, 6).filter(lambda x: abs(x) > 0.05), min_size=4, max_size=4, unique=True))
def test_the_search_finds_the_nearest_of_several_branches(estimate):
    """The nearest matrix of rank 1 is the leading term of the singular value decomposition."""
    model, (a, b, c, d) = outside(estimate), estimate
    least = np.linalg.svd([[a, b], [c, d]])[1][1] ** 2
    for text in ("beta1 * beta4 = beta2 * beta3", "beta1/beta2 = beta3/beta4"):
        assert model.test(text).statistic == pytest.approx(least, rel=1e-5, abs=1e-9)
    assert model.test("beta1 * beta2 = 0").statistic == pytest.approx(min(a * a, b * b), rel=1e-5)


def test_the_interval_of_a_product_spans_its_values_on_the_confidence_ellipse():
    angles = np.linspace(0, 2 * np.pi, 100_001)
    for a, b in ((0.3, 0.2), (3, 1), (-0.5, 4)):
        products = (a + 1.959964 * np.cos(angles)) * (b + 1.959964 * 2 * np.sin(angles))
        row = outside([a, b], [1, 2]).test("beta1 * beta2 = 1").estimates.iloc[0]
        assert (row.lower, row.upper) == pytest.approx((products.min(), products.max()), rel=1e-5)


def test_intervals_may_reach_the_end_of_the_range():
    model = outside([1.0, 5.0])
    limits = [
        model.test(text).estimates.iloc[0] for text in ("log(beta1) = 0", "beta1^2 = 2", "sqrt(beta1) = 1")
    ]
    assert [row.lower for row in limits] == pytest.approx([-np.inf, 0, 0], abs=1e-6)
    assert [row.upper for row in limits] == pytest.approx(
        [np.log(2.959964), 2.959964**2, 2.959964**0.5], 1e-5
    )
    result = model.test("beta2^2/beta1 = 3")
    assert result.estimates[["lower", "upper"]].iloc[0].tolist() == [-np.inf, np.inf]
    assert "divisor beta[b1] holds 0" in " ".join(result.notes)


def test_a_correlation_may_be_written_with_covariances():
    model = hypdsl.fit("sepal_* ~ 1", hypdsl.datasets.load("iris"))
    ours = model.test("V[1, 2]/sqrt(V[1, 1] * V[2, 2]) = 0", method="delta").estimates.iloc[0]
    theirs = model.test("R[1, 2] = 0", method="box").estimates.iloc[0]
    assert (ours.estimate, ours.se) == pytest.approx((theirs.estimate, theirs.se))


def test_a_function_of_a_variance_has_the_resampled_test_and_interval_of_that_variance():
    model = hypdsl.fit("weight ~ 1", CHICKS)
    ours, theirs = (model.test(text, n_resamples=499) for text in ("sqrt(V) = 70", "V = 4900"))
    assert (ours.method, ours.pvalue) == ("resample", pytest.approx(theirs.pvalue))
    columns = ["estimate", "lower", "upper"]
    assert ours.estimates[columns].to_numpy() ** 2 == pytest.approx(
        theirs.estimates[columns].to_numpy(), 1e-4
    )


def test_a_steep_function_far_from_its_null_is_no_vanishing_derivative():
    assert chicks.test("exp((mu1 - mu2)/4) = 1").pvalue == pytest.approx(chicks.test("mu1 = mu2").pvalue)


def test_the_likelihood_is_maximized_under_independent_action():
    dead = np.array([7, 10, 24])
    data = pd.DataFrame({"drug": ["a", "b", "both"], "dead": dead, "alive": 30 - dead})
    model = hypdsl.fit("cbind(dead, alive) ~ drug", data, family="binomial")

    def risks(logits):
        a, b = special.expit(logits)
        return np.array([a, b, a + b - a * b])

    best = optimize.minimize(lambda x: -stats.binom.logpmf(dead, 30, risks(x)).sum(), [0, 0], tol=1e-10)
    p = risks(best.x)
    expected = {
        "score": ((dead - 30 * p) ** 2 / (30 * p * (1 - p))).sum(),
        "lr": 2 * (best.fun + stats.binom.logpmf(dead, 30, dead / 30).sum()),
    }
    for statistic, value in expected.items():
        for text in ("mu3 = mu1 + mu2 - mu1 * mu2", "log(1 - mu3) = log(1 - mu1) + log(1 - mu2)"):
            assert model.test(text, statistic=statistic).statistic == pytest.approx(value, rel=1e-5)
    odds, eta = model.test("logit(mu3) - logit(mu1) = 1"), model.test("eta3 - eta1 = 1")
    assert (odds.statistic_name, odds.pvalue) == ("score", pytest.approx(eta.pvalue))
    assert odds.estimates.lower.iloc[0] == pytest.approx(eta.estimates.lower.iloc[0], rel=1e-5)
    wald = model.test("eta3 - eta1 = 1", statistic="wald")
    assert model.test("logit(mu3) - logit(mu1) = 1", method="delta").pvalue == pytest.approx(wald.pvalue)
    with pytest.raises(hypdsl.HypdslError, match="never above 1"):
        model.test("mu1 * mu2 = 2")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing(unit):
    model = hypdsl.fit("len ~ supp * C(dose)", TEETH.assign(len=TEETH.len * unit))
    for text in SPELLINGS:
        assert model.test(text.format(*CELLS)).pvalue == pytest.approx(teeth.test(FOLD).pvalue)


def test_redundant_equations_do_not_count():
    result = teeth.test("; ".join(text.format(*CELLS) for text in (SPELLINGS[0], "{2}/{3} = {0}/{1}")))
    assert (result.df, result.pvalue) == ((1, 54), pytest.approx(teeth.test(FOLD).pvalue))
    assert "1 can be derived" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mu1^2 = -1", r"mu\[casein\]\^2 is never below 0, so no parameters"),
        ("exp(mu1 - mu2) <= -1", "no parameters satisfy"),
        ("mu1^2 - 2 mu1 mu2 + mu2^2 = -1", "No values of the parameters were found"),
        ("mu1 * mu2 = 1; mu1 * mu2 = 2", "contradict each other"),
        ("log(mu2 - mu1) = 1", r"no finite value or derivative at the estimate, where .* is -163.4"),
        ("logit(mu1) = 0", r"where mu\[casein\] is 323.6"),
        ("(mu1 - mu6)^2 = 0", "its derivative is 0"),
        ("(mu1 - mu6)^3 = 0", "has a derivative of 0"),
        ("exp(log(mu1)) = mu1", "derivative of 0 at the estimate"),
        ("mu1 * mu2 = mu1 * mu2", "always true"),
        ("mu2/(mu1 - mu6) <= 2", "depends on the sign of the divisor"),
        ("mu1/mu2 mu3 = 1", "how much of this is the divisor"),
        ("mu @ mu = 1", r"sum\(a \* b\)"),
        ("(-2)^mu1 = 1", "positive base"),
        ("mu1" + " * mu2" * 60 + " = 1", "the limit is 50"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    for method in ("profile", "delta"):
        with pytest.raises(hypdsl.HypdslError, match=cause):
            chicks.test(text, method=method)


def test_a_method_that_assumes_a_linear_hypothesis_is_refused():
    with pytest.raises(hypdsl.HypdslError, match=r"exact needs a linear hypothesis.*\n.*profile"):
        teeth.test(FOLD, method="exact")


def test_every_form_of_a_result_speaks_of_the_quantity_and_not_of_its_tangent():
    report = teeth.report(FOLD)
    result, (a, b, c, d) = report[0], (26.06, 13.23, 26.14, 7.98)
    assert result.hypothesis.H[0].tolist() == pytest.approx([-a / b**2, 0, 1 / b, c / d**2, 0, -1 / d])
    assert teeth.test(str(result.hypothesis)).pvalue == teeth.test(result.hypothesis).pvalue == result.pvalue
    assert result.partial_eta_squared is None
    assert "(restricted fit); mu[OJ, 2]/mu[OJ, 0.5] − mu[VC, 2]/mu[VC, 0.5] = −1.3" in result.sentence()
    assert "Jacobian" in result._repr_html_()
    assert "-mu[OJ, 2]/mu[OJ, 0.5]^2" in repr(teeth.hypothesis(FOLD))
    assert json.loads(dispatch.as_json(report))["results"][0]["estimates"][0]["estimate"] == pytest.approx(
        a / b - c / d
    )
    assert pickle.loads(pickle.dumps(report)).estimates.equals(report.estimates)
    assert result.plot("matrix").axes[0].get_title().startswith("Jacobian")


def test_a_hypothesis_without_data_has_formulas_and_can_be_given_to_a_model():
    stated = hypdsl.parse("mu1/mu2 = mu3/mu4", groups=6)
    assert "-mu1/mu2^2" in repr(stated)
    with pytest.raises(hypdsl.HypdslError, match="until it meets data"):
        _ = stated.H
    result = chicks.test(stated)
    assert str(result.hypothesis) == "mu[casein]/mu[horsebean] - mu[linseed]/mu[meatmeal] = 0"
    assert result.pvalue == pytest.approx(chicks.test("mu1 * mu4 = mu2 * mu3").pvalue)


def test_power_and_level_are_those_of_the_same_null_written_linearly():
    guess = hypdsl.from_summary(12, [10, 12.5], 2)
    for options in ({}, {"effect": 0}):
        plan = guess.power("log(mu2/mu1) = 0.1", n_simulations=60, **options)
        exact = guess.power("mu2 = exp(0.1) mu1", **options).power
        assert abs(plan.power - exact) < 3 * np.sqrt(exact * (1 - exact) / 60)
    level = guess.level("mu1 * mu2 = 60", method="profile", n_simulations=40).to_frame()
    assert level.normal.iloc[0] < 0.16


@pytest.mark.parametrize("line", ["{0}/{1} = {2}/{3}", "|{0}/{1} - 1| >= 0.1"])
def test_level_simulates_from_a_population_on_the_null(line):
    data = hypdsl.datasets.load("orthodont")
    model = fitted_model(hypdsl.fit("distance ~ Sex", data, subject="Subject", within="age"))
    stated = read_one(
        line.format("mu[Male, 14]", "mu[Male, 8]", "mu[Female, 14]", "mu[Female, 8]"), model.space, None
    )
    population = onto_null(population_of(model), stated)
    female, male = (population.means[population.member == group][0] for group in (0, 1))
    assert male[3] / male[0] == pytest.approx(1.1 if "|" in line else female[3] / female[0], rel=1e-9)


def test_ranks_have_a_level_too():
    model = hypdsl.fit("count ~ spray", hypdsl.datasets.load("insectsprays"), ranks=True)
    assert len(model.level("p1/p2 = 1.2 p3/p4", method="profile", n_simulations=2).to_frame()) == 2


def test_an_infinite_estimate_is_refused_by_name():
    model = hypdsl.fit("cbind(d, a) ~ g", {"d": [0, 5], "a": [20, 15], "g": ["a", "b"]}, family="binomial")
    with pytest.raises(hypdsl.HypdslError, match=r"eta\[a\] - eta\[b\] is not finite"):
        model.test("exp(eta1 - eta2) = 1")
