"""Distances to a polygonal line."""

import numpy as np

from .types import Array


def distances(corners: Array, points: Array) -> tuple[Array, Array]:
    """The distance from each point to each piece of a polygonal line, and the lengths of the pieces."""
    chords, offsets = np.diff(corners, axis=0), points[:, None] - corners[:-1]
    lengths = np.linalg.norm(chords, axis=1) + 1e-100
    shares = np.clip((offsets * chords).sum(axis=2) / lengths**2, 0, 1)
    return np.linalg.norm(shares[..., None] * chords - offsets, axis=2), lengths
