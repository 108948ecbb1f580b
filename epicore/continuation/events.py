"""The zeros of test functions along a walk."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, Generic, NamedTuple

import numpy as np

from .arclength import Continuation, ContinuationStep, N

#: A number, or a vector that reverses where it passes through zero. It is exactly 0 wherever its sign is rounding.
TestFunction = Callable[[N], Any]
#: Two zeros may hide in a step beside a node at which the test is this much smaller than at some neighbour.
_DIP = 2.0
#: The share of a step over which the slope of a test is taken, and to which the bottom of a dip is placed.
_SLOPE_SHARE, _DIP_PRECISION = 0.02, 1e-4


class MonitoredPoint(NamedTuple, Generic[N]):
    """A node, with the name of the test that vanishes there, if one does. ``step`` holds it, at ``share``."""

    node: N
    mark: str = ""
    step: ContinuationStep[N] | None = None
    share: float = 0.0


def with_events(
    walk: Continuation[N], tests: Mapping[str, TestFunction[N]], *, at_end: bool = True, flanked: bool = False
) -> list[MonitoredPoint[N]]:
    """The nodes of a walk, with the zeros of the tests in their places.

    ``at_end`` counts a zero at the last node. A ``flanked`` zero gets a further node on each side, to round off a fold.
    """
    entries = [(0.0, MonitoredPoint(walk.first))]
    entries += [(float(n), MonitoredPoint(step.end, "", step, 1.0)) for n, step in enumerate(walk.steps, 1)]
    for name, test in tests.items():
        for n, share, node in _zeros(walk, test, at_end):
            entries.append((n + share, MonitoredPoint(node, name, walk.steps[n], share)))
            for flank in (share / 2, (1 + share) / 2) if flanked else ():
                if abs(flank - share) > _SLOPE_SHARE and (part := walk.steps[n].until(flank)):
                    entries.append((n + flank, MonitoredPoint(part.end)))
    return [entry for _, entry in sorted(entries, key=lambda entry: entry[0])]


def _zeros(walk: Continuation[N], test: TestFunction[N], at_end: bool) -> Iterator[tuple[int, float, N]]:
    """The step, the share of it and the node. Poles, jumps and noise are passed over."""
    nodes = walk.nodes
    values = np.array([test(node) for node in nodes]).reshape(len(nodes), -1)
    sizes = np.linalg.norm(values, axis=1).tolist()
    signed = [n for n, size in enumerate(sizes) if size != 0]
    for n, m in pairwise(signed):
        if not np.isfinite(sizes[n] + sizes[m]):
            continue
        direction = values[n] / sizes[n]
        reverses = direction @ values[m] < 0
        if m > n + 1:
            if reverses:
                yield (n + m) // 2 - 1, 1.0, nodes[(n + m) // 2]
            continue

        def along(node: N, direction: Any = direction) -> float:
            return float(np.ravel(test(node)) @ direction)

        around = sizes[max(n - 1, 0) : m + 2]
        least = min(sizes[n], sizes[m])
        if reverses:
            brackets = [(0.0, 1.0)]
        elif least <= min(around) and _DIP * least < max(around):
            brackets = _dip(walk.steps[n], along, lower_end=int(sizes[m] < sizes[n]))
        else:
            continue
        for low, high in brackets:
            if root := walk.steps[n].root(along, low, high):
                yield n, root[0], root[1].end
    if at_end and signed[-1:] == [len(nodes) - 2]:
        yield len(nodes) - 2, 1.0, nodes[-1]


def _dip(step: ContinuationStep[N], test: Callable[[N], float], lower_end: int) -> list[tuple[float, float]]:
    """The brackets of two zeros, in a step at whose ends the test is positive."""
    from scipy.optimize import minimize_scalar  # slow to import

    if step.value(test, abs(lower_end - _SLOPE_SHARE)) >= step.value(test, lower_end):
        return []
    options = {"xatol": _DIP_PRECISION, "maxiter": 14}
    bottom = minimize_scalar(lambda share: step.value(test, share), bounds=(0, 1), options=options)
    return [(0.0, bottom.x), (bottom.x, 1.0)] if bottom.fun < 0 else []
