"""Many arrowheads as one artist, which Matplotlib lays out and draws far faster than a patch for each."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.transforms import IdentityTransform

from epicore.base.types import Array

#: The corners of a head that points along the real axis, in typographic points.
_SHAPE = np.array([1.8, -1.8 + 1.7j, -1.8 - 1.7j])


class Arrowheads(PolyCollection):
    """A collection of arrowheads, one at each row of ``places``, which points towards the same row of ``targets``.

    Both are in data coordinates.
    """

    def __init__(self, places: Array, targets: Array, **look: Any) -> None:
        super().__init__([], transform=IdentityTransform(), linewidth=0, **look)
        self.places = places
        self.targets = targets

    def draw(self, renderer: Any) -> None:
        """The angles on the page are known only now, once the axes have their size."""
        assert self.axes is not None
        # Positions on the page are complex numbers, so that a product rotates them.
        places, targets = (self.axes.transData.transform(points) @ [1, 1j] for points in (self.places, self.targets))
        rotations = np.exp(1j * np.angle(targets - places))
        corners = places[:, None] + rotations[:, None] * _SHAPE * renderer.points_to_pixels(1.0)
        self.set_verts(list(np.stack([corners.real, corners.imag], axis=-1)))
        super().draw(renderer)
