"""The commands that work on the chapters: ``reproduce`` and ``lab``."""

import difflib
import importlib.util
import json
import multiprocessing
import os
import re
import subprocess
import sys
from collections import Counter
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from epicore.claiming.claim_cells import CLAIMS_TYPE
from epicore.claiming.verdicts import VERDICTS
from epicore.errors import ModelError
from epicore.files.shelf import shelf

from . import cells
from .output import say, write

_CLAIM = re.compile(rf"^\[(?:{'|'.join(VERDICTS)})\] .*: printed .*(?:\n    \S.*)?", re.MULTILINE)


@dataclass(frozen=True)
class Chapter:
    """A notebook's code cells, and the claims that they printed when it was stored."""

    path: Path
    sources: list[str]
    claims: list[str]


def stored_text(cell: dict) -> str:
    """What a code cell printed, with the lines of any claims that it showed typeset."""
    parts = []
    for output in cell["outputs"]:
        if output.get("name") == "stdout":
            parts += output["text"]
        elif CLAIMS_TYPE in output.get("data", {}):
            parts += ["\n", *output["data"]["text/plain"], "\n"]
    return "".join(parts)


def _read(path: Path) -> Chapter:
    try:
        code = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
        printed = map(stored_text, code)
        return Chapter(path, ["".join(cell["source"]) for cell in code], _CLAIM.findall("\n".join(printed)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ModelError(f"{path} is not a Jupyter notebook") from None


def _choose(keys: list[str]) -> list[Chapter]:
    known = {path.stem: chapter for path in sorted(shelf().glob("*.ipynb")) if (chapter := _read(path)).claims}
    chosen = []
    for key in keys or known:
        if key not in known and not key.lower().endswith(".ipynb"):
            raise ModelError(f"unknown chapter {key!r}; choose from {', '.join(known)}, or name an .ipynb file")
        chosen.append(known.get(key) or _read(Path(key)))
        if not chosen[-1].claims:
            raise ModelError(f"{key} has no stored claims to compare with: run it in Jupyter and save it")
    return chosen


def reproduce(keys: list[str]) -> int:
    """Run each chapter in a fresh process. The status is 1 unless every claim comes out as it was stored."""
    return 0 if all([_holds(chapter) for chapter in _choose(keys)]) else 1  # noqa: C419 (go on after a failure)


def _holds(chapter: Chapter) -> bool:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            printed, failure = pool.submit(cells.run, chapter.path, chapter.sources).result()
        except BrokenExecutor:
            printed, failure = "", "its process died"
    key, stored, fresh = chapter.path.stem, chapter.claims, _CLAIM.findall(printed)
    print(*fresh, sep="\n")
    if failure:
        print(f"{key}: FAILED after {len(fresh)} of {len(stored)} claims: {failure}", flush=True)
    elif fresh != stored:
        for tag, i, j, k, m in difflib.SequenceMatcher(None, stored, fresh, autojunk=False).get_opcodes():
            if tag != "equal":
                print(*(f"stored: {c}" for c in stored[i:j]), *(f"now:    {c}" for c in fresh[k:m]), sep="\n")
        print(f"{key}: CHANGED: the claims above are not as stored", flush=True)
    else:
        counts = Counter(claim[1 : claim.index("]")] for claim in fresh)
        verdicts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
        print(f"{key}: every claim is as stored ({verdicts})", flush=True)
    return not failure and fresh == stored


def lab(folder: Path, copy_only: bool) -> int:
    """Copy the chapters and their data that the folder lacks, and open it in JupyterLab."""
    source = shelf()
    for path in [*sorted(source.glob("*.ipynb")), *sorted(filter(Path.is_file, source.glob("data/**/*")))]:
        copy = folder / path.relative_to(source)
        if not os.path.lexists(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            write(copy, path.read_bytes())
        elif not copy.is_file() or copy.read_bytes() != path.read_bytes():
            say(f"Kept your {copy}; move it away to get a fresh copy.")
    say(f"The notebooks are in {folder}.")
    if copy_only:
        return 0
    if importlib.util.find_spec("jupyterlab") is None:
        raise ModelError(
            "JupyterLab is not installed: run 'pip install jupyterlab', or open that folder in your editor"
        )
    with subprocess.Popen([sys.executable, "-m", "jupyterlab"], cwd=folder) as server:
        while server.returncode is None:
            try:
                server.wait()
            except KeyboardInterrupt:  # JupyterLab gets it too, and asks whether to stop
                continue
    return server.returncode
