"""A document for Word. Its tables have a journal's three rules, and its captions are numbered text."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from hypdsl.display.document import Table
from hypdsl.display.manuscript.blocks import Illustration, Section

_WIDTH = 6.5  # inches between the margins
_CHARACTER, _PADDING = 0.076, 0.17  # inches in a table's cell
_POINTS, _WORD = 9, 16  # the type of a cell, and the characters of the longest word that is kept whole
_SYMBOL = re.compile(r"(\b[Fptzdn](?=\(\d| [=<>≤] )|\b[Fptzn]$)")


def write(sections: Sequence[Section]) -> bytes:
    document = _blank()
    for section in sections:
        document.add_heading(section.heading, 2)
        for block in section.blocks:
            if isinstance(block, Table):
                _table(document, block)
            elif isinstance(block, Illustration):
                holder = document.add_paragraph()
                holder.paragraph_format.keep_with_next = True
                width = Inches(min(_WIDTH, block.picture.width / 96))
                holder.add_run().add_picture(io.BytesIO(block.picture.png), width)
                document.add_paragraph(block.caption, "Caption")
            else:
                paragraph = document.add_paragraph()
                if block.lead:
                    paragraph.add_run(f"{block.lead} ").italic = True
                _with_italics(paragraph, block.text)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _blank() -> Document:
    document = docx.Document()
    about = document.core_properties
    about.author = about.last_modified_by = "hypdsl"
    about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    # The template's "No Spacing" serves the cells, and its "Body Text 3" the footers of tables.
    sizes = {"Normal": 11, "Heading 2": 12, "Caption": 10, "No Spacing": _POINTS, "Body Text 3": 9}
    for name, points in sizes.items():
        style = document.styles[name]
        style.element.get_or_add_rPr().remove_all("w:rFonts")  # a theme's font would win over the name
        style.font.name, style.font.size = "Times New Roman", Pt(points)
        style.font.color.rgb = RGBColor(0, 0, 0)
    document.styles["Normal"].paragraph_format.space_after = Pt(4)
    cells = document.styles["No Spacing"].paragraph_format
    cells.space_before = cells.space_after = Pt(1.5)
    return document


def _with_italics(paragraph: WordParagraph, text: str) -> None:
    for place, part in enumerate(_SYMBOL.split(text)):
        if part:
            paragraph.add_run(part).italic = True if place % 2 else None


def _table(document: Document, table: Table) -> None:
    caption = document.add_paragraph(table.title, "Caption").paragraph_format
    caption.keep_with_next, caption.space_before = True, Pt(6)
    made = document.add_table(0, len(table.header))
    made.autofit = False
    widths, points = _fitted(table)
    for column, inches in zip(made.columns, widths, strict=True):
        column.width = Inches(inches)
    style = document.styles["No Spacing"].style_id
    for number, texts in enumerate([table.header, *table.rows]):
        row = made.add_row()
        rules = ["top", "bottom"] if number == 0 else ["bottom"] * (number == len(table.rows))
        for setting in ["w:cantSplit", "w:tblHeader"] if number == 0 else ["w:cantSplit"]:
            row._tr.get_or_add_trPr().append(OxmlElement(setting))
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style  # by its id, as each look-up of a name reads all the styles
            if number == 0:
                _with_italics(paragraph, text)
            else:
                paragraph.add_run(text)
            for run in paragraph.runs if points < _POINTS else []:
                run.font.size = Pt(points)
            if place >= table.words:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if number < min(len(table.rows), 25):  # a short table stays on one page
                paragraph.paragraph_format.keep_with_next = True
            if rules:
                borders = OxmlElement("w:tcBorders")
                line = {qn("w:val"): "single", qn("w:sz"): "6"}
                borders.extend(OxmlElement(f"w:{edge}", line) for edge in rules)
                cell._tc.get_or_add_tcPr().append(borders)
    document.add_paragraph(table.footer, "Body Text 3")


def _fitted(table: Table) -> tuple[list[float], float]:
    """The widths of the columns, and the size of the type. It shrinks before a number would break."""
    columns = list(zip(table.header, *table.rows, strict=True))
    whole = [max(1, *map(len, [*name.split(), *cells])) for name, *cells in columns]
    least = [
        min(_WORD, max(map(len, " ".join(column).split()), default=1)) for column in columns[: table.words]
    ]
    least += whole[table.words :]
    room = (_WIDTH - _PADDING * len(columns)) / _CHARACTER
    share = min(1, max(0, room - sum(least)) / max(1, sum(whole) - sum(least)))
    lengths = [short + share * (long - short) for short, long in zip(least, whole, strict=True)]
    scale = min(1.25, max(room, 1) / sum(lengths))
    return [_PADDING + _CHARACTER * scale * length for length in lengths], max(5, min(1, scale) * _POINTS)
