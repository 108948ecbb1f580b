"""Pseudo-arclength continuation, for any curve that can describe itself in local coordinates."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from epicore.base.types import Array

from .newton import Linear, Solution, newton

logger = logging.getLogger("epicore.diagrams")

MAX_NODES = 3000
#: The angle by which a curve may turn in one step, and the angle that steps aim for.
_MOST_TURN, _AIMED_TURN = 0.25, 0.12
#: So the curve keeps within this share of a chord's length from the chord.
SAGITTA = _MOST_TURN / 4
#: The share of its allowed strain that a step aims for.
_AIMED_STRAIN = 0.7
#: A curve that is not drawn may bear this much more.
_UNDRAWN_STRAIN = 1.5
#: A corrector that moves further than this share of the step, or than the second, may have found another curve.
_MOST_CORRECTION, _FARTHEST_CORRECTION = 0.2, 0.1
#: The factors by which a step may grow after a success, and may shrink after a failure; and the first step's share.
_GROWTH, _RETREAT, _FIRST_STEP = 2.0, 2.5, 1 / 8
#: A step that grew in full straight after a failure would soon fail again.
_GROWTH_AFTER_RETREAT = 1.3
#: Newton's method squares the error, so after a correction of this share of the step only rounding is left.
_CONVERGED = 1e-6
#: The same share for a node that is not drawn, and only leads on to the next.
_ROUGHLY_CONVERGED = 1e-2
#: Such a node is solved for in full once this many steps from it have been refused.
_PATIENCE = 3
#: The rounding of a coordinate of size 1, with a margin; and that of an ill-conditioned system.
_ROUNDING, _ILL_CONDITIONED = 1e-13, 1e-9
#: A point this close to a bound lies on it. A curve whose tangent crosses it by less than _GRAZING runs along it.
_ON_BOUND, _GRAZING = 1e-11, 1e-7
#: At _PROBE of a step from a zero, a test has fallen to _SMALL of its size, even where it is 2000 times steeper.
_PROBE, _SMALL = 1e-5, 0.02
#: Where the corrector fails at a share of a step, as at a branch point, these shifts of the share are tried.
_DODGES = (0, 1e-9, -1e-7, 1e-5, -1e-3)

#: The least and greatest value of each coordinate.
Bounds = list[tuple[float, float]]

CLOSED = "the curve closes"
RANGE = "the end of a parameter's range"
STUCK = "no step, however short, converged"
LONG = f"it has more than {MAX_NODES} points"


@dataclass(frozen=True, eq=False)
class ContinuationPoint(ABC):
    """A point of a curve with its defining system, in coordinates w in which it is the origin and 1 is far.

    ``tangent`` is a unit vector. A step that had length 1 in the last node's coordinates has the length
    ``stretch`` in these.
    """

    tangent: Array
    stretch: float

    #: The shortest step worth trying, and the share of a step below which a stalled correction is rounding.
    shortest: ClassVar[float] = 1e-10
    noise: ClassVar[float] = 1e-3
    #: The share of a step at which the corrector stops, unless it is solving for a special point.
    converged: ClassVar[float] = _CONVERGED

    @abstractmethod
    def linearise(self, w: Array) -> Linear | None:
        """The residuals and their Jacobian; None where they are undefined."""

    @abstractmethod
    def moved(self, solution: Solution, tangent: Array) -> Self | None:
        """The node at a solution, heading along the tangent; None if there can be none."""

    @abstractmethod
    def bounds(self) -> Bounds:
        """The box in which the curve is wanted."""

    @abstractmethod
    def longest(self) -> float:
        """The longest step to try from here."""

    def is_drawn(self) -> bool:
        """Whether the nodes of this curve are results, which must be accurate."""
        return True

    def strain(self, following: Self, chord: Array) -> float:
        """How much the solution has changed in a step, against the most that is allowed."""
        return 0.0

    def margins(self) -> Mapping[str, float]:
        """For each way in which the curve can end within its bounds, a function that is positive until it does."""
        return {}

    def edge(self) -> str:
        """What a curve that ends here on the bounds has met."""
        return RANGE

    def turned(self) -> Self:
        return replace(self, tangent=-self.tangent)


N = TypeVar("N", bound=ContinuationPoint)


class Termination(NamedTuple):
    """Why a walk ended, and whether that is the end of the curve."""

    reason: str
    finished: bool = True


def _length(vector: Array) -> float:
    return math.hypot(*vector.tolist())


def _correct(
    node: ContinuationPoint, guess: Array, normal: Array, h: float, share: float = _CONVERGED
) -> Solution | None:
    """The solution on the plane through the guess, during a step of length h."""
    unit = min(h, 1.0)
    noise = max(node.noise * unit, min(_ILL_CONDITIONED, _MOST_CORRECTION**2 * unit))
    return newton(node.linearise, guess, normal=normal, tolerance=share * unit + _ROUNDING, noise=noise, reach=h)


def _tangent(solution: Solution, previous: Array) -> Array:
    """The unit tangent at a solution. It is oriented by the previous one, and by nothing else."""
    direction = solution.direction
    return direction / math.copysign(_length(direction), direction @ previous)


class ContinuationStep(Generic[N]):
    """The curve from ``start`` to ``end``, which lies at ``chord`` in the coordinates of the start."""

    def __init__(self, start: N, chord: Array, end: N) -> None:
        self.start, self.chord, self.end = start, chord, end
        self._parts: dict[float, ContinuationStep[N]] = {}

    def until(self, share: float) -> "ContinuationStep[N] | None":
        """That first share of the step; None if the curve cannot be found there."""
        if share <= 0:
            return ContinuationStep(self.start, 0 * self.chord, self.start)
        if share >= 1:
            return self
        if share not in self._parts:
            part = next(filter(None, (self._solve(share + dodge) for dodge in _DODGES)), None)
            if part is None:
                return None
            self._parts[share] = part
        return self._parts[share]

    def polished(self) -> "ContinuationStep[N]":
        """The same step, with its end solved for in full."""
        step = self._solve(1.0)
        return self if step is None else step

    def _solve(self, share: float) -> "ContinuationStep[N] | None":
        length = _length(self.chord)
        direction = self.chord / length

        def parabola(s: float) -> Array:
            return s * self.chord + s * (1 - s) * (length * self.start.tangent - self.chord)

        guess = parabola(share)
        if self._parts:  # the parabola's error is nearly what it was at the nearest share
            nearest = min(self._parts, key=lambda known: abs(known - share))
            guess = guess + self._parts[nearest].chord - parabola(nearest)
        solution = _correct(self.start, guess, direction, length)
        if solution is None:
            return None
        node = self.start.moved(solution, _tangent(solution, direction))
        return None if node is None else ContinuationStep(self.start, solution.point, node)

    def value(self, test: Callable[[N], float], share: float) -> float:
        """The test at a share of the step; zero where it is undefined, which ``root`` then rejects."""
        part = self.until(share)
        value = math.nan if part is None else test(part.end)
        return value if math.isfinite(value) else 0.0

    def root(
        self, test: Callable[[N], float], low: float = 0.0, high: float = 1.0, precision: float = 1e-12
    ) -> tuple[float, "ContinuationStep[N]"] | None:
        """The share at which a test changes sign, and the step up to there; None at a pole or a jump."""
        from scipy.optimize import brentq  # slow to import

        ends = [self.value(test, share) for share in (low, high)]
        if ends[0] * ends[1] > 0:
            return None
        share = brentq(lambda s: self.value(test, s), low, high, xtol=precision, maxiter=60, disp=False)
        beside = [self.value(test, self._probe(share, side)) for side in (-1, 1)]
        part = self.until(share)
        return (share, part) if part and max(map(abs, beside)) < _SMALL * max(map(abs, ends)) else None

    def _probe(self, share: float, side: int) -> float:
        """A share just to that side, and if possible one at which the curve is known already."""
        known = (other for other in self._parts if _PROBE**2 < side * (other - share) < _PROBE)
        return next(known, share + side * _PROBE)


class Continuation(Generic[N]):
    """The curve from a node, step by step. It ends by itself on a bound or a margin, or when it is halted."""

    def __init__(self, first: N) -> None:
        self.first = first
        self.steps: list[ContinuationStep[N]] = []
        self.stop = Termination(LONG, False)
        self._halted = False

    @property
    def last(self) -> N:
        return self.steps[-1].end if self.steps else self.first

    @property
    def nodes(self) -> list[N]:
        return [self.first, *(step.end for step in self.steps)]

    def halt(self, stop: Termination, instead: ContinuationStep[N] | None = None) -> None:
        """End the walk, with another last step if one is given."""
        self.stop, self._halted = stop, True
        if instead is not None:
            self.shorten(instead)
        logger.info("%s walk stopped after %d steps: %s", type(self.first).__name__, len(self.steps), stop.reason)

    def shorten(self, part: ContinuationStep[N]) -> None:
        """Keep only that part of the last step."""
        self.steps[-1] = part

    def finish(self) -> Self:
        for _ in self:
            pass
        return self

    def __iter__(self) -> Iterator[ContinuationStep[N]]:
        h, expected = _FIRST_STEP * self.first.longest(), 0.0
        while not self._halted:
            if _is_leaving(self.last.tangent, self.last.bounds()):
                return self.halt(Termination(self.last.edge()))
            if len(self.steps) == MAX_NODES:
                return self.halt(Termination(LONG, False))
            tried = min(h, self.last.longest())
            outcome = self._take_step(tried)
            if outcome is None:
                return self.halt(Termination(STUCK, False))
            self.steps.append(outcome.step)
            yield outcome.step
            if outcome.end and not self._halted:
                self.halt(Termination(outcome.end))
            h, expected = _next_length(outcome, tried, expected)

    def _take_step(self, h: float) -> "_Advance | None":
        """A step of that length, or a shorter one."""
        shortest, refusals = self.last.shortest * min(self.last.longest(), 1.0), 0
        while isinstance(outcome := _advance(self.last, h), _Refusal):
            logger.debug("step %d of length %.3g refused: %s", len(self.steps), h, outcome.reason)
            h, refusals = h / outcome.retreat, refusals + 1
            if h < shortest:
                return None
            if refusals == _PATIENCE and self.steps and not self.last.is_drawn():
                self.steps[-1] = self.steps[-1].polished()
        return outcome


class _Advance(NamedTuple):
    """A step, and what the curve has ended on, if it has. ``load`` is 1 if the step had the ideal length."""

    step: ContinuationStep[Any]
    length: float
    load: float
    end: str


class _Refusal(NamedTuple):
    """Why a step is refused, and the factor by which it is too long."""

    reason: str
    retreat: float = _RETREAT


def _next_length(last: _Advance, tried: float, expected: float) -> tuple[float, float]:
    """The length to try next, and the one that is expected to be ideal then; zero if the last step did not tell."""
    stretch, ideal = last.step.end.stretch, last.length / max(last.load, 1 / _GROWTH)
    length = ideal
    if ideal < expected:  # the curve has become harder to follow than was foretold, and that will go on
        length *= max(ideal / expected, 1 / _RETREAT)
    if last.length < tried:
        length = min(length, _GROWTH_AFTER_RETREAT * last.length)
    return length * stretch, ideal * stretch if last.load > 1 / _GROWTH else 0.0


def _is_leaving(tangent: Array, bounds: Bounds) -> bool:
    return any(
        abs(rate) > _GRAZING and (high if rate > 0 else -low) < _ON_BOUND
        for rate, (low, high) in zip(tangent.tolist(), bounds, strict=True)
    )


def _first_face(w: Array, bounds: Bounds) -> tuple[float, int] | None:
    """The share of the way to w at which the box is left, and the coordinate that leaves it; None if w is inside."""
    crossings = [
        (min(max(x, low), high) / x, n)
        for n, (x, (low, high)) in enumerate(zip(w.tolist(), bounds, strict=True))
        if x and not low - _ON_BOUND / 10 <= x <= high + _ON_BOUND / 10
    ]
    return min(crossings, default=None)


def _margin(reason: str, node: ContinuationPoint) -> float:
    return node.margins()[reason]


def _advance(node: ContinuationPoint, h: float) -> _Advance | _Refusal:
    """One step of length h, or why it is refused."""
    w, normal, bounds, on_bound = h * node.tangent, node.tangent, node.bounds(), False
    face = _first_face(w, bounds)
    for _ in range(3):  # the corrector may leave the box too, and a corner has two faces
        guess = w
        if face is not None:  # solve on the face that the step crosses
            guess, normal, on_bound = w * face[0], np.eye(len(w))[face[1]], True
        solution = _correct(node, guess, normal, h, node.converged if node.is_drawn() else _ROUGHLY_CONVERGED)
        if solution is None:
            return _Refusal("the corrector failed")
        w = solution.point
        if _length(w - guess) > min(_MOST_CORRECTION * h, _FARTHEST_CORRECTION):
            return _Refusal("the corrector went too far")
        face = _first_face(w, bounds)
        if face is None:
            break
    else:
        return _Refusal("the corrector left the box")
    tangent = _tangent(solution, node.tangent)
    turn = max(_length(tangent - node.tangent), 2 * _length(w - _length(w) * node.tangent) / h)
    if not turn <= _MOST_TURN:
        return _Refusal("the curve turned too much", min(_RETREAT, turn / _AIMED_TURN))
    following = node.moved(solution, tangent)
    if following is None:
        return _Refusal("the solution is of another kind")
    strain = node.strain(following, w) / (1.0 if node.is_drawn() else _UNDRAWN_STRAIN)
    if not strain <= 1:
        return _Refusal("the solution changed too much", min(_RETREAT, strain / _AIMED_STRAIN))
    step, end = ContinuationStep(node, w, following), following.edge() if on_bound else ""
    for reason, margin in following.margins().items():
        if margin < 0 and step.end.margins()[reason] < 0:
            root = step.root(partial(_margin, reason))
            if root is None:
                return _Refusal(f"the end was not found: {reason}")
            step, end = root[1], reason
    return _Advance(step, h, max(turn / _AIMED_TURN, strain / _AIMED_STRAIN), end)
