"""The equations of the equilibria, on and off each invariant axis, with their derivatives on one tape."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicore.diagrams.common.family import ON_AXIS, Family
from epicore.diagrams.common.place import STATE
from epicore.flow.autodiff import Differentiator, Term
from epicore.flow.chart import chart_rates
from epicore.flow.gradient import Gradients


class Quantity(NamedTuple):
    """A test function's ``value``, and a ``part`` as large as the terms that cancel in it, which sizes its rounding."""

    value: Term
    part: Term


class EquilibriumEquations:
    """The equations of those equilibria that lie on the invariant ``axes``, and off any other invariant axis.

    Each rate is divided by its variable if that axis is invariant. So each choice of axes has regular equations of its
    own, and the solutions of two choices meet at transcritical points.

    ``fold`` is the determinant of these ``equations``. ``trace`` and ``determinant`` are those of the vector field, and
    ``growth`` has the eigenvalue across each axis. The tape's states are the variables as the rates see them, the
    parameters, and the variables again.
    """

    def __init__(
        self, family: Family, differentiator: Differentiator, reduced: Sequence[sp.Expr], axes: tuple[int, ...]
    ) -> None:
        self.family = family
        self.axes = axes
        self._differentiator = differentiator
        count = len(family.box)
        self._variables = [count + i if i in axes else i for i in range(2)]
        rates = [differentiator.term(differentiator.record(rate)) for rate in reduced]
        self.equations = [differentiator.term(count + i) if i in axes else rates[i] for i in range(2)]
        a, b, c, d = (equation.partial(x) for equation in self.equations for x in self._variables)
        # The field's rates are the equations times these factors.
        p, q = (
            rates[i] if i in axes else differentiator.term(i if family.axes[i] else differentiator.one)
            for i in range(2)
        )
        self.fold = Quantity(a * d - b * c, a * d)
        self.trace = Quantity(p * a + q * d, p * a)
        self.determinant = Quantity(p * q * self.fold.value, p * q * self.fold.part)
        self.growth = {i: Quantity(rates[i], rates[i]) for i in axes if self._has_growth_rate(reduced[i])}

    def _has_growth_rate(self, rate: sp.Expr) -> bool:
        """Whether the rate is an eigenvalue. It is not if it is 0/0 at the origin, or jumps as an exponent varies."""
        on_axes = [sp.Symbol(self.family.model.variables[i]) for i in self.axes]
        if len(on_axes) == 2 and rate.xreplace(dict.fromkeys(on_axes, sp.S.Zero)).has(sp.nan):
            return False
        return all(power.exp.is_number for power in rate.atoms(sp.Pow) if power.base in on_axes)

    def crossing(self) -> list[Term]:
        """The equations of a branch point: a singular solution at which no parameter can restore the full rank."""
        f, g = self.equations
        parameters = range(2, len(self.family.box))
        minors = [
            f.partial(x) * g.partial(p) - g.partial(x) * f.partial(p) for x in self._variables for p in parameters
        ]
        return [f, g, self.fold.value, *minors]

    def gradients(self, terms: Sequence[Term]) -> Gradients:
        """The terms as functions of shares of the sides of the box."""
        family = self.family
        scaling = np.diag(family.sides)
        origin = np.append(family.low, family.low[STATE])
        basis = np.vstack([scaling, scaling[STATE]])
        origin[list(self.axes)] = ON_AXIS
        basis[list(self.axes)] = 0.0
        tape = self._differentiator.tape([term.series for term in terms])
        return Gradients(tape, family.model.float_parameters, origin, basis)


def equilibrium_systems(family: Family) -> list[EquilibriumEquations]:
    """The equations for each choice of invariant axes in the window. The first are those of equilibria off the axes."""
    variables = family.model.variables
    symbols = (*map(sp.Symbol, variables), *family.symbols, *(sp.Symbol(f"{name} itself") for name in variables))
    differentiator = Differentiator(symbols, (False,) * len(symbols))
    reduced = chart_rates(family.field, variables, tuple(1 if axis else None for axis in family.axes))
    options = [
        [(), (i,)] if family.axes[i] and low <= 0 <= high else [()] for i, (low, high) in enumerate(family.window)
    ]
    return [
        EquilibriumEquations(family, differentiator, reduced, first + second) for first, second in product(*options)
    ]
