"""The parts of a multiple shooting scheme: where its segments start, and where they meet."""

from collections.abc import Sequence
from typing import NamedTuple

from epicore.base.types import Array

from .mesh import MeshSection
from .saddles import Saddle

#: The directions of time, as the signs by which durations are multiplied.
FORWARDS = 1
BACKWARDS = -1
#: The most that one continuation step may move a start or a reference equilibrium, in its own units.
LONGEST_MOVE = 8.0


class SeparatrixStart(NamedTuple):
    """The start of a segment on a separatrix of the saddle that is reference equilibrium number ``reference``.

    It lies at that ``distance`` along ``branches[branch]``, where ``branch`` is ``INCOMING`` or ``OUTGOING``.
    ``size`` is that of the loop, to which the branches are scaled.
    """

    reference: int
    branches: Array
    branch: int
    distance: float
    size: Array


class Leg(NamedTuple):
    """A pair of segments that must land on the same point of the ``meeting`` section.

    One runs forwards from ``first``, and the other backwards from ``last``. Each of those is a separatrix, or the
    number of a start. ``idle`` is the direction of the segment of zero length, if any: it starts on the meeting itself.
    """

    first: int | SeparatrixStart
    meeting: MeshSection
    last: int | SeparatrixStart
    idle: int | None = None


class Scheme(NamedTuple):
    """The division of an orbit into ``legs``, whose segments begin on the sections in ``starts`` or on separatrices.

    ``axes`` has, for each reference equilibrium, the invariant axes that it lies on. ``size`` is that of the orbit in
    the chart, and no segment took more than the ``steps`` or the ``time``. A loop has ``saddles``, which are its first
    reference equilibria.
    """

    starts: list[MeshSection]
    legs: list[Leg]
    axes: list[Array]
    size: Array
    steps: int
    time: float
    saddles: Sequence[Saddle] = ()
