import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hypdsl
from hypdsl.frontends.cli import main


def test_a_latin_square_is_counted_by_treatment():
    row, column = np.divmod(np.arange(64), 8)
    plots = {"row": row, "column": column, "treatment": (row + column) % 8}
    plots["y"] = np.random.default_rng(0).normal(size=64)
    power = hypdsl.fit("y ~ C(row) + C(column) + C(treatment)", plots).power("no effect of treatment", n=3)
    assert "24 for each level of treatment (192 in all, 3 in each of 64 cells" in repr(power)
    assert power.sentence().startswith("With 24 for each level of treatment (192 subjects in all")


def test_the_sentence_has_the_sizes_the_test_and_the_power():
    plan = hypdsl.from_summary([1, 2] * np.array(10), [0, 1], 1, {"arm": ["old", "new"]})
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 28), 1, 28, 1 / (1 / 10 + 1 / 20))
    assert plan.power("mu1 = mu2").sentence() == (
        "With 10 for arm=old and 20 for arm=new (30 subjects in all), the power to reject "
        f"mu[old] = mu[new] by the F test (exact) is {power:.1%} (α = 0.05)."
    )
    assert "chance of falsely rejecting" in plan.power("mu1 = mu2", effect=0).sentence()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ arm + site + (1 | id)", {}),
        ("y ~ arm + site", {"cluster": "id"}),
        ("y ~ arm + site", {"subject": "id", "within": "visit", "covariance": "compound"}),
        ("count ~ arm + site", {"family": "poisson"}),
        ("Surv(y, seen) ~ arm * site", {"horizon": 4}),
    ],
)
def test_every_kind_of_model_is_counted_by_level(formula, options):
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product(
        [list("uvw"), list("ab"), range(4), range(2)], names=["site", "arm", "k", "visit"]
    )
    data = cells.to_frame(index=False).assign(id=np.arange(48) // 2, count=rng.poisson(5, 48), seen=1)
    data["y"] = 5 + rng.normal(size=48) + rng.normal(size=24).repeat(2) / 2
    power = hypdsl.fit(formula, data, **options).power(
        "no effect of arm", n=[5, 6, 7, 8, 9, 10], n_simulations=2
    )
    assert "18 for arm=a and 27 for arm=b (45 " in power.sentence()


MEANS = np.array([[0, 0.1, 0.2], [0.1, 0.4, 0.9]])


def test_two_within_factors_have_the_power_of_the_noncentral_f():
    plan = hypdsl.from_summary(12, MEANS, 1, within=["side", "time"], correlation=0.5)
    interaction = MEANS - MEANS.mean(0) - MEANS.mean(1)[:, None] + MEANS.mean()
    expected = stats.ncf.sf(stats.f.isf(0.05, 2, 22), 2, 22, 12 * (interaction**2).sum() / (1 - 0.5))
    power = plan.power("no interaction side:time", statistic="F", method="exact")
    assert power.power == pytest.approx(expected)


def test_summaries_of_two_within_factors_give_the_tests_of_their_data():
    values = np.random.default_rng(0).normal(size=(10, 2, 3)) * [1, 2, 3] + MEANS
    flat, labels = values.reshape(10, 6), {"side": ["l", "r"], "time": [1, 2, 3]}
    data = pd.DataFrame(flat, columns=[f"y_{side}_{time}" for side in "lr" for time in (1, 2, 3)])
    raw = hypdsl.fit("y_* ~ 1", data, within=["side", "time"]).anova(statistic="F")
    summaries = hypdsl.from_summary(
        10,
        values.mean(0),
        values.std(0, ddof=1),
        labels,
        within=["side", "time"],
        correlation=np.corrcoef(flat.T),
    )
    assert [r.pvalue for r in summaries.anova(statistic="F")] == pytest.approx([r.pvalue for r in raw])


def test_the_command_takes_groups_and_two_within_factors(tmp_path, capsys):
    cells = pd.MultiIndex.from_product([list("ab"), list("lr"), [1, 2, 3]], names=["arm", "side", "time"])
    means = np.array([MEANS, 2 * MEANS])
    cells.to_frame(index=False).assign(mean=means.ravel(), n=9, sd=1).to_csv(tmp_path / "a.csv", index=False)
    options = ["--summary", "--within", "side,time", "--correlation", "0.5", "--statistic", "F"]
    line = ["power", str(tmp_path / "a.csv"), "mean ~ C(time) * side * arm", "no effect of side"]
    assert main([*line, *options]) == 0
    plan = hypdsl.from_summary(9, means, [1, 1], within=["side", "time"], correlation=0.5)
    assert (
        f"{plan.power('no effect of side', statistic='F').power:.4f} with 9 in each"
        in capsys.readouterr().out
    )
