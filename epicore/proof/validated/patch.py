"""One step of a polynomial Poincaré map: a patch q(t, s), and bounds on how far true orbits move across it.

The patch is a polynomial in the time t and in the starting point s. An orbit should keep its value of s, and the
transverse error bounds how much that changes.

Both t and s run from -1 to 1. The surface interpolates arcs at the Chebyshev nodes in s, and the arcs are only
guesses at orbits. With a time scale h(s), its defect is d = q_t - h*F(q). Where the Jacobian J of q does not vanish,
the true orbits are the solutions of ds/dt = -det(q_t, d)/(J - det(d, q_s)).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly, arb_series, ctx

from .ball_field import BallField, require, within
from .lohner import column
from .taylor_step import shifted

#: The number of arcs in a patch. More would allow a wider patch, at a cost that grows faster than its width.
NODES = 12
#: The degree of the arcs in time, which is about the number of digits that a step needs.
ORDER = 16
#: The leading terms of a patch have powers of s and of t below this. They are a tenth of the work of its Jacobian.
_LEADING = 6
#: The other terms may change the least value of the Jacobian by this share. The bounds then grow by as little.
_TAIL = 0.25


class TransverseError(NamedTuple):
    """Bounds for one patch: on the change in s along an orbit, and on the logarithm of its derivative.

    ``from_arcs`` is about the part of the first that is due to the error of the arcs, and not to their spacing.
    """

    position: arb
    slope: arb
    from_arcs: arb


@lru_cache(maxsize=8)
def _chebyshev(count: int, bits: int) -> tuple[list[arb], arb_mat]:
    """So many Chebyshev nodes, and the matrix that takes the values of a polynomial there to its coefficients."""
    points = [-(arb(2 * j + 1) / (2 * count)).cos_pi() for j in range(count)]
    return points, arb_mat([[s**k for k in range(count)] for s in points]).inv()


def nodes() -> list[arb]:
    """The zeros of the Chebyshev polynomial of degree ``NODES``."""
    return _chebyshev(NODES, ctx.prec)[0]


def interpolate(values: Sequence[arb]) -> arb_poly:
    """The polynomial in s with these values at the nodes."""
    return arb_poly((_chebyshev(NODES, ctx.prec)[1] * column(values)).entries())


@lru_cache(maxsize=64)
def _monomials(count: int, order: int, bits: int) -> arb_mat:
    """A column with the ranges on [-1, 1] of a derivative of 1, z, z^2, ..."""
    ranges = []
    odd, even = within(arb(1)), arb(0.5, 0.5)
    for k in range(count):
        power = k - order
        factor = arb(k - order + 1).rising(order) if power >= 0 else arb(0)
        ranges.append(factor * (1 if power == 0 else odd if power % 2 else even))
    return column(ranges)


def transverse_error(field: BallField, arcs: Sequence[Sequence[arb_poly]], scales: Sequence[arb]) -> TransverseError:
    """Bound the patch through a pair of polynomials in t at each node, where a unit of t lasts for ``scales``."""
    # A row that bounds a surface over all s, and a column that bounds it over all t.
    in_s = _monomials(NODES, 0, ctx.prec).transpose()
    in_t = _monomials(ORDER + 1, 0, ctx.prec)
    whole = within(arb(1))
    scale = interpolate(scales)
    require(scale(whole) > 0 and all(q.degree() <= ORDER for arc in arcs for q in arc), "the patch folds over")
    # The coefficient of s^i t^k stands in row i and column k.
    surface = [
        _chebyshev(NODES, ctx.prec)[1] * arb_mat([[arc[i][k] for k in range(ORDER + 1)] for arc in arcs])
        for i in range(2)
    ]
    along_t = field.rates([_anywhere(in_s * c, ORDER + 1) for c in surface])
    along_s = field.rates([_anywhere(c * in_t, NODES + 2) for c in surface])
    require(all(f.prec > ORDER for f in along_t) and all(f.prec > NODES + 1 for f in along_s), "a series was cut short")

    # On each arc, by Taylor's theorem with Lagrange's remainder.
    on_arcs = [arb(0), arb(0)]
    for arc, h in zip(arcs, scales, strict=True):
        rates = field.rates([arb_series(q, prec=ORDER) for q in arc])
        for i in range(2):
            defect = (arc[i].derivative() - h * arb_poly(rates[i].coeffs()))(whole) + within(h * along_t[i][ORDER])
            on_arcs[i] = on_arcs[i].max(defect.abs_upper())

    # Between the arcs, by the remainder of interpolation. The interpolant is bounded through Lebesgue's constant,
    # and its slope by Markov's inequality. The product of the s - s_j is a Chebyshev polynomial over 2^(NODES - 1).
    lebesgue = 1 + 2 * arb(NODES).log() / arb.pi()
    product = arb(2) ** (1 - NODES)
    defects = []
    for rate, bound in zip(along_s, on_arcs, strict=True):
        paced = rate * arb_series(shifted(scale, whole), prec=NODES + 2)
        last, next_ = product * paced[NODES].abs_upper(), product * paced[NODES + 1].abs_upper()
        value = lebesgue * bound + last
        slope = (NODES - 1) ** 2 * lebesgue * bound + NODES**2 * last + next_
        defects.append(arb_series([within(value), within(slope)], prec=2))

    x_t, y_t = (_jet(part, s=0, t=1) for part in surface)
    x_s, y_s = (_jet(part, s=1, t=0) for part in surface)
    d_x, d_y = defects
    jacobian = _jacobian(*surface)
    below = jacobian - (d_x * y_s - d_y * x_s)
    require(jacobian[0] > 0 and below[0] > 0, "the patch folds over")
    rate = (y_t * d_x - x_t * d_y) / below
    share = arb.max(*(lebesgue * bound / defect[0].rad() for bound, defect in zip(on_arcs, defects, strict=True)))
    return TransverseError(2 * rate[0].abs_upper(), 2 * rate[1].abs_upper(), 2 * rate[0].abs_upper() * share)


def _jet(part: arb_mat, s: int, t: int) -> arb_series:
    """The range of a derivative of a polynomial in s and t, and that of its slope in s."""
    over_t = (part * _monomials(part.ncols(), t, ctx.prec)).transpose()
    return arb_series([(over_t * _monomials(part.nrows(), n, ctx.prec))[0, 0] for n in (s, s + 1)], prec=2)


def _jacobian(x: arb_mat, y: arb_mat) -> arb_series:
    """The range of J, with the sign that it has at the centre, and that of its slope in s.

    A digit or two of it are enough. So only the leading terms are multiplied out, unless the others add too much.
    """
    (x_head, x_tail), (y_head, y_tail) = _split(x), _split(y)
    leading = _multiplied_out(x_head, y_head)
    rest = _jet(x_tail, s=0, t=1) * _jet(y, s=1, t=0) + _jet(x_head, s=0, t=1) * _jet(y_tail, s=1, t=0)
    rest -= _jet(y_tail, s=0, t=1) * _jet(x, s=1, t=0) + _jet(y_head, s=0, t=1) * _jet(x_tail, s=1, t=0)
    if abs(rest[0]) < _TAIL * abs(leading[0].lower()) and abs(rest[1]) < leading[0].mid() + leading[1].abs_upper():
        return leading + arb_series([within(rest[0]), within(rest[1])], prec=2)
    return _multiplied_out(x, y)


def _split(part: arb_mat) -> tuple[arb_mat, arb_mat]:
    """The coefficients of the leading terms of a surface, and those of all the others."""
    rows = part.tolist()
    head = [row[:_LEADING] for row in rows[:_LEADING]]
    for row in rows[:_LEADING]:
        row[:_LEADING] = [arb(0)] * _LEADING
    return arb_mat(head), arb_mat(rows)


def _multiplied_out(x: arb_mat, y: arb_mat) -> arb_series:
    """The same ranges as ``_jacobian`` gives, from every term of a surface of any degree.

    Where neighbouring orbits lag behind each other, its two terms all but cancel. So it is multiplied out before it is
    bounded: as a polynomial in t at each of several values of s, enough of them to fix its coefficients in s too.
    """
    rows, columns = 2 * x.nrows() - 2, 2 * x.ncols() - 2
    at_nodes, slopes_at_nodes = _evaluations(rows, x.nrows(), ctx.prec)
    x_t, y_t = ([arb_poly(row).derivative() for row in (at_nodes * part).tolist()] for part in (x, y))
    x_s, y_s = ([arb_poly(row) for row in (slopes_at_nodes * part).tolist()] for part in (x, y))
    values = []
    for n in range(rows):
        terms = (x_t[n] * y_s[n] - y_t[n] * x_s[n]).coeffs()
        values += terms + [arb(0)] * (columns - len(terms))
    product = _chebyshev(rows, ctx.prec)[1] * arb_mat(rows, columns, values)
    return _jet(product, s=0, t=0) * (-1 if product[0, 0] < 0 else 1)


@lru_cache(maxsize=8)
def _evaluations(count: int, terms: int, bits: int) -> tuple[arb_mat, arb_mat]:
    """The matrices that take so many ``terms`` of a surface in s to its values, and its slopes, at ``count`` nodes."""
    points = _chebyshev(count, bits)[0]
    values = [[s**k for k in range(terms)] for s in points]
    slopes = [[arb(0), *(k * power for k, power in enumerate(row[:-1], 1))] for row in values]
    return arb_mat(values), arb_mat(slopes)


def _anywhere(coefficients: arb_mat, terms: int) -> arb_series:
    """A series that holds that of a polynomial about every point from -1 to 1."""
    return arb_series(shifted(arb_poly(coefficients.entries()), within(arb(1))), prec=terms)
