"""The faces into which borders cut the unit square, with points that are surely inside them."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from epicore.base.types import Array

from .borders import RESOLUTION, Borders, misses

#: Points are tried on a grid of so many to a side, besides those between two borders.
_GRID = 16
#: The middle of a cut is trusted if no border is nearer to it than this share of the cut's length.
_CLEAR = 0.25
_FRAME = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


class Spot(NamedTuple):
    """A point of a face. The curves are about ``room`` away from it."""

    point: Array
    room: float


@dataclass(eq=False)
class Face:
    """A polygon, with ``spots`` in it from the roomiest down."""

    polygon: shapely.Polygon
    spots: list[Spot] = field(default_factory=list)


class Crossing(NamedTuple):
    """A ``point`` on curves of these ``kinds``, with a spot of the face on each side."""

    point: Array
    kinds: tuple[str, ...]
    faces: tuple[Face, Face]
    spots: tuple[Spot, Spot]


class Arrangement:
    """The ``faces``, and for each two neighbours the roomiest of their ``crossings``.

    A sliver that has no spot is left out: it is thinner than its borders are known.
    """

    def __init__(self, borders: Borders) -> None:
        self.borders = borders
        self._starts, self._ends = np.vstack([borders.starts, _FRAME[:-1]]), np.vstack([borders.ends, _FRAME[1:]])
        self._strays = np.append(borders.strays, np.zeros(4))
        lines = shapely.union_all(shapely.linestrings(np.stack([self._starts, self._ends], axis=1)))
        faces = [Face(polygon) for polygon in shapely.polygonize(shapely.get_parts(lines)).geoms]
        self._faces, self._tree = faces, shapely.STRtree([face.polygon for face in faces])

        centres = [shapely.maximum_inscribed_circle(face.polygon, 1e-3).coords[0] for face in faces]
        for point in map(np.array, [*centres, *product((np.arange(_GRID) + 0.5) / _GRID, repeat=2)]):
            if self.is_clear(point) and (face := self.face_at(point)):
                face.spots.append(Spot(point, self._room(point)))
        best: dict[frozenset, Crossing] = {}
        for crossing in filter(None, map(self._cut_across, range(len(borders.kinds)))):
            key = frozenset(crossing.faces)
            best[key] = max(best.get(key, crossing), crossing, key=lambda c: min(spot.room for spot in c.spots))
        self.crossings = list(best.values())
        self.faces = [face for face in faces if face.spots]
        for face in self.faces:
            face.spots.sort(key=lambda spot: -spot.room)

    def face_at(self, point: Array) -> Face | None:
        found = self._tree.query(shapely.Point(point), "intersects")
        return self._faces[found.min()] if found.size else None

    def is_clear(self, point: Array) -> bool:
        """Whether a point is on the same side of every curve as of its border."""
        return bool((misses(self._starts, self._ends, point) > self._strays + RESOLUTION).all())

    def _room(self, point: Array) -> float:
        return float(misses(self._starts, self._ends, point).min())

    def _cut_across(self, n: int) -> Crossing | None:
        """Cut from the start of piece n to the next border on each side, and add the middles as spots."""
        point, along = self._starts[n], self._ends[n] - self._starts[n]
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
        doubts = 4 * beyond * self._strays[met]
        here = abs(heights) < RESOLUTION
        faces, spots = [], []
        for side in (1, -1):
            ahead = ~here & (side * heights > 0)
            if ahead.any() and (doubts <= abs(heights) + RESOLUTION).all():
                length = abs(heights[ahead]).min()
                middle = point + side * normal * length / 2
                if (room := self._room(middle)) > _CLEAR * length and (face := self.face_at(middle)):
                    faces.append(face)
                    spots.append(Spot(middle, room))
                    face.spots.append(spots[-1])
        if len(faces) < 2:
            return None
        kinds = sorted(kind for k in met[here] if k < len(self.borders.kinds) for kind in self.borders.kinds[k])
        return Crossing(point, tuple(kinds), (faces[0], faces[1]), (spots[0], spots[1])) if kinds else None
