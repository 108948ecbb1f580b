"""Curves of equilibria, cut into the stretches that attract and those that repel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb, fmpq_poly

from epicore.base.budget import Budget
from epicore.base.results import Region, text
from epicore.base.types import Array, Field
from epicore.errors import ModelError
from epicore.expressions.evaluate import BALLS, to_ball, working
from epicore.local.roots.balls import PRECISION, is_zero
from epicore.local.roots.common_factors import CommonFactor, divided
from epicore.local.roots.zeros import zeros
from epicore.systems.planar import PlanarSystem

#: Shares of a stretch at which it is drawn. They crowd towards its ends, where it may turn vertical.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
#: A relative distance that is far below a float's rounding, and far above the error of a zero.
_BESIDE = arb(2) ** -110
_VERBS = {
    "attracting": "attracts",
    "repelling": "repels",
    "semi-stable": "attracts from one side only",
    "neutral": "neither attracts nor repels",
}


@dataclass(frozen=True, eq=False)
class EquilibriumCurve:
    """A stretch of the curve ``equation`` = 0, every point of which is an equilibrium.

    ``kind`` says what it does to the orbits beside it in the window: ``attracting``, ``repelling``, ``semi-stable``
    (it attracts on one side) or ``neutral`` (they run along it). ``points`` has an array for each variable.
    """

    equation: sp.Expr
    kind: str
    points: Mapping[str, Array]

    @property
    def min(self) -> dict[str, float]:
        return {name: float(values.min()) for name, values in self.points.items()}

    @property
    def max(self) -> dict[str, float]:
        return {name: float(values.max()) for name, values in self.points.items()}

    def __str__(self) -> str:
        straight = self.equation.is_polynomial() and sp.total_degree(self.equation) == 1
        ranges = [f"{text(low)} <= {k} <= {text(self.max[k])}" for k, low in self.min.items() if low < self.max[k]]
        where = f" for {', '.join(ranges)}" if ranges else ""
        return f"The {'line' if straight else 'curve'} of equilibria {self.equation} = 0 {_VERBS[self.kind]}{where}."


@dataclass(frozen=True)
class FactoredField:
    """A field as ``factor`` times that of ``model``, which has no curve of equilibria. ``curves`` are the factor's."""

    model: PlanarSystem
    factor: sp.Expr = sp.S.One
    curves: tuple[sp.Expr, ...] = ()

    def without(self, found: CommonFactor) -> "FactoredField":
        factor, curves = found.curve**found.power, tuple(dict.fromkeys([*self.curves, found.curve]))
        return FactoredField(divided(self.model, factor), self.factor * factor, curves)


def stretches(reduction: FactoredField, budget: Budget) -> tuple[list[EquilibriumCurve], list[Region]]:
    """The curves of equilibria in the window, and any places at which they could not be cut."""
    found: list[EquilibriumCurve] = []
    unsettled: list[Region] = []
    for equation in reduction.curves:
        tracer = _CurveGraphs(reduction, equation)
        cuts = tracer.cuts(budget, unsettled)
        with working(PRECISION):
            for left, right in pairwise(cuts):
                for piece in tracer.between(left, right):
                    _join(found, piece)
    return found, unsettled


def _join(found: list[EquilibriumCurve], piece: EquilibriumCurve) -> None:
    """Add the piece to a stretch of its kind that ends where it starts, or else as a stretch of its own."""
    for n, other in enumerate(found):
        meet = all(np.isclose(x[-1], piece.points[k][0], rtol=1e-12, atol=0) for k, x in other.points.items())
        if meet and (other.equation, other.kind) == (piece.equation, piece.kind):
            found[n] = replace(other, points={k: np.append(x, piece.points[k]) for k, x in other.points.items()})
            return
    found.append(piece)


class _CurveGraphs:
    """A curve as graphs: the ``solved`` variable, in which its equation is a polynomial, against the ``free`` one."""

    def __init__(self, reduction: FactoredField, equation: sp.Expr) -> None:
        self.reduction, self.model, self.equation = reduction, reduction.model, equation
        self.symbols = list(map(sp.Symbol, self.model.variables))
        options = [i for i in (1, 0) if equation.has(self.symbols[i]) and equation.is_polynomial(self.symbols[i])]
        if not options:
            raise ModelError(
                f"the model has a curve of equilibria, {equation} = 0, which cannot be solved for either variable; "
                "choose a window that leaves it out"
            )
        self.solved = min(options, key=lambda i: sp.degree(equation, self.symbols[i]))
        self.free = 1 - self.solved
        self.coefficients = sp.Poly(equation, self.symbols[self.solved]).all_coeffs()[::-1]
        self.ranges = list(self.model.exact_window.values())

    def crossing(self, field: Field) -> sp.Expr:
        """The rate at which the reduced field crosses the curve."""
        return sp.Add(*(self.equation.diff(x) * rate for x, rate in zip(self.symbols, field, strict=True)))

    def cuts(self, budget: Budget, unsettled: list[Region]) -> list[arb]:
        """The values of the free variable at which a branch turns, leaves the window or may change its kind."""
        y = self.symbols[self.solved]
        crossing = self.crossing(self.model.literal_field)
        poles = [power.base for power in crossing.atoms(sp.Pow) if power.exp.is_negative or not power.exp.is_Integer]
        others = [crossing, *poles, self.equation.diff(y), *self.reduction.curves]
        others += [y - end for end in self.ranges[self.solved]]
        with working(PRECISION):
            cuts = [to_ball(end) for end in self.ranges[self.free]]
        for other in filter(lambda other: other.has(*self.symbols), others):
            pair = PlanarSystem(
                dict(zip(self.model.variables, (self.equation, other), strict=True)), {}, self.model.exact_window
            )
            try:
                with zeros(pair, budget) as found:
                    cuts += [point[self.free] for point, _ in found.points]
                    unsettled += found.unsettled
            except ModelError:  # the other is zero all along the curve, so it cuts nothing
                continue
        return sorted(cuts, key=arb.mid)

    def between(self, left: arb, right: arb) -> Iterator[EquilibriumCurve]:
        """Each branch between two neighbouring cuts."""
        if not right - left > _BESIDE * (abs(left) + abs(right)):
            return
        inset = (right - left) * _BESIDE
        places = [(left + inset + (right - left - 2 * inset) * share).mid() for share in _SHARES.tolist()]
        heights = list(map(self._heights, places))
        middle = len(places) // 2
        for branch, height in enumerate(heights[middle]):
            if kind := self._kind(places[middle], height):
                pairs = [
                    (x, ys[branch]) for x, ys in zip(places, heights, strict=True) if len(ys) == len(heights[middle])
                ]
                points = np.array([self._point(x, y) for x, y in pairs], float).T
                # What is left of the inset is rounded away, so that a stretch that ends at zero says 0.
                points[abs(points) < 1e-15 * abs(points).max(axis=1, keepdims=True)] = 0.0
                yield EquilibriumCurve(self.equation, kind, dict(zip(self.model.variables, points, strict=True)))

    def _point(self, x: arb, y: arb) -> list[arb]:
        return [x, y] if self.solved else [y, x]

    def _within(self, y: arb) -> bool:
        low, high = map(to_ball, self.ranges[self.solved])
        return not (y < low or y > high)

    def _heights(self, x: arb) -> list[arb]:
        """The values of the solved variable in the window, from the lowest."""
        values = self.model.evaluate(self.coefficients, self._point(x, arb(0)), BALLS)
        if not all(value.is_finite() for value in values):
            return []
        roots: list = fmpq_poly([value.mid().fmpq() for value in values]).complex_roots()
        slack = [z.real + arb(0, abs(z.real) * _BESIDE**2) for z, _ in roots if z.imag.is_zero()]
        return sorted((y.mid() for y in slack if self._within(y)), key=arb.mid)

    def _kind(self, x: arb, y: arb) -> str:
        """From the sign with which the equation's own value changes just above and just below. Empty if undefined."""
        rate = self.crossing(self.model.field)
        (crossing,) = self.model.evaluate([rate], self._point(x, y + arb(0, abs(y) * _BESIDE**3)), BALLS)
        if is_zero(crossing):
            return "neutral"
        attracts = set()
        for side in (1, -1):
            beside = y + side * _BESIDE**2 * (1 if y.is_zero() else abs(y))
            factor, value, crossing = self.model.evaluate(
                [self.reduction.factor, self.equation, rate], self._point(x, beside), BALLS
            )
            if self._within(beside) and (growth := factor * value * crossing).is_finite():
                attracts.add(growth < 0)
        if len(attracts) == 2:
            return "semi-stable"
        return "" if not attracts else "attracting" if attracts.pop() else "repelling"
