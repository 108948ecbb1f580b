"""Where an orbit was going when the integrator gave it up. An orbit with no known end is evidence of nothing."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import arb

from epicore.base.types import Array, Field
from epicore.expressions.evaluate import BALLS, FLOATS, working
from epicore.systems.planar import PlanarSystem

from .neighbourhoods import Neighbourhood

#: The end of an orbit that leaves the window, or meets a wall that does.
OUTSIDE = "outside"
#: An orbit that is stuck has met a singular point or line if it is this much nearer to it than when it started.
_MET = 1e-6
#: One that ran out of steps has arrived if it is within rounding of a point, or this share of the window from zero.
_ROUNDING, _DEEP = 1e-12, 1e-100


def destination(
    model: PlanarSystem, cores: Sequence[Neighbourhood], start: Array, last: Array, way: int, *, stuck: bool
) -> Hashable:
    """The place of a core, ``OUTSIDE``, or None. The orbit was ``stuck`` at ``last``, or ran out of steps there."""
    if not np.isfinite(last).all():
        return None
    sides = model.sizes(())
    candidates = [core for core in cores if core.kind != "saddle"]
    if candidates:
        core = min(candidates, key=lambda core: abs((last - core.place) / sides).max())
        distance = abs((last - core.place) / sides).max()
        if stuck and core.trap is None and distance <= _MET * abs((start - core.place) / sides).max():
            return core.place
        if distance <= max(_ROUNDING * abs(core.place / sides).max(), _DEEP):
            return core.place
        if not stuck and _creeps_to(model, core, cores, last, way):
            return core.place
    return OUTSIDE if stuck and _at_a_wall(model, start, last) else None


def _creeps_to(model: PlanarSystem, core: Neighbourhood, cores: Sequence[Neighbourhood], last: Array, way: int) -> bool:
    """Whether the orbit lies on an attracting centre manifold of the core, and slides to it with nothing between."""
    if core.point is None or 0 not in core.point.eigenvalues:
        return False
    trace, offset = np.trace(core.jacobian), last - core.place
    if way * trace >= 0 or core.reach is None or (abs(offset) > core.reach).any():
        return False
    distance = abs(offset / core.reach).max()
    if any(
        abs((np.array(other.place) - core.place) / core.reach).max() < 2 * distance
        for other in cores
        if other is not core
    ):
        return False
    rates = way * model.rates(*last)
    collapsed = abs(rates / core.reach).max() < 0.1 * abs(trace) * distance
    along = np.eye(2) - core.jacobian / trace  # which projects on the null direction, along the other
    return bool(collapsed and (along @ rates / core.reach) @ (along @ offset / core.reach) <= 0)


@lru_cache(maxsize=256)
def _walls(field: Field, variables: tuple[str, ...]) -> list[tuple[sp.Expr, sp.Expr, int]]:
    """Each denominator or argument of a root or a logarithm that is linear in a variable, its slope and that variable.

    Its zeros are a graph over the other variable, so they run right across the window.
    """
    symbols = list(map(sp.Symbol, variables))
    parts = (part for rate in field for part in rate.atoms(sp.log, sp.Pow))
    bases = {part.args[0] for part in parts if not (part.is_Pow and part.exp.is_Integer and part.exp > 0)}
    slopes = [(base, base.diff(x), i) for base in sorted(bases, key=sp.default_sort_key) for i, x in enumerate(symbols)]
    return [(base, slope, i) for base, slope, i in slopes if slope != 0 and not slope.has(*symbols)]


def _at_a_wall(model: PlanarSystem, start: Array, last: Array) -> bool:
    """Whether the orbit has met a line on which the field is infinite, or beyond which it is undefined."""
    for base, slope, i in _walls(model.field, model.variables):
        before, after = (model.evaluate([base], list(place), FLOATS)[0] for place in (start, last))
        if not abs(after) <= _MET * abs(before):
            continue
        with working(400):
            point = [
                arb(x) if x else arb(2) ** -2000 * np.sign(x0)
                for x, x0 in zip(last.tolist(), start.tolist(), strict=True)
            ]
            value, rate = model.evaluate([base, slope], point, BALLS)
            speeds = []
            for offset in (2.0**-100, 2.0**-200, -(2.0**-200)):
                beside = [x + (before * offset - value) / rate if k == i else x for k, x in enumerate(point)]
                f, g = model.evaluate(model.field, [x.mid() for x in beside], BALLS)
                speeds.append(abs(f) + abs(g))
        near, nearer, beyond = speeds
        if near.is_finite() and (not beyond.is_finite() or nearer > 1.5 * near):
            return True
    return False
