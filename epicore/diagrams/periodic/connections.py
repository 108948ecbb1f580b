"""Homoclinic and heteroclinic loops as nodes of a curve: a closed chain of saddles, each joined to the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from epicore.base.types import Array
from epicore.continuation.newton import Solution
from epicore.diagrams.common.curve import Row
from epicore.diagrams.shooting.builder import ShootingBuilder
from epicore.diagrams.shooting.mesh import MeshSection
from epicore.diagrams.shooting.multiple_shooting import MultipleShooting, ShootingSolution
from epicore.diagrams.shooting.orbits import Orbits, SampledOrbit, cross
from epicore.diagrams.shooting.saddles import Saddle, Spectrum, spectrum, start_distance
from epicore.diagrams.shooting.scheme import Leg, SeparatrixStart
from epicore.diagrams.shooting.shooting_point import ShootingPoint
from epicore.flow.dense_output import extent_of

#: The unit of a population's logarithm at a saddle, where the loop spans more than that.
_LOG_UNIT = 2.0
#: The sections move with the first saddle if that leaves less than this share of the loop's motion.
_CARRIED = 0.5
#: A parameter keeps this share of its unit in a step. Towards a saddle-node its effect grows without bound, and a unit
#: that shrank as fast would keep the walk from ever arriving.
_KEPT_UNIT = 0.9
#: Saddles that differ by less than this share of the loop's size are one.
_SAME_SADDLE = 1e-6
#: The logarithm of a ratio of eigenvalues that cannot be told from 1.
_NEUTRAL = 1e-10
#: A cycle that passes a saddle at this share of its size is taken for the loop, when a fold of cycles is followed.
#: Their parameters then differ by less than that share of what opens the loop wide, and often by its square.
HUGGING = 1e-5
#: Such a cycle may take this many times the steps of a piece of the loop, since it lingers at the saddle.
_LINGERING = 30
#: The most by which one step of the integrator can change the integral of the divergence, where it is stiff.
_STIFF_STEP = 7.0


class LoopGuess(NamedTuple):
    """A loop, in terms that do not depend on which parameters vary.

    ``points`` has each saddle in the chart, and ``outlines`` the connection that leaves it, or None for one that runs
    along an invariant axis and so cannot break. ``size`` is in the model's variables. Within the share ``doubt`` of it
    from a saddle, the outlines may be those of another orbit.
    """

    saddles: list[Saddle]
    points: Array
    outlines: list[SampledOrbit | None]
    size: Array
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class LoopPoint(ShootingPoint):
    """Its anchors begin with the ``saddles``. ``free`` says which connections are solved for; the first is."""

    saddles: list[Saddle]
    spectra: list[Spectrum]
    free: list[bool]

    OUTSIDE = "the loop reaches the edge of the window"
    SADDLE_NODE = "a saddle-node on the loop"

    @classmethod
    def solved(cls, system: MultipleShooting, solution: Solution, tangent: Array) -> Self | None:
        orbits, orbit = system.orbits, system.orbit(solution, tangent)
        if orbit is None:
            return None
        saddles, free = system.scheme.saddles, _free(system)
        spectra = _spectra(orbits, saddles, orbit.values, system.count)
        if spectra is None or not all(np.isfinite(outline.table).all() for outline in orbit.outlines):
            return None
        corners = np.column_stack([orbits.outward(extent_of(orbit.extremes)), *(one.state for one in spectra)])
        extent = np.column_stack([corners.min(axis=1), corners.max(axis=1)])
        parameters, rates = orbit.values[-system.count :], orbit.rates
        attraction = _attraction(spectra)
        log_multiplier = -math.copysign(math.inf, attraction)
        place = np.concatenate([spectra[0].state, parameters])
        row = Row(place, attraction > 0, extent, math.inf, log_multiplier, trace=sum(spectra[0].values))
        if not row.size.all():
            return None
        saddles = [Saddle(s.axes, one.branches(s.branches, row.size)) for s, one in zip(saddles, spectra, strict=True)]
        cutter = _cut(
            orbits, _sketch(orbit, saddles, free, row.size), spectra, parameters, rates, math.hypot(*solution.point)
        )
        scales = np.maximum(orbit.scales, _KEPT_UNIT * system.parameter_units)
        own, direction = cutter.shooting(scales, fold=False, saddles=saddles)
        stretch = math.sqrt(direction @ direction)
        if not 0 < stretch < math.inf:
            return None
        return cls(direction / stretch, stretch, own, row, cutter.carrier, saddles, spectra, free)

    @classmethod
    def sketched(
        cls, orbits: Orbits, sketch: LoopGuess, parameters: Array, scales: Array, reach: float, held: int | None = None
    ) -> Self | None:
        """The loop near a sketch, if no correction exceeds the reach, and the parameter numbered ``held`` stays.

        ``scales`` are the units of the parameters.
        """
        values = np.append(sketch.points, parameters)
        spectra = _spectra(orbits, sketch.saddles, values, len(parameters))
        if spectra is None:
            return None
        cutter = _cut(orbits, sketch, spectra, parameters, 0 * values)
        system, _ = cutter.shooting(scales, fold=False, saddles=sketch.saddles)
        return cls.near(system, reach, None if held is None else np.eye(len(system.units))[held - len(parameters)])

    @cached_property
    def visits(self) -> int:
        """The number of different saddles. A figure of eight passes one of them twice."""
        states = np.array([one.state for one in self.spectra]) / self.row.size
        return sum(not (abs(states[:n] - state).max(axis=1) < _SAME_SADDLE).any() for n, state in enumerate(states))

    @property
    def kind(self) -> str:
        return "homoclinic" if self.visits == 1 else "heteroclinic"

    def attraction(self) -> float:
        """Positive if the cycles next to the loop are stable; zero if the saddles do not decide that."""
        return _attraction(self.spectra)

    def hyperbolicity(self) -> float:
        return min(one.hyperbolicity for one in self.spectra)

    def margins(self) -> Mapping[str, float]:
        return {self.SADDLE_NODE: self.hyperbolicity(), self.OUTSIDE: self.system.orbits.clearance(self.row.extent)}

    def sketch(self) -> LoopGuess | None:
        orbit = self.system.retraced()
        return None if orbit is None else _sketch(orbit, self.saddles, self.free, self.row.size)

    @cached_property
    def hugging(self) -> MultipleShooting:
        """The system of the cycle that passes the first saddle at the distance ``HUGGING``.

        Its pieces leave from there, and land on the sections of the first connection.
        """
        system, scheme, saddle = self.system, self.system.scheme, self.spectra[0]
        point = system.orbits.inward(saddle.state + HUGGING * self.saddles[0].branches.sum(axis=0))
        velocity = system.orbits.field(np.concatenate([point, system.parameters])[None])[0, :2, 0]
        start = MeshSection(
            point, int(abs(velocity / scheme.size).argmax()), velocity, 1.0, 1 / max(map(abs, saddle.values))
        )
        count = 1 + next(n for n, leg in enumerate(scheme.legs) if isinstance(leg.last, SeparatrixStart))
        legs: list[Leg] = scheme.legs[:count]
        legs[0] = legs[0]._replace(first=len(scheme.starts))
        legs[-1] = legs[-1]._replace(last=len(scheme.starts))
        scheme = scheme._replace(starts=[*scheme.starts, start], legs=legs, steps=_LINGERING * scheme.steps)
        return replace(system, scheme=scheme, units=np.insert(system.units, len(scheme.starts) - 1, HUGGING))

    @cached_property
    def hugging_multiplier(self) -> float:
        """The logarithm of that cycle's multiplier; NaN if it cannot be followed."""
        # Beside a nearly degenerate saddle it would spend nearly all its time, so the saddle alone decides.
        for low, high in (one.values for one in self.spectra):
            lingering = -math.log(HUGGING) / max(min(-low, high), np.finfo(float).tiny)
            if lingering * max(-low, high) > _STIFF_STEP * _LINGERING * self.system.scheme.steps:
                return -math.copysign(_STIFF_STEP * _LINGERING * self.system.scheme.steps, self.attraction())
        linear = self.hugging.linearise(np.zeros(len(self.hugging.units)))
        if linear is None:
            return math.nan
        value = float(linear.detail.totals[1, 0])
        return value if abs(value) > _NEUTRAL / HUGGING**0.5 else 0.0


def _free(system: MultipleShooting) -> list[bool]:
    leaving = {leg.first.anchor for leg in system.scheme.legs if isinstance(leg.first, SeparatrixStart)}
    return [n in leaving for n in range(len(system.scheme.saddles))]


def _spectra(orbits: Orbits, saddles: Sequence[Saddle], values: Array, count: int) -> list[Spectrum] | None:
    spectra = []
    for n, saddle in enumerate(saddles):
        found = spectrum(orbits, np.concatenate([values[2 * n : 2 * n + 2], values[-count:]]), saddle.axes)
        if found is None:
            return None
        spectra.append(found)
    return spectra


def _attraction(spectra: Sequence[Spectrum]) -> float:
    """Beside the loop the return map is a power, and this is the logarithm of its exponent."""
    tiny = np.finfo(float).tiny
    total = sum(math.log(abs(one.values[0]) + tiny) - math.log(abs(one.values[1]) + tiny) for one in spectra)
    return total if abs(total) > _NEUTRAL else 0.0


def _sketch(orbit: ShootingSolution, saddles: list[Saddle], free: Sequence[bool], size: Array) -> LoopGuess:
    outlines = iter(orbit.outlines)
    points = orbit.values[: 2 * len(saddles)].reshape(-1, 2)
    return LoopGuess(saddles, points, [next(outlines) if is_free else None for is_free in free], size)


def saddle_units(orbits: Orbits, state: Array, size: Array) -> Array:
    """The units of a saddle's coordinates in the chart, on a loop of that size in the model's variables."""
    return np.where(orbits.logs, np.minimum(size / np.maximum(abs(state), size / _LOG_UNIT), _LOG_UNIT), size)


def separatrix(
    orbits: Orbits, parameters: Array, n: int, saddle: Spectrum, like: Array, k: int, size: Array
) -> SeparatrixStart:
    branches = saddle.branches(like, size)
    return SeparatrixStart(n, branches, k, start_distance(orbits, parameters, saddle, branches, k, size), size)


def _cut(
    orbits: Orbits, sketch: LoopGuess, spectra: Sequence[Spectrum], parameters: Array, rates: Array, stride: float = 0.0
) -> ShootingBuilder:
    """``rates`` are the changes along the curve, of the saddles first and the parameters last."""
    outlines = [outline for outline in sketch.outlines if outline is not None]
    cutter = ShootingBuilder(orbits, outlines, parameters, rates[-len(parameters) :], stride)
    for n, (saddle, one) in enumerate(zip(sketch.saddles, spectra, strict=True)):
        units = saddle_units(orbits, one.state, sketch.size)
        cutter.add_anchor(sketch.points[n], saddle.axes, units, rates[2 * n : 2 * n + 2])
    if not sketch.saddles[0].axes.any() and _moves_with(outlines[0], rates[:2]):
        cutter.carry(0)
    for n, outline in enumerate(sketch.outlines):
        if outline is None:
            continue
        ends = [(n, 1), ((n + 1) % len(spectra), 0)]
        first, last = (
            separatrix(orbits, parameters, m, spectra[m], sketch.saddles[m].branches, k, sketch.size) for m, k in ends
        )
        # The pieces must meet well beyond the points at which they start.
        states, clear = orbits.outward(outline.points).T, []
        for end in (first, last):
            distance = abs((states - spectra[end.anchor].state) / sketch.size).max(axis=1)
            clear.append(np.flatnonzero(distance >= min(max(2 * end.distance, sketch.doubt), distance.max() / 2)))
        cutter.add_legs(cutter.layout(outline.between(clear[0][0], clear[1][-1])), first, last, closed=False)
    return cutter


def _moves_with(outline: SampledOrbit, velocity: Array) -> bool:
    """Whether the area that a connection sweeps is much less as seen from a point that moves at that velocity."""
    flux = cross(outline.velocities, outline.changes)
    relative = flux - cross(outline.velocities, velocity)
    return bool(abs(relative) @ outline.durations < _CARRIED * abs(flux) @ outline.durations)
