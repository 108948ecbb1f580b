"""Limits of a field and its Jacobian at a point where their formulas are 0/0 or infinite.

Straight lines do not show whether there is a limit: y²/x tends to 0 along each, but not along x = y². So the point
is also approached along curves that touch either axis, to several orders.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from flint import arb

from epicore.base.types import Field
from epicore.expressions.evaluate import BALLS, to_ball
from epicore.flow.chart import invariant_axes
from epicore.local.roots.balls import derivatives, is_zero, widths
from epicore.local.roots.numerators import denominators
from epicore.systems.planar import PlanarSystem

#: Along each path one offset is this power of the other.
ORDERS = (1, 1.5, 2, 3, 6, 24)
#: The factors on the two offsets. None makes a line such as x = -y, on which a denominator is likely to be zero.
_SKEWS = ((1.0, 2.13), (3.07, 1.0))
#: Two values of a derivative that agree to this share are the same.
_SETTLED = 1e-12
#: The outer point of a path is this share of the window away, unless the error of the point itself forbids it.
_NEAR = arb(2) ** -100
#: A value tends to zero if it shrinks by at least this factor from the outer point of a path to the inner.
_SHRINKING = 0.75
#: The values on another path may miss a limit by this many times its estimated error.
_ERROR_FACTOR = 10


class _Approach(NamedTuple):
    """The values of some expressions at two points of a path of that ``order``: one ``far``, and one much nearer."""

    order: float
    far: list[arb]
    near: list[arb]


def _signs(model: PlanarSystem, point: Sequence[arb]) -> list[list[int]]:
    """The sides from which each coordinate is approached: those in the window, and a population from above."""
    sides = []
    axes = invariant_axes(model.field, model.variables)
    for x, (low, high), axis in zip(point, model.exact_window.values(), axes, strict=True):
        above = x < to_ball(high)
        below = x > to_ball(low) and not (axis and is_zero(x) and above)
        sides.append([sign for sign, allowed in ((1, above), (-1, below)) if allowed])
    return sides


def _paths(model: PlanarSystem, point: Sequence[arb]) -> Iterator[tuple[float, list[list[arb]]]]:
    """The order of each path, and a point on it that is near and one that is far nearer."""
    sides = widths(model)
    error = max((x.rad() / side).upper() for x, side in zip(point, sides, strict=True))
    for order in ORDERS:
        # The smallest offset, which is near**(2*order), stays far above the error of the point.
        near = max(error ** (1 / (3 * order)) if error > 0 else error, _NEAR).mid()
        powers = {(1, order), (order, 1)}
        for signs, skew, power in product(product(*_signs(model, point)), _SKEWS, sorted(powers)):
            parts = list(zip(point, signs, skew, sides, power, strict=True))
            path = [
                [x.mid() + sign * factor * side * h**exponent for x, sign, factor, side, exponent in parts]
                for h in (near, near * near)
            ]
            yield order, path
    for flat, (sx, sy) in product(range(2), product(*_signs(model, point))):
        if point[flat].is_zero():  # then a path can touch the other axis to every order, which shows y*log(x)
            near = max(error.root(3), _NEAR).mid()
            sizes = sx * sides[0], sy * sides[1]
            shares = [[(-1 / h**2).exp() if i == flat else h for i in range(2)] for h in (near, near * near)]
            yield math.inf, [[x.mid() + a * b for x, a, b in zip(point, sizes, row, strict=True)] for row in shares]


def _approaches(model: PlanarSystem, expressions: Field, point: Sequence[arb]) -> list[_Approach]:
    """The values of the expressions along each path on which they are defined."""
    found = []
    for order, path in _paths(model, point):
        far, near = (model.evaluate(expressions, sample, BALLS) for sample in path)
        if all(value.is_finite() for value in (*far, *near)):
            found.append(_Approach(order, far, near))
    return found


def _shrinks(far: arb, near: arb) -> bool:
    """Whether an error shrinks along a path, as far as the precision can tell."""
    return is_zero(near) or is_zero(far) or abs(near) < abs(far) * _SHRINKING


def _on_a_line_of_poles(model: PlanarSystem, point: Sequence[arb]) -> bool:
    """Whether a denominator changes sign round the point, as x - y does in xy/(x - y). The paths show an axis."""
    bases = tuple(base for base in denominators(model.field) if not base.is_Symbol)
    values = [path.near for path in _approaches(model, bases, point)]
    return any(any(x > 0 for x in base) and any(x < 0 for x in base) for base in zip(*values, strict=True))


def is_equilibrium(model: PlanarSystem, point: Sequence[arb]) -> bool:
    """Whether the field is zero at the point, or tends to zero there as SI/(S + I) does at the origin."""
    rates = model.evaluate(model.field, point, BALLS)
    if all(rate.is_finite() for rate in rates):
        return all(map(is_zero, rates))
    paths = _approaches(model, model.field, point)
    vanishes = all(all(map(_shrinks, path.far, path.near)) for path in paths)
    return bool(paths) and vanishes and not _on_a_line_of_poles(model, point)


def is_defined_beside(model: PlanarSystem, point: Sequence[arb]) -> bool:
    """Whether the field is defined along any path to the point."""
    return bool(_approaches(model, model.field, point))


def jacobian(model: PlanarSystem, point: Sequence[arb]) -> list[arb] | None:
    """The Jacobian at an equilibrium, row by row; None unless it is continuous there.

    Where its formula is 0/0, as that of x*sqrt(x**2 + y**2) is, it is the limit along every path.
    """
    slopes = derivatives(model.field, model.variables)
    entries = model.evaluate(slopes, point, BALLS)
    if all(entry.is_finite() for entry in entries):
        return entries
    paths = _approaches(model, slopes, point)
    straight = next((path for path in paths if path.order == 1), None)
    if straight is None:
        return None
    # The step from far to near bounds the error that is left, if there is a limit.
    entries = [arb(b.mid(), abs(a - b).upper()) for a, b in zip(straight.far, straight.near, strict=True)]
    for first, limit in zip(straight.far, entries, strict=True):
        if not (limit.rad() <= _SETTLED * abs(limit.mid()) or _shrinks(first, limit.mid())):
            return None  # it neither settles nor tends to zero
    for path in paths:
        for a, b, limit in zip(path.far, path.near, entries, strict=True):
            error = abs(b - limit.mid())
            if error > _ERROR_FACTOR * limit.rad() + _SETTLED * abs(limit.mid()) and not _shrinks(
                a - limit.mid(), error
            ):
                return None
    return entries
