"""The flow of a family in one quadrant, at any values of its parameters."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.continuation.newton import Linear, newton
from epicore.diagrams.common.family import Family
from epicore.flow.chart import SMALLEST, Coordinates, assemble_machine, chart_rates, follow
from epicore.flow.dense_output import ARRIVED, STUCK, DenseOutput, stitch, widen
from epicore.flow.gradient import Gradients
from epicore.flow.taylor import ORDER
from epicore.flow.variational import (
    CHANGE,
    RECORDED,
    Allowance,
    VariationalSolution,
    block_length,
    integrate_variational,
    tapes,
)

#: No orbit is followed for more steps than this. At some 10 µs and 5 kB a step, a walk could not bear more.
MAX_STEPS = 50_000
#: An outline has this many points in each step of the integrator.
PER_STEP = 2
#: Derivatives only steer Newton's method, so they may be this much less accurate than the orbit.
_LOOSER = 1e5
#: The last step of Newton's method at an equilibrium, and the largest that may be rounding, in sizes of the orbit.
_REST_TOLERANCE, _REST_NOISE = 1e-9, 1e-6
#: The window is closed, so an orbit may touch its edge to within this share of its side.
_TOUCH = 1e-9
#: Turns the coefficients of p(s) into those of p(1 - s).
_REVERSAL = np.array([[(-1) ** k * math.comb(n, k) for k in range(ORDER + 1)] for n in range(ORDER + 1)], float)


class SampledOrbit(NamedTuple):
    """Points along an orbit in the chart, in the order of time: a column of ``table`` for each."""

    table: Array

    @property
    def points(self) -> Array:
        return self.table[:2]

    @property
    def integral(self) -> Array:
        """That of the divergence, from the first point."""
        return self.table[2]

    @property
    def velocities(self) -> Array:
        return self.table[5:7]

    @property
    def changes(self) -> Array:
        """How each point moves along the curve of orbits. Only the part across the orbit means anything."""
        return self.table[3:5]

    @property
    def durations(self) -> Array:
        """That of the integrator's step, which tells how far the field is nearly linear."""
        return self.table[7]

    @classmethod
    def of(cls, polynomials: Array, durations: Array) -> "SampledOrbit":
        """From steps in the order of time, each taken in either direction.

        A step has three polynomials for the orbit and the integral, and may have two more for the change.
        """
        rows = np.zeros((len(durations), 8, ORDER + 1))
        rows[:, : polynomials.shape[1]] = polynomials
        backwards, durations = durations < 0, abs(durations)
        rows[backwards, :5] = rows[backwards, :5] @ _REVERSAL
        gains = rows[:, 2, 1:].sum(axis=1)
        rows[:, 2, 0] = np.cumsum(gains) - gains
        rows[:, 5:7, :-1] = rows[:, :2, 1:] * (np.arange(1, ORDER + 1) / durations[:, None, None])
        rows[:, 7, 0] = durations
        arc = DenseOutput(np.arange(len(rows) + 1.0), rows, ARRIVED)
        return cls(stitch(rows[0, :, 0], [arc], lambda steps: PER_STEP)[1])

    @classmethod
    def joined(cls, parts: Sequence["SampledOrbit"]) -> "SampledOrbit":
        """Parts that each begin where the last one ends."""
        tables, total = list[Array](), 0.0
        for part in parts:
            table = part.table.copy()
            table[2] += total - table[2, 0]
            tables.append(table[:, 1:] if tables else table)
            total = table[2, -1]
        return cls(np.concatenate(tables, axis=1))

    def between(self, first: int, last: int) -> "SampledOrbit":
        """The part of a closed outline from one point to another, which is all of it if they are the same."""
        if first < last:
            return SampledOrbit(self.table[:, first : last + 1])
        return SampledOrbit.joined([SampledOrbit(self.table[:, first:]), SampledOrbit(self.table[:, : last + 1])])


def cross(a: Array, b: Array) -> Array:
    return a[0] * b[1] - a[1] * b[0]


class Orbits:
    """Integration in the chart of the quadrant that holds ``state``. A point z of it is (u, v, parameters).

    The chart depends on the window and the quadrant alone, so a line through a family has the same one.
    """

    def __init__(self, family: Family, state: Sequence[float] | Array) -> None:
        self.family, self.logs = family, np.array(family.axes)
        variables, count = family.model.variables, len(family.names)
        units = np.copysign(abs(family.box[:2]).max(axis=1), state[:2])
        self.chart = Coordinates(variables, family.axes, units.tolist())
        rates = chart_rates(family.field, variables, tuple(1 if axis else None for axis in family.axes))
        field, flow = tapes(rates, variables, family.axes, family.symbols)
        values, states = family.model.float_parameters | self.chart.unit_values, len(flow.rates)
        basis = np.eye(states)[:, [0, 1, *range(RECORDED, RECORDED + count)]]
        #: For rows z: the two rates and the divergence, each as its value and its gradient.
        self.field = Gradients(field, values, np.zeros(states), basis)
        floors, spans = np.full((2, states), np.inf)
        floors[:3], spans[:3] = [*np.where(self.logs, 1.0, SMALLEST), 1.0], 1.0
        self._machine = assemble_machine(flow, values, floors, spans)
        self._block = block_length(self._machine)
        # A side of the window on or beyond an invariant axis cannot be reached.
        self._walls = np.where(self.logs[:, None] & (family.box[:2] * units[:, None] <= 0), np.nan, family.box[:2])

    def _expect(self, size: Array) -> None:
        self._machine.spans[:2] = np.where(self.logs, 1.0, size)
        self._machine.floors[CHANGE : CHANGE + 2] = _LOOSER * size

    def integrate_variational(
        self, starts: Array, directions: Array, sections: Array, size: Array, allowance: Allowance
    ) -> VariationalSolution | None:
        """As ``flight.fly``, for an orbit of about that size in the chart."""
        self._expect(size)
        return integrate_variational(self._machine, self._block, starts, directions, sections, allowance)

    def _follow(self, z: Array, time: float, size: Array) -> Iterator[DenseOutput]:
        self._expect(size)
        start = np.zeros(len(self._machine.rates))
        start[:2], start[RECORDED : RECORDED + len(z) - 2] = z[:2], z[2:]
        return follow(self._machine, start, time)

    def trace(self, z: Array, time: float, size: Array) -> SampledOrbit | None:
        """The orbit from a point, for a time of either sign."""
        arcs, steps = [], 0
        for arc in self._follow(z, time, size):
            arcs.append(arc)
            steps += len(arc.polynomials)
            if steps > MAX_STEPS or arc.status == STUCK:
                return None
        polynomials = np.concatenate([arc.polynomials[:, :CHANGE] for arc in arcs])
        durations = np.concatenate([np.diff(arc.knots) for arc in arcs])
        return (
            SampledOrbit.of(polynomials, durations) if time > 0 else SampledOrbit.of(polynomials[::-1], durations[::-1])
        )

    def extremes(self, z: Array, time: float, size: Array) -> Array:
        """The points of that orbit at which each coordinate is least and greatest."""
        extremes = np.tile(z[:2], (2, 2, 1))
        for arc in self._follow(z, time, size):
            widen(arc.polynomials, extremes)
        return extremes

    def equilibrium(self, z: Array, size: Array, reach: float) -> tuple[Array, Array] | None:
        """The one that Newton's method finds within ``reach`` sizes, and the rates' gradients there."""

        def system(w: Array) -> Linear:
            table = self.field(np.concatenate([z[:2] + w * size, z[2:]])[None])[0, :2]
            return Linear(table[:, 0], table[:, 1:3] * size, table[:, 1:])

        solution = newton(system, np.zeros(2), tolerance=_REST_TOLERANCE, noise=_REST_NOISE, reach=reach)
        return None if solution is None else (z[:2] + solution.point * size, solution.linear.detail)

    def outward(self, u: Array) -> Array:
        """The model's variables, which run along the first axis."""
        return np.array([self.chart.outward(i, u[i]) for i in range(2)])

    def inward(self, x: Array) -> Array:
        return np.array([self.chart.inward(i, x[i]) for i in range(2)])

    def stretch(self, x: Array) -> Array:
        """The change in each of the model's variables for a unit change in the chart."""
        return np.where(self.logs, x.T, 1.0).T

    def clearance(self, extent: Array) -> float:
        """How far a range of the model's variables is inside the window, as a share of its side."""
        gaps = (extent - self._walls) * [1, -1] / self.family.sides[:2, None]
        return float(np.nanmin(gaps)) + _TOUCH
