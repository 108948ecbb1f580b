"""Evaluate expressions in any arithmetic: floats, balls, intervals, series or rational functions."""

import operator
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from . import entire

_LOCK = threading.RLock()


@contextmanager
def working(bits: int, terms: int = 10) -> Iterator[None]:
    """Compute at this precision, with series of this many terms. Arb has one setting, so threads take turns."""
    with _LOCK, ctx.workprec(bits):
        cap, ctx.cap = ctx.cap, terms
        try:
            yield
        finally:
            ctx.cap = cap


class Arithmetic(NamedTuple):
    """What an arithmetic needs besides the ``+`` and ``*`` of its own numbers.

    ``entire`` gives a derivative of a function in ``epicore.entire``, from its name, the order and the argument.
    """

    number: Callable[[sp.Expr], Any]
    power: Callable[[Any, sp.Rational], Any]
    call: Callable[[str, Any], Any]
    entire: Callable[[str, int, Any], Any]


class Either(sp.Function):
    """Two formulas for one value. An arithmetic of bounds takes what both allow, with its operator ``&``."""

    nargs = 2


@lru_cache(maxsize=512)
def _program(expressions: tuple[sp.Expr, ...]) -> tuple[list[tuple[str, Any]], list[int]]:
    """A straight-line program with each shared subexpression once, and the lines that hold the results."""
    lines: list[tuple[str, Any]] = []
    seen: dict[sp.Expr, int] = {}

    def visit(node: sp.Expr) -> int:
        if node not in seen:
            line: tuple[str, Any]
            if node.is_Symbol:
                line = "symbol", node.name
            elif node.is_Atom:
                line = "number", node
            elif node.is_Add or node.is_Mul:
                kind = "add" if node.is_Add else "mul"
                so_far, *middle, last = [visit(a) for a in node.args]
                for operand in middle:
                    lines.append((kind, (so_far, operand)))
                    so_far = len(lines) - 1
                line = kind, (so_far, last)
            elif node.is_Pow and node.exp.is_Rational:
                line = "power", (visit(node.base), node.exp)
            elif node.is_Pow:
                line = "exp", visit(node.exp * sp.log(node.base))
            elif isinstance(node, Either):
                line = "either", [visit(a) for a in node.args]
            elif isinstance(node, entire.Entire):
                line = "entire", (type(node).__name__, int(node.args[1]), visit(node.args[0]))
            else:
                line = type(node).__name__, visit(node.args[0])
            seen[node] = len(lines)
            lines.append(line)
        return seen[node]

    return lines, [visit(e) for e in expressions]


def evaluate(expressions: Sequence[sp.Expr], values: Mapping[str, Any], arithmetic: Arithmetic) -> list[Any]:
    """The values of the expressions, given those of their symbols by name."""
    lines, results = _program(tuple(expressions))
    done: list[Any] = []
    for kind, argument in lines:
        if kind == "mul":
            done.append(done[argument[0]] * done[argument[1]])
        elif kind == "add":
            done.append(done[argument[0]] + done[argument[1]])
        elif kind == "symbol":
            done.append(values[argument])
        elif kind == "number":
            done.append(arithmetic.number(argument))
        elif kind == "power":
            done.append(arithmetic.power(done[argument[0]], argument[1]))
        elif kind == "either":
            done.append(done[argument[0]] & done[argument[1]])
        elif kind == "entire":
            name, order, inside = argument
            done.append(arithmetic.entire(name, order, done[inside]))
        else:
            done.append(arithmetic.call(kind, done[argument]))
    return [done[i] for i in results]


def length(expressions: Sequence[sp.Expr]) -> int:
    """The number of operations in one evaluation."""
    return len(_program(tuple(expressions))[0])


def to_float(value: sp.Expr) -> np.float64:
    """``float(value)``, without SymPy's overhead in the common case."""
    return np.float64(value.p / value.q if value.is_Rational else value)


@lru_cache(maxsize=1024)
def _fraction(above: int, below: int, bits: int) -> arb:
    return arb(fmpq(above, below))


def to_ball(value: sp.Expr) -> arb:
    """An exact number as a ball at the working precision."""
    if value.is_Rational:
        return _fraction(value.p, value.q, ctx.prec)
    if value.is_Atom:
        return {sp.pi: arb.pi, sp.E: arb.const_e}[value]()
    return evaluate([value], {}, BALLS)[0]


def _ball_power(base: arb, exponent: sp.Rational) -> arb:
    if exponent.q == 1:  # by products, since Arb's own power of a ball about zero is undefined
        whole = reduce(operator.mul, [base] * abs(exponent.p))
        return whole if exponent.p > 0 else 1 / whole
    return base if base.is_zero() and exponent.p > 0 else base ** to_ball(exponent)


FLOATS = Arithmetic(to_float, lambda x, p: x ** (p.p / p.q), lambda name, x: getattr(np, name)(x), entire.of_floats)
BALLS = Arithmetic(to_ball, _ball_power, lambda name, x: getattr(x, name)(), entire.of_ball)
