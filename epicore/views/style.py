"""The colours, lines, markers and legends that all figures share.

Each meaning has one look: stable is solid or filled, and unstable is dashed or hollow. Colour only repeats that.
"""

import string
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from .fonts import embed_truetype

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase
    from matplotlib.patches import PathPatch

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
BLUE = "#0072B2"  # stable sets
VERMILION = "#D55E00"  # unstable sets
GREEN = "#009E73"  # nullclines, and folds of cycles
PURPLE = "#CC79A7"  # homoclinic and heteroclinic orbits
ORANGE = "#E69F00"  # whatever is not settled
SKY = "#56B4E9"  # families of auxiliary curves, such as level sets

#: Ordinary orbits. One that spirals slowly fills a ring, which in a shade of blue would pass for a stable cycle.
OCHRE = "#B8860B"
#: Nearly black, for equilibria, separatrices and text.
INK = "#222222"
#: For what stays in the background, such as streamlines and hatching.
GREY = "#D0D0D0"
#: Pale fills for areas, which also have a number or a label.
TINTS = (
    "#DCEBF5",
    "#FBEBC8",
    "#D5EEE2",
    "#F3DCE9",
    "#E6E6E6",
    "#F8F5C4",
    "#F9DCCB",
    "#DFDDF3",
    "#E4F0CB",
    "#CDEDF0",
    "#EADFD2",
)
#: An axis may have as many intervals between its ticks as there is room for, within these bounds. Matplotlib allows
#: nine, which crowd a panel and take half of the time to draw it.
_TICK_INTERVALS = 3, 5
_SUBSCRIPTS = str.maketrans(string.digits, "₀₁₂₃₄₅₆₇₈₉")


def stability(stable: bool) -> dict[str, Any]:
    """The line of a stable or an unstable set."""
    return {"color": BLUE, "linestyle": "-"} if stable else {"color": VERMILION, "linestyle": "--"}


def loop(stable: bool) -> dict[str, Any]:
    """The line of a homoclinic loop that attracts, or repels, the orbits inside it."""
    label = f"{'attracting' if stable else 'repelling'} loop"
    return stability(stable) | {"color": PURPLE, "linewidth": 2.6, "zorder": 5, "label": label}


def rest(kind: str) -> dict[str, Any]:
    """The line of a stretch of a curve of equilibria."""
    dashes = {"attracting": "-", "repelling": (0, (2, 1.2)), "semi-stable": "-.", "neutral": ":"}[kind]
    return {"color": INK, "linestyle": dashes, "linewidth": 3, "zorder": 5, "label": f"{kind} equilibria"}


def orbit() -> dict[str, Any]:
    """The line of an ordinary orbit."""
    return {"color": OCHRE, "linestyle": "-", "linewidth": 1.0, "zorder": 2.8, "label": "orbit"}


def marker(shape: str, fill: str) -> dict[str, Any]:
    """A point's marker; ``fill`` is ``full``, ``none``, or the half that is filled: ``left`` or ``top``."""
    return {
        "marker": shape,
        "linestyle": "none",
        "markersize": 9 if shape == "*" else 6.5,  # a star has little area for its width
        "markeredgecolor": INK,
        "markerfacecolor": "white" if fill == "none" else INK,
        "markerfacecoloralt": "white",
        "fillstyle": "full" if fill == "none" else fill,
        "zorder": 6,
    }


def area_of(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """The polygons of a shape, without the lines and points that an intersection may leave."""
    if isinstance(shape, shapely.Polygon) and not shape.is_empty:
        return shapely.multipolygons([shape])
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty])


def rings(shape: shapely.Geometry) -> list[np.ndarray]:
    """The vertices of the boundaries of a shape's polygons. Those of a hole run in the opposite direction."""
    polygons = shapely.get_parts(shapely.orient_polygons(area_of(shape)))
    return [np.array(ring.coords) for ring in shapely.get_rings(polygons)]


def patch(shape: shapely.Geometry, **look: Any) -> "PathPatch":
    """A shape as a fill with no edge."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    return PathPatch(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape))), linewidth=0, **look)


def add_axes(figure: "FigureBase", *place: Any) -> "Axes":
    """New axes with few ticks, at a place that ``add_subplot`` takes."""
    ax = figure.add_subplot(*place)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        ax.locator_params(name, nbins=np.clip(axis.get_tick_space(), *_TICK_INTERVALS))  # type: ignore[arg-type]
    for spine in ax.spines.values():  # the layout would work out all the ticks again for each, to learn nothing new
        spine.set_in_layout(False)
    return ax


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The given axes, or new ones. Matplotlib is slow to import, so only drawing does that."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = add_axes(plt.figure(figsize=size, layout="constrained"))
    embed_truetype(ax.figure)
    return ax


def _legend_entries(ax: "Axes") -> dict[str, Any]:
    """One artist for each label on the axes."""
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def legend(figure: "Figure", *, columns: int = 4) -> None:
    """One legend below all the panels of a figure, with each label once.

    >>> ax = ec.portrait(ec.models.hu2011, legend=False)
    >>> ec.legend(ax.figure, columns=3)
    """
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        entries |= _legend_entries(ax)
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def symbol(name: str) -> str:
    """A name as an axis label: "beta" becomes β, and "mu1" becomes μ₁."""
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    stem = name.rstrip(string.digits)
    try:
        letter = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    except KeyError:
        return name
    return letter + name.removeprefix(stem).translate(_SUBSCRIPTS)


def own_legend(ax: "Axes", *, below: bool) -> None:
    """A legend for one panel: below it if it has the figure to itself, and otherwise inside."""
    entries = _legend_entries(ax)
    if entries and below:
        legend(ax.figure)  # type: ignore[arg-type]
    elif entries:
        ax.legend(entries.values(), entries.keys(), fontsize="x-small", loc="best").set_zorder(7)
