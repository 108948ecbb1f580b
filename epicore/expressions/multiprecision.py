"""Evaluate any SymPy formula to many digits, much faster than by ``xreplace`` and ``N``.

Those rebuild the formula round its numbers, and do so again wherever a subexpression recurs. Here mpmath evaluates
each sum, product and power once, and SymPy is asked only for the rest.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from mpmath import MPContext


@lru_cache(maxsize=8)
def _context(digits: int) -> MPContext:
    context = MPContext()
    context.dps = digits
    return context


def approximate(formula: sp.Expr, point: Mapping[sp.Symbol, sp.Expr], digits: int) -> sp.Expr:
    """The formula at a point, evaluated with so many digits.

    As with ``N``, the result may be infinite or complex, and it stays a formula if some symbol has no value.
    """
    context = _context(digits)

    def by_sympy(part: sp.Expr) -> sp.Expr:
        return sp.N(part.xreplace({x: sp.N(point.get(x, x), digits) for x in part.free_symbols}), digits)

    @cache
    def value(part: sp.Expr) -> Any:
        if part.is_Rational:
            return context.mpf(part.p) / part.q
        if part.is_Add:
            return context.fsum(map(value, part.args))
        if part.is_Mul:
            return context.fprod(map(value, part.args))
        if part.is_Pow:
            return value(part.base) ** value(part.exp)
        number = by_sympy(part)
        if not (isinstance(number, sp.Float) or number is sp.S.Zero):
            raise ArithmeticError
        return context.mpf(number)

    try:
        result = value(formula)
    except ArithmeticError:  # a pole, a complex part or a symbol with no value, which SymPy knows how to write
        return by_sympy(formula)
    return sp.Float(result, digits) if isinstance(result, context.mpf) else by_sympy(formula)
