"""Prepare a notebook for JupyterLab. A notebook is its JSON, as dictionaries and lists."""

import re
from collections.abc import Callable
from typing import Any

#: A Markdown link within the book, with its words, its file and its heading. The last two may be empty.
LINK = re.compile(r"(?<!!)\[((?:[^][]|\[[^][]*\])*)\]\(([\w./-]*)(?:#([^\s()]*))?\)")
_WIDGET = "application/vnd.jupyter.widget-view+json"


def replace_links(notebook: Any, replacement: Callable[[re.Match[str]], str]) -> None:
    """Rewrite each ``LINK`` in the prose."""
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            cell["source"] = LINK.sub(replacement, "".join(cell["source"]))


def drop_widgets(notebook: Any) -> None:
    """Keep only the HTML of an output that is also a widget, since a widget dies with its kernel."""
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            if "text/html" in output.get("data", {}):
                output["data"].pop(_WIDGET, None)


def before_saving(model: Any, **_: Any) -> None:
    """A hook for JupyterLab, so that a saved explorer works when the notebook is opened again."""
    if model["type"] == "notebook":
        drop_widgets(model["content"])
