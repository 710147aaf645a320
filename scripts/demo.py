"""Execute a notebook in a real kernel, print each cell with its results, and write it as HTML.

Usage: python scripts/demo.py NOTEBOOK PAGE
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbconvert import HTMLExporter

WIDGET = "application/vnd.jupyter.widget-view+json"
COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def execute(notebook, folder):
    with tempfile.TemporaryDirectory() as private:
        manager = AsyncKernelManager(
            kernel_name="python3",
            # With no folders to search, the kernel can only be the interpreter that runs this script.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=f"{private}/kernel",
        )
        NotebookClient(notebook, km=manager, store_widget_state=False).execute(cwd=folder, cleanup_kc=True)


def text_of(output):
    if output.output_type == "stream":
        return output.text
    if output.output_type == "error":
        return COLOUR.sub("", "\n".join(output.traceback))
    return output.data.get("text/plain", "")


def main(source, page):
    notebook = nbformat.read(source, as_version=4)
    try:
        execute(notebook, source.parent)
    except CellExecutionError as error:
        sys.exit(COLOUR.sub("", str(error)))
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Controls are dead without their kernel.
            cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", {})]
            print("─" * 80, cell.source, *(f"\n{text_of(out).rstrip()}" for out in cell.outputs), sep="\n")
    page.parent.mkdir(parents=True, exist_ok=True)
    html, _ = HTMLExporter().from_notebook_node(notebook, {"metadata": {"name": source.stem}})
    page.write_text(html, "utf-8")
    print("─" * 80, f"With its text and plots: {page}", sep="\n")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")
    with tempfile.TemporaryDirectory() as empty:
        # The user's profiles, start-up files and templates stay out of it.
        for name in ("IPYTHONDIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_PATH"):
            os.environ[name] = empty
        os.environ.pop("PYTHONSTARTUP", None)
        main(*map(Path, sys.argv[1:]))
