"""Infer a window for a model that was given none.

It is a trapping triangle, if the variables are populations and there is one. Otherwise it holds the start and its
orbit, the equilibria, and the cycles that a census finds in far wider boxes.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from itertools import product

import numpy as np
import sympy as sp

from epicore.base.budget import Budget
from epicore.base.types import Array
from epicore.census.census import survey
from epicore.errors import ModelError, SolverError
from epicore.flow.simulate import simulate
from epicore.local.equilibria import search
from epicore.systems.general import BaseSystem
from epicore.systems.planar import PlanarSystem

#: The sizes at which the flow is looked at, twenty to a power of ten.
_LEVELS = np.geomspace(1e-12, 1e15, 541)
#: Shares of a line across the quadrant, crowded towards both axes.
_SHARES = np.unique([*np.linspace(0, 1, 101), *np.geomspace(1e-12, 0.01, 41), *(1 - np.geomspace(1e-12, 0.01, 41))])
#: A sum of rates is zero within this share of their sizes.
_ROUNDING = 1e-12
#: Of a field with more equilibria than the first number, such as a pendulum's, only the nearest are kept.
_MANY, _NEAREST = 12, 3
#: The room on each side, as a share of what the window must hold.
_PADDING = 0.25
#: Values that agree to this relative accuracy are one.
_FLAT = 1e-6
#: Cycles are sought in boxes this many times wider, each with this share of a census's budget.
_WIDER, _BUDGET = (8, 64), 0.05
#: The orbit from the start is followed for so many of its time scales or steps.
_DURATION, _MAX_STEPS = 200, 5000


def infer(model: PlanarSystem, given: Mapping[str, tuple], start: Mapping[str, float]) -> Array:
    """A box for the model, whose own window is only a stand-in. The ``given`` ranges are kept."""
    origin = np.array([start.get(name, 0.0) for name in model.variables])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        floors = _floors(model, origin)
        limits = np.array(
            [given.get(name, (low, np.inf)) for name, low in zip(model.variables, floors, strict=True)], float
        )
        points = [*_equilibria(model, limits, origin), *([origin, *_orbit(model, origin)] if start else [])]
        if not floors.any() and (total := _trap(model)):
            return _box([*points, (0, 0), (total, total)], limits, _PADDING / 5)
        for factor in _WIDER:
            box = _box(points or [origin], limits, _PADDING)
            wider = np.clip(box + factor * np.diff(box) * [-0.5, 0.5], limits[:, :1], limits[:, 1:])
            with suppress(ModelError, SolverError):
                census = survey(_within(model, wider), 24, 200_000, _BUDGET)
                points += [np.array([*end.values()]) for cycle in census for end in (cycle.min, cycle.max)]
        return _box(points or [origin], limits, _PADDING)


def _within(model: PlanarSystem, box: Array) -> PlanarSystem:
    return model.within(dict(zip(model.variables, box.tolist(), strict=True)))


def _floors(model: PlanarSystem, origin: Array) -> Array:
    """Zero for a variable that cannot turn negative, and minus infinity for any other."""

    def stays(i: int, others: Array) -> bool:
        rates = (model.rates(0, others) if i == 0 else model.rates(others, 0))[i]
        rates = rates[np.isfinite(rates)] if np.isfinite(rates).any() else np.zeros(1)  # a pole is a wall too
        return bool(origin[i] >= 0 and (rates >= 0).all())

    def stays_near_zero(i: int) -> bool:
        """A class that is the rest of a total, as in 1 - S - I, keeps the quadrant only up to that total."""
        return stays(i, _LEVELS[_trap(model) > _LEVELS])

    alone = [stays(i, np.concatenate([-_LEVELS, _LEVELS])) for i in range(2)]
    together = all(stays(i, _LEVELS) or (_trap(model) and stays_near_zero(i)) for i in range(2))
    return np.where(np.array(alone) | together, 0.0, -np.inf)


def _trap(model: PlanarSystem) -> float:
    """The least total x + y, beyond which that never grows in the quadrant; zero if there is none, or no least."""
    f, g = model.rates(_LEVELS[:, None] * _SHARES, _LEVELS[:, None] * (1 - _SHARES))
    (growing,) = np.nonzero((f + g > _ROUNDING * (abs(f) + abs(g))).any(axis=1))
    # Near the top, growth may be lost in rounding beside terms that cancel.
    return float(_LEVELS[growing[-1] + 1]) if growing.size and growing[-1] < 0.8 * len(_LEVELS) else 0.0


def _equilibria(model: PlanarSystem, limits: Array, origin: Array) -> list[Array]:
    """Those within the limits: exactly for a rational field, and otherwise by Newton's method from many starts."""
    from scipy.optimize import root  # slow to import

    symbols, box = sp.symbols(model.variables, cls=sp.Symbol), np.clip(limits, -_LEVELS[-1], _LEVELS[-1])
    if all(rate.is_rational_function(*symbols) for rate in model.field):
        with suppress(ModelError, SolverError):
            exact = search(_within(model, box), Budget(_BUDGET).share())
            # A line of equilibria has a scale where it changes stability, and both sides of that should show.
            ends = [2 * np.array([*end.values()]) for curve in exact.curves for end in (curve.min, curve.max)]
            return [np.array([*point.state.values()]) for point in exact] + [
                z for z in ends if abs(z).max() < _LEVELS[-1]
            ]
    found: list[Array] = []
    sizes = [0.03, 0.3, 1, 3, 30, 1e3, 1e6]
    guesses = [[z for z in (*sizes, *np.negative(sizes)) if low <= z <= high] or [low, high] for low, high in box]
    for guess in (origin, *product(*guesses)):
        solution = root(lambda z: model.rates(*z), guess, tol=1e-12, options={"maxfev": 60})
        slack = _ROUNDING * max(abs(solution.x).max(), _LEVELS[0])
        point = np.where(abs(solution.x) > slack, solution.x, 0.0)
        is_inside = ((box[:, 0] - slack <= point) & (point <= box[:, 1])).all()
        is_new = not any(np.allclose(point, other, rtol=_FLAT, atol=_LEVELS[0]) for other in found)
        if solution.success and is_inside and is_new and _changes_sign(model, point):
            found.append(point)
    return found if len(found) <= _MANY else sorted(found, key=lambda z: np.linalg.norm(z - origin))[:_NEAREST]


def _changes_sign(model: PlanarSystem, point: Array) -> bool:
    """Whether each rate has both signs close to a point. Newton's method also stops where a rate underflows."""
    reach = 1e-4 * np.where(abs(point) > 1e-8, abs(point), 1e-4)
    rates = model.rates(*(point + reach * np.array([*product((-1, 0, 1), repeat=2)])).T)
    return bool(((np.nanmin(rates, axis=1) <= 0) & (np.nanmax(rates, axis=1) >= 0) & rates.any(axis=1)).all())


def _orbit(model: PlanarSystem, origin: Array) -> list[Array]:
    """The corners of the box round the orbit from a point, unless that seems to escape."""
    step = 1e-6 * np.where(origin != 0, abs(origin), 1)
    slopes = [(model.rates(*(origin + h)) - model.rates(*origin)) / h.sum() for h in np.diag(step)]
    speed = abs(np.linalg.eigvals(np.nan_to_num(slopes))).max() or 1.0
    with suppress(ModelError, SolverError):
        system = BaseSystem(model.equations, model.parameters)
        orbit = simulate(system, model.state(origin), _DURATION / speed, max_steps=_MAX_STEPS)
        points = np.array([*orbit.values.values()])
        early = points[:, orbit.t <= orbit.t[-1] / 2]
        if (np.ptp(points, axis=1) <= 1.5 * np.ptp(early, axis=1)).all():
            return [points.min(axis=1), points.max(axis=1)]
    return []


def _box(points: list, limits: Array, padding: float) -> Array:
    """A box with room round the points, and ends of two digits. A population's begins at zero."""
    box, greatest = [], abs(np.array(points)).max()
    for values, (floor, ceiling) in zip(np.transpose(points), limits, strict=True):
        low, high = (floor if floor == 0 else values.min()), values.max()
        size = max(abs(low), abs(high))
        # Points that all lie at one level give no scale but that level, or else the other variable's.
        is_flat = high - low <= _FLAT * size or size < _LEVELS[0]
        room = next(z for z in (size, greatest, 1.0) if z >= _LEVELS[0]) if is_flat else padding * (high - low)
        unit = 10.0 ** (np.floor(np.log10(high - low + 2 * room)) - 1)
        ends = unit * np.floor((low - room) / unit), unit * np.ceil((high + room) / unit)
        box.append((floor, ceiling) if np.isfinite(ceiling) else [float(f"{max(end, floor):.12g}") for end in ends])
    return np.array(box)
