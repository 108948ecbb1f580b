"""Solve for the reference equilibria of a shooting scheme, which move with the parameters."""

from typing import NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.continuation.newton import Linear, newton, row_lengths

from .orbits import Orbits
from .scheme import LONGEST_MOVE

#: Newton's method ends with a step below this.
_TOLERANCE = 1e-8
#: The largest step of it that may be rounding.
_NOISE = 1e-4


class SolvedReferences(NamedTuple):
    """A ``point`` at which the reference equilibria solve their equations, and an orthonormal ``basis`` there.

    The last rows of the basis, one for each parameter, are the directions in which they stay equilibria.
    """

    point: Array
    basis: Array


def solve_references(
    orbits: Orbits, axes: list[Array], values: Array, units: Array, guess: Array, reach: float = LONGEST_MOVE
) -> SolvedReferences | None:
    """The point nearest to the guess at which all reference equilibria solve their equations.

    Coordinates are measured from ``values`` in ``units``. The parameters move too, so a fold is no obstacle.
    """
    count = 2 * len(axes)
    on_axes = np.flatnonzero(axes)
    fixed_rows = np.eye(len(guess))[on_axes]
    # For each equilibrium, the places of its two coordinates and of the parameters.
    places = np.array([[n, n + 1, *range(count, len(guess))] for n in range(0, count, 2)])

    def system(w: Array) -> Linear:
        table = orbits.field((values + units * w)[places])[:, :2]
        residual = table[:, :, 0].flatten()
        jacobian = np.zeros((count, len(w)))
        for n, rates in enumerate(table):
            jacobian[2 * n : 2 * n + 2, places[n]] = rates[:, 1:]
        jacobian *= units
        # A coordinate that lies on an invariant axis stays where it is.
        residual[on_axes] = w[on_axes]
        jacobian[on_axes] = fixed_rows
        return Linear(residual, jacobian)

    solution = newton(system, guess, tolerance=_TOLERANCE, noise=_NOISE, reach=reach)
    if solution is None or not np.isfinite(solution.linear.jacobian).all():
        return None
    jacobian = solution.linear.jacobian
    return SolvedReferences(solution.point, np.linalg.svd(jacobian / row_lengths(jacobian)[:, None]).Vh)
