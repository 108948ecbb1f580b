"""Ball arithmetic for the local theory, and Newton's method in it."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, arb_mat

from epicore.base.types import Field
from epicore.expressions.derivative import derivative
from epicore.expressions.evaluate import to_ball
from epicore.systems.general import BaseSystem

#: The working precision in bits. It resolves a root of multiplicity 7 to 40 digits.
PRECISION = 1024
#: The size of an unknown is at least this share of its scale, so that one at zero has a size.
_LEAST_SIZE = 1e-12
#: The step of the finite differences, as a share of that size. It leaves two thirds of the bits after cancellation.
_DIFFERENCE_STEP = arb(2) ** -300
#: A correction below this share of the size, some 40 digits, is small ...
_SMALL_STEP = arb(2) ** -130
#: ... and the iteration stops after this many small ones. At a simple zero, each doubles the digits.
_SMALL_STEPS = 4
#: The iteration gives up once it is this many scales from the start.
_MAX_DISTANCE = 10
#: The error is taken to be this many times the last correction, which allows for slow convergence ...
_ERROR_FACTOR = 64
#: ... plus this share of the scale, which allows for rounding.
_ROUNDING = arb(2) ** -900


def is_zero(value: Any) -> bool:
    """Whether a ball cannot be told from zero."""
    return bool(value.is_finite() and value.contains(0))


def clean(value: arb) -> float:
    """A ball as a float, exactly 0 if it cannot be told from zero."""
    return 0.0 if is_zero(value) else float(value)


def widths(model: BaseSystem) -> list[arb]:
    """The sides of the window."""
    return [arb(high - low) for low, high in model.window.values()]


def is_in_window(model: BaseSystem, point: Sequence[arb]) -> bool:
    """Whether a point may lie in the closed window."""
    ranges = zip(point, model.exact_window.values(), strict=True)
    return not any(x < to_ball(low) or x > to_ball(high) for x, (low, high) in ranges)


def newton(
    function: Callable[[list[arb]], Sequence[arb]],
    start: Sequence[Any],
    scales: Sequence[arb],
    *,
    iterations: int = 700,
) -> list[arb] | None:
    """A zero of the function, as balls that estimate its error; None if the iteration finds none.

    There may be more equations than unknowns. Convergence to a multiple root is slow but allowed for.
    The iteration gives up once it is many ``scales`` from the start.
    """
    x = first = [arb(value).mid() for value in start]
    steps = [arb(0)] * len(x)
    small_steps = 0
    for _ in range(iterations):
        values = function(x)
        if not all(v.is_finite() for v in values):
            return None
        if all(v.is_zero() for v in values):
            return x
        if not x:  # with no unknowns, there is only the final test
            break
        sizes = [(abs(value) + scale * _LEAST_SIZE).mid() for value, scale in zip(x, scales, strict=True)]
        # After a step shorter than that of the differences, a new Jacobian would be no more accurate than the last.
        if not (small_steps and _are_below(steps, sizes, _DIFFERENCE_STEP)):
            jacobian = _differences(function, x, values, sizes)
        matrix = jacobian
        right = arb_mat([[v.mid()] for v in values])
        if len(values) > len(x):  # the normal equations of least squares
            matrix, right = matrix.transpose() * matrix, matrix.transpose() * right
        try:
            steps = [step.mid() for step in matrix.solve(right, algorithm="approx").entries()]
        except ZeroDivisionError:
            return None
        x = [(value - step).mid() for value, step in zip(x, steps, strict=True)]
        if not all(abs(a - b) < _MAX_DISTANCE * scale for a, b, scale in zip(x, first, scales, strict=True)):
            return None
        if _are_below(steps, sizes, _SMALL_STEP):
            small_steps += 1
        if small_steps == _SMALL_STEPS:
            break
    else:
        return None
    errors = [_ERROR_FACTOR * abs(step) + abs(scale) * _ROUNDING for step, scale in zip(steps, scales, strict=True)]
    root = [arb(value, error) for value, error in zip(x, errors, strict=True)]
    return root if all(is_zero(v) for v in function(root)) else None


def _are_below(steps: Sequence[arb], sizes: Sequence[arb], share: arb) -> bool:
    return all(abs(step) < size * share for step, size in zip(steps, sizes, strict=True))


def _differences(
    function: Callable[[list[arb]], Sequence[arb]], x: list[arb], values: Sequence[arb], sizes: Sequence[arb]
) -> arb_mat:
    """The Jacobian by forward differences, at a point where the function has those values."""
    columns = []
    for i, size in enumerate(sizes):
        h = size * _DIFFERENCE_STEP
        moved = function([*x[:i], (x[i] + h).mid(), *x[i + 1 :]])
        columns.append([((b - a) / h).mid() for a, b in zip(values, moved, strict=True)])
    return arb_mat(columns).transpose()


@lru_cache(maxsize=256)
def derivatives(field: Field, variables: tuple[str, ...]) -> Field:
    """The entries of the Jacobian, row by row."""
    return tuple(derivative(rate, sp.Symbol(name)) for rate in field for name in variables)
