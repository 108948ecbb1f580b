"""The plane of parameters in which an unfolding is drawn, with its predicted curves.

With codimension 2 it is the plane of the two parameters. With 3 it is a surface that cuts the cone of the unfolding.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import polynomial
from scipy.interpolate import CubicSpline

from epicore.base.types import Array
from epicore.errors import SolverError
from epicore.expressions.evaluate import working
from epicore.local.roots.balls import PRECISION
from epicore.systems.planar import PlanarSystem

from .embedding import Embedding, Focus, Setting, narrowed
from .nests import NestSearch
from .predictors import Predictor
from .unfolding_step import unused
from .universal_family import ConeSection, Nest

#: The number of points on each side of a predicted curve.
_POINTS = 80
#: The box of a plane reaches beyond the predicted curves by these shares of their spread. They differ, so that no line
#: through the middle of the box passes exactly through the point.
_MARGINS = np.array([-0.13, 0.17])
#: A figure has at most this share of the largest size at which the series hold, and so many sizes are tried.
_SHARE, _MAX_SIZES = 0.7, 24
#: By default, a whole plane is also so small that each μ is predicted to this share of its scale.
_PLANE_ERROR = 0.15
#: Nor may a predicted curve bend by more than this, in radians, since its later terms would then matter.
_BEND = 0.25
#: The error allowed in the μ that runs along a section. It is larger, since a small section is lost in rounding.
_SECTION_ERROR = 0.5
#: The first parameter runs across a figure, unless it changes by less than this share of the second.
_UPRIGHT = 0.1
#: The true Hopf curve of a section is the polynomial through its points at these Chebyshev nodes.
_NODES = np.cos(np.linspace(np.pi, 0, 7))
#: The diagram of a figure is made in a window that is this many times as large as the nest.
_WINDOW_FACTOR = 4


class StraightenedCurve(NamedTuple):
    """The curve that a figure straightens. On it, the offset numbered ``up`` is a ``function`` of that ``across``."""

    name: str
    across: int
    up: int
    function: Callable[[Array], Array]

    @classmethod
    def through(cls, name: str, offsets: Array, across: int, up: int) -> "StraightenedCurve":
        ordered = offsets[offsets[:, across].argsort()]
        return cls(name, across, up, CubicSpline(ordered[:, across], ordered[:, up]))


@dataclass(frozen=True)
class ParameterPlane:
    """A ``model`` with two parameters that run over their ``ranges``, and what is predicted for them.

    ``offsets`` takes rows of those two to rows of the offsets of the unfolding's parameters. The ``curves``, ``points``
    and any ``triangle`` are rows of offsets too.
    """

    model: PlanarSystem
    ranges: Mapping[str, tuple[float, float]]
    offsets: Callable[[Array], Array]
    curves: Mapping[str, Array]
    baseline: StraightenedCurve
    points: Mapping[str, Array] = field(default_factory=dict)
    triangle: Array | None = None


def _ranges(names: list[str], places: Array) -> dict[str, tuple[float, float]]:
    """A box round some rows."""
    ends = np.column_stack([places.min(axis=0), places.max(axis=0)]) + np.ptp(places, axis=0)[:, None] * _MARGINS
    return {name: (low, high) for name, (low, high) in zip(names, ends.tolist(), strict=True)}


def whole_plane(embedding: Embedding, predictors: Mapping[str, Predictor], distance: float | None) -> ParameterPlane:
    """The plane of two parameters, up to a distance from the point.

    Its baseline is the first curve, or the tangent if that turns back in a cusp.
    """
    distance = distance or min(_default_distance(embedding), *(p.reach(_BEND) for p in predictors.values()))
    shares = np.linspace(-1, 1, 2 * _POINTS + 1)
    curves = {}
    for kind, predictor in predictors.items():
        reached = [share * abs(share) for share in shares if not share or np.sign(share) in predictor.sides]
        curves[kind] = np.array([predictor.offsets(distance * share) for share in reached]) * embedding.sizes
    kind, first = next(iter(predictors.items()))
    across = int(abs(first.tangent[0]) < _UPRIGHT * abs(first.tangent[1]))
    if first.power == 1:
        name, line = f"predicted {'Hopf' if kind == 'hopf' else kind} curve", curves[kind]
    else:
        name, line = "tangent", np.outer([0, 1], first.tangent * embedding.sizes)
    ranges = _ranges(list(embedding.names), embedding.centre + np.vstack([*curves.values()]))
    baseline = StraightenedCurve.through(name, line, across, 1 - across)
    model = _near_point(embedding, distance, np.vstack([curve[[0, len(curve) // 2, -1]] for curve in curves.values()]))
    return ParameterPlane(model, ranges, lambda values: values - embedding.centre, curves, baseline)


def _near_point(embedding: Embedding, distance: float, offsets: Array) -> PlanarSystem:
    """The model in a window that holds what happens up to a distance, if the series reach that far.

    The equilibria may drift with the parameters by more than a nest is wide, so it holds one at each of some offsets.
    A continuation measures the state in shares of the window, so in a far wider one it could not turn at the fold.
    """
    family = embedding.family
    nests = (family.nest(family.most_cycles, size) for size in embedding.trusted_sizes(family.most_cycles))
    beyond = [*takewhile(lambda nest: embedding.distance(embedding.offsets(nest.mu)) > distance, nests)]
    if not beyond:
        return embedding.model
    with working(PRECISION):
        origins = [family.place(row, 0)[0] for row in offsets]
    states = np.array([embedding.predicted(beyond[-1]).focus, *origins], float)
    return _around(embedding, beyond[-1], embedding.model, states)


def _figure_sizes(embedding: Embedding) -> list[float]:
    sizes = [_SHARE * size for size in islice(embedding.trusted_sizes(embedding.family.most_cycles), _MAX_SIZES)]
    if not sizes:
        raise SolverError("no neighbourhood of the point could be drawn; the point must lie well inside the window")
    return sizes


def _default_distance(embedding: Embedding) -> float:
    """A distance at which the curves are further apart than their error."""
    family = embedding.family

    def is_accurate(nest: Nest) -> bool:
        predicted = embedding.predicted(nest)
        if not (matched := embedding.matched(nest, nest.mu, predicted)):
            return False
        error = np.linalg.solve(embedding.moves(nest).T, matched[0].offsets - predicted.offsets)
        return bool(abs(error).max() < _PLANE_ERROR)

    nests = [family.nest(family.most_cycles, size) for size in _figure_sizes(embedding)]
    nest = next(filter(is_accurate, nests), nests[0]) if family.most_cycles else nests[0]
    return embedding.distance(embedding.offsets(nest.mu))


def cone_section(embedding: Embedding, distance: float | None) -> ParameterPlane:
    """A section through the cone of an unfolding of codimension 3, up to a distance from the point.

    The series may err by more than the triangle is wide, so the section is laid along the model's own Hopf curve.
    """
    family = embedding.family
    search = NestSearch(embedding, family.most_cycles)
    for size in _figure_sizes(embedding):
        nest = family.nest(family.most_cycles, size)
        setting = embedding.predicted(nest)
        with working(PRECISION):
            section = family.section(size, setting.offsets)
        if distance is None:
            mu = search.measured_mu(size)
            if mu is None or not abs(mu[section.along] / nest.mu[section.along] - 1) < _SECTION_ERROR:
                continue
        elif embedding.distance(setting.offsets) > distance:
            continue
        if hopf := _hopf_points(embedding, section, nest, setting):
            settings, moves = zip(*hopf, strict=True)
            offsets, states = map(np.array, zip(*settings, strict=True))
            move = moves[len(moves) // 2][section.across]
            plane = _ruled_surface(embedding, section, nest, polynomial.polyfit(_NODES, offsets, len(_NODES) - 1), move)
            return replace(plane, model=_around(embedding, nest, plane.model, states))
    raise SolverError("no section was found: this close to the point, its regions are too thin for double precision")


def _hopf_points(embedding: Embedding, section: ConeSection, nest: Nest, start: Setting) -> list[tuple[Setting, Array]]:
    """The model's Hopf points at the nodes of a section, each with its moves; or none, if one is not found."""
    first, last = section.curves["hopf"][[0, -1]]
    anchor = embedding.matched(nest, nest.mu, start)
    if anchor is None:
        return []
    setting, moves = anchor

    def trace(focus: Focus) -> Array:
        return np.array([focus.trace])

    points = []
    for u in _NODES:
        mu = (first + last) / 2 + u * (last - first) / 2
        guess = setting._replace(offsets=setting.offsets + (mu - nest.mu) / nest.scales @ moves)
        matched = embedding.matched(nest, mu, guess)
        # The higher terms vary along the section, and leave a small trace.
        on_hopf = matched and embedding.solved(trace, matched[0], matched[1][[section.across]])
        if not (matched and on_hopf):
            return []
        points.append((on_hopf[0], matched[1]))
    return points


def _around(embedding: Embedding, nest: Nest, model: PlanarSystem, states: Array) -> PlanarSystem:
    """The model in a window that holds a nest round each of the states, and leaves out what is far from the point."""
    boxes = np.array([embedding.box(state, nest, _WINDOW_FACTOR) for state in states])
    return narrowed(model, np.column_stack([boxes.min(axis=(0, 2)), boxes.max(axis=(0, 2))]))


def _surface_model(embedding: Embedding, hopf: Array, move: Array, units: Array) -> tuple[PlanarSystem, list[str]]:
    """The model whose offsets are hopf(u) + v move, and the names of its parameters 1 + units (u, v)."""
    model = embedding.model
    names = [unused(name, [*model.variables, *model.parameters]) for name in ("along", "across")]
    u, v = ((name - 1) / sp.Rational(unit) for name, unit in zip(names, units.tolist(), strict=True))
    parameters = model.independent
    for k, name in enumerate(embedding.names):
        powers = sum(sp.Rational(c) * u**n for n, c in enumerate(hopf[:, k].tolist()))
        parameters[name] = sp.Rational(embedding.centre[k]) + powers + sp.Rational(move[k]) * v
    return PlanarSystem(model.equations, parameters | dict.fromkeys(names, 1), model.exact_window), [*map(str, names)]


def _ruled_surface(embedding: Embedding, section: ConeSection, nest: Nest, hopf: Array, move: Array) -> ParameterPlane:
    """The surface hopf(u) + v move, where u runs from -1 to 1 along the polynomial with these coefficients."""
    first, last = section.curves["hopf"][[0, -1]]
    # The plane's parameters change by the same shares as the model's, so that a continuation can judge their rounding.
    units = np.array([embedding.distance(hopf[1]), embedding.distance(move)])

    def coordinates(mu: Array) -> Array:
        share = (mu - first)[..., section.along] / (last - first)[section.along]
        off_hopf = (mu - first)[..., section.across] - share * (last - first)[section.across]
        return 1 + units * np.stack([2 * share - 1, off_hopf / nest.scales[section.across]], axis=-1)

    def offsets(values: Array) -> Array:
        u, v = np.moveaxis((values - 1) / units, -1, 0)
        return polynomial.polyval(u, hopf).T + np.multiply.outer(v, move)

    model, names = _surface_model(embedding, hopf, move, units)
    ranges = _ranges(names, coordinates(np.vstack([*section.curves.values()]))) | {
        names[0]: (1 - units[0], 1 + units[0])
    }
    # The figure shows the parameter that changes most along the Hopf curve, and the one that then best shows the move.
    slopes, leaves = hopf[1] / embedding.sizes, move / embedding.sizes
    across = int(abs(slopes).argmax())
    up = int(abs(leaves * slopes[across] - leaves[across] * slopes).argmax())
    return ParameterPlane(
        model,
        ranges,
        offsets,
        {kind: offsets(coordinates(mu)) for kind, mu in section.curves.items()},
        StraightenedCurve.through("Hopf curve", offsets(coordinates(section.curves["hopf"])), across, up),
        {kind: offsets(coordinates(mu)) for kind, mu in section.points.items()},
        offsets(coordinates(section.triangle)),
    )
