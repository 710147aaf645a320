"""A whole LaTeX document, which needs only the standard packages. Its figures are files beside it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hypdsl.display.document import Table
from hypdsl.display.latex import escaped, tabular
from hypdsl.display.manuscript.blocks import Illustration, Section

_PAGE = 40  # rows of a table
_START = r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs,graphicx,iftex}
\ifPDFTeX\usepackage[T1]{fontenc}\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}\fi
\setlength{\parindent}{0pt}\setlength{\parskip}{4pt}\sloppy
% Shrinks what is wider than the text.
\newcommand{\fitted}[1]{\sbox0{#1}\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi}
% Where pdflatex lacks a character, it prints its code. XeLaTeX or LuaLaTeX can set it, in a font that has it.
\newcommand{\orcode}[2]{\ifPDFTeX\ifcsname u8:\detokenize{#1}\endcsname\else
  \DeclareUnicodeCharacter{#2}{[U+#2]}\fi\fi}"""


def write(sections: Sequence[Section], name: str) -> dict[str, bytes]:
    """The files by their names, the document last."""
    stem = re.sub(r"[^\w-]", "-", name[: -len(".tex")])
    files: dict[str, bytes] = {}
    parts = []
    for section in sections:
        parts.append(rf"\subsection*{{{escaped(section.heading)}}}")
        for block in section.blocks:
            if isinstance(block, Table):
                parts += _table(block)
            elif isinstance(block, Illustration):
                files[file := f"{stem}-figure-{len(files) + 1}.png"] = block.picture.png
                image = rf"\fitted{{\includegraphics[width={block.picture.width / 96:.2f}in]{{{file}}}}}"
                parts.append(_together(image, rf"\textbf{{{escaped(block.caption)}}}"))
            else:
                parts.append((block.lead and rf"\emph{{{block.lead}}} ") + escaped(block.text))
    body = "\n\n".join(parts)
    rare = [rf"\orcode{{{c}}}{{{ord(c):04X}}}" for c in sorted(set(body)) if not c.isascii()]
    return files | {name: "\n".join([_START, *rare, r"\begin{document}", body, "\\end{document}\n"]).encode()}


def _table(table: Table) -> Iterator[str]:
    for start in range(0, max(len(table.rows), 1), _PAGE):
        caption = escaped(table.title) + (" (continued)" if start else "")
        rows = tabular(replace(table, rows=table.rows[start : start + _PAGE]), []).strip()
        yield _together(rf"\textbf{{{caption}}}", rf"\fitted{{{rows}}}")
    if table.footer:
        yield rf"{{\small {escaped(table.footer)}}}"


def _together(upper: str, lower: str) -> str:
    return f"\\medskip\\begin{{minipage}}{{\\linewidth}}\n{upper}\\par\\smallskip\n{lower}\n\\end{{minipage}}"
