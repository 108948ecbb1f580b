"""Draw a bifurcation diagram."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.types import Array
from epicore.diagrams.common.curve import Curve
from epicore.local.locate import SpecialPoint

from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES: dict[str, dict[str, Any]] = {
    "fold": {"color": style.INK, "linestyle": "-", "linewidth": 1.2},
    "transcritical": {"color": "#777777", "linestyle": "-.", "linewidth": 1.1},
    "neutral saddle": {"color": "#777777", "linestyle": ":", "linewidth": 1.1},
    "fold of cycles": {"color": style.GREEN, "linestyle": (0, (5, 1, 1, 1, 1, 1)), "linewidth": 1.8},
    "homoclinic": {"color": style.PURPLE, "linestyle": (0, (1, 0.6)), "linewidth": 2.2},
    "heteroclinic": {"color": style.PURPLE, "linestyle": (0, (3, 0.8, 1, 0.8)), "linewidth": 2.2},
}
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
    "bautin": ("o", "full"),
    "cusp": ("s", "none"),
    "backward onset": ("D", "none"),
}
_NAMES = {"hopf": "Hopf", "bogdanov-takens": "Bogdanov-Takens", "bautin": "Bautin"}


def draw(ax: "Axes", curves: Sequence[Curve], points: Sequence[SpecialPoint], across: str, up: str) -> None:
    """The curves and points in the plane of two names. A cycle shows its least and greatest value of a variable."""
    for curve in curves:
        heights = _heights(curve, up)
        for height in heights:
            if curve.kind == "hopf" and curve.l1 is not None:
                l1 = np.nan_to_num(curve.l1)
                signs = np.append(False, l1[:-1] + l1[1:] < 0)
                looks = {
                    s: style.stability(s) | {"label": f"{'super' if s else 'sub'}critical Hopf"} for s in (True, False)
                }
                _runs(ax, curve[across], height, signs, looks)
            elif curve.stable is not None:
                extra = {"color": style.INK, "linewidth": 1.2} if curve.kind == "equilibrium" else {"linewidth": 2.0}
                looks = {
                    s: style.stability(s) | extra | {"label": f"{'stable' if s else 'unstable'} {curve.kind}"}
                    for s in (True, False)
                }
                _runs(ax, curve[across], height, curve.stable, looks)
            else:
                ax.plot(curve[across], height, label=curve.kind, **CURVES[curve.kind])
            for end, n in zip(curve.ends, (0, -1), strict=True):
                if not end.finished:
                    look: dict[str, Any] = {
                        "color": style.ORANGE,
                        "marker": "x",
                        "markeredgewidth": 1.5,
                        "linestyle": "none",
                    }
                    ax.plot(curve[across][n], height[n], label="not followed further", **look)
    for point in points:
        values = {**point.parameters, **point.state}
        levels = [values[up]]
        for curve in curves if point.kind in ("fold of cycles", "canard") else ():
            (at,) = np.nonzero(curve[across] == values[across])
            levels = [height[at[0]] for height in _heights(curve, up)] if curve.kind == "cycle" and at.size else levels
        kind = "pitchfork" if point.pitchfork else "fold on the cycle" if point.on_cycle else point.kind
        ax.plot([values[across]] * len(levels), levels, label=_NAMES.get(kind, kind), **style.marker(*POINTS[kind]))
    ax.set(xlabel=style.symbol(across), ylabel=style.symbol(up))


def _heights(curve: Curve, name: str) -> list[Array]:
    if curve.kind == "cycle" and curve.min and curve.max:
        return [curve.min[name], curve.max[name]]
    return [curve[name]]


def _runs(ax: "Axes", x: Array, y: Array, flags: np.ndarray, looks: dict[bool, dict[str, Any]]) -> None:
    """Draw the piece that ends at each point in the look of its flag."""
    for flag, run in groupby(range(1, len(x)), key=lambda n: bool(flags[n])):
        steps = list(run)
        ax.plot(x[steps[0] - 1 : steps[-1] + 1], y[steps[0] - 1 : steps[-1] + 1], **looks[flag])
