"""Diagrams in two parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from epicore.base.results import Region
from epicore.base.types import Array
from epicore.continuation.arclength import Continuation, ContinuationStep, Termination
from epicore.diagrams.common.curve import Row, assemble, at_rest
from epicore.diagrams.common.family import Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.diagrams.equilibria.chords import Span, span_among, spans
from epicore.diagrams.equilibria.equilibrium_branches import bifurcation_curves
from epicore.diagrams.periodic.bautin import bautin_bridges
from epicore.diagrams.periodic.branch_switching import first_loop
from epicore.diagrams.periodic.connections import HUGGING, LoopGuess, LoopPoint
from epicore.diagrams.periodic.infinite_period import loop_beside, meets_equilibrium
from epicore.diagrams.periodic.periodic_orbits import CyclePoint
from epicore.diagrams.periodic.tracer import KnownStretch, Trace, Tracer, among, passes_over
from epicore.diagrams.shooting.multiple_shooting import widest_units
from epicore.diagrams.shooting.orbits import Orbits, SampledOrbit
from epicore.local.locate import SpecialPoint

from .contents import Contents, Seed
from .cycle_branches import FOLD
from .lines import ParameterLine, grid, lines_beside, survey
from .periodic import neutral_saddle

#: The correction that a loop from a line may need, in its own units.
_SEED_REACH = 0.5
#: A fold of cycles is examined for a loop below this dwell, which is well before it comes to hug one.
_NEARS_A_LOOP = 1e3 * HUGGING
#: A saddle whose eigenvalues have a smaller ratio is one only in the last three or four digits of the parameters.
_DEGENERATE = 1e-12
_WITHIN_ROUNDING = "the saddle is within rounding of degenerate, so the curve cannot be told from one of equilibria"
#: A saddle that is that degenerate for less than this share of a step is only turning into a saddle-node.
_BRIEFLY = 1e-3
#: A loop has shrunk to a point at this share of the largest size on its curve.
_SHRUNK = 1e-4
#: A loop has met another equilibrium once it is due to within this share of the box, or the second if it is stuck.
_MEETS, _MEETS_WHEN_STUCK = 1e-6, 1e-4
#: The last steps before a walk sticks are too short to show a trend, unless this many are taken together.
_LAST_STEPS = 5


@np.errstate(all="ignore")  # a trial that overflows is refused where it is made
def two_parameters(
    family: Family,
    sweep: TaskRunner,
    *,
    cycles: bool,
    slices: int,
    neutral_saddles: bool,
    more: Sequence[ParameterLine] = (),
) -> Contents:
    """The curves start from a grid of lines across the box, and from ``more``."""
    lines = [*grid(slices), *more]
    found = survey(family, sweep, lines, cycles=cycles)
    sweep.report("curves of equilibria", 0, 1)
    curves, curve_spans, points = bifurcation_curves(family, found.points, neutral_saddles)
    contents = Contents(curves, points, spans=curve_spans)
    if not cycles:
        return replace(contents, unsettled=found.unsettled)
    tracing = _GlobalCurves(family, sweep, contents.points)
    tracing.follow_loops(found.seeds)
    special = [family.place(point)[2:] for point in contents.points]
    further = survey(family, sweep, list(lines_beside(family, tracing.ends_at_folds(), special, lines)), cycles=True)
    found.extend(further)
    tracing.follow_loops(further.seeds)
    tracing.follow_folds(found.seeds)
    contents.unsettled += found.unsettled
    contents.extend(tracing.contents())
    return contents


class _GlobalCurves:
    """The curves of loops, and then the folds of cycles, which may end on those or lead to more of them."""

    def __init__(self, family: Family, sweep: TaskRunner, points: Sequence[SpecialPoint]) -> None:
        self.family, self._sweep = family, sweep
        self._unsettled: list[Region] = []
        self._degenerate: list[Array] = []  # the parameters of the loops that rounding hides
        takens, bautin = ([family.place(p) for p in points if p.kind == kind] for kind in ("bogdanov-takens", "bautin"))
        self._loops = Tracer(family, self._loop_ending, neutral_saddle.TESTS)
        self._loops.add(self._takens_bridges(takens))
        self._folds = Tracer[CyclePoint](family, self._watch_for_loops, {})
        bridges, self._small_steps, unsettled = bautin_bridges(family, bautin)
        self._folds.add(bridges)
        self._unsettled += unsettled

    def follow_loops(self, seeds: Sequence[Seed]) -> None:
        self._loops.follow_bridges(partial(self._sweep.report, "curves of loops"))
        for seed in seeds:
            if seed.point.kind != FOLD:
                self._follow(self._loops, seed)

    def ends_at_folds(self) -> list[Array]:
        """The parameters at which a curve of loops meets a curve of folds."""
        ends = [(trace.stops[n], trace.entries[n].row) for trace in self._loops.traces for n in (0, -1)]
        return [row.parameters for stop, row in ends if stop.reason == LoopPoint.SADDLE_NODE]

    def follow_folds(self, seeds: Sequence[Seed]) -> None:
        self._folds.add(bridge for trace in self._loops.traces for bridge in neutral_saddle.stretches(trace))
        report = partial(self._sweep.report, "curves of folds of cycles")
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
        traces: list[Trace] = [*self._loops.traces, *self._folds.traces]
        found = Contents(curves, [], [*self._unsettled], spans=[self._spans(trace) for trace in traces])
        if self._degenerate:
            corners = np.min(self._degenerate, axis=0).tolist(), np.max(self._degenerate, axis=0).tolist()
            low, high = (dict(zip(self.family.names, corner, strict=True)) for corner in corners)
            found.unsettled.append(Region(low, high, f"loops lie here, but {_WITHIN_ROUNDING}"))
        return found

    def _spans(self, trace: Trace) -> list[Span | None]:
        walked = spans([entry.place for entry in trace.entries])
        ends = pairwise(row.parameters for row in trace.rows)
        return [span or span_among(self._small_steps, *pair) for span, pair in zip(walked, ends, strict=True)]

    def _watch_for_loops(self, walk: Continuation[CyclePoint], stuck: bool) -> None:
        """A fold of cycles may run into a curve of loops that no line has crossed. Follow that, and so bridge it."""
        cycle = walk.last
        orbit = cycle.system.retraced() if cycle.dwell < _NEARS_A_LOOP else None
        loop = None if orbit is None else loop_beside(cycle, orbit.outlines[0])
        if loop is None or not self.family.contains(loop.row.parameters) or loop.visits < len(loop.saddles):
            return
        if not any(among(self.family, trace.rows, loop.row) for trace in self._loops.traces):
            self._folds.add(neutral_saddle.stretches(self._loops.follow(loop)))

    def _takens_bridges(self, places: Sequence[Array]) -> Iterator[KnownStretch[LoopPoint]]:
        family = self.family
        for place in places:
            loop = first_loop(Orbits(family, place), place)
            if loop is not None:
                yield KnownStretch([at_rest(place, np.inf)], (Termination("a bogdanov-takens point"), loop))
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
        node: CyclePoint | LoopPoint | None = None
        if isinstance(seed.orbit, SampledOrbit):
            node = CyclePoint.along(orbits, seed.orbit, parameters)
        elif isinstance(seed.orbit, LoopGuess):
            held = int(family.names[0] in seed.point.parameters)
            node = LoopPoint.sketched(
                orbits, seed.orbit, parameters, widest_units(orbits, parameters), _SEED_REACH, held
            )
        if isinstance(node, LoopPoint) and node.hyperbolicity() < _DEGENERATE:
            self._degenerate.append(parameters)
        elif node is None:
            self._unsettled.append(family.region(row.place, f"a {seed.point.kind} point here could not be followed"))
        else:
            tracer.follow(node)

    def _loop_ending(self, walk: Continuation[LoopPoint], stuck: bool) -> tuple[list[Row], Termination] | None:
        loop = walk.last
        if walk.steps and (part := _until_degenerate(walk.steps[-1])):
            walk.shorten(part)
            return [], Termination(_WITHIN_ROUNDING, False)
        largest = np.max([node.row.size for node in walk.nodes], axis=0)
        if (loop.row.size < _SHRUNK * largest).all():
            return [], Termination("the loop shrinks to a point")
        earlier = walk.nodes[-_LAST_STEPS:][0] if stuck else walk.steps[-1].start
        if meets_equilibrium(earlier, loop, _MEETS_WHEN_STUCK if stuck else _MEETS):
            return [], Termination("the loop meets another equilibrium")
        return None


def _until_degenerate(step: ContinuationStep[LoopPoint]) -> ContinuationStep[LoopPoint] | None:
    """The step up to where a saddle is within rounding of degenerate, if it then stays so."""

    def excess(loop: LoopPoint) -> float:
        return math.log(loop.hyperbolicity() / _DEGENERATE) if loop.hyperbolicity() > 0 else -math.inf

    if not -math.inf < excess(step.end) < 0:
        return None
    if excess(step.start) < 0:
        return step
    if step.value(excess, 1 - _BRIEFLY) > 0:
        return None
    root = step.root(excess, high=1 - _BRIEFLY, precision=_BRIEFLY**2)
    return step if root is None else root[1]
