"""Decide whether two values agree: numbers to their printed digits, formulas as identities, and counts with proofs."""

import math
import numbers
import random
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from epicore.errors import ClaimError, ModelError
from epicore.expressions.multiprecision import approximate

from .claim_record import CountRelation, ProvedCount

#: Two routes to one number must agree to this relative error.
ROUTES_AGREE = 1e-7
#: Digits past the fifth depend on a solver's tolerances, which papers seldom state.
LAST_DIGITS = 1e-5
#: With fewer significant digits than this, one unit in the last of them is no small matter.
FEWEST_DIGITS = 3
#: The relative error that is always allowed to a floating-point value, since it has been rounded.
_FLOAT_ROUNDING = 1e-13

#: Two formulas are compared at this many random points.
_TEST_POINTS = 3
#: They are evaluated with this many digits, which leaves room for heavy cancellation.
_WORKING_DIGITS = 120
#: The relative difference below which their values count as equal.
_IDENTITY_RTOL = 1e-40
#: The absolute difference that is allowed besides, for formulas that cancel to zero.
_IDENTITY_ATOL = 1e-90

#: A computed number is shown with at least this many digits, as it is in every other table.
_MIN_SHOWN_DIGITS = 6
#: It is shown with no more than this many, since later ones are mostly rounding.
_MAX_SHOWN_DIGITS = 12

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FRACTION = re.compile(r"[+-]?\d+/[1-9]\d*")
_COUNT = re.compile(r"(?:(?P<relation>at least|at most) )?(?P<count>\d+)")


def is_list(value: Any) -> bool:
    """Whether a value holds several others. A string does not, nor does an array with no dimensions."""
    return not isinstance(value, str) and getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__")


def free_symbols(value: Any) -> set[sp.Symbol]:
    """The symbols in a value, or in a nested list of values."""
    if is_list(value):
        return set().union(*map(free_symbols, value))
    return getattr(value, "free_symbols", set())


def agrees(printed: Any, computed: Any, tolerance: float | None) -> bool:
    """Whether a printed value holds. A decimal may be off by half a unit in its last digit, or by the tolerance."""
    if not isinstance(printed, str):
        return are_close(printed, computed, tolerance or ROUTES_AGREE)
    if is_list(computed):
        entries = _printed_entries(printed)
        return len(entries) == len(computed) and all(
            agrees(entry, value, tolerance) for entry, value in zip(entries, computed, strict=True)
        )
    if isinstance(computed, str):
        return printed == computed

    text = _plain_number(printed)
    if _DECIMAL.fullmatch(text):
        rounding = _last_unit(text) / 2
    elif _FRACTION.fullmatch(text):
        rounding = Fraction(0)
    else:
        raise ModelError(f"the printed value {printed!r} is not a number, but the computed one is")
    if isinstance(computed, numbers.Rational):
        value = Fraction(int(computed.numerator), int(computed.denominator))
        relative = Fraction(tolerance or 0)
    else:
        value = Fraction(_finite_float(computed))
        relative = Fraction(tolerance or _FLOAT_ROUNDING)
    return abs(value - Fraction(text)) <= max(rounding, abs(value) * relative)


def nearly_agrees(printed: str, computed: Any) -> bool:
    """Whether a printed number, or each of a list, is right or differs only in its last digits."""
    if is_list(computed):
        entries = _printed_entries(printed)
        return len(entries) == len(computed) and all(map(nearly_agrees, entries, computed))
    text = _plain_number(printed)
    if isinstance(computed, str) or not _DECIMAL.fullmatch(text) or not re.search("[.eE]", text):
        return agrees(printed, computed, None)  # words, fractions and counts have no last digits
    is_within_one_unit = abs(Fraction(_finite_float(computed)) - Fraction(text)) <= _last_unit(text)
    has_enough_digits = len(Decimal(text).as_tuple().digits) >= FEWEST_DIGITS
    return agrees(printed, computed, LAST_DIGITS) or (is_within_one_unit and has_enough_digits)


def count_agrees(where: str, printed: Any, proved: ProvedCount) -> bool:
    """Whether a printed count of cycles stands. It raises if the proof can neither confirm nor refute it.

    If only a lower bound is proved, a plain count such as "2" is read as the number of cycles shown to exist.
    """
    match = _COUNT.fullmatch(str(printed))
    if match is None:
        raise ModelError(f"{where}: a proof is compared with a count, such as '2' or 'at most 2', not {printed!r}")
    relation = CountRelation(match["relation"]) if match["relation"] else CountRelation.EXACTLY
    count = int(match["count"])
    if not proved.is_exact:
        # A lower bound can only refute "at most", and must exceed the count to do that.
        needed = count + 1 if relation is CountRelation.AT_MOST else count
        if proved.count < needed:
            raise ClaimError(f"{where}: a proof of {proved} neither confirms nor refutes the printed {printed}")
    if relation is CountRelation.AT_LEAST:
        return proved.count >= count
    if relation is CountRelation.AT_MOST:
        return proved.count <= count
    return proved.count == count


def are_close(a: Any, b: Any, tolerance: float) -> bool:
    """Whether two numbers agree to a relative tolerance, or two words, formulas or lists are the same."""
    if is_list(a) or is_list(b):
        are_alike = is_list(a) and is_list(b) and len(a) == len(b)
        return are_alike and all(are_close(p, q, tolerance) for p, q in zip(a, b, strict=True))
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    if free_symbols([a, b]):
        return _are_identical(a, b)
    return math.isclose(_finite_float(a), _finite_float(b), rel_tol=tolerance)


def format_like(computed: Any, printed: Any) -> str:
    """The computed value as text, with two digits more than were printed, and at least six."""
    if free_symbols(computed):
        return "a formula"
    if isinstance(computed, str | numbers.Integral):
        return str(computed)
    if not isinstance(printed, str):
        printed = ""
    if is_list(computed):
        entries = _printed_entries(printed) + [""] * len(computed)  # the paper may have printed too few
        return f"({', '.join(map(format_like, computed, entries))})"
    if isinstance(computed, numbers.Rational) and "/" in printed:
        return str(computed)
    mantissa = re.split("[eE]", printed)[0]
    printed_digits = len(re.sub(r"\D", "", mantissa).lstrip("0"))
    digits = min(max(printed_digits + 2, _MIN_SHOWN_DIGITS), _MAX_SHOWN_DIGITS)
    return f"{_finite_float(computed) + 0.0:.{digits}g}"  # adding 0.0 turns -0 into 0


def _are_identical(a: Any, b: Any) -> bool:
    """Whether two formulas agree to 40 digits at a few points with positive rational coordinates."""
    symbols = sorted(free_symbols([a, b]), key=str)
    sides = [sp.S(side).doit() for side in (a, b)]
    for seed in range(_TEST_POINTS):
        rng = random.Random(seed)
        # Each coordinate lies between 0.1 and 3. The denominator is prime, which avoids simple fractions.
        point = {symbol: sp.Rational(rng.randint(1000, 30_000), 10_007) for symbol in symbols}
        p, q = (approximate(side, point, _WORKING_DIGITS) for side in sides)
        if not (p.is_number and q.is_number and p.is_finite and q.is_finite):
            raise ClaimError("a formula has no finite value at a test point")
        if abs(p - q) > _IDENTITY_RTOL * (abs(p) + abs(q)) + _IDENTITY_ATOL:
            return False
    return True


def _printed_entries(printed: str) -> list[str]:
    """The entries of a printed list such as "(0.2232, 103.5794)"."""
    return [entry.strip() for entry in printed.strip().removeprefix("(").removesuffix(")").split(",")]


def _plain_number(printed: str) -> str:
    return printed.strip().replace("\N{MINUS SIGN}", "-")


def _last_unit(decimal: str) -> Fraction:
    """The value of one unit in the last digit of a decimal."""
    return Fraction(10) ** int(Decimal(decimal).as_tuple().exponent)


def _finite_float(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ClaimError(f"the value {value!r} is not a finite number")
    return number
