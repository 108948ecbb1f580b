"""Branch switching: the first cycle at a Hopf point, and the first loop at a Bogdanov-Takens point.

Each is sought at ever smaller sizes, until it is the one that the normal form predicts. So its size comes from the
model, and the window only says where to begin.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from epicore.base.types import Array
from epicore.continuation.arclength import Continuation
from epicore.continuation.newton import Linear, newton, null_direction
from epicore.diagrams.common.family import LONGEST_SHARE
from epicore.diagrams.common.place import PARAMETERS, STATE
from epicore.diagrams.shooting.mesh import MeshSection
from epicore.diagrams.shooting.multiple_shooting import MultipleShooting, widest_units
from epicore.diagrams.shooting.orbits import Orbits, cross
from epicore.diagrams.shooting.saddles import INCOMING, OUTGOING, Saddle, spectrum
from epicore.diagrams.shooting.scheme import Leg, Scheme
from epicore.diagrams.shooting.shooting_point import ShootingPoint

from .connections import LoopPoint, saddle_units, separatrix
from .periodic_orbits import CyclePoint

S = TypeVar("S", bound=ShootingPoint)

#: The sizes that are tried, as shares of the window or of a population. The last is lost in rounding.
_SIZES = 0.03 * 0.25 ** np.arange(16)
#: A first cycle's period differs from that at the Hopf point by at most this share.
_PERIOD_SLACK = 0.02
#: Its log multiplier, which is zero at the Hopf point, is at most this large.
_MULTIPLIER_SLACK = 0.05
#: The most by which it departs from a power law, and a first loop's saddle and focus from being mirror images.
_NORMAL_FORM_SLACK = 0.15
#: The largest ratio of the eigenvalues at a first loop's saddle. It tends to 1 as the loop shrinks.
_LOPSIDED = 2.0
#: To first order, the divergence vanishes this share of the way from a small loop's saddle to its focus.
_ZERO_DIVERGENCE = 6 / 7
#: A small loop takes about this many steps of the integrator.
_LOOP_STEPS = 100
#: Newton's method for its saddle and focus ends with a step below this.
_TOLERANCE = 1e-8
#: The largest step of it that may be rounding.
_NOISE = 1e-4


def oriented(point: S, measure: Callable[[S], float]) -> S | None:
    """The point, turned if need be so that the measure grows along its curve."""
    for candidate in (point, point.turned()):
        for step in Continuation(candidate):
            return candidate if measure(step.end) > measure(candidate) else candidate.turned()
    return None


def _area(point: ShootingPoint) -> float:
    return float(point.row.size.prod())


def _is_first(orbits: Orbits, point: ShootingPoint, place: Array) -> bool:
    """Whether a point is in the box, and so near the bifurcation at the place that a straight line can join them."""
    family = orbits.family
    row = point.row
    is_near = (abs(row.parameters - place[PARAMETERS]) < LONGEST_SHARE / 2 * family.parameter_sides).all()
    is_inside = family.contains(row.parameters) and not family.on_edge(row.parameters)
    return bool(is_near) and is_inside and orbits.clearance(row.extent) > 0


def _widest(orbits: Orbits, place: Array) -> Array:
    """The window in the chart, or as much of it as keeps a population within a factor of e."""
    return np.minimum(
        orbits.family.window_sides / abs(orbits.chart_derivative(place[STATE])), np.where(orbits.logs, 1.0, np.inf)
    )


def first_cycle(orbits: Orbits, place: Array, period: float, l1: float) -> CyclePoint | None:
    """A small cycle beside the Hopf point at a place, heading towards larger ones."""
    z = np.concatenate([orbits.inward(place[STATE]), place[PARAMETERS]])
    (_, b), (c, _) = orbits.jacobian(z)
    shape = np.sqrt([abs(b), abs(c)])  # the sides of a box round an orbit of the linear system
    shape *= (_widest(orbits, place) / shape).min()
    for size in _SIZES[:, None] * shape:
        sampled_orbit = orbits.trace(z + [size[0], 0, 0], period, size)
        cycle = (
            None
            if sampled_orbit is None
            else CyclePoint.along(orbits, sampled_orbit, place[PARAMETERS], hold_start=True)
        )
        if cycle is not None and _is_first(orbits, cycle, place) and _is_small(cycle, period, l1):
            return cycle if _grows(cycle) else cycle.turned()
    return None


def _grows(cycle: CyclePoint) -> bool:
    """Whether the cycle grows along its tangent: its first start moves away from the focus inside it."""
    start = cycle.system.scheme.starts[0]
    move = cycle.tangent[0] * np.eye(2)[1 - start.axis]
    return bool(cross(start.velocity, move) * cross(start.velocity, start.point) > 0)


def _is_small(cycle: CyclePoint, period: float, l1: float) -> bool:
    """Whether no fold of cycles can lie further in.

    Where the displacement is r (μ + l r^2k), the log multiplier is -k times the period times the trace at the focus.
    """
    system = cycle.system
    instability = cycle.instability()
    if cycle.frame_origin is None or abs(cycle.row.period / period - 1) > _PERIOD_SLACK:
        return False
    if instability == 0:
        return True
    trace = system.orbits.divergence(system.reference(system.values, 0))
    k = -trace * cycle.row.period / instability
    is_power = k > 0 and abs(1 / k - max(round(1 / k), 1)) < _NORMAL_FORM_SLACK
    return is_power and abs(instability) < _MULTIPLIER_SLACK and not instability * l1 < 0


def first_loop(orbits: Orbits, place: Array) -> LoopPoint | None:
    """A small loop beside the Bogdanov-Takens point at a place, heading towards larger ones."""
    z = np.concatenate([orbits.inward(place[STATE]), place[PARAMETERS]])
    widest = _widest(orbits, place)
    jacobian = orbits.jacobian(z)
    if not np.isfinite(jacobian).all():
        return None
    null = null_direction(jacobian * widest / widest[:, None], np.ones(2))
    for size in _SIZES:
        for side in (1, -1):
            system = _small_loop(orbits, z, side * null, size * widest)
            loop = None if system is None else LoopPoint.near(system, reach=1.0)
            if loop is not None and _is_first(orbits, loop, place) and loop.hyperbolicity() > 0:
                return oriented(loop, _area)
    return None


def _small_loop(orbits: Orbits, z: Array, null: Array, units: Array) -> MultipleShooting | None:
    """The system of the loop whose saddle and focus lie one unit apart along the null vector."""
    scales = widest_units(orbits, z[PARAMETERS])

    def equations(w: Array) -> Linear:
        """The saddle and the focus are equilibria, and the divergence vanishes at the right point between them."""
        at_saddle, at_focus, parameters = w[:2], w[2:4], w[4:]
        points = z + np.array([[*at_saddle, *parameters], [*at_focus, *parameters]]) * np.append(units, scales)
        saddle, focus = orbits.field(points) * np.concatenate([[1], units, scales])
        # At each equilibrium, for both rates and the divergence: the value, then the gradient by all six unknowns.
        rows = np.zeros((2, 3, 7))
        rows[0][:, [0, 1, 2, 5, 6]] = saddle
        rows[1][:, [0, 3, 4, 5, 6]] = focus
        table = np.vstack([rows[0, :2], rows[1, :2], [1 - _ZERO_DIVERGENCE, _ZERO_DIVERGENCE] @ rows[:, 2]])
        determinant = cross(focus[:2, 1], focus[:2, 2]) / units.prod()
        return Linear(table[:, 0], table[:, 1:], (points, determinant))

    apart = np.concatenate([-null, null, [0, 0]])
    solution = newton(equations, apart / 2, normal=apart, tolerance=_TOLERANCE, noise=_NOISE, reach=np.inf, rough=True)
    if solution is None:
        return None
    (point, focus), determinant = solution.linear.detail
    axes = np.zeros(2, bool)
    saddle = spectrum(orbits, point, axes)
    if saddle is None or saddle.hyperbolicity <= 0:
        return None
    low, high = saddle.values
    if abs(determinant / (low * high) + 1) > _NORMAL_FORM_SLACK or max(-low / high, -high / low) > _LOPSIDED:
        return None
    # The focus lies between the two branches, and the loop crosses a line through it on its way out.
    branches = saddle.vectors * np.linalg.solve(saddle.vectors.T, orbits.outward(focus[STATE]) - saddle.state)[:, None]
    size = abs(branches).sum(axis=0)
    offset = focus[STATE] - point[STATE]
    own = saddle_units(orbits, saddle.state, size)
    axis = int(abs(offset / own).argmax())
    meeting = MeshSection(offset, axis, offset, float(own[1 - axis]), 1 / math.sqrt(determinant), reference=0)
    first, last = (
        separatrix(orbits, point[PARAMETERS], 0, saddle, branches, branch, size) for branch in (OUTGOING, INCOMING)
    )
    scheme = Scheme([], [Leg(first, meeting, last)], [axes], own, _LOOP_STEPS, 0.0, [Saddle(axes, branches)])
    return MultipleShooting(orbits, scheme, point, np.append(own, scales))
