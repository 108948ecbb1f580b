"""A path out of a trap, with every place at which a closed orbit may meet it.

It is made of orbits, which no other orbit crosses, and of pieces of sections, on which the return map is known.
It follows an orbit while that gets somewhere. Where the orbit lingers, it cuts across the spiral.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from flint import arb

from epicore.proof.validated.ball_field import BallField, NotProved, Pair, require
from epicore.proof.validated.lohner import LohnerEnclosure
from epicore.proof.validated.poincare_map import SHORTEST, Plan, PoincareMap
from epicore.proof.validated.polynomial_map import Stretch, return_map
from epicore.proof.validated.preview import ApproximateOrbit, Work, preview
from epicore.proof.validated.taylor_step import Accuracy, longest, taylor

from .existence import Guess, ProofContext, VerifiedCycle
from .trap import Trap

#: A ribbon costs about as much as this many laps of one orbit, so it is tried only if it would gain more.
_LAPS_PER_RIBBON = 6
#: The first width of a ribbon as a share of the orbit's extent, the factors by which success and failure change
#: that share, and the least. The last is also the gap at which an orbit is taken to have reached a cycle.
_WIDTH, _WIDER, _NARROWER, _NARROWEST = 0.5, 2.0, 0.4, 1e-9
#: The share of a ribbon's width that lies behind its start, to leave room for its error.
_OVERLAP = 1 / 32
#: Beyond this logarithm of a multiplier, single orbits come or go so fast that ribbons are not needed.
_STRONG = 3.0
#: The steps in which an orbit is first expected to return. They are doubled each time that it does not.
_PATIENCE = 100
#: A section is kept until the flow, in units of the orbit's extent, crosses it at a slope below this.
_SHALLOW = 0.25
#: The longest hop over a cycle, as a share of its extent. It is shortened tenfold until it can be validated.
_HOP = 0.01
#: A validated step is as much work as this many that are not.
_VALIDATED = 4
_STUCK = "the return map there cannot be told from the identity, as at a centre or a fold of cycles"


class CycleCrossing(NamedTuple):
    """A piece of a section, between two points of the chart, that one closed orbit at most meets."""

    before: Pair
    after: Pair
    guess: Guess


class TransversalPath:
    """A path from the trap ``origin``, as far as the box ``end``.

    It goes on in the time of ``field``, and its next section is the line on which coordinate ``across`` is constant.
    """

    def __init__(
        self, setting: ProofContext, fields: Mapping[int, BallField], traps: Sequence[Trap], origin: Trap, work: Work
    ) -> None:
        self.setting, self.fields, self.origin, self.work = setting, fields, origin, work
        self.traps = [trap for trap in traps if trap is not origin]
        self.field, self.across, self.width = fields[origin.way], 1, _WIDTH
        self.centre = self.end = self.field.to_chart_point(origin.centre)
        self.crossings: list[CycleCrossing] = []
        self.methods: set[str] = set()

    def leave_trap(self, along: int, sense: int) -> None:
        """Begin near the rim of the trap, displaced in one variable."""
        self.end, self.across = self.field.to_chart_point(self.origin.exit(along, sense)), 1 - along

    def leave_cycle(self, cycle: VerifiedCycle) -> None:
        """Begin just outside a cycle, on a piece of its section that no other closed orbit meets."""
        lap, plan = cycle.lap, cycle.lap.plan
        radius = _monotone(lap, cycle.crossing[plan.along])
        ends = [plan.point(lap.position + side * radius) for side in (1, -1)]
        self.end = ends[0] if cycle.surrounds(ends[1]) else ends[1]
        self.across, self.field = plan.across, self.fields[-1 if cycle.cycle.stable else 1]

    def run(self) -> Trap | None:
        """Go on to another trap. The result is that, or None for the window's edge."""
        bundle, patience = None, _PATIENCE
        while not self._has_arrived(self.end):
            point = bundle.centre if bundle else self.end
            course = preview(self.field, point, self.across, patience, self.work, self._has_arrived)
            bundle = bundle or LohnerEnclosure(self.field, self.end, course.points[0], course.sizes)
            if course.gap is None:
                patience *= 2
            elif self._cut_across(bundle, course, course.gap):
                bundle = None
                continue
            self._follow(bundle, course)
            rates = self.field.rates(bundle.centre)
            speeds = [abs(rate) / size for rate, size in zip(rates, course.sizes, strict=True)]
            if speeds[self.across] < _SHALLOW * speeds[1 - self.across]:
                self.across = 1 - self.across
        return self._trap_of(self.end)

    def _trap_of(self, box: Pair) -> Trap | None:
        place = self.field.to_plane(box)
        return next((trap for trap in self.traps if trap.holds(place)), None)

    def _has_arrived(self, box: Pair) -> bool:
        return self.field.is_off_window(box) or self._trap_of(box) is not None

    def _follow(self, bundle: LohnerEnclosure, course: ApproximateOrbit) -> None:
        """Carry the bundle for as long as the course lasts, or until it arrives."""
        goal, bundle.sizes = Accuracy.of(self.setting.digits), course.sizes
        remaining, trial = course.duration, course.duration / len(course.points)
        while remaining > SHORTEST * course.duration and not self._has_arrived(self.end):
            self.work.spend(_VALIDATED)
            arcs = taylor(self.field, bundle.centre, goal.order)
            lengths = SHORTEST * course.duration, min(trial, remaining)
            step, trial = longest(self.field, bundle.centre, arcs, lengths, bundle.sizes, goal)
            bundle.carry(step)
            self.end, remaining = bundle.box, remaining - 2 * float(step.half)

    def _cut_across(self, bundle: LohnerEnclosure, course: ApproximateOrbit, gap: arb) -> bool:
        """Go on along the section, if that is better than another lap of the orbit. The result says whether it was."""
        size = course.sizes[1 - self.across]
        # Outwards from the origin; but inwards, if the orbit winds round some other equilibrium instead.
        inside_is_left = course.orientation * (1 if course.surrounds(self.centre) else -1)
        heading = inside_is_left * (1 if self.field.rates(bundle.centre)[self.across] > 0 else -1)
        heading *= 1 if self.across else -1
        level = bundle.centre[self.across]
        if abs(course.exponent) < _STRONG:
            while self.width > _NARROWEST and self.width * size > _LAPS_PER_RIBBON * abs(gap):
                position = bundle.land(self.across, level).position
                try:
                    self._ribbon(level, position, (heading * self.width * size).mid(), course)
                except NotProved:
                    self.work.spend(0)  # raises, if that was the failure
                    self.width *= _NARROWER
                else:
                    return True
        if abs(gap) > _NARROWEST * size or course.exponent > _STRONG:
            return False
        self._hop(level, bundle.land(self.across, level).position, heading, course)
        return True

    def _ribbon(self, level: arb, position: arb, width: arb, course: ApproximateOrbit) -> None:
        """Sweep the section from a position, over a signed width at most."""
        stretch = Stretch(self.across, level, (position + (0.5 - _OVERLAP) * width).mid(), width / 2)
        periods, signal = list[float](), 0.0
        for side in (1, 0, -1):  # the far end is the likeliest to fail
            point = stretch.point(arb(side))
            probe = preview(self.field, point, self.across, 3 * len(course.points), self.work, lambda _: False)
            if probe.gap is None:
                raise NotProved("the ribbon does not return to the section")
            periods.insert(0, probe.duration)
            signal = max(signal, abs(float(probe.gap / stretch.half)))
        require(signal > 0, _STUCK)
        returns = return_map(self.field, stretch, periods, signal, self.work)
        start = ((position - stretch.middle) / stretch.half).lower()
        sweep = returns.sweep(start)
        require(sweep.end > start + _OVERLAP, _STUCK)

        for low, high in sweep.brackets:
            s = returns.fixed_point(low, high)
            attracts = returns.displacement(low)[0] > 0
            period = periods[1] + float(s) * (periods[2] - periods[0]) / 2
            guess = self._guess(stretch.point(s), period, course, attracts)
            self.crossings.append(CycleCrossing(stretch.point(low), stretch.point(high), guess))
        self.methods.add("polynomial return maps")
        self.width = min(self.width * (_WIDER if sweep.end > 0.5 else _NARROWER), _WIDTH)
        self.end, self.field = stretch.point(sweep.end), self.fields[self.field.way * sweep.sign]

    def _hop(self, level: arb, position: arb, heading: int, course: ApproximateOrbit) -> None:
        """Pass a cycle that the orbit has all but reached, on a piece of section where the multiplier is not 1."""
        goal = Accuracy.of(self.setting.digits)
        plan = Plan(self.across, level, course.duration, course.sizes, *goal, self.setting.max_steps)
        lap = PoincareMap(self.field, plan, position.mid())
        self.work.spend(_VALIDATED * len(lap.steps))
        reach = heading * _monotone(lap, position)
        guess = self._guess(plan.point(position), course.duration, course, course.exponent < 0)
        self.end = plan.point(lap.position + reach)
        self.crossings.append(CycleCrossing(plan.point(lap.position - reach), self.end, guess))
        self.field, self.width = self.fields[-guess.way], _WIDTH

    def _guess(self, point: Pair, period: float, course: ApproximateOrbit, attracts: bool) -> Guess:
        """A guess at a cycle near the course."""
        field = self.field
        outline = [[float(x) for x in field.to_plane(corner)] for corner in course.points]
        sizes = tuple(max(side) - min(side) for side in zip(*outline, strict=True))
        return Guess(tuple(map(float, field.to_plane(point))), period, sizes, field.way if attracts else -field.way)


def _monotone(lap: PoincareMap, position: arb) -> arb:
    """A radius about the lap's start that holds a position, and in which the return map has one fixed point at most."""
    size = lap.plan.sizes[lap.plan.along]
    radius = (_HOP * size).mid()
    while radius > (lap.plan.tolerance.sqrt() * size).max(abs(position - lap.position)):
        with suppress(NotProved):
            if lap.enclose(radius).slope != 1:
                return radius
        radius = (radius / 10).mid()
    raise NotProved(_STUCK)
