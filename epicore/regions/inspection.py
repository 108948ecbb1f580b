"""Take a census in every face, and check the faces against each other."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from epicore.base.limits import without_advice
from epicore.base.types import Array
from epicore.census.census import MAX_STEPS, Census, survey
from epicore.diagrams.common.family import Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.errors import ModelError
from epicore.systems.planar import PlanarSystem

from .faces import Arrangement, Crossing, Face, Spot
from .signature import Signature, can_follow, difference

#: The orbits on each section of a census, and the share of its usual budget that it has.
_SAMPLES, _BUDGET = 24, 0.25
#: The points of a face at which a census is taken: at least so many, and so many more for the area of the box.
_FEWEST_POINTS, _POINTS_PER_BOX = 3, 24
#: A further point has at least this share of the room of the first, or of the second number if that is less.
_CRAMPED, _AMPLE = 0.1, 0.1
#: A point may move by this share of its room, to have short decimals.
_ROUNDING = 0.2
#: The digits of a parameter that survive its conversion to a share of the box and back.
_DIGITS = 14
#: A change of portrait is located to this share of the box, and a curve is probed from this far.
_BRACKET = 1e-3
#: The most changes of portrait that are looked into in one face.
_MOST_CHANGES = 6


class CensusSample(NamedTuple):
    """A census at a point of the unit square. It is ``None``, with a ``fault``, if the model is degenerate there."""

    point: Array
    census: Census | None
    fault: str

    @property
    def signature(self) -> Signature | None:
        """None unless the census is complete."""
        return Signature.of(self.census) if self.census is not None and not self.fault else None


class Doubt(NamedTuple):
    """Something wrong at a point. If it is a ``change`` of portrait, a curve may be missing there."""

    point: Array
    reason: str
    change: bool = True


@dataclass
class FaceFindings:
    """The ``samples`` of a face, of which the first stands for it; what ``leaves`` the window in it; and ``doubts``."""

    samples: list[CensusSample]
    leaves: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def note_fault(self, sample: CensusSample) -> None:
        """A census that is not complete is a doubt, unless what it did find is the face's portrait."""
        if sample.fault and (sample.census is None or Signature.of(sample.census) != self.samples[0].signature):
            self.doubts.append(Doubt(sample.point, f"the census is not complete: {sample.fault}", False))


def take_census(model: PlanarSystem, parameters: dict[str, float]) -> tuple[Census | None, str]:
    """The census, and why it is not complete, if it is not."""
    try:
        census = survey(model.at(parameters), _SAMPLES, MAX_STEPS, _BUDGET)
    except ModelError as error:
        return None, str(error)
    return census, without_advice(census.unsettled[0].reason) if census.unsettled else ""


class Inspection:
    """The ``findings`` for each face. ``centres`` says that Hopf points may be centres."""

    def __init__(self, family: Family, sweep: TaskRunner, arrangement: Arrangement, *, centres: bool) -> None:
        self.family, self.sweep, self.arrangement, self.centres = family, sweep, arrangement, centres
        chosen = {face: _spread(face) for face in arrangement.faces}
        samples = iter(self._sample([self._rounded(spot) for spots in chosen.values() for spot in spots]))
        self.findings = {face: FaceFindings([next(samples) for _ in spots]) for face, spots in chosen.items()}
        for findings in self.findings.values():
            findings.samples.sort(key=lambda sample: (sample.census is None, bool(sample.fault)))
            for sample in findings.samples:
                findings.note_fault(sample)
        for crossing in arrangement.crossings:
            self._check_across(crossing)
        for n, face in enumerate(arrangement.faces):
            sweep.report("checks of the regions", n, len(arrangement.faces))
            self._check_within(face)

    def changes(self) -> list[Array]:
        """The points at which a curve may be missing."""
        doubts = (doubt for findings in self.findings.values() for doubt in findings.doubts if doubt.change)
        return list({tuple(doubt.point): doubt.point for doubt in doubts}.values())

    def values(self, point: Array) -> dict[str, float]:
        """The parameters at a point, without the digits that are only rounding."""
        values = self.family.low[2:] + point * self.family.sides[2:]
        places = [_DIGITS - math.ceil(math.log10(size)) for size in abs(self.family.ranges).max(axis=1)]
        return dict(zip(self.family.names, map(round, (values + 0.0).tolist(), places), strict=True))

    def _rounded(self, spot: Spot) -> Array:
        """A point near the spot, at which the parameters are short decimals."""
        low, sides = self.family.low[2:], self.family.sides[2:]
        places = [-math.floor(math.log10(_ROUNDING * spot.room * side)) for side in sides]
        return (np.array([round(x, n) for x, n in zip(low + spot.point * sides, places, strict=True)]) - low) / sides

    def _sample(self, points: Sequence[Array], model: PlanarSystem | None = None) -> list[CensusSample]:
        tasks = [(model or self.family.model, self.values(point)) for point in points]
        sweep = self.sweep if len(points) > 2 else TaskRunner()
        results = sweep.map("censuses of the regions", take_census, tasks)
        return [CensusSample(point, *result) for point, result in zip(points, results, strict=True)]

    def _check_across(self, crossing: Crossing) -> None:
        """If the faces do not differ as the curve says, compare points close to it, which become samples of theirs."""

        def agree(a: CensusSample, b: CensusSample) -> bool:
            before, after = a.signature, b.signature
            return not before or not after or can_follow(before, after, crossing.kinds, centres=self.centres)

        both = [self.findings[face] for face in crossing.faces]
        if both[0] is both[1] and len(crossing.kinds) > 1:  # a border that goes out and comes back, as at a cusp
            return
        if both[0] is not both[1] and agree(*(findings.samples[0] for findings in both)):
            return
        offsets = [spot.point - crossing.point for spot in crossing.spots]
        beside = self._sample([crossing.point + v * min(1, _BRACKET / np.linalg.norm(v)) for v in offsets])
        curves = " and ".join(crossing.kinds)
        for findings, sample in zip(both, beside, strict=True):
            findings.samples.append(sample)
            findings.note_fault(sample)
            if not agree(*beside):
                findings.doubts.append(
                    Doubt(crossing.point, f"the portrait does not change as the {curves} curve says")
                )
        if both[0] is both[1] and beside[0].signature != beside[1].signature:
            both[0].doubts.append(
                Doubt(crossing.point, f"the {curves} curve ends inside it, and so parts nothing", False)
            )

    def _check_within(self, face: Face) -> None:
        """Find where the portrait changes between samples, and whether only the window is to blame."""
        findings = self.findings[face]
        samples = [sample for sample in findings.samples if sample.signature]
        explained = {sample.signature for sample in samples[:1]}
        for _ in range(_MOST_CHANGES):
            known = [sample for sample in samples if sample.signature in explained]
            strange = [sample for sample in samples if sample.signature not in explained]
            if not strange or findings.doubts:
                return
            route = _route(face, known, strange)
            if route is None:
                break
            before, after = self._bracket(route, explained)
            if before.signature and after.signature and self._is_window_to_blame(before, after):
                findings.leaves.append(difference(before.signature, after.signature))
                explained.add(after.signature)
                samples.append(after)
            else:
                # A search for the curve must start from the side on which there is something to follow.
                richer = max(before, after, key=lambda each: sum(each.signature.counts) if each.signature else 0)
                findings.doubts.append(Doubt(richer.point, "the portrait changes here, though no curve was found"))
        if strange := [sample for sample in samples if sample.signature not in explained]:
            findings.doubts.append(Doubt(strange[0].point, "the portrait here is another, though no curve was found"))

    def _bracket(
        self, route: tuple[CensusSample, Array, CensusSample], explained: set[Signature | None]
    ) -> tuple[CensusSample, CensusSample]:
        """Two samples close together, of which only the first has a portrait that is explained."""
        before, middle, after = route
        while True:
            (sample,) = self._sample([middle])
            before, after = (sample, after) if sample.signature in explained else (before, sample)
            if np.linalg.norm(after.point - before.point) < _BRACKET:
                return before, after
            middle = (before.point + after.point) / 2

    def _is_window_to_blame(self, *pair: CensusSample) -> bool:
        """Whether two portraits are the same in a window that is wider, except where an axis bounds it."""
        model = self.family.model
        for reach in (1, 0.05):  # the equations may be singular farther out
            wider = model.box + reach * self.family.sides[:2, None] * [-1, 1]
            wider[np.array(self.family.axes)[:, None] & (model.box == 0)] = 0
            with suppress(ModelError):
                window = dict(zip(model.variables, wider.tolist(), strict=True))
                before, after = self._sample([sample.point for sample in pair], model.within(window))
                if before.signature and before.signature == after.signature:
                    return True
        return False


def _spread(face: Face) -> list[Spot]:
    """The roomiest spot, and then each time the one that is farthest from those chosen."""
    chosen = face.spots[:1]
    others = [spot for spot in face.spots[1:] if spot.room > _CRAMPED * min(chosen[0].room, _AMPLE)]
    while others and len(chosen) < _FEWEST_POINTS + _POINTS_PER_BOX * face.polygon.area:
        gaps = [min(np.linalg.norm(spot.point - each.point) for each in chosen) for spot in others]
        chosen.append(others.pop(int(np.argmax(gaps))))
    return chosen


def _route(
    face: Face, known: Sequence[CensusSample], strange: Sequence[CensusSample]
) -> tuple[CensusSample, Array, CensusSample] | None:
    """A short way within the face from a known sample to a strange one, with one corner."""
    pairs = sorted(((a, b) for a in known for b in strange), key=lambda p: np.linalg.norm(p[0].point - p[1].point))
    for a, b in pairs:
        for corner in [(a.point + b.point) / 2, *(spot.point for spot in face.spots)]:
            if face.polygon.contains(shapely.LineString([a.point, corner, b.point])):
                return a, corner, b
    return None
