"""Draw a Liénard form as a ball that rolls in a well."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from scipy.integrate import cumulative_trapezoid

from epicore.base.types import Array
from epicore.errors import ModelError

from . import style
from .panels import grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: About four samples to a pixel, so that neither the curves nor the errors of the trapezoid rule show.
_SAMPLES = 1201
#: The ovals of a well have these shares of the energy that would take the ball out of it.
_OVALS = 0.1, 0.35, 0.7
#: The view of the ovals reaches this many times the greatest speed in the deepest well.
_HEADROOM = 1.3
#: The shading where the friction is positive.
_SUPPLY: dict[str, Any] = {"color": style.TINTS[1], "linewidth": 0, "zorder": 0, "label": "friction supplies energy"}


def _sampled(formula: Any, name: str, variable: sp.Symbol, places: Array) -> Array:
    formula = sp.sympify(formula, strict=True)
    if others := formula.free_symbols - {variable}:
        raise ModelError(f"the {name} needs a value for {', '.join(sorted(map(str, others)))}")
    with np.errstate(all="ignore"):
        values = np.broadcast_to(sp.lambdify(variable, formula)(places), places.shape)
    if not (np.isrealobj(values) and np.isfinite(values).all()):
        raise ModelError(f"the {name} is not a finite real number everywhere from {places[0]:g} to {places[-1]:g}")
    return values


def _draw_level(ax: "Axes", places: Array, depths: Array, bottom: int, **look: Any) -> None:
    """The orbit with no friction whose kinetic energy is ``depths``, on the stretch that holds ``bottom``."""
    stretches = np.cumsum(depths < 0)
    reached = (stretches == stretches[bottom]) & (depths >= 0)
    x, speed = places[reached], np.sqrt(2 * depths[reached])
    ax.plot(np.r_[x, x[::-1], x[0]], np.r_[speed, -speed[::-1], speed[0]], **look)


def potential_well(force: Any, friction: Any, variable: sp.Symbol, span: Sequence[float]) -> list["Axes"]:
    """Three panels for x'' = g(x) + f(x)x': the force g, the potential, and the orbits that have no friction.

    The potential U has U' = −g, and is zero at the bottom of the deepest well. Each panel is shaded where the
    friction f is positive, and so supplies energy. ``span`` is the range of x. It should hold a well whole,
    with any hilltop beside it, because a loop is drawn only if it closes within the span.

    >>> from epicore.views.potential import potential_well
    >>> x = sp.Symbol("x")
    >>> force, potential, ovals = potential_well(x**2 - 1, -x - 5 / 7, x, (-2.3, 1.7))
    """
    low, high = map(float, span)
    if not low < high:
        raise ModelError(f"the span must be a range (low, high), not {span}")
    places = np.linspace(low, high, _SAMPLES)
    g, f = _sampled(force, "force", variable, places), _sampled(friction, "friction", variable, places)
    potential = -cumulative_trapezoid(g, places, initial=0)
    rises = np.diff(potential) > 0
    wells = np.flatnonzero(~rises[:-1] & rises[1:]) + 1
    hilltops = np.flatnonzero(rises[:-1] & ~rises[1:]) + 1
    if not len(wells):
        raise ModelError(f"the potential has no well from {low:g} to {high:g}: the force never falls through zero")
    potential -= potential[wells].min()

    axes = on_force, on_potential, on_ovals = grid(3)
    on_force.axhline(0, color=style.GREY, linewidth=1)
    on_force.plot(places, g, color=style.INK)
    on_potential.plot(places, potential, color=style.INK)
    deepest = 0.0
    for well in wells:
        # The ball escapes over the lower of the two rims. A rim is the next hilltop, or else the end of the span.
        rims = max([0, *hilltops[hilltops < well]]), min([_SAMPLES - 1, *hilltops[hilltops > well]])
        rim = min(rims, key=lambda n: potential[n])
        depth = potential[rim] - potential[well]
        deepest = max(deepest, depth)
        inside = slice(rims[0], rims[1] + 1)
        x, heights, bottom = places[inside], potential[inside] - potential[well], int(well - rims[0])
        for share in _OVALS:
            _draw_level(on_ovals, x, share * depth - heights, bottom, color=style.SKY, linewidth=1, label="oval")
        if rim in hilltops:
            _draw_level(on_ovals, x, depth - heights, bottom, color=style.PURPLE, label="loop, and its energy")
            on_potential.plot(x[heights <= depth][[0, -1]], [potential[rim]] * 2, color=style.PURPLE)

    panels = {"force $g$": np.zeros_like(g), "potential $U$": potential, "orbits with no friction": np.zeros_like(g)}
    for ax, (title, heights) in zip(axes, panels.items(), strict=True):
        ax.set_title(title, fontsize="medium")
        ax.plot(places[wells], heights[wells], label="bottom of the well", **style.marker("o", "full"))
        if len(hilltops):
            ax.plot(places[hilltops], heights[hilltops], label="hilltop: a saddle", **style.marker("X", "none"))
        if (f > 0).any():
            ax.fill_between(places, 0, 1, where=f > 0, transform=ax.get_xaxis_transform(), **_SUPPLY)
        ax.set(xlim=(low, high), xlabel=style.symbol(variable.name))
        ax.locator_params(nbins=5)
    speed = _HEADROOM * np.sqrt(2 * deepest)
    on_ovals.set(ylabel="velocity", ylim=(-speed, speed))
    style.legend(on_force.figure, columns=5)  # type: ignore[arg-type]
    return axes
