"""Reparametrise time on the cycles of a field from which a curve of equilibria was divided out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epicore.base.results import Region
from epicore.errors import SolverError
from epicore.expressions.evaluate import FLOATS
from epicore.flow.simulate import simulate
from epicore.local.equilibria import Equilibria
from epicore.local.equilibrium_curves import FactoredField
from epicore.systems.general import BaseSystem

from .cycle import Cycle

#: A cycle on which the factor falls below this share of its greatest value may touch the curve.
_GRAZING = 1e-12
#: The variable that measures the model's own time.
_CLOCK = "_time_of_the_model"


def retimed(
    cycles: Sequence[Cycle], factored: FactoredField, equilibria: Equilibria
) -> tuple[list[Cycle], list[Region]]:
    """The cycles that meet no curve of equilibria, in the model's own time; and the boxes of any that may touch."""
    found, doubtful = [], []
    for cycle in cycles:
        values = np.array(factored.model.evaluate(factored.curves, [*cycle.orbit.values.values()], FLOATS))
        crosses_a_curve = ((values.min(axis=1) < 0) & (values.max(axis=1) > 0)).any()
        if crosses_a_curve:
            continue
        try:
            found.append(_in_own_time(cycle, factored, equilibria))
        except SolverError:
            doubtful.append(Region(cycle.min, cycle.max, "a closed orbit here may touch the curve of equilibria"))
    return found, doubtful


def _in_own_time(cycle: Cycle, factored: FactoredField, equilibria: Equilibria) -> Cycle:
    """Integrate 1/factor round the cycle, in the direction in which that attracts. It blows up at a touch."""
    direction = 1 if cycle.stable else -1
    clocked = BaseSystem({**factored.model.equations, _CLOCK: 1 / factored.factor})
    max_steps = 10 * cycle.orbit.steps + 1000  # ample, unless the clock blows up
    revolution = simulate(clocked, {**cycle.state, _CLOCK: 0}, direction * cycle.period, max_steps=max_steps)
    clock = revolution[_CLOCK]
    speeds = abs(np.diff(revolution.t) / np.diff(clock))
    is_monotonic = (np.diff(clock) * clock[-1] > 0).all()
    if not is_monotonic or speeds.min() < _GRAZING * speeds.max():
        raise SolverError("the factor is zero on the cycle")
    # Where the factor is negative, time is reversed.
    forwards = bool(direction * clock[-1] > 0)
    order = slice(None, None, 1 if clock[-1] > 0 else -1)
    orbit = replace(
        revolution,
        t=clock[order] - clock.min(),
        values={name: revolution[name][order] for name in cycle.state},
        logarithms={name: values[order] for name, values in revolution.logarithms.items()},
    )
    log_multiplier = cycle.log_multiplier if forwards else -cycle.log_multiplier
    inside = [point.state for point in cycle.encloses]
    with np.errstate(over="ignore"):
        return replace(
            cycle,
            period=float(abs(clock[-1])),
            multiplier=float(np.exp(log_multiplier)),
            log_multiplier=log_multiplier,
            stable=cycle.stable == forwards,
            orbit=orbit,
            encloses=tuple(point for point in equilibria if point.state in inside),
        )
