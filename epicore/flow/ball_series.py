"""The Taylor coefficients of an orbit in ball arithmetic, by the tape's recurrences at Arb's working precision.

Every coefficient encloses the true one for all states and constants in the balls that are given.
"""

from collections.abc import Sequence
from itertools import pairwise
from operator import mul

from flint import arb

from epicore.expressions import entire

from . import tape as op
from .tape import Tape

Series = list[arb]
_ZERO = arb(0)


def expand(tape: Tape, constants: Sequence[arb], state: Sequence[arb], order: int) -> list[Series]:
    """The Taylor coefficients in time of every series of the tape, along the orbit through ``state``.

    The first series are the state, up to t^order. The others, the rates among them, end one term sooner.
    Where the field is not analytic, coefficients are not finite.
    """
    code, rates = tape.code.tolist(), tape.rates.tolist()
    w: list[Series] = [[x] for x in state] + [[] for _ in range(tape.series - len(state))]
    # For a series a, the products j*a[j] from j = 1 on.
    slopes: dict[int, Series] = {}
    # For each exprel or sinc, the series that hold its successive derivatives.
    runs: dict[int, list[int]] = {}

    def chain(a: int, b: int, k: int) -> arb:
        """The sum of j*a[j]*b[k - j]/k over the known a[j] with j >= 1: a coefficient of the integral of b da."""
        known = slopes.setdefault(a, [])
        known += [w[a][j] * j for j in range(len(known) + 1, len(w[a]))]
        return sum(map(mul, known, w[b][k - 1 :: -1]), _ZERO) / k

    for k in range(order):
        for operation, r, a, b in code:
            x, result = w[a], w[r]
            if operation == op.CONSTANT:
                result.append(_ZERO if k else constants[b])
            elif operation == op.SCALE:
                result.append(x[k] * constants[b])
            elif operation == op.ADD_SCALED:
                result[k] += x[k] * constants[b]
            elif operation == op.ADD_CONSTANT:
                result[k] += _ZERO if k else constants[b]
            elif operation == op.MULTIPLY:
                result.append(_square(x) if a == b else sum(map(mul, x, reversed(w[b])), _ZERO))
            elif operation == op.DIVIDE:
                result.append((x[k] - sum(map(mul, result, reversed(w[b])), _ZERO)) / w[b][0])
            elif operation >= op.EXPREL:
                # The derivative of each of these series is the next times that of the argument.
                if k == 0:
                    name = "exprel" if operation == op.EXPREL else "sinc"
                    first = int(float(constants[b]))
                    runs[r] = [r, *range(len(w), len(w) + order - 1)]
                    w += [[] for _ in range(order - 1)]
                    for n, row in enumerate(runs[r]):
                        w[row].append(entire.of_ball(name, first + n, x[0]))
                else:
                    for row, following in pairwise(runs[r][: order - k + 1]):
                        w[row].append(chain(a, following, k))
            elif k == 0:
                for i, value in enumerate(_apply(operation, x[0], constants[b])):
                    w[r + i].append(value)
            elif operation == op.LOGISTIC:
                # The series after both holds their product, which is the derivative but for its sign.
                w[r + 2].append(sum(map(mul, result, reversed(w[r + 1])), _ZERO))
                result.append(-chain(a, r + 2, k))
                w[r + 1].append(-result[k])
            elif operation in (op.EXP, op.EXPM1):
                result.append(chain(a, r, k) + (x[k] if operation == op.EXPM1 else _ZERO))
            elif operation == op.POWER:
                result.append((chain(a, r, k) * constants[b] - chain(r, a, k)) / x[0])
            elif operation in (op.LOG, op.LOG1P):
                result.append((x[k] - chain(r, a, k)) / (x[0] + int(operation == op.LOG1P)))
            else:  # sin, sinh or tanh, whose companion is its derivative
                result.append(chain(a, r + 1, k))
                companion = _square(result) if operation == op.TANH else chain(a, r, k)
                w[r + 1].append(companion if operation == op.SINH else -companion)
        for series, rate in zip(w, [w[i][k] for i in rates], strict=False):
            series.append(rate / (k + 1))
    return w


def _square(x: Series) -> arb:
    """The newest coefficient of the square, with half the products."""
    half = len(x) // 2
    total = 2 * sum(map(mul, x[:half], reversed(x)), _ZERO)
    return total + x[half] * x[half] if len(x) % 2 else total


def _apply(operation: int, a: arb, c: arb) -> tuple[arb, ...]:
    """A function of the tape at one ball, and its companion if it has one."""
    if operation == op.EXP:
        return (c * a.exp(),)
    if operation == op.POWER:
        return (a**c,)
    if operation == op.LOGISTIC:
        odds = c * a.exp()
        return 1 / (1 + odds), odds / (1 + odds)
    if operation == op.TANH:
        return a.tanh(), a.sech() * a.sech()
    if operation >= op.SIN:
        return a.sin_cos() if operation == op.SIN else a.sinh_cosh()
    return ({op.EXPM1: arb.expm1, op.LOG: arb.log, op.LOG1P: arb.log1p}[operation](a),)
