"""Solve for the fixed point of the return map in each bracket of a scan, by a safeguarded Newton method."""

import math
from collections.abc import Generator
from typing import NamedTuple

from epicore.base.budget import Budget

from .gaps import TINY, Sample
from .returns import DIRECTIONS, FirstReturn, OrbitRequest
from .scan import Scan

#: How often a bracket that does not close is scanned further.
_MAX_RESCANS = 7
#: Enough for bisection alone to reach rounding error.
_MAX_ITERATIONS = 80
#: An orbit may take this many times the steps that the scan allowed.
_SPARE_STEPS = 4
#: The curvature of the displacement is measured over this share of a bracket.
_PROBE = 1e-3
#: The correction for curvature is a series, which is trusted while its first term is below this.
_MAX_CORRECTION = 0.1
#: The iteration stops at a displacement of this share of its rounding error.
_CONVERGED = 0.25
#: If the bracket shrinks to nothing first, a displacement of this many times the rounding error still counts as zero.
_CLOSED = 8
#: Beside a separatrix the return map is steeper than this, and its rounding so large that any orbit seems to close.
_STEEPEST = 1e6


class OrbitTriple(NamedTuple):
    """The orbit from a position, and those from a little ``below`` and ``above`` it, in one direction of time."""

    middle: FirstReturn
    below: FirstReturn
    above: FirstReturn


class BracketSolution(NamedTuple):
    """The ``position`` at which the iteration in a bracket ended.

    If it is a fixed point, ``orbits`` start from it and from as far to either side as it is uncertain. Otherwise
    they are None.
    """

    position: float
    orbits: OrbitTriple | None


#: An iteration that yields the orbits which it needs, and is sent their returns.
_Iteration = Generator[list[OrbitRequest], list[FirstReturn], BracketSolution]


def solve_brackets(scan: Scan, budget: Budget) -> list[BracketSolution]:
    """A solution for each bracket of the scan. A bracket that proves to hide a separatrix is scanned further."""
    solutions = _solve_together(scan, budget)
    for _ in range(_MAX_RESCANS):
        unclosed = [solution.position for solution in solutions if solution.orbits is None]
        if not unclosed or scan.budget.spent:
            break
        scan.refine(unclosed)
        solutions = _solve_together(scan, budget)
    return solutions


def _solve_together(scan: Scan, budget: Budget) -> list[BracketSolution]:
    """Run the iterations of all the brackets in step, so that their orbits share the integrator's lanes."""
    iterations = [_newton(a, b) for a, b in scan.brackets]
    waiting = {iteration: next(iteration) for iteration in iterations}
    solutions = {}
    max_steps = min(_SPARE_STEPS * scan.steps, scan.max_steps)
    while waiting:
        requests = [request for wanted in waiting.values() for request in wanted]
        orbits = iter(scan.maps.first_returns(scan.index, requests, max_steps, budget))
        for iteration, wanted in list(waiting.items()):
            try:
                waiting[iteration] = iteration.send([next(orbits) for _ in wanted])
            except StopIteration as stop:
                solutions[iteration] = stop.value
                del waiting[iteration]
    return [solutions[iteration] for iteration in iterations]


def _first_guess(low: float, high: float, p: FirstReturn, q: FirstReturn) -> float:
    """The zero between two orbits, by the Hermite cubic through the inverse function, or else by the secant."""
    t = p.displacement / (p.displacement - q.displacement) if p.displacement * q.displacement < 0 else 0.5
    secant = low + t * (high - low)
    if not p.slope * q.slope > 0:
        return secant
    cubic = secant + t * (1 - t) * (q.displacement - p.displacement) * ((1 - t) / p.slope - t / q.slope)
    cubic -= t * (1 - t) * (1 - 2 * t) * (high - low)
    return cubic if low < cubic < high else secant


def _newton(a: Sample, b: Sample) -> _Iteration:
    """Newton's method between two samples, with bisection whenever a step would leave the bracket.

    It prefers the direction of time in which the cycle attracts, which is the well-conditioned one.
    """
    preference = (1, 0) if a.sign < 0 else (0, 1)  # as indices of DIRECTIONS
    low, high = a.position, b.position
    k = next((k for k in preference if a.orbits[k].returned and b.orbits[k].returned), preference[0])
    position = _first_guess(low, high, a.orbits[k], b.orbits[k])
    # The first side orbits lie further out. They cost nothing in the integrator's spare lanes, and give the curvature.
    spread = _PROBE * min(position - low, high - position)
    for iteration in range(_MAX_ITERATIONS):
        orbits = yield [(position + side * spread, direction) for direction in DIRECTIONS for side in (0, -1, 1)]
        triples = OrbitTriple(*orbits[:3]), OrbitTriple(*orbits[3:])
        triple = next((triples[k] for k in preference if triples[k].middle.returned), None)
        if triple is None:
            break
        orbit = triple.middle
        residual = abs(orbit.displacement)
        if iteration > 0 and (residual <= _CONVERGED * orbit.noise or high - low <= spread):
            is_closed = residual <= _CLOSED * orbit.noise and abs(orbit.slope) < _STEEPEST
            return BracketSolution(position, triple if is_closed else None)

        step = -orbit.displacement / orbit.slope if orbit.slope else math.inf
        if iteration == 0 and spread and triple.below.returned and triple.above.returned:
            correction = (triple.above.slope - triple.below.slope) / (4 * spread) * step / (orbit.slope or math.inf)
            if abs(correction) < _MAX_CORRECTION:
                step *= 1 - correction + 2 * correction * correction
        if residual > _CONVERGED * orbit.noise:
            if orbit.displacement * a.sign > 0:
                low = position
            else:
                high = position

        # From now on the side orbits lie as far out as rounding leaves the fixed point uncertain.
        spread = min(orbit.noise / (abs(orbit.slope) + TINY), (b.position - a.position) / 2) + 4 * math.ulp(position)
        slack = spread if abs(step) < spread else 0
        position = position + step if low - slack <= position + step <= high + slack else (low + high) / 2
    return BracketSolution(position, None)
