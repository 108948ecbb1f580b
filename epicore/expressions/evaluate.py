"""Evaluate expressions in any arithmetic: floats, balls, intervals, series or rational functions."""

import operator
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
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
        old_terms = ctx.cap
        ctx.cap = terms
        try:
            yield
        finally:
            ctx.cap = old_terms


class Arithmetic(NamedTuple):
    """A kind of number, given by the operations that it needs besides its own ``+`` and ``*``."""

    #: Converts an exact SymPy number.
    number: Callable[[sp.Expr], Any]
    #: Raises to a rational power.
    power: Callable[[Any, sp.Rational], Any]
    #: Applies an elementary function, which is given by its name.
    call: Callable[[str, Any], Any]
    #: Gives a derivative of a function in the module ``entire``, from its name, the order and the argument.
    entire: Callable[[str, int, Any], Any]


class Either(sp.Function):
    """Two formulas for one value. An arithmetic of bounds intersects their enclosures, with its operator ``&``."""

    nargs = 2


class _InstructionKind(Enum):
    """What an instruction of a straight-line program does. The comments give its operands.

    An operand in angle brackets is the number of an earlier instruction, and stands for that one's value.
    """

    MULTIPLY = auto()  # <left>, <right>
    ADD = auto()  # <left>, <right>
    SYMBOL = auto()  # name, None
    NUMBER = auto()  # exact number, None
    POWER = auto()  # <base>, rational exponent
    INTERSECT = auto()  # <left>, <right>
    ENTIRE = auto()  # <argument>, (name, order of the derivative)
    CALL = auto()  # <argument>, name


# Looking a member up in its class is slow, and the loop in ``evaluate`` would do that for every instruction.
_MULTIPLY, _ADD, _SYMBOL, _NUMBER, _POWER, _INTERSECT, _ENTIRE, _CALL = _InstructionKind

#: A kind and two operands. It is a plain tuple, which Python unpacks faster than a named one.
_Instruction = tuple[_InstructionKind, Any, Any]


@lru_cache(maxsize=512)
def _compile(expressions: tuple[sp.Expr, ...]) -> tuple[list[_Instruction], list[int]]:
    """A straight-line program with each shared subexpression once, and the instructions that give the results."""
    program: list[_Instruction] = []
    numbers: dict[sp.Expr, int] = {}

    def append(kind: _InstructionKind, first: Any, second: Any = None) -> int:
        program.append((kind, first, second))
        return len(program) - 1

    def visit(part: sp.Expr) -> int:
        """The number of the instruction that gives a subexpression. It is appended if there is none yet."""
        if part in numbers:
            return numbers[part]
        if part.is_Symbol:
            number = append(_SYMBOL, part.name)
        elif part.is_Atom:
            number = append(_NUMBER, part)
        elif part.is_Add or part.is_Mul:
            number, *operands = [visit(argument) for argument in part.args]
            for operand in operands:
                number = append(_ADD if part.is_Add else _MULTIPLY, number, operand)
        elif part.is_Pow and part.exp.is_Rational:
            number = append(_POWER, visit(part.base), part.exp)
        elif part.is_Pow:
            number = append(_CALL, visit(part.exp * sp.log(part.base)), "exp")
        elif isinstance(part, Either):
            number = append(_INTERSECT, visit(part.args[0]), visit(part.args[1]))
        elif isinstance(part, entire.Entire):
            argument, order = part.args
            number = append(_ENTIRE, visit(argument), (type(part).__name__, int(order)))
        else:
            number = append(_CALL, visit(part.args[0]), type(part).__name__)
        numbers[part] = number
        return number

    return program, [visit(expression) for expression in expressions]


def evaluate(expressions: Sequence[sp.Expr], values: Mapping[str, Any], arithmetic: Arithmetic) -> list[Any]:
    """The values of the expressions, given those of their symbols by name."""
    program, results = _compile(tuple(expressions))
    done: list[Any] = []
    for kind, first, second in program:
        if kind is _MULTIPLY:
            done.append(done[first] * done[second])
        elif kind is _ADD:
            done.append(done[first] + done[second])
        elif kind is _SYMBOL:
            done.append(values[first])
        elif kind is _NUMBER:
            done.append(arithmetic.number(first))
        elif kind is _POWER:
            done.append(arithmetic.power(done[first], second))
        elif kind is _INTERSECT:
            done.append(done[first] & done[second])
        elif kind is _ENTIRE:
            name, order = second
            done.append(arithmetic.entire(name, order, done[first]))
        else:
            done.append(arithmetic.call(second, done[first]))
    return [done[i] for i in results]


def length(expressions: Sequence[sp.Expr]) -> int:
    """The number of operations in one evaluation."""
    program, _ = _compile(tuple(expressions))
    return len(program)


def to_float(value: sp.Expr) -> np.float64:
    """``float(value)``, without SymPy's overhead in the common case."""
    return np.float64(value.p / value.q if value.is_Rational else value)


@lru_cache(maxsize=1024)
def _fraction(numerator: int, denominator: int, bits: int) -> arb:
    """A fraction as a ball. ``bits`` is the working precision, which is passed only to keep cached values apart."""
    return arb(fmpq(numerator, denominator))


def to_ball(value: sp.Expr) -> arb:
    """An exact number as a ball at the working precision."""
    if value.is_Rational:
        return _fraction(value.p, value.q, ctx.prec)
    if value.is_Atom:
        return {sp.pi: arb.pi, sp.E: arb.const_e}[value]()
    return evaluate([value], {}, BALLS)[0]


def _ball_power(base: arb, exponent: sp.Rational) -> arb:
    if exponent.q == 1:  # by products, since Arb's own power of a ball about zero is undefined
        product = reduce(operator.mul, [base] * abs(exponent.p))
        return product if exponent.p > 0 else 1 / product
    return base if base.is_zero() and exponent.p > 0 else base ** to_ball(exponent)


#: NumPy's doubles, singly or in arrays.
FLOATS = Arithmetic(
    number=to_float,
    power=lambda x, exponent: x ** (exponent.p / exponent.q),
    call=lambda name, x: getattr(np, name)(x),
    entire=entire.of_floats,
)
#: Arb's real balls, at the working precision.
BALLS = Arithmetic(number=to_ball, power=_ball_power, call=lambda name, x: getattr(x, name)(), entire=entire.of_ball)
