"""Reduce a system to the plane."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import sympy as sp

from epicore.errors import ModelError
from epicore.expressions import parse

Rates = dict[sp.Symbol, sp.Expr]
#: Totals are sought among at most this many variables, since each subset is tried.
_MOST_VARIABLES = 10


class PlanarReduction:
    """The reduction of a system to two variables.

    ``rates`` are the two that remain, ``steps`` are sentences that say what was done, and ``new_parameters`` stand for
    conserved totals that had no name.
    """

    def __init__(
        self, equations: Mapping[str, sp.Expr], parameters: Mapping[str, sp.Expr], keep: Sequence[str], total: Any
    ) -> None:
        self.rates: Rates = {sp.Symbol(name): rate for name, rate in equations.items()}
        self.values = {sp.Symbol(name): value for name, value in parameters.items()}
        self.keep = [*map(sp.Symbol, keep)]
        self.total = total
        self.steps: list[str] = []
        self.new_parameters: dict[str, int] = {}
        self.used_a_conserved_total = False
        self.names = {*equations, *parameters}
        while len(self.rates) > 2:
            if not (self._drop() or self._use_a_total()):
                aim = " and ".join(keep) or "the plane"
                raise ModelError(
                    f"there is no reduction to {aim}: of {', '.join(map(str, self.rates))}, each that could go feeds "
                    "back into another, and is in no total that is conserved or tends to a constant"
                )
        if total is not None and self.total is not None:
            raise ModelError("total was given, but the reduction uses no conserved total")

    def _drop(self) -> bool:
        for x in reversed(self.rates):
            if x not in self.keep and not any(_depends(rate, x) for y, rate in self.rates.items() if y != x):
                del self.rates[x]
                self.rates = {y: sp.cancel(rate) if rate.has(x) else rate for y, rate in self.rates.items()}
                self.steps.append(f"{x} is dropped, since it feeds back into no other variable.")
                return True
        return False

    def _use_a_total(self) -> bool:
        variables = list(self.rates)[:_MOST_VARIABLES]
        for group in (group for size in range(len(variables)) for group in combinations(variables, size + 1)):
            x = next((x for x in group if x not in self.keep), None)
            if x is None:
                continue
            whole, others = sp.Dummy("N"), sp.Add(*group) - x
            rate = sp.cancel(sp.Add(*(self.rates[y] for y in group)).xreplace({x: whole - others}))
            if rate.has(*self.rates):
                continue
            level = self._conserved() if rate == 0 else self._limit(rate, whole)
            how = "is conserved" if rate == 0 else "tends to that"
            if level is not None:
                del self.rates[x]
                self.rates = {y: formula.xreplace({x: level - others}) for y, formula in self.rates.items()}
                self.steps.append(f"{x} is eliminated by {' + '.join(map(str, group))} = {level}, which {how}.")
                if str(level) in self.new_parameters:
                    self.steps.append(f"{level} is a new parameter, with the value 1.")
                self.used_a_conserved_total |= rate == 0
                return True
        return False

    def _conserved(self) -> sp.Expr:
        """The value of a conserved total: the caller's, or the parameter N, or a new one."""
        if self.total is not None:
            level = parse.expression(self.total, self.names)
            self.total = None  # it serves only the first conserved total
            if unknown := level.free_symbols - set(self.values):
                raise ModelError(f"total must be a number or a formula in the parameters, but has {unknown.pop()}")
            return level
        if sp.Symbol("N") in self.values and not self.used_a_conserved_total:
            return sp.Symbol("N")
        name = next(name for name in ("N", *(f"N{n}" for n in range(1, len(self.names) + 1))) if name not in self.names)
        self.names.add(name)
        self.new_parameters[name] = 1
        self.values[sp.Symbol(name)] = sp.S.One
        return sp.Symbol(name)

    def _limit(self, rate: sp.Expr, whole: sp.Symbol) -> sp.Expr | None:
        """The value to which every positive total tends, if there is one."""
        if not rate.is_rational_function(whole):
            return None
        numerator, denominator = sp.fraction(rate)
        roots = {root: root.xreplace(self.values) for root in sp.solve(numerator, whole)}
        positive = [root for root, value in roots.items() if value.is_positive]
        poles = [pole for pole in sp.solve(denominator.xreplace(self.values), whole) if pole.is_positive]
        if len(positive) != 1 or poles:
            return None
        below, above = (rate.xreplace(self.values | {whole: k * roots[positive[0]]}) for k in (sp.S.Half, 2))
        return positive[0] if below > 0 > above else None


def _depends(rate: sp.Expr, x: sp.Symbol) -> bool:
    return rate.has(x) and sp.cancel(rate).has(x)
