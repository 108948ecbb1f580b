"""Event location: the zeros of test functions along a continuation."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .arclength import Continuation, ContinuationStep, N

#: A test function returns a number, or a vector that reverses where it passes through zero. It returns exactly 0
#: wherever its sign is only rounding.
TestFunction = Callable[[N], Any]
#: The caller's names for its events.
E = TypeVar("E", bound=Enum)

#: Two zeros may hide in a step beside a point at which the test is this much smaller than at some neighbour.
_DIP = 2.0
#: The share of a step over which the slope of a test is taken.
_SLOPE_SHARE = 0.02
#: The share of a step to which the bottom of a dip is located.
_DIP_PRECISION = 1e-4
#: The most trials in the search for that bottom. Each costs a run of the corrector.
_DIP_ITERATIONS = 14


class MonitoredPoint(NamedTuple, Generic[N]):
    """A ``point`` of a curve, with the ``event`` whose test function vanishes there, if one does.

    The point lies at that ``share`` of the ``step``.
    """

    point: N
    event: Enum | None = None
    step: ContinuationStep[N] | None = None
    share: float = 0.0


def with_events(
    continuation: Continuation[N], tests: Mapping[E, TestFunction[N]], *, at_end: bool = True, flanked: bool = False
) -> list[MonitoredPoint[N]]:
    """The points of a continuation, with the zeros of the test functions inserted in their places.

    ``at_end`` counts a zero at the last point. With ``flanked``, each zero gets a further point on either side, so that
    a fold is drawn round.
    """
    entries = [(0.0, MonitoredPoint(continuation.first))]
    entries += [(float(n), MonitoredPoint(step.end, None, step, 1.0)) for n, step in enumerate(continuation.steps, 1)]
    for event, test in tests.items():
        for n, share, point in _zeros(continuation, test, at_end):
            entries.append((n + share, MonitoredPoint(point, event, continuation.steps[n], share)))
            for flank in (share / 2, (1 + share) / 2) if flanked else ():
                if abs(flank - share) > _SLOPE_SHARE and (part := continuation.steps[n].until(flank)):
                    entries.append((n + flank, MonitoredPoint(part.end)))
    return [entry for _, entry in sorted(entries, key=lambda entry: entry[0])]


def _zeros(continuation: Continuation[N], test: TestFunction[N], at_end: bool) -> Iterator[tuple[int, float, N]]:
    """For each zero: the number of its step, its share of that, and the point. Poles, jumps and noise are left out."""
    points = continuation.points
    values = np.array([test(point) for point in points]).reshape(len(points), -1)
    sizes = np.linalg.norm(values, axis=1).tolist()
    signed = [n for n, size in enumerate(sizes) if size != 0]
    for n, m in pairwise(signed):
        if not np.isfinite(sizes[n] + sizes[m]):
            continue
        direction = values[n] / sizes[n]
        reverses = direction @ values[m] < 0
        if m > n + 1:  # the test is exactly zero at the points in between
            if reverses:
                yield (n + m) // 2 - 1, 1.0, points[(n + m) // 2]
            continue

        def along(point: N, direction: Any = direction) -> float:
            return float(np.ravel(test(point)) @ direction)

        around = sizes[max(n - 1, 0) : m + 2]
        least = min(sizes[n], sizes[m])
        if reverses:
            brackets = [(0.0, 1.0)]
        elif least <= min(around) and _DIP * least < max(around):
            brackets = _dip(continuation.steps[n], along, lower_end=int(sizes[m] < sizes[n]))
        else:
            continue
        for low, high in brackets:
            if root := continuation.steps[n].root(along, low, high):
                yield n, root.share, root.step.end
    if at_end and signed[-1:] == [len(points) - 2]:
        yield len(points) - 2, 1.0, points[-1]


def _dip(step: ContinuationStep[N], test: Callable[[N], float], lower_end: int) -> list[tuple[float, float]]:
    """The brackets of two zeros in a step at whose ends the test is positive; none if it stays positive.

    ``lower_end`` is the share, 0 or 1, at which the test is smaller.
    """
    from scipy.optimize import minimize_scalar  # slow to import

    if step.value(test, abs(lower_end - _SLOPE_SHARE)) >= step.value(test, lower_end):
        return []
    options = {"xatol": _DIP_PRECISION, "maxiter": _DIP_ITERATIONS}
    bottom = minimize_scalar(lambda share: step.value(test, share), bounds=(0, 1), options=options)
    return [(0.0, bottom.x), (bottom.x, 1.0)] if bottom.fun < 0 else []
