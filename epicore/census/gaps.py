"""Decide what lies between two neighbouring samples of a section: no cycle, one cycle, or too early to say."""

import math
from collections.abc import Hashable, Sequence
from itertools import accumulate

from .returns import FirstReturn

WAYS = (1, -1)
_PROBES = [n / 8 for n in range(9)]
_CAUTION = 8.0  # how far the error of the interpolant may exceed its estimate


def _clarity(shot: FirstReturn) -> float:
    return (abs(shot.drift) + 1e-300) / (shot.noise + 1e-300)


class Sample:
    """A position on a section, and its orbits forwards and backwards in time."""

    def __init__(self, position: float, forward: FirstReturn, backward: FirstReturn) -> None:
        if (
            forward.returned
            and backward.returned
            and abs(forward.slope) < 0.5
            and abs(forward.drift) < 1e4 * forward.noise
        ):
            # The two orbits measure the same tiny drift, so their disagreement is a second estimate of rounding.
            noise = max(forward.noise, backward.noise, 4 * abs(forward.drift - (1 + forward.slope) * backward.drift))
            forward, backward = forward._replace(noise=noise), backward._replace(noise=noise)
        self.position, self.shots = position, (forward, backward)
        #: The orbit that says most clearly which way the flow drifts here, if either returned.
        self.best: FirstReturn | None = None
        #: The stretch of the section that its returns connect it with.
        self.left = self.right = position
        for shot in self.shots:
            if shot.returned:
                if self.best is None or _clarity(shot) > _clarity(self.best):
                    self.best = shot
                # Stop well short: under strong contraction, orbits from both sides land on the cycle itself.
                if (length := 0.999 * abs(shot.drift) - shot.noise) > 0:
                    landing = position + shot.way * math.copysign(length, shot.drift)
                    self.left, self.right = min(self.left, landing), max(self.right, landing)
        self.ends = {shot.end for shot in self.shots if shot.end is not None}
        self.sign = 0 if self.best is None else 1 if self.best.drift > 0 else -1
        self.stalled, self.failed = forward.stalled or backward.stalled, forward.failed or backward.failed

    def quiet(self, factor: float = 1.0) -> bool:
        """Whether the orbit closes to within that many times its rounding error."""
        return self.best is not None and abs(self.best.drift) <= factor * self.best.noise


def covered(samples: Sequence[Sample], before: Hashable, after: Hashable) -> list[bool]:
    """For each gap, whether topology alone rules a cycle out.

    A cycle cuts the plane in two, so none passes between points that orbits connect: between a point and its
    return, or between two points whose orbits reach the same equilibrium or both leave the window.
    ``before`` names what the section's near end is connected to, if anything. Beyond an orbit that reaches ``after``
    there is no cycle round the anchor.
    """
    ends = [sample.ends for sample in samples]
    ends[0], ends[-1] = ends[0] | {before}, ends[-1] | {after}
    lefts, rights = [sample.left for sample in samples], [sample.right for sample in samples]
    first: dict[Hashable, int] = {}
    for n, names in enumerate(ends):
        for name in names:
            if name is not None:
                lefts[n] = min(lefts[n], samples[first.setdefault(name, n)].position)
    from_right = list(accumulate(reversed(lefts), min))[::-1]
    return [right >= left for right, left in zip(accumulate(rights, max), from_right[1:], strict=False)]


def circle_together(a: Sample, b: Sample) -> bool:
    """Whether both orbits wind through one stretch of another section, which connects them."""
    for p, q in zip(a.shots, b.shots, strict=True):
        if p.laps and q.laps and p.laps[0] == q.laps[0]:
            slack = 1e-10 * (abs(p.laps[1]) + abs(p.laps[2]))
            if p.laps[1] <= q.laps[2] + slack and q.laps[1] <= p.laps[2] + slack:
                return True
    return False


def zeros_between(samples: Sequence[Sample], i: int) -> int | None:
    """The number of zeros of the displacement from sample i to the next, if interpolation makes that plain.

    The cubic through both values and slopes is tested on the samples on either side, which estimates its error.
    It must keep clear of zero, or be monotonic, by a multiple of that: a close pair of cycles does neither.
    """
    a, b = samples[i], samples[i + 1]
    width = b.position - a.position
    for k in range(2):
        p, q = a.shots[k], b.shots[k]
        if not _alike(p, q, width):
            continue
        noise = max(p.noise, q.noise)
        c0, c1 = p.drift, p.slope * width
        c3 = c1 + q.slope * width - 2 * (q.drift - c0)
        c2 = q.drift - c0 - c1 - c3
        errors = []
        for other in (*samples[max(i - 1, 0) : i], *samples[i + 2 : i + 3]):
            t, shot = (other.position - a.position) / width, other.shots[k]
            bend = t * (t - 1)
            if shot.returned and bend > 0.01:
                miss = abs(shot.drift - (c0 + t * (c1 + t * (c2 + t * c3)))) - noise - shot.noise
                tilt = abs(shot.slope * width - (c1 + t * (2 * c2 + 3 * t * c3))) - 4 * noise
                errors += [miss / bend**2, tilt / abs(2 * bend * (2 * t - 1))]
        if not errors or not math.isfinite(sum(errors) + c3):
            continue
        error = _CAUTION * max(*errors, 0.3 * abs(c3))
        sag = (abs(c2 + c3) + abs(c3)) / 4  # a bound on how far the cubic strays from its chord
        if a.sign == b.sign and min(a.sign * c0, a.sign * q.drift) > sag + error / 16 + noise:
            return 0
        probes = _PROBES + _turning_points(c1, c2, c3)
        if a.sign == b.sign and all(
            a.sign * (c0 + t * (c1 + t * (c2 + t * c3))) > error * (t * (1 - t)) ** 2 + noise for t in probes
        ):
            return 0
        rising = math.copysign(1, q.drift - c0)
        if all(rising * (c1 + t * (2 * c2 + 3 * t * c3)) > 0.2 * error + 2 * noise for t in probes):
            return int(a.sign != b.sign)
    return None


def _alike(p: FirstReturn, q: FirstReturn, width: float) -> bool:
    """Whether two orbits return in so similar a way that interpolating between them makes sense.

    A jump in the time of return betrays a separatrix in between. A strongly contracting map is a staircase,
    flat beside each cycle, so it must also contract alike at both ends and rise no more than those slopes allow.
    """
    if not (p.returned and q.returned and 0.67 * p.time < q.time < 1.5 * p.time):
        return False
    if abs(p.log_multiplier - q.log_multiplier) > 1 + 0.3 * min(abs(p.log_multiplier), abs(q.log_multiplier)):
        return False
    rise = width + p.way * (q.drift - p.drift)
    return rise <= 1.5 * width * (1 + max(p.way * p.slope, q.way * q.slope)) + 16 * (p.noise + q.noise) + 1e-15 * width


def _turning_points(c1: float, c2: float, c3: float) -> list[float]:
    """Where the cubic or its slope turns, within the gap."""
    pivot = -c2 - math.copysign(math.sqrt(max(c2 * c2 - 3 * c1 * c3, 0)), c2)
    quotients = (pivot, 3 * c3), (c1, pivot), (-c2, 3 * c3)
    return [above / below for above, below in quotients if below and 0 < above / below < 1]
