"""A Sphinx extension that lets a link name a heading as JupyterLab does, so that one spelling serves both.

JupyterLab calls the heading "Example 1: two cycles" ``Example-1:-two-cycles``. MyST calls it ``example-1-two-cycles``,
and a link may use that spelling too.
"""

import re
from typing import Any
from urllib.parse import unquote

from myst_parser.mdit_to_docutils.base import default_slugify

#: The end of a link to a heading of this page, or of another page of the book.
_TARGET = re.compile(r"(\]\((?:[\w./-]+\.(?:md|ipynb))?#)([^\s()]+)\)")


def in_lab(markdown: str) -> list[str]:
    """JupyterLab's name for each heading of some text."""
    return [title.replace(" ", "-") for title in re.findall(r"(?m)^#+ +(.*\S)", markdown)]


def on_site(name: str) -> str:
    """MyST's name for a heading, from either spelling."""
    return default_slugify(unquote(name))


def respell(app: Any, name: str, source: list[str]) -> None:
    source[0] = _TARGET.sub(lambda link: f"{link[1]}{on_site(link[2])})", source[0])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", respell, priority=600)  # after a page has been executed, and its claims gathered
    return {"parallel_read_safe": True, "parallel_write_safe": True}
