"""Every limit cycle in the window."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..errors import ModelError
from ..flow.chart import Chart, invariant_axes
from ..local.equilibria import Equilibria, Equilibrium, search
from ..local.hopf import hopf
from ..model import Array, Model
from ..results import Findings, Region, Table, count_option
from .cycle import Cycle, cycle_table, solve
from .plane import Plane
from .scan import Core, Scan
from .sections import Section, half_lines
from .traps import trap

Point = tuple[float, float]
_NO_INDEX = ("saddle", "saddle-node", "cusp")


@dataclass(frozen=True, eq=False, repr=False)
class Census(Findings[Cycle]):
    """The limit cycles of a window, from inner to outer.

    ``continua`` are stretches of sections on which every orbit is closed, as round a centre; those orbits are
    not limit cycles. ``unsettled`` are stretches on which cycles may have been missed. ``sections`` pairs each
    section that was searched with the positions sampled on it.
    """

    continua: tuple[Region, ...]
    sections: tuple[tuple[Section, Array], ...]
    equilibria: Equilibria
    model: Model

    @property
    def none_exists(self) -> bool:
        """Whether cycles are ruled out, rather than not found: there is no equilibrium for one to surround."""
        return self.complete and not self.sections

    @property
    def stabilities(self) -> str:
        """The cycles in words, from the inside out, such as ``"unstable, stable"``; or ``"none"``."""
        return ", ".join("stable" if cycle.stable else "unstable" for cycle in self) or "none"

    def table(self) -> Table:
        title = {0: "No limit cycle", 1: "1 limit cycle"}.get(len(self), f"{len(self)} limit cycles")
        title += " exists in the window: no equilibrium could lie inside one" if self.none_exists else " found"
        centres = [f"A continuum of closed orbits, as round a centre, crosses {region}." for region in self.continua]
        return cycle_table(title, self.found, centres + self.notes())


def cycles(model: Model, *, samples: int = 24, max_steps: int = 2_000_000) -> Census:
    """Every stable and unstable limit cycle that lies wholly in the window, with no starting guess.

    Cycles are the zeros of the displacement map on half-lines from the equilibria. Each section starts with
    about ``samples`` orbits in both directions of time, of at most ``max_steps`` steps, and is refined where it
    needs to be. Whatever stays undecided is listed in ``unsettled``, with an ``UnsettledWarning``.
    The count is numerical evidence, not a proof.

    >>> census = ec.cycles(ec.models.perez2019.at(beta=0.48))
    >>> [(round(cycle.period, 4), cycle.stable) for cycle in census]
    [(1.215, False), (1.79, True)]
    """
    count_option(samples, "samples", 4)
    count_option(max_steps, "max_steps")
    census = survey(model, samples, max_steps)
    census.warn()
    return census


def survey(model: Model, samples: int, max_steps: int) -> Census:
    """``cycles``, without the warning."""
    points = search(model)
    traps = [(point, trap(model, point)) for point in points]
    cores = {_xy(p.state): Core(half, cache(partial(_drift, model, p))) for p, half in traps if p.kind not in _NO_INDEX}
    cores |= {_xy(pole): Core(None, lambda: 0) for pole in points.poles}
    found: list[Cycle] = []
    scans: list[Scan] = []
    for anchors in _by_quadrant(model, list(cores)):
        chart = Chart(model, anchors[0], divergence=True)
        lines = {a: half_lines(model, a, chart.logs, [_xy(point.state) for point in points]) for a in anchors}
        for anchor in anchors:
            # Another half-line may separate orbits that the first cannot.
            attempts = []
            for line in lines[anchor]:
                others = [section for a in anchors if a != anchor for section in lines[a][0]]
                plane = Plane(chart, line + others, traps)
                attempts.append([Scan(plane, n, cores[anchor], samples, max_steps) for n in range(len(line))])
                for cycle in (cycle for scan in attempts[-1] for cycle in solve(scan, points)):
                    if _within(model, cycle) and not any(_same(cycle, other) for other in found):
                        found.append(cycle)
                if not any(scan.worth_another_line for scan in attempts[-1]):
                    break
            scans += min(attempts, key=lambda attempt: sum(len(scan.unsettled) for scan in attempt))

    return Census(
        found=tuple(sorted(found, key=lambda c: math.prod(c.max[k] - c.min[k] for k in c.min))),
        unsettled=(*points.unsettled, *(region for scan in scans for region in scan.unsettled)),
        continua=tuple(region for scan in scans for region in scan.continua),
        sections=tuple((scan.section, _positions(scan)) for scan in scans),
        equilibria=points,
        model=model,
    )


def _xy(state: Mapping[str, float]) -> Point:
    x, y = state.values()
    return x, y


def _drift(model: Model, point: Equilibrium) -> int:
    """1 if the smallest orbits round the point spiral out, -1 if in, and 0 if local theory does not say."""
    if point.kind != "weak focus":
        return int(np.sign(point.eigenvalues[0].real)) if point.kind.endswith(("node", "focus")) else 0
    try:
        values = hopf(model, point, order=6).focal_values
    except ModelError:  # not smooth enough to have any
        return 0
    return next((int(np.sign(value)) for value in values if value), 0)


def _by_quadrant(model: Model, anchors: Sequence[Point]) -> Iterator[list[Point]]:
    """The points that a cycle could surround, grouped by their side of each invariant axis."""
    axes, window = invariant_axes(model.field, model.variables), model.window.values()
    groups: dict[tuple[bool, ...], list[Point]] = {}
    for anchor in anchors:
        if all(low < x < high and (x or not axis) for x, (low, high), axis in zip(anchor, window, axes, strict=True)):
            groups.setdefault(tuple(axis and x > 0 for x, axis in zip(anchor, axes, strict=True)), []).append(anchor)
    yield from groups.values()


def _within(model: Model, cycle: Cycle) -> bool:
    return all(
        low - 1e-9 * (high - low) <= cycle.min[name] and cycle.max[name] <= high + 1e-9 * (high - low)
        for name, (low, high) in model.window.items()
    )


def _same(a: Cycle, b: Cycle) -> bool:
    """Whether two sections found one cycle. Neighbouring cycles differ in stability, if in nothing else."""
    slack = 1e-7 + 10 * (a.period_error + b.period_error)
    return a.stable == b.stable and all(
        abs(a.min[k] - b.min[k]) + abs(a.max[k] - b.max[k]) <= min(slack, 1e-3) * (a.max[k] - a.min[k]) for k in a.min
    )


def _positions(scan: Scan) -> Array:
    positions = np.array([sample.position for sample in scan.samples]) * scan.plane.outwards(scan.index)
    return scan.plane.chart.outward(scan.section.along, positions)
