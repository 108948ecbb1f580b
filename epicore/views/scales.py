"""Check the option for logarithmic axes, and convert between data and the coordinates in which the axes are linear."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epicore.base.types import Array
from epicore.errors import ModelError
from epicore.expressions import parse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The name of an axis that is to be logarithmic, or several names.
Log = str | Iterable[Any]
#: An axis whose range begins at zero shows at least this many powers of ten, so that it looks logarithmic.
_MIN_DECADES = 2
#: It shows no more than this many, however close to zero an orbit comes.
_MAX_DECADES = 100
#: It begins this factor below the least value, which keeps that clear of the frame.
_ROOM_BELOW = 3


def logarithmic(
    log: Log, ranges: Mapping[str, Sequence[float]], may_touch_zero: Collection[str] = ()
) -> tuple[str, ...]:
    """The names that an option gives, which must be among those of the positive ``ranges``."""
    is_several = isinstance(log, Iterable) and not isinstance(log, str)
    names = tuple(map(str, log if is_several else [log]))
    for name in names:
        if name not in ranges:
            raise ModelError(f"log must name axes, among {', '.join(ranges)}; not {parse.quoted(name)}")
        low = ranges[name][0]
        if low < 0 or (low == 0 and name not in may_touch_zero):
            raise ModelError(f"{name} cannot have a logarithmic axis, since its range begins at {low:g}")
    return names


def log_axis_start(values: Iterable[Any], high: float) -> float:
    """Where a logarithmic axis begins, in place of zero, to show the positive ones among some values."""
    shown = np.concatenate([[high], *map(np.ravel, values)])
    low = shown[shown > 0].min() / _ROOM_BELOW
    return float(np.clip(low, high * 10.0**-_MAX_DECADES, high * 10.0**-_MIN_DECADES))


def to_axis(points: Array, logs: Sequence[bool]) -> Array:
    """Coordinates in which the axes are linear. The first index is the axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([np.log10(row) if log else row for row, log in zip(points, logs, strict=True)])


def set_log_scales(ax: "Axes", logs: Sequence[bool]) -> None:
    """Make each axis logarithmic for which ``logs`` says so."""
    x_is_log, y_is_log = logs
    if x_is_log:
        ax.set_xscale("log")
    if y_is_log:
        ax.set_yscale("log")


def from_axis(points: Array, logs: Sequence[bool]) -> Array:
    """The inverse of ``to_axis``."""
    return np.array([10.0**row if log else row for row, log in zip(points, logs, strict=True)])
