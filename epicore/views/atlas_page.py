"""Write an atlas as HTML: pictures that are drawn beforehand, with an SVG path over each region to click in."""

import base64
import math
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from epicore.base.results import NOT_TEX, Table
from epicore.regions.region import AtlasRegion

from . import style
from .atlas_figure import draw_portrait
from .atlas_plane import AtlasPlane, draw_views
from .palette import paletted_png

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Annotation

#: The width of each picture, in inches, like the heights below.
_WIDTH = 4.8
#: The height of the plane, with its labels and its legend.
_PLANE_HEIGHT = 4.6
#: The height that a row of two insets adds, with their labels.
_INSET_ROW_HEIGHT = 2.1
#: The height of the plane's axes alone, which leaves an inch for the text round them.
_PLANE_AXES_HEIGHT = _PLANE_HEIGHT - 1
#: The same for a row of insets, with half an inch.
_INSET_AXES_HEIGHT = _INSET_ROW_HEIGHT - 0.5
#: The height of a portrait, with its legend.
_PORTRAIT_HEIGHT = 4.9
#: The left side of a portrait's axes, as a share of the picture. It leaves room for a tick such as -0.000125.
_PORTRAIT_LEFT = 0.22
#: Their width, which leaves room for half a tick on the right.
_PORTRAIT_WIDTH = 0.73
#: Their top, which leaves room for the region's number.
_PORTRAIT_TOP = 0.93
#: The share of the height between those axes and the legend, for the ticks and the name of the variable.
_BELOW_PORTRAIT = 0.11
#: Pixels to the inch. With few pixels and few colours, a stored notebook stays small.
_DPI = 100
#: So many of the commonest colours of a picture, which are its fills, are kept exactly.
_EXACT_COLOURS = 20
#: So many more serve for its lines and their edges.
_OTHER_COLOURS = 24
#: The clickable boundary of a region is simplified to within this many pixels.
_PATH_TOLERANCE = 0.3
#: A click this many pixels beside a label still counts.
_LABEL_PADDING = 3


def page(plane: AtlasPlane, table: Table) -> str:
    """The plane and one portrait at a time, with a button for each region, above the table."""
    style_sheet, script = (files(__package__).joinpath(f"atlas.{kind}").read_text("utf-8") for kind in ("css", "js"))
    buttons = "".join(
        f'<button type="button" data-region="{r.label}" aria-label="Region {r.label}: {escape(r.description)}">'
        f"{r.label}</button>"
        for r in plane.regions
    )
    figure = _blank_figure(_PORTRAIT_HEIGHT)  # one for all, since it remembers the sizes of their texts
    portraits = "".join(_portrait_html(figure, plane, region) for region in plane.regions)
    return (
        f'<div class="epicore-atlas {NOT_TEX}"><style>{style_sheet}</style>'
        f'<div class="choices" role="group" aria-label="Regions" hidden>Click in the plane, or choose: {buttons}</div>'
        f'<div class="pictures">{_plane_html(plane)}<div class="portraits" aria-live="polite">{portraits}</div></div>'
        f'{table._repr_html_()}<script>(() => {{\n"use strict";\n{script}'
        "atlas(document.currentScript.parentElement);\n})();</script></div>"
    )


def _blank_figure(height: float) -> "Figure":
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH, height), dpi=_DPI, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def _image_html(figure: "Figure", alt: str) -> str:
    from PIL import Image

    canvas: Any = figure.canvas
    canvas.draw()
    png = paletted_png(Image.fromarray(np.asarray(canvas.buffer_rgba())), _EXACT_COLOURS, _OTHER_COLOURS)
    return f'<img alt="{escape(alt)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _plane_html(plane: AtlasPlane) -> str:
    """The picture of the plane with its insets in rows of two, and over it a path for each region."""
    views = plane.views()
    insets = len(views) - 1
    rows = math.ceil(insets / 2)
    figure = _blank_figure(_PLANE_HEIGHT + rows * _INSET_ROW_HEIGHT)
    grid = figure.add_gridspec(1 + rows, 2, height_ratios=[_PLANE_AXES_HEIGHT] + [_INSET_AXES_HEIGHT] * rows)
    axes = [style.add_axes(figure, grid[0, :])]
    axes += [style.add_axes(figure, grid[1 + n // 2, n % 2]) for n in range(insets)]
    labels = draw_views(axes, plane, views)
    style.legend(figure, columns=3)
    image = _image_html(figure, f"The plane of {' and '.join(plane.ranges)}, cut into {len(plane.regions)} regions.")
    width, height = figure.bbox.size
    paths = []
    for region in plane.regions:
        subpaths = []
        for ax, view in zip(axes, views, strict=True):
            in_pixels = shapely.transform(view.shape(region), ax.transAxes.transform).simplify(_PATH_TOLERANCE)
            for ring in style.rings(in_pixels):
                subpaths.append("M" + " ".join(f"{x:.1f},{height - y:.1f}" for x, y in ring) + "Z")  # y runs downwards
        paths.append(f'<path data-region="{region.label}" d="{"".join(subpaths)}"></path>')
    paths += [_label_html(number, label, height) for number, label in labels.items()]
    overlay = f'<svg viewBox="0 0 {width:.0f} {height:.0f}" aria-hidden="true">{"".join(paths)}</svg>'
    return f'<div class="plane">{image}{overlay}</div>'


def _label_html(number: int, label: "Annotation", height: float) -> str:
    """A box to click in, over the number of a thin region. That number stands in a neighbouring region."""
    from matplotlib.text import Text

    box = Text.get_window_extent(label).padded(_LABEL_PADDING)  # the text alone, without its leader
    place = f'x="{box.x0:.0f}" y="{height - box.y1:.0f}" width="{box.width:.0f}" height="{box.height:.0f}"'
    return f'<rect data-region="{number}" {place}></rect>'


def _is_shown(ax: "Axes", state: Mapping[str, float]) -> bool:
    return all(low <= x <= high for x, (low, high) in zip(state.values(), (ax.get_xlim(), ax.get_ylim()), strict=True))


def _portrait_html(figure: "Figure", plane: AtlasPlane, region: AtlasRegion) -> str:
    """The portrait of a region with its caption. Only that of the last region is shown at first."""
    figure.clear()
    ax = draw_portrait(style.add_axes(figure), plane, region)
    style.legend(figure, columns=3)
    # Fixed margins keep the axes still as a reader goes from region to region, and are quicker than measured ones.
    figure.set_layout_engine("none")
    legend_top = figure.legends[0].get_window_extent().y1 / figure.bbox.height
    bottom = legend_top + _BELOW_PORTRAIT
    ax.set_position((_PORTRAIT_LEFT, bottom, _PORTRAIT_WIDTH, _PORTRAIT_TOP - bottom))
    values = ", ".join(f"{style.symbol(name)} = {value:.15g}" for name, value in region.parameters.items())
    caption = f"<b>Region {region.label}</b>: {escape(region.description)}. At {escape(values)}."
    if unseen := [point.kind for point in region.census.equilibria if not _is_shown(ax, point.state)]:
        caption += f" Outside the picture: {escape(', '.join(unseen))}."
    hidden = "" if region is plane.regions[-1] else " hidden"
    image = _image_html(figure, f"The phase portrait in region {region.label}.")
    return f'<div data-region="{region.label}"{hidden}>{image}<p>{caption}</p></div>'
