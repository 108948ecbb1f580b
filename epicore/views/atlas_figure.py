"""Draw an atlas as one figure: the parameter plane, with the phase portraits round it."""

from collections.abc import Mapping
from itertools import count, islice, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.census.census import Census
from epicore.regions.region import AtlasRegion

from . import style
from .atlas_insets import View
from .atlas_plane import AtlasPlane, draw_views, tint
from .portrait import portrait
from .scales import from_axis, to_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The width of the figure, in inches.
_WIDTH = 9.0
#: The height of a row of panels, in inches.
_ROW_HEIGHT = 2.1
#: The room for the legend, in inches.
_LEGEND_HEIGHT = 0.9
#: The columns of the figure's grid.
_COLUMNS = 4
#: The plane takes these columns, and its insets stand under it in the same ones.
_MIDDLE_COLUMNS = (1, 2)
#: The plane takes this many rows at the top.
_PLANE_ROWS = 2
#: The room round what a portrait zooms to, as a fraction of its size.
_PADDING = 0.2
#: The same where there is no cycle. What then matters is the flow round the equilibria.
_PADDING_WITHOUT_CYCLES = 0.6


class FigurePlan(NamedTuple):
    """The ``views`` of the plane, and the cells of the insets and the portraits in a grid of so many ``rows``."""

    views: list[View]
    inset_cells: list[tuple[int, int]]
    portrait_cells: list[tuple[int, int]]
    rows: int

    @property
    def size(self) -> tuple[float, float]:
        """The width and height that suit it, in inches."""
        return _WIDTH, _LEGEND_HEIGHT + self.rows * _ROW_HEIGHT


def plan(plane: AtlasPlane) -> FigurePlan:
    """The insets go under the plane, and the portraits down both sides and then below."""
    views = plane.views()
    plane_cells = list(product(range(_PLANE_ROWS), _MIDDLE_COLUMNS))
    under_plane = ((row, column) for row in count(_PLANE_ROWS) for column in _MIDDLE_COLUMNS)
    inset_cells = list(islice(under_plane, len(views) - 1))
    taken = plane_cells + inset_cells
    free = ((row, column) for row in count() for column in range(_COLUMNS) if (row, column) not in taken)
    portrait_cells = list(islice(free, len(plane.regions)))
    return FigurePlan(views, inset_cells, portrait_cells, 1 + max(row for row, _ in taken + portrait_cells))


def draw(figure: "Figure | None", plane: AtlasPlane, view: Mapping[Any, Any] | None) -> "Figure":
    """Fill an empty figure, which keeps its size, or else a new one."""
    views, inset_cells, portrait_cells, rows = planned = plan(plane)
    if figure is None:
        import matplotlib.pyplot as plt  # slow to import

        figure = plt.figure(figsize=planned.size)
    if not figure.get_constrained_layout():
        figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(rows, _COLUMNS)
    first, last = _MIDDLE_COLUMNS
    main_ax = style.add_axes(figure, grid[:_PLANE_ROWS, first : last + 1])
    inset_axes = [style.add_axes(figure, grid[cell]) for cell in inset_cells]
    draw_views([main_ax, *inset_axes], plane, views)
    for region, cell in zip(plane.regions, portrait_cells, strict=True):
        ax = draw_portrait(style.add_axes(figure, grid[cell]), plane, region, view)
        ax.tick_params(labelsize="x-small")
    style.legend(figure, columns=5)
    return figure


def draw_portrait(ax: "Axes", plane: AtlasPlane, region: AtlasRegion, view: Mapping[Any, Any] | None = None) -> "Axes":
    """The portrait of a region, under its number."""
    log = [name for name in region.census.model.variables if name in plane.log]
    portrait(region.census, ax, view=_zoom(plane, region.census) if view is None else view, legend=False, log=log)
    badge = {"boxstyle": "round,pad=0.25", "facecolor": tint(region), "edgecolor": style.GREY}
    ax.set_title(str(region.label), fontsize="medium", fontweight="bold", bbox=badge)
    return ax


def _zoom(plane: AtlasPlane, census: Census) -> dict[str, list[float]]:
    """Ranges that hold the cycles and the equilibria off the window's edge.

    Where those span no range, as one equilibrium does not, the ranges also hold those of all the other regions.
    """
    model = census.model
    own = _features(census, on_edges=False)
    if len(census):
        padded = [(own, _PADDING)]
    else:
        others = [_features(region.census, on_edges=False) for region in plane.regions]
        every = _features(census, on_edges=True)
        padded = [
            (own, _PADDING_WITHOUT_CYCLES),
            (np.hstack([own if own.size else every, *others]), _PADDING),
            (np.hstack([_features(region.census, on_edges=True) for region in plane.regions]), _PADDING),
        ]
    ranges: dict[str, list[float]] = {}
    logs = [name in plane.log for name in model.variables]
    for points, share in padded:
        for name, values, is_log, window in zip(model.variables, to_axis(points, logs), logs, model.box, strict=True):
            values = values[np.isfinite(values)]
            if name not in ranges and values.size and np.ptp(values) > 0:
                padding = share * np.ptp(values)
                (ends,) = from_axis(np.array([[values.min() - padding, values.max() + padding]]), [is_log])
                ranges[name] = np.clip(ends, *window).tolist()
    return ranges


def _features(census: Census, *, on_edges: bool) -> Array:
    """The equilibria and the corners of the cycles' boxes, as columns. ``on_edges`` keeps equilibria on the edge."""
    points = [list(equilibrium.state.values()) for equilibrium in census.equilibria]
    if not on_edges:
        points = [point for point in points if not (census.model.box == np.c_[point]).any()]
    points += [list(corner.values()) for cycle in census for corner in (cycle.min, cycle.max)]
    return np.reshape(points, (-1, 2)).T
