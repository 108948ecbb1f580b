"""The zeros of any field: subdivide the window, and examine what is left by Newton's method in high precision."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import numpy as np
import sympy as sp
from flint import arb, fmpq

from epicore.base.budget import EXHAUSTED, Budget
from epicore.base.limits import LimitReached
from epicore.base.results import Region
from epicore.base.types import Array
from epicore.errors import ModelError
from epicore.expressions.evaluate import BALLS, FLOATS, length, to_ball
from epicore.systems.planar import PlanarSystem

from .balls import derivatives, is_zero, newton, widths
from .common_factors import CommonFactor, check_axes, shared
from .krawczyk import is_one_to_one, narrow, nearest_first, numerators

#: The work of one line of a formula in balls, in the budget's operations.
_BALL_COST = 10
#: The work of classifying one equilibrium later on.
_ROOT_COST = 10_000
#: So many boxes in one cluster may be a curve.
_CROWD = 64
#: A cluster round a multiple zero is as wide as rounding makes it, but not this share of the window.
_BLUR = 0.02
#: More boxes than this usually mean a multiple zero or a curve, which Newton's method finds sooner than cutting.
_FIRST_LIMIT = 20_000
#: In undecided boxes: the starts for Newton's method, its steps in floats, and the most zeros that are then refined.
_STARTS, _FLOAT_STEPS, _SALVAGED = 2000, 40, 20
#: Rounding blurs one of a close pair of zeros by about its square root, and by less than this share.
_ROOT_OF_ROUNDING = 1e-6
_VAGUE = LimitReached("the field is too close to zero here to count its equilibria", "budget", "try a smaller window")


def _clusters(boxes: Array) -> Iterator[Array]:
    """Groups of boxes that a horizontal or vertical gap sets apart."""
    for i in range(2):
        boxes = boxes[np.argsort(boxes[:, i, 0])]
        reach = np.maximum.accumulate(boxes[:, i, 1])[:-1] + 4 * np.ptp(boxes[1:, i], axis=1)
        gaps = np.flatnonzero(boxes[1:, i, 0] > reach) + 1
        if gaps.size:
            for part in np.split(boxes, gaps):
                yield from _clusters(part)
            return
    if len(boxes):
        yield boxes


def _hull(boxes: Array) -> Array:
    return np.stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)], axis=1)


def _holds(box: Array, root: list[arb]) -> bool:
    return all(low <= float(x) <= high for x, (low, high) in zip(root, box.tolist(), strict=True))


class _Search:
    """It collects ``roots``, and the regions that stay ``unsettled``."""

    def __init__(self, model: PlanarSystem, budget: Budget) -> None:
        self.model, self.budget, self.rates = model, budget, numerators(model)
        self.roots: list[list[arb]] = []
        self.unsettled: list[Region] = []

    def run(self) -> None:
        """What Newton's method cannot account for is cut further, for as long as the budget lasts."""
        vague = self.examine_all(self.narrow(self.model.box[None], _FIRST_LIMIT))
        if vague and not self.budget.spent:
            vague = self.examine_all(self.narrow(np.concatenate(vague), math.inf))
        for cluster in vague:
            self.report(cluster, _VAGUE)
        if vague:
            self.salvage(np.concatenate(vague))

    def salvage(self, boxes: Array) -> None:
        """Find what zeros can be found in boxes that stay undecided, by Newton's method in floats from many starts."""
        model, boxes = self.model, boxes[nearest_first(self.model, boxes)]
        z = boxes[np.unique(np.geomspace(1, len(boxes), _STARTS).astype(int)) - 1].mean(axis=2).T
        expressions = self.rates + derivatives(self.rates, model.variables)
        with np.errstate(all="ignore"):
            for _ in range(_FLOAT_STEPS):
                f, g, a, b, c, d = np.broadcast_arrays(*model.evaluate(expressions, z, FLOATS), z[0])[:6]
                step = np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)
                z = z - step
            settled = z.T[(abs(step) <= 1e-7 * abs(z)).all(axis=0)]
        starts = {tuple(float(f"{x:.5g}") for x in place): place for place in settled}
        for start in list(starts.values())[:_SALVAGED]:
            self.add([root] if (root := self.solve(start, (None, None))) else [])

    def examine_all(self, boxes: Array) -> list[Array]:
        """The clusters that stay unexplained."""
        clusters = sorted(_clusters(boxes), key=len, reverse=True)
        vague: list[Array] = []
        explained: list[Array] = []
        for n, cluster in enumerate(clusters):
            if self.budget.spent:
                return [*vague, np.concatenate(clusters[n:])]
            if any(self.is_fringe(cluster, hull) for hull in explained):
                continue
            if self.is_explained(cluster):
                explained.append(_hull(cluster))
            else:
                vague.append(cluster)
        return vague

    def narrow(self, boxes: Array, most: float) -> Array:
        """Solve for the zeros that can be isolated, and return the boxes that are left."""
        singles, left = narrow(self.model, self.rates, boxes, self.budget.share(), most)
        # Those nearest the middle of the window go first, in case the budget runs out.
        singles.sort(key=lambda box: abs((box - self.model.box).sum(axis=1) / np.ptp(self.model.box, axis=1)).max())
        for n, box in enumerate(singles):
            if self.budget.spent:
                self.report(np.array(singles[n:]), EXHAUSTED)
                break
            self.budget.spend(_BALL_COST * len(self.roots) + _ROOT_COST)
            if not any(_holds(box, root) for root in self.roots):
                root = self.solve(box.mean(axis=1), (None, None))
                self.add(found := [root] if root else self.on_landmarks(box))
                if not found:
                    self.report(box[None], _VAGUE)
        return left

    def add(self, roots: list[list[arb]]) -> None:
        for root in roots:
            if not any(all(map(arb.overlaps, root, other)) for other in self.roots):
                self.roots.append(root)

    def report(self, boxes: Array, reason: str) -> None:
        low, high = _hull(boxes).T
        self.unsettled.append(Region(self.model.state(low), self.model.state(high), reason))

    def is_fringe(self, cluster: Array, larger: Array) -> bool:
        """Whether it is only the ragged edge of a larger cluster, which has that hull."""
        reach = np.minimum(2 * np.ptp(larger, axis=1), 1e-3 * np.ptp(self.model.box, axis=1))
        return bool((abs(_hull(cluster) - larger).max(axis=1) < reach).all())

    def is_explained(self, cluster: Array) -> bool:
        """A cluster is accounted for by a zero that is the only one in it, or that no test could have isolated."""
        hull, sides = _hull(cluster), np.ptp(self.model.box, axis=1)
        if len(cluster) > _CROWD:
            self.refuse_curve(cluster)
        starts = cluster[sorted({0, len(cluster) // 2, len(cluster) - 1})].mean(axis=2)
        found = self.on_landmarks(hull) + [root for start in starts if (root := self.solve(start, (None, None)))]
        self.add(found)
        extent = np.ptp(hull, axis=1)
        around = hull + extent[:, None] / 2 * [-1, 1]
        inside = [root for root in found if _holds(around, root)]
        if inside and is_one_to_one(self.model, self.rates, around):
            return True
        blurred = any(len(cluster) <= _CROWD or self.is_multiple(root, extent) for root in inside)
        return blurred and bool((extent <= _BLUR * sides).all())

    def is_multiple(self, root: list[arb], extent: Array) -> bool:
        """Whether the Jacobian there is singular or infinite, or the cluster as narrow as floats can make it."""
        a, b, c, d = self.model.evaluate(derivatives(self.rates, self.model.variables), root, BALLS)
        regular = a * d - b * c != 0  # which is true only if the ball excludes zero
        return not regular or bool((extent <= _ROOT_OF_ROUNDING * abs(np.array(root, float))).all())

    def solve(self, start: Array, fixed: tuple[arb | None, ...]) -> list[arb] | None:
        """A zero near the start, with those coordinates held that ``fixed`` gives."""
        model, rates, sides = self.model, self.rates, widths(self.model)
        free, cost = [i for i in range(2) if fixed[i] is None], _BALL_COST * length(rates)

        def complete(unknowns: list[arb]) -> list[arb]:
            rest = iter(unknowns)
            return [next(rest) if value is None else value for value in fixed]

        def function(unknowns: list[arb]) -> list[arb]:
            self.budget.spend(cost)
            point = complete(unknowns)
            values = model.evaluate(rates, point, BALLS)
            if not all(value.is_finite() for value in values):  # x*log(x) at x = 0 is taken as a limit
                tiny = arb(2) ** -2000
                point = [x if i in free else x + tiny for i, x in enumerate(point)]
                values = [v + arb(0, tiny.root(4)) for v in model.evaluate(rates, point, BALLS)]
            return values

        iterations = 700 if len(free) == 2 else 400
        root = newton(function, start[free].tolist(), [sides[i] for i in free], iterations=iterations)
        if root is None:
            return None
        rounded = [arb(0) if is_zero(x) else x for x in root]
        if all(map(is_zero, function(rounded))):
            return complete(rounded)
        # A coordinate is too small to resolve. If the other was held, that error times a vast coefficient may be all
        # that makes a rate look like zero.
        return complete(root) if len(free) == 2 else None

    def on_landmarks(self, box: Array) -> list[list[arb]]:
        """Zeros with a round coordinate such as 0: on a branch point, they are out of the reach of Newton's method."""
        options: list[list[arb | None]] = []
        for low, high in box:
            simple = [Fraction((low + high) / 2).limit_denominator(n) for n in (1, 16)]
            inside = [x for x in (Fraction(0), *simple) if low <= x <= high][:1]
            options.append([*(arb(fmpq(x.numerator, x.denominator)) for x in inside), None])
        held = [fixed for fixed in product(*options) if any(x is not None for x in fixed)]
        return next(([root] for fixed in held if (root := self.solve(box.mean(axis=1), fixed))), [])

    def refuse_curve(self, boxes: Array) -> None:
        """Raise if zeros lie on lines drawn at arbitrary places through the boxes, as only a curve would."""
        model = self.model
        for i, n, k in product(range(2), (len(boxes) // 3, 2 * len(boxes) // 3), range(2)):
            box = boxes[n + k]
            start = box @ [0.38196601125, 0.61803398875]
            root = self.solve(start, (arb(start[0]), None) if i else (None, arb(start[1])))
            if root and _inside(model, root) and all(map(is_zero, model.evaluate(model.field, root, BALLS))):
                for factor in shared(model):
                    if is_zero(model.evaluate([factor], root, BALLS)[0]):
                        raise CommonFactor(factor)
                where = ", ".join(f"{name} = {value:.6g}" for name, value in model.state(root).items())
                raise ModelError(
                    f"the model has a curve of equilibria, through {where}; write both rates with the factor that is "
                    "zero there, or choose a window that leaves it out"
                )


def _inside(model: PlanarSystem, point: list[arb]) -> bool:
    ranges = zip(point, model.exact_window.values(), strict=True)
    return not any(x < to_ball(low) or x > to_ball(high) for x, (low, high) in ranges)


def zeros(model: PlanarSystem, budget: Budget) -> tuple[list[list[arb]], list[Region]]:
    """Every zero of the numerators in the window, and the boxes that could not be decided."""
    if all(rate == sp.S.Zero for rate in model.field):
        raise ModelError("both rates are zero, so every point is an equilibrium")
    check_axes(model)
    search = _Search(model, budget)
    search.run()
    return [root for root in search.roots if _inside(model, root)], search.unsettled
