"""The tape of a model, run on balls and on power series with ball coefficients."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, arb_series

from ..evaluate import BALLS, evaluate, to_ball
from ..flow import tape as t
from ..model import Field, Model


class NotProved(Exception):
    """A hypothesis could not be verified. The message says which."""


def require(condition: bool, reason: str) -> None:
    """Arb's comparisons are true only if they hold for every point of the balls, so ask for what is needed."""
    if not condition:
        raise NotProved(reason)


def within(bound: arb) -> arb:
    """A ball about zero that holds every number no larger in size than some point of ``bound``."""
    return arb(0, bound.abs_upper())


class Program:
    """A tape with its constants as balls. It returns only if every operation is analytic on all of its input."""

    def __init__(self, tape: t.Tape, model: Model) -> None:
        parameters = {name: to_ball(value) for name, value in model.parameters.items()}
        self.tape, self.constants = tape, evaluate(tape.constants, parameters, BALLS)
        self.code, self.results, self.size = tape.code.tolist(), tape.rates.tolist(), tape.series

    def __call__(self, point: Sequence[Any]) -> list[Any]:
        """The values at a pair of balls, or along a pair of series."""
        v: list[Any] = [*point, *[None] * self.size]
        c = self.constants
        for operation, result, a, b in self.code:
            if operation == t.MULTIPLY:
                v[result] = v[a] * v[b]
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


_SINGULAR = "the orbit comes too near a point where the equations are not smooth"


def _value(a: Any) -> arb:
    return a[0] if isinstance(a, arb_series) else a


def _log(a: Any) -> Any:
    require(_value(a) > 0, _SINGULAR)
    return a.log()


def _single(operation: int, a: Any, c: arb) -> Any:
    return {
        t.POWER: lambda: (_log(a) * c).exp(),
        t.EXP: lambda: a.exp() * c,
        t.EXPM1: lambda: a.exp() - 1,
        t.LOG: lambda: _log(a),
        t.LOG1P: lambda: _log(a + 1),
    }[operation]()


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


@lru_cache(maxsize=64)
def _tapes(field: Field, variables: tuple[str, ...], way: int) -> list[t.Tape]:
    """The equations as they stand. The integrator's logarithms are not used: its rewriting of them is not exact."""
    x, y = symbols = tuple(map(sp.Symbol, variables))
    f, g = (way * rate for rate in field)
    divergence = f.diff(x) + g.diff(y)
    slopes = tuple(part.diff(z) for part in (f, g, divergence) for z in symbols)
    return [t.record(rates, symbols, (False, False)) for rates in ((f, g), (f, g, divergence), slopes)]


class BallField:
    """A model's field at the working precision, with time reversed if ``way`` is -1.

    ``rates`` gives f and g, ``extended`` those and the divergence, and ``slopes`` the gradients of all three.
    """

    def __init__(self, model: Model, way: int = 1) -> None:
        tapes = _tapes(model.literal_field, model.variables, way)
        self.rates, self.extended, self.slopes = (Program(tape, model) for tape in tapes)
