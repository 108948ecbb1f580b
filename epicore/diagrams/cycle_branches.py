"""The branches of cycles in one parameter, with their folds, explosions and ends."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from epicore.base.results import Region
from epicore.continuation.arclength import Continuation, Termination
from epicore.continuation.events import MonitoredPoint
from epicore.diagrams.common.curve import Row, assemble, at_rest
from epicore.diagrams.common.family import Family
from epicore.diagrams.periodic.branch_switching import first_cycle
from epicore.diagrams.periodic.connections import LoopGuess, LoopPoint
from epicore.diagrams.periodic.infinite_period import CLOSE, LINGERS, folds_on, is_close, loop_beside, only_slows
from epicore.diagrams.periodic.periodic_orbits import CyclePoint
from epicore.diagrams.periodic.tracer import KnownStretch, Trace, Tracer
from epicore.diagrams.shooting.orbits import Orbits, SampledOrbit
from epicore.local.locate import SpecialPoint

from .contents import Contents, Seed

HOPF, FOLD = "a Hopf point", "fold of cycles"
_LOOP_ENDS = {"homoclinic": "a homoclinic loop", "heteroclinic": "a heteroclinic cycle"}
#: A fold of cycles that must lie within this share of the parameter's unit from a loop is placed at the loop.
#: If the walk can get no closer, the second share will do.
_AT_THE_LOOP, _NEAR_THE_LOOP = 1e-10, 1e-7
#: The relative rounding in a cycle's parameter: that of a step of the integrator, gathered over an orbit.
_ROUNDING = 1e-14
#: Cycles within rounding of one value are an explosion if they differ by this share of their size.
_EXPLOSION = 0.05
#: Where the multiplier passes 1, the branch turns back or crosses another. It crosses if the parameter's part of
#: the tangent keeps its sign and exceeds the first number, at the second share of a step to either side.
_STRAIGHT_ON, _BESIDE = 1e-6, 1e-2


class Branches:
    """Follows the branches from the Hopf points among ``local``, and then through any cycles that it is given."""

    def __init__(self, family: Family, local: Sequence[SpecialPoint], report: Callable[[int, int], None]) -> None:
        self.family = family
        self._folds = [point for point in local if point.kind == "fold"]
        self._found = Contents()
        self._loop: LoopPoint | None = None  # the one that the present walk is heading for
        self.on_cycle: list[SpecialPoint] = []
        self._tracer = Tracer(family, self._ending, {FOLD: CyclePoint.instability})
        self._tracer.add(filter(None, (self._birth(point) for point in local if point.kind == "hopf")))
        self._tracer.follow_bridges(report)
        self.rows: list[list[Row]] = []
        self._collect()

    @property
    def contents(self) -> Contents:
        return self._found

    def holds(self, cycle: Row) -> bool:
        return self._tracer.holds(cycle)

    def add(self, cycle: Row) -> None:
        """Follow the branch through a cycle, unless that has been done."""
        if self.holds(cycle):
            return
        node = CyclePoint.through(Orbits(self.family, cycle.place), cycle)
        if node is not None:
            self._tracer.follow(node)
            self._collect()

    def _birth(self, point: SpecialPoint) -> KnownStretch[CyclePoint] | None:
        family, place, period = self.family, self.family.place(point), point.period or math.nan
        cycle = first_cycle(Orbits(family, place), place, period, point.l1 or 0.0)
        if cycle is not None:
            return KnownStretch([at_rest(place, period)], (Termination(HOPF), cycle))
        on_wall = (abs(family.box[:2].T - place[:2]) == 0).any()
        if not (family.on_edge(place[2:]) or on_wall):  # or else its cycles lie outside the box
            self._found.unsettled.append(family.region(place, "no cycle could be started at this Hopf point"))
        return None

    def _ending(self, walk: Continuation[CyclePoint], stuck: bool) -> tuple[list[Row], Termination] | None:
        cycle = walk.last
        may_end = cycle.dwell < LINGERS and (stuck or only_slows(walk.steps[-1]))
        if not may_end:
            self._loop = None
            return None
        if self._loop is not None and _approaches(walk, self._loop):
            return self._arrive(cycle, stuck)
        orbit = cycle.system.retraced()
        if orbit is None:
            return None
        (outline,) = orbit.outlines
        places = [self.family.place(point) for point in self._folds]
        if passed := folds_on(cycle, outline, places):
            self.on_cycle += [self._folds[n] for n in passed]
            place = np.concatenate([cycle.row.place[:2], places[passed[0]][2:]])
            limit = replace(cycle.row, place=place, period=math.inf, log_multiplier=cycle.row.log_multiplier * math.inf)
            return [limit], Termination("a fold point on the cycle")
        self._loop = loop_beside(cycle, outline)
        return self._arrive(cycle, stuck)

    def _arrive(self, cycle: CyclePoint, stuck: bool) -> tuple[list[Row], Termination] | None:
        """End on the loop once it is close, unless a fold of cycles is still to come and can be told from it."""
        family, loop = self.family, self._loop
        if loop is None or not (family.contains(loop.row.parameters) and is_close(cycle, loop.row, CLOSE)):
            return None
        rows = [loop.row]
        if loop.attraction() == 0:
            rows = [replace(loop.row, stable=cycle.row.stable, log_multiplier=cycle.row.log_multiplier)]
        elif loop.row.stable != cycle.row.stable:
            if is_close(cycle, loop.row, _NEAR_THE_LOOP if stuck else _AT_THE_LOOP):
                fold = replace(cycle.row, stable=None, period=math.nan, log_multiplier=0.0)
                self._add_point(family.point(FOLD, fold.place), fold, None)
                rows = [fold, loop.row]
            elif stuck:
                ends = [{family.names[0]: x} for x in sorted(float(node.row.place[2]) for node in (cycle, loop))]
                reason = "a fold of cycles lies near here, too close to the loop to solve for"
                self._found.unsettled.append(Region(ends[0], ends[1], reason))
            else:
                return None
        point, self._loop = family.point(loop.kind, loop.row.place), None
        if loop.visits == len(loop.saddles):
            self._add_point(point, loop.row, loop.sketch())
        else:  # each half of a figure of eight is a loop too, and seeds the curve
            self._found.points.append(point)
        return rows, Termination(_LOOP_ENDS[loop.kind])

    def _add_point(self, point: SpecialPoint, row: Row, orbit: SampledOrbit | LoopGuess | None) -> None:
        self._found.points.append(point)
        self._found.seeds.append(Seed(point, row, orbit))

    def _collect(self) -> None:
        """Name the points on the branches that are new."""
        family = self.family
        for trace in self._tracer.traces[len(self.rows) :]:
            walked = [entry.place for entry in trace.entries if entry.place is not None]
            for place in walked:
                if place.mark and _turns_back(place):
                    row, orbit = place.node.row, place.node.system.retraced()
                    point = family.point(FOLD, row.place, period=row.period)
                    self._add_point(point, row, orbit.outlines[0] if orbit else None)
            self._found.points += [family.point("canard", row.place) for row in _explosions(walked)]
            rows = [replace(row, stable=None) if place and place.mark else row for row, place in trace.entries]
            self.rows.append(rows)
            self._found.curves.append(assemble(family, "cycle", rows, _stops(trace, walked)))


def _approaches(walk: Continuation[CyclePoint], loop: LoopPoint) -> bool:
    """Whether the last step led towards the loop, or kept within rounding of it."""
    if len(walk.steps) < 2:  # then the loop is that of an earlier walk
        return False
    before, after = (abs(node.row.place[2] - loop.row.place[2]) for node in (walk.steps[-1].start, walk.last))
    return bool(after < before or is_close(walk.last, loop.row, _AT_THE_LOOP))


def _stops(trace: Trace[CyclePoint], walked: Sequence[MonitoredPoint[CyclePoint]]) -> tuple[Termination, Termination]:
    if any(place.node.instability() for place in walked):
        return trace.stops
    return trace.stops[0], Termination("the closed orbits are not isolated", False)


def _turns_back(place: MonitoredPoint[CyclePoint]) -> bool:
    """Whether a zero of the log multiplier is a fold, and not the crossing of two branches."""
    assert place.step is not None
    if place.step.start.tangent[-1] * place.step.end.tangent[-1] < 0:
        return True
    parts = [place.step.until(place.share + side * _BESIDE) for side in (-1, 1)]
    before, after = (part.end.tangent[-1] if part else 0.0 for part in parts)
    return not (before * after > 0 and min(abs(before), abs(after)) > _STRAIGHT_ON)


def _is_within_rounding(cycle: CyclePoint) -> bool:
    """Whether the change in the parameter that would move the cycle by its own size is lost in rounding."""
    (unit,), (value,) = cycle.system.parameter_units, cycle.row.parameters
    return bool(unit * math.exp(-cycle.contraction) < _ROUNDING * max(abs(value), unit))


def _explosions(walked: Sequence[MonitoredPoint[CyclePoint]]) -> Iterator[Row]:
    """A cycle from each stretch on which the cycles change while the parameter does not."""
    for is_within, group in groupby(walked, key=lambda place: _is_within_rounding(place.node)):
        run = list(group)
        extents = np.array([place.node.row.extent for place in run])
        size = np.max([place.node.row.size for place in run], axis=0)
        if is_within and (_EXPLOSION * size < np.ptp(extents, axis=0).T).any():
            yield max(run, key=lambda place: (bool(place.mark), place.node.contraction)).node.row
