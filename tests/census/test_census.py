import pickle

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp
from systems import (
    BAUTIN,
    CASES,
    VAN_DER_POL,
    case_model,
    plane,
    radial,
    rational,
    reversed_time,
    transformed,
    x,
    y,
)

import epicore as ec

WITH_CYCLES = [name for name, case in CASES.items() if case["cycles"] and not case["borderline"]]


def check_with_scipy(model, cycle):
    """The cycle closes, with its multiplier, under another integrator."""
    symbols = sp.symbols(model.variables)
    f, g = (rate.subs(dict(model.parameters)) for rate in model.equations.values())
    field = sp.lambdify([[*symbols, sp.Dummy()]], [f, g, f.diff(symbols[0]) + g.diff(symbols[1])])
    direction, start = (1 if cycle.stable else -1), list(cycle.state.values())
    end = solve_ivp(
        lambda _, z: field(z), (0, direction * cycle.period), [*start, 0], "DOP853", rtol=1e-12, atol=1e-14
    ).y[:, -1]
    assert end == approx([*start, direction * cycle.log_multiplier], rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("old", "window"),
    [
        ([x, y - 5 * x**2], [(-2, 2), (-2, 7)]),
        ([x, y - 2 * sp.sin(5 * x)], 4),
        ([x - 2 * (y - 3 * x**2) ** 2, y - 3 * x**2], [(-3, 5), (-3, 30)]),
        ([x - 4 * (y - 4 * x) ** 3, y - 4 * x], 25),
        ([100_000 * x, y], [(-2e-5, 2e-5), (-2, 2)]),
        ([100_000 * x, y], 2),
        ([1000 * (x - y), x + y], 2),
        ([y, x], 1e5),
        ([x - 10_000, y + 10_000], [(9998, 10_002), (-10_002, -9998)]),
        ([sp.log(x), sp.log(y)], [(0.01, 5), (0.01, 5)]),
        ([sp.log(-x), y], [(-5, -0.01), (-2, 2)]),
    ],
)
def test_bent_thin_and_badly_scaled_cycles(old, window):
    census = ec.cycles(transformed(BAUTIN, old, window))
    assert [c.period for c in census] == approx([2 * np.pi] * 2, rel=1e-8)
    assert [c.log_multiplier for c in census] == approx([0.32 * np.pi, -2.88 * np.pi], rel=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_random_nests_of_circles_in_random_coordinates(seed):
    rng = np.random.default_rng(seed)
    squares = np.sort(rng.choice(np.arange(5, 300), rng.integers(1, 5), replace=False)) / 100
    strength, spin = float(f"{rng.choice([-1, 1]) * 10 ** rng.uniform(-5, 0):.1e}"), rng.choice([-1, 1])
    circles = radial("*".join([str(strength), *(f"(R - {s})" for s in squares)]), str(spin))
    u = x - rational(rng) * y**2
    census = ec.cycles(transformed(circles, [u, y - rational(rng, -2, 2) * u**2], [(-70, 70), (-9, 9)]))
    expected = [4 * np.pi * strength * s * np.prod(s - squares[squares != s]) for s in squares]
    assert [c.log_multiplier for c in census] == approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", WITH_CYCLES)
def test_units_swap_and_reversed_time(name):
    rng = np.random.default_rng(list(name.encode()))
    model = case_model(name)
    a, b = (sp.Integer(10) ** int(n) for n in rng.integers(-5, 6, size=2))
    speed = -(sp.Integer(10) ** int(rng.integers(-3, 4)))
    (x0, x1), (y0, y1) = model.exact_window.values()
    before = ec.cycles(model)
    after = ec.cycles(transformed(model, [a * y, b * x], [(y0 / b, y1 / b), (x0 / a, x1 / a)], speed))
    assert [(c.period, c.multiplier, c.stable, c.max["x"]) for c in before] == [
        (
            approx(c.period * float(-speed)),
            approx(1 / c.multiplier, rel=1e-5),
            not c.stable,
            approx(c.max["y"] * float(a)),
        )
        for c in after
    ]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("model", "stable", "enclosed"),
    [
        (plane("y", "x - x**3 + y*(0.9 - x**2)/10"), [False, False, True], [1, 1, 3]),
        (plane("y", "x - x**3 + y*(0.76 - x**2)/10"), [False, True], [3, 3]),
        (plane("y", "0.2 + 1.5*x - x**3 + y*(0.2*x - 0.1)/10"), [], []),
        (plane("y", "-sin(x) + y*(cos(x) - 0.6)/10", [(-10, 10), (-3, 3)]), [True] * 3, [1] * 3),
        (plane("y", "-x - sin(y)/2", 14), [False, True, False, True], [1] * 4),
        (plane("x - x**3/3 - y + 0.325", "0.08*(x + 0.7 - 0.8*y)"), [False, True], [1, 1]),
        (plane("(y - x**3/3 + x)/0.001", "0.5 - x"), [True], [1]),
        (plane("y", "-x + y*(2 - cosh(x))", 6), [True], [1]),
        (
            plane("-x + (1 + tanh(8*x - 6*y - 1))/2", "(1 + tanh(7*x - 3.5))/4 - y/2", [(0, 1), (0, 1)]),
            [True],
            [1],
        ),
        (plane("x*(1 - x/5) - y*(1 - exp(-x))", "y*(0.6 - exp(-x))", [(0, 6), (0, 10)]), [True], [1]),
        (plane("y", "-x**3 + y*(x**2 - x**4)", 4), [True], [1]),
        (radial("(R - 1)*(R - 4)", "R - 2", 3), [True, False], [1, 1]),
        (radial("1 - R", "1.0001 - x"), [True], [1]),
        (radial("1/R - 1"), [True], [0]),
        (radial("1 - sqrt(R)"), [True], [1]),
        (radial("1 - sqrt(R - 1/4)"), [True], [0]),
        (radial("-log(R)"), [True], [1]),
        (plane("y", "-x + y*(1 - x**2)/(3 + x)", 5), [True], [1]),
        (
            plane("x**2 + x*y + y", "-10*x**2 + 2.2*x*y + 0.7*y**2 - 72.7778*x + 0.0015*y", 1e6),
            [True, False, True, False],
            [1] * 4,
        ),
    ],
)
def test_hard_shapes(model, stable, enclosed, reverse):
    model = reversed_time(model) if reverse else model
    census = ec.cycles(model)
    assert [c.stable != reverse for c in census] == stable
    assert [len(c.encloses) for c in census] == enclosed
    for cycle in census:
        check_with_scipy(model, cycle)


def test_a_relaxation_oscillation_has_dorodnitsyns_period():
    (cycle,) = ec.cycles(VAN_DER_POL.at(mu=100).within(y=(-200, 200)))
    assert cycle.period == approx(
        (3 - 2 * np.log(2)) * 100 + 7.0143 / 100 ** (1 / 3) - (2 / 3 * np.log(100) + 1.3246) / 100, rel=1e-4
    )
    assert cycle.multiplier == 0 and -np.inf < cycle.log_multiplier < -1e4


def test_the_far_side_of_invariant_axes():
    model = ec.models.perez2019
    mirrored = ec.cycles(transformed(model, [-x, -y], 110))
    assert [(c.period, -c.min["y"]) for c in mirrored] == [approx((c.period, c.max["I"])) for c in ec.cycles(model)]


def test_a_cycle_through_a_deep_trough():
    (cycle,) = ec.cycles(ec.models.perez2019.at(beta=10))
    assert -197 < np.log10(cycle.min["I"]) < -195
    assert cycle.orbit.log10("I").min() == approx(np.log10(cycle.min["I"]), abs=0.01)


@pytest.mark.parametrize(
    ("growth", "radii"),
    [
        ("1e-9*(1 - R)", [1]),
        ("1e-12 - R", [1e-6]),
        ("(1 - R)*(R - 1.000002)", [1, 1.000001]),
        ("-(R - 1)**2 - 1e-10", []),
        ("0.96*(0.088 - R)*(R - 0.114)*(R - 1.688)", np.sqrt([0.088, 0.114, 1.688])),
        ("30*(1 - R)*(R - 2)*(R - 3)", [1, 2**0.5, 3**0.5]),
    ],
)
def test_weak_tiny_close_and_strong_cycles(growth, radii):
    assert [c.max["x"] for c in ec.cycles(radial(growth))] == approx(radii, rel=1e-7 if len(radii) > 1 else 1e-3)


def test_the_stated_errors_hold():
    for cycle, square in zip(ec.cycles(radial("1e-6*(1 - R)*(R - 2)", "R")), (1, 2), strict=True):
        assert abs(cycle.period * square / (2 * np.pi) - 1) <= cycle.period_error < 1e-7


def test_only_cycles_wholly_in_the_closed_window_count():
    assert len(ec.cycles(radial("1 - R", window=1))) == 1
    assert len(ec.cycles(radial("1 - R", window=[(-2, 2), (-0.99999, 2)]))) == 0


@pytest.mark.parametrize(
    "model",
    [
        plane("y", "-x"),
        plane("y", "x - x**3"),
        plane("y", "-sin(x)", 5),
        plane("y", "-x**3"),
        plane("y + x**2", "-x"),
        plane("x*(1 - y)", "y*(x - 1)", [(-1, 50), (-1, 50)]),
        plane("x*(1 - x)*(2*y - 1)", "y*(1 - y)*(1 - 2*x)", [(0, 1), (0, 1)]),
    ],
)
def test_a_centre_is_a_continuum_and_no_limit_cycle(model):
    census = ec.cycles(model)
    assert census == [] and census.continua and census.complete and not census.none_exists
    assert "continuum of closed orbits" in repr(census)


def test_none_found_is_not_none_exists():
    found, exists = ec.cycles(ec.models.perez2019.at(beta=0.43)), ec.cycles(ec.models.perez2019.at(beta=0.01))
    assert (found.none_exists, exists.none_exists) == (False, True)
    assert "No limit cycle found" in repr(found) and "No limit cycle exists" in repr(exists)


@pytest.mark.parametrize(
    "model",
    [
        radial("1 - R", "1 - x"),
        plane("x*(1 - x) - 1.5*x*y/(x + y)", "y*(0.45*x/(x + y) - 0.2)", [(0, 1.2), (0, 2)]),
    ],
)
def test_orbits_that_creep_into_a_degenerate_point_are_settled(model):
    assert ec.cycles(model) == []


@pytest.mark.parametrize(
    ("model", "options", "place", "reason"),
    [
        (radial("-(R - 1)**2"), {}, 1, "semi-stable"),
        (plane("y", "x - x**2 - y*(y**2/2 - x**2/2 + x**3/3)"), {}, 1.5, "homoclinic"),
        (radial("1e-20 - R"), {}, 1e-10, "too small to resolve"),
        (radial("1e-20*(1 - R)"), {}, 1, "below rounding error"),
        (radial("-R*(R - 1e-8)*(R - 2e-8)"), {}, 1e-4, "close pair"),
        (VAN_DER_POL, {"max_steps": 5}, 2, "raise max_steps"),
        (VAN_DER_POL, {"budget": 1e-5}, 2, "raise budget"),
    ],
)
def test_what_cannot_be_settled_is_said(model, options, place, reason):
    with pytest.warns(ec.UnsettledWarning, match=reason):
        census = ec.cycles(model, **options)
    assert any(r.min["x"] - 1e-9 <= place <= r.max["x"] + 1e-9 for r in census.unsettled)
    assert census == [] and not census.complete and not census.continua and "Not settled" in repr(census)


def test_a_census_can_cross_to_another_process():
    census = ec.cycles(ec.models.perez2019)
    assert repr(pickle.loads(pickle.dumps(census))) == repr(census)


def test_displacement_against_a_closed_form():
    """r' = a r (1 - r²) has a logistic r²."""
    r, decay = np.linspace(0.1, 1.9, 10), np.exp(-0.4 * np.pi)
    after = (1 + (r**-2 - 1) * decay) ** -0.5
    result = ec.displacement(radial("(1 - R)/10"), {"x": 0, "y": 0}, "y", r)
    assert result.values == approx(after - r, abs=1e-14)
    assert (abs(result.values - (after - r)) <= result.errors).all()
    assert result.slopes == approx(decay * (after / r) ** 3) and result.times == approx(2 * np.pi)
    assert np.isnan(ec.displacement(radial("R - 1"), {"x": 0, "y": 0}, "x", [0.5, 1.5]).values).tolist() == [
        False,
        True,
    ]


def test_displacement_in_logarithms_has_the_multiplier_for_its_slope():
    model = ec.models.perez2019
    census = ec.cycles(model)
    assert len(census) == 2
    for cycle in census:
        result = ec.displacement(model, cycle.state, "S", [cycle.state["S"] + h for h in (-1e-4, 0, 1e-4)])
        assert result.slopes[1] == approx(cycle.multiplier) == approx(1 + (result.values[2] - result.values[0]) / 2e-4)
