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
from .numerators import essential_rates

#: For each coordinate: the coefficients of its minimal polynomial, and its number among the real roots of that.
AlgebraicPoint = tuple[tuple[tuple[int, ...], int], ...]


class CommonZero(NamedTuple):
    """A zero of both numerators: a ``point`` of balls, and its ``algebraic`` form if the field is rational."""

    point: list[arb]
    algebraic: AlgebraicPoint = ()


class Zeros(NamedTuple):
    """The outcome of a search for the common zeros of the numerators of two rates.

    ``points`` are those found, to a precision of so many ``bits``, and ``unsettled`` are the boxes that could not be
    decided. The outcome is ``exact`` if the field is rational.
    """

    points: list[CommonZero]
    unsettled: list[Region]
    exact: bool
    bits: int


@contextmanager
def zeros(model: PlanarSystem, budget: Budget) -> Iterator[Zeros]:
    """The zeros in the window, with Arb set to the precision that they have. A curve raises ``CommonFactor``."""
    found = _by_algebra(model, model.field, exact=True)
    if found is None:  # it may still be a rational field times factors that have no zero
        found = _by_algebra(model, essential_rates(model), exact=False)
    if found is None:
        with working(PRECISION):
            balls, unsettled = subdivision.zeros(model, budget)
        found = Zeros([CommonZero(point) for point in balls], unsettled, exact=False, bits=PRECISION)
    with working(found.bits):
        yield found


def _by_algebra(model: PlanarSystem, rates: Field, *, exact: bool) -> Zeros | None:
    """The zeros by resultants; None if the rates are not rational, or of too high a degree."""
    try:
        polynomials = resultants.numerators(model, rates)
        bits = max(resultants.precision(polynomials), 0 if exact else PRECISION)
        with working(bits):
            roots = resultants.zeros(model, *polynomials)
    except resultants.UnsuitedToResultants:
        return None
    points = []
    for pair in roots:
        algebraic = tuple((root.polynomial, root.index) for root in pair) if exact else ()
        points.append(CommonZero([root.ball for root in pair], algebraic))
    return Zeros(points, [], exact, bits)
