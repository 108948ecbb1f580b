"""A Sphinx extension that offers each executable page as a notebook that runs in an empty folder.

Run as a script, it writes the notebook of each Markdown page beside that page, where the Binder buttons look.
"""

import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import headings
import nbformat
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook

from epicore.files.notebooks import replace_links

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


def stand_alone(page: Any, address: str) -> None:
    """Mend the links of a notebook that leaves the site.

    Those to other pages lead to the site, if the page has a public ``address``, and otherwise keep only their words.
    """
    prose = "\n".join("".join(cell["source"]) for cell in page["cells"] if cell["cell_type"] == "markdown")
    own = {headings.on_site(name): name for name in headings.in_lab(prose)}

    def mended(link: re.Match[str]) -> str:
        words, file, heading = link[1], link[2], headings.on_site(link[3] or "")
        if not file and heading in own:
            return f"[{words}](#{own[heading]})"
        if not address:
            return words
        target = urljoin(address, re.sub(r"\.(md|ipynb)$", ".html", file))
        return f"[{words}]({target}#{heading})" if heading else f"[{words}]({target})"

    replace_links(page, mended)


def offer(app: Any, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if doctree is None:
        return
    path = Path(app.env.doc2path(page))
    if path.suffix != ".ipynb" and not is_executable(path):
        return
    download = json.loads(path.read_bytes()) if path.suffix == ".ipynb" else notebook(path)
    stand_alone(download, context["pageurl"] or "")
    target = Path(app.outdir, "_notebooks", f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(json.dumps(download, ensure_ascii=False), encoding="utf-8")
    for group in context["header_buttons"]:
        buttons = group.get("buttons", [])
        buttons[:] = [button for button in buttons if button.get("label") != "download-notebook-button"]
        for button in buttons:
            if button.get("label") == "download-source-button":
                button.update(url=context["pathto"](f"_notebooks/{page}.ipynb", 1), text=".ipynb")
            elif "mybinder.org" in button.get("url", ""):
                button["url"] = button["url"].replace(f"{page}.md", f"{page}.ipynb")


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", offer, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


if __name__ == "__main__":
    for source in filter(is_executable, Path(__file__).parent.parent.glob("*.md")):
        nbformat.write(notebook(source), source.with_suffix(".ipynb"))
