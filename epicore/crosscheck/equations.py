"""A model as the second routes see it: plain functions for its rates, and equilibria by Newton's method from a grid."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicore.base.types import Array, Field
from epicore.errors import ModelError
from epicore.systems.planar import PlanarSystem, require_planar

#: Newton's method starts from these shares of each side. Populations are often close to zero.
_STARTS = np.concatenate([np.geomspace(1e-9, 0.02, 14), np.linspace(0.04, 0.98, 24)])
_NEWTON_STEPS = 80
#: Two results of Newton's method that agree to this many digits are one equilibrium.
SAME = 1e-7
#: Orbits may stray this share of the window beyond it, so that a cycle that touches its edge is counted.
_MARGIN = 1e-6


class NewtonEquilibrium(NamedTuple):
    """An equilibrium, with its Jacobian."""

    place: Array
    jacobian: Array

    @property
    def sign(self) -> float:
        """Its index: -1 for a saddle, and 1 for a node or a focus."""
        return float(np.sign(np.linalg.det(self.jacobian)))


class _Functions(NamedTuple):
    """``local`` gives the field with its Jacobian, for arrays, and ``logs`` says which coordinates are logarithms.

    ``rates`` gives those of the coordinates, for numbers. It runs millions of times, so what depends on the parameters
    alone is worked beforehand by ``constants``, and comes first among its arguments.
    """

    local: Callable
    logs: list[bool]
    constants: Callable
    rates: Callable


def _with_named_constants(formula: sp.Expr, state: list[sp.Symbol], names: dict[sp.Expr, sp.Dummy]) -> sp.Expr:
    """The formula with a symbol for each part that is free of the state. Those are added to the ``names``."""
    if not formula.has(*state):
        return formula if formula.is_Integer else names.setdefault(formula, sp.Dummy())
    parts = formula.args
    if formula.is_Add or formula.is_Mul:
        varying, constant = sp.sift(parts, lambda part: part.has(*state), binary=True)
        parts = (formula.func(*constant), *varying)
    return formula.func(*(_with_named_constants(part, state, names) for part in parts)) if parts else formula


@lru_cache(maxsize=64)
def _functions(field: Field, variables: tuple[str, ...], names: tuple[str, ...]) -> _Functions:
    state, symbols = list(map(sp.Symbol, variables)), list(map(sp.Symbol, (*variables, *names)))
    logs = [rate.subs(x, 0) == 0 for rate, x in zip(field, state, strict=True)]
    rates = [
        sp.Add(*(term / x for term in sp.Add.make_args(rate))) if log else rate
        for rate, x, log in zip(field, state, logs, strict=True)
    ]
    local = sp.lambdify(symbols, [*field, *sp.Matrix(field).jacobian(state)], "numpy", dummify=True, cse=True)
    named: dict[sp.Expr, sp.Dummy] = {}
    rates = [_with_named_constants(rate, state, named) for rate in rates]
    constants = sp.lambdify(symbols[2:], list(named), "math", dummify=True)
    of_numbers = sp.lambdify([*named.values(), *state], rates, "math", dummify=True, cse=True)
    return _Functions(local, logs, constants, of_numbers)


class PlainField:
    """``rests`` are the equilibria that Newton's method reaches in the window."""

    def __init__(self, model: PlanarSystem) -> None:
        require_planar(model)
        self.model, self.box = model, model.box
        self.sides = np.ptp(self.box, axis=1)
        #: The window with its margin.
        self.reach = self.box + _MARGIN * self.sides[:, None] * [-1, 1]
        self.values = [float(value) for value in model.parameters.values()]
        self._local, self.logs, constants, rates = _functions(
            model.literal_field, model.variables, tuple(model.parameters)
        )
        #: The rates of the coordinates, as a function of the two variables.
        self.rates = partial(rates, *map(float, constants(*self.values)))
        with np.errstate(all="ignore"):
            self.rests = self._search()

    def _linearise(self, z: Array) -> Array:
        return np.array(np.broadcast_arrays(*self._local(*z, *self.values)), float)

    def _search(self) -> list[NewtonEquilibrium]:
        shares = np.stack(np.meshgrid(_STARTS, _STARTS)).reshape(2, -1)
        z = self.box[:, :1] + self.sides[:, None] * shares
        for _ in range(_NEWTON_STEPS):
            f, g, a, b, c, d = self._linearise(z)
            step = np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)
            z = z - step
        z = np.where(abs(z) < np.finfo(float).eps * self.sides[:, None], 0.0, z)
        settled = (abs(step) <= SAME / 100 * abs(z) + np.finfo(float).eps * self.sides[:, None]).all(axis=0)
        inside = ((self.reach[:, :1] <= z) & (z <= self.reach[:, 1:])).all(axis=0)
        places, rests = z.T[settled & inside], []
        while len(places):
            place = places[0]
            jacobian = self._linearise(place)[2:].reshape(2, 2)
            if np.isfinite(jacobian).all():
                rests.append(NewtonEquilibrium(place, jacobian))
            places = places[(abs(places - place) > SAME * abs(places)).any(axis=1)]
        return sorted(rests, key=lambda rest: tuple(rest.place))

    def interior(self, index: int) -> list[NewtonEquilibrium]:
        """The equilibria of that index which lie on no invariant axis, and on no edge of the window."""
        return [
            rest
            for rest in self.rests
            if rest.sign == index
            and rest.place[self.logs].all()
            and ((self.box[:, 0] < rest.place) & (rest.place < self.box[:, 1])).all()
        ]

    def choose(self, index: int, near: Any, what: str) -> NewtonEquilibrium:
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
