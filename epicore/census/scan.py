"""Sample one section, and refine until every gap between samples is accounted for."""

import math
from collections.abc import Hashable
from itertools import groupby

import numpy as np

from epicore.base.budget import EXHAUSTED, Budget
from epicore.base.limits import LimitReached
from epicore.base.results import Region

from .destinations import OUTSIDE
from .gaps import WAYS, Sample, circle_together, covered, zeros_between
from .neighbourhoods import Neighbourhood
from .returns import ReturnMaps

MAX_SAMPLES = 3000
#: Steps for each orbit at first. They are raised eightfold at a time, where a gap cannot be settled without.
_FIRST_STEPS = 1000
#: The work of keeping the books on one sample for one round, in the budget's operations.
_SAMPLE_COST = 60
#: Where there is no trap, this share of the anchor's scale is left out. A tangency is cut out likewise.
_CLOSEST = 1e-9
#: Towards an anchor, each of the first samples is this much nearer than the last.
_LADDER = 0.55
#: A gap is interpolated only if it is narrower than its distance from the anchor times this, over ``samples``.
_DENSITY = 8
#: The anchor's scale is a safe bound. The field is still simple this many times further out.
_NEARLY_LINEAR = 4

# What is known of a gap. Those with a sentence leave it unsettled, and are the reasons given.
EMPTY, CYCLE, OPEN, WAITING = "empty", "cycle", "open", "waiting"
FLAT = "the displacement is below rounding error, so a semi-stable cycle or a close pair could lie here"
NARROW = "orbits closer than rounding error have different fates, as at a homoclinic loop or a canard"
SLOW = LimitReached("orbits neither came back nor ended within the steps allowed", "max_steps")
FAILED = "orbits from here reach a place where the rates overflow or are not smooth; try a smaller window"
CROWDED = f"the displacement was not resolved by {MAX_SAMPLES} samples; try a smaller window"
TOO_SMALL = "a cycle too small to resolve surrounds the focus"
UNCLOSED = LimitReached("the displacement changes sign, but no cycle could be closed", "samples")


class Scan:
    """The outcome is in ``brackets`` (pairs of samples with a cycle between), ``continua`` and ``unsettled``.

    Positions are in the chart, and grow away from the anchor.
    """

    def __init__(
        self, plane: ReturnMaps, index: int, core: Neighbourhood, count: int, max_steps: int, budget: Budget
    ) -> None:
        self.plane, self.index, self.section, self.core = plane, index, plane.sections[index], core
        self.count, self.max_steps, self.steps, self.budget = count, max_steps, min(_FIRST_STEPS, max_steps), budget
        self.near, self.far = (end * plane.outwards(index) for end in plane.ends[index])
        self.length = self.far - self.near
        self.origin = self._position(0.0)
        #: The length over which the field changes by about itself, next to the anchor.
        self.scale = self._position(core.scales[self.section.along]) - self.origin
        self.samples: list[Sample] = []
        self.allowed: dict[float, int] = {}
        self.known: dict[Hashable, str] = {}
        self.before: Hashable = None
        self.brackets: list[tuple[Sample, Sample]] = []
        self.continua: list[Region] = []
        self.unsettled: list[Region] = []
        self.worth_another_line = False
        self.refine(self._first_positions())

    @property
    def escapes(self) -> bool:
        """Whether an orbit from here leaves the window. Every cycle round the anchor then crosses nearer in."""
        return any(OUTSIDE in sample.ends for sample in self.samples)

    def _position(self, distance: float) -> float:
        """The position at a distance from the anchor in the model's own variable, or at the section's far end."""
        c = self.section
        reach = c.far - c.anchor[c.along]
        x = c.anchor[c.along] + math.copysign(min(distance, abs(reach)), reach)
        return self.plane.outwards(self.index) * float(self.plane.chart.inward(c.along, x))

    def _size(self, position: float) -> float:
        """The length against which things are small here. It owes nothing to a window that is far larger."""
        return min(self.length, max(self.scale, position - self.origin))

    def _first_positions(self) -> list[float]:
        """Even steps in the chart and in the model's own variable, and geometric ones towards the ends."""
        c, count = self.section, self.count
        closest = _CLOSEST * self._size(self.near)
        if c.first and self.core.trap is not None:
            closest = self._position(min(1.9 * self.core.trap[c.along], abs(c.far - c.near) / 2)) - self.near
            self.before = c.anchor
        even = (np.arange(count) + 0.618) / count  # off round numbers, where textbook cycles lie
        own = self.plane.outwards(self.index) * self.plane.chart.inward(c.along, c.near + (c.far - c.near) * even[1::2])
        offsets = [closest, *(even[::2] * self.length).tolist(), *(own - self.near).tolist(), self.length]
        towards_tangency = 0.2 ** np.arange(1, 6)
        inmost = 1.5 * closest if c.first else self._size(self.near) / count
        dense, step = 1 / (1 + 0.95 * _DENSITY / count), 3 * self.length / _DENSITY
        while (step := step * (max(dense, _LADDER) if step > _NEARLY_LINEAR * self.scale else _LADDER)) > inmost:
            offsets.append(step)
        if not c.first:
            offsets += (inmost * towards_tangency).tolist()
        if not c.last:
            offsets += (self.length - self.length / count * towards_tangency).tolist()
        return [self.near + offset for offset in offsets if offset >= closest]

    def measure(self, positions: list[float]) -> list[Sample]:
        shots = self.plane.shoot(self.index, [(p, way) for p in positions for way in WAYS], self.steps, self.budget)
        return [Sample(p, *shots[2 * n : 2 * n + 2]) for n, p in enumerate(positions)]

    def refine(self, positions: list[float]) -> None:
        """Add samples, then more wherever they are needed."""
        while positions:
            self.allowed |= dict.fromkeys(positions, self.steps)
            old, new = self.samples, self.measure(sorted(set(positions)))
            # An orbit that the budget cut short does not replace an earlier try.
            merged = {sample.position: sample for sample in ((*new, *old) if self.budget.spent else (*old, *new))}
            samples = self.samples = [merged[position] for position in sorted(merged)]
            self.budget.spend(_SAMPLE_COST * len(samples))
            safe = covered(samples, self.before, OUTSIDE)
            verdicts = [EMPTY if done else self._judge(i) for i, done in enumerate(safe)]
            if self.budget.spent:
                verdicts = [EXHAUSTED if verdict in (OPEN, WAITING) else verdict for verdict in verdicts]
            gaps = [(samples[i].position, samples[i + 1].position) for i, v in enumerate(verdicts) if v == OPEN]
            waiting = {s for i, v in enumerate(verdicts) if v == WAITING for s in samples[i : i + 2] if s.stalled}
            if waiting and all(self.allowed[s.position] == self.steps for s in waiting):
                # Cheap gaps go first, since the slow ones may take all that is left of the budget.
                self.steps = self.steps if gaps else min(8 * self.steps, self.max_steps)
            parts = 8 if len(gaps) == 1 else 4 if len(gaps) < 6 else 2  # enough to fill the integrator's lanes
            positions = [s.position for s in waiting if self.allowed[s.position] < self.steps]
            positions += [a + (b - a) * n / parts for a, b in gaps for n in range(1, parts)]
        self._conclude(verdicts)

    def _judge(self, i: int) -> str:
        a, b = pair = self.samples[i], self.samples[i + 1]
        context = tuple(self.samples[max(i - 1, 0) : i + 3]), i == 0
        if context in self.known:
            return self.known[context]
        width, size = b.position - a.position, self._size(a.position)
        # However wide the window, samples are as dense as in one a few times the size of the orbits through them.
        sparse = width > _DENSITY / self.count * max(_NEARLY_LINEAR * self.scale, a.position - self.origin)
        zeros = 0 if circle_together(a, b) else None if sparse else zeros_between(self.samples, i)
        if zeros is not None or (a.quiet(8) and b.quiet(8)):
            return self.known.setdefault(context, FLAT if zeros is None else CYCLE if zeros else EMPTY)
        log = self.plane.chart.logs[self.section.along]
        narrow = width < 3e-14 * (abs(a.position) + log) + 1e-20 * size
        narrow |= (a.quiet() or b.quiet()) and not (a.sign and b.sign) and width < 1e-10 * size
        # If neither orbit of either sample says anything new, more samples between them will not.
        barren = not (a.sign or b.sign or sparse) and all(p.end == q.end for p, q in zip(a.shots, b.shots, strict=True))
        if allowed := [self.allowed[s.position] for s in pair if s.stalled]:
            # More steps are worth their cost if splitting cannot help, or if returning orbits need nearly as many.
            needed = max((shot.steps for s in pair for shot in s.shots if shot.returned), default=math.inf)
            if needed == math.inf and sparse:
                return OPEN
            if min(allowed) < self.max_steps and (narrow or min(allowed) < 4 * needed):
                return WAITING
            if narrow or needed == math.inf:
                return SLOW
        if (a.failed or b.failed) and (narrow or barren):
            return FAILED
        return NARROW if narrow else CROWDED if len(self.samples) > MAX_SAMPLES else OPEN

    def _conclude(self, verdicts: list[str]) -> None:
        samples = self.samples
        self.brackets = [(samples[i], samples[i + 1]) for i, v in enumerate(verdicts) if v == CYCLE]
        self.continua, self.unsettled, self.worth_another_line = [], [], False
        for settled, run in groupby(range(len(verdicts)), key=lambda i: verdicts[i] in (EMPTY, CYCLE)):
            gaps = list(run)
            if not settled:
                self._explain(gaps[0], gaps[-1] + 1, [verdicts[i] for i in gaps])
        first = samples[0]
        if self.section.first and self.before is None and verdicts[0] != FLAT and first.sign * self.core.drift < 0:
            self.report(self.unsettled, self.near, first.position, TOO_SMALL)

    def _explain(self, i: int, j: int, reasons: list[str]) -> None:
        """Account for the unsettled gaps from sample i to sample j."""
        a, b = self.samples[i], self.samples[j]
        others = [reason for reason in reasons if reason not in (FLAT, NARROW)]
        if others or FLAT not in reasons:
            self.worth_another_line |= NARROW in reasons or FAILED in reasons
            self.report(
                self.unsettled, a.position, b.position, EXHAUSTED if EXHAUSTED in others else [*others, NARROW][0]
            )
            return
        central = self.section.first and all(s.quiet(8) or not s.sign for s in self.samples[:i])
        # The displacement is analytic: either it is zero as far as orbits return, or it rises out of the noise.
        inner, outer = (
            next((s.sign for s in side if not s.quiet(4)), 0) for side in (self.samples[i::-1], self.samples[j:])
        )
        inner = self.core.drift if central else inner
        closed = [s for s in self.samples[i : j + 1] if s.best and s.best.noise < 1e-9 * self._size(s.position)]
        start = self.near if central else a.position
        if not inner and not outer and len(closed) > 2:
            self.report(self.continua, start, b.position, "every orbit closes, to within rounding error")
        elif (
            central
            and inner == outer != 0
            and NARROW not in reasons
            and self.core.keeps_drifting(self.plane.state(self.index, b.position))
        ):
            return  # a weak focus: its focal values predict the first drift that can be measured, and no change before
        elif central and inner * outer < 0:
            self.report(self.unsettled, start, b.position, TOO_SMALL)
        else:
            self.worth_another_line |= NARROW in reasons or len(closed) <= 2
            self.brackets += [(a, b)] * (a.sign == inner == -outer == -b.sign != 0 and NARROW not in reasons)
            self.report(self.unsettled, start, b.position, NARROW if NARROW in reasons else FLAT)

    def report(self, regions: list[Region], start: float, stop: float, reason: str) -> None:
        a, b = self.plane.state(self.index, start), self.plane.state(self.index, stop)
        regions.append(Region({k: min(a[k], b[k]) for k in a}, {k: max(a[k], b[k]) for k in a}, reason))
