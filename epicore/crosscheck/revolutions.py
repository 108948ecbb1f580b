"""Orbits round a node or focus, by SciPy's integrators.

A step takes some microseconds, and a call of NumPy takes one. So whatever runs at every step uses plain numbers.
"""

import cmath
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array

from .equations import SAME, NewtonEquilibrium, PlainField
from .integrators import Integrator, Rates, dop853

#: An orbit has come to rest once it is this close to an attractor, against the distance to the next equilibrium.
_AT_REST = 1e-6
#: The heading of a closed orbit turns once. An orbit whose heading has turned this often is circling elsewhere.
_MOST_TURNS = 3
#: The end of time. It is finite because the steps of an orbit at rest grow until they overflow.
_FOR_EVER = 1e100


class OrbitToRay(NamedTuple):
    """An orbit as far as a ray: its ``distance`` along the ray, and its ``points`` in the model's variables."""

    distance: float
    points: Array


class Revolutions:
    """Orbits round a node or focus, in coordinates u that vanish there: logarithms where an axis is invariant."""

    def __init__(self, flow: PlainField, centre: NewtonEquilibrium) -> None:
        self.flow, self.centre, self.logs = flow, centre.place, np.array(flow.logs)
        # The rounding of each coordinate is relative to its own size, and reaches the other through their coupling.
        self.units = np.where(self.logs, 1.0, np.maximum(abs(self.centre), SAME * flow.sides))
        (_, b), (c, _) = centre.jacobian
        if b and c:
            x_unit, y_unit = np.where(self.logs, abs(self.centre), 1.0)
            y_per_x = math.sqrt(abs(c / b)) * x_unit / y_unit
            self.units = np.maximum(self.units, self.units[::-1] * [1 / y_per_x, y_per_x])
        #: For each direction of time, the other attractors: a place, and how near to it an orbit is at rest.
        self.attractors: dict[int, list[list[float]]] = {1: [], -1: []}
        for rest in flow.rests:
            gaps = [abs((other.place - rest.place) / flow.sides).max() for other in flow.rests if other is not rest]
            if rest.sign > 0 and rest is not centre:
                way = 1 if np.trace(rest.jacobian) < 0 else -1
                self.attractors[way].append([*rest.place.tolist(), *(_AT_REST * min(gaps) * flow.sides).tolist()])

    def inward(self, place: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logs, np.log(np.maximum(place / self.centre, 0)), place - self.centre)

    def outward(self, u: Array) -> Array:
        """The model's variables, for a column or several."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self.logs, self.centre * np.exp(u.T), self.centre + u.T).T

    def place_function(self) -> Callable[[float, float], tuple[float, float]]:
        """``outward``, for one point that is given in ``units``."""
        (x0, y0), (x_unit, y_unit), (x_log, y_log) = self.centre.tolist(), self.units.tolist(), self.logs.tolist()

        def place(u: float, v: float) -> tuple[float, float]:
            x = x0 * math.exp(u * x_unit) if x_log else x0 + u * x_unit
            y = y0 * math.exp(v * y_unit) if y_log else y0 + v * y_unit
            return x, y

        return place

    def _rates_function(self, way: int) -> Rates:
        """The rates of the coordinates, in ``units``, in that direction of time."""
        place, field = self.place_function(), self.flow.rates
        x_factor, y_factor = (way / self.units).tolist()

        def rates(_: float, point: Array) -> list[float]:
            try:
                u, v = point.tolist()
                x, y = place(u, v)
                f, g = field(x, y)
                return [float(f) * x_factor, float(g) * y_factor]
            except (ArithmeticError, ValueError, TypeError):  # beyond the field's domain: a shorter step is tried
                return [math.nan, math.nan]

        return rates

    def follow(
        self, start: Array, way: int, ray: Array, turns: float, max_steps: int, integrate: Integrator = dop853
    ) -> OrbitToRay | None:
        """The orbit until it meets the ray, having made at least that many turns; None if it ends elsewhere."""
        rates, first = self._rates_function(way), start / self.units
        heading = complex(*rates(0.0, first))
        if not cmath.isfinite(heading):
            return None
        orbit = _TurningOrbit(self, way, complex(*first), heading, complex(*ray / self.units), turns, max_steps)
        integrate(rates, first, _FOR_EVER, orbit.take_step)
        if not orbit.has_met_ray:
            return None
        points = np.array([[z.real, z.imag] for z in orbit.points])
        points[-1] = _landing(rates, points[-2], orbit.last_step, ray / self.units, integrate)
        points *= self.units
        return OrbitToRay(float(ray @ points[-1]), self.outward(points.T))


class _TurningOrbit:
    """The ``points`` of an orbit so far, as complex numbers, with the angles by which it has turned."""

    def __init__(
        self, about: Revolutions, way: int, start: complex, heading: complex, ray: complex, turns: float, max_steps: int
    ) -> None:
        self.points, self.has_met_ray = [start], False
        self.time = self.last_step = 0.0
        self._ray, self._turns, self._max_steps = ray, turns, max_steps
        self._place, self._attractors = about.place_function(), about.attractors[way]
        self._reach = about.flow.reach.ravel().tolist()
        self._rounding = sys.float_info.epsilon * (abs(start) + 1)
        self._heading, self._heading_turned = heading, 0.0
        # The angle from the ray is its phase, which lies between -π and π, plus the whole turns.
        self._phase, self._whole_turns = cmath.phase(start * ray.conjugate()), 0
        self._first_angle = self._phase

    def take_step(self, time: float, point: Array) -> bool:
        """Note the end of a step, and say whether to go on."""
        z = complex(*point.tolist())
        self.time, self.last_step = time, time - self.time
        before, self._heading = self._heading, z - self.points[-1]
        self._heading_turned += cmath.phase(self._heading * before.conjugate())
        if abs(self._heading_turned) > math.tau * _MOST_TURNS or self._has_ended(z):
            return False
        self.points.append(z)
        old, self._phase = self._phase, cmath.phase(z * self._ray.conjugate())
        if abs(self._phase - old) > math.pi:  # it passed behind the centre
            self._whole_turns += 1 if old > 0 else -1
        elif (old < 0) != (self._phase < 0):
            self.has_met_ray = abs(math.tau * self._whole_turns - self._first_angle) >= math.tau * self._turns
        return not self.has_met_ray and len(self.points) <= self._max_steps

    def _has_ended(self, z: complex) -> bool:
        """Whether it has left the window, or come to rest."""
        try:
            x, y = self._place(z.real, z.imag)
        except OverflowError:
            return True
        left, right, bottom, top = self._reach
        if not (left <= x <= right and bottom <= y <= top) or abs(z) < self._rounding:
            return True
        return any(abs(x - x0) < x_near and abs(y - y0) < y_near for x0, y0, x_near, y_near in self._attractors)


def _landing(rates: Rates, start: Array, step: float, ray: Array, integrate: Integrator) -> Array:
    """The point at which a step from the start crosses the ray. Each trial integrates part of the step again."""
    from scipy.optimize import brentq  # slow to import

    def after(time: float) -> Array:
        return integrate(rates, start, time, None) if time else start

    def height(time: float) -> float:
        u, v = after(time)
        return float(ray[0] * v - ray[1] * u)

    if not height(0) * height(step) < 0:  # the step ends on the ray, to within its error
        return after(step if abs(height(step)) < abs(height(0)) else 0)
    return after(brentq(height, 0, step, xtol=sys.float_info.epsilon * step, disp=False))
