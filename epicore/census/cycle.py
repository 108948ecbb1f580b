"""A limit cycle, and the measurement of its period, multiplier and extent from a fixed point of the return map."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epicore.base.budget import EXHAUSTED, Budget
from epicore.base.reasons import LimitReached
from epicore.base.results import Table, Tabular
from epicore.base.types import Array
from epicore.flow.chart import Chart
from epicore.flow.dense_output import DenseOutput, OrbitStatus, extent_of, stitch, widen
from epicore.flow.return_map import step_cost
from epicore.flow.simulate import Trajectory, trajectory
from epicore.local.equilibria import Equilibrium

from .cycle_newton import OrbitTriple, solve_brackets
from .scan import Scan

#: The most points that are kept of a cycle's orbit. Only a stiff cycle has more.
_MAX_POINTS = 20_000
#: The work of measuring a cycle, besides following it, in the budget's operations.
_MEASURING_COST = 10_000
#: The work of testing whether it encloses one equilibrium.
_ENCLOSURE_COST = 10
#: A table prints six digits, so a relative error above this gets a note.
_VISIBLE_ERROR = 1e-5
#: The relative rounding error of one step. It adds up as a random walk.
_STEP_ROUNDING = 1e-15
#: The exponential of a larger number overflows.
_MAX_EXPONENT = 709
_UNCLOSED = LimitReached("the displacement changes sign, but no cycle could be closed", "samples")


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
    """A row for each cycle, with a note on any that is ill-conditioned."""
    names = list(found[0].min) if found else []
    rows = []
    cautions = []
    for n, cycle in enumerate(found, 1):
        ranges = [f"{cycle.min[name]:.5g} to {cycle.max[name]:.5g}" for name in names]
        rows.append(["stable" if cycle.stable else "unstable", cycle.period, cycle.multiplier, *ranges])
        if max(cycle.period_error, cycle.multiplier_error) > _VISIBLE_ERROR:
            cautions.append(
                f"Cycle {n} is ill-conditioned: its period or multiplier has fewer correct digits than are shown."
            )
    return Table(title, ["stability", "period", "multiplier", *names], rows, cautions + notes)


def bracketed_cycles(scan: Scan, equilibria: Sequence[Equilibrium], budget: Budget) -> list[Cycle]:
    """The cycles in the brackets of a scan. A bracket that yields none is added to the scan's ``unsettled``."""
    solutions = solve_brackets(scan, budget)
    found = []
    for (position, orbits), (a, b) in zip(solutions, scan.brackets, strict=True):
        cycle = None if orbits is None else _measure(scan, position, orbits, equilibria, stable=a.sign > 0)
        if cycle is None:
            scan.unsettled.append(scan.region(a.position, b.position, EXHAUSTED if budget.spent else _UNCLOSED))
            continue
        found.append(cycle)
        integration_cost = cycle.orbit.steps * step_cost(scan.maps.chart.machine)
        budget.spend(_MEASURING_COST + integration_cost + _ENCLOSURE_COST * len(equilibria))
    return found


def _measure(
    scan: Scan, position: float, orbits: OrbitTriple, equilibria: Sequence[Equilibrium], *, stable: bool
) -> Cycle | None:
    """Follow the cycle through a fixed point once round, with dense output. None if that fails."""
    chart, closed = scan.maps.chart, orbits.middle
    start = np.array(scan.maps.chart_point(scan.index, position))
    extremes = np.tile(start, (2, 2, 1))
    statuses = []

    def chunks() -> Iterator[DenseOutput]:
        for chunk in chart.follow(start.tolist(), closed.direction * closed.time):
            widen(chunk.polynomials, extremes)
            statuses.append(chunk.status)
            yield chunk

    t, u, steps = stitch(np.append(start, 0), chunks(), _points_per_step)
    if statuses[-1] != OrbitStatus.ARRIVED:
        return None
    extent = extent_of(extremes)
    if len(t) > _MAX_POINTS:
        keep = _evenly_spaced(u[:2], extent)
        t, u = t[keep], u[:, keep]
    if closed.direction < 0:
        t, u = t[::-1] + closed.time, u[:, ::-1]
    ranges = np.sort([chart.outward(i, extent[i]) for i in range(2)])

    # The orbits to either side show how much the uncertainty of the fixed point matters.
    beside = [orbit for orbit in (orbits.below, orbits.above) if orbit.returned]
    period_spread = max((abs(orbit.time / closed.time - 1) for orbit in beside), default=math.inf)
    multiplier_spread = max((abs(orbit.log_multiplier - closed.log_multiplier) for orbit in beside), default=math.inf)
    rounding = _STEP_ROUNDING * math.sqrt(steps)
    return Cycle(
        period=closed.time,
        multiplier=math.exp(closed.log_multiplier) if closed.log_multiplier < _MAX_EXPONENT else math.inf,
        stable=stable,
        min=chart.model.state(ranges[:, 0]),
        max=chart.model.state(ranges[:, 1]),
        log_multiplier=closed.log_multiplier,
        state=scan.maps.state(scan.index, position),
        orbit=trajectory(chart, t, u, steps),
        encloses=tuple(point for point in equilibria if _in_box(ranges, point) and _inside(chart, u, point)),
        period_error=period_spread + 4 * rounding,
        multiplier_error=multiplier_spread + 4 * rounding * (1 + abs(closed.log_multiplier)),
    )


def _points_per_step(steps: int) -> int:
    """Enough for a smooth drawing: some 300 points in all, and 6 in a step until the steps are very many."""
    least = 1 if steps > 2000 else 6
    return max(least, 300 // steps)


def _evenly_spaced(curve: Array, extent: Array) -> np.ndarray:
    """The indices of about ``_MAX_POINTS`` points at equal distances along a curve, with its last point."""
    increments = abs(np.diff(curve, prepend=curve[:, :1])) / np.ptp(extent, axis=1)[:, None]
    length = np.cumsum(increments.sum(axis=0))
    return np.unique([*np.searchsorted(length, np.linspace(0, length[-1], _MAX_POINTS)), len(length) - 1])


def _in_box(ranges: Array, point: Equilibrium) -> bool:
    return all(low < x < high for x, (low, high) in zip(point.state.values(), ranges.tolist(), strict=True))


def _inside(chart: Chart, u: Array, point: Equilibrium) -> bool:
    """Whether the closed curve crosses a half-line from the point an odd number of times."""
    x, y = (float(chart.inward(i, value)) for i, value in enumerate(point.state.values()))
    above = u[1] > y
    n = np.flatnonzero(above != np.concatenate([above[-1:], above[:-1]]))  # the edges from n - 1 to n that cross
    crossings = u[0, n] + (y - u[1, n]) * (u[0, n - 1] - u[0, n]) / (u[1, n - 1] - u[1, n])
    return bool((crossings > x).sum() % 2)
