"""Note every atlas, diagram, census and degenerate point that a page of the book asks for."""

import hashlib
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import fingerprints
import nbformat
from pages import ROOT, sources

import epicore as ec
from epicore.census import census
from epicore.cli import cells
from epicore.regions.signature import Signature
from epicore.views import explore_frames

_noted = {}


class Call(NamedTuple):
    kind: str
    model: ec.Model
    arguments: tuple
    options: dict
    outcome: Any
    atlas: ec.Atlas | None = None


def outcome(result):
    """What must not change under a nudge: words and counts, and a list of named things with their numbers."""
    if isinstance(result, ec.Atlas):
        words, points = outcome(result.diagram)
        return [*words, result.complete, [Signature.of(region.census) for region in result.regions]], points
    if isinstance(result, ec.Diagram):
        words = [result.complete, sorted(curve.kind for curve in result.curves)]
        return words, sorted((point.kind, list(point.parameters.values())) for point in result.points)
    if isinstance(result, ec.Census):
        words = [result.complete, [point.kind for point in result.equilibria]]
        return words, [(cycle.stable, [cycle.period]) for cycle in result]
    return [], [(result.kind, list(result.parameters.values()))]


def record_file(path):
    """Where the calls of a page are kept. The name changes with all that the page depends on, and with this file."""
    code = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources(path)])
    digest = hashlib.sha256(fingerprints.of_page(path, code).encode() + Path(__file__).read_bytes()).hexdigest()
    return ROOT / "_build" / "calls" / path.stem / f"{digest[:16]}.pickle"


def calls(path):
    """The page's calls, each once: as nbval's run recorded them, or else from a run in a process of its own."""
    file = record_file(path)
    if not file.exists():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_run, path, file).result()
    return pickle.loads(file.read_bytes())


def _run(path, file):
    def shown(*arguments, explore=ec.explore, **options):
        explorer = explore(*arguments, **options)
        assert explorer.html  # which takes the census at each stop of the sliders
        return explorer

    ec.explore = shown
    start()
    _, failure = cells.run(path, sources(path))
    assert not failure, failure
    save(file)


def start():
    """Note the calls of this process from now on."""

    def noting(kind, function):
        @wraps(function)
        def call(model, *arguments, **options):
            result = function(model, *arguments, **options)
            call = Call(kind, model, arguments, options, outcome(result), result if kind == "atlas" else None)
            _noted[kind, model, repr((arguments, options))] = call
            return result

        return call

    census.find_cycles = explore_frames.find_cycles = noting("census", census.find_cycles)
    ec.diagram, ec.locate = noting("diagram", ec.diagram), noting("locate", ec.locate)
    ec.atlas = noting("atlas", ec.atlas)


def save(file):
    """Write the calls in one step, since another process may be reading, and drop the page's older records."""
    file = Path(file)
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}")
    draft.write_bytes(pickle.dumps(list(_noted.values())))
    draft.replace(file)
    for old in set(file.parent.glob("*.pickle")) - {file}:
        old.unlink(missing_ok=True)
