"""One region of an atlas."""

from collections.abc import Mapping
from dataclasses import dataclass

import shapely

from epicore.base.results import Region, Table, Tabular
from epicore.census.census import Census


@dataclass(frozen=True, eq=False, repr=False)
class AtlasRegion(Tabular):
    """A connected part of a plane of parameters that no curve of its diagram crosses.

    ``label`` is its number. The ``census`` is taken at the ``parameters``, which lie well inside it, and
    ``description`` puts that in words. ``leaves`` names what is in the window in only a part of the region.
    ``unsettled`` lists the points at which a check failed. ``polygon`` is its shape, in Shapely's type.
    """

    label: int
    parameters: Mapping[str, float]
    census: Census
    description: str
    leaves: tuple[str, ...]
    unsettled: tuple[Region, ...]
    polygon: shapely.Polygon

    @property
    def complete(self) -> bool:
        """Whether it passed every check."""
        return not self.unsettled

    def row(self) -> list[str]:
        return [str(self.label), *(f"{value:.15g}" for value in self.parameters.values()), self.description]

    def notes(self) -> list[str]:
        leaving = [f"Within region {self.label}, {what} only leaves the window." for what in self.leaves]
        return leaving + [f"Region {self.label} is not settled at {place}." for place in self.unsettled]

    def table(self) -> Table:
        return Table("A region", ["region", *self.parameters, "portrait"], [self.row()], self.notes())
