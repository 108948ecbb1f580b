"""Rates with ``abs``, ``min``, ``max`` or ``heav``, which are smooth wherever their switches keep one sign."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import sympy as sp
from flint import arb

from epicore.errors import ModelError

from .evaluate import BALLS, evaluate, to_ball, working
from .parse import Piecewise

#: The ends of a range for each name. An upper end may be infinite.
Ranges = Mapping[str, tuple[sp.Expr, sp.Expr]]
#: The most boxes on which a switch is bounded.
_MOST_BOXES = 2000


class Switch(NamedTuple):
    """A term that has been replaced by the formula which it has where ``side`` is not negative."""

    term: str
    side: sp.Expr


def smoothed(rate: sp.Expr, values: Mapping[str, sp.Expr], ranges: Ranges) -> tuple[sp.Expr, list[Switch]]:
    """The rate as it is throughout the ranges, at these values of the parameters, and the switches that it needs."""
    numbers, switches = {sp.Symbol(name): value for name, value in values.items()}, []
    zeros = {symbol: value for symbol, value in numbers.items() if value == 0}
    while terms := [term for term in rate.atoms(Piecewise) if not any(part.has(Piecewise) for part in term.args)]:
        term = min(terms, key=sp.default_sort_key)
        name, a, b = type(term).__name__, term.args[0], term.args[-1]
        switch, above, below = {"abs": (a, a, -a), "heav": (a, 1, 0), "max": (a - b, a, b), "min": (a - b, b, a)}[name]
        mark = sp.Dummy()
        if not rate.xreplace({term: mark}).xreplace(zeros).has(mark):  # its coefficient is zero
            formula = above
        elif _is_never_negative(switch.xreplace(numbers), ranges):
            formula = above
            switches.append(Switch(str(term), switch))
        elif _is_never_negative(-switch.xreplace(numbers), ranges, strictly=name == "heav"):  # heav(0) is 1
            formula = below
            switches.append(Switch(str(term), -switch))
        else:
            raise ModelError(
                f"{term} is not smooth where {switch} = 0, and no window that is given keeps clear of that. "
                f"Choose a window that does, or write {_smooth(name, a, b)} with a small parameter eps"
            )
        rate = rate.xreplace({term: sp.S(formula)})
    return rate, switches


def _smooth(name: str, a: sp.Expr, b: sp.Expr) -> str:
    if name == "abs":
        return f"sqrt(({a})^2 + eps^2)"
    if name == "heav":
        return f"(1 + tanh(({a})/eps))/2"
    return f"({a + b} {'+' if name == 'max' else '-'} sqrt(({a - b})^2 + eps^2))/2"


def _is_never_negative(value: sp.Expr, ranges: Ranges, *, strictly: bool = False) -> bool:
    """Algebra shows it where the switch is zero on an edge, and ball arithmetic where it keeps clear of zero."""
    symbols = sorted(value.free_symbols, key=str)
    inward = [sp.Dummy(nonnegative=True) for _ in symbols]
    ends = [ranges[symbol.name] for symbol in symbols]
    for corner in product(*([low + u, high - u] for (low, high), u in zip(ends, inward, strict=True))):
        moved = value.xreplace(dict(zip(symbols, corner, strict=True)))
        if not moved.has(sp.oo, -sp.oo, sp.nan) and (moved.is_positive if strictly else moved.is_nonnegative):
            return True
    if any(high == sp.oo for _, high in ends):
        return False
    with working(128):
        boxes = [[(to_ball(low), to_ball(high)) for low, high in ends]]
        for _ in range(_MOST_BOXES):
            box = boxes.pop(0)
            (bound,) = evaluate(
                [value], {s.name: arb.union(*side) for s, side in zip(symbols, box, strict=True)}, BALLS
            )
            if not bound > 0:
                boxes += map(list, product(*([(low, (low + high) / 2), ((low + high) / 2, high)] for low, high in box)))
            if bound < 0 or not boxes:
                break
    return not boxes
