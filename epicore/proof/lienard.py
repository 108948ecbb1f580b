"""Bring a model to Liénard's form x' = u, u' = -g(x) - f(x)*u, and enclose f and g on a strip.

That is possible if x' = a + b*y and y' = c0 + c1*y + c2*y^2, with coefficients that depend on x alone. With
w = y + a/b and time scaled by b, the equations are x' = w and w' = p0 + p1*w + p2*w^2. The last term goes when w is
divided by phi, the exponential of the integral of p2, and time is scaled again. Orbits stay orbits throughout.

A function on a piece of the strip is held as a Taylor model: a polynomial in s, for s from -1 to 1, such that at
each s some choice of coefficients from its balls gives the true value.
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_poly, arb_series

from epicore.base.types import Field
from epicore.flow.tape import Tape, record
from epicore.proof.validated.ball_field import BallTape, NotProved, require, within
from epicore.systems.planar import PlanarSystem

#: The degree of a Taylor model.
ORDER = 24
#: A piece is halved until the remainders of f and g are this small beside their values. The terms of a Dulac-Cherkas
#: function cancel to many digits, and their remainders do not.
_REMAINDER = 1e-18
#: The fewest pieces, so that high powers of f and g have short Taylor models even where they are polynomials.
_FEWEST_PIECES = 16
#: A strip that needs more pieces than this comes too near a singularity to be worth the time.
_MOST_PIECES = 128


class LienardPiece(NamedTuple):
    """The Liénard form on one piece of a strip, as Taylor models in s, where x = middle + half*s.

    The Liénard variable is u = (y + offset)*scale.
    ``direction`` is -1 if the form's time runs against the model's, and otherwise 1.
    """

    middle: arb
    half: arb
    f: arb_poly
    g: arb_poly
    offset: arb_poly
    scale: arb_poly
    direction: int

    def integral(self, rate: arb_poly, first: arb) -> arb_poly:
        """The function that has the derivative ``rate`` in x, and the value ``first`` at the start of the piece."""
        return _integral(rate, self.half, first)


def _integral(rate: arb_poly, half: arb, first: arb) -> arb_poly:
    # No power of s changes sign between 0 and s, so a model can be integrated from 0 term by term.
    kept = rate.truncate(ORDER) + within(rate.right_shift(ORDER)(within(arb(1))))
    integral = kept.integral() * half
    return integral + (first - integral(-1))


@lru_cache(maxsize=64)
def _coefficients(field: Field, variables: tuple[str, ...], axis: int) -> Tape | None:
    """A tape for a, b, c0, c1 and c2, if the equations have that form with variable ``axis`` as x."""
    x, y = sp.Symbol(variables[axis]), sp.Symbol(variables[1 - axis])
    parts = []
    for rate, degree in ((field[axis], 1), (field[1 - axis], 2)):
        if not rate.is_polynomial(y) or rate.diff(y, degree).has(y):
            return None
        parts += [rate.diff(y, n).subs(y, 0) / sp.factorial(n) for n in range(degree + 1)]
    return record(tuple(parts), (x, y), (False, False))


def lienard(model: PlanarSystem, axis: int, low: arb, high: arb) -> list[LienardPiece]:
    """The form with variable ``axis`` as x, in pieces from ``low`` to ``high``, which are exact."""
    tape = _coefficients(model.literal_field, model.variables, axis)
    if tape is None:
        raise NotProved("the equations have no Liénard form")
    coefficients = BallTape(tape, model)
    pieces: list[LienardPiece] = []
    log_phi = arb(0)
    ends = [high, *((high - (high - low) * n / _FEWEST_PIECES).mid() for n in range(1, _FEWEST_PIECES))]
    while ends:
        require(len(pieces) + len(ends) <= _MOST_PIECES, "the Liénard form is singular in the strip or near it")
        try:
            piece, log_phi = _piece(coefficients, (low + ends[-1]) / 2, (ends[-1] - low) / 2, log_phi)
        except NotProved:
            ends.append(((low + ends[-1]) / 2).mid())
        else:
            pieces.append(piece)
            low = ends.pop()
    return pieces


def _piece(coefficients: BallTape, middle: arb, half: arb, first: arb) -> tuple[LienardPiece, arb]:
    """The piece on which the logarithm of phi starts at ``first``, and the value at which that ends."""
    # Series in s about the middle, and about any point of the piece. The second give Lagrange's remainders.
    central, anywhere = (_quadratic(coefficients, x, half) for x in (middle, middle + within(half)))
    log_phi = _integral(_model(central[2], anywhere[2]), half, first)
    forms = []
    for (p0, p1, p2, ratio), s in ((central, arb(0)), (anywhere, within(arb(1)))):
        over_phi = (-log_phi(s) - (p2 * half).integral()).exp()
        forms.append([-p1 * over_phi, -p0 * over_phi * over_phi, ratio, over_phi])
    f, g, offset, scale = map(_model, *forms)
    for part in (f, g):
        size = sum((c.abs_lower() for c in part.truncate(ORDER).coeffs()), arb(0))
        require(part[ORDER].rad() <= _REMAINDER * size, "the piece is too long")
    direction = 1 if coefficients([middle, arb(0)])[1] > 0 else -1
    return LienardPiece(middle, half, f, g, offset, scale, direction), log_phi(1)


def _quadratic(coefficients: BallTape, x: arb, half: arb) -> list[arb_series]:
    """The series of p0, p1, p2 and a/b."""
    line = arb_series([x, half], prec=ORDER + 2)  # one term is lost to a derivative
    a, b, c0, c1, c2 = coefficients([line, line * 0])
    require(b[0] != 0, "the change of variables is singular")
    offset = a / b
    p0 = (c0 - (c1 - c2 * offset) * offset) / b
    p1 = (c1 - 2 * c2 * offset) / b + offset.derivative() / half
    return [p0, p1, c2 / b, offset]


def _model(central: arb_series, anywhere: arb_series) -> arb_poly:
    require(central.prec > ORDER and anywhere.prec > ORDER, "a series was cut short")
    return arb_poly([*(central[k] for k in range(ORDER)), anywhere[ORDER]])
