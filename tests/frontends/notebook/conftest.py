import builtins
import sys

import pytest
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config


class Page(DisplayPublisher):
    """Keeps a cell's outputs as a notebook does, updates included."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.outputs = {}

    def publish(self, data, metadata=None, *, transient=None, update=False, **_):
        key = (transient or {}).get("display_id", object())
        if not update or key in self.outputs:
            self.outputs[key] = data


class Notebook:
    """A real shell that takes itself for a kernel."""

    def __init__(self, shell):
        self.shell = shell

    def run(self, cell, cell_id="cell"):
        self.shell.display_pub.outputs.clear()
        return self.shell.run_cell(cell, store_history=True, cell_id=cell_id)

    @property
    def outputs(self):
        return list(self.shell.display_pub.outputs.values())

    @property
    def text(self):
        return self.outputs[0]["text/plain"]

    @property
    def panels(self):
        return [panel for _, panel in self.shell.magics_manager.registry["HypdslMagics"].outputs.panels]


@pytest.fixture
def notebook(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("HYPDSL_STATIC", raising=False)
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    monkeypatch.delattr(builtins, "_", raising=False)  # doctest leaves one, and IPython then sets no _
    monkeypatch.chdir(tmp_path)
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell.instance(config=config, display_pub_class=Page)
    shell.kernel = object()
    shell.displayhook.write_output_prompt = lambda: None
    shell.displayhook.write_format_data = shell.display_pub.publish
    shell.run_line_magic("load_ext", "hypdsl")
    yield Notebook(shell)
    shell.run_line_magic("unload_ext", "hypdsl")
    InteractiveShell.clear_instance()
