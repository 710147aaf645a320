"""Cautions from the structure of the data, their advice, and their silence on ordinary data."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import hypdsl
from hypdsl.core.errors import DataError
from hypdsl.data.tables.preparing import prepare, prepare_lsd, prepare_observations


def notes(formula, data, **options):
    return " ".join(prepare(formula, data, **options).notes)


def blocks(size=12):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"b": np.repeat(np.arange(size) + 1, 3), "g": list("uvw") * size})
    return frame.assign(y=np.repeat(rng.normal(0, 3, size), 3) + rng.normal(size=3 * size))


def cages(size=12, each=4):
    rng = np.random.default_rng(2)
    cage = np.repeat(np.arange(size), each)
    y = rng.normal(0, 2, size)[cage] + rng.normal(size=len(cage))
    return pd.DataFrame(
        {"k": cage, "g": np.array(list("uvw"))[cage % 3], "y": y, "z": rng.normal(size=len(cage))}
    )


@pytest.mark.parametrize("formula", ["y ~ g + b", "y ~ g | b"])
@pytest.mark.parametrize("rows", [slice(None), slice(2, None)])
def test_numbered_blocks_are_noted(formula, rows):
    assert "write C(b)" in notes(formula, blocks()[rows])
    assert not notes(formula.replace("b", "C(b)"), blocks())


def test_uneven_blocks_are_noted_by_their_effects():
    frame = cages(30, 8).sample(frac=0.6, random_state=0)
    assert "write C(k)" in notes("y ~ k", frame)
    assert not notes("z ~ k", frame)


def test_numbered_blocks_are_noted_beside_sparse_responses():
    frame = blocks()
    data = {"Y": sparse.csr_matrix(np.column_stack([frame.y, frame.y**2])), "g": frame.g, "b": frame.b}
    assert "write C(b)" in prepare_lsd("Y ~ g | b", data).notes[0]


def test_a_trend_over_time_or_a_grid_of_doses_is_no_block():
    frame = blocks(20)
    assert not notes("y ~ g + b", frame.assign(y=frame.y + 10 * np.sqrt(frame.b)))
    assert not notes("y ~ g + b", frame.assign(b=5 * frame.b))


@pytest.mark.parametrize(
    "frame",
    [
        cages(),
        cages().sample(frac=1, random_state=0),
        cages(30, 8).sample(frac=0.6, random_state=0),
        cages().astype({"k": str}).drop([0, 5, 6]),
        cages().astype({"k": float}),
        cages().set_index("k"),
        cages(6_000, 2).sample(frac=1, random_state=0),
        dict(cages()),
    ],
)
def test_clusters_within_a_treatment_are_noted(frame):
    assert "add the random term (1 | k)" in notes("y ~ g", frame)
    assert "different values" not in notes("y ~ g + (1 | k)", frame)


def test_the_advice_on_clusters_gives_the_nested_analysis():
    frame = cages()
    means = frame.groupby(["g", "k"]).y.mean()
    model = hypdsl.fit("y ~ g", frame, subject="k", aggregate="mean")
    result = model.test("no effect of g")
    assert result.pvalue == pytest.approx(stats.f_oneway(*(means[g] for g in "uvw")).pvalue)
    assert "independent" not in " ".join(result.notes)


def test_the_advice_on_a_split_plot_puts_the_subplot_factor_within():
    assert 'subject="k", within=["s"]' in notes("y + z ~ g * s", cages().assign(s=list("ab") * 24))


def test_a_nested_fixed_factor_is_noted():
    assert "take it out of the fixed terms, and add the random term (1 | k)" in notes("y ~ g / C(k)", cages())


def test_clusters_are_noted_in_every_kind_of_frame():
    frame = cages()
    for prepared in (
        prepare_lsd("y + z ~ g", frame),
        prepare_observations("y + z ~ g", frame, None, "t").frame,
    ):
        assert "each within one level of g" in " ".join(prepared.notes)


def test_ordinary_columns_are_not_taken_for_clusters_or_blocks():
    rng = np.random.default_rng(0)
    for size in [30, 60, 200] * 10:
        age, g, sex = rng.integers(18, 60, size), rng.choice(["a", "b"], size), rng.choice(["f", "m"], size)
        frame = pd.DataFrame({"id": range(size), "g": g, "sex": sex, "age": age, "old": age > 40})
        frame = frame.assign(cell=frame.g + frame.sex, y=age / 10 + rng.normal(size=size), lists=[[1]] * size)
        assert not notes("y ~ g * sex + age", frame)
        assert not notes("y ~ old", frame)


RATINGS = [1, 2, 3, 2, 4, 3, 2, 1, 3, 2, 2, 4, 5, 3, 4, 5, 4, 3, 5, 4, 4, 3, 5]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        *((RATINGS, code) for code in (9, 98, 888888, -9)),
        ([*RATINGS, 97, -99], 98),
        ([*RATINGS, *[98] * 7], 98),
        (list(range(11)) * 2, 77),
        (list(np.linspace(18.5, 80, 30)), 888),
    ],
)
def test_a_code_for_missing_is_noted(values, code):
    assert f"y has the value {code} in row 1" in notes("y ~ 1", {"y": [code, *values]})


def test_codes_under_a_pattern_share_one_note():
    frame = pd.DataFrame({"q1": [*RATINGS, 3], "q2": [*RATINGS, 98], "q3": [-9, *RATINGS]})
    for prepared in (
        prepare("q* ~ 1", frame),
        prepare("q* ~ 1", frame, ordinal=True),
        prepare_lsd("q* ~ 1", frame),
    ):
        [note] = prepared.notes
        assert "q2 has the value 98 in row 24" in note
        assert "-9 in q3" in note


def test_skewed_data_and_doses_are_rarely_taken_for_codes():
    rng = np.random.default_rng(0)
    kinds = [
        lambda: rng.lognormal(4, 1.5, 40).round(),
        lambda: rng.negative_binomial(0.7, 0.15, 40),
        lambda: rng.geometric(0.35, 40),
        lambda: rng.choice([0, 1, 10, 100], 40),
    ]
    assert sum(bool(notes("y ~ 1", {"y": draw()})) for draw in kinds * 50) <= 4


def test_the_suggested_order_of_visits_is_that_of_all_subjects():
    visits = ["Baseline", "Week 2", "Week 4", "Month 6"]
    frame = cages().assign(visit=visits * 12).drop(1)
    with pytest.raises(DataError, match="'Baseline', 'Week 2', 'Week 4', 'Month 6'"):
        hypdsl.fit("y ~ g", frame, subject="k", within="visit", covariance="ar1")


@pytest.mark.parametrize("formula", ["y ~ g | b", "y ~ g + C(b)"])
def test_friedmans_design_is_sent_to_repeated_measures(formula):
    with pytest.raises(DataError, match=r'subject="b" and within=\["g"\]'):
        hypdsl.fit(formula, blocks(), ranks=True)
    assert hypdsl.fit("y ~ g", blocks(), ranks=True, subject="b", within=["g"]).test("no effect of g").n == 12
