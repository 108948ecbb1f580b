"""Sigmoids that do not overflow. As written, 1/(1 + exp(u)) and its derivative fail once u passes 709."""

import sympy as sp


class logistic(sp.Function):
    """``logistic(u, c, 0)`` is 1/(1 + c exp(u)), and ``logistic(u, c, 1)`` is 1 minus that."""

    nargs = 3

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u, c, complement = self.args
        slope = (1 if complement else -1) * logistic(u, c, 0) * logistic(u, c, 1)
        return slope if argindex == 1 else slope / c


def without_overflow(rate: sp.Expr, variables: tuple[sp.Symbol, ...]) -> sp.Expr:
    """The rate with a logistic for each denominator A + B exp(u), where A and B are numbers."""

    def parts(power: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
        if not (power.is_Pow and power.exp.is_Integer and power.exp < 0):
            return None
        a, rest = power.base.as_coeff_Add()
        b, exponential = rest.as_coeff_Mul()
        return (a, b, exponential) if a * b > 0 and isinstance(exponential, sp.exp) and rest.has(*variables) else None

    def rewritten(node: sp.Expr) -> sp.Expr:
        factors = list(sp.Mul.make_args(node))
        for n, factor in enumerate(factors):
            if found := parts(factor):
                (a, b, exponential), count = found, -factor.exp
                above = exponential in factors  # as in exp(u)/(1 + exp(u))
                if above:
                    factors[factors.index(exponential)] = logistic(exponential.exp, b / a, 1) / b
                factors[n] = (logistic(exponential.exp, b / a, 0) / a) ** (count - int(above))
        return sp.Mul(*factors)

    def walk(node: sp.Expr) -> sp.Expr:
        if not node.has(sp.exp):
            return node
        node = rewritten(node)
        return node.func(*map(walk, node.args))

    return walk(rate)
