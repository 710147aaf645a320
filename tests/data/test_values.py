"""The user's own functions and values in a formula. patsy gives the expected columns."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats

import hypdsl
from hypdsl.core.errors import DataError
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.preparing import prepare

DATA = hypdsl.datasets.load("anorexia").rename(columns={"Prewt": "x", "Postwt": "y", "Treat": "g"})
DATA["a b"] = DATA.x**2
DATA["day"] = pd.date_range("2020-01-01", periods=len(DATA))


@patsy.stateful_transform
class from_lowest:
    def memorize_chunk(self, x):
        self.lowest = x.min()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.lowest


VALUES = {
    "above": lambda v, k: np.maximum(v - k, 0),
    "from_lowest": from_lowest,
    "demeaned": lambda v: v - v.mean(),
    "is_treated": lambda g: g != "Cont",
    "weekday": lambda day: day.dt.day_of_week,
    "knot": np.int64(82),
    "knots": [80, 85],
    "quartiles": DATA.x.quantile([0.25, 0.75]),
    "settings": {"knot": 81},
    "order": ["FT", "Cont", "CBT"],
    "control": "Cont",
    "treated": ["FT", "CBT"],
    "M": np.array([[1, 0], [0, 1], [-1, -1]]),
    "x": 7,  # the column wins
    "np": np,
    "pd": pd,
    "patsy": patsy,
    "stats": stats,
}
NUMERIC = [
    "above(x, knot)",
    "above(k=knots[-1], v=x)",
    "I(above(x, settings['knot']) ** 2)",
    "above(center(x), 1)",
    "from_lowest(x)",
    "bs(x, knots=knots)",
    "bs(x, knots=quartiles, degree=2)",
    "patsy.cr(x, df=3)",
    "np.where(x > knot, x, 0)",
    "np.power(x, 2)",
    "np.vander(x, 2)",
    "stats.norm.cdf(x, 80, 5)",
    "I((x > 80).astype(int))",
    "I(x - np.median(knots))",
]
OTHERS = [
    "demeaned(x)",
    "x > knot",
    "Q('a b')",
    "is_treated(g)",
    "I(g == control)",
    "g.isin(treated)",
    "C(weekday(day))",
    "pd.cut(x, [0, 79, 83, 100])",
    "pd.qcut(x, 3)",
    "C(g, levels=order)",
    "C(g, Treatment(control))",
    "C(g, Treatment(order[0]))",
    "C(g, M)",
    "C(g, patsy.Sum)",
    "C(g, patsy.ContrastMatrix(M, ['first', 'second']))",
    "C(g, Helmert, levels=order)",
]


def from_patsy(term):
    return patsy.dmatrix(term, DATA, eval_env=patsy.EvalEnvironment([VALUES]))


@pytest.mark.parametrize("term", NUMERIC + OTHERS)
def test_a_term_has_the_columns_and_the_name_that_patsy_gives_it(term):
    frame, expected = prepare(f"y ~ {term}", as_table(DATA, VALUES)), from_patsy(term)
    [(name, written)] = frame.written.items()
    assert ["Intercept", written] == expected.design_info.term_names
    if factor := frame.factors.get(name):
        levels = list(factor.axis.levels)
        columns = patsy.contrasts.code_contrast_matrix(False, levels, factor.coding, patsy.Treatment).matrix
        assert np.allclose(columns[factor.codes], expected[:, 1:])
    else:
        assert np.allclose(frame.covariates[name], expected[:, 1:])


@pytest.mark.parametrize("term", [term for term in NUMERIC if "patsy." not in term])
def test_a_term_moves_as_patsy_predicts_it(term):
    [recipe] = prepare(f"y ~ {term}", as_table(DATA, VALUES)).recipes.values()
    [expected] = patsy.build_design_matrices([from_patsy(term).design_info], {"x": pd.Series([90.0])})
    assert np.allclose(recipe.mean_at({"x": 90}), np.asarray(expected)[0, 1:])


def test_a_function_of_the_whole_column_is_not_moved():
    model = hypdsl.fit("y ~ g * demeaned(x)", DATA, values=VALUES)
    with pytest.raises(hypdsl.HypdslError, match="depends on the whole column"):
        model.means("g at x = 90")


def test_a_broken_stick_agrees_with_lm():
    model = hypdsl.fit("y ~ g + above(x, knot)", DATA, values=VALUES)
    assert model.test("no effect of g").statistic == pytest.approx(10.0472910796)
    assert hypdsl.lsd_test("y ~ g | above(x, knot)", DATA, values=VALUES).statistic == pytest.approx(
        10.0472910796
    )


@pytest.mark.parametrize("term", ["w", "I(x * w)", "above(x, w)", "I(x * other['x'])", "I(x * other.x)"])
def test_a_value_for_each_row_must_be_a_column(term):
    with pytest.raises(DataError, match="no column called"):
        hypdsl.fit(f"y ~ {term}", DATA, values={**VALUES, "w": DATA.x[::-1], "other": DATA})


@pytest.mark.parametrize("term", ["above(x, 82)", "np.vander(x, 2)", "C(g, M)", "I(x - knots[0])"])
def test_nothing_of_the_callers_is_found_without_values(term):
    with pytest.raises(DataError):
        hypdsl.fit(f"y ~ {term}", DATA)


def test_a_built_in_function_wins_with_a_note():
    frame = prepare("y ~ center(x)", as_table(DATA, {"center": lambda v: v}))
    assert frame.covariates["center(x)"].mean() == pytest.approx(0, abs=1e-12)
    assert "built-in" in frame.notes[0]


def test_a_note_gives_the_numbers_that_were_taken_from_the_values():
    frame = prepare("y ~ above(x, knot)", as_table(DATA, VALUES))
    assert frame.notes == ("knot is not a column, so the formula uses its value, 82.",)


def test_a_function_cannot_change_the_data():
    def halved(v):
        v /= 2
        return v

    frame = prepare("y ~ I(halved(x) + x)", as_table(DATA, {"halved": halved}))
    assert np.allclose(frame.covariates["I(halved(x) + x)"][:, 0], 1.5 * DATA.x)
