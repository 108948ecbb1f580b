"""Build the site, and open its pages."""

import re
import shutil
import subprocess
import sys
from functools import cache

import yaml
from bs4 import BeautifulSoup
from pages import ROOT

PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
CONFIG = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
#: What ``run.py book`` calls, and Jupyter Book's own command, which must work too.
OUR_BUILD = (ROOT / "book" / "_tools" / "build.py",)
PLAIN_BUILD = "-c", "from jupyter_book.cli.main import main; main()", "build"


def build(source, folder, options=("--all",), program=OUR_BUILD, **changes):
    shutil.copytree(ROOT / "book", folder / "book", dirs_exist_ok=True)  # paths in the settings start from their file
    (folder / "_config.yml").write_text(yaml.safe_dump(CONFIG | changes), encoding="utf-8")
    command = [sys.executable, *program, source, "-W", *options]
    command += ["--config", folder / "_config.yml", "--path-output", folder]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)


@cache
def soup(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


def visit(page, site, name):
    page.goto((site / f"{name}.html").as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise }")


def visit_without_formulas(page, site, name):
    """Typesetting takes most of the time in which a chapter loads, and a test of its pictures can do without."""
    page.route("**/tex-*.js*", lambda route: route.fulfill(body="", content_type="text/javascript"))
    page.goto((site / f"{name}.html").as_uri())
