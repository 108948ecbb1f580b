"""Interval arithmetic on NumPy arrays, so that thousands of boxes are tested at once."""

from typing import Any

import numpy as np
import sympy as sp

from epicore.expressions import entire
from epicore.expressions.evaluate import Arithmetic, to_float

#: Every result is widened by this share, which covers rounding and the error of NumPy's elementary functions.
_SLACK = 4 * np.finfo(float).eps
#: This covers the error of ``entire.of_floats``.
_QUADRATURE = 1e-14
#: A fractional exponent is itself rounded. This share covers the effect of that on a power of any double.
_EXPONENT_SLACK = 2e-13
#: This covers the rounding in a count of periods.
_PERIOD_SLACK = 1e-15
#: Infinite ends are cut back to the largest double wherever they would give 0 times infinity, or infinity less itself.
_HUGE = np.finfo(float).max


class Interval:
    """An array of intervals from ``low`` to ``high``, rounded outwards.

    NaN ends mean that the value is undefined throughout.
    """

    def __init__(self, low: Any, high: Any) -> None:
        low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
        self.low, self.high = low - _SLACK * abs(low), high + _SLACK * abs(high)

    def __getitem__(self, row: int) -> "Interval":
        return Interval(self.low[row], self.high[row])

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __and__(self, other: "Interval") -> "Interval":
        """The intersection. Where the other is undefined it says nothing."""
        low = np.where(other.low > self.low, other.low, self.low)
        high = np.where(other.high < self.high, other.high, self.high)
        return Interval(low, high)

    def __mul__(self, other: "Interval") -> "Interval":
        a, b = np.maximum(self.low, -_HUGE), np.minimum(self.high, _HUGE)
        c, d = np.maximum(other.low, -_HUGE), np.minimum(other.high, _HUGE)
        ac, ad, bc, bd = a * c, a * d, b * c, b * d
        low = np.minimum(np.minimum(ac, ad), np.minimum(bc, bd))
        high = np.maximum(np.maximum(ac, ad), np.maximum(bc, bd))
        return Interval(low, high)

    def _absolute(self) -> tuple[Any, Any]:
        """The ends of the absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high)

    def _positive(self) -> tuple[Any, Any]:
        """The ends of the part that is not negative."""
        return np.where(self.high < 0, np.nan, np.maximum(self.low, 0)), np.where(self.high < 0, np.nan, self.high)

    def _holds(self, phase: float, period: float) -> Any:
        """Whether the interval holds, or all but holds, a number phase + k*period."""
        low, high = (self.low - phase) / period, (self.high - phase) / period
        return np.ceil(low - _PERIOD_SLACK * (1 + abs(low))) <= high + _PERIOD_SLACK * (1 + abs(high))

    def power(self, exponent: sp.Rational) -> "Interval":
        if exponent.p < 0:
            x = self.power(-exponent)
            pole = (x.low <= 0) & (x.high >= 0)
            return Interval(np.where(pole & (x.low < 0), -np.inf, 1 / x.high), np.where(pole, np.inf, 1 / x.low))
        if exponent.q == 1:
            low, high = (self.low, self.high) if exponent.p % 2 else self._absolute()
            return Interval(low**exponent.p, high**exponent.p)
        low, high = (end ** (exponent.p / exponent.q) for end in self._positive())
        return Interval(low * (1 - _EXPONENT_SLACK), high * (1 + _EXPONENT_SLACK))

    def call(self, name: str) -> "Interval":
        """The elementary function of that name."""
        if name == "log":
            ends = self._positive()
        elif name == "cosh":
            ends = self._absolute()
        else:
            ends = self.low, self.high
        low, high = map(getattr(np, name), ends)
        if name == "tan":
            pole = self._holds(np.pi / 2, np.pi)
            return Interval(np.where(pole, -np.inf, low), np.where(pole, np.inf, high))
        if name in ("sin", "cos"):
            top = np.pi / 2 if name == "sin" else 0
            return Interval(
                np.where(self._holds(top + np.pi, 2 * np.pi), -1, np.minimum(low, high)),
                np.where(self._holds(top, 2 * np.pi), 1, np.maximum(low, high)),
            )
        return Interval(low, high)

    def entire(self, name: str, n: int) -> "Interval":
        """Derivative number n of exprel or sinc."""
        if name == "exprel":  # whose derivatives are all positive
            low, high = (entire.of_floats(name, n, end) for end in (self.low, self.high))
            return Interval(low * (1 - _QUADRATURE), high * (1 + _QUADRATURE))
        # The nth derivative of sinc is at most 1/(n + 1) in size.
        middle, radius = (self.low + self.high) / 2, (self.high - self.low) / 2
        value = entire.of_floats(name, n, middle)
        error = radius / (n + 2) + _QUADRATURE
        bound = np.minimum(1 / (n + 1), 2 / np.maximum(self._absolute()[0], 1))
        return Interval(np.fmax(value - error, -bound), np.fmin(value + error, bound))


INTERVALS = Arithmetic(
    lambda c: Interval(to_float(c), to_float(c)),
    Interval.power,
    lambda name, x: x.call(name),
    lambda name, n, x: x.entire(name, n),
)
