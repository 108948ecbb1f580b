"""The borders of the regions: polygonal lines that keep the order of the diagram's curves, however close those are.

A chord deviates from its curve by far more than the width of a thin region. But two polygonal lines whose corners lie
opposite each other have nearly the same error. So wherever a corner of one is beside a chord of another, that chord
gets a corner too, which is solved for on its own curve. All coordinates are shares of the sides of the box.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicore.base.geometry import distances, nearest_on_segment, segment_distances
from epicore.base.types import Array
from epicore.diagrams.common.curve import Curve, End, is_at_window_edge
from epicore.diagrams.equilibria.chords import Span

#: The accuracy of a point of a curve. Curves closer than this count as one, and no thinner region is found.
RESOLUTION = 1e-10
#: A curve that turns by an angle at the ends of a chord deviates from it by an eighth of that angle, times the length.
#: This allows four times as much.
_ERROR_PER_ANGLE = 0.5
#: But no more than this share of the length is allowed, however sharply the curve turns.
_MOST_ERROR = 0.25
#: A curve that ends on another may stop this far short of it, as a curve of loops does at a fold.
_SHORT = 1e-3
#: One that ends on the edge of the window meets another curve exactly, as at a backward onset, or not at all.
_AT_EDGE = 1e-8
#: The secant steps in which an opposite corner is placed.
_ITERATIONS = 8


#: A corner this close to an edge of the box is on it, to within rounding.
_ON_EDGE = 10 * RESOLUTION


class Borders(NamedTuple):
    """The borders of the regions, as straight pieces from ``starts`` to ``ends``.

    Each piece stands for curves of its ``kinds``, which lie within its entry of ``errors``. ``curves`` are the
    diagram's, with the corners that they have gained. Only what a drawing needs is kept of them.
    """

    starts: Array
    ends: Array
    errors: Array
    kinds: list[tuple[str, ...]]
    curves: list[Curve]


@dataclass
class _Chord:
    """A chord that one or more ``curves`` share.

    They lie within the ``error`` of it. ``span`` can solve for the curve between its ends. ``corners`` are those that
    it gains, by their share of its length.
    """

    start: Array
    end: Array
    error: float
    span: Span | None
    curves: list[int]
    corners: dict[float, Array] = field(default_factory=dict)

    def share(self, point: Array) -> float:
        """The share of the chord at which a point projects on to it."""
        along = self.end - self.start
        return float((point - self.start) @ along / (along @ along))


class _BorderPiece(NamedTuple):
    """One straight piece of the ``Borders``."""

    start: Array
    end: Array
    error: float
    kinds: tuple[str, ...]


def borders(curves: Sequence[Curve], spans: Sequence[Sequence[Span | None]], ranges: Array) -> Borders:
    """The borders of the regions. ``spans`` has those of each curve."""
    low = ranges[:, 0]
    sides = np.ptp(ranges, axis=1)
    lines = [_on_edges((np.column_stack(list(curve.parameters.values())) - low) / sides) for curve in curves]
    by_ends = _chords(lines, spans)
    chords = list(by_ends.values())
    if not chords:
        return Borders(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), [], [])
    starts = np.array([chord.start for chord in chords])
    ends = np.array([chord.end for chord in chords])
    errors = np.array([chord.error for chord in chords])
    for point in np.unique(np.vstack(lines), axis=0):
        for n in np.flatnonzero(segment_distances(starts, ends, point) < errors):
            _add_opposite_corner(chords[n], point, low, sides)
    links = [
        link
        for curve, line in zip(curves, lines, strict=True)
        for end, point in zip(curve.ends, line[[0, -1]], strict=True)
        if ((point > 0) & (point < 1)).all()
        for link in _links(point, chords, lines, segment_distances(starts, ends, point) - errors, end)
    ]
    pieces = []
    for chord in [*chords, *links]:
        corners = [(0.0, chord.start), *sorted(chord.corners.items(), key=lambda item: item[0]), (1.0, chord.end)]
        kinds = tuple(curves[n].kind for n in chord.curves)
        for (first, a), (last, b) in pairwise(corners):
            # The error of a chord falls with the square of its length, if its corners are on the curve.
            error = chord.error * (last - first) ** 2 if chord.span else chord.error
            pieces.append(_BorderPiece(a, b, error, kinds))
    return Borders(
        starts=np.array([piece.start for piece in pieces]),
        ends=np.array([piece.end for piece in pieces]),
        errors=np.array([piece.error for piece in pieces]),
        kinds=[piece.kinds for piece in pieces],
        curves=[_refined(curve, line, by_ends, ranges) for curve, line in zip(curves, lines, strict=True)],
    )


def _refined(curve: Curve, line: Array, chords: Mapping[frozenset, _Chord], ranges: Array) -> Curve:
    """The curve through its own corners and those that its chords have gained."""
    corners = {float(k): point for k, point in enumerate(line)}
    for k, ends in enumerate(pairwise(line)):
        if chord := chords.get(frozenset(map(tuple, ends))):
            is_reversed = any(chord.start != ends[0])
            corners |= {k + (1 - share if is_reversed else share): point for share, point in chord.corners.items()}
    order = sorted(corners)
    values = ranges[:, :1] + np.ptp(ranges, axis=1)[:, None] * np.transpose([corners[k] for k in order])
    l1 = None if curve.l1 is None else np.interp(order, range(len(line)), np.nan_to_num(curve.l1))
    return Curve(curve.kind, dict(zip(curve.parameters, values, strict=True)), {}, curve.ends, l1=l1)


def _on_edges(line: Array) -> Array:
    """The line, with the corners that are within rounding of the box's edge put on it."""
    return np.where(abs(line - line.round()) < _ON_EDGE, line.round(), line)


def _chords(lines: Sequence[Array], spans: Sequence[Sequence[Span | None]]) -> dict[frozenset, _Chord]:
    """Each chord once, by its ends. A fold of cycles shares those of a curve of loops that stands for it."""
    chords: dict[frozenset, _Chord] = {}
    for n, line in enumerate(lines):
        steps = np.diff(line, axis=0) @ [1, 1j]  # as complex numbers, whose quotients give the angles
        (kept,) = np.nonzero(steps)
        turns = abs(np.angle(steps[kept][1:] / steps[kept][:-1]))
        angles = np.maximum(np.append(turns, 0), np.append(0, turns)) if turns.size else np.ones(len(kept))
        for k, angle in zip(kept.tolist(), angles, strict=True):
            error = abs(steps[k]) * min(_ERROR_PER_ANGLE * angle, _MOST_ERROR)
            key = frozenset(map(tuple, line[k : k + 2]))
            chords.setdefault(key, _Chord(line[k], line[k + 1], error, spans[n][k], [])).curves.append(n)
    return chords


def _add_opposite_corner(chord: _Chord, point: Array, low: Array, sides: Array) -> None:
    """Give the chord the point of its curve that is opposite the given one, if that can be found."""
    target = chord.share(point)
    length = np.linalg.norm(chord.end - chord.start)
    known = [chord.start, chord.end, *chord.corners.values()]

    def is_opposite(corner: Array) -> bool:
        """Whether it lies more across the chord from the point than along it."""
        return bool(2 * abs(chord.share(corner) - target) * length < np.linalg.norm(corner - point) + RESOLUTION / 10)

    if chord.span is None or not 0 < target < 1 or any(map(is_opposite, known)):
        return
    # The secant method, from the target and the nearer end of the chord.
    share = target
    last_share = float(round(target))
    last_miss = round(target) - target
    for _ in range(_ITERATIONS):
        found = chord.span.at(share)
        if found is None:
            return
        corner = (found - low) / sides
        miss = chord.share(corner) - target
        if is_opposite(corner) or miss == last_miss:
            break
        following = share - miss * (share - last_share) / (miss - last_miss)
        last_share, last_miss = share, miss
        share = min(max(following, share / 10), 1 - (1 - share) / 10)  # at most nine tenths of the way to an end
    if 0 < chord.share(corner) < 1:
        chord.corners[chord.share(corner)] = corner


class _Foot(NamedTuple):
    """The ``point`` of a ``chord`` that is nearest to the end of a curve, at that ``distance`` from it."""

    distance: float
    chord: _Chord
    point: Array


def _links(point: Array, chords: Sequence[_Chord], lines: Sequence[Array], gaps: Array, curve_end: End) -> list[_Chord]:
    """Chords that join the end of a curve to the other ends at that point, and to the curve that it stops at.

    ``gaps`` has the distance from the point to each chord, less the chord's error.
    """
    ending = {k: end for k, line in enumerate(lines) for end in line[[0, -1]] if abs(end - point).max() < RESOLUTION}
    targets = list(ending.values())
    reach = _AT_EDGE if is_at_window_edge(curve_end) else _SHORT
    feet = []
    for k in np.flatnonzero(gaps < reach).tolist():
        chord = chords[k]
        if not set(chord.curves) <= set(ending):
            corners = np.array([chord.start, *(chord.corners[share] for share in sorted(chord.corners)), chord.end])
            (away,), _ = distances(corners, point[None])
            n = away.argmin()
            feet.append(_Foot(away.min(), chord, nearest_on_segment(corners[n], corners[n + 1], point)))
    if feet:
        distance, chord, foot = min(feet, key=lambda foot: foot.distance)
        known = [chord.start, chord.end, *chord.corners.values()]
        nearest = min(known, key=lambda corner: float(np.linalg.norm(corner - foot)))
        if np.linalg.norm(nearest - foot) > distance + RESOLUTION:
            nearest = chord.corners[chord.share(foot)] = foot
        targets.append(nearest)
    return [_Chord(point, end, float(np.linalg.norm(end - point)), None, []) for end in targets if any(end != point)]
