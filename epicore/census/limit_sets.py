"""What becomes of the orbit from a point."""

from collections.abc import Sequence

import numpy as np
import shapely

from epicore.base.types import Array
from epicore.errors import ModelError, OrbitLostError, SolverError
from epicore.flow.simulate import is_far_outside, simulate
from epicore.local.equilibria import Equilibrium

from .census import Census
from .cycle import Cycle

LEAVES, AT_REST, CLOSED, UNKNOWN = "leaves the window", "ends on a curve of equilibria", "stays on a closed orbit", ""
#: An attractor of the census, or one of the phrases above.
LimitSet = Equilibrium | Cycle | str

#: An orbit is followed in stages, each this much longer than the last, and of so many steps at most.
_STAGES, _LONGER, _MAX_STEPS = 14, 4, 20_000
#: It has arrived within this share of the window, and of the way to anything else.
_ARRIVED = 1e-3
#: It has left for good once it is this many windows away.
_FAR = 100


class LimitSets:
    """Follows orbits among the equilibria and cycles of a census. Points are measured in sides of the window."""

    def __init__(self, census: Census) -> None:
        self.census, self.model = census, census.model
        self.sides = np.ptp(self.model.box, axis=1)
        self.places = [np.array(list(point.state.values())) / self.sides for point in census.equilibria]
        self.rings = [shapely.LinearRing(np.transpose([*c.orbit.values.values()]) / self.sides) for c in census]
        self.things = [*map(shapely.Point, self.places), *self.rings]
        rates = [abs(value) for point in census.equilibria for value in point.eigenvalues if abs(value) > 0]
        self.time = 10 / max(rates) if rates else 1.0

    def of(self, start: Array) -> LimitSet:
        """The fate of the orbit from a state, which may leave the window and come back."""
        points, time = start[None] / self.sides, self.time
        for _ in range(_STAGES):
            try:
                orbit = simulate(self.model, self.model.state(points[-1] * self.sides), time, max_steps=_MAX_STEPS)
            except ModelError:
                return UNKNOWN
            except OrbitLostError as error:
                if is_far_outside(self.model, error.state):
                    return LEAVES
                break
            except SolverError:
                break
            points, time = np.transpose([*orbit.values.values()]) / self.sides, _LONGER * time
            if (fate := self._settled(points)) is not None:
                return fate
        return self._lingering(points)

    def _is_outside(self, points: Array, by: float = _ARRIVED) -> bool:
        low, high = self.model.box.T / self.sides
        return bool(((points < low - by) | (points > high + by)).any())

    def _settled(self, points: Array) -> LimitSet | None:
        """The fate, if the latest stage of the orbit shows it."""
        rests = np.ptp(points[len(points) // 2 :], axis=0).max() < _ARRIVED**2
        if self._is_outside(points[-1], _ARRIVED if rests else _FAR):
            return LEAVES
        gaps = shapely.distance(self.things, shapely.Point(points[-1]))
        every: Sequence[Equilibrium | Cycle] = [*self.census.equilibria, *self.census]
        for n, each in enumerate(every):
            attracts = each.stable if isinstance(each, Cycle) else each.is_sink
            centres = [*map(self.census.equilibria.index, each.encloses[:1])] if isinstance(each, Cycle) else [n]
            if attracts and gaps[n] < _ARRIVED * np.delete(gaps, n).min(initial=1):
                return each
            if attracts and any(self._is_alone_with(n, points, centre) for centre in centres):
                return each
        return None

    def _is_alone_with(self, n: int, points: Array, centre: int) -> bool:
        """Whether nothing lies between attractor n and the orbit's last turn round an equilibrium.

        Then the orbit tends to it, by the Poincaré-Bendixson theorem, however slowly.
        """
        offsets = points - self.places[centre]
        angles = np.unwrap(np.arctan2(offsets[:, 1], offsets[:, 0]))
        (earlier,) = np.nonzero(abs(angles - angles[-1]) > 2 * np.pi)
        if not earlier.size or len(points) - earlier[-1] < 4:
            return False
        turn = shapely.Polygon(points[earlier[-1] :])
        inside = shapely.Polygon(self.things[n]) if n >= len(self.places) else shapely.Polygon()
        probes = [shapely.Point(thing.coords[0]) for k, thing in enumerate(self.things) if k != n]
        return bool((shapely.contains(turn, probes) == shapely.contains(inside, probes)).all())

    def _lingering(self, points: Array) -> LimitSet:
        """The fate of an orbit that no attractor has caught in all the time that it was given, from its last stage."""
        if self._is_outside(points):
            return LEAVES
        here = points[-1]
        for point, place in zip(self.census.equilibria, self.places, strict=True):
            if not point.is_source and point.kind != "saddle" and abs(here - place).max() < _ARRIVED:
                return point
        for curve in self.census.equilibria.curves:
            line = np.transpose([*curve.points.values()]) / self.sides
            if shapely.distance(shapely.LineString([*line, line[-1]]), shapely.Point(here)) < _ARRIVED:
                return AT_REST
        return CLOSED if self.census.continua else UNKNOWN
