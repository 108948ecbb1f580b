"""Read two kinds of argument that many calls take: a mapping from names, and a range."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epicore.errors import ModelError

from . import parse
from .evaluate import to_float


def by_name(mapping: Any, what: str) -> dict[str, Any]:
    """A mapping whose keys are names or symbols, keyed by name."""
    if not isinstance(mapping, Mapping):
        raise ModelError(f"{what} must be a mapping from names, not {parse.quoted(mapping)}")
    named = {key.name if isinstance(key, sp.Symbol) else key: value for key, value in mapping.items()}
    for name in named:
        if not (isinstance(name, str) and parse.NAME.fullmatch(name)):
            raise ModelError(f"{parse.quoted(name)} in {what} is not a name: use letters, digits and _")
    if len(named) < len(mapping):
        raise ModelError(f"a name stands twice in {what}")
    return named


def interval(ends: Any, what: str) -> tuple[sp.Rational, sp.Rational]:
    """A pair ``(low, high)`` with rational ends; an irrational end moves outwards by rounding."""
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ModelError(f"{what} must be a pair (low, high), not {parse.quoted(ends)}")
    low, high = (parse.number(end, what) for end in ends)
    if not to_float(low) < to_float(high):
        raise ModelError(f"{what} is empty: {float(low):g} is not below {float(high):g}")
    return _rational(low, towards=-np.inf), _rational(high, towards=np.inf)


def _rational(number: sp.Expr, towards: float) -> sp.Rational:
    """A rational number as it is. Any other is rounded to a double, and moved one double further in that direction."""
    return number if number.is_Rational else sp.Rational(float(np.nextafter(float(number), towards)))
