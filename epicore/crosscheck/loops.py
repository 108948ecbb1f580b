"""Homoclinic loops, by shooting along the separatrices of a saddle."""

from functools import cache
from typing import Any

import numpy as np

from epicore.errors import ModelError, SolverError
from epicore.expressions.arguments import interval
from epicore.systems.planar import PlanarSystem

from .equations import PlainField
from .integrators import dop853, lsoda
from .revolutions import Revolutions

#: A separatrix starts along its eigenvector, at this share of the way to the centre. The error is its square.
OFFSET = 1e-6
MAX_STEPS = 20_000


def separatrix_gap(model: PlanarSystem, *, saddle: Any = None, centre: Any = None, stiff: bool = False) -> float:
    """How far the saddle's unstable separatrix passes outside its stable one, beyond the node or focus.

    It is zero at a homoclinic loop. Lengths are in the model's variables, or their logarithms where an axis is
    invariant, along the line from the saddle through the centre. ``saddle`` and ``centre`` are states near those
    equilibria, and are needed only if the window holds several. ``stiff`` uses LSODA in place of DOP853.

    >>> from epicore.crosscheck import separatrix_gap
    >>> [separatrix_gap(ec.models.hu2011.at(A=A)) > 0 for A in (0.0957, 0.0959)]
    [True, False]
    """
    flow = PlainField(model)
    rest, about = flow.choose(-1, saddle, "saddle"), Revolutions(flow, flow.choose(1, centre, "centre"))
    origin = about.inward(rest.place)
    if not np.isfinite(origin).all():
        raise ModelError("an invariant axis lies between the saddle and the centre")
    length = np.linalg.norm(origin)
    values, vectors = np.linalg.eig(rest.jacobian)
    vectors = vectors.real / np.where(about.logs, rest.place, 1)[:, None]
    vectors *= np.sign(np.linalg.solve(vectors, -origin)) / np.linalg.norm(vectors, axis=0)  # the centre's sector
    gap, method = 0.0, lsoda if stiff else dop853
    for way, vector in zip(np.sign(values.real).astype(int).tolist(), vectors.T, strict=True):
        starts = (origin + side * OFFSET * length * vector for side in (1, -1))
        arcs = (about.follow(start, way, -origin / length, 0.25, MAX_STEPS, method) for start in starts)
        arc = next((arc for arc in arcs if arc is not None), None)
        if arc is None:
            raise SolverError(
                f"no {'unstable' if way > 0 else 'stable'} separatrix of the saddle at {model.state(rest.place)} "
                "passes round the centre: move closer to the loop, widen the window, or try stiff=True"
            )
        gap += way * arc.distance
    return gap


def loop_parameter(model: PlanarSystem, name: str, bracket: Any, **options: Any) -> float:
    """The value of a parameter, within a ``bracket`` (low, high), at which ``separatrix_gap`` is zero.

    >>> from epicore.crosscheck import loop_parameter
    >>> round(loop_parameter(ec.models.hu2011, "A", (0.0957, 0.0959)), 7)
    0.095807
    """
    from scipy.optimize import brentq  # slow to import

    @cache  # Brent's method asks for the ends again
    def gap(value: float) -> float:
        return separatrix_gap(model.at({name: value}), **options)

    low, high = map(float, interval(bracket, "the bracket"))
    if gap(low) * gap(high) > 0:
        raise SolverError(f"the gap between the separatrices has one sign at {name} = {low:g} and at {high:g}")
    return float(brentq(gap, low, high, xtol=1e-13 * max(abs(low), abs(high))))
