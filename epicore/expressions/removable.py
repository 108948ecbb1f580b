"""Remove the removable singularities of a rate: the lines on which it is 0/0, as u/(1 - exp(-u)) is on u = 0.

Each factor that vanishes on the line is written as a power of u times a function that does not, and the powers
cancel. The example becomes 1/exprel(-u). Off the line every step is an identity, so no value changes.

Algebra can be slow, so each part is first tried in floating point, at one point of the line. That only decides where
algebra is worth trying.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epicore.base.lazy import cached_property

from .derivative import derivative
from .evaluate import FLOATS, evaluate
from .percapita import exact_quotient, per_capita, vanishes, without_expm1

#: No model is 0/0 to a higher order. The bound stops at a factor that is zero everywhere.
_MAX_ORDER = 6
#: A part with more operations than this is not factored, nor searched for conditions on the parameters.
_MAX_OPERATIONS = 60
#: A part may be zero on the line if it is this much smaller there than beside it.
_ZERO_RATIO = 1e-6
#: A trial takes a point of the line, and one on either side at this relative distance.
_TRIAL_OFFSETS = np.array([0, 1e-2, -1e-2])
#: In each trial, the other symbols are drawn from between this and 1. The first trials keep them all positive.
_TRIAL_LOWER_ENDS = (0.2, 0.2, -1, -1, -1, -1)
#: Values of a variable between which the line is looked for.
_SCAN = np.concatenate([-np.geomspace(1.1e9, 1.1e-9, 200), np.geomspace(0.9e-9, 0.9e9, 200)])
#: Brent's method needs an absolute tolerance. With this one, only its relative tolerance counts.
_ROOT_XTOL = 1e-300
#: The symbol for the expression that is zero on the line.
_U = sp.Dummy("u")
Symbols = tuple[sp.Symbol, ...]


def continued(
    field: tuple[sp.Expr, ...], variables: tuple[str, ...], parameters: Mapping[str, sp.Expr]
) -> tuple[sp.Expr, ...]:
    """The rates without their removable singularities.

    (v - a)/(1 - exp(b - v)) has one only if a = b. Where the ``parameters`` meet such a condition, their values
    are put in.
    """
    symbols = tuple(map(sp.Symbol, variables))
    field, conditions = _continued(field, symbols)
    if conditions:
        values = {sp.Symbol(name): value for name, value in parameters.items()}
        met = [condition for condition in conditions if condition.xreplace(values) == 0]
        used = {symbol: values[symbol] for condition in met for symbol in condition.free_symbols & values.keys()}
        if used:
            field, _ = _continued(tuple(rate.xreplace(used) for rate in field), symbols)
    return field


@lru_cache(maxsize=256)
def _continued(field: tuple[sp.Expr, ...], variables: Symbols) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The field, and expressions in the parameters whose vanishing might remove another singularity."""
    conditions: list[sp.Expr] = []
    for line in _singular_lines(field, variables):
        field = tuple(map(line.remove, field))
        conditions += line.conditions
    return field, tuple(dict.fromkeys(conditions))


def _denominators(formula: sp.Expr, variables: Symbols) -> Iterator[sp.Expr]:
    for part in sp.preorder_traversal(formula):
        if part.is_Pow and part.exp.is_Integer and part.exp < 0 and part.base.has(*variables):
            yield part.base


def _singular_lines(field: tuple[sp.Expr, ...], variables: Symbols) -> Iterator["_SingularLine"]:
    """Each line, straight or not, on which some denominator is zero."""
    lines: list[_SingularLine] = []
    for denominator in dict.fromkeys(each for rate in field for each in _denominators(rate, variables)):
        for u in _candidate_zeros(denominator, variables):
            if not u.has(*variables) or any(line.looks_zero(u) for line in lines):
                continue
            trial = _trial_point(u, denominator, field, variables)
            if trial is None:
                continue
            line = _SingularLine(u, variables, trial)
            if line.looks_zero(denominator):
                lines.append(line)
                yield line


def _values(formula: sp.Expr, point: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return evaluate([formula], point, FLOATS)[0]


def _trial_point(u: sp.Expr, denominator: sp.Expr, field: tuple[sp.Expr, ...], variables: Symbols) -> dict | None:
    """Arbitrary values of all symbols at which u is zero and the denominator is finite, if any are found.

    One variable is an array, which holds the point of the line and then one on either side.
    """
    from scipy.optimize import brentq  # slow to import

    rng = np.random.default_rng(0)
    names = sorted({symbol.name for symbol in sp.Tuple(*field).free_symbols})
    x = next(x.name for x in variables if u.has(x))
    for low in _TRIAL_LOWER_ENDS:
        point = dict(zip(names, rng.uniform(low, 1, len(names)), strict=True))

        def along(z: Any, point: dict = point) -> Any:
            return _values(u, point | {x: np.asarray(z)})

        signs = np.sign(along(_SCAN))
        sign_changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        for n in sorted(sign_changes, key=lambda n: abs(_SCAN[n]))[:2]:  # the two that are nearest to zero
            root = brentq(lambda z: np.nan_to_num(along(z)), _SCAN[n], _SCAN[n + 1], xtol=_ROOT_XTOL, disp=False)
            trial = point | {x: root + (1 + abs(root)) * _TRIAL_OFFSETS}
            if np.isfinite(_values(denominator, trial)[0]):
                return trial
    return None


def _candidate_zeros(denominator: sp.Expr, variables: Symbols) -> Iterator[sp.Expr]:
    """Expressions that may be zero where a denominator is."""
    if denominator.is_polynomial(*variables):
        # One such as 1 + a*x + b*y is linear with the constant term 1, and so has no factors.
        is_irreducible = sp.S.One in denominator.args and not any(
            derivative(denominator, x).has(*variables) for x in variables
        )
        if not is_irreducible and sp.count_ops(denominator) <= _MAX_OPERATIONS:
            denominator = sp.factor(denominator)
        yield from (factor.as_base_exp()[0] for factor in sp.Mul.make_args(denominator))
        return
    for part in sp.preorder_traversal(denominator):
        if not part.has(*variables) or not (part.is_Function or part.is_Pow):
            continue
        is_exponential = isinstance(part, sp.exp) or (part.is_Pow and part.exp.has(*variables))
        inside = part.exp * sp.log(part.base) if is_exponential else part.args[0]
        yield inside - 1 if isinstance(part, sp.log) else inside
        # The denominator may be A + B*part, and is then zero where the part is -A/B.
        linear = denominator.xreplace({part: _U})
        if not linear.has(*variables) and not linear.diff(_U).has(_U):
            level = -linear.xreplace({_U: sp.S.Zero}) / linear.diff(_U)
            if is_exponential and (level.is_positive or isinstance(level, sp.exp)):
                yield inside - (level.exp if isinstance(level, sp.exp) else sp.log(level))
            elif part.is_Pow and level.is_positive:
                yield inside - level ** (1 / part.exp)


class _SingularLine:
    """A line u = 0 on which some denominator is zero, where ``u`` is an expression in the ``variables``.

    ``trial`` is the point at which formulas are tried in floating point, as ``_trial_point`` gives it. ``conditions``
    collects expressions in the parameters whose vanishing might make a singularity on the line removable.
    """

    def __init__(self, u: sp.Expr, variables: Symbols, trial: dict) -> None:
        self.u = u
        self.variables = variables
        self.trial = trial
        self.conditions: list[sp.Expr] = []
        self._splits: dict[sp.Expr, tuple[int, sp.Expr]] = {}

    @cached_property
    def _elimination(self) -> tuple[sp.Expr, sp.Expr]:
        """The substitution that brings in u as a variable: its most complicated term, and that term solved for."""
        terms = sp.Add.make_args(sp.expand_mul(self.u))
        parts = [term.as_independent(*self.variables, as_Add=False) for term in terms if term.has(*self.variables)]
        highest = max((part for _, part in parts), key=lambda part: (sp.count_ops(part), str(part)))
        coefficient = sp.Add(*(factor for factor, part in parts if part == highest))
        return highest, (_U - sp.Add(*terms) + sp.expand_mul(coefficient * highest)) / coefficient

    def in_u(self, formula: sp.Expr) -> sp.Expr:
        """The expression with u as a variable, and each argument simplified so that a zero can be seen."""
        old, new = self._elimination
        changed = formula.xreplace({old: new}) if old.is_Symbol else sp.expand_mul(formula).subs(old, new)
        return changed.replace(lambda part: part.is_Add and part.has(_U) and part.is_polynomial(_U), _collected)

    def looks_zero(self, formula: sp.Expr, *, if_undefined: bool = False) -> bool:
        """Whether, in floating point, a formula is far smaller on the line than beside it."""
        on_line, *beside = np.broadcast_to(abs(_values(formula, self.trial)), len(_TRIAL_OFFSETS))
        if np.isnan(on_line):
            return if_undefined
        scale = min(filter(np.isfinite, beside), default=0)
        return bool(on_line <= _ZERO_RATIO * scale) and formula.has(*self.variables)

    def is_singular(self, formula: sp.Expr) -> bool:
        """Whether some denominator in a formula looks zero on the line."""
        return any(map(self.looks_zero, _denominators(formula, self.variables)))

    def may_cancel(self, formula: sp.Expr) -> bool:
        """Whether a pole might cancel, against a factor that vanishes or against the pole of another term."""
        if formula.is_Add:
            return sum(map(self.is_singular, formula.args)) > 1
        factors = (part for part in formula.args if not (part.is_Pow and part.exp.is_negative))
        return formula.is_Mul and any(self.looks_zero(factor, if_undefined=True) for factor in factors)

    def remove(self, formula: sp.Expr) -> sp.Expr:
        """Cancel the singularity in the smallest parts of an expression in which it does cancel."""
        if not self.is_singular(formula):
            return formula
        formula = formula.func(*map(self.remove, formula.args))
        if formula.is_Mul:
            self.note_conditions(formula)
        if self.is_singular(formula) and self.may_cancel(formula):
            order, regular = self.split(formula)
            if order >= 0 and not self.is_singular(regular):
                return self.u**order * regular
        return formula

    def split(self, formula: sp.Expr) -> tuple[int, sp.Expr]:
        """The power of u in an expression, and the factor that is left."""
        if formula not in self._splits:
            self._splits[formula] = self._split(formula) if formula.has(*self.variables) else (0, formula)
        return self._splits[formula]

    def _split(self, formula: sp.Expr) -> tuple[int, sp.Expr]:
        if formula.is_Mul:
            orders, factors = zip(*map(self.split, formula.args), strict=True)
            return sum(orders), sp.Mul(*factors)
        if formula.is_Pow and formula.exp.is_Integer:
            order, regular = self.split(formula.base)
            return order * int(formula.exp), regular**formula.exp
        lowest = 0
        if self.is_singular(formula):
            if not formula.is_Add:
                return 0, formula
            terms = list(map(self.split, formula.args))
            lowest = min(order for order, _ in terms)
            formula = sp.Add(*(self.u ** (order - lowest) * regular for order, regular in terms))
        if not self.looks_zero(formula, if_undefined=True):
            return lowest, formula
        quotient = self.in_u(formula)
        order = 0
        while order < _MAX_ORDER and self.is_divisible(quotient):
            quotient = without_expm1(per_capita(quotient, _U, exact_quotient))
            order += 1
        return lowest + order, quotient.xreplace({_U: self.u}) if order else formula

    def is_divisible(self, formula: sp.Expr) -> bool:
        """Whether it is zero at u = 0 by substitution, and its quotient would be defined wherever it is itself.

        The quotient of a root or a logarithm holds its value on the line, which might not be real everywhere.
        """
        zero = {_U: sp.S.Zero}
        for part in formula.atoms(sp.log, sp.Pow):
            has_branch_point = isinstance(part, sp.log) or not part.exp.is_Integer
            if has_branch_point and part.args[0].has(_U) and part.args[0].xreplace(zero).has(*self.variables):
                return False
        return formula.has(_U) and not formula.xreplace(zero).has(sp.nan, sp.zoo) and vanishes(formula, _U)

    def note_conditions(self, product: sp.Mul) -> None:
        """Note each factor of a singular product that is constant on the line, since some parameters may make it zero.

        A rational function is passed over, because the exact algebra that finds its equilibria deals with it.
        """
        if product.is_rational_function(*self.variables) or not self.is_singular(product):
            return
        for factor in product.args:
            base, power = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
            if power.is_positive and base.has(*self.variables) and sp.count_ops(base) <= _MAX_OPERATIONS:
                value = self.in_u(base).xreplace({_U: sp.S.Zero})
                if value.free_symbols and not value.has(*self.variables):
                    self.conditions.append(value)


def _collected(polynomial: sp.Expr) -> sp.Expr:
    """A sum that is linear in u, as a*u + b with both parts in lowest terms."""
    slope = polynomial.diff(_U)
    if slope.has(_U) or polynomial.atoms(sp.Function):
        return polynomial
    return sp.cancel(slope) * _U + sp.cancel(polynomial.xreplace({_U: sp.S.Zero}))
