"""Names beside points, placed where no curve runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.geometry import distances

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: How far a name stands from its point: in typographic points, and roughly as a share of a panel.
_POINTS, _SHARE = 13.0, 0.055
_ANGLES = np.pi / 4 * np.array([1, 3, 7, 5, 2, 0, 4, 6])  # in order of preference


def name_point(ax: "Axes", name: str, place: Any, *, leader: bool = False) -> None:
    """Write a name beside a point, on the side that is clearest of lines and names. Draw and set the limits first.

    With a ``leader``, it stands twice as far off, and a line joins it to the point.

    >>> from epicore.views.labels import name_point
    >>> name_point(ec.portrait(ec.models.hu2011), "$E_1$", (0.79, 2.86))
    """
    from matplotlib.patheffects import withStroke
    from matplotlib.text import Annotation

    to_shares = ax.transData + ax.transAxes.inverted()
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    directions *= 2 if leader else 1
    spots = to_shares.transform(np.array(place, float)) + _SHARE * directions
    clearance = np.minimum(spots, 1 - spots).min(axis=1)  # from the frame
    for line in ax.lines:
        corners = (line.get_transform() + ax.transAxes.inverted()).transform(line.get_xydata())
        corners = corners[np.isfinite(corners).all(axis=1)]
        if len(corners):
            misses, _ = distances(np.vstack([corners, corners[-1]]), spots)  # a marker is a piece of no length
            clearance = np.minimum(clearance, misses.min(axis=1))
    for text in ax.texts:
        if isinstance(text, Annotation) and text.anncoords == "offset points":  # another name, which is wide
            taken = to_shares.transform(text.xy) + _SHARE / _POINTS * np.array(text.xyann)
            clearance = np.minimum(clearance, np.linalg.norm(spots - taken, axis=1) - 1.5 * _SHARE)
        elif not isinstance(text, Annotation) and text.get_transform() == ax.transData:  # a region's number
            taken = to_shares.transform(text.get_position())
            clearance = np.minimum(clearance, np.linalg.norm(spots - taken, axis=1) - 1.5 * _SHARE)
    best = directions[np.argmax(np.minimum(clearance, 0.8 * _SHARE))]
    ax.annotate(
        name,
        tuple(map(float, place)),  # type: ignore[arg-type]
        tuple(_POINTS * best),
        textcoords="offset points",
        ha="center",
        va="center",
        color=style.INK,
        zorder=8,
        arrowprops={"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0} if leader else None,
        path_effects=[withStroke(linewidth=2.5, foreground="white")],
    )
