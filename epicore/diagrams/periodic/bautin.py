"""The fold of cycles that is born at a Bautin point, by equations that stay regular there.

A cycle of amplitude a folds where the displacement and its slope vanish. As a shrinks the two conditions agree to
order a², and what tells them apart sinks below rounding. So they are divided by the amplitude, as follows.

On a line through the focus, half a turn joins two points with the midpoint M and the signed half-distance a.
M is an analytic function of a, and the two halves of a turn close up where M(a) = M(-a). The odd part of M, divided
by a, is a function F of ρ = a², proportional to μ + l1 ρ + l2 ρ² + ... The curve is F = dF/dρ = 0, and the Bautin
point is its regular end ρ = 0. M is fitted to orbits of moderate size, so no small orbit is ever measured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyder, polyval

from epicore.base.results import Region
from epicore.base.types import Array
from epicore.continuation.arclength import RANGE, Bounds, Continuation, ContinuationPoint, ContinuationStep, Termination
from epicore.continuation.newton import Linear, Solution, null_direction
from epicore.diagrams.common.curve import Row, at_rest
from epicore.diagrams.common.family import LONGEST_SHARE, Family
from epicore.diagrams.shooting.orbits import Orbits, cross
from epicore.diagrams.shooting.shooting_point import bending
from epicore.flow.dense_output import extent_of
from epicore.flow.variational import POSITION, SHIFT, TIME, Allowance

from .branch_switching import heading
from .periodic_orbits import CyclePoint
from .tracer import KnownStretch, among

EPSILON = float(np.finfo(float).eps)
#: Chebyshev points of (-1, 1), at which the orbits start.
STARTS = np.cos(np.pi * (np.arange(32) + 0.5) / 32)
#: A third fewer coefficients than orbits, so that the misfit measures the error of the fit.
DEGREE = 21
#: The share of the fitted amplitudes that the walk uses. A polynomial's derivatives are least sure at its ends.
TRUSTED = 0.5
#: A fit is given up once the parameters have moved so far that it has lost two digits.
DECAY = 100.0
#: The longest step in amplitude, as a share of the largest, so that chords stay close to the curve of cycles.
AMPLITUDE_STEP = 0.1
#: A node this close to a bound of its coordinates lies on it. The walker keeps to a bound to within 1e-11.
ON_BOUND = 1e-9
GROWN, SHRUNK = "the cycle is no longer small", "a bautin point"
#: Half a turn round a focus takes a handful of steps, unless the field is stiff.
MAX_STEPS = 2000


class HalfTurns(NamedTuple):
    """M, measured from the ``focus``, and the ``time`` of half a turn, as functions of a; ``error`` is that of M.

    ``changes`` has the coefficients of the derivative of M by each parameter.
    """

    focus: Array
    midpoint: Chebyshev
    changes: Array
    time: Chebyshev
    error: float


def _conditions(fit: HalfTurns, amplitude: float, rho: float) -> Array:
    """F and dF/dρ, with ρ in units of the square of that amplitude: each as its value and its gradient."""
    # The Chebyshev polynomials of the fit, as polynomials in a/amplitude.
    offset, slope = fit.midpoint.mapparms()
    basis = np.zeros((DEGREE + 1, DEGREE + 1))
    basis[0, 0], basis[1, :2] = 1, (offset, slope * amplitude)
    for n in range(2, DEGREE + 1):
        basis[n] = 2 * np.convolve(basis[n - 1], basis[1, :2])[:-1] - basis[n - 2]
    series = (np.vstack([fit.midpoint.coef, fit.changes]) @ basis)[:, 1::2].T / amplitude
    value, first, second = np.array([polyval(rho, polyder(series, order)) for order in range(3)])
    return np.array([[value[0], first[0], *value[1:]], [first[0], second[0], *first[1:]]])


def half_turns(orbits: Orbits, near: Array, radius: float) -> HalfTurns | None:
    """Fit the orbits that start within the radius of a focus; ``near`` is a guess at it, then the parameters."""
    (_, b), (c, _) = orbits.field(near[None])[0, :2, 1:3]
    if not b * c < 0:
        return None
    size = radius * np.array([1, np.sqrt(-c / b)])
    found = orbits.equilibrium(near, size, reach=np.inf)
    if found is None or not (determinant := cross(found[1][:, 0], found[1][:, 1])) > 0:
        return None
    focus, slopes = found
    # The starts and the line move with the focus.
    units = orbits.family.sides[2:]
    drift = -np.linalg.solve(slopes[:, :2], slopes[:, 2:]).T * units[:, None]
    starts = np.tile(np.append(focus, near[2:]), (len(STARTS), 1))
    starts[:, 0] += radius * STARTS
    directions = np.tile(np.hstack([drift, np.diag(units)]), (len(STARTS), 1, 1))
    sections = np.zeros((len(STARTS), SHIFT + 2))
    for section, side in zip(sections, np.sign(STARTS), strict=True):
        opposite = sorted([focus[0], -side * np.inf])
        section[:] = 1, focus[1], *opposite, -side * np.sign(c), 1 / np.sqrt(determinant), *drift[:, 1]
    flight = orbits.integrate_variational(starts, directions, sections, size, Allowance(MAX_STEPS))
    if flight is None:
        return None
    first, last = starts[:, 0], flight.landings[:, POSITION]
    a, midpoints = (first - last) / 2, (first + last) / 2 - focus[0]
    domain = a.min(), a.max()
    vander = chebvander((2 * a - sum(domain)) / (domain[1] - domain[0]), DEGREE)
    coefficients, _, rank, _ = np.linalg.lstsq(vander, np.column_stack([midpoints, flight.landings[:, TIME]]))
    if rank <= DEGREE:
        return None
    midpoint, time = (Chebyshev(column, domain) for column in coefficients.T)
    # A landing that moves by 2 takes M up by 1 and a down by 1.
    moves = (flight.changes[:, :, POSITION] - drift[:, 0]) / 2 * (1 + midpoint.deriv()(a))[:, None]
    error = float(abs(vander @ midpoint.coef - midpoints).max()) + EPSILON * (abs(focus[0]) + radius)
    return HalfTurns(focus, midpoint, np.linalg.lstsq(vander, moves)[0].T, time, error)


class BautinScales(NamedTuple):
    """The scales at a Bautin point, which come from the flow and not from the window or the ranges.

    Orbits start within ``radius`` of the focus, and are fitted to within ``error``. Cycles are followed up to
    ``amplitude``.
    """

    orbits: Orbits
    radius: float
    error: float
    amplitude: float


def neighbourhood(orbits: Orbits, z: Array) -> BautinScales | None:
    """Double the radius for as long as that makes l2 more certain: its error is that of the fit over radius⁵."""
    is_log, side = orbits.chart.logs[0], orbits.family.sides[0]
    widest = -np.log(EPSILON) if is_log else side
    radius, best = max(EPSILON ** (1 / 3) * (abs(z[0]) + is_log), EPSILON * widest), None
    while radius < widest:
        fit = half_turns(orbits, z, radius)
        if best is not None and (fit is None or fit.error > 2**5 * best.error):
            break
        # The smallest orbits may drown in the rounding of the field, so the first fit must have half its digits.
        if fit is not None and (best is not None or fit.error < np.sqrt(EPSILON) * radius):
            best = fit
        radius *= 2
    if best is None:
        return None
    return BautinScales(orbits, radius / 2, best.error, TRUSTED * float(abs(best.midpoint.domain).min()))


@dataclass(frozen=True, eq=False)
class SmallCycle(ContinuationPoint):
    """Its coordinates are ρ, in units of the largest that is followed, and the parameters, in sides of the box."""

    scales: BautinScales
    rho: float
    parameters: Array
    fit: HalfTurns

    shortest = 1e-7

    @property
    def family(self) -> Family:
        return self.scales.orbits.family

    def _fit(self, w: Array) -> HalfTurns | None:
        near = np.append(self.fit.focus, self.parameters + w[1:] * self.family.sides[2:])
        fit = half_turns(self.scales.orbits, near, self.scales.radius)
        return fit if fit is not None and fit.error < DECAY * self.scales.error else None

    def linearise(self, w: Array) -> Linear | None:
        fit, rho = self._fit(w), self.rho + w[0]
        if fit is None:
            return None
        table = _conditions(fit, self.scales.amplitude, rho)
        return Linear(table[:, 0], table[:, 1:])

    def moved(self, solution: Solution, tangent: Array) -> "SmallCycle | None":
        w, fit = solution.point, self._fit(solution.point)
        if fit is None:
            return None
        parameters = self.parameters + w[1:] * self.family.sides[2:]
        return SmallCycle(tangent, 1.0, self.scales, max(self.rho + w[0], 0.0), parameters, fit)

    def bounds(self) -> Bounds:
        return [(-self.rho, 1 - self.rho), *self.family.bounds(self.parameters, self.family.sides[2:])]

    def longest(self) -> float:
        limits = [(np.sqrt(self.rho) + AMPLITUDE_STEP) ** 2 - self.rho, LONGEST_SHARE]
        return 1 / max(abs(self.tangent[0]) / limits[0], float(np.linalg.norm(self.tangent[1:])) / limits[1])

    def strain(self, following: "SmallCycle", chord: Array) -> float:
        return bending(self.tangent[1:], chord[1:])

    def margins(self) -> Mapping[str, float]:
        return {CyclePoint.OUTSIDE: self.scales.orbits.clearance(self.row.extent)}

    def edge(self) -> str:
        if self.family.on_edge(self.parameters):
            return RANGE
        return SHRUNK if self.rho < ON_BOUND else GROWN

    @cached_property
    def row(self) -> Row:
        orbits, fit, amplitude = self.scales.orbits, self.fit, self.scales.amplitude * float(np.sqrt(self.rho))
        period = float(fit.time(amplitude) + fit.time(-amplitude))
        z = np.append(fit.focus + [fit.midpoint(amplitude) + amplitude, 0], self.parameters)
        extremes = orbits.extremes(z, period, np.full(2, self.scales.radius))
        place = np.append(orbits.outward(extremes[1, 1]), self.parameters)
        return Row(place, None, np.sort(orbits.outward(extent_of(extremes))), period, log_multiplier=0.0)


def small_cycles(orbits: Orbits, place: Array) -> Continuation[SmallCycle] | None:
    """The fold of cycles from the Bautin point at a place (x, y, parameters), for as long as its cycles are small."""
    z = np.append(orbits.inward(place[:2]), place[2:])
    scales = neighbourhood(orbits, z)
    fit = half_turns(orbits, z, scales.radius) if scales else None
    if scales is None or fit is None:
        return None
    outwards = np.array([1.0, 0.0, 0.0])
    linear = SmallCycle(outwards, 1.0, scales, 0.0, place[2:], fit).linearise(np.zeros(3))
    if linear is None:
        return None
    return Continuation(
        SmallCycle(null_direction(linear.jacobian, outwards), 1.0, scales, 0.0, place[2:], fit)
    ).finish()


def grown(tip: SmallCycle) -> CyclePoint | None:
    """The same cycle as a node of multiple shooting, heading the same way."""
    cycle, sides = CyclePoint.through(tip.scales.orbits, tip.row), tip.family.sides[2:]
    return None if cycle is None else heading(cycle, lambda node: node.row.parameters / sides @ tip.tangent[1:])


def bautin_bridges(
    family: Family, places: Sequence[Array]
) -> tuple[list[KnownStretch[CyclePoint]], list[ContinuationStep[SmallCycle]], list[Region]]:
    """The first stretch of the fold of cycles from each Bautin point, their steps, and the points not left."""
    walks, unsettled = {}, []
    for n, place in enumerate(places):
        walk = small_cycles(Orbits(family, place), place)
        if walk is not None and walk.steps:
            walks[n] = walk
        elif walk is None or walk.stop.reason != RANGE:  # or else the curve lies beyond the box
            unsettled.append(family.region(place, "the curve that is born at this bautin point was not reached"))
    stretches = {
        n: [at_rest(places[n], walk.first.row.period), *(node.row for node in walk.nodes[1:])]
        for n, walk in walks.items()
    }
    bridges: list[KnownStretch[CyclePoint]] = []
    while stretches:
        n = min(stretches)
        rows, walk = stretches.pop(n), walks[n]
        end: Termination | CyclePoint = walk.stop
        if walk.stop.reason == SHRUNK and stretches:
            other = min(stretches, key=lambda m: abs((places[m] - rows[-1].place) / family.sides).max())
            rows = [*rows[:-1], stretches.pop(other)[0]]
        elif walk.stop.reason == GROWN or not walk.stop.finished:
            # The stretches from two points may overlap, and then make up the whole curve.
            meetings = [(m, chord) for m, others in stretches.items() for chord in among(family, others, rows[-1])]
            if meetings:
                other, chord = meetings[0]
                rows, end = rows + stretches.pop(other)[chord::-1], Termination(SHRUNK)
            elif cycle := grown(walk.last):
                rows, end = rows[:-1], cycle
            else:
                end = Termination("multiple shooting could not take over from the equations of small cycles", False)
        bridges.append(KnownStretch(rows, (Termination(SHRUNK), end)))
    return bridges, [step for walk in walks.values() for step in walk.steps], unsettled
