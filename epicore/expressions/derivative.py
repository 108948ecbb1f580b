"""Differentiate a formula, with the same result as SymPy's ``diff`` but faster.

For each power, ``diff`` forms the logarithm of the base and asks about its sign, even if the exponent is constant.
It also differentiates a subexpression again wherever it recurs, as many do in every derivative of a higher order.
"""

from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=8192)
def derivative(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative with respect to x, by the rules for sums, products and powers. SymPy does the rest."""
    if not formula.has(x):
        return sp.S.Zero
    if formula == x:
        return sp.S.One
    parts = formula.args
    if formula.is_Add:
        return sp.Add(*(derivative(term, x) for term in parts))
    if formula.is_Mul:
        varying = [n for n, factor in enumerate(parts) if factor.has(x)]
        return sp.Add(*(sp.Mul(*parts[:n], derivative(parts[n], x), *parts[n + 1 :]) for n in varying))
    if formula.is_Pow and formula.exp.is_Number:
        return sp.Mul(formula.exp, formula.base ** (formula.exp - 1), derivative(formula.base, x))
    return formula.diff(x)
