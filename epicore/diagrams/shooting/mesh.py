"""Where to cut an orbit for multiple shooting.

A displacement across a planar orbit grows like exp(G), where G is the integral of the divergence less the logarithm
of the speed. Pieces start at the peaks of G, run downhill in both directions of time, and meet in its valleys. Errors
then shrink along every piece, however much the orbit repels, as on a canard or beside a saddle.

Lengths are measured in a metric in which the orbit is round, so that neither units nor a thin shape matter.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array

from .orbits import PER_STEP, SampledOrbit

#: A piece along which errors would grow by more than this is cut again.
_MOST_GROWTH = math.log(50)
#: A section may lie this far below a peak of G, or above a valley, if the orbit is easier to cross there.
_PEAK_SLACK, _VALLEY_SLACK = 1.0, 2.0
#: A start stays where it is while it has this share of the best quality.
_GOOD_ENOUGH = 0.9
#: A saddle is sought where the speed falls below this share of that at the start.
_PAUSE = 0.5
#: A start belongs at a saddle if at the peak it would still lie this close to the separatrix, as a logarithm.
_HUGS_SEPARATRIX = math.log(0.1)
#: In the metric, a round orbit has this radius. Two pieces of at least that length are as good as any.
RADIUS = math.sqrt(2)
#: One piece is as good as two that meet this far from their start, which take less time side by side.
_SINGLE = 0.3 * RADIUS
#: A piece with fewer points than this takes less time than setting up a relay would.
_LONG_PIECE = 24 * PER_STEP
#: A relay keeps from a turn of its coordinate by this share of the size, plus this many of the turn's last moves.
_RELAY_ROOM, _RELAY_MOVES = 0.04, 3.0
#: A velocity is taken to hold for at most this many steps of the integrator.
_STEADIEST = 16.0
#: A straight orbit is given this share of its squared length as its squared thickness.
_THINNEST = 1e-14


class MeshSection(NamedTuple):
    """The line through ``point`` on which coordinate ``axis`` is constant. The orbit crosses it at that ``velocity``.

    ``width`` is the unit of length along it, and ``duration`` that of a step of the integrator there. An orbit that
    lands must do so within ``span`` of the point. With an ``anchor``, the point is measured from that equilibrium.
    """

    point: Array
    axis: int
    velocity: Array
    width: float
    duration: float
    span: tuple[float, float] = (-math.inf, math.inf)
    anchor: int | None = None


def metric_of(outlines: Sequence[SampledOrbit]) -> Array:
    """The matrix that gives the points of the outlines a unit covariance, when they are weighed by arc length."""
    points = np.concatenate([outline.points for outline in outlines], axis=1)
    size = points.max(axis=1) - points.min(axis=1)
    size = np.where(size > 0, size, size.max())
    points = points / size[:, None]
    weights = _lengths(points[:, 1:] - points[:, :-1])
    weights /= weights.sum()
    points = points[:, 1:] - (points[:, 1:] @ weights)[:, None]
    (a, b), (_, d) = ((points * weights) @ points.T).tolist()
    a += _THINNEST
    thickness = math.sqrt(max(d - b * b / a, _THINNEST))
    return np.array([[1 / math.sqrt(a), 0], [-b / a / thickness, 1 / thickness]]) / size


class ShootingMesh:
    """The places at which an outline can be cut, as indices of its points."""

    def __init__(self, outline: SampledOrbit, metric: Array, saddle_near: Callable[[Array], Array | None]) -> None:
        self.outline, self._metric, self._saddle_near = outline, metric, saddle_near
        velocities = metric @ outline.velocities
        self.speeds = _lengths(velocities) + np.finfo(float).tiny
        self._growth = outline.integral - np.log(self.speeds)
        # A section serves for as far as the velocity holds, times the sine of the angle between them.
        self._room = np.minimum(self.speeds * outline.durations * _steady_steps(velocities, self.speeds), RADIUS)
        self._units = 1 / np.hypot(*metric)
        self._sines = abs(outline.velocities) / self.speeds * (metric[0, 0] * metric[1, 1] * self._units[::-1, None])
        self._quality = self._room * self._sines.max(axis=0)

    def peak(self) -> tuple[int, float]:
        """Where a closed outline starts best, and by how much G falls from there in both directions of time."""
        lap, turn = self._growth[:-1], self._growth[-1] - self._growth[0]
        if turn > 0:  # the cycle attracts in reversed time
            lap = lap[::-1]
        laps = np.concatenate([lap, lap - abs(turn)])
        rise = _rise(laps)[len(lap) :]
        rise = rise[::-1] if turn > 0 else rise
        return self._best_start(0, rise), float(rise.max())

    def _best_start(self, first: int, rise: Array) -> int:
        """The easiest crossing near the peak of G, whose ``rise`` is given from point ``first`` on; or else a saddle.

        Past a saddle the orbit may stay very close to a separatrix, and only a start at the saddle moves with that.
        """
        depth, stretch = rise.max() - rise, slice(first, first + len(rise))
        points, speeds = self.outline.points[:, stretch], self.speeds[stretch]
        quality = np.where(depth <= _PEAK_SLACK, self._quality[stretch], 0)
        best = 0 if quality[0] > _GOOD_ENOUGH * quality.max() else int(quality.argmax())
        if speeds.min() > _PAUSE * speeds[best]:
            return first + best
        depth = np.where(rise > _PEAK_SLACK, depth, np.inf)
        is_pause = (speeds <= np.roll(speeds, 1)) & (speeds <= np.roll(speeds, -1))
        slowness = np.where(is_pause, np.log(speeds / speeds[best]) + depth, np.inf)
        saddle = self._saddle_near(points[:, slowness.argmin()]) if slowness.min() < math.log(_PAUSE) else None
        if saddle is None:
            return first + best
        nearness = np.log(_lengths(self._metric @ (points - saddle[:, None])) / RADIUS) + depth
        is_hugging = nearness.min() < _HUGS_SEPARATRIX and self._saddle_near(points[:, nearness.argmin()]) is not None
        return first + (int(nearness.argmin()) if is_hugging else best)

    def cuts(self, first: int, last: int, *, may_meet_at_ends: bool) -> list[int]:
        """From the start at ``first`` to that at ``last``: where the pieces meet, start again, meet, and so on."""
        growth = self._growth[first : last + 1]
        forwards, backwards = _rise(growth), _rise(growth[::-1])
        worst = np.maximum(np.maximum.accumulate(forwards), np.maximum.accumulate(backwards)[::-1])
        least = float(worst.min())
        if least > _MOST_GROWTH:
            valley = int(growth.argmin())
            rise = np.concatenate([forwards[:valley], backwards[::-1][valley:]])
            peak = self._best_start(first, rise)
            before = self.cuts(first, peak, may_meet_at_ends=False)
            return [*before, peak, *self.cuts(peak, last, may_meet_at_ends=False)]
        chords = _lengths(self._metric @ np.diff(self.outline.points[:, first : last + 1]))
        lengths = np.concatenate([[0.0], np.cumsum(chords)])
        apart = np.minimum(np.minimum(lengths, lengths[-1] - lengths), 2 * RADIUS)
        if may_meet_at_ends:
            apart[[0, -1]] = _SINGLE
        else:
            worst[[0, -1]] = np.inf
        score = np.where(worst <= worst.min() + _VALLEY_SLACK, apart * self._quality[first : last + 1], -1)
        return [first + int(score.argmax())]

    def relays(self, ends: Sequence[int], count: int, stride: float) -> list[int]:
        """Up to that many further cuts between the ends, which share the longest pieces among the integrator's lanes.

        Each lies well inside a stretch on which its coordinate is monotonic, so that the next orbit crosses it too.
        ``stride`` is the length of the last step along the curve.
        """
        pieces = list(pairwise(sorted(set(ends))))
        lengths, parts = np.array([last - first for first, last in pieces]), np.ones(len(pieces), int)
        for _ in range(count):
            n = (lengths / parts).argmax()
            if lengths[n] / parts[n] >= _LONG_PIECE:
                parts[n] += 1
        wanted = [
            first + (last - first) * k // n for (first, last), n in zip(pieces, parts, strict=True) for k in range(1, n)
        ]
        if not wanted:
            return []
        (safe,) = np.nonzero(self._is_safe(stride))
        if not safe.size:
            return []
        cuts = list(ends)
        for n in safe[abs(safe - np.array(wanted)[:, None]).argmin(axis=1)].tolist():
            if min(abs(n - other) for other in cuts) >= _LONG_PIECE // 4:
                cuts.append(n)
        return sorted(cuts[len(ends) :])

    def _is_safe(self, stride: float) -> np.ndarray:
        outline, axes = self.outline, self._sines[1] > self._sines[0]
        is_safe = np.zeros(len(axes), bool)
        for axis, values in enumerate(outline.points):
            rising = outline.velocities[axis] > 0
            turns = np.concatenate([[True], rising[1:] != rising[:-1]])
            ends, after = np.append(np.flatnonzero(turns), len(values) - 1), np.cumsum(turns)
            moves = abs(outline.changes[axis, ends]) * stride
            room = _RELAY_ROOM * np.ptp(values[ends]) + _RELAY_MOVES * moves
            clear = [abs(values - values[ends][side]) > room[side] for side in (after - 1, after)]
            is_safe |= (axes == axis) & clear[0] & clear[1]
        return is_safe

    def unit(self, axis: int) -> float:
        """The length 1 of the metric, along a section on which that coordinate is constant."""
        return float(self._units[1 - axis])

    def start(self, n: int) -> MeshSection:
        """A section from which pieces leave."""
        outline, axis = self.outline, int(self._sines[1, n] > self._sines[0, n])
        width = float(self._room[n]) / RADIUS * self.unit(axis)
        return MeshSection(outline.points[:, n], axis, outline.velocities[:, n], width, float(outline.durations[n]))

    def meeting(self, first: int, n: int, last: int) -> MeshSection:
        """A section on which pieces land. It reaches halfway to wherever else they cross its line the same way."""
        section, points = self.start(n), self.outline.points[:, first : last + 1]
        axis, along = section.axis, 1 - section.axis
        side = (points[axis] - section.point[axis]) * math.copysign(1, section.velocity[axis])
        low, high = section.span
        for k in np.flatnonzero((side[:-1] < 0) & (side[1:] >= 0)).tolist():
            share = side[k] / (side[k] - side[k + 1])
            other = points[along, k] + share * (points[along, k + 1] - points[along, k]) - section.point[along]
            is_itself = k + 1 == n - first or (n == first and k + 3 >= len(side))
            if not is_itself:
                low, high = (low, min(high, other / 2)) if other > 0 else (max(low, other / 2), high)
        return section._replace(width=self.unit(axis), span=(low, high))


def _lengths(vectors: Array) -> Array:
    return np.hypot(*vectors)


def _steady_steps(velocities: Array, speeds: Array) -> Array:
    """For how many steps of the integrator the velocity would keep to within half of itself, from each point."""
    steps = np.ones(len(speeds))
    if len(speeds) > 2 * PER_STEP:
        changes = _lengths(velocities[:, 2 * PER_STEP :] - velocities[:, : -2 * PER_STEP]) / speeds[PER_STEP:-PER_STEP]
        steps[PER_STEP:-PER_STEP] = 1 / np.clip(changes, 1 / _STEADIEST, 1)
        steps[:PER_STEP], steps[-PER_STEP:] = steps[PER_STEP], steps[-PER_STEP - 1]
    return steps


def _rise(growth: Array) -> Array:
    """How far each value is above the least one before it."""
    return growth - np.minimum.accumulate(growth)
