"""The stable and unstable manifolds of saddles, saddle-nodes and cusps."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np

from epicore.base.types import Array
from epicore.errors import ModelError
from epicore.flow.chart import Chart
from epicore.flow.dense_output import stitch
from epicore.flow.simulate import Trajectory, trajectory
from epicore.local.bogdanov_takens import bogdanov_takens
from epicore.local.equilibria import Equilibrium, equilibria
from epicore.systems.planar import PlanarSystem

#: A separatrix is drawn as a loop if it comes back this close to its saddle, against its size: about a line's width.
CLOSED = 0.01


@dataclass(frozen=True)
class Separatrix:
    """One branch of a manifold of ``saddle``. ``orbit`` leads away from it, in reversed time if ``stable``."""

    saddle: Equilibrium
    stable: bool
    orbit: Trajectory


def separatrices(
    model: PlanarSystem, *, points: Iterable[Equilibrium] | None = None, turns: float = 2.0
) -> list[Separatrix]:
    """The separatrices that enter the window, for drawing.

    Each ends where it leaves the window, comes to rest, or has turned ``turns`` times round.
    ``points`` saves finding the equilibria again.

    >>> [branch.stable for branch in ec.separatrices(ec.models.hu2011)]
    [True, True, False, False]
    """
    points = list(equilibria(model) if points is None else points)
    window = model.box
    sides = np.ptp(window, axis=1)
    places = np.array([list(point.state.values()) for point in points])
    branches = []
    for point, here in zip(points, places, strict=True):
        room = min([1.0, *(d for d in abs((places - here) / sides).max(axis=1) if d)])
        for vector, distance, way in _departures(model, point, room):
            start = here + distance * vector / abs(vector / sides).max()
            if ((window[:, 0] <= start) & (start <= window[:, 1])).all():
                rates = [abs(value) for value in point.eigenvalues]
                until = way * (1e3 / min(rates) if min(rates) else 1e7 / abs(np.array(point.jacobian)).max())
                branches.append(Separatrix(point, way < 0, _follow(model, start, until, turns)))
    return branches


def homoclinic_loop(branches: Sequence[Separatrix]) -> tuple[Separatrix, list[Separatrix]]:
    """The branch that comes back closest to its saddle, cut there, and the branches that are no part of that loop."""
    returns = []
    for branch in branches:
        offsets = _offsets(branch)
        distances = abs(offsets / (np.ptp(offsets, axis=1)[:, None] + np.finfo(float).tiny)).max(axis=0)
        far = int(np.argmax(distances > 0.5))
        dips = (distances[far:-1] < CLOSED) & (np.diff(distances[far:], append=np.inf)[1:] >= 0)
        if dips.any():
            end = far + 1 + int(dips.argmax())
            returns.append((float(distances[end]), end, branch))
    if not returns:
        raise ModelError("no separatrix comes back to its saddle: solve for the loop's parameter to more digits")
    _, end, best = min(returns, key=lambda entry: entry[0])
    offsets = _offsets(best)[:, : end + 1]
    size = np.ptp(offsets, axis=1)
    # Its partner leaves the saddle, in the other direction of time, along the way by which it comes in.
    way_in = offsets[:, np.flatnonzero(abs(offsets.T / size).max(axis=1) > 5 * CLOSED)[-1]] / size
    others = [b for b in branches if b.saddle == best.saddle and b.stable != best.stable]
    partner = max(others, key=lambda b: float(np.sign(_offsets(b)[:, 0] / size @ way_in)), default=None)
    values = {name: x[: end + 1] for name, x in best.orbit.values.items()}
    orbit = replace(best.orbit, t=best.orbit.t[: end + 1], values=values, logarithms={})
    return replace(best, orbit=orbit), [b for b in branches if b is not best and b is not partner]


def _offsets(branch: Separatrix) -> Array:
    return np.array([x - branch.saddle.state[name] for name, x in branch.orbit.values.items()])


def _departures(model: PlanarSystem, point: Equilibrium, room: float) -> Iterator[tuple[Array, float, int]]:
    """For each branch: its direction, how far along it to start, and the direction of time that leads away."""
    if point.kind == "cusp":
        form = bogdanov_takens(model, point)
        yield from ((np.sign(form.a) * np.array(form.null_vector), 1e-5 * room, way) for way in (1, -1))
    if point.kind in ("saddle", "saddle-node"):
        vectors = [eigenvector(point.jacobian or np.zeros((2, 2)), value.real) for value in point.eigenvalues]
        for k, side in product(range(2), (1, -1)):
            vector, other = side * vectors[k], vectors[1 - k]
            if point.eigenvalues[k]:
                yield vector, 1e-6 * room, int(np.sign(point.eigenvalues[k].real))
                continue
            # Of the centre manifold, only the half between the two hyperbolic sectors is a separatrix.
            way = -int(np.sign(point.eigenvalues[1 - k].real))
            step = 1e-4 * room * vector / abs(vector / np.ptp(model.box, axis=1)).max()
            drift = np.linalg.solve(np.column_stack([vector, other]), model.rates(*([*point.state.values()] + step)))
            if way * drift[0] > 0:
                yield vector, 1e-3 * room, way


def eigenvector(jacobian: Any, value: float) -> Array:
    """An eigenvector for a real eigenvalue; exactly along an axis where the Jacobian is triangular."""
    (a, b), (c, d) = jacobian
    return np.array([value - d, c] if abs(value - d) > abs(value - a) else [b, value - a])


def _follow(model: PlanarSystem, start: Array, until: float, turns: float) -> Trajectory:
    chart, window = Chart(model, start.tolist()), model.box
    sides = np.ptp(window, axis=1)[:, None]
    first = np.array([chart.inward(i, start[i]) for i in range(2)])
    arcs = islice(chart.follow(first.tolist(), until, chart.box(window + 0.02 * sides * [-1, 1])), 4)
    t, u, _ = stitch(first, arcs, lambda steps: 10)
    dx, dy = np.diff([chart.outward(i, u[i]) for i in range(2)]) / sides
    moving = np.flatnonzero(np.hypot(dx, dy) > 1e-13)
    heading = np.unwrap(np.arctan2(dy[moving], dx[moving]))
    done = moving[abs(heading - heading[:1]) > 2 * np.pi * turns]
    last = done[0] if done.size else moving[-1] + 1 if moving.size else 0
    return trajectory(chart, t[: last + 1], u[:, : last + 1], last // 10 + 1)
