"""The signature by which phase portraits are compared, and how each bifurcation may change it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from epicore.census.census import Census


class PortraitCounts(NamedTuple):
    """The numbers of hyperbolic equilibria and cycles of each stability in a portrait, or a change in them."""

    sinks: int = 0
    sources: int = 0
    saddles: int = 0
    stable_cycles: int = 0
    unstable_cycles: int = 0


_NO_CHANGE = PortraitCounts()
#: A loop gives birth to one cycle.
_LOOP = [PortraitCounts(stable_cycles=1), PortraitCounts(unstable_cycles=1)]
#: A fold gives birth to a saddle and a node. They may be born on a cycle, which they destroy.
_FOLD = [
    PortraitCounts(sinks=1, saddles=1),
    PortraitCounts(sources=1, saddles=1),
    PortraitCounts(sinks=1, saddles=1, stable_cycles=-1),
    PortraitCounts(sources=1, saddles=1, unstable_cycles=-1),
]
#: Two equilibria change places, or one comes in over an axis, or two split off in a pitchfork.
_EXCHANGE = [
    _NO_CHANGE,
    PortraitCounts(sinks=1),
    PortraitCounts(sources=1),
    PortraitCounts(saddles=1),
    PortraitCounts(sinks=1, saddles=1),
    PortraitCounts(sources=1, saddles=1),
]
#: The changes in the counts, in one direction or the other, across each kind of curve.
_CHANGES = {
    "fold": _FOLD,
    # An equilibrium that changes may be a corner of a loop, so a cycle may come or go with it.
    "transcritical": [
        exchange._replace(stable_cycles=stable, unstable_cycles=unstable)
        for exchange in _EXCHANGE
        for stable, unstable in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
    ],
    "hopf": [
        PortraitCounts(sinks=-1, sources=1, stable_cycles=1),
        PortraitCounts(sinks=-1, sources=1, unstable_cycles=-1),
    ],
    "fold of cycles": [PortraitCounts(stable_cycles=1, unstable_cycles=1)],
    "homoclinic": _LOOP,
    "heteroclinic": _LOOP,
}
#: The change across a curve of Hopf points that are centres, at which no cycle is born.
_CENTRE = PortraitCounts(sinks=-1, sources=1)


class Signature(NamedTuple):
    """What must agree for two phase portraits to count as the same.

    ``counts`` has the hyperbolic equilibria and the cycles, and ``other`` the kinds of any other equilibria.
    ``nests`` has, for each cycle, the number of equilibria that it surrounds and whether it is stable.
    """

    counts: PortraitCounts
    other: tuple[str, ...]
    nests: tuple[tuple[int, bool], ...]

    @classmethod
    def of(cls, census: Census) -> "Signature":
        points = census.equilibria
        other = [point.kind for point in points if not (point.is_sink or point.is_source or point.kind == "saddle")]
        counts = PortraitCounts(
            sinks=sum(point.is_sink for point in points),
            sources=sum(point.is_source for point in points),
            saddles=sum(point.kind == "saddle" for point in points),
            stable_cycles=sum(1 for cycle in census if cycle.stable),
            unstable_cycles=sum(1 for cycle in census if not cycle.stable),
        )
        return cls(
            counts,
            tuple(sorted(other)),
            tuple(sorted((len(cycle.encloses), cycle.stable) for cycle in census)),
        )


def can_follow(before: Signature, after: Signature, kinds: Sequence[str], *, centres: bool) -> bool:
    """Whether crossing curves of these kinds can turn one into the other. ``centres`` allows a Hopf point no cycle."""
    reached: set[tuple[int, ...]] = {before.counts}
    for kind in kinds:
        changes = list(_CHANGES[kind])
        if kind == "hopf" and centres:
            changes.append(_CENTRE)
        if len(kinds) > 1:  # curves that cannot be told apart may be one, or may not all be crossed
            changes.append(_NO_CHANGE)
        reached = {
            tuple((np.array(counts) + sign * np.array(change)).tolist())
            for counts, change, sign in product(reached, changes, (1, -1))
        }
    return after.counts in reached
