"""Branches of equilibria, and the curves and points at which they bifurcate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from ..evaluate import working
from ..local.hopf import focal_values
from ..local.jets import expand_in_basis
from ..local.limits import jacobian
from ..local.locate import SpecialPoint
from ..model import Array
from .curve import Curve, assemble
from .family import TINY, Family
from .variety import Path, Point, Variety, watching
from .walk import CLOSED, Stop

Found = tuple[list[Curve], list[SpecialPoint]]
#: A pitchfork is a double root, so it is placed to half the digits. A coefficient that is smaller is zero there.
_VANISHES = 1e-7


class Sheet(NamedTuple):
    """The equilibria off the invariant axes, or those on some of them; sheets meet at transcritical points.

    ``fold`` is the determinant of the sheet's own equations, ``trace`` and ``determinant`` are those of the
    field, and ``growth`` has the eigenvalue across each of the ``axes`` that the sheet lies on.
    """

    equations: tuple[sp.Expr, sp.Expr]
    fold: sp.Expr
    trace: sp.Expr
    determinant: sp.Expr
    growth: dict[int, sp.Expr]
    axes: set[int]


def sheets(family: Family) -> list[Sheet]:
    x = [sp.Symbol(name) for name in family.model.variables]
    options = [
        (False, True) if axis and low <= 0 <= high else (False,)
        for axis, (low, high) in zip(family.axes, family.box, strict=False)
    ]
    found = []
    for on in product(*options):
        rates = [rate.xreplace({x[i]: TINY for i in range(2) if on[i]}) for rate in family.reduced]
        f, g = (x[i] if on[i] else rates[i] for i in range(2))
        a, b, c, d = (h.diff(z) for h in (f, g) for z in x)
        p, q = (rates[i] if on[i] else x[i] if family.axes[i] else 1 for i in range(2))
        defined = [not rate.xreplace(dict.fromkeys(x, sp.S.Zero)).has(sp.nan) or not all(on) for rate in family.reduced]
        # With an exponent that varies, the eigenvalue across the axis jumps and has no zero to solve for.
        steady = [all(power.exp.is_number for power in rate.atoms(sp.Pow) if power.base == TINY) for rate in rates]
        growth = {i: rates[i] for i in range(2) if on[i] and defined[i] and steady[i]}
        found.append(
            Sheet((f, g), a * d - b * c, p * a + q * d, p * q * (a * d - b * c), growth, {i for i in range(2) if on[i]})
        )
    return found


def _crossing(family: Family, sheet: Sheet) -> list[sp.Expr]:
    """Equations for a point at which the sheet crosses itself: no parameter moves the equations off zero there."""
    f, g = sheet.equations
    x = [sp.Symbol(name) for name in family.model.variables]
    return [f, g, sheet.fold, *(f.diff(z) * g.diff(p) - g.diff(z) * f.diff(p) for z in x for p in family.symbols)]


def _branch_point(family: Family, sheet: Sheet, node: Point) -> Array | None:
    """The place where two branches cross, if a zero of the determinant is that and not a fold."""
    values = np.linalg.svd(node.variety.linearise(node.z)[1], compute_uv=False)
    if values[1] > 1e-3 * values[0]:
        return None
    crossing, z = Variety(family, _crossing(family, sheet), {}), node.z
    for _ in range(30):
        residual, slopes = crossing.linearise(z)
        if not np.isfinite(slopes).all():
            return None
        z = z - np.linalg.lstsq(slopes, residual)[0]
    return family.low + z * family.sides if abs(residual).max() < 1e-13 and abs(z - node.z).max() < 1e-3 else None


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
    drift = left[:, 1] @ quadratic @ [u * u, u * v, v * v]
    return replace(point, pitchfork=bool(abs(drift) < _VANISHES * (abs(quadratic).max() + abs(cubic).max())))


def first_lyapunov(family: Family, node: Point) -> float:
    """l1 at a node of zero trace; NaN unless that is a Hopf point."""
    if not node.tests["determinant"] > 0:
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
        watched = watching("fold", *growth, *([] if sheet.axes else ["trace"]))
        for path in Variety(family, sheet.equations, tests).paths(seeds, watched):
            rows = []
            for node, name in path.nodes:
                trace, determinant = node.tests["trace"], node.tests["determinant"]
                rows.append({"place": node.place, "stable": 0 if name else 1 if trace < 0 < determinant else -1})
                if name == "trace" and determinant > 0:
                    period = float(2 * np.pi / np.sqrt(determinant))
                    points.append(family.point("hopf", node.place, l1=first_lyapunov(family, node), period=period))
                elif name == "fold" and (place := _branch_point(family, sheet, node)) is not None:
                    points.append(_transcritical(family, place))
                elif name == "fold":
                    points.append(family.point("fold", node.place))
                elif name in growth:
                    points.append(_transcritical(family, node.place))
            curves.append(assemble(family, "equilibrium", rows, path.stops))
    return curves, distinct(family, points, {"fold": "transcritical"})


def bifurcation_curves(family: Family, seeds: Sequence[SpecialPoint], neutral_saddles: bool) -> Found:
    """Two parameters: the curves of folds, transcritical points and Hopf points, with the points on them."""
    curves: list[Curve] = []
    points: list[SpecialPoint] = []
    every = sheets(family)

    def follow(kind: str, equations: Sequence[sp.Expr], tests: dict, watched: dict) -> Iterator[Path]:
        places = np.array([family.place(point) for point in seeds if point.kind == kind])
        for path in Variety(family, equations, tests).paths(places, watched):
            points.extend(
                family.point(name, node.place) for node, name in path.nodes if name not in ("", "determinant")
            )
            yield path

    def plain(kind: str, equations: Sequence[sp.Expr], tests: dict, watched: dict) -> None:
        for path in follow(kind, equations, tests, watched):
            curves.append(assemble(family, kind, [{"place": node.place} for node, _ in path.nodes], path.stops))

    for sheet in every:
        takens = {"bogdanov-takens": sheet.trace} if not sheet.axes else {}
        plain("fold", [*sheet.equations, sheet.fold], takens, watching(*takens) | {"cusp": _curvature})
        plain("transcritical", _crossing(family, sheet), {}, {"backward onset": _curvature})
        for i, rate in sheet.growth.items():
            beyond = next(other for other in every if other.axes == sheet.axes - {i})
            onset = {"backward onset": beyond.fold.xreplace({sp.Symbol(family.model.variables[i]): TINY})}
            plain("transcritical", [*sheet.equations, rate], onset, watching(*onset))

    sheet = every[0]
    watched = watching("determinant") | {"bautin": lambda node: first_lyapunov(family, node)}
    for path in follow("hopf", [*sheet.equations, sheet.trace], {"determinant": sheet.determinant}, watched):
        for kind, nodes, stops in _split(path):
            if kind == "hopf":
                rows = [
                    {"place": n.place, "l1": np.nan if name == "determinant" else first_lyapunov(family, n)}
                    for n, name in nodes
                ]
                curves.append(assemble(family, kind, rows, stops))
            elif neutral_saddles:
                curves.append(assemble(family, kind, [{"place": n.place} for n, _ in nodes], stops))
    return curves, distinct(family, points, {"cusp": "backward onset"})


def _curvature(node: Point) -> Array:
    """The null vector times the determinant's slope along it: this reverses where the quadratic term vanishes."""
    slopes = node.variety.linearise(node.z)[1][:3, :2]
    if not np.isfinite(slopes).all():
        return np.full(2, np.nan)
    null = np.linalg.svd(slopes[:2])[2][-1]
    return null * (slopes[2] @ null)


def _split(path: Path) -> Iterator[tuple[str, list[tuple[Point, str]], list[Stop]]]:
    """Cut a curve of zero trace into Hopf points and neutral saddles."""
    nodes, stops, cut = path.nodes, path.stops, Stop("a double zero eigenvalue")
    marks = [n for n, (_, name) in enumerate(nodes) if name == "determinant"]
    if marks and stops[0].reason == CLOSED:  # start a closed curve at one of its cuts
        nodes, stops = nodes[marks[0] : -1] + nodes[: marks[0] + 1], (cut, cut)
        marks = [n - marks[0] for n in marks[1:]]
    for first, last in pairwise(sorted({0, *marks, len(nodes) - 1})):
        piece = nodes[first : last + 1]
        kind = "hopf" if sum(node.tests["determinant"] for node, _ in piece) > 0 else "neutral saddle"
        yield kind, piece, [cut if first else stops[0], stops[1] if last == len(nodes) - 1 else cut]


def distinct(family: Family, points: Sequence[SpecialPoint], yields: dict[str, str]) -> list[SpecialPoint]:
    """Each point once. A kind gives way to the one that ``yields`` names for it, where they coincide."""
    kept: list[SpecialPoint] = []
    for point in sorted(points, key=lambda point: point.kind in yields):
        place = family.place(point)
        slack = {point.kind: [1e-7, 1e-7, *[1e-9] * len(family.names)], yields.get(point.kind): [1e-6]}
        if not any(
            p.kind in slack and (abs(family.place(p) - place) < family.sides * slack[p.kind]).all() for p in kept
        ):
            kept.append(point)
    return kept
