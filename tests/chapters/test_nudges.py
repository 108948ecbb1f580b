"""No result in the book hangs on the last bit of a range, a window or a start, or on its third digit.

The calls of a notebook are those that were recorded when nbval ran it. Each atlas is also tested at random points.
"""

import warnings

import numpy as np
import pytest
import recorder
from pages import EXECUTABLE, sources
from pytest import approx

import epicore as ec
from epicore.census.census import find_cycles

pytestmark = pytest.mark.sweep
SIZES = (1e-13, 1e-3)
#: Six digits of a result are displayed, so those must stand.
DISPLAYED = 1e-6


def nudged_range(ends, size, rng, *, outwards=False):
    """Each end moves by up to that share of the range, or of its own value if the share is of the order of rounding.

    An end at zero stays, since beyond it lie negative rates and populations, with bifurcations of their own.
    """
    ends = np.array([float(end) for end in ends])
    reach = size * (np.ptp(ends) if size > 1e-10 else np.maximum(abs(ends), np.ptp(ends)))
    moves = rng.uniform(0, 1, 2) * [-1, 1] if outwards else rng.uniform(-1, 1, 2)
    return tuple((ends + reach * moves * (ends != 0)).tolist())


def nudged(call, size, rng):
    """The outcome of a call with other last digits. A window only grows, since an equilibrium may lie on its edge."""
    window = {name: nudged_range(ends, size, rng, outwards=True) for name, ends in call.model.window.items()}
    model = call.model.within(window)
    if call.kind == "census":
        return recorder.outcome(find_cycles(model, *call.arguments))
    if call.kind == "locate":
        kind, names, near = call.arguments
        start = {k: float(x) * (1 + size * rng.uniform(-1, 1)) for k, x in getattr(near, "state", near).items()}
        return recorder.outcome(ec.locate(model, kind, names, start))
    # The slices and lines from which the curves start move with the ranges.
    ranges = {name: nudged_range(ends, size, rng) for name, ends in call.arguments[0].items()}
    with warnings.catch_warnings(action="ignore", category=ec.UnsettledWarning):
        return recorder.outcome(getattr(ec, call.kind)(model, ranges, **call.options))


def agree(call, before, after, size):
    """Whether two outcomes are the same, apart from points so near the end of a range that it may have passed them."""

    def inside(things):
        if call.kind not in ("diagram", "atlas"):
            return things
        ranges = np.array([[float(end) for end in ends] for ends in call.arguments[0].values()])
        margins = size * np.ptp(ranges, axis=1)[:, None] * (ranges != 0)
        return [(kind, place) for kind, place in things if (abs(ranges - np.c_[place]) >= margins).all()]

    expected = [(name, approx(numbers, rel=DISPLAYED, abs=1e-12)) for name, numbers in inside(before[1])]
    return before[0] == after[0] and inside(after[1]) == expected


def strays(atlas, rng):
    """Those of 200 random points of its plane at which the census is not that of the region."""

    def portrait(census):
        return sorted(point.kind.replace("node", "focus") for point in census.equilibria), census.stabilities

    points = ({name: rng.uniform(*ends) for name, ends in atlas.diagram.ranges.items()} for _ in range(200))
    return [
        f"at {point} the census is not that of region {atlas.region_at(point).label}"
        for point in points
        if portrait(ec.cycles(atlas.diagram.model.at(point))) != portrait(atlas.region_at(point).census)
    ]


@pytest.mark.parametrize("path", EXECUTABLE, ids=lambda path: path.stem)
def test_a_nudge_changes_no_result_of_a_page(path):
    calls, rng, changed = recorder.calls(path), np.random.default_rng(list(path.stem.encode())), []
    code = "".join(sources(path))
    for kind, name in (("atlas", "atlas"), ("diagram", "diagram"), ("census", "cycles"), ("locate", "locate")):
        assert f"ec.{name}(" not in code or any(call.kind == kind for call in calls), f"no {kind} was recorded"
    for call in calls:
        if call.atlas:
            changed += strays(call.atlas, rng)
        for size in SIZES:
            outcome = nudged(call, size, rng)
            if not agree(call, call.outcome, outcome, size):
                changed.append(f"{call}\nnudged by {size}: {outcome}")
    assert not changed, "\n\n".join(changed)
