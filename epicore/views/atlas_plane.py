"""The plane of an atlas, and the insets that open out its thin regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from string import ascii_lowercase
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from epicore.base.types import Array
from epicore.diagrams.common.curve import Curve
from epicore.local.locate import SpecialPoint
from epicore.regions.region import AtlasRegion

from . import style
from .diagram import draw
from .labels import name_point
from .scales import from_axis, to_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ABBREVIATIONS = {"bogdanov-takens": "BT", "bautin": "GH", "cusp": "CP", "backward onset": "BO"}
#: A region holds its number if a circle fits in it whose radius is this share of the plane's side, or of an inset's.
_ROOMY, _ROOMY_IN_INSET = 0.017, 0.04
#: The room round a region in its inset, as a share of its size.
_PADDING = 0.3
#: An inset leaves out the tails of a region that are thinner than this share of its greatest width.
_TAIL = 0.03
#: The simplest inset is taken that gives a region this share of the room that the best would.
_GOOD_ENOUGH = 0.6
#: A line is cut into pieces of this share of a view, so that it can bend with the view.
_PIECE = 0.005
#: A corner this near an outline, as a share of the box, lies on it.
_ON_OUTLINE = 1e-12


class Map(NamedTuple):
    """What is drawn. ``log`` may name variables too."""

    ranges: Mapping[str, tuple[float, float]]
    curves: Sequence[Curve]
    points: Sequence[SpecialPoint]
    regions: Sequence[AtlasRegion]
    log: Sequence[str]


class Baseline(NamedTuple):
    """A curve as a graph over the parameter numbered ``along``."""

    kind: str
    along: int
    positions: Array
    heights: Array


@dataclass(frozen=True)
class View:
    """A part of the plane. With a ``baseline``, the vertical axis is the distance from that, which straightens it."""

    limits: Array
    logs: Sequence[bool] = (False, False)
    baseline: Baseline | None = None

    def coordinates(self, points: Array) -> Array:
        """The places on its axes of some rows of parameters."""
        if self.baseline is None:
            return points
        _, along, positions, heights = self.baseline
        return np.column_stack(
            [points[:, along], points[:, 1 - along] - np.interp(points[:, along], positions, heights)]
        )

    def finely(self, line: Array) -> tuple[Array, Array]:
        """A line with corners close enough to bend with the axes, and the place of each among the old ones."""
        along = self.baseline.along if self.baseline else 0
        marks = self.from_shares(np.arange(0, 1, _PIECE)[:, None]).T
        levels = [(along, marks[0])] if self.baseline else [(k, marks[k]) for k in (0, 1) if any(self.logs)]
        places = [np.arange(len(line), dtype=float)]
        for k, values in levels:
            with np.errstate(all="ignore"):
                shares = (values[:, None] - line[:-1, k]) / np.diff(line[:, k])
            places.append((shares + np.arange(len(line) - 1))[(shares > 0) & (shares < 1)])
        order = np.sort(np.concatenate(places))
        return np.column_stack([np.interp(order, places[0], side) for side in line.T]), order

    def shape(self, region: AtlasRegion) -> shapely.Geometry:
        """What it shows of a region, in shares of its sides."""
        ends = to_axis(self.limits, self.logs)
        shell, *holes = (
            ((to_axis(self.coordinates(self.finely(ring)[0]).T, self.logs) - ends[:, :1]) / np.diff(ends)).T
            for ring in style.rings(region.polygon)
        )
        whole = shapely.make_valid(shapely.Polygon(shell, holes), method="structure", keep_collapsed=False)
        return style.area_of(whole & shapely.box(0, 0, 1, 1))

    def from_shares(self, shares: Array) -> Array:
        ends = to_axis(self.limits, self.logs)
        return from_axis(ends[:, :1] + np.diff(ends) * shares.T, self.logs).T


def _roomiest(shape: shapely.Geometry) -> tuple[Array, float]:
    """The centre and radius of the largest circle in a shape."""
    if not shape.area:
        return np.zeros(2), 0.0
    radius = shapely.maximum_inscribed_circle(shape, 1e-3)
    return np.array(radius.coords[0]), radius.length


def views(chart: Map) -> list[View]:
    """The whole plane, and then insets, until every region is wide enough to be seen in one of them."""
    plane = View(np.array(list(chart.ranges.values())), [name in chart.log for name in chart.ranges])
    insets: list[View] = []
    for region in sorted(chart.regions, key=lambda region: -region.polygon.area):
        is_seen = any(_roomiest(inset.shape(region))[1] > _ROOMY_IN_INSET for inset in insets)
        if not is_seen and _roomiest(plane.shape(region))[1] < _ROOMY:
            insets.append(_inset(chart, region))
    return [plane, *insets]


def _inset(chart: Map, region: AtlasRegion) -> View:
    """A zoom on the region, or one that is straightened along a curve at its side if that shows it better."""
    box, (outline, *_) = np.array(list(chart.ranges.values())), style.rings(region.polygon)
    choices = [View(np.clip(_padded(outline), box[:, :1], box[:, 1:]))]
    for baseline in _baselines(chart.curves, outline, np.ptp(box, axis=1)):
        span = np.clip(_padded(outline)[baseline.along], *baseline.positions[[0, -1]])
        view = View(np.array([span, [-1, 1]]), baseline=baseline)
        points = view.coordinates(view.finely(outline)[0])
        points = points[(span[0] <= points[:, 0]) & (points[:, 0] <= span[1])]
        if not len(points):
            continue
        wide = points[abs(points[:, 1]) >= _TAIL * abs(points[:, 1]).max()]
        limits = np.array([np.clip(_padded(wide)[0], *span), _padded(points)[1]])
        if np.diff(limits).all():
            choices.append(replace(view, limits=limits))
    rooms = [_roomiest(view.shape(region))[1] for view in choices]
    return next(view for view, room in zip(choices, rooms, strict=True) if room >= _GOOD_ENOUGH * max(rooms))


def _padded(points: Array) -> Array:
    ends = np.column_stack([points.min(axis=0), points.max(axis=0)])
    return ends + _PADDING * np.diff(ends) * [-1, 1]


def _baselines(curves: Sequence[Curve], outline: Array, sides: Array) -> list[Baseline]:
    """The stretches of curves that run along an outline, as graphs over each parameter in turn."""
    ring, found = shapely.LineString(outline / sides), []
    for along, curve in product((0, 1), curves):
        line = np.column_stack(list(curve.parameters.values()))
        turns = 1 + np.flatnonzero(np.diff(np.diff(line[:, along]) > 0))
        for first, last in pairwise([0, *turns, len(line) - 1]):
            run = line[first : last + 1][np.argsort(line[first : last + 1, along])]
            if np.count_nonzero(shapely.dwithin(ring, shapely.points(run / sides), _ON_OUTLINE)) > 1:
                found.append(Baseline(curve.kind, along, run[:, along], run[:, 1 - along]))
    return found


def draw_views(axes: Sequence["Axes"], chart: Map, every: Sequence[View]) -> None:
    """Draw the plane and its insets. A region too thin for its number has it beside, with the inset's letter."""
    for ax, view in zip(axes, every, strict=True):
        _draw_view(ax, chart, view, _ROOMY if view is every[0] else _ROOMY_IN_INSET)
    letters = [*ascii_lowercase, *map(str, range(len(every)))]
    for letter, ax in zip(letters, axes[1:], strict=False):
        ax.set_title(f"({letter})", fontsize="medium", loc="left")
        ax.tick_params(labelsize="x-small")
        ax.locator_params(nbins=3)
        ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_fontsize("x-small")
            axis.label.set_fontsize("small")
        ax.yaxis.set_offset_position("right")
    for region in chart.regions:
        rooms = [_roomiest(view.shape(region))[1] for view in every]
        if rooms[0] < _ROOMY:
            first = int(np.argmax(np.minimum(rooms[1:], _ROOMY_IN_INSET)))
            text = f"{region.label} ({letters[first]})"
            name_point(axes[0], text, list(region.parameters.values()), leader=True)


def _draw_view(ax: "Axes", chart: Map, view: View, roomy: float) -> None:
    names = list(chart.ranges)
    ax.set(**{f"{axis}scale": "log" for axis, log in zip("xy", view.logs, strict=True) if log})
    curves = []
    for curve in chart.curves:
        line, places = view.finely(np.column_stack(list(curve.parameters.values())))
        l1 = None if curve.l1 is None else np.interp(places, range(len(curve.l1)), curve.l1)
        curves.append(replace(curve, parameters=dict(zip(names, view.coordinates(line).T, strict=True)), l1=l1))
    points = []
    for point in chart.points:
        (place,) = view.coordinates(np.array([list(point.parameters.values())]))
        if ((view.limits[:, 0] <= place) & (place <= view.limits[:, 1])).all():
            points.append(replace(point, parameters=dict(zip(names, place.tolist(), strict=True))))
    draw(ax, curves, points, *names)
    for marker, point in zip(ax.lines[len(ax.lines) - len(points) :], points, strict=True):
        marker.set_label(f"{marker.get_label()} ({ABBREVIATIONS[point.kind]})")
    ax.set(xlim=view.limits[0], ylim=view.limits[1])
    if view.baseline:
        across, up = (style.symbol(names[k]) for k in (view.baseline.along, 1 - view.baseline.along))
        ax.set(xlabel=across, ylabel=f"{up} less that of the\n{view.baseline.kind.replace('hopf', 'Hopf')} curve")
    for region in chart.regions:
        shape = view.shape(region)
        look = {"facecolor": tint(region)}
        if not region.complete:
            look |= {"hatch": "///", "edgecolor": style.GREY, "label": "region not settled"}
        if shape.area:
            ax.add_patch(style.patch(shapely.transform(shape, view.from_shares), zorder=0, **look))
        centre, room = _roomiest(shape)
        if room >= roomy:
            x, y = view.from_shares(centre[None])[0]
            ax.text(x, y, str(region.label), ha="center", va="center", weight="bold")
    for point in points:
        name_point(ax, ABBREVIATIONS[point.kind], list(point.parameters.values()))


def tint(region: AtlasRegion) -> str:
    return style.TINTS[(region.label - 1) % len(style.TINTS)]
