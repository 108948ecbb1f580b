"""Cycles as nodes of a curve: a branch of them in one parameter, and a fold of them in two."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from epicore.base.types import Array
from epicore.continuation.newton import Solution
from epicore.diagrams.common.curve import Row
from epicore.diagrams.shooting.builder import ShootingBuilder
from epicore.diagrams.shooting.multiple_shooting import MultipleShooting, widest_units
from epicore.diagrams.shooting.orbits import Orbits, SampledOrbit
from epicore.diagrams.shooting.shooting_point import ShootingPoint
from epicore.flow.dense_output import extent_of

#: The most that a step may change the logarithm of the period; and the log multiplier, by a + b times itself.
_MOST_SLOWING, _MOST_MULTIPLIER = 0.4, (0.8, 0.6)
#: The rounding of a log multiplier, for a cycle that is as large as its distance from the origin.
_ROUNDING = 1e-12
#: A cycle that is a smaller share of that distance has less than half its digits.
_SMALLEST = 1e-8
#: The correction that a cycle from another computation may need, in its own units.
_SEED_REACH = 0.5


@dataclass(frozen=True, eq=False)
class CyclePoint(ShootingPoint):
    """``contraction`` is the logarithm of the factor by which its neighbours close in, in both directions of time.

    ``dwell`` is the share of its size that it would cover in a period at its slowest, which is small beside a saddle.
    """

    contraction: float
    dwell: float

    OUTSIDE = "the cycle reaches the edge of the window"

    @classmethod
    def solved(cls, system: MultipleShooting, solution: Solution, tangent: Array) -> Self | None:
        orbits, orbit = system.orbits, system.orbit(solution, tangent)
        if orbit is None:
            return None
        (outline,), parameters = orbit.outlines, orbit.values[-system.count :]
        extent = np.sort(orbits.outward(extent_of(orbit.extremes)))
        is_resolved = (extent[:, 1] - extent[:, 0] > _SMALLEST * abs(extent).max(axis=1)).all()
        if not (is_resolved and np.isfinite(outline.table).all()):
            return None
        place = np.concatenate([orbits.outward(orbit.extremes[1, 1]), parameters])
        row = Row(place, orbit.log_multiplier < 0, extent, orbit.period, orbit.log_multiplier)
        cutter = ShootingBuilder(
            orbits, [outline], parameters, orbit.rates[-system.count :], math.hypot(*solution.point)
        )
        contraction = cutter.add_cycle(outline)
        own, direction = cutter.shooting(orbit.scales, fold=system.fold)
        stretch = math.sqrt(direction @ direction)
        if not 0 < stretch < math.inf:
            return None
        dwell = orbit.period * float(speeds(orbits, outline, row.size).min())
        return cls(direction / stretch, stretch, own, row, cutter.carrier, contraction, dwell)

    @classmethod
    def along(
        cls, orbits: Orbits, outline: SampledOrbit, parameters: Array, *, hold_start: bool = False
    ) -> Self | None:
        """The node for an outline that nearly closes. With ``hold_start``, only the parameters are corrected."""
        cutter = ShootingBuilder(orbits, [outline], parameters, 0 * parameters)
        cutter.add_cycle(outline)
        system, _ = cutter.shooting(widest_units(orbits, parameters), fold=len(parameters) == 2)
        return cls.near(system, _SEED_REACH, np.eye(len(system.units))[0] if hold_start else None)

    @classmethod
    def through(cls, orbits: Orbits, row: Row) -> Self | None:
        """The node for a cycle that was found some other way, and that single shooting can follow."""
        z = np.concatenate([orbits.inward(row.place[:2]), row.parameters])
        time = -row.period if row.log_multiplier > 0 else row.period
        outline = orbits.trace(z, time, row.size / abs(orbits.stretch(abs(row.extent).max(axis=1))))
        return None if outline is None else cls.along(orbits, outline, row.parameters)

    def strain(self, following: Self, chord: Array) -> float:
        before, after = self.row, following.row
        allowed = _MOST_MULTIPLIER[0] + _MOST_MULTIPLIER[1] * abs(before.log_multiplier)
        return max(
            super().strain(following, chord),
            abs(math.log(after.period / before.period)) / _MOST_SLOWING,
            abs(after.log_multiplier - before.log_multiplier) / allowed,
        )

    def margins(self) -> Mapping[str, float]:
        return {self.OUTSIDE: self.system.orbits.clearance(self.row.extent)}

    def instability(self) -> float:
        """The log multiplier; zero if it is only rounding."""
        row = self.row
        rounding = _ROUNDING * (1 + float((abs(row.place[:2]) / row.size).max()))
        return row.log_multiplier if abs(row.log_multiplier) > rounding else 0.0


def speeds(orbits: Orbits, outline: SampledOrbit, size: Array) -> Array:
    """The speed along an outline, in sizes of the model's variables."""
    return np.hypot(*(outline.velocities * orbits.stretch(orbits.outward(outline.points)) / size[:, None]))
