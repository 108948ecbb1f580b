"""A saddle of a loop, and where to start its separatrices. All here is in the model's own variables."""

import math
from typing import NamedTuple

import numpy as np

from epicore.base.types import Array
from epicore.census.separatrices import eigenvector

from .orbits import Orbits, cross

#: The distances at which a separatrix may start, in sizes of the loop.
_DISTANCES = 2.0 ** np.arange(-24, -3)
#: The error that a straight start may leave at the other end of the separatrix, in sizes of the loop.
_START_ERROR = 1e-13
#: The relative rounding of a state, with a margin.
_ROUNDING = 1e-14
#: The derivatives neglect the turning of the eigenvector. That error may be this much larger.
_DERIVATIVE_SLACK = 1e6
#: The separatrix follows its eigenvector for as long as it is off it by less than this share of the distance.
_STRAIGHT = 0.1
#: Its neighbours are taken to close in at only this share of the rate at the saddle.
_CAUTION = 0.5


class Saddle(NamedTuple):
    """Which invariant ``axes`` it lies on, and the ``branches`` of the loop: the directions in and out, from it."""

    axes: Array
    branches: Array


class Spectrum(NamedTuple):
    """An equilibrium's ``state``, its real eigenvalues in rising order, and an eigenvector for each."""

    state: Array
    values: tuple[float, float]
    vectors: Array

    @property
    def hyperbolicity(self) -> float:
        """Positive at a saddle, zero at a saddle-node, and negative at a node."""
        low, high = self.values
        return -low * high / (low * low + high * high)

    def branches(self, like: Array, size: Array) -> Array:
        """The eigenvectors, one size long, each on the side of its row of ``like``."""
        vectors = self.vectors / size
        vectors /= abs(vectors).max(axis=1, keepdims=True)
        return vectors * np.where((vectors * like / size).sum(axis=1, keepdims=True) < 0, -size, size)


def spectrum(orbits: Orbits, z: Array, axes: Array) -> Spectrum | None:
    """That of the equilibrium at a point of the chart; None unless it has two real eigenvalues."""
    table, state = orbits.field(z[None])[0, :2], orbits.outward(z[:2])
    stretch = orbits.stretch(state)
    if not (np.isfinite(table[:, :3]).all() and stretch.all()):
        return None
    jacobian = table[:, 1:3] / stretch * stretch[:, None] + np.diag(np.where(axes, table[:, 0], 0))
    (a, b), (c, d) = jacobian.tolist()
    discriminant = (a - d) * (a - d) + 4 * b * c
    if not 0 < discriminant < math.inf:
        return None
    strong = (a + d + math.copysign(math.sqrt(discriminant), a + d)) / 2
    low, high = sorted([strong, (a * d - b * c) / strong])  # the weak one without cancellation
    return Spectrum(state, (low, high), np.array([eigenvector(jacobian, value) for value in (low, high)]))


def start_distance(orbits: Orbits, parameters: Array, saddle: Spectrum, branches: Array, k: int, size: Array) -> float:
    """How far along branch k its separatrix may start.

    The error of a straight start is damped while the separatrix leaves, so a slow one may start far out. That keeps
    the equations of a loop regular, and cheap, while its saddle turns into a saddle-node.
    """
    along, across, rate = branches[k], branches[1 - k], abs(saddle.values[1 - k])
    states = saddle.state[:, None] + along[:, None] * _DISTANCES
    points = np.column_stack([*orbits.inward(states), np.tile(parameters, (len(_DISTANCES), 1))])
    area, stretch = abs(cross(along, across)), orbits.stretch(states)
    field = orbits.field(points)[:, :2, 0].T * stretch
    speeds = abs(cross(field, across)) / area
    # Offsets are in units of the other branch. In a thin loop those of rounding alone may be large.
    rounding = _ROUNDING * (abs(along[::-1]) @ abs(states)) / area
    offsets = np.maximum(abs(cross(field, along)) / area / rate - rounding, 0)
    straight = np.logical_and.accumulate(offsets < _STRAIGHT * _DISTANCES)
    times = np.where(straight, _DISTANCES / 2 / speeds, 0)  # at least, from half as far out
    damping = np.exp(-_CAUTION * rate * np.append(np.cumsum(times[:0:-1])[::-1], 0))
    # Across the separatrix, a population's error counts against the population itself.
    weights = abs(across[:, None] / np.where(orbits.logs[:, None], stretch, size[:, None])).max(axis=0)
    errors = np.maximum(offsets * weights, _DISTANCES / _DERIVATIVE_SLACK) * damping
    (allowed,) = np.nonzero(straight & (errors < _START_ERROR))
    nearest = math.sqrt(max(_START_ERROR, float(rounding[0] * weights[0])))
    return max(nearest, float(_DISTANCES[allowed[-1]])) if allowed.size else nearest
