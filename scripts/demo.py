"""Execute a notebook in a real kernel, print each cell with its results, and write it as HTML.

Usage: python scripts/demo.py NOTEBOOK PAGE
"""

import sys
from pathlib import Path

from execute import COLOUR, executed
from nbconvert import HTMLExporter


def text_of(output):
    if output.output_type == "stream":
        return output.text
    if output.output_type == "error":
        return COLOUR.sub("", "\n".join(output.traceback))
    return output.data.get("text/plain", "")


def main(source, page):
    notebook = executed(source)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            print("─" * 80, cell.source, *(f"\n{text_of(out).rstrip()}" for out in cell.outputs), sep="\n")
    page.parent.mkdir(parents=True, exist_ok=True)
    html, _ = HTMLExporter().from_notebook_node(notebook, {"metadata": {"name": source.stem}})
    page.write_text(html, "utf-8")
    print("─" * 80, f"With its text and plots: {page}", sep="\n")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")
    main(*map(Path, sys.argv[1:]))
