"""Multiple shooting: the one defining system of cycles, their folds, and homoclinic and heteroclinic loops.

An orbit is a chain of legs. Each has a piece that runs forwards from one start and a piece that runs backwards from
the next, and the two must land on the same point of a section. A start is a point of a section, whose position is
unknown, or a separatrix of a saddle. The unknowns are those positions, the *anchors*, and the parameters. Anchors are
equilibria: the saddles of a loop, and any that a section moves with because the orbit passes close to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..flow.flight import CHANGE, FIRST_STEP, INTEGRAL, POSITION, SHIFT, TIME, Flight
from ..flow.march import widen
from ..flow.shoot import HIGH, LEVEL, LOW
from ..model import Array
from .family import LONGEST_SHARE
from .layout import Section
from .newton import Linear, Solution, newton, null_direction, row_lengths
from .orbits import Orbits, Outline
from .saddles import Saddle, spectrum

#: The last step of Newton's method from a first guess, and the largest that may be rounding.
_TOLERANCE, _NOISE = 1e-9, 1e-6
#: The most that one step may move a start and an anchor, in their units.
_LONGEST_START, _LONGEST_ANCHOR = 1.0, 10.0
#: A piece may take this many times the steps of the orbit that it was cut from, and this many more.
_STEP_FACTOR, _SPARE_STEPS = 3, 300


class Separatrix(NamedTuple):
    """It leaves an anchor along ``branches[k]``, where k is 0 for the way in, and starts at that ``distance``."""

    anchor: int
    branches: Array
    k: int
    distance: float
    size: Array


class Leg(NamedTuple):
    """Each end is a separatrix, or the number of a start. An end that is ``idle`` lies on the meeting itself."""

    first: int | Separatrix
    meeting: Section
    last: int | Separatrix
    idle: int | None = None


class Scheme(NamedTuple):
    """How an orbit is cut. ``axes`` has, for each anchor, the invariant axes that it lies on.

    ``size`` is that of the orbit in the chart, and ``steps`` the number that it took. A loop has ``saddles``,
    which are its first anchors.
    """

    starts: list[Section]
    legs: list[Leg]
    axes: list[Array]
    size: Array
    steps: int
    saddles: Sequence[Saddle] = ()


class Shot(NamedTuple):
    """A flight, with the direction of each lane among the unknowns, and the period and log multiplier as its rows."""

    flight: Flight
    lanes: Array
    totals: Array


class Orbit(NamedTuple):
    """A solution. It has one closed outline, or one for each connection between saddles.

    ``values`` are the anchors and parameters, and ``rates`` their changes along the curve. ``scales`` has, for each
    parameter, the change that would open a gap as wide as the orbit.
    """

    outlines: list[Outline]
    extremes: Array
    period: float
    log_multiplier: float
    values: Array
    rates: Array
    scales: Array


class _Maps(NamedTuple):
    """The starts and the sections of all pieces, each as a constant and a linear function of the unknowns."""

    starts: Array
    start_slopes: Array
    sections: Array
    section_slopes: Array
    lanes: Array


@dataclass(frozen=True, eq=False)
class Shooting:
    """The equations near one orbit. Unknowns are measured from it, in ``units``.

    ``values`` are its anchors, in the chart, and its parameters. With ``fold``, the multiplier must be 1 too.
    """

    orbits: Orbits
    scheme: Scheme
    values: Array
    units: Array
    fold: bool = False

    @property
    def count(self) -> int:
        """That of the parameters."""
        return len(self.orbits.family.names)

    @property
    def parameters(self) -> Array:
        return self.values[-self.count :]

    @property
    def parameter_units(self) -> Array:
        return self.units[-self.count :]

    def bounds(self) -> tuple[Array, Array]:
        low, high = np.full(len(self.units), -np.inf), np.full(len(self.units), np.inf)
        low[-self.count :], high[-self.count :] = (self.orbits.family.ranges.T - self.parameters) / self.parameter_units
        return low, high

    def longest(self, tangent: Array) -> float:
        limits = np.full(len(tangent), _LONGEST_ANCHOR)
        limits[: len(self.scheme.starts)] = _LONGEST_START
        limits[-self.count :] = LONGEST_SHARE * self.orbits.family.sides[2:] / self.parameter_units
        return 1 / float((abs(tangent) / limits).max())

    def anchor(self, values: Array, n: int) -> Array:
        """The point (u, v, parameters) of anchor n."""
        return np.concatenate([values[2 * n : 2 * n + 2], values[-self.count :]])

    @cached_property
    def _ends(self) -> list[tuple[int | Separatrix, Section, int, bool]]:
        """For each piece: its start, its meeting, its direction of time, and whether it is idle."""
        return [
            (end, leg.meeting, way, leg.idle == n)
            for leg in self.scheme.legs
            for n, (end, way) in enumerate([(leg.first, 1), (leg.last, -1)])
        ]

    @cached_property
    def _maps(self) -> _Maps:
        pieces, count, unknowns, free = len(self._ends), self.count, len(self.units), len(self.scheme.starts)
        starts, start_slopes = np.zeros((pieces, 2 + count)), np.zeros((pieces, 2 + count, unknowns))
        sections, section_slopes = np.zeros((pieces, SHIFT + 1 + count)), np.zeros((pieces, SHIFT, unknowns))
        lanes = np.zeros((pieces, 1 + count, unknowns))
        start_slopes[:, 2:, -count:] = lanes[:, 1:, -count:] = np.eye(count)
        for n, (end, meeting, way, idle) in enumerate(self._ends):
            if isinstance(end, Separatrix):
                anchor, duration = end.anchor, meeting.duration
            else:
                start = self.scheme.starts[end]
                anchor, duration, starts[n, :2] = start.anchor, start.duration, start.point
                start_slopes[n, 1 - start.axis, end] = lanes[n, 0, end] = 1.0
            if anchor is not None:
                start_slopes[n, 0, free + 2 * anchor] = start_slopes[n, 1, free + 2 * anchor + 1] = 1.0
            axis, (low, high) = meeting.axis, meeting.point[1 - meeting.axis] + meeting.span
            sense = 0.0 if idle else math.copysign(1, meeting.velocity[axis])
            sections[n, : FIRST_STEP + 1] = axis, meeting.point[axis], low, high, sense, way * duration
            if meeting.anchor is not None:
                section_slopes[n, LEVEL, free + 2 * meeting.anchor + axis] = 1.0
                section_slopes[n, LOW : HIGH + 1, free + 2 * meeting.anchor + 1 - axis] = 1.0
        return _Maps(starts, start_slopes, sections, section_slopes, lanes)

    @cached_property
    def _origin(self) -> Array:
        return np.concatenate([np.zeros(len(self.scheme.starts)), self.values])

    def linearise(self, w: Array) -> Linear | None:
        """The gaps, the anchors' equations and, for a fold, the log multiplier.

        Pieces start from the nearest point at which the anchors are equilibria. Beside a saddle nothing else would do.
        """
        maps, free = self._maps, len(self.scheme.starts)
        lanes, settled = maps.lanes, w
        normals = np.zeros((0, len(w)))
        if self.scheme.axes:
            found = settle_anchors(self.orbits, self.scheme.axes, self.values, self.units[free:], w[free:])
            if found is None:
                return None
            settled, basis = np.concatenate([w[:free], found[0]]), np.pad(found[1], ((0, 0), (free, 0)))
            lanes, normals = lanes.copy(), basis[: -self.count]
            lanes[:, 1:] = basis[-self.count :]
        flight = self._fly(self._origin + self.units * settled, lanes * self.units)
        if flight is None:
            return None
        # The value and gradient of each quantity, as the difference between the two pieces of a leg.
        table = np.concatenate([flight.landings[..., None], flight.changes.transpose(0, 2, 1) @ lanes], axis=2)
        table = table[::2] - table[1::2]
        gaps = table[:, POSITION] / [[leg.meeting.width] for leg in self.scheme.legs]
        totals = table[:, [TIME, INTEGRAL]].sum(axis=0)
        anchors = np.column_stack([normals @ (w - settled), normals])
        rows = np.concatenate([gaps, anchors, totals[1:]] if self.fold else [gaps, anchors])
        gauges = totals[:, 1:] / [[totals[0, 0]], [1 + abs(totals[1, 0])]]
        return Linear(rows[:, 0], rows[:, 1:], Shot(flight, lanes, totals), gauges)

    def _fly(self, unknowns: Array, moves: Array) -> Flight | None:
        maps, orbits = self._maps, self.orbits
        starts, directions = maps.starts + maps.start_slopes @ unknowns, moves @ maps.start_slopes.transpose(0, 2, 1)
        sections = maps.sections.copy()
        sections[:, :SHIFT] += maps.section_slopes @ unknowns
        sections[:, SHIFT:] = (moves @ maps.section_slopes[:, LEVEL, :, None])[..., 0]
        for n, (end, *_) in enumerate(self._ends):
            if isinstance(end, Separatrix):
                saddle = spectrum(orbits, starts[n], self.scheme.axes[end.anchor])
                if saddle is None:
                    return None
                state = saddle.state + end.distance * saddle.branches(end.branches, end.size)[end.k]
                starts[n, :2] = orbits.inward(state)
                if not np.isfinite(starts[n]).all():
                    return None
                directions[n, :, :2] *= orbits.stretch(saddle.state) / orbits.stretch(state)
        steps = _STEP_FACTOR * self.scheme.steps + _SPARE_STEPS
        return orbits.fly(starts, directions, sections, self.scheme.size, steps)

    def solve(self, reach: float, normal: Array | None = None) -> Solution | None:
        """The nearest solution, for a system that was set up from a guess."""
        guess = np.zeros(len(self.units))
        return newton(self.linearise, guess, normal=normal, tolerance=_TOLERANCE, noise=_NOISE, reach=reach, rough=True)

    def tangent(self, solution: Solution) -> Array:
        """Either tangent of the curve through a solution. That of a loop in one parameter means nothing."""
        return null_direction(solution.linear.jacobian, np.ones(len(self.units)))

    def retraced(self) -> Orbit | None:
        """The orbit at the origin, whether or not its pieces meet."""
        zero = np.zeros(len(self.units))
        linear = self.linearise(zero)
        return None if linear is None else self.orbit(Solution(zero, linear, zero), zero)

    def orbit(self, solution: Solution, tangent: Array) -> Orbit:
        """The last flight, carried through Newton's last step by its variational equations."""
        (flight, lanes, totals), free = solution.linear.detail, len(self.scheme.starts)
        chains: list[list[Outline]] = []
        extremes = np.full((2, 2, 2), np.inf) * [[1], [-1]]
        weights = np.array([solution.step, tangent]) @ lanes.transpose(0, 2, 1)
        for n, (end, _, way, idle) in enumerate(self._ends):
            if not chains or (way > 0 and isinstance(end, Separatrix)):
                chains.append([])
            if not idle:
                polynomials = flight.polynomials[n]
                changes = polynomials[:, :, CHANGE:].reshape(*polynomials.shape[:2], -1)
                correction, change = (weights[n] @ changes).reshape(len(changes), 2, CHANGE, -1).swapaxes(0, 1)
                piece = polynomials[:, 0, :CHANGE] + correction
                widen(piece, extremes)
                chains[-1].append(Outline.of(piece, change[:, :2], flight.durations[n]))
        period, log_multiplier = (totals[:, 0] + totals[:, 1:] @ solution.step).tolist()
        values, rates = (self._origin + self.units * solution.point)[free:], (self.units * tangent)[free:]
        openings = abs(solution.linear.jacobian[: len(self.scheme.legs), -self.count :]).max(axis=0)
        widest = widest_units(self.orbits, values[-self.count :])
        scales = self.parameter_units / np.maximum(openings, self.parameter_units / widest)
        outlines = [Outline.joined(chain) for chain in chains]
        return Orbit(outlines, extremes, period, log_multiplier, values, rates, scales)


def widest_units(orbits: Orbits, parameters: Array) -> Array:
    """The units of parameters that open no gap, or whose effect is not known yet."""
    return np.maximum(abs(parameters), orbits.family.sides[2:])


def settle_anchors(
    orbits: Orbits, axes: list[Array], values: Array, units: Array, guess: Array, reach: float = _LONGEST_ANCHOR
) -> tuple[Array, Array] | None:
    """The nearest point at which all anchors are equilibria, and an orthonormal basis there.

    Coordinates are measured from ``values`` in ``units``. The last rows of the basis, one for each parameter, are
    the directions in which the anchors stay equilibria. The parameters move too, so a fold is no obstacle.
    """
    count = 2 * len(axes)
    resting = np.flatnonzero(axes)

    def system(w: Array) -> Linear:
        z = values + units * w
        points = np.column_stack([z[:count].reshape(-1, 2), np.tile(z[count:], (len(axes), 1))])
        table = orbits.field(points)[:, :2]
        residual, jacobian = table[:, :, 0].flatten(), np.zeros((count, len(w)))
        for n, rates in enumerate(table):
            jacobian[2 * n : 2 * n + 2, 2 * n : 2 * n + 2] = rates[:, 1:3]
            jacobian[2 * n : 2 * n + 2, count:] = rates[:, 3:]
        jacobian *= units
        residual[resting], jacobian[resting] = w[resting], np.eye(len(w))[resting]
        return Linear(residual, jacobian)

    solution = newton(system, guess, tolerance=_TOLERANCE, noise=_NOISE, reach=reach)
    if solution is None:
        return None
    jacobian = solution.linear.jacobian
    return solution.point, np.linalg.svd(jacobian / row_lengths(jacobian)[:, None])[2]
