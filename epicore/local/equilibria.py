"""Every equilibrium in the window, with its kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp
from flint import arb

from ..model import Model, require_planar
from ..results import Findings, Region, Table, Tabular
from . import algebraic, subdivision
from .jets import expand_in_basis
from .precise import PRECISION, clean, is_equilibrium, is_zero, jacobian, working

Matrix = tuple[tuple[float, float], tuple[float, float]]


@dataclass(frozen=True, repr=False)
class Equilibrium(Tabular):
    """A point of rest. Its floats are rounded from at least 35 digits, and a zero among them is a true zero.

    ``kind`` is one of ``stable node``, ``unstable node``, ``stable focus``, ``unstable focus``, ``saddle``,
    ``saddle-node``, ``weak focus`` (a centre too), ``cusp``, ``degenerate`` and ``non-smooth``.
    ``eigenvalues`` are sorted by real part. Without a derivative they are NaN, and ``jacobian`` is None.
    """

    state: Mapping[str, float]
    kind: str
    eigenvalues: tuple[complex, complex]
    jacobian: Matrix | None
    _roots: tuple[tuple[tuple[int, ...], int], ...] = field(default=(), compare=False)

    @cached_property
    def exact(self) -> Mapping[str, sp.Expr] | None:
        """The state as algebraic numbers, if the field is rational."""
        values = [sp.Poly(p, sp.Dummy("z")).root(n, radicals=len(p) <= 3) for p, n in self._roots]
        return dict(zip(self.state, values, strict=True)) if values else None

    def table(self) -> Table:
        return _table("Equilibrium", [self], [])


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Findings[Equilibrium]):
    """The equilibria of a window, in order of their second coordinate, then their first.

    ``exact`` says that they were found by algebra. ``poles`` are the points at which both rates are 0/0
    with no limit of zero: they are not equilibria, but a cycle may surround one.
    """

    exact: bool
    poles: tuple[Mapping[str, float], ...]

    def table(self) -> Table:
        count = {0: "No equilibrium", 1: "1 equilibrium"}.get(len(self), f"{len(self)} equilibria")
        return _table(f"{count} {'in the window' if self.complete else 'found'}", self.found, self.notes())


def _table(title: str, points: Sequence[Equilibrium], notes: list[str]) -> Table:
    rows = [[*e.state.values(), e.kind, e.eigenvalues if e.jacobian else "none"] for e in points]
    return Table(title, [*(points[0].state if points else ()), "kind", "eigenvalues"], rows, notes)


def equilibria(model: Model) -> Equilibria:
    """Every equilibrium in the closed window. A curve of equilibria raises ``ModelError``.

    A rational field is solved exactly, by resultants; any other by an interval search, which warns of any box
    that it cannot decide. Kinds are those of the exact parameters: rounding them splits a saddle-node.

    >>> [point.kind for point in ec.equilibria(ec.models.hu2011)]
    ['stable node', 'saddle', 'unstable focus']
    """
    result = search(model)
    result.warn()
    return result


def search(model: Model) -> Equilibria:
    """``equilibria``, without the warning."""
    require_planar(model)
    try:
        polynomials = algebraic.numerators(model)
        with working(algebraic.precision(polynomials)):
            roots = algebraic.zeros(model, *polynomials)
            points = [([r.ball for r in pair], tuple((r.polynomial, r.index) for r in pair)) for pair in roots]
            return _sorted_out(model, points, [], exact=True)
    except algebraic.NotRational:
        pass
    with working(PRECISION):
        balls, unsettled = subdivision.zeros(model)
        return _sorted_out(model, [(point, ()) for point in balls], unsettled, exact=False)


def _sorted_out(
    model: Model, points: list[tuple[list[arb], tuple]], unsettled: list[Region], *, exact: bool
) -> Equilibria:
    """Zeros of the numerators, each with its algebraic form if it has one, as equilibria and poles."""
    found, poles = [], []
    for point, roots in sorted(points, key=lambda p: (float(p[0][1]), float(p[0][0]))):
        if is_equilibrium(model, point):
            found.append(Equilibrium(model.state(point), *_classify(model, point), roots))
        else:
            poles.append(model.state(point))
    return Equilibria(tuple(found), tuple(unsettled), exact, tuple(poles))


def null_vector(a: arb, b: arb, c: arb, d: arb) -> list[arb]:
    """The unit null vector of a matrix of rank one, with its first component that is not zero positive."""
    x, y = (b, -a) if (a * a + b * b).mid() >= (c * c + d * d).mid() else (d, -c)
    length = (x * x + y * y).sqrt() * (-1 if (y if is_zero(x) else x) < 0 else 1)
    return [x / length, y / length]


def _classify(model: Model, point: list[arb]) -> tuple[str, tuple[complex, complex], Matrix | None]:
    entries = jacobian(model, point)
    if entries is None:
        return "non-smooth", (complex("nan"), complex("nan")), None
    a, b, c, d = entries
    trace, determinant = a + d, a * d - b * c
    discriminant = trace * trace - 4 * determinant
    half = (abs(discriminant).sqrt() if not is_zero(discriminant) else arb(0)) / 2
    if discriminant < 0:
        eigenvalues = complex(clean(trace / 2), -float(half)), complex(clean(trace / 2), float(half))
    else:
        eigenvalues = complex(clean(trace / 2 - half)), complex(clean(trace / 2 + half))
    if determinant < 0:
        kind = "saddle"
    elif not determinant > 0:
        kind = _degenerate(model, point, entries)
    elif is_zero(trace):
        kind = "weak focus"
    else:
        kind = f"{'stable' if trace < 0 else 'unstable'} {'focus' if discriminant < 0 else 'node'}"
    return kind, eigenvalues, ((clean(a), clean(b)), (clean(c), clean(d)))


def _degenerate(model: Model, point: list[arb], entries: list[arb]) -> str:
    """With a zero eigenvalue, the kind depends on the quadratic term along the null direction."""
    if all(map(is_zero, entries)):
        return "degenerate"
    a, b, c, d = entries
    right, left = null_vector(a, b, c, d), null_vector(a, c, b, d)
    f, g = expand_in_basis(model, point, right, [-right[1], right[0]], 2)
    along, across = left[0] * right[0] + left[1] * right[1], left[1] * right[0] - left[0] * right[1]
    quadratic = f[2, 0] * along + g[2, 0] * across
    if not quadratic.is_finite():
        return "non-smooth"
    return "degenerate" if is_zero(quadratic) else "cusp" if is_zero(a + d) else "saddle-node"
