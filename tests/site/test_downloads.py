"""A page that is taken away runs in an empty folder."""

import re
import shlex
import shutil

import downloads
import execution
import headings
import nbformat
import pytest
from built import soup
from pages import EXECUTABLE, ROOT, sources

from epicore.cli.main import main
from epicore.files.notebooks import LINK


@pytest.fixture(scope="module")
def pool():
    with execution.Pool(1) as pool:
        yield pool


@pytest.mark.parametrize("path", EXECUTABLE, ids=lambda path: path.stem)
def test_a_download_runs_in_an_empty_folder(site, pool, tmp_path, path):
    page = site / path.relative_to(ROOT).with_suffix(".html")
    (button,) = soup(page).select("a.btn-download-source-button")
    assert button["href"].endswith(".ipynb")
    copy = tmp_path / f"{path.stem}.ipynb"
    shutil.copy(page.parent / button["href"], copy)
    prose = "\n".join(cell.source for cell in nbformat.read(copy, 4).cells if cell.cell_type == "markdown")
    assert [link[0] for link in LINK.finditer(prose) if link[2] or link[3] not in headings.in_lab(prose)] == []
    if path.suffix == ".ipynb":
        # The chapters are slow, and nbval runs this very code in an empty folder.
        assert sources(copy) == sources(path)
        return
    notebook = nbformat.read(copy, 4)
    assert not any("```{" in cell.source for cell in notebook.cells)
    assert {source.strip() for source in sources(path)} <= set(sources(copy))
    pool.submit(notebook, tmp_path).result()


def test_a_download_links_to_the_site_if_that_has_an_address():
    page = {"cells": [{"cell_type": "markdown", "source": "# A b\n[one](#a-b), [two](../book/using.md#The-cycles)"}]}
    downloads.stand_alone(page, "https://example.org/notebooks/primer.html")
    assert page["cells"][0]["source"].endswith("[one](#A-b), [two](https://example.org/book/using.html#the-cycles)")


def test_the_sixth_model_s_command_runs_on_the_file_that_it_shows(tmp_path, monkeypatch):
    (command,) = re.findall(r"(?m)^epicore (.*)", (ROOT / "book" / "sixth.md").read_text(encoding="utf-8"))
    shutil.copy(ROOT / "book" / "beds.toml", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)) == 0
    assert "inside an unstable cycle" in (tmp_path / "beds.html").read_text(encoding="utf-8")
