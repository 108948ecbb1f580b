"""One lap from a section back to it: enclosures of the return map and its derivative."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly

from .field import BallField, NotProved, require, within
from .step import Pair, Step, taylor, validate

#: A step is shortened until Gronwall's bound on it is below this, since the enclosures inherit that bound.
_GROWTH = 30
_DEPTH = 120


@dataclass(frozen=True)
class Plan:
    """The section is the line on which variable ``across`` equals ``level``. The rest only steers the steps."""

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
        return [position, self.level] if self.across else [self.level, position]


class Return(NamedTuple):
    """What holds for every orbit from an interval of the section.

    It meets the section again at ``landing`` after ``time``. The return map has the derivative ``slope``, and
    ``expansion`` is the integral of the divergence. ``tubes`` has the tube of each step. The meeting is within
    the time ``overshoot`` of the end of the last, and meanwhile the orbit stays in the box ``approach``.
    The flow crosses all of ``segment``, which spans the starts and the landings, in one sense.
    """

    landing: arb
    time: arb
    slope: arb
    expansion: arb
    tubes: Sequence[Pair]
    overshoot: arb
    approach: Pair
    segment: Pair


class Lap:
    """Validated steps from a position on the section, as far as the arc's return to it."""

    def __init__(self, field: BallField, plan: Plan, position: arb) -> None:
        self.field, self.plan, self.position = field, plan, position
        point = [x.mid() for x in plan.point(position)]
        speed = field.rates(point)[plan.across]
        require(speed != 0, "the flow does not cross the section at the guess")
        self.sense = 1 if speed > 0 else -1
        self.steps: list[Step] = []
        clock, length, arrived = 0.0, plan.period / 16, False
        while not arrived:
            require(clock < 1.5 * plan.period, "the orbit does not return near the guess in about the guessed period")
            require(len(self.steps) < plan.max_steps, f"a lap needs more than max_steps = {plan.max_steps} steps")
            polynomials = taylor(field, point, plan.order)
            step = self._longest(point, polynomials, min(1.2 * length, plan.period / 8))
            length = 2 * float(step.half)
            meeting = self._meeting(polynomials, 1.5 * length) if clock + 2 * length > 0.9 * plan.period else None
            if meeting is not None:  # stop on the section, or well short of it
                arrived = meeting < length
                step = validate(field, point, polynomials, meeting if arrived else meeting / 2, plan.order)
            self.steps.append(step)
            clock += 2 * float(step.half)
            point = [x.mid() for x in step.end]

    def _longest(self, point: Pair, polynomials: Sequence[arb_poly], length: float) -> Step:
        """A step that meets the tolerance, relative to the size of the cycle and to that of each variable."""
        plan, reason = self.plan, "the steps shrink to nothing"
        while length > 1e-12 * plan.period:
            try:
                step = validate(self.field, point, polynomials, arb(length), plan.order)
            except NotProved as failure:
                reason, length = str(failure), length / 2
                continue
            sizes = (size.min(abs(x) + 16 * m) for size, x, m in zip(plan.sizes, point, step.margin, strict=True))
            accurate = all(error < plan.tolerance * size for error, size in zip(step.error, sizes, strict=True))
            if accurate and step.growth.trace() < _GROWTH:
                return step
            length *= 0.8
        raise NotProved(reason)

    def _meeting(self, polynomials: Sequence[arb_poly], length: float) -> arb | None:
        """About when the polynomials cross the section near the start of the lap, if they do."""
        plan = self.plan
        height = (polynomials[plan.across] - plan.level) * self.sense
        times = [arb(length * n / 16) for n in range(17)]
        for low, high in zip(times, times[1:], strict=False):
            if height(low).mid() < 0 <= height(high).mid():
                time, rate = high, height.derivative()
                for _ in range(10):
                    time = (time - height(time) / rate(time)).mid()
                if time > 0 and abs(polynomials[plan.along](time) - self.position) < plan.sizes[plan.along] / 8:
                    return time
        return None

    def _frame(self, point: Pair) -> arb_mat:
        """Two columns of exact numbers: one along the flow, and one across it."""
        (f, g), ratio = self.field.rates(point), self.plan.sizes[0] / self.plan.sizes[1]
        return arb_mat([[f, -g * ratio], [g, f / ratio]]).mid()

    def enclose(self, radius: arb) -> Return:
        """The return of every orbit that starts on the section within ``radius`` of the lap's position.

        The orbits are held as centre + frame*r, in Lohner's way, and r is carried by the mean value theorem.
        No variational equation is needed. The derivative J of a step maps the field at its start to the field at
        its end, and Liouville's formula gives det J. So in these frames three entries of J are known sharply.
        The fourth has only Gronwall's bound, but it merely shifts points along their orbits.
        """
        rates, starts = self.field.rates, self.plan.point(self.position + within(radius))
        centre = self.steps[0].start
        frame = self._frame(centre)
        r = _inverse(frame) * (_column(starts) - _column(centre))
        time, total, tubes = arb(0), arb(0), []
        for step in self.steps:
            r = _column([within(x) for x in r.entries()])  # now convex and about the centre, as the theorem needs
            offset = frame * r
            tube = step.tube(offset.entries())
            expansion = step.expansion + 2 * step.half * (step.gradient[0] * tube[0] + step.gradient[1] * tube[1])
            before = _column(rates((_column(centre) + offset).entries()))
            after = _column(rates((_column(step.end) + _column(tube)).entries()))
            centre = [x.mid() for x in step.end]
            following = self._frame(centre)
            inverse = _inverse(following)

            rough = arb_mat(2, 2, [within(x) for x in step.growth.entries()])
            a, c = (inverse * (after + rough * (frame * _column([1, 0]) - before))).entries()
            b = (inverse * rough * frame)[0, 1]
            d = (expansion.exp() * _det(frame) / _det(following) + b * c) / a
            stray = _column(step.end) - _column(centre) + _column(step.tube([arb(0), arb(0)]))
            r = arb_mat([[a, b], [c, d]]) * r + inverse * stray
            frame, time, total = following, time + 2 * step.half, total + expansion
            tubes.append(tube)
        return self._land(starts, centre, frame, r, time, total, tubes)

    def _land(
        self, starts: Pair, centre: Pair, frame: arb_mat, r: arb_mat, time: arb, expansion: arb, tubes: Sequence[Pair]
    ) -> Return:
        """Slide the points centre + frame*r along their orbits, forwards or backwards, onto the section."""
        field, i, j = self.field, self.plan.along, self.plan.across
        reason = "the flow cannot be shown to cross the section"
        ends = (_column(centre) + frame * r).entries()
        height, velocity = ends[j] - self.plan.level, field.rates(ends)
        reach = within(2 * height / velocity[j])
        require(reach.is_finite(), reason)
        for _ in range(3):
            slack = [within(2 * reach * v) for v in velocity]
            approach = [x + extra for x, extra in zip(ends, slack, strict=True)]
            *velocity, divergence = field.extended(approach)
        # No orbit leaves that box within the time ``reach``, and each meets the section sooner than that.
        delay = -height / velocity[j]
        require(all(abs(reach * v) < extra.rad() for v, extra in zip(velocity, slack, strict=True)), reason)
        require(self.sense * velocity[j] > 0 and abs(delay) <= reach.rad(), reason)

        tilt = velocity[i] / velocity[j]
        landing = centre[i] - tilt * (centre[j] - self.plan.level)
        landing += sum((frame[i, k] - tilt * frame[j, k]) * r[k, 0] for k in range(2))
        segment = self.plan.point(landing.union(starts[i]))
        require(self.sense * field.rates(segment)[j] > 0, reason)
        expansion += delay * divergence
        slope = expansion.exp() * field.rates(starts)[j] / field.rates(self.plan.point(landing))[j]
        return Return(landing, time + delay, slope, expansion, tubes, reach.rad(), approach, segment)

    def is_first(self, back: Return) -> bool:
        """Whether the orbits provably keep off the segment between leaving it and the return."""
        spans = [[-step.half, step.half] for step in self.steps]
        leaving, arriving = self._monotone(back, 0), self._monotone(back, -1)
        spans[0][0] += leaving
        spans[-1][1] -= arriving
        return (
            len(spans) > 1
            and leaving > 0
            and arriving > back.overshoot
            and all(
                _avoids(step, tube, low, high, back.segment)
                for step, tube, (low, high) in zip(self.steps, back.tubes, spans, strict=True)
            )
        )

    def _monotone(self, back: Return, n: int) -> arb:
        """A time at the start (n = 0) or the end (n = -1) of the lap in which orbits cross the line once at most."""
        step = self.steps[n]
        edge, span = (step.half if n else -step.half), step.half
        for _ in range(40):
            box = step.box(back.tubes[n], edge, edge - span if n else edge + span)
            if self.sense * self.field.rates(box)[self.plan.across] > 0:
                return span
            span /= 2
        return arb(0)

    def avoids(self, back: Return, box: Pair) -> bool:
        """Whether a closed orbit among those enclosed provably misses a box."""
        return _apart(back.approach, box) and all(
            _avoids(step, tube, -step.half, step.half, box) for step, tube in zip(self.steps, back.tubes, strict=True)
        )


def _apart(a: Pair, b: Pair) -> bool:
    return a[0] != b[0] or a[1] != b[1]  # for balls, != means that they have no point in common


def _avoids(step: Step, tube: Pair, low: arb, high: arb, box: Pair, depth: int = _DEPTH) -> bool:
    """Whether the tube misses the box between two times, by bisection."""
    if _apart(step.box(tube, low, high), box):
        return True
    middle = ((low + high) / 2).mid()
    if not depth or not _apart(step.box(tube, middle, middle), box):
        return False
    return _avoids(step, tube, low, middle, box, depth - 1) and _avoids(step, tube, middle, high, box, depth - 1)


def _column(entries: Sequence[arb | int]) -> arb_mat:
    return arb_mat(2, 1, list(entries))


def _det(m: arb_mat) -> arb:
    return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]


def _inverse(m: arb_mat) -> arb_mat:
    return arb_mat([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) * (1 / _det(m))
