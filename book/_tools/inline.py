"""Draw each figure of a page once, where IPython would draw it twice and measure it in between to crop its margins."""

import io
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.core.interactiveshell import InteractiveShell
from IPython.core.pylabtools import print_figure
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from PIL import Image

#: At this level a figure is about as small as at the default of 6, in half the time.
_COMPRESSION = 3
_POINTS_PER_INCH = 72


class _Ruler:
    """Measures each text and each font once for a whole page. Matplotlib does it again for every figure, or oftener."""

    def __init__(self, dpi: float) -> None:
        self._renderer = RendererAgg(1, 1, dpi)
        self._text_size = cache(self._renderer.get_text_width_height_descent)
        self._heights: dict[FontProperties, tuple[float, ...] | tuple[None, ...]] = {}

    def lend_to(self, renderer: Any) -> None:
        renderer.mathtext_parser = self._renderer.mathtext_parser
        renderer.get_text_width_height_descent = self._text_size
        renderer._get_font_height_metrics = self._font_heights  # a Matplotlib that does not ask for it is only slower

    def _font_heights(self, font: FontProperties) -> tuple[float, ...] | tuple[None, ...]:
        """The ascent, descent and gap between lines, in pixels. Where they are None, Matplotlib finds them itself."""
        if (heights := self._heights.get(font)) is None:
            face = get_font(findfont(font))
            scale = font.get_size_in_points() * self._renderer.dpi / _POINTS_PER_INCH / face.units_per_EM
            heights = None, None, None
            if table := face.get_sfnt_table("OS/2"):
                ascent, descent, gap = table["sTypoAscender"], -table["sTypoDescender"], table["sTypoLineGap"]
                heights = ascent * scale, descent * scale, gap * scale
            self._heights[font.copy()] = heights  # the text may change its own
        return heights


_ruler = cache(_Ruler)


def png(figure: Figure) -> bytes | None:
    """A figure with constrained layout has no margins to crop. Any other is left to IPython."""
    if not (figure.axes and figure.get_constrained_layout() and isinstance(figure.canvas, FigureCanvasAgg)):
        return print_figure(figure)
    _ruler(figure.dpi).lend_to(figure.canvas.get_renderer())
    figure.canvas.draw()
    if any(legend.get_window_extent().width > figure.bbox.width for legend in figure.legends):
        return print_figure(figure)  # which widens the picture to hold it
    file = io.BytesIO()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    picture.save(file, "png", compress_level=_COMPRESSION)
    return file.getvalue()


def install(shell: InteractiveShell) -> None:
    plt.rcParams["axes.titley"] = 1.0  # or Matplotlib would lay out the ticks again, to see if a title must rise
    plt.rcParams["text.hinting"] = "no_hinting"  # hinting runs a font's own set-up again for every letter
    plt.switch_backend("module://matplotlib_inline.backend_inline")  # which registers IPython's own function
    shell.display_formatter.formatters["image/png"].for_type(Figure, png)  # type: ignore[union-attr]
