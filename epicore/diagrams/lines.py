"""One-parameter diagrams along lines across a plane of parameters. Their special points start the plane's curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epicore.base.results import Region
from epicore.base.types import Array
from epicore.diagrams.common.family import GOLDEN, Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.errors import ModelError
from epicore.systems.planar import PlanarSystem

from .contents import Contents
from .growth import states_to_hold
from .one_parameter import one_parameter

#: The outermost lines lie this share of a range inside its ends.
_INSET = 1e-2 * GOLDEN[0]
#: Each line has this many slices, fewer than a diagram of its own, since there are many lines.
_LINE_SLICES = 4
#: A line that is not settled is tried once more, this share of the range further in.
_SIDESTEP = 1e-2 * GOLDEN[1]


class ParameterLine(NamedTuple):
    """A line across the box, on which the parameter numbered ``fixed`` is at that ``share`` of its range.

    ``through`` has shares of the other range at which a census must be taken.
    """

    fixed: int
    share: float
    through: tuple[float, ...] = ()

    def value(self, family: Family) -> dict[str, float]:
        """The fixed parameter's name and value."""
        return {family.names[self.fixed]: float(family.ranges[self.fixed] @ [1 - self.share, self.share])}


def diagram_on_line(
    model: PlanarSystem,
    fixed: dict[str, float],
    ranges: dict[str, list[float]],
    cycles: bool,
    through: Sequence[float] = (),
) -> Contents | ModelError:
    """The points of the diagram along one line; an error is returned, since it may concern that line alone."""
    try:
        family = Family(model.at(fixed), ranges, drawn=False)
        found = one_parameter(family, TaskRunner(), cycles=cycles, slices=_LINE_SLICES, through=through)
    except ModelError as error:
        return error
    unsettled = [Region({**fixed, **region.min}, {**fixed, **region.max}, region.reason) for region in found.unsettled]
    for curve in found.curves:
        for end in curve.ends:
            if not end.finished:
                where = {**fixed, **end.parameters}
                branch = "branch of cycles" if curve.kind == "cycle" else "branch of equilibria"
                unsettled.append(Region(where, where, f"on this line the {branch} stopped: {end.reason}"))
    return replace(found, curves=[], unsettled=unsettled, states=[states_to_hold(family, found)])


def grid_shares(count: int) -> tuple[float, ...]:
    """Shares of a range: one just inside each end, and so many others spread evenly between those."""
    return _INSET, 1 - _INSET, *((np.arange(count) + GOLDEN[1]) / count)


def grid(slices: int) -> list[ParameterLine]:
    """Lines across the box, in both directions. With no slices, there are only those along its sides."""
    count = max(2, slices // 4) if slices else 0
    return [ParameterLine(k, share) for k in range(2) for share in grid_shares(count)]


def survey_lines(family: Family, runner: TaskRunner, lines: Sequence[ParameterLine], *, cycles: bool) -> Contents:
    """What the diagrams along the lines hold. An error on every one of them, both ways, is the model's own."""

    def diagrams_on(lines: Sequence[ParameterLine]) -> list[Contents | ModelError]:
        ranges = [{family.names[1 - k]: family.ranges[1 - k].tolist()} for k in range(2)]
        tasks = [(family.model, line.value(family), ranges[line.fixed], cycles, line.through) for line in lines]
        return runner.map("lines across the box", diagram_on_line, tasks) if tasks else []

    first = dict(zip(lines, diagrams_on(lines), strict=True))
    errors = [result for result in first.values() if isinstance(result, ModelError)]
    if len(errors) == len(lines) and len({line.fixed for line in lines}) == 2:
        raise errors[0]
    doubtful = [line for line, result in first.items() if isinstance(result, ModelError) or result.unsettled]
    others = [line._replace(share=line.share + np.copysign(_SIDESTEP, 0.5 - line.share)) for line in doubtful]
    found = Contents()
    for result in first.values():
        if isinstance(result, Contents):
            found.extend(replace(result, unsettled=[]))
    for line, result in zip(others, diagrams_on(others), strict=True):
        where = line.value(family)
        if isinstance(result, Contents):
            found.extend(result)
        else:
            found.unsettled.append(Region(where, where, str(result)))
    return found


def lines_beside(
    family: Family, ends: Sequence[Array], special: Sequence[Array], known: Sequence[ParameterLine]
) -> Iterator[ParameterLine]:
    """A line between each of the ends and the next end or special point, unless one is known.

    Where a curve of loops ends on a curve of folds, the fold lies on the cycle from there on. At the far end of that
    stretch another curve of loops begins, which may be short, and which no local bifurcation leads to.
    """
    for k in range(2):
        shares = [(place[k] - family.parameter_low[k]) / family.parameter_sides[k] for place in (*ends, *special)]
        for a, b in pairwise(sorted(shares)):
            is_crossed = any(line.fixed == k and a < line.share < b for line in known)
            if b - a > _INSET and {a, b} & set(shares[: len(ends)]) and not is_crossed:
                yield ParameterLine(k, a + GOLDEN[0] * (b - a))
