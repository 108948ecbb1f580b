"""One limit cycle: solve for it within its bracket, and measure it."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epicore.base.budget import EXHAUSTED, Budget
from epicore.base.results import Table, Tabular
from epicore.base.types import Array
from epicore.flow.chart import Chart
from epicore.flow.dense_output import ARRIVED, DenseOutput, extent_of, stitch, widen
from epicore.flow.return_map import step_cost
from epicore.flow.simulate import Trajectory, trajectory
from epicore.local.equilibria import Equilibrium

from .gaps import WAYS, Sample
from .returns import FirstReturn
from .scan import UNCLOSED, Scan

_MAX_POINTS = 20_000
#: The work of measuring a cycle, besides following it, in the budget's operations.
_MEASURING_COST = 10_000
#: How often a bracket that does not close is scanned further.
_TRIES = 8
#: The curvature of the displacement is measured over this share of a bracket.
_PROBE = 1e-3
#: Beside a separatrix the return map is steeper than this, and its rounding so large that any orbit seems to close.
_STEEPEST = 1e6
Root = tuple[float, list[FirstReturn]]
Solver = Generator[list[tuple[float, int]], list[FirstReturn], Root]  # asks for orbits, and is sent their shots


@dataclass(frozen=True, eq=False, repr=False)
class Cycle(Tabular):
    """An isolated closed orbit.

    ``multiplier`` is its nontrivial Floquet multiplier: the exponential of ``log_multiplier``, the integral of
    the divergence over a period. ``min`` and ``max`` give the range of each variable, ``state`` is a point on
    the cycle, ``orbit`` is one period from there, and ``encloses`` holds the equilibria inside.
    ``period_error`` and ``multiplier_error`` are estimates of relative error.
    """

    period: float
    multiplier: float
    stable: bool
    min: Mapping[str, float]
    max: Mapping[str, float]
    log_multiplier: float
    state: Mapping[str, float]
    orbit: Trajectory
    encloses: tuple[Equilibrium, ...]
    period_error: float
    multiplier_error: float

    def table(self) -> Table:
        return cycle_table("Limit cycle", [self], [])


def cycle_table(title: str, found: Sequence[Cycle], notes: list[str]) -> Table:
    names = list(found[0].min) if found else []
    rows = [
        [
            "stable" if c.stable else "unstable",
            c.period,
            c.multiplier,
            *(f"{c.min[k]:.5g} to {c.max[k]:.5g}" for k in names),
        ]
        for c in found
    ]
    rough = [
        f"Cycle {n} is ill-conditioned: its period or multiplier has fewer correct digits than are shown."
        for n, c in enumerate(found, 1)
        if max(c.period_error, c.multiplier_error) > 1e-5
    ]
    return Table(title, ["stability", "period", "multiplier", *names], rows, rough + notes)


def solve(scan: Scan, points: Sequence[Equilibrium], budget: Budget) -> list[Cycle]:
    """The cycles in the brackets of a scan. A bracket that proves to hide a separatrix is scanned further."""
    for tries_left in reversed(range(_TRIES)):
        roots = _side_by_side(scan, [_newton(a, b) for a, b in scan.brackets], budget)
        broken = [position for position, shots in roots if not shots]
        if not (broken and tries_left) or scan.budget.spent:
            break
        scan.refine(broken)
    found = []
    for (position, shots), (a, b) in zip(roots, scan.brackets, strict=True):
        if shots and (cycle := _measure(scan, position, shots, a.sign > 0, points)):
            found.append(cycle)
            budget.spend(_MEASURING_COST + cycle.orbit.steps * step_cost(scan.plane.chart.machine) + 10 * len(points))
        else:
            scan.report(scan.unsettled, a.position, b.position, EXHAUSTED if budget.spent else UNCLOSED)
    return found


def _side_by_side(scan: Scan, solvers: list[Solver], budget: Budget) -> list[Root]:
    """Run the solvers in step, so that their orbits share the integrator's lanes."""
    waiting, roots = {solver: next(solver) for solver in solvers}, {}
    while waiting:
        orders = [order for wanted in waiting.values() for order in wanted]
        shots = iter(scan.plane.shoot(scan.index, orders, min(4 * scan.steps, scan.max_steps), budget))
        for solver, wanted in list(waiting.items()):
            try:
                waiting[solver] = solver.send([next(shots) for _ in wanted])
            except StopIteration as stop:
                roots[solver] = stop.value
                del waiting[solver]
    return [roots[solver] for solver in solvers]


def _newton(a: Sample, b: Sample) -> Solver:
    """The fixed point, and shots from it and from as far to either side as it is uncertain; none on failure.

    It works in the direction of time in which the cycle attracts, which is the well-conditioned one.
    """
    attracting = int(a.sign < 0)
    low, high = a.position, b.position
    k = next((k for k in (attracting, 1 - attracting) if a.shots[k].returned and b.shots[k].returned), attracting)
    p, q = a.shots[k], b.shots[k]
    t = p.drift / (p.drift - q.drift) if p.drift * q.drift < 0 else 0.5
    position = low + t * (high - low)
    if p.slope * q.slope > 0:  # the cubic through the inverse function
        better = position + t * (1 - t) * (q.drift - p.drift) * ((1 - t) / p.slope - t / q.slope)
        better -= t * (1 - t) * (1 - 2 * t) * (high - low)
        position = better if low < better < high else position
    # The first side shots lie further out. They cost nothing in the integrator's spare lanes, and give the curvature.
    doubt = _PROBE * min(position - low, high - position)
    for turn in range(80):
        shots = yield [(position + side * doubt, way) for way in WAYS for side in (0, -1, 1)]
        both = shots[: len(shots) // 2], shots[len(shots) // 2 :]
        chosen = next((both[k] for k in (attracting, 1 - attracting) if both[k][0].returned), [])
        if not chosen:
            break
        shot = chosen[0]
        step = -shot.drift / shot.slope if shot.slope else math.inf
        if not turn and doubt and all(side.returned for side in chosen):
            bend = (chosen[2].slope - chosen[1].slope) / (4 * doubt) * step / (shot.slope or math.inf)
            step *= 1 - bend + 2 * bend * bend if abs(bend) < 0.1 else 1
        if turn and (abs(shot.drift) <= shot.noise / 4 or high - low <= doubt):
            is_closed = abs(shot.drift) <= 8 * shot.noise and abs(shot.slope) < _STEEPEST
            return position, chosen if is_closed else []
        if abs(shot.drift) > shot.noise / 4:
            low, high = (position, high) if shot.drift * a.sign > 0 else (low, position)
        doubt = min(shot.noise / (abs(shot.slope) + 1e-300), (b.position - a.position) / 2) + 4 * math.ulp(position)
        slack = doubt if abs(step) < doubt else 0
        position = position + step if low - slack <= position + step <= high + slack else (low + high) / 2
    return position, []


def _measure(
    scan: Scan, position: float, shots: list[FirstReturn], stable: bool, points: Sequence[Equilibrium]
) -> Cycle | None:
    plane, chart, shot = scan.plane, scan.plane.chart, shots[0]
    start = np.array(plane.start(scan.index, position))
    extremes, statuses = np.tile(start, (2, 2, 1)), []

    def arcs() -> Iterator[DenseOutput]:
        for arc in chart.follow(start.tolist(), shot.way * shot.time):
            widen(arc.polynomials, extremes)
            statuses.append(arc.status)
            yield arc

    t, u, steps = stitch(np.append(start, 0), arcs(), lambda steps: max(1 if steps > 2000 else 6, 300 // steps))
    if statuses[-1] != ARRIVED:
        return None
    extent = extent_of(extremes)
    if len(t) > _MAX_POINTS:  # a stiff cycle: keep points evenly spaced along the curve
        length = np.cumsum((abs(np.diff(u[:2], prepend=u[:2, :1])) / np.ptp(extent, axis=1)[:, None]).sum(axis=0))
        keep = np.unique([*np.searchsorted(length, np.linspace(0, length[-1], _MAX_POINTS)), len(t) - 1])
        t, u = t[keep], u[:, keep]
    if shot.way < 0:
        t, u = t[::-1] + shot.time, u[:, ::-1]
    orbit = trajectory(chart, t, u, steps)
    ranges = np.sort([chart.outward(i, extent[i]) for i in range(2)])
    others = [other for other in shots[1:] if other.returned]
    rounding = 1e-15 * math.sqrt(steps)
    return Cycle(
        period=shot.time,
        multiplier=math.exp(shot.log_multiplier) if shot.log_multiplier < 709 else math.inf,
        stable=stable,
        min=chart.model.state(ranges[:, 0]),
        max=chart.model.state(ranges[:, 1]),
        log_multiplier=shot.log_multiplier,
        state=plane.state(scan.index, position),
        orbit=orbit,
        encloses=tuple(point for point in points if _in_box(ranges, point) and _inside(chart, u, point)),
        period_error=max((abs(s.time / shot.time - 1) for s in others), default=math.inf) + 4 * rounding,
        multiplier_error=max((abs(s.log_multiplier - shot.log_multiplier) for s in others), default=math.inf)
        + 4 * rounding * (1 + abs(shot.log_multiplier)),
    )


def _in_box(ranges: Array, point: Equilibrium) -> bool:
    return all(low < x < high for x, (low, high) in zip(point.state.values(), ranges.tolist(), strict=True))


def _inside(chart: Chart, u: Array, point: Equilibrium) -> bool:
    """Whether the closed curve crosses a half-line from the point an odd number of times."""
    x, y = (float(chart.inward(i, value)) for i, value in enumerate(point.state.values()))
    above = u[1] > y
    n = np.flatnonzero(above != np.concatenate([above[-1:], above[:-1]]))
    crossings = u[0, n] + (y - u[1, n]) * (u[0, n - 1] - u[0, n]) / (u[1, n - 1] - u[1, n])
    return bool((crossings > x).sum() % 2)
