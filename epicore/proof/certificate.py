"""What a proof returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

import sympy as sp
from flint import arb

from epicore.base.results import Region, Table, Tabular
from epicore.systems.planar import PlanarSystem

from .cherkas import CherkasFunction


@dataclass(frozen=True, repr=False)
class Enclosure:
    """A closed interval with exact ends. It prints with its ends rounded outwards, and supports ``x in``."""

    low: Fraction
    high: Fraction

    @classmethod
    def of(cls, ball: arb) -> "Enclosure":
        """The interval that a finite ball stands for."""
        middle, radius = (int(m) * Fraction(2) ** int(e) for m, e in (ball.mid().man_exp(), ball.rad().man_exp()))
        return cls(middle - radius, middle + radius)

    @property
    def width(self) -> float:
        return float(self.high - self.low)

    def __float__(self) -> float:
        return float((self.low + self.high) / 2)

    def __contains__(self, value: float | Fraction | sp.Expr) -> bool:
        exact = sp.Rational(value) if isinstance(value, float) else value
        return bool(sp.Rational(self.low) <= exact <= sp.Rational(self.high))

    def _widened(self, digits: int) -> tuple[Decimal, ...]:
        return tuple(
            Context(digits, rounding, MIN_EMIN, MAX_EMAX).divide(end.numerator, end.denominator)
            for end, rounding in ((self.low, ROUND_FLOOR), (self.high, ROUND_CEILING))
        )

    def rounded(self, digits: int) -> str:
        """The interval as text, widened to ends of that many significant digits."""
        low, high = self._widened(digits)
        return f"{low:g}" if low == high else f"[{low:g}, {high:g}]"

    def __repr__(self) -> str:
        digits = 20 if self.low == self.high else 8
        while 1 in self._widened(digits) and 1 not in self:  # a multiplier must show on which side of 1 it lies
            digits += 1
        return self.rounded(digits)


@dataclass(frozen=True, repr=False)
class ProvedCycle(Tabular):
    """A hyperbolic limit cycle that is proved to exist.

    It passes through ``crossing``, which has an enclosure for each variable. One of them is a single exact value,
    and that line is the section. No other closed orbit meets it within ``isolation`` of this one.
    ``period`` holds the least period, and ``multiplier`` the nontrivial Floquet multiplier.
    ``in_window`` says whether it lies wholly in the window, and is None if it comes too near the edge to tell.
    ``surrounds`` lists the indices, in its proof, of the cycles that are proved to lie inside it.
    """

    stable: bool
    crossing: Mapping[str, Enclosure]
    isolation: Fraction
    period: Enclosure
    multiplier: Enclosure
    in_window: bool | None = None
    surrounds: tuple[int, ...] = ()

    def table(self) -> Table:
        return _table("A proved limit cycle", (self,), [])


@dataclass(frozen=True)
class Unproved:
    """A guess that led to no new cycle, and why. A cycle may exist there all the same."""

    state: Mapping[str, float]
    reason: str

    def __str__(self) -> str:
        place = ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        return f"Not proved, from {place}: {self.reason}."


@dataclass(frozen=True)
class UpperBound:
    """The outcome of bounding the number of cycles from above. See ``Proof``."""

    at_most: int | None
    methods: tuple[str, ...]
    unsettled: tuple[Region, ...]
    cherkas: tuple[CherkasFunction, ...]


@dataclass(frozen=True, repr=False)
class Proof(Tabular):
    """The ``cycles`` that are proved to exist and to be distinct, in the order of their guesses, and the rest."""

    cycles: tuple[ProvedCycle, ...]
    unproved: tuple[Unproved, ...]
    model: PlanarSystem
    _upper: UpperBound | None = None

    @property
    def at_least(self) -> int:
        """A lower bound on the number of limit cycles."""
        return len(self.cycles)

    @property
    def at_most(self) -> int | None:
        """An upper bound on the number of limit cycles that lie wholly in the window, or None if there is none."""
        return self._upper.at_most if self._upper else None

    @property
    def exactly(self) -> int | None:
        """The number of limit cycles that lie wholly in the window, or None unless the two bounds meet."""
        return self.at_least if self.at_most == self.at_least else None

    @property
    def unsettled(self) -> tuple[Region, ...]:
        """What an upper bound left: a cycle in the window that is not among ``cycles`` meets or surrounds one."""
        return self._upper.unsettled if self._upper else ()

    @property
    def reason(self) -> str | None:
        """Why ``exactly`` is None, if it is."""
        if self._upper is None:
            return "no upper bound was sought; pass exactly=True"
        return "; ".join(dict.fromkeys(region.reason for region in self.unsettled)) or None

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the arguments that the upper bound used."""
        return self._upper.methods if self._upper else ()

    @property
    def cherkas(self) -> tuple[CherkasFunction, ...]:
        """The Dulac-Cherkas functions that the upper bound used: one at most for each nest of cycles."""
        return self._upper.cherkas if self._upper else ()

    def __len__(self) -> int:
        return len(self.cycles)

    def __iter__(self) -> Iterator[ProvedCycle]:
        return iter(self.cycles)

    def __getitem__(self, index: int) -> ProvedCycle:
        return self.cycles[index]

    def table(self) -> Table:
        notes = [*map(str, self.unproved), *(f"Not settled: {region}." for region in self.unsettled)]
        notes += self.model.window_notes()
        if self.at_most is None:
            title = f"Proved: at least {_count(self.at_least)}" if self.cycles else "No limit cycle proved"
            if self._upper:
                notes.append("No upper bound is proved.")
            return _table(title, self.cycles, notes)
        bounds = "exactly" if self.exactly is not None else f"at least {self.at_least} and at most"
        nesting = [
            f"Cycle {n} surrounds {' and '.join(f'cycle {k + 1}' for k in cycle.surrounds)}."
            for n, cycle in enumerate(self.cycles, 1)
            if cycle.surrounds
        ]
        methods = f"Upper bound by {', '.join(self.methods)}."
        title = f"Proved: {bounds} {_count(self.at_most)} in the window"
        notes.insert(0, methods)
        if nesting:
            notes.insert(0, " ".join(nesting))
        return _table(title, self.cycles, notes)


def _count(number: int) -> str:
    return "1 limit cycle" if number == 1 else f"{number} limit cycles"


def _table(title: str, cycles: tuple[ProvedCycle, ...], notes: list[str]) -> Table:
    names = list(cycles[0].crossing) if cycles else []
    rows = [
        ["stable" if c.stable else "unstable", *c.crossing.values(), c.period, c.multiplier, float(c.isolation)]
        for c in cycles
    ]
    return Table(title, ["stability", *names, "period", "multiplier", "isolation"], rows, notes)
