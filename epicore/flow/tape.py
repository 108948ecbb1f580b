"""Translate equations into a tape: a list of elementary operations on Taylor series."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from epicore.expressions.entire import Entire, exprel
from epicore.expressions.sigmoid import logistic

ORDER = 16  # of the Taylor method: near the optimum for double precision, and a 16th root is four square roots

# An instruction is (operation, result, a, b). The result and a are series; b is a series or a constant c.
CONSTANT = 0  # c
SCALE = 1  # c*a
ADD_SCALED = 2  # result + c*a
ADD_CONSTANT = 3  # result + c
MULTIPLY = 4  # a*b
WEIGHT = 5  # a*b, where the series b is constant in time
DIVIDE = 6  # a/b
POWER = 7  # a**c
EXP = 8  # c*exp(a)
EXPM1 = 9  # exp(a) - 1
LOG = 10  # log(a)
LOG1P = 11  # log(1 + a)
SIN = 12  # sin(a), and cos(a) in the next series
SINH = 13  # sinh(a), and cosh(a) in the next series
TANH = 14  # tanh(a), and its derivative in the next series
LOGISTIC = 15  # 1/(1 + c*exp(a)), and 1 minus that in the next series
EXPREL = 16  # derivative number c of exprel(a), and the later ones in the next ORDER - 1 series
SINC = 17  # the same for sinc(a)
Instruction = tuple[int, int, int, int]

#: How many series an operation needs, if more than one.
_SERIES = {SIN: 2, SINH: 2, TANH: 2, LOGISTIC: 3, EXPREL: ORDER, SINC: ORDER}
_SINGLE = {"exp": EXP, "expm1": EXPM1, "log": LOG, "log1p": LOG1P}
_PAIRED = {"sin": (SIN, 0), "cos": (SIN, 1), "sinh": (SINH, 0), "cosh": (SINH, 1), "tanh": (TANH, 0)}


def unit(variable: sp.Symbol) -> sp.Symbol:
    """The constant c of a variable that is integrated as u, where the variable is c*exp(u)."""
    return sp.Symbol(f"unit of {variable.name}")


@dataclass(frozen=True, eq=False)
class Tape:
    """Series 0, 1, ... hold the state, and ``rates`` says which series hold its derivatives."""

    code: np.ndarray
    rates: np.ndarray
    series: int
    constants: tuple[sp.Expr, ...]


class Recorder:
    """Writes the instructions for expressions, each shared part once. Its methods return the number of a series."""

    def __init__(self, variables: tuple[sp.Symbol, ...], logs: tuple[bool, ...], states: int) -> None:
        self.variables = variables
        self.logs = {x: i for i, x in enumerate(variables) if logs[i]}
        self.known: dict[object, int] = {x: i for i, x in enumerate(variables) if not logs[i]}
        self.code: list[Instruction] = []
        self.constants: dict[sp.Expr, int] = {}
        self.series = states

    def constant(self, value: sp.Expr | int) -> int:
        return self.constants.setdefault(sp.S(value), len(self.constants))

    def emit(self, operation: int, a: int, b: int) -> int:
        key = operation, *(sorted((a, b)) if operation == MULTIPLY else (a, b))
        if key not in self.known:
            self.known[key] = self.series
            self.code.append((operation, self.series, a, b))
            self.series += _SERIES.get(operation, 1)
        return self.known[key]

    def combine(self, terms: dict[int, sp.Expr], offset: sp.Expr) -> int:
        """A linear combination of series."""
        if not terms:
            return self.emit(CONSTANT, 0, self.constant(offset))
        if offset == 0 and list(terms.values()) == [1]:
            return next(iter(terms))
        result = self.series
        self.series += 1
        for n, (series, factor) in enumerate(terms.items()):
            self.code.append((ADD_SCALED if n else SCALE, result, series, self.constant(factor)))
        if offset != 0:
            self.code.append((ADD_CONSTANT, result, 0, self.constant(offset)))
        return result

    def split(self, node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A product's constant factor, and the rest of it."""
        varying, constant = sp.sift(sp.Mul.make_args(node), lambda part: part.has(*self.variables), binary=True)
        return (sp.Mul(*constant), sp.Mul(*varying)) if constant else (sp.S.One, node)

    def gather(self, node: sp.Expr, weight: sp.Expr, terms: dict[int, sp.Expr]) -> sp.Expr:
        """Add ``weight*node`` to a linear combination, and return its constant part."""
        if not node.has(*self.variables):
            return weight * node
        if node.is_Add:
            return sp.Add(*(self.gather(term, weight, terms) for term in node.args))
        factor, rest = self.split(node)
        if rest.is_Add:
            return self.gather(rest, weight * factor, terms)
        series = self.record(rest)
        terms[series] = terms.get(series, 0) + weight * factor
        return sp.S.Zero

    def record(self, node: sp.Expr) -> int:
        if node not in self.known:
            self.known[node] = self.translate(node)
        return self.known[node]

    def translate(self, node: sp.Expr) -> int:
        factors = sp.Mul.make_args(node)
        if node.is_Add or not all(factor.has(*self.variables) for factor in factors):
            terms: dict[int, sp.Expr] = {}
            return self.combine(terms, self.gather(node, sp.S.One, terms))
        if node in self.logs:
            return self.emit(EXP, self.logs[node], self.constant(unit(node)))
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return self.product(factors)
        if node.is_Pow and node.exp.has(*self.variables):
            return self.emit(EXP, self.record(node.exp * sp.log(node.base)), self.constant(1))
        if node.is_Pow and node.base in self.logs:
            scaled = self.combine({self.logs[node.base]: node.exp}, sp.S.Zero)
            return self.emit(EXP, scaled, self.constant(unit(node.base) ** node.exp))
        if node.is_Pow:
            return self.emit(POWER, self.record(node.base), self.constant(node.exp))
        if isinstance(node, logistic):
            inside, factor, complement = node.args
            return self.emit(LOGISTIC, self.record(inside), self.constant(factor)) + int(complement)
        if isinstance(node, Entire):
            # One instruction gives a run of derivatives, but only the first of them to the full order.
            inside, order = node.args
            return self.emit(EXPREL if isinstance(node, exprel) else SINC, self.record(inside), self.constant(order))
        name, (inside,) = type(node).__name__, node.args
        if name == "log":
            factor, rest = self.split(inside)
            base, power = rest.as_base_exp()
            if base in self.logs and power.is_Rational:
                return self.combine({self.logs[base]: power}, sp.log(factor * unit(base) ** power))
        if name in _SINGLE:
            return self.emit(_SINGLE[name], self.record(inside), self.constant(1))
        operation, which = _PAIRED["sin" if name == "tan" else name]
        pair = self.emit(operation, self.record(inside), self.constant(1))
        return self.emit(DIVIDE, pair, pair + 1) if name == "tan" else pair + which

    def product(self, factors: tuple[sp.Expr, ...]) -> int:
        """Multiply, then divide one factor at a time: f/d and f/d**2 then share a division."""
        above, below = [], []
        for factor in factors:
            if not (factor.is_Pow and factor.exp.is_Integer):
                above.append(self.record(factor))
            elif factor.exp > 0:
                above.append(self.whole_power(self.record(factor.base), int(factor.exp)))
            else:
                below += [self.record(factor.base)] * int(-factor.exp)
        result = above[0] if above else self.record(sp.S.One)
        for series in above[1:]:
            result = self.emit(MULTIPLY, result, series)
        for series in below:
            result = self.emit(DIVIDE, result, series)
        return result

    def whole_power(self, series: int, n: int) -> int:
        if n == 1:
            return series
        half = self.whole_power(series, n // 2)
        square = self.emit(MULTIPLY, half, half)
        return self.emit(MULTIPLY, square, series) if n % 2 else square


@lru_cache(maxsize=256)
def record(rates: tuple[sp.Expr, ...], variables: tuple[sp.Symbol, ...], logs: tuple[bool, ...]) -> Tape:
    """The tape for the given rates of the state.

    The state of a variable marked in ``logs`` is its logarithm. Rates beyond the last variable are
    integrated along the orbit. Parameters stay symbols, so one tape serves all their values.
    """
    recorder = Recorder(variables, logs, len(rates))
    results = [recorder.record(rate) for rate in rates]
    code = np.array(recorder.code, np.int64).reshape(-1, 4)
    return Tape(code, np.array(results, np.int64), recorder.series, tuple(recorder.constants))
