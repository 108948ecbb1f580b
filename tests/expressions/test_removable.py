"""A rate that is 0/0 along a line is continued through it."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import quad
from scipy.special import exprel
from systems import plane, radial

import epicore as ec
from epicore.expressions import entire
from epicore.local.roots.intervals import Interval

PARAMETERS = {"a": 2, "b": 3, "c": 2, "k": 5}
#: Each rate, and an x at which it is 0/0 when y = 1/2.
SPELLINGS = [
    *((rate, "0") for rate in ("x/(1 - exp(-x))", "(exp(x) - 1)/x", "sin(x)/x", "x/tanh(x)", "x/sinh(x)", "tan(x)/x")),
    *((rate, "0") for rate in ("log(1 + x)/x", "(1 - cos(x))/x^2", "(x - sin(x))/x^3", "(exp(x) - 1 - x)/x^2")),
    *((rate, "0") for rate in ("1/x - 1/(exp(x) - 1)", "1/tanh(x) - 1/x", "(sqrt(1 + x) - 1)/x", "(2^x - 1)/x")),
    *((rate, "0") for rate in ("x/(exp(a*x) - exp(b*x))", "x*(a - b*y*exp(-x/k))/(1 - exp(-x/k))")),
    ("(1 - exp(-x*y))/(x*y)", "0"),
    ("0.01*(x + 55)/(1 - exp(-0.1*x - 5.5))", "-55"),
    ("(2.5 - 0.1*x)/(exp(2.5 - 0.1*x) - 1)", "25"),
    ("(x - a)/(1 - exp(-(x - a)/k))", "2"),
    ("(x - a)/(1 - exp(-(x - c)/k))", "2"),
    ("(a*x - b*y - 1)/(1 - exp(-k*(a*x - b*y - 1)))", "5/4"),
    ("(x - 0.5)/(exp(x) - exp(0.5))", "1/2"),
    ("x/(1 - exp(0.5 - x)) - 0.5/(1 - exp(0.5 - x))", "1/2"),
    ("(x - 0.25)/(1 - exp(-(x - 0.25)/0.01))", "1/4"),
    ("(x^2 + 3*y^2 - 1)/(1 - exp(1 - x^2 - 3*y^2))", "1/2"),
    ("(x^2 - 1)/(x - 1)", "1"),
    ("(x - 1)/log(x)", "1"),
    ("sin(pi*x)/(x - 1)", "1"),
    ("x/(1 - exp(-x))*(x - 1)/(1 - exp(1 - x))", "1"),
    ("1/(1 + x/(exp(x) - 1))^3", "0"),
]


@pytest.mark.parametrize(("rate", "place"), SPELLINGS)
def test_the_value_is_the_limit_on_the_line_and_unchanged_off_it(rate, place):
    model = plane(rate, "1", **PARAMETERS)
    literal = model.equations["x"].subs({**PARAMETERS, "y": sp.S.Half})
    for offset in ("0", "1e-14", "-1e-7", "0.3"):
        x = sp.Rational(place) + sp.Rational(offset)
        with mpmath.workdps(200):
            truth = sp.lambdify("x", literal, "mpmath")(mpmath.mpf(x.p) / x.q + mpmath.mpf("1e-40"))
        assert model.rates(float(x), 0.5)[0] == approx(float(truth), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("rate", ["(x - a)/(1 - exp(-(x - b)/k))", "x*y/(x + y)", "sin(x)/x^2", "1/(1 + exp(-x))"])
def test_anything_else_stays_as_it_is(rate):
    model = plane(rate, "1", **PARAMETERS)
    assert model.field == model.literal_field


@pytest.mark.parametrize("name", ["exprel", "sinc"])
@pytest.mark.parametrize("n", range(4))
def test_the_entire_functions_in_floats_and_intervals(name, n):
    u = np.array([-300, -8.1, -7.9, -1, -1e-9, 0, 1e-3, 2.5, 7.9, 8.1, 40])
    kernel = mpmath.exp if name == "exprel" else lambda z: mpmath.cos(z + n * mpmath.pi / 2)
    truth = np.array([mpmath.quad(lambda t, x=x: t**n * kernel(x * t), np.linspace(0, 1, 40)) for x in u], float)
    assert entire.of_floats(name, n, u) == approx(truth, rel=1e-13, abs=1e-15)
    bounds = Interval(u - 0.1, u + 0.3).entire(name, n)
    assert (bounds.low <= truth).all() and (truth <= bounds.high).all()


@pytest.mark.parametrize(
    ("rate", "function"),
    [("x/(1 - exp(-x))", lambda x: 1 / exprel(-x)), ("sin(x)/x", lambda x: np.sinc(x / np.pi))],
)
def test_an_orbit_crosses_the_line_or_starts_on_it(rate, function):
    system = ec.System({"x": "1", "y": rate})
    for start, bits in ((-30, None), (0, None), (-1, 80)):
        orbit = ec.simulate(system, {"x": start, "y": 1}, 3 if bits else 60, bits=bits)
        assert orbit["y"][-1] == approx(1 + quad(function, start, orbit["x"][-1], limit=200)[0], rel=1e-12)


@pytest.mark.parametrize("bits", [None, 80])
def test_a_sigmoid_does_not_overflow(bits):
    system = ec.System({"x": "1", "y": "1/(2 + 6*exp(-50*x)) + exp(40*x)/(1 + exp(40*x))"})
    expected = (100 - np.log(3) / 50) / 2 + 100
    assert ec.simulate(system, {"x": -100, "y": 1}, 200, bits=bits)["y"][-1] == approx(1 + expected, rel=1e-12)


def test_an_equilibrium_on_the_line_has_its_focal_value():
    """x²/tanh(x) is x + x³/3 + ..., which leaves van der Pol's first focal value as it is."""
    model = plane("y", "-x^2/tanh(x) - x^2*y")
    (point,) = ec.equilibria(model)
    assert point.kind == "weak focus" and ec.hopf(model, point).l1 == approx(-0.25)


def test_a_diagram_follows_cycles_across_a_line_that_moves():
    speed = "(x - m)/(1 - exp(m - x))"
    diagram = ec.diagram(radial(f"(m - R)*{speed}", speed, m=0.5), {"m": (-1, 1)})
    assert [(p.kind, p.parameters["m"]) for p in diagram.points] == [("hopf", approx(0, abs=1e-9))]
    (branch,) = (curve for curve in diagram.curves if curve.kind == "cycle")
    periods = [quad(lambda t, m=m: exprel(m - m**0.5 * np.cos(t)), 0, 2 * np.pi)[0] for m in abs(branch["m"])]
    assert diagram.complete and branch["m"].max() == approx(1) and branch.period == approx(periods, rel=1e-7)
