"""A second count of the limit cycles, with equilibria, sections, samples and orbits of its own."""

from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore.base.options import count_option, numbers_option
from epicore.base.types import Array
from epicore.errors import ModelError, SolverError
from epicore.systems.planar import PlanarSystem

from .equations import NewtonEquilibrium, PlainField
from .integrators import TOLERANCE
from .revolutions import OrbitToRay, Revolutions

#: The sign of a displacement is believed above this share of the state. Errors add up over the steps of a turn.
NOISE = 100 * TOLERANCE
#: A change of sign is a cycle if the orbit there closes to this share of its size, and otherwise a separatrix.
CLOSES = 1e-6
#: The innermost sample, as a share of the half-line.
INNERMOST = 1e-7
#: Budgets, so that a stiff or degenerate model ends the search and does not hang it.
MAX_STEPS, ORBITS_PER_SAMPLE = 3000, 100


def recount(census: Any, *, samples: int = 24) -> int:
    """The number of limit cycles in the window, by a search that shares no step with ``cycles``.

    It takes a model, or a census, of which it reads only the model. SciPy's DOP853 follows orbits once round each
    node and focus, from ``samples`` points of each stretch on which they come back. It closes in on the ends of
    those stretches, and on each dip of the displacement. It makes no promise to be complete: it cannot see a
    displacement below 1e-11 of the state, a very stiff cycle, or one round a degenerate point.

    >>> circle = ec.Model({"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"},
    ...                   {"m": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> ec.recount(circle)
    1
    """
    count_option(samples, "samples", 4)
    flow = PlainField(getattr(census, "model", census))
    centres, count = flow.interior(1), 0
    for n, centre in enumerate(centres):
        # A cycle round several of them is counted at the first.
        for cycle in _HalfLine(flow, centre, samples).cycles():
            count += not any(_surrounds(cycle.points, other.place) for other in centres[:n])
    return count


def displacements(model: PlanarSystem, positions: ArrayLike, *, centre: Any = None) -> Array:
    """The change in the first variable after one turn round a node or focus, or NaN if the orbit does not come back.

    Orbits start level with it, with that variable at the ``positions``. ``centre`` is a state near the
    equilibrium, and is needed only if the window holds several.

    >>> from epicore.crosscheck import displacements
    >>> circle = ec.Model({"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"},
    ...                   {"m": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> displacements(circle, [0.5, 1.5]).round(3).tolist()
    [0.5, -0.5]
    """
    flow, starts = PlainField(model), numbers_option(positions, "positions")
    about = Revolutions(flow, flow.choose(1, centre, "centre"))
    changes = []
    for position in starts:
        u = about.inward(np.array([position, about.centre[1]]))
        if not np.isfinite(u).all() or not u[0]:
            raise ModelError(f"no orbit goes round the centre from the position {position:g}")
        arc = about.follow(u, 1, np.sign(u), 0.75, MAX_STEPS)
        changes.append(np.nan if arc is None else arc.points[0, -1] - position)
    return np.array(changes)


def _surrounds(points: Array, place: Array) -> bool:
    x, y = points - place[:, None]
    return bool(abs(np.ptp(np.unwrap(np.arctan2(y, x))[[0, -1]])) > np.pi)


class _HalfLine:
    """The displacement on the half-line from a centre along which the first variable grows in size."""

    def __init__(self, flow: PlainField, centre: NewtonEquilibrium, samples: int) -> None:
        self.samples, self.budget = samples, ORBITS_PER_SAMPLE * samples
        self.about = about = Revolutions(flow, centre)
        edge = flow.box[0, int(not (flow.logs[0] and centre.place[0] < 0))]
        self.length = float(about.inward(np.array([edge, centre.place[1]]))[0])
        self.ray = np.array([1.0, 0.0])
        self.known: dict[float, tuple[float, int]] = {}

    def _turn(self, r: float, way: int) -> OrbitToRay | None:
        return self.about.follow(r * self.ray, way, self.ray, 0.75, MAX_STEPS)

    def drift(self, r: float, first: int = 1) -> float:
        """The displacement over r, outwards if positive; NaN if the orbit is lost in both directions of time.

        The direction ``first`` is tried first.
        """
        if r not in self.known and not any(self._returns(r, way) for way in (first, -first)):
            self.known[r] = np.nan, 0
        return self.known[r][0]

    def _returns(self, r: float, way: int) -> bool:
        """Whether the orbit comes back in that direction of time. If it does, its drift is now known."""
        if len(self.known) > self.budget:
            raise SolverError(f"the recount was not resolved by {self.budget} orbits; try a smaller window")
        if (arc := self._turn(r, way)) is not None:
            self.known[r] = way * (arc.distance / r - 1), way
        return arc is not None

    def way(self, r: float) -> int:
        """The direction of time in which the drift was measured, or 0 if in neither."""
        self.drift(r)
        return self.known[r][1]

    def _noise(self, r: float) -> float:
        return NOISE * (r + float(self.about.units[0]) / 10)

    def _stretches(self) -> list[list[float]]:
        """The runs of samples that came back in one direction of time."""
        runs = groupby(sorted(self.known), self.way)
        return [list(run) for way, run in runs if way]

    def cycles(self) -> list[OrbitToRay]:
        samples = self.samples
        shares = np.append(np.geomspace(INNERMOST, 1 / samples, samples), np.arange(1.5, samples) / samples)
        starts = (self.length * np.append(shares, 1)).tolist()
        for low, high in pairwise(starts):
            self._close_in(low, high)
        for run in self._stretches():
            for r in np.linspace(run[0], run[-1], samples + 2)[1:-1].tolist():
                self.drift(r, self.way(run[0]))
        for run in self._stretches():
            clear = self._clear(run)
            for triple in zip(clear, clear[1:], clear[2:], strict=False):
                self._search_dip(*triple)
        clear = self._clear(sorted(self.known))
        brackets = [(a, b) for a, b in pairwise(clear) if self.drift(a) * self.drift(b) < 0]
        return [cycle for a, b in brackets if (cycle := self._solve(a, b)) is not None]

    def _clear(self, positions: list[float]) -> list[float]:
        return [r for r in positions if abs(r * self.drift(r)) > self._noise(r)]

    def _close_in(self, low: float, high: float) -> None:
        """Bisect towards each separatrix between two samples. A cycle may lie very close to one."""
        if self.way(low) == self.way(high) or high - low <= self._noise(high):
            return
        way = 1 if 1 in (self.way(low), self.way(high)) else -1
        returning, beyond = (low, high) if self.way(low) == way else (high, low)
        lost = beyond
        while abs(lost - returning) > self._noise(high):
            middle = (returning + lost) / 2
            returning, lost = (middle, lost) if self._returns(middle, way) else (returning, middle)
        # Past this separatrix, orbits may still come back in the other direction of time, as far as another.
        self._close_in(min(lost, beyond), max(lost, beyond))

    def _search_dip(self, before: float, r: float, after: float) -> None:
        """Sample the bottom of a dip towards zero, where a close pair of cycles would be."""
        from scipy.optimize import minimize_scalar  # slow to import

        sign = np.sign(self.drift(r))
        depth = min(sign * self.drift(before), sign * self.drift(after)) - sign * self.drift(r)
        if depth * r > self._noise(r):
            options = {"xatol": np.sqrt(NOISE) * (after - before)}
            minimize_scalar(lambda x: sign * np.nan_to_num(self.drift(x)), bounds=(before, after), options=options)

    def _solve(self, low: float, high: float) -> OrbitToRay | None:
        """The cycle at a change of sign, unless that is a jump across a separatrix."""
        from scipy.optimize import brentq  # slow to import

        r, outcome = brentq(
            lambda x: np.nan_to_num(self.drift(x)), low, high, xtol=self._noise(high), full_output=True, disp=False
        )
        if not outcome.converged:
            raise SolverError(f"the recount could not solve for the cycle near {self.about.outward(r * self.ray)}")
        arcs = (self._turn(r, way) for way in (1, -1))
        return next((arc for arc in arcs if arc is not None and abs(arc.distance / r - 1) < CLOSES), None)
