"""The normal form at a double zero eigenvalue, to codimension 3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb

from epicore.base.options import tolerance_option
from epicore.base.results import Table, Tabular
from epicore.errors import ModelError
from epicore.expressions.evaluate import BALLS, to_ball, working
from epicore.local.roots.balls import PRECISION, clean, derivatives, is_zero, newton, widths
from epicore.systems.planar import PlanarSystem, require_planar

from .equilibria import null_vector
from .jets import Jet, expand

_DEGREE = 5


@dataclass(frozen=True, repr=False)
class BogdanovTakens(Tabular):
    """The normal form x' = y, y' = a x² + b xy + ... at a double zero eigenvalue.

    Time is the model's, and x runs along ``null_vector``, of Euclidean length 1 and with its first component
    that is not zero positive; these are MatCont's coefficients. Reversing the vector reverses both.

    Where b = 0, the field is orbitally equivalent to x' = y, y' = a x² + ``x3y`` x³y + ..., by changes of
    coordinates and time that are the identity to first order; elsewhere ``x3y`` is None. The ratio
    ``x3y / a**3`` does not depend on the null vector.

    ``codimension`` is 2 or 3, or None if it is higher. ``kind`` is ``cusp``, or with a = 0 ``saddle``,
    ``focus``, ``elliptic`` or ``degenerate``. ``residual`` is the relative distance from an exact point.
    """

    state: Mapping[str, float]
    a: float
    b: float
    x3y: float | None
    codimension: int | None
    kind: str
    null_vector: tuple[float, float]
    residual: float

    def table(self) -> Table:
        title = f"Bogdanov-Takens point ({self.kind}) of codimension {self.codimension or 'above 3'}"
        values = {"a": self.a, "b": self.b} | ({} if self.x3y is None else {"x^3 y": self.x3y})
        return Table(title, [*self.state, *values], [[*self.state.values(), *values.values()]])


def bogdanov_takens(model: PlanarSystem, equilibrium: Any, *, tolerance: float = 1e-6) -> BogdanovTakens:
    """The normal form at an equilibrium with a double zero eigenvalue, or at a state that rounds to one.

    Rounded parameters split such a point in two, or remove it; the nearest point of zero determinant is used.
    With the window's sides as units, the trace and the field there must be at most ``tolerance`` times the norm
    of the Jacobian. A coefficient that small beside the others counts as zero, and is returned as 0.

    >>> cusp = ec.Model({"x": "y", "y": "x^2 - 3*x*y"}, {}, {"x": (-1, 1), "y": (-1, 1)})
    >>> form = ec.bogdanov_takens(cusp, {"x": 0, "y": 0})
    >>> form.a, form.b, form.codimension
    (1.0, -3.0, 2)
    """
    require_planar(model)
    tolerance_option(tolerance)
    with working(PRECISION):
        start, sides = [to_ball(x) for x in model.point(equilibrium, "the equilibrium")], widths(model)
        point, residual, rate = _nearest(model, start, sides, tolerance)
        q, g, f, cubic = lienard(model, point)
        if not all(value.is_finite() for value in (*g, *f, cubic)):
            raise ModelError(f"the field is not smooth at {model.state(start)}")
        # g[k] and f[k] are rates squared and rates, per length to the power k - 1 and k: put them on one scale.
        sizes = [abs(g[k] / rate**2).mid() ** (1 / (k - 1)) if not is_zero(g[k]) else arb(0) for k in (2, 3, 4)]
        sizes += [abs(f[k] / rate).mid() ** (1 / k) if not is_zero(f[k]) else arb(0) for k in (1, 2, 3)]
        small = tolerance * max(size.mid() for size in sizes)
        a, b = (clean(value) if size > small else 0.0 for value, size in ((g[2], sizes[0]), (f[1], sizes[3])))
        kind, codimension, x3y = "cusp", 2 if b else None, None
        if a and not b:
            x3y = _total([f[3], -f[2] * g[3] / g[2], -3 * g[2] * cubic], tolerance)
            codimension = 3 if x3y else None
        elif not a:
            discriminant = _total([f[1] ** 2, 8 * g[3]], tolerance)
            generic = b and sizes[1] ** 2 * tolerance > small**2 and discriminant
            kind = (
                "degenerate" if not generic else "saddle" if g[3] > 0 else "focus" if discriminant < 0 else "elliptic"
            )
            codimension = 3 if generic and _total([5 * g[3] * f[2], -3 * f[1] * g[4]], tolerance) else None
        state = model.state(map(clean, point))
        return BogdanovTakens(state, a, b, x3y, codimension, kind, (clean(q[0]), clean(q[1])), residual)


def _total(terms: list[arb], tolerance: float) -> float:
    """A sum, or 0 if its terms cancel to within the tolerance."""
    total = sum(terms, arb(0))
    return clean(total) if abs(total) > tolerance * sum(map(abs, terms)) else 0.0


def _nearest(model: PlanarSystem, start: list[arb], sides: list[arb], tolerance: float) -> tuple[list[arb], float, arb]:
    """The nilpotent point that the start stands for, its residual, and the norm of the Jacobian."""
    expressions = model.field + derivatives(model.field, model.variables)

    def scaled(point: list[arb]) -> list[arb]:
        f, g, a, b, c, d = model.evaluate(expressions, point, BALLS)
        return [f / sides[0], g / sides[1], a, b * sides[1] / sides[0], c * sides[0] / sides[1], d]

    entries = scaled(start)[2:]
    rate = sum((x * x for x in entries), arb(0)).mid().sqrt()
    if not rate > 0:
        raise ModelError(f"not a Bogdanov-Takens point: the Jacobian at {model.state(start)} is zero or undefined")

    def defects(point: list[arb]) -> list[arb]:
        f, g, a, b, c, d = scaled(point)
        return [f / rate, g / rate, (a + d) / rate, (a * d - b * c) / rate**2]

    def residual(point: list[arb]) -> float:
        return max(abs(clean(value)) for value in defects(point))

    def on_nullcline(which: int) -> list[arb] | None:
        row = int(abs(entries[2]) + abs(entries[3]) > abs(entries[0]) + abs(entries[1]))
        return newton(lambda x: (lambda values: [values[row], values[which]])(defects(x)), start, sides, iterations=40)

    # The determinant has a simple zero along the nullcline at a cusp; where a = 0, the trace has.
    near = [
        point
        for point in (on_nullcline(3), on_nullcline(2))
        if point and all(abs(x - y) < 10 * tolerance**0.5 * w for x, y, w in zip(point, start, sides, strict=True))
    ]
    point = min([*near, start], key=residual)
    if residual(point) > tolerance:
        a, b, c, d = entries
        raise ModelError(
            f"not a Bogdanov-Takens point: at {model.state(start)} the trace is {clean(a + d):.6g} and the "
            f"determinant {clean(a * d - b * c):.6g}; the residual {residual(point):.3g} exceeds tolerance = "
            f"{tolerance:g}. Solve for the parameters with ec.locate"
        )
    return point, residual(point), rate


def lienard(model: PlanarSystem, point: Sequence[arb]) -> tuple[list[arb], list[arb], list[arb], arb]:
    """Reduce the field to x' = y, y' = g(x) + f(x) y + k y³ + ...; return the null vector, g, f and k.

    The terms left out have a weight above that of x³y, where x weighs 2 and y weighs 3.
    """
    a, b, c, d = model.evaluate(derivatives(model.field, model.variables), point, BALLS)
    q = null_vector(a, b, c, d)
    gain = q[0] * (b * q[0] - a * q[1]) + q[1] * (d * q[0] - c * q[1])
    p = [-q[1] / gain, q[0] / gain]  # the Jacobian takes p to q
    x, y = Jet([[], [1]], _DEGREE), Jet([[], [0, 1]], _DEGREE)

    def rates(v: Jet) -> list[Jet]:
        """The rates of x and v, where the state is point + x*q + v*p, with the linear part made exact."""
        f, g = expand(model, *(x * q[i] + v * p[i] + point[i] for i in range(2)))
        first, second = f * q[0] + g * q[1], (g * q[0] - f * q[1]) * gain
        return [Jet([[], *[linear], *rate.parts[2:]], _DEGREE) for rate, linear in ((first, [0, 1]), (second, []))]

    # Take y = x' as the second coordinate, solving for v one degree at a time; then v' = v_x y + v_y y'.
    v = y
    for _ in range(_DEGREE - 1):
        v = v + y - rates(v)[0]
    force = (rates(v)[1] - v.derivative(0) * y) * v.derivative(1).compose(lambda s: 1 / s)
    # A change of time removes the terms h(x) y²: with H the integral of h, g becomes g exp(-2H) and f, f exp(-H).
    g, f = (Jet([[force[i, j]] for i in range(_DEGREE - j)], _DEGREE) for j in range(2))
    damping = Jet([[], *([force[i, 2] / -(i + 1)] for i in range(3))], _DEGREE).call("exp")
    g, f = g * damping * damping, f * damping
    return q, [g[i, 0].real for i in range(5)], [f[i, 0].real for i in range(4)], force[0, 3].real
