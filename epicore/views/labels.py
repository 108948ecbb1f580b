"""Write names beside points, on a side where no curve runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.geometry import distances
from epicore.base.types import Array

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

#: How far a name stands from its point, in typographic points.
_OFFSET_POINTS = 13.0
#: Roughly the same distance, as a fraction of a panel. The lengths below are fractions of a panel too.
_OFFSET = 0.055
#: The room that another text takes round its centre.
_TEXT_RADIUS = 1.5 * _OFFSET
#: More clearance than this is no better, so among the sides that have it the order of preference decides.
_AMPLE_CLEARANCE = 0.8 * _OFFSET
#: The eight sides in order of preference, with the diagonal ones first.
_ANGLES = np.pi / 4 * np.array([1, 3, 7, 5, 2, 0, 4, 6])


def name_point(ax: "Axes", name: str, place: Any, *, leader: bool = False) -> "Annotation":
    """Write a name beside a point, on the side that is clearest of lines and names. Draw and set the limits first.

    With a ``leader``, it stands twice as far off, and a line joins it to the point. The result is the text.

    >>> from epicore.views.labels import name_point
    >>> label = name_point(ec.portrait(ec.models.hu2011), "$E_1$", (0.79, 2.86))
    """
    from matplotlib.patheffects import withStroke

    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    if leader:
        directions *= 2
    data_to_axes = ax.transData + ax.transAxes.inverted()
    candidates = data_to_axes.transform(np.array(place, float)) + _OFFSET * directions
    best = directions[np.argmax(np.minimum(_clearances(ax, candidates), _AMPLE_CLEARANCE))]
    return ax.annotate(
        name,
        tuple(map(float, place)),  # type: ignore[arg-type]
        tuple(_OFFSET_POINTS * best),
        textcoords="offset points",
        ha="center",
        va="center",
        color=style.INK,
        zorder=8,
        arrowprops={"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0} if leader else None,
        path_effects=[withStroke(linewidth=2.5, foreground="white")],
    )


def _clearances(ax: "Axes", candidates: Array) -> Array:
    """The distance of each candidate position from the frame, the lines and the texts, in fractions of the panel."""
    from matplotlib.text import Annotation

    clearances = np.minimum(candidates, 1 - candidates).min(axis=1)
    for line in ax.lines:
        vertices = (line.get_transform() + ax.transAxes.inverted()).transform(line.get_xydata())
        vertices = vertices[np.isfinite(vertices).all(axis=1)]
        if len(vertices):
            # The last vertex is repeated, so that a lone marker counts as a segment of no length.
            to_segments, _ = distances(np.vstack([vertices, vertices[-1]]), candidates)
            clearances = np.minimum(clearances, to_segments.min(axis=1))
    data_to_axes = ax.transData + ax.transAxes.inverted()
    for text in ax.texts:
        if isinstance(text, Annotation) and text.anncoords == "offset points":  # another name
            centre = data_to_axes.transform(text.xy) + _OFFSET / _OFFSET_POINTS * np.array(text.xyann)
        elif not isinstance(text, Annotation) and text.get_transform() == ax.transData:  # a region's number
            centre = data_to_axes.transform(text.get_position())
        else:
            continue
        clearances = np.minimum(clearances, np.linalg.norm(candidates - centre, axis=1) - _TEXT_RADIUS)
    return clearances
