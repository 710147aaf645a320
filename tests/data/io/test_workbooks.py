import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import python_calamine
import xlsxwriter
from odf import opendocument, table, text

from hypdsl import HypdslError, fit, read_table

CALCEXT = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
ROWS = [("g", "y"), ("a", 1.5), ("a", 2.25), ("b", 3), ("b", 4)]


@pytest.fixture
def book(tmp_path):
    def save(rows, merges=(), change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        for cells in merges:
            workbook.active.merge_cells(cells)
        change(workbook.active)
        workbook.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return save


def read(path, **options):
    frame = read_table(path, **options)
    return frame.replace({np.nan: None}).to_dict("list"), " ".join(frame.attrs["notes"])


def test_a_merged_group_covers_its_rows_but_a_merged_title_is_no_header(book):
    columns, notes = read(book([("Trial",), *ROWS], ["A1:B1", "A3:A4", "A5:A6"]))
    assert columns == {"g": list("aabb"), "y": [1.5, 2.25, 3, 4]}
    assert "covers: A3:A4 and A5:A6" in notes


def test_a_cell_merged_across_beside_numbers(book):
    rows = [("drug", "dose", "y"), ("none", None, 1.5), ("A", "low", 2)]
    assert read(book(rows, ["A2:B2"]))[0]["dose"] == ["none", "low"]


def test_a_merged_header_of_two_rows(book):
    rows = [("id", "weight", None), (None, 0, 7), (1, 4.5, 5.5), (2, 3.5, 6.5)]
    columns, notes = read(book(rows, ["A1:A2", "B1:C1"]))
    assert columns == {"id": [1, 2], "weight_0": [4.5, 3.5], "weight_7": [5.5, 6.5]}
    assert "--header" in notes


def test_sheets(book):
    def add(sheet):
        sheet.sheet_state, sheet.title = "hidden", "old"
        for name, value in ("Data", 7), ("2024", 8):
            other = sheet.parent.create_sheet(name)
            for row in ("y",), (value,), (value,):
                other.append(row)
        sheet.parent.active = 1

    path = book(ROWS, change=add)
    assert read(path) == (
        {"y": [7, 7]},
        "Read the sheet Data, and not old (hidden) or 2024. "
        "For another, set sheet= in read_table, or --sheet.",
    )
    assert [read(path, sheet=name)[0]["y"][0] for name in ("old", "data", 2024, 1, "3")] == [
        1.5,
        7,
        8,
        1.5,
        8,
    ]
    assert "sheet Data, which is number 2" in read(path, sheet=2)[1]
    with pytest.raises(HypdslError, match="Did you mean Data"):
        read_table(path, sheet="Dat")


def test_errors_and_hidden_rows_are_named(book):
    def hide(sheet):
        sheet.row_dimensions[2].hidden = True

    columns, notes = read(book([*ROWS, ("b", "#DIV/0!")], change=hide))
    assert columns["y"] == [1.5, 2.25, 3, 4, None]
    assert "#DIV/0! in B6" in notes
    assert "1 row that the sheet hides" in notes


def test_formulas_without_values_are_refused_where_they_are_used(book):
    rows = [("g", "y", "z"), *((*row, f"=B{line}*2") for line, row in enumerate(ROWS[1:], 2))]
    path = book([*rows, ("Total", "=SUM(B2:B5)")])
    assert fit("y ~ g", path).anova()[0].n == 4
    with pytest.raises(HypdslError, match=r"z holds formulas .* line 2"):
        fit("z ~ g", path)


@pytest.mark.parametrize("values", [None, [3, 0, 6, 8]])
def test_xlsxwriters_placeholder_is_no_zero(tmp_path, values):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column(0, 0, ["y", 1.5, 0, 3, 4])
        sheet.write(0, 1, "z")
        for row in range(1, 5):
            sheet.write_formula(row, 1, f"=A{row + 1}*2", None, values[row - 1] if values else 0)
    if values:
        assert read(tmp_path / "a.xlsx")[0]["z"] == values
    else:
        with pytest.raises(HypdslError, match="z holds formulas"):
            read_table(tmp_path / "a.xlsx")


def test_escaped_control_characters(tmp_path):
    frame = pd.DataFrame({"body\r\nweight": [1, 2, 3], "g": ["a\r", "a", "\x1b[2Jb"]})
    frame.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    assert read(tmp_path / "a.xlsx")[0] == {"body weight": [1, 2, 3], "g": ["a", "a", r"\x1b[2Jb"]}


def test_the_types_of_cells(book):
    day = datetime.datetime(2024, 3, 1)
    frame = read_table(
        book([("day", "done", "k", "id"), (day, True, 1, 7), (day.replace(hour=9), False, 2, "x")])
    )
    assert frame.to_numpy().tolist() == [["2024-03-01", True, 1, "7"], ["2024-03-01 09:00:00", False, 2, "x"]]
    assert frame["k"].dtype == np.int64


def test_openpyxl_reads_what_calamine_does_not(book, monkeypatch):
    def fail(stream):
        raise python_calamine.CalamineError

    path = book([*ROWS, ("b", "#REF!")], ["A2:A3"])
    expected = read(path)
    monkeypatch.setattr(python_calamine, "load_workbook", fail)
    assert read(path) == expected


def test_a_sheet_whose_cells_have_no_addresses(book, tmp_path):
    source = zipfile.ZipFile(io.BytesIO(book([*ROWS, ("b", "#NUM!")]).read_bytes()))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b' r="B6"', b"").replace(b' r="6"', b""))
    assert "#NUM! in B6" in read(tmp_path / "b.xlsx")[1]


def test_xls():
    columns, notes = read(Path(__file__).parent / "files" / "merged_error_hidden.xls")
    assert columns == {
        "g": list("aabb"),
        "y": [1.5, 2.25, None, 4],
        "day": [f"2024-03-0{day}" for day in (1, 2, 3, 4)],
        "done": [False, False, True, True],
    }
    assert "not old (hidden)" in notes
    assert "#DIV/0! in B4" in notes


def test_ods(tmp_path):
    def word(content, **attributes):
        cell = table.TableCell(valuetype="string", **attributes)
        cell.addElement(text.P(text=content))
        return cell

    def number(value, **attributes):
        return table.TableCell(valuetype="float", value=value, **attributes)

    error = word("#DIV/0!", formula="of:=1/0", stringvalue="")
    error.get_nsprefix(CALCEXT)
    error.attributes[CALCEXT, "value-type"] = "error"
    rows = [
        [word("g", value="g"), word("x"), word("y"), word("z")],
        [word("a", numberrowsspanned=2), number(1.5, numbercolumnsrepeated=2), error],
        [table.CoveredTableCell(), number(2), number(3), number(4)],
        [word("b"), number(5), number(6), number(7)],
    ]
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    document.spreadsheet.addElement(sheet)
    for cells in rows:
        sheet.addElement(row := table.TableRow())
        for cell in cells:
            row.addElement(cell)
    document.save(tmp_path / "a.ods")
    columns, notes = read(tmp_path / "a.ods")
    assert columns == {"g": list("aab"), "x": [1.5, 2, 5], "y": [1.5, 3, 6], "z": [None, 4, 7]}
    assert "#DIV/0! in D2" in notes


def test_a_stray_cell_far_away_is_refused_before_memory_runs_out(book):
    with pytest.raises(HypdslError, match="as far as XFD1048576"):
        read_table(book(ROWS, change=lambda sheet: sheet.cell(1_048_576, 16_384, "x")))


@pytest.mark.parametrize("place", [(1_048_576, 1), (3, 16_384)])
def test_a_stray_space_far_away_changes_nothing(book, monkeypatch, place):
    expected = read(book(ROWS, ["A2:A3"]))
    if place[0] > 3:
        monkeypatch.setattr(python_calamine, "load_workbook", None)  # it would hold two million cells
    assert read(book(ROWS, ["A2:A3"], lambda sheet: sheet.cell(*place, " "))) == expected


def test_a_sheet_just_past_the_limit_is_refused(book):
    with pytest.raises(HypdslError, match="as far as CV1000001"):
        read_table(book(ROWS, change=lambda sheet: sheet.cell(1_000_001, 100, "x")))
