"""Draw the parameter plane of an atlas and its insets, with the curves, the special points and the numbered regions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from string import ascii_lowercase
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from epicore.diagrams.common.curve import Curve
from epicore.local.locate import SpecialPoint
from epicore.regions.region import AtlasRegion

from . import style
from .atlas_insets import LABEL_RADIUS, LABEL_RADIUS_IN_INSET, View, choose_views, inscribed_circle
from .diagram import draw
from .labels import name_point
from .scales import set_log_scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

#: The name that is written beside each kind of point of codimension two.
_ABBREVIATIONS = {
    "bogdanov-takens": "BT",
    "degenerate bogdanov-takens": "DBT",
    "bautin": "GH",
    "cusp": "CP",
    "backward onset": "BO",
    "neutral homoclinic": "NH",
}


class AtlasPlane(NamedTuple):
    """The parameter plane of an atlas, as it is to be drawn.

    The ``curves`` and ``points`` of a diagram cut the ``ranges`` of two parameters into ``regions``. ``log`` names
    the parameters, and the variables of the portraits, whose axes are logarithmic.
    """

    ranges: Mapping[str, tuple[float, float]]
    curves: Sequence[Curve]
    points: Sequence[SpecialPoint]
    regions: Sequence[AtlasRegion]
    log: Sequence[str]

    def views(self) -> list[View]:
        """The view of the whole plane, and then those of the insets."""
        return choose_views(self.ranges, self.log, self.curves, self.regions)


def tint(region: AtlasRegion) -> str:
    """The colour of a region, in the plane and behind the number above its portrait."""
    return style.TINTS[(region.label - 1) % len(style.TINTS)]


def draw_views(axes: Sequence["Axes"], plane: AtlasPlane, views: Sequence[View]) -> dict[int, "Annotation"]:
    """Draw the plane and its insets.

    A region too thin for its number has it beside, with the inset's letter. The result holds those labels.
    """
    main_ax, *inset_axes = axes
    whole, *insets = views
    _draw_view(main_ax, plane, whole, LABEL_RADIUS)
    for ax, inset in zip(inset_axes, insets, strict=True):
        _draw_view(ax, plane, inset, LABEL_RADIUS_IN_INSET)
    letters = inset_letters(len(insets))
    for letter, ax in zip(letters, inset_axes, strict=True):
        style_inset(ax, letter)
    labels = {}
    for region in plane.regions:
        if whole.room_for(region) < LABEL_RADIUS:
            # The first inset in which the number fits, or else the one that comes nearest to that.
            rooms = [min(inset.room_for(region), LABEL_RADIUS_IN_INSET) for inset in insets]
            text = f"{region.label} ({letters[int(np.argmax(rooms))]})"
            labels[region.label] = name_point(main_ax, text, list(region.parameters.values()), leader=True)
    return labels


def inset_letters(count: int) -> list[str]:
    """The names of so many insets. Numbers follow if the letters run out."""
    return [*ascii_lowercase, *map(str, range(count))][:count]


def style_inset(ax: "Axes", letter: str) -> None:
    """Title an inset with its letter, and make its labels small."""
    ax.set_title(f"({letter})", fontsize="medium", loc="left")
    ax.tick_params(labelsize="x-small")
    ax.locator_params(nbins=3)
    ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("x-small")
        axis.label.set_fontsize("small")
    ax.yaxis.set_offset_position("right")


def draw_in_view(
    ax: "Axes", view: View, names: Sequence[str], curves: Sequence[Curve], points: Sequence[SpecialPoint]
) -> list[SpecialPoint]:
    """Draw the curves and points as a view shows them. Return the points that it shows, in its coordinates."""
    set_log_scales(ax, view.logs)
    shown = _points_in_view(points, view, names)
    draw(ax, [_curve_in_view(curve, view, names) for curve in curves], shown, *names)
    xlim, ylim = view.limits
    ax.set(xlim=xlim, ylim=ylim)
    if view.baseline:
        along = style.symbol(names[view.baseline.along])
        across = style.symbol(names[1 - view.baseline.along])
        kind = view.baseline.kind.replace("hopf", "Hopf")
        ax.set(xlabel=along, ylabel=f"{across} less that of the\n{kind} curve")
    return shown


def _draw_view(ax: "Axes", plane: AtlasPlane, view: View, label_radius: float) -> None:
    points = draw_in_view(ax, view, list(plane.ranges), plane.curves, plane.points)
    markers = ax.lines[len(ax.lines) - len(points) :]  # the points are drawn last, with one line each
    for marker, point in zip(markers, points, strict=True):
        marker.set_label(f"{marker.get_label()} ({_ABBREVIATIONS[point.kind]})")
    for region in plane.regions:
        _draw_region(ax, region, view, label_radius)
    for point in points:
        name_point(ax, _ABBREVIATIONS[point.kind], list(point.parameters.values()))


def _curve_in_view(curve: Curve, view: View, names: Sequence[str]) -> Curve:
    """The curve with the view's coordinates in place of its parameters."""
    line, indices = view.subdivide(np.column_stack(list(curve.parameters.values())))
    l1 = None if curve.l1 is None else np.interp(indices, range(len(curve.l1)), curve.l1)
    return replace(curve, parameters=dict(zip(names, view.coordinates(line).T, strict=True)), l1=l1)


def _points_in_view(points: Sequence[SpecialPoint], view: View, names: Sequence[str]) -> list[SpecialPoint]:
    """The points that the view shows, with its coordinates in place of their parameters."""
    low, high = view.limits.T
    shown = []
    for point in points:
        (position,) = view.coordinates(np.array([list(point.parameters.values())]))
        if ((low <= position) & (position <= high)).all():
            shown.append(replace(point, parameters=dict(zip(names, position.tolist(), strict=True))))
    return shown


def _draw_region(ax: "Axes", region: AtlasRegion, view: View, label_radius: float) -> None:
    """Fill a region, and write its number in it if a circle of that radius fits."""
    shape = view.shape(region)
    look = {"facecolor": tint(region)}
    if not region.complete:
        look |= {"hatch": "///", "edgecolor": style.GREY, "label": "region not settled"}
    if shape.area:  # the limits are set, and add_patch would take long over them
        ax.add_artist(style.patch(shapely.transform(shape, view.from_unit_square), zorder=0, **look))
    circle = inscribed_circle(shape)
    if circle.radius >= label_radius:
        x, y = view.from_unit_square(circle.centre[None])[0]
        ax.text(x, y, str(region.label), ha="center", va="center", weight="bold")
