"""The equations that define each kind of degenerate equilibrium. Their unknowns are the state and some parameters."""

from collections.abc import Collection, Sequence
from fractions import Fraction

import sympy as sp
from flint import arb, arb_mat

from epicore.algebra.determinants import hurwitz
from epicore.errors import ModelError
from epicore.expressions.evaluate import BALLS, to_ball
from epicore.local.roots.balls import PRECISION, derivatives, is_zero, newton, widths
from epicore.systems.degenerate_point import DegeneratePoint
from epicore.systems.general import BaseSystem
from epicore.systems.planar import PlanarSystem

from .focal_values import focal_values
from .nilpotent_form import xy_coefficient

#: What vanishes at each kind of point, besides the rates. ``quadratic`` is that term along the null vector, and
#: ``minors`` vanish where two branches of equilibria cross.
CONDITIONS = {
    "fold": ("determinant",),
    "hopf": ("trace",),
    "bautin": ("trace", "l1"),
    "bogdanov-takens": ("trace", "determinant"),
    "degenerate bautin": ("trace", "l1", "l2"),
    "degenerate bogdanov-takens": ("trace", "determinant", "b"),
    "cusp": ("determinant", "quadratic"),
    "transcritical": ("determinant", "minors"),
    "backward onset": ("determinant", "minors", "quadratic"),
}
#: The digits of the parameters during the iteration: all that the working precision holds.
_TRIAL_DIGITS = PRECISION // 3
#: The equations count as solved to within this, which is far below what a float or a typed value could show.
_RESIDUAL = 1e-100
#: The step of a central difference in a parameter. At this size, truncation and rounding both leave 680 bits.
_PARAMETER_STEP = arb(2) ** -340
#: So a simple root is taken to be right to this share of its scales.
_ACCURACY = arb(2) ** -600
#: It is kept to this many digits, which are some fifty bits more than ``SOLVED_BITS``.
_SOLVED_DIGITS = 170
#: A value is recognised as a fraction only if the denominator is at most this.
_LARGEST_DENOMINATOR = 10**25


def rounded(value: arb, digits: int) -> sp.Rational:
    """The middle of a ball, as a decimal fraction."""
    return sp.Rational(value.mid().str(digits, radius=False))


def is_exact(point: DegeneratePoint) -> bool:
    """Whether the parameters of a solved point were all recognised as fractions."""
    return all(value.q <= _LARGEST_DENOMINATOR for value in point.parameters.values())


class DefiningSystem:
    """The equations of a point of some ``kind`` in a ``model``, in which the parameters called ``names`` are free."""

    def __init__(self, model: BaseSystem, kind: str, names: Sequence[str]) -> None:
        self.model = model
        self.kind = kind
        self.names = names
        self.conditions = CONDITIONS[kind]
        self.count = len(model.variables)

    def at(self, values: Sequence[arb]) -> BaseSystem:
        """The model at these values of the free parameters."""
        return self.model.at({name: rounded(x, _TRIAL_DIGITS) for name, x in zip(self.names, values, strict=True)})

    def residuals(self, unknowns: Sequence[arb], conditions: Sequence[str]) -> list[arb]:
        """The rates and those conditions. The unknowns are the state, followed by the parameters."""
        point = unknowns[: self.count]
        trial = self.at(unknowns[self.count :])
        slopes = derivatives(trial.field, trial.variables)
        if not isinstance(trial, PlanarSystem):
            return self._in_any_dimension(unknowns, trial.evaluate(trial.field + slopes, point, BALLS), conditions)
        f, g, *entries = trial.evaluate(trial.field + slopes, point, BALLS)
        a, b, c, d = entries
        values = {"trace": [a + d], "determinant": [a * d - b * c]}
        if "l1" in conditions:
            focus = focal_values(trial, point, entries, len(conditions) - 1)
            values |= {"l1": focus.values[:1], "l2": focus.values[1:]}
        if "b" in conditions:
            values["b"] = [xy_coefficient(trial, point)]
        if "quadratic" in conditions:
            # It is the slope of the determinant along the null vector. Either row may be zero, so both give one.
            second = trial.evaluate(derivatives(slopes, trial.variables), point, BALLS)
            by_x, by_y = (da * d + a * dd - db * c - b * dc for da, db, dc, dd in (second[::2], second[1::2]))
            values["quadratic"] = [by_x * b - by_y * a, by_x * d - by_y * c]
        if "minors" in conditions:
            columns = [self._parameter_slopes(unknowns, k) for k in range(len(self.names))]
            values["minors"] = [minor for df, dg in columns for minor in (a * dg - c * df, b * dg - d * df)]
        return [f, g, *(value for name in conditions for value in values[name])]

    def _in_any_dimension(self, unknowns: Sequence[arb], values: list[arb], conditions: Sequence[str]) -> list[arb]:
        """The residuals, from the ``values`` of the rates and their Jacobian. A Hurwitz determinant is the trace."""
        count = self.count
        residuals = values[:count]
        columns = [values[count + j :: count] for j in range(count)]
        if "trace" in conditions:
            residuals.append(hurwitz(arb_mat(columns).charpoly().coeffs()[::-1], count - 1))
        if "determinant" in conditions:
            residuals.append(arb_mat(columns).det())
        if "minors" in conditions:
            by_parameter = self._parameter_slopes(unknowns, 0)
            residuals += [arb_mat([*columns[:j], by_parameter, *columns[j + 1 :]]).det() for j in range(count)]
        return residuals

    def _parameter_slopes(self, unknowns: Sequence[arb], k: int) -> list[arb]:
        """The derivatives of the rates by a parameter. A formula for them would fail on an axis, for an exponent."""
        values = unknowns[self.count :]
        step = _PARAMETER_STEP * (1 + abs(values[k].mid()))
        models = (self.at([*values[:k], values[k] + move, *values[k + 1 :]]) for move in (step, -step))
        above, below = (model.evaluate(model.field, unknowns[: self.count], BALLS) for model in models)
        return [(high - low) / (2 * step) for high, low in zip(above, below, strict=True)]

    def solve(
        self, start: Sequence[arb], scales: Sequence[float], iterations: int, held: Collection[int] = ()
    ) -> list[arb] | None:
        """The root that Newton's method finds, or None. The coordinates that are ``held`` keep their start.

        ``scales`` are those of the parameters. Arb must be set to ``PRECISION``.
        """
        sizes = [*widths(self.model), *map(arb, scales)]
        free = [i for i in range(len(start)) if i not in held]

        def complete(unknowns: list[arb]) -> list[arb]:
            moved = dict(zip(free, unknowns, strict=True))
            return [moved.get(i, x) for i, x in enumerate(start)]

        def equations(unknowns: list[arb]) -> list[arb]:
            return [value + arb(0, _RESIDUAL) for value in self.residuals(complete(unknowns), self.conditions)]

        try:
            root = newton(equations, [start[i] for i in free], [sizes[i] for i in free], iterations=iterations)
        except ModelError:  # the model is undefined at a trial
            return None
        if root is None:
            return None
        root = [x + arb(0, size * _ACCURACY) for x, size in zip(complete(root), sizes, strict=True)]
        return [arb(0) if is_zero(x) else x for x in root]

    def point(self, root: Sequence[arb], scales: Sequence[float]) -> DegeneratePoint:
        """The point at a root. It is not solved if the root is multiple, unless its parameters are fractions."""
        fractions = [_fraction(x) for x in root]
        values = [rounded(x, _SOLVED_DIGITS) if q is None else q for x, q in zip(root, fractions, strict=True)]
        sizes = [*widths(self.model), *map(arb, scales)]
        is_accurate = all(x.rad() < 2 * size * _ACCURACY for x, size in zip(root, sizes, strict=True))
        state = dict(zip(self.model.variables, values[: self.count], strict=True))
        parameters = dict(zip(self.names, values[self.count :], strict=True))
        is_solved = is_accurate or None not in fractions[self.count :]
        return DegeneratePoint(self.kind, parameters, state, tuple(scales), is_solved)


def _fraction(value: arb) -> sp.Rational | None:
    """The fraction in a ball, if there is one whose denominator is far too small for that to be chance."""
    # Fractions with denominators up to q lie about 1/q² apart, so one is in the ball by a chance of 1/q.
    error = float(value.rad())
    largest = min(_LARGEST_DENOMINATOR, int(error ** (-1 / 3)) + 1) if error else _LARGEST_DENOMINATOR
    middle = value.mid().fmpq()
    fraction = sp.Rational(Fraction(int(middle.p), int(middle.q)).limit_denominator(largest))
    return fraction if value.overlaps(to_ball(fraction)) else None
