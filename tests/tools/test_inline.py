"""The book's quick way to draw a figure gives the picture that Matplotlib gives."""

import io

import inline
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


def figure(size, dpi):
    result = Figure((4, 3), dpi, layout="constrained")
    FigureCanvasAgg(result)
    ax = result.add_subplot(xlabel=r"$\beta_1$", ylabel="two\nlines", yscale="log")
    ax.plot([0, 1], [1, 100], label="$x^2$ and y")
    ax.set_title("$E_0$ is stable", fontsize=size, style="italic")
    result.legend(loc="outside lower center", fontsize=size)
    return result


def test_what_is_remembered_from_one_figure_changes_no_pixel_of_the_next():
    for size, dpi in (9, 100), (14, 100), (9, 72), (9, 100):
        plain = figure(size, dpi)
        plain.canvas.draw()
        quick = Image.open(io.BytesIO(inline.png(figure(size, dpi))))
        assert np.array_equal(quick, np.asarray(plain.canvas.buffer_rgba())[..., :3])
