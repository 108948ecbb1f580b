"""Shade the basins of attraction.

Stable separatrices and unstable cycles cut the view into faces, and orbits from several points of each give its
fate. A face whose orbits disagree has some other boundary in it, and is quartered until they agree.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import shapely

from epicore.base.types import Array
from epicore.census.census import Census
from epicore.census.cycle import Cycle
from epicore.census.limit_sets import UNKNOWN, LimitSet, LimitSets
from epicore.census.separatrices import separatrices
from epicore.local.equilibria import Equilibrium

from . import style
from .scales import from_axis, to_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]

#: The turns for which a separatrix is followed, and how many windows beyond the window on each side.
_TURNS, _BEYOND = 20, 2
#: Orbits start from a grid of so many parts to a side, and from the corners of any quarters.
_GRID = 8
#: Quartering stops below this share of the view's side, and after so many times in all.
_FINEST, _MOST_QUARTERINGS = 0.01, 600
#: A face of less than this share of the view cannot be seen.
_INVISIBLE = 2e-5
#: A start keeps this share of the view from a boundary, which is only drawn so well.
_CLEAR = 1e-3
#: The middle of a part is found to this share of its area over its perimeter, which is about half its thickness.
_CENTRED = 0.5


def shade_basins(ax: "Axes", census: Census, box: Array, logs: Sequence[bool], names: Sequence[str] | None) -> None:
    """Shade each basin in a box, with a label that names its outcome."""
    ends = to_axis(box, logs)
    low, sides = ends[:, :1], np.ptp(ends, axis=1)[:, None]

    def to_state(points: Array) -> Array:
        return from_axis(low + sides * points.T, logs).T

    lines = []
    for line in _boundaries(census):
        shares = np.nan_to_num((to_axis(line, logs) - low) / sides, nan=-1e3, neginf=-1e3)
        lines.append(shapely.LineString(shares.T))
    for ring in filter(shapely.is_closed, list(lines)):
        lines = [line if line.is_closed else _ended_on(ring, line) for line in lines]
    fates = LimitSets(census)
    basins = _basins(lines, cache(lambda point: fates.of(to_state(np.array([point]))[0])))
    attractors = [each for each in (*census.equilibria, *census) if _key(each) in basins]
    labels = {_key(each): _label(each, attractors, census, names) for each in attractors}
    labels |= {key: key or "not decided" for key in sorted(key for key in basins if isinstance(key, str))}
    for n, (key, label) in enumerate(labels.items()):
        shape = shapely.transform(shapely.segmentize(shapely.union_all(basins[key]), 0.01), to_state)
        look = {"facecolor": style.TINTS[n % len(style.TINTS)]}
        if key == UNKNOWN:
            look = {"facecolor": "none", "edgecolor": style.GREY, "hatch": "///"}
        ax.add_patch(style.patch(shape, label=label, zorder=0, **look))


def _key(fate: LimitSet) -> int | str:
    return fate if isinstance(fate, str) else id(fate)


def _label(
    attractor: Equilibrium | Cycle, every: Sequence[Equilibrium | Cycle], census: Census, names: Sequence[str] | None
) -> str:
    if isinstance(attractor, Cycle):
        several = sum(isinstance(other, Cycle) for other in every) > 1
        return f"tends to the cycle{f' of period {attractor.period:.3g}' if several else ''}"
    name = names[census.equilibria.index(attractor)] if names else ""
    return f"tends to {name or '(' + ', '.join(f'{x:.3g}' for x in attractor.state.values()) + ')'}"


def _boundaries(census: Census) -> Iterator[Array]:
    """Unstable cycles, curves of equilibria, and stable separatrices, each joined to the source from which it comes."""
    model, sides = census.model, np.ptp(census.model.box, axis=1)[:, None]
    cycles = [np.array([*cycle.orbit.values.values()]) for cycle in census if not cycle.stable]
    yield from (np.column_stack([ring, ring[:, 0]]) for ring in cycles)
    yield from (np.array([*curve.points.values()]) for curve in census.equilibria.curves)
    wider = model.box + _BEYOND * sides * [-1, 1]
    sources = [np.c_[[*point.state.values()]] for point in census.equilibria if not point.is_sink]
    targets = np.hstack([np.empty((2, 0)), *sources, *cycles])
    wider = model.box if model.piecewise else wider  # beyond which it may have another formula
    room = model.within(dict(zip(model.variables, wider.tolist(), strict=True)))
    for branch in separatrices(room, points=census.equilibria, turns=_TURNS):
        if branch.stable:
            line = np.column_stack([[*branch.saddle.state.values()], [*branch.orbit.values.values()]])
            if ((wider[:, 0] < line[:, -1]) & (line[:, -1] < wider[:, 1])).all():
                line = np.column_stack([line, targets[:, np.hypot(*(targets - line[:, -1:]) / sides).argmin()]])
            yield line


def _ended_on(ring: shapely.LineString, line: shapely.LineString) -> shapely.LineString:
    """The line without the turns that it makes along a cycle. Their chords would cross, and cut countless slivers."""
    points, corners = shapely.get_coordinates(line), shapely.get_coordinates(ring)
    shapely.prepare(ring)
    is_near = shapely.dwithin(ring, shapely.points(points), _CLEAR)
    if not is_near[-1]:
        return line
    arrival = np.flatnonzero(~is_near).max(initial=0) + 1
    return shapely.LineString([*points[: arrival + 1], corners[np.hypot(*(corners - points[arrival]).T).argmin()]])


def _basins(lines: Sequence[shapely.LineString], fate_of: Callable[[Point], LimitSet]) -> dict[int | str, list]:
    """The parts of the unit square that have each fate, by its key."""
    square = shapely.box(0, 0, 1, 1)
    cuts = shapely.union_all([square.exterior, *shapely.intersection(lines, square)])
    basins: dict[int | str, list] = {}
    faces = list(shapely.polygonize(shapely.get_parts(cuts)).geoms)
    shapely.prepare(faces)
    # Each entry is a face, a part of it, and the cell to which that part is cut next.
    waiting, quarterings = [(face, face, square) for face in faces], 0
    while waiting:
        face, part, cell = waiting.pop(0)
        if part.area < _INVISIBLE or (part := style.area_of(part & cell)).area < _INVISIBLE:
            continue
        centre = shapely.maximum_inscribed_circle(part, _CENTRED * part.area / part.length).coords[0]
        fates = {_key(fate_of(start)) for start in (centre, *_starts(face, cell, _GRID if cell is square else 1))}
        if len(fates) == 1 or cell.area < _FINEST**2:
            basins.setdefault(_key(fate_of(centre)), []).append(part)
        elif (quarterings := quarterings + 1) > _MOST_QUARTERINGS:
            basins.setdefault(UNKNOWN, []).append(part)
        else:
            xs, ys = np.linspace(cell.bounds[:2], cell.bounds[2:], 3).T
            quarters = (shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]) for i, j in product((0, 1), repeat=2))
            waiting += [(face, part, quarter) for quarter in quarters]
    return basins


def _starts(face: shapely.Polygon, cell: shapely.Polygon, parts: int) -> list[Point]:
    """The points of a grid on the cell that are well inside the face."""
    xs, ys = np.clip(np.linspace(cell.bounds[:2], cell.bounds[2:], parts + 1), 2 * _CLEAR, 1 - 2 * _CLEAR).T.tolist()
    inside = (point for point in product(xs, ys) if shapely.contains_xy(face, *point))
    return [point for point in inside if face.boundary.distance(shapely.Point(point)) > _CLEAR]
