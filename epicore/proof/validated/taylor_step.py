"""One validated Taylor step: a polynomial arc, and bounds on how far true orbits stray from it.

The polynomial q is only a guess. Taylor's theorem bounds its defect f(q) - q', and Gronwall's inequality turns
that into a tube round q, valid as long as the tube lies inside the box on which the Jacobian was bounded.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly, arb_series, ctx

from epicore.base.lazy import cached_property
from epicore.expressions.evaluate import working

from .ball_field import BallField, NotProved, Pair, require, within

#: A step is shortened until Gronwall's bound on it is below this, since the enclosures inherit that bound.
_GROWTH = 30
#: A step aims for this share of the length that its error would allow, since a refused one costs as much as any.
_SAFETY = 0.88
#: A trial is at least this share of the last. Far from the right length, the error is a poor guide.
_LEAST_FACTOR = 0.5
#: It is at most this multiple of the last, for the same reason.
_GREATEST_FACTOR = 1.3
#: A factor is cut to a multiple of one over this, so that processors which round differently take the same steps.
_FACTORS = 32
#: The share of the arc's range by which the a-priori box is wider.
_MARGIN = 1 / 16
#: Arb cuts every series at one length, which must also serve those whose order does not follow the digits.
_TERMS = 48
#: Each term of a step is about a digit smaller than the last, so double precision serves for this many at the end.
_DOUBLE_DIGITS = 13


class Accuracy(NamedTuple):
    """The order of a step's polynomials, and the relative error that it may have."""

    order: int
    tolerance: arb

    @classmethod
    def of(cls, digits: int) -> "Accuracy":
        return cls(digits + 2, arb(10) ** -digits)


def precision(digits: int) -> AbstractContextManager[None]:
    """The working precision for steps of so many digits: four bits for each, and some to spare."""
    return working(4 * digits + 32, max(digits + 3, _TERMS))


def taylor(field: BallField, point: Pair, order: int) -> list[arb_poly]:
    """Guesses at the Taylor polynomials of the orbit from a point, for a step of about ``order`` digits."""
    return field.expansion(point, order, max(order - _DOUBLE_DIGITS, 1))


def shifted(polynomial: arb_poly, time: arb) -> arb_poly:
    """The expansion of a polynomial about a time, or about every time in a ball."""
    return polynomial(arb_poly([time, 1]))


@dataclass(frozen=True)
class ValidatedStep:
    """One step of an orbit, with what is needed to bound its error.

    The ``arc`` q(t), for -half <= t <= half, stands for the orbit from ``start``, and stops near ``end``.
    The a-priori box is the arc's range widened by ``margin``. ``growth`` bounds, entry by entry, the derivative
    of the flow along any orbit that stays in that box, and ``gradient`` holds that of the divergence there.
    ``error`` bounds the jump from ``start`` to the arc plus the integral of the defect.
    ``divergence_integral`` holds the integral of the divergence along the arc.
    """

    arc: Sequence[arb_poly]
    half: arb
    start: Pair
    end: Pair
    margin: Pair
    growth: arb_mat
    gradient: Pair
    error: Pair
    divergence_integral: arb

    @cached_property
    def _velocity(self) -> list[arb_poly]:
        return [q.derivative() for q in self.arc]

    def tube(self, offset: Pair) -> list[arb]:
        """Balls about zero that hold x(t) - q(t) all along the step, for every orbit from ``start + offset``."""
        a, b = (x.abs_upper() + error for x, error in zip(offset, self.error, strict=True))
        radii = [self.growth[i, 0] * a + self.growth[i, 1] * b for i in range(2)]
        require(radii[0] < self.margin[0] and radii[1] < self.margin[1], "the enclosure of the orbit grows too wide")
        return [within(radius) for radius in radii]

    def box(self, tube: Pair, low: arb, high: arb) -> list[arb]:
        """A box that holds the tube between two times."""
        times = low.union(high)
        middle = times.mid()
        reach = times - middle
        if reach.is_zero():
            return [q(middle) + width for q, width in zip(self.arc, tube, strict=True)]
        parts = zip(self.arc, self._velocity, tube, strict=True)
        return [q(middle) + velocity(times) * reach + width for q, velocity, width in parts]


def validate(field: BallField, start: Pair, polynomials: Sequence[arb_poly], length: arb, order: int) -> ValidatedStep:
    """Bound the step along any pair of polynomials of degree up to ``order``, from time 0 to ``length``."""
    half = (length / 2).mid()
    times = within(half)
    arc = [arb_poly([c.mid() for c in shifted(p, half).coeffs()]) for p in polynomials]
    require(half > 0 and all(q.degree() <= order for q in arc), "the step is not valid")

    ranges = [q(times) for q in arc]
    least = arb(2) ** -(ctx.prec // 3)  # a variable that hardly moves must still leave room for the tube
    margin = [_MARGIN * x.rad() + least * x.abs_upper() for x in ranges]
    box = [x + within(extra) for x, extra in zip(ranges, margin, strict=True)]
    field.rates(box)  # raises unless the field is analytic there
    fx, fy, gx, gy, *gradient = field.slopes(box)
    comparison = arb_mat([[fx.upper().max(0), fy.abs_upper()], [gx.abs_upper(), gy.upper().max(0)]])

    # Taylor's theorem about t = 0, with Lagrange's remainder: the last coefficient is taken over all the times.
    central = field.extended([arb_series(q, prec=order) for q in arc])
    anywhere = field.extended([arb_series(shifted(q, times), prec=order + 1) for q in arc])
    require(all(s.prec >= order for s in central) and all(s.prec > order for s in anywhere), "a series was cut short")
    *rates, divergence = (arb_poly(series.coeffs()) for series in central)
    remainders = [within(series[order] * half**order) for series in anywhere]
    error = [
        (abs(q(-half) - x) + 2 * half * abs((rate - q.derivative())(times) + remainder)).abs_upper()
        for q, x, rate, remainder in zip(arc, start, rates, remainders[:2], strict=True)
    ]
    integral = divergence.integral()
    divergence_integral = integral(half) - integral(-half) + 2 * half * remainders[2]
    growth = (comparison * (2 * half)).exp()
    return ValidatedStep(arc, half, start, [q(half) for q in arc], margin, growth, gradient, error, divergence_integral)


def longest(
    field: BallField, point: Pair, arcs: Sequence[arb_poly], lengths: tuple[float, float], sizes: Pair, goal: Accuracy
) -> tuple[ValidatedStep, float]:
    """About the longest step, between two ``lengths``, that is accurate relative to ``sizes`` and to each variable.

    The second result is the length to try next.
    """
    shortest, length = lengths
    reason = "the steps shrink to nothing"
    while length > shortest:
        try:
            step = validate(field, point, arcs, arb(length), goal.order)
        except NotProved as failure:
            reason = str(failure)
            length /= 2
            continue
        scales = (size.min(abs(x) + m / _MARGIN) for size, x, m in zip(sizes, point, step.margin, strict=True))
        excess = arb.max(*(error / (goal.tolerance * scale) for error, scale in zip(step.error, scales, strict=True)))
        growth = step.growth.trace()
        # The error grows like a power of the length, and Gronwall's bound exponentially.
        load = max(float(excess) ** (1 / (goal.order + 1)), float(growth.log()) / math.log(_GROWTH))
        factor = min(max(_SAFETY / load, _LEAST_FACTOR), _GREATEST_FACTOR) if math.isfinite(load) else _LEAST_FACTOR
        factor = math.floor(factor * _FACTORS) / _FACTORS
        if excess < 1 and growth < _GROWTH:
            return step, factor * length
        length *= min(factor, _SAFETY)
    raise NotProved(reason)
