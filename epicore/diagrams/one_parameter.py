"""Diagrams in one parameter, checked against a census between every two special points."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicore.base.budget import Budget
from epicore.base.limits import asks_to_raise, without_advice
from epicore.base.results import Region
from epicore.base.types import Array
from epicore.census.census import survey
from epicore.diagrams.common.curve import Row, stabilities
from epicore.diagrams.common.family import GOLDEN, Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.diagrams.equilibria.equilibrium_branches import branches, distinct
from epicore.diagrams.periodic.tracer import beside
from epicore.errors import ModelError
from epicore.local.equilibria import search
from epicore.local.roots.common_factors import CommonFactor
from epicore.systems.planar import PlanarSystem

from .contents import Contents
from .cycle_branches import Branches

logger = logging.getLogger("epicore.diagrams")

#: The orbits on each section of a census, and of a second one after a disagreement; and the steps of each orbit.
_SAMPLES, _MORE_SAMPLES, _MAX_STEPS = 24, 96, 200_000
#: The share of its usual budget that a census has at first, so that many hopeless ones do not add up.
_FIRST_BUDGET = 0.05
#: The first and last slice lie this share of the range inside its ends, where a model is often degenerate.
_INSET = 1e-4 * GOLDEN[0]
#: No census is taken between special points that agree to this relative accuracy, or to that share of the range.
_RESOLVED, _RESOLVED_NEAR_ZERO = 1e-9, 1e-12
#: A new branch brings new special points, and so new stretches to check. This many rounds are allowed for that.
_ROUNDS = 8


class Slice(NamedTuple):
    """What a search finds at one value of the parameter. A model may be degenerate there, which is its ``error``."""

    value: float
    equilibria: list[list[float]]
    cycles: list[Row]
    unsettled: list[Region]
    error: ModelError | None = None
    wants_budget: bool = False


def examine(model: PlanarSystem, name: str, value: float, samples: int, budget: float) -> Slice:
    """With no samples, only the equilibria are sought."""
    at = {name: value}
    try:
        model = model.at(at)
        census = survey(model, samples, _MAX_STEPS, budget) if samples else None
        points = search(model, Budget(budget).share()) if census is None else census.equilibria
        if points.curves:
            raise CommonFactor(points.curves[0].equation)
    except ModelError as error:
        return Slice(value, [], [], [Region(at, at, str(error))], error)
    cycles = []
    for cycle in census or ():
        extent = np.array([[cycle.min[x], cycle.max[x]] for x in model.variables])
        place = np.array([*cycle.state.values(), value])
        cycles.append(Row(place, cycle.stable, extent, cycle.period, cycle.log_multiplier))
    regions = points.unsettled if census is None else census.unsettled
    unsettled = [
        Region({**at, **region.min}, {**at, **region.max}, without_advice(region.reason)) for region in regions
    ]
    places = [[*point.state.values(), value] for point in points]
    return Slice(value, places, cycles, unsettled, wants_budget=any(asks_to_raise(r.reason, "budget") for r in regions))


@np.errstate(all="ignore")  # a trial that overflows is refused where it is made
def one_parameter(
    family: Family, sweep: TaskRunner, *, cycles: bool, slices: int, through: Sequence[float] = ()
) -> Contents:
    """Besides the even ``slices``, one is taken at each share of the range in ``through``."""
    shares = np.concatenate([[_INSET, 1 - _INSET], (np.arange(slices) + GOLDEN[1]) / slices, through])
    examined = _examine(family, sweep, family.low[2] + family.sides[2] * shares, _SAMPLES if cycles else 0)
    if all(piece.error for piece in examined) and examined[0].error:
        raise examined[0].error
    curves, points = branches(family, np.array([place for piece in examined for place in piece.equilibria]))
    if not cycles:
        return Contents(curves, points, [region for piece in examined for region in piece.unsettled])
    followed = Branches(family, points, partial(sweep.report, "branches of cycles"))
    local = Contents(curves, points)
    unsettled = _Check(family, sweep, local, followed).run(examined)
    points = [replace(p, on_cycle=True) if p in followed.on_cycle else p for p in points]
    found = followed.contents
    every = distinct(family, points + found.points, {})
    return Contents(curves + found.curves, every, unsettled + found.unsettled, found.seeds)


def _examine(family: Family, sweep: TaskRunner, values: Sequence[float] | Array, samples: int) -> list[Slice]:
    tasks = [(family.model, family.names[0], float(f"{value:.15g}"), samples) for value in values]
    slices = sweep.map("slices", examine, [(*task, _FIRST_BUDGET) for task in tasks])
    for n, task in enumerate(tasks):
        if slices[n].wants_budget:
            slices[n] = examine(*task, 1.0)
        if slices[n].wants_budget:  # the diagram is incomplete, whatever the others would find
            break
    return slices


class _Check:
    """Makes the branches agree with a census in every stretch, or says in which stretch they do not."""

    def __init__(self, family: Family, sweep: TaskRunner, local: Contents, followed: Branches) -> None:
        self.family, self.sweep, self.local, self.followed = family, sweep, local, followed

    def run(self, examined: list[Slice]) -> list[Region]:
        slices: list[Slice] = []
        for _ in range(_ROUNDS):
            for piece in examined:
                self._reconcile(piece)
            slices += examined
            middles = [(a + b) / 2 for a, b in self._unchecked(slices)]
            if not middles:
                break
            examined = _examine(self.family, self.sweep, middles, _SAMPLES)
        unsettled = [self._region(a, b, "no census was taken here") for a, b in self._unchecked(slices)]
        doubtful = [piece.value for piece in slices if not piece.unsettled and not self._agrees(piece)]
        again = _examine(self.family, self.sweep, doubtful, _MORE_SAMPLES) if doubtful else []
        for piece in again:
            self._reconcile(piece)
        for piece in again:
            if not self._agrees(piece):
                unsettled.append(self._disagreement(piece))
        return unsettled + [region for piece in slices + again for region in piece.unsettled]

    def _marks(self) -> list[float]:
        """The values at which the number or the stability of the cycles may change."""
        name, found = self.family.names[0], self.followed.contents
        ends = [end.parameters[name] for curve in found.curves for end in curve.ends]
        points = [point.parameters[name] for point in (*self.local.points, *found.points)]
        return sorted({*ends, *points, *self.family.ranges[0].tolist()})

    def _unchecked(self, slices: Sequence[Slice]) -> list[tuple[float, float]]:
        floor = _RESOLVED_NEAR_ZERO * self.family.sides[2]
        stretches = [(a, b) for a, b in pairwise(self._marks()) if b - a > _RESOLVED * max(abs(a), abs(b)) + floor]
        return [(a, b) for a, b in stretches if not any(a < piece.value < b for piece in slices)]

    def _drawn(self, value: float) -> list[tuple[bool, list[Row]]]:
        """The stability and the two rows of each chord that passes the value."""
        chords = []
        for rows in self.followed.rows:
            below, stable = np.array([row.place[2] for row in rows]) < value, stabilities(rows)
            chords += [(stable[n + 1], rows[n : n + 2]) for n in np.flatnonzero(below[:-1] != below[1:])]
        return chords

    def _agrees(self, piece: Slice) -> bool:
        """Whether as many cycles of each stability are drawn as were counted, each close to one of those."""
        drawn = self._drawn(piece.value)
        if sorted(stable for stable, _ in drawn) != sorted(bool(cycle.stable) for cycle in piece.cycles):
            return False
        for cycle in piece.cycles:
            is_on_chord = any(stable == cycle.stable and beside(self.family, rows, cycle) for stable, rows in drawn)
            if not (is_on_chord or self.followed.holds(cycle)):
                return False
        return True

    def _reconcile(self, piece: Slice) -> None:
        for cycle in piece.cycles:
            if self._agrees(piece):
                return
            self.followed.add(cycle)

    def _disagreement(self, piece: Slice) -> Region:
        marks, value = self._marks(), piece.value
        low, high = max(x for x in marks if x <= value), min(x for x in marks if x >= value)
        counts = f"{len(piece.cycles)} counted, {len(self._drawn(value))} drawn"
        logger.info("at %s = %r the cycles are not those of the census: %s", self.family.names[0], value, counts)
        return self._region(low, high, f"the cycles are not those of a census at {value:.12g} ({counts})")

    def _region(self, low: float, high: float, reason: str) -> Region:
        return Region({self.family.names[0]: low}, {self.family.names[0]: high}, reason)
