"""Diagrams in one parameter."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ..census.census import survey
from ..errors import ModelError
from ..local.equilibria import search
from ..local.factors import CommonFactor
from ..local.locate import SpecialPoint
from ..model import Array, Model
from ..results import Region
from .curve import Curve, assemble
from .family import Family
from .local import branches, distinct
from .loops import Loop, closing, nearest_saddle
from .orbits import Orbits, passes, signature
from .periodic import Ring, born, traced
from .sweep import Sweep
from .variety import join
from .walk import CLOSED, STUCK, Stop, walk

HOPF, LOOP = "a Hopf point", "a homoclinic loop"
CANARD = "a canard explosion, beyond which another curve carries on"
_NEUTRAL = 1e-10  # the logarithm of a multiplier that cannot be told from 1


@dataclass
class Contents:
    """What a diagram holds. ``outlines`` pairs each homoclinic point with points along its loop."""

    curves: list[Curve] = field(default_factory=list)
    points: list[SpecialPoint] = field(default_factory=list)
    unsettled: list[Region] = field(default_factory=list)
    outlines: list[tuple[SpecialPoint, Array]] = field(default_factory=list)


def examine(model: Model, change: dict[str, float], cycles: bool) -> Any:
    """At one parameter value: the equilibria, each cycle's state, period and spread, and what is unsettled.

    An error is returned and not raised, since a model may be degenerate at single values.
    """
    try:
        model = model.at(change)
        census = survey(model, 24, 200_000) if cycles else None
        points = search(model) if census is None else census.equilibria
    except ModelError as error:
        return error
    if points.curves:
        return CommonFactor(points.curves[0].equation)
    rings = [(list(c.state.values()), c.period, c.log_multiplier) for c in census or ()]
    unsettled = [
        Region({**change, **r.min}, {**change, **r.max}, r.reason)
        for r in (points if census is None else census).unsettled
    ]
    return [[*point.state.values(), *change.values()] for point in points], rings, unsettled


def one_parameter(family: Family, sweep: Sweep, *, cycles: bool, slices: int) -> Contents:
    """With no slices, only those cycles are followed that are born at a Hopf point."""
    (name,), (low, high) = family.names, family.ranges[0]
    # Just inside the ends, and off round numbers, where a model is most likely to be degenerate.
    shares = np.concatenate([[1e-4 * 0.618, 1 - 1e-4 * 0.618], (np.arange(slices) + 0.382) / max(slices, 1)])
    values = [float(f"{value:.15g}") for value in low + (high - low) * shares]
    results = sweep.map("slices", examine, [(family.model, {name: value}, cycles and slices > 0) for value in values])
    if all(isinstance(result, ModelError) for result in results):
        raise results[0]
    seeds = [place for result in results if not isinstance(result, ModelError) for place in result[0]]
    found = Contents(*branches(family, np.array(seeds)))
    tracker = _Tracker(family, found)
    if cycles:
        tracker.from_hopf_points(sweep)
    for _ in range(4):
        for value, result in zip(values, results, strict=True):
            if isinstance(result, ModelError):
                found.unsettled.append(Region({name: value}, {name: value}, str(result)))
                continue
            found.unsettled += result[2]
            for state, period, spread in result[1]:
                tracker.from_cycle(np.array([*state, value]), period, spread)
        # Cycles may live only between two special points that no slice separates.
        marks = sorted({point.parameters[name] for point in found.points})
        tracker.looked += values
        values = [
            (a + b) / 2
            for a, b in pairwise(marks)
            if b - a > 1e-9 * (high - low) and not any(a < v < b for v in tracker.looked)
        ]
        if not (cycles and slices and values):
            break
        results = sweep.map("slices", examine, [(family.model, {name: value}, True) for value in values])
    tracker.finish()
    found.points = distinct(family, found.points, {})
    return found


def _reborn(hopf: Array, infant: Ring, ring: Ring) -> bool:
    """Whether a cycle has shrunk below the first one that was started at a Hopf point."""
    own, first = ring.row()["extent"], infant.row()["extent"]
    reach = np.ptp(first, axis=1)
    near = (
        abs(ring.parameters[0] - hopf[2])
        <= 2 * abs(infant.parameters[0] - hopf[2]) + 1e-9 * ring.orbits.family.sides[2]
    )
    return bool(
        near and (np.ptp(own, axis=1) < 0.99 * reach).all() and (abs(own.mean(axis=1) - hopf[:2]) < 2 * reach).all()
    )


def _turning(ring: Ring) -> float:
    """Changes sign where the multiplier passes 1 and the parameter turns back."""
    return np.nan if ring.canard else ring.heading * ring.spread * (abs(ring.spread) > _NEUTRAL)


def _true_folds(entries: list[tuple[Ring, str]]) -> list[tuple[Ring, str]]:
    """Drop each fold at which the multiplier only fades to 1, as on the smallest cycles, and does not pass it."""
    kept = []
    for n, (ring, name) in enumerate(entries):
        if name:
            sides = [[node.spread for node, mark in side if not mark] for side in (entries[n::-1], entries[n:])]
            if any(abs(side[0]) <= _NEUTRAL for side in sides):
                before, after = (next((x for x in side if abs(x) > _NEUTRAL), 0.0) for side in sides)
                if before * after >= 0:
                    continue
        kept.append((ring, name))
    return kept


class _Tracker:
    """Follows each branch of cycles once, from whichever Hopf point or cycle leads to it first."""

    def __init__(self, family: Family, found: Contents) -> None:
        self.family, self.found = family, found
        self.followed: list[Array] = []
        self.looked: list[float] = []
        self.reached: set[int] = set()
        self.branches: list[tuple[list[dict[str, Any]], list[Stop], tuple[Ring, Ring]]] = []
        self.canard_folds: list[Ring] = []
        self.infants: list[tuple[SpecialPoint, Ring]] = []

    def orbits(self, place: Array) -> Orbits:
        return Orbits(self.family, self.family.chart(place[:2].tolist()))

    def from_hopf_points(self, sweep: Sweep) -> None:
        family = self.family
        for point in [point for point in self.found.points if point.kind == "hopf"]:
            place = family.place(point)
            others = [abs(np.array([*e.state.values()]) - place[:2]) / family.sides[:2] for e in search(point.model)]
            room = min([1.0, *(gap.max() for gap in others if gap.max() > 1e-9)])
            ring = born(self.orbits(place), place, point.period or 0.0, point.l1 or 0.0, room)
            if ring is not None:
                self.infants.append((point, ring))
            elif abs(family.ranges - place[2]).min() > 1e-9 * family.sides[2]:  # or else its cycles lie beyond
                where = {**point.parameters, **point.state}
                self.found.unsettled.append(Region(where, where, "no cycle could be started at this Hopf point"))
        for n, (point, ring) in enumerate(self.infants):
            sweep.report("branches of cycles", n, len(self.infants))
            if n not in self.reached:
                self._follow(ring, point)

    def from_cycle(self, place: Array, period: float, spread: float) -> None:
        orbits = self.orbits(place)
        ring = traced(orbits, place[2:], orbits.inward(place[:2]), period, spread)
        if ring is None:
            where = dict(zip((*self.family.model.variables, *self.family.names), place.tolist(), strict=True))
            self.found.unsettled.append(Region(where, where, "a cycle here is too ill-conditioned to follow"))
        elif not any(passes(self.family, table, ring) for table in self.followed):
            self._follow(ring, None)

    def _follow(self, ring: Ring, origin: SpecialPoint | None) -> None:
        halves, limits = [], []
        for first in [ring] if origin else [ring, ring.turned()]:
            nodes, stop, limit = self._walk(first)
            halves.append((nodes, stop))
            limits.append(limit)
            if stop.reason == CLOSED:
                break
        path = join(halves, {"fold": _turning})
        path = path._replace(nodes=_true_folds(path.nodes))
        nodes = [node for node, _ in path.nodes]
        folds = [node for node, name in path.nodes if name]
        self.found.points += [self.family.point("fold of cycles", n.place, period=n.period) for n in folds]
        clear = [node for node in nodes if abs(node.spread) > _NEUTRAL]
        self.canard_folds += [a for a, b in pairwise(clear) if (a.canard or b.canard) and a.spread * b.spread < 0]
        before = [self._limit(origin)] if origin else limits[1] if len(limits) > 1 else []
        rows = [*before, *(node.row() | ({"stable": 0} if name else {}) for node, name in path.nodes), *limits[0]]
        self.branches.append((rows, [Stop(HOPF) if origin else path.stops[0], path.stops[1]], (nodes[0], nodes[-1])))
        self.followed.append(signature(rows))

    def _limit(self, point: SpecialPoint) -> dict[str, Any]:
        place = self.family.place(point)
        extent = np.repeat(place[:2, None], 2, axis=1)
        return {"place": place, "extent": extent, "period": point.period, "multiplier": 1.0, "stable": 0}

    def _walk(self, first: Ring) -> tuple[list[Ring], Stop, list[dict[str, Any]]]:
        """One direction of a branch, and a row for the Hopf point or loop that it ends on."""
        limit: list[dict[str, Any]] = []

        def watch(nodes: list[Ring]) -> Stop | None:
            ring, before = nodes[-1], nodes[-2]
            step = signature([before.row(), ring.row()])
            for n, (point, infant) in enumerate(self.infants):
                if _reborn(self.family.place(point), infant, ring):
                    self.reached.add(n)
                    limit.append(self._limit(point))
                    return Stop(HOPF)
            if len(nodes) > 6 and passes(self.family, step, first) and ring.tangent[1] * first.tangent[1] > 0:
                return Stop(CLOSED)
            for _, stops, ends in self.branches:
                for n, end in enumerate(ends):
                    # Rounding decides how far a walk gets through an explosion, and from the other side it may differ.
                    if not stops[n].finished and end.canard and passes(self.family, step, end):
                        stops[n] = Stop(CANARD)
                        return Stop(CANARD)
            if len(nodes) > 12 and all(abs(node.spread) < _NEUTRAL for node in nodes[-12:]):
                return Stop("the closed orbits are not isolated", False)
            if ring.period > before.period and (loop := self._loop(ring, 0.02, strict=True)):
                limit.append(self._arrive(loop))
                return Stop(LOOP)
            if rest := self._stalls(nodes):
                place = np.append(ring.place[:2], self.family.place(rest)[2])
                limit.append(ring.row() | {"place": place, "period": np.inf})
                return Stop(f"a {rest.kind} point on the cycle")
            return None

        nodes, stop = walk(first, watch)
        last = nodes[-1]
        if stop.reason == STUCK:
            if last.refusal:
                stop = Stop(last.refusal)
            elif loop := self._loop(last, 0.3, strict=False):
                limit.append(self._arrive(loop))
                stop = Stop(LOOP)
                if loop.trace * last.spread < 0:
                    self._hidden_fold(last, loop)
            elif any(p.kind == "homoclinic" and self._touches(p, last, 1e-5) for p in self.found.points):
                stop = Stop(LOOP)  # a figure of eight, whose halves were found from inside
            else:
                stop = Stop("the cycle is too sensitive to follow, as near a canard or a chain of saddles", False)
        return nodes, stop, limit

    def _loop(self, ring: Ring, within: float, *, strict: bool) -> Loop | None:
        """The loop that ends the branch, if the cycle is that close to a saddle and (if strict) of its stability."""
        if not (near := nearest_saddle(ring)) or near[1] > within or (strict and near[2] * ring.spread < 0):
            return None
        loop = closing(ring, near[0])
        if loop is None or abs(loop.parameters - ring.parameters)[0] > 2e-5 * self.family.sides[2]:
            return None
        return loop

    def _hidden_fold(self, last: Ring, loop: Loop) -> None:
        """The cycle must change its stability between the last that could be followed and the loop."""
        (name,), (low, high) = self.family.names, sorted(float(node.parameters[0]) for node in (last, loop))
        if high - low < 1e-8 * self.family.sides[2]:
            self.found.points.append(self.family.point("fold of cycles", last.place))
        else:
            reason = "a fold of cycles lies near here, too close to the loop to solve for"
            self.found.unsettled.append(Region({name: low}, {name: high}, reason))

    def _stalls(self, nodes: list[Ring]) -> SpecialPoint | None:
        """The fold or transcritical point on the cycle at which its period grows without bound.

        The period then goes as the distance in the parameter, to the power -1/2 or -1.
        """
        family, ring = self.family, nodes[-1]
        if len(nodes) < 6 or ring.period < 8 * min(node.period for node in nodes):
            return None
        for point in self.found.points:
            if point.kind in ("fold", "transcritical") and self._touches(point, ring, 2e-3):
                far, near = (abs(n.parameters[0] - family.place(point)[2]) for n in (nodes[-5], ring))
                power = 0.5 if point.kind == "fold" else 1.0
                if (
                    0 < near < 0.7 * far
                    and abs(np.log(ring.period / nodes[-5].period) / np.log(far / near) / power - 1) < 0.2
                ):
                    return point
        return None

    def _arrive(self, loop: Loop) -> dict[str, Any]:
        point = self.family.point("homoclinic", loop.place)
        self.found.points.append(point)
        self.found.outlines.append((point, loop.outline))
        multiplier = 0.0 if loop.trace < 0 else np.inf
        return {
            "place": loop.place,
            "extent": loop.row()["extent"],
            "period": np.inf,
            "multiplier": multiplier,
            "stable": 1 if loop.trace < 0 else -1,
        }

    def _touches(self, point: SpecialPoint, ring: Ring, share: float) -> bool:
        """Whether the cycle passes close to the point, within that share of the parameter's range."""
        place, orbit = self.family.place(point), ring.orbits.outward(ring.points).T
        distance = abs((orbit - place[:2]) / np.ptp(orbit, axis=0)).max(axis=1).min()
        return bool(distance < 0.02 and abs(place[2] - ring.parameters[0]) < share * self.family.sides[2])

    def finish(self) -> None:
        """Assemble the curves. Two that are lost at one parameter value are the two sides of a canard explosion."""
        family, close = self.family, 1e-8 * self.family.sides[2]
        lost = [ring for _, _, ends in self.branches for ring in ends if ring.canard]
        for rows, stops, ends in self.branches:
            for n, ring in enumerate(ends):
                partners = [r for r in lost if r is not ring and abs(r.parameters - ring.parameters)[0] < close]
                if ring.canard and partners and not stops[n].finished:
                    stops[n] = Stop(CANARD)
                    self.canard_folds += [ring] * any(ring.spread * other.spread < 0 for other in partners)
            self.found.curves.append(assemble(family, "cycle", rows, stops))
        folds = sorted(self.canard_folds, key=lambda ring: abs(ring.spread))
        for n, ring in enumerate(folds):
            if not any(abs(ring.parameters - other.parameters)[0] < close for other in folds[:n]):
                self.found.points.append(family.point("fold of cycles", ring.place))
