"""The common zeros of two rates, by algebra where that can be done and otherwise by subdivision."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from flint import arb

from ..budget import Budget
from ..evaluate import working
from ..model import Field, Model
from ..results import Region
from . import algebraic, subdivision
from .boxes import essential
from .precise import PRECISION


class Zeros(NamedTuple):
    """The zeros of the numerators, each with its algebraic form if the field is rational, or ``exact``."""

    points: list[tuple[list[arb], tuple]]
    unsettled: list[Region]
    exact: bool
    bits: int


@contextmanager
def zeros(model: Model, budget: Budget) -> Iterator[Zeros]:
    """The zeros in the window, with Arb set to the precision that they have. A curve raises ``CommonFactor``."""
    found = _by_algebra(model, model.field, exact=True)
    if found is None:  # it may still be a rational field times factors that have no zero
        found = _by_algebra(model, essential(model), exact=False)
    if found is None:
        with working(PRECISION):
            balls, unsettled = subdivision.zeros(model, budget)
        found = Zeros([(point, ()) for point in balls], unsettled, False, PRECISION)
    with working(found.bits):
        yield found


def _by_algebra(model: Model, rates: Field, *, exact: bool) -> Zeros | None:
    try:
        polynomials = algebraic.numerators(model, rates)
        bits = max(algebraic.precision(polynomials), 0 if exact else PRECISION)
        with working(bits):
            roots = algebraic.zeros(model, *polynomials)
    except algebraic.NotRational:
        return None
    forms = [tuple((root.polynomial, root.index) for root in pair) if exact else () for pair in roots]
    return Zeros(
        [([root.ball for root in pair], form) for pair, form in zip(roots, forms, strict=True)], [], exact, bits
    )
