import bz2
import gzip
import lzma
import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypdsl import read_table
from hypdsl.core.errors import DataError
from hypdsl.data.labels import MISSING_MARKS
from hypdsl.data.tables.preparing import prepare

FILES = Path(__file__).parent / "files"
CLEAN = "g,Größe\nlow dose,1.5\nlow dose,1234.25\ncafé,-3\n"
EXPECTED = {"g": ["low dose", "low dose", "café"], "Größe": [1.5, 1234.25, -3]}


def notes_of(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN, ""),
        *((CLEAN.encode(encoding), "") for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        (CLEAN.encode("cp1252"), "cp1252"),
        (CLEAN.encode().replace("é".encode(), b"\xe9"), "cp1252"),
        (gzip.compress(CLEAN.encode(), mtime=0), ""),
        (lzma.compress(CLEAN.encode()), ""),
        (bz2.compress(CLEAN.encode()), ""),
        *((CLEAN.replace("\n", end), "") for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n,\n")),
        *((CLEAN.replace(",", separator), "") for separator in ("\t", ";", "|", " , ", ",,")),
        ("sep=:\n" + CLEAN.replace(",", ":"), ""),
        (CLEAN.replace("low dose", "low\u00a0dose", 1).replace("-", "−"), ""),
        (CLEAN.replace(",", "  ").replace("low dose", '"low dose"'), ""),
        (CLEAN.replace(",", ";").replace(".", ","), "decimal mark"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"), "point as a thousands"),
        (CLEAN.replace("1234.25", '"1,234.25"'), "comma as a thousands"),
        (CLEAN.replace("1234", "1'234"), ""),
        ("Growth trial\n" + CLEAN, "line 1 (Growth trial)"),
        ("Growth trial, spring\n\n" + CLEAN, "line 1"),
        ("# made on day 3, by hand\n# g,y\n" + CLEAN, "line 1"),
        ("Trial, 2\nPlot, 3\n" + CLEAN.replace(",", ";").replace(".", ","), "line 1"),
        (CLEAN.replace("\n", "\n,[cm]\n", 1), "line 2"),
        (CLEAN + "Total,1232.75\n\nSource: our lab\n", "line 5 (Total 1232.75) and 7"),
        (CLEAN.replace("café", "g,Größe\ncafé"), "line 4"),
    ],
)
def test_a_file_reads_as_the_clean_one(saved, content, note):
    frame = read_table(saved(content))
    assert frame.to_dict("list") == EXPECTED
    assert note in notes_of(frame)
    assert bool(note) == bool(notes_of(frame))


@pytest.mark.parametrize("name", ["excel_german", "titled", "level_named_none"])
def test_three_groups_in_awkward_files(name):
    sample = prepare("Größe ~ Gruppe" if name == "excel_german" else "y ~ g", FILES / f"{name}.csv")
    (factor,) = sample.factors.values()
    assert sorted(np.bincount(factor.codes, sample.responses[:, 0]) / 3) == [2.5, 3.5, 7.5]
    assert bool(sample.notes) == (name != "level_named_none")


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["группа", "контроль", "лечение"]), ("cp932", ["グループ", "対照群", "治療群"])],
)
def test_other_code_pages(saved, encoding, words):
    text = f"{words[0]},y\n" + f"{words[1]},1\n{words[2]},2\n" * 5
    assert read_table(saved(text.encode(encoding)))[words[0]].tolist() == words[1:] * 5


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n1,5\n2,25\n", {"y": [1.5, 2.25]}),
        ("id,y\n1.1,1\n1.2,2\n1.10,3\n", {"id": ["1.1", "1.2", "1.10"], "y": [1, 2, 3]}),
        ("name,city\n\nAnn,Rome\nBen,Oslo\n", {"name": ["Ann", "Ben"], "city": ["Rome", "Oslo"]}),
        ("body weight\n1\n2\n", {"body weight": [1, 2]}),
        ("g y\na 1,5\nb 2,5\n", {"g": ["a", "b"], "y": [1.5, 2.5]}),
        ("g,y\na;b,1\nc;d,2\n", {"g": ["a;b", "c;d"], "y": [1, 2]}),
        ('"g" "y"\n"1" "a" 5\n"2" "a" 6\n', {"column1": [1, 2], "g": ["a", "a"], "y": [5, 6]}),
        (",y\n0,5\n1,6\n", {"column1": [0, 1], "y": [5, 6]}),
        ("# x y\n1 5\n2 6\n", {"x": [1, 2], "y": [5, 6]}),
        ("id,900,902\na,1,2\nb,3,4\n", {"id": ["a", "b"], "900": [1, 3], "902": [2, 4]}),
        ("g,y\naverage,1\ngood,2\naverage,3\n", {"g": ["average", "good", "average"], "y": [1, 2, 3]}),
        ("x;y\n1,234;0,5\n2,500;1\n", {"x": [1.234, 2.5], "y": [0.5, 1]}),
        ("x;y\n1.234;0,5\n2.500;1\n", {"x": [1234, 2500], "y": [0.5, 1]}),
        ("x,y\n1.234,1\n2.500,1\n", {"x": [1.234, 2.5], "y": [1, 1]}),
        ("id,big\n007,9007199254740993\n010,1\n", {"id": ["007", "010"], "big": [2**53 + 1, 1]}),
        ("b,e\nTRUE,Na\nFALSE,None\n", {"b": [True, False], "e": ["Na", "None"]}),
    ],
)
def test_layouts_and_notations(saved, content, expected):
    assert read_table(saved(content)).to_dict("list") == expected


@pytest.mark.parametrize("mark", ["", "NA", ".", "#N/A", "NaN", "n/a"])
def test_marks_for_missing_values(saved, mark):
    sample = prepare("y ~ g", saved(f"g,y\na,{mark}\na,1.5\n{mark},2\nb,3\n"))
    assert sample.responses.tolist() == [[1.5], [3]]
    note = f"Read {mark} as missing, not as a level, in g. If that is wrong, set missing= in read_table"
    assert (note in " ".join(sample.notes)) == bool(mark)


@pytest.mark.parametrize(
    "content",
    ['x,y,z\n"1,234",1,1\n56,2,4\n', "x;y;z\n1.234;1;1\n56;2;4\n", "x\ty\tz\n1.234\t1\t1\n873\t2\t4\n"],
)
def test_an_ambiguous_number_is_refused_where_it_is_used(saved, content):
    path = saved(content)
    assert prepare("y ~ z", path).responses.tolist() == [[1], [2]]
    for read in (read_table, lambda path: prepare("y ~ x", path), lambda path: prepare("* ~ 1", path)):
        with pytest.raises(DataError, match=r"x is ambiguous: 1.234 in line 2 .* thousands"):
            read(path)


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        ("", "a.csv", "empty"),
        ("g,y\n", "a.csv", "no rows"),
        ("g,y\na,1\nb,2,5\nc,3\n", "a.csv", "Line 3 .* 3 cells"),
        ("g,y\na,1,5\nb,2,5\n", "a.csv", "Line 2 .* 3 cells"),
        ("g x y\na 1 2\nb 3\nc 4 5\n", "a.txt", "Line 3 .* 2 cells"),
        ('g,y\na,1\n"b,2\nc,3\n', "a.csv", "quotation mark in line 3"),
        ("g,y\na,oops\nb,2\nb,3\n", "a.csv", r"y has the value 'oops' in row 1 \(line 2 of the file"),
        ("g;y\na;1,5\nb;2.5\n", "a.csv", "'1,5'"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\x01", "a.csv", "not plain text"),
        (b"PK\x03\x04 cut off", "a.xlsx", "damaged"),
        (CLEAN, "a.sav", "damaged"),
        (CLEAN, "a.parquet", "damaged"),
        ("{}", "a.json", "not supported"),
        (b"PK\x03\x04", "a.omv", "jamovi"),
        (b"PK\x03\x04", "a.jasp", "JASP"),
        ('<?xml version="1.0"?>\n<GraphPadPrismFile>', "a.txt", "Prism"),
        ("\n<HTML><table><tr><td>1,2", "a.xls", "web page"),
    ],
)
def test_refusals(saved, content, name, words):
    with pytest.raises(DataError, match=words):
        prepare("y ~ g", saved(content, name))


def test_paths(saved):
    path = saved(CLEAN)
    cases = {
        path.with_name("dta.csv"): "mean data.csv",
        path.parent: "folder",
        "x://a.csv": "local",
        3: "text",
        "iris": "datasets.load",
    }
    for given_path, words in cases.items():
        with pytest.raises(DataError, match=words):
            read_table(given_path)


def test_the_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match=r"hypdsl\[files\]"):
        read_table(saved("", "a.sav"))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_numbers_are_read_exactly(tmp_path_factory, numbers):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("g,y\n" + "".join(f"a,{number!r}\n" for number in numbers))
    assert read_table(path)["y"].tolist() == numbers


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "feather": lambda frame, path: frame.to_feather(path),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(tmp_path, suffix):
    if suffix == "sas7bdat" and not hasattr(pyreadstat, "write_sas7bdat"):
        pytest.skip("this pyreadstat cannot write the file")
    path = str(tmp_path / f"data.{suffix}")
    WRITERS[suffix](pd.DataFrame({"g": ["None", "b", "b", ""], "y": [1.234, None, 5.678, 1]}), path)
    sample = prepare("y ~ g", path)
    assert sample.responses.tolist() == [[1.234], [5.678]]
    assert sample.factors["g"].axis.levels == ("b", "None")


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Read me": ["Growth in cm", "Second run"]}).to_excel(
            book, sheet_name="Cover", index=False
        )
        pd.DataFrame(EXPECTED).to_excel(book, sheet_name="Trial", index=False, startrow=2, startcol=1)
        book.sheets["Trial"]["A1"] = "Growth"
    frame = read_table(path)
    assert frame.to_dict("list") == EXPECTED
    assert "sheet Trial, and not Cover" in notes_of(frame)


def test_text_among_a_workbooks_numbers_is_not_guessed(tmp_path):
    pd.DataFrame({"y": [2.5, "1,234", 3]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(DataError, match="ambiguous: 1,234 in line 3"):
        prepare("y ~ 1", tmp_path / "a.xlsx")


def test_typed_numbers_beside_a_workbooks_stored_ones(tmp_path):
    frame = pd.DataFrame({"x": [2.5, "1.234,5", 3], "y": [873, "1.204", "3.733"]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    assert read_table(tmp_path / "a.xlsx").to_dict("list") == {"x": [2.5, 1234.5, 3], "y": [873, 1204, 3733]}


def test_value_labels_are_levels_and_declared_codes_are_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"g": [2.0, 1, 9, 1, 2], "y": [1.0, 2, 3, -99, 5]}),
        str(tmp_path / "a.sav"),
        variable_value_labels={"g": {1: "placebo", 2: "drug", 9: "refused"}, "y": {1: "least"}},
        missing_ranges={"g": [9], "y": [-99]},
    )
    sample = prepare("y ~ g", tmp_path / "a.sav")
    assert sample.factors["g"].axis.levels == ("placebo", "drug")
    assert (sample.factors["g"].codes.tolist(), sample.responses[:, 0].tolist()) == ([1, 0, 1], [1, 2, 5])
    assert "Only some values of y have labels" in sample.notes[0]


@pytest.mark.parametrize(
    ("spellings", "values", "note"),
    [
        ("1.1 1.2 1.10", ["1.1", "1.2", "1.10"], "Kept 1.1 and 1.10 apart"),
        ("1E2 1E3 10E1", ["1E2", "1E3", "10E1"], "Kept 1E2 and 10E1 apart"),
        ("1E2 1E3 2E5", [100, 1000, 200000], "1E2 as powers of ten"),
        ("0.5 1 0.50", [0.5, 1, 0.5], "Read 0.5 and 0.50 as one number"),
        ("1.234 87 2.000", [1.234, 87, 2], "may separate thousands"),
    ],
)
def test_codes_that_are_the_same_number_stay_apart(saved, spellings, values, note):
    path = saved("code,y\n" + "".join(f"{code},{y}\n" for y in (3, 4, 6) for code in spellings.split()))
    frame = read_table(path)
    assert frame["code"].tolist() == values * 3
    assert note in notes_of(frame)
    assert read_table(path, decimal=".")["code"].tolist() == list(map(float, values)) * 3


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_durations_do_not_wrap_at_a_day(tmp_path, write):
    path = str(tmp_path / ("a.sav" if write is pyreadstat.write_sav else "a.xpt"))
    frame = pd.DataFrame({"t": [0, 86400.0, 90000, None], "clock": [0, 60.0, 3600, 7200]})
    write(frame, path, variable_format=dict.fromkeys(frame, "TIME8" if path.endswith("sav") else "TIME"))
    read = read_table(path)
    assert read["t"].dt.total_seconds().tolist()[:3] == [0, 86400, 90000]
    assert list(map(str, read["clock"])) == ["00:00:00", "00:01:00", "01:00:00", "02:00:00"]


def test_a_stata_item_with_a_missing_value_keeps_its_codes(tmp_path):
    frame = pd.DataFrame({"q": pd.array([1, 5, None, 2], dtype="Int8")})
    frame.to_stata(tmp_path / "a.dta", value_labels={"q": {1: "low", 2: "mid", 5: "high"}})
    assert prepare("q ~ 1", tmp_path / "a.dta").responses[:, 0].tolist() == [1, 5, 2]


def test_a_labelled_item_counts_by_its_codes_even_if_compressed(tmp_path, saved):
    labels = {"y": {0: "never", 1: "rarely", 5: "often"}}
    frame = pd.DataFrame({"y": [5.0, 0, 1, 5], "x": [1.0, 2, 4, 3]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    path = saved(gzip.compress((tmp_path / "a.sav").read_bytes()), "a.gz")
    assert prepare("y ~ x", path).responses[:, 0].tolist() == [5, 0, 1, 5]
    assert prepare("I(y + 1) ~ x", path).responses[:, 0].tolist() == [6, 1, 2, 6]


def test_the_value_labels_of_sas_are_in_a_catalog(tmp_path, monkeypatch):
    frame = pd.DataFrame({"g": [2.0, 1], "y": [1.5, 2]})
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format={"g": "ARM8.", "y": "BEST12."})
    assert "none was found for g, so" in notes_of(read_table(tmp_path / "a.xpt"))
    # No free program writes a catalog.
    (tmp_path / "formats.sas7bcat").touch()
    catalog = types.SimpleNamespace(value_labels={"ARM.": {1.0: "placebo", 2.0: "drug"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, catalog))
    assert read_table(tmp_path / "a.xpt")["g"].tolist() == ["drug", "placebo"]


@pytest.mark.parametrize("categories", [[1, 2, 10], [0.5, 1.0, 2.0]])
def test_parquet_keeps_numeric_categories(saved, categories):
    frame = pd.DataFrame({"dose": pd.Categorical(categories[::-1] * 2, ordered=True), "y": range(6)})
    pd.testing.assert_frame_equal(read_table(saved(frame.to_parquet())), frame)


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_ipc])
@pytest.mark.parametrize(("dtype", "levels"), [(pl.Categorical, "abc"), (pl.Enum(list("cab")), "cab")])
def test_only_an_enum_of_polars_has_an_order(tmp_path, write, dtype, levels):
    if write is pl.DataFrame.write_ipc:
        pytest.importorskip("pyarrow", minversion="16")  # for the strings of Polars
    write(pl.DataFrame({"g": pl.Series(list("bcabca"), dtype=dtype), "y": range(6)}), tmp_path / "a")
    assert prepare("y ~ g", tmp_path / "a").factors["g"].axis.levels == tuple(levels)


def test_control_characters_are_spelled_out(saved):
    frame = pd.DataFrame({"g\x9b": ["a\x7fb", "c"], "y": [1, 2]})
    for content in frame.to_csv(index=False), frame.to_parquet(), frame.astype("category").to_parquet():
        assert read_table(saved(content))[r"g\x9b"].tolist() == [r"a\x7fb", "c"]


def test_the_marks_for_missing_are_listed():
    page = (Path(__file__).parents[3] / "docs/files.md").read_text("utf-8")
    (row,) = re.findall(r"^\| Missing \|.*", page, re.MULTILINE)
    assert set(re.findall("`(.+?)`", row)) == {*MISSING_MARKS, "None"}
