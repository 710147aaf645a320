"""The variables and the sets behind a left-spherical test."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hypdsl
from hypdsl.frontends.cli import main

RNG = np.random.default_rng(0)
NAMES = [f"y{place}" for place in range(30)]
DATA = pd.DataFrame(RNG.normal(size=(24, 30)) + RNG.normal(size=(24, 1)) / 2, columns=NAMES)
DATA = DATA.assign(g=["control", "treated"] * 12, x=RNG.normal(size=24))
DATA.loc[DATA.g == "treated", NAMES[:5]] += 2
DATA.loc[DATA.g == "treated", NAMES[5:10]] -= 2
SETS = {"null": NAMES[10:22], "rises": NAMES[:5], "falls": NAMES[5:10], "overlaps": NAMES[15:]}


def test_each_variable_has_its_own_test_given_the_covariates():
    result = hypdsl.lsd_test("y* ~ g | x", DATA)
    fits = [smf.ols(f"{name} ~ g + x", DATA).fit() for name in NAMES]
    pvalues = [fit.pvalues["g[T.treated]"] for fit in fits]
    assert result.variables.pvalue.tolist() == pytest.approx(pvalues)
    assert result.variables.estimate.tolist() == pytest.approx([fit.params["g[T.treated]"] for fit in fits])
    assert result.variables.p_adjusted.tolist() == pytest.approx(stats.false_discovery_control(pvalues))
    assert any("both directions" in note for note in result.notes)
    drawn = np.concatenate([line.get_ydata() for line in result.plot("volcano").axes[0].lines])
    assert sorted(drawn) == pytest.approx(sorted(-np.log10(pvalues)))


@pytest.mark.parametrize(
    "options",
    [{"weights": name} for name in ("variance", "ss", "cs", "pc")]
    + [{"weights": "pc", "n_scores": 2, "statistic": name} for name in ("wilks", "trace")],
)
def test_a_set_gets_the_test_of_its_variables_alone(options):
    report = hypdsl.lsd_sets("y* ~ g | x", DATA, SETS, **options)
    alone = [hypdsl.lsd_test(f"{' + '.join(names)} ~ g | x", DATA, **options) for names in SETS.values()]
    assert [result.pvalue for result in report] == pytest.approx([result.pvalue for result in alone])


def test_max_t_agrees_with_a_plain_loop_of_permutations():
    report = hypdsl.lsd_sets("y* ~ g", DATA, SETS, adjust="max-t")
    scores = np.column_stack([DATA[names] @ DATA[names].var() for names in SETS.values()])
    treated, rng = (DATA.g == "treated").to_numpy(), np.random.default_rng(1)
    shuffled = np.array([scores[rng.permutation(24)] for _ in range(5_000)])
    largest = (stats.ttest_ind(shuffled[:, treated], shuffled[:, ~treated], axis=1).statistic ** 2).max(1)
    expected = [np.mean(largest >= result.statistic) for result in report]
    assert [result.p_adjusted for result in report] == pytest.approx(expected, abs=0.025)


def test_sets_are_shown_by_p_value_with_their_direction():
    report = hypdsl.lsd_sets("y* ~ g", DATA, SETS | {"absent": ["z"], "partly": ["y20", "z"]})
    frame = report.to_frame()
    assert frame.direction[["rises", "falls"]].tolist() == ["up", "down"]
    assert frame["size"]["partly"] == 1
    assert "absent" not in report
    assert "absent" in " ".join(report.notes)
    by_p = frame.pvalue.sort_values().index.tolist()
    assert [line.split()[0] for line in repr(report).splitlines()[-6:-1]] == by_p
    assert [label.get_text() for label in report.plot().axes[0].get_yticklabels()] == by_p
    assert "rises & up & 5" in report.to_latex()
    assert report["rises"].variables.index.tolist() == NAMES[:5]
    assert "Each variable's own test" in repr(report["rises"])


def test_the_command_reads_a_gmt_file(capsys, tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    lines = ["\t".join([name, "no description", *names]) for name, names in SETS.items()]
    (tmp_path / "sets.gmt").write_text("\r\n".join(lines))
    command = ["lsd", str(tmp_path / "data.csv"), "y* ~ g"]
    assert main([*command, "--sets", str(tmp_path / "sets.gmt"), "--json"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    expected = hypdsl.lsd_sets("y* ~ g", DATA, SETS).to_frame().p_adjusted
    assert {result["label"]: result["p_adjusted"] for result in results} == pytest.approx(expected.to_dict())
    assert main([*command, "--adjust", "bh"]) == 2
    assert "--sets" in capsys.readouterr().err
