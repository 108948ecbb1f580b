"""Narrow a window down to the boxes that may hold a zero of the field.

Interval arithmetic discards boxes that hold no zero, and Krawczyk's test accepts those that hold just one.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from epicore.base.budget import Budget
from epicore.base.types import Array, Field
from epicore.expressions.entire import exprel
from epicore.expressions.evaluate import Either, length
from epicore.systems.planar import PlanarSystem

from .intervals import INTERVALS, Interval
from .mean_value import MEAN_VALUE_FORMS, MeanValueForm

#: Each side of a box is cut in four. While there are few, a cut in sixteen costs NumPy no more.
_PARTS, _MANY_PARTS, _FEW_BOXES = 4, 16, 16
#: Boxes are cut up so many at a time, which keeps the arrays in the cache, and so many in one round.
_BATCH, _ROUND = 512, 4096
#: The work of one line of a formula on one box, in the budget's operations, by plain and by centred intervals.
#: NumPy's own overhead is worth _OVERHEAD boxes.
_PLAIN_COST, _CENTRED_COST, _OVERHEAD = 0.07, 0.45, 1000
#: A box is cut until it is this share of its distance from zero, so that I = 1e-20 is told from I = 0 ...
_RESOLUTION = 1e-11
#: ... and this share of the window next to an axis.
_FINEST = 1e-30
#: A sum with more operations than this is not squared out.
_LONGEST_SUM = 60
# Boxes are arrays indexed by [box, variable, end].


def _of_one_sign(model: PlanarSystem, parts: Field) -> frozenset[sp.Expr]:
    """Those that are shown to have no zero in the window."""
    if not parts:
        return frozenset()
    with np.errstate(all="ignore"):
        (low,), (high,) = _enclose(model, parts, *model.box.T[:, None])
    return frozenset(part for part, safe in zip(parts, (low > 0) | (high < 0), strict=True) if safe)


def essential(model: PlanarSystem) -> Field:
    """The rates without their factors of one sign. Such a factor has no zero, and might underflow to one."""
    factors = [sp.Mul.make_args(rate) for rate in model.field]
    bases = {part: part.base if part.is_Pow else part for rate in factors for part in rate}
    safe = _of_one_sign(model, tuple(bases.values()))
    kept = {part for part, base in bases.items() if base not in safe and not isinstance(base, sp.exp | exprel)}
    return tuple(sp.Mul(*(part for part in rate if part in kept)) for rate in factors)


def numerators(model: PlanarSystem) -> Field:
    """The essential rates, without the denominators that may be zero in the window: no interval could discard a pole.

    The others stay. Clearing the denominator of a steep sigmoid would multiply every term by 1e50 or so.
    """
    rates = essential(model)
    return _cleared(rates, _of_one_sign(model, denominators(rates)))


@lru_cache(maxsize=256)
def denominators(field: Field) -> Field:
    bases = {power.base for rate in field for power in rate.atoms(sp.Pow) if power.exp.is_negative}
    return tuple(sorted(bases, key=sp.default_sort_key))


@lru_cache(maxsize=256)
def _cleared(field: Field, safe: frozenset[sp.Expr]) -> Field:
    def is_kept(part: sp.Expr) -> bool:
        """Whether it is kept whole, as if it were a symbol."""
        if part.is_Pow:
            return not part.exp.is_Rational or part.base in safe or isinstance(part.base, exprel)
        return part.is_Function

    cleared = []
    for rate in field:
        names = {part: sp.Dummy() for part in sp.preorder_traversal(rate) if is_kept(part)}
        masked = rate.xreplace(names)
        if any(power.exp.is_negative for power in masked.atoms(sp.Pow)):
            rate = sp.together(masked).as_numer_denom()[0].xreplace({name: part for part, name in names.items()})
        cleared.append(rate)
    return tuple(cleared)


@lru_cache(maxsize=256)
def _with_conjugates(rates: Field, variables: tuple[str, ...]) -> Field:
    """Each sum A + B√C also as (A² - B²C)/(A - B√C), which loses nothing where the first form cancels."""
    symbols, root = list(map(sp.Symbol, variables)), sp.Dummy()

    def conjugate(part: sp.Expr) -> sp.Expr | None:
        roots = [power for power in part.atoms(sp.Pow) if power.exp == sp.S.Half and power.has(*symbols)]
        if not part.is_Add or len(roots) != 1 or sp.count_ops(part) > _LONGEST_SUM:
            return None
        linear = part.xreplace({roots[0]: root})
        a, b, c = linear.xreplace({root: sp.S.Zero}), linear.diff(root), roots[0].base
        if b.has(root) or not all(piece.is_polynomial(*symbols) for piece in (a, b, c)):
            return None
        return sp.factor_terms(sp.expand(a**2 - b**2 * c)) / (a - b * roots[0])

    def both_forms(part: sp.Expr) -> sp.Expr:
        if not any(power.exp == sp.S.Half for power in part.atoms(sp.Pow)):
            return part
        first, second = part.func(*map(both_forms, part.args)), conjugate(part)
        return first if second is None else Either(first, second)

    return tuple(map(both_forms, rates))


def _enclose(model: PlanarSystem, expressions: Field, low: Array, high: Array) -> tuple[Array, Array]:
    """The ranges of the expressions over boxes, as low and high ends indexed by [box, expression]."""
    values = model.evaluate(expressions, [Interval(low[:, i], high[:, i]) for i in range(2)], INTERVALS)
    ends = np.array([np.broadcast_arrays(v.low, v.high, low[:, 0])[:2] for v in values])
    return ends[:, 0].T, ends[:, 1].T


def _middle_and_radius(parts: list[Interval], count: int) -> tuple[Array, Array]:
    """Of an interval with two rows for each rate, indexed by [box, rate, row]."""
    low, high = (
        np.array([np.broadcast_to(getattr(part, end), (2, count)) for part in parts]).transpose(2, 0, 1)
        for end in ("low", "high")
    )
    return (high + low) / 2, (high - low) / 2


def _test(model: PlanarSystem, rates: Field, boxes: Array, budget: Budget) -> tuple[Array, np.ndarray, Array]:
    """The boxes that stay undecided, the directions in which to cut each, and an enclosure for each isolated zero."""
    budget.spend(length(rates) * (len(boxes) + _OVERHEAD) * _PLAIN_COST)
    low, high = _enclose(model, rates, boxes[..., 0], boxes[..., 1])
    boxes = boxes[((low <= 0) & (high >= 0)).all(axis=1)]
    budget.spend(length(rates) * (len(boxes) + _OVERHEAD) * _CENTRED_COST)
    centre = boxes.mean(axis=2)
    half = (boxes[..., 1] - boxes[..., 0]) / 2 + 2e-16 * abs(centre)
    reach = 1.25 * half  # a zero on the edge of a box must be inside the box that is tested
    bounds = model.evaluate(rates, MeanValueForm.variables(centre.T, reach.T), MEAN_VALUE_FORMS)
    middle, radius = _middle_and_radius([bound.value for bound in bounds], len(boxes))
    value, doubt = middle[..., :1], radius[..., :1]
    slope, slope_radius = _middle_and_radius([bound.slope or Interval(0.0, 0.0) for bound in bounds], len(boxes))
    # Krawczyk's operator, multiplied through by the determinant so that it also serves where that is zero.
    adjugate = slope[:, ::-1, ::-1].transpose(0, 2, 1) * [[1, -1], [-1, 1]]
    determinant = (slope[:, 0, 0] * slope[:, 1, 1] - slope[:, 0, 1] * slope[:, 1, 0])[:, None]
    shift = (adjugate @ value)[..., 0]
    error = (abs(adjugate) @ (doubt + (slope_radius + 1e-15 * abs(slope)) @ reach[..., None]))[..., 0]
    change = ((abs(slope) + slope_radius) @ half[..., None] + doubt)[..., 0]
    empty = ((abs(shift) > abs(determinant) * half + error) | (abs(value[..., 0]) > change)).any(axis=1)
    empty |= (abs(middle[..., 1]) > (1 + 1e-15) * radius[..., 1]).any(axis=1)
    single = ~empty & (abs(shift) + 4 * error < abs(determinant) * reach).all(axis=1)
    guess, radius = (centre - shift / determinant)[single], (error / abs(determinant))[single]
    # Cutting across a variable helps only if it causes a fair share of the change in some rate.
    shares = np.nan_to_num((abs(slope) + slope_radius) * half[:, None, :], nan=np.inf)
    wanted = ((shares >= shares.max(axis=2, keepdims=True) / _PARTS) & (shares > 0)).any(axis=1)
    undecided = ~empty & ~single
    return boxes[undecided], wanted[undecided], np.stack([guess - radius, guess + radius], axis=2)


def is_one_to_one(model: PlanarSystem, rates: Field, box: Array) -> bool:
    """Whether every matrix within the bounds on the Jacobian is regular, so that the box holds at most one zero."""
    coordinates = MeanValueForm.variables(box.mean(axis=1)[:, None], np.ptp(box, axis=1)[:, None] / 2)
    with np.errstate(all="ignore"):
        f, g = (
            bound.slope
            for bound in model.evaluate(_with_conjugates(rates, model.variables), coordinates, MEAN_VALUE_FORMS)
        )
        if f is None or g is None:
            return False
        first, second = f[0] * g[1], f[1] * g[0]
    return bool(((first.low > second.high) | (first.high < second.low)).all())


def _split(boxes: Array, coarse: np.ndarray, count: int) -> Array:
    """Cut each box in the directions in which it is marked coarse.

    The cuts are even in the logarithm, down to a small share of the box, so that a wide window costs few of them.
    """
    for i in range(2):
        cut = coarse[:, i]
        ends = boxes[cut, i]
        small = abs(ends).max(axis=1, keepdims=True) * 2.0**-count
        first, last = np.arcsinh(ends / small).T
        knots = small * np.sinh(np.linspace(first, last, count + 1, axis=1))
        knots[:, 0], knots[:, -1] = ends.T
        parts = np.repeat(boxes[cut], count, axis=0)
        parts[:, i, 0], parts[:, i, 1] = knots[:, :-1].ravel(), knots[:, 1:].ravel()
        boxes = np.concatenate([boxes[~cut], parts])
        coarse = np.concatenate([coarse[~cut], np.repeat(coarse[cut], count, axis=0)])
    return boxes


def nearest_first(model: PlanarSystem, boxes: Array) -> np.ndarray:
    """The order of the boxes by their distance from the origin. Far out in a wide window, rates may only overflow."""
    return np.argsort((abs(boxes).max(axis=2) / np.ptp(model.box, axis=1)).max(axis=1), kind="stable")


def narrow(model: PlanarSystem, rates: Field, boxes: Array, budget: Budget, most: float) -> tuple[list[Array], Array]:
    """Cut and test until every box is decided or too small, or there are more than ``most``.

    The result is an enclosure of each zero that was isolated, and the boxes that are left.
    """
    sides, rates = np.ptp(model.box, axis=1), _with_conjugates(rates, model.variables)
    singles, left, wanted = [], [], np.ones((len(boxes), 2), bool)
    with np.errstate(all="ignore"):
        while 0 < len(boxes) <= most and not budget.spent:
            coarse = np.ptp(boxes, axis=2) > np.maximum(_RESOLUTION * abs(boxes).max(axis=2), _FINEST * sides)
            coarse = np.where((coarse & wanted).any(axis=1, keepdims=True), coarse & wanted, coarse)
            more = coarse.any(axis=1)
            left.append(boxes[~more])
            order = np.flatnonzero(more)[nearest_first(model, boxes[more])]
            now, later = order[:_ROUND], order[_ROUND:]
            parts = _MANY_PARTS if len(now) <= _FEW_BOXES else _PARTS
            results = [(boxes[later], coarse[later])]
            for batch in np.split(now, range(_BATCH, len(now), _BATCH)):
                undecided, directions, isolated = _test(
                    model, rates, _split(boxes[batch], coarse[batch], parts), budget
                )
                results.append((undecided, directions))
                singles += list(isolated)
            budget.spend(len(boxes))
            boxes, wanted = map(np.concatenate, zip(*results, strict=True))
    return singles, np.concatenate([boxes, *left])
