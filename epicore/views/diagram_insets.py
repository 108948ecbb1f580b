"""Give a diagram in two parameters the insets of an atlas, which open out curves that are too close to tell apart."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely

from epicore.errors import ModelError
from epicore.local.locate import SpecialPoint
from epicore.regions.borders import Borders
from epicore.regions.faces import Arrangement, Face

from . import style
from .atlas_insets import View, choose_views
from .atlas_plane import draw_in_view, inset_letters, style_inset
from .labels import name_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The insets stand under the diagram in rows of this many.
_COLUMNS = 2
#: The height of such a row, as a share of that of the diagram.
_ROW_HEIGHT = 0.5


def draw_insets(
    ax: "Axes",
    ranges: Mapping[str, tuple[float, float]],
    log: Sequence[str],
    borders: Borders,
    points: Sequence[SpecialPoint],
    *,
    may_grow: bool,
) -> None:
    """Draw the insets under a diagram, and mark their places in it.

    They take their room from the axes, as a colour bar does. A figure that ``may_grow`` is made higher for them.
    """
    cell = ax.get_subplotspec()
    if cell is None:
        raise ModelError("insets need axes that stand in a grid, as those from plt.subplots do")
    box = np.array(list(ranges.values()))
    faces = [
        Face(shapely.transform(face.polygon, lambda shares: box[:, 0] + shares * np.ptp(box, axis=1)))
        for face in Arrangement(borders).faces
    ]
    _, *insets = choose_views(ranges, log, borders.curves, faces)
    if not insets:
        return
    columns = min(len(insets), _COLUMNS)
    heights = [1] + [_ROW_HEIGHT] * math.ceil(len(insets) / columns)
    grid = cell.subgridspec(len(heights), columns, height_ratios=heights)
    ax.set_subplotspec(grid[0, :])
    if may_grow:
        ax.figure.figure.set_figheight(ax.figure.figure.get_figheight() * sum(heights))
    for n, (view, letter) in enumerate(zip(insets, inset_letters(len(insets)), strict=True)):
        inset = style.add_axes(ax.figure, grid[1 + n // columns, n % columns])
        draw_in_view(inset, view, list(ranges), borders.curves, points)
        style_inset(inset, letter)
        name_point(ax, f"({letter})", _middle(view), leader=True)
    ax.figure.sca(ax)


def _middle(view: View) -> list[float]:
    """The parameters in the middle of an inset, or of its baseline if it has one."""
    middle = view.limits.mean(axis=1).tolist()
    if view.baseline is None:
        return middle
    place = [middle[0], float(np.interp(middle[0], view.baseline.positions, view.baseline.heights))]
    return place[::-1] if view.baseline.along else place
