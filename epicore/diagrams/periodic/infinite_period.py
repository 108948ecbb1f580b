"""What a cycle turns into as its period grows without bound: a loop, or a fold that lies on it.

A loop ends in the same way, when a further equilibrium comes to lie on it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.continuation.arclength import ContinuationStep
from epicore.diagrams.common.curve import Row
from epicore.diagrams.common.family import ON_AXIS
from epicore.diagrams.shooting.multiple_shooting import MultipleShooting
from epicore.diagrams.shooting.orbits import Orbits, SampledOrbit
from epicore.diagrams.shooting.reference_equilibria import settle_anchors
from epicore.diagrams.shooting.saddles import Saddle, Spectrum, spectrum

from .connections import LoopGuess, LoopPoint, saddle_units
from .periodic_orbits import CyclePoint, speeds

#: A cycle whose dwell is above this passes close to no equilibrium.
LINGERS = 0.1
#: An orbit is close to an equilibrium within this share of its size, and has left it at the second.
NEAR, CLEAR = 0.02, 0.1
#: The most places at which an orbit is examined for a saddle.
_MOST_PAUSES = 6
#: The limit is taken once it is within this share of the parameter's unit, and of its range.
CLOSE = 1e-3
#: The relative rounding of a parameter that has been solved for.
_ROUNDING = 1e3 * float(np.finfo(float).eps)
#: The search for it begins when this many times that share would multiply the period by e.
_EARLY = 10.0
#: The correction that takes the cycle to the loop, in their units. The extent is the real test.
_LOOP_REACH = 10.0
#: The loop must have the extent of the cycle, to within this share of its size.
_ALIKE = 0.1
#: An orbit follows a separatrix at this many times its closest distance from the saddle, plus that share of its size.
_LEFT, _LEFT_AT_LEAST = 5.0, 1e-6
#: An eigenvector runs along an axis if its other component is below this share of the loop's size.
_ALONG_AXIS = 1e-100


class SaddlePassage(NamedTuple):
    """A saddle that an orbit passes at the ``point`` of that number, with its place z in the chart."""

    point: int
    z: Array
    axes: Array
    spectrum: Spectrum


def only_slows(step: ContinuationStep[CyclePoint]) -> bool:
    """Whether the period grew while the cycle's extent and the parameter hardly moved, as they do near a limit."""
    before, after = step.start.row, step.end.row
    slowing = math.log(after.period / before.period)
    keeps_shape = (NEAR * after.size > abs(after.extent - before.extent).T).all()
    return slowing > 0 and bool(keeps_shape) and is_close(step.end, before, _EARLY * CLOSE * slowing)


def slow_points(orbits: Orbits, outline: SampledOrbit, size: Array) -> Iterator[int]:
    """The places at which an outline is slowest, each well apart from the others along it."""
    speed, states = speeds(orbits, outline, size)[:-1], orbits.outward(outline.points[:, :-1]) / size[:, None]
    waiting = (speed <= np.roll(speed, 1)) & (speed <= np.roll(speed, -1))
    for _ in range(_MOST_PAUSES):
        if not waiting.any():
            return
        n = int(np.where(waiting, speed, np.inf).argmin())
        yield n
        (clear,) = np.nonzero(np.roll(abs(states - states[:, [n]]).max(axis=0) > CLEAR, -n))
        beside = np.arange(clear[-1] + 1 - len(speed), clear[0]) if clear.size else np.arange(len(speed))
        waiting[(n + beside) % len(speed)] = False


def pauses(system: MultipleShooting, outline: SampledOrbit, size: Array) -> list[SaddlePassage]:
    """The saddles that an outline passes closely, in its order. One on an axis may have another just off it."""
    orbits, found = system.orbits, []
    states = orbits.outward(outline.points).T
    for n in sorted(slow_points(orbits, outline, size)):
        state = states[n]
        low = orbits.logs & (abs(state) < NEAR * size)
        # Beside an axis the speed is rounding, and says nothing of how deep a saddle would lie.
        deepest = outline.points[:, (abs(states - state) < NEAR * size).all(axis=1)].min(axis=1)
        point = np.where(low, deepest, outline.points[:, n])
        for axes in {(False, False), (low[0], False), (False, low[1]), tuple(low)}:
            resting = np.array(axes)
            guess = np.where(resting, orbits.inward(np.copysign(ON_AXIS, state)), point)
            values = np.concatenate([guess, system.parameters])
            units = np.concatenate([saddle_units(orbits, state, size), system.parameter_units])
            settled = settle_anchors(orbits, [resting], values, units, np.zeros(len(values)), reach=CLEAR)
            if settled is None:
                continue
            z = values + units * settled[0]
            saddle = spectrum(orbits, z, resting)
            if saddle and saddle.hyperbolicity > 0 and (abs(saddle.state - state) < NEAR * size).all():
                found.append(SaddlePassage(n, z, resting, saddle))
    return sorted(found, key=lambda pause: (pause.point, -pause.axes.sum()))


def loop_beside(cycle: CyclePoint, outline: SampledOrbit) -> LoopPoint | None:
    """The loop that a cycle resembles, and may be about to become."""
    system, row = cycle.system, cycle.row
    for chain in _chains(pauses(system, outline, row.size)):
        sketch = _sketch(system.orbits, outline, chain, row.size)
        if sketch is None:
            continue
        loop = LoopPoint.sketched(system.orbits, sketch, chain[0].z[2:], system.parameter_units, _LOOP_REACH)
        if loop is None or loop.hyperbolicity() <= 0:
            continue
        if (_ALIKE * row.size > abs(loop.row.extent - row.extent).T).all():
            return loop
    return None


def is_close(cycle: CyclePoint, limit: Row, share: float) -> bool:
    """Whether the parameters differ by less than that share of their units and their ranges, or by rounding."""
    system = cycle.system
    unit = np.minimum(system.parameter_units, system.orbits.family.sides[2:])
    rounding = _ROUNDING * np.maximum(abs(system.parameters), system.parameter_units)
    return bool((abs(limit.parameters - system.parameters) < share * unit + rounding).all())


def _chains(found: Sequence[SaddlePassage]) -> Iterator[list[SaddlePassage]]:
    """The chains of saddles that the cycle may tend to: all of them, all off the axes, and each of those alone."""
    every = list({pause.point: pause for pause in reversed(found)}.values())[::-1]
    inner = [pause for pause in found if not pause.axes.any()]
    if any(pause.axes.any() for pause in every):
        yield every
    if len(inner) > 1:
        yield inner
    yield from ([pause] for pause in inner)


def _sketch(orbits: Orbits, outline: SampledOrbit, chain: Sequence[SaddlePassage], size: Array) -> LoopGuess | None:
    """The cycle as a loop through these saddles; None if one of them would send it along an axis to nowhere."""
    parts = [outline.between(a.point, b.point) for a, b in zip(chain, [*chain[1:], chain[0]], strict=True)]
    saddles = []
    for n, pause in enumerate(chain):
        ways = parts[n - 1].points[:, ::-1], parts[n].points
        like = np.array([_heading(orbits.outward(points), pause.spectrum.state, size) for points in ways])
        saddles.append(Saddle(pause.axes, pause.spectrum.branches(like, size)))
    outlines: list[SampledOrbit | None] = []
    for part, saddle, following in zip(parts, saddles, [*saddles[1:], saddles[0]], strict=True):
        leaves = saddle.axes & (abs(saddle.branches[1]) < _ALONG_AXIS * size)
        arrives = following.axes & (abs(following.branches[0]) < _ALONG_AXIS * size)
        if (leaves != arrives).any():
            return None
        outlines.append(None if leaves.any() else part)
    # Which saddle stands for the loop must not depend on where the cycle was cut.
    free = [n for n, outline in enumerate(outlines) if outline is not None]
    if not free:
        return None
    first = min(free, key=lambda n: tuple(np.round(chain[n].spectrum.state / size / CLEAR)))
    order = [*range(first, len(chain)), *range(first)]
    points = np.array([chain[n].z[:2] for n in order])
    return LoopGuess([saddles[n] for n in order], points, [outlines[n] for n in order], size, doubt=NEAR)


def _heading(states: Array, saddle: Array, size: Array) -> Array:
    """From a saddle to the first of the states that has left it. Further out the orbit may have turned back."""
    offsets = states - saddle[:, None]
    distance = abs(offsets / size[:, None]).max(axis=0)
    enough = min(_LEFT * distance[0] + _LEFT_AT_LEAST, CLEAR, distance.max())
    return offsets[:, int((distance >= enough).argmax())]


def folds_on(cycle: CyclePoint, outline: SampledOrbit, folds: Sequence[Array]) -> list[int]:
    """Which of the folds, given as places, the cycle is about to end on.

    A cycle may pass close to a fold and go on. So an orbit is followed at the fold's own parameter, in the direction
    of time in which the cycle attracts: it must come round and creep into the fold along its centre manifold.
    """
    orbits, row = cycle.system.orbits, cycle.row
    states = orbits.outward(outline.points)
    pace = speeds(orbits, outline, row.size)
    lingering = states[:, pace * row.period < LINGERS]
    passed = [
        n
        for n, place in enumerate(folds)
        if is_close(cycle, Row(place), CLOSE) and (abs(lingering.T - place[:2]) < NEAR * row.size).all(axis=1).any()
    ]
    if not passed:
        return []
    way = 1 if row.stable else -1
    start = np.concatenate([outline.points[:, pace.argmax()], folds[passed[0]][2:]])
    trial = orbits.trace(start, 2 * way * row.period, cycle.system.scheme.size)
    if trial is None:
        return []
    last = SampledOrbit(trial.table[:, [-1 if row.stable else 0]])
    state = orbits.outward(last.points[:, 0])
    velocity = way * last.velocities[:, 0] * orbits.stretch(state) / row.size
    for n in passed:
        offset = (folds[n][:2] - state) / row.size
        # On the centre manifold the distance falls like 1/t, and along the other eigenvector exponentially.
        creeps = 0 < row.period * (velocity @ offset) < offset @ offset
        if creeps and abs(offset).max() < NEAR:
            return passed
    return []


def meets_equilibrium(earlier: LoopPoint, loop: LoopPoint, within: float) -> bool:
    """Whether a connection is coming to a stop on its way, at parameters that are within that share of the box."""
    moved = float((abs(loop.row.parameters - earlier.row.parameters) / loop.system.orbits.family.sides[2:]).max())
    if moved > within:
        return False
    before, after = _deepest_pause(earlier), _deepest_pause(loop)
    # The way that is left to go is about that which slows it by a factor of e.
    return 0 < after < before < LINGERS and moved < within * math.log(before / after)


def _deepest_pause(loop: LoopPoint) -> float:
    """The least speed of a connection, as a share of the greatest that it has both before and after."""
    sketch, deepest = loop.sketch(), 1.0
    for outline in filter(None, sketch.outlines if sketch else []):
        pace = speeds(loop.system.orbits, outline, loop.row.size)
        around = np.minimum(np.maximum.accumulate(pace), np.maximum.accumulate(pace[::-1])[::-1])
        deepest = min(deepest, float((pace / around).min()))
    return deepest
