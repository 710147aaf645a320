"""A workbook with a sheet for each section. Numbers are numbers, and text is never a formula."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from hypdsl.core.printing import printable
from hypdsl.display.document import Table
from hypdsl.display.manuscript.blocks import Illustration, Section

_NUMBER = re.compile(r"−?(\d*)(\.\d+)?")
_RULE = Side("thin")
_ROW = 20  # pixels


def write(sections: Sequence[Section]) -> bytes:
    book = Workbook()
    book.properties.creator = book.properties.lastModifiedBy = "hypdsl"
    methods, *results = sections
    book.active.title = "Methods"
    _section(book.active, methods)
    book.active.column_dimensions["A"].width = 110
    book.active["A3"].alignment = Alignment(wrap_text=True, vertical="top")
    for number, section in enumerate(results, 1):
        _section(book.create_sheet(f"Result {number}"), section)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _section(sheet: Any, section: Section) -> None:
    _put(sheet, 1, [section.heading])[0].font = Font(bold=True, size=13)
    row = 3
    for block in section.blocks:
        if isinstance(block, Table):
            row = _table(sheet, row, block)
        elif isinstance(block, Illustration):
            _put(sheet, row + 1, [block.caption])[0].font = Font(bold=True)
            image = Image(io.BytesIO(block.picture.png))
            image.width, image.height = block.picture.width, image.height * block.picture.width // image.width
            sheet.add_image(image, f"A{row + 2}")
            row += 3 + image.height // _ROW
        else:
            _put(sheet, row, [f"{block.lead} {block.text}".strip()])
            row += 1
    if section.frame is not None:
        frame = section.frame.reset_index(allow_duplicates=True)
        _put(sheet, row + 1, ["At full precision"])[0].font = Font(bold=True)
        for cell in _put(sheet, row + 2, frame.columns):
            cell.border = Border(top=_RULE, bottom=_RULE)
        for place, values in enumerate(frame.itertuples(index=False), row + 3):
            _put(sheet, place, values)


def _table(sheet: Any, row: int, table: Table) -> int:
    """Returns the next free row."""
    _put(sheet, row, [table.title])[0].font = Font(bold=True)
    for number, texts in enumerate([table.header, *table.rows]):
        for place, cell in enumerate(_put(sheet, row + 1 + number, texts)):
            column = sheet.column_dimensions[get_column_letter(place + 1)]
            column.width = min(60, max(column.width, len(texts[place]) + 2))
            if number in (0, len(table.rows)):
                cell.border = Border(top=None if number else _RULE, bottom=_RULE)
            if place >= table.words:
                cell.alignment = Alignment(horizontal="right")
                if number and texts[place] and (parts := _NUMBER.fullmatch(texts[place])):
                    cell.value, cell.quotePrefix = float(texts[place].replace("−", "-")), False
                    cell.number_format = ("0" if parts[1] else "") + re.sub(r"\d", "0", parts[2] or "")
    row += len(table.rows) + 2
    _put(sheet, row, [table.footer])
    return row + 1 + bool(table.footer)


def _put(sheet: Any, row: int, values: Iterable[object]) -> list[Any]:
    cells = []
    for column, value in enumerate(values, 1):
        cells.append(cell := sheet.cell(row, column))
        if isinstance(value, Real) and not math.isinf(value):
            cell.value = None if math.isnan(value) else value
        elif text := printable(str(value)):
            # Excel reads _x0041_ as A. The prefix keeps the cell text even after it is edited.
            cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)
            cell.data_type, cell.quotePrefix = "s", True
    return cells
