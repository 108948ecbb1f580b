"""The parts of a proof, made so coarse that a missing term in a bound would show."""

import pytest
from flint import arb, arb_poly
from systems import plane, radial

from epicore.expressions.evaluate import working
from epicore.proof.validated.ball_field import BallField, NotProved, within
from epicore.proof.validated.poincare_map import PoincareMap, ReturnPlan
from epicore.proof.validated.taylor_step import taylor, validate


@pytest.fixture(autouse=True)
def precision():
    with working(128, 30):
        yield


@pytest.mark.parametrize("order", [2, 3, 5, 12])
@pytest.mark.parametrize(("flaw", "offset"), [([], 0), ([], 1e-4), ([1e-4], 0), ([0, -1e-3], 0)])
def test_the_tube_holds_true_orbits_whatever_the_polynomial(order, flaw, offset):
    field, start, length = BallField(plane("x**2", "x*y")), [arb(1), arb(2)], arb(1) / 64
    step = validate(field, start, [p + arb_poly(flaw) for p in taylor(field, start, order)], length, order)
    tube = step.tube([within(arb(offset))] * 2)
    for x, y in ((1 + side * arb(offset), 2 + side * arb(offset)) for side in (-1, 1)):
        for t in (length * n / 4 for n in range(5)):
            for q, width, exact in zip(step.arc, tube, (x / (1 - x * t), y / (1 - x * t)), strict=True):
                assert (q(t - step.half) + width).contains(exact)


@pytest.mark.parametrize("order", [1, 2, 3, 8])
def test_the_defect_and_the_divergence_include_their_remainders(order):
    """Along x = t from 0 to 1, with y = 0, the defect of y is 4t^8 and the divergence is 5t^8."""
    field, start = BallField(plane("1", "4*x**8 + 5*x**8*y")), [arb(0), arb(0)]
    step = validate(field, start, [arb_poly([0, 1]), arb_poly([])], arb(1), order)
    assert step.error[1] > arb(4) / 9 and step.divergence_integral.contains(arb(5) / 9)


def test_a_tube_that_leaves_its_box_is_refused():
    field, start = BallField(plane("x**2", "x*y")), [arb(1), arb(2)]
    with pytest.raises(NotProved, match="too wide"):
        validate(field, start, taylor(field, start, 8), arb(1) / 16, 8).tube([within(arb(0.1))] * 2)


@pytest.mark.parametrize("rate", ["1/x", "log(x)", "x**0.5", "x**1.5", "sin(x)/x"])
def test_no_step_is_taken_over_a_singularity(rate):
    start = [arb(1), arb(0)]
    with pytest.raises(NotProved, match="not smooth"):
        validate(BallField(plane("-1", rate)), start, [arb_poly([1, -1]), arb_poly([0, 1])], arb(3) / 2, 4)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("order", "tolerance", "radius"), [(5, 1e-9, 0), (20, 1e-20, 1e-7), (8, 1e-10, 1e-8)])
def test_the_enclosure_holds_the_exact_return_map(direction, order, tolerance, radius):
    """With R = r², dR/dθ = (1 - R)/10 and dθ/dt = R, so the time of return varies from orbit to orbit."""
    field = BallField(radial("(1 - R)/20", "R"), direction)
    plan = ReturnPlan(1, arb(0), 6.2, [arb(2), arb(2)], order, arb(tolerance), 10_000)
    poincare = PoincareMap(field, plan, arb(1.015625))
    returned, decay = poincare.enclose(arb(radius)), (-direction * arb.pi() / 5).exp()
    assert poincare.is_first(returned)
    for r in (poincare.position + side * arb(radius) for side in (-1, 0, 1)):
        landing = (1 + (r * r - 1) * decay).sqrt()
        assert returned.landing.contains(landing) and returned.slope.contains(r * decay / landing)
        assert returned.time.contains(2 * arb.pi() + 20 * direction * (landing / r).log())
    assert returned.landing.rad() < 1e-4 and returned.slope.rad() < 1e-2


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("level", [0, 0.3, -0.7])
def test_the_extent_of_the_unit_circle_holds_it_closely_wherever_the_steps_fall(axis, level):
    plan = ReturnPlan(1, arb(level), 6.28, [arb(2), arb(2)], 20, arb(1e-20), 10_000)
    poincare = PoincareMap(BallField(radial("(1 - R)/20")), plan, (1 - arb(level) ** 2).sqrt().mid())
    low, high = poincare.extent(poincare.enclose(arb(1e-12)), axis)
    assert -1.001 < low <= -1 and 1 <= high < 1.001


def test_the_divergence_is_integrated_along_every_orbit_of_the_tube():
    """It vanishes on the unit circle, where R' = (R - 1)²/10, but not on the orbits beside it."""
    plan = ReturnPlan(1, arb(0), 6.28, [arb(2), arb(2)], 20, arb(1e-20), 10_000)
    returned = PoincareMap(BallField(radial("(R - 1)**2/(20*R)")), plan, arb(1)).enclose(arb(1e-8))
    for r in (1 - arb(1e-8), 1 + arb(1e-8)):
        assert returned.divergence_integral.contains(-2 * (1 - (r * r - 1) * arb.pi() / 5).log())
