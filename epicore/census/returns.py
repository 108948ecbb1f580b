"""The window made ready for shooting: a chart, its sections, and the places where orbits end."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from epicore.base.budget import Budget
from epicore.flow import return_map as s
from epicore.flow.chart import Chart

from .destinations import OUTSIDE, destination
from .neighbourhoods import Neighbourhood
from .sections import MARGIN, Section

#: The integrator's estimate of rounding is multiplied by this before a displacement is believed.
SAFETY = 8.0


class FirstReturn(NamedTuple):
    """One orbit from a section. Lengths are in the chart, measured away from the anchor.

    If it returned, ``drift`` is the displacement (with its sign reversed in reversed time, so that outwards is
    positive either way), ``slope`` its derivative and ``noise`` its rounding error. Otherwise ``end`` names
    what it reached, if that is known; an orbit that went round another section has the ``laps`` it made there.
    """

    fate: int
    way: int
    drift: float = 0.0
    slope: float = 0.0
    noise: float = 0.0
    time: float = 0.0
    log_multiplier: float = 0.0
    steps: float = 0.0
    end: Hashable = None
    laps: tuple[float, float, float] | None = None

    @property
    def returned(self) -> bool:
        return self.fate == s.RETURNED

    @property
    def stalled(self) -> bool:
        """Whether it ran out of steps on its way to no known end."""
        return self.fate == s.STALLED and self.end is None

    @property
    def failed(self) -> bool:
        """Whether the integrator could not go on, for no reason that is known. That shows nothing about cycles."""
        return self.fate == s.SINGULAR and self.end is None


class ReturnMaps:
    """The sections of one search, with the ``cores`` of all the equilibria and poles."""

    def __init__(self, chart: Chart, sections: Sequence[Section], cores: Sequence[Neighbourhood]) -> None:
        self.chart, self.sections, self.cores = chart, sections, cores
        window = chart.model.box
        self.box = chart.box(window + MARGIN * (window - np.array(sections[0].anchor)[:, None]) if sections else window)
        self.ends = [tuple(chart.inward(c.along, [c.near, c.far]).tolist()) for c in sections]
        rows = []
        for c, ends in zip(sections, self.ends, strict=True):
            axis = 1 - c.along
            flip = np.sign(chart.units[axis]) if chart.logs[axis] else 1
            span = sorted((ends[0], np.copysign(np.inf, ends[1] - ends[0]) if c.last else ends[1]))
            rows.append([axis, chart.inward(axis, c.anchor[axis]), *span, c.sense * flip])
        self.lines = np.array(rows, float).reshape(-1, 5)
        self.trapped: list[Hashable] = []
        rows = []
        for core in cores:
            if core.trap is not None and core.point is not None:
                box = chart.box(np.array(core.place)[:, None] + core.trap[:, None] * [-1, 1])
                rows.append([*box.flat, -np.sign(core.point.eigenvalues[0].real)])
                self.trapped.append(core.place)
        self.traps = np.array(rows, float).reshape(-1, 5)

    def outwards(self, section: int) -> int:
        """The sign that makes the chart's coordinate grow away from the anchor."""
        near, far = self.ends[section]
        return 1 if far > near else -1

    def start(self, section: int, position: float) -> list[float]:
        """The point of the chart at a position on a section."""
        point = [float(self.lines[section, s.LEVEL]), position * self.outwards(section)]
        return point[:: -1 if self.sections[section].along == 0 else 1]

    def state(self, section: int, position: float) -> dict[str, float]:
        """The model's state at a position on a section."""
        c = self.sections[section]
        return self.chart.model.state(c.point(float(self.chart.outward(c.along, position * self.outwards(section)))))

    def shoot(
        self, section: int, orders: Sequence[tuple[float, int]], max_steps: int, budget: Budget
    ) -> list[FirstReturn]:
        """Follow an orbit for each pair of a position and a direction of time."""
        sign = self.outwards(section)
        table = np.empty((len(orders), 3))
        table[:, 0], table[:, 1:] = section, orders
        table[:, 1] *= sign
        rows = s.shoot(self.chart.machine, table, self.lines, self.box, self.traps, max_steps, budget).tolist()
        shots = []
        for (position, way), row in zip(orders, rows, strict=True):
            fate = int(row[s.FATE])
            if fate == s.RETURNED:
                _, _, landing, _, time, log_multiplier, derivative, noise, steps = row
                drift, slope = way * (sign * landing - position), way * (derivative - 1)
                noise = SAFETY * noise if noise < math.inf else math.inf
                shots.append(FirstReturn(fate, way, drift, slope, noise, abs(time), way * log_multiplier, steps))
            elif fate == s.CIRCLING:
                low, high = sorted((row[s.FIRST], row[s.LANDING]))
                shots.append(FirstReturn(fate, way, laps=(row[s.LABEL], low, high)))
            elif fate == s.TRAPPED:
                shots.append(FirstReturn(fate, way, end=self.trapped[int(row[s.LABEL])]))
            elif fate == s.EXITED:
                shots.append(FirstReturn(fate, way, end=OUTSIDE))
            else:
                start = np.array([*self.state(section, position).values()])
                with np.errstate(all="ignore"):
                    last = np.array([self.chart.outward(i, row[k]) for i, k in enumerate((s.FIRST, s.LANDING))])
                    end = destination(self.chart.model, self.cores, start, last, way, stuck=fate == s.SINGULAR)
                shots.append(FirstReturn(fate, way, end=end))
        return shots
