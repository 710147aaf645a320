"""Execute notebooks in place, each in a real kernel, and keep only the outputs that need no kernel.

Usage: python scripts/execute.py NOTEBOOK...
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

COLOUR = re.compile(r"\x1b\[[0-9;]*m")
OVERWRITTEN = re.compile(r".*\r(?!\n)")  # a progress bar, which a slow machine shows
PATIENCE = 300  # seconds for a cell, or for the kernel to start


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as private:
        manager = AsyncKernelManager(
            kernel_name="python3",
            # With no folders to search, the kernel can only be the interpreter that runs this script.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=f"{private}/kernel",
        )
        # The user's profiles and start-up files stay out of it.
        environment = os.environ | {"IPYTHONDIR": private, "PYTHONSTARTUP": "", "HYPDSL_STATIC": "1"}
        client = NotebookClient(
            notebook,
            km=manager,
            record_timing=False,
            coalesce_streams=True,
            timeout=PATIENCE,
            startup_timeout=PATIENCE,
        )
        try:
            client.execute(cwd=path.parent, env=environment, cleanup_kc=True)
        except CellExecutionError as error:
            sys.exit(f"{path}: {COLOUR.sub('', str(error))}")
    for cell in notebook.cells:
        if cell.cell_type == "code":
            for output in cell.outputs:
                if output.output_type == "stream":
                    output.text = OVERWRITTEN.sub("", output.text)
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        nbformat.write(executed(path), path)
