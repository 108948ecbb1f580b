"""Two entire functions and their derivatives: exprel(u) = (exp(u) - 1)/u and sinc(u) = sin(u)/u.

The nth derivative of exprel is the integral of tⁿ exp(ut) over 0 ≤ t ≤ 1, and that of sinc is the real part of
iⁿ times the same at iu. Neither form divides by u, so they are as accurate at 0 as anywhere.
"""

from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from flint import acb

#: Up to this size of u, Gauss's rule with NODES points is exact to rounding. Beyond it, so is integration by parts
#: for any derivative of a lower order than this.
SMALL = 8.0
#: The number of points of the Gauss-Legendre rule.
NODES = 20


class Entire(sp.Function):
    """An entire function with its derivatives: ``f(u, n)`` is the nth derivative at u."""

    nargs = 2

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u, n = self.args
        return self.func(u, n + 1)

    def _eval_evalf(self, prec: int) -> None:
        """Give no number, or SymPy would look this name up in mpmath. The functions below give the values."""


class exprel(Entire):
    """The function (exp(u) - 1)/u, and its derivatives."""

    @classmethod
    def eval(cls, u: sp.Expr, n: sp.Integer) -> sp.Expr | None:
        return 1 / (n + 1) if u == 0 else None

    def chord(self) -> sp.Expr:
        """The slope of the chord from 0 to u."""
        u, n = self.args
        return (exprel(u, 0) - exprel(u, n + 1)) / (n + 1)


class sinc(Entire):
    """The function sin(u)/u, and its derivatives."""

    @classmethod
    def eval(cls, u: sp.Expr, n: sp.Integer) -> sp.Expr | None:
        return sp.re(sp.I**n) / (n + 1) if u == 0 else None

    def chord(self) -> sp.Expr:
        """The slope of the chord from 0 to u."""
        u, n = self.args
        real, imaginary = sinc(u, 0), u / 2 * sinc(u / 2, 0) ** 2  # the parts of exprel(iu)
        rotated = (-imaginary, -real, imaginary, real)[n % 4]  # the real part of exprel(iu) times i to the n + 1
        return (rotated - sinc(u, n + 1)) / (n + 1)


@cache
def _gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of Gauss's rule on [0, 1], with the factor tⁿ included in the weights."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    return (nodes + 1) / 2, weights / 2 * ((nodes + 1) / 2) ** n


def of_floats(name: str, n: int, u: Any) -> Any:
    """The nth derivative of the named function, for arrays.

    A complex argument is taken for a complex step, whose imaginary part carries a derivative.
    """
    if np.iscomplexobj(u):
        return of_floats(name, n, np.real(u)) + 1j * np.imag(u) * of_floats(name, n + 1, np.real(u))
    z = np.asarray(u) * (1j if name == "sinc" else 1)
    nodes, weights = _gauss(n)
    with np.errstate(all="ignore"):
        growth = np.exp(z)
        by_parts = (growth - 1) / z
        for k in range(1, n + 1):
            by_parts = (growth - k * by_parts) / z
        by_parts = np.where(np.isposinf(growth.real), np.inf, by_parts)
        by_quadrature = np.exp(z[..., None] * nodes) @ weights
        value = np.where(abs(z) <= SMALL, by_quadrature, by_parts)
    return (value * 1j ** (n % 4)).real if name == "sinc" else value[()]


def of_ball(name: str, n: int, u: Any) -> Any:
    """The nth derivative of the named function at a real ball, through Kummer's confluent hypergeometric function."""
    if name == "exprel":
        return u.hypgeom_1f1(n + 1, n + 2) / (n + 1)
    return (acb(0, 1) ** n * acb(0, u).hypgeom_1f1(n + 1, n + 2)).real / (n + 1)
