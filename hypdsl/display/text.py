"""A view as plain text. It lacks only the plot."""

from __future__ import annotations

import textwrap

from hypdsl.core.printing import printable, printable_lines, printed_width
from hypdsl.display.document import Table, View


def render(view: View) -> str:
    opening = [f"{view.label}: {view.heading}" if view.label else view.heading, view.outcome, *view.lines]
    parts = [
        "\n".join(printable(line) for line in opening if line),
        "\n".join(f"Note: {printable(note)}" for note in view.notes),
        *map(_table, view.tables),
        *map(render, view.details),
    ]
    if not (view.outcome or view.lines or view.notes):  # a heading alone is the title of its table
        return "\n".join(filter(None, parts))
    if view.source:
        sentence, cell = view.source
        parts.insert(0, f"{sentence}\n{textwrap.indent(printable_lines(cell), '    ')}")
    return "\n\n".join(filter(None, parts))


def _table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(printed_width, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        space = " " * (widths[place] - printed_width(cell))
        return cell + space if place < table.words else space + cell

    lines = ["  " + "  ".join(padded(*pair) for pair in enumerate(row)).rstrip() for row in rows]
    footer = table.footer and f"  {printable(table.footer)}"
    return "\n".join(filter(None, [printable(table.title), *lines, footer]))
