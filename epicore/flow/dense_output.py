"""Integrate one orbit with dense output: the Taylor polynomial of every step is kept."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from epicore.base.types import Array

from .simd import LANES, inner, kernel
from .taylor import ACCEPTED, ORDER, RATIO, STRIDE, H, Machine, advance, attempt


class OrbitStatus(IntEnum):
    """The state of an integration at the end of a chunk of steps."""

    RUNNING = 0  # The chunk is full, and the orbit goes on.
    ARRIVED = 1  # It has reached the final time.
    LEFT = 2  # It has left the box.
    STUCK = 3  # Its steps have shrunk to nothing, as at a singularity.


# The kernel works on plain integers.
_RUNNING, _ARRIVED, _LEFT, _STUCK = map(int, OrbitStatus)
# Entries of the kernel's clock: the time, and a signed trial step.
_NOW, _TRIAL_STEP = range(2)
#: Bisections for a turning point. The value there is then right to rounding, since its error is of second order.
_BISECTIONS = 31


@kernel
def integrate_dense(
    m: Machine, state: Array, clock: Array, until: float, box: Array, polynomials: Array, ends: Array
) -> tuple[int, int]:
    """Step until the time ``until``, the edge of the box, a singularity, or ``ends`` is full.

    ``state`` and ``clock`` (the time, and a signed trial step) are updated, so that a later call carries on.
    Returns the number of steps and the value of an ``OrbitStatus``.
    """
    count = 0
    m.registers[ACCEPTED, 0] = 1.0
    while count < len(ends):
        for lane in range(LANES):
            m.registers[H, lane] = clock[_TRIAL_STEP]
            for i in range(len(state)):
                m.w[i * STRIDE, lane] = state[i]
        attempt(m)
        if m.registers[ACCEPTED, 0]:
            # End on a time that a double can hold, so that rounding in the clock does not add up.
            later = clock[_NOW] + clock[_TRIAL_STEP] * m.registers[RATIO, 0]
            later = later if abs(later) < abs(until) else until
            ratio = (later - clock[_NOW]) / clock[_TRIAL_STEP]
            for i in range(len(state)):
                power = 1.0
                state[i] = 0.0
                for k in range(ORDER + 1):
                    polynomials[count, i, k] = m.w[i * STRIDE + k, 0] * power
                    power *= ratio
                for k in range(ORDER, -1, -1):
                    state[i] += polynomials[count, i, k]
            clock[_NOW] = ends[count] = later
            count += 1
            if later == until:
                return count, _ARRIVED
            for i in range(len(box)):
                if not box[i, 0] <= state[i] <= box[i, 1]:
                    return count, _LEFT
        if not advance(m, 0, clock[_NOW]):
            return count, _STUCK
        clock[_TRIAL_STEP] = m.registers[H, 0]
    return count, _RUNNING


@lru_cache(maxsize=512)
def _shares(count: int) -> tuple[Array, Array]:
    """Equal parts of a step, and their powers."""
    s = np.arange(1, count + 1) / count
    return s, s ** np.arange(ORDER + 1)[:, None]


@dataclass(frozen=True)
class DenseOutput:
    """A chunk of consecutive steps of an orbit, with the ``status`` of the integration after them.

    ``polynomials[n, i]`` is state i from the time ``knots[n]`` to ``knots[n + 1]``, rescaled to [0, 1].
    """

    knots: Array
    polynomials: Array
    status: OrbitStatus

    def at(self, times: Array) -> Array:
        """The states at times within the chunk, a row for each state."""
        step = np.searchsorted(np.abs(self.knots[1:-1]), np.abs(times))
        s = (times - self.knots[step]) / (self.knots[step + 1] - self.knots[step])
        values = np.zeros((len(times), self.polynomials.shape[1]))
        for k in range(ORDER, -1, -1):
            values = values * s[:, None] + self.polynomials[step, :, k]
        return values.T

    def sample(self, per_step: int) -> tuple[Array, Array]:
        """Times and states at equal parts of every step, without the chunk's first point."""
        s, powers = _shares(per_step)
        times = self.knots[1:, None] - np.diff(self.knots)[:, None] * (1 - s)
        values = self.polynomials @ powers
        return times.ravel(), values.transpose(1, 0, 2).reshape(values.shape[1], -1)


def stitch(start: Array, chunks: Iterable[Any], per_step: Callable[[int], int]) -> tuple[Array, Array, int]:
    """The times, the states and the number of steps of an orbit that leaves ``start`` at time 0.

    Each chunk is sampled as it comes, with as many points in a step as ``per_step`` asks for, given the steps so far.
    """
    times = [np.zeros(1)]
    states = [start[:, None]]
    steps = 0
    for chunk in chunks:
        steps += len(chunk.polynomials)
        t, u = chunk.sample(per_step(max(steps, 1)))
        times.append(t)
        states.append(u)
    return np.concatenate(times), np.concatenate(states, axis=1), steps


@inner
def _horner(p: Array, s: float) -> tuple[float, float]:
    """The value and slope of a polynomial."""
    value, slope = p[ORDER], 0.0
    for k in range(ORDER - 1, -1, -1):
        slope = slope * s + value
        value = value * s + p[k]
    return value, slope


@inner
def _include(step: Array, i: int, s: float, extremes: Array) -> float:
    """Let the point at s count for the extremes of state i, and return the slope of that state."""
    value, slope = _horner(step[i], s)
    for side in range(2):
        if value > extremes[i, side, i] if side else value < extremes[i, side, i]:
            extremes[i, side, i] = value
            extremes[i, side, 1 - i] = _horner(step[1 - i], s)[0]
    return slope


@kernel
def widen(polynomials: Array, extremes: Array) -> None:
    """Update ``extremes[i]``, the two points of a planar orbit at which state i is least and greatest."""
    for n in range(len(polynomials)):
        step = polynomials[n]
        for i in range(2):
            rises = _include(step, i, 0.0, extremes) > 0
            if (_include(step, i, 1.0, extremes) > 0) == rises:
                continue
            low, high = 0.0, 1.0
            for _ in range(_BISECTIONS):
                s = (low + high) / 2
                low, high = (s, high) if (_include(step, i, s, extremes) > 0) == rises else (low, s)


def extent_of(extremes: Array) -> Array:
    """A row (low, high) for each state, from the extreme points that ``widen`` keeps."""
    return np.array([extremes[0, :, 0], extremes[1, :, 1]])
