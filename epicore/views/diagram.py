"""Draw a bifurcation diagram."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.types import Array
from epicore.diagrams.common.curve import Curve
from epicore.local.locate import SpecialPoint

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The line of each kind of curve whose look does not depend on stability.
CURVES: dict[str, dict[str, Any]] = {
    "fold": {"color": style.INK, "linestyle": "-", "linewidth": 1.2},
    "transcritical": {"color": "#777777", "linestyle": "-.", "linewidth": 1.1},
    "neutral saddle": {"color": "#777777", "linestyle": ":", "linewidth": 1.1},
    "fold of cycles": {"color": style.GREEN, "linestyle": (0, (5, 1, 1, 1, 1, 1)), "linewidth": 1.8},
    "homoclinic": {"color": style.PURPLE, "linestyle": (0, (1, 0.6)), "linewidth": 2.2},
    "bogdanov-takens": {"color": style.INK, "linestyle": "-", "linewidth": 1.4},
    "heteroclinic": {"color": style.PURPLE, "linestyle": (0, (3, 0.8, 1, 0.8)), "linewidth": 2.2},
}
#: The marker of each kind of point, as the shape and the fill that ``style.marker`` takes.
POINTS = {
    "fold": ("s", "full"),
    "transcritical": ("D", "none"),
    "pitchfork": ("d", "full"),
    "hopf": ("o", "none"),
    "fold of cycles": ("v", "none"),
    "homoclinic": ("X", "none"),
    "heteroclinic": ("P", "none"),
    "canard": ("*", "none"),
    "fold on the cycle": ("p", "full"),
    "bogdanov-takens": ("^", "full"),
    "degenerate bogdanov-takens": ("^", "none"),
    "bautin": ("*", "full"),
    "degenerate bautin": ("h", "none"),
    "cusp": ("s", "none"),
    "backward onset": ("D", "none"),
    "neutral homoclinic": ("X", "full"),
}
#: The labels that differ from the kind, because they are proper names.
_LABELS = {
    "hopf": "Hopf",
    "bogdanov-takens": "Bogdanov-Takens",
    "degenerate bogdanov-takens": "degenerate Bogdanov-Takens",
    "bautin": "Bautin",
    "degenerate bautin": "degenerate Bautin",
}
#: The marker at an end of a curve where continuation gave up.
_UNFINISHED: dict[str, Any] = {"color": style.ORANGE, "marker": "x", "markeredgewidth": 1.5, "linestyle": "none"}


def draw(ax: "Axes", curves: Sequence[Curve], points: Sequence[SpecialPoint], across: str, up: str) -> None:
    """The curves and points in the plane of two names. A cycle shows its least and greatest value of a variable."""
    for curve in curves:
        for y in _ordinates(curve, up):
            _draw_curve(ax, curve, curve[across], y)
    for point in points:
        _draw_point(ax, point, curves, across, up)
    ax.set(xlabel=style.symbol(across), ylabel=style.symbol(up))


def _ordinates(curve: Curve, name: str) -> list[Array]:
    """The values of a name along a curve. A branch of cycles has two arrays, of the least and the greatest."""
    if curve.kind == "cycle" and curve.min and curve.max:
        return [curve.min[name], curve.max[name]]
    return [curve[name]]


def _draw_curve(ax: "Axes", curve: Curve, x: Array, y: Array) -> None:
    if curve.kind == "hopf" and curve.l1 is not None:
        # A segment is supercritical if the first Lyapunov coefficient is negative on average over its ends.
        l1 = np.nan_to_num(curve.l1)
        for supercritical, run in _runs(l1[:-1] + l1[1:] < 0):
            label = "supercritical Hopf" if supercritical else "subcritical Hopf"
            ax.plot(x[run], y[run], label=label, **style.stability(supercritical))
    elif curve.l2 is not None:
        l2 = np.nan_to_num(curve.l2)
        for attracts, run in _runs(l2[:-1] + l2[1:] < 0):
            label = "Bautin, $l_2 < 0$" if attracts else "Bautin, $l_2 > 0$"
            ax.plot(x[run], y[run], label=label, **style.stability(attracts))
    elif curve.stable is not None:
        emphasis = {"color": style.INK, "linewidth": 1.2} if curve.kind == "equilibrium" else {"linewidth": 2.0}
        for stable, run in _runs(curve.stable[1:]):  # a segment has the stability of the point at which it ends
            label = f"{'stable' if stable else 'unstable'} {curve.kind}"
            ax.plot(x[run], y[run], label=label, **(style.stability(stable) | emphasis))
    else:
        ax.plot(x, y, label=_LABELS.get(curve.kind, curve.kind), **CURVES[curve.kind])
    for end, n in zip(curve.ends, (0, -1), strict=True):
        if not end.finished:
            ax.plot(x[n], y[n], label="not followed further", **_UNFINISHED)


def _runs(flags: np.ndarray) -> Iterator[tuple[bool, slice]]:
    """For each run of segments that have the same flag, that flag and the slice of the points which they join."""
    first = 0
    for flag, segments in groupby(flags, key=bool):
        last = first + len(list(segments))
        yield flag, slice(first, last + 1)
        first = last


def _draw_point(ax: "Axes", point: SpecialPoint, curves: Sequence[Curve], across: str, up: str) -> None:
    values = {**point.parameters, **point.state}
    x = values[across]
    ys = [values[up]]
    if point.kind in ("fold of cycles", "canard"):  # these are marked on both lines of their branch of cycles
        for curve in curves:
            (matches,) = np.nonzero(curve[across] == x)
            if curve.kind == "cycle" and matches.size:
                ys = [y[matches[0]] for y in _ordinates(curve, up)]
    if point.pitchfork:
        kind = "pitchfork"
    elif point.on_cycle:
        kind = "fold on the cycle"
    else:
        kind = point.kind
    ax.plot([x] * len(ys), ys, label=_LABELS.get(kind, kind), **style.marker(*POINTS[kind]))
