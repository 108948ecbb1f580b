"""Divide a plane of parameters into regions, and look again for a curve wherever a check fails."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from epicore.base.results import Region
from epicore.diagrams.common.family import Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.diagrams.contents import Contents
from epicore.diagrams.lines import ParameterLine
from epicore.diagrams.two_parameters import two_parameters
from epicore.errors import ModelError

from .borders import Borders, borders
from .faces import Arrangement
from .inspection import Inspection
from .region import AtlasRegion
from .signature import Signature, describe

#: How often the diagram may be drawn again, and how many places of doubt get lines through them each time.
_RETRIES, _DOUBTS = 2, 3


class Division(NamedTuple):
    contents: Contents
    borders: Borders
    regions: tuple[AtlasRegion, ...]


def divide(family: Family, sweep: TaskRunner, slices: int) -> Division:
    """The diagram and its regions. Lines through the places of doubt are added for as long as that helps."""
    lines = list[ParameterLine]()
    contents, inspection = _attempt(family, sweep, slices, lines)
    for _ in range(_RETRIES):
        if not (changes := inspection.changes()):
            break
        lines += [ParameterLine(k, point[k], (point[1 - k],)) for point in changes[:_DOUBTS] for k in range(2)]
        more, again = _attempt(family, sweep, slices, lines)
        if len(more.curves) <= len(contents.curves) or len(again.changes()) > len(changes):
            break
        contents, inspection = more, again
    return Division(contents, inspection.arrangement.borders, tuple(_regions(family, inspection)))


def _attempt(family: Family, sweep: TaskRunner, slices: int, lines: list[ParameterLine]) -> tuple[Contents, Inspection]:
    contents = two_parameters(family, sweep, cycles=True, slices=slices, neutral_saddles=False, more=lines)
    arrangement = Arrangement(borders(contents.curves, contents.spans, family.ranges))
    centres = any(curve.l1 is not None and not np.nan_to_num(curve.l1).any() for curve in contents.curves)
    return contents, Inspection(family, sweep, arrangement, centres=centres)


def _regions(family: Family, inspection: Inspection) -> Iterator[AtlasRegion]:
    """The regions in order of their portraits, the simplest first, and then from left to right."""
    entries = []
    for face, findings in inspection.findings.items():
        first = findings.samples[0]
        if first.census is None:
            raise ModelError(f"no census can be taken at {inspection.values(first.point)}: {first.fault}")
        order = len(first.census), len(first.census.equilibria), [-n for n in Signature.of(first.census).counts]
        entries.append(((order, np.round(face.polygon.centroid.coords[0], 2).tolist()), face, findings, first.census))
    for label, (_, face, findings, census) in enumerate(sorted(entries, key=lambda entry: entry[0]), 1):
        places = [(inspection.values(doubt.point), doubt.reason) for doubt in findings.doubts]
        yield AtlasRegion(
            label,
            inspection.values(findings.samples[0].point),
            census,
            describe(census),
            tuple(dict.fromkeys(findings.leaves)),
            tuple(Region(place, place, reason) for reason, place in {reason: p for p, reason in places}.items()),
            shapely.transform(face.polygon, lambda points: family.low[2:] + points * family.sides[2:]),
        )
