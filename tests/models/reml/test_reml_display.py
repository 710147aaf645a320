import json
import pickle

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import hypdsl
from hypdsl.api.model import fitted_model
from hypdsl.frontends import arguments
from hypdsl.frontends.cli import main
from hypdsl.frontends.notebook.control_state import ControlState

FLAGS = "--subject chick --within day --covariance unstructured"


def test_a_result_shows_the_covariance_and_who_was_seen(fit, complete):
    model = fit(complete)
    sds = (
        complete.distance - complete.groupby(["Sex", "age"], observed=True).distance.transform("mean")
    ) ** 2
    first_sd = np.sqrt(sds[complete.age == 8].sum() / 25)
    for outcome in model.test("no effect of Sex"), model.anova(), model.report("pairwise age"):
        lines = [line.split() for line in str(outcome).splitlines()]
        assert ["Sex=Female", "11", "11", "11", "11", "11"] in lines
        assert ["8", f"{first_sd:.4f}", "1.000"] in lines
        assert "Subjects at each visit" in outcome._repr_html_()
        assert "unstructured covariance by REML, p by Kenward and Roger" in outcome.to_latex()


def test_the_command_counts_the_subjects_in_json(capsys):
    assert main(["anova", "chickweight", "weight ~ diet", *FLAGS.split(), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)["covariance"]
    data = hypdsl.datasets.load("chickweight").dropna()
    assert record["visits"] == ["0", "6", "12", "18", "21"]
    assert list(record["subjects"].values()) == pd.crosstab(data.diet, data.day).to_numpy().tolist()


def test_the_controls_offer_both_methods_and_every_plot_draws():
    call = arguments.of_magic(
        "hypothesis", f"weight ~ diet --data chickweight {FLAGS}", "pairwise diet at day=21"
    )
    state = ControlState(call, {})
    choices = state.choices()
    assert list(choices["method"].among) == ["kenward-roger", "satterthwaite"]
    state.change(method="satterthwaite")
    assert "--covariance unstructured" in state.bundle()["text/plain"]
    for kind in choices["plot"].among:
        assert state.outcome.plot(kind).axes


def test_residuals_are_the_values_less_the_estimated_means(fit, gappy):
    model = fit(gappy, "distance ~ 1")
    pairs = fitted_model(model).fit.fitted_and_residuals()
    values = gappy.pivot(index="Subject", columns="age", values="distance").loc[gappy.Subject.unique()]
    assert_allclose(pairs.residuals, values - model.means("age").to_frame()["mean"].to_numpy(), atol=1e-10)


def test_a_result_survives_pickling(fit, gappy):
    report = fit(gappy, "distance ~ x + Sex * I(age)").report("pairwise Sex at age=14, x=0")
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
