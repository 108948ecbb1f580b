"""Multiple shooting: the one defining system of cycles, their folds, and homoclinic and heteroclinic loops.

An orbit is a chain of legs. Each has a piece that runs forwards from one start and a piece that runs backwards from
the next, and the two must land on the same point of a section. A start is a point of a section, whose position is
unknown, or a separatrix of a saddle. The unknowns are those positions, the *anchors*, and the parameters. Anchors are
equilibria: the saddles of a loop, and any that a section moves with because the orbit passes close to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.continuation.arclength import Bounds
from epicore.continuation.newton import Linear, Solution, newton, null_direction
from epicore.flow.dense_output import widen
from epicore.flow.return_map import AXIS, HIGH, LEVEL, LOW
from epicore.flow.variational import CHANGE, FIRST_STEP, INTEGRAL, POSITION, SHIFT, TIME, Allowance, VariationalSolution

from .orbits import MAX_STEPS, Orbits, SampledOrbit
from .reference_equilibria import settle_anchors
from .saddles import spectrum
from .scheme import BACKWARDS, FORWARDS, LONGEST_MOVE, Scheme, SeparatrixStart

#: The last step of Newton's method from a first guess, and the largest that may be rounding.
_TOLERANCE, _NOISE = 1e-8, 1e-4
#: Where a parameter opens hardly any gap, its unit is its own size, or this share of its range if that is more.
_WIDEST_SHARE = 0.05
#: A shift in time by this share of a step is linear to within rounding.
_SLIGHT_DELAY = 1e-7
#: A piece may take this many times the steps or the time of the longest that was cut, and this many more steps.
_LONGER, _SPARE_STEPS = 2, 150
#: Within that time, it may take this many times those steps.
_STIFFER = 10


class IntegratedSegments(NamedTuple):
    """A flight, with the direction of each lane among the unknowns, and the period and log multiplier as its rows."""

    flight: VariationalSolution
    lanes: Array
    totals: Array


class ShootingSolution(NamedTuple):
    """A solution. It has one closed outline, or one for each connection between saddles.

    ``values`` are the anchors and parameters, and ``rates`` their changes along the curve. ``scales`` has, for each
    parameter, the change that would open a gap as wide as the orbit.
    """

    outlines: list[SampledOrbit]
    extremes: Array
    period: float
    log_multiplier: float
    values: Array
    rates: Array
    scales: Array


class _Segment(NamedTuple):
    leg: int
    end: int | SeparatrixStart
    way: int
    is_idle: bool


class _Maps(NamedTuple):
    """The starts and the sections of the pieces, each as a constant and a linear function of the unknowns.

    ``lanes`` are the directions in which derivatives are taken. ``signs`` turn the landings into gaps.
    ``idle`` picks, from the starts, the positions at which the idle pieces land.
    """

    starts: Array
    start_slopes: Array
    sections: Array
    section_slopes: Array
    lanes: Array
    signs: Array
    idle: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class MultipleShooting:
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

    def bounds(self) -> Bounds:
        unbounded = [(-math.inf, math.inf)] * (len(self.units) - self.count)
        return unbounded + self.orbits.family.bounds(self.parameters, self.parameter_units)

    def longest(self, tangent: Array) -> float:
        limits = np.full(len(tangent), LONGEST_MOVE)
        family = self.orbits.family
        limits[-self.count :] = family.longest_share * family.sides[2:] / self.parameter_units
        return 1 / float((abs(tangent) / limits).max())

    def anchor(self, values: Array, n: int) -> Array:
        """The point (u, v, parameters) of anchor n."""
        return np.concatenate([values[2 * n : 2 * n + 2], values[-self.count :]])

    @cached_property
    def _pieces(self) -> list[_Segment]:
        """Those that are flown, in their order along the orbit, and then the idle ones."""
        pieces = [
            _Segment(n, end, way, leg.idle == way)
            for n, leg in enumerate(self.scheme.legs)
            for end, way in ((leg.first, FORWARDS), (leg.last, BACKWARDS))
        ]
        return sorted(pieces, key=lambda piece: piece.is_idle)

    @cached_property
    def _maps(self) -> _Maps:
        pieces, count, unknowns, free = len(self._pieces), self.count, len(self.units), len(self.scheme.starts)
        starts, start_slopes = np.zeros((pieces, 2 + count)), np.zeros((pieces, 2 + count, unknowns))
        sections, section_slopes = np.zeros((pieces, SHIFT + 1 + count)), np.zeros((pieces, SHIFT, unknowns))
        lanes, signs = np.zeros((pieces, 1 + count, unknowns)), np.zeros((len(self.scheme.legs), pieces))
        start_slopes[:, 2:, -count:] = lanes[:, 1:, -count:] = np.eye(count)
        for n, (leg, end, way, _) in enumerate(self._pieces):
            meeting = self.scheme.legs[leg].meeting
            signs[leg, n] = way / meeting.width
            anchor: int | None
            if isinstance(end, SeparatrixStart):
                anchor, duration = end.anchor, meeting.duration
            else:
                start = self.scheme.starts[end]
                anchor, duration, starts[n, :2] = start.anchor, start.duration, start.point
                start_slopes[n, 1 - start.axis, end] = lanes[n, 0, end] = 1.0
            if anchor is not None:
                start_slopes[n, 0, free + 2 * anchor] = start_slopes[n, 1, free + 2 * anchor + 1] = 1.0
            axis, (low, high) = meeting.axis, meeting.span
            level, middle, sense = (
                meeting.point[axis],
                meeting.point[1 - axis],
                math.copysign(1, meeting.velocity[axis]),
            )
            sections[n, : FIRST_STEP + 1] = axis, level, middle + low, middle + high, sense, way * duration
            if meeting.anchor is not None:
                section_slopes[n, LEVEL, free + 2 * meeting.anchor + axis] = 1.0
                section_slopes[n, LOW : HIGH + 1, free + 2 * meeting.anchor + 1 - axis] = 1.0
        flown = sum(not piece.is_idle for piece in self._pieces)
        idle = np.arange(flown, pieces), 1 - sections[flown:, AXIS].astype(int)
        return _Maps(starts, start_slopes, sections[:flown], section_slopes[:flown], lanes, signs, idle)

    @cached_property
    def _origin(self) -> Array:
        return np.concatenate([np.zeros(len(self.scheme.starts)), self.values])

    def linearise(self, w: Array) -> Linear | None:
        """The gaps, the anchors' equations and, for a fold, the log multiplier.

        Pieces start from the nearest point at which the anchors are equilibria. Beside a saddle nothing else would do.
        """
        maps, free = self._maps, len(self.scheme.starts)
        lanes, settled = maps.lanes, w
        if self.scheme.axes:
            found = settle_anchors(self.orbits, self.scheme.axes, self.values, self.units[free:], w[free:])
            if found is None:
                return None
            settled = np.concatenate([w[:free], found[0]])
            basis = np.concatenate([np.zeros((len(found[1]), free)), found[1]], axis=1)
            lanes, normals = lanes.copy(), basis[: -self.count]
            lanes[:, 1:] = basis[-self.count :]
        unknowns, moves = self._origin + self.units * settled, lanes * self.units
        starts, directions = maps.starts + maps.start_slopes @ unknowns, moves @ maps.start_slopes.transpose(0, 2, 1)
        flown = len(maps.sections)
        sections = maps.sections.copy()
        sections[:, :SHIFT] += maps.section_slopes @ unknowns
        sections[:, SHIFT:] = (moves[:flown] @ maps.section_slopes[:, LEVEL, :, None])[..., 0]
        flight = self._fly(starts[:flown], directions[:flown], sections)
        if flight is None:
            return None
        # For each piece and each column of its landing: the value, then the gradient.
        table = np.zeros((len(starts), 3, 1 + len(w)))
        table[:flown, :, 0], table[:flown, :, 1:] = flight.landings, flight.changes.transpose(0, 2, 1) @ lanes[:flown]
        table[flown:, POSITION, 0] = starts[maps.idle]
        table[flown:, POSITION, 1:] = (directions.transpose(0, 2, 1)[maps.idle][:, None] @ lanes[flown:])[:, 0]
        totals = np.sign(sections[:, FIRST_STEP]) @ table[:flown, TIME : INTEGRAL + 1].swapaxes(0, 1)
        rows = maps.signs @ table[:, POSITION]
        if self.scheme.axes:
            rows = np.concatenate([rows, np.column_stack([normals @ (w - settled), normals])])
        if self.fold:
            rows = np.concatenate([rows, totals[1:]])
        gauges = totals[:, 1:] / [[totals[0, 0]], [1 + abs(totals[1, 0])]]
        return Linear(rows[:, 0], rows[:, 1:], IntegratedSegments(flight, lanes, totals), gauges)

    def _fly(self, starts: Array, directions: Array, sections: Array) -> VariationalSolution | None:
        """A piece that is given its saddle as its start is first moved out along its separatrix."""
        orbits = self.orbits
        for n, (_, end, _, _) in enumerate(self._pieces):
            if isinstance(end, SeparatrixStart):
                saddle = spectrum(orbits, starts[n], self.scheme.axes[end.anchor])
                if saddle is None:
                    return None
                state = saddle.state + end.distance * saddle.branches(end.branches, end.size)[end.k]
                starts[n, :2] = orbits.inward(state)
                if not np.isfinite(starts[n]).all():
                    return None
                directions[n, :, :2] *= orbits.stretch(saddle.state) / orbits.stretch(state)
        steps = min(_LONGER * self.scheme.steps + _SPARE_STEPS, MAX_STEPS)
        allowance = Allowance(steps, min(_STIFFER * steps, MAX_STEPS), _LONGER * self.scheme.time)
        return orbits.integrate_variational(starts, directions, sections, self.scheme.size, allowance)

    def solve(self, reach: float, normal: Array | None = None) -> Solution | None:
        """The nearest solution, for a system that was set up from a guess."""
        guess = np.zeros(len(self.units))
        return newton(self.linearise, guess, normal=normal, tolerance=_TOLERANCE, noise=_NOISE, reach=reach, rough=True)

    def tangent(self, solution: Solution) -> Array:
        """Either tangent of the curve through a solution. That of a loop in one parameter means nothing."""
        return null_direction(solution.linear.jacobian, np.ones(len(self.units)))

    def retraced(self) -> ShootingSolution | None:
        """The orbit at the origin, whether or not its pieces meet."""
        zero = np.zeros(len(self.units))
        linear = self.linearise(zero)
        return None if linear is None else self.orbit(Solution(zero, linear, zero, zero), zero)

    def orbit(self, solution: Solution, tangent: Array) -> ShootingSolution | None:
        """The last flight, carried through Newton's last step by its variational equations.

        There is none if a start has passed the point at which orbits touch its section. Beyond that the same orbits
        come again in reverse order, and the walk would turn back.
        """
        (flight, lanes, totals), free = solution.linear.detail, len(self.scheme.starts)
        chains: list[list[tuple[Array, Array, Array]]] = []
        weights = np.array([solution.step, tangent]) @ lanes.transpose(0, 2, 1)
        for n, (_, end, way, _) in enumerate(self._pieces[: len(flight.landings)]):
            if not chains or (way == FORWARDS and isinstance(end, SeparatrixStart)):
                chains.append([])
            polynomials, durations = flight.steps(n)
            steps = len(durations)
            if steps and not isinstance(end, SeparatrixStart):
                start = self.scheme.starts[end]
                if not way * polynomials[0, 0, start.axis, 1] * start.velocity[start.axis] > 0:
                    return None
            changes = polynomials[:, :, CHANGE:].reshape(steps, 1 + self.count, -1)
            moves = (weights[n] @ changes).reshape(steps, 2 * CHANGE, -1)  # the correction, then the change
            chains[-1].append((polynomials[::way, 0, :CHANGE], moves[::way], durations[::way]))
        delay = float(abs(flight.changes[:, :, TIME] * weights[: len(flight.changes), 0]).sum())
        outlines, extremes = [], np.full((2, 2, 2), np.inf) * [[1], [-1]]
        for chain in chains:
            flown, rows, durations = (np.concatenate(part) for part in zip(*chain, strict=True))
            rows[:, :CHANGE] = _corrected(flown, rows[:, :CHANGE], durations, self.scheme.size, delay)
            widen(rows, extremes)
            outlines.append(SampledOrbit.of(rows[:, : CHANGE + 2], durations))
        period, log_multiplier = (totals[:, 0] + totals[:, 1:] @ solution.step).tolist()
        values, rates = (self._origin + self.units * solution.point)[free:], (self.units * tangent)[free:]
        openings = abs(solution.linear.jacobian[: len(self.scheme.legs), -self.count :]).max(axis=0)
        widest = np.maximum(abs(values[-self.count :]), _WIDEST_SHARE * self.orbits.family.sides[2:])
        scales = self.parameter_units / np.maximum(openings, self.parameter_units / widest)
        return ShootingSolution(outlines, extremes, period, log_multiplier, values, rates, scales)


def _corrected(steps: Array, corrections: Array, durations: Array, size: Array, delay: float) -> Array:
    """The polynomials of the steps plus their corrections, less any part that is only a shift in time.

    A slow stretch can delay the orbit by more than a later, fast one lasts. Adding such a shift, which is linear,
    would leave the orbit. No shift is much more than the ``delay`` of the landings; what seems so is a moving saddle.
    """
    if delay < _SLIGHT_DELAY * abs(durations).min():
        return steps + corrections
    velocities = steps[:, :, 1:] * (np.arange(1, steps.shape[2]) / durations[:, None, None])
    v, c = velocities[:, :2, 0] / size, corrections[:, :2, 0] / size
    shifts = (v * c).sum(axis=1) / (v * v).sum(axis=1)
    corrected = steps + corrections
    corrected[:, :, :-1] -= np.where(abs(shifts) < 2 * delay, shifts, 0)[:, None, None] * velocities
    return corrected


def widest_units(orbits: Orbits, parameters: Array) -> Array:
    """The units of parameters that open no gap, or whose effect is not known yet."""
    return np.maximum(abs(parameters), orbits.family.sides[2:])
