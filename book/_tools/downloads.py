"""A Sphinx extension that offers each executable Markdown page as a notebook that runs in an empty folder.

Run as a script, it writes those notebooks beside their pages, where the Binder buttons look for them.
"""

import re
from pathlib import Path
from typing import Any

import nbformat
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook

_INCLUDE = re.compile(r"^```\{literalinclude\} (\S+)\n(?::.*\n)*```$", re.MULTILINE)


def is_executable(path: Path) -> bool:
    return path.suffix == ".md" and is_myst_markdown_notebook(path.read_text(encoding="utf-8"))


def notebook(path: Path) -> nbformat.NotebookNode:
    """The page, with a cell that writes each file that it quotes."""

    def writer(include: re.Match) -> str:
        text = (path.parent / include[1]).read_text(encoding="utf-8").replace("\\", "\\\\").replace('"', r"\"")
        code = f'from pathlib import Path\n\ntext = """\\\n{text}"""\nfile = Path("{include[1]}")\n'
        return f'```{{code-cell}}\n{code}if not file.exists():\n    file.write_text(text, encoding="utf-8")\n```'

    text = _INCLUDE.sub(writer, path.read_text(encoding="utf-8")).replace("{download}`", "`")
    result = read_myst_markdown_notebook(text)
    result.metadata.pop("jupytext", None)
    for n, cell in enumerate(result.cells):
        cell.id = f"cell-{n}"  # which would be random
    return result


def offer(app: Any, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if doctree is None or not is_executable(path := Path(app.env.doc2path(page))):
        return
    target = Path(app.outdir, "_sources", f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook(path), target)
    for group in context["header_buttons"]:
        buttons = group.get("buttons", [])
        buttons[:] = [button for button in buttons if button.get("label") != "download-notebook-button"]
        for button in buttons:
            if button.get("label") == "download-source-button":
                button.update(url=context["pathto"](f"_sources/{page}.ipynb", 1), text=".ipynb")
            elif "mybinder.org" in button.get("url", ""):
                button["url"] = button["url"].replace(f"{page}.md", f"{page}.ipynb")


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", offer, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


if __name__ == "__main__":
    for source in filter(is_executable, Path(__file__).parent.parent.glob("*.md")):
        nbformat.write(notebook(source), source.with_suffix(".ipynb"))
