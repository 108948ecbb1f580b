"""Trace evenly spread streamlines of a field on the unit square. A point, or a velocity, is a complex number.

The square is cut into cells, and a line ends where it would enter a cell that another has taken. Matplotlib's
``streamplot`` works on the same plan, but it would take most of the time of a portrait.
"""

from itertools import product

import numpy as np

#: The cells along each side.
_CELLS = 21
#: The longest step skips no cell.
_MAX_STEP_LENGTH = 0.4 / _CELLS
#: Where a step this short still turns too much, the line has met an equilibrium or a pole.
_MIN_STEP_LENGTH = 1e-4
#: The angle by which the field may turn within a step, so that a line looks smooth.
_MAX_TURN = 0.15
#: The steps of one line in one direction, which bounds the work where a stiff field keeps them short.
_MAX_STEPS = 600
#: A shorter line is left out.
_MIN_LINE_LENGTH = 0.1

Cell = tuple[int, int]


def streamlines(velocities: np.ndarray) -> list[np.ndarray]:
    """The points of each line in the order of time, from velocities on an even grid, with a row for each height."""
    taken: set[Cell] = set()
    lines = []
    # Lines that start at the edge are the longest, so they go first.
    cells = product(range(_CELLS), range(_CELLS))
    for cell in sorted(cells, key=_distance_from_edge):
        if cell in taken:
            continue
        column, row = cell
        start = complex(column + 0.5, row + 0.5) / _CELLS
        own = {cell}
        before, after = (_follow(velocities, start, direction, taken, own) for direction in (-1, 1))
        line = np.array([*reversed(before), start, *after])
        if abs(np.diff(line)).sum() > _MIN_LINE_LENGTH:
            lines.append(line)
            taken |= own
    return lines


def _follow(velocities: np.ndarray, z: complex, direction: int, taken: set[Cell], own: set[Cell]) -> list[complex]:
    """The points after z in one direction of time, by Heun's method. The cells that they pass are added to ``own``."""
    points: list[complex] = []
    step = _MAX_STEP_LENGTH
    cell = _cell_of(z)
    heading = direction * _unit_velocity(velocities, z)
    while heading and step > _MIN_STEP_LENGTH and len(points) < _MAX_STEPS:
        ahead = direction * _unit_velocity(velocities, z + step * heading)
        turn = abs(ahead - heading)
        if turn > _MAX_TURN:  # this also holds beyond the square, so the steps close in on its edge
            step /= 2
            continue
        z += step * (heading + ahead) / 2
        if (reached := _cell_of(z)) != cell:
            cell = reached
            if cell in taken or cell in own:
                break
            own.add(cell)
        points.append(z)
        heading = ahead  # which was taken within a small share of a step from z
        if turn < _MAX_TURN / 2:
            step = min(2 * step, _MAX_STEP_LENGTH)
    return points


def _distance_from_edge(cell: Cell) -> int:
    return min(*cell, _CELLS - 1 - max(cell))


def _cell_of(z: complex) -> Cell:
    return int(z.real * _CELLS), int(z.imag * _CELLS)


def _unit_velocity(velocities: np.ndarray, z: complex) -> complex:
    """The unit vector along the field, by bilinear interpolation; zero where there is none."""
    if not (0 <= z.real < 1 and 0 <= z.imag < 1):
        return 0j
    rows, columns = velocities.shape
    x, y = z.real * (columns - 1), z.imag * (rows - 1)
    column, row = int(x), int(y)
    (a, b), (c, d) = velocities[row : row + 2, column : column + 2].tolist()
    below = a + (b - a) * (x - column)
    above = c + (d - c) * (x - column)
    velocity = below + (above - below) * (y - row)
    speed = abs(velocity)
    return velocity / speed if 0 < speed < np.inf else 0j
