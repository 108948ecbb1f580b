"""Execute notebooks and store their outputs, which nbval then holds them to."""

import base64
import io
import sys
from pathlib import Path

import execution
import nbformat
from nbclient.exceptions import CellExecutionError, DeadKernelError
from PIL import Image

from epicore.views.palette import paletted_png

#: The colours of a stored figure: the commonest, which stay exact, and others for the edges of lines and letters.
_EXACT_COLOURS = 24
_OTHER_COLOURS = 40
#: For each key of JupyterLab's that hides part of a cell, the tags that hide that part on the site.
_HIDING_TAGS = {"source_hidden": {"hide-input", "hide-cell"}, "outputs_hidden": {"hide-output", "hide-cell"}}
_SOLUTION_PROMPTS = {
    "code_prompt_show": "Show the code of the solution",
    "code_prompt_hide": "Hide the code of the solution",
}


def fold(cell: nbformat.NotebookNode) -> None:
    """Tell JupyterLab to fold what the site folds, and tell the site what to call the fold of a solution."""
    tags = set(cell.metadata.get("tags", []))
    hidden = {key: True for key, hiding in _HIDING_TAGS.items() if tags & hiding}
    cell.metadata.pop("jupyter", None)
    cell.metadata.pop("collapsed", None)  # an older name of outputs_hidden, which JupyterLab still writes
    if hidden:
        cell.metadata.jupyter = hidden
    if "solution" in tags:
        cell.metadata.mystnb = cell.metadata.get("mystnb", {}) | _SOLUTION_PROMPTS


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Replace the file, with its folds set and each figure in a palette."""
    for cell in notebook.cells:
        fold(cell)
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in data:
                picture = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGBA")
                on_white = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture)
                data["image/png"] = base64.b64encode(paletted_png(on_white, _EXACT_COLOURS, _OTHER_COLOURS)).decode()
    draft = path.with_suffix(".tmp")
    nbformat.write(notebook, draft)
    draft.replace(path)


def main(paths: list[Path]) -> int:
    """A notebook is replaced only if all of its cells succeed. The result is the number that failed."""
    for path in paths:
        if path.suffix != ".ipynb" or not path.is_file():
            sys.exit(f"{path} is not a notebook.")
    failures = 0
    with execution.Pool() as pool:
        ordered = sorted(paths, key=execution.longest_first)
        for path, run in [(path, pool.submit(execution.read(path), path.parent)) for path in ordered]:
            try:
                notebook, seconds = run.result()
            except (CellExecutionError, DeadKernelError) as error:
                print(f"{path} failed, and is unchanged: {error}", file=sys.stderr)
                failures += 1
            else:
                store(notebook, path)
                print(f"refreshed {path} in {seconds:.0f} s", flush=True)
    return failures


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("Name the notebooks to refresh, for example notebooks/hu2011.ipynb.")
    sys.exit(bool(main([Path(name) for name in sys.argv[1:]])))
