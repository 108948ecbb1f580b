"""Follow a few orbits, each at its own parameter values, to one section."""

import numpy as np

from ..model import Array
from .lanes import LANES, inner, kernel
from .shoot import AXIS, BURST, HIGH, LEVEL, LOW, SENSE, crossing, polynomial, step_cost
from .taylor import ACCEPTED, RATIO, STRIDE, H, Machine, advance, attempt


@inner
def _land(m: Machine, lane: int, axis: int, s: float, time: float, end: Array) -> None:
    """Record a landing, part of the way through the step."""
    position, sliding = polynomial(m.w, 1 - axis, lane, s)
    spread, divergence = polynomial(m.w, 2, lane, s)
    end[0], end[1], end[2] = position, time, spread
    if len(end) > 3:
        # A displaced orbit lands later by this share of the step, and moves on meanwhile.
        delay = -polynomial(m.w, 3 + axis, lane, s)[0] / polynomial(m.w, axis, lane, s)[1]
        end[3] = polynomial(m.w, 4 - axis, lane, s)[0] + sliding * delay
        end[4] = m.registers[H, lane] * delay
        if len(end) > 5:
            end[5] = polynomial(m.w, 5, lane, s)[0] + divergence * delay


@kernel
def _run(m: Machine, limits: Array, section: Array, steps: int, ends: Array, clocks: Array) -> int:
    """Take so many steps at most, and return the number of orbits that are still flying."""
    axis, flying = int(section[AXIS]), 0
    for clock in clocks:
        flying += not np.isnan(clock)
    for _ in range(steps):
        attempt(m)
        for lane in range(len(clocks)):
            if np.isnan(clocks[lane]):
                continue
            h, landed = m.registers[H, lane], False
            if m.registers[ACCEPTED, lane]:
                s = crossing(m, lane, axis, section[LEVEL], np.sign(h) * section[SENSE])
                landed = s >= 0 and section[LOW] <= polynomial(m.w, 1 - axis, lane, s)[0] <= section[HIGH]
                if landed:
                    _land(m, lane, axis, s, clocks[lane] + s * h, ends[lane])
                clocks[lane] += h * m.registers[RATIO, lane]
            if landed or abs(clocks[lane]) > abs(limits[lane]) or not advance(m, lane, clocks[lane]):
                clocks[lane], flying = np.nan, flying - 1
        if not flying:
            break
    return flying


def fly(m: Machine, constants: Array, starts: Array, limits: Array, section: Array, max_steps: int) -> Array:
    """For each of at most ``LANES`` starts: the position, time and integral of the divergence on landing.

    ``constants`` has a column for each start, and ``limits`` the signed time that it may take.
    States that ``starts`` leaves out begin at zero. A machine with variational equations also gives the
    derivatives of those three. The row of an orbit that does not land is NaN.
    """
    count = len(starts)
    m.constants[:, :count], m.constants[:, count:] = constants, constants[:, -1:]
    ends = np.full((count, len(m.rates)), np.nan)
    lanes = np.minimum(np.arange(LANES), count - 1)
    states = m.w[: len(m.rates) * STRIDE : STRIDE]
    states[:], states[: starts.shape[1]] = 0.0, starts[lanes].T
    m.registers[H], m.registers[ACCEPTED] = limits[lanes] / 200, 1.0
    clocks, burst = np.zeros(count), BURST // step_cost(m) + 1
    for done in range(0, max_steps, burst):
        if not _run(m, limits, section, min(burst, max_steps - done), ends, clocks):
            break
    return ends
