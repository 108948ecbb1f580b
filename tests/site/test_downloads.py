"""A page that is taken away runs in an empty folder."""

import shutil

import execution
import nbformat
import pytest
from built import soup
from pages import EXECUTABLE, ROOT, sources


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
    if path.suffix == ".ipynb":
        # The chapters are slow, and nbval runs this very code in an empty folder.
        assert sources(copy) == sources(path)
        return
    notebook = nbformat.read(copy, 4)
    assert not any("```{" in cell.source for cell in notebook.cells)
    assert {source.strip() for source in sources(path)} <= set(sources(copy))
    pool.submit(notebook, tmp_path).result()
