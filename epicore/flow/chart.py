"""A model in the coordinates that suit integration: logarithms wherever an axis is invariant."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..evaluate import FLOATS, evaluate
from ..model import Array, Field, System
from ..percapita import per_capita, vanishes
from .lanes import workspace
from .march import RUNNING, Arc, march
from .shoot import BURST, step_cost
from .sigmoid import without_overflow
from .tape import Tape, record, unit
from .taylor import ORDER, SLOPE, STRIDE, Machine

#: A variable that is not integrated as a logarithm loses its relative accuracy near this size.
SMALLEST = 1e-290
_CHUNK = 1024
M = TypeVar("M", bound=System)


@lru_cache(maxsize=256)
def invariant_axes(field: Field, variables: tuple[str, ...]) -> tuple[bool, ...]:
    """For each variable, whether it stays zero once it is zero."""
    return tuple(vanishes(rate, sp.Symbol(name)) for rate, name in zip(field, variables, strict=True))


@lru_cache(maxsize=256)
def _rates(field: Field, variables: tuple[str, ...], signs: tuple[int | None, ...], divergence: bool) -> Field:
    """``signs`` has None for a plain variable, 0 for one that rests on its axis, and ±1 for a logarithm."""
    symbols = tuple(map(sp.Symbol, variables))
    resting = {x: sp.S.Zero for x, sign in zip(symbols, signs, strict=True) if sign == 0}
    rates, spread = [], sp.S.Zero
    for x, rate, sign in zip(symbols, field, signs, strict=True):
        rate = sp.S.Zero if sign == 0 else rate.xreplace(resting)
        rates.append(without_overflow(per_capita(rate, x) if sign else rate, symbols))
        if divergence:
            spread += sp.Add(*(term * (x if sign else 1) for term in sp.Add.make_args(rates[-1].diff(x))))
    return (*rates, spread) if divergence else tuple(rates)


def assemble_machine(tape: Tape, floors: Array, spans: Array) -> Machine:
    """A machine for the tape, whose constants are still to be filled in."""
    memory = workspace(tape.series * STRIDE), workspace(SLOPE + len(floors))
    return Machine(tape.code, tape.rates, workspace(len(tape.constants)), floors, spans, *memory)


class Chart(Generic[M]):
    """The integrator for the region that ``origin`` can reach.

    A variable x whose axis is invariant becomes u = log(x/x0), with x0 its value at the origin. It then keeps
    its sign and its relative accuracy however small it gets. With ``divergence``, one more state integrates
    the divergence of the field. ``sizes`` are typical of each variable, where the window is not.
    """

    def __init__(
        self, model: M, origin: Sequence[float], *, divergence: bool = False, sizes: Array | None = None
    ) -> None:
        axes = invariant_axes(model.field, model.variables)
        signs = tuple(int(np.sign(x)) if axis else None for x, axis in zip(origin, axes, strict=True))
        self.model = model
        self.logs = tuple(map(bool, signs))
        widths = model.sizes(origin) if sizes is None else sizes
        # A unit far below the window's size would make exp(u) overflow on the way back up.
        self.units = [float(np.copysign(max(abs(x), 1e-9 * w), x)) for x, w in zip(origin, widths, strict=True)]
        self.rates = _rates(model.field, model.variables, signs, divergence)
        self.tape = record(self.rates, tuple(map(sp.Symbol, model.variables)), self.logs)
        floors = [1.0 if log else SMALLEST for log in self.logs] + [1.0] * divergence
        spans = [1.0 if log else width for log, width in zip(self.logs, widths, strict=True)] + [1.0] * divergence
        self.machine = assemble_machine(self.tape, np.array(floors), np.array(spans))
        self.machine.constants[:] = self.constants({})

    def constants(self, changes: Mapping[str, Array], tape: Tape | None = None) -> Array:
        """The constants of its tape, or of another in this chart: a row for each, and a column for each change."""
        expressions = (tape or self.tape).constants
        values = self.model.float_parameters | {
            unit(sp.Symbol(x)).name: np.float64(c) for x, c in zip(self.model.variables, self.units, strict=True)
        }
        rows = np.empty((len(expressions), max(map(len, changes.values()), default=1)))
        with np.errstate(all="ignore"):
            for row, value in zip(rows, evaluate(expressions, {**values, **changes}, FLOATS), strict=True):
                row[:] = value
        return rows

    def inward(self, i: int, x: ArrayLike) -> Array:
        """The chart's coordinate i; minus infinity on and beyond an invariant axis."""
        x = np.asarray(x, float)
        if not self.logs[i]:
            return x
        ratio = x / self.units[i]
        if ratio.min(initial=1) > 0:
            return np.log(ratio)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(ratio, 0))

    def outward(self, i: int, u: ArrayLike) -> Array:
        """The model's variable i."""
        u = np.asarray(u, float)
        return self.units[i] * np.exp(u) if self.logs[i] else u

    def box(self, box: Array) -> Array:
        """A box of the model's variables, in the chart."""
        return np.sort([self.inward(i, box[i]) for i in range(len(box))])

    def follow(self, start: Sequence[float], until: float, box: Array | None = None) -> Iterator[Arc]:
        """The orbit from a point of the chart, arc by arc, until that time or until it leaves the box."""
        states = len(self.machine.rates)
        state = np.array([*start, 0.0][:states])
        clock, status = np.array([0.0, np.copysign(min(abs(until), 1.0), until)]), RUNNING
        box = np.empty((0, 2)) if box is None else box
        chunk = min(_CHUNK, 4 * BURST // step_cost(self.machine) + 1)  # so that Ctrl-C is heard, however long the tape
        while status == RUNNING:
            polynomials, knots = np.empty((chunk, states, ORDER + 1)), np.full(chunk + 1, clock[0])
            count, status = march(self.machine, state, clock, float(until), box, polynomials, knots[1:])
            yield Arc(knots[: count + 1], polynomials[:count], status)
