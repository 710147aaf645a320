import pickle
import tracemalloc
from collections import ChainMap

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hypdsl.core.errors import DataError
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.preparing import prepare, prepare_lsd

COLUMNS = {"y1": [1.0, 2, None, 4], "y2": [5, 6, 7, 8], "g": ["b", "a", "a", "b"], "odd": [[1], [2], [], [3]]}
G = list("abab")


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pd.DataFrame,
        pl.DataFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns).to_records(),
        lambda columns: pd.DataFrame(columns).set_index("g"),
        lambda columns: {name: pl.Series(values) for name, values in columns.items()},
        lambda columns: {name: pa.array(values) for name, values in columns.items()},
    ],
)
@pytest.mark.parametrize("left", ["y*", "y1 + y2"])
def test_every_kind_of_table(convert, left):
    sample = prepare(f"{left} ~ g", convert(COLUMNS))
    assert sample.responses.tolist() == [[1, 5], [2, 6], [4, 8]]
    assert sample.factors["g"].codes.tolist() == [1, 0, 1]


def test_foreign_categories():
    order = ["b", "a"]
    tables = [
        (pl.DataFrame({"g": pl.Series(G, dtype=pl.Enum(order))}), order),
        (pl.DataFrame({"g": pl.Series(G[::-1], dtype=pl.Categorical)}), order[::-1]),
        (pl.from_dict({"g": G}).to_arrow().set_column(0, "g", pa.array(pd.Categorical(G, order))), order),
    ]
    for table, levels in tables:
        assert list(prepare("y ~ g", {"y": range(4), "g": table["g"]}).factors["g"].axis.levels) == levels


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "not NoneType"),
        (np.ones((4, 2)), "not ndarray"),
        (pl.LazyFrame({"y": [1]}), "collect"),
        (pd.DataFrame([[1, 2, 3]], columns=["y", "g", "g"]), "2 columns called g"),
        ({"y": [1, 2, 3], "g": G}, "g has 4 rows, but y has 3"),
        ({"y": np.ones((2, 4)), "g": G}, "transpose"),
        ({"y": np.ones((4, 2, 2)), "g": G}, "3 axes"),
        ({"y": range(4), "g": np}, "type module"),
        ({"y": pd.Series(range(4)), "g": pd.Series(G, index=[3, 2, 1, 0])}, "different indexes"),
        ({"y": pd.DataFrame({"a": range(4), "g": range(4)}), "g": range(4)}, "g is a response"),
        ({"y": pd.DataFrame(np.ones((4, 2)), columns=["a", "a"]), "g": G}, "More than one response"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(DataError, match=words):
        prepare("y ~ g", data)


def test_odd_column_names():
    frame = pd.DataFrame([[1, 2, "a", 0, 0], [3, 4, "b", 0, 0]], columns=[900, 902.0, "g", "same", "same"])
    axis = prepare("90* ~ g", frame).response
    assert (axis.levels, axis.numeric) == (("900", "902"), True)
    assert prepare("`902` ~ g", frame).responses.tolist() == [[2], [4]]
    layered = pd.DataFrame({("y", "pre"): [1], ("y", "post"): [2], ("Gro\u0308ße", ""): [3]})
    assert prepare("* ~ Größe", layered).response.levels == ("y_pre", "y_post")


def test_a_notebook_namespace():
    history = ["", "x = 1"]
    variables = {"gene_2": np.arange(4), "gene_1": [4, 5, 6, 7], "gene_f": len, "gene_all": np.ones((4, 3))}
    shell = {"np": np, "In": history, "_ih": history, "Out": {}, "short": [1], "x": range(4), "k": 10}
    namespace = ChainMap(variables, shell)
    sample = prepare("gene_* ~ I(x + k)", namespace)
    assert sample.response.levels == ("gene_2", "gene_1")
    assert sample.covariates["I(x + k)"][:, 0].tolist() == [10, 11, 12, 13]
    assert sorted(as_table(namespace).names()) == ["gene_1", "gene_2", "short", "x"]


def test_blocks_on_both_sides():
    block = np.arange(8).reshape(4, 2)
    sample = prepare("Y ~ X", {"Y": block, "X": pd.DataFrame({"a": [1, None, 3, 4], "b": [5, 6, 7, 8]})})
    assert sample.response.levels == ("Y1", "Y2")
    assert sample.responses.tolist() == [[0, 1], [4, 5], [6, 7]]
    assert sample.covariates["X"].tolist() == [[1, 5], [3, 7], [4, 8]]


@pytest.mark.parametrize("dtype", ["float32", "int16", ">f8"])
def test_masked_values_are_missing(dtype):
    block = np.ma.masked_equal(np.array([[1, 2], [3, -9], [5, 6], [7, 8]], dtype), -9)
    groups = np.ma.masked_equal(np.array(["a", "b", "?", "b"]), "?")
    assert prepare("Y ~ g", {"Y": block, "g": groups}).responses.tolist() == [[1, 2], [7, 8]]
    assert prepare("y ~ 1", {"y": block[:, 1]}).responses.tolist() == [[2], [6], [8]]


def test_the_sample_has_arrays_of_its_own():
    data = {"Y": np.ones((4, 2)), "x": np.arange(4.0)}
    sample = prepare("Y ~ x", data)
    assert not np.shares_memory(sample.responses, data["Y"])
    assert not np.shares_memory(sample.covariates["x"], data["x"])


@pytest.mark.parametrize("kind", ["array", "memmap", "frame", "pattern"])
def test_the_lsd_test_gets_the_callers_block(kind, tmp_path):
    shape, x = (200, 5_000), np.r_[np.nan, np.arange(199)]
    block = np.memmap(tmp_path / "y", "float32", "w+", shape=shape) if kind == "memmap" else np.zeros(shape)
    block[5, 7] = np.inf
    frame = pd.DataFrame(block, columns=[f"Y{i + 1}" for i in range(5_000)], copy=False)
    data = {"Y": frame if kind == "frame" else block, "x": x}
    if kind == "pattern":
        data = frame
        data["x"] = x
    formula = "Y* ~ x" if kind == "pattern" else "Y ~ x"
    prepare_lsd(formula, data)  # imports are not counted below
    tracemalloc.start()
    sample = prepare_lsd(formula, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < block.size / 2  # less than even a mask of the block
    assert np.shares_memory(sample.responses, block)
    assert sample.rows.tolist() == list(range(1, 200))
    assert len(sample.covariates["x"]) == 199
    axis = pickle.loads(pickle.dumps(sample.response))
    assert (len(axis), axis.levels[-1], list(axis.levels[:2])) == (5_000, "Y5000", ["Y1", "Y2"])
    assert axis == sample.response


@pytest.mark.parametrize(
    ("data", "labels"), [(COLUMNS, [0, 1, 3]), (pd.DataFrame(COLUMNS, index=list("wxyz")), list("wxz"))]
)
def test_the_lsd_test_knows_the_labels_of_its_subjects(data, labels):
    assert prepare_lsd("y1 + y2 ~ g", data).labels.tolist() == labels


def test_joined_lsd_responses_hold_the_kept_rows_only():
    sample = prepare_lsd("y1 + y2 ~ g", COLUMNS)
    assert (sample.responses.tolist(), sample.rows) == ([[1, 5], [2, 6], [4, 8]], None)
