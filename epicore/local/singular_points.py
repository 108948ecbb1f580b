"""What a field does at a point where its formula, or that of its Jacobian, is 0/0 or infinite.

Straight lines do not show whether there is a limit: y²/x tends to 0 along each, but not along x = y². So the point
is also approached along curves that touch either axis, to several orders.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from flint import arb

from epicore.base.types import Field
from epicore.expressions.evaluate import BALLS, to_ball
from epicore.flow.chart import invariant_axes
from epicore.local.roots.balls import derivatives, is_zero, widths
from epicore.local.roots.krawczyk import denominators
from epicore.systems.planar import PlanarSystem

#: Along each path one offset is this power of the other.
ORDERS = (1, 1.5, 2, 3, 6, 24)
#: The factors on the two offsets. None makes a line such as x = -y, on which a denominator is likely to be zero.
_SKEWS = ((1.0, 2.13), (3.07, 1.0))
#: Two values of a derivative that agree to this share are the same.
_SETTLED = 1e-12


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
        near = max(error ** (1 / (3 * order)) if error > 0 else error, arb(2) ** -100).mid()
        powers = {(1, order), (order, 1)}
        for signs, skew, power in product(product(*_signs(model, point)), _SKEWS, sorted(powers)):
            parts = list(zip(point, signs, skew, sides, power, strict=True))
            yield order, [[x.mid() + s * k * side * h**p for x, s, k, side, p in parts] for h in (near, near * near)]
    for flat, (sx, sy) in product(range(2), product(*_signs(model, point))):
        if point[flat].is_zero():  # then a path can touch the other axis to every order, which shows y*log(x)
            near, sizes = max(error.root(3), arb(2) ** -100).mid(), (sx * sides[0], sy * sides[1])
            shares = [[(-1 / h**2).exp() if i == flat else h for i in range(2)] for h in (near, near * near)]
            yield math.inf, [[x.mid() + a * b for x, a, b in zip(point, sizes, row, strict=True)] for row in shares]


def _approaches(
    model: PlanarSystem, expressions: Field, point: Sequence[arb]
) -> list[tuple[float, list[arb], list[arb]]]:
    """For each path on which they are defined: its order, and the values at its two points."""
    found = []
    for order, places in _paths(model, point):
        far, near = (model.evaluate(expressions, place, BALLS) for place in places)
        if all(value.is_finite() for value in (*far, *near)):
            found.append((order, far, near))
    return found


def _closes_in(far: arb, near: arb) -> bool:
    """Whether an error shrinks along a path, as far as the precision can tell."""
    return is_zero(near) or is_zero(far) or abs(near) < abs(far) * 0.75


def _on_a_line_of_poles(model: PlanarSystem, point: Sequence[arb]) -> bool:
    """Whether a denominator changes sign round the point, as x - y does in xy/(x - y). The paths show an axis."""
    bases = tuple(base for base in denominators(model.field) if not base.is_Symbol)
    values = [near for _, _, near in _approaches(model, bases, point)]
    return any(any(x > 0 for x in base) and any(x < 0 for x in base) for base in zip(*values, strict=True))


def is_equilibrium(model: PlanarSystem, point: Sequence[arb]) -> bool:
    """Whether the field is zero at the point, or tends to zero there as SI/(S + I) does at the origin."""
    rates = model.evaluate(model.field, point, BALLS)
    if all(rate.is_finite() for rate in rates):
        return all(map(is_zero, rates))
    paths = _approaches(model, model.field, point)
    vanishes = all(all(map(_closes_in, far, near)) for _, far, near in paths)
    return bool(paths) and vanishes and not _on_a_line_of_poles(model, point)


def is_defined_beside(model: PlanarSystem, point: Sequence[arb]) -> bool:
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
    straight = [(far, near) for order, far, near in paths if order == 1]
    if not straight:
        return None
    # The step from far to near bounds the error that is left, if there is a limit.
    entries = [arb(b.mid(), abs(a - b).upper()) for a, b in zip(*straight[0], strict=True)]
    for first, limit in zip(straight[0][0], entries, strict=True):
        if not (limit.rad() <= _SETTLED * abs(limit.mid()) or _closes_in(first, limit.mid())):
            return None  # it neither settles nor tends to zero
    for _, far, near in paths:
        for a, b, limit in zip(far, near, entries, strict=True):
            error = abs(b - limit.mid())
            if error > 10 * limit.rad() + _SETTLED * abs(limit.mid()) and not _closes_in(a - limit.mid(), error):
                return None
    return entries
