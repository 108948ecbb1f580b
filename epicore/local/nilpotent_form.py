"""Reduce a field at a double zero eigenvalue to Liénard form, in ball arithmetic."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb

from epicore.expressions.evaluate import BALLS
from epicore.local.roots.balls import derivatives, is_zero
from epicore.systems.planar import PlanarSystem

from .jets import Jet, expand

#: The field is expanded to this degree, which covers every coefficient that the classification reads.
_DEGREE = 5


class NilpotentForm(NamedTuple):
    """The Liénard form x' = y, y' = g(x) + f(x) y + ``cubic`` y³ + ... of a field at a double zero eigenvalue.

    x runs along the ``null_vector``. ``g`` and ``f`` are lists of Taylor coefficients, from the constant term up.
    """

    null_vector: list[arb]
    g: list[arb]
    f: list[arb]
    cubic: arb


def null_vector(a: arb, b: arb, c: arb, d: arb) -> list[arb]:
    """The unit null vector of a matrix of rank one, with its first component that is not zero positive."""
    x, y = (b, -a) if (a * a + b * b).mid() >= (c * c + d * d).mid() else (d, -c)
    leading = y if is_zero(x) else x
    length = (x * x + y * y).sqrt() * (-1 if leading < 0 else 1)
    return [x / length, y / length]


class _JordanCoordinates:
    """Coordinates x and v at a double zero eigenvalue, in which the linear part of the field is x' = v, v' = 0.

    The state is point + x*q + v*p, where q is the null vector and the Jacobian takes p to q.
    """

    def __init__(self, model: PlanarSystem, point: Sequence[arb]) -> None:
        self._model = model
        self._point = point
        a, b, c, d = model.evaluate(derivatives(model.field, model.variables), point, BALLS)
        self.q = q = null_vector(a, b, c, d)
        self._gain = q[0] * (b * q[0] - a * q[1]) + q[1] * (d * q[0] - c * q[1])

    def rates(self, v: Jet) -> list[Jet]:
        """The rates of x and v, with the linear part made exact, where v is a jet in x and a second variable."""
        q, gain, degree = self.q, self._gain, v.degree
        p = [-q[1] / gain, q[0] / gain]
        x = Jet([[], [1]], degree)
        f, g = expand(self._model, *(x * q[i] + v * p[i] + self._point[i] for i in range(2)))
        x_rate = f * q[0] + g * q[1]
        v_rate = (g * q[0] - f * q[1]) * gain
        return [Jet([[], [0, 1], *x_rate.parts[2:]], degree), Jet([[], [], *v_rate.parts[2:]], degree)]


def xy_coefficient(model: PlanarSystem, point: Sequence[arb]) -> arb:
    """The coefficient b of xy in the Liénard form, for which the quadratic terms of the field are enough."""
    x_rate, v_rate = _JordanCoordinates(model, point).rates(Jet([[], [0, 1]], 2))
    return (v_rate[1, 1] + 2 * x_rate[2, 0]).real


def lienard_form(model: PlanarSystem, point: Sequence[arb]) -> NilpotentForm:
    """Reduce the field at a double zero eigenvalue to Liénard form.

    The terms left out have a weight above that of x³y, where x weighs 2 and y weighs 3.
    """
    coordinates = _JordanCoordinates(model, point)
    q, rates = coordinates.q, coordinates.rates
    y = Jet([[], [0, 1]], _DEGREE)
    # Take y = x' as the second coordinate, solving for v one degree at a time; then v' = v_x y + v_y y'.
    v = y
    for _ in range(_DEGREE - 1):
        v = v + y - rates(v)[0]
    force = (rates(v)[1] - v.derivative(0) * y) * v.derivative(1).compose(lambda s: 1 / s)
    # A change of time removes the terms h(x) y²: with H the integral of h, g becomes g exp(-2H) and f, f exp(-H).
    g, f = (Jet([[force[i, j]] for i in range(_DEGREE - j)], _DEGREE) for j in range(2))
    damping = Jet([[], *([force[i, 2] / -(i + 1)] for i in range(3))], _DEGREE).call("exp")
    g, f = g * damping * damping, f * damping
    return NilpotentForm(q, [g[i, 0].real for i in range(5)], [f[i, 0].real for i in range(4)], force[0, 3].real)
