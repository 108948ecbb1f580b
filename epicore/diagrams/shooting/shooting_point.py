"""The continuation point that cycles and loops share, whose equations are those of multiple shooting."""

import math
import sys
from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from epicore.base.types import Array
from epicore.continuation.arclength import Bounds, ContinuationPoint
from epicore.continuation.newton import Linear, Solution
from epicore.diagrams.common.curve import Row

from .multiple_shooting import MultipleShooting
from .orbits import cross

#: In one step an orbit's extent may change by this share of its size. More would be a jump to another branch.
_MOST_RESHAPING = 0.4
#: In a plane of parameters, a curve keeps within this share of the box from its chords.
_MOST_SAGITTA = 1.8e-5


@dataclass(frozen=True, eq=False)
class ShootingPoint(ContinuationPoint):
    """A point of a curve of closed orbits, with the multiple shooting ``system`` that defines the curve near it.

    ``row`` is what is reported of the orbit. ``frame_origin`` is the state of the equilibrium that its sections move
    with, if there is one.
    """

    system: MultipleShooting
    row: Row
    frame_origin: Array | None

    # Integration errors exceed rounding, so neither steps nor corrections can be as fine as for equilibria.
    shortest = 1e-7
    converged = 1e-5

    @classmethod
    @abstractmethod
    def solved(cls, system: MultipleShooting, solution: Solution, tangent: Array) -> Self | None:
        """The point at a solution of another point's system, with a new mesh of its own."""

    @classmethod
    def near(cls, system: MultipleShooting, reach: float, normal: Array | None = None) -> Self | None:
        """The point that solves a system which was set up from a guess. It may head either way."""
        solution = system.solve(reach, normal)
        return None if solution is None else cls.solved(system, solution, system.tangent(solution))

    def linearise(self, w: Array) -> Linear | None:
        return self.system.linearise(w)

    def moved(self, solution: Solution, tangent: Array) -> Self | None:
        return self.solved(self.system, solution, tangent)

    def bounds(self) -> Bounds:
        return self.system.bounds()

    def longest(self) -> float:
        return self.system.longest(self.tangent)

    def is_drawn(self) -> bool:
        return self.system.orbits.family.drawn

    def step_ratio(self, following: Self, chord: Array) -> float:
        before, after = self.row, following.row
        system = self.system
        change = after.extent - before.extent
        if self.frame_origin is not None and following.frame_origin is not None:
            change = change - (following.frame_origin - self.frame_origin)[:, None]
        ratio = float((abs(change) / np.minimum(before.size, after.size)[:, None]).max()) / _MOST_RESHAPING
        if system.parameter_count == 1:
            return ratio
        shares = system.parameter_units / system.orbits.family.parameter_sides
        return max(ratio, sagitta_ratio(self.tangent[-2:] * shares, chord[-2:] * shares))


def sagitta_ratio(tangent: Array, chord: Array) -> float:
    """The step ratio that keeps a curve close to its chords, in a plane whose coordinates are sides of the box.

    The chord's end is four times as far from the tangent as its middle is from the curve. That distance grows with the
    square of the step, hence the square root.
    """
    aside = min(abs(float(cross(tangent, chord))) / (math.hypot(*tangent) + sys.float_info.min), math.hypot(*chord))
    return math.sqrt(aside / 4 / _MOST_SAGITTA)
