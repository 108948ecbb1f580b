"""The rules that let nbval check the chapters, and proof that it does."""

import ast
import base64
import io
import re
import shutil

import headings
import nbformat
import pytest
from pages import FIRST_FIVE, KEYS, NOTEBOOKS, ROOT, SHOWN_ATLAS, WITH_ATLAS, run_nbval
from PIL import Image

from epicore.files.notebooks import LINK


def test_every_paper_has_a_chapter_in_the_book():
    contents = (ROOT / "_toc.yml").read_text(encoding="utf-8")
    assert set(KEYS) >= set(WITH_ATLAS) >= FIRST_FIVE
    assert all(f"notebooks/{path.stem}\n" in contents for path in NOTEBOOKS)


def is_explorer(source):
    """Whether a cell's value is an explorer, whose stored censuses are too long to compare as exact text."""
    last = ast.parse(source).body[-1] if "ec.explore(" in source else None
    return (
        isinstance(last, ast.Expr) and isinstance(last.value, ast.Call) and ast.unparse(last.value.func) == "ec.explore"
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_nothing_escapes_nbval(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        exempt = ["nbval-ignore-output"] if is_explorer(cell.source) or cell.source == SHOWN_ATLAS else []
        metadata = {**cell.metadata, "tags": [tag for tag in cell.metadata.get("tags", []) if tag not in exempt]}
        assert "nbval" not in f"{cell.source} {metadata}".lower()
        assert not exempt or [out.output_type for out in cell.outputs] == ["execute_result"]
        assert "raises-exception" not in cell.metadata.get("tags", [])
        assert not any(out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs)
        if any("image/png" in out.get("data", {}) for out in cell.outputs):
            assert cell.metadata["mystnb"]["image"]["alt"]
        for picture in filter(None, (out.get("data", {}).get("image/png") for out in cell.outputs)):
            assert Image.open(io.BytesIO(base64.b64decode(picture))).mode == "P", "store it with run.py refresh"
    assert path.stat().st_size < 2e6


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_link_names_one_heading_as_jupyterlab_does(path):
    links = {link.groups()[1:] for link in LINK.finditer(prose(path)) if link[3]}
    names = {file: headings.in_lab(prose(path.parent / file if file else path)) for file in dict(links)}
    assert [(file, name) for file, name in links if names[file].count(name) != 1 or "$" in name] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_jupyterlab_folds_what_the_site_folds(path):
    for cell in nbformat.read(path, 4).cells:
        tags, hidden = cell.metadata.get("tags", []), cell.metadata.get("jupyter", {})
        assert hidden.get("source_hidden", False) == ("hide-input" in tags or "hide-cell" in tags), "refresh it"
        assert hidden.get("outputs_hidden", False) == ("hide-output" in tags or "hide-cell" in tags), "refresh it"


def test_stored_explorers_hold_the_present_script():
    """nbval does not compare them, and the browser tests would pass on an old copy."""
    assets = [path.read_text(encoding="utf-8") for path in (ROOT / "epicore" / "views").glob("explore*.*s")]
    cells = [(path.stem, cell) for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells]
    stored = {key: c.outputs[0].data for key, c in cells if c.cell_type == "code" and is_explorer(c.source)}
    assert len(assets) == 3 and set(KEYS) <= set(stored)
    for key, data in stored.items():
        assert sorted(data) == ["text/html", "text/plain"], f"refresh {key}"
        assert all(asset in data["text/html"] for asset in assets), f"refresh {key}"


@pytest.mark.parametrize("key", WITH_ATLAS)
def test_a_stored_atlas_holds_the_present_script(key):
    (cell,) = (c for c in nbformat.read(ROOT / "notebooks" / f"{key}.ipynb", 4).cells if c.source == SHOWN_ATLAS)
    for name in ("atlas.js", "atlas.css"):
        assert (ROOT / "epicore" / "views" / name).read_text(encoding="utf-8") in cell.outputs[0].data["text/html"]


def nbval(folder, edit=lambda text: text):
    """Run nbval, configured as the project has it, on Hu's chapter as far as its first focal value."""
    notebook = nbformat.read(ROOT / "notebooks" / "hu2011.ipynb", 4)
    last = next(n for n, cell in enumerate(notebook.cells) if "ec.hopf(" in cell.source and "ec.claim(" in cell.source)
    notebook.cells = notebook.cells[: last + 1]
    (folder / "chapter.ipynb").write_text(edit(nbformat.writes(notebook)), encoding="utf-8")
    return run_nbval(folder / "chapter.ipynb")


@pytest.mark.tooling
def test_nbval_passes_an_untouched_chapter(tmp_path):
    result = nbval(tmp_path)
    assert result.returncode == 0 and re.search(r"\d+ passed", result.stdout), result.stdout


@pytest.mark.tooling
def test_nbval_fails_when_a_stored_number_is_altered(tmp_path):
    result = nbval(tmp_path, lambda text: text.replace("computed 0.000146", "computed 0.000147"))
    assert result.returncode == 1 and "Cell outputs differ" in result.stdout


@pytest.mark.tooling
def test_nbval_fails_when_a_formula_in_epicore_is_altered(tmp_path):
    shutil.copytree(ROOT / "epicore", tmp_path / "epicore")
    source = tmp_path / "epicore" / "local" / "focal_values.py"
    text = source.read_text(encoding="utf-8")
    assert text.count(".real / (2 * omega)") == 1
    source.write_text(text.replace(".real / (2 * omega)", ".real / (2.001 * omega)"), encoding="utf-8")
    result = nbval(tmp_path)
    assert result.returncode == 1 and "ClaimError" in result.stdout
