"""Folds of cycles near a loop with a neutral saddle, where their curve cannot be told from the curve of loops.

Near a loop the return map is s -> β + A s^ν, where ν is the ratio of the saddle's eigenvalues. Its fold has
s = (νA)^(-1/(ν - 1)), so the curve of folds comes exponentially close to the curve of loops as ν tends to 1, and
ends there. No method can follow it that far.

But a fold lies between the loop and a nearby cycle whenever those two differ in stability. On such a stretch the curve
of loops stands for the curve of folds, which parts from it where the nearby cycle's multiplier is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from epicore.continuation.events import MonitoredPoint, TestFunction
from epicore.continuation.termination import Termination
from epicore.diagrams.common.branch_ends import BranchEnd
from epicore.diagrams.common.event_kinds import Event

from .branch_switching import oriented
from .connections import LoopPoint
from .periodic_orbits import CyclePoint
from .tracer import Entry, KnownStretch, Trace

#: The test functions on a curve of loops, whose zeros bound those stretches.
TESTS: dict[Event, TestFunction[LoopPoint]] = {
    Event.NEUTRAL_LOOP: LoopPoint.attraction,
    Event.PARTING: lambda loop: loop.nearby_log_multiplier,
}
#: How a curve of folds ends at a neutral loop, by the kind of the loop.
_NEUTRAL_ENDS = {"homoclinic": BranchEnd.NEUTRAL_HOMOCLINIC, "heteroclinic": BranchEnd.NEUTRAL_HETEROCLINIC}


def stretches(trace: Trace[LoopPoint]) -> Iterator[KnownStretch[CyclePoint]]:
    """Each stretch of a curve of loops that stands for a fold of cycles."""
    entries = trace.entries
    cuts = [0, *(n for n, (_, monitored) in enumerate(entries) if monitored and monitored.event), len(entries) - 1]
    has_fold = False
    for first, last in pairwise(cuts):
        part = entries[first : last + 1]
        signs = [_hides_fold(monitored.point) for _, monitored in part if monitored and not monitored.event]
        decided = [sign for sign in signs if sign is not None]
        # Every event begins or ends a stretch, which decides a part that lies within one step.
        has_fold = any(decided) if signs else not has_fold
        if not has_fold:
            continue
        ends = _end(part[0], trace.terminations[0]), _end(part[-1], trace.terminations[1])
        if not all(decided):  # a parting was missed, so only the rows that are sure are drawn
            part = [entry for entry in part if entry.monitored and _hides_fold(entry.monitored.point)]
            ends = BranchEnd.NOT_PARTED, BranchEnd.NOT_PARTED
        # The period is finite up to the neutral loop, but too long to be measured.
        rows = [replace(row, period=math.inf if _is_neutral(monitored) else math.nan) for row, monitored in part]
        # A cycle that carries the curve on takes the place of its loop.
        if isinstance(ends[0], CyclePoint):
            rows = rows[1:]
        if isinstance(ends[1], CyclePoint):
            rows = rows[:-1]
        yield KnownStretch(rows, ends)


def _is_neutral(monitored: MonitoredPoint[LoopPoint] | None) -> bool:
    return monitored is not None and monitored.event is Event.NEUTRAL_LOOP


def _hides_fold(loop: LoopPoint) -> bool | None:
    """Whether the loop and its nearby cycle differ in stability; None if that is not known."""
    product = loop.attraction() * loop.nearby_log_multiplier
    return None if math.isnan(product) else product > 0


def _end(entry: Entry[LoopPoint], termination: Termination) -> Termination | CyclePoint:
    """How a stretch ends at an entry. ``termination`` is how the curve of loops does, on that side."""
    if entry.monitored is None or not entry.monitored.event:
        return termination
    loop = entry.monitored.point
    if entry.monitored.event is Event.NEUTRAL_LOOP:
        return _NEUTRAL_ENDS[loop.kind]
    orbit = loop.nearby_cycle.retraced()
    if orbit is None:
        return BranchEnd.NOT_PARTED
    cycle = CyclePoint.along(loop.system.orbits, orbit.sampled_orbits[0], loop.row.parameters)
    # The period falls as the cycle moves away from the loop.
    away = None if cycle is None else oriented(cycle, lambda point: -point.row.period)
    return BranchEnd.NOT_PARTED if away is None else away
