"""Checks of the options that a user passes. Each raises an error that names the option."""

import numbers
from typing import Any

import numpy as np

from epicore.errors import ModelError


def count_option(value: Any, name: str, least: int = 1) -> None:
    """Raise unless an option is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")


def numbers_option(values: Any, name: str) -> np.ndarray:
    """An option that lists one or more finite numbers, as an array."""
    try:
        array = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ModelError(f"{name} must be a list of one or more finite numbers")
    return array


def tolerance_option(value: Any, name: str = "tolerance") -> None:
    """Raise unless an option is a relative tolerance."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise ModelError(f"{name} must be a number from 0 to below 1, not {value!r}")
