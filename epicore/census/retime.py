"""The cycles of a field that has a curve of equilibria, from those of the field with that factor divided out."""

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


def retimed(cycles: Sequence[Cycle], reduction: FactoredField, points: Equilibria) -> tuple[list[Cycle], list[Region]]:
    """Those that meet no curve of equilibria, in the model's own time; and the places of any that may touch one."""
    found, doubtful = [], []
    for cycle in cycles:
        values = np.array(reduction.model.evaluate(reduction.curves, [*cycle.orbit.values.values()], FLOATS))
        if ((values.min(axis=1) < 0) & (values.max(axis=1) > 0)).any():
            continue
        try:
            found.append(_in_own_time(cycle, reduction, points))
        except SolverError:
            doubtful.append(Region(cycle.min, cycle.max, "a closed orbit here may touch the curve of equilibria"))
    return found, doubtful


def _in_own_time(cycle: Cycle, reduction: FactoredField, points: Equilibria) -> Cycle:
    """Integrate 1/factor round the cycle, in the direction in which that attracts. It blows up at a touch."""
    way = 1 if cycle.stable else -1
    clocked = BaseSystem({**reduction.model.equations, _CLOCK: 1 / reduction.factor})
    lap = simulate(clocked, {**cycle.state, _CLOCK: 0}, way * cycle.period, max_steps=10 * cycle.orbit.steps + 1000)
    clock = lap[_CLOCK]
    speeds = abs(np.diff(lap.t) / np.diff(clock))
    if not (np.diff(clock) * clock[-1] > 0).all() or speeds.min() < _GRAZING * speeds.max():
        raise SolverError("the factor is zero on the cycle")
    # Where the factor is negative, time runs the other way.
    forwards = bool(way * clock[-1] > 0)
    order = slice(None, None, 1 if clock[-1] > 0 else -1)
    orbit = replace(
        lap,
        t=clock[order] - clock.min(),
        values={name: lap[name][order] for name in cycle.state},
        logarithms={name: values[order] for name, values in lap.logarithms.items()},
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
            encloses=tuple(point for point in points if point.state in inside),
        )
