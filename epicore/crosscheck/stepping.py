"""A model as SciPy sees it: equilibria by Newton's method from a grid, and orbits round one of them."""

import cmath
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..errors import ModelError
from ..model import Array, Field, Model, require_planar

#: Newton's method starts from these shares of each side. Populations are often close to zero.
_STARTS = np.concatenate([np.geomspace(1e-9, 0.02, 14), np.linspace(0.04, 0.98, 24)])
_NEWTON_STEPS = 80
#: Two results of Newton's method that agree to this many digits are one equilibrium.
_SAME = 1e-7
#: Close to the least that SciPy accepts.
TOLERANCE = 1e-13
#: An orbit has come to rest once it is this close to an attractor, against the distance to the next equilibrium.
_AT_REST = 1e-6
#: Orbits may stray this share of the window beyond it, so that a cycle that touches its edge is counted.
_MARGIN = 1e-6
#: The heading of a closed orbit turns once. An orbit whose heading has turned this often is circling elsewhere.
_MOST_TURNS = 3
#: The end of time. It is finite because the steps of an orbit at rest grow until they overflow.
_FOR_EVER = 1e100
#: Points per step at which the angle is read, so that no turn goes unseen.
_READINGS = np.arange(1, 9) / 8


class Rest(NamedTuple):
    """An equilibrium, with its Jacobian."""

    place: Array
    jacobian: Array

    @property
    def sign(self) -> float:
        """Its index: -1 for a saddle, and 1 for a node or a focus."""
        return float(np.sign(np.linalg.det(self.jacobian)))


class Arc(NamedTuple):
    """An orbit as far as a ray: its ``distance`` along the ray, and its ``points`` in the model's variables."""

    distance: float
    points: Array


@lru_cache(maxsize=64)
def _functions(field: Field, variables: tuple[str, ...], names: tuple[str, ...]) -> tuple[Callable, Callable, list]:
    """The field with its Jacobian, for arrays; the rates of the coordinates, for numbers; and which are logarithms."""
    state, symbols = list(map(sp.Symbol, variables)), list(map(sp.Symbol, (*variables, *names)))
    logs = [rate.subs(x, 0) == 0 for rate, x in zip(field, state, strict=True)]
    rates = [
        sp.Add(*(term / x for term in sp.Add.make_args(rate))) if log else rate
        for rate, x, log in zip(field, state, logs, strict=True)
    ]
    local = sp.lambdify(symbols, [*field, *sp.Matrix(field).jacobian(state)], "numpy", dummify=True, cse=True)
    return local, sp.lambdify(symbols, rates, "math", dummify=True, cse=True), logs


class Flow:
    """``rests`` are the equilibria that Newton's method reaches in the window."""

    def __init__(self, model: Model) -> None:
        require_planar(model)
        self.model, self.box = model, model.box
        self.sides = np.ptp(self.box, axis=1)
        self.values = [float(value) for value in model.parameters.values()]
        self._local, self.rates, self.logs = _functions(model.literal_field, model.variables, tuple(model.parameters))
        with np.errstate(all="ignore"):
            self.rests = self._search()

    def _linearise(self, z: Array) -> Array:
        return np.array(np.broadcast_arrays(*self._local(*z, *self.values)), float)

    def _search(self) -> list[Rest]:
        shares = np.stack(np.meshgrid(_STARTS, _STARTS)).reshape(2, -1)
        z = self.box[:, :1] + self.sides[:, None] * shares
        for _ in range(_NEWTON_STEPS):
            f, g, a, b, c, d = self._linearise(z)
            step = np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)
            z = z - step
        z = np.where(abs(z) < np.finfo(float).eps * self.sides[:, None], 0.0, z)
        settled = (abs(step) <= _SAME / 100 * abs(z) + np.finfo(float).eps * self.sides[:, None]).all(axis=0)
        rests: list[Rest] = []
        for place in z.T[settled & np.array([self.holds(place) for place in z.T])]:
            if not any((abs(place - rest.place) <= _SAME * abs(place)).all() for rest in rests):
                jacobian = self._linearise(place)[2:].reshape(2, 2)
                rests += [Rest(place, jacobian)] if np.isfinite(jacobian).all() else []
        return sorted(rests, key=lambda rest: tuple(rest.place))

    def holds(self, place: Array) -> bool:
        """Whether a point is in the window."""
        return bool((abs(place - self.box.mean(axis=1)) <= (0.5 + _MARGIN) * self.sides).all())

    def interior(self, index: int) -> list[Rest]:
        """The equilibria of that index which lie on no invariant axis, and on no edge of the window."""
        return [
            rest
            for rest in self.rests
            if rest.sign == index
            and rest.place[self.logs].all()
            and ((self.box[:, 0] < rest.place) & (rest.place < self.box[:, 1])).all()
        ]

    def choose(self, index: int, near: Any, what: str) -> Rest:
        """The interior equilibrium of that index which is nearest to a state, or else the only one."""
        found = self.interior(index)
        if not found or (near is None and len(found) > 1):
            raise ModelError(
                f"the window holds {len(found)} equilibria that could be the {what}; it needs one, or {what}="
            )
        if near is None:
            return found[0]
        place = np.array(self.model.point(near, what), float)
        return min(found, key=lambda rest: float(abs((rest.place - place) / self.sides).max()))


class Round:
    """Orbits round a node or focus, in coordinates u that vanish there: logarithms where an axis is invariant."""

    def __init__(self, flow: Flow, centre: Rest) -> None:
        self.flow, self.centre, self.logs = flow, centre.place, np.array(flow.logs)
        # The rounding of each coordinate is relative to its own size, and reaches the other through their coupling.
        self.units = np.where(self.logs, 1.0, np.maximum(abs(self.centre), _SAME * flow.sides))
        (_, b), (c, _) = centre.jacobian
        if b and c:
            x_unit, y_unit = np.where(self.logs, abs(self.centre), 1.0)
            y_per_x = math.sqrt(abs(c / b)) * x_unit / y_unit
            self.units = np.maximum(self.units, self.units[::-1] * [1 / y_per_x, y_per_x])
        self.attractors: dict[int, list[tuple[Array, Array]]] = {1: [], -1: []}
        for rest in flow.rests:
            gaps = [abs((other.place - rest.place) / flow.sides).max() for other in flow.rests if other is not rest]
            if rest.sign > 0 and rest is not centre:
                way = 1 if np.trace(rest.jacobian) < 0 else -1
                self.attractors[way].append((rest.place, _AT_REST * min(gaps) * flow.sides))

    def inward(self, place: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logs, np.log(np.maximum(place / self.centre, 0)), place - self.centre)

    def outward(self, u: Array) -> Array:
        """The model's variables, for a column or several."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self.logs, self.centre * np.exp(u.T), self.centre + u.T).T

    def rates(self, _: float, u: Array) -> list[float]:
        try:
            place = [c * math.exp(x) if log else c + x for x, c, log in zip(u, self.centre, self.logs, strict=True)]
            return [float(rate) for rate in self.flow.rates(*map(float, place), *self.flow.values)]
        except (ArithmeticError, ValueError, TypeError):  # beyond the field's domain: the step is tried again, shorter
            return [math.nan, math.nan]

    def follow(
        self, start: Array, way: int, ray: Array, turns: float, max_steps: int, method: str = "DOP853"
    ) -> Arc | None:
        """The orbit until it meets the ray, having made at least that many turns; None if it ends elsewhere."""
        from scipy import integrate, optimize  # slow to import

        def angles(u: Array) -> Array:
            return np.arctan2(ray[0] * u[1] - ray[1] * u[0], ray @ u)

        size = float(np.linalg.norm(start))
        if not np.isfinite(self.rates(0.0, start)).all():
            return None
        with np.errstate(all="ignore"):
            solver = getattr(integrate, method)(
                self.rates, 0.0, start, way * _FOR_EVER, rtol=TOLERANCE, atol=TOLERANCE / 100 * self.units
            )
            first = angle = float(angles(start))
            points, heading, turned = [start], way * complex(*self.rates(0.0, start)), 0.0
            for _ in range(max_steps):
                solver.step()
                if solver.status != "running" or not self._goes_on(solver.y, way, size):
                    return None
                before, heading = heading, complex(*(solver.y - points[-1]))
                turned += cmath.phase(heading * before.conjugate())
                if abs(turned) > 2 * np.pi * _MOST_TURNS:
                    return None
                points.append(solver.y)
                change = (float(angles(solver.y)) - angle + np.pi) % (2 * np.pi) - np.pi
                if abs(change) < 1 and angle // (2 * np.pi) == (angle + change) // (2 * np.pi):
                    angle += change
                    continue
                dense = solver.dense_output()
                times = solver.t_old + (solver.t - solver.t_old) * np.append(0, _READINGS)
                path = np.unwrap(np.append(angle, angles(dense(times[1:]))))
                for n in np.flatnonzero(np.diff(path // (2 * np.pi))):
                    met = 2 * np.pi * (max(path[n : n + 2]) // (2 * np.pi))
                    if abs(met - first) >= 2 * np.pi * turns:
                        ends = times[n : n + 2]
                        if angles(dense(ends[0])) * angles(dense(ends[1])) < 0:
                            ends[1] = optimize.brentq(lambda t, dense=dense: angles(dense(t)), *ends, xtol=1e-300)
                        points[-1] = dense(ends[1])
                        return Arc(float(ray @ points[-1]), self.outward(np.array(points).T))
                angle = path[-1]
        return None

    def _goes_on(self, u: Array, way: int, size: float) -> bool:
        place = self.outward(u)
        if not self.flow.holds(place) or (abs(u) < np.finfo(float).eps * (size + self.units)).all():
            return False
        return not any((abs(place - rest) < reach).all() for rest, reach in self.attractors[way])
