"""Diagrams in two parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..local.locate import SpecialPoint
from ..model import Array, Model
from ..results import Region
from . import neutral
from .bautin import bautin_bridges
from .births import first_loop
from .branches import FOLD
from .contents import Contents, Seed
from .curve import Row, assemble, at_rest
from .ends import CLEAR, loop_beside, pauses
from .family import GOLDEN, Family
from .local import bifurcation_curves
from .loops import HUGGING, Loop, Sketch
from .one import one_parameter
from .orbits import Orbits, Outline
from .periodic import Cycle
from .shooting import widest_units
from .sweep import Sweep
from .tracer import Bridge, Tracer, among, passes_over
from .walk import Step, Stop, Walk

#: The outermost lines lie this share of a range inside its ends.
_INSET = 1e-2 * GOLDEN[0]
#: Each line has this many slices. One that is not settled is tried once more, this share of the range further in.
_LINE_SLICES, _SIDESTEP = 4, 1e-2 * GOLDEN[1]
#: The correction that a loop from a line may need, in its own units.
_SEED_REACH = 0.5
#: A fold of cycles is examined for a loop below this dwell, which is well before it comes to hug one.
_NEARS_A_LOOP = 1e3 * HUGGING
#: If the ratio of a saddle's eigenvalues stays below this, no double has the parameters at which it is a saddle.
_DEGENERATE = 1e-14
_WITHIN_ROUNDING = "the saddle is within rounding of degenerate, so the curve cannot be told from one of equilibria"
#: A loop has shrunk to a point at this share of the largest size on its curve.
_SHRUNK = 1e-4
#: A loop has met another saddle once it is due to within this share of the box, or the second if it is stuck.
_MEETS, _MEETS_WHEN_STUCK = 1e-6, 1e-4


class Line(NamedTuple):
    """A line across the box, on which the parameter numbered ``fixed`` is at that ``share`` of its range."""

    fixed: int
    share: float

    def value(self, family: Family) -> dict[str, float]:
        return {family.names[self.fixed]: float(family.ranges[self.fixed] @ [1 - self.share, self.share])}


def cut(model: Model, fixed: dict[str, float], ranges: dict[str, list[float]], cycles: bool) -> Contents | ModelError:
    """The points of the diagram along one line; an error is returned, since it may concern that line alone."""
    try:
        family = Family(model.at(fixed), ranges, drawn=False)
        found = one_parameter(family, Sweep(), cycles=cycles, slices=_LINE_SLICES)
    except ModelError as error:
        return error
    unsettled = [Region({**fixed, **region.min}, {**fixed, **region.max}, region.reason) for region in found.unsettled]
    for curve in found.curves:
        for end in curve.ends:
            if curve.kind == "cycle" and not end.finished:
                where = {**fixed, **end.parameters}
                unsettled.append(Region(where, where, f"on this line the branch of cycles stopped: {end.reason}"))
    return Contents([], found.points, unsettled, found.seeds)


@np.errstate(all="ignore")  # a trial that overflows is refused where it is made
def two_parameters(family: Family, sweep: Sweep, *, cycles: bool, slices: int, neutral_saddles: bool) -> Contents:
    lines = _survey(family, sweep, cycles, max(2, slices // 4))
    sweep.report("curves of equilibria", 0, 1)
    curves, points = bifurcation_curves(family, lines.points, neutral_saddles)
    if not cycles:
        return Contents(curves, points, lines.unsettled)
    followed = _GlobalCurves(family, sweep, points, lines.seeds).contents()
    return Contents(curves + followed.curves, points, lines.unsettled + followed.unsettled)


def _survey(family: Family, sweep: Sweep, cycles: bool, count: int) -> Contents:
    """What the diagrams along lines across the box hold."""

    def cuts(lines: Sequence[Line]) -> list[Contents | ModelError]:
        ranges = [{family.names[1 - k]: family.ranges[1 - k].tolist()} for k in range(2)]
        tasks = [(family.model, line.value(family), ranges[line.fixed], cycles) for line in lines]
        return sweep.map("lines across the box", cut, tasks) if tasks else []

    shares = (_INSET, 1 - _INSET, *((np.arange(count) + GOLDEN[1]) / count))
    lines = [Line(k, share) for k in range(2) for share in shares]
    first = dict(zip(lines, cuts(lines), strict=True))
    errors = [result for result in first.values() if isinstance(result, ModelError)]
    if len(errors) == len(lines):
        raise errors[0]
    doubtful = [line for line, result in first.items() if isinstance(result, ModelError) or result.unsettled]
    others = [line._replace(share=line.share + np.copysign(_SIDESTEP, 0.5 - line.share)) for line in doubtful]
    found = Contents()
    for result in first.values():
        if isinstance(result, Contents):
            found.extend(replace(result, unsettled=[]))
    for line, result in zip(others, cuts(others), strict=True):
        where = line.value(family)
        found.extend(
            result if isinstance(result, Contents) else Contents(unsettled=[Region(where, where, str(result))])
        )
    return found


class _GlobalCurves:
    """The curves of loops, and then the folds of cycles, which may end on those or lead to more of them."""

    def __init__(self, family: Family, sweep: Sweep, points: Sequence[SpecialPoint], seeds: Sequence[Seed]) -> None:
        self.family, self._unsettled = family, list[Region]()
        takens, bautin = ([family.place(p) for p in points if p.kind == kind] for kind in ("bogdanov-takens", "bautin"))
        self._loops = Tracer(family, self._loop_ending, neutral.TESTS)
        self._loops.add(self._takens_bridges(takens))
        self._loops.follow_bridges(partial(sweep.report, "curves of loops"))
        for seed in seeds:
            if seed.point.kind != FOLD:
                self._follow(self._loops, seed)

        bridges, unsettled = bautin_bridges(family, bautin)
        self._unsettled += unsettled
        self._folds = Tracer[Cycle](family, self._watch_for_loops, {})
        self._folds.add(bridges + [bridge for trace in self._loops.traces for bridge in neutral.stretches(trace)])
        report = partial(sweep.report, "curves of folds of cycles")
        self._folds.follow_bridges(report)
        # The longer the period, the closer a cycle is to a loop, and the worse it serves as a start.
        for seed in sorted(seeds, key=lambda seed: np.nan_to_num(seed.row.period, nan=np.inf)):
            if seed.point.kind == FOLD:
                self._follow(self._folds, seed)
                self._folds.follow_bridges(report)

    def contents(self) -> Contents:
        curves = []
        for trace in self._loops.traces:
            kind = next(place.node.kind for _, place in trace.entries if place)
            curves.append(assemble(self.family, kind, trace.rows, trace.stops))
        curves += [assemble(self.family, FOLD, trace.rows, trace.stops) for trace in self._folds.traces]
        return Contents(curves, [], self._unsettled)

    def _watch_for_loops(self, walk: Walk[Cycle], stuck: bool) -> None:
        """A fold of cycles may run into a curve of loops that no line has crossed. Follow that, and so bridge it."""
        cycle = walk.last
        orbit = cycle.system.retraced() if cycle.dwell < _NEARS_A_LOOP else None
        loop = None if orbit is None else loop_beside(cycle, orbit.outlines[0])
        if loop is None or not self.family.contains(loop.row.parameters) or loop.visits < len(loop.saddles):
            return
        if not any(among(self.family, trace.rows, loop.row) for trace in self._loops.traces):
            self._folds.add(neutral.stretches(self._loops.follow(loop)))

    def _takens_bridges(self, places: Sequence[Array]) -> Iterator[Bridge[Loop]]:
        family = self.family
        for place in places:
            loop = first_loop(Orbits(family, place), place)
            if loop is not None:
                yield Bridge([at_rest(place, np.inf)], (Stop("a bogdanov-takens point"), loop))
            elif not family.on_edge(place[2:]):
                reason = "the curve that is born at this bogdanov-takens point was not reached"
                self._unsettled.append(family.region(place, reason))

    def _follow(self, tracer: Tracer, seed: Seed) -> None:
        """Follow the curve through a point of a line, unless that has been done."""
        family = self.family
        parameters = family.place(seed.point)[2:]
        row = replace(seed.row, place=np.concatenate([seed.row.place[:2], parameters]))
        if tracer.holds(row):
            return
        # Of a fold within rounding of a loop, only the parameters are known.
        if seed.orbit is None and any(passes_over(family, trace.rows, parameters) for trace in tracer.traces):
            return
        orbits = Orbits(family, row.extent.mean(axis=1))
        node: Cycle | Loop | None = None
        if isinstance(seed.orbit, Outline):
            node = Cycle.along(orbits, seed.orbit, parameters)
        elif isinstance(seed.orbit, Sketch):
            held = int(family.names[0] in seed.point.parameters)
            node = Loop.sketched(orbits, seed.orbit, parameters, widest_units(orbits, parameters), _SEED_REACH, held)
        if isinstance(node, Loop) and node.hyperbolicity() < _DEGENERATE:
            self._unsettled.append(family.region(row.place, f"a {node.kind} curve passes here, but {_WITHIN_ROUNDING}"))
        elif node is None:
            self._unsettled.append(family.region(row.place, f"a {seed.point.kind} point here could not be followed"))
        else:
            tracer.follow(node)

    def _loop_ending(self, walk: Walk[Loop], stuck: bool) -> tuple[list[Row], Stop] | None:
        loop = walk.last
        if all(0 < node.hyperbolicity() < _DEGENERATE for node in walk.nodes[-2:]):
            return [], Stop(_WITHIN_ROUNDING, False)
        largest = np.max([node.row.size for node in walk.nodes], axis=0)
        if (loop.row.size < _SHRUNK * largest).all():
            return [], Stop("the loop shrinks to a point")
        if walk.steps and _meets_saddle(walk.steps[-1], _MEETS_WHEN_STUCK if stuck else _MEETS):
            return [], Stop("the loop meets another saddle")
        return None


def _meets_saddle(step: Step[Loop], within: float) -> bool:
    """Whether a connection closes in on a further saddle, at parameters that are within that share of the box."""
    sides = step.start.system.orbits.family.sides[2:]
    moved = float((abs(step.end.row.parameters - step.start.row.parameters) / sides).max())
    if moved > within:
        return False
    before, after = _closest_pass(step.start), _closest_pass(step.end)
    # The way that is left to go is about that which brings it closer by a factor of e.
    return 0 < after < before < math.inf and moved < within * math.log(before / after)


def _closest_pass(loop: Loop) -> float:
    """How close a connection comes to a saddle on its way between its own two, in sizes of the loop."""
    sketch, orbits, size = loop.sketch(), loop.system.orbits, loop.row.size
    closest = math.inf
    for outline in filter(None, sketch.outlines if sketch else []):
        states = orbits.outward(outline.points)
        for pause in pauses(loop.system, outline, size):
            distance = abs((states.T - pause.spectrum.state) / size).max(axis=1)
            if min(distance[: pause.point + 1].max(), distance[pause.point :].max()) > CLEAR:
                closest = min(closest, float(distance[pause.point]))
    return closest
