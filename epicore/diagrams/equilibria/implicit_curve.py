"""Curves that equations define in the box of states and parameters: find them all, and follow them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from epicore.base.geometry import distances
from epicore.base.types import Array
from epicore.continuation.arclength import (
    CLOSED,
    RANGE,
    SAGITTA,
    Bounds,
    Continuation,
    ContinuationPoint,
    ContinuationStep,
    Termination,
)
from epicore.continuation.events import MonitoredPoint, TestFunction, with_events
from epicore.continuation.newton import Linear, Solution, null_direction, row_lengths
from epicore.errors import SolverError
from epicore.flow.autodiff import Term

from .equilibrium_equations import EquilibriumEquations, Quantity

#: The number of scattered starts in a box of three and of four dimensions, and the most curves of one kind.
_STARTS, _MOST_CURVES = {3: 160, 4: 1500}, 200
#: Iterations from a scattered start and from a point beside a curve; and the longest of them, in sides of the box.
_SEARCH_ITERATIONS, _FOOT_ITERATIONS, _LONGEST_LEAP = 28, 8, 0.3
#: A start is given up once it has tried to leave the box so often. Each time it comes ten times closer to a side.
_MOST_ESCAPES = 10
#: A search has converged with a step below the first, or below the second if it exceeds that share of the last.
_CONVERGED, _NOISE, _STALLED = 1e-11, 1e-7, 0.8
#: It has then found a regular solution if the residual is below the first, and no singular value below the second.
_RESIDUAL, _REGULAR = 1e-8, 1e-10
#: Nor may any of them double within this many times the solution's error, as it does at a multiple root.
_PROBE = 300.0
#: The least damping, which keeps a singular system solvable, and the most, which lets far starts move.
_SINGULAR, _MOST_DAMPING = 1e-15, 1e-4
#: A start at which the weighed equations exceed this is given up, before their squares overflow.
_HUGE = 1e100
#: Solutions that differ by less than this share of the box are one.
_SAME = 1e-6
#: The relative rounding of a test function, with a margin.
_ROUNDING = 1e-13
#: A test may depart from its tangent by this share of its size in a step, or the step could hide a pair of zeros.
#: At a double zero no step is short enough, so below _FINEST every step passes.
_DEPARTURE, _FINEST = 0.5, 1e-7
#: Nor does a departure count that is less than this many times the rounding.
_NOISY = 300.0
#: A walk has come round only if it has this many steps, and heads within about 25 degrees of its first direction.
_FEWEST_ROUND, _SAME_WAY = 4, 0.9


@dataclass(frozen=True, eq=False)
class ImplicitPoint(ContinuationPoint):
    """A node whose coordinates ``z`` are shares of the sides of the box.

    ``table`` has the value and gradient of each test, and ``values`` those that exceed their ``rounding``, or zero.
    """

    variety: "ImplicitCurve"
    z: Array
    table: Array
    values: list[float]
    rounding: list[float]

    noise = 1e-5

    @property
    def place(self) -> Array:
        return self.variety.family.low + self.z * self.variety.family.sides

    def test(self, name: str) -> float:
        return self.values[self.variety.tests[name]]

    def linearise(self, w: Array) -> Linear:
        return self.variety.linearise(self.z + w)

    def moved(self, solution: Solution, tangent: Array) -> "ImplicitPoint":
        return self.variety.point(self.z + solution.point, tangent)

    def bounds(self) -> Bounds:
        return [(-share, 1 - share) for share in self.z.tolist()]

    def longest(self) -> float:
        family = self.variety.family
        return family.longest_share / len(family.names)

    def strain(self, following: "ImplicitPoint", chord: Array) -> float:
        """How badly the tangents foretell the tests. This ties the step to the model, however wide the box is."""
        if chord @ chord < _FINEST**2:
            return 0.0
        worst, changes = 0.0, (self.table[:, 1:] @ chord).tolist()
        for before, after, change, rounding in zip(self.values, following.values, changes, self.rounding, strict=True):
            allowed = _DEPARTURE * max(abs(before), abs(after)) + _NOISY * rounding
            departure = abs(after - before - change)
            if allowed > 0 and math.isfinite(departure):
                worst = max(worst, departure / allowed)
        return math.sqrt(worst)

    def edge(self) -> str:
        return RANGE if self.variety.family.on_edge(self.place[2:]) else "the edge of the window"


class CurveComponent(NamedTuple):
    """A connected curve: its nodes in order, and why it ends."""

    nodes: list[MonitoredPoint[ImplicitPoint]]
    stops: tuple[Termination, Termination]


@cache
def _scattered(dimension: int) -> Array:
    starts = np.random.default_rng(0).random((_STARTS[dimension], dimension))
    starts[::2, :2] **= 3  # populations and rates are often near the low end of their range
    starts[::3, 2:] **= 3
    return starts


class ImplicitCurve:
    """The solutions of ``equations`` on a sheet, of rank one less than the dimension, with tests along them."""

    def __init__(self, sheet: EquilibriumEquations, equations: Sequence[Term], tests: Mapping[str, Quantity]) -> None:
        self.family, self.count = sheet.family, len(equations)
        self.tests = {name: n for n, name in enumerate(tests)}
        self._equations = sheet.gradients(equations)
        self._tests = sheet.gradients([test.value for test in tests.values()] + [test.part for test in tests.values()])
        self._offsets = abs(self.family.low) / self.family.sides  # a place is rounded by as much as these, and z
        self._starts = _scattered(len(self.family.box))
        # Equations are weighed by their typical slopes, which matters where there are too many of them.
        slopes = np.nan_to_num(abs(self._equations(self._starts)[:, :, 1:]).max(axis=2))
        typical = np.sort(slopes, axis=0)[len(slopes) // 2]
        self._weights = 1 / np.where(typical > 0, typical, 1)[:, None]

    def linearise(self, z: Array) -> Linear:
        table = self._equations(z[None])[0] * self._weights
        return Linear(table[:, 0], table[:, 1:])

    def point(self, z: Array, tangent: Array) -> ImplicitPoint:
        table = self._tests(z[None])[0]
        count, sizes = len(self.tests), abs(table)
        rounding = (_ROUNDING * (sizes[count:, 0] + sizes[:count, 1:] @ (z + self._offsets))).tolist()
        pairs = zip(table[:count, 0].tolist(), rounding, strict=True)
        values = [0.0 if abs(value) < error < math.inf else value for value, error in pairs]
        return ImplicitPoint(tangent, 1.0, self, z, table[:count], values, rounding)

    def paths(self, places: Array, watched: Mapping[str, TestFunction[ImplicitPoint]]) -> Iterator[CurveComponent]:
        """Every curve that Newton's method reaches, from the given places or from starts all over the box."""
        family = self.family
        seeds = self._search(
            np.vstack([(places.reshape(-1, len(family.box)) - family.low) / family.sides, self._starts])
        )
        seeds = seeds[np.isfinite(seeds).all(axis=1)]
        for _ in range(_MOST_CURVES):
            if not len(seeds):
                return
            seed, seeds = seeds[0], seeds[1:]
            first = self.point(seed, null_direction(self.linearise(seed).jacobian, np.ones(len(seed))))
            walks = [self._walk(first)]
            if walks[0].stop.reason != CLOSED:
                walks.append(self._walk(first.turned()))
            for walk in walks:
                seeds = seeds[~self._on(walk.nodes, seeds)]
            if any(walk.steps for walk in walks):
                forward, *backward = (with_events(walk, watched) for walk in walks)
                behind = backward[0][:0:-1] if backward else []
                yield CurveComponent(behind + forward, (walks[-1].stop, walks[0].stop))
        raise SolverError(f"the box holds more than {_MOST_CURVES} curves of one kind; choose a smaller one")

    def _walk(self, first: ImplicitPoint) -> Continuation[ImplicitPoint]:
        walk = Continuation(first)
        for step in walk:
            if len(walk.steps) >= _FEWEST_ROUND and self._passes(step, first):
                walk.halt(Termination(CLOSED), ContinuationStep(step.start, first.z - step.start.z, first))
        return walk

    def _passes(self, step: ContinuationStep[ImplicitPoint], node: ImplicitPoint) -> bool:
        gap = node.z - step.start.z
        if gap @ gap > step.chord @ step.chord or node.tangent @ step.start.tangent < _SAME_WAY:
            return False
        return bool(self._on([step.start, step.end], node.z[None])[0])

    def _on(self, nodes: Sequence[ImplicitPoint], z: Array) -> np.ndarray:
        """Which of the solutions lie on the curve through the nodes."""
        corners = np.array([node.z for node in nodes])
        on = (np.linalg.norm(z[:, None] - corners[[0, -1]], axis=2) < _SAME).any(axis=1)
        if len(nodes) == 1 or not len(z):
            return on
        misses, lengths = distances(corners, z)
        on |= misses.min(axis=1) < _CONVERGED
        which, step = np.nonzero((misses < SAGITTA * lengths) & ~on[:, None])
        if which.size:  # find the curve's own point beside each
            normals = (corners[step + 1] - corners[step]) / lengths[step, None]
            feet = corners[step] + normals * ((z[which] - corners[step]) * normals).sum(axis=1, keepdims=True)
            on[which[np.linalg.norm(self._search(feet, normals) - z[which], axis=1) < _SAME]] = True
        return on

    def _search(self, z: Array, normals: Array | None = None) -> Array:
        """Newton's shortest steps from many points at once; NaN where they reach no regular solution in the box.

        With ``normals``, each point keeps to its own plane.
        """
        z, rank = z.copy(), z.shape[1] - (normals is None)
        found, active = np.zeros(len(z), bool), np.arange(len(z))
        before, escapes = np.ones(len(z)), np.zeros(len(z), int)
        for _ in range(_SEARCH_ITERATIONS if normals is None else _FOOT_ITERATIONS):
            table = self._equations(z[active])
            table = _bordered(table * self._row_weights(table), None if normals is None else normals[active])
            defined = (abs(table) < _HUGE).all(axis=(1, 2))
            active, table = active[defined], table[defined]
            step = _shortest_steps(table, rank)
            length = np.linalg.norm(step, axis=1)
            trial = z[active] - step * (_LONGEST_LEAP / np.maximum(length, _LONGEST_LEAP))[:, None]
            # A point that would leave the box goes most of the way to its side.
            outside = abs(trial - 0.5) > 0.5 + _CONVERGED / 10
            z[active] = np.where(outside, 0.1 * z[active] + 0.9 * np.clip(trial, 0, 1), trial)
            escapes[active] += outside.any(axis=1)
            settled = (length < _CONVERGED) | ((length < _NOISE) & (length > _STALLED * before[active]))
            before[active] = length
            found[active[settled]] = abs(table[settled, :, 0]).max(axis=1) < _RESIDUAL
            active = active[~settled & (escapes[active] < _MOST_ESCAPES)]
            if not active.size:
                break
        found[found] = self._is_regular(z[found], before[found], None if normals is None else normals[found])
        return np.where(found[:, None], z, np.nan)

    def _is_regular(self, z: Array, last_steps: Array, normals: Array | None) -> np.ndarray:
        """Whether the equations have their full rank at each of these solutions, and as far from it as it is unsure."""
        rank, table = z.shape[1] - (normals is None), self._equations(z)
        weights = self._row_weights(table)

        def singular_values(table: Array) -> Array:
            slopes = np.nan_to_num(_bordered(table * weights, normals)[:, :, 1:])
            return np.asarray(np.linalg.svd(slopes, compute_uv=False)[:, :rank], float)

        here = singular_values(table)
        residuals = abs(table * weights)[:, :, 0].max(axis=1)
        doubts = np.maximum(last_steps, residuals / np.maximum(here[:, -1], _REGULAR))
        probes = z + _PROBE * np.maximum(doubts, _ROUNDING)[:, None] * (0.5 - self._starts[1])
        probes = np.where(abs(probes - 0.5) < 0.5, probes, 2 * z - probes)
        return (here[:, -1] > _REGULAR) & (singular_values(self._equations(probes)) < 2 * here).all(axis=1)

    def _row_weights(self, table: Array) -> Array:
        """Unless there are too many equations, each is scaled to a slope of 1, so that a small one is not lost."""
        if self.count < len(self.family.box):
            return 1 / row_lengths(table[:, :, 1:])[..., None]
        return self._weights


def _bordered(table: Array, normals: Array | None) -> Array:
    """Equations with their gradients, and the planes as further equations."""
    if normals is None:
        return table
    return np.concatenate([table, np.column_stack([np.zeros(len(table)), normals])[:, None]], axis=1)


def _shortest_steps(table: Array, rank: int) -> Array:
    """For each system of a stack, whose Jacobian has that rank at its solutions, the step to the nearest of them.

    The normal equations are several times quicker than a singular value decomposition, and later steps mend their
    rounding. With surplus equations they are damped by the squared residual, after Levenberg and Marquardt.
    """
    residual, jacobian = table[:, :, :1], table[:, :, 1:]
    transpose = jacobian.transpose(0, 2, 1)
    if table.shape[1] == rank:
        return (transpose @ np.linalg.solve(jacobian @ transpose + _SINGULAR * np.eye(rank), residual))[..., 0]
    gram = transpose @ jacobian
    damping = np.minimum((residual**2).sum(axis=1), _MOST_DAMPING) + _SINGULAR * (
        1 + gram.max(axis=1).max(axis=1)[:, None]
    )
    return np.linalg.solve(gram + damping[..., None] * np.eye(gram.shape[1]), transpose @ residual)[..., 0]


def watching(*names: str) -> dict[str, TestFunction[ImplicitPoint]]:
    """Tests that read the variety's own test functions."""
    return {name: methodcaller("test", name) for name in names}
