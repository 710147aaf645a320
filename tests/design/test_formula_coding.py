"""The design matrix is patsy's, and the coefficients are those of statsmodels on it."""

import pickle

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hypdsl
from hypdsl import HypdslError, fit


def expected(peer):
    return np.column_stack([peer.params, peer.bse, peer.conf_int(), peer.pvalues])


def values(table):
    return table[["estimate", "se", "lower", "upper", "pvalue"]].to_numpy()


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "0 + x",
        "arm * site",
        "0 + arm + sex",
        "arm:site",
        "arm / x",
        "x:age + arm:x",
        "arm * x * age",
        "C(arm, Sum) * C(site, Helmert) + x",
        "C(arm, Treatment('b')) * x + C(site, Poly) + C(sex, Diff)",
        "sex * bs(x, 3) + age",
        "C(arm, Sum) + x | C(site, Sum) * sex * age + x:C(site, Sum)",
        "arm | site:sex + arm:age",
    ],
)
def test_against_patsy_and_statsmodels(trial, terms):
    model, peer = fit(f"y ~ {terms}", trial), smf.ols(f"y ~ {terms.replace('|', '+')}", trial).fit()
    matrix, table = model.design_matrix(), pickle.loads(pickle.dumps(model)).coefficients().to_frame()
    assert matrix.design_info.column_names == list(table.index) == list(peer.params.index)
    np.testing.assert_allclose(matrix, peer.model.exog, atol=1e-12)
    np.testing.assert_allclose(values(table), expected(peer), rtol=1e-7)
    assert (table.df == peer.df_resid).all()


def test_the_users_contrasts_do_not_shrink_a_term_that_needs_every_level(trial):
    contrasts = {"M": [[1, 0], [-1, 1], [0, -1]]}
    table = fit("y ~ C(arm, M)", trial, values=contrasts).coefficients().to_frame()
    peer = sm.OLS(trial.y, patsy.dmatrix("C(arm, M)", {**trial, **contrasts})).fit()
    np.testing.assert_allclose(values(table), expected(peer))
    table = fit("y ~ 0 + C(arm, M)", trial, values=contrasts).coefficients().to_frame()
    np.testing.assert_allclose(table.estimate, trial.groupby("arm").y.mean())


def test_huge_offsets_cost_no_digits(trial):
    exact = trial.assign(x=(trial.x * 64).round(), y=(trial.y * 64).round())
    table = fit("y ~ arm * site + x", exact.assign(x=exact.x + 1e12, y=exact.y + 1e12)).coefficients()
    peer = smf.ols("y ~ arm * site + x", exact).fit()
    np.testing.assert_allclose(values(table.to_frame())[1:], expected(peer)[1:], rtol=1e-9)


@pytest.mark.parametrize(
    ("terms", "aliased"),
    [
        ("x + I(2 * x + 1) + age", ["I(2 * x + 1)"]),
        ("arm * site", ["arm[T.c]:site[T.west]"]),
        ("site + I(site == 'west') + x + I(x - age) + age", ["I(site == 'west')[T.True]", "age"]),
    ],
)
def test_a_column_that_follows_from_earlier_ones_is_left_out(trial, terms, aliased):
    data = trial[(trial.arm != "a") | (trial.site != "north")]
    result = fit(f"y ~ {terms}", data).coefficients()
    table = result.to_frame()
    peer = sm.OLS(data.y, patsy.dmatrix(terms, data, return_type="dataframe").drop(columns=aliased)).fit()
    assert table.loc[aliased].isna().all(axis=None)
    assert all(name in result.notes[-1] for name in aliased)
    np.testing.assert_allclose(values(table.drop(aliased)), expected(peer), rtol=1e-7)


def test_each_response_has_its_coefficients_and_the_errors_of_the_chosen_test(trial):
    model = fit("y + z ~ arm + x", trial)
    separate = model.coefficients().to_frame().xs("z", level="response")
    np.testing.assert_allclose(separate.se, smf.ols("z ~ arm + x", trial).fit(cov_type="HC2").bse)
    pooled = model.coefficients(statistic="wilks", confidence=0.9).to_frame().xs("z", level="response")
    np.testing.assert_allclose(pooled[["lower", "upper"]], smf.ols("z ~ arm + x", trial).fit().conf_int(0.1))


def test_reml_agrees_with_a_random_intercept():
    data = hypdsl.datasets.load("orthodont")
    model = fit("distance ~ Sex * C(age)", data, subject="Subject", within="age", covariance="compound")
    table = model.coefficients(method="satterthwaite").to_frame()
    peer = smf.mixedlm("distance ~ Sex * C(age)", data, groups="Subject").fit()
    np.testing.assert_allclose(table.estimate, peer.fe_params[table.index], rtol=1e-8)
    np.testing.assert_allclose(table.se, peer.bse_fe[table.index], rtol=1e-3)
    assert model.design_matrix().shape == (108, 8)


def test_slopes_and_differences_of_logarithms_are_also_ratios(trial):
    result, peer = (
        fit("log(x) ~ sex + age", trial).coefficients(),
        smf.ols("np.log(x) ~ sex + age", trial).fit(),
    )
    np.testing.assert_allclose(result.to_frame().ratio, [np.nan, *np.exp(peer.params.iloc[1:])])
    assert "Ratio of geometric means" in repr(result)
    assert "sex[T.m]" in result._repr_html_()
    assert r"\begin{tabular}" in result.to_latex()


def test_models_without_a_design(trial):
    with pytest.raises(HypdslError, match="no coefficients"):
        fit("y ~ arm", trial, ranks=True).coefficients()
    summaries = hypdsl.from_summary(5, [1, 3], 1)
    assert list(summaries.coefficients().to_frame().estimate) == pytest.approx([1, 2])
    with pytest.raises(HypdslError, match="no design matrix"):
        summaries.design_matrix()
