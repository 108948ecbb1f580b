"""Find the ω-limit set of the orbit from a point, among the equilibria and cycles of a census."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import shapely

from epicore.base.types import Array
from epicore.errors import ModelError, OrbitLostError, SolverError
from epicore.flow.simulate import is_far_outside, simulate
from epicore.local.equilibria import Equilibrium

from .census import Census
from .cycle import Cycle

#: An orbit is followed in at most this many stages.
_MAX_STAGES = 14
#: The first stage lasts this many of the fastest time scale at any equilibrium.
_FIRST_DURATION = 10
#: Each stage lasts this many times longer than the last.
_GROWTH = 4
#: The most steps in one stage.
_MAX_STEPS = 20_000
#: An orbit has arrived if it is within this share of the window, and of its distance from any other limit set.
_ARRIVED = 1e-3
#: It has left for good once it is this many windows away.
_FAR = 100


class OrbitOutcome(StrEnum):
    """What becomes of an orbit that tends to no equilibrium or cycle of the census. The values serve as labels."""

    LEAVES = "leaves the window"
    ON_CURVE = "ends on a curve of equilibria"
    CLOSED = "stays on a closed orbit"
    UNKNOWN = ""


#: An attractor of the census, or else what becomes of the orbit.
LimitSet = Equilibrium | Cycle | OrbitOutcome


class LimitSets:
    """A finder of the limit sets of orbits, which follows each until an attractor of the ``census`` has caught it.

    Points are measured in ``sides`` of the window. ``centres`` are the equilibria in those units, and ``shapes`` are
    the equilibria followed by the cycles.
    """

    def __init__(self, census: Census) -> None:
        self.census = census
        self.model = census.model
        self.sides = np.ptp(self.model.box, axis=1)
        self.centres = [np.array(list(point.state.values())) / self.sides for point in census.equilibria]
        rings = [shapely.LinearRing(np.transpose([*cycle.orbit.values.values()]) / self.sides) for cycle in census]
        self.shapes = [*map(shapely.Point, self.centres), *rings]
        rates = [abs(value) for point in census.equilibria for value in point.eigenvalues if abs(value) > 0]
        self.first_duration = _FIRST_DURATION / max(rates) if rates else 1.0

    def of(self, start: Array) -> LimitSet:
        """The limit set of the orbit from a state, which may leave the window and come back."""
        points = start[None] / self.sides
        duration = self.first_duration
        for _ in range(_MAX_STAGES):
            try:
                orbit = simulate(self.model, self.model.state(points[-1] * self.sides), duration, max_steps=_MAX_STEPS)
            except ModelError:
                return OrbitOutcome.UNKNOWN
            except OrbitLostError as error:
                if is_far_outside(self.model, error.state):
                    return OrbitOutcome.LEAVES
                break
            except SolverError:
                break
            points = np.transpose([*orbit.values.values()]) / self.sides
            if (limit_set := self._evident_limit(points)) is not None:
                return limit_set
            duration *= _GROWTH
        return self._likely_limit(points)

    def _is_outside(self, points: Array, by: float = _ARRIVED) -> bool:
        low, high = self.model.box.T / self.sides
        return bool(((points < low - by) | (points > high + by)).any())

    def _evident_limit(self, points: Array) -> LimitSet | None:
        """The limit set, if the latest stage of the orbit shows it."""
        has_stopped = np.ptp(points[len(points) // 2 :], axis=0).max() < _ARRIVED**2
        if self._is_outside(points[-1], _ARRIVED if has_stopped else _FAR):
            return OrbitOutcome.LEAVES
        distances = shapely.distance(self.shapes, shapely.Point(points[-1]))
        candidates: Sequence[Equilibrium | Cycle] = [*self.census.equilibria, *self.census]
        for n, candidate in enumerate(candidates):
            attracts = candidate.stable if isinstance(candidate, Cycle) else candidate.is_sink
            if not attracts:
                continue
            if distances[n] < _ARRIVED * np.delete(distances, n).min(initial=1):
                return candidate
            if isinstance(candidate, Equilibrium):
                centre = n
            elif candidate.encloses:
                centre = self.census.equilibria.index(candidate.encloses[0])
            else:
                continue
            if self._nothing_between(n, points, centre):
                return candidate
        return None

    def _nothing_between(self, n: int, points: Array, centre: int) -> bool:
        """Whether nothing lies between attractor n and the orbit's last turn round the equilibrium ``centre``.

        Then the orbit tends to it, by the Poincaré-Bendixson theorem, however slowly.
        """
        offsets = points - self.centres[centre]
        angles = np.unwrap(np.arctan2(offsets[:, 1], offsets[:, 0]))
        (earlier,) = np.nonzero(abs(angles - angles[-1]) > 2 * np.pi)
        if not earlier.size or len(points) - earlier[-1] < 4:  # a polygon needs four points
            return False
        turn = shapely.Polygon(points[earlier[-1] :])
        is_cycle = n >= len(self.centres)
        interior = shapely.Polygon(self.shapes[n]) if is_cycle else shapely.Polygon()
        probes = [shapely.Point(shape.coords[0]) for k, shape in enumerate(self.shapes) if k != n]
        return bool((shapely.contains(turn, probes) == shapely.contains(interior, probes)).all())

    def _likely_limit(self, points: Array) -> LimitSet:
        """The limit set of an orbit that no attractor has caught in all the time allowed, judged by its last stage."""
        if self._is_outside(points):
            return OrbitOutcome.LEAVES
        here = points[-1]
        for point, centre in zip(self.census.equilibria, self.centres, strict=True):
            if not point.is_source and point.kind != "saddle" and abs(here - centre).max() < _ARRIVED:
                return point
        for curve in self.census.equilibria.curves:
            line = np.transpose([*curve.points.values()]) / self.sides
            if shapely.distance(shapely.LineString([*line, line[-1]]), shapely.Point(here)) < _ARRIVED:
                return OrbitOutcome.ON_CURVE
        return OrbitOutcome.CLOSED if self.census.continua else OrbitOutcome.UNKNOWN
