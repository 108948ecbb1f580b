"""Jets: truncated power series in two variables, with complex balls for coefficients."""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy as sp
from flint import acb, acb_poly, acb_series, ctx

from epicore.expressions import entire
from epicore.expressions.evaluate import Arithmetic, to_ball, working
from epicore.systems.general import BaseSystem
from epicore.systems.planar import PlanarSystem

_ZERO = acb_poly()


class Jet:
    """A power series in u and v, truncated after the terms of a total ``degree``.

    ``parts[n]`` holds the terms of degree n, as a polynomial whose k-th coefficient is that of u^(n-k) v^k.
    """

    def __init__(self, parts: Sequence[Any], degree: int) -> None:
        self.degree = degree
        self.parts = [part if isinstance(part, acb_poly) else acb_poly(part) for part in parts[: degree + 1]]
        self.parts += [_ZERO] * (degree + 1 - len(self.parts))

    def __getitem__(self, powers: tuple[int, int]) -> acb:
        """The coefficient of u^i v^j."""
        return self.parts[sum(powers)][powers[1]]

    def _lift(self, other: Any) -> "Jet":
        return other if isinstance(other, Jet) else Jet([[other]], self.degree)

    def __add__(self, other: Any) -> "Jet":
        return Jet([a + b for a, b in zip(self.parts, self._lift(other).parts, strict=True)], self.degree)

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet([part * acb(other) for part in self.parts], self.degree)
        # Most factors are parameters or variables, which have only one or two parts that are not zero.
        factors = [(n, b) for n, b in enumerate(other.parts) if len(b)]
        parts = [_ZERO] * (self.degree + 1)
        for m, a in enumerate(self.parts):
            for n, b in factors if len(a) else ():
                if m + n <= self.degree:
                    parts[m + n] = parts[m + n] + a * b
        return Jet(parts, self.degree)

    def derivative(self, which: int) -> "Jet":
        """The derivative by u (0) or v (1)."""
        if which:
            return Jet([part.derivative() for part in self.parts[1:]], self.degree)
        parts = [[part[k] * (n - k) for k in range(n)] for n, part in enumerate(self.parts)]
        return Jet(parts[1:], self.degree)

    def compose(self, function: Any) -> "Jet":
        """An analytic function of the jet, given as a function of a series in one variable."""
        try:
            with working(ctx.prec, self.degree + 1):
                outer = function(acb_series([self[0, 0], 1]))
        except (ValueError, ZeroDivisionError):
            return Jet([[acb("nan")] * (n + 1) for n in range(self.degree + 1)], self.degree)
        # Horner's rule, in the jet without its constant term. What will be multiplied by that k more times needs k
        # degrees fewer.
        rest = Jet([[], *self.parts[1:]], self.degree)
        result = Jet([], self.degree)
        for k in range(self.degree, -1, -1):
            result = Jet(result.parts, self.degree - k) * rest + outer[k]
        return result

    def power(self, exponent: sp.Rational) -> "Jet":
        if exponent.q == 1 and exponent.p > 0:
            return reduce(operator.mul, [self] * exponent.p)
        if exponent.q == 1:
            return self.compose(lambda s: 1 / s).power(-exponent)
        return self.compose(lambda s: (s.log() * acb(to_ball(exponent))).exp())

    def call(self, name: str) -> "Jet":
        """The elementary function of that name. Arb's series lack the hyperbolic ones."""
        hyperbolic = {
            "sinh": lambda s: (s.exp() - (-s).exp()) / 2,
            "cosh": lambda s: (s.exp() + (-s).exp()) / 2,
            "tanh": lambda s: 1 - 2 / ((2 * s).exp() + 1),
        }
        return self.compose(hyperbolic.get(name) or getattr(acb_series, name))


def _entire(name: str, n: int, jet: Jet) -> Jet:
    """Derivative number n of exprel or sinc, of a jet."""
    terms = [entire.of_ball(name, n + k, jet[0, 0].real) / math.factorial(k) for k in range(jet.degree + 1)]
    return jet.compose(lambda _: terms)


def expand(model: BaseSystem, *state: Jet) -> list[Jet]:
    """The field, with series put in for the variables."""
    degree = state[0].degree
    arithmetic = Arithmetic(lambda c: Jet([[to_ball(c)]], degree), Jet.power, lambda name, a: a.call(name), _entire)
    return model.evaluate(model.field, state, arithmetic)


def expand_in_basis(
    model: PlanarSystem, point: Sequence[Any], p: Sequence[Any], q: Sequence[Any], degree: int
) -> list[Jet]:
    """The rates of u and v, where the state is ``point + u*p + v*q``."""
    f, g = expand(model, *(Jet([[point[i]], [p[i], q[i]]], degree) for i in range(2)))
    inverse = 1 / (p[0] * q[1] - p[1] * q[0])
    return [(f * q[1] - g * q[0]) * inverse, (g * p[0] - f * p[1]) * inverse]
