"""Evaluate a tape and its exact gradient at many points, as the first two coefficients of Taylor series."""

from collections.abc import Mapping

import numpy as np

from epicore.base.types import Array

from .chart import tape_constants
from .simd import LANES, kernel, workspace
from .tape import MULTIPLY, OPERATION, WEIGHT, Tape
from .taylor import STRIDE, coefficients, values


@kernel
def _run(
    code: Array, outputs: Array, constants: Array, w: Array, origin: Array, basis: Array, points: Array, table: Array
) -> None:
    """Fill in the table of values and gradients. Each lane takes one point and one direction."""
    directions = basis.shape[1]
    batch = LANES // directions
    for first in range(0, len(points), batch):
        for lane in range(LANES):
            n = min(first + lane // directions, len(points) - 1)
            for i in range(len(origin)):
                state = origin[i]
                for j in range(directions):
                    if basis[i, j]:
                        state += basis[i, j] * points[n, j]
                w[i * STRIDE, lane] = state
                w[i * STRIDE + 1, lane] = basis[i, lane % directions]
        values(code, constants, w, np.intp(0))
        coefficients(code, constants, w, np.intp(1), np.intp(STRIDE))
        for lane in range(directions * min(batch, len(points) - first)):
            n = first + lane // directions
            for k in range(len(outputs)):
                table[n, k, 0] = w[outputs[k] * STRIDE, lane]
                table[n, k, 1 + lane % directions] = w[outputs[k] * STRIDE + 1, lane]


class Gradients:
    """An evaluator of the outputs of a tape and their gradients by z, where its states are ``origin + basis @ z``."""

    def __init__(self, tape: Tape, symbols: Mapping[str, np.float64], origin: Array, basis: Array) -> None:
        self._count = len(tape.rates)
        constants = tape_constants(tape, symbols)
        series = workspace(tape.series * STRIDE)
        code = tape.code.copy()
        code[code[:, OPERATION] == WEIGHT, OPERATION] = MULTIPLY  # what is constant along an orbit may still vary here
        self._arguments = code, tape.rates, constants, series, origin, np.ascontiguousarray(basis)

    def __call__(self, points: Array) -> Array:
        """For each row of ``points`` and each output: the value, then the gradient."""
        table = np.empty((len(points), self._count, 1 + points.shape[1]))
        _run(*self._arguments, np.ascontiguousarray(points), table)
        return table
