"""A validated return map that is a polynomial in the starting point, so that one lap covers a long piece of section."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb, arb_poly

from .ball_field import BallField, NotProved, Pair, require, within
from .patch import NODES, ORDER, interpolate, nodes, transverse_error
from .poincare_map import SHORTEST, on_section
from .preview import Work, crossing
from .taylor_step import taylor

#: Relative to the displacement that is to be resolved: the error allowed in a step's arcs, and that of the whole lap.
#: The first is far smaller, because a lap has many steps and the bound on the slope is a hundred times that on s.
_STEP_ERROR, _LAP_ERROR = 1e-6, 1e-2
#: The most of a lap that one patch may span, and how much longer it may be than the last.
_LONGEST, _LONGER = 1 / 16, 1.5
#: How often a patch that cannot be bounded at all is halved in time, before the width of the ribbon is blamed.
_FAILURES = 3
#: A piece of the section is halved this often at most, and this many are examined, in the search for fixed points.
_HALVINGS, _MOST_PIECES = 30, 2000


@dataclass(frozen=True)
class Stretch:
    """The positions middle + half*s, for s from -1 to 1, on the line where coordinate ``across`` equals ``level``."""

    across: int
    level: arb
    middle: arb
    half: arb

    def point(self, s: arb) -> list[arb]:
        return on_section(self.across, self.level, self.middle + self.half * s)


class FixedPoints(NamedTuple):
    """What is known up to ``end``: each of the ``brackets`` holds one fixed point, and there is no other.

    ``sign`` is that of the displacement at the end.
    """

    brackets: list[tuple[arb, arb]]
    end: arb
    sign: int


@dataclass(frozen=True)
class PolynomialMap:
    """The orbit from s returns at polynomial(z), where z is within ``error`` of s and |log(dz/ds)| <= ``slope_error``.

    That holds wherever s is farther than ``error`` from the ends of the stretch.
    """

    polynomial: arb_poly
    error: arb
    slope_error: arb

    def displacement(self, s: arb) -> tuple[arb, arb]:
        """Balls that hold P(s) - s, and its derivative."""
        z, excess = s + within(self.error), self.polynomial - arb_poly([0, 1])
        middle, slope = z.mid(), excess.derivative()
        slopes = slope(middle) + slope.derivative()(z) * (z - middle)
        value = excess(middle) + slopes * (z - middle) + within(self.error)
        return value, slopes + (1 + slopes) * within(self.slope_error).expm1()

    def sweep(self, start: arb) -> FixedPoints:
        """Count the fixed points from an exact ``start`` onwards, for as far as they can be told."""
        last = (1 - 2 * self.error).lower()
        value = self.displacement(start)[0]
        require(start - self.error > -1 and value != 0, "the return map is too near the identity")
        brackets, low, sign, width = [], start, _sign(value), arb(2)
        for _ in range(_MOST_PIECES):
            if low >= last or width < 2.0**-_HALVINGS:
                break
            high = (low + width).min(last).mid()
            (value, slope), end = self.displacement(low.union(high)), self.displacement(high)[0]
            if end != 0 and (value != 0 or slope != 0):
                if _sign(end) != sign:
                    brackets.append((low, high))
                low, sign, width = high, _sign(end), 2 * width
            else:
                width /= 2
        return FixedPoints(brackets, low, sign)

    def fixed_point(self, low: arb, high: arb) -> arb:
        """About where it lies in a bracket."""
        sign = _sign(self.displacement(low)[0])
        for _ in range(2 * _HALVINGS):
            middle = ((low + high) / 2).mid()
            low, high = (middle, high) if _sign(self.polynomial(middle) - middle) == sign else (low, middle)
        return low


def _sign(value: arb) -> int:
    return 1 if value.mid() > 0 else -1


def return_map(
    field: BallField, stretch: Stretch, periods: Sequence[float], signal: float, work: Work
) -> PolynomialMap:
    """Lay patches end to end, from the stretch round to its line again.

    ``periods`` are about the times of return from s = -1, 0 and 1, and ``signal`` about the largest displacement.
    The patches meet exactly, since each arc begins with the very number at which the last one ends.
    """
    before, middle, after = map(arb, periods)
    times = [middle + s * (after - before) / 2 + s * s * ((after + before) / 2 - middle) for s in nodes()]
    ribbon = _Surface(field, stretch, times, signal)
    while ribbon.remaining:
        work.spend(NODES)
        ribbon.extend()
    along = 1 - stretch.across
    polynomial = interpolate([(point[along] - stretch.middle) / stretch.half for point in ribbon.front])
    # A closed orbit meets a segment that the flow crosses in one sense only once, so it is a fixed point.
    span = (polynomial - arb_poly([0, 1]))(within(arb(1))).abs_upper() + 1
    require(_crosses(field, stretch, -span, span), "the flow cannot be shown to cross the section")
    return PolynomialMap(polynomial, ribbon.error, ribbon.slope_error)


def _crosses(field: BallField, stretch: Stretch, low: arb, high: arb, halvings: int = 10) -> bool:
    """Whether the flow is nowhere parallel to the stretch's line between two values of s."""
    if field.rates(stretch.point(low.union(high)))[stretch.across] != 0:
        return True
    middle = ((low + high) / 2).mid()
    return halvings > 0 and all(
        _crosses(field, stretch, *half, halvings - 1) for half in ((low, middle), (middle, high))
    )


class _Surface:
    """The ``front`` that the patches have reached, with the share of the lap ``remaining`` and the drift so far."""

    def __init__(self, field: BallField, stretch: Stretch, times: Sequence[arb], signal: float) -> None:
        self.field, self.stretch, self.times, self.signal = field, stretch, times, signal
        self.front: list[Pair] = [stretch.point(s) for s in nodes()]
        self.sense = _sign(field.rates(stretch.point(arb(0)))[stretch.across])
        self.remaining, self.share = 1.0, _LONGEST / 2
        self.error, self.slope_error = arb(0), arb(0)

    def extend(self) -> None:
        """Add the longest patch whose arcs are accurate."""
        orbits = []
        for point in self.front:
            guesses = taylor(self.field, [x.mid() for x in point], ORDER)
            orbits.append(
                [arb_poly([x, *(c.mid() for c in q.coeffs()[1:])]) for x, q in zip(point, guesses, strict=True)]
            )
        share, failures = min(self.share, _LONGEST), 0
        while True:
            is_last = share >= self.remaining
            share = self.remaining if is_last else min(share, self.remaining / 2)
            require(share > SHORTEST, "the steps shrink to nothing")
            try:
                arcs, scales = self._landing(orbits) if is_last else _arcs(orbits, [share * t for t in self.times])
                bound = transverse_error(self.field, arcs, scales)
            except NotProved:
                if (failures := failures + 1) > _FAILURES:
                    raise
                share /= 2
                continue
            excess = float(bound.from_arcs) / (_STEP_ERROR * self.signal)
            factor = 0.9 * max(excess, _LONGER**-ORDER) ** (-1 / ORDER)
            if excess < 1:
                break
            share *= factor
        self.error, self.slope_error = self.error + bound.position, self.slope_error + bound.slope
        require(self.error < _LAP_ERROR * min(self.signal, 1), "the ribbon is too wide")
        self.front = [[q(1) for q in arc] for arc in arcs]
        self.remaining, self.share = 0 if is_last else self.remaining - share, share * factor

    def _landing(self, orbits: Sequence[Sequence[arb_poly]]) -> tuple[list[list[arb_poly]], list[arb]]:
        """Arcs that end exactly on the line of the stretch."""
        across, level = self.stretch.across, self.stretch.level
        lengths = []
        for orbit, time in zip(orbits, self.times, strict=True):
            length = crossing((orbit[across] - level) * self.sense, 2 * self.remaining * float(time))
            if length is None:
                raise NotProved("the ribbon does not return to the section")
            lengths.append(length)
        arcs, scales = _arcs(orbits, lengths)
        for arc in arcs:
            arc[across] -= (arc[across](1) - level) * arb_poly([0.5, 0.5])
        return arcs, scales


def _arcs(orbits: Sequence[Sequence[arb_poly]], lengths: Sequence[arb]) -> tuple[list[list[arb_poly]], list[arb]]:
    """Each orbit over its length of time, as t runs from -1 to 1, and the time that a unit of t lasts."""
    scales = [(length / 2).mid() for length in lengths]
    return [[q(arb_poly([h, h])) for q in orbit] for orbit, h in zip(orbits, scales, strict=True)], scales
