"""The mean value form: interval bounds that stay tight where terms cancel.

Plain interval arithmetic overestimates a range in proportion to the box, and to the size of the terms that cancel.
The mean value theorem gives a second bound, f(centre) + f'(box)·(box - centre), whose excess is of second order.
Every sum is cut down to both, so that a square root or an exponential of it starts from the better one.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epicore.base.types import Array
from epicore.expressions.evaluate import Arithmetic

from .intervals import INTERVALS, Interval

# The rows of a value: at the centre of each box, and over the whole box.
AT_CENTRE, OVER_BOX = range(2)


@dataclass(frozen=True)
class MeanValueForm:
    """Bounds on a function and its gradient, on many boxes at once.

    ``value`` has the rows AT_CENTRE and OVER_BOX. ``slope`` has a row for each variable, as do the ``radii`` of the
    boxes. All have a column for each box. A constant has no slope, and a value with no rows.
    """

    value: Interval
    slope: Interval | None = None
    radii: Array | None = None

    @staticmethod
    def variables(centres: Array, radii: Array) -> list["MeanValueForm"]:
        """The two coordinates, on boxes given by a row for each coordinate."""
        result = []
        for x, radius, unit in zip(centres, radii, np.eye(2)[..., None], strict=True):
            value = Interval(np.array([x, x - radius]), np.array([x, x + radius]))
            result.append(MeanValueForm(value, Interval(unit, unit), radii))
        return result

    @property
    def range(self) -> Interval:
        """The bounds over the whole of each box."""
        return self.value if self.slope is None else self.value[OVER_BOX]

    def __add__(self, other: "MeanValueForm") -> "MeanValueForm":
        value = self.value + other.value
        if self.slope is None or other.slope is None:
            varying = other if self.slope is None else self
            return MeanValueForm(value, varying.slope, varying.radii)
        slope = self.slope + other.slope
        change = (np.maximum(-slope.low, slope.high) * self.radii).sum(axis=0)
        tighter = value[OVER_BOX] & (value[AT_CENTRE] + Interval(-change, change))
        value.low[OVER_BOX], value.high[OVER_BOX] = tighter.low, tighter.high
        return MeanValueForm(value, slope, self.radii)

    def __and__(self, other: "MeanValueForm") -> "MeanValueForm":
        """The tighter of two sets of bounds on the same function."""
        slope = self.slope & other.slope if self.slope and other.slope else self.slope
        return MeanValueForm(self.value & other.value, slope, self.radii)

    def __mul__(self, other: "MeanValueForm") -> "MeanValueForm":
        terms = [a.slope * b.range for a, b in ((self, other), (other, self)) if a.slope is not None]
        slope = sum(terms[1:], terms[0]) if terms else None
        return MeanValueForm(self.value * other.value, slope, other.radii if self.slope is None else self.radii)

    def _chain(self, value: Interval, derivative: Interval) -> "MeanValueForm":
        """A function of this one by the chain rule, given bounds on its value and its derivative."""
        return MeanValueForm(value, None if self.slope is None else derivative * self.slope, self.radii)

    def power(self, exponent: sp.Rational) -> "MeanValueForm":
        return self._chain(self.value.power(exponent), INTERVALS.number(exponent) * self.range.power(exponent - 1))

    def call(self, name: str) -> "MeanValueForm":
        x = self.range
        one = Interval(1.0, 1.0)
        derivative = {
            "exp": lambda: x.call("exp"),
            "log": lambda: x.power(sp.S.NegativeOne),
            "sin": lambda: x.call("cos"),
            "cos": lambda: x.call("sin") * Interval(-1.0, -1.0),
            "tan": lambda: one + x.call("tan").power(sp.Integer(2)),
            "sinh": lambda: x.call("cosh"),
            "cosh": lambda: x.call("sinh"),
            "tanh": lambda: x.call("cosh").power(sp.Integer(-2)),
        }[name]()
        return self._chain(self.value.call(name), derivative)

    def entire(self, name: str, n: int) -> "MeanValueForm":
        return self._chain(self.value.entire(name, n), self.range.entire(name, n + 1))


MEAN_VALUE_FORMS = Arithmetic(
    lambda c: MeanValueForm(INTERVALS.number(c)),
    MeanValueForm.power,
    lambda name, x: x.call(name),
    lambda name, n, x: x.entire(name, n),
)
