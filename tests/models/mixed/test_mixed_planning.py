import numpy as np
import pytest
from scipy import stats

import hypdsl
from hypdsl import fit, from_summary
from hypdsl.api.model import fitted_model
from hypdsl.basis.simulation import population_of
from hypdsl.inference.run import run_test
from hypdsl.inference.settings import Sampling, Settings
from hypdsl.language.reading import read_one
from hypdsl.planning.simulation import PlannedTest, pvalues

GROWTH = "Reaction ~ Days + (Days | Subject)"
CROSSED = "rt ~ cond * group + (1 | subject) + (cond | item)"


def power_of_f(df1, df2, noncentrality):
    return stats.ncf.sf(stats.f.isf(0.05, df1, df2), df1, df2, noncentrality)


def test_a_cluster_trial_has_the_noncentral_f_with_the_design_effect():
    plan = from_summary(12, [0, 0.35], 1, cluster_size=20, icc=0.05)
    power = plan.power("mu1 = mu2")
    assert power.power == pytest.approx(power_of_f(1, 22, 0.35**2 * 12 * 20 / 2 / 1.95))
    assert power.mc_error == 0
    assert "24 clusters in all" in repr(power)
    assert plan.power("mu1 = mu2", target=0.8).sizes == (14, 14)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"icc": 0.1}, "needs both"),
        ({"icc": 5, "cluster_size": 9}, "between 0 and 1"),
        ({"icc": 0.1, "cluster_size": 0}, "less than 1"),
        ({"icc": 0.1, "cluster_size": [1, 2, 3]}, "shape"),
        ({"icc": 0.1, "cluster_size": 9, "within": "time"}, "repeated measures"),
    ],
)
def test_guesses_that_describe_no_cluster_trial(options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        from_summary(12, [0, 0.35], 1, **options)


def test_the_power_of_a_growth_curve_is_that_of_the_t_test_of_its_slopes(sleep):
    power = fit(GROWTH, sleep).power("beta[Days] = 0", n=30, effect=0.25, n_simulations=1000)
    assert power.power == pytest.approx(power_of_f(1, 29, 45.853 / 16 * 30 / 18), abs=3 * power.mc_error)


def test_more_blocks_bring_their_plots(oats):
    model = fit("yield ~ variety * C(nitrogen) + (1 | block/variety)", oats)
    power = model.power("no effect of variety", n=15, n_simulations=600)
    assert power.power == pytest.approx(power_of_f(2, 28, 2 * 1.48534 * 15 / 6), abs=3 * power.mc_error)


def test_subjects_and_items_are_both_counted(words):
    model = fit(CROSSED, words)
    study = population_of(fitted_model(model)).resized([25, 30], {"item": 24})
    subject, item = (term.group for term in study.exemplary.design.frame.random)
    assert (len(subject.axis), len(item.axis)) == (55, 24)
    assert len(set(zip(subject.codes, item.codes, strict=True))) == len(item.codes) > 0.8 * 55 * 24
    few, many = (model.power("no effect of cond", n={"item": n}, n_simulations=100) for n in (8, 40))
    assert few.power + 0.3 < many.power
    assert "40 items" in repr(many)
    with pytest.raises(hypdsl.HypdslError, match="Plan a larger study"):
        model.power("no effect of cond", n={"subject": 1, "item": 2})


@pytest.mark.parametrize("method", ["kenward-roger", "satterthwaite"])
@pytest.mark.parametrize("text", ["no effect of cond", "equal(mu)"])
def test_a_batch_gives_the_pvalues_of_single_fits(words, text, method):
    study = population_of(fitted_model(fit(CROSSED, words)))
    hypothesis, settings = read_one(text, study.exemplary.space, None), Settings.of(method=method)
    test = PlannedTest.of(study, run_test(study.exemplary, hypothesis, settings).result, 0.05)
    data = study.draw(np.random.default_rng(0), 3)
    singly = [run_test(study.fit(each), hypothesis, settings).result.pvalue for each in data]
    assert pvalues(study, [test], data, Sampling(1, 0))[:, 0] == pytest.approx(singly, rel=1e-6)


@pytest.mark.parametrize("null", ["beta[Days] = 0", "var[Subject, Days] = 0"])
def test_level(sleep, null):
    table = fit(GROWTH, sleep).level(null, n_simulations=600).to_frame()
    assert 0.025 < table["normal"].iloc[0] < 0.075
