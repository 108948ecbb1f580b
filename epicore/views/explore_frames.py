"""The frames of an explorer: where its sliders stop, and the census at each stop."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epicore.base.results import text
from epicore.census.census import survey
from epicore.census.cycle import Cycle
from epicore.errors import ModelError, SolverError
from epicore.local.equilibria import Equilibrium
from epicore.systems.planar import PlanarSystem

#: How many times a step is halved where the portrait changes.
HALVINGS = 5
MAX_FRAMES = 5000
_POINTS = 150


@dataclass(frozen=True)
class SliderRanges:
    """A model, and the ranges of its sliders."""

    model: PlanarSystem
    sliders: Mapping[str, tuple[sp.Rational, sp.Rational]]

    @property
    def scene(self) -> tuple:
        """What stays the same as the sliders move."""
        fixed = frozenset(
            item for item in self.model.parameters.items() if item[0] not in {**self.sliders, **self.model.derived}
        )
        return *self.model.equations.items(), fixed, *self.model.exact_window.values(), *self.sliders.items()


@dataclass(frozen=True)
class Frame:
    """A census as plain data, with what its ``shape`` is up to topology. ``model`` is None where there is none."""

    model: PlanarSystem | None
    data: dict[str, Any]
    shape: tuple = ()


def frame(model: PlanarSystem, changes: Mapping[str, Any]) -> Frame:
    """The census at some parameter values, or the reason why there is none."""
    try:
        model = model.at(changes)
    except ModelError as error:
        return Frame(None, {"points": [], "cycles": [], "summary": f"No picture here: {error}."})
    try:
        census = survey(model, 24, 2_000_000)
    except (ModelError, SolverError) as error:
        return Frame(model, {"points": [], "cycles": [], "summary": f"No census here: {error}."})
    kinds = [point.kind for point in census.equilibria]
    found = [f"{'stable' if c.stable else 'unstable'} (period {text(c.period)})" for c in census]
    summary = [
        f"Equilibria: {', '.join(kinds) or ('none isolated' if census.equilibria.curves else 'none')}.",
        *map(str, census.equilibria.curves),
        f"Limit cycles, from the inside: {', '.join(found)}." if found else "No limit cycle found.",
        "There is a continuum of closed orbits." * bool(census.continua),
        "Part of the window is not settled, so more may exist." * (not census.complete),
    ]
    data = {
        "points": [_point(point) for point in census.equilibria],
        "cycles": [_cycle(cycle) for cycle in census],
        "summary": " ".join(filter(None, summary)),
    }
    shape = *(kind.replace("focus", "node") for kind in kinds), *(cycle.stable for cycle in census)
    return Frame(model, data, shape)


def film(settings: Sequence[SliderRanges], steps: int | None) -> tuple[list[list[sp.Expr]], list[Frame]]:
    """The stops of each slider of one scene, and a frame for every combination, with the last slider fastest."""
    model, sliders = settings[0].model, settings[0].sliders
    steps = steps or (24 if len(sliders) == 1 else 6)
    if math.prod([steps + 1] * len(sliders)) > MAX_FRAMES:
        raise ModelError(f"{steps} steps would store more than {MAX_FRAMES} censuses: lower steps")
    stops = []
    for name, (low, high) in sliders.items():
        step = (high - low) / steps
        even = {low, high, *(_short(low + k * step, step) for k in range(1, steps))}
        stops.append(sorted(even | {setting.model.parameters[name] for setting in settings}))
    frames = [frame(model, dict(zip(sliders, values, strict=True))) for values in itertools.product(*stops)]
    if len(sliders) == 1:
        (name,), known = sliders, dict(zip(stops[0], frames, strict=True))
        for _ in range(HALVINGS):
            for a, b in itertools.pairwise(sorted(known)):
                if known[a].shape != known[b].shape:
                    middle = _short((a + b) / 2, b - a)
                    known[middle] = frame(model, {name: middle})
        stops = [sorted(known)]
        frames = [known[value] for value in stops[0]]
    return stops, frames


def _short(value: sp.Expr, step: sp.Expr) -> sp.Rational:
    """A short decimal within a sixth of a step of the value."""
    unit = sp.Integer(10) ** math.floor(math.log10(step / 3))
    return sp.floor(value / unit + sp.S.Half) * unit


def _point(point: Equilibrium) -> dict[str, Any]:
    data: dict[str, Any] = {"at": list(point.state.values()), "kind": point.kind}
    if point.kind == "saddle" and point.jacobian:
        values, vectors = np.linalg.eig(point.jacobian)
        data["rays"] = [[float(f"{x:.7g}") for x in (values[k].real, *vectors[:, k].real)] for k in (0, 1)]
    return data


def _cycle(cycle: Cycle) -> dict[str, Any]:
    """The outline in thousandths of its own box, with more points where it bends."""
    low, high = (np.array(list(corner.values())) for corner in (cycle.min, cycle.max))
    x, y = ((np.array(list(cycle.orbit.values.values())).T - low) / (high - low)).T
    chords = np.diff(x + 1j * y)
    turns = abs(np.angle(chords * np.roll(chords, 1).conj())) * (abs(chords) > 1e-5)
    along = np.r_[0, np.cumsum(abs(chords) + 0.2 * turns)]
    places = np.linspace(0, along[-1], _POINTS, endpoint=False)
    return {
        "stable": bool(cycle.stable),
        "period": float(text(cycle.period)),
        "box": [[float(f"{end:.9g}") for end in ends] for ends in zip(low, high, strict=True)],
        "outline": [np.rint(1000 * np.interp(places, along, z)).astype(int).tolist() for z in (x, y)],
    }
