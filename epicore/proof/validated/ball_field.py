"""The tape of a model, run on balls and on power series with ball coefficients."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, arb_series

from epicore.base.types import Field
from epicore.expressions.derivative import derivative
from epicore.expressions.evaluate import BALLS, evaluate, to_ball
from epicore.flow import tape as t
from epicore.flow.mixed_precision import Expansion
from epicore.systems.planar import PlanarSystem

#: A point, or a box: a ball for each variable.
Pair = Sequence[arb]
#: For each variable, whether its logarithm is used in its place.
Logs = tuple[bool, ...]

#: Three operations besides those of a tape: a, result + a, and result - a.
_COPY, _ADD, _SUBTRACT = -1, -2, -3
_SINGULAR = "the orbit comes too near a point where the equations are not smooth"


class NotProved(Exception):
    """A hypothesis could not be verified. The message says which."""


def require(condition: bool, reason: str) -> None:
    """Arb's comparisons are true only if they hold for every point of the balls, so ask for what is needed."""
    if not condition:
        raise NotProved(reason)


def within(bound: arb) -> arb:
    """A ball about zero that holds every number no larger in size than some point of ``bound``."""
    return arb(0, bound.abs_upper())


def nonzero(size: arb) -> arb:
    """The size, or 1 if it is exactly zero. Python's ``or`` cannot do this, since every ball counts as true."""
    return arb(1) if size.is_zero() else size


class BallTape:
    """A tape with its constants as balls. It returns only if every operation is analytic on all of its input."""

    def __init__(self, tape: t.Tape, model: PlanarSystem) -> None:
        parameters = {name: to_ball(value) for name, value in model.parameters.items()}
        parameters |= {t.unit(sp.Symbol(name)).name: arb(1) for name in model.variables}
        self.tape = tape
        self.constants = evaluate(tape.constants, parameters, BALLS)
        self.code = [_simplified(self.constants, *instruction) for instruction in tape.code.tolist()]
        self.results = tape.rates.tolist()
        self.size = tape.series

    def __call__(self, point: Sequence[Any]) -> list[Any]:
        """The values at a pair of balls, or along a pair of series."""
        v: list[Any] = [*point, *[None] * self.size]
        c = self.constants
        for operation, result, a, b in self.code:
            if operation == t.MULTIPLY:
                v[result] = v[a] * v[b]
            elif operation == _ADD:
                v[result] = v[result] + v[a]
            elif operation == _SUBTRACT:
                v[result] = v[result] - v[a]
            elif operation == _COPY:
                v[result] = v[a]
            elif operation == t.ADD_SCALED:
                v[result] = v[result] + v[a] * c[b]
            elif operation == t.SCALE:
                v[result] = v[a] * c[b]
            elif operation == t.ADD_CONSTANT:
                v[result] = v[result] + c[b]
            elif operation == t.DIVIDE:
                require(_value(v[b]) != 0, _SINGULAR)
                v[result] = v[a] / v[b]
            elif operation == t.CONSTANT:
                v[result] = v[0] * 0 + c[b]
            elif operation >= t.SIN:
                v[result], v[result + 1] = _pair(operation, v[a])
            else:
                v[result] = _single(operation, v[a], c[b])
        values = [v[n] for n in self.results]
        require(all(_value(value).is_finite() for value in values), _SINGULAR)
        return values


def _simplified(constants: Sequence[arb], operation: int, result: int, a: int, b: int) -> tuple[int, int, int, int]:
    """An instruction, without its product by a constant if that is exactly 1 or -1."""
    if operation == t.SCALE and constants[b] == 1:
        operation = _COPY
    elif operation == t.ADD_SCALED and abs(constants[b]) == 1:
        operation = _ADD if constants[b] > 0 else _SUBTRACT
    return operation, result, a, b


def _value(a: Any) -> arb:
    return a[0] if isinstance(a, arb_series) else a


def _log(a: Any) -> Any:
    require(_value(a) > 0, _SINGULAR)
    return a.log()


def _single(operation: int, a: Any, c: arb) -> Any:
    if operation == t.EXP:
        return a.exp() * c
    if operation == t.POWER:
        return (_log(a) * c).exp()
    if operation == t.EXPM1:
        return a.exp() - 1
    return _log({t.LOG: a, t.LOG1P: a + 1}[operation])


def _pair(operation: int, a: Any) -> tuple[Any, Any]:
    if operation == t.SIN:
        return a.sin_cos()
    if operation == t.SINH:
        up, down = a.exp(), (-a).exp()
        return (up - down) / 2, (up + down) / 2
    below = {t.TANH: (a * 2).exp() + 1}[operation]
    require(_value(below) > 0, _SINGULAR)
    tanh = 1 - 2 / below
    return tanh, 1 - tanh * tanh


def power_of(x: sp.Symbol, rate: sp.Expr) -> sp.Rational:
    """The highest power of x that stands as a factor in every term of the rate."""
    if rate.is_Add:
        return min(power_of(x, term) for term in rate.args)
    if rate.is_Mul:
        return sum(power_of(x, factor) for factor in rate.args)
    base, exponent = rate.as_base_exp()
    return exponent if base == x and exponent.is_Rational else sp.S.Zero


def divided(rate: sp.Expr, x: sp.Symbol, power: sp.Rational) -> sp.Expr:
    """``rate/x**power``, divided term by term so that the factor cancels."""
    if rate.is_Add:
        return sp.Add(*(divided(term, x, power) for term in rate.args))
    if not rate.is_Mul:
        return rate / x**power
    shares = [power_of(x, factor) for factor in rate.args]
    parts = (divided(factor, x, share) for factor, share in zip(rate.args, shares, strict=True))
    return sp.Mul(x ** (sum(shares) - power), *parts)


def populations(model: PlanarSystem) -> Logs:
    """For each variable, whether it is a factor of its own rate, in a window where it is not negative."""
    rates = zip(model.exact_window.items(), model.literal_field, strict=True)
    return tuple(bool(low >= 0 and power_of(sp.Symbol(name), rate) >= 1) for (name, (low, _)), rate in rates)


@lru_cache(maxsize=64)
def _tapes(field: Field, variables: tuple[str, ...], direction: int, logs: Logs) -> list[t.Tape]:
    """The tapes of a ``BallField``. The integrator's are not used: its rewriting of the equations is not exact."""
    symbols = tuple(map(sp.Symbol, variables))
    f, g = (
        direction * (divided(rate, x, sp.S.One) if log else rate)
        for rate, x, log in zip(field, symbols, logs, strict=True)
    )

    def slope(part: sp.Expr, i: int) -> sp.Expr:
        return derivative(part, symbols[i]) * (symbols[i] if logs[i] else 1)

    divergence = slope(f, 0) + slope(g, 1)
    slopes = tuple(slope(part, i) for part in (f, g, divergence) for i in range(2))
    return [t.record(rates, symbols, logs) for rates in ((f, g), (f, g, divergence), slopes)]


class BallField:
    """A model's field at the working precision, with time reversed if ``direction`` is -1.

    Its coordinates, the chart, are the variables, or the logarithms of those marked in ``logs``.
    ``rates`` gives f and g, ``extended`` those and the divergence, and ``slopes`` the gradients of all three.
    """

    def __init__(self, model: PlanarSystem, direction: int = 1, logs: Logs = (False, False)) -> None:
        self.model = model
        self.direction = direction
        self.logs = logs
        tapes = _tapes(model.literal_field, model.variables, direction, logs)
        self.rates, self.extended, self.slopes = (BallTape(tape, model) for tape in tapes)
        self.expansion = Expansion(self.rates.tape, self.rates.constants)
        self._window = [
            [self.to_chart(to_ball(end), i) if end or not logs[i] else arb.neg_inf() for end in ends]
            for i, ends in enumerate(model.exact_window.values())
        ]

    def to_chart(self, value: arb, i: int) -> arb:
        """Coordinate i, from the value of its variable."""
        return value.log() if self.logs[i] else value

    def to_chart_point(self, point: Pair) -> list[arb]:
        """The coordinates, from the values of the variables."""
        return [self.to_chart(x, i) for i, x in enumerate(point)]

    def to_plane(self, point: Pair) -> list[arb]:
        """The values of the variables, from the coordinates."""
        return [x.exp() if log else x for x, log in zip(point, self.logs, strict=True)]

    def is_in_window(self, box: Pair) -> bool:
        """Whether all of the box lies in the window."""
        return all(low <= x <= high for x, (low, high) in zip(box, self._window, strict=True))

    def is_off_window(self, box: Pair) -> bool:
        """Whether none of it does."""
        return any(x < low or x > high for x, (low, high) in zip(box, self._window, strict=True))

    def is_as_typed(self, box: Pair) -> bool:
        """Whether each piecewise term has, on all of the box, the formula that the window gave it."""
        sides = [switch.side for switch in self.model.switches]
        return self.is_in_window(box) or all(side > 0 for side in self.model.evaluate(sides, self.to_plane(box), BALLS))
