"""Turn a model into plain Python functions for SciPy, and find its equilibria by Newton's method from a grid."""

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicore.base.types import Array, Field
from epicore.errors import ModelError
from epicore.systems.planar import PlanarSystem, require_planar

#: Newton's method starts from these fractions of each side. They crowd near zero, as populations often do.
_STARTS = np.concatenate([np.geomspace(1e-9, 0.02, 14), np.linspace(0.04, 0.98, 24)])
#: All starts are iterated together, this many times at most.
_NEWTON_STEPS = 80
#: A start needs no more iterations after a relative step this small, since only rounding is then left.
_FINISHED = 1e-13
#: Two results of Newton's method that agree to this relative error are one equilibrium.
SAME_EQUILIBRIUM = 1e-7
#: Newton's method has converged if its last relative step is this small, which is well within the above.
_CONVERGED = SAME_EQUILIBRIUM / 100
#: Orbits may stray this fraction of the window beyond it, so that a cycle that touches its edge is counted.
_MARGIN = 1e-6


class EquilibriumIndex(IntEnum):
    """The Poincaré index of a simple equilibrium, which is the sign of the determinant of its Jacobian."""

    SADDLE = -1
    NODE_OR_FOCUS = 1


class NewtonEquilibrium(NamedTuple):
    """An equilibrium that Newton's method has found: its ``position``, and the ``jacobian`` there."""

    position: Array
    jacobian: Array

    def has_index(self, index: EquilibriumIndex) -> bool:
        return bool(np.sign(np.linalg.det(self.jacobian)) == index)


class _LambdifiedField(NamedTuple):
    """The Python functions that SymPy makes of a field."""

    #: The two rates and the four entries of the Jacobian, from arrays of the variables and from the parameters.
    with_jacobian: Callable
    #: For each variable, whether its axis is invariant, so that its logarithm is the coordinate to integrate.
    logs: list[bool]
    #: The parts of the rates that depend on the parameters alone, from the parameters.
    constants: Callable
    #: The rates of the coordinates, from those constants and the two variables. It runs millions of times, which is
    #: why the constants are worked out beforehand.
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
def _lambdify(field: Field, variables: tuple[str, ...], parameter_names: tuple[str, ...]) -> _LambdifiedField:
    state = list(map(sp.Symbol, variables))
    parameters = list(map(sp.Symbol, parameter_names))
    jacobian = sp.Matrix(field).jacobian(state)
    with_jacobian = sp.lambdify(state + parameters, [*field, *jacobian], "numpy", dummify=True, cse=True)

    logs = [rate.subs(x, 0) == 0 for rate, x in zip(field, state, strict=True)]
    named: dict[sp.Expr, sp.Dummy] = {}
    formulas = []
    for rate, x, is_log in zip(field, state, logs, strict=True):
        if is_log:  # the rate of log x is that of x, divided by x
            rate = sp.Add(*(term / x for term in sp.Add.make_args(rate)))
        formulas.append(_with_named_constants(rate, state, named))
    constants = sp.lambdify(parameters, list(named), "math", dummify=True)
    rates = sp.lambdify([*named.values(), *state], formulas, "math", dummify=True, cse=True)
    return _LambdifiedField(with_jacobian, logs, constants, rates)


class PlainField:
    """A model's vector field as plain functions, with the ``equilibria`` that Newton's method finds in its window.

    ``box`` is the window, ``sides`` holds the lengths of its sides, and ``padded_box`` is the window with a margin.
    ``logs`` says which coordinates are logarithms. ``rates`` gives the rates of the coordinates, as a function of
    the two variables.
    """

    def __init__(self, model: PlanarSystem) -> None:
        require_planar(model)
        self.model = model
        self.box = model.box
        self.sides = np.ptp(self.box, axis=1)
        self.padded_box = self.box + _MARGIN * self.sides[:, None] * [-1, 1]
        self._parameters = [float(value) for value in model.parameters.values()]
        functions = _lambdify(model.literal_field, model.variables, tuple(model.parameters))
        self._with_jacobian = functions.with_jacobian
        self.logs = functions.logs
        self.rates = partial(functions.rates, *map(float, functions.constants(*self._parameters)))
        with np.errstate(all="ignore"):
            self.equilibria = self._distinct_equilibria(self._newton_from_grid())

    def _linearise(self, z: Array) -> tuple[Array, Array]:
        """The two rates, and the four entries of the Jacobian row by row, at a point or at columns of points."""
        values = np.array(np.broadcast_arrays(*self._with_jacobian(*z, *self._parameters)), float)
        return values[:2], values[2:]

    def _newton_from_grid(self) -> Array:
        """The points in the window to which Newton's method converges, with a row for each start that does."""
        fractions = np.stack(np.meshgrid(_STARTS, _STARTS)).reshape(2, -1)
        z = self.box[:, :1] + self.sides[:, None] * fractions
        step = np.empty_like(z)
        active = np.arange(z.shape[1])
        for _ in range(_NEWTON_STEPS):
            (f, g), (a, b, c, d) = self._linearise(z[:, active])
            step[:, active] = np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)  # Cramer's rule
            z[:, active] -= step[:, active]
            active = active[(abs(step[:, active]) > _FINISHED * abs(z[:, active])).any(axis=0)]
            if not active.size:
                break
        rounding = np.finfo(float).eps * self.sides[:, None]
        z = np.where(abs(z) < rounding, 0.0, z)
        converged = (abs(step) <= _CONVERGED * abs(z) + rounding).all(axis=0)
        inside = ((self.padded_box[:, :1] <= z) & (z <= self.padded_box[:, 1:])).all(axis=0)
        return z.T[converged & inside]

    def _distinct_equilibria(self, points: Array) -> list[NewtonEquilibrium]:
        """One equilibrium for each cluster of points, in order, without those whose Jacobian is not finite."""
        equilibria = []
        while len(points):
            position = points[0]
            _, entries = self._linearise(position)
            if np.isfinite(entries).all():
                equilibria.append(NewtonEquilibrium(position, entries.reshape(2, 2)))
            is_another = (abs(points - position) > SAME_EQUILIBRIUM * abs(points)).any(axis=1)
            points = points[is_another]
        return sorted(equilibria, key=lambda equilibrium: tuple(equilibrium.position))

    def interior(self, index: EquilibriumIndex) -> list[NewtonEquilibrium]:
        """The equilibria of that index which lie on no invariant axis, and on no edge of the window."""
        low, high = self.box.T
        return [
            equilibrium
            for equilibrium in self.equilibria
            if equilibrium.has_index(index)
            and equilibrium.position[self.logs].all()
            and ((low < equilibrium.position) & (equilibrium.position < high)).all()
        ]

    def choose(self, index: EquilibriumIndex, near: Any, what: str) -> NewtonEquilibrium:
        """The interior equilibrium of that index which is nearest to a state, or else the only one."""
        found = self.interior(index)
        if not found or (near is None and len(found) > 1):
            raise ModelError(
                f"the window holds {len(found)} equilibria that could be the {what}; it needs one, or {what}="
            )
        if near is None:
            return found[0]
        target = np.array(self.model.point(near, what), float)
        return min(found, key=lambda equilibrium: float(abs((equilibrium.position - target) / self.sides).max()))
