"""Factor rational functions with FLINT. SymPy does that in Python, and takes seconds on the formulas of a paper."""

from functools import cache
from typing import Any

import sympy as sp
from flint import fmpz_mpoly, fmpz_mpoly_ctx

#: A numerator and a denominator, with no common factor.
_Ratio = tuple[fmpz_mpoly, fmpz_mpoly]


class _NotRational(Exception):
    """The formula holds a root, a function or an inexact number, or divides by zero."""


def factor(formula: Any) -> Any:
    """What ``sympy.factor`` gives, but far sooner where the formula is a rational function of several symbols.

    >>> from epicore.symbolic import factor
    >>> x, y = sp.symbols("x y")
    >>> factor(1 / (x - y) - 2 * y / (x**2 - y**2))
    1/(x + y)
    """
    if not (isinstance(formula, sp.Expr) and formula.is_commutative and formula.free_symbols):
        return sp.factor(formula)
    if not all(type(symbol) in (sp.Symbol, sp.Dummy) for symbol in formula.free_symbols):
        return sp.factor(formula)
    symbols = sp.Poly(sp.Add(*formula.free_symbols)).gens  # in SymPy's order, which decides the sign of each factor
    try:
        above, below = _lowest_terms(formula, symbols)
    except _NotRational:
        return sp.factor(formula)
    coefficient, factors = sp.S.One, []
    for polynomial, sign in ((above, 1), (below, -1)):
        content, parts = polynomial.factor()
        coefficient *= sp.Integer(int(content)) ** sign
        factors += [_to_sympy(part, symbols) ** (sign * int(power)) for part, power in parts]
    product = sp.Mul(*factors)
    if product.is_Add and abs(coefficient) != 1:
        return sp.Mul(coefficient, product, evaluate=False)  # or SymPy would multiply it into the terms
    return coefficient * product


def _lowest_terms(formula: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> _Ratio:
    ring = fmpz_mpoly_ctx.get(("x", len(symbols)), "lex")
    one, generators = ring.constant(1), dict(zip(symbols, ring.gens(), strict=True))

    @cache
    def ratio(part: sp.Expr) -> _Ratio:
        if part.is_Symbol:
            return generators[part], one
        if part.is_Rational:
            return ring.constant(part.p), ring.constant(part.q)
        if part.is_Pow and part.exp.is_Integer:
            above, below = ratio(part.base)[:: 1 if part.exp > 0 else -1]
            if below.is_zero():
                raise _NotRational
            return above ** abs(part.exp.p), below ** abs(part.exp.p)
        if not (part.is_Add or part.is_Mul):
            raise _NotRational
        above, below = ratio(part.args[0])
        for top, bottom in map(ratio, part.args[1:]):
            if part.is_Mul:
                above, below = above * top, below * bottom
            else:
                shared = below.gcd(bottom)
                above, below = above * (bottom / shared) + top * (below / shared), below * (bottom / shared)
        shared = above.gcd(below)
        return above / shared, below / shared

    return ratio(formula)


def _to_sympy(polynomial: fmpz_mpoly, symbols: tuple[sp.Symbol, ...]) -> sp.Expr:
    terms = {tuple(map(int, powers)): int(coefficient) for powers, coefficient in polynomial.terms()}
    return sp.Poly.from_dict(terms, *symbols).as_expr()
