"""Follow each curve of cycles or loops once, from whichever end or point of it is met first."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from epicore.base.geometry import distances
from epicore.base.types import Array
from epicore.continuation.arclength import CLOSED, STUCK, Continuation, ContinuationStep, Termination
from epicore.continuation.events import MonitoredPoint, TestFunction, with_events
from epicore.diagrams.common.curve import Row
from epicore.diagrams.common.family import Family
from epicore.diagrams.shooting.shooting_point import ShootingPoint

S = TypeVar("S", bound=ShootingPoint)

#: An orbit may lie on a step if its signature is within this share of the step's length from the chord.
_BESIDE_CHORD = 0.3
#: It does if the curve itself comes within this share, once the nearest point is placed to a tenth of that.
_ON_CURVE = 2e-3
#: The error of a signature that comes from another computation.
_SLACK = 1e-5
#: A walk cannot have come round in fewer steps than this.
_FEWEST_ROUND = 4


class KnownStretch(NamedTuple, Generic[S]):
    """A part of a curve that is known without shooting, such as the point at which it is born.

    At each of its ``ends`` the curve either stops, or goes on from a node that heads away from the rows.
    """

    rows: list[Row]
    ends: tuple[Termination | S, Termination | S]


class Entry(NamedTuple, Generic[S]):
    """A row of a curve. One that was walked has its ``place`` on the walk."""

    row: Row
    place: MonitoredPoint[S] | None = None


class Trace(NamedTuple, Generic[S]):
    """A whole curve."""

    entries: list[Entry[S]]
    stops: tuple[Termination, Termination]

    @property
    def rows(self) -> list[Row]:
        return [entry.row for entry in self.entries]


#: The rows that lead on from a walk's last node, and what follows them.
Onward = tuple[list[Row], Termination | S]
#: Given a walk and whether it is stuck, how it ends; None if it goes on.
Ending = Callable[[Continuation[S], bool], tuple[list[Row], Termination] | None]


def _offsets(rows: Sequence[Row], target: Row, units: Array) -> Array:
    """The signatures of the rows, measured from that of the target. A period that is not known does not count."""
    frequency = target.signature[4]
    scale = np.concatenate([np.repeat(target.size, 2), [frequency if frequency > 0 else 1.0], units])
    return np.nan_to_num((np.array([row.signature for row in rows]) - target.signature) / scale)


def beside(family: Family, rows: Sequence[Row], target: Row) -> list[int]:
    """The chords between the rows that pass close to the target, nearest first."""
    if len(rows) < 2:
        return []
    (misses,), lengths = distances(_offsets(rows, target, family.sides[2:]), np.zeros((1, len(target.signature))))
    return sorted(np.flatnonzero(misses < _BESIDE_CHORD * lengths + _SLACK).tolist(), key=lambda n: misses[n])


def among(family: Family, rows: Sequence[Row], target: Row) -> list[int]:
    """Those of them that are close in the parameters alone too: the test for rows between which nothing is solved."""
    chords = beside(family, rows, target)
    close = passes_over(family, rows, target.parameters) if chords else []
    return [n for n in chords if n in close]


def passes_over(family: Family, rows: Sequence[Row], parameters: Array) -> list[int]:
    """The chords between the rows that pass close to these parameters, whatever their orbits."""
    corners = (np.array([row.parameters for row in rows]) - parameters) / family.sides[2:]
    (misses,), lengths = distances(corners, np.zeros((1, len(family.names))))
    return np.flatnonzero(misses < _BESIDE_CHORD * lengths + _SLACK).tolist()


def passing(step: ContinuationStep[S], target: Row) -> ContinuationStep[S] | None:
    """The step up to the target, if the curve goes through it."""
    system = step.start.system
    units = np.minimum(system.parameter_units, system.orbits.family.sides[2:])
    first, last = _offsets([step.start.row, step.end.row], target, units)
    allowed = _ON_CURVE * np.linalg.norm(last - first) + _SLACK
    if np.linalg.norm(last) < allowed:
        return step
    if np.linalg.norm(first) < allowed:
        return step.until(_ON_CURVE)
    root = step.root(lambda node: _offsets([node.row], target, units)[0] @ (last - first), precision=_ON_CURVE / 10)
    return root[1] if root and np.linalg.norm(_offsets([root[1].end.row], target, units)) < allowed else None


def _has_at_its_value(step: ContinuationStep[S], target: Row) -> bool:
    """Whether the step has that orbit at the target's one parameter, however far it bulges from its chord."""
    (value,), family = target.parameters, step.start.system.orbits.family
    if (step.start.row.place[2] < value) == (step.end.row.place[2] < value):
        return False
    root = step.root(lambda node: node.row.place[2] - value, precision=_SLACK / 100)
    return root is not None and bool(np.linalg.norm(_offsets([root[1].end.row], target, family.sides[2:])) < _SLACK)


class Tracer(Generic[S]):
    """The curves of one kind. ``tests`` are solved for along them, and ``ending`` knows their limits."""

    def __init__(self, family: Family, ending: Ending[S], tests: Mapping[str, TestFunction[S]]) -> None:
        self.family, self._ending, self._tests = family, ending, tests
        self._waiting: list[KnownStretch[S]] = []
        self._walks: list[Continuation[S]] = []
        self._unwalked: list[list[Row]] = []
        self.traces: list[Trace[S]] = []

    def add(self, bridges: Iterable[KnownStretch[S]]) -> None:
        """From now on, a walk that comes to one of these carries on over it."""
        self._waiting += bridges

    def follow_bridges(self, report: Callable[[int, int], None]) -> None:
        """Follow the curve through each bridge. Those on which a curve stops come first, so it is walked from there."""
        self._waiting.sort(key=lambda bridge: not isinstance(bridge.ends[0], Termination))
        while self._waiting:
            report(len(self.traces), len(self.traces) + len(self._waiting))
            self._follow(self._waiting.pop(0))

    def follow(self, node: S) -> Trace[S]:
        """Follow the curve through a node."""
        self._follow(KnownStretch([], (node.turned(), node)))
        return self.traces[-1]

    def holds(self, row: Row) -> bool:
        """Whether some curve goes through the orbit."""
        for walk in self._walks:
            if any(passing(walk.steps[n], row) for n in beside(self.family, [node.row for node in walk.nodes], row)):
                return True
            if len(self.family.names) == 1 and any(_has_at_its_value(step, row) for step in walk.steps):
                return True
        return any(among(self.family, rows, row) for rows in self._unwalked)

    def _follow(self, bridge: KnownStretch[S]) -> None:
        back, front = bridge.ends
        self._unwalked.append([*_row_of(back), *bridge.rows, *_row_of(front)])
        ahead, last = self._onward(front, home=None if isinstance(back, Termination) else back)
        behind, first = ([], last) if last.reason == CLOSED else self._onward(back, home=None)
        if _row_of(back) and _row_of(back) == _row_of(front):  # both walks began with the same node
            behind = behind[1:]
        self.traces.append(Trace([*behind[::-1], *map(Entry, bridge.rows), *ahead], (first, last)))

    def _onward(self, end: Termination | S, home: S | None) -> tuple[list[Entry[S]], Termination]:
        """The rest of a curve in one direction, over any bridges. It closes if it comes to ``home``."""
        entries: list[Entry[S]] = []
        while not isinstance(end, Termination):
            walk = Continuation(end)
            rows, end = self._walk(walk, home)
            self._walks.append(walk)
            self._unwalked.append([walk.last.row, *rows, *_row_of(end)])
            flanked = self.family.drawn and len(self.family.names) == 1
            places = with_events(walk, self._tests, at_end=False, flanked=flanked)
            entries += [Entry(place.node.row, place) for place in places]
            entries += map(Entry, rows)
        return entries, end

    def _walk(self, walk: Continuation[S], home: S | None) -> Onward[S]:
        for step in walk:
            for bridge in self._waiting:
                for side, node in enumerate(bridge.ends):
                    if not isinstance(node, Termination) and (part := self._passing(step, node)):
                        self._waiting = [other for other in self._waiting if other is not bridge]
                        walk.halt(Termination("it has reached a part of the curve that is known"), part)
                        return (bridge.rows[::-1], bridge.ends[0]) if side else (bridge.rows, bridge.ends[1])
            if home is not None and len(walk.steps) >= _FEWEST_ROUND and (part := self._passing(step, home)):
                walk.halt(Termination(CLOSED), part)
            elif limit := self._ending(walk, False):
                walk.halt(limit[1])
                return limit
        limit = self._ending(walk, True) if walk.stop.reason == STUCK else None
        return ([], walk.stop) if limit is None else limit

    def _passing(self, step: ContinuationStep[S], node: S) -> ContinuationStep[S] | None:
        """The step up to the node itself, if it comes there."""
        part = passing(step, node.row) if beside(self.family, [step.start.row, step.end.row], node.row) else None
        return None if part is None else ContinuationStep(step.start, part.chord, node)


def _row_of(end: Termination | ShootingPoint) -> list[Row]:
    return [] if isinstance(end, Termination) else [end.row]
