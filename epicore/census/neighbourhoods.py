"""What local theory says of the flow next to an equilibrium: its scale, its trap, and which way orbits drift."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from flint import arb

from epicore.base.budget import Budget
from epicore.base.types import Array, Field
from epicore.errors import ModelError
from epicore.expressions.evaluate import BALLS, to_ball, working
from epicore.local.equilibria import Equilibria, Equilibrium
from epicore.local.hopf import Hopf, hopf
from epicore.local.roots.balls import derivatives
from epicore.local.roots.zeros import zeros
from epicore.systems.planar import PlanarSystem

Point = tuple[float, float]
#: These kinds have an index of 0 or -1, so a cycle round one surrounds another point too.
_NO_INDEX = ("saddle", "saddle-node", "cusp")
#: A box no larger than this share of the coordinates cannot be told from its centre.
_ROUNDING = 1e-14
#: With no Jacobian to give a scale, it is taken to be this share of the window, or else the size of the coordinates.
_UNKNOWN_SCALE = 1e-9
_FOCAL_VALUES = 6
#: The search for a box starts small, where the field is nearly linear, and changes its size by at most _LEAP at a time.
#: So many trials reach the smallest box whose orbits a double can hold.
_FIRST_BOX, _LEAP, _TRIALS, _SMALLEST_BOX = 1e-3, 1e4, 60, 1e-200


def _power(base: arb, exponent: sp.Rational) -> arb:
    """A real power of a ball that reaches below zero, over the part of it where that is defined."""
    if exponent.q > 1 and exponent.p > 0 and base.contains(0):
        return arb(0, (base.abs_upper() ** to_ball(exponent)).upper()) if not base.is_zero() else base
    return BALLS.power(base, exponent)


_WIDE_BALLS = BALLS._replace(power=_power)


def _rescaling(excess: float) -> float:
    """The factor on a radius that would bring its excess just below 1, if the two were in proportion."""
    if excess == 0:
        return _LEAP
    if not excess < math.inf:
        return 1 / _LEAP
    return min(max(0.6 / excess, 1 / _LEAP), _LEAP)


class Neighbourhood:
    """The neighbourhood of an equilibrium ``point``; or with None, of a pole or a hole in the field's domain."""

    def __init__(self, model: PlanarSystem, place: Point, point: Equilibrium | None) -> None:
        self.model, self.place, self.point = model, place, point
        self.kind = "pole" if point is None else point.kind
        self.has_index = self.kind not in _NO_INDEX
        #: Zero where there is none.
        self.jacobian = np.array(point.jacobian) if point and point.jacobian else np.zeros((2, 2))
        self._changes: dict[float, Array] = {}

    @cached_property
    def _units(self) -> Array:
        """The window's sides, shortened until neither coupling is stronger than the other or than the diagonal."""
        (a, b), (c, d) = abs(self.jacobian).tolist()
        x, y = self.model.sizes(()).tolist()
        strongest = math.sqrt(b * c) or max(a, d)
        if strongest:
            x, y = min(x, strongest * y / c if c else x), min(y, strongest * x / b if b else y)
        return np.array([x, y])

    @cached_property
    def _linear(self) -> Array:
        return self.jacobian * self._units / self._units[:, None]

    def _change(self, radius: float) -> Array:
        """Bounds on how far the Jacobian strays from its value here, in a box of that many units."""
        if radius not in self._changes:
            model = self.model
            with working(64):
                box = [arb(x, radius * unit) for x, unit in zip(self.place, self._units.tolist(), strict=True)]
                slopes = model.evaluate(derivatives(model.field, model.variables), box, _WIDE_BALLS)
                changes = [
                    float((s - j).abs_upper()) for s, j in zip(slopes, np.ravel(self.jacobian).tolist(), strict=True)
                ]
            self._changes[radius] = np.reshape(changes, (2, 2)) * self._units / self._units[:, None]
        return self._changes[radius]

    def _largest(self, excess: Callable[[Array], float]) -> float | None:
        """A radius, in units, within about a factor of four of the largest at which the excess is at most 1."""
        distance = max((abs(np.array(self.place)) / self._units).tolist())  # from the origin
        least = max(_ROUNDING * distance, _SMALLEST_BOX)
        radius = _FIRST_BOX * min(1.0, distance) if distance else _FIRST_BOX
        passed, failed = 0.0, 2.0  # no box is larger than 1
        for _ in range(_TRIALS):
            with np.errstate(all="ignore"):
                ratio = excess(self._change(radius))
            if ratio <= 1:
                passed = radius
            else:
                failed = radius
            if 1 / 4 <= ratio <= 1 or failed <= max(4 * passed, least):
                break
            guess, bracketed = radius * _rescaling(ratio), passed > 0 and failed <= 1
            radius = math.sqrt(passed * failed) if bracketed and not passed < guess < failed else min(guess, 1.0)
        return passed if passed > least else None

    @cached_property
    def reach(self) -> Array | None:
        """The half-sides of a box in which the Jacobian is shown to change by less than half."""
        if not self.jacobian.any():
            return None
        allowed = abs(self._linear).max() / 2
        radius = self._largest(lambda change: change.max() / allowed)
        return None if radius is None else radius * self._units

    @cached_property
    def scales(self) -> Array:
        """A length for each variable that is the flow's own here, and not the window's."""
        if self.reach is not None:
            return self.reach
        sides = self.model.sizes(())
        return sides * min(max(abs(self.place / sides).max(), _UNKNOWN_SCALE), 1)

    @cached_property
    def trap(self) -> Array | None:
        """The half-sides of a box in the basin of a sink or source; twice as far along an axis is in it too.

        The linear part has a quadratic Lyapunov function. Ball arithmetic shows that the rest of the field is too
        small to change the sign of its rate, throughout a level curve that holds the box.
        """
        if self.point is None or not self.kind.endswith(("stable node", "stable focus")):
            return None
        first, second = self.point.eigenvalues
        speed = max(abs(first), abs(second))
        (a, b), (c, d) = (self._linear / speed).tolist()
        trace, determinant = (first + second).real / speed, (first * second).real / speed**2
        # With this form Q and the linear part A, zᵀQAz is the trace times the determinant times |z|².
        p, q, r = determinant + d * d + c * c, -d * b - c * a, determinant + b * b + a * a
        weights = np.array([[p, abs(q)], [abs(q), r]]) / speed
        radius = self._largest(lambda change: np.linalg.norm(weights @ change) / abs(0.9 * trace * determinant))
        if radius is None:
            return None
        level = radius * math.sqrt(max(p * r - q * q, 0) / max(p, r))  # of the largest level curve within that radius
        return self._units * level / (2 * np.sqrt([p, r])) if level else None

    @cached_property
    def _focus(self) -> Hopf | None:
        try:
            return hopf(self.model, self.point, order=_FOCAL_VALUES) if self.kind.endswith("focus") else None
        except ModelError:  # not weak, or not smooth enough to have focal values
            return None

    @cached_property
    def drift(self) -> int:
        """1 if the smallest orbits round it spiral out, -1 if in, and 0 if local theory does not say."""
        if self.point is not None and self.kind.endswith(("stable node", "stable focus")):
            return int(np.sign(self.point.eigenvalues[0].real))
        return next((int(np.sign(value)) for value in self._focus.focal_values if value), 0) if self._focus else 0

    def keeps_drifting(self, state: Mapping[str, float]) -> bool:
        """Whether the series of focal values keeps its sign, out to twice as far as the state."""
        focus = self._focus
        if focus is None:
            return True  # the trace is not small, and rules wherever rounding hides it
        q = np.array(focus.eigenvector)
        z = np.linalg.solve(np.array([q.real, -q.imag]).T, (np.array([*state.values()]) - self.place) / 2)
        series = np.array([focus.trace / (2 * focus.omega), *focus.focal_values])
        squares = 4 * (z @ z) * np.geomspace(1e-30, 1, 3000)
        values = np.polynomial.polynomial.polyval(squares, np.trim_zeros(series, "f"))
        return bool((np.sign(values) == self.drift).all())


def find_neighbourhoods(model: PlanarSystem, points: Equilibria, budget: Budget) -> list[Neighbourhood]:
    """A core for each equilibrium, each pole, and each hole in the domain of a root or a logarithm."""
    cores = [Neighbourhood(model, _place(point.state), point) for point in points]
    poles = [*map(_place, points.poles), *_holes(model, budget)]
    taken = {core.place for core in cores}
    return cores + [Neighbourhood(model, place, None) for place in dict.fromkeys(poles) if place not in taken]


def _place(state: Mapping[str, float]) -> Point:
    x, y = state.values()
    return x, y


@lru_cache(maxsize=256)
def _curved_arguments(field: Field, variables: tuple[str, ...]) -> list[tuple[sp.Expr, Field]]:
    """Each argument of a root or a logarithm that could have a lowest point, with its gradient."""
    symbols = list(map(sp.Symbol, variables))
    parts = (part for rate in field for part in rate.atoms(sp.log, sp.Pow) if not (part.is_Pow and part.exp.is_Integer))
    arguments = sorted({part.args[0] for part in parts}, key=sp.default_sort_key)
    gradients = [(argument, tuple(argument.diff(x) for x in symbols)) for argument in arguments]
    return [(argument, gradient) for argument, gradient in gradients if all(part.has(*symbols) for part in gradient)]


def _holes(model: PlanarSystem, budget: Budget) -> list[Point]:
    """A bounded piece of the plane in which an argument is negative holds a point where it is lowest."""
    found = []
    for argument, gradient in _curved_arguments(model.literal_field, model.variables):
        slopes = PlanarSystem(dict(zip(model.variables, gradient, strict=True)), model.parameters, model.exact_window)
        try:
            with zeros(slopes, budget.share()) as flat:
                low = [point for point, _ in flat.points if not model.evaluate([argument], point, BALLS)[0] > 0]
        except ModelError:  # it is lowest along a curve
            continue
        found += [_place(model.state(point)) for point in low]
    return found
