"""Follow one orbit, and keep the polynomial of every step."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from epicore.base.types import Array

from .simd import LANES, inner, kernel
from .taylor import ACCEPTED, ORDER, RATIO, STRIDE, H, Machine, advance, attempt

RUNNING, ARRIVED, LEFT, STUCK = range(4)


@kernel
def integrate_dense(
    m: Machine, state: Array, clock: Array, until: float, box: Array, polynomials: Array, ends: Array
) -> tuple[int, int]:
    """Step until the time ``until``, the edge of the box, a singularity, or ``ends`` is full.

    ``state`` and ``clock`` (the time, and a signed trial step) are updated, so that a later call carries on.
    Returns the number of steps and the reason for stopping.
    """
    count, m.registers[ACCEPTED, 0] = 0, 1.0
    while count < len(ends):
        for lane in range(LANES):
            m.registers[H, lane] = clock[1]
            for i in range(len(state)):
                m.w[i * STRIDE, lane] = state[i]
        attempt(m)
        if m.registers[ACCEPTED, 0]:
            # End on a time that a double can hold, so that rounding in the clock does not add up.
            later = clock[0] + clock[1] * m.registers[RATIO, 0]
            later = later if abs(later) < abs(until) else until
            ratio = (later - clock[0]) / clock[1]
            for i in range(len(state)):
                power, state[i] = 1.0, 0.0
                for k in range(ORDER + 1):
                    polynomials[count, i, k] = m.w[i * STRIDE + k, 0] * power
                    power *= ratio
                for k in range(ORDER, -1, -1):
                    state[i] += polynomials[count, i, k]
            clock[0] = ends[count] = later
            count += 1
            if later == until:
                return count, ARRIVED
            for i in range(len(box)):
                if not box[i, 0] <= state[i] <= box[i, 1]:
                    return count, LEFT
        if not advance(m, 0, clock[0]):
            return count, STUCK
        clock[1] = m.registers[H, 0]
    return count, RUNNING


@lru_cache(maxsize=512)
def _shares(count: int) -> tuple[Array, Array]:
    """Equal parts of a step, and their powers."""
    s = np.arange(1, count + 1) / count
    return s, s ** np.arange(ORDER + 1)[:, None]


@dataclass(frozen=True)
class DenseOutput:
    """Consecutive steps: ``polynomials[n, i]`` is state i from ``knots[n]`` to ``knots[n + 1]``, on [0, 1]."""

    knots: Array
    polynomials: Array
    status: int

    def at(self, times: Array) -> Array:
        """The states at times within the arc, a row for each state."""
        step = np.searchsorted(np.abs(self.knots[1:-1]), np.abs(times))
        s = (times - self.knots[step]) / (self.knots[step + 1] - self.knots[step])
        values = np.zeros((len(times), self.polynomials.shape[1]))
        for k in range(ORDER, -1, -1):
            values = values * s[:, None] + self.polynomials[step, :, k]
        return values.T

    def sample(self, per_step: int) -> tuple[Array, Array]:
        """Times and states at equal parts of every step, without the arc's first point."""
        s, powers = _shares(per_step)
        times = self.knots[1:, None] - np.diff(self.knots)[:, None] * (1 - s)
        values = self.polynomials @ powers
        return times.ravel(), values.transpose(1, 0, 2).reshape(values.shape[1], -1)


def stitch(start: Array, arcs: Iterable[Any], per_step: Callable[[int], int]) -> tuple[Array, Array, int]:
    """The times, the states and the number of steps of an orbit that leaves ``start`` at time 0.

    Each arc is sampled as it comes, with as many points in a step as ``per_step`` asks for, given the steps so far.
    """
    times, states, steps = [np.zeros(1)], [start[:, None]], 0
    for arc in arcs:
        steps += len(arc.polynomials)
        t, u = arc.sample(per_step(max(steps, 1)))
        times.append(t)
        states.append(u)
    return np.concatenate(times), np.concatenate(states, axis=1), steps


@inner
def _horner(p: Array, s: float) -> tuple[float, float]:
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
            for _ in range(31):  # bisection for the turning point
                s = (low + high) / 2
                low, high = (s, high) if (_include(step, i, s, extremes) > 0) == rises else (low, s)


def extent_of(extremes: Array) -> Array:
    """A row (low, high) for each state."""
    return np.array([extremes[0, :, 0], extremes[1, :, 1]])
