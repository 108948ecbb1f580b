"""Phase portraits, and the graph of a displacement map."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.types import Array
from epicore.census.census import Census, cycles
from epicore.census.displacement import Displacement
from epicore.census.separatrices import homoclinic_loop, separatrices
from epicore.errors import ModelError
from epicore.flow.simulate import Trajectory
from epicore.systems.planar import PlanarSystem

from . import style
from .basins import shade_basins
from .labels import name_point
from .scales import Log, floor, from_axis, logarithmic, to_axis
from .streamlines import streamlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    from ``simulate`` are drawn too. With ``loop``, the two separatrices that meet are drawn as one homoclinic loop.
    ``basins`` shades the starts by what becomes of them. ``log`` names a variable, or both, for a logarithmic axis.

    >>> ax = ec.portrait(ec.models.hu2011, view={"I": (0, 4)})
    >>> ax.figure.savefig("portrait.png")
    """
    census = model if isinstance(model, Census) else cycles(model)
    model = census.model.framed()
    shown, orbits = model.within(view), list(orbits)
    logs = [name in logarithmic(log, shown.window, model.variables) for name in model.variables]
    box = _above_zero(shown.box, logs, census, orbits)
    if names is not None and (isinstance(names, str) or len(names) != len(census.equilibria)):
        raise ModelError(f"names must list one name for each of the {len(census.equilibria)} equilibria")
    branches = separatrices(model, points=census.equilibria)
    closed, branches = homoclinic_loop(branches) if loop else (None, branches)
    own, ax = ax is None, style.axes(ax, (6.4, 5.4))
    ax.set(**{f"{axis}scale": "log" for axis, is_log in zip("xy", logs, strict=True) if is_log})
    span = to_axis(box, logs)
    limits = from_axis(span + 0.015 * np.ptp(span, axis=1)[:, None] * [-1, 1], logs)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=model.variables[0], ylabel=model.variables[1])
    if basins:
        shade_basins(ax, census, box, logs, names)
    _field(ax, model, box, logs, closed=bool(census.continua))
    for orbit in orbits:
        _orbit(ax, orbit, box, style.orbit())
    if closed is not None:
        _orbit(ax, closed.orbit, box, style.loop(sum(closed.saddle.eigenvalues).real < 0))
    for branch in branches:
        look = style.stability(branch.stable) | {"color": style.INK, "linewidth": 0.8, "zorder": 3}
        _orbit(ax, branch.orbit, box, look | {"label": f"{'stable' if branch.stable else 'unstable'} manifold"})
    for cycle in census:
        if not cycle.stable:  # a separatrix that winds on to it would fill its dashes, and make it look solid
            ax.plot(*cycle.orbit.values.values(), color="white", linewidth=2.0, zorder=3.5)
        look = style.stability(cycle.stable) | {"linewidth": 2.0, "zorder": 4 if cycle.stable else 5}
        _orbit(ax, cycle.orbit, box, look | {"label": f"{'stable' if cycle.stable else 'unstable'} cycle"})
    for curve in census.equilibria.curves:
        within = _inside(np.array([*curve.points.values()]), box).all()
        ax.plot(*curve.points.values(), clip_on=not within, **style.rest(curve.kind))
    for point in census.equilibria:
        place = np.array(list(point.state.values()))
        if _inside(place[:, None], box)[0]:
            ax.plot(*place, label=point.kind, clip_on=False, **style.marker(*_MARKERS[point.kind]))
    for regions, label, colour in (
        (census.continua, "closed orbits", style.BLUE),
        (census.unsettled, "not settled", style.ORANGE),
    ):
        for region in regions:
            ends = [[region.min[name], region.max[name]] for name in model.variables]
            ax.plot(*ends, color=colour, linewidth=5, alpha=0.5, marker="|", markersize=10, label=label, zorder=2)
    for point, name in zip(census.equilibria, names or (), strict=False):
        place = np.array(list(point.state.values()))
        if name and _inside(place[:, None], box)[0]:
            name_point(ax, name, place)
    if own and model.inferred:
        ax.set_title(model.window_notes()[0], fontsize="small")
    if legend:
        style.own_legend(ax, below=own)
    return ax


def _inside(points: Array, box: Array) -> Any:
    return ((box[:, :1] <= points) & (points <= box[:, 1:])).all(axis=0)


def _above_zero(box: Array, logs: Sequence[bool], census: Census, orbits: Sequence[Trajectory]) -> Array:
    """The box, with a logarithmic axis that begins at zero made to begin below all that is drawn."""
    box = box.copy()
    for i, name in enumerate(census.model.variables):
        if logs[i] and box[i, 0] == 0:
            values = [*(point.state[name] for point in census.equilibria), *(cycle.min[name] for cycle in census)]
            box[i, 0] = floor([values, *(orbit[name] for orbit in orbits)], box[i, 1])
    return box


def _field(ax: "Axes", model: PlanarSystem, box: Array, logs: Sequence[bool], *, closed: bool) -> None:
    """Streamlines, and the nullclines as contours."""
    x, y = from_axis(np.array([np.linspace(low, high, 300) for low, high in to_axis(box, logs)]), logs)
    values = model.rates(x, y[:, None])
    with np.errstate(all="ignore"):  # in the coordinates of the axes, where the grid is even
        u, v = (f / (z * np.log(10)) if log else f for f, z, log in zip(values, (x, y[:, None]), logs, strict=True))
        width, height = np.ptp(to_axis(box, logs), axis=1)
        velocities = u / width + 1j * v / height
    _stream(ax, velocities, box, logs, "#9DC3DC" if closed else style.GREY)
    rates = np.ma.masked_invalid(values)
    colour = style.GREEN
    for name, rate, dashes in zip(model.variables, rates, (":", "-."), strict=True):
        if rate.count() and rate.min() < 0 < rate.max():
            ax.contour(x, y, _without_poles(rate), [0], colors=colour, linestyles=dashes, linewidths=1.1, zorder=2)
            ax.plot([], [], color=colour, linestyle=dashes, linewidth=1.1, label=f"nullcline of {name}")


def _stream(ax: "Axes", velocities: np.ndarray, box: Array, logs: Sequence[bool], colour: str) -> None:
    """The streamlines of a field on the box, each with an arrowhead halfway along."""
    from matplotlib.collections import LineCollection

    from .arrowheads import Arrowheads  # which imports Matplotlib

    span, lines, heads = to_axis(box, logs), [], []
    for line in streamlines(velocities):
        lengths = np.cumsum(abs(np.diff(line)))
        middle = np.searchsorted(lengths, lengths[-1] / 2)
        lines.append(from_axis(span[:, :1] + np.ptp(span, axis=1)[:, None] * [line.real, line.imag], logs).T)
        heads.append(lines[-1][middle : middle + 2])
    if lines:
        ax.add_collection(LineCollection(lines, color=colour, linewidth=0.6, zorder=1), autolim=False)
        ax.add_collection(Arrowheads(*np.swapaxes(heads, 0, 1), color=colour, zorder=1), autolim=False)


def _without_poles(rate: Any) -> Any:
    """Mask the changes of sign towards which the rate grows from both sides: they are poles, not zeros."""
    rate = rate.filled(np.nan)
    for view in (rate, rate.T):
        a, b, c, d = view[:-3], view[1:-2], view[2:-1], view[3:]
        pole = (np.sign(b) * np.sign(c) < 0) & (abs(b) / 1.5 > abs(a)) & (abs(c) / 1.5 > abs(d))
        b[pole] = np.nan
    return np.ma.masked_invalid(rate)


def _orbit(ax: "Axes", orbit: Trajectory, box: Array, look: dict[str, Any]) -> None:
    """A curve, with an arrow in the direction of time."""
    points = np.array(list(orbit.values.values()))
    ax.plot(*points, **look)
    visible = _inside(points, box)
    logs = [scale == "log" for scale in (ax.get_xscale(), ax.get_yscale())]
    shares = to_axis(np.clip(points, box[:, :1], box[:, 1:]), logs) / np.ptp(to_axis(box, logs), axis=1)[:, None]
    lengths = np.hypot(*np.diff(shares)) * (visible[1:] & visible[:-1])
    if lengths.sum() > 0.1:
        n = np.searchsorted(np.cumsum(lengths), min(0.3, lengths.sum() / 2))
        step = (points[:, n + 1] - points[:, n]) * np.sign(orbit.t[-1])
        arrow = {"arrowstyle": "-|>", "color": look["color"], "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        arrow["mutation_scale"] = 8 + 4 * look["linewidth"]
        ax.annotate(
            "",
            tuple(points[:, n]),
            tuple(points[:, n] - 1e-3 * step),
            arrowprops=arrow,
            zorder=look["zorder"],
        )


def plot_displacement(result: Displacement, ax: "Axes | None" = None) -> "Axes":
    """Draw a displacement map with its changes of sign, which are the cycles, and return the axes.

    >>> circle = ec.Model({"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"},
    ...                   {"m": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> result = ec.displacement(circle, {"x": 0, "y": 0}, "x", [0.4, 0.8, 1.2, 1.6])
    >>> ax = ec.plot_displacement(result)
    """
    ax = style.axes(ax, (6.4, 3.2))
    clear = ~(abs(result.values) <= result.errors)
    order = np.argsort(result.positions[clear])
    x, d = result.positions[clear][order], result.values[clear][order]
    ax.axhline(0, color=style.GREY, linewidth=1)
    ax.plot(x, d, color=style.INK, linewidth=1.4)
    for n in np.flatnonzero(d[:-1] * d[1:] < 0):
        stable = bool(d[n] > 0)
        colour = style.stability(stable)["color"]
        look = style.marker("o", "none") | {"markeredgecolor": colour} | ({"markerfacecolor": colour} if stable else {})
        zero = x[n] - d[n] * (x[n + 1] - x[n]) / (d[n + 1] - d[n])
        ax.plot(zero, 0, label=f"crossing of {'a stable' if stable else 'an unstable'} cycle", **look)
    ax.set(xlabel=result.variable, ylabel=f"change in {result.variable} per revolution")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    return ax
