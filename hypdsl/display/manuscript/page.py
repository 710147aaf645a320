"""A document as one page of HTML, with its figures inside."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from hypdsl.display import html
from hypdsl.display.document import Table
from hypdsl.display.manuscript.blocks import Block, Illustration, Section

_START = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>Results</title><style>
body{font:12pt/1.4 "Times New Roman",serif;max-width:52em;margin:2em auto;padding:0 1em}
h2{font-size:1.15em;margin-top:1.6em} p{margin:.35em 0} figure{margin:1em 0} img{max-width:100%}
table{border-collapse:collapse;border-top:1px solid;border-bottom:1px solid;margin:.3em 0;font-size:.9em}
thead{border-bottom:1px solid} th,td{padding:.15em .6em;text-align:right;font-weight:normal}
td:not([style]){white-space:nowrap} body>div{margin:1em 0} .hypdsl-line{font-size:.9em}
</style></head><body>"""


def write(sections: Sequence[Section]) -> bytes:
    lines = [_START]
    for section in sections:
        lines += [f"<h2>{escape(section.heading)}</h2>", *map(_block, section.blocks)]
    return "\n".join([*lines, "</body></html>\n"]).encode()


def _block(block: Block) -> str:
    if isinstance(block, Table):
        return html.of_table(block)
    if isinstance(block, Illustration):
        caption = f"<figcaption><b>{escape(block.caption)}</b></figcaption>"
        return f"<figure>{html.of_picture(block.picture)}{caption}</figure>"
    return f"<p>{block.lead and f'<i>{block.lead}</i> '}{escape(block.text)}</p>"
