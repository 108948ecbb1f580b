"""Turn outlines into a system of multiple shooting."""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from epicore.base.types import Array
from epicore.flow.simd import LANES

from .mesh import RADIUS, MeshSection, ShootingMesh, metric_of
from .multiple_shooting import MultipleShooting
from .orbits import PER_STEP, Orbits, SampledOrbit, cross
from .saddles import Saddle
from .scheme import BACKWARDS, FORWARDS, LONGEST_MOVE, Leg, Scheme, SeparatrixStart

#: A start moves with a saddle that is within this distance, and a whole cycle with a focus within that. The field
#: must be so nearly linear in between that its determinant changes by less than the factor.
_BESIDE_SADDLE, _ROUND_FOCUS, _NEARLY_LINEAR = 0.1 * RADIUS, 2 * RADIUS, 1.25
#: A relay only follows the rest of the orbit, so its unit is this many sizes, and it adds little to a step.
_RELAY_UNIT = 4.0
#: A start beside a saddle may move by this share of its distance in a step, so that it crosses no separatrix.
_APPROACH = 0.5


class ShootingBuilder:
    """Collects the starts, legs and anchors of a scheme, and the tangent of the curve in the new unknowns.

    The tangent comes from how the orbit itself moves, so the walk keeps its direction wherever the cuts fall.
    """

    def __init__(
        self, orbits: Orbits, outlines: Sequence[SampledOrbit], parameters: Array, rates: Array, stride: float = 0.0
    ) -> None:
        """``rates`` are those of the parameters along the curve, and ``stride`` is the length of the last step."""
        self.orbits, self.parameters, self.rates, self.stride = orbits, parameters, rates, stride
        self.metric, self._connections = metric_of(outlines), len(outlines)
        points = np.concatenate([outline.points for outline in outlines], axis=1)
        self.size, self.steps, self.time = points.max(axis=1) - points.min(axis=1), 0, 0.0
        self.starts: list[MeshSection] = []
        self.legs: list[Leg] = []
        self.axes: list[Array] = []
        self.anchors: list[Array] = []
        self.anchor_units: list[Array] = []
        self.anchor_rates: list[Array] = []
        self.start_rates: list[float] = []
        self.carried_by: int | None = None

    @property
    def carrier(self) -> Array | None:
        return None if self.carried_by is None else self.orbits.outward(self.anchors[self.carried_by])

    def carry(self, anchor: int) -> None:
        """Let every section that is added from now on move with this anchor."""
        self.carried_by = anchor

    def add_anchor(self, point: Array, axes: Array, units: Array, rates: Array) -> int:
        self.anchors.append(point)
        self.axes.append(axes)
        self.anchor_units.append(units)
        self.anchor_rates.append(rates)
        return len(self.anchors) - 1

    def add_start(self, layout: ShootingMesh, n: int, *, may_carry: bool = False) -> int:
        section = layout.start(n)
        anchor = self._anchor_for(section, may_carry)
        if anchor is not None and anchor != self.carried_by:
            offset = section.point - self.anchors[anchor]
            nearest = abs(cross(section.velocity, offset) / section.velocity[section.axis])
            section = section._replace(width=min(section.width, _APPROACH / LONGEST_MOVE * float(nearest)))
        return self._add_section(layout, n, section, anchor)

    def _add_section(self, layout: ShootingMesh, n: int, section: MeshSection, anchor: int | None) -> int:
        change = layout.outline.changes[:, n]
        if anchor is not None:
            change = change - self.anchor_rates[anchor]
        # Slide the change along the orbit, on to the section.
        axis, velocity = section.axis, section.velocity
        self.start_rates.append(float(change[1 - axis] - change[axis] * velocity[1 - axis] / velocity[axis]))
        self.starts.append(self.anchored(section, anchor))
        return len(self.starts) - 1

    def layout(self, outline: SampledOrbit) -> ShootingMesh:
        return ShootingMesh(outline, self.metric, self._saddle_near)

    def _saddle_near(self, point: Array) -> Array | None:
        found = self._equilibrium_near(point, may_carry=False)
        return None if found is None else found[0]

    def _equilibrium_near(self, point: Array, *, may_carry: bool) -> tuple[Array, Array] | None:
        """The saddle in whose linear neighbourhood a point lies, or such a focus; and the rates' gradients there."""
        z = np.concatenate([point, self.parameters])
        (f, a, b), (g, c, d) = self.orbits.field(z[None])[0, :2, :3].tolist()
        determinant = a * d - b * c
        if determinant == 0 or not math.isfinite(determinant) or (determinant > 0 and not may_carry):
            return None
        distance = math.hypot(*(self.metric @ [d * f - b * g, a * g - c * f])) / abs(determinant)
        if not distance < (_ROUND_FOCUS if determinant > 0 else _BESIDE_SADDLE):
            return None
        found = self.orbits.equilibrium(z, self.size, reach=_ROUND_FOCUS)
        if found is None:
            return None
        return found if 1 / _NEARLY_LINEAR < cross(*found[1].T[:2]) / determinant < _NEARLY_LINEAR else None

    def _anchor_for(self, section: MeshSection, may_carry: bool) -> int | None:
        """The equilibrium in whose linear neighbourhood the start lies, or else the one that carries the orbit."""
        found = self._equilibrium_near(section.point, may_carry=may_carry)
        if found is None:
            return self.carried_by
        point, slopes = found
        # It follows from the parameters, so it gets units in which it adds little to the length of a step.
        units = np.maximum(np.where(self.orbits.logs, 1.0, self.orbits.family.sides[:2]), self.size)
        rates = np.asarray(-np.linalg.solve(slopes[:, :2], slopes[:, 2:] @ self.rates), float)
        anchor = self.add_anchor(point, np.zeros(2, bool), units, rates)
        if cross(*slopes.T[:2]) > 0:
            self.carry(anchor)
        return anchor

    def anchored(self, section: MeshSection, anchor: int | None) -> MeshSection:
        return (
            section if anchor is None else section._replace(point=section.point - self.anchors[anchor], anchor=anchor)
        )

    def add_cycle(self, outline: SampledOrbit) -> float:
        """Cut a closed outline, and return by how much its errors shrink from the first start, as a logarithm."""
        layout = self.layout(outline)
        peak, contraction = layout.peak()
        if peak:
            layout = self.layout(outline.between(peak, peak))
        start = self.add_start(layout, 0, may_carry=True)
        self.add_legs(layout, start, start, closed=True)
        return contraction

    def add_legs(
        self, layout: ShootingMesh, first: int | SeparatrixStart, last: int | SeparatrixStart, *, closed: bool
    ) -> None:
        """Cut an outline between two starts or separatrices, which are the same start if it is ``closed``."""
        final = len(layout.speeds) - 1
        cuts = [0, *layout.cuts(0, final, may_meet_at_ends=closed), final]
        starts = {0: first, final: last} | {n: self.add_start(layout, n) for n in cuts[2:-1:2]}
        meetings = cuts[1::2]
        spare = LANES // (1 + len(self.parameters)) // self._connections - len(set(cuts)) + 1
        starts |= {n: self._add_relay(layout, n) for n in layout.relays(cuts, spare, self.stride)}
        for begin, end in pairwise(sorted(starts)):
            one, other = starts[begin], starts[end]
            # Beyond the last start that is no relay, pieces run forwards as far as the meeting, then backwards.
            valley = meetings[bisect(cuts[::2], begin) - 1]
            n = min(max(valley, begin), end)
            meeting = layout.meeting(begin, n, end)
            self.steps = max(self.steps, max(n - begin, end - n) // PER_STEP)
            self.time = max(self.time, float(layout.outline.durations[begin:end].sum()) / PER_STEP)
            if begin < n < end:
                self.legs.append(Leg(one, self.anchored(meeting, self.carried_by), other))
            else:  # single shooting, from one start to the section of the other
                idle, start = (FORWARDS, one) if n == begin else (BACKWARDS, other)
                assert isinstance(start, int)
                self.legs.append(
                    Leg(one, self.starts[start]._replace(span=meeting.span, width=meeting.width), other, idle)
                )

    def _add_relay(self, layout: ShootingMesh, n: int) -> int:
        section = layout.start(n)
        width = _RELAY_UNIT * layout.unit(section.axis)
        return self._add_section(layout, n, section._replace(width=width), self.carried_by)

    def shooting(self, scales: Array, *, fold: bool, saddles: Sequence[Saddle] = ()) -> tuple[MultipleShooting, Array]:
        """The system, and the change in its unknowns along the curve."""
        scheme = Scheme(self.starts, self.legs, self.axes, self.size, self.steps, self.time, saddles)
        units = np.concatenate([[start.width for start in self.starts], *self.anchor_units, scales])
        rates = np.concatenate([self.start_rates, *self.anchor_rates, self.rates])
        return MultipleShooting(
            self.orbits, scheme, np.concatenate([*self.anchors, self.parameters]), units, fold
        ), rates / units
