"""An atlas as one figure: the plane, with the portraits round it."""

from collections.abc import Mapping
from itertools import count, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.types import Array
from epicore.census.census import Census
from epicore.regions.region import AtlasRegion

from . import style
from .atlas_plane import Map, draw_views, tint, views
from .portrait import portrait
from .scales import from_axis, to_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Inches: the width of the figure, the height of a row of panels, and the room for the legend.
_WIDTH, _ROW, _LEGEND = 9.0, 2.1, 0.9
#: The figure has four columns. The plane takes the middle two of the first two rows.
_COLUMNS = 4
#: The room round what a portrait zooms to, as a share of its size.
_PADDING = 0.2


def draw(figure: "Figure", chart: Map, view: Mapping[Any, Any] | None) -> "Figure":
    """Fill an empty figure. The insets go under the plane, and the portraits down both sides and then below."""
    every = views(chart)
    below = ((row, column) for row in count(2) for column in (1, 2))
    inset_cells = list(islice(below, len(every) - 1))
    free = ((row, column) for row in count() for column in range(_COLUMNS) if row > 1 or column in (0, _COLUMNS - 1))
    cells = list(islice((cell for cell in free if cell not in inset_cells), len(chart.regions)))
    rows = 1 + max(row for row, _ in [(1, 0), *cells, *inset_cells])
    figure.set(size_inches=(_WIDTH, _LEGEND + rows * _ROW), layout_engine="constrained")
    grid = figure.add_gridspec(rows, _COLUMNS)
    draw_views(
        [figure.add_subplot(grid[:2, 1:3]), *(figure.add_subplot(grid[cell]) for cell in inset_cells)], chart, every
    )
    for region, cell in zip(chart.regions, cells, strict=True):
        ax = draw_portrait(figure.add_subplot(grid[cell]), chart, region, view)
        ax.tick_params(labelsize="x-small")
    style.legend(figure, columns=5)
    return figure


def draw_portrait(ax: "Axes", chart: Map, region: AtlasRegion, view: Mapping[Any, Any] | None = None) -> "Axes":
    """The portrait of a region, under its number."""
    log = [name for name in region.census.model.variables if name in chart.log]
    portrait(region.census, ax, view=_zoom(chart, region.census) if view is None else view, legend=False, log=log)
    badge = {"boxstyle": "round,pad=0.25", "facecolor": tint(region), "edgecolor": style.GREY}
    ax.set_title(str(region.label), fontsize="medium", fontweight="bold", bbox=badge)
    return ax


def _zoom(chart: Map, census: Census) -> dict[str, list[float]]:
    """Ranges that hold the cycles and the equilibria off the window's edge; with no cycle, those of all regions."""
    model = census.model
    logs = [name in chart.log for name in model.variables]
    points = _features(census, edges=False)
    if not len(census):
        points = np.hstack([_features(region.census, edges=True) for region in chart.regions])
    points = to_axis(points, logs)
    ranges = {}
    for i, name in enumerate(model.variables):
        values = points[i][np.isfinite(points[i])]
        if values.size and (size := np.ptp(values)) > 0:
            ends = from_axis(
                np.array([[values.min() - _PADDING * size, values.max() + _PADDING * size]]), logs[i : i + 1]
            )
            ranges[name] = np.clip(ends[0], *model.box[i]).tolist()
    return ranges


def _features(census: Census, *, edges: bool) -> Array:
    """The equilibria and the corners of the cycles' boxes, as columns."""
    box = census.model.box
    places = [list(point.state.values()) for point in census.equilibria]
    places = [place for place in places if edges or not (box == np.c_[place]).any()]
    return np.reshape([*places, *(list(end.values()) for c in census for end in (c.min, c.max))], (-1, 2)).T
