"""Draw phase portraits, and the graph of a displacement map."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.geometry import distances
from epicore.base.results import Region
from epicore.base.types import Array
from epicore.census.census import MAX_STEPS, Census, cycles, find_cycles
from epicore.census.displacement import Displacement
from epicore.census.separatrices import Separatrix, homoclinic_loop, separatrices
from epicore.errors import ModelError
from epicore.flow.simulate import Trajectory
from epicore.local.unrounding import unrounded
from epicore.systems.planar import PlanarSystem

from . import style
from .basins import shade_basins
from .labels import name_point
from .scales import Log, from_axis, log_axis_start, logarithmic, set_log_scales, to_axis
from .streamlines import streamlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The axes reach beyond the view by this fraction of each side, so that what lies on its edge is clear of the frame.
_MARGIN = 0.015
#: The points along each side of the grid on which the field is sampled, for streamlines and nullclines.
_GRID_POINTS = 300
#: A change of sign is a pole if the rate grows by this factor in the last grid step towards it, from both sides.
_POLE_GROWTH = 1.5
#: The colour of the streamlines where the model has a continuum of closed orbits: a pale form of that continuum's.
_PALE_BLUE = "#9DC3DC"
#: An orbit gets an arrow if its visible length is more than this fraction of a side of the view.
_MIN_LENGTH_FOR_ARROW = 0.1
#: The arrow stands this far along it, or halfway along a shorter one.
_ARROW_DISTANCE = 0.3
#: Its shaft is this fraction of a step of the orbit, which gives the head its direction and is too short to see.
_ARROW_SHAFT = 1e-3
#: The samples of the census that is taken for a loop. It is the default of ``cycles``.
_SAMPLES = 24
#: A place is on a loop if it is within this share of the loop's size. That covers the error of the line through its
#: points, and is hidden by the width of that line.
_ON_LOOP = 1e-3
#: The marker of each kind of equilibrium, as the shape and the fill that ``style.marker`` takes.
_MARKERS = {
    "stable node": ("s", "full"),
    "unstable node": ("s", "none"),
    "stable focus": ("o", "full"),
    "unstable focus": ("o", "none"),
    "weak focus": ("o", "left"),
    "centre": ("o", "top"),
    "saddle": ("X", "none"),
    "saddle-node": ("s", "left"),
    "cusp": ("^", "left"),
    "degenerate": ("D", "left"),
    "non-smooth": ("P", "none"),
}


def portrait(
    model: PlanarSystem | Census,
    ax: "Axes | None" = None,
    *,
    view: Mapping[Any, Any] | None = None,
    legend: bool = True,
    names: Sequence[str] | None = None,
    orbits: Iterable[Trajectory] = (),
    loop: bool = False,
    basins: bool = False,
    log: Log = (),
) -> "Axes":
    """Draw the flow, nullclines, separatrices, limit cycles and equilibria, and return the axes.

    A census may stand for its model, which saves taking it again. ``view`` gives ranges to zoom to;
    the whole window is still searched. ``names`` label the equilibria, in the census's order, and ``orbits``
    from ``simulate`` are drawn too. With ``loop``, the two separatrices that meet are drawn as one homoclinic loop,
    and there is no warning that the census is unsettled on it.
    ``basins`` shades the starts by what becomes of them. ``log`` names a variable, or both, for a logarithmic axis.

    >>> ax = ec.portrait(ec.models.hu2011, view={"I": (0, 4)})
    >>> ax.figure.savefig("portrait.png")
    """
    is_census_given = isinstance(model, Census)
    if isinstance(model, Census):
        census = model
    elif loop:  # its warning waits until the loop is known
        census = find_cycles(model, _SAMPLES, MAX_STEPS)
    else:
        census = cycles(model)
    model = census.model.framed()
    shown = model.within(view)
    orbits = list(orbits)
    log_names = logarithmic(log, shown.window, may_touch_zero=model.variables)
    logs = [name in log_names for name in model.variables]
    box = _above_zero(shown.box, logs, census, orbits)
    if names is not None and (isinstance(names, str) or len(names) != len(census.equilibria)):
        raise ModelError(f"names must list one name for each of the {len(census.equilibria)} equilibria")
    branches = separatrices(unrounded(model), points=census.equilibria)
    homoclinic = None
    if loop:
        homoclinic, branches = homoclinic_loop(branches)
        census = _apart_from(homoclinic, census)
        if not is_census_given:
            census.warn()

    has_own_figure = ax is None
    ax = style.axes(ax, (6.4, 5.4))
    set_log_scales(ax, logs)
    span = to_axis(box, logs)
    xlim, ylim = from_axis(span + _MARGIN * np.ptp(span, axis=1)[:, None] * [-1, 1], logs)
    ax.set(xlim=xlim, ylim=ylim, xlabel=model.variables[0], ylabel=model.variables[1])

    if basins:
        shade_basins(ax, census, box, logs, names)
    _draw_field(ax, model, box, logs, _PALE_BLUE if census.continua else style.GREY)
    for orbit in orbits:
        _draw_orbit(ax, orbit, box, style.orbit())
    if homoclinic is not None:
        saddle_quantity = sum(homoclinic.saddle.eigenvalues).real
        _draw_orbit(ax, homoclinic.orbit, box, style.loop(stable=saddle_quantity < 0))
    for branch in branches:
        look = style.stability(branch.stable) | {"color": style.INK, "linewidth": 0.8, "zorder": 3}
        _draw_orbit(ax, branch.orbit, box, look | {"label": f"{'stable' if branch.stable else 'unstable'} manifold"})
    _draw_cycles(ax, census, box)
    _draw_equilibria(ax, census, box)
    _draw_stretches(ax, census.continua, model.variables, "closed orbits", style.BLUE)
    _draw_stretches(ax, census.unsettled, model.variables, "not settled", style.ORANGE)

    # The names come last, since they keep clear of all that has been drawn.
    for point, name in zip(census.equilibria, names or (), strict=False):
        position = np.array(list(point.state.values()))
        if name and _inside(position[:, None], box).all():
            name_point(ax, name, position)
    if has_own_figure and model.inferred:
        ax.set_title(model.window_notes()[0], fontsize="small")
    if legend:
        style.own_legend(ax, below=has_own_figure)
    return ax


def _apart_from(loop: Separatrix, census: Census) -> Census:
    """The census without what it left unsettled on the loop, where rounding decides whether an orbit comes back."""
    corners = np.column_stack(list(loop.orbit.values.values()))
    size = np.ptp(corners, axis=0)

    def is_on_loop(region: Region) -> bool:
        ends = np.array([list(region.min.values()), list(region.max.values())]) / size
        to_segments, _ = distances(corners / size, ends)
        return bool(np.ptp(ends, axis=0).max() < _ON_LOOP and to_segments.min() < _ON_LOOP)

    return replace(census, unsettled=tuple(region for region in census.unsettled if not is_on_loop(region)))


def _draw_cycles(ax: "Axes", census: Census, box: Array) -> None:
    for cycle in census:
        if not cycle.stable:  # a separatrix that winds on to it would fill its dashes, and make it look solid
            ax.plot(*cycle.orbit.values.values(), color="white", linewidth=2.0, zorder=3.5)
        look = style.stability(cycle.stable) | {"linewidth": 2.0, "zorder": 4 if cycle.stable else 5}
        _draw_orbit(ax, cycle.orbit, box, look | {"label": f"{'stable' if cycle.stable else 'unstable'} cycle"})


def _draw_equilibria(ax: "Axes", census: Census, box: Array) -> None:
    """The curves of equilibria and the isolated ones. Those in the box are not clipped, as they may lie on its edge."""
    for curve in census.equilibria.curves:
        is_inside = _inside(np.array([*curve.points.values()]), box).all()
        ax.plot(*curve.points.values(), clip_on=not is_inside, **style.rest(curve.kind))
    for point in census.equilibria:
        position = np.array(list(point.state.values()))
        if _inside(position[:, None], box).all():
            ax.plot(*position, label=point.kind, clip_on=False, **style.marker(*_MARKERS[point.kind]))


def _draw_stretches(ax: "Axes", regions: Sequence[Region], variables: Sequence[str], label: str, colour: str) -> None:
    """A thick bar from one corner of each region to the other."""
    for region in regions:
        ends = [[region.min[name], region.max[name]] for name in variables]
        ax.plot(*ends, color=colour, linewidth=5, alpha=0.5, marker="|", markersize=10, label=label, zorder=2)


def _inside(points: Array, box: Array) -> Any:
    """For each column of points, whether it lies in the closed box."""
    return ((box[:, :1] <= points) & (points <= box[:, 1:])).all(axis=0)


def _above_zero(box: Array, logs: Sequence[bool], census: Census, orbits: Sequence[Trajectory]) -> Array:
    """The box, with a logarithmic axis that begins at zero made to begin below all that is drawn."""
    box = box.copy()
    for i, name in enumerate(census.model.variables):
        if logs[i] and box[i, 0] == 0:
            values = [*(point.state[name] for point in census.equilibria), *(cycle.min[name] for cycle in census)]
            box[i, 0] = log_axis_start([values, *(orbit[name] for orbit in orbits)], box[i, 1])
    return box


def _draw_field(ax: "Axes", model: PlanarSystem, box: Array, logs: Sequence[bool], stream_colour: str) -> None:
    """Streamlines, and the nullclines as contours."""
    span = to_axis(box, logs)
    x, y = from_axis(np.array([np.linspace(low, high, _GRID_POINTS) for low, high in span]), logs)
    rates = model.rates(x, y[:, None])
    # The streamlines are traced in the coordinates of the axes, where the grid is even, scaled to the unit square.
    u, v = rates
    x_is_log, y_is_log = logs
    width, height = np.ptp(span, axis=1)
    with np.errstate(all="ignore"):
        if x_is_log:
            u = u / (x * np.log(10))
        if y_is_log:
            v = v / (y[:, None] * np.log(10))
        velocities = u / width + 1j * v / height
    _draw_streamlines(ax, velocities, span, logs, stream_colour)

    for name, rate, dashes in zip(model.variables, rates, (":", "-."), strict=True):
        finite = np.where(np.isfinite(rate), rate, np.nan)
        if (finite < 0).any() and (finite > 0).any():
            _draw_nullcline(ax, x, y, _without_poles(finite), name, dashes)


def _draw_nullcline(ax: "Axes", x: Array, y: Array, rate: Array, name: str, dashes: str) -> None:
    """The contour on which a rate is zero. It is a collection, so that names and insets take no notice of it."""
    from contourpy import contour_generator
    from matplotlib.collections import LineCollection

    lines: Any = contour_generator(x, y, rate).lines(0)
    look: dict[str, Any] = {"color": style.GREEN, "linestyle": dashes, "linewidth": 1.1}
    ax.add_collection(LineCollection(lines, zorder=2, **look), autolim=False)
    ax.plot([], [], label=f"nullcline of {name}", **look)  # its entry in the legend


def _draw_streamlines(ax: "Axes", velocities: np.ndarray, span: Array, logs: Sequence[bool], colour: str) -> None:
    """The streamlines, each with an arrowhead halfway along. ``span`` is the box in the coordinates of the axes."""
    from matplotlib.collections import LineCollection

    from .arrowheads import Arrowheads  # which imports Matplotlib

    corner = span[:, :1]
    sides = np.ptp(span, axis=1)[:, None]
    lines = []
    heads = []
    targets = []
    for line in streamlines(velocities):
        lengths = np.cumsum(abs(np.diff(line)))
        middle = np.searchsorted(lengths, lengths[-1] / 2)
        points = from_axis(corner + sides * [line.real, line.imag], logs).T
        lines.append(points)
        heads.append(points[middle])
        targets.append(points[middle + 1])
    if lines:
        ax.add_collection(LineCollection(lines, color=colour, linewidth=0.6, zorder=1), autolim=False)
        ax.add_collection(Arrowheads(np.array(heads), np.array(targets), color=colour, zorder=1), autolim=False)


def _without_poles(rate: Array) -> Array:
    """Put NaN, in place, at the changes of sign towards which the rate grows from both sides: they are poles."""
    for rows in (rate, rate.T):  # both are views, so the assignment below changes the rate itself
        signs = np.sign(rows)
        i, j = np.nonzero(signs[1:-2] * signs[2:-1] < 0)
        far_before, before, after, far_after = (rows[i + k, j] for k in range(4))
        grows = (abs(before) / _POLE_GROWTH > abs(far_before)) & (abs(after) / _POLE_GROWTH > abs(far_after))
        rows[i[grows] + 1, j[grows]] = np.nan
    return rate


def _draw_orbit(ax: "Axes", orbit: Trajectory, box: Array, look: dict[str, Any]) -> None:
    """A curve, with an arrow in the direction of time."""
    points = np.array(list(orbit.values.values()))
    ax.plot(*points, **look)
    visible = _inside(points, box)
    logs = [scale == "log" for scale in (ax.get_xscale(), ax.get_yscale())]
    sides = np.ptp(to_axis(box, logs), axis=1)[:, None]
    scaled = to_axis(np.clip(points, box[:, :1], box[:, 1:]), logs) / sides
    lengths = np.hypot(*np.diff(scaled)) * (visible[1:] & visible[:-1])  # a hidden step counts as zero
    if lengths.sum() > _MIN_LENGTH_FOR_ARROW:
        n = np.searchsorted(np.cumsum(lengths), min(_ARROW_DISTANCE, lengths.sum() / 2))
        tip = points[:, n]
        forward_step = (points[:, n + 1] - tip) * np.sign(orbit.t[-1])
        arrow = {
            "arrowstyle": "-|>",
            "color": look["color"],
            "linewidth": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 8 + 4 * look["linewidth"],
        }
        tail = tip - _ARROW_SHAFT * forward_step
        ax.annotate("", tuple(tip), tuple(tail), arrowprops=arrow, zorder=look["zorder"], in_layout=False)


def plot_displacement(result: Displacement, ax: "Axes | None" = None) -> "Axes":
    """Draw a displacement map with its changes of sign, which are the cycles, and return the axes.

    >>> circle = ec.Model({"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"},
    ...                   {"m": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> result = ec.displacement(circle, {"x": 0, "y": 0}, "x", [0.4, 0.8, 1.2, 1.6])
    >>> ax = ec.plot_displacement(result)
    """
    ax = style.axes(ax, (6.4, 3.2))
    # A value within its own error has no sign, and is left out. NaN stays, and makes a gap in the line.
    shown = ~(abs(result.values) <= result.errors)
    order = np.argsort(result.positions[shown])
    x = result.positions[shown][order]
    d = result.values[shown][order]
    ax.axhline(0, color=style.GREY, linewidth=1)
    ax.plot(x, d, color=style.INK, linewidth=1.4)
    for n in np.flatnonzero(d[:-1] * d[1:] < 0):
        stable = bool(d[n] > 0)
        colour = style.stability(stable)["color"]
        look = style.marker("o", "none") | {"markeredgecolor": colour}
        if stable:
            look["markerfacecolor"] = colour
        zero = x[n] - d[n] * (x[n + 1] - x[n]) / (d[n + 1] - d[n])
        ax.plot(zero, 0, label=f"crossing of {'a stable' if stable else 'an unstable'} cycle", **look)
    ax.set(xlabel=result.variable, ylabel=f"change in {result.variable} per revolution")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    return ax
