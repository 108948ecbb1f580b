"""The displacement map on a line of the caller's choice."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epicore.base.options import count_option, numbers_option
from epicore.base.results import Table, Tabular
from epicore.base.types import Array
from epicore.errors import ModelError, SolverError
from epicore.expressions import parse
from epicore.flow import return_map
from epicore.flow.chart import Chart
from epicore.flow.return_map import ExitStatus
from epicore.systems.planar import PlanarSystem, require_planar

from .returns import SAFETY
from .sections import MARGIN

#: A displacement map with more positions than this shows only its title.
_MAX_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Displacement(Tabular):
    """The displacement map, sampled on a line.

    For each of the ``positions`` of ``variable``, ``values`` has the change in that variable after one revolution.
    ``times`` are the times of return, ``slopes`` the derivatives of the return map (at a zero, the cycle's
    multiplier), and ``errors`` estimates of the rounding in ``values``. Where the orbit did not come back,
    because it left the window or ran out of steps on its way to an attractor, all four are NaN.
    """

    variable: str
    positions: Array
    values: Array
    times: Array
    slopes: Array
    errors: Array

    def table(self) -> Table:
        title = f"Displacement in {self.variable}: {np.isfinite(self.values).sum()} of {len(self.values)} orbits return"
        rows = np.column_stack([self.positions, self.values, self.times, self.slopes]).tolist()
        return Table(title, [self.variable, "displacement", "time", "slope"], rows if len(rows) <= _MAX_ROWS else [])


def displacement(
    model: PlanarSystem, through: Any, variable: str, positions: ArrayLike, *, max_steps: int = 20_000
) -> Displacement:
    """Follow orbits from a line until they next cross it in the same sense.

    The line passes through the state or equilibrium ``through``; along it, ``variable`` takes the ``positions``.

    >>> circle = ec.Model({"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"},
    ...                   {"m": 1}, {"x": (-2, 2), "y": (-2, 2)})
    >>> ec.displacement(circle, {"x": 0, "y": 0}, "x", [0.5, 1.5]).values.round(3).tolist()
    [0.5, -0.5]
    """
    require_planar(model)
    if variable not in model.variables:
        raise ModelError(f"unknown variable {parse.quoted(variable)}; the model has {' and '.join(model.variables)}")
    count_option(max_steps, "max_steps")
    along = model.variables.index(variable)
    across = 1 - along
    window = model.box
    origin = [float(x) for x in model.point(through, "through")]
    starts = numbers_option(positions, "positions")
    points = np.where(np.arange(2)[:, None] == along, starts, origin[across])
    if not ((window[:, :1] <= points) & (points <= window[:, 1:])).all():
        raise ModelError("the positions must lie in the window")
    origin[along] = starts[np.argmax(abs(starts))]
    chart = Chart(model, origin, divergence=True)
    coordinates = chart.inward(along, starts)
    if not np.isfinite(coordinates).all():
        raise ModelError(f"the positions must lie on one side of the invariant axis {variable} = 0")

    # The whole line is two sections, one for each sense of crossing. Each orbit starts on the one of its own sense.
    level = float(chart.inward(across, origin[across]))
    sections = np.array([[across, level, -np.inf, np.inf, sense] for sense in (-1, 1)])
    flip = np.sign(origin[across]) if chart.logs[across] else 1
    homes = model.rates(*points)[across] * flip > 0
    forwards = np.column_stack([homes, coordinates, np.ones_like(coordinates)])
    box = chart.box(window + MARGIN * np.ptp(window, axis=1)[:, None] * [-1, 1])
    no_traps = np.empty((0, return_map.TRAP_COLUMNS))
    results = return_map.first_returns(chart.machine, forwards, sections, box, no_traps, max_steps)

    statuses = results[:, return_map.STATUS]
    if (statuses == ExitStatus.STALLED).all():
        raise SolverError(f"no orbit came back or left the window within {max_steps} steps; raise max_steps")
    results[statuses != ExitStatus.RETURNED] = np.nan
    landings = chart.outward(along, results[:, return_map.LANDING])
    # The derivative of the variable by the chart's coordinate, at both ends of each orbit.
    before, after = (starts, landings) if chart.logs[along] else (np.ones(1), np.ones(1))
    slopes = results[:, return_map.DERIVATIVE] * after / before
    errors = SAFETY * results[:, return_map.NOISE] * abs(after)
    return Displacement(variable, starts, landings - starts, results[:, return_map.TIME], slopes, errors)
