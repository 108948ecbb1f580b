"""Figures of several panels, and insets that enlarge part of one."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from epicore.base.options import count_option
from epicore.errors import ModelError
from epicore.flow.simulate import Trajectory

from . import style
from .fonts import embed_truetype
from .portrait import portrait

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The width of the book's column, in inches.
WIDTH = 8.6
#: The room for a legend below the panels, in inches.
LEGEND = 0.8
#: The greatest height that a row of panels gets by default, in inches.
TALLEST = 4.2
#: Below that, its height is this fraction of the width of a panel.
_ASPECT = 0.85
#: The height of a row of curves against time, in inches. They need less than a portrait does.
_COURSE_HEIGHT = 1.8


def grid(count: int, *, columns: int | None = None, height: float | None = None, title: str = "") -> list["Axes"]:
    """The axes of a new figure as wide as the book's column. ``height`` is that of a row, in inches.

    >>> from epicore.views.panels import grid
    >>> left, right = grid(2, title="Before and after")
    """
    import matplotlib.pyplot as plt

    count_option(count, "the number of panels")
    columns = columns or (count if count <= 3 else 2)
    rows = math.ceil(count / columns)
    height = height or min(_ASPECT * WIDTH / columns, TALLEST)
    figure = plt.figure(figsize=(WIDTH, LEGEND + rows * height), layout="constrained")
    embed_truetype(figure)
    if title:
        figure.suptitle(title, fontweight="bold")
    return [style.add_axes(figure, rows, columns, n + 1) for n in range(count)]


def portraits(
    panels: Mapping[str, Any], *, columns: int | None = None, title: str = "", **options: Any
) -> list["Axes"]:
    """A portrait under each title, with one legend below them all.

    A panel is a census or a model, or a pair of that and its own options for ``portrait``. Other ``options``
    go to every panel.

    >>> from epicore.views.panels import portraits
    >>> axes = portraits({f"A = {A}": ec.models.hu2011.at(A=A) for A in (0.096, 0.1)})
    """
    axes = grid(len(panels), columns=columns, title=title)
    for ax, (heading, panel) in zip(axes, panels.items(), strict=True):
        census, own_options = panel if isinstance(panel, tuple) else (panel, {})
        portrait(census, ax, **(options | own_options), legend=False).set_title(heading, fontsize="medium")
    style.legend(axes[0].figure, columns=5)  # type: ignore[arg-type]
    return axes


def time_courses(
    panels: Mapping[str, Trajectory], variable: str, *, log: bool = False, columns: int | None = None
) -> list["Axes"]:
    """One variable of an orbit against time, under each title. The panels share their vertical scale.

    With ``log`` it is the logarithm to base ten, which shows how deep the troughs between outbreaks are.

    >>> from epicore.views.panels import time_courses
    >>> runs = {f"I(0) = {I}": ec.simulate(ec.models.hu2011, {"I": I, "R": 0}, 100) for I in (0.1, 2)}
    >>> dies_out, breaks_out = time_courses(runs, "I")
    """
    name = style.symbol(str(variable))
    curves = [(orbit.t, orbit.log10(variable) if log else orbit[variable]) for orbit in panels.values()]
    axes = grid(len(panels), columns=columns, height=_COURSE_HEIGHT)
    for ax, heading, curve in zip(axes, panels, curves, strict=True):
        ax.plot(*curve, color=style.INK, linewidth=1)
        ax.set_title(heading, fontsize="medium")
        ax.set(xlabel="time")
        ax.margins(x=0)
        if ax is not axes[0]:
            ax.sharey(axes[0])
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel(rf"$\log_{{10}}$ {name}" if log else name)
    return axes


def zoom(
    ax: "Axes",
    x: Sequence[float],
    y: Sequence[float],
    *,
    at: tuple[float, float, float, float] = (0.55, 0.55, 0.42, 0.42),
    draw: Callable[["Axes"], object] | None = None,
) -> "Axes":
    """An inset that enlarges the ranges x and y, which are marked on the axes.

    ``at`` is its left, bottom, width and height, as fractions of the axes. It repeats their lines and markers,
    unless ``draw`` is given to fill it afresh.

    >>> from epicore.views.panels import zoom
    >>> inset = zoom(ec.portrait(ec.models.hu2011), (1.5, 2.2), (6, 7))
    """
    if not (x[0] < x[1] and y[0] < y[1]):
        raise ModelError(f"a zoom needs two ranges (low, high), not {x} and {y}")
    inset = ax.inset_axes(at, zorder=9)
    if draw is None:
        _copy_lines(ax, inset)
    else:
        draw(inset)
    inset.set(xlim=x, ylim=y, xlabel="", ylabel="", title="")
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    inset.locator_params(nbins=2)
    inset.ticklabel_format(useOffset=False)
    ax.indicate_inset_zoom(inset, edgecolor=style.INK, linewidth=0.6)
    return inset


def _copy_lines(ax: "Axes", inset: "Axes") -> None:
    """Repeat in an inset the lines and markers of the axes that are in data coordinates."""
    for line in ax.lines:
        if line.get_transform() == ax.transData:
            (copy,) = inset.plot(*line.get_data())
            copy.update_from(line)
            copy.set(
                transform=inset.transData, zorder=line.zorder, clip_on=True, clip_path=inset.patch, clip_box=inset.bbox
            )
