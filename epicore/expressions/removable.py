"""Continue a rate through a line on which its formula is 0/0, as u/(1 - exp(-u)) is on u = 0.

Each factor that vanishes on the line is written as a power of u times a function that does not, and the powers
cancel. The example becomes 1/exprel(-u). Off the line every step is an identity, so no value changes.

Algebra can be slow, so each part is first tried in floating point, at one point of the line. That only decides where
algebra is worth trying.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import brentq
from sympy.codegen.cfunctions import expm1, log1p

from .derivative import derivative
from .entire import exprel, sinc
from .evaluate import FLOATS, evaluate
from .percapita import increment, per_capita, vanishes

#: No model is 0/0 to a higher order. The bound stops at a factor that is zero everywhere.
HIGHEST_ORDER = 6
#: A part with more operations than this is not factored, nor searched for conditions on the parameters.
SHORT = 60
#: A part may be zero on the line if it is this much smaller there than beside it.
SMALL = 1e-6
#: Values of a variable between which the line is looked for.
_SCAN = np.concatenate([-np.geomspace(1.1e9, 1.1e-9, 200), np.geomspace(0.9e-9, 0.9e9, 200)])
_U = sp.Dummy("u")
Symbols = tuple[sp.Symbol, ...]


def continued(
    field: tuple[sp.Expr, ...], variables: tuple[str, ...], parameters: Mapping[str, sp.Expr]
) -> tuple[sp.Expr, ...]:
    """The rates without their removable singularities.

    (v - a)/(1 - exp(b - v)) has one only if a = b. Where the ``parameters`` meet such a condition, they go in.
    """
    symbols = tuple(map(sp.Symbol, variables))
    field, conditions = _continued(field, symbols)
    if conditions:
        values = {sp.Symbol(name): value for name, value in parameters.items()}
        met = [condition for condition in conditions if condition.xreplace(values) == 0]
        if used := {symbol: values[symbol] for condition in met for symbol in condition.free_symbols & values.keys()}:
            field, _ = _continued(tuple(rate.xreplace(used) for rate in field), symbols)
    return field


@lru_cache(maxsize=256)
def _continued(field: tuple[sp.Expr, ...], variables: Symbols) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The field, and expressions in the parameters whose vanishing might remove another singularity."""
    conditions: list[sp.Expr] = []
    for line in _lines(field, variables):
        field = tuple(map(line.remove, field))
        conditions += line.conditions
    return field, tuple(dict.fromkeys(conditions))


def _denominators(node: sp.Expr, variables: Symbols) -> Iterator[sp.Expr]:
    for part in sp.preorder_traversal(node):
        if part.is_Pow and part.exp.is_Integer and part.exp < 0 and part.base.has(*variables):
            yield part.base


def _lines(field: tuple[sp.Expr, ...], variables: Symbols) -> Iterator["_SingularLine"]:
    """Each line, straight or not, on which some denominator is zero."""
    lines: list[_SingularLine] = []
    for base in dict.fromkeys(base for rate in field for base in _denominators(rate, variables)):
        for u in _guesses(base, variables):
            if u.has(*variables) and not any(line.looks_zero(u) for line in lines):
                trial = next(_trial_points(u, base, field, variables), None)
                if trial and (line := _SingularLine(u, variables, trial)).looks_zero(base):
                    lines.append(line)
                    yield line


def _values(node: sp.Expr, point: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return evaluate([node], point, FLOATS)[0]


def _trial_points(u: sp.Expr, base: sp.Expr, field: tuple[sp.Expr, ...], variables: Symbols) -> Iterator[dict]:
    """Arbitrary values of all symbols, with one variable an array: a point of the line, and one on either side."""
    rng, names = np.random.default_rng(0), sorted({s.name for s in sp.Tuple(*field).free_symbols})
    x = next(x.name for x in variables if u.has(x))
    for low in (0.2, 0.2, -1, -1, -1, -1):  # first as if everything were positive
        point = dict(zip(names, rng.uniform(low, 1, len(names)), strict=True))

        def along(z: Any, point: dict = point) -> Any:
            return _values(u, point | {x: np.asarray(z)})

        signs = np.sign(along(_SCAN))
        for n in sorted(np.flatnonzero(signs[:-1] * signs[1:] < 0), key=lambda n: abs(_SCAN[n]))[:2]:
            root = brentq(lambda z: np.nan_to_num(along(z)), _SCAN[n], _SCAN[n + 1], xtol=1e-300, disp=False)
            trial = point | {x: root + (1 + abs(root)) * np.array([0, 1e-2, -1e-2])}
            if np.isfinite(_values(base, trial)[0]):
                yield trial


def _guesses(base: sp.Expr, variables: Symbols) -> Iterator[sp.Expr]:
    """Expressions that may be zero where a denominator is."""
    if base.is_polynomial(*variables):
        is_prime = sp.S.One in base.args and not any(derivative(base, x).has(*variables) for x in variables)
        factors = sp.Mul.make_args(base if is_prime or sp.count_ops(base) > SHORT else sp.factor(base))
        yield from (factor.as_base_exp()[0] for factor in factors)
        return
    for part in sp.preorder_traversal(base):
        if not part.has(*variables) or not (part.is_Function or part.is_Pow):
            continue
        exponential = isinstance(part, sp.exp) or (part.is_Pow and part.exp.has(*variables))
        inside = part.exp * sp.log(part.base) if exponential else part.args[0]
        yield inside - 1 if isinstance(part, sp.log) else inside
        # The denominator may be A + B*part, and is then zero where the part is -A/B.
        linear = base.xreplace({part: _U})
        if not linear.has(*variables) and not linear.diff(_U).has(_U):
            level = -linear.xreplace({_U: sp.S.Zero}) / linear.diff(_U)
            if exponential and (level.is_positive or isinstance(level, sp.exp)):
                yield inside - (level.exp if isinstance(level, sp.exp) else sp.log(level))
            elif part.is_Pow and level.is_positive:
                yield inside - level ** (1 / part.exp)


class _SingularLine:
    """The set u = 0."""

    def __init__(self, u: sp.Expr, variables: Symbols, trial: dict) -> None:
        self.u, self.variables, self.trial = u, variables, trial
        self.conditions: list[sp.Expr] = []
        self._known: dict[sp.Expr, tuple[int, sp.Expr]] = {}

    @cached_property
    def _elimination(self) -> tuple[sp.Expr, sp.Expr]:
        """The term of u of the highest degree, and the same in terms of u itself."""
        terms = sp.Add.make_args(sp.expand_mul(self.u))
        parts = [term.as_independent(*self.variables, as_Add=False) for term in terms if term.has(*self.variables)]
        highest = max((part for _, part in parts), key=lambda part: (sp.count_ops(part), str(part)))
        factor = sp.Add(*(factor for factor, part in parts if part == highest))
        return highest, (_U - sp.Add(*terms) + sp.expand_mul(factor * highest)) / factor

    def in_u(self, node: sp.Expr) -> sp.Expr:
        """The expression with u as a variable, and each argument simplified so that a zero can be seen."""
        old, new = self._elimination
        changed = node.xreplace({old: new}) if old.is_Symbol else sp.expand_mul(node).subs(old, new)
        return changed.replace(lambda part: part.is_Add and part.has(_U) and part.is_polynomial(_U), _collected)

    def looks_zero(self, node: sp.Expr, *, if_undefined: bool = False) -> bool:
        on, *beside = np.broadcast_to(abs(_values(node, self.trial)), 3)
        if np.isnan(on):
            return if_undefined
        return bool(on <= SMALL * min(filter(np.isfinite, beside), default=0)) and node.has(*self.variables)

    def is_singular(self, node: sp.Expr) -> bool:
        return any(map(self.looks_zero, _denominators(node, self.variables)))

    def may_cancel(self, node: sp.Expr) -> bool:
        """A pole can cancel against a factor that vanishes, or against the pole of another term."""
        if node.is_Add:
            return sum(map(self.is_singular, node.args)) > 1
        factors = (part for part in node.args if not (part.is_Pow and part.exp.is_negative))
        return node.is_Mul and any(self.looks_zero(factor, if_undefined=True) for factor in factors)

    def remove(self, node: sp.Expr) -> sp.Expr:
        """Cancel the singularity in the smallest parts of an expression in which it does cancel."""
        if not self.is_singular(node):
            return node
        node = node.func(*map(self.remove, node.args))
        if node.is_Mul:
            self.note_conditions(node)
        if self.is_singular(node) and self.may_cancel(node):
            order, regular = self.split(node)
            if order >= 0 and not self.is_singular(regular):
                return self.u**order * regular
        return node

    def split(self, node: sp.Expr) -> tuple[int, sp.Expr]:
        """The power of u in an expression, and the factor that is left."""
        if node not in self._known:
            self._known[node] = self._split(node) if node.has(*self.variables) else (0, node)
        return self._known[node]

    def _split(self, node: sp.Expr) -> tuple[int, sp.Expr]:
        if node.is_Mul:
            orders, factors = zip(*map(self.split, node.args), strict=True)
            return sum(orders), sp.Mul(*factors)
        if node.is_Pow and node.exp.is_Integer:
            order, regular = self.split(node.base)
            return order * int(node.exp), regular**node.exp
        lowest = 0
        if self.is_singular(node):
            if not node.is_Add:
                return 0, node
            terms = list(map(self.split, node.args))
            lowest = min(order for order, _ in terms)
            node = sp.Add(*(self.u ** (order - lowest) * regular for order, regular in terms))
        if not self.looks_zero(node, if_undefined=True):
            return lowest, node
        quotient, order = self.in_u(node), 0
        while order < HIGHEST_ORDER and self.is_divisible(quotient):
            quotient, order = _plain(per_capita(quotient, _U, _exactly)), order + 1
        return lowest + order, quotient.xreplace({_U: self.u}) if order else node

    def is_divisible(self, node: sp.Expr) -> bool:
        """Whether it is zero at u = 0 by substitution, and its quotient would be defined wherever it is itself.

        The quotient of a root or a logarithm holds its value on the line, which might not be real everywhere.
        """
        zero = {_U: sp.S.Zero}
        for part in node.atoms(sp.log, sp.Pow):
            branches = isinstance(part, sp.log) or not part.exp.is_Integer
            if branches and part.args[0].has(_U) and part.args[0].xreplace(zero).has(*self.variables):
                return False
        return node.has(_U) and not node.xreplace(zero).has(sp.nan, sp.zoo) and vanishes(node, _U)

    def note_conditions(self, product: sp.Mul) -> None:
        """A factor that is constant on the line might be zero there. Algebra deals with a rational field."""
        if product.is_rational_function(*self.variables) or not self.is_singular(product):
            return
        for factor in product.args:
            base, power = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
            if power.is_positive and base.has(*self.variables) and sp.count_ops(base) <= SHORT:
                value = self.in_u(base).xreplace({_U: sp.S.Zero})
                if value.free_symbols and not value.has(*self.variables):
                    self.conditions.append(value)


def _collected(polynomial: sp.Expr) -> sp.Expr:
    """A sum that is linear in u, as a*u + b with both parts in lowest terms."""
    slope = polynomial.diff(_U)
    if slope.has(_U) or polynomial.atoms(sp.Function):
        return polynomial
    return sp.cancel(slope) * _U + sp.cancel(polynomial.xreplace({_U: sp.S.Zero}))


def _exactly(term: sp.Expr, u: sp.Symbol) -> sp.Expr:
    """``term/u`` for a single function that vanishes with u."""
    if not term.is_Function:
        return term / u
    inside = term.args[0]
    if not vanishes(inside, u):  # as in cos(u + pi/2)
        return per_capita(increment(term, u), u, _exactly)
    chords = {
        expm1: lambda: exprel(inside, 0),
        log1p: lambda: 1 / exprel(sp.log(1 + inside), 0),
        sp.sin: lambda: sinc(inside, 0),
        sp.tan: lambda: sinc(inside, 0) / sp.cos(inside),
        sp.sinh: lambda: (exprel(inside, 0) + exprel(-inside, 0)) / 2,
        sp.tanh: lambda: 2 / (1 / exprel(2 * inside, 0) + 1 / exprel(-2 * inside, 0)),
        sinc: lambda: term.chord(),
    }
    return chords[term.func]() * per_capita(inside, u, _exactly)


def _plain(node: sp.Expr) -> sp.Expr:
    """Without ``expm1`` and ``log1p``, which only the integrator knows."""
    return node.replace(expm1, lambda z: z * exprel(z, 0)).replace(log1p, lambda z: sp.log(1 + z))
