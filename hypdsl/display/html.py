"""A view as HTML that needs no kernel and no script.

The tags carry the structure, as GitHub and untrusted notebooks drop the style sheet. Colours are the page's
own or translucent, so that any theme suits them; a plot swaps light for dark where the page says it is dark.
A table that is too wide shows a shadow and a scroll bar at the edge where it goes on.
"""

from __future__ import annotations

import base64
import html
from collections.abc import Sequence

from hypdsl.core.printing import printable
from hypdsl.display.document import Picture, Table, View

_STYLE = """<style>
div.hypdsl{line-height:1.4;max-width:84em}
div.hypdsl div.hypdsl-heading{font-size:1.1em;overflow-wrap:anywhere}
div.hypdsl div.hypdsl-outcome{font-size:1.35em;margin:.1em 0 .2em}
div.hypdsl div.hypdsl-line{font-size:.93em;opacity:.75;overflow-wrap:anywhere}
div.hypdsl div.hypdsl-note,div.hypdsl div.hypdsl-source{margin:.45em 0;padding:.2em .7em;font-size:.93em;
border-left:3px solid #d9962b;background:rgba(217,150,43,.1)}
div.hypdsl div.hypdsl-source{border-color:#3d8fd1;background:rgba(61,143,209,.1)}
div.hypdsl div.hypdsl-source pre{margin:.2em 0;padding:0;background:none;white-space:pre-wrap;user-select:all}
div.hypdsl div.hypdsl-body{display:flow-root;margin-top:.7em}
div.hypdsl div.hypdsl-body>div{display:inline-block;vertical-align:top;max-width:100%;overflow-x:auto;
margin:0 2em .7em 0;--page:var(--jp-layout-color0,var(--vscode-editor-background,#fff));
background:linear-gradient(var(--page),var(--page)) right/1.5em 100% no-repeat local,
linear-gradient(to left,rgba(128,128,128,.7),transparent) right/1.5em 100% no-repeat scroll}
div.hypdsl div.hypdsl-body>div::-webkit-scrollbar{height:8px;background:rgba(128,128,128,.15)}
div.hypdsl div.hypdsl-body>div::-webkit-scrollbar-thumb{background:rgba(128,128,128,.7);border-radius:4px}
div.hypdsl div.hypdsl-body table+div{width:0;min-width:100%}
div.hypdsl div.hypdsl-body>img{max-width:100%;height:auto;margin:0 2em .7em 0;background:none}
div.hypdsl div.hypdsl-body>img:first-child{float:left}
:is([data-jp-theme-light=false],.vscode-dark) div.hypdsl img{filter:invert(1) hue-rotate(180deg)}
div.hypdsl div.hypdsl-body table{margin:.15em 0 0;border:0;border-collapse:collapse;table-layout:auto;
font-size:.9em;color:inherit;font-variant-numeric:tabular-nums;border-bottom:1px solid rgba(128,128,128,.5)}
div.hypdsl div.hypdsl-body table tr{background:none}
div.hypdsl div.hypdsl-body table td,div.hypdsl div.hypdsl-body table th{padding:.18em .65em;border:0;
line-height:1.35;text-align:right;white-space:nowrap}
div.hypdsl div.hypdsl-body table td[style]{white-space:normal;max-width:48em}
div.hypdsl div.hypdsl-body table thead{border-bottom:1px solid rgba(128,128,128,.5)}
div.hypdsl summary{cursor:pointer;font-size:.93em}
div.hypdsl details[open]{margin-bottom:.5em}
div.hypdsl details>div{margin-left:1.1em}
</style>""".replace("\n", "")

# MathJax would otherwise typeset what lies between two dollar signs in level names.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def render(view: View) -> str:
    parts = []
    if view.source:
        sentence, cell = view.source
        parts.append(_div("source", f"{_text(sentence)}<pre>{html.escape(cell)}</pre>"))
    parts.append(_div("heading", _heading(view)))
    if view.outcome:
        parts.append(_div("outcome", f"<b>{_text(view.outcome)}</b>"))
    return f'<div class="hypdsl {_NO_MATH}">{_STYLE}{"".join(parts)}{_content(view)}</div>'


def status(message: str, refusal: str = "") -> str:
    """The line under the controls, after a refusal with its caret if there is one."""
    style = (
        "margin:0;padding:.4em .7em;white-space:pre-wrap;border-left:3px solid #d9534f;background:#d9534f1a"
    )
    box = refusal and f'<pre style="{style}">{html.escape(refusal)}</pre>'
    line = f'<span style="opacity:.75">{_text(message)}</span>'
    return f'<div class="{_NO_MATH}" role="status" style="line-height:1.4">{box}{line}</div>'


def _text(text: str) -> str:
    return html.escape(printable(text))


def _div(kind: str, content: str) -> str:
    return f'<div class="hypdsl-{kind}">{content}</div>'


def _heading(view: View) -> str:
    return (view.label and f"<b>{_text(view.label)}:</b> ") + _text(view.heading)


def _content(view: View) -> str:
    image, tables = of_picture(view.plot()) if view.plot else "", "".join(map(of_table, view.tables))
    body = image + tables if view.outcome else tables + image  # the p-values always come first
    parts = [
        *(_div("line", _text(line)) for line in view.lines),
        *(_div("note", f"<b>Note:</b> {_text(note)}") for note in view.notes),
        body and _div("body", body),
        *map(_folded, view.details),
    ]
    return "\n".join(filter(None, parts))


def _folded(view: View) -> str:
    outcome = view.outcome and f"<div><b>{_text(view.outcome)}</b></div>"
    return f"<details><summary>{_heading(view)}</summary><div>{outcome}{_content(view)}</div></details>"


def of_picture(picture: Picture) -> str:
    data = base64.b64encode(picture.png).decode()
    return (
        f'<img alt="{_text(picture.description)}" width="{picture.width}" src="data:image/png;base64,{data}">'
    )


def of_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        left = ' style="text-align:left"'
        inner = (f"<{tag}{left * (i < table.words)}>{_text(cell)}</{tag}>" for i, cell in enumerate(cells))
        return f"<tr>{''.join(inner)}</tr>"

    title = table.title and f"<b>{_text(table.title)}</b>"
    body = "\n".join(row(cells, "td") for cells in table.rows)
    footer = table.footer and _div("line", _text(table.footer))
    head = row(table.header, "th")
    return f"<div>{title}<table><thead>{head}</thead><tbody>{body}</tbody></table>{footer}</div>"
