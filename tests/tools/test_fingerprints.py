"""A page is executed again when its code, its data, the package or the pins change, and only then."""

from types import SimpleNamespace

import fingerprints
import nbformat
import pytest
from pages import store_notebook

FILES = ["epicore/flow/a.py", "epicore/views/a.js", "requirements.txt", "pages/data/one_orbit.csv", "pages/shared.csv"]
BYSTANDERS = ["epicore/__pycache__/a.nbi", "pages/data/two_orbit.csv", "pages/two.ipynb", "pages/notes.md", "README.md"]


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    """That of the page one.ipynb, in a small checkout."""
    for name in [*FILES, *BYSTANDERS]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("old", encoding="utf-8")
    page = tmp_path / "pages" / "one.ipynb"
    store_notebook(page, "1 + 1")
    monkeypatch.setattr(fingerprints, "find_spec", lambda name: SimpleNamespace(origin=tmp_path / name / "__init__.py"))

    def of_page(edit=lambda cells: None):
        notebook = nbformat.read(page, 4)
        edit(notebook.cells)
        fingerprints.of_software.cache_clear()
        return fingerprints.of_page(page, notebook)

    yield of_page
    fingerprints.of_software.cache_clear()


@pytest.mark.parametrize("name", [*FILES, *BYSTANDERS])
def test_which_files_count(fingerprint, tmp_path, name):
    before = fingerprint()
    (tmp_path / name).write_text("new", encoding="utf-8")
    assert (fingerprint() != before) == (name in FILES)


def test_another_page_s_data_count_where_the_code_names_them(fingerprint, tmp_path):
    def reads(cells):
        cells[1].source = "open('data/two_orbit.csv')"

    before = fingerprint(reads)
    (tmp_path / "pages/data/two_orbit.csv").write_text("new", encoding="utf-8")
    assert fingerprint(reads) != before


@pytest.mark.parametrize(
    ("edit", "counts"),
    [
        (lambda cells: cells[0].update(source="# Another title"), False),
        (lambda cells: cells.insert(1, nbformat.v4.new_markdown_cell("More prose.")), False),
        (lambda cells: cells[1].metadata.update(tags=["hide-input"]), False),
        (lambda cells: cells[1].metadata.update(tags=["raises-exception"]), True),
        (lambda cells: cells[1].update(source="1 + 2"), True),
        (lambda cells: cells.append(nbformat.v4.new_code_cell("")), True),
    ],
    ids=["title", "paragraph", "folded", "may raise", "code", "new cell"],
)
def test_which_edits_count(fingerprint, edit, counts):
    assert (fingerprint(edit) != fingerprint()) == counts
