"""Sections: the pieces of a half-line from an equilibrium that the flow crosses in one sense.

A cycle surrounds an equilibrium that is not a saddle, so it meets any half-line from there. However bent the
cycle is, it crosses each such piece at most once, and is a fixed point of that piece's return map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import arb

from epicore.base.types import Array
from epicore.expressions.evaluate import BALLS, working
from epicore.systems.planar import PlanarSystem

#: Orbits may stray this share of its distance beyond the window's edge, so that a cycle that touches it is found.
MARGIN = 1e-6
#: The sense of crossing is looked at in so many even steps, and in steps of this ratio towards the anchor.
_EVEN, _RATIO = 400, 1.08
#: Within this share of the anchor's own scale, rounding may hide the sign of a rate of high order.
_BLURRED = 1e-6
#: A half-line stops this share short of an edge that is an orbit. The rate across that edge is then far below _ALONG of
#: the rate half way out. Any other half-line runs just beyond its edge.
_SHORT_OF_AN_ORBIT, _ALONG = 1e-11, 1e-2
#: Shares of the window at which an edge is tested for being an orbit.
_PROBES = np.array([0.0, 0.17, 0.59, 0.83, 1.0])
_WAYS = ((0, 1), (1, 1), (0, -1), (1, -1))


@dataclass(frozen=True)
class Section:
    """Variable ``along`` runs from ``near`` to ``far``, away from the ``anchor``; the other keeps its value there.

    ``sense`` is the sign of that other variable's rate, or 0 where floats cannot hold the rate.
    ``first`` and ``last`` say whether the section touches the anchor and the edge of the window.
    """

    anchor: tuple[float, float]
    along: int
    near: float
    far: float
    sense: int
    first: bool
    last: bool

    def point(self, position: float) -> tuple[float, float]:
        return (position, self.anchor[1]) if self.along == 0 else (self.anchor[0], position)


def half_lines(
    model: PlanarSystem,
    anchor: tuple[float, float],
    scales: Array,
    logs: Sequence[bool],
    others: Sequence[tuple[float, float]],
) -> list[list[Section]]:
    """The sections of each half-line parallel to an axis, the simplest half-line first.

    A half-line towards an invariant axis is left out: in logarithms it has no end. One with no sections
    is itself invariant, and then no cycle surrounds the anchor. ``scales`` are the anchor's own, for each variable.
    """
    box = model.box
    ways = [(i, sign) for i, sign in _WAYS if not (logs[i] and anchor[i] * box[i, int(sign > 0)] <= 0)]
    edges = np.array([box[i, int(sign > 0)] - anchor[i] for i, sign in ways])
    lengths = edges * (1 - _SHORT_OF_AN_ORBIT)
    blurs = _BLURRED * np.minimum(scales[[i for i, _ in ways]] / abs(lengths), 1)
    grid = _grid(math.floor(math.log10(blurs.min())))
    positions = np.array([anchor[i] for i, _ in ways])[:, None] + lengths[:, None] * grid
    horizontal = np.array([[i == 0] for i, _ in ways])
    f, g = model.rates(np.where(horizontal, positions, anchor[0]), np.where(horizontal, anchor[1], positions))
    senses = _senses(np.where(horizontal, g, f))

    # An edge can be an orbit only if the flow is along it where the half-line meets it.
    outflow = abs(np.where(horizontal, f, g))
    for n, (i, sign) in enumerate(ways):
        if outflow[n, -1] > _ALONG * outflow[n, -_EVEN // 2] or not _is_orbit(model, i, sign):
            positions[n, -1] = anchor[i] + edges[n] * (1 + MARGIN / 2)

    ranked: list[tuple[bool, bool, int, int, list[Section]]] = []
    for (i, sign), line, sense, blur in zip(ways, positions, senses, blurs, strict=True):
        start = int(np.searchsorted(grid, blur))
        line, sense = line[start:], sense[start:]
        (changes,) = np.nonzero(sense[1:] != sense[:-1])
        befores, afters = _tangencies(model, anchor, i, line[changes], line[changes + 1]) if changes.size else ([], [])
        nears, fars = [anchor[i], *afters], [*befores, line[-1]]
        sections = [
            Section(anchor, i, float(near), float(far), int(s), n == 0, n == len(changes))
            for n, (near, far, s) in enumerate(zip(nears, fars, sense[[0, *(changes + 1)]], strict=True))
            if sign * (far - near) > 1e-12 * abs(far - anchor[i])
        ]
        sections = [section for section in sections if section.sense or _is_crossed(model, section)]
        blocked = any(p[1 - i] == anchor[1 - i] and sign * (p[i] - anchor[i]) > 0 for p in others)
        ranked.append((bool(sections), blocked, len(sections), len(ranked), sections))
    return [entry[-1] for entry in sorted(ranked)]


def _is_crossed(model: PlanarSystem, section: Section) -> bool:
    """Whether the rate across it is defined and not zero in ball arithmetic, which has no overflow or underflow."""
    with working(200):
        # The anchor is rounded, so an invariant line through the true one may lie that far from the section.
        middle = [arb(x, abs(x) * math.ulp(1)) for x in section.point((section.near + section.far) / 2)]
        return model.evaluate(model.field, middle, BALLS)[1 - section.along] != 0


@cache
def _grid(decade: int) -> Array:
    """Shares of a half-line, from a power of ten up to 1."""
    switch = 1 / (_EVEN * (_RATIO - 1))  # where the two kinds of step are equal
    ladder = np.exp(np.arange(decade * math.log(10), math.log(switch), math.log(_RATIO)))
    return np.concatenate([ladder, np.linspace(switch, 1, _EVEN)])


def _is_orbit(model: PlanarSystem, i: int, sign: int) -> bool:
    """Whether that edge of the window is invariant: the rate across it is nothing beside that in the middle."""
    x, y = model.box @ [1 - _PROBES, _PROBES]
    rates = abs(model.rates(x[:, None], y))
    normal = rates[0] if i == 0 else rates[1].T
    return not (normal[-int(sign > 0), 1:-1] > 1e-13 * normal[2, 1:-1]).any()


def _tangencies(
    model: PlanarSystem, anchor: tuple[float, float], along: int, nears: Array, fars: Array
) -> list[list[float]]:
    """Within each pair of positions, a tiny interval in which the flow's sense of crossing changes."""
    rows = np.arange(len(nears))
    for _ in range(5):
        lines = np.linspace(nears, fars, 65, axis=1)
        rates = model.rates(lines, anchor[1])[1] if along == 0 else model.rates(anchor[0], lines)[0]
        senses = _senses(rates)
        n = np.maximum(np.argmax(senses != senses[:, :1], axis=1), 1)
        nears, fars = lines[rows, n - 1], lines[rows, n]
    return [(2 * nears - fars).tolist(), (2 * fars - nears).tolist()]


def _senses(rates: Array) -> np.ndarray:
    """Their signs, with 0 where they are undefined."""
    return (rates > 0).view(np.int8) - (rates < 0).view(np.int8)
