"""Digests of everything on which the outputs of a page depend."""

import hashlib
import json
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from nbformat import NotebookNode

TOOLS = Path(__file__).parent
#: The files that are pages of the book, or its settings, and so no page's data.
_NOT_DATA = (".ipynb", ".md", ".bib")
#: The tools that decide how a page is executed.
_EXECUTION = ("execution.py", "inline.py", "template.py")
#: The tags of a cell that do.
_TAGS = {"raises-exception", "skip-execution"}


def _files(folder: Path) -> Iterator[Path]:
    """Those in a folder and below, apart from caches and builds, whose folders begin with a dot or an underscore."""
    for path in sorted(folder.iterdir()):
        if path.is_file():
            yield path
        elif path.is_dir() and not path.name.startswith((".", "_")):
            yield from _files(path)


def _digest(files: Iterable[Path], *more: object) -> str:
    contents = [(path.name, hashlib.sha256(path.read_bytes()).hexdigest()) for path in files]
    return hashlib.sha256(json.dumps([contents, *more]).encode()).hexdigest()


@cache
def of_software() -> str:
    """That of the package's source, the pins, and the version of Python."""
    spec = find_spec("epicore")
    assert spec and spec.origin
    package = Path(spec.origin).parent
    pins = package.parent.glob("requirements.txt")
    return _digest([*_files(package), *pins, *(TOOLS / name for name in _EXECUTION)], sys.version)


def of_tools() -> str:
    """That of the software and of these extensions, which together turn the outputs into a site."""
    return _digest(_files(TOOLS), of_software())


def of_page(path: Path, notebook: NotebookNode) -> str:
    """That of the software, a page's code and its data. Prose does not count.

    Its data are the files in its folder and below. One whose name begins with that of another page, such as
    ``pan2022_orbit.csv``, counts for that page alone, unless this one's code spells the name out.
    """
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code = [(cell.source, sorted(_TAGS & set(cell.metadata.get("tags", [])))) for cell in cells]
    others = tuple(other.stem for other in path.parent.glob("*.ipynb") if not path.stem.startswith(other.stem))

    def is_its_data(file: Path) -> bool:
        if any(file.name in source for source, _ in code):
            return file != path
        is_setting = file.name.startswith((".", "_"))
        is_for_another = file.name.startswith(others) and not file.name.startswith(path.stem)
        return not (file.suffix in _NOT_DATA or is_setting or is_for_another)

    return _digest(filter(is_its_data, _files(path.parent)), code, of_software())
