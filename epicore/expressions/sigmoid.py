"""Rewrite sigmoids so that they do not overflow. As written, 1/(1 + exp(u)) and its slope fail once u passes 709."""

from typing import NamedTuple

import sympy as sp


class logistic(sp.Function):
    """The logistic function: ``logistic(u, c, 0)`` is 1/(1 + c exp(u)), and ``logistic(u, c, 1)`` is 1 minus that."""

    nargs = 3

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u, c, complement = self.args
        slope = (1 if complement else -1) * logistic(u, c, 0) * logistic(u, c, 1)
        return slope if argindex == 1 else slope / c


class _SigmoidFactor(NamedTuple):
    """A factor 1/(a + b*exponential)**power, in which a and b are numbers of the same sign."""

    a: sp.Expr
    b: sp.Expr
    exponential: sp.exp
    power: sp.Integer


def without_overflow(rate: sp.Expr, variables: tuple[sp.Symbol, ...]) -> sp.Expr:
    """The rate with a logistic for each denominator a + b exp(u), where a and b are numbers."""
    if not rate.has(sp.exp):
        return rate
    rate = _with_logistics(rate, variables)
    return rate.func(*(without_overflow(part, variables) for part in rate.args))


def _with_logistics(product: sp.Expr, variables: tuple[sp.Symbol, ...]) -> sp.Expr:
    """A product with its own sigmoid factors rewritten, but not those that lie deeper within it."""
    factors = list(sp.Mul.make_args(product))
    for n, factor in enumerate(factors):
        if sigmoid := _as_sigmoid(factor, variables):
            a, b, exponential, power = sigmoid
            u = exponential.exp
            if exponential in factors:  # as in exp(u)/(1 + exp(u)), which uses up one power of the denominator
                factors[factors.index(exponential)] = logistic(u, b / a, 1) / b
                power -= 1
            factors[n] = (logistic(u, b / a, 0) / a) ** power
    return sp.Mul(*factors)


def _as_sigmoid(factor: sp.Expr, variables: tuple[sp.Symbol, ...]) -> _SigmoidFactor | None:
    if not (factor.is_Pow and factor.exp.is_Integer and factor.exp < 0):
        return None
    a, varying = factor.base.as_coeff_Add()
    b, exponential = varying.as_coeff_Mul()
    if a * b > 0 and isinstance(exponential, sp.exp) and varying.has(*variables):
        return _SigmoidFactor(a, b, exponential, -factor.exp)
    return None
