"""Compute the frames of an explorer: the values at which its sliders stop, and the census at each stop."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epicore.base.results import text
from epicore.census.census import Census, find_cycles
from epicore.census.cycle import Cycle
from epicore.errors import ModelError, SolverError
from epicore.local.equilibria import Equilibrium
from epicore.systems.planar import PlanarSystem

#: The even steps of a single slider, by default.
_STEPS_OF_ONE_SLIDER = 24
#: Those of each of several sliders. They are fewer, since every combination is stored.
_STEPS_OF_SEVERAL_SLIDERS = 6
#: How many times a step of a single slider is halved where the portrait changes.
_HALVINGS = 5
#: The most censuses that one scene may store, which bounds the time and the size of the page.
_MAX_FRAMES = 5000
#: The samples of each census, as ``cycles`` has by default.
_CENSUS_SAMPLES = 24
#: The steps allowed to each census, as ``cycles`` has by default.
_CENSUS_MAX_STEPS = 2_000_000
#: A focus is topologically the same as a node of its stability.
_EQUIVALENT_KINDS = {"stable focus": "stable node", "unstable focus": "unstable node"}

#: A cycle is stored as this many points.
_CYCLE_POINTS = 150
#: Their coordinates are whole numbers up to this, which is the side of the cycle's box. explore.js assumes it too.
_CYCLE_RESOLUTION = 1000
#: In spacing those points, a turn of one radian counts as this fraction of a side of the box.
_LENGTH_PER_RADIAN = 0.2
#: A shorter chord, as a fraction of the box, has no reliable direction, so its turn is not counted.
_MIN_CHORD = 1e-5


@dataclass(frozen=True)
class SliderRanges:
    """One setting of an explorer: a ``model`` at its opening values, and the range of each of its ``sliders``."""

    model: PlanarSystem
    sliders: Mapping[str, tuple[sp.Rational, sp.Rational]]

    @property
    def scene(self) -> tuple:
        """What stays the same as the sliders move. Settings that have the same scene share their frames."""
        moving = {*self.sliders, *self.model.derived}
        fixed = frozenset((name, value) for name, value in self.model.parameters.items() if name not in moving)
        return *self.model.equations.items(), fixed, *self.model.exact_window.values(), *self.sliders.items()


@dataclass(frozen=True)
class Frame:
    """What an explorer shows at one position of its sliders.

    ``model`` is the model there, or None if it is undefined. ``data`` is its census in JSON's types. ``topology``
    lists the kinds of its equilibria and the stability of its cycles, so it changes where the portrait does.
    """

    model: PlanarSystem | None
    data: dict[str, Any]
    topology: tuple = ()


class SceneFrames(NamedTuple):
    """The stored frames of one scene.

    ``stops`` lists the values of each slider. ``frames`` has one for every combination, with the last slider fastest.
    """

    stops: dict[str, list[sp.Expr]]
    frames: list[Frame]


def frame(model: PlanarSystem, changes: Mapping[str, Any]) -> Frame:
    """The census at some parameter values, or the reason why there is none."""
    try:
        model = model.at(changes)
    except ModelError as error:
        return Frame(None, {"points": [], "cycles": [], "summary": f"No picture here: {error}."})
    try:
        census = find_cycles(model, _CENSUS_SAMPLES, _CENSUS_MAX_STEPS)
    except (ModelError, SolverError) as error:
        return Frame(model, {"points": [], "cycles": [], "summary": f"No census here: {error}."})
    data = {
        "points": [_equilibrium_data(point) for point in census.equilibria],
        "cycles": [_cycle_data(cycle) for cycle in census],
        "summary": _summary(census),
    }
    kinds = [_EQUIVALENT_KINDS.get(point.kind, point.kind) for point in census.equilibria]
    return Frame(model, data, topology=(*kinds, *(cycle.stable for cycle in census)))


def _summary(census: Census) -> str:
    """The sentences that stand under the picture."""
    kinds = ", ".join(point.kind for point in census.equilibria)
    if not kinds:
        kinds = "none isolated" if census.equilibria.curves else "none"
    sentences = [f"Equilibria: {kinds}.", *map(str, census.equilibria.curves)]
    cycles = [f"{'stable' if cycle.stable else 'unstable'} (period {text(cycle.period)})" for cycle in census]
    sentences.append(f"Limit cycles, from the inside: {', '.join(cycles)}." if cycles else "No limit cycle found.")
    if census.continua:
        sentences.append("There is a continuum of closed orbits.")
    if not census.complete:
        sentences.append("Part of the window is not settled, so more may exist.")
    return " ".join(sentences)


def scene_frames(settings: Sequence[SliderRanges], steps: int | None) -> SceneFrames:
    """The frames for some settings that share a scene. Each slider stops at even steps, and at each setting's value."""
    model = settings[0].model
    sliders = settings[0].sliders
    steps = steps or (_STEPS_OF_ONE_SLIDER if len(sliders) == 1 else _STEPS_OF_SEVERAL_SLIDERS)
    if (steps + 1) ** len(sliders) > _MAX_FRAMES:
        raise ModelError(f"{steps} steps would store more than {_MAX_FRAMES} censuses: lower steps")
    stops = {}
    for name, (low, high) in sliders.items():
        step = (high - low) / steps
        even = {low, high, *(_short_decimal(low + k * step, step) for k in range(1, steps))}
        stops[name] = sorted(even | {setting.model.parameters[name] for setting in settings})
    frames = [frame(model, dict(zip(stops, values, strict=True))) for values in itertools.product(*stops.values())]
    if len(sliders) > 1:
        return SceneFrames(stops, frames)
    (name,) = sliders
    return _refined(model, name, dict(zip(stops[name], frames, strict=True)))


def _refined(model: PlanarSystem, name: str, frames: dict[sp.Expr, Frame]) -> SceneFrames:
    """The frames of a single slider, by its value, with more added by bisection wherever the portrait changes."""
    for _ in range(_HALVINGS):
        for low, high in itertools.pairwise(sorted(frames)):
            if frames[low].topology != frames[high].topology:
                middle = _short_decimal((low + high) / 2, high - low)
                frames[middle] = frame(model, {name: middle})
    stops = sorted(frames)
    return SceneFrames({name: stops}, [frames[stop] for stop in stops])


def _short_decimal(value: sp.Expr, step: sp.Expr) -> sp.Rational:
    """A short decimal within a sixth of a step of the value."""
    unit = sp.Integer(10) ** math.floor(math.log10(step / 3))
    return sp.floor(value / unit + sp.S.Half) * unit


def _equilibrium_data(point: Equilibrium) -> dict[str, Any]:
    """An equilibrium for the page. A saddle also has ``rays``: each eigenvalue, followed by its eigenvector."""
    data: dict[str, Any] = {"at": list(point.state.values()), "kind": point.kind}
    if point.kind == "saddle" and point.jacobian:
        values, vectors = np.linalg.eig(point.jacobian)
        data["rays"] = [[float(f"{x:.7g}") for x in (values[k].real, *vectors[:, k].real)] for k in (0, 1)]
    return data


def _cycle_data(cycle: Cycle) -> dict[str, Any]:
    """A cycle for the page, as a polygon in thousandths of its own box, with more points where it bends."""
    low, high = (np.array(list(corner.values())) for corner in (cycle.min, cycle.max))
    points = np.array(list(cycle.orbit.values.values())).T
    x, y = ((points - low) / (high - low)).T
    chords = np.diff(x + 1j * y)
    turns = np.where(abs(chords) > _MIN_CHORD, abs(np.angle(chords * np.roll(chords, 1).conj())), 0.0)
    distances = np.r_[0, np.cumsum(abs(chords) + _LENGTH_PER_RADIAN * turns)]
    even = np.linspace(0, distances[-1], _CYCLE_POINTS, endpoint=False)
    return {
        "stable": bool(cycle.stable),
        "period": float(text(cycle.period)),
        "box": [[float(f"{end:.9g}") for end in ends] for ends in zip(low, high, strict=True)],
        "outline": [np.rint(_CYCLE_RESOLUTION * np.interp(even, distances, z)).astype(int).tolist() for z in (x, y)],
    }
