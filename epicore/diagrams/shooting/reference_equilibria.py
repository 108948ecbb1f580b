"""Keep the anchors of a scheme at equilibria while the parameters move."""

import numpy as np

from epicore.base.types import Array
from epicore.continuation.newton import Linear, newton, row_lengths

from .orbits import Orbits
from .scheme import LONGEST_MOVE

#: The last step of Newton's method, and the largest that may be rounding.
_TOLERANCE, _NOISE = 1e-8, 1e-4


def settle_anchors(
    orbits: Orbits, axes: list[Array], values: Array, units: Array, guess: Array, reach: float = LONGEST_MOVE
) -> tuple[Array, Array] | None:
    """The nearest point at which all anchors are equilibria, and an orthonormal basis there.

    Coordinates are measured from ``values`` in ``units``. The last rows of the basis, one for each parameter, are
    the directions in which the anchors stay equilibria. The parameters move too, so a fold is no obstacle.
    """
    count = 2 * len(axes)
    resting = np.flatnonzero(axes)

    def system(w: Array) -> Linear:
        z = values + units * w
        points = np.column_stack([z[:count].reshape(-1, 2), np.tile(z[count:], (len(axes), 1))])
        table = orbits.field(points)[:, :2]
        residual, jacobian = table[:, :, 0].flatten(), np.zeros((count, len(w)))
        for n, rates in enumerate(table):
            jacobian[2 * n : 2 * n + 2, 2 * n : 2 * n + 2] = rates[:, 1:3]
            jacobian[2 * n : 2 * n + 2, count:] = rates[:, 3:]
        jacobian *= units
        residual[resting], jacobian[resting] = w[resting], np.eye(len(w))[resting]
        return Linear(residual, jacobian)

    solution = newton(system, guess, tolerance=_TOLERANCE, noise=_NOISE, reach=reach)
    if solution is None:
        return None
    jacobian = solution.linear.jacobian
    return solution.point, np.linalg.svd(jacobian / row_lengths(jacobian)[:, None])[2]
