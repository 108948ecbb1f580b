"""An atlas as HTML: pictures drawn beforehand, with an outline of each region to click in."""

import base64
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np
import shapely

from epicore.base.results import NOT_TEX, Table
from epicore.regions.region import AtlasRegion

from . import style
from .atlas_figure import draw_portrait
from .atlas_plane import Map, draw_views, views
from .palette import paletted_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Inches: the width of each picture, the heights of the plane and of a row of insets, and that of a portrait.
_WIDTH, _PLANE, _INSETS, _PORTRAIT = 4.8, 4.6, 2.1, 4.9
#: Dots to the inch, and the colours of a picture. Few of both keep a stored notebook small.
_DPI, _EXACT_COLOURS, _OTHER_COLOURS = 100, 20, 24
#: An outline is drawn to this many dots.
_DOTS = 0.3


def page(chart: Map, table: Table) -> str:
    """The plane and one portrait at a time, with a button for each region, above the table."""
    style_sheet, script = (files(__package__).joinpath(f"atlas.{kind}").read_text("utf-8") for kind in ("css", "js"))
    buttons = "".join(
        f'<button type="button" data-region="{r.label}" aria-label="Region {r.label}: {escape(r.description)}">'
        f"{r.label}</button>"
        for r in chart.regions
    )
    portraits = "".join(_portrait(chart, region) for region in chart.regions)
    return (
        f'<div class="epicore-atlas {NOT_TEX}"><style>{style_sheet}</style>'
        f'<div class="choices" role="group" aria-label="Regions" hidden>Click in the plane, or choose: {buttons}</div>'
        f'<div class="pictures">{_plane(chart)}<div class="portraits" aria-live="polite">{portraits}</div></div>'
        f'{table._repr_html_()}<script>(() => {{\n"use strict";\n{script}'
        "atlas(document.currentScript.parentElement);\n})();</script></div>"
    )


def _figure(height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((_WIDTH, height), dpi=_DPI, layout="constrained", facecolor="white")


def _image(figure: "Figure", alt: str) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    png = paletted_png(Image.fromarray(np.asarray(canvas.buffer_rgba())), _EXACT_COLOURS, _OTHER_COLOURS)
    return f'<img alt="{escape(alt)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _plane(chart: Map) -> str:
    every = views(chart)
    rows = len(every) // 2
    figure = _figure(_PLANE + rows * _INSETS)
    grid = figure.add_gridspec(1 + rows, 2, height_ratios=[_PLANE - 1, *[_INSETS - 0.5] * rows])
    axes = [
        figure.add_subplot(grid[0, :]),
        *(figure.add_subplot(grid[1 + n // 2, n % 2]) for n in range(len(every) - 1)),
    ]
    draw_views(axes, chart, every)
    style.legend(figure, columns=3)
    image = _image(figure, f"The plane of {' and '.join(chart.ranges)}, cut into {len(chart.regions)} regions.")
    width, height = figure.bbox.size
    paths = []
    for region in chart.regions:
        steps = []
        for ax, view in zip(axes, every, strict=True):
            for ring in style.rings(shapely.transform(view.shape(region), ax.transAxes.transform).simplify(_DOTS)):
                steps.append("M" + " ".join(f"{x:.1f},{height - y:.1f}" for x, y in ring) + "Z")
        paths.append(f'<path data-region="{region.label}" d="{"".join(steps)}"></path>')
    outlines = f'<svg viewBox="0 0 {width:.0f} {height:.0f}" aria-hidden="true">{"".join(paths)}</svg>'
    return f'<div class="plane">{image}{outlines}</div>'


def _portrait(chart: Map, region: AtlasRegion) -> str:
    figure = _figure(_PORTRAIT)
    draw_portrait(figure.add_subplot(), chart, region)
    style.legend(figure, columns=3)
    place = ", ".join(f"{style.symbol(name)} = {value:.15g}" for name, value in region.parameters.items())
    caption = f"<b>Region {region.label}</b>: {escape(region.description)}. At {escape(place)}."
    hidden = "" if region is chart.regions[-1] else " hidden"
    image = _image(figure, f"The phase portrait in region {region.label}.")
    return f'<div data-region="{region.label}"{hidden}>{image}<p>{caption}</p></div>'
