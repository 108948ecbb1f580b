"""Taylor polynomials of an orbit whose first terms are computed in Arb, and the rest in double precision.

Over one step the terms shrink geometrically, so the late ones need few digits. They are also the dear ones, since the
work of a term grows with its order. The result is a good guess and no enclosure.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_poly

from epicore.base.types import Array

from .ball_series import expand
from .simd import kernel, load, splat, store, workspace
from .tape import Tape
from .taylor import coefficients

#: A product of two numbers between these sizes neither overflows nor underflows.
_SMALLEST = 1e-150
_LARGEST = 1e150


@kernel
def _fill_terms(code: np.ndarray, rates: np.ndarray, constants: Array, values: Array, w: Array, terms: Array) -> bool:
    """Fill in the ``terms`` of each state, given the value of every series. False if a double cannot hold them."""
    stride = terms.shape[1]
    for i in range(len(values)):
        store(w, i * stride, splat(values[i]))
    for k in range(stride - 1):
        if k:
            coefficients(code, constants, w, k, stride)
        for i in range(len(terms)):
            store(w, i * stride + k + 1, load(w, rates[i] * stride + k) / (k + 1))
            terms[i, k + 1] = w[i * stride + k + 1, 0]
    fits = True
    for row in range(len(w)):
        fits &= w[row, 0] == 0 or _SMALLEST < abs(w[row, 0]) < _LARGEST
    return fits


class Expansion:
    """A function that gives the Taylor polynomials of the orbit from a state, for a tape whose constants are balls."""

    def __init__(self, tape: Tape, constants: Sequence[arb]) -> None:
        self._tape = tape
        self._constants = constants
        self._floats = workspace(len(constants))
        self._floats[:] = np.array(constants, float).reshape(-1, 1)
        self._workspaces: dict[int, Array] = {}

    def __call__(self, state: Sequence[arb], order: int, precise: int) -> list[arb_poly]:
        """The polynomials from a state. Their terms up to the order ``precise`` have Arb's working precision."""
        tape = self._tape
        states = len(state)
        if order not in self._workspaces:
            self._workspaces[order] = workspace(tape.series * (order + 1))
        series = expand(tape, self._constants, state, precise)
        terms = np.zeros((states, order + 1))
        values = np.array([float(part[0]) for part in series])
        if not _fill_terms(tape.code, tape.rates, self._floats, values, self._workspaces[order], terms):
            return [arb_poly(part) for part in expand(tape, self._constants, state, order)[:states]]
        return [arb_poly(head + tail) for head, tail in zip(series, terms[:, precise + 1 :].tolist(), strict=False)]
