"""Prove limit cycles by interval Newton on the return map."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from .. import parse
from ..census.census import cycles
from ..census.cycle import Cycle
from ..errors import ModelError, SolverError
from ..evaluate import working
from ..flow.simulate import simulate
from ..model import Model, require_planar
from ..results import count_option
from .certificate import Enclosure, Proof, ProvedCycle, Unproved
from .field import BallField, NotProved, require
from .lap import Lap, Plan, Return

_ROUNDS = 8
_NEUTRAL = "the multiplier cannot be told from 1, as at a centre or a fold of cycles"


class _Guess(NamedTuple):
    """A point, a period, the extent of each variable, and the direction of time in which the cycle attracts."""

    point: tuple[float, ...]
    period: float
    sizes: tuple[float, ...]
    way: int


@dataclass(frozen=True)
class _Witness:
    """A proved cycle, with the tube that holds it and a box that it passes through."""

    cycle: ProvedCycle
    lap: Lap
    back: Return
    crossing: list[arb]


class _Imprecise(NotProved):
    """A failure that more digits might cure."""


def prove(model: Model, *, guesses: Iterable[Any] | None = None, digits: int = 24, max_steps: int = 20_000) -> Proof:
    """Prove in ball arithmetic that limit cycles exist, and enclose their crossings, periods and multipliers.

    ``guesses`` are cycles from a census, or pairs ``(state, period)``; by default they are ``cycles(model)``.
    A guess that fails, or gives a cycle not shown to be new, is listed in ``unproved`` with the reason.
    Each Taylor step is held to ``digits`` digits, or to twice as many if those prove too few,
    and a lap may take ``max_steps`` steps. The result is a lower bound: it does not rule out other cycles.

    >>> ec.prove(ec.models.perez2019.at(beta=0.48)).at_least
    2
    """
    require_planar(model)
    count_option(digits, "digits", 8)
    count_option(max_steps, "max_steps")
    if guesses is not None and (not isinstance(guesses, Iterable) or isinstance(guesses, str | Mapping)):
        raise ModelError(f"guesses must be a list of cycles or of pairs (state, period), not {parse.quoted(guesses)}")
    proved: list[_Witness] = []
    unproved = []
    for guess in [_read(model, guess) for guess in (cycles(model) if guesses is None else guesses)]:
        try:
            try:
                proved.append(_attempt(model, guess, int(digits), max_steps, proved))
            except _Imprecise:
                proved.append(_attempt(model, guess, 2 * int(digits), max_steps, proved))
        except NotProved as failure:
            unproved.append(Unproved(model.state(guess.point), str(failure)))
    return Proof(tuple(witness.cycle for witness in proved), tuple(unproved), model)


def _read(model: Model, guess: Any) -> _Guess:
    if isinstance(guess, Cycle):
        point = tuple(map(float, model.point(guess, "a guess")))
        sizes = tuple(guess.max[name] - guess.min[name] for name in model.variables)
        return _Guess(point, guess.period, sizes, 1 if guess.stable else -1)
    if not isinstance(guess, tuple | list) or len(guess) != 2:
        raise ModelError(f"a guess must be a cycle or a pair (state, period), not {parse.quoted(guess)}")
    point = tuple(map(float, model.point(guess[0], "a guess")))
    period = float(parse.number(guess[1], "the period of a guess"))
    if period <= 0:
        raise ModelError(f"the period of a guess must be positive, not {period:g}")
    sizes = tuple(high - low for low, high in model.window.values())
    with suppress(SolverError):
        orbit = simulate(model, model.state(point), period)
        sizes = tuple(float(np.ptp(orbit[name])) or size for name, size in zip(model.variables, sizes, strict=True))
    return _Guess(point, period, sizes, 1)


def _attempt(model: Model, guess: _Guess, digits: int, max_steps: int, others: list[_Witness]) -> _Witness:
    # The section is the line, parallel to an axis, that the orbit crosses the more steeply; its level is a decimal.
    velocity = model.rates(*guess.point)
    across = int(abs(velocity[1]) / guess.sizes[1] > abs(velocity[0]) / guess.sizes[0])
    require(bool(np.isfinite(velocity).all() and velocity[across]), "the flow does not cross a section at the guess")
    places = 6 - math.floor(math.log10(min(guess.sizes[across], abs(guess.point[across]) or math.inf)))
    places = min(places, 12 - math.floor(math.log10(guess.sizes[across])))
    level = round(Fraction(guess.point[across]), places)
    shift = (float(level) - guess.point[across]) * velocity[1 - across] / velocity[across]

    order = digits + 2
    with working(4 * digits + 32, order + 1):
        sizes, tolerance = [arb(size) for size in guess.sizes], arb(10) ** -digits
        plan = Plan(across, arb(fmpq(*level.as_integer_ratio())), guess.period, sizes, order, tolerance, max_steps)
        lap, radius = _refine(BallField(model, guess.way), plan, arb(guess.point[plan.along] + shift))
        back, root = _newton(lap, radius)
        require(lap.is_first(back), "the orbit may return to the section sooner than the guessed period")
        crossing = plan.point(root)
        for n, other in enumerate(others, 1):
            distinct = other.lap.avoids(other.back, crossing) or lap.avoids(back, other.crossing)
            require(distinct, f"the cycle found cannot be told from cycle {n}")
        ends = {across: Enclosure(level, level), plan.along: Enclosure.of(root)}
        exponent = guess.way * back.expansion
        require(exponent != 0, "the stability is undecided")
        cycle = ProvedCycle(
            stable=exponent < 0,
            crossing={name: ends[i] for i, name in enumerate(model.variables)},
            isolation=_isolation(lap, radius, root),
            period=Enclosure.of(back.time),
            multiplier=Enclosure.of(exponent.exp()),
        )
    return _Witness(cycle, lap, back, crossing)


def _refine(field: BallField, plan: Plan, position: arb) -> tuple[Lap, arb]:
    """Improve the guess by Newton's method. The result is a lap, and a radius that should hold the fixed point."""
    size = plan.sizes[plan.along]
    for _ in range(_ROUNDS):
        lap = Lap(field, plan, position)
        back = _enclose(lap, arb(0))
        _check(back.slope != 1, _NEUTRAL)
        step = (back.landing - position) / (1 - back.slope)
        require(abs(step.mid()) < size, "Newton's method finds no closed orbit near the guess")
        if abs(step.mid()) < (4 * step.rad()).max(1000 * plan.tolerance * size):
            return lap, 2 * step.abs_upper()
        position = (position + step).mid()
    raise NotProved("Newton's method finds no closed orbit near the guess")


def _newton(lap: Lap, radius: arb) -> tuple[Return, arb]:
    """Interval Newton. If it returns, the return map has exactly one fixed point within ``radius``, in the ball."""
    centre, back = _enclose(lap, arb(0)), _enclose(lap, radius)
    _check(back.slope != 1, _NEUTRAL)
    step = (centre.landing - lap.position) / (1 - back.slope)
    _check(abs(step) < radius, "interval Newton does not contract")
    return back, lap.position + step


def _isolation(lap: Lap, radius: arb, root: arb) -> Fraction:
    """A power of ten, such that the return map has no other fixed point that near the one in ``root``."""
    exponent = math.floor(math.log10(float(lap.plan.sizes[lap.plan.along]))) - 3
    # Interval Newton has settled ``radius``. Beyond it, the displacement need only be strictly monotonic.
    while not (reach := abs(root - lap.position) + arb(10) ** exponent) < radius:
        with suppress(NotProved):
            if lap.enclose(reach).slope != 1:
                break
        exponent -= 1
        require(exponent > -2000, "the cycle cannot be isolated")
    return Fraction(10) ** exponent


def _enclose(lap: Lap, radius: arb) -> Return:
    try:
        return lap.enclose(radius)
    except NotProved as failure:
        raise _Imprecise(*failure.args) from None


def _check(condition: bool, reason: str) -> None:
    if not condition:
        raise _Imprecise(reason)
