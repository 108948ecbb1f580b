"""The command ``reproduce``, which runs the chapters and compares their claims with the stored ones."""

import difflib
import json
import multiprocessing
import re
from collections import Counter, defaultdict
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from epicore.claiming.claim_cells import CLAIMS_TYPE, FINGERPRINTS_KEY, collect_fingerprints
from epicore.claiming.claim_record import CLAIM_LINE, VERDICTS, fingerprints_match, verdict_of_line
from epicore.errors import ModelError
from epicore.files.shelf import shelf

from . import cells
from .output import FAILURE, SUCCESS


@dataclass(frozen=True)
class Chapter:
    """A stored notebook: its ``path``, the ``sources`` of its code cells, and the ``text`` that they printed.

    ``fingerprints`` has the name and the fingerprint of each claim on formulas, as far as the notebook stores them.
    """

    path: Path
    sources: list[str]
    text: str
    fingerprints: list[tuple[str, str]]

    @property
    def claims(self) -> list[str]:
        """The line of each claim, with its note."""
        return CLAIM_LINE.findall(self.text)


def stored_text(cell: dict) -> str:
    """What a code cell printed, with the lines of any claims that it showed typeset."""
    parts = []
    for output in cell["outputs"]:
        if output.get("name") == "stdout":
            parts += output["text"]
        elif CLAIMS_TYPE in output.get("data", {}):
            parts += ["\n", *output["data"]["text/plain"], "\n"]
    return "".join(parts)


def _read_chapter(path: Path) -> Chapter:
    try:
        code = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
        metadata = (output.get("metadata", {}) for cell in code for output in cell["outputs"])
        fingerprints = [
            (str(name), str(digest)) for each in metadata for name, digest in each.get(FINGERPRINTS_KEY, [])
        ]
        sources = ["".join(cell["source"]) for cell in code]
        return Chapter(path, sources, "\n".join(map(stored_text, code)), fingerprints)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ModelError(f"{path} is not a Jupyter notebook") from None


def _choose_chapters(keys: list[str]) -> list[Chapter]:
    """The chapters with these keys, or the notebooks at these paths. With no keys, all chapters that have claims."""
    known = {path.stem: chapter for path in sorted(shelf().glob("*.ipynb")) if (chapter := _read_chapter(path)).claims}
    chosen = []
    for key in keys or known:
        if key not in known and not key.lower().endswith(".ipynb"):
            raise ModelError(f"unknown chapter {key!r}; choose from {', '.join(known)}, or name an .ipynb file")
        chosen.append(known.get(key) or _read_chapter(Path(key)))
        if not chosen[-1].claims:
            raise ModelError(f"{key} has no stored claims to compare with: run it in Jupyter and save it")
    return chosen


def reproduce(keys: list[str]) -> int:
    """Run each chapter in a fresh process. The status is a failure unless every claim comes out as it was stored."""
    outcomes = [_reproduce_chapter(chapter) for chapter in _choose_chapters(keys)]  # a failure does not stop the rest
    return SUCCESS if all(outcomes) else FAILURE


def _run(path: Path, sources: list[str]) -> tuple[str, str, list[list[str]]]:
    """What the cells print, the error that stopped them, and the fingerprints of their claims."""
    fingerprints = collect_fingerprints()
    printed, failure = cells.run(path, sources)
    return printed, failure, fingerprints


def _reproduce_chapter(chapter: Chapter) -> bool:
    """Run one chapter, print its claims and a summary, and say whether they are as stored."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            printed, failure, fingerprints = pool.submit(_run, chapter.path, chapter.sources).result()
        except BrokenExecutor:
            printed, failure, fingerprints = "", "its process died", []
    key = chapter.path.stem
    fresh = CLAIM_LINE.findall(printed)
    print(*fresh, sep="\n")
    if failure:
        print(f"{key}: FAILED after {len(fresh)} of {len(chapter.claims)} claims: {failure}", flush=True)
        return False
    stored = _stored_claims(chapter, fresh)
    drifted = _drifted(chapter.fingerprints, fingerprints)
    if fresh != stored or drifted:
        _print_changes(stored, fresh)
        for name in drifted:
            print(f"a formula has changed: {name}")
        print(f"{key}: CHANGED: the claims above are not as stored", flush=True)
        return False
    counts = Counter(map(verdict_of_line, fresh))
    verdicts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    print(f"{key}: every claim is as stored ({verdicts})", flush=True)
    return True


def _stored_claims(chapter: Chapter, fresh: list[str]) -> list[str]:
    """The stored claims. A release may have stored one with line breaks in its fields, where a fresh one has spaces."""
    text = chapter.text
    for line in set(fresh) - set(chapter.claims):
        wrapped = r"\s+".join(map(re.escape, line.split())) + r"[^\S\n]*$"
        text = re.sub(wrapped, line.replace("\\", r"\\"), text, flags=re.MULTILINE)
    return CLAIM_LINE.findall(text)


def _drifted(stored: list[tuple[str, str]], fresh: list[list[str]]) -> list[str]:
    """The names of the claims whose formulas are not as stored. Claims of one name are taken in their order."""
    waiting = defaultdict(list)
    for name, fingerprint in stored:
        waiting[name].append(fingerprint)
    return [name for name, new in fresh if waiting[name] and not fingerprints_match(waiting[name].pop(0), new)]


def _print_changes(stored: list[str], fresh: list[str]) -> None:
    matcher = difflib.SequenceMatcher(None, stored, fresh, autojunk=False)
    for tag, stored_start, stored_stop, fresh_start, fresh_stop in matcher.get_opcodes():
        if tag != "equal":
            for line in stored[stored_start:stored_stop]:
                print(f"stored: {line}")
            for line in fresh[fresh_start:fresh_stop]:
                print(f"now:    {line}")
