"""The Bendixson-Dulac criterion, which rules out every cycle at once."""

from itertools import product

import sympy as sp

from epicore.expressions.derivative import derivative
from epicore.proof.validated.ball_field import divided, power_of
from epicore.systems.planar import PlanarSystem

from .tiles import Tile

#: The criterion is only a short cut, so it is given few boxes.
_MOST_BOXES = 200


def has_dulac_function(model: PlanarSystem) -> bool:
    """Whether the field, divided by none, one or both of the variables, has a divergence of one strict sign.

    Only a variable whose axis is invariant is tried, so a cycle lies in a rectangle on which the quotient is smooth.
    """
    symbols = tuple(map(sp.Symbol, model.variables))
    choices = []
    for x, rate in zip(symbols, model.literal_field, strict=True):
        choices.append([derivative(rate, x)])
        if power_of(x, rate) >= 1:
            choices[-1].append(x * derivative(divided(rate, x, sp.S.One), x))
    return any(_has_one_sign(model, first + second) for first, second in product(*choices))


def _has_one_sign(model: PlanarSystem, divergence: sp.Expr) -> bool:
    boxes = [Tile.window(model)]
    signs = set()
    for _ in range(_MOST_BOXES):
        box = boxes.pop(0)
        value, *rates = box.evaluate((divergence, *model.literal_field))
        if value != 0 and all(x.is_finite() for x in (value, *rates)):
            signs.add(value > 0)
        else:
            boxes += box.halves()
        if not boxes or len(signs) > 1:
            break
    return not boxes and len(signs) == 1
