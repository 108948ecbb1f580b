"""The validated Poincaré map: enclosures of the return to a section, and of its derivative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flint import acb, arb, arb_poly

from .ball_field import BallField, Pair, require, within
from .lohner import LohnerEnclosure
from .taylor_step import Accuracy, ValidatedStep, longest, taylor, validate

#: How often a step may be halved to tell the tube from a box beside it.
_DEPTH = 120
#: The parts into which a step is cut to find a crossing, or to bound the extent of an orbit to about a thousandth.
_PARTS = 16
#: No step is shorter than this share of the period.
SHORTEST = 1e-12
#: The first step that is tried, as a share of the period. The control of the steps soon corrects it.
_FIRST_STEP = 1 / 16
#: No step is longer than this share of the period, so that leaving the section and returning fall in different steps.
LONGEST = 1 / 8
#: A crossing before this share of the guessed period is not the return.
_EARLIEST = 0.9
#: An orbit that has not returned by this multiple of the guessed period is not the guessed cycle.
_LATEST = 1.5
#: The return is sought this many steps ahead, so that the last step is never a sliver.
_LOOK_AHEAD = 1.5
#: A crossing is the return only if it is within this share of the orbit's extent from the start.
_NEAR = 1 / 8
#: Newton's method for the time of a crossing doubles its digits each time, so these steps serve any precision in use.
NEWTON_STEPS = 10
#: A span of time is halved this often, to about ``SHORTEST`` of a step, in search of one on which orbits are monotonic.
_HALVINGS = 40


def on_section(across: int, level: arb, position: arb) -> list[arb]:
    """The point at a position along the line on which coordinate ``across`` equals ``level``."""
    return [position, level] if across else [level, position]


@dataclass(frozen=True)
class ReturnPlan:
    """A section, and how to follow an orbit from it until it returns.

    The section is the line on which coordinate ``across`` equals ``level``. The other fields only steer the steps: the
    guessed ``period``, the ``sizes`` of the orbit in each coordinate, and the ``order`` and ``tolerance`` of a step.
    """

    across: int
    level: arb
    period: float
    sizes: Pair
    order: int
    tolerance: arb
    max_steps: int

    @property
    def along(self) -> int:
        return 1 - self.across

    def point(self, position: arb) -> list[arb]:
        return on_section(self.across, self.level, position)

    def require_in_time(self, clock: float, steps: int) -> None:
        """Raise if an orbit should have returned by this time, or after so many steps."""
        require(clock < _LATEST * self.period, "the orbit does not return near the guess in about the guessed period")
        require(steps < self.max_steps, f"a lap needs more than max_steps = {self.max_steps} steps")

    def meeting(
        self, polynomials: Sequence[arb_poly], position: arb, sense: int, clock: float, length: float
    ) -> arb | None:
        """About when the polynomials of a step from the time ``clock`` return near a position, if they do."""
        if clock + 2 * length < _EARLIEST * self.period:
            return None
        height = (polynomials[self.across] - self.level) * sense
        for low, high in pairwise(arb(_LOOK_AHEAD * length * n / _PARTS) for n in range(_PARTS + 1)):
            if height(low).mid() < 0 <= height(high).mid():
                time, rate = high, height.derivative()
                for _ in range(NEWTON_STEPS):
                    time = (time - height(time) / rate(time)).mid()
                if time > 0 and abs(polynomials[self.along](time) - position) < _NEAR * self.sizes[self.along]:
                    return time
        return None


class ReturnEnclosure(NamedTuple):
    """What holds for every orbit from an interval of the section.

    It meets the section again at ``landing`` after ``time``. The return map has the derivative ``slope``, and
    ``divergence_integral`` is the integral of the divergence. ``tubes`` has the tube of each step. The meeting is
    within the time ``overshoot`` of the end of the last, and meanwhile the orbit stays in the box ``approach``.
    The flow crosses all of ``segment``, which spans the starts and the landings, in one sense.
    """

    landing: arb
    time: arb
    slope: arb
    divergence_integral: arb
    tubes: Sequence[Pair]
    overshoot: arb
    approach: Pair
    segment: Pair


class PoincareMap:
    """The Poincaré map near one ``position`` on a section.

    Making it takes validated steps from that position until the orbit returns. The same steps then enclose the return
    of any small interval round it, with no further integration.
    """

    def __init__(self, field: BallField, plan: ReturnPlan, position: arb) -> None:
        self.field = field
        self.plan = plan
        self.position = position
        point = [x.mid() for x in plan.point(position)]
        speed = field.rates(point)[plan.across]
        require(speed != 0, "the flow does not cross the section at the guess")
        self.sense = 1 if speed > 0 else -1
        self.steps: list[ValidatedStep] = []
        clock = 0.0
        trial = _FIRST_STEP * plan.period
        arrived = False
        while not arrived:
            plan.require_in_time(clock, len(self.steps))
            polynomials = taylor(field, point, plan.order)
            lengths = SHORTEST * plan.period, min(trial, LONGEST * plan.period)
            step, trial = longest(field, point, polynomials, lengths, plan.sizes, Accuracy(plan.order, plan.tolerance))
            length = 2 * float(step.half)
            meeting = plan.meeting(polynomials, position, self.sense, clock, length)
            if meeting is not None:  # stop on the section, or well short of it
                arrived = meeting < length
                step = validate(field, point, polynomials, meeting if arrived else meeting / 2, plan.order)
            self.steps.append(step)
            clock += 2 * float(step.half)
            point = [x.mid() for x in step.end]

    def enclose(self, radius: arb) -> ReturnEnclosure:
        """The return of every orbit that starts on the section within ``radius`` of ``position``."""
        plan, rates = self.plan, self.field.rates
        starts = plan.point(self.position + within(radius))
        orbits = LohnerEnclosure(self.field, starts, self.steps[0].start, plan.sizes)
        tubes = [orbits.carry(step) for step in self.steps]
        landing = orbits.land(plan.across, plan.level)
        segment = plan.point(landing.position.union(starts[plan.along]))
        require(self.sense * rates(segment)[plan.across] > 0, "the flow cannot be shown to cross the section")
        slope = (
            landing.divergence_integral.exp()
            * rates(starts)[plan.across]
            / rates(plan.point(landing.position))[plan.across]
        )
        return ReturnEnclosure(
            landing.position,
            landing.time,
            slope,
            landing.divergence_integral,
            tubes,
            landing.reach,
            landing.approach,
            segment,
        )

    def is_first(self, returned: ReturnEnclosure) -> bool:
        """Whether the orbits provably keep off the segment between leaving it and the return."""
        spans = [[-step.half, step.half] for step in self.steps]
        leaving, arriving = self._monotone(returned, 0), self._monotone(returned, -1)
        spans[0][0] += leaving
        spans[-1][1] -= arriving
        return (
            len(spans) > 1
            and leaving > 0
            and arriving > returned.overshoot
            and all(
                _cover(step, tube, low, high, lambda box: apart(box, returned.segment), []) is None
                for step, tube, (low, high) in zip(self.steps, returned.tubes, spans, strict=True)
            )
        )

    def _monotone(self, returned: ReturnEnclosure, n: int) -> arb:
        """A time at the start (n = 0) or the end (n = -1) of the orbit in which orbits cross the line once at most."""
        step = self.steps[n]
        edge = step.half if n else -step.half
        span = step.half
        for _ in range(_HALVINGS):
            box = step.box(returned.tubes[n], edge, edge - span if n else edge + span)
            if self.sense * self.field.rates(box)[self.plan.across] > 0:
                return span
            span /= 2
        return arb(0)

    def _corners(self, returned: ReturnEnclosure, accept: Callable[[Pair], bool]) -> tuple[list[Pair], Pair | None]:
        """Points of the enclosed closed orbit, in order, between which it stays in boxes that are accepted.

        If there is no such cover, the second result is a narrow box on the orbit that was refused.
        """
        corners: list[Pair] = []
        for step, tube in zip(self.steps, returned.tubes, strict=True):
            if refused := _cover(step, tube, -step.half, step.half, accept, corners):
                return corners, refused
        return corners, None if accept(returned.approach) else returned.approach

    def avoids(self, returned: ReturnEnclosure, box: Pair) -> bool:
        """Whether a closed orbit among those enclosed provably misses a box."""
        return self._corners(returned, lambda part: apart(part, box))[1] is None

    def is_in_window(self, returned: ReturnEnclosure) -> bool | None:
        """Whether that orbit lies wholly in the window, or None if it is too near the edge to tell."""
        _, refused = self._corners(returned, self.field.is_in_window)
        if refused is None:
            return True
        return False if self.field.is_off_window(refused) else None

    def is_as_typed(self, returned: ReturnEnclosure) -> bool:
        """Whether all the enclosed orbits provably keep clear of the switch of every piecewise term."""
        return not self.field.model.switches or self._corners(returned, self.field.is_as_typed)[1] is None

    def extent(self, returned: ReturnEnclosure, i: int) -> tuple[arb, arb]:
        """Exact numbers between which variable i stays on that orbit."""
        boxes = [returned.approach]
        for step, tube in zip(self.steps, returned.tubes, strict=True):
            if step.arc[i].derivative()(within(step.half)) != 0:  # then the arc is at its extremes at its ends
                boxes += [step.box(tube, time, time) for time in (-step.half, step.half)]
                continue
            times = [step.half * (2 * n - _PARTS) / _PARTS for n in range(_PARTS + 1)]
            boxes += [step.box(tube, *ends) for ends in pairwise(times)]
        sides = [self.field.to_plane(box)[i] for box in boxes]
        return min(side.lower() for side in sides), max(side.upper() for side in sides)

    def surrounds(self, returned: ReturnEnclosure, box: Pair) -> bool | None:
        """Whether that orbit winds round a box, or None if it cannot be shown to miss it.

        Between two corners the orbit stays in a convex set apart from the box, so it turns by less than half a turn.
        """
        corners, refused = self._corners(returned, lambda part: apart(part, box))
        if refused is not None:
            return None
        rays = [acb(*((z - w) / size for z, w, size in zip(c, box, self.plan.sizes, strict=True))) for c in corners]
        angle = sum(((after / before).arg() for before, after in pairwise([*rays, rays[0]])), arb(0))
        turns = (angle / (2 * arb.pi())).unique_fmpz()
        return None if turns is None else turns != 0


def apart(a: Pair, b: Pair) -> bool:
    return a[0] != b[0] or a[1] != b[1]  # for balls, != means that they have no point in common


def _cover(
    step: ValidatedStep,
    tube: Pair,
    low: arb,
    high: arb,
    accept: Callable[[Pair], bool],
    corners: list[Pair],
    depth: int = _DEPTH,
) -> Pair | None:
    """Cover the tube between two times with accepted boxes, by bisection, and add their ends to ``corners``.

    If that fails, the result is the tube's box at one time.
    """
    if accept(step.box(tube, low, high)):
        corners += [step.box(tube, time, time) for time in (low, high)]
        return None
    middle = ((low + high) / 2).mid()
    narrow = step.box(tube, middle, middle)
    if not depth or not accept(narrow):
        return narrow
    halves = ((low, middle), (middle, high))
    return next(filter(None, (_cover(step, tube, *half, accept, corners, depth - 1) for half in halves)), None)
