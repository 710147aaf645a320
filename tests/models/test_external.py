"""Outside models agree with statsmodels' own tests, and with `fit` whatever their coding."""

import doctest
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.multivariate import multivariate_ols

import hypdsl
from hypdsl import HypdslError, from_estimate

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

RNG = np.random.default_rng(0)
N = 90
DATA = pd.DataFrame(
    {
        "g": RNG.choice(["a", "b", "c"], N),
        "dose": RNG.choice([1, 2, 10], N),
        "cluster": np.arange(N) % 30,
        "k": RNG.integers(0, 3, N),
        **{name: RNG.uniform(1, 5, N) for name in "xyz"},
    },
    index=np.arange(N) // 2,
)
DATA["inner"] = DATA.g + (DATA.dose > 1).astype(str) + ((DATA.g == "c") & (DATA.dose > 2)).astype(str)
UNIQUE = DATA.reset_index(drop=True)


def table(report):
    return {frozenset(r.label.replace("np.", "").split(":")): (r.statistic, *r.df) for r in report}


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("g * C(dose) + x", None),
        ("C(g, Sum) * C(dose, Poly) + x", "g * C(dose) + x"),
        ("C(g, Treatment('b')) * x + C(dose, Helmert)", "g * x + C(dose)"),
        ("0 + g + x * np.log(z)", "g + x * log(z)"),
        ("g + g:x", None),
        ("g / inner", None),
        ("g * bs(x, 3)", None),
        ("g + cr(x, 3)", None),
    ],
)
def test_least_squares_gives_what_fit_gives(theirs, ours):
    # patsy places the knots of cr() before it drops incomplete rows, which makes it another model.
    data = DATA if "cr(" in theirs else DATA.assign(y=DATA.y.mask(np.arange(N) % 17 == 3))
    outside = from_estimate(smf.ols(f"y ~ {theirs}", data.reset_index(drop=True)).fit())
    inside = hypdsl.fit(f"y ~ {ours or theirs}", data)
    expected = table(inside.anova())
    assert table(outside.anova()) == {term: pytest.approx(row) for term, row in expected.items()}
    for text in ["g", "g at x=2"][: 1 + ("x" in theirs)]:
        pd.testing.assert_frame_equal(outside.means(text).to_frame(), inside.means(text).to_frame())
        reports = [model.report(f"pairwise {text}", adjust="tukey") for model in (outside, inside)]
        pd.testing.assert_frame_equal(*(report.estimates for report in reports))


def test_cells_without_their_margins():
    (row,) = from_estimate(smf.ols("y ~ g:C(dose)", DATA).fit()).anova()
    peer = smf.ols("y ~ g * C(dose)", DATA).fit()
    assert (row.statistic, row.df) == (pytest.approx(peer.fvalue), (8, 81))


@pytest.mark.parametrize("kind", ["gee", "mixedlm"])
def test_rows_that_the_model_dropped(kind):
    data = UNIQUE.assign(y=UNIQUE.y.mask(np.arange(N) % 17 == 3))
    peer = getattr(smf, kind)("y ~ g + x", groups="cluster", data=data, missing="drop").fit()
    means = from_estimate(peer).means("g").to_frame()
    assert means["mean"].iloc[0] == pytest.approx(
        peer.params["Intercept"] + peer.params["x"] * data.dropna().x.mean()
    )
    assert means.n.sum() == 84


def test_beta_keeps_its_names_and_its_columns():
    peer = smf.ols("y ~ g * x + z", DATA).fit()
    model = from_estimate(peer)
    assert model.test("beta[x] = 0").pvalue == pytest.approx(peer.pvalues["x"])
    assert model.test("beta[x, a] = 0").pvalue == pytest.approx(peer.pvalues["x"])
    assert model.test("beta2 = 0").pvalue == pytest.approx(peer.pvalues.iloc[1])
    stated = model.hypothesis("beta[g[T.b]] = beta[z]")
    for hypothesis in (stated, hypdsl.Hypothesis(stated.H)):
        assert model.test(hypothesis).pvalue == pytest.approx(peer.f_test(stated.H).pvalue)
    assert model.test(model.hypothesis("no effect of g")).pvalue == model.test("no effect of g").pvalue
    assert model.test("mu[a] + beta[z] = 3").df == (1, 83)
    with pytest.raises(HypdslError, match="own coefficients"):
        model.test("mu[a] + beta[x] = 3")
    with pytest.raises(HypdslError, match="cannot join"):
        model.report("pairwise g\nbeta[z] = 0", adjust="max-t")


def test_means_are_on_the_scale_of_the_link():
    peer = smf.glm("k ~ g + np.log(x)", DATA, family=sm.families.Poisson(), exposure=DATA.z).fit()
    expected = peer.t_test([1, 0, 1, np.log(2)])
    means = from_estimate(peer).means("g at x=2")
    assert tuple(means.to_frame().iloc[2][["mean", "se"]]) == pytest.approx(
        (expected.effect[0], expected.sd.item())
    )
    assert "log link" in str(means)
    assert "offset" in str(means)


def test_a_model_without_an_intercept_has_only_differences():
    peer = smf.phreg("y ~ g + x", UNIQUE).fit()
    model = from_estimate(peer)
    assert [r.pvalue for r in model.report("each g vs a")] == pytest.approx(peer.pvalues[:2])
    with pytest.raises(HypdslError, match="no intercept"):
        model.means("g")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: smf.mnlogit("k ~ g + x", DATA).fit(disp=0), "2:x"),
        (
            lambda: sm.MNLogit(DATA.k.to_numpy(), sm.add_constant(DATA[["x", "z"]].to_numpy())).fit(disp=0),
            "2:x2",
        ),
        pytest.param(
            lambda: multivariate_ols.MultivariateLS.from_formula("y + z ~ g + x", DATA).fit(),
            "z:x",
            marks=pytest.mark.skipif(
                not hasattr(multivariate_ols, "MultivariateLS"), reason="an old statsmodels"
            ),
        ),
        (lambda: sm.tsa.VAR(UNIQUE[["x", "y"]]).fit(1), "y:L1.y"),
        (lambda: sm.tsa.VAR(UNIQUE[["x", "y"]].to_numpy()).fit(1), "y2:L1.y2"),
    ],
)
def test_a_table_of_parameters(make, name):
    peer = make()
    model, expected = from_estimate(peer), np.asarray(peer.pvalues).T.ravel()
    assert [model.test(f"beta{i + 1} = 0").pvalue for i in range(len(expected))] == pytest.approx(expected)
    assert model.test(f"beta[{name}] = 0").pvalue == pytest.approx(expected[-1])


def test_an_effect_concerns_every_equation():
    peer = smf.mnlogit("k ~ g + x", DATA).fit(disp=0)
    # Not by wald_test, which in statsmodels 0.14.0 pairs these parameters wrongly with their covariance.
    read = [1, 2, 5, 6]
    values, cov = np.asarray(peer.params).T.ravel()[read], np.asarray(peer.cov_params())[np.ix_(read, read)]
    expected = values @ np.linalg.solve(cov, values)
    assert from_estimate(peer).test("no effect of g").statistic == pytest.approx(expected)


@pytest.mark.parametrize("as_arrays", [False, True])
def test_rounding_noise_is_not_rank(as_arrays):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = DATA.assign(y=rng.normal(size=N), x=rng.normal(10, 1, N))
        peer = smf.ols("y ~ x + z + dose + k", data).fit(
            cov_type="cluster", cov_kwds={"groups": np.arange(N) % 4}
        )
        model = from_estimate(peer.params, peer.cov_params()) if as_arrays else from_estimate(peer)
        expected = peer.wald_test("x = 0, z = 0", scalar=True)
        assert model.test("beta[x] = beta[z] = 0").pvalue == pytest.approx(expected.pvalue)
        with pytest.raises(HypdslError, match="singular"):
            model.test("beta2 = beta3 = beta4 = beta5 = 0")


def test_clusters_cannot_be_compared_with_each_other():
    peer = smf.ols("y ~ g", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA.g.factorize()[0]})
    with pytest.raises(HypdslError, match="rounding error"):
        from_estimate(peer).test("mu[a] = mu[b]")


def test_a_singular_arima_fit():
    quarters = pd.get_dummies(np.arange(N) % 4, prefix="q", dtype=float)
    model = from_estimate(sm.tsa.ARIMA(UNIQUE.y, quarters, order=(1, 0, 0)).fit())
    peer = sm.tsa.ARIMA(UNIQUE.y, quarters.iloc[:, 1:], order=(1, 0, 0)).fit()
    assert model.test("beta[q_1] = beta[q_0]").pvalue == pytest.approx(peer.pvalues["q_1"], rel=0.01)
    with pytest.raises(HypdslError, match="not estimable"):
        model.test("beta[q_0] = 0")


def test_a_mixed_model():
    data = hypdsl.datasets.load("orthodont")
    model = from_estimate(smf.mixedlm("distance ~ Sex * C(age)", data, groups="Subject").fit())
    peer = smf.mixedlm("distance ~ C(Sex, Sum) * C(age, Sum)", data, groups="Subject").fit()
    expected = peer.wald_test_terms(scalar=True).table.statistic[1:]
    assert [row.statistic for row in model.anova()] == pytest.approx(list(expected), rel=1e-4)
    with pytest.raises(HypdslError, match="divided by its scale"):
        model.test("beta['Subject Var'] = 4")


@pytest.mark.parametrize(("bad", "words"), [(np.nan, "missing"), (np.inf, "infinite"), (-1.0, "negative")])
def test_a_bad_entry_blocks_only_the_tests_that_read_it(bad, words):
    model = from_estimate([1.0, 3, 5], [[1, 0.2, 0.1], [0.2, 1, 0], [0.1, 0, bad]])
    assert model.test("beta1 = beta2").statistic == pytest.approx(4 / 1.6)
    with pytest.raises(HypdslError, match=words):
        model.test("beta3 = 0")


def test_two_way_clusters():
    groups = np.column_stack([DATA.cluster, DATA.dose])
    peer = smf.ols("y ~ x + C(dose)", DATA).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert np.linalg.eigvalsh(peer.cov_params())[0] < -1e-4
    result = from_estimate(peer).test("beta[x] = 0")
    assert result.estimates.se.iloc[0] ** 2 == pytest.approx(peer.cov_params().loc["x", "x"])
    assert result.statistic == pytest.approx(peer.params["x"] ** 2 / peer.cov_params().loc["x", "x"])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: smf.poisson("k ~ g + x", DATA).fit(disp=0, maxiter=1), "did not converge"),
        (lambda: smf.glm("k ~ g + x", DATA, family=sm.families.Poisson()).fit(maxiter=1), "did not converge"),
        (lambda: smf.glm("I(k * (g > 'a')) ~ g", DATA, family=sm.families.Poisson()).fit(), "no events"),
        (lambda: smf.gee("y ~ g", "dose", DATA).fit(), "3 clusters"),
    ],
)
def test_notes(make, words):
    model = from_estimate(make())
    for text in ("beta2 = 0", "mu[b] = mu[c]"):
        assert any(words in note for note in model.test(text).notes)


def test_data_that_changed_after_the_fit_give_no_means():
    data = DATA.copy()
    peer = smf.ols("y ~ g + x", data).fit()
    data["x"] -= 3
    assert from_estimate(peer).test("beta[x] = 0").pvalue == pytest.approx(peer.pvalues["x"])
    with pytest.raises(HypdslError, match="no longer"):
        from_estimate(peer).test("mu[a] = 3")


def test_terms_that_depend_on_all_rows():
    peer = smf.ols("y ~ g + center(x)", DATA).fit()
    expected = peer.predict(pd.DataFrame({"g": ["a"], "x": [2]}))
    assert from_estimate(peer).test("mu[a, x=2] = 0").estimates.estimate.iloc[0] == pytest.approx(expected[0])
    with pytest.raises(HypdslError, match="all rows"):
        from_estimate(smf.ols("y ~ g + I(x - x.mean())", DATA).fit()).test("mu[a, x=2] = 0")


def test_a_model_can_be_pickled():
    model = from_estimate(smf.ols("y ~ g + np.log(x)", DATA).fit())
    assert (
        pickle.loads(pickle.dumps(model)).test("no effect of g").pvalue == model.test("no effect of g").pvalue
    )


def test_the_manual():
    page = Path(__file__).parents[2] / "docs" / "models.md"
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed
