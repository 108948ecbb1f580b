"""The equations of the equilibria, on and off each invariant axis, with their derivatives on one tape."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicore.diagrams.common.family import ON_AXIS, Family
from epicore.flow.autodiff import Differentiator, Term
from epicore.flow.chart import chart_rates
from epicore.flow.gradient import Gradients


class Quantity(NamedTuple):
    """A test function, and a term as large as those that cancel in it, which tells how large its rounding is."""

    value: Term
    part: Term


class EquilibriumEquations:
    """The equilibria on the invariant ``axes`` and off any other; sheets meet at transcritical points.

    Each rate is divided by its variable if that axis is invariant. ``fold`` is the determinant of the sheet's own
    ``equations``, ``trace`` and ``determinant`` are those of the field, and ``growth`` has the eigenvalue across
    each axis. The tape's states are the variables as the rates see them, the parameters, and the variables again.
    """

    def __init__(
        self, family: Family, calculus: Differentiator, reduced: Sequence[sp.Expr], axes: tuple[int, ...]
    ) -> None:
        self.family, self.axes, self._calculus = family, axes, calculus
        count = len(family.box)
        self._variables = [count + i if i in axes else i for i in range(2)]
        rates = [calculus.term(calculus.record(rate)) for rate in reduced]
        self.equations = [calculus.term(count + i) if i in axes else rates[i] for i in range(2)]
        a, b, c, d = (equation.partial(x) for equation in self.equations for x in self._variables)
        # The field's rates are the equations times these factors.
        p, q = (rates[i] if i in axes else calculus.term(i if family.axes[i] else calculus.one) for i in range(2))
        self.fold = Quantity(a * d - b * c, a * d)
        self.trace = Quantity(p * a + q * d, p * a)
        self.determinant = Quantity(p * q * self.fold.value, p * q * self.fold.part)
        self.growth = {i: Quantity(rates[i], rates[i]) for i in axes if self._has_growth_rate(reduced[i])}

    def _has_growth_rate(self, rate: sp.Expr) -> bool:
        """It has none if it is 0/0 at the origin, or if it jumps as an exponent varies."""
        resting = [sp.Symbol(self.family.model.variables[i]) for i in self.axes]
        if len(resting) == 2 and rate.xreplace(dict.fromkeys(resting, sp.S.Zero)).has(sp.nan):
            return False
        return all(power.exp.is_number for power in rate.atoms(sp.Pow) if power.base in resting)

    def crossing(self) -> list[Term]:
        """Equations for a point at which the sheet crosses itself: no parameter moves the equations off zero there."""
        f, g = self.equations
        parameters = range(2, len(self.family.box))
        minors = [
            f.partial(x) * g.partial(p) - g.partial(x) * f.partial(p) for x in self._variables for p in parameters
        ]
        return [f, g, self.fold.value, *minors]

    def gradients(self, terms: Sequence[Term]) -> Gradients:
        """The terms as functions of shares of the sides of the box."""
        family = self.family
        origin, basis = family.low, np.diag(family.sides)
        origin, basis = np.append(origin, origin[:2]), np.vstack([basis, basis[:2]])
        origin[list(self.axes)], basis[list(self.axes)] = ON_AXIS, 0.0
        tape = self._calculus.tape([term.series for term in terms])
        return Gradients(tape, family.model.float_parameters, origin, basis)


def sheets(family: Family) -> list[EquilibriumEquations]:
    """Every sheet that meets the window. The first is that of the equilibria off the axes."""
    variables = family.model.variables
    symbols = (*map(sp.Symbol, variables), *family.symbols, *(sp.Symbol(f"{name} itself") for name in variables))
    calculus = Differentiator(symbols, (False,) * len(symbols))
    reduced = chart_rates(family.field, variables, tuple(1 if axis else None for axis in family.axes))
    options = [
        [(), (i,)] if family.axes[i] and low <= 0 <= high else [()] for i, (low, high) in enumerate(family.box[:2])
    ]
    return [EquilibriumEquations(family, calculus, reduced, first + second) for first, second in product(*options)]
