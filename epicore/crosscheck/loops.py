"""Locate homoclinic loops, by shooting along the separatrices of a saddle."""

from functools import cache
from typing import Any

import numpy as np

from epicore.errors import ModelError, SolverError
from epicore.expressions.arguments import interval
from epicore.systems.planar import PlanarSystem

from .equations import EquilibriumIndex, PlainField
from .integrators import dop853, lsoda
from .revolutions import Revolutions

#: A separatrix starts along its eigenvector, at this fraction of the distance to the centre. The error is its square.
_OFFSET = 1e-6
#: The steps allowed to one separatrix, so that a stiff model ends the search and does not hang it.
_MAX_STEPS = 20_000
#: A separatrix makes half a turn round the centre to reach the ray beyond it. Any bound between none and that serves.
_MIN_TURNS = 0.25
#: The relative error to which the parameter of a loop is solved, which is that of an integration step.
_PARAMETER_RTOL = 1e-13


def separatrix_gap(model: PlanarSystem, *, saddle: Any = None, centre: Any = None, stiff: bool = False) -> float:
    """How far the saddle's unstable separatrix passes outside its stable one, beyond the node or focus.

    It is zero at a homoclinic loop. Lengths are in the model's variables, or their logarithms where an axis is
    invariant, along the line from the saddle through the centre. ``saddle`` and ``centre`` are states near those
    equilibria, and are needed only if the window holds several. ``stiff`` uses LSODA in place of DOP853.

    >>> from epicore.crosscheck import separatrix_gap
    >>> [separatrix_gap(ec.models.hu2011.at(A=A)) > 0 for A in (0.0957, 0.0959)]
    [True, False]
    """
    field = PlainField(model)
    saddle_point = field.choose(EquilibriumIndex.SADDLE, saddle, "saddle")
    revolutions = Revolutions(field, field.choose(EquilibriumIndex.NODE_OR_FOCUS, centre, "centre"))
    local_saddle = revolutions.to_local(saddle_point.position)
    if not np.isfinite(local_saddle).all():
        raise ModelError("an invariant axis lies between the saddle and the centre")
    distance = np.linalg.norm(local_saddle)
    ray = -local_saddle / distance

    # The eigenvectors in local coordinates, of unit length, and with the signs that put the centre between them.
    eigenvalues, vectors = np.linalg.eig(saddle_point.jacobian)
    vectors = vectors.real / np.where(revolutions.logs, saddle_point.position, 1)[:, None]
    vectors *= np.sign(np.linalg.solve(vectors, -local_saddle)) / np.linalg.norm(vectors, axis=0)
    directions = np.sign(eigenvalues.real).astype(int).tolist()

    integrate = lsoda if stiff else dop853
    gap = 0.0
    for direction, vector in zip(directions, vectors.T, strict=True):
        for side in (1, -1):  # the branch that leaves towards the centre is tried first
            start = local_saddle + side * _OFFSET * distance * vector
            orbit = revolutions.follow(start, direction, ray, _MIN_TURNS, _MAX_STEPS, integrate)
            if orbit is not None:
                gap += direction * orbit.distance
                break
        else:
            raise SolverError(
                f"no {'unstable' if direction > 0 else 'stable'} separatrix of the saddle at "
                f"{model.state(saddle_point.position)} passes round the centre: "
                "move closer to the loop, widen the window, or try stiff=True"
            )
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
    return float(brentq(gap, low, high, xtol=_PARAMETER_RTOL * max(abs(low), abs(high))))
