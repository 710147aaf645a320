"""The notebook as a user meets it: JupyterLab on loopback, in Chromium.

Playwright's `evaluate` and `keyboard` can wait for ever, so scripts go through `wait_for_function` and keys
through a locator, which both time out.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CHICKS = "%%hypothesis weight ~ feed --data chickwts\nmu1 = mu3 = mu5; mu2 = mu4"
KERNEL = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
PATIENCE = 60  # seconds; far more than an idle machine needs


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "JupyterLab did not get there in time"
        time.sleep(0.1)
    return found


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), PATIENCE):
        return True


class Lab:
    def __init__(self, folder, url, token, page):
        self.folder, self.url, self.token, self.page = folder, url, token, page

    def create(self, name, *cells):
        kernel = {"name": "python3", "display_name": "Python 3"}
        cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
        nbformat.write(
            nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), self.folder / name
        )
        self.open(name)

    def open(self, name):
        self.page.goto(f"{self.url}lab/tree/{name}?reset&token={self.token}")
        self.wait_until_idle()

    def wait_until_idle(self):
        # The toolbar says "idle" before there is a kernel, and running a cell then opens a dialog.
        self.page.wait_for_function(f"{KERNEL}?.connectionStatus == 'connected' && {KERNEL}.status == 'idle'")

    def command(self, name, **arguments):
        script = "([name, arguments_]) => jupyterapp.commands.execute(name, arguments_).then(() => true)"
        self.page.wait_for_function(script, arg=[name, arguments])

    def cell(self, number):
        return self.page.locator(".jp-CodeCell").nth(number)


def server(home):
    """JupyterLab with no settings, state or network access of the person who runs the tests."""
    places = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    places += ["JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]
    environment = os.environ | {name: str(home / name) for name in places} | {"HYPDSL_STATIC": "0"}
    environment["JUPYTER_TOKEN"] = secrets.token_hex()
    environment["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    settings = home / "JUPYTERLAB_SETTINGS_DIR" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text(
        '{"fetchNews": "false", "checkForUpdates": false}'
    )
    (home / "notebooks").mkdir()
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with (home / "server.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options]
        return subprocess.Popen(command, cwd=home / "notebooks", env=environment, stdout=log, stderr=log)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("The browser tests need chromium on the PATH.")
    home = tmp_path_factory.mktemp("lab")
    process = server(home)

    def announcement():
        assert process.poll() is None, (home / "server.log").read_text()
        with suppress(StopIteration, json.JSONDecodeError):  # not there yet, or half written
            return json.loads(next(home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json")).read_text())

    try:
        address = wait_for(announcement)
        wait_for(lambda: listens(address["port"]))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
            page = browser.new_page(viewport={"width": 1366, "height": 1100})
            page.on("dialog", lambda dialog: dialog.accept())
            page.set_default_timeout(1000 * PATIENCE)
            expect.set_options(timeout=1000 * PATIENCE)
            yield Lab(home / "notebooks", address["url"], address["token"], page)
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(PATIENCE)
        process.kill()


def test_run_explore_save_and_reopen(lab):
    lab.create("chicks.ipynb", "%load_ext hypdsl", CHICKS)
    lab.command("notebook:run-all-cells")
    cell = lab.cell(1)
    outcome = cell.locator(".hypdsl-outcome")
    expect(outcome).to_have_text("F(3, 65) = 15.8104, p = 7.95e-08")

    cell.get_by_label("Method").select_option("permutation")
    expect(outcome).to_have_text("F(3, 65) = 15.8104, p ≤ 0.0001")
    expect(cell.locator(".hypdsl-source")).to_contain_text("--method permutation")

    cell.get_by_label("Hypothesis").fill("mu[casien] = mu2")
    cell.get_by_role("button", name="Test").click()
    expect(cell.get_by_role("status")).to_contain_text("^^^^^^")
    expect(outcome).to_contain_text("15.8104")
    cell.get_by_label("Hypothesis").fill("mu[casein] = mu2")
    cell.get_by_role("button", name="Test").click()
    expect(outcome).to_contain_text("F(1, 65)")

    lab.command("docmanager:save")
    wait_for(lambda: "F(1, 65)" in (lab.folder / "chicks.ipynb").read_text("utf-8"))
    lab.command("kernelmenu:shutdown")
    lab.open("chicks.ipynb")
    expect(outcome).to_contain_text("F(1, 65)")
    expect(cell.locator(".hypdsl-source")).to_contain_text("mu[casein] = mu2")
    expect(cell.locator("table").first).to_contain_text("163.38")
    expect(cell.locator(".hypdsl img")).to_be_visible()
    lab.page.wait_for_function("document.querySelector('.hypdsl img').naturalWidth > 400")
    dead = "document.querySelector('.jp-OutputArea-output.jupyter-widgets')"
    lab.page.wait_for_function(
        f"{dead} && getComputedStyle({dead}, '::after').content.includes('Run this cell')"
    )


def test_after_a_reload_the_controls_show_their_result_below(lab):
    lab.create("reloaded.ipynb", "%load_ext hypdsl", CHICKS)
    lab.command("notebook:run-all-cells")
    cell = lab.cell(1)
    expect(cell.get_by_label("Method")).to_be_visible()
    lab.command("docmanager:save")
    wait_for(lambda: "widget-view" in (lab.folder / "reloaded.ipynb").read_text("utf-8"))
    lab.open("reloaded.ipynb")
    cell.get_by_label("Method").select_option("permutation")
    expect(cell.get_by_role("status")).to_contain_text("the result above is the old one")
    expect(cell.locator(".hypdsl-outcome")).to_contain_text(["p = 7.95e-08", "p ≤ 0.0001"])


def test_completion_refusal_and_odd_names(lab):
    setup = "%load_ext hypdsl\ny, g = [1, 2, 4, 3, 7, 5], ['<img src=x onerror=f()>', '$x^$', 'a_b%'] * 2"
    lab.create("typing.ipynb", setup, "%%hypothesis y ~ g --static\nequal(mu)", CHICKS + " + mu9")
    lab.command("notebook:run-all-cells")
    expect(lab.cell(2).locator(".jp-OutputArea")).to_contain_text("^")
    expect(lab.cell(2).locator(".jp-OutputArea")).not_to_contain_text("Traceback")
    view = lab.cell(1).locator(".hypdsl")
    expect(view).to_contain_text("mu1 is $x^$, mu2 is <img src=x onerror=f()>, mu3 is a_b%")
    expect(view.locator("img")).to_have_count(1)
    expect(view.locator("mjx-container")).to_have_count(0)

    editor = lab.cell(2).locator(".cm-content")
    editor.click()
    editor.press("ControlOrMeta+End")
    editor.press_sequentially("\nmu[hor")
    offer = lab.page.locator(".jp-Completer-item", has_text="horsebean")
    editor.press("Tab")
    offer.click()
    expect(editor).to_contain_text("mu[horsebean")


def test_the_sliders_redraw_the_curve_while_they_move(lab):
    setup = "%load_ext hypdsl\nimport hypdsl\nplan = hypdsl.from_summary(20, [10, 12, 15], 6)"
    lab.create("plan.ipynb", setup, "%%power plan --target 0.8\nequal(mu)")
    lab.command("notebook:run-all-cells")
    cell = lab.cell(1)
    outcome, curve = cell.locator(".hypdsl-outcome"), cell.locator(".hypdsl img")
    expect(outcome).to_have_text("29 in each group (87 in all): power 0.8090")
    size, effect, alpha = (cell.locator(".noUi-handle").nth(place) for place in range(3))

    before = curve.get_attribute("src")
    size.hover()
    box = size.bounding_box()
    lab.page.mouse.down()
    lab.page.mouse.move(box["x"] + 60, box["y"], steps=3)
    expect(outcome).to_contain_text("Power 0.9")  # the button is still down
    expect(curve).not_to_have_attribute("src", before)
    lab.page.mouse.up()

    effect.press("ArrowLeft")
    expect(cell.locator(".hypdsl-source")).to_contain_text("--effect 0.95")
    alpha.press("ArrowLeft")
    expect(cell.locator(".hypdsl-source")).to_contain_text("--alpha 0.025")
