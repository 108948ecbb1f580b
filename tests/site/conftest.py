import json
import os
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from built import build
from firefox import Firefox
from pages import ROOT
from playwright.sync_api import Error, expect, sync_playwright

#: Milliseconds to wait for a page. That is far more than any needs, so that only a fault can use them up.
PATIENCE = 600_000
expect.set_options(timeout=PATIENCE)
#: Without a graphics card, Chromium would emulate one, which takes longer than drawing by itself.
_NO_GPU = "--disable-gpu", "--disable-software-rasterizer"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every test here needs a build or a browser."""
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker("tooling")


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The build that EPICORE_SITE names, or else one from the stored outputs."""
    if "EPICORE_SITE" in os.environ:
        return Path(os.environ["EPICORE_SITE"]).resolve()
    folder = tmp_path_factory.mktemp("site")
    result = build(ROOT, folder, execute={"execute_notebooks": "off"})
    assert result.returncode == 0, result.stderr[:2000]
    return folder / "_build" / "html"


@pytest.fixture(scope="module")
def browser():
    """Chromium from the PATH, or else an installed Chrome or Edge, which Windows and macOS keep elsewhere."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    choices = [{"executable_path": program}] if program else [{"channel": "chrome"}, {"channel": "msedge"}]
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        for choice in choices:
            try:
                launched = playwright.chromium.launch(**choice, args=[*offline, *_NO_GPU], timeout=PATIENCE)
            except Error:
                if program:
                    raise
            else:
                yield launched
                return
    lacking("the browser tests need chromium on PATH, or Chrome or Edge installed")


def lacking(reason):
    (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    program = shutil.which("firefox") or shutil.which("firefox-esr")
    if not program:
        lacking("these tests need firefox on PATH")
    tab = Firefox(program, tmp_path_factory.mktemp("profile"), PATIENCE / 1000)
    yield tab
    tab.close()


@pytest.fixture(params=["page", "firefox"], ids=["chromium", "firefox"])
def any_page(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def page(browser):
    """A page that fails its test on an error in a script or the console, a missing file or a request to the outside."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 1000}), []
    page.set_default_timeout(PATIENCE)
    local = ("file:", "data:", "blob:", "http://127.0.0.1:")
    page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    page.on("console", lambda message: message.type == "error" and faults.append(f"console: {message.text}"))
    page.on("request", lambda request: request.url.startswith(local) or faults.append(f"outside: {request.url}"))
    page.on("requestfailed", lambda r: "NOT_FOUND" in r.failure and faults.append(f"missing: {r.url}"))
    yield page
    page.close()
    assert not faults


@pytest.fixture
def lab(page, tmp_path):
    """A JupyterLab of its own, with the options of ``run.py lab``, in the page. Its root is ``tmp_path``."""
    own = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"]
    options += ["--LabApp.extension_manager=readonly", "--LabApp.news_url=None"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += runpy.run_path(str(ROOT / "run.py"))["LAB_OPTIONS"]
    (tmp_path / "notebooks").mkdir()
    server = subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=os.environ | own)

    def open_notebook(name):
        while True:
            if info := "".join(path.read_text(encoding="utf-8") for path in tmp_path.glob("RUNTIME/jpserver-*.json")):
                break
            assert server.poll() is None
            time.sleep(0.1)
        page.goto("{url}lab/tree/{name}?token={token}".format(name=name, **json.loads(info)))
        status = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status"
        page.wait_for_function(f"{status} === 'idle'")

    def run(source):
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)], metadata=kernel)
        nbformat.write(notebook, tmp_path / "a.ipynb")
        open_notebook("a.ipynb")
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")

    yield SimpleNamespace(open=open_notebook, run=run)
    page.goto("about:blank")  # or it would report the loss of its server
    server.terminate()
    server.wait()
