"""After the bar, means are average predictions: each subject is put in the cell with its other values."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hypdsl
from hypdsl import HypdslError, fit

AFTER = [
    "site",
    "site + age",
    "site * sex * age",
    "site:sex",
    "site + arm:site",
    "site * age + arm:site:age",
    "age + I(age ** 2) + age:x",
    "bs(age, 3) * sex",
]


def averaged_rows(peer, terms, data, **at):
    info = patsy.dmatrix(terms, data).design_info
    assert info.column_names == list(peer.params.index)
    return np.array([np.asarray(patsy.dmatrix(info, data.assign(arm=arm, **at))).mean(0) for arm in "abc"])


@pytest.mark.parametrize("after", AFTER)
def test_means_and_type_3(trial, after):
    model, peer = fit(f"y ~ arm | {after}", trial), smf.ols(f"y ~ arm + {after}", trial).fit()
    for text, at in [("arm", {}), ("arm at age=50", {"age": 50})][: 1 + ("age" in after)]:
        rows = averaged_rows(peer, f"arm + {after}", trial, **at)
        means, expected = model.means(text).to_frame(), peer.t_test(rows)
        np.testing.assert_allclose(means[["mean", "se"]].T, [expected.effect, expected.sd], rtol=1e-8)
        assert list(means.n) == list(trial.groupby("arm").size())
    (row,) = model.anova()
    rows = averaged_rows(peer, f"arm + {after}", trial)
    assert (row.label, row.statistic) == ("arm", pytest.approx(peer.f_test(rows[1:] - rows[0]).fvalue))


@pytest.mark.parametrize("kind", [1, 2])
def test_types_1_and_2_adjust_for_what_follows_the_bar(trial, kind):
    report = fit("y ~ arm * x | site + age + arm:site", trial).anova(type=kind)
    full = smf.ols("y ~ arm * x + site + age + arm:site", trial).fit()
    smaller = {
        "arm": "site + age" + " + x" * (kind == 2),
        "x": "arm * site + age",
        "arm:x": "arm * site + age + x",
    }
    assert [row.label for row in report] == list(smaller)
    for row in report:
        without, added = (
            smf.ols(f"y ~ {smaller[row.label]} + {term}", trial).fit() for term in ("1", row.label)
        )
        assert row.statistic == pytest.approx((without.ssr - added.ssr) / row.df[0] / full.scale)


def test_slopes_are_averaged_over_the_observed_levels_whatever_their_names(trial):
    peer = smf.ols("y ~ 0 + site + site:x", trial).fit()
    expected = peer.params.iloc[3:] @ trial.site.value_counts(normalize=True).sort_index().to_numpy()
    for data in trial, trial.replace("north", "zenith"):
        result = fit("y ~ x | site + x:site", data).test("beta[x] = 0")
        assert result.estimates.estimate.item() == pytest.approx(expected)


def test_what_follows_the_bar_can_still_be_tested(trial):
    model = fit("y ~ arm | site + age", trial)
    table = sm.stats.anova_lm(smf.ols("y ~ arm + site + age", trial).fit(), typ=2)
    for name in "site", "age":
        assert model.test(f"no effect of {name}").statistic == pytest.approx(table.F[name])


def test_the_table_of_means_says_how_it_averaged(trial):
    model = fit("y ~ arm * sex | site + age", trial)
    assert "averaged over sex, with equal weights" in repr(model.means("arm"))
    assert "averaged over the observed values of site and age" in repr(model.means("arm"))
    assert "observed values of site · at age = 50" in repr(model.means("arm at age=50"))


def test_separate_variances_and_covariances_belong_to_the_groups_before_the_bar(trial):
    peer = smf.ols("y ~ arm + site", trial).fit(cov_type="HC2")
    model = fit("y ~ arm | site", trial)
    assert model.test("mu[b] = mu[a]", statistic="wts", method="wild", n_resamples=99).statistic == (
        pytest.approx(peer.tvalues["arm[T.b]"] ** 2)
    )
    parts = pd.DataFrame({"ss": peer.resid**2, "df": 1 - peer.get_influence().hat_matrix_diag})
    sums = parts.groupby(trial.arm).sum()
    estimates = model.test("V = 1", method="asymptotic").estimates
    np.testing.assert_allclose(estimates.estimate, sums.ss / sums.df)


@pytest.mark.parametrize("covariance", [None, "unstructured"])
def test_repeated_measures(covariance):
    data = hypdsl.datasets.load("orthodont")
    data["site"] = np.where(pd.factorize(data.Subject)[0] % 3, "large", "small")
    model = fit("distance ~ Sex | site", data, subject="Subject", within="age", covariance=covariance)
    last = data[data.age == 14]
    peer = smf.ols("distance ~ Sex + site", last).fit()
    expected = [peer.predict(last.assign(Sex=sex)).mean() for sex in ("Female", "Male")]
    assert list(model.means("Sex at age=14").to_frame()["mean"]) == pytest.approx(expected)
    subjects = data.groupby(["Subject", "Sex", "site"], as_index=False, observed=True).distance.mean()
    between = smf.ols("distance ~ Sex + site", subjects).fit().tvalues["Sex[T.Male]"] ** 2
    for kind in 1, 2, 3:
        report = model.anova(type=kind, statistic="F")
        assert [row.label for row in report] == ["Sex", "age", "Sex:age"]
    assert report["Sex"].statistic == pytest.approx(between, rel=1e-5)


@pytest.mark.parametrize("text", ["site", "arm by site", "arm at site=west"])
def test_a_level_after_the_bar_cannot_be_picked(trial, text):
    with pytest.raises(HypdslError, match=r"before the \|") as refusal:
        fit("y ~ arm | site", trial).means(text)
    assert "write at" not in str(refusal.value)


def test_what_cannot_be_averaged_is_refused(trial):
    with pytest.raises(HypdslError, match="cannot be adjusted for site"):
        fit("y ~ arm | site", trial, ranks=True)
    with pytest.raises(HypdslError, match="made from age"):
        fit("y ~ arm | age + I(age > 45)", trial).means("arm at age=50")
    with pytest.raises(HypdslError, match="Give x a value too"):
        fit("y ~ arm | site * I(age * x)", trial).means("arm at age=50")


def test_a_factor_within_the_groups_holds_their_effect(trial):
    model = fit("y ~ arm | cage", trial.assign(cage=trial.arm + trial.site))
    with pytest.raises(HypdslError, match=r"write \(1 \| cage\) instead"):
        model.test("no effect of arm")


def test_small_blocks_make_the_groups_variances_look_alike(trial):
    pairs = trial[:40].assign(arm=["a", "b"] * 20, pair=np.arange(40) // 2, y=trial.y[:40] * ([1, 9] * 20))
    result = fit("y ~ arm | C(pair)", pairs).test("V1 = V2", method="asymptotic")
    assert result.pvalue == pytest.approx(1)
    assert any("look more alike" in note for note in result.notes)
