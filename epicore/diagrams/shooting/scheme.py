"""The parts of a scheme of multiple shooting."""

from collections.abc import Sequence
from typing import NamedTuple

from epicore.base.types import Array

from .mesh import MeshSection
from .saddles import Saddle

FORWARDS, BACKWARDS = 1, -1
#: The most that one step may move a start or an anchor, in its units.
LONGEST_MOVE = 8.0


class SeparatrixStart(NamedTuple):
    """It leaves an anchor along ``branches[k]``, where k is 0 for the way in, and starts at that ``distance``."""

    anchor: int
    branches: Array
    k: int
    distance: float
    size: Array


class Leg(NamedTuple):
    """Each end is a separatrix, or the number of a start. The ``idle`` piece, if any, starts on the meeting."""

    first: int | SeparatrixStart
    meeting: MeshSection
    last: int | SeparatrixStart
    idle: int = 0


class Scheme(NamedTuple):
    """How an orbit is cut. ``axes`` has, for each anchor, the invariant axes that it lies on.

    ``size`` is that of the orbit in the chart, and no piece took more than the ``steps`` or the ``time``. A loop has
    ``saddles``, which are its first anchors.
    """

    starts: list[MeshSection]
    legs: list[Leg]
    axes: list[Array]
    size: Array
    steps: int
    time: float
    saddles: Sequence[Saddle] = ()
