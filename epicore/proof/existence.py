"""Prove that one limit cycle exists, by interval Newton on the return map."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from epicore.proof.validated.ball_field import BallField, Logs, NotProved, Pair, require, within
from epicore.proof.validated.poincare_map import Plan, PoincareMap, ReturnEnclosure
from epicore.proof.validated.taylor_step import Accuracy, precision
from epicore.systems.planar import PlanarSystem

from .certificate import Enclosure, ProvedCycle

_ROUNDS = 8
_NEUTRAL = "the multiplier cannot be told from 1, as at a centre or a fold of cycles"


class ProofContext(NamedTuple):
    """What every part of one proof shares: the model, the chart, and the options of ``prove``."""

    model: PlanarSystem
    logs: Logs
    digits: int
    max_steps: int


class Guess(NamedTuple):
    """A point, a period, the extent of each variable, and the direction of time in which the cycle attracts."""

    point: tuple[float, ...]
    period: float
    sizes: tuple[float, ...]
    way: int


@dataclass(frozen=True, eq=False)
class VerifiedCycle:
    """A proved cycle, with the tube that holds it and a box of the chart that it passes through."""

    cycle: ProvedCycle
    lap: PoincareMap
    back: ReturnEnclosure
    crossing: Pair

    def surrounds(self, box: Pair) -> bool | None:
        """Whether the cycle winds round a box of the chart, or None if that cannot be told."""
        return self.lap.surrounds(self.back, box)

    def separates(self, a: Pair, b: Pair) -> bool:
        """Whether one of two boxes is proved to be inside the cycle, and the other outside."""
        return {self.surrounds(a), self.surrounds(b)} == {True, False}


class _Imprecise(NotProved):
    """A failure that more digits might cure."""


def verify_cycle(setting: ProofContext, guess: Guess, others: Sequence[VerifiedCycle]) -> VerifiedCycle:
    """Prove that there is a cycle near the guess, which is none of the ``others``."""
    try:
        return _attempt(setting, guess, setting.digits, others)
    except _Imprecise:
        return _attempt(setting, guess, 2 * setting.digits, others)


def _attempt(setting: ProofContext, guess: Guess, digits: int, others: Sequence[VerifiedCycle]) -> VerifiedCycle:
    model = setting.model
    # A population is measured against its value at the guess, which may be far below its peak.
    scales = [
        min(size, x) if log else size for size, x, log in zip(guess.sizes, guess.point, setting.logs, strict=True)
    ]
    across, level, position = _section(model, guess, scales)
    with precision(digits):
        field = BallField(model, guess.way, setting.logs)
        sizes = [arb(size / x if log else size) for size, x, log in zip(scales, guess.point, field.logs, strict=True)]
        height = field.to_chart(arb(fmpq(*level.as_integer_ratio())), across)
        plan = Plan(across, height, guess.period, sizes, *Accuracy.of(digits), setting.max_steps)
        lap, radius = _refine(field, plan, field.to_chart(arb(position), plan.along).mid())
        back, root = _newton(lap, radius)
        require(lap.is_first(back), "the orbit may return to the section sooner than the guessed period")
        crossing = plan.point(root)
        for n, other in enumerate(others, 1):
            distinct = other.lap.avoids(other.back, crossing) or lap.avoids(back, other.crossing)
            require(distinct, f"the cycle found cannot be told from cycle {n}")
        place = field.to_plane(crossing)[plan.along]
        ends = {across: Enclosure(level, level), plan.along: Enclosure.of(place)}
        exponent = guess.way * back.expansion
        require(exponent != 0, "the stability is undecided")
        cycle = ProvedCycle(
            stable=exponent < 0,
            crossing={name: ends[i] for i, name in enumerate(model.variables)},
            isolation=_isolation(lap, radius, place, scales[plan.along]),
            period=Enclosure.of(back.time),
            multiplier=Enclosure.of(exponent.exp()),
            in_window=lap.is_in_window(back),
        )
    return VerifiedCycle(cycle, lap, back, crossing)


def _section(model: PlanarSystem, guess: Guess, scales: Sequence[float]) -> tuple[int, Fraction, float]:
    """The variable that changes the faster at the guess, a decimal level of it, and where the orbit crosses that."""
    velocity = model.rates(*guess.point)
    across = int(abs(velocity[1]) / scales[1] > abs(velocity[0]) / scales[0])
    require(bool(np.isfinite(velocity).all() and velocity[across]), "the flow does not cross a section at the guess")
    places = 6 - math.floor(math.log10(min(scales[across], abs(guess.point[across]) or math.inf)))
    places = min(places, 12 - math.floor(math.log10(scales[across])))
    level = round(Fraction(guess.point[across]), places)
    shift = (float(level) - guess.point[across]) * velocity[1 - across] / velocity[across]
    return across, level, guess.point[1 - across] + shift


def _refine(field: BallField, plan: Plan, position: arb) -> tuple[PoincareMap, arb]:
    """Improve the guess by Newton's method. The result is a lap, and a radius that should hold the fixed point."""
    size = plan.sizes[plan.along]
    for _ in range(_ROUNDS):
        lap = PoincareMap(field, plan, position)
        back = _enclose(lap, arb(0))
        _check(back.slope != 1, _NEUTRAL)
        step = (back.landing - position) / (1 - back.slope)
        require(abs(step.mid()) < size, "Newton's method finds no closed orbit near the guess")
        if abs(step.mid()) < (4 * step.rad()).max(1000 * plan.tolerance * size):
            return lap, 2 * step.abs_upper()
        position = (position + step).mid()
    raise NotProved("Newton's method finds no closed orbit near the guess")


def _newton(lap: PoincareMap, radius: arb) -> tuple[ReturnEnclosure, arb]:
    """Interval Newton. If it returns, the return map has exactly one fixed point within ``radius``, in the ball."""
    centre, back = _enclose(lap, arb(0)), _enclose(lap, radius)
    _check(back.slope != 1, _NEUTRAL)
    step = (centre.landing - lap.position) / (1 - back.slope)
    _check(abs(step) < radius, "interval Newton does not contract")
    return back, lap.position + step


def _isolation(lap: PoincareMap, radius: arb, place: arb, scale: float) -> Fraction:
    """A power of ten, such that the return map has no other fixed point that near the one at ``place``."""

    def farthest(distance: arb) -> arb:
        return abs(lap.field.to_chart(place + within(distance), lap.plan.along) - lap.position)

    exponent = math.floor(math.log10(scale)) - 3
    # Interval Newton has settled ``radius``. Beyond it, the displacement need only be strictly monotonic.
    while not (reach := farthest(arb(10) ** exponent)) < radius:
        with suppress(NotProved):
            if lap.enclose(reach).slope != 1:
                break
        exponent -= 1
        require(exponent > -2000, "the cycle cannot be isolated")
    return Fraction(10) ** exponent


def _enclose(lap: PoincareMap, radius: arb) -> ReturnEnclosure:
    try:
        return lap.enclose(radius)
    except NotProved as failure:
        raise _Imprecise(*failure.args) from None


def _check(condition: bool, reason: str) -> None:
    if not condition:
        raise _Imprecise(reason)
