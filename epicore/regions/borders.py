"""The curves of a diagram as polygonal lines that lie in the same order as the curves, however close those are.

A chord strays from its curve by far more than the width of a thin region. But two lines that have their corners
opposite each other stray alike. So wherever a corner of one is beside a chord of another, that chord gets a corner
too, which is solved for on its own curve. All coordinates are shares of the sides of the box.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicore.base.geometry import distances
from epicore.base.types import Array
from epicore.diagrams.common.curve import Curve, End
from epicore.diagrams.equilibria.chords import Span

#: The accuracy of a point of a curve. Curves closer than this count as one, and no thinner region is found.
RESOLUTION = 1e-10
#: A curve that turns by an angle at the ends of a chord strays by an eighth of that, times the length. Allow four
#: times as much, but no more than the second share of the length.
_STRAY, _MOST_STRAY = 0.5, 0.25
#: A curve that ends on another may stop this far short of it, as a curve of loops does at a fold.
_SHORT = 1e-3
#: One that ends on the edge of the window meets another curve exactly, as at a backward onset, or not at all.
_AT_EDGE = 1e-8
#: The secant steps in which an opposite corner is placed.
_ITERATIONS = 8


class Borders(NamedTuple):
    """Straight pieces, from ``starts`` to ``ends``. The curves of each one's ``kinds`` lie within its ``stray``.

    ``curves`` are the diagram's, with the corners that they have gained. Only what a drawing needs is kept of them.
    """

    starts: Array
    ends: Array
    strays: Array
    kinds: list[tuple[str, ...]]
    curves: list[Curve]


@dataclass
class _Chord:
    """A chord that one or more ``curves`` share, with the ``corners`` that it gains, by their share of its length."""

    start: Array
    end: Array
    stray: float
    span: Span | None
    curves: list[int]
    corners: dict[float, Array] = field(default_factory=dict)

    def share(self, point: Array) -> float:
        along = self.end - self.start
        return float((point - self.start) @ along / (along @ along))


def borders(curves: Sequence[Curve], spans: Sequence[Sequence[Span | None]], ranges: Array) -> Borders:
    """The borders of the regions. ``spans`` has those of each curve."""
    low, sides = ranges[:, 0], np.ptp(ranges, axis=1)
    lines = [_on_edges((np.column_stack(list(curve.parameters.values())) - low) / sides) for curve in curves]
    by_ends = _chords(lines, spans)
    chords = list(by_ends.values())
    if not chords:
        return Borders(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), [], [])
    starts, ends = (np.array([getattr(chord, name) for chord in chords]) for name in ("start", "end"))
    strays = np.array([chord.stray for chord in chords])
    for point in np.unique(np.vstack(lines), axis=0):
        for n in np.flatnonzero(misses(starts, ends, point) < strays):
            _oppose(chords[n], point, low, sides)
    links = [
        link
        for curve, line in zip(curves, lines, strict=True)
        for end, point in zip(curve.ends, line[[0, -1]], strict=True)
        if ((point > 0) & (point < 1)).all()
        for link in _links(point, chords, lines, misses(starts, ends, point) - strays, end)
    ]
    pieces = []
    for chord in [*chords, *links]:
        corners = [(0.0, chord.start), *sorted(chord.corners.items(), key=lambda item: item[0]), (1.0, chord.end)]
        kinds = tuple(curves[n].kind for n in chord.curves)
        for (first, a), (last, b) in pairwise(corners):
            pieces.append((a, b, chord.stray * ((last - first) ** 2 if chord.span else 1), kinds))
    starts, ends, strays = (np.array([piece[n] for piece in pieces]) for n in range(3))
    refined = [_refined(curve, line, by_ends, ranges) for curve, line in zip(curves, lines, strict=True)]
    return Borders(starts, ends, strays, [piece[3] for piece in pieces], refined)


def _refined(curve: Curve, line: Array, chords: Mapping[frozenset, _Chord], ranges: Array) -> Curve:
    corners = {float(k): point for k, point in enumerate(line)}
    for k, ends in enumerate(pairwise(line)):
        if chord := chords.get(frozenset(map(tuple, ends))):
            is_reversed = any(chord.start != ends[0])
            corners |= {k + (1 - share if is_reversed else share): point for share, point in chord.corners.items()}
    order = sorted(corners)
    values = ranges[:, :1] + np.ptp(ranges, axis=1)[:, None] * np.transpose([corners[k] for k in order])
    l1 = None if curve.l1 is None else np.interp(order, range(len(line)), np.nan_to_num(curve.l1))
    return Curve(curve.kind, dict(zip(curve.parameters, values, strict=True)), {}, curve.ends, l1=l1)


def misses(starts: Array, ends: Array, point: Array) -> Array:
    """The distance from a point to each piece."""
    along, offsets = ends - starts, point - starts
    shares = np.clip((offsets * along).sum(axis=1) / np.maximum((along * along).sum(axis=1), 1e-300), 0, 1)
    return np.linalg.norm(offsets - shares[:, None] * along, axis=1)


def _on_edges(line: Array) -> Array:
    """The line, with the corners that are within rounding of the box's edge put on it."""
    return np.where(abs(line - line.round()) < 10 * RESOLUTION, line.round(), line)


def _chords(lines: Sequence[Array], spans: Sequence[Sequence[Span | None]]) -> dict[frozenset, _Chord]:
    """Each chord once, by its ends. A fold of cycles shares those of a curve of loops that it hugs."""
    chords: dict[frozenset, _Chord] = {}
    for n, line in enumerate(lines):
        steps = np.diff(line, axis=0) @ [1, 1j]
        (kept,) = np.nonzero(steps)
        turns = abs(np.angle(steps[kept][1:] / steps[kept][:-1]))
        angles = np.maximum(np.append(turns, 0), np.append(0, turns)) if turns.size else np.ones(len(kept))
        for k, angle in zip(kept.tolist(), angles, strict=True):
            stray = abs(steps[k]) * min(_STRAY * angle, _MOST_STRAY)
            key = frozenset(map(tuple, line[k : k + 2]))
            chords.setdefault(key, _Chord(line[k], line[k + 1], stray, spans[n][k], [])).curves.append(n)
    return chords


def _oppose(chord: _Chord, point: Array, low: Array, sides: Array) -> None:
    """Give the chord the point of its curve that is opposite the given one, if that can be found."""
    target, length = chord.share(point), np.linalg.norm(chord.end - chord.start)
    known = [chord.start, chord.end, *chord.corners.values()]

    def is_opposite(corner: Array) -> bool:
        """Whether it lies more across the chord from the point than along it."""
        return bool(2 * abs(chord.share(corner) - target) * length < np.linalg.norm(corner - point) + RESOLUTION / 10)

    if chord.span is None or not 0 < target < 1 or any(map(is_opposite, known)):
        return
    share, (last_share, last_miss) = target, (float(round(target)), round(target) - target)
    for _ in range(_ITERATIONS):
        found = chord.span.at(share)
        if found is None:
            return
        corner = (found - low) / sides
        miss = chord.share(corner) - target
        if is_opposite(corner) or miss == last_miss:
            break
        following = share - miss * (share - last_share) / (miss - last_miss)
        share, last_share, last_miss = min(max(following, share / 10), 1 - (1 - share) / 10), share, miss
    if 0 < chord.share(corner) < 1:
        chord.corners[chord.share(corner)] = corner


def _links(point: Array, chords: Sequence[_Chord], lines: Sequence[Array], gaps: Array, why: End) -> list[_Chord]:
    """Pieces that join the end of a curve to the other ends at that place, and to the curve that it stops at."""
    ending = {k: end for k, line in enumerate(lines) for end in line[[0, -1]] if abs(end - point).max() < RESOLUTION}
    targets = list(ending.values())
    feet = []
    for k in np.flatnonzero(gaps < (_AT_EDGE if "window" in why.reason else _SHORT)).tolist():
        chord = chords[k]
        if not set(chord.curves) <= set(ending):
            corners = np.array([chord.start, *(chord.corners[share] for share in sorted(chord.corners)), chord.end])
            (away,), _ = distances(corners, point[None])
            a, b = corners[away.argmin() :][:2]
            along = b - a
            feet.append((away.min(), k, a + along * np.clip((point - a) @ along / (along @ along or 1), 0, 1)))
    if feet:
        away, k, foot = min(feet, key=lambda entry: entry[0])
        chord = chords[k]
        known = [chord.start, chord.end, *chord.corners.values()]
        nearest = min(known, key=lambda corner: float(np.linalg.norm(corner - foot)))
        if np.linalg.norm(nearest - foot) > away + RESOLUTION:
            nearest = chord.corners[chord.share(foot)] = foot
        targets.append(nearest)
    return [_Chord(point, end, float(np.linalg.norm(end - point)), None, []) for end in targets if any(end != point)]
