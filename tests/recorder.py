"""Run a page of the book, and note every atlas, diagram, census and degenerate point that it asks for."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from pages import sources

import epicore as ec
from epicore.census import census
from epicore.cli import cells
from epicore.regions.signature import Signature
from epicore.views import explore_frames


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


def calls(path):
    """The page's calls, each once. It runs in a process of its own, and a notebook in an empty folder."""
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        copy = Path(shutil.copy(path, folder)) if path.suffix == ".ipynb" else path
        return pool.submit(_record, copy).result()


def _record(path):
    noted = {}

    def noting(kind, function):
        def call(model, *arguments, **options):
            result = function(model, *arguments, **options)
            call = Call(kind, model, arguments, options, outcome(result), result if kind == "atlas" else None)
            noted[kind, model, repr((arguments, options))] = call
            return result

        return call

    def shown(*arguments, explore=ec.explore, **options):
        explorer = explore(*arguments, **options)
        assert explorer.html  # which takes the census at each stop of the sliders
        return explorer

    census.survey = explore_frames.survey = noting("census", census.survey)
    ec.diagram, ec.locate, ec.explore = noting("diagram", ec.diagram), noting("locate", ec.locate), shown
    ec.atlas = noting("atlas", ec.atlas)
    _, failure = cells.run(path, sources(path))
    assert not failure, failure
    return list(noted.values())
