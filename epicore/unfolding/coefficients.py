"""The two kinds of coefficient that a series can have: balls, and exact algebraic numbers."""

from collections.abc import Sequence
from typing import Any, Protocol

import sympy as sp
from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_mat, fmpz_poly

from epicore.base.lazy import cached_property
from epicore.expressions.evaluate import to_ball
from epicore.local.roots.balls import is_zero
from epicore.systems.degenerate_point import SOLVED_BITS

from .algebraic_sum import AlgebraicSum

#: The digits to which a ball is written: the thirty that are promised, and a few to spare for sums of them.
DIGITS = 36
#: The greatest degree of a number field. Beyond it, one exact coefficient fills pages and takes seconds.
MAX_DEGREE = 6
#: Any numbers obey an integer relation that uses all their bits. One that uses at most this share is no accident.
_SIGNIFICANT_SHARE = 0.75
#: A sum of radicals is left plain if its terms are at most this many times its size, since it then loses one digit.
_CANCELLATION = 10


class NotAlgebraic(Exception):
    """A number was not recognised as a member of a number field."""


class Coefficients(Protocol):
    """A field of real numbers. Its members have ``+``, ``-`` and ``*``, and it supplies the rest."""

    def number(self, value: sp.Expr) -> Any:
        """The member that equals an exact number."""

    def from_ball(self, value: arb) -> Any:
        """The member in a ball."""

    def reduced(self, value: Any) -> Any | None:
        """A sum of products in its simplest form, or None if it is zero."""

    def inverse(self, value: Any) -> Any:
        """The reciprocal."""

    def ball(self, value: Any) -> arb:
        """A member as a ball."""

    def expression(self, value: Any) -> sp.Expr:
        """A member as a SymPy number."""


class BallCoefficients:
    """Real balls. One that cannot be told from zero is zero."""

    def number(self, value: sp.Expr) -> arb:
        return to_ball(value)

    def from_ball(self, value: arb) -> arb:
        return value

    def reduced(self, value: arb) -> arb | None:
        return None if is_zero(value) else value

    def inverse(self, value: arb) -> arb:
        return 1 / value

    def ball(self, value: arb) -> arb:
        return value

    def expression(self, value: arb) -> sp.Expr:
        whole = value.unique_fmpz()
        if whole is not None and abs(value - whole) < 10.0**-DIGITS and abs(whole) <= 2:
            return sp.Integer(int(whole))  # as a normalised coefficient is
        return sp.Float(value.mid().str(DIGITS, radius=False), DIGITS)


class NumberField:
    """The polynomials in a real algebraic number, the ``generator``, with fractions for coefficients."""

    def __init__(self, generator: arb) -> None:
        minimal = _minimal_polynomial(generator)
        with_multiplicities: list[Any] = minimal.complex_roots()
        roots = sorted((root.real for root, _ in with_multiplicities if root.imag.is_zero()), key=arb.mid)
        self._index = min(range(len(roots)), key=lambda k: abs(roots[k] - generator).mid())
        self._minimal = minimal
        self._modulus = fmpq_poly(minimal)
        self.generator = roots[self._index]
        self.degree = minimal.degree()

    @classmethod
    def containing(cls, values: Sequence[arb]) -> "NumberField":
        """A field that holds all the numbers. A sum of two generates the field of both, for all but a few weights."""
        field = cls(arb(0))
        for value in values:
            generators = (value + weight * field.generator for weight in range(MAX_DEGREE))
            known = [field.generator, value]
            while not all(map(field._holds, known)):
                generator = next(generators, None)
                if generator is None:
                    raise NotAlgebraic
                field = cls(generator)
        return field

    def _holds(self, value: arb) -> bool:
        try:
            self.from_ball(value)
        except NotAlgebraic:
            return False
        return True

    def number(self, value: sp.Expr) -> fmpq_poly:
        return fmpq_poly([fmpq(value.p, value.q)]) if value.is_Rational else self.from_ball(to_ball(value))

    def from_ball(self, value: arb) -> fmpq_poly:
        if is_zero(value):
            return fmpq_poly()
        # Over the derivative of the minimal polynomial, a member is written with far smaller integers.
        for denominator in (fmpq_poly([1]), self._modulus.derivative()):
            powers = [self.generator**k if k else arb(1) for k in range(self.degree)]
            relation = _integer_relation([-value * self.ball(denominator), *powers])
            if relation and relation[0]:
                return fmpq_poly(relation[1:]) / relation[0] * self.inverse(denominator) % self._modulus
        raise NotAlgebraic

    def reduced(self, value: fmpq_poly) -> fmpq_poly | None:
        return (value if value.degree() < self.degree else value % self._modulus) or None

    def inverse(self, value: fmpq_poly) -> fmpq_poly:
        divisor, inverse, _ = value.xgcd(self._modulus)
        return inverse / divisor[0]

    def ball(self, value: fmpq_poly) -> arb:
        return arb_poly(value.coeffs())(self.generator)

    @cached_property
    def _powers(self) -> list[sp.Expr]:
        polynomial = sp.Poly([int(c) for c in reversed(self._minimal.coeffs())], sp.Symbol("z"))
        root = sp.rootof(polynomial, self._index)
        return [root**k for k in range(self.degree)]

    def expression(self, value: fmpq_poly) -> sp.Expr:
        fractions = [sp.Rational(int(c.p), int(c.q)) for c in value.coeffs()]
        total = sp.Add(*(c * power for c, power in zip(fractions, self._powers, strict=False)))
        sizes = arb_poly([abs(c) for c in value.coeffs()])(abs(self.generator))
        is_plain = not total.has(sp.CRootOf) and not sizes > _CANCELLATION * abs(self.ball(value))
        return total if is_plain else AlgebraicSum(total)


def _minimal_polynomial(value: arb) -> fmpz_poly:
    if is_zero(value):
        return fmpz_poly([0, 1])
    for degree in range(1, MAX_DEGREE + 1):
        relation = _integer_relation([value**k for k in range(degree + 1)])
        # A number that is merely very close to 1 makes a high power of x - 1 vanish too, to all its digits.
        if relation and [power for _, power in fmpz_poly(relation).factor()[1]] == [1]:
            return fmpz_poly(relation)
    raise NotAlgebraic


def _integer_relation(values: Sequence[arb]) -> list[int] | None:
    """Small whole numbers whose products with the values add up to zero, found by lattice reduction."""
    if not all(value.is_finite() for value in values):
        return None
    largest = max(abs(value).mid() for value in values)
    error = max(largest / 2**SOLVED_BITS, *(value.rad() for value in values), key=arb.mid)
    count = len(values)
    rows = [
        [*(int(i == j) for j in range(count)), (value / error).mid().floor().unique_fmpz()]
        for i, value in enumerate(values)
    ]
    relation = [int(entry) for entry in fmpz_mat(rows).lll().tolist()[0][:count]]
    bits_used = count * max(map(abs, relation)).bit_length()
    is_significant = arb(2) ** (bits_used / _SIGNIFICANT_SHARE) < largest / error
    total = sum((n * value for n, value in zip(relation, values, strict=True)), arb(0))
    return relation if is_significant and is_zero(total) else None
