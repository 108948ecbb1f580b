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
from epicore.flow import return_map as s
from epicore.flow.chart import Chart
from epicore.systems.planar import PlanarSystem, require_planar

from .returns import SAFETY
from .sections import MARGIN


@dataclass(frozen=True, eq=False, repr=False)
class Displacement(Tabular):
    """For each of the ``positions`` of ``variable``: the change in it after one revolution, in ``values``.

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
        return Table(title, [self.variable, "displacement", "time", "slope"], rows if len(rows) <= 20 else [])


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
    along, window = model.variables.index(variable), model.box
    origin = [float(x) for x in model.point(through, "through")]
    starts = numbers_option(positions, "positions")
    points = np.where(np.arange(2)[:, None] == along, starts, origin[1 - along])
    if not ((window[:, :1] <= points) & (points <= window[:, 1:])).all():
        raise ModelError("the positions must lie in the window")
    origin[along] = starts[np.argmax(abs(starts))]
    chart = Chart(model, origin, divergence=True)
    u = chart.inward(along, starts)
    if not np.isfinite(u).all():
        raise ModelError(f"the positions must lie on one side of the invariant axis {variable} = 0")
    level = float(chart.inward(1 - along, origin[1 - along]))
    rising = model.rates(*points)[1 - along] * (np.sign(origin[1 - along]) if chart.logs[1 - along] else 1) > 0
    lines = np.array([[1 - along, level, -np.inf, np.inf, sense] for sense in (-1, 1)])
    box = chart.box(window + MARGIN * np.ptp(window, axis=1)[:, None] * [-1, 1])
    shots = s.shoot(
        chart.machine, np.column_stack([rising, u, np.ones_like(u)]), lines, box, np.empty((0, 5)), max_steps
    )
    if (shots[:, s.FATE] == s.STALLED).all():
        raise SolverError(f"no orbit came back or left the window within {max_steps} steps; raise max_steps")
    shots[shots[:, s.FATE] != s.RETURNED] = np.nan
    landing = chart.outward(along, shots[:, s.LANDING])
    before, after = (starts, landing) if chart.logs[along] else (np.ones(1), np.ones(1))
    slopes, errors = shots[:, s.DERIVATIVE] * after / before, SAFETY * shots[:, s.NOISE] * abs(after)
    return Displacement(variable, starts, landing - starts, shots[:, s.TIME], slopes, errors)
