"""Follow pieces of orbits side by side, each to a section of its own, with their variational equations."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from epicore.base.types import Array, Field

from .autodiff import Differentiator
from .return_map import AXIS, BURST, HIGH, LEVEL, LOW, SENSE, crossing, polynomial, step_cost
from .simd import LANES, inner, kernel
from .tape import Tape
from .taylor import ACCEPTED, END, ORDER, RATIO, STRIDE, H, Machine, advance, attempt

# The states: the orbit (u, v), the integral of the divergence, the changes in those three, the parameters,
# and the changes in the parameters. The polynomials of the first RECORDED are kept.
DIVERGENCE, CHANGE, RECORDED = 2, 3, 6
# Columns of a landing: the position on the section, the signed time, and the integral of the divergence.
POSITION, TIME, INTEGRAL = range(3)
#: A section's further columns. FIRST_STEP is a trial step, whose sign is the direction of time.
FIRST_STEP, SHIFT = SENSE + 1, SENSE + 2
#: Steps are kept in blocks of this many, which most flights do not fill.
_BLOCK = 64
_FLYING, _LANDED, _LOST = range(3)
#: For each piece: the polynomials and the durations of its steps, and their number.
_Block = tuple[Array, Array, np.ndarray]


@lru_cache(maxsize=256)
def tapes(
    rates: Field, variables: tuple[str, ...], logs: tuple[bool, ...], parameters: tuple[sp.Symbol, ...]
) -> tuple[Tape, Tape]:
    """The tape of the two rates and the divergence, and that of every state. Both have the states described above."""
    count = len(parameters)
    unnamed = [sp.Symbol(f"state {n}") for n in range(RECORDED + 2 * count)]
    symbols = (*map(sp.Symbol, variables), *unnamed[2:RECORDED], *parameters, *unnamed[RECORDED + count :])
    calculus = Differentiator(symbols, logs + (False,) * (len(symbols) - 2), steady=range(RECORDED, len(symbols)))
    f, g = map(calculus.record, rates)
    orbit = [f, g, calculus.add(calculus.partial(f, 0), calculus.partial(g, 1))]
    direction = ((0, CHANGE), (1, CHANGE + 1), *((n, n + count) for n in range(RECORDED, RECORDED + count)))
    changes = [calculus.derivative(rate, direction) for rate in orbit]
    return calculus.tape(orbit), calculus.tape(orbit + changes + [calculus.zero] * (2 * count))


@inner
def _land(m: Machine, lane: int, section: Array, shift: float, s: float, time: float, landing: Array) -> None:
    """Record a landing part of the way through the step, and its change if the section's level moves by ``shift``."""
    axis = int(section[AXIS])
    position, sliding = polynomial(m.w, 1 - axis, lane, s)
    integral, divergence = polynomial(m.w, DIVERGENCE, lane, s)
    landing[0, POSITION], landing[0, TIME], landing[0, INTEGRAL] = position, time, integral
    # A displaced orbit lands later by this share of the step, and moves on meanwhile.
    delay = (shift - polynomial(m.w, CHANGE + axis, lane, s)[0]) / polynomial(m.w, axis, lane, s)[1]
    landing[1, POSITION] = polynomial(m.w, CHANGE + 1 - axis, lane, s)[0] + sliding * delay
    landing[1, TIME] = m.registers[H, lane] * delay
    landing[1, INTEGRAL] = polynomial(m.w, CHANGE + DIVERGENCE, lane, s)[0] + divergence * delay


@inner
def _arrival(m: Machine, lane: int, section: Array, ratio: float) -> float:
    """Where in a step of that length the lane meets its section; -1 if it does not."""
    axis = int(section[AXIS])
    s = crossing(m, lane, axis, section[LEVEL], np.sign(m.registers[H, lane]) * section[SENSE])
    return s if 0 <= s <= ratio and section[LOW] <= polynomial(m.w, 1 - axis, lane, s)[0] <= section[HIGH] else -1.0


@inner
def _cut(m: Machine, lane: int, s: float, polynomials: Array) -> None:
    """Keep the lane's polynomials up to s, rescaled to [0, 1], and end its step there."""
    for i in range(RECORDED):
        power, end = 1.0, 0.0
        for k in range(ORDER + 1):
            polynomials[i, k] = m.w[i * STRIDE + k, lane] * power
            power *= s
        for k in range(ORDER, -1, -1):
            end += polynomials[i, k]
        m.w[i * STRIDE + END, lane] = end


@inner
def _launch(m: Machine, starts: Array, directions: Array, sections: Array) -> None:
    """Give each piece a lane for each direction. Spare lanes repeat the last piece."""
    width, count = directions.shape[1], starts.shape[1] - 2
    for lane in range(LANES):
        piece, j = min(lane // width, len(starts) - 1), lane % width
        for i in range(2):
            m.w[i * STRIDE, lane], m.w[(CHANGE + i) * STRIDE, lane] = starts[piece, i], directions[piece, j, i]
        m.w[DIVERGENCE * STRIDE, lane] = m.w[(CHANGE + DIVERGENCE) * STRIDE, lane] = 0.0
        for i in range(count):
            m.w[(RECORDED + i) * STRIDE, lane] = starts[piece, 2 + i]
            m.w[(RECORDED + count + i) * STRIDE, lane] = directions[piece, j, 2 + i]
        m.registers[H, lane], m.registers[ACCEPTED, lane] = sections[piece, FIRST_STEP], 1.0


@kernel
def _run(
    m: Machine,
    starts: Array,
    directions: Array,
    sections: Array,
    fresh: bool,
    fates: np.ndarray,
    landings: Array,
    polynomials: Array,
    durations: Array,
    counts: np.ndarray,
) -> int:
    """Make as many attempts as the block has room for. Returns the fate of the flight as a whole.

    The lanes of one piece take the same steps, the shortest that any of them needs. Until a piece lands,
    its landing holds the time so far.
    """
    width = directions.shape[1]
    if fresh:
        _launch(m, starts, directions, sections)
    for _ in range(durations.shape[1]):
        attempt(m)
        flying = False
        for piece in range(len(starts)):
            if fates[piece] != _FLYING:
                continue
            first, section, time = piece * width, sections[piece], landings[piece, 0, 0, TIME]
            ratio, accepted, h = np.inf, 1.0, m.registers[H, first]
            for lane in range(first, first + width):
                ratio, accepted = min(ratio, m.registers[RATIO, lane]), min(accepted, m.registers[ACCEPTED, lane])
            s = _arrival(m, first, section, ratio) if accepted else -1.0
            length = ratio if s < 0 else s
            if accepted:
                time += length * h
                landings[piece, 0, 0, TIME] = time
            if accepted and length > 0:
                for j in range(width):
                    _cut(m, first + j, length, polynomials[piece, counts[piece], j])
                durations[piece, counts[piece]] = length * h
                counts[piece] += 1
            for j in range(width):
                lane = first + j
                m.registers[RATIO, lane], m.registers[ACCEPTED, lane] = ratio, accepted
                if s >= 0:
                    _land(m, lane, section, section[SHIFT + j], s, time, landings[piece, j])
                    fates[piece] = _LANDED
                elif not advance(m, lane, time):
                    return _LOST
            flying |= s < 0
        if not flying:
            return _LANDED
    return _FLYING


class VariationalSolution(NamedTuple):
    """What became of each piece.

    ``landings[piece]`` has the columns POSITION, TIME and INTEGRAL, and ``changes[piece, j]`` their derivatives in
    direction j.
    """

    landings: Array
    changes: Array
    records: list[tuple[list[_Block], int]]

    def steps(self, piece: int) -> tuple[Array, Array]:
        """For each step, the polynomials of the recorded states in each direction, and the signed duration."""
        blocks, n = self.records[piece]
        polynomials = np.concatenate([kept[n, : counts[n]] for kept, _, counts in blocks])
        return polynomials, np.concatenate([kept[n, : counts[n]] for _, kept, counts in blocks])


class Allowance(NamedTuple):
    """Pieces may take so many ``steps``; or up to the ``most``, for as long as they keep within the ``time``.

    Steps alone are no measure: those of a stiff field grow long whenever rounding puts the orbit on its slow manifold.
    """

    steps: int
    most: int = 0
    time: float = 0.0

    def covers(self, steps: int, times: Array) -> bool:
        return steps < self.steps or (steps < self.most and abs(times).max() < self.time)


def block_length(m: Machine) -> int:
    """The number of steps in a block, which is few enough for Ctrl-C to be heard."""
    return min(_BLOCK, BURST // step_cost(m) + 1)


def integrate_variational(
    m: Machine, block: int, starts: Array, directions: Array, sections: Array, allowance: Allowance
) -> VariationalSolution | None:
    """Follow each row (u, v, parameters) of ``starts`` to its row of ``sections``; None unless all land.

    ``directions[piece]`` are the changes in the start for which derivatives are wanted. The section has a column
    for each of them from SHIFT on: the change in its level.
    """
    count, width = directions.shape[:2]
    landings, records = np.zeros((count, width, 2, 3)), []
    for first in range(0, count, LANES // width):
        batch = slice(first, first + LANES // width)
        orders = starts[batch], directions[batch], sections[batch]
        fates, fate = np.full(len(orders[0]), _FLYING), _FLYING
        blocks: list[_Block] = []
        times = landings[batch, 0, 0, TIME]
        while fate == _FLYING and allowance.covers(len(blocks) * block, times[fates == _FLYING]):
            shape = len(fates), block
            blocks.append((np.empty((*shape, width, RECORDED, ORDER + 1)), np.empty(shape), np.zeros_like(fates)))
            fate = _run(m, *orders, len(blocks) == 1, fates, landings[batch], *blocks[-1])
        if fate != _LANDED:
            return None
        records += [(blocks, n) for n in range(len(fates))]
    return VariationalSolution(landings[:, 0, 0], landings[:, :, 1], records)
