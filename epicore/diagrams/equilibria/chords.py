"""The chords of a curve in two parameters, each with the means to solve for the curve between its ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from epicore.base.types import Array
from epicore.continuation.arclength import ContinuationPoint, ContinuationStep
from epicore.continuation.events import MonitoredPoint
from epicore.diagrams.common.place import PARAMETERS

from .implicit_curve import ImplicitPoint


def _parameters(point: Any) -> Array:
    return point.place[PARAMETERS] if isinstance(point, ImplicitPoint) else point.row.parameters


@dataclass(frozen=True)
class Span:
    """The part of a continuation ``step`` between the shares ``first`` and ``last``, which may be in either order."""

    step: ContinuationStep[Any]
    first: float
    last: float

    def at(self, share: float) -> Array | None:
        """The parameters at about that share of the span, or None if the curve cannot be found there."""
        with np.errstate(all="ignore"):  # a trial that overflows is refused where it is made
            part = self.step.until(self.first + share * (self.last - self.first))
        return None if part is None else _parameters(part.end)


def spans(points: Sequence[MonitoredPoint[Any] | None]) -> list[Span | None]:
    """A span for each two neighbours on a curve, or None where no continuation step joins them."""
    return [_span(a, b) if a and b else None for a, b in pairwise(points)]


def _span(a: MonitoredPoint[Any], b: MonitoredPoint[Any]) -> Span | None:
    if a.step is not None and a.step is b.step:
        return Span(a.step, a.share, b.share)
    if b.step is not None and _is_at(b.step.start, a.point):
        return Span(b.step, 0.0, b.share)
    if a.step is not None and _is_at(a.step.start, b.point):
        return Span(a.step, a.share, 0.0)
    return None


def span_among(steps: Sequence[ContinuationStep[Any]], a: Array, b: Array) -> Span | None:
    """The step that starts at one of two points of the parameters, and ends at the other or beside it."""
    for step in steps:
        start = _parameters(step.start)
        end = _parameters(step.end)
        for first, last, span in ((a, b, Span(step, 0.0, 1.0)), (b, a, Span(step, 1.0, 0.0))):
            if (start == first).all() and np.linalg.norm(end - last) < np.linalg.norm(end - start) / 2:
                return span
    return None


def _is_at(point: ContinuationPoint, other: ContinuationPoint) -> bool:
    return bool((_parameters(point) == _parameters(other)).all())
