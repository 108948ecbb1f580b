"""What cycles and loops share as nodes of a curve."""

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
    """A node whose defining system is multiple shooting. ``carrier`` is the equilibrium that it moves with, if any."""

    system: MultipleShooting
    row: Row
    carrier: Array | None

    shortest, converged = 1e-7, 1e-5

    @classmethod
    @abstractmethod
    def solved(cls, system: MultipleShooting, solution: Solution, tangent: Array) -> Self | None:
        """The node at a solution of another node's system, cut anew."""

    @classmethod
    def near(cls, system: MultipleShooting, reach: float, normal: Array | None = None) -> Self | None:
        """The node that solves a system which was set up from a guess. It may head either way."""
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

    def strain(self, following: Self, chord: Array) -> float:
        before, after, system = self.row, following.row, self.system
        change = after.extent - before.extent
        if self.carrier is not None and following.carrier is not None:
            change = change - (following.carrier - self.carrier)[:, None]
        strain = float((abs(change) / np.minimum(before.size, after.size)[:, None]).max()) / _MOST_RESHAPING
        if system.count == 1:
            return strain
        shares = system.parameter_units / system.orbits.family.sides[2:]
        return max(strain, bending(self.tangent[-2:] * shares, chord[-2:] * shares))


def bending(heading: Array, chord: Array) -> float:
    """The strain of a step in the plane of the parameters, whose coordinates are sides of the box.

    The chord's end is four times as far from the tangent as its middle is from the curve.
    """
    aside = min(abs(float(cross(heading, chord))) / (math.hypot(*heading) + sys.float_info.min), math.hypot(*chord))
    return math.sqrt(aside / 4 / _MOST_SAGITTA)
