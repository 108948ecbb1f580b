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
from epicore.proof.validated.poincare_map import SHORTEST, PoincareMap, ReturnPlan
from epicore.proof.validated.polynomial_map import SectionPiece, TooManyHalvings, polynomial_map_of
from epicore.proof.validated.preview import ApproximateOrbit, StepBudget, preview
from epicore.proof.validated.taylor_step import Accuracy, longest, taylor

from .existence import Guess, ProofContext, VerifiedCycle
from .trap import Trap

#: An orbit is first followed with these digits, at two thirds of the cost of 24. If it fails, it is given them all.
#: With fewer, many fail beside a saddle, where the enclosure is sheared most.
_FEW_DIGITS = 18
#: A map whose patches must be halved more often than this is given up for a narrower one, which is seldom as slow.
#: The number is doubled each time, in case the model needs such short patches at any width.
_HALVINGS = 5
#: A polynomial map costs about as much as this many returns of one orbit, so it is tried only if it would gain more.
_RETURNS_PER_MAP = 6
#: The first and greatest width of a polynomial map, as a share of the orbit's extent.
_WIDTH = 0.5
#: The factor on that width after a map that settled most of its piece.
_WIDER = 2.0
#: The factor on it after a map that failed, or settled little.
_NARROWER = 0.4
#: The least width. An orbit whose displacement is below this share of its extent is taken to have reached a cycle.
_NARROWEST = 1e-9
#: The share of a map's width that lies behind its start, to leave room for its error.
_OVERLAP = 1 / 32
#: Beyond this logarithm of a multiplier, single orbits come or go so fast that polynomial maps are not needed.
_STRONG = 3.0
#: A map is tried only if orbits still return at this value of s, where its piece runs from -1 to 1. The map is
#: singular where they cease to, and no polynomial fits it close to that.
_BEYOND = 3
#: An orbit from the piece of a map may take this many times the steps of the orbit beside it.
_SLOWER = 3
#: It may go this many times as far. One that goes farther is escaping, and would take its steps ever more slowly.
_FARTHER = 3
#: The steps in which an orbit is first expected to return. They are doubled each time that it does not.
_PATIENCE = 100
#: A section is kept until the flow, in units of the orbit's extent, crosses it at a slope below this.
_SHALLOW = 0.25
#: The longest piece of section that passes a cycle, as a share of the cycle's extent.
#: It is shortened tenfold until it can be validated.
_LONGEST_PASS = 0.01
#: A validated step is as much work as this many that are not.
_VALIDATED = 4
_STUCK = "the return map there cannot be told from the identity, as at a centre or a fold of cycles"


class NeutralReturn(NotProved):
    """A path has come to a ring of orbits that it cannot cross. Any other path from the same trap would do so too."""


class CycleCrossing(NamedTuple):
    """A piece of a section, between two points of the chart, that one closed orbit at most meets."""

    before: Pair
    after: Pair
    guess: Guess


class TransversalPath:
    """A path from the trap ``origin``, as far as the box ``end``.

    It goes on in the time of ``field``, and its next section is the line on which coordinate ``across`` is constant.
    Its orbits have so many ``digits``. Its next polynomial map has that ``width``, and may need so many ``halvings``.
    """

    def __init__(
        self,
        context: ProofContext,
        fields: Mapping[int, BallField],
        traps: Sequence[Trap],
        origin: Trap,
        budget: StepBudget,
    ) -> None:
        self.context = context
        self.fields = fields
        self.origin = origin
        self.budget = budget
        self.traps = [trap for trap in traps if trap is not origin]
        self.field = fields[origin.direction]
        self.across = 1
        self.width = _WIDTH
        self.digits = min(_FEW_DIGITS, context.digits)
        self.halvings = _HALVINGS
        self.centre = self.end = self.field.to_chart_point(origin.centre)
        self.crossings: list[CycleCrossing] = []
        self.methods: set[str] = set()

    def leave_trap(self, way: tuple[int, int]) -> None:
        """Begin near the rim of the trap, in that direction from its centre."""
        self.end = self.field.to_chart_point(self.origin.exit(way))
        self.across = int(abs(way[0]) > abs(way[1]))

    def leave_cycle(self, cycle: VerifiedCycle) -> None:
        """Begin just outside a cycle, on a piece of its section that no other closed orbit meets."""
        poincare, plan = cycle.poincare, cycle.poincare.plan
        radius = _monotone(poincare, cycle.crossing[plan.along])
        ends = [plan.point(poincare.position + side * radius) for side in (1, -1)]
        self.end = ends[0] if cycle.surrounds(ends[1]) else ends[1]
        self.across = plan.across
        self.field = self.fields[-1 if cycle.cycle.stable else 1]

    def run(self) -> Trap | None:
        """Go on to another trap. The result is that, or None for the window's edge."""
        while not self._has_arrived(self.end):
            start = self.end, self.across, self.width, self.budget.left
            try:
                self._leg()
            except NotProved:
                if self.digits == self.context.digits or self.budget.left < 0:
                    raise
                self.digits = self.context.digits
                self.end, self.across, self.width, self.budget.left = start
        return self._trap_of(self.end)

    def _leg(self) -> None:
        """Follow one orbit, until it arrives or the path has cut across from it."""
        orbits = None
        patience = _PATIENCE
        while not self._has_arrived(self.end):
            point = orbits.centre if orbits else self.end
            previewed = preview(self.field, point, self.across, patience, self.budget, self._has_arrived)
            orbits = orbits or LohnerEnclosure(self.field, self.end, previewed.points[0], previewed.sizes)
            if previewed.gap is None:
                patience *= 2
            elif self._cut_across(orbits, previewed, previewed.gap):
                return
            else:
                with suppress(NotProved):
                    orbits = orbits.realigned(self.across)
            self._follow(orbits, previewed)
            rates = self.field.rates(orbits.centre)
            speeds = [abs(rate) / size for rate, size in zip(rates, previewed.sizes, strict=True)]
            if speeds[self.across] < _SHALLOW * speeds[1 - self.across]:
                self.across = 1 - self.across

    def _trap_of(self, box: Pair) -> Trap | None:
        place = self.field.to_plane(box)
        return next((trap for trap in self.traps if trap.holds(place)), None)

    def _has_arrived(self, box: Pair) -> bool:
        return self.field.is_off_window(box) or self._trap_of(box) is not None

    def _follow(self, orbits: LohnerEnclosure, previewed: ApproximateOrbit) -> None:
        """Carry the enclosure for as long as the previewed orbit lasts, or until it arrives."""
        goal = Accuracy.of(self.digits)
        orbits.sizes = previewed.sizes
        remaining = previewed.duration
        trial = previewed.duration / len(previewed.points)
        while remaining > SHORTEST * previewed.duration and not self._has_arrived(self.end):
            self.budget.spend(_VALIDATED)
            arcs = taylor(self.field, orbits.centre, goal.order)
            lengths = SHORTEST * previewed.duration, min(trial, remaining)
            step, trial = longest(self.field, orbits.centre, arcs, lengths, orbits.sizes, goal)
            orbits.carry(step)
            self.end = orbits.box
            remaining -= 2 * float(step.half)

    def _cut_across(self, orbits: LohnerEnclosure, previewed: ApproximateOrbit, gap: arb) -> bool:
        """Go on along the section, if that is better than another turn of the orbit. The result says whether it was."""
        size = previewed.sizes[1 - self.across]
        # Outwards from the origin; but inwards, if the orbit winds round some other equilibrium instead.
        inside_is_left = previewed.orientation * (1 if previewed.surrounds(self.centre) else -1)
        heading = inside_is_left * (1 if self.field.rates(orbits.centre)[self.across] > 0 else -1)
        heading *= 1 if self.across else -1
        level = orbits.centre[self.across]
        if abs(previewed.divergence_integral) < _STRONG:
            while self.width > _NARROWEST and self.width * size > _RETURNS_PER_MAP * abs(gap):
                position = orbits.land(self.across, level).position
                try:
                    self._cross_by_polynomial_map(level, position, (heading * self.width * size).mid(), previewed)
                except TooManyHalvings:
                    self.halvings *= 2
                    self.width *= _NARROWER
                except NotProved:
                    self.budget.spend(0)  # raises, if that was the failure
                    self.width *= _NARROWER
                else:
                    return True
        if abs(gap) > _NARROWEST * size or previewed.divergence_integral > _STRONG:
            return False
        self._pass_cycle(level, orbits.land(self.across, level).position, heading, previewed)
        return True

    def _cross_by_polynomial_map(self, level: arb, position: arb, width: arb, previewed: ApproximateOrbit) -> None:
        """Go along the section from a position, by a signed width at most, and note the cycles that cross it."""
        piece = SectionPiece(self.across, level, (position + (0.5 - _OVERLAP) * width).mid(), width / 2)
        origin, sizes = previewed.points[0], previewed.sizes

        def has_strayed(point: Pair) -> bool:
            return any(abs(z - w) > _FARTHER * size for z, w, size in zip(point, origin, sizes, strict=True))

        def probe(s: float) -> tuple[float, float]:
            """The time of return from a point of the piece's line, and the size of the displacement in s."""
            point = piece.point(arb(s))
            orbit = preview(self.field, point, self.across, _SLOWER * len(previewed.points), self.budget, has_strayed)
            if orbit.gap is None:
                raise NotProved("an orbit does not return to the section")
            return orbit.duration, abs(float(orbit.gap / piece.half))

        probe(_BEYOND)
        periods, displacements = zip(*map(probe, (-1, 0, 1)), strict=True)
        displacement_size = max(displacements)
        require(displacement_size > 0, _STUCK)
        returns = polynomial_map_of(self.field, piece, periods, displacement_size, self.budget, self.halvings)
        start = (position - piece.middle) / piece.half
        found = returns.fixed_points(start.lower())
        require(found.end > start + _OVERLAP, _STUCK)  # so the part that is settled holds all of the position

        for low, high in found.brackets:
            s = returns.fixed_point(low, high)
            attracts = returns.displacement(low)[0] > 0
            period = periods[1] + float(s) * (periods[2] - periods[0]) / 2
            guess = self._guess(piece.point(s), period, previewed, attracts)
            self.crossings.append(CycleCrossing(piece.point(low), piece.point(high), guess))
        self.methods.add("polynomial return maps")
        self.width = min(self.width * (_WIDER if found.end > 0.5 else _NARROWER), _WIDTH)
        self.end = piece.point(found.end)
        self.field = self.fields[self.field.direction * found.sign]

    def _pass_cycle(self, level: arb, position: arb, heading: int, previewed: ApproximateOrbit) -> None:
        """Pass a cycle that the orbit has all but reached, on a piece of section where the multiplier is not 1."""
        goal = Accuracy.of(self.context.digits)
        plan = ReturnPlan(self.across, level, previewed.duration, previewed.sizes, *goal, self.context.max_steps)
        poincare = PoincareMap(self.field, plan, position.mid())
        self.budget.spend(_VALIDATED * len(poincare.steps))
        reach = heading * _monotone(poincare, position)
        guess = self._guess(plan.point(position), previewed.duration, previewed, previewed.divergence_integral < 0)
        self.end = plan.point(poincare.position + reach)
        self.crossings.append(CycleCrossing(plan.point(poincare.position - reach), self.end, guess))
        self.field = self.fields[-guess.direction]
        self.width = _WIDTH

    def _guess(self, point: Pair, period: float, previewed: ApproximateOrbit, attracts: bool) -> Guess:
        """A guess at a cycle near the previewed orbit."""
        field = self.field
        points = [[float(x) for x in field.to_plane(corner)] for corner in previewed.points]
        sizes = tuple(max(side) - min(side) for side in zip(*points, strict=True))
        return Guess(
            tuple(map(float, field.to_plane(point))), period, sizes, field.direction if attracts else -field.direction
        )


def _monotone(poincare: PoincareMap, position: arb) -> arb:
    """A radius about the map's own position that holds another, and in which the map has one fixed point at most."""
    size = poincare.plan.sizes[poincare.plan.along]
    radius = (_LONGEST_PASS * size).mid()
    while radius > (poincare.plan.tolerance.sqrt() * size).max(abs(position - poincare.position)):
        with suppress(NotProved):
            if poincare.enclose(radius).slope != 1:
                return radius
        radius = (radius / 10).mid()
    raise NeutralReturn(_STUCK)
