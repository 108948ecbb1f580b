"""The planar arrangement of the borders: the faces of the unit square, with points that are surely inside them."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from epicore.base.geometry import segment_distances
from epicore.base.types import Array

from .borders import RESOLUTION, Borders

#: Points are tried on a grid of so many to a side, besides those between two borders.
_GRID = 16
#: The middle of a cut is trusted if no border is nearer to it than this share of the cut's length.
_CLEAR = 0.25
#: The accuracy of the centre of a face's largest inscribed circle. It only has to be well inside.
_CENTRE_TOLERANCE = 1e-3
#: The edge of the unit square, as a closed line.
_FRAME = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


class InteriorPoint(NamedTuple):
    """A ``point`` that is surely inside a face. The nearest curve is about ``clearance`` away from it."""

    point: Array
    clearance: float


@dataclass(eq=False)
class Face:
    """A face of the arrangement: a ``polygon``, with its ``interior_points`` in order of falling clearance."""

    polygon: shapely.Polygon
    interior_points: list[InteriorPoint] = field(default_factory=list)


class Crossing(NamedTuple):
    """A crossing of a border: a ``point`` on curves of these ``kinds``.

    ``faces`` are those on its two sides, and ``interior_points`` has a point of each that is close to the crossing.
    """

    point: Array
    kinds: tuple[str, ...]
    faces: tuple[Face, Face]
    interior_points: tuple[InteriorPoint, InteriorPoint]

    @property
    def clearance(self) -> float:
        return min(interior.clearance for interior in self.interior_points)


class Arrangement:
    """The ``faces`` into which the borders cut the unit square, and the clearest of the ``crossings`` between each two.

    A sliver that has no interior point is left out: it is thinner than its borders are known.
    """

    def __init__(self, borders: Borders) -> None:
        self.borders = borders
        self._starts = np.vstack([borders.starts, _FRAME[:-1]])
        self._ends = np.vstack([borders.ends, _FRAME[1:]])
        self._errors = np.append(borders.errors, np.zeros(4))
        lines = shapely.union_all(shapely.linestrings(np.stack([self._starts, self._ends], axis=1)))
        faces = [Face(polygon) for polygon in shapely.polygonize(shapely.get_parts(lines)).geoms]
        self._faces = faces
        self._tree = shapely.STRtree([face.polygon for face in faces])

        centres = [shapely.maximum_inscribed_circle(face.polygon, _CENTRE_TOLERANCE).coords[0] for face in faces]
        for point in map(np.array, [*centres, *product((np.arange(_GRID) + 0.5) / _GRID, repeat=2)]):
            if self.is_clear(point) and (face := self.face_at(point)):
                face.interior_points.append(InteriorPoint(point, self._clearance(point)))
        best: dict[frozenset, Crossing] = {}
        for crossing in filter(None, map(self._cut_across, range(len(borders.kinds)))):
            key = frozenset(crossing.faces)
            if key not in best or crossing.clearance > best[key].clearance:
                best[key] = crossing
        self.crossings = list(best.values())
        self.faces = [face for face in faces if face.interior_points]
        for face in self.faces:
            face.interior_points.sort(key=lambda interior: -interior.clearance)

    def face_at(self, point: Array) -> Face | None:
        found = self._tree.query(shapely.Point(point), "intersects")
        return self._faces[found.min()] if found.size else None

    def is_clear(self, point: Array) -> bool:
        """Whether a point is on the same side of every curve as of its border."""
        return bool((segment_distances(self._starts, self._ends, point) > self._errors + RESOLUTION).all())

    def _clearance(self, point: Array) -> float:
        return float(segment_distances(self._starts, self._ends, point).min())

    def _cut_across(self, n: int) -> Crossing | None:
        """Cut from the start of piece n to the next border on each side, and add the middles as interior points."""
        point = self._starts[n]
        along = self._ends[n] - point
        if np.linalg.norm(along) < RESOLUTION:
            return None
        normal = np.array([-along[1], along[0]]) / np.linalg.norm(along)
        # Where the pieces meet the normal line. Each holds its lower end and not its upper one, so none counts twice.
        first, last = (self._starts - point) @ along, (self._ends - point) @ along
        (met,) = np.nonzero((first <= 0) != (last <= 0))
        shares = first[met] / (first[met] - last[met])
        heights = (self._starts[met] + shares[:, None] * (self._ends - self._starts)[met] - point) @ normal
        # A piece is on its curve at its corners, unless it only stands in for one that was not followed.
        lengths = np.linalg.norm((self._ends - self._starts)[met], axis=1)
        beyond = np.maximum(np.minimum(shares, 1 - shares) - abs(heights) / lengths, 0)
        deviations = 4 * beyond * self._errors[met]
        here = abs(heights) < RESOLUTION
        faces = []
        interior_points = []
        for side in (1, -1):
            ahead = ~here & (side * heights > 0)
            if ahead.any() and (deviations <= abs(heights) + RESOLUTION).all():
                length = abs(heights[ahead]).min()
                middle = point + side * normal * length / 2
                if (clearance := self._clearance(middle)) > _CLEAR * length and (face := self.face_at(middle)):
                    faces.append(face)
                    interior_points.append(InteriorPoint(middle, clearance))
                    face.interior_points.append(interior_points[-1])
        if len(faces) < 2:
            return None
        kinds = sorted(kind for k in met[here] if k < len(self.borders.kinds) for kind in self.borders.kinds[k])
        if not kinds:
            return None
        return Crossing(point, tuple(kinds), (faces[0], faces[1]), (interior_points[0], interior_points[1]))
