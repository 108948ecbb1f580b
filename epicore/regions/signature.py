"""What makes two portraits the same, what each bifurcation changes, and a portrait in words."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from epicore.census.census import Census
from epicore.census.cycle import Cycle
from epicore.local.equilibria import Equilibrium

#: What is counted, in the order of a signature's ``counts``.
NOUNS = "stable equilibrium", "unstable equilibrium", "saddle", "stable cycle", "unstable cycle"
_CLASSES = {"stable node": 0, "stable focus": 0, "unstable node": 1, "unstable focus": 1, "saddle": 2}
_LOOP = [(0, 0, 0, 1, 0), (0, 0, 0, 0, 1)]
#: A pair of equilibria may be born on a cycle, which it destroys.
_PAIR = [(1, 0, 1, 0, 0), (0, 1, 1, 0, 0), (1, 0, 1, -1, 0), (0, 1, 1, 0, -1)]
#: Two equilibria change places, or one comes in over an axis, or two split off in a pitchfork.
_EXCHANGE = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)]
#: The changes in the counts, one way or the other, across each kind of curve.
_CHANGES = {
    "fold": _PAIR,
    # An equilibrium that changes may be a corner of a loop, so a cycle may come or go with it.
    "transcritical": [(*rest, *cycles) for rest in _EXCHANGE for cycles in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))],
    # The last is that of a centre, at which no cycle is born.
    "hopf": [(-1, 1, 0, 1, 0), (-1, 1, 0, 0, -1), (-1, 1, 0, 0, 0)],
    "fold of cycles": [(0, 0, 0, 1, 1)],
    "homoclinic": _LOOP,
    "heteroclinic": _LOOP,
}
_NUMBERS = "no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"


class Signature(NamedTuple):
    """The ``counts`` of ``NOUNS``, the kinds of any ``other`` equilibria, and how many each cycle surrounds."""

    counts: tuple[int, ...]
    other: tuple[str, ...]
    nests: tuple[tuple[int, bool], ...]

    @classmethod
    def of(cls, census: Census) -> "Signature":
        kinds = [point.kind for point in census.equilibria]
        classes = [_CLASSES[kind] for kind in kinds if kind in _CLASSES] + [3 if c.stable else 4 for c in census]
        return cls(
            tuple(classes.count(n) for n in range(len(NOUNS))),
            tuple(sorted(kind for kind in kinds if kind not in _CLASSES)),
            tuple(sorted((len(cycle.encloses), cycle.stable) for cycle in census)),
        )


def can_follow(before: Signature, after: Signature, kinds: Sequence[str], *, centres: bool) -> bool:
    """Whether crossing curves of these kinds can turn one into the other. ``centres`` allows a Hopf point no cycle."""
    reached = {before.counts}
    for kind in kinds:
        changes = _CHANGES[kind][:-1] if kind == "hopf" and not centres else _CHANGES[kind]
        if len(kinds) > 1:  # curves that cannot be told apart may be one, or may not all be crossed
            changes = [*changes, (0, 0, 0, 0, 0)]
        reached = {
            tuple((np.array(counts) + way * np.array(change)).tolist())
            for counts, change, way in product(reached, changes, (1, -1))
        }
    return after.counts in reached


def difference(a: Signature, b: Signature) -> str:
    """What one has more of than the other, in words."""
    return _listed([_some(abs(m - n), noun) for m, n, noun in zip(a.counts, b.counts, NOUNS, strict=True) if m != n])


def describe(census: Census) -> str:
    """The portrait in words, such as "a saddle, and a stable focus inside two cycles"."""
    return _inside(list(census.equilibria), list(census)) or "no equilibrium"


def _inside(points: list[Equilibrium], cycles: list[Cycle]) -> str:
    """Some equilibria, and the cycles round them, which are in order from the inside out."""
    nests: list[str] = []
    while cycles:
        held = cycles[-1].encloses
        nest = [cycle for cycle in cycles if cycle.encloses == held]
        inner = [cycle for cycle in cycles if cycle not in nest and all(point in held for point in cycle.encloses)]
        stability = "stable" if nest[0].stable else "unstable"
        rings = _some(len(nest), "cycle" if len(nest) > 1 else f"{stability} cycle")
        core = _inside(list(held), inner) or "a singular point"
        nests.insert(0, f"{core}{', together' if len(held) > 1 else ''} inside {rings}")
        cycles = [cycle for cycle in cycles if cycle not in nest + inner]
        points = [point for point in points if point not in held]
    nouns = Counter(f"{p.kind} point" if p.kind in ("degenerate", "non-smooth") else p.kind for p in points)
    free = [_some(count, noun) for noun, count in nouns.items()]
    return _listed(free + nests, comma=bool(nests))


def _some(count: int, noun: str) -> str:
    if count == 1:
        return f"{'an' if noun.startswith('unstable') else 'a'} {noun}"
    plural = noun.replace("focus", "foci").replace("equilibrium", "equilibria")
    return f"{_NUMBERS[count] if count < len(_NUMBERS) else count} {plural if plural != noun else noun + 's'}"


def _listed(parts: list[str], comma: bool = False) -> str:
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])}{',' if comma else ''} and {parts[-1]}"
