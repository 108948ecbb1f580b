"""The stretches on which a fold of cycles hugs a curve of loops.

Near a loop the return map is s -> β + A s^ν, where ν is the ratio of the saddle's eigenvalues. Its fold has
s = (νA)^(-1/(ν - 1)), so the curve of folds comes exponentially close to the curve of loops as ν tends to 1, and
ends there. No method can follow it that far. But a fold lies between the loop and the cycle that hugs it whenever
those two differ in stability. On such a stretch the curve of loops stands for the curve of folds, which leaves it
where the hugging cycle's multiplier is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from epicore.continuation.arclength import Termination
from epicore.continuation.events import MonitoredPoint, TestFunction

from .branch_switching import heading
from .connections import LoopPoint
from .periodic_orbits import CyclePoint
from .tracer import Entry, KnownStretch, Trace

NEUTRAL, PARTING = "neutral", "parting"
TESTS: dict[str, TestFunction[LoopPoint]] = {
    NEUTRAL: LoopPoint.attraction,
    PARTING: lambda loop: loop.hugging_multiplier,
}
_NEUTRAL_ENDS = {
    "homoclinic": "a loop whose saddle has zero trace",
    "heteroclinic": "a heteroclinic cycle that neither attracts nor repels",
}
_LOST = Termination("the fold of cycles could not be parted from a curve of loops", False)


def stretches(trace: Trace[LoopPoint]) -> Iterator[KnownStretch[CyclePoint]]:
    """Each stretch of a curve of loops that stands for a fold of cycles."""
    entries = trace.entries
    cuts = [0, *(n for n, (_, place) in enumerate(entries) if place and place.mark), len(entries) - 1]
    hugged = False
    for first, last in pairwise(cuts):
        part = entries[first : last + 1]
        signs = [_hides_fold(place.node) for _, place in part if place and not place.mark]
        known = [sign for sign in signs if sign is not None]
        # Every mark begins or ends a stretch, which decides a part that lies within one step.
        hugged = any(known) if signs else not hugged
        if not hugged:
            continue
        ends = _end(part[0], trace.stops[0]), _end(part[-1], trace.stops[1])
        if not all(known):  # a parting was missed, so only the rows that are sure are drawn
            part, ends = [entry for entry in part if entry.place and _hides_fold(entry.place.node)], (_LOST, _LOST)
        # The period is finite up to the neutral loop, but too long to be measured.
        rows = [replace(row, period=math.inf if _is(NEUTRAL, place) else math.nan) for row, place in part]
        # A cycle that carries the curve on takes the place of its loop.
        if isinstance(ends[0], CyclePoint):
            rows = rows[1:]
        if isinstance(ends[1], CyclePoint):
            rows = rows[:-1]
        yield KnownStretch(rows, ends)


def _is(mark: str, place: MonitoredPoint[LoopPoint] | None) -> bool:
    return place is not None and place.mark == mark


def _hides_fold(loop: LoopPoint) -> bool | None:
    product = loop.attraction() * loop.hugging_multiplier
    return None if math.isnan(product) else product > 0


def _end(entry: Entry[LoopPoint], stop: Termination) -> Termination | CyclePoint:
    """How a stretch ends at an entry. ``stop`` is how the curve of loops does, on that side."""
    if entry.place is None or not entry.place.mark:
        return stop
    loop = entry.place.node
    if entry.place.mark == NEUTRAL:
        return Termination(_NEUTRAL_ENDS[loop.kind])
    orbit = loop.hugging.retraced()
    cycle = None if orbit is None else CyclePoint.along(loop.system.orbits, orbit.outlines[0], loop.row.parameters)
    away = None if cycle is None else heading(cycle, lambda node: -node.row.period)
    return _LOST if away is None else away
