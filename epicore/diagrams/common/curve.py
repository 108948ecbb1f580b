"""The curves of a diagram, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epicore.base.results import Table, Tabular
from epicore.base.types import Array
from epicore.continuation.arclength import Termination
from epicore.errors import ModelError
from epicore.expressions import parse

from .family import Family


@dataclass(frozen=True)
class End:
    """Where a curve ends and why. If not ``finished``, it goes on but could not be followed."""

    parameters: Mapping[str, float]
    reason: str
    finished: bool

    def __str__(self) -> str:
        return f"{', '.join(f'{name} = {value:.6g}' for name, value in self.parameters.items())}: {self.reason}"


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Tabular):
    """A branch. ``curve["beta"]`` is a parameter along it, and ``curve["I"]`` a variable.

    With one parameter, ``kind`` is ``equilibrium`` or ``cycle``, and ``stable[n]`` holds for the piece that
    ends at point n. With two it is ``fold``, ``transcritical``, ``hopf``, ``neutral saddle``, ``fold of cycles``,
    ``homoclinic`` or ``heteroclinic``. The variables are those of the equilibrium, of a saddle, or of the point
    of the cycle at which the second variable is greatest.

    Cycles and loops have the ``min`` and ``max`` of each variable. Cycles have a ``period`` and a ``multiplier``,
    Hopf points ``l1``, and homoclinic loops the ``trace`` at their saddle. What does not apply is None,
    and a period that is too long to measure is NaN.
    """

    kind: str
    parameters: Mapping[str, Array]
    state: Mapping[str, Array]
    ends: tuple[End, End]
    stable: np.ndarray | None = None
    min: Mapping[str, Array] | None = None
    max: Mapping[str, Array] | None = None
    period: Array | None = None
    multiplier: Array | None = None
    l1: Array | None = None
    trace: Array | None = None

    def __getitem__(self, name: str) -> Array:
        columns = {**self.parameters, **self.state}
        if str(name) not in columns:
            raise ModelError(f"unknown name {parse.quoted(name)}; the curve has {', '.join(columns)}")
        return columns[str(name)]

    def table(self) -> Table:
        rows = [[*end.parameters.values(), end.reason] for end in self.ends]
        return Table(f"Ends of the {self.kind} curve", [*self.parameters, "reason"], rows)


@dataclass(frozen=True, eq=False)
class Row:
    """One point of a curve. ``place`` is (x, y, parameters), and ``extent`` has the range of each variable.

    ``stable`` is None at a bifurcation. A loop has an infinite period.
    """

    place: Array
    stable: bool | None = None
    extent: Array = field(default_factory=lambda: np.full((2, 2), np.nan))
    period: float = np.nan
    log_multiplier: float = np.nan
    l1: float = np.nan
    trace: float = np.nan

    @property
    def parameters(self) -> Array:
        return self.place[2:]

    @cached_property
    def size(self) -> Array:
        return self.extent[:, 1] - self.extent[:, 0]

    @cached_property
    def signature(self) -> Array:
        """What tells closed orbits apart: the extent, the frequency and the parameters."""
        return np.concatenate([self.extent.ravel(), [1 / self.period], self.parameters])


def at_rest(place: Array, period: float) -> Row:
    """The row of an orbit that has shrunk to the equilibrium at a place."""
    return Row(place, None, np.repeat(place[:2, None], 2, axis=1), period, log_multiplier=0.0, trace=0.0)


#: The arrays that each kind of curve has, besides its place.
_COLUMNS = {
    "equilibrium": ("stable",),
    "cycle": ("stable", "extent", "period", "multiplier"),
    "hopf": ("l1",),
    "fold of cycles": ("extent", "period"),
    "homoclinic": ("extent", "trace"),
    "heteroclinic": ("extent",),
}


def assemble(family: Family, kind: str, rows: Sequence[Row], stops: Sequence[Termination]) -> Curve:
    """The curve through the rows. What rounding has put outside the box is brought back to its edge."""
    variables, columns = family.model.variables, dict[str, Any]()
    for name in _COLUMNS.get(kind, ()):
        if name == "extent":
            low, high = np.clip([row.extent.T for row in rows], *family.box[:2].T).transpose(1, 2, 0)
            columns |= {"min": dict(zip(variables, low, strict=True)), "max": dict(zip(variables, high, strict=True))}
        elif name == "multiplier":
            with np.errstate(over="ignore"):
                columns[name] = np.exp([row.log_multiplier for row in rows])
        elif name == "stable":
            columns[name] = np.array(stabilities(rows))
        else:
            columns[name] = np.array([getattr(row, name) for row in rows])
    places = np.clip([row.place for row in rows], *family.box.T).T
    parameters = dict(zip(family.names, places[2:], strict=True))
    first, last = (
        End({name: float(values[n]) for name, values in parameters.items()}, *stop)
        for n, stop in zip((0, -1), stops, strict=True)
    )
    return Curve(kind, parameters, dict(zip(variables, places[:2], strict=True)), (first, last), **columns)


def stabilities(rows: Sequence[Row]) -> list[bool]:
    """That of the piece that ends at each row. A bifurcation has none of its own, and takes that of the row before."""
    latest, flags = next((row.stable for row in rows if row.stable is not None), False), []
    for row in rows:
        latest = latest if row.stable is None else row.stable
        flags.append(bool(latest))
    return flags
