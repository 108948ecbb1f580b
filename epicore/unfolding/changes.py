"""Changes of variables and time, and the record of each with the system that it leads to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import sympy as sp
from flint import arb

from epicore.base.lazy import cached_property
from epicore.expressions.evaluate import working
from epicore.local.roots.balls import PRECISION

from .coefficients import BallCoefficients
from .parametric_jets import Monomial, ParametricJet, Truncation

#: The rate of each variable.
Rates = Sequence[ParametricJet]


class Change(NamedTuple):
    """The ``old`` variables as series in the new ones, and the factor in d(old time) = ``time`` d(new time)."""

    old: Sequence[ParametricJet]
    time: ParametricJet

    def applied_to(self, rates: Rates) -> list[ParametricJet]:
        """The rates of the new variables, by the chain rule."""
        return self.pulled_back([rate.at(*self.old) for rate in rates])

    def pulled_back(self, rates: Rates) -> list[ParametricJet]:
        """The same, from the rates of the old variables written in the new ones."""
        if len(self.old) == 1:
            return [rates[0] * (self.time / self.old[0].derivative(0))]
        f, g = rates
        (a, b), (c, d) = ((old.derivative(0), old.derivative(1)) for old in self.old)
        factor = self.time / (a * d - b * c)
        return [(d * f - b * g) * factor, (a * g - c * f) * factor]

    def then(self, later: "Change") -> "Change":
        """This change followed by another."""
        return Change([old.at(*later.old) for old in self.old], self.time.at(*later.old) * later.time)


class Radical(NamedTuple):
    """The positive number whose power ``degree`` is the constant ``radicand``. The coefficients need not hold it."""

    radicand: ParametricJet
    degree: int


class FinishedSeries:
    """A finished series: a jet, each of whose terms may have a power of a root as a further factor."""

    def __init__(
        self, jet: ParametricJet, root: Radical | None = None, power: Callable[[Monomial], int] = lambda _: 0
    ) -> None:
        self.jet = jet
        self._root = root or Radical(jet.ring.number(1), 1)
        self._power = power

    def coefficient(self, *powers: int) -> "FinishedSeries":
        """The series in the offsets that multiplies these powers of the variables."""
        return FinishedSeries(
            self.jet.coefficient(*powers), self._root, lambda m: self._power(powers + m[len(powers) :])
        )

    @classmethod
    def jacobian_determinant(cls, series: Sequence["FinishedSeries"]) -> "FinishedSeries":
        """At zero offsets, that of as many series as there are offsets. They must have one root."""
        ring = series[0].jet.ring
        rows = [
            [each.jet.derivative(axis).leading for axis in range(ring.dimension, len(ring.unit))] for each in series
        ]
        products = (
            math.prod((row[k] for row, k in zip(rows, order, strict=True)), start=ring.number(sp.LeviCivita(*order)))
            for order in permutations(range(len(rows)))
        )
        power = sum(each._power(ring.unit) for each in series)
        return cls(ring.sum(products), series[0]._root, lambda _: power)

    def __truediv__(self, divisor: int) -> "FinishedSeries":
        return FinishedSeries(self.jet / divisor, self._root, self._power)

    @cached_property
    def balls(self) -> dict[Monomial, arb]:
        """The coefficients, as balls."""
        ball = self.jet.ring.coefficients.ball
        with working(PRECISION):
            root = self._root.radicand.value.root(self._root.degree)
            return {monomial: ball(c) * root ** self._power(monomial) for monomial, c in self.jet.terms.items()}

    @property
    def value(self) -> float:
        """The constant term."""
        return float(self.balls.get(self.jet.ring.unit, 0))

    def number(self, monomial: Monomial) -> sp.Expr:
        """A coefficient, as a SymPy number."""
        ring = self.jet.ring
        if isinstance(ring.coefficients, BallCoefficients):
            return ring.coefficients.expression(self.balls[monomial])
        whole, rest = divmod(self._power(monomial), self._root.degree)
        in_field = ring.constant(self.jet.terms[monomial]) * self._root.radicand**whole
        return ring.coefficients.expression(in_field.terms[ring.unit]) * self._radicals[rest]

    @cached_property
    def _radicals(self) -> list[sp.Expr]:
        """The powers of the root that are not in the field."""
        radicand, degree = self._root
        base = radicand.ring.coefficients.expression(radicand.terms[radicand.ring.unit])
        return [base ** sp.Rational(k, degree) for k in range(degree)]

    def expression(self, variables: Sequence[sp.Symbol], offsets: Sequence[sp.Symbol]) -> sp.Expr:
        """The polynomial in these symbols. A series in the offsets alone needs none for the variables."""
        symbols = [*(variables or [sp.S.One] * self.jet.ring.dimension), *offsets]
        return sp.Add(*(sp.Mul(self.number(m), *map(pow, symbols, m)) for m in self.jet.terms))

    def at(self, offsets: Sequence[Any], variables: Sequence[Any] = ()) -> Any:
        """The value at numbers, or at series in one variable. The variables are zero unless they are given."""
        values = [*(variables or [0] * self.jet.ring.dimension), *offsets]
        return sum((math.prod((values[i] for i in factors), start=c) for c, factors in self._factored), arb(0))

    @cached_property
    def _factored(self) -> list[tuple[arb, list[int]]]:
        """Each coefficient with its factors, listed as often as they occur: Arb has no power of a ball about zero."""
        return [(c, [i for i, n in enumerate(monomial) for _ in range(n)]) for monomial, c in self.balls.items()]


@dataclass(frozen=True)
class Stage:
    """One step of a reduction: its ``change``, its factor of ``time``, and the ``rates`` after it.

    The change gives the old variables in the new ones, unless it ``defines_new`` ones in the old.
    """

    title: str
    change: Sequence[FinishedSeries]
    time: FinishedSeries
    rates: Sequence[FinishedSeries]
    defines_new: bool = False

    @classmethod
    def of(cls, title: str, change: Change, rates: Rates, *, defines_new: bool = False) -> "Stage":
        old = [*map(FinishedSeries, change.old)]
        return cls(title, old, FinishedSeries(change.time), [*map(FinishedSeries, rates)], defines_new)

    @property
    def truncation(self) -> Truncation:
        return self.rates[0].jet.ring.truncation


class Unit(NamedTuple):
    """A new unit for a variable or for time: a ``factor``, times a ``power`` of a root."""

    factor: ParametricJet
    power: int


def rescaled(
    title: str, rates: Rates, radicand: ParametricJet, degree: int, units: Sequence[Unit], time: Unit
) -> Stage:
    """The stage that changes the units. The ``radicand`` is a series in the offsets, and is positive at zero."""
    root = Radical(radicand.leading, degree)
    ratio = (radicand / radicand.leading) ** sp.Rational(1, degree)
    old = [x * unit.factor * ratio**unit.power for x, unit in zip(radicand.ring.variables, units, strict=True)]
    change = Change(old, time.factor * ratio**time.power)

    def with_root(jet: ParametricJet, extra: int) -> FinishedSeries:
        return FinishedSeries(
            jet, root, lambda m: extra + sum(unit.power * n for unit, n in zip(units, m, strict=False))
        )

    new = [with_root(rate, time.power - unit.power) for rate, unit in zip(change.applied_to(rates), units, strict=True)]
    return Stage(title, [with_root(jet, 0) for jet in old], with_root(change.time, time.power), new)
