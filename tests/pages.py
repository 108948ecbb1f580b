"""The book's pages as code, and small notebooks for tests to run."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
#: The keys of the chapters on papers, whose names end in a year.
KEYS = [path.stem for path in sorted((ROOT / "notebooks").glob("*[0-9][0-9][0-9][0-9].ipynb"))]
#: These chapters must have an atlas and an example with two cycles. A new one need not.
FIRST_FIVE = {"zhang2023", "hu2011", "perez2019", "yuan2019", "pan2022"}
#: For each paper, wrong coefficients to type into the formula behind each headline number.
MISTAKES = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))["mistake"]
    for path in sorted((ROOT / "tests" / "mistakes").glob("*.toml"))
}
_CODE_CELL = re.compile(r"^```\{code-cell\}.*?\n(?::.*?\n)*(.*?)^```", re.MULTILINE | re.DOTALL)


def sources(path):
    """The code cells of a notebook or a Markdown page."""
    if path.suffix == ".md":
        return _CODE_CELL.findall(path.read_text(encoding="utf-8"))
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


EXECUTABLE = [path for kind in ("notebooks/*.ipynb", "book/*.md") for path in sorted(ROOT.glob(kind)) if sources(path)]


def chapter(key):
    return ROOT / "notebooks" / f"{key}.ipynb"


#: A cell that only shows an atlas, whose pictures differ in their bytes. The cell that makes it asserts its regions.
SHOWN_ATLAS = "atlas"
#: The chapters that show an atlas.
WITH_ATLAS = [key for key in KEYS if SHOWN_ATLAS in sources(chapter(key))]


def store_notebook(path, source):
    """A notebook with a title and one cell, which was run and showed nothing."""
    cells = [nbformat.v4.new_markdown_cell("# Title"), nbformat.v4.new_code_cell(source, execution_count=1)]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)


def run_nbval(path):
    """Run nbval on a notebook, configured as the project has it. Packages beside the notebook come first."""
    folder = path.parent
    command = [sys.executable, "-m", "pytest", "-x", "-c", ROOT / "pyproject.toml", "--rootdir", folder]
    command += ["--confcutdir", folder, path.name]
    search = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": search, "PYTHONUTF8": "1"}
    environment.pop("PYTEST_XDIST_WORKER", None)
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", check=False)
