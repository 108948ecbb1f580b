"""Solve an initial value problem by the Taylor method."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epicore.base.options import count_option, numbers_option
from epicore.base.results import Table, Tabular
from epicore.base.types import Array
from epicore.errors import ModelError, OrbitLostError, SolverError
from epicore.expressions import parse
from epicore.expressions.arguments import by_name
from epicore.expressions.evaluate import FLOATS, evaluate
from epicore.systems.general import TIME, BaseSystem
from epicore.systems.planar import PlanarSystem

from . import high_precision
from .chart import SMALLEST, Chart
from .dense_output import DenseOutput, OrbitStatus, stitch
from .taylor import TOLERANCE

#: An orbit is given up beyond this size, which is close to the largest double.
_LARGEST = 1e300
#: A lost orbit has blown up if a variable is this many times larger than anywhere in the window.
_FAR = 10
#: An orbit may pass a switch by this share of its greatest distance from it, as one that tends to the switch does.
_ROUNDING = 1e-12
#: Below this size, a variable that is not integrated as a logarithm has too few digits to give one.
_LEAST_ACCURATE = 1e10 * SMALLEST
#: A start on a branch point is moved by this share of its typical size, which is far too little to be seen.
_NUDGE = 1e-100
#: A start is on a branch point if it cannot be followed even for this time.
_INSTANT = 1e-200
#: For a smooth drawing, an orbit has at least this many points in each step ...
_LEAST_PER_STEP = 8
#: ... and this many in all.
_LEAST_POINTS = 400
#: The bits of a double, which are the fewest that can be asked for.
_DOUBLE_BITS = 53

_Chunk = DenseOutput | high_precision.PreciseOutput


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Tabular):
    """An orbit at the times ``t``: ``orbit["I"]`` is a variable, and ``orbit.log10("I")`` its logarithm.

    ``tolerance`` is the relative error allowed in each of the ``steps``. The arrays are doubles; if ``bits``
    were asked for, ``final`` holds the state at the end of the run with all of them, as SymPy numbers.
    """

    t: Array
    values: Mapping[str, Array]
    logarithms: Mapping[str, Array]
    steps: int
    tolerance: float | sp.Float = TOLERANCE
    final: Mapping[str, sp.Float] | None = None

    def __getitem__(self, name: str) -> Array:
        if str(name) not in self.values:
            raise ModelError(f"unknown variable {parse.quoted(name)}; the orbit has {' and '.join(self.values)}")
        return self.values[str(name)]

    def log10(self, name: str) -> Array:
        """The logarithm of a population. Where its axis is invariant, this holds below 1e-308 too.

        >>> orbit = ec.simulate(ec.System({"I": "-I"}), {"I": 1}, 1000)
        >>> print(f"{orbit.log10('I')[-1]:.2f}")
        -434.29
        """
        values = self[name]
        if str(name) in self.logarithms:
            return self.logarithms[str(name)]
        lost = (values < _LEAST_ACCURATE) & (self.t != 0) & values.any()
        if (values < -_LEAST_ACCURATE).any():
            raise ModelError(f"{name} is negative on this orbit, so it has no logarithm")
        if lost.any():
            raise SolverError(
                f"{name} is below {_LEAST_ACCURATE:g} at t = {self.t[lost][0]:g}. Only a variable whose axis is "
                "invariant is followed further down; choose other times"
            )
        with np.errstate(divide="ignore"):
            return np.log10(values)

    def table(self) -> Table:
        rows = [[name, x[0], x[-1], x.min(), x.max()] for name, x in self.values.items()]
        title = f"Orbit at {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}"
        return Table(title, ["variable", "first", "last", "least", "greatest"], rows)


def simulate(
    model: BaseSystem,
    start: Mapping[Any, Any],
    duration: float,
    *,
    times: ArrayLike | None = None,
    drift: Mapping[Any, Any] | None = None,
    bits: int | None = None,
    max_steps: int = 2_000_000,
) -> Trajectory:
    """The orbit from ``start`` at time 0 to the time ``duration``, which may be negative.

    ``times`` picks the output times; by default they are dense enough to plot. The orbit may leave the window.
    ``drift`` maps parameters to their rates of change, as numbers or equations; each starts at the model's value
    and becomes a variable of the orbit. ``bits`` integrates with that precision in Arb, far more slowly.
    A blow-up, a singularity of the field, or more than ``max_steps`` steps raises ``SolverError``.

    >>> decay = ec.System({"x": "-x"})
    >>> ec.simulate(decay, {"x": 1}, 2, times=[0, 1, 2])["x"].round(4).tolist()
    [1.0, 0.3679, 0.1353]
    """
    if not isinstance(model, BaseSystem):
        raise ModelError(f"simulate needs a Model or a System, not {parse.quoted(model)}")
    exact = model.point(start, "the start")
    if drift is not None and by_name(drift, "the drift"):
        parameters = model.parameters
        model = model.drifting(drift)
        exact += tuple(parameters[name] for name in model.variables[len(exact) :])
    if not model.forced:
        return _orbit_within_switches(model, model.for_orbits(), exact, duration, times, bits, max_steps)
    # Time becomes one more variable, which the orbit does not list.
    constants = {name: value for name, value in model.parameters.items() if name not in model.derived}
    clocked = BaseSystem({**model.equations, TIME.name: 1}, constants)
    orbit = _orbit_within_switches(model, clocked, (*exact, sp.S.Zero), duration, times, bits, max_steps)
    final = orbit.final and {name: orbit.final[name] for name in model.variables}
    return replace(orbit, values={name: orbit[name] for name in model.variables}, final=final)


def _orbit_within_switches(
    model: BaseSystem,
    smooth: BaseSystem,
    exact: tuple[sp.Expr, ...],
    duration: float,
    times: ArrayLike | None,
    bits: int | None,
    max_steps: int,
) -> Trajectory:
    """The orbit of the smooth system, unless it goes where a piecewise term of the model has another formula."""
    orbit = _orbit(smooth, exact, duration, times, bits, max_steps)
    dense = orbit
    if model.switches and times is not None:  # the chosen times may be too sparse to show a switch
        dense = _orbit(smooth, exact, duration, None, None, max_steps)
    for term, side in model.switches:
        (values,) = evaluate([side], {**model.float_parameters, **dense.values}, FLOATS)
        crossed = values < -_ROUNDING * np.max(abs(values))
        if np.any(crossed):
            raise SolverError(f"{term} switches by t = {dense.t[np.argmax(crossed)]:g}, and is not smooth there")
    return orbit


def _orbit(
    model: BaseSystem,
    exact: tuple[sp.Expr, ...],
    duration: float,
    times: ArrayLike | None,
    bits: int | None,
    max_steps: int,
) -> Trajectory:
    """The orbit of an autonomous system from an ``exact`` start. The other arguments are those of ``simulate``."""
    given = np.array([float(x) for x in exact])
    if any(x != 0 and not rounded for x, rounded in zip(exact, given, strict=True)):
        raise ModelError("a coordinate of the start is too small for floating point, but is not zero")
    point = _off_branch_point(model, given)
    end = parse.number(duration, "the duration")
    until = float(end)
    if until == 0:
        raise ModelError("the duration is zero")
    count_option(max_steps, "max_steps")
    wanted = None if times is None else _output_times(times, until)
    chart = Chart(model, point.tolist())
    first = np.array([chart.inward(i, x) for i, x in enumerate(point)])
    box = chart.box(np.array([-_LARGEST, _LARGEST]) * _range_factors(chart))
    chunks: Iterator[_Chunk]
    if bits is None:
        chunks = chart.follow(first.tolist(), until, box)
    else:
        count_option(bits, "bits", _DOUBLE_BITS)
        if (point != given).any():
            raise ModelError(f"the equations are not smooth at the start, {model.state(given)}, as bits requires")
        chunks = high_precision.follow(chart, exact, end, box, int(bits))
    checked = _CheckedOrbit(chart, chunks, first, until, max_steps)
    if wanted is None:
        t, u, _ = stitch(first, checked, lambda steps: max(_LEAST_PER_STEP, math.ceil(_LEAST_POINTS / steps)))
    else:
        t = wanted
        u = np.tile(first[:, None], len(wanted))
        for chunk in checked:
            inside = (abs(wanted) > abs(chunk.knots[0])) & (abs(wanted) <= abs(chunk.knots[-1]))
            u[:, inside] = chunk.at(wanted[inside])
    orbit = trajectory(chart, t, u, checked.steps)
    for values, first_value in zip(orbit.values.values(), given, strict=True):
        values[t == 0] = first_value
    if isinstance(checked.latest, high_precision.PreciseOutput):
        final = dict(zip(model.variables, high_precision.final_state(chart, checked.latest), strict=True))
        return replace(orbit, tolerance=sp.Float(2) ** -checked.latest.bits, final=final)
    return orbit


@dataclass
class _CheckedOrbit:
    """An iterator over the ``chunks`` of an orbit, which raises as soon as it cannot reach the time ``until``.

    It keeps the ``latest`` chunk, the ``state`` of the chart at its end, and the number of ``steps`` so far.
    """

    chart: Chart
    chunks: Iterator[_Chunk]
    state: Array
    until: float
    max_steps: int
    steps: int = 0
    latest: _Chunk | None = None

    def __iter__(self) -> Iterator[_Chunk]:
        for chunk in self.chunks:
            self.latest = chunk
            time = chunk.knots[-1]
            self.steps += len(chunk.polynomials)
            if len(chunk.polynomials):
                self.state = chunk.at(chunk.knots[-1:])[:, 0]
            if chunk.status not in (OrbitStatus.RUNNING, OrbitStatus.ARRIVED) or not _representable(
                self.chart, self.state
            ):
                _raise_lost(self.chart, time, self.state)
            if chunk.status is OrbitStatus.RUNNING and self.steps >= self.max_steps:
                raise SolverError(
                    f"only t = {time:g} of {self.until:g} was reached in {self.steps} steps; raise max_steps"
                )
            yield chunk


def trajectory(chart: Chart, t: Array, u: Array, steps: int) -> Trajectory:
    """An orbit from its coordinates in a chart."""
    names = list(enumerate(chart.model.variables))
    logarithms = {
        name: u[i] / np.log(10) + np.log10(chart.units[i]) for i, name in names if chart.logs[i] and chart.units[i] > 0
    }
    return Trajectory(t, {name: chart.outward(i, u[i]) for i, name in names}, logarithms, steps)


def _range_factors(chart: Chart) -> Array:
    """Factors that keep both a variable and its exponential in the chart within the range of a double."""
    return np.array([[min(1.0, abs(unit)) if log else 1.0] for log, unit in zip(chart.logs, chart.units, strict=True)])


def _representable(chart: Chart, u: Array) -> bool:
    """Whether doubles can hold the model's variables at a point of the chart."""
    with np.errstate(over="ignore"):
        return all(np.isfinite(chart.outward(i, x)) for i, x in enumerate(u))


def _output_times(times: ArrayLike, until: float) -> Array:
    wanted = numbers_option(times, "times")
    outside = ~((wanted / until >= 0) & (wanted / until <= 1))
    if outside.any():
        raise ModelError(f"the output time {wanted[outside][0]:g} is not between 0 and the duration {until:g}")
    return wanted


def _off_branch_point(model: BaseSystem, point: Array) -> Array:
    """The start, moved a little along the flow if it is on a branch point at zero that the flow leaves."""
    with np.errstate(all="ignore"):
        rates = np.array(model.evaluate(model.field, list(point), FLOATS))
    if not np.isfinite(rates).all():
        raise ModelError(f"the equations are not defined at the start, {model.state(point)}")
    if point.all():
        return point
    chart = Chart(model, point.tolist())
    first = [float(chart.inward(i, x)) for i, x in enumerate(point)]
    if len(next(chart.follow(first, _INSTANT)).polynomials):
        return point
    return np.where(point == 0, _NUDGE * np.sign(rates) * model.sizes(point.tolist()), point)


def _raise_lost(chart: Chart, time: float, u: Array) -> NoReturn:
    """Raise the error that says why the orbit could not be continued."""
    model = chart.model
    with np.errstate(over="ignore"):
        point = np.array([chart.outward(i, x) for i, x in enumerate(u)])
    where = ", ".join(f"{name} = {value:.6g}" for name, value in model.state(point).items())
    if isinstance(model, PlanarSystem) and is_far_outside(model, point):
        cause = "the solution blows up"
    else:
        cause = "the solution or its rate blows up, or the equations stop being smooth,"
    raise OrbitLostError(f"{cause} near t = {time:.9g}, where {where}; shorten the duration", tuple(point.tolist()))


def is_far_outside(model: PlanarSystem, point: ArrayLike) -> bool:
    """Whether an orbit that was lost at this point has blown up, as far as the model's window can tell."""
    return bool((np.abs(point) > _FAR * abs(model.box).max(axis=1)).any())
