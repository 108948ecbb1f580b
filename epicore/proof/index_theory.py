"""Index theory: enclose every equilibrium that a cycle in the window could surround.

Where the field is continuous, the indices of the equilibria inside a closed orbit add up to 1. So it surrounds one
that is no saddle, and that lies neither on the edge of the window nor on an invariant axis.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_mat

from epicore.base.results import Region
from epicore.expressions.evaluate import BALLS, to_ball
from epicore.local.roots.balls import derivatives
from epicore.proof.validated.ball_field import Pair, divided, power_of, within
from epicore.proof.validated.lohner import column, det, inverse
from epicore.systems.planar import PlanarSystem

from .certificate import Enclosure
from .tiles import Tile, region

#: Krawczyk's test is made on a box this much wider, so that it can pass for a zero on the side of a box.
_INFLATION = 1.25
#: The most tiles that are examined, so that the search ends.
_MOST_TILES = 20_000
#: The most tiles that may be waiting. So many arise only along a line of zeros or poles.
_MOST_WAITING = 1000
#: An enclosure is narrowed this often. Convergence is slow at first, and quadratic in the end.
_NARROWINGS = 40
#: The largest denominator of a coordinate that is tried as an exact one.
_DENOMINATOR = 10**12


class IsolatedZero(NamedTuple):
    """A narrow box with a zero in it, and a wider one that holds no other."""

    place: Pair
    alone: Pair


class ZeroProblem:
    """Two expressions in a model's symbols, whose common zeros are to be enclosed."""

    def __init__(self, model: PlanarSystem, rates: Sequence[sp.Expr]) -> None:
        self.model = model
        self.rates = tuple(rates)
        self.slopes = derivatives(self.rates, model.variables)

    def jacobian(self, box: Pair) -> arb_mat:
        return arb_mat(2, 2, self.model.evaluate(self.slopes, box, BALLS))

    def krawczyk(self, box: Pair) -> list[arb] | None:
        """A box that holds every zero in this one. If it lies in the interior, there is exactly one."""
        middle = [x.mid() for x in box]
        slopes = self.jacobian(box)
        rough = inverse(self.jacobian(middle)).mid()
        step = rough * column(self.model.evaluate(self.rates, middle, BALLS))
        spread = (arb_mat([[1, 0], [0, 1]]) - rough * slopes) * (column(box) - column(middle))
        image = (column(middle) - step + spread).entries()
        values = self.model.evaluate(self.rates, box, BALLS)
        return image if all(x.is_finite() for x in (*image, *values)) else None

    def isolate(self, box: Pair) -> IsolatedZero | None:
        """The only zero in a box, if there is proved to be one."""
        place = self.krawczyk(box)
        if place is None or not all(wide.contains_interior(x) for wide, x in zip(box, place, strict=True)):
            return None
        for _ in range(_NARROWINGS):
            narrower = self.krawczyk(place) or place
            place = [new if new.rad() < old.rad() else old for new, old in zip(narrower, place, strict=True)]
        return IsolatedZero(place, box)


def barriers(model: PlanarSystem) -> list[tuple[int, sp.Rational]]:
    """The lines that no cycle in the window crosses, each as a variable and its value: edges and invariant axes."""
    edges = [(i, end) for i, ends in enumerate(model.exact_window.values()) for end in ends]
    return edges + [(i, sp.S.Zero) for i, power in enumerate(_axis_powers(model)) if power >= 1]


def _axis_powers(model: PlanarSystem) -> list[sp.Rational]:
    rates = zip(model.variables, model.literal_field, strict=True)
    return [max(power_of(sp.Symbol(name), rate), sp.S.Zero) for name, rate in rates]


def enclosable(model: PlanarSystem) -> tuple[list[Pair], list[Region]]:
    """Narrow boxes round the equilibria that a cycle could surround, and the part of the window that is undecided."""
    # An equilibrium on an axis is not surrounded, so a rate is first divided by the power of its own variable.
    parts = zip(model.literal_field, model.variables, _axis_powers(model), strict=True)
    reduced = ZeroProblem(model, [divided(rate, sp.Symbol(name), power) for rate, name, power in parts])
    field = ZeroProblem(model, model.literal_field)
    window = Tile.window(model).balls
    zeros, undecided = _search(reduced)
    if undecided and (numerators := [_numerator(model, rate) for rate in reduced.rates]) != list(reduced.rates):
        reduced = ZeroProblem(model, numerators)
        zeros, undecided = _search(reduced)
    found = [
        zero.place
        for zero in zeros
        if all(x.overlaps(side) for x, side in zip(zero.place, window, strict=True))
        and not det(field.jacobian(zero.place)) < 0
        and not _is_on_barrier(reduced, zero)
    ]
    reason = "an equilibrium there is degenerate or not isolated, or the equations are not smooth there"
    return found, [region(model, [box.balls for box in undecided], reason)] if undecided else []


def _numerator(model: PlanarSystem, rate: sp.Expr) -> sp.Expr:
    """The rate without its denominator, if that is plainly positive inside the window, as S + I is."""
    numerator, denominator = sp.fraction(sp.together(rate))
    known = {sp.Symbol(name): value for name, value in model.parameters.items()}
    for name, (low, _) in model.exact_window.items():
        known[sp.Symbol(name)] = sp.Dummy(positive=True) if low >= 0 else sp.Dummy(real=True)
    return numerator if denominator.xreplace(known).is_positive else rate


def _search(equations: ZeroProblem) -> tuple[list[IsolatedZero], list[Tile]]:
    """Every zero in the window, by bisection, and the boxes that are left undecided."""
    zeros: list[IsolatedZero] = []
    undecided: list[Tile] = []
    boxes = [Tile.window(equations.model)]
    for _ in range(_MOST_TILES):
        if not 0 < len(boxes) <= _MOST_WAITING:
            break
        box = boxes.pop(0)
        values = box.evaluate(equations.rates)
        if all(value.is_finite() for value in values) and any(value != 0 for value in values):
            continue
        wider = [x.mid() + within(_INFLATION * x.rad()) for x in box.balls]
        image = equations.krawczyk(box.balls)
        if image is not None and any(x != y for x, y in zip(image, box.balls, strict=True)):
            continue
        if zero := equations.isolate(wider):
            if not any(all(map(arb.contains, known.alone, zero.place)) for known in zeros):
                zeros.append(zero)
        elif box.is_tiny:
            undecided.append(box)
        else:
            boxes += box.halves(equations.jacobian(box.balls).tolist())
    return zeros, undecided + boxes


def _is_on_barrier(equations: ZeroProblem, zero: IsolatedZero) -> bool:
    """Whether the zero is a rational point that lies exactly on a barrier."""
    model = equations.model
    values = {sp.Symbol(name): value for name, value in model.parameters.items()}
    for i, level in barriers(model):
        if zero.place[i].overlaps(to_ball(level)):
            other = Fraction(Enclosure.of(zero.place[1 - i].mid()).low).limit_denominator(_DENOMINATOR)
            point = [sp.Rational(other), level] if i else [level, sp.Rational(other)]
            exact = values | dict(zip(map(sp.Symbol, model.variables), point, strict=True))
            is_zero = all(rate.xreplace(exact) == 0 for rate in equations.rates)
            if is_zero and all(wide.contains(to_ball(x)) for wide, x in zip(zero.alone, point, strict=True)):
                return True
    return False
