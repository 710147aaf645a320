from pathlib import Path

import pandas as pd
import pytest

import hypdsl
from hypdsl import datasets

# The shape, a column and its mean, as R's summary() gives it.
KNOWN = {
    "anorexia": ((72, 3), "Postwt", 85.17),
    "chickweight": ((240, 4), "weight", 128.4),
    "chickwts": ((71, 2), "weight", 261.3),
    "gasoline": ((60, 402), "octane", 87.18),
    "genotype": ((61, 3), "Wt", 53.97),
    "insectsprays": ((72, 2), "count", 9.5),
    "oats": ((72, 4), "yield", 104.0),
    "sleepstudy": ((180, 3), "Reaction", 298.5),
    "obk": ((240, 6), "value", 5.5),
    "iris": ((150, 5), "sepal_length", 5.843),
    "orthodont": ((108, 4), "distance", 24.02),
    "toothgrowth": ((60, 3), "len", 18.81),
    "veteran": ((137, 5), "time", 121.6),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_tables_are_those_of_r(name):
    shape, column, mean = KNOWN[name]
    frame = datasets.load(name)
    assert frame.shape == shape
    assert float(f"{frame[column].mean():.4g}") == mean


def test_orthodont_is_the_same_wide_and_long():
    long = datasets.load("orthodont").pivot(index="Subject", columns="age", values="distance")
    wide = datasets.load("orthodont_wide").set_index("Subject").sort_index().filter(like="distance")
    assert wide.to_numpy().tolist() == long.to_numpy().tolist()


@pytest.mark.parametrize("name", datasets._NAMES)
def test_each_table_agrees_with_its_file_and_is_credited(name):
    path = Path(datasets.__file__).with_name(f"{name}.csv")
    pd.testing.assert_frame_equal(datasets.load(name), hypdsl.read_table(path), check_exact=True)
    assert name in datasets.load.__doc__
    assert f"`{name}`" in (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")


def test_a_table_is_fresh_each_time():
    frame = datasets.load("chickwts")
    frame["weight"] = 0
    assert datasets.load("ChickWts")["weight"].min() == 108


def test_an_unknown_name():
    with pytest.raises(hypdsl.HypdslError, match=r"Did you mean iris.*toothgrowth"):
        datasets.load("irs")
