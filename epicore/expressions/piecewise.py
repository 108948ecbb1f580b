"""Replace ``abs``, ``min``, ``max`` and ``heav`` in a rate by the smooth formula that each has throughout a window.

Each has a switching function, such as a - b for max(a, b), and is smooth wherever that keeps one sign.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import sympy as sp
from flint import arb

from epicore.errors import ModelError

from .evaluate import BALLS, evaluate, to_ball, working
from .parse import PIECEWISE, Piecewise

#: The ends of a range for each name. An upper end may be infinite.
Ranges = Mapping[str, tuple[sp.Expr, sp.Expr]]
#: The most boxes on which a switching function is bounded, before its sign is given up as unknown.
_MAX_BOXES = 2000
#: The precision of those bounds, well beyond that of a double.
_BITS = 128


class Switch(NamedTuple):
    """A term that has been replaced by the formula which it has where ``side`` is not negative."""

    term: str
    side: sp.Expr


class _TwoFormulas(NamedTuple):
    """A piecewise term: it is ``above`` where the ``switching`` function is not negative, and otherwise ``below``."""

    switching: sp.Expr
    above: sp.Expr
    below: sp.Expr


def smoothed(rate: sp.Expr, values: Mapping[str, sp.Expr], ranges: Ranges) -> tuple[sp.Expr, list[Switch]]:
    """The rate as it is throughout the ranges, at these values of the parameters, and the switches that it needs."""
    numbers = {sp.Symbol(name): value for name, value in values.items()}
    zeros = {symbol: value for symbol, value in numbers.items() if value == 0}
    switches = []
    while innermost := [term for term in rate.atoms(Piecewise) if not any(part.has(Piecewise) for part in term.args)]:
        term = min(innermost, key=sp.default_sort_key)
        switching, above, below = _two_formulas(term)
        is_step = isinstance(term, PIECEWISE["heav"])  # heav(0) is 1, so it is 0 only where strictly below
        placeholder = sp.Dummy()
        if not rate.xreplace({term: placeholder}).xreplace(zeros).has(placeholder):  # its coefficient is zero
            formula = above
        elif _is_never_negative(switching.xreplace(numbers), ranges):
            formula = above
            switches.append(Switch(str(term), switching))
        elif _is_never_negative(-switching.xreplace(numbers), ranges, strictly=is_step):
            formula = below
            switches.append(Switch(str(term), -switching))
        else:
            raise ModelError(
                f"{term} is not smooth where {switching} = 0, and no window that is given keeps clear of that. "
                f"Choose a window that does, or write {_smooth_substitute(term)} with a small parameter eps"
            )
        rate = rate.xreplace({term: formula})
    return rate, switches


def _two_formulas(term: Piecewise) -> _TwoFormulas:
    a, b = term.args[0], term.args[-1]
    if isinstance(term, PIECEWISE["abs"]):
        return _TwoFormulas(a, a, -a)
    if isinstance(term, PIECEWISE["heav"]):
        return _TwoFormulas(a, sp.S.One, sp.S.Zero)
    if isinstance(term, PIECEWISE["max"]):
        return _TwoFormulas(a - b, a, b)
    return _TwoFormulas(a - b, b, a)


def _smooth_substitute(term: Piecewise) -> str:
    """The text of a smooth formula that tends to the term as eps tends to zero."""
    a, b = term.args[0], term.args[-1]
    if isinstance(term, PIECEWISE["abs"]):
        return f"sqrt(({a})^2 + eps^2)"
    if isinstance(term, PIECEWISE["heav"]):
        return f"(1 + tanh(({a})/eps))/2"
    sign = "+" if isinstance(term, PIECEWISE["max"]) else "-"
    return f"({a + b} {sign} sqrt(({a - b})^2 + eps^2))/2"


def _is_never_negative(formula: sp.Expr, ranges: Ranges, *, strictly: bool = False) -> bool:
    """Whether a formula is shown not to be negative in the ranges, or with ``strictly`` to be positive.

    Algebra can show it where the formula is zero on an edge, and ball arithmetic where it keeps clear of zero.
    """
    symbols = sorted(formula.free_symbols, key=str)
    ends = [ranges[symbol.name] for symbol in symbols]
    # Measure each variable inwards from a corner of the box, so that SymPy knows its sign.
    offsets = [sp.Dummy(nonnegative=True) for _ in symbols]
    from_either_end = [(low + offset, high - offset) for (low, high), offset in zip(ends, offsets, strict=True)]
    for corner in product(*from_either_end):
        moved = formula.xreplace(dict(zip(symbols, corner, strict=True)))
        if not moved.has(sp.oo, -sp.oo, sp.nan) and (moved.is_positive if strictly else moved.is_nonnegative):
            return True
    is_bounded = all(high != sp.oo for _, high in ends)
    return is_bounded and _is_positive_by_bisection(formula, symbols, ends)


def _is_positive_by_bisection(formula: sp.Expr, symbols: list[sp.Symbol], ends: list[tuple[sp.Expr, sp.Expr]]) -> bool:
    """Whether ball arithmetic shows that a formula is positive on a box, which is halved where the sign is unknown."""
    with working(_BITS):
        undecided = [[(to_ball(low), to_ball(high)) for low, high in ends]]
        for _ in range(_MAX_BOXES):
            box = undecided.pop(0)
            balls = {symbol.name: arb.union(*side) for symbol, side in zip(symbols, box, strict=True)}
            (enclosure,) = evaluate([formula], balls, BALLS)
            if enclosure < 0:
                return False
            if not enclosure > 0:
                halves = [[(low, (low + high) / 2), ((low + high) / 2, high)] for low, high in box]
                undecided += map(list, product(*halves))
            if not undecided:
                return True
    return False
