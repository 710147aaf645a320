import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

from hypdsl import datasets
from hypdsl.core.errors import DataError
from hypdsl.data.tables.preparing import prepare
from hypdsl.design.matrix import Design

ANOREXIA = datasets.load("anorexia").assign(z=np.cos(np.arange(72.0)) + 3)


def covariates(right):
    sample = prepare(f"Postwt ~ {right}", ANOREXIA)
    return pickle.loads(pickle.dumps(Design(sample, sample.terms).space)).covariates


@pytest.mark.parametrize(
    "right",
    [
        "Prewt",
        "Prewt + I(Prewt**2)",
        "np.log(Prewt)",
        "center(Prewt) + I(scale(Prewt)**2)",
        "bs(Prewt, 4)",
        "cr(Prewt, df=3)",
        "cc(np.sqrt(Prewt), 4)",
    ],
)
def test_terms_move_as_patsy_predicts_them(right):
    fitted = patsy.dmatrix(f"0 + {right}", ANOREXIA)
    [predicted] = patsy.build_design_matrices([fitted.design_info], {"Prewt": np.array([90.0])})
    assert covariates(right).shifts({"Prewt": 90}) == pytest.approx(predicted[0] - fitted.mean(0))


def test_other_covariates_and_summaries_stay_where_they_were():
    x, z = ANOREXIA["Prewt"], ANOREXIA["z"]
    moving = covariates("Prewt * z + I(Prewt / z) + abs(Prewt - Prewt.median())")
    assert moving.standing["Prewt"] == pytest.approx(x.mean())
    assert moving.columns["I(Prewt / z)"] == ("Prewt", "z")
    step = 90 - x.mean()
    assert moving.shifts({"Prewt": 90}) == pytest.approx(
        [step, 0, ((90 - x) / z).mean(), 90 - x.median() - abs(x - x.median()).mean(), step * z.mean()]
    )
    assert covariates("log(z)").shifts({"log(z)": 2}) == pytest.approx([2 - np.log(z).mean()])


def test_poly_is_that_of_r():
    # R: p <- poly(c(1, 2, 4, 8, 9), 2); p[, 2]; predict(p, 5)
    sample = prepare("y ~ poly(x, 2)", {"y": np.arange(5.0), "x": 1e9 + np.array([1, 2, 4, 8, 9])})
    assert sample.covariates["poly(x, 2)"][:, 1] == pytest.approx(
        [0.5243097, -0.05599424, -0.7317429, -0.1438034, 0.4072308], abs=1e-7
    )
    shifts = Design(sample, sample.terms).space.covariates.shifts({"x": 1e9 + 5})
    assert shifts == pytest.approx([0.02806068, -0.8271876], abs=1e-7)


@pytest.mark.parametrize(
    ("right", "values", "words"),
    [
        ("log(Prewt)", {"Prewt": 0}, r"log\(Prewt\) has no value at Prewt = 0"),
        ("bs(Prewt, 4)", {"Prewt": 200}, "within the range"),
        ("I(Prewt.rank())", {"Prewt": 80}, "no value"),
        ("Prewt", {"prewt": 1}, "Did you mean Prewt"),
        ("log(z)", {"z": 1, "log(z)": 1}, "set twice"),
    ],
)
def test_refusals(right, values, words):
    with pytest.raises(DataError, match=words):
        covariates(right).shifts(values)


@pytest.mark.parametrize(
    ("right", "g", "declared", "appearance"),
    [
        ("g", ["pre", "post"], False, (1, 0)),
        ("g", pd.Categorical(["pre", "post"]), False, (1, 0)),
        ("g", pd.Categorical(["pre", "post"], ordered=True), True, (1, 0)),
        ("g", pd.Categorical(["pre", "post"], ["pre", "post"]), True, None),
        ("C(g, levels=['a', 'b'])", ["a", "b"], True, None),
    ],
)
def test_an_axis_knows_whether_its_order_was_chosen(right, g, declared, appearance):
    axis = prepare(f"y ~ {right}", {"y": [1, 2], "g": g}).factors["g"].axis
    assert (axis.declared, axis.appearance) == (declared, appearance)
