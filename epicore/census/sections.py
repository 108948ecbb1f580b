"""Poincaré sections: the pieces of a half-line from an equilibrium that the flow crosses in one sense.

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

#: Orbits may go beyond the window's edge by this share of its distance, so that a cycle that touches it is found.
MARGIN = 1e-6
#: The sense of crossing is looked at in this many even steps along a half-line ...
_EVEN_STEPS = 400
#: ... and in steps of this ratio towards the origin.
_RATIO = 1.08
#: Within this share of the origin's own scale, rounding may hide the sign of a rate of high order.
_BLURRED = 1e-6
#: A half-line stops this share short of an edge that is an orbit. Any other half-line runs just beyond its edge.
_SHORT_OF_AN_ORBIT = 1e-11
#: There the rate across such an edge is far below this share of the rate half way out.
_SLOW_OUTFLOW = 1e-2
#: Shares of the window at which an edge is tested for being an orbit. The first and last are the edges themselves.
_PROBES = np.array([0.0, 0.17, 0.59, 0.83, 1.0])
#: The rate across an invariant edge is only rounding: at most this share of the rate in the middle of the window.
_INVARIANT = 1e-13
#: A section shorter than this share of its distance from the origin is lost in rounding.
_SHORTEST = 1e-12
#: A tangency is located by cutting its interval into this many parts ...
_TANGENCY_PARTS = 64
#: ... this many times over, which narrows it by a factor of 1e9.
_TANGENCY_ROUNDS = 5
#: The precision at which a rate that floats cannot hold is told from zero.
_BITS = 200
#: The four half-lines from a point: the variable that changes along each, and the sign of its change.
_HEADINGS = ((0, 1), (1, 1), (0, -1), (1, -1))


@dataclass(frozen=True)
class Section:
    """A piece of a half-line from ``origin``, parallel to an axis, that the flow crosses in one sense.

    The variable numbered ``along`` runs from ``near`` to ``far``, and the other keeps its value at the origin.
    ``sense`` is the sign of that other variable's rate, or 0 where floats cannot hold the rate.
    ``first`` and ``last`` say whether the section touches the origin and the edge of the window.
    """

    origin: tuple[float, float]
    along: int
    near: float
    far: float
    sense: int
    first: bool
    last: bool

    @property
    def anchor(self) -> tuple[float, float]:
        """Another name for ``origin``, which programs for release 0.1.0 use."""
        return self.origin

    def point(self, position: float) -> tuple[float, float]:
        """The point of its line at which the variable ``along`` has that value."""
        return (position, self.origin[1]) if self.along == 0 else (self.origin[0], position)


def half_lines(
    model: PlanarSystem,
    origin: tuple[float, float],
    scales: Array,
    logs: Sequence[bool],
    others: Sequence[tuple[float, float]],
) -> list[list[Section]]:
    """The sections of each half-line parallel to an axis, the simplest half-line first.

    A half-line towards an invariant axis is left out: in logarithms it has no end. One with no sections
    is itself invariant, and then no cycle surrounds the origin. ``scales`` are the origin's own, for each variable.
    ``others`` are the equilibria and poles; a half-line that runs through one is less simple.
    """
    box = model.box
    headings = [(i, sign) for i, sign in _HEADINGS if not (logs[i] and origin[i] * box[i, int(sign > 0)] <= 0)]
    to_edges = np.array([box[i, int(sign > 0)] - origin[i] for i, sign in headings])
    lengths = to_edges * (1 - _SHORT_OF_AN_ORBIT)
    blurs = _BLURRED * np.minimum(scales[[i for i, _ in headings]] / abs(lengths), 1)
    grid = _grid(math.floor(math.log10(blurs.min())))
    positions = np.array([origin[i] for i, _ in headings])[:, None] + lengths[:, None] * grid
    horizontal = np.array([[i == 0] for i, _ in headings])
    f, g = model.rates(np.where(horizontal, positions, origin[0]), np.where(horizontal, origin[1], positions))
    senses = _senses(np.where(horizontal, g, f))

    # An edge can be an orbit only if the flow is along it where the half-line meets it.
    outflow = abs(np.where(horizontal, f, g))
    for n, (i, sign) in enumerate(headings):
        if outflow[n, -1] > _SLOW_OUTFLOW * outflow[n, -_EVEN_STEPS // 2] or not _is_orbit(model, i, sign):
            positions[n, -1] = origin[i] + to_edges[n] * (1 + MARGIN / 2)

    ranked = []
    for (i, sign), line, sense, blur in zip(headings, positions, senses, blurs, strict=True):
        start = int(np.searchsorted(grid, blur))
        sections = _cut_at_tangencies(model, origin, i, sign, line[start:], sense[start:])
        is_blocked = any(point[1 - i] == origin[1 - i] and sign * (point[i] - origin[i]) > 0 for point in others)
        difficulty = bool(sections), is_blocked, len(sections)
        ranked.append((difficulty, sections))
    ranked.sort(key=lambda entry: entry[0])
    return [sections for _, sections in ranked]


def _cut_at_tangencies(
    model: PlanarSystem, origin: tuple[float, float], along: int, sign: int, positions: Array, senses: np.ndarray
) -> list[Section]:
    """The sections of one half-line, given the sense of crossing at each of the positions."""
    (changes,) = np.nonzero(senses[1:] != senses[:-1])
    befores: list[float] = []
    afters: list[float] = []
    if changes.size:
        befores, afters = _tangencies(model, origin, along, positions[changes], positions[changes + 1])
    nears = [origin[along], *afters]
    fars = [*befores, positions[-1]]
    sections = []
    for n, (near, far, sense) in enumerate(zip(nears, fars, senses[[0, *(changes + 1)]], strict=True)):
        if sign * (far - near) > _SHORTEST * abs(far - origin[along]):
            section = Section(origin, along, float(near), float(far), int(sense), first=n == 0, last=n == len(changes))
            if section.sense or _is_crossed(model, section):
                sections.append(section)
    return sections


def _is_crossed(model: PlanarSystem, section: Section) -> bool:
    """Whether the rate across it is defined and not zero in ball arithmetic, which has no overflow or underflow."""
    with working(_BITS):
        # The origin is rounded, so an invariant line through the true one may lie that far from the section.
        middle = [arb(x, abs(x) * math.ulp(1)) for x in section.point((section.near + section.far) / 2)]
        return model.evaluate(model.field, middle, BALLS)[1 - section.along] != 0


@cache
def _grid(decade: int) -> Array:
    """Shares of a half-line, from a power of ten up to 1."""
    switch = 1 / (_EVEN_STEPS * (_RATIO - 1))  # where the two kinds of step are equal
    geometric = np.exp(np.arange(decade * math.log(10), math.log(switch), math.log(_RATIO)))
    return np.concatenate([geometric, np.linspace(switch, 1, _EVEN_STEPS)])


def _is_orbit(model: PlanarSystem, i: int, sign: int) -> bool:
    """Whether that edge of the window is invariant: the rate across it is nothing beside that in the middle."""
    x, y = model.box @ [1 - _PROBES, _PROBES]
    rates = abs(model.rates(x[:, None], y))
    normal = rates[0] if i == 0 else rates[1].T
    on_edge = normal[-1 if sign > 0 else 0, 1:-1]
    in_middle = normal[len(_PROBES) // 2, 1:-1]
    return not (on_edge > _INVARIANT * in_middle).any()


def _tangencies(
    model: PlanarSystem, origin: tuple[float, float], along: int, nears: Array, fars: Array
) -> tuple[list[float], list[float]]:
    """Within each pair of positions, the two ends of a tiny interval in which the flow's sense of crossing changes."""
    rows = np.arange(len(nears))
    for _ in range(_TANGENCY_ROUNDS):
        lines = np.linspace(nears, fars, _TANGENCY_PARTS + 1, axis=1)
        rates = model.rates(lines, origin[1])[1] if along == 0 else model.rates(origin[0], lines)[0]
        senses = _senses(rates)
        n = np.maximum(np.argmax(senses != senses[:, :1], axis=1), 1)
        nears, fars = lines[rows, n - 1], lines[rows, n]
    return (2 * nears - fars).tolist(), (2 * fars - nears).tolist()


def _senses(rates: Array) -> np.ndarray:
    """Their signs, with 0 where they are undefined."""
    return (rates > 0).view(np.int8) - (rates < 0).view(np.int8)
