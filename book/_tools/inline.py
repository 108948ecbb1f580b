"""Draw each figure of a page once, where IPython would draw it twice and measure it in between to crop its margins."""

import io
from collections.abc import Callable
from functools import cache
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.core.interactiveshell import InteractiveShell
from IPython.core.pylabtools import print_figure
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

#: At this level a figure is about as small as at the default of 6, in half the time.
_COMPRESSION = 3


@cache
def _measurer(dpi: float) -> Callable:
    """Measure each text once for a whole page. Matplotlib forgets the sizes of ticks and labels with each figure."""
    return cache(RendererAgg(1, 1, dpi).get_text_width_height_descent)


def png(figure: Figure) -> bytes | None:
    """A figure with constrained layout has no margins to crop. Any other is left to IPython."""
    if not (figure.axes and figure.get_constrained_layout() and isinstance(figure.canvas, FigureCanvasAgg)):
        return print_figure(figure)
    renderer: Any = figure.canvas.get_renderer()
    renderer.get_text_width_height_descent = _measurer(figure.dpi)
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
