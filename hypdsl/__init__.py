"""Write the hypothesis, not the matrix.

Only the names in ``__all__`` are public. Every submodule but ``datasets`` is internal and may change.
"""

from __future__ import annotations

import importlib as _importlib
import typing as _typing

from hypdsl.core.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell

    from hypdsl import datasets
    from hypdsl.api.fitting import fit, from_estimate, from_summary
    from hypdsl.api.hypothesis import Hypothesis, parse
    from hypdsl.api.lsd import lsd_sets, lsd_test
    from hypdsl.api.model import Model
    from hypdsl.api.quadratic_forms import ats, ats_f, ats_s, wts
    from hypdsl.api.report import Report
    from hypdsl.api.result import Result
    from hypdsl.api.saving import save
    from hypdsl.core.errors import HypdslError
    from hypdsl.data.io.files import read_table

__all__ = [
    "HypdslError",
    "Hypothesis",
    "Model",
    "Report",
    "Result",
    "ats",
    "ats_f",
    "ats_s",
    "datasets",
    "fit",
    "from_estimate",
    "from_summary",
    "lsd_sets",
    "lsd_test",
    "parse",
    "read_table",
    "save",
    "wts",
]

# Imported on first use, so that `%load_ext hypdsl` and `hypdsl --help` do not wait for NumPy and pandas.
_HOMES = {
    "HypdslError": "core.errors",
    "Hypothesis": "api.hypothesis",
    "Model": "api.model",
    "Report": "api.report",
    "Result": "api.result",
    "ats": "api.quadratic_forms",
    "ats_f": "api.quadratic_forms",
    "ats_s": "api.quadratic_forms",
    "fit": "api.fitting",
    "from_estimate": "api.fitting",
    "from_summary": "api.fitting",
    "lsd_sets": "api.lsd",
    "lsd_test": "api.lsd",
    "parse": "api.hypothesis",
    "read_table": "data.io.files",
    "save": "api.saving",
    "wts": "api.quadratic_forms",
}


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _importlib.import_module("hypdsl.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'hypdsl' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"hypdsl.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def load_ipython_extension(shell: InteractiveShell) -> None:
    """Register the magics and their completions; ``%load_ext hypdsl`` calls this."""
    from hypdsl.frontends.notebook import magics

    magics.load(shell)


def unload_ipython_extension(shell: InteractiveShell) -> None:
    """Undo `load_ipython_extension`; ``%unload_ext`` and ``%reload_ext`` call this."""
    from hypdsl.frontends.notebook import magics

    magics.unload(shell)
