"""Pseudo-arclength continuation: a tangent predictor, a Newton corrector, and control of the step size.

A kind of curve is defined by a subclass of ``ContinuationPoint``, which gives its equations in local coordinates.
"""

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
from .termination import MAX_POINTS, ContinuationEnd, Termination

logger = logging.getLogger("epicore.diagrams")

#: The largest angle, in radians, by which a curve may turn in one step.
_MOST_TURN = 0.25
#: The angle that a step aims for. It is about half the limit, so that few steps are refused.
_AIMED_TURN = 0.12
#: Since it turns so little, the curve keeps within this share of a chord's length from the chord.
SAGITTA = _MOST_TURN / 4
#: The value of ``step_ratio`` that a step aims for. A step is refused above 1.
_AIMED_RATIO = 0.7
#: A curve that is not drawn may change this many times as much in a step.
_UNDRAWN_SLACK = 1.5
#: A corrector that moves further than this share of the step may have found another curve.
_MOST_CORRECTION = 0.2
#: So may one that moves further than this, however long the step is.
_FARTHEST_CORRECTION = 0.1
#: The largest factor by which the step grows after a success.
_GROWTH = 2.0
#: The largest factor by which it shrinks after a failure.
_SHRINK = 2.5
#: The first step is this share of the longest, since nothing is known of the curve yet.
_FIRST_STEP = 1 / 8
#: A step that grew in full straight after a failure would soon fail again.
_GROWTH_AFTER_FAILURE = 1.3
#: Newton's method squares the error, so after a correction of this share of the step only rounding is left.
_CONVERGED = 1e-6
#: The same share for a point that is not drawn, and only leads on to the next.
_ROUGHLY_CONVERGED = 1e-2
#: Such a point is solved for in full once this many steps from it have been refused.
_PATIENCE = 3
#: The rounding of a coordinate of size 1, with a margin.
_ROUNDING = 1e-13
#: The rounding in the solution of an ill-conditioned system.
_ILL_CONDITIONED = 1e-9
#: A point this close to a bound lies on it.
_ON_BOUND = 1e-11
#: A curve whose unit tangent crosses a bound by less than this runs along the bound.
_GRAZING = 1e-7
#: The corrector may itself leave the box, and a corner has two faces. So a step is solved for this often.
_FACE_ATTEMPTS = 3
#: To tell a zero from a pole or a jump, a test function is evaluated at this share of a step to either side.
_PROBE = 1e-5
#: Beside a zero it has fallen to this share of its size, even where it is 2000 times steeper than on average.
_SMALL = 0.02
#: The most iterations of Brent's method. Bisection alone would reach rounding in fewer.
_ROOT_ITERATIONS = 60
#: Where the corrector fails at a share of a step, as at a branch point, these shifts of the share are tried.
_SHARE_SHIFTS = (0, 1e-9, -1e-7, 1e-5, -1e-3)

#: The least and greatest value of each coordinate.
Bounds = list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class ContinuationPoint(ABC):
    """A point of a curve, together with the equations that define the curve near it.

    The equations use local coordinates w. The point is their origin, and they are scaled so that 1 is a large change.
    ``tangent`` is a unit vector. A step that had length 1 in the last point's coordinates has the length ``rescaling``
    in these.
    """

    tangent: Array
    rescaling: float

    #: The shortest step worth trying.
    shortest: ClassVar[float] = 1e-10
    #: A correction that has stopped shrinking is rounding if it is below this share of the step.
    noise: ClassVar[float] = 1e-3
    #: The share of a step at which the corrector stops, unless it is solving for a special point.
    converged: ClassVar[float] = _CONVERGED

    @abstractmethod
    def linearise(self, w: Array) -> Linear | None:
        """The residuals and their Jacobian; None where they are undefined."""

    @abstractmethod
    def moved(self, solution: Solution, tangent: Array) -> Self | None:
        """The point at a solution, heading along the tangent; None if there can be none."""

    @abstractmethod
    def bounds(self) -> Bounds:
        """The box in which the curve is wanted."""

    @abstractmethod
    def longest(self) -> float:
        """The longest step to try from here."""

    def is_drawn(self) -> bool:
        """Whether the points of this curve are results, which must be accurate."""
        return True

    def step_ratio(self, following: Self, chord: Array) -> float:
        """The ratio of the solution's change in a step to the most that is allowed. It controls the step size."""
        return 0.0

    def margins(self) -> Mapping[Termination, float]:
        """For each way in which the curve can end within its bounds, a function that is positive until it does."""
        return {}

    def termination_on_bound(self) -> Termination:
        """Why the curve ends, if it ends here on one of its bounds."""
        return ContinuationEnd.END_OF_RANGE

    def turned(self) -> Self:
        """The same point, heading in the opposite direction."""
        return replace(self, tangent=-self.tangent)


N = TypeVar("N", bound=ContinuationPoint)


def _length(vector: Array) -> float:
    return math.hypot(*vector.tolist())


def _correct(
    point: ContinuationPoint, guess: Array, normal: Array, h: float, share: float = _CONVERGED
) -> Solution | None:
    """The corrector: the solution on the plane through the guess with that normal, during a step of length h."""
    unit = min(h, 1.0)
    noise = max(point.noise * unit, min(_ILL_CONDITIONED, _MOST_CORRECTION**2 * unit))
    return newton(point.linearise, guess, normal=normal, tolerance=share * unit + _ROUNDING, noise=noise, reach=h)


def _tangent(solution: Solution, previous: Array) -> Array:
    """The unit tangent at a solution. It is oriented by the previous one, and by nothing else."""
    direction = solution.direction
    return direction / math.copysign(_length(direction), direction @ previous)


class ContinuationStep(Generic[N]):
    """One step of a continuation: the curve from ``start`` to ``end``.

    The end lies at ``chord`` in the coordinates of the start. Points in between are solved for when they are asked for.
    """

    def __init__(self, start: N, chord: Array, end: N) -> None:
        self.start = start
        self.chord = chord
        self.end = end
        self._parts: dict[float, ContinuationStep[N]] = {}

    def until(self, share: float) -> "ContinuationStep[N] | None":
        """The step from the start up to that share of this one; None if the curve cannot be found there."""
        if share <= 0:
            return ContinuationStep(self.start, 0 * self.chord, self.start)
        if share >= 1:
            return self
        if share not in self._parts:
            part = next(filter(None, (self._solve(share + shift) for shift in _SHARE_SHIFTS)), None)
            if part is None:
                return None
            self._parts[share] = part
        return self._parts[share]

    def polished(self) -> "ContinuationStep[N]":
        """The same step, with its end solved for in full."""
        step = self._solve(1.0)
        return self if step is None else step

    def _solve(self, share: float) -> "ContinuationStep[N] | None":
        """Solve for the point at a share of the step, from a guess on the parabola that fits the step."""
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
        point = self.start.moved(solution, _tangent(solution, direction))
        return None if point is None else ContinuationStep(self.start, solution.point, point)

    def value(self, test: Callable[[N], float], share: float) -> float:
        """The test at a share of the step; zero where it is undefined, which ``root`` then rejects."""
        part = self.until(share)
        value = math.nan if part is None else test(part.end)
        return value if math.isfinite(value) else 0.0

    def root(
        self, test: Callable[[N], float], low: float = 0.0, high: float = 1.0, precision: float = 1e-12
    ) -> "StepRoot[N] | None":
        """The share at which a test changes sign, and the step up to there; None at a pole or a jump."""
        from scipy.optimize import brentq  # slow to import

        ends = [self.value(test, share) for share in (low, high)]
        if ends[0] * ends[1] > 0:
            return None
        share = brentq(lambda s: self.value(test, s), low, high, xtol=precision, maxiter=_ROOT_ITERATIONS, disp=False)
        beside = [self.value(test, self._probe(share, side)) for side in (-1, 1)]
        part = self.until(share)
        is_zero = max(map(abs, beside)) < _SMALL * max(map(abs, ends))
        return StepRoot(share, part) if part and is_zero else None

    def _probe(self, share: float, side: int) -> float:
        """A share just to that side, and if possible one at which the curve is known already."""
        known = (other for other in self._parts if _PROBE**2 < side * (other - share) < _PROBE)
        return next(known, share + side * _PROBE)


class StepRoot(NamedTuple, Generic[N]):
    """A zero of a test function: its ``share`` of a step, and the ``step`` that ends on it."""

    share: float
    step: ContinuationStep[N]


class Continuation(Generic[N]):
    """The continuation of a curve from its ``first`` point.

    Iterating over it takes the ``steps``, one at a time. It ends by itself on a bound or where a margin vanishes, or
    else when the caller halts it. ``termination`` says why.
    """

    def __init__(self, first: N) -> None:
        self.first = first
        self.steps: list[ContinuationStep[N]] = []
        self.termination: Termination = ContinuationEnd.TOO_LONG
        self._halted = False

    @property
    def last(self) -> N:
        return self.steps[-1].end if self.steps else self.first

    @property
    def points(self) -> list[N]:
        return [self.first, *(step.end for step in self.steps)]

    def halt(self, termination: Termination, instead: ContinuationStep[N] | None = None) -> None:
        """End the continuation, with another last step if one is given."""
        self.termination = termination
        self._halted = True
        if instead is not None:
            self.shorten(instead)
        logger.info(
            "%s walk stopped after %d steps: %s", type(self.first).__name__, len(self.steps), termination.message
        )

    def shorten(self, part: ContinuationStep[N]) -> None:
        """Keep only that part of the last step."""
        self.steps[-1] = part

    def finish(self) -> Self:
        """Take all the remaining steps."""
        for _ in self:
            pass
        return self

    def __iter__(self) -> Iterator[ContinuationStep[N]]:
        h = _FIRST_STEP * self.first.longest()
        expected = 0.0
        while not self._halted:
            if _is_leaving(self.last.tangent, self.last.bounds()):
                return self.halt(self.last.termination_on_bound())
            if len(self.steps) == MAX_POINTS:
                return self.halt(ContinuationEnd.TOO_LONG)
            tried = min(h, self.last.longest())
            outcome = self._take_step(tried)
            if outcome is None:
                return self.halt(ContinuationEnd.STUCK)
            self.steps.append(outcome.step)
            yield outcome.step
            if outcome.termination is not None and not self._halted:
                self.halt(outcome.termination)
            h, expected = _next_length(outcome, tried, expected)

    def _take_step(self, h: float) -> "_AcceptedStep | None":
        """A step of that length, or a shorter one."""
        shortest = self.last.shortest * min(self.last.longest(), 1.0)
        refusals = 0
        while isinstance(outcome := _try_step(self.last, h), _RefusedStep):
            logger.debug("step %d of length %.3g refused: %s", len(self.steps), h, outcome.reason)
            h = h / outcome.shrink
            refusals += 1
            if h < shortest:
                return None
            if refusals == _PATIENCE and self.steps and not self.last.is_drawn():
                self.steps[-1] = self.steps[-1].polished()
        return outcome


class _AcceptedStep(NamedTuple):
    """An accepted step of that ``length``, with the ``termination`` if the curve ends there.

    ``load`` is the ratio of its length to the ideal one.
    """

    step: ContinuationStep[Any]
    length: float
    load: float
    termination: Termination | None


class _RefusedStep(NamedTuple):
    """A refused step: the ``reason``, which is only logged, and the factor by which the step must ``shrink``."""

    reason: str
    shrink: float = _SHRINK


def _next_length(last: _AcceptedStep, tried: float, expected: float) -> tuple[float, float]:
    """The length to try next, and the one that is expected to be ideal then; zero if the last step did not tell."""
    rescaling = last.step.end.rescaling
    ideal = last.length / max(last.load, 1 / _GROWTH)
    length = ideal
    if ideal < expected:  # the curve has become harder to follow than was foretold, and that will go on
        length *= max(ideal / expected, 1 / _SHRINK)
    if last.length < tried:
        length = min(length, _GROWTH_AFTER_FAILURE * last.length)
    is_informative = last.load > 1 / _GROWTH
    return length * rescaling, (ideal * rescaling if is_informative else 0.0)


def _is_leaving(tangent: Array, bounds: Bounds) -> bool:
    """Whether a point lies on a bound, with a tangent that leads out of the box."""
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


def _margin(reason: Termination, point: ContinuationPoint) -> float:
    return point.margins()[reason]


def _try_step(point: ContinuationPoint, h: float) -> _AcceptedStep | _RefusedStep:
    """One step of length h, or why it is refused."""
    w = h * point.tangent  # the predictor
    normal = point.tangent
    bounds = point.bounds()
    on_bound = False
    face = _first_face(w, bounds)
    for _ in range(_FACE_ATTEMPTS):
        guess = w
        if face is not None:  # solve on the face that the step crosses
            share, coordinate = face
            guess = w * share
            normal = np.eye(len(w))[coordinate]
            on_bound = True
        solution = _correct(point, guess, normal, h, point.converged if point.is_drawn() else _ROUGHLY_CONVERGED)
        if solution is None:
            return _RefusedStep("the corrector failed")
        w = solution.point
        if _length(w - guess) > min(_MOST_CORRECTION * h, _FARTHEST_CORRECTION):
            return _RefusedStep("the corrector went too far")
        face = _first_face(w, bounds)
        if face is None:
            break
    else:
        return _RefusedStep("the corrector left the box")
    tangent = _tangent(solution, point.tangent)
    # The turn is measured twice: between the tangents, and between the first tangent and the chord.
    turn = max(_length(tangent - point.tangent), 2 * _length(w - _length(w) * point.tangent) / h)
    if not turn <= _MOST_TURN:
        return _RefusedStep("the curve turned too much", min(_SHRINK, turn / _AIMED_TURN))
    following = point.moved(solution, tangent)
    if following is None:
        return _RefusedStep("the solution is of another kind")
    step_ratio = point.step_ratio(following, w) / (1.0 if point.is_drawn() else _UNDRAWN_SLACK)
    if not step_ratio <= 1:
        return _RefusedStep("the solution changed too much", min(_SHRINK, step_ratio / _AIMED_RATIO))
    step = ContinuationStep(point, w, following)
    termination = following.termination_on_bound() if on_bound else None
    for reason, margin in following.margins().items():
        if margin < 0 and step.end.margins()[reason] < 0:
            root = step.root(partial(_margin, reason))
            if root is None:
                return _RefusedStep(f"the end was not found: {reason.message}")
            step = root.step
            termination = reason
    return _AcceptedStep(step, h, max(turn / _AIMED_TURN, step_ratio / _AIMED_RATIO), termination)
