"""Branches of equilibria, and the curves and points at which they bifurcate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from flint import arb

from epicore.base.types import Array
from epicore.continuation.arclength import CLOSED, Termination
from epicore.continuation.events import MonitoredPoint, TestFunction
from epicore.continuation.newton import newton
from epicore.diagrams.common.curve import Curve, Row, assemble
from epicore.diagrams.common.family import Family
from epicore.expressions.evaluate import working
from epicore.flow.autodiff import Term
from epicore.local.hopf import focal_values
from epicore.local.jets import expand_in_basis
from epicore.local.locate import SpecialPoint
from epicore.local.singular_points import jacobian

from .chords import Span, spans
from .equilibrium_equations import EquilibriumEquations, Quantity, sheets
from .implicit_curve import CurveComponent, ImplicitCurve, ImplicitPoint, watching

Found = tuple[list[Curve], list[SpecialPoint]]
#: A coefficient is zero below this share of the terms along the null vector, which has the second as its rounding.
_VANISHES, _NULL_ROUNDING = 1e-7, 1e-12
#: Where branches cross, the equations lose a rank. The walk comes this close to that, in singular values and in place.
_NEAR_CROSSING = 1e-3
#: The last step of Newton's method at a crossing, and the largest that may be rounding.
_CROSSING_TOLERANCE, _CROSSING_NOISE = 1e-13, 1e-9
#: Two points of one kind are the same within these shares of the window and of the ranges. Where one kind gives way to
#: another the root is multiple, and less sure.
_SAME_STATE, _SAME_PARAMETER, _SAME_MULTIPLE = 1e-7, 1e-9, 1e-6


def _branch_point(sheet: EquilibriumEquations, node: ImplicitPoint) -> Array | None:
    """The place where two branches cross, if a zero of the determinant is that and not a fold."""
    slopes = node.variety.linearise(node.z).jacobian
    if not np.isfinite(slopes).all():
        return None
    values = np.linalg.svd(slopes, compute_uv=False)
    if values[1] > _NEAR_CROSSING * values[0]:
        return None
    system = ImplicitCurve(sheet, sheet.crossing(), {}).linearise
    solution = newton(
        system, node.z, tolerance=_CROSSING_TOLERANCE, noise=_CROSSING_NOISE, reach=_NEAR_CROSSING, rough=True
    )
    if solution is None or abs(solution.linear.residual).max() > _CROSSING_TOLERANCE:
        return None
    return sheet.family.low + solution.point * sheet.family.sides


def _transcritical(family: Family, place: Array) -> SpecialPoint:
    """The point where two branches cross. It is a pitchfork if the centre manifold has no quadratic term."""
    point = family.point("transcritical", place)
    with working(128):
        state, sides = ([arb(x) for x in pair] for pair in (point.state.values(), family.sides[:2].tolist()))
        rates = expand_in_basis(point.model, state, [sides[0], arb(0)], [arb(0), sides[1]], 3)
        linear, quadratic, cubic = (
            np.array([[float(rate[degree - k, k].real) for k in range(degree + 1)] for rate in rates])
            for degree in (1, 2, 3)
        )
    if not all(np.isfinite(terms).all() for terms in (linear, quadratic, cubic)):
        return point
    left, _, right = np.linalg.svd(linear)
    u, v = right[1]
    squares, cubes = np.array([u * u, u * v, v * v]), np.array([u**3, u * u * v, u * v * v, v**3])
    drift = left[:, 1] @ quadratic @ squares
    parts = abs(left[:, 1]) @ (abs(quadratic) @ abs(squares) + abs(cubic) @ abs(cubes))
    return replace(point, pitchfork=bool(abs(drift) <= _VANISHES * parts + _NULL_ROUNDING * abs(quadratic).max()))


def first_lyapunov(family: Family, node: ImplicitPoint) -> float:
    """l1 at a node of zero trace; NaN unless that is a Hopf point."""
    if not node.test("determinant") > 0:
        return np.nan
    model, point = family.at(node.place[2:]), [arb(x) for x in node.place[:2].tolist()]
    with working(128):
        entries = jacobian(model, point)
        return float(focal_values(model, point, entries, 1)[2][0]) if entries else np.nan


def branches(family: Family, seeds: Array) -> Found:
    """One parameter: every branch of equilibria, with its folds, transcritical points and Hopf points."""
    curves, points = [], []
    for sheet in sheets(family):
        growth = {f"growth {i}": rate for i, rate in sheet.growth.items()}
        tests = {"fold": sheet.fold, "trace": sheet.trace, "determinant": sheet.determinant} | growth
        watched = watching("fold", *growth) if sheet.axes else watching("fold", "trace")
        for path in ImplicitCurve(sheet, sheet.equations, tests).paths(seeds, watched):
            rows = []
            for node, mark, *_ in path.nodes:
                trace, determinant = node.test("trace"), node.test("determinant")
                rows.append(Row(node.place, None if mark else trace < 0 < determinant))
                if mark == "trace" and determinant > 0:
                    period = float(2 * np.pi / np.sqrt(determinant))
                    points.append(family.point("hopf", node.place, l1=first_lyapunov(family, node), period=period))
                elif mark == "fold" and (place := _branch_point(sheet, node)) is not None:
                    points.append(_transcritical(family, place))
                elif mark == "fold":
                    points.append(family.point("fold", node.place))
                elif mark in growth:
                    points.append(_transcritical(family, node.place))
            curves.append(assemble(family, "equilibrium", rows, path.stops))
    return curves, distinct(family, points, {"fold": "transcritical"})


def bifurcation_curves(
    family: Family, seeds: Sequence[SpecialPoint], neutral_saddles: bool
) -> tuple[list[Curve], list[list[Span | None]], list[SpecialPoint]]:
    """Two parameters: the curves of folds, transcritical points and Hopf points; their spans; and their points."""
    curves: list[Curve] = []
    curve_spans: list[list[Span | None]] = []
    points: list[SpecialPoint] = []
    every = sheets(family)

    def follow(
        kind: str, variety: ImplicitCurve, watched: Mapping[str, TestFunction[ImplicitPoint]]
    ) -> Iterator[CurveComponent]:
        places = np.array([family.place(point) for point in seeds if point.kind == kind])
        for path in variety.paths(places, watched):
            special = (entry for entry in path.nodes if entry.mark not in ("", "determinant"))
            points.extend(family.point(entry.mark, entry.node.place) for entry in special)
            yield path

    def plain(
        kind: str, sheet: EquilibriumEquations, equations: list[Term], tests: dict[str, Quantity], turning: str = ""
    ) -> None:
        watched = watching(*tests) | ({turning: _curvature} if turning else {})
        for path in follow(kind, ImplicitCurve(sheet, equations, tests), watched):
            curves.append(assemble(family, kind, [Row(entry.node.place) for entry in path.nodes], path.stops))
            curve_spans.append(spans(path.nodes))

    for sheet in every:
        takens = {} if sheet.axes else {"bogdanov-takens": sheet.trace}
        plain("fold", sheet, [*sheet.equations, sheet.fold.value], takens, turning="cusp")
        plain("transcritical", sheet, sheet.crossing(), {}, turning="backward onset")
        for i, rate in sheet.growth.items():
            beyond = next(other for other in every if {*other.axes} == {*sheet.axes} - {i})
            plain("transcritical", sheet, [*sheet.equations, rate.value], {"backward onset": beyond.fold})

    sheet, l1 = every[0], cache(partial(first_lyapunov, family))
    zero_trace = ImplicitCurve(sheet, [*sheet.equations, sheet.trace.value], {"determinant": sheet.determinant})
    for path in follow("hopf", zero_trace, watching("determinant") | {"bautin": l1}):
        for kind, nodes, stops in _split(path):
            if kind == "hopf" or neutral_saddles:
                rows = [Row(node.place, l1=np.nan if mark == "determinant" else l1(node)) for node, mark, *_ in nodes]
                curves.append(assemble(family, kind, rows, stops))
                curve_spans.append(spans(nodes))
    return curves, curve_spans, distinct(family, points, {"cusp": "backward onset"})


def _curvature(node: ImplicitPoint) -> Array:
    """The null vector times the determinant's slope along it: this reverses where the quadratic term vanishes."""
    slopes = node.variety.linearise(node.z).jacobian[:3, :2]
    if not np.isfinite(slopes).all():
        return np.full(2, np.nan)
    null = np.linalg.svd(slopes[:2])[2][-1]
    return null * (slopes[2] @ null)


def _split(path: CurveComponent) -> Iterator[tuple[str, list[MonitoredPoint[ImplicitPoint]], list[Termination]]]:
    """Cut a curve of zero trace into Hopf points and neutral saddles."""
    nodes, stops, cut = path.nodes, path.stops, Termination("a double zero eigenvalue")
    marks = [n for n, entry in enumerate(nodes) if entry.mark == "determinant"]
    if marks and stops[0].reason == CLOSED:  # start a closed curve at one of its cuts
        nodes, stops = nodes[marks[0] : -1] + nodes[: marks[0] + 1], (cut, cut)
        marks = [n - marks[0] for n in marks[1:]]
    for first, last in pairwise(sorted({0, *marks, len(nodes) - 1})):
        piece = nodes[first : last + 1]
        kind = "hopf" if sum(entry.node.test("determinant") for entry in piece) > 0 else "neutral saddle"
        yield kind, piece, [cut if first else stops[0], stops[1] if last == len(nodes) - 1 else cut]


def distinct(family: Family, points: Sequence[SpecialPoint], yields: dict[str, str]) -> list[SpecialPoint]:
    """Each point once. A kind gives way to the one that ``yields`` names for it, where they coincide."""
    kept: list[SpecialPoint] = []
    same = family.sides * [_SAME_STATE, _SAME_STATE, *[_SAME_PARAMETER] * len(family.names)]

    def covers(other: SpecialPoint, point: SpecialPoint) -> bool:
        if other.kind not in (point.kind, yields.get(point.kind)):
            return False
        slack = same if other.kind == point.kind else _SAME_MULTIPLE * family.sides
        return bool((abs(family.place(other) - family.place(point)) < slack).all())

    for point in sorted(points, key=lambda point: point.kind in yields):
        if not any(covers(other, point) for other in kept):
            kept.append(point)
    return kept
