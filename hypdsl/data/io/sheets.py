"""The cells of a sheet, as each format of workbook stores them.

python-calamine reads the values of .xlsx files. It shows an error and a formula without a value as empty
cells, so these are looked up in the sheet's XML. xlrd reads the old .xls. Only rows that hold something are
kept, so that a stray cell far away costs little.
"""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol
from xml.etree import ElementTree

from hypdsl.core.errors import DataError
from hypdsl.data.io.cells import clean
from hypdsl.data.io.formats import library

Place = tuple[int, int]  # row and column, from 0

_MOST_CELLS = 100_000_000
_EMPTY_OR_ZERO_FORMULA = re.compile(rb"(?:f>|<f [^>]*/>)(?!<(?:\w+:)?v>(?!0?<))(?=\s*<)")
_HIDDEN_ROW = re.compile(rb'row [^>]*hidden="(?:1|true)"')


@dataclass
class Sheet:
    rows: dict[int, list[Any]]  # by their place; each starts in column A, and may end early
    merges: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cell
    errors: dict[Place, str] = field(default_factory=dict)
    uncomputed: list[Place] = field(default_factory=list)
    hidden_rows: int = 0


class Book(Protocol):
    is_visible: dict[str, bool]  # of each sheet, in order

    def sheet(self, name: str) -> Sheet: ...


def address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def _column(letters: str) -> int:
    return sum(26**power * (ord(letter) - ord("A") + 1) for power, letter in enumerate(letters[::-1])) - 1


def _check_size(last: Place, name: str) -> None:
    if (last[0] + 1) * (last[1] + 1) > _MOST_CELLS:
        raise DataError(
            f"The sheet {clean(name)} reaches as far as {address(last)}: too large to read.",
            "Clear the stray cells far from the table, or copy the table to a new workbook.",
        )


def _last_cell(xml: bytes) -> Place:
    """The corner of the filled cells. A large stated size is checked, as it counts formatted cells too."""
    stated = re.search(rb'dimension ref="[A-Z0-9]+:([A-Z]+)([0-9]+)"', xml[:5000])
    if stated and (_column(stated[1].decode()) + 1) * int(stated[2]) < len(xml):
        return int(stated[2]) - 1, _column(stated[1].decode())
    letters = set(re.findall(rb'c r="([A-Z]+)[0-9]+"[^>/]*>', xml))
    last = re.match(rb'.*c r="[A-Z]+([0-9]+)"[^>/]*>', xml, re.DOTALL)
    return int(last[1]) - 1 if last else 0, max((_column(each.decode()) for each in letters), default=0)


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """In whichever namespace."""
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), default)


class Xlsx:
    def __init__(self, content: bytes) -> None:
        self._content, self._archive = content, zipfile.ZipFile(io.BytesIO(content))
        book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        parts = {
            link.get("Id"): link.get("Target", "")
            for link in links
            if link.get("Type", "").endswith("/worksheet")
        }
        sheets = [sheet for sheet in book.iterfind(".//{*}sheet") if _attribute(sheet, "id") in parts]
        self.is_visible = {
            sheet.attrib["name"]: sheet.get("state", "visible") == "visible" for sheet in sheets
        }
        self._parts = {sheet.attrib["name"]: parts[_attribute(sheet, "id")] for sheet in sheets}
        # XlsxWriter stores 0 for each formula, and asks for a calculation when the file is opened.
        self._is_stale = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
        )

    def sheet(self, name: str) -> Sheet:
        xml = self._archive.read(posixpath.normpath(posixpath.join("/xl", self._parts[name]))[1:])
        _check_size(last := _last_cell(xml), name)
        calamine, sheet = library("python_calamine", "Excel"), None
        if (last[0] + 1) * (last[1] + 1) < 100_000 + len(xml):  # calamine holds every empty cell too
            with suppress(calamine.CalamineError):
                native = calamine.load_workbook(io.BytesIO(self._content)).get_sheet_by_name(name)
                sheet = Sheet(dict(enumerate(native.to_python(skip_empty_area=False))))
        sheet = sheet or self._values_by_openpyxl(name)
        for left, top, right, bottom in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', xml):
            sheet.merges.append(
                ((int(top) - 1, _column(left.decode())), (int(bottom) - 1, _column(right.decode())))
            )
        if b'hidden="' in xml:
            sheet.hidden_rows = len(_HIDDEN_ROW.findall(xml))
        has_formulas = b"</f>" in xml or b":f>" in xml
        if b't="e"' in xml or (has_formulas and _EMPTY_OR_ZERO_FORMULA.search(xml)):
            self._find_faults(xml, sheet)
        return sheet

    def _values_by_openpyxl(self, name: str) -> Sheet:
        """Slower, but it skips empty rows, and accepts some files that calamine does not."""
        book = library("openpyxl", "Excel").load_workbook(
            io.BytesIO(self._content), read_only=True, data_only=True
        )
        book[name].reset_dimensions()
        rows = enumerate(book[name].iter_rows(values_only=True))
        return Sheet({place: list(row) for place, row in rows if row and row.count(None) < len(row)})

    def _find_faults(self, xml: bytes, sheet: Sheet) -> None:
        zeros: defaultdict[int, list[Place]] = defaultdict(list)  # formulas, by column
        computed = set()  # columns
        row = -1
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if not element.tag.endswith("}row"):
                continue
            row, column, space = int(element.get("r", row + 2)) - 1, -1, element.tag.removesuffix("row")
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column(letters) if letters else column + 1
                value, kind = cell.findtext(f"{space}v"), cell.get("t")
                if kind == "e":
                    sheet.errors[row, column] = value or "#N/A"
                elif cell.find(f"{space}f") is None:
                    continue
                elif not value and kind not in ("str", "inlineStr"):
                    sheet.uncomputed.append((row, column))
                elif value == "0" and self._is_stale:
                    zeros[column].append((row, column))
                else:
                    computed.add(column)
            element.clear()
        sheet.uncomputed += [place for column in zeros.keys() - computed for place in zeros[column]]


class Ods:
    def __init__(self, content: bytes) -> None:
        root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
        styles = root.iterfind(".//{*}style")
        hidden = {
            _attribute(s, "name") for s in styles if any(_attribute(p, "display") == "false" for p in s)
        }
        self._tables = {
            _attribute(table, "name"): table for table in root.iterfind(".//{*}spreadsheet/{*}table")
        }
        self.is_visible = {
            name: _attribute(t, "style-name") not in hidden for name, t in self._tables.items()
        }

    def sheet(self, name: str) -> Sheet:
        sheet, row = Sheet({}), 0
        for element in self._tables[name].iterfind(".//{*}table-row"):
            values: list[Any] = []
            column, repeats = 0, int(_attribute(element, "number-rows-repeated", "1"))
            for cell in element:
                facts = {key.rpartition("}")[2]: value for key, value in cell.items()}
                width = int(facts.get("number-columns-repeated", 1))
                if "error" in (value for key, value in cell.items() if key.endswith("}value-type")):
                    sheet.errors[row, column] = "".join(cell.itertext()).strip()
                elif "formula" in facts and "value-type" not in facts and not len(cell):
                    sheet.uncomputed.append((row, column))
                elif (value := _ods_value(cell, facts)) != "":
                    _check_size((row + repeats - 1, column + width - 1), name)
                    values += [""] * (column - len(values)) + [value] * width
                down, across = (int(facts.get(f"number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
                if down * across > 1:
                    sheet.merges.append(((row, column), (row + down - 1, column + across - 1)))
                column += width
            if values:
                sheet.rows |= dict.fromkeys(range(row, row + repeats), values)
                sheet.hidden_rows += repeats * (_attribute(element, "visibility", "visible") != "visible")
            row += repeats
        return sheet


def _ods_value(cell: ElementTree.Element, facts: dict[str, str]) -> Any:
    match facts.get("value-type"):
        case "float" | "percentage" | "currency":
            return float(facts["value"])
        case "boolean":
            return facts["boolean-value"].lower() == "true"
        case "date":
            return datetime.datetime.fromisoformat(facts["date-value"])
        case "time":  # PT10H05M00S
            return re.sub("[HM]", ":", facts["time-value"]).replace("PT", "").removesuffix("S")
    for space in cell.iterfind(".//{*}s"):
        space.text = " " * int(_attribute(space, "c", "1"))
    lines = ("".join(paragraph.itertext()) for paragraph in cell.iterfind("{*}p"))
    return (facts.get("string-value") or "\n".join(lines)).strip()


class Xls:
    def __init__(self, content: bytes) -> None:
        self._xlrd = library("xlrd", "Excel")
        self._book = self._xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self.is_visible = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def sheet(self, name: str) -> Sheet:
        xlrd, native = self._xlrd, self._book.sheet_by_name(name)
        sheet = Sheet({row: native.row_values(row) for row in range(native.nrows)})
        sheet.merges = [
            ((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in native.merged_cells
        ]
        sheet.hidden_rows = sum(info.hidden for row, info in native.rowinfo_map.items() if row < native.nrows)
        for row, values in sheet.rows.items():
            for column, kind in enumerate(native.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    sheet.errors[row, column] = xlrd.error_text_from_code[values[column]]
                elif kind == xlrd.XL_CELL_BOOLEAN:
                    values[column] = bool(values[column])
                elif kind == xlrd.XL_CELL_DATE and 0 <= values[column] < (datetime.MAXYEAR - 1904) * 365:
                    moment = xlrd.xldate_as_datetime(values[column], self._book.datemode)
                    values[column] = moment if values[column] >= 1 else moment.time()
        return sheet
