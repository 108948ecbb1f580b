"""Every limit cycle in the window."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epicore.base.budget import EXHAUSTED, Budget
from epicore.base.limits import LimitReached
from epicore.base.options import count_option
from epicore.base.results import Findings, Region, Table
from epicore.base.types import Array
from epicore.flow.chart import Chart, invariant_axes
from epicore.local.equilibria import Equilibria, search
from epicore.systems.planar import PlanarSystem

from .cycle import Cycle, cycle_table, solve
from .neighbourhoods import Neighbourhood, find_neighbourhoods
from .retime import retimed
from .returns import ReturnMaps
from .scan import FAILED, Scan
from .sections import Section, half_lines

MAX_STEPS = 2_000_000
#: The integrator takes this many times an anchor's own scale for the size of the variables, if the window is larger.
_ROOM = 100
#: The work of laying the half-lines from one anchor, and of setting up one section, in the budget's operations.
_ANCHOR_COST, _SECTION_COST = 4000, 100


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
    model: PlanarSystem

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
        return cycle_table(
            title, self.found, [*map(str, self.equilibria.curves), *centres, *self.notes(), *self.model.window_notes()]
        )


def cycles(
    model: PlanarSystem, *, samples: int = 24, max_steps: int = 2_000_000, budget: float | None = None
) -> Census:
    """Every stable and unstable limit cycle that lies wholly in the window, with no starting guess.

    Cycles are the zeros of the displacement map on half-lines from the equilibria. Each section starts with
    about ``samples`` orbits in both directions of time, of at most ``max_steps`` steps, and is refined where it
    needs to be. Whatever stays undecided is listed in ``unsettled``, with an ``UnsettledWarning``.
    A search that cannot finish stops after some twenty seconds' work, or ``budget`` times as much. By default
    the budget grows with ``max_steps``. The count is numerical evidence, not a proof.

    >>> census = ec.cycles(ec.models.perez2019.at(beta=0.48))
    >>> [(round(cycle.period, 4), cycle.stable) for cycle in census]
    [(1.215, False), (1.79, True)]
    """
    count_option(samples, "samples", 4)
    count_option(max_steps, "max_steps")
    census = survey(model, samples, max_steps, budget)
    census.warn()
    return census


def survey(model: PlanarSystem, samples: int, max_steps: int, multiple: float | None = None) -> Census:
    """``cycles``, without the warning."""
    budget = Budget(max(1, max_steps / MAX_STEPS) if multiple is None else multiple)
    points = search(model, budget.share())
    reduction = points._reduction
    if reduction is None:
        return _Survey(model, points, samples, max_steps, budget).census()
    # Off its curves of equilibria, the field has the orbits of the reduced one, at another speed.
    census = _Survey(reduction.model, search(reduction.model, budget.share()), samples, max_steps, budget).census()
    found, doubtful = retimed(census.found, reduction, points)
    continua = [replace(r, reason=f"{r.reason}, unless it meets the curve of equilibria") for r in census.continua]
    unsettled = (*points.unsettled, *(r for r in census.unsettled if r not in points.unsettled), *doubtful)
    return Census(tuple(found), unsettled, tuple(continua), census.sections, points, model)


@dataclass
class _Attempt:
    """The search of one half-line."""

    scans: list[Scan] = field(default_factory=list)
    unsettled: list[Region] = field(default_factory=list)
    worth_another_line: bool = False


class _Survey:
    """The search round each anchor in turn, for a model whose equilibria are isolated."""

    def __init__(self, model: PlanarSystem, points: Equilibria, samples: int, max_steps: int, budget: Budget) -> None:
        self.model, self.points, self.samples, self.max_steps, self.budget = model, points, samples, max_steps, budget
        self.cores = find_neighbourhoods(model, points, budget)
        self.found: list[Cycle] = []
        self.scans: list[Scan] = []
        self.unsettled = list(points.unsettled)
        self.skipped: list[Neighbourhood] = []

    def census(self) -> Census:
        for anchors in _by_quadrant(self.model, self.cores):
            self.search(anchors)
        if self.skipped:
            low, high = map(self.model.state, self.model.box.T)
            count = len(set(self.skipped))
            reason = LimitReached(f"round {count} of the equilibria, {EXHAUSTED.problem}", EXHAUSTED.option)
            self.unsettled.append(Region(low, high, reason))
        return Census(
            found=tuple(sorted(self.found, key=_size)),
            unsettled=tuple(self.unsettled),
            continua=tuple(region for scan in self.scans for region in scan.continua),
            sections=tuple((scan.section, _positions(scan)) for scan in self.scans),
            equilibria=self.points,
            model=self.model,
        )

    def search(self, anchors: list[Neighbourhood]) -> None:
        """Round each anchor of one quadrant."""
        model, places = self.model, [core.place for core in self.cores]
        sizes = np.max([abs(np.array(core.place)) + core.scales for core in anchors], axis=0)
        chart = Chart(model, anchors[0].place, divergence=True, sizes=np.minimum(_ROOM * sizes, model.sizes(())))
        lines = {}
        for core in anchors:
            if not self.budget.spent:
                lines[core] = half_lines(model, core.place, core.scales, chart.logs, places)
                self.budget.spend(_ANCHOR_COST + len(places) + _SECTION_COST * sum(map(len, lines[core])))
        for core in anchors:
            if self.budget.spent or core not in lines:
                self.skipped.append(core)
                continue
            others = [section for other in lines if other is not core for section in lines[other][0] if section.sense]
            # Another half-line may separate orbits that the first cannot.
            attempts = []
            for line in lines[core]:
                attempts.append(self.scan(ReturnMaps(chart, line + others, self.cores), len(line), core))
                if self.budget.spent or not attempts[-1].worth_another_line:
                    break
            best = min(attempts, key=lambda attempt: len(attempt.unsettled))
            self.scans += best.scans
            self.unsettled += best.unsettled

    def scan(self, plane: ReturnMaps, count: int, core: Neighbourhood) -> _Attempt:
        """Scan the plane's first sections from the anchor outwards, and keep the cycles that are new."""
        self.budget.spend(_SECTION_COST * (len(plane.sections) + len(self.cores)))
        attempt = _Attempt()
        for index, section in enumerate(plane.sections[:count]):
            if self.budget.left < _ANCHOR_COST:
                self.skipped.append(core)
                break
            if not section.sense:
                low, high = sorted(section.point(end) for end in (section.near, section.far))
                attempt.unsettled.append(Region(self.model.state(low), self.model.state(high), FAILED))
                attempt.worth_another_line = True
                continue
            scan = Scan(plane, index, core, self.samples, self.max_steps, self.budget.share())
            for cycle in solve(scan, self.points, self.budget):
                if _within(self.model, cycle) and not any(_same(cycle, other) for other in self.found):
                    self.found.append(cycle)
            attempt.scans.append(scan)
            attempt.unsettled += scan.unsettled
            attempt.worth_another_line |= scan.worth_another_line
            if scan.escapes:
                break
        return attempt


def _by_quadrant(model: PlanarSystem, cores: Sequence[Neighbourhood]) -> Iterator[list[Neighbourhood]]:
    """The points that a cycle could surround, grouped by their side of each invariant axis."""
    axes, window = invariant_axes(model.field, model.variables), model.window.values()
    groups: dict[tuple[bool, ...], list[Neighbourhood]] = {}
    for core in cores:
        parts = list(zip(core.place, window, axes, strict=True))
        if core.has_index and all(low < x < high and (x or not axis) for x, (low, high), axis in parts):
            groups.setdefault(tuple(axis and x > 0 for x, _, axis in parts), []).append(core)
    yield from groups.values()


def _size(cycle: Cycle) -> tuple[float, ...]:
    """What orders cycles from inner to outer. Twins, which only rounding would order, go from left to right."""
    area = math.prod(cycle.max[name] - low for name, low in cycle.min.items())
    return float(f"{area:.9e}"), *cycle.min.values()


def _within(model: PlanarSystem, cycle: Cycle) -> bool:
    """Whether it is in the closed window, to within the error of its extremes."""
    for name, (low, high) in model.window.items():
        slack = 1e-9 * (cycle.max[name] - cycle.min[name])
        if cycle.min[name] < low - slack or cycle.max[name] > high + slack:
            return False
    return True


def _same(a: Cycle, b: Cycle) -> bool:
    """Whether two sections found one cycle. Neighbouring cycles differ in stability, if in nothing else."""
    slack = 1e-7 + 10 * (a.period_error + b.period_error)
    return a.stable == b.stable and all(
        abs(a.min[k] - b.min[k]) + abs(a.max[k] - b.max[k]) <= min(slack, 1e-3) * (a.max[k] - a.min[k]) for k in a.min
    )


def _positions(scan: Scan) -> Array:
    positions = np.array([sample.position for sample in scan.samples]) * scan.plane.outwards(scan.index)
    return scan.plane.chart.outward(scan.section.along, positions)
