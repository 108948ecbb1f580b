"""Logarithmic axes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epicore.base.types import Array
from epicore.errors import ModelError
from epicore.expressions import parse

#: The name of an axis that is to be logarithmic, or several names.
Log = str | Iterable[Any]
#: An axis whose range begins at zero shows at least this many powers of ten, and no more than the second.
_FEWEST_DECADES, _MOST_DECADES = 2, 100


def logarithmic(
    log: Log, ranges: Mapping[str, Sequence[float]], may_touch_zero: Collection[str] = ()
) -> tuple[str, ...]:
    """The names that an option gives, which must be among those of the positive ``ranges``."""
    names = tuple(map(str, log if isinstance(log, Iterable) and not isinstance(log, str) else [log]))
    for name in names:
        if name not in ranges:
            raise ModelError(f"log must name axes, among {', '.join(ranges)}; not {parse.quoted(name)}")
        low = ranges[name][0]
        if low < 0 or (low == 0 and name not in may_touch_zero):
            raise ModelError(f"{name} cannot have a logarithmic axis, since its range begins at {low:g}")
    return names


def floor(values: Iterable[Any], high: float) -> float:
    """Where a logarithmic axis begins, in place of zero, to show the positive ones among some values."""
    shown = np.concatenate([[high], *map(np.ravel, values)])
    return float(np.clip(shown[shown > 0].min() / 3, high * 10.0**-_MOST_DECADES, high * 10.0**-_FEWEST_DECADES))


def to_axis(points: Array, logs: Sequence[bool]) -> Array:
    """Coordinates in which the axes are linear. The first index is the axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([np.log10(row) if log else row for row, log in zip(points, logs, strict=True)])


def from_axis(points: Array, logs: Sequence[bool]) -> Array:
    return np.array([10.0**row if log else row for row, log in zip(points, logs, strict=True)])
