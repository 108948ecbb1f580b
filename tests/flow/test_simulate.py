import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp
from systems import plane

import epicore as ec
from epicore.flow import return_map, tape

POSITIVE = [(0, 3), (0, 3)]


def scipy_end(model, start, duration):
    field = sp.lambdify(
        [sp.symbols(model.variables)], [f.subs(dict(model.parameters)) for f in model.equations.values()]
    )
    return solve_ivp(lambda _, z: field(z), (0, duration), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("axis", ["", "x*", "(1 - exp(-x))*"])
@pytest.mark.parametrize(
    "term",
    ["exp(-x*y)", "log(1 + x + y)", "log(3*x)", "sqrt(x + y)", "x**0.3", "sin(3*y)", "cos(x*y)", "tan(y/3)",
     "tanh(x - y)", "cosh(y/2)", "sinh(y/2)", "y**x", "2**y", "1/(1 + x**2)**3", "x**sqrt(2)", "y**5/9", "pi"],
)  # fmt: skip
def test_every_function_agrees_with_scipy(term, axis):
    model = plane(f"{axis}(2 + ({term})/2 - 2*x)", "x - y**2/2", POSITIVE)
    orbit = ec.simulate(model, {"x": 0.4, "y": 1.3}, 3)
    assert [orbit["x"][-1], orbit["y"][-1]] == approx(scipy_end(model, [0.4, 1.3], 3), rel=1e-11)


@pytest.mark.parametrize("speed", [1e-20, 1, -1, 1e20])
def test_rotation_in_any_unit_and_direction_of_time(speed):
    times = np.array([100, 0, 0.5, 33.3]) / speed
    orbit = ec.simulate(plane("-w*y", "w*x", w=abs(speed)), {"x": 1, "y": 0}, 100 / speed, times=times)
    assert orbit.t.tolist() == times.tolist()
    assert orbit["x"] + 1j * orbit["y"] == approx(np.exp(1j * abs(speed) * times), abs=1e-13)


@pytest.mark.parametrize("depth", [30, 100, 1000])
@pytest.mark.parametrize(
    "incidence",
    [
        "y",
        "y/(1 + y)",
        "1 - exp(-y)",
        "log(1 + y)",
        "tanh(y)",
        "sin(y)",
        "1 - 1/(1 + y)",
        "2*sqrt(1 + y) - 2",
        "2**y/log(2) - 1/log(2)",
    ],
)
def test_a_trough_is_followed_down_and_back(incidence, depth):
    """While y is tiny, (log y)' = x = t - depth."""
    times = np.array([0, 0.5, 1, 1.5, 2]) * depth
    orbit = ec.simulate(
        plane("1", f"x*({incidence})", [(-1e3, 1e3), (0, 1)]),
        {"x": -depth, "y": 1e-30},
        2 * depth,
        times=times,
    )
    assert orbit.log10("y") == approx(-30 + times * (times / 2 - depth) / np.log(10), rel=1e-10)
    assert (orbit["y"] >= 0).all()


def test_an_outbreak_after_a_deep_trough_is_not_stepped_over():
    """The logistic curve from 1e-280 reaches 1/2 at t = 280 log 10."""
    half = 280 * np.log(10)
    orbit = ec.simulate(plane("0", "y*(1 - y)", POSITIVE), {"x": 1, "y": 1e-280}, 1e3, times=[half, 1e3])
    assert orbit["y"] == approx([0.5, 1], rel=1e-11)


def test_a_variable_fed_by_a_tiny_one_stays_accurate():
    orbit = ec.simulate(plane("-x", "x - 3*y", POSITIVE), {"x": 1, "y": 0.5}, 400)
    assert orbit["y"] == approx(np.exp(-orbit.t) / 2, rel=1e-11, abs=0)
    assert orbit.log10("y")[-1] == approx(np.log10(0.5) - 400 / np.log(10))
    with pytest.raises(ec.SolverError, match="y is below 1e-280"):
        ec.simulate(plane("-x", "x - 3*y", POSITIVE), {"x": 1, "y": 0.5}, 800).log10("y")


def test_an_epidemic_trough_agrees_with_scipy_in_logarithms():
    def field(_, z):
        S, I = np.exp(z)
        return [
            10 * (1 - S / 100) - 10 * I / (1 + I / 100),
            10 * S / (1 + I / 100) - 2.3 - 23.5 / (1 + I / 2),
        ]

    times = np.linspace(0, 45, 200)
    expected = solve_ivp(field, (0, 45), np.log([99, 1]), "DOP853", times, rtol=1e-13, atol=1e-13, max_step=0.005).y[1]
    orbit = ec.simulate(ec.models.perez2019.at(beta=10), {"S": 99, "I": 1}, 45, times=times)
    assert orbit.log10("I") == approx(expected / np.log(10), abs=1e-7)
    assert orbit.log10("I").min() < -190 and (orbit["I"] > 0).all()


@pytest.mark.parametrize(
    ("rate", "expected"),
    [("x**30", (3**31 + 2**31) / 31), ("tanh(200*x)", 1), ("exp(-400*x**2)", np.sqrt(np.pi) / 20)],
)
def test_what_a_series_cannot_see_coming(rate, expected):
    assert ec.simulate(plane("1", rate), {"x": -2, "y": 0}, 5)["y"][-1] == approx(expected, rel=1e-12)


def test_a_term_of_higher_order_than_the_method():
    assert ec.simulate(plane("1", "x**30"), {"x": 0, "y": 1}, 2)["y"][-1] == approx(1 + 2**31 / 31, rel=1e-10)


def test_starts_on_an_axis():
    orbit = ec.simulate(ec.models.hu2011.at(p=0.5), {"I": 0, "R": 2}, 10)
    assert not orbit["I"].any() and orbit["R"][-1] == approx(2 / np.e)
    assert orbit.log10("I")[-1] == -np.inf
    assert ec.simulate(plane("1", "sqrt(x)"), {"x": 0, "y": 0}, 4)["y"][-1] == approx(16 / 3, rel=1e-12)


def test_a_negative_variable_keeps_its_sign():
    orbit = ec.simulate(plane("-x", "0"), {"x": -2, "y": 1}, 3)
    assert orbit["x"][-1] == approx(-2 * np.exp(-3))
    with pytest.raises(ec.ModelError, match="x is negative"):
        orbit.log10("x")


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x**2", "blows up near t = 1,"),
        ("1 + x**2", "blows up near t = 0.78539816"),
        ("exp(x)", "blows up.*t = 0.36787944"),
        ("x", "blows up"),
        ("1 + x", "blows up"),
        ("1/(2 - x)", "blows up.*t = 0.5, where x = 2"),
        ("-1 - sqrt(x)", "stop being smooth"),
    ],
)
def test_a_blow_up_is_named(rate, message):
    with pytest.raises(ec.SolverError, match=message):
        ec.simulate(plane(rate, "0"), {"x": 1, "y": 0}, 1000)


@pytest.mark.parametrize(
    ("start", "duration", "options", "message"),
    [
        ({"S": 1}, 1, {}, "must give S and I, but gives S"),
        ({"S": 1, "I": np.nan}, 1, {}, "I in the start"),
        ({"S": 1, "I": -2}, 1, {}, "not defined at the start"),
        ({"S": 1, "I": 1}, 0, {}, "duration is zero"),
        ({"S": 1, "I": 1}, 1, {"times": [2]}, "output time 2 is not between"),
        ({"S": 1, "I": 1}, 1, {"times": []}, "one or more"),
        ({"S": 1, "I": 1}, 1e9, {"max_steps": 100}, "raise max_steps"),
    ],
)
def test_bad_requests(start, duration, options, message):
    with pytest.raises(ec.EpicoreError, match=message):
        ec.simulate(ec.models.perez2019, start, duration, **options)


def test_new_models_compile_nothing_and_new_parameters_record_nothing():
    model = plane("y", "a*(1 - x**4)*y - x", a=1)
    ec.cycles(model)
    tapes = tape.record.cache_info().misses
    assert len(ec.cycles(model.at(a=0.5))) == 1
    assert tape.record.cache_info().misses == tapes
    ec.cycles(ec.models.hu2011)
    assert len(return_map._run.signatures) == 1
