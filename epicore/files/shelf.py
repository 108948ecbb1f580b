"""Find the folder in which the chapters and their data are installed."""

from pathlib import Path

from epicore.errors import ModelError


def shelf() -> Path:
    """The folder of the chapters and their ``data``: inside the package, or beside it in a checkout."""
    here = Path(__file__).parent
    for folder in (here / "chapters", here.parent.parent / "notebooks"):
        if any(folder.glob("*.ipynb")):
            return folder
    raise ModelError("this installation has no chapters: install epicore again")
