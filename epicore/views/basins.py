"""Shade the basins of attraction.

Stable separatrices and unstable cycles cut the view into faces. Orbits from several points of each face give its
ω-limit set. A face whose orbits disagree has some other boundary in it, and is quartered until they agree.
The geometry is done in the unit square, which stands for the view.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from epicore.base.types import Array
from epicore.census.census import Census
from epicore.census.cycle import Cycle
from epicore.census.limit_sets import LimitSet, LimitSets, OrbitOutcome
from epicore.census.separatrices import separatrices
from epicore.local.equilibria import Equilibrium

from . import style
from .scales import from_axis, to_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]
#: What tells one basin from another: the ``id`` of its attractor, or an outcome that is no attractor.
BasinKey = int | OrbitOutcome

#: The turns for which a separatrix is followed.
_SEPARATRIX_TURNS = 20
#: It is followed this many windows beyond the window on each side, since it may come back.
_WINDOWS_BEYOND = 2
#: A point that has no place on a logarithmic axis is put here, far outside the unit square.
_FAR_OUTSIDE = -1e3
#: Orbits start from a grid of so many parts to a side, and from the corners of any quarters.
_GRID_PARTS = 8
#: Quartering stops below this fraction of the view's side.
_MIN_CELL_SIDE = 0.01
#: It also stops after so many times in all, and what is left is shown as not decided.
_MAX_QUARTERINGS = 600
#: A face of less than this fraction of the view cannot be seen.
_MIN_VISIBLE_AREA = 2e-5
#: A start keeps this fraction of the view from a boundary, which is only drawn that accurately.
_CLEARANCE = 1e-3
#: The middle of a part is found to this fraction of its area over its perimeter, which is about half its thickness.
_CENTRE_TOLERANCE = 0.5
#: The longest edge of a shaded area, as a fraction of the view, so that it can bend with a logarithmic axis.
_MAX_EDGE = 0.01


class _UnshadedPart(NamedTuple):
    """A ``part`` of a ``face`` whose basin is not yet known. What lies within the square ``cell`` is tried next."""

    face: shapely.Polygon
    part: shapely.Geometry
    cell: shapely.Polygon


def shade_basins(ax: "Axes", census: Census, box: Array, logs: Sequence[bool], names: Sequence[str] | None) -> None:
    """Shade each basin in a box, with a label that names its outcome."""
    span = to_axis(box, logs)
    corner = span[:, :1]
    sides = np.ptp(span, axis=1)[:, None]
    limit_sets = LimitSets(census)

    def to_states(points: Array) -> Array:
        return from_axis(corner + sides * points.T, logs).T

    @cache
    def basin_of(point: Point) -> BasinKey:
        (state,) = to_states(np.array([point]))
        return _key(limit_sets.of(state))

    lines = []
    for boundary in _boundaries(census):
        scaled = np.nan_to_num((to_axis(boundary, logs) - corner) / sides, nan=_FAR_OUTSIDE, neginf=_FAR_OUTSIDE)
        lines.append(shapely.LineString(scaled.T))
    for ring in [line for line in lines if line.is_closed]:
        lines = [line if line.is_closed else _ended_on(ring, line) for line in lines]
    basins = _basins(lines, basin_of)

    attractors = [each for each in (*census.equilibria, *census) if _key(each) in basins]
    labels = {_key(each): _label(each, attractors, census, names) for each in attractors}
    for outcome in sorted(key for key in basins if isinstance(key, OrbitOutcome)):
        labels[outcome] = "not decided" if outcome is OrbitOutcome.UNKNOWN else str(outcome)
    for n, (key, label) in enumerate(labels.items()):
        shape = shapely.transform(shapely.segmentize(shapely.union_all(basins[key]), _MAX_EDGE), to_states)
        if key is OrbitOutcome.UNKNOWN:
            look = {"facecolor": "none", "edgecolor": style.GREY, "hatch": "///"}
        else:
            look = {"facecolor": style.TINTS[n % len(style.TINTS)]}
        ax.add_patch(style.patch(shape, label=label, zorder=0, **look))


def _key(limit_set: LimitSet) -> BasinKey:
    return limit_set if isinstance(limit_set, OrbitOutcome) else id(limit_set)


def _label(
    attractor: Equilibrium | Cycle,
    attractors: Sequence[Equilibrium | Cycle],
    census: Census,
    names: Sequence[str] | None,
) -> str:
    """The legend's entry for the basin of one of the attractors."""
    if isinstance(attractor, Cycle):
        if sum(isinstance(other, Cycle) for other in attractors) > 1:
            return f"tends to the cycle of period {attractor.period:.3g}"
        return "tends to the cycle"
    if names and (name := names[census.equilibria.index(attractor)]):
        return f"tends to {name}"
    coordinates = ", ".join(f"{x:.3g}" for x in attractor.state.values())
    return f"tends to ({coordinates})"


def _boundaries(census: Census) -> Iterator[Array]:
    """Unstable cycles, curves of equilibria, and stable separatrices, each joined to the source from which it comes."""
    model = census.model
    sides = np.ptp(model.box, axis=1)[:, None]
    unstable_cycles = [np.array([*cycle.orbit.values.values()]) for cycle in census if not cycle.stable]
    for cycle in unstable_cycles:
        yield np.column_stack([cycle, cycle[:, 0]])
    for curve in census.equilibria.curves:
        yield np.array([*curve.points.values()])

    # The points, as columns, from which a stable separatrix can come.
    equilibria = [np.c_[[*point.state.values()]] for point in census.equilibria if not point.is_sink]
    sources = np.hstack([np.empty((2, 0)), *equilibria, *unstable_cycles])
    # A piecewise model may have another formula beyond its window.
    box = model.box if model.piecewise else model.box + _WINDOWS_BEYOND * sides * [-1, 1]
    widened = model.within(dict(zip(model.variables, box.tolist(), strict=True)))
    for branch in separatrices(widened, points=census.equilibria, turns=_SEPARATRIX_TURNS):
        if branch.stable:
            line = np.column_stack([[*branch.saddle.state.values()], [*branch.orbit.values.values()]])
            end = line[:, -1]
            if ((box[:, 0] < end) & (end < box[:, 1])).all():
                nearest = np.hypot(*(sources - end[:, None]) / sides).argmin()
                line = np.column_stack([line, sources[:, nearest]])
            yield line


def _ended_on(ring: shapely.LineString, line: shapely.LineString) -> shapely.LineString:
    """The line without the turns that it makes along a cycle. Their chords would cross, and cut countless slivers."""
    points = shapely.get_coordinates(line)
    shapely.prepare(ring)
    is_near = shapely.dwithin(ring, shapely.points(points), _CLEARANCE)
    if not is_near[-1]:
        return line
    arrival = np.flatnonzero(~is_near).max(initial=0) + 1
    vertices = shapely.get_coordinates(ring)
    nearest = np.hypot(*(vertices - points[arrival]).T).argmin()
    return shapely.LineString([*points[: arrival + 1], vertices[nearest]])


def _basins(lines: Sequence[shapely.LineString], basin_of: Callable[[Point], BasinKey]) -> dict[BasinKey, list]:
    """The parts of the unit square that belong to each basin."""
    square = shapely.box(0, 0, 1, 1)
    cuts = shapely.union_all([square.exterior, *shapely.intersection(lines, square)])
    faces = list(shapely.polygonize(shapely.get_parts(cuts)).geoms)
    shapely.prepare(faces)
    basins: dict[BasinKey, list] = {}
    waiting = deque(_UnshadedPart(face, face, square) for face in faces)
    quarterings = 0
    while waiting:
        face, part, cell = waiting.popleft()
        if part.area < _MIN_VISIBLE_AREA:
            continue
        part = style.area_of(part & cell)
        if part.area < _MIN_VISIBLE_AREA:
            continue
        centre = shapely.maximum_inscribed_circle(part, _CENTRE_TOLERANCE * part.area / part.length).coords[0]
        starts = [centre, *_starts(face, cell, _GRID_PARTS if cell is square else 1)]
        if len(set(map(basin_of, starts))) == 1 or cell.area < _MIN_CELL_SIDE**2:
            basins.setdefault(basin_of(centre), []).append(part)
        elif quarterings == _MAX_QUARTERINGS:
            basins.setdefault(OrbitOutcome.UNKNOWN, []).append(part)
        else:
            quarterings += 1
            waiting += [_UnshadedPart(face, part, quarter) for quarter in _quarters(cell)]
    return basins


def _grid_lines(cell: shapely.Polygon, parts: int) -> Array:
    """The values of x, and those of y, that cut each side of a cell into so many parts."""
    left, bottom, right, top = cell.bounds
    return np.linspace((left, bottom), (right, top), parts + 1).T


def _quarters(cell: shapely.Polygon) -> list[shapely.Polygon]:
    xs, ys = _grid_lines(cell, 2)
    return [shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]) for i, j in product((0, 1), repeat=2)]


def _starts(face: shapely.Polygon, cell: shapely.Polygon, parts: int) -> list[Point]:
    """The points of a grid on the cell that are well inside the face. Those on the view's edge are moved inwards."""
    xs, ys = np.clip(_grid_lines(cell, parts), 2 * _CLEARANCE, 1 - 2 * _CLEARANCE).tolist()
    inside = (point for point in product(xs, ys) if shapely.contains_xy(face, *point))
    return [point for point in inside if face.boundary.distance(shapely.Point(point)) > _CLEARANCE]
