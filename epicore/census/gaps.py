"""Count the zeros of the displacement in a gap between two neighbouring samples, by topology or by interpolation."""

import math
from collections.abc import Sequence
from itertools import accumulate

from .destinations import Destination, Escape
from .returns import FirstReturn

#: Added to both sides of a quotient, so that 0/0 cannot occur.
TINY = 1e-300
#: The two orbits of a sample measure the same displacement if its slope is below this ...
_GENTLE_SLOPE = 0.5
#: ... and it is less than this many times its rounding error.
_NEAR_NOISE = 1e4
#: Only this share of the way to a return counts as free of cycles. Under strong contraction, orbits from both sides
#: land on the cycle itself.
_SHORT_OF_RETURN = 0.999
#: Two windings overlap if they do so to within this share of their coordinates, which allows for rounding.
_OVERLAP_SLACK = 1e-10
#: The shares of a gap at which the interpolant is tested, besides its turning points.
_PROBES = [n / 8 for n in range(9)]
#: The error of the interpolant may exceed its estimate by this factor.
_CAUTION = 8.0
#: That estimate is at least this share of the cubic term, in case the neighbours fit by chance.
_LEAST_ERROR = 0.3
#: A neighbour at which t(t - 1) is below this is too close to the gap to show the error.
_LEAST_LEVERAGE = 0.01
#: A bound on the slope of (t(1 - t))², which is the shape of the error, for t between 0 and 1.
_ERROR_SLOPE = 0.2


def _signal_to_noise(orbit: FirstReturn) -> float:
    return (abs(orbit.displacement) + TINY) / (orbit.noise + TINY)


class Sample:
    """A ``position`` on a section, with its two ``orbits``: forwards and backwards in time.

    ``best`` is the orbit that shows the sign of the displacement most clearly, and ``sign`` is that sign. They are
    None and 0 if neither orbit returned. The returns connect the sample with the stretch from ``left`` to ``right``.
    ``destinations`` are those that its orbits reached. It has ``stalled`` or ``failed`` if either orbit has.
    """

    def __init__(self, position: float, forward: FirstReturn, backward: FirstReturn) -> None:
        if (
            forward.returned
            and backward.returned
            and abs(forward.slope) < _GENTLE_SLOPE
            and abs(forward.displacement) < _NEAR_NOISE * forward.noise
        ):
            # Both orbits measure the same tiny displacement, so their disagreement is a second estimate of rounding.
            disagreement = abs(forward.displacement - (1 + forward.slope) * backward.displacement)
            noise = max(forward.noise, backward.noise, 4 * disagreement)
            forward = forward._replace(noise=noise)
            backward = backward._replace(noise=noise)
        self.position = position
        self.orbits = forward, backward
        self.best: FirstReturn | None = None
        self.left = self.right = position
        for orbit in self.orbits:
            if not orbit.returned:
                continue
            if self.best is None or _signal_to_noise(orbit) > _signal_to_noise(self.best):
                self.best = orbit
            length = _SHORT_OF_RETURN * abs(orbit.displacement) - orbit.noise
            if length > 0:
                landing = position + orbit.direction * math.copysign(length, orbit.displacement)
                self.left, self.right = min(self.left, landing), max(self.right, landing)
        self.sign = 0
        if self.best is not None:
            self.sign = 1 if self.best.displacement > 0 else -1
        self.destinations = {orbit.destination for orbit in self.orbits if orbit.destination is not None}
        self.stalled = forward.stalled or backward.stalled
        self.failed = forward.failed or backward.failed

    def closes(self, factor: float = 1.0) -> bool:
        """Whether the orbit closes to within that many times its rounding error."""
        return self.best is not None and abs(self.best.displacement) <= factor * self.best.noise


def ruled_out_by_topology(samples: Sequence[Sample], inner: Destination | None) -> list[bool]:
    """For each gap, whether topology alone rules a cycle out.

    A cycle cuts the plane in two, so none passes between points that orbits connect: between a point and its
    return, or between two points whose orbits have the same destination. The first sample is known to be connected
    with ``inner``, if that is given. The last counts as outside the window, so that beyond an orbit which leaves the
    window there is no cycle round the origin.
    """
    destinations = [sample.destinations for sample in samples]
    if inner is not None:
        destinations[0] = destinations[0] | {inner}
    destinations[-1] = destinations[-1] | {Escape.OUTSIDE}
    lefts = [sample.left for sample in samples]
    rights = [sample.right for sample in samples]
    first_to_reach: dict[Destination, int] = {}
    for n, reached in enumerate(destinations):
        for destination in reached:
            first = first_to_reach.setdefault(destination, n)
            lefts[n] = min(lefts[n], samples[first].position)
    # A gap is covered if the stretches of the samples before it meet those of the samples after it.
    from_left = accumulate(rights, max)
    from_right = list(accumulate(reversed(lefts), min))[::-1]
    return [right >= left for right, left in zip(from_left, from_right[1:], strict=False)]


def wind_together(a: Sample, b: Sample) -> bool:
    """Whether orbits of both samples wind through one stretch of another section, which connects them."""
    for first, second in zip(a.orbits, b.orbits, strict=True):
        p, q = first.winding, second.winding
        if p and q and p.section == q.section:
            slack = _OVERLAP_SLACK * (abs(p.low) + abs(p.high))
            if p.low <= q.high + slack and q.low <= p.high + slack:
                return True
    return False


def zeros_between(samples: Sequence[Sample], i: int) -> int | None:
    """The number of zeros of the displacement from sample i to the next; None unless interpolation makes it plain.

    The Hermite cubic through both values and slopes is tested on the samples on either side, which estimates its
    error. It must keep clear of zero, or be monotonic, by a multiple of that: a close pair of cycles does neither.
    """
    a, b = samples[i], samples[i + 1]
    width = b.position - a.position
    for k in range(2):  # forwards in time, then backwards
        p, q = a.orbits[k], b.orbits[k]
        if not _return_alike(p, q, width):
            continue
        noise = max(p.noise, q.noise)
        # The cubic is c0 + c1 t + c2 t² + c3 t³, where t runs from 0 to 1. Its error has the shape (t(t - 1))².
        c0 = p.displacement
        c1 = p.slope * width
        c3 = c1 + q.slope * width - 2 * (q.displacement - c0)
        c2 = q.displacement - c0 - c1 - c3
        errors = []
        for neighbour in (*samples[max(i - 1, 0) : i], *samples[i + 2 : i + 3]):
            orbit = neighbour.orbits[k]
            t = (neighbour.position - a.position) / width
            leverage = t * (t - 1)
            if orbit.returned and leverage > _LEAST_LEVERAGE:
                value_error = abs(orbit.displacement - (c0 + t * (c1 + t * (c2 + t * c3)))) - noise - orbit.noise
                slope_error = abs(orbit.slope * width - (c1 + t * (2 * c2 + 3 * t * c3))) - 4 * noise
                errors += [value_error / leverage**2, slope_error / abs(2 * leverage * (2 * t - 1))]
        if not errors or not math.isfinite(sum(errors) + c3):
            continue
        error = _CAUTION * max(*errors, _LEAST_ERROR * abs(c3))

        # The cheapest test comes first. The cubic is within ``sag`` of its chord, and the error's shape is below 1/16.
        sag = (abs(c2 + c3) + abs(c3)) / 4
        if a.sign == b.sign and min(a.sign * c0, a.sign * q.displacement) > sag + error / 16 + noise:
            return 0
        probes = _PROBES + _turning_points(c1, c2, c3)
        keeps_its_sign = a.sign == b.sign and all(
            a.sign * (c0 + t * (c1 + t * (c2 + t * c3))) > error * (t * (1 - t)) ** 2 + noise for t in probes
        )
        if keeps_its_sign:
            return 0
        trend = math.copysign(1, q.displacement - c0)
        is_monotonic = all(trend * (c1 + t * (2 * c2 + 3 * t * c3)) > _ERROR_SLOPE * error + 2 * noise for t in probes)
        if is_monotonic:
            return int(a.sign != b.sign)
    return None


def _return_alike(p: FirstReturn, q: FirstReturn, width: float) -> bool:
    """Whether two orbits, ``width`` apart, return in so similar a way that interpolating between them makes sense."""
    if not (p.returned and q.returned):
        return False
    # A jump of a half in the time of return betrays a separatrix in between.
    if not 0.67 * p.time < q.time < 1.5 * p.time:
        return False
    # A strongly contracting map is a staircase, flat beside each cycle. To rule out a stair in the gap, the map must
    # contract alike at both ends, and rise by at most a half more than those slopes and rounding allow.
    if abs(p.log_multiplier - q.log_multiplier) > 1 + 0.3 * min(abs(p.log_multiplier), abs(q.log_multiplier)):
        return False
    rise = width + p.direction * (q.displacement - p.displacement)
    steepest = 1 + max(p.direction * p.slope, q.direction * q.slope)
    return rise <= 1.5 * width * steepest + 16 * (p.noise + q.noise) + 1e-15 * width


def _turning_points(c1: float, c2: float, c3: float) -> list[float]:
    """Where the cubic or its slope turns, within the gap."""
    # This form of the quadratic formula suffers no cancellation.
    pivot = -c2 - math.copysign(math.sqrt(max(c2 * c2 - 3 * c1 * c3, 0)), c2)
    quotients = (pivot, 3 * c3), (c1, pivot), (-c2, 3 * c3)
    return [above / below for above, below in quotients if below and 0 < above / below < 1]
