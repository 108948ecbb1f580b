"""Follow many orbits from a section until each comes back or meets some other end."""

import math

import numpy as np

from epicore.base.budget import Budget, unlimited
from epicore.base.types import Array

from .simd import LANES, inner, kernel
from .tape import EXPREL, SINC
from .taylor import ACCEPTED, END, ORDER, RATIO, SCRATCH, SLOPE, STRIDE, H, Machine, advance, attempt

# How an orbit ends.
RETURNED = 0  # on its own section
EXITED = 1  # outside the box
TRAPPED = 2  # in the trap numbered LABEL
CIRCLING = 3  # after LAPS crossings of the section numbered LABEL, from FIRST to LANDING
SINGULAR = 4  # where no step could be taken, at the point (FIRST, LANDING)
STALLED = 5  # out of steps, at the point (FIRST, LANDING)
LAPS = 4

# Columns of a section: the line ``state[AXIS] = LEVEL`` from LOW to HIGH, which orbits cross with sign SENSE.
AXIS, LEVEL, LOW, HIGH, SENSE = range(5)
# Columns of a shot. DERIVATIVE is that of the return map, INTEGRAL the integral of the divergence,
# and NOISE the rounding error to be expected in LANDING.
FATE, LABEL, LANDING, FIRST, TIME, INTEGRAL, DERIVATIVE, NOISE, STEPS = range(9)
COLUMNS = 9
#: A relative change that is well above rounding, and the share of its size at which a variable has all but vanished.
_SEEN, _VANISHED = 1e-12, 1e-30
#: A kernel cannot be interrupted, so it returns to Python after this many operations of the budget: some 50 ms.
BURST = 200_000
#: The work of a step in those operations: for each instruction, more for exprel or sinc, and for each section or trap.
_INSTRUCTION_COST, _ENTIRE_COST, _WATCH_COST = 0.8, 30, 0.5


@inner
def polynomial(w: Array, state: int, lane: int, s: float) -> tuple[float, float]:
    """The value and slope of a state, part of the way through the step."""
    value, slope = w[state * STRIDE + ORDER, lane], 0.0
    for k in range(ORDER - 1, -1, -1):
        slope = slope * s + value
        value = value * s + w[state * STRIDE + k, lane]
    return value, slope


@inner
def crossing(m: Machine, lane: int, axis: int, level: float, sense: float) -> float:
    """Where in the step the state passes the level in the given sense; -1 if it does not."""
    w, x = m.w, axis * STRIDE
    low, high = 0.0, m.registers[RATIO, lane]
    before, after = sense * (w[x, lane] - level), sense * (w[x + END, lane] - level)
    if not before < 0 <= after:
        # A step that turns round close to the line may cross it twice.
        first, last = sense * w[x + 1, lane], sense * m.registers[SLOPE + axis, lane]
        if (first > 0) == (last > 0) or (before < 0) != (after < 0) or (before < 0) != (first > 0):
            return -1.0
        if abs(before) > 2 * high * (abs(first) + abs(last)):
            return -1.0
        left, right = low, high
        for _ in range(30):
            turn = (left + right) / 2
            if (sense * polynomial(w, axis, lane, turn)[1] > 0) == (first > 0):
                left = turn
            else:
                right = turn
        if (sense * (polynomial(w, axis, lane, left)[0] - level) < 0) == (before < 0):
            return -1.0
        low, high = (low, left) if before < 0 else (left, high)
    s = (low + high) / 2
    for _ in range(60):
        value, slope = polynomial(w, axis, lane, s)
        low, high = (s, high) if sense * (value - level) < 0 else (low, s)
        step = (level - value) / slope
        if abs(step) <= 1e-9 * m.registers[RATIO, lane]:
            return s + step
        s = s + step if low < s + step < high else (low + high) / 2
    return s


@inner
def _observe(
    m: Machine, lane: int, home: int, sections: Array, box: Array, traps: Array, shot: Array, laps: Array
) -> bool:
    """Record an accepted step in ``shot``, and say whether the orbit has ended."""
    w, h = m.w, m.registers[H, lane]
    way = math.copysign(1.0, h)
    # A displacement's cross product with the field grows by the exponential of the divergence's integral.
    integral = w[2 * STRIDE, lane]
    for i in range(2):
        rate = w[m.rates[1 - i] * STRIDE, lane]
        shot[NOISE] += (abs(w[i * STRIDE, lane]) + abs(w[i * STRIDE + 1, lane]) + m.floors[i]) * abs(rate)
    if shot[TIME] == 0:
        shot[DERIVATIVE] = w[m.rates[int(sections[home, AXIS])] * STRIDE, lane]

    for n in range(len(sections)):
        axis = int(sections[n, AXIS])
        s = crossing(m, lane, axis, sections[n, LEVEL], way * sections[n, SENSE])
        if s < 0:
            continue
        position = polynomial(w, 1 - axis, lane, s)[0]
        if not sections[n, LOW] <= position <= sections[n, HIGH]:
            continue
        if n == home:
            normal = polynomial(w, axis, lane, s)[1] / h
            shot[FATE], shot[LANDING] = RETURNED, position
            shot[TIME] += s * h
            shot[INTEGRAL] = polynomial(w, 2, lane, s)[0]
            shot[DERIVATIVE] *= math.exp(shot[INTEGRAL]) / normal
            carried = shot[NOISE] * math.exp(shot[INTEGRAL] - integral) / abs(normal)
            shot[NOISE] = 2.2e-16 * (carried + abs(position) + m.floors[1 - axis])
            return True
        if laps[n, 0] == 0:
            laps[n, 1] = position
        laps[n, 0] += 1
        if laps[n, 0] == LAPS:
            shot[FATE], shot[LABEL], shot[FIRST], shot[LANDING] = CIRCLING, n, laps[n, 1], position
            return True

    shot[TIME] += m.registers[RATIO, lane] * h
    shot[NOISE] *= math.exp(w[2 * STRIDE + END, lane] - integral)
    x, y = w[END, lane], w[STRIDE + END, lane]
    if not (box[0, 0] <= x <= box[0, 1] and box[1, 0] <= y <= box[1, 1]):
        shot[FATE] = EXITED
        return True
    for i in range(2):  # a step that turns round may leave the box and come back
        rising = w[i * STRIDE + 1, lane] > 0
        if rising != (m.registers[SLOPE + i, lane] > 0) and (
            crossing(m, lane, i, box[i, int(rising)], 1.0 if rising else -1.0) >= 0
        ):
            shot[FATE] = EXITED
            return True
    for n in range(len(traps)):
        if traps[n, 4] == way and traps[n, 0] < x < traps[n, 1] and traps[n, 2] < y < traps[n, 3]:
            shot[FATE], shot[LABEL] = TRAPPED, n
            return True
    return False


@inner
def _is_moving(m: Machine, lane: int, shortest: float, deepest: float) -> bool:
    """Whether the step is seen in some variable.

    A plain one must move by the ``shortest`` share of its size, and a population be above the ``deepest``.
    """
    if abs(m.registers[H, lane]) < 1e-290:
        return False
    for i in range(2):
        x, change = m.w[i * STRIDE, lane], abs(m.w[i * STRIDE + 1, lane] * m.registers[RATIO, lane])
        if m.floors[i] == 1:  # a logarithm
            if change > _SEEN * (1 + abs(x)) and math.exp(x) >= deepest:
                return True
        elif change > _SEEN * abs(x) + shortest * m.spans[i]:
            return True
    return False


@inner
def _is_stuck(m: Machine, lane: int, time: float) -> bool:
    """Move a lane on, and say whether it has come to a place that it cannot pass."""
    if not advance(m, lane, time):
        # The steps are too short to be seen in the time. A blow-up must still be followed to the window's edge.
        return not _is_moving(m, lane, _VANISHED, _VANISHED)
    ends_undefined = not abs(m.registers[SCRATCH, lane]) < math.inf
    return ends_undefined and not _is_moving(m, lane, _SEEN, 0.0)


@kernel
def _run(
    m: Machine,
    orders: Array,
    sections: Array,
    box: Array,
    traps: Array,
    max_steps: int,
    shots: Array,
    laps: Array,
    jobs: np.ndarray,
    taken: int,
    burst: int,
) -> tuple[int, int]:
    """Keep every lane busy: one whose orbit has ended takes the next order. The orders taken, and the steps made."""
    running = 0
    for lane in range(LANES):
        running += jobs[lane] >= 0
    for step in range(burst):
        if not running and taken == len(orders):
            return taken, step
        for lane in range(LANES):
            if jobs[lane] < 0 and taken < len(orders):
                home = int(orders[taken, 0])
                axis = int(sections[home, AXIS])
                m.w[axis * STRIDE, lane] = sections[home, LEVEL]
                m.w[(1 - axis) * STRIDE, lane] = orders[taken, 1]
                m.w[2 * STRIDE, lane] = 0.0
                m.registers[H, lane], m.registers[ACCEPTED, lane] = orders[taken, 2], 1.0
                for n in range(len(sections)):
                    laps[lane, n, 0] = 0
                jobs[lane] = taken
                taken, running = taken + 1, running + 1
        attempt(m)
        for lane in range(LANES):
            job = jobs[lane]
            if job < 0:
                continue
            shot = shots[job]
            shot[STEPS] += 1
            ended = False
            if m.registers[ACCEPTED, lane]:
                ended = _observe(m, lane, int(orders[job, 0]), sections, box, traps, shot, laps[lane])
            if not ended:
                stuck = _is_stuck(m, lane, shot[TIME])
                if stuck or shot[STEPS] >= max_steps:
                    shot[FATE], ended = SINGULAR if stuck else STALLED, True
                    shot[FIRST], shot[LANDING] = m.w[0, lane], m.w[STRIDE, lane]
            if ended:
                jobs[lane], running = -1, running - 1
    return taken, burst


def shoot(
    m: Machine, orders: Array, sections: Array, box: Array, traps: Array, max_steps: int, budget: Budget | None = None
) -> Array:
    """A row of ``COLUMNS`` for each order: (section, position on it, direction of time).

    The machine's third state is the integral of the divergence. A trap is a row
    (low, high, low, high, direction of time): a box from which orbits in that direction never come back.
    If the budget runs out, the orbits that have not ended are ``STALLED``, at no known point.
    """
    shots = np.zeros((len(orders), COLUMNS))
    shots[:, FATE], shots[:, FIRST] = STALLED, np.nan
    laps, jobs = np.zeros((LANES, len(sections), 2)), np.full(LANES, -1)
    cost = step_cost(m) + _WATCH_COST * (len(sections) + len(traps))
    taken, burst, budget = 0, math.ceil(BURST / cost), budget or unlimited()
    steps = burst
    while steps == burst and not budget.spent:
        taken, steps = _run(m, orders, sections, box, traps, max_steps, shots, laps, jobs, taken, burst)
        budget.spend(steps * cost)
    return shots


def step_cost(m: Machine) -> int:
    """The work of one step of all lanes, in the budget's operations."""
    operations = m.code[:, 0].tolist()
    entire = operations.count(EXPREL) + operations.count(SINC)
    return math.ceil(_INSTRUCTION_COST * len(operations) + _ENTIRE_COST * entire) + 1
