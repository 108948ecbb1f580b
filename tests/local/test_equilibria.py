import numpy as np
import pytest
import sympy as sp
from pytest import approx
from systems import plane, radial, rational, x, y

import epicore as ec

UNIT = [(0, 1), (0, 1)]


def spread(rate, factor):
    """The rate times a factor. One that is a sum is multiplied out, so that only subdivision can solve it."""
    return sp.Add(*(rate * term for term in sp.Add.make_args(sp.S(factor))))


def states(model):
    return np.array([list(e.state.values()) for e in ec.equilibria(model)])


@pytest.mark.parametrize("factor", ["1", "exp(x/5)", "x + exp(x)"], ids=["exact", "positive factor", "subdivision"])
@pytest.mark.parametrize(
    ("f", "g", "kind"),
    [
        ("-x", "-2*y", "stable node"),
        ("x + y", "y", "unstable node"),
        ("-x - y", "x - y", "stable focus"),
        ("1e-30*x - y", "x", "unstable focus"),
        ("y", "x", "saddle"),
        ("x**2", "-y", "saddle-node"),
        ("y - x", "x - y + x**2", "saddle-node"),
        ("-y + x**3", "x", "weak focus"),
        ("y", "-x - x**2", "centre"),
        ("y", "x**2 + x*y", "cusp"),
        ("-x**3", "-y", "degenerate"),
        ("y", "-x**3", "degenerate"),
        ("x**2 - y**2", "2*x*y", "degenerate"),
    ],
)
def test_kinds(f, g, kind, factor):
    """The point is moved to an irrational place, and multiplying by a positive factor keeps its kind."""
    shift = {x: x**2 - 2, y: y - sp.Rational(1, 3)}
    f, g = (spread(ec.parse.expression(e).xreplace(shift), factor) for e in (f, g))
    found = ec.equilibria(plane(f / (2 * x), g, [(1.1, 1.6), (0.1, 0.8)]))
    assert found.exact == (factor == "1")
    assert [e.kind for e in found] == [kind]
    assert found[0].state == approx({"x": 2**0.5, "y": 1 / 3}, rel=1e-15)


def test_exact_values_stand_beside_the_floats():
    node, saddle_node = ec.equilibria(ec.models.zhang2023)
    assert saddle_node.exact == {"x": sp.Rational(1, 9), "y": sp.Rational(1, 9)}
    assert saddle_node.eigenvalues == (approx(-33 / 34), 0)
    assert [e.exact["x"] for e in ec.equilibria(plane("x**2 - 2", "y - x"))] == [-sp.sqrt(2), sp.sqrt(2)]
    focus = ec.equilibria(ec.models.perez2019)[-1]
    assert {k: float(v) for k, v in focus.exact.items()} == approx(focus.state, rel=1e-14)


@pytest.mark.parametrize("factor", ["1", "1 + cosh(y)"])
def test_the_window_is_closed(factor):
    assert states(plane(spread(x * (3 * x - 1), factor), "y - 1", [(0, "1/3"), (0, 1)])).tolist() == [
        [0, 1],
        [1 / 3, 1],
    ]
    assert ec.equilibria(plane(spread(x + sp.S("1/10**20"), factor), "y", UNIT)) == []


@pytest.mark.parametrize("factor", ["1", "1 + exp(y)"])
def test_a_close_pair_is_two_and_a_near_miss_is_none(factor):
    model = plane(spread(sp.S("(x - 3/10)**2 - e"), factor), "x - 2*y", UNIT, e=1e-24)
    assert [e.kind for e in ec.equilibria(model)] == ["stable node", "saddle"]
    assert ec.equilibria(model.at(e=-1e-12)) == []


def test_an_undecided_box_is_reported():
    with pytest.warns(ec.UnsettledWarning, match="0.29999.*too close to zero"):
        found = ec.equilibria(plane("exp(x - 0.3) - x - 0.7 + 1e-30", "y - 0.5", UNIT), budget=0.1)
    assert not found.complete and "Not settled" in repr(found)


def test_many_transcendental_equilibria():
    expected = [(i * np.pi, (j + 0.5) * np.pi) for j in range(-3, 3) for i in range(-3, 4)]
    assert states(plane("sin(x)", "cos(y)", 10)) == approx(np.array(expected), abs=1e-14)


def test_an_equilibrium_next_to_a_non_smooth_axis():
    found = ec.equilibria(plane("x**0.9/100 - x", "x - y", UNIT))
    assert [e.kind for e in found] == ["non-smooth", "stable node"]
    assert found[1].state["x"] == approx(1e-20, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("model", "kinds"),
    [
        (radial("1 - sqrt(R)"), ["unstable focus"]),
        (radial("1/R - 1"), []),
        (plane("x*log(1/x)", "-y", [(0, 2), (-1, 1)]), ["non-smooth", "stable node"]),
        (plane("x*(1 - x) - x*y/(x + y)", "-y + x*y/(x + y)/2", UNIT), ["non-smooth", "stable node"]),
        (plane("sqrt(1 - x)*x", "-y", 2), ["saddle", "non-smooth"]),
        (plane("log(x)", "tanh(y - 1)", 2), ["unstable node"]),
        (plane("exp(x)/(x - 1) + 1", "y/(x - 1)", 2), ["stable node"]),
        (plane("(x**2 + y**2)*(x - 5)", "x**2 + y**2"), ["degenerate"]),
        (plane("(x + y)*(x - 1)", "(x + y)*(y - 1)", UNIT), ["degenerate", "unstable node"]),
        (plane("1", "x"), []),
    ],
)
def test_awkward_fields(model, kinds):
    assert [e.kind for e in ec.equilibria(model)] == kinds


@pytest.mark.parametrize(
    ("f", "g", "kinds"),
    [
        ("x*(1 - x) - y**2", "y - y**2/x", None),  # no limit along x = y²
        ("x*(1 - x) - y**2", "y - y**9/x", None),
        ("-x + x*y/(x - y)", "-y", None),  # a line of poles runs into the point
        ("-x + x*y/(x + y)", "-y", "non-smooth"),
        ("x - sqrt(x)*y", "-y", "non-smooth"),
        ("x - x**(9/10)*y**3", "-y", "non-smooth"),
        ("x + x*y*log(x)", "-y", "non-smooth"),
        ("x + x**2*log(x)", "-y", "saddle"),
        ("x - x**(3/2)*y", "-y", "saddle"),
        ("x + x**3*y/(x**2 + y**2)", "-y", "saddle"),
    ],
)
def test_what_the_origin_is_where_a_formula_fails(f, g, kinds):
    found = ec.equilibria(plane(f, g, UNIT))
    assert [e.kind for e in found if not any(e.state.values())] == ([kinds] if kinds else [])


@pytest.mark.parametrize(
    ("f", "g", "kind"),
    [
        ("x/3 - y", "x - y/3", "centre"),
        ("y", "-sin(x)", "centre"),
        ("-(1 + x)*y", "(1 + y)*x", "centre"),  # Lotka and Volterra's
        ("y", "-x + y**2*cos(x) + x**2*exp(y**2)", "centre"),  # reversible
        ("(y + x**2 + x*y)*(2 + sin(x))", "-(x + 2*x*y + y**2/2)*(2 + sin(x))", "centre"),
        ("-y + x**2 + 3*x*y - y**2", "x - 3*x**2/2 + 2*x*y + 3*y**2/2", "centre"),  # z' = iz + cz²
        ("y", "-x - x*y - x**2", "weak focus"),
        ("-y + x**5", "x", "weak focus"),
        ("-y + 1e-30*x**7", "x", "weak focus"),
    ],
)
def test_a_centre_is_named_only_where_it_is_shown(f, g, kind):
    assert [e.kind for e in ec.equilibria(plane(f, g, 0.2))] == [kind]


@pytest.mark.parametrize("steepness", [10, 1000, 20_000])
def test_steep_sigmoids_have_the_equilibria_of_their_steps(steepness):
    """x rests at 0, at 1 or on its step, and y at 0 or 1 as x is below or above a third."""
    found = ec.equilibria(plane("1/(1 + exp(k*(1/2 - x))) - x", "1/(1 + exp(k*(1/3 - x))) - y", UNIT, k=steepness))
    assert [e.kind for e in found] == ["stable node", "saddle", "stable node"]
    assert [e.state["x"] for e in found] == approx([0, 0.5, 1], abs=0.01)


@pytest.mark.parametrize("K", [10, 10**4, 10**7])
def test_a_square_root_that_cancels(K):
    """The bound share b solves K(x - b)(y - b) = b, which is how such a root arises."""
    bound = "((K*(x + y) + 1) - sqrt((K*(x + y) + 1)**2 - 4*K**2*x*y))/(2*K)"
    (point,) = ec.equilibria(plane(f"1/5 - K*(x - {bound})", f"1 - y - {bound}", [(0.01, 2), (0.01, 2)], K=K))
    b = 1 - point.state["y"]
    assert (point.state["x"] - b, (point.state["y"] - b) / 5) == approx((0.2 / K, b), rel=1e-6)


def test_a_curve_outside_the_window_is_not_reported():
    found = ec.equilibria(plane("(x + y + 9)*(x - 1)", "(x + y + 9)*y"))
    assert [e.state for e in found] == [{"x": 1, "y": 0}] and not found.curves


@pytest.mark.parametrize("seed", range(12))
def test_algebra_and_subdivision_agree_on_random_cubics(seed):
    rng = np.random.default_rng(seed)
    f, g = (sum(rational(rng) * x**i * y**j for i in range(4) for j in range(4 - i)) for _ in range(2))
    exact, searched = ec.equilibria(plane(f, g)), ec.equilibria(plane(*(spread(r, "1 + exp(x)") for r in (f, g))))
    assert exact.exact and not searched.exact
    assert [(e.state, e.kind) for e in exact] == [(approx(e.state), e.kind) for e in searched]


@pytest.mark.parametrize(
    ("f", "g"),
    [
        ("-x", "-2*y"),
        ("-x + y", "-y"),
        ("x + y", "y"),
        ("-x - y", "x - y"),
        ("1e-30*x - y", "x"),
        ("y", "x"),
        ("x**2", "-y"),
        ("x**2", "y"),
        ("y", "x**2"),
        ("-y - x**3", "x - y**3"),
        ("-y", "x"),
        ("-x**3", "-y"),
    ],
)
def test_sinks_sources_and_foci_agree_with_the_eigenvalues(f, g):
    """A sink or a source is hyperbolic. A focus has complex eigenvalues, and is not a centre."""
    (point,) = ec.equilibria(plane(f, g, [(-0.5, 0.5), (-0.5, 0.5)]))
    eigenvalues = np.array(point.eigenvalues)
    assert point.is_sink == (eigenvalues.real < 0).all()
    assert point.is_source == (eigenvalues.real > 0).all()
    assert point.is_focus == (eigenvalues.imag.all() and (f, g) != ("-y", "x"))
