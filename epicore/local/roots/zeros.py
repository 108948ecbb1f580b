"""The common zeros of two rates, by algebra where that can be done and otherwise by subdivision."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from flint import arb

from epicore.base.budget import Budget
from epicore.base.results import Region
from epicore.base.types import Field
from epicore.expressions.evaluate import working
from epicore.systems.planar import PlanarSystem

from . import resultants, subdivision
from .balls import PRECISION
from .krawczyk import essential


class Zeros(NamedTuple):
    """The zeros of the numerators, each with its algebraic form if the field is rational, or ``exact``."""

    points: list[tuple[list[arb], tuple]]
    unsettled: list[Region]
    exact: bool
    bits: int


@contextmanager
def zeros(model: PlanarSystem, budget: Budget) -> Iterator[Zeros]:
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


def _by_algebra(model: PlanarSystem, rates: Field, *, exact: bool) -> Zeros | None:
    try:
        polynomials = resultants.numerators(model, rates)
        bits = max(resultants.precision(polynomials), 0 if exact else PRECISION)
        with working(bits):
            roots = resultants.zeros(model, *polynomials)
    except resultants.NotRational:
        return None
    forms = [tuple((root.polynomial, root.index) for root in pair) if exact else () for pair in roots]
    return Zeros(
        [([root.ball for root in pair], form) for pair, form in zip(roots, forms, strict=True)], [], exact, bits
    )
