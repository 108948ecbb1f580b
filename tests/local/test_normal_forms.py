import numpy as np
import pytest
import sympy as sp
from flint import arb
from pytest import approx
from systems import (
    BAZYKIN,
    BRUSSELATOR,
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
from epicore.expressions.evaluate import working
from epicore.local.nilpotent_form import lienard_form, xy_coefficient
from epicore.local.roots.balls import PRECISION

ORIGIN = {"x": 0, "y": 0}


def near_identity(rng):
    return [z + sum(rational(rng) * x**i * y ** (n - i) for n in (2, 3) for i in range(n + 1)) for z in (x, y)]


@pytest.mark.parametrize("A", [2, 0.5, 1])
def test_brusselator(A):
    model = BRUSSELATOR.at(A=A, B=1 + A**2)
    result = ec.hopf(model, ec.equilibria(model)[0])
    l1 = -(2 + A**2) / (2 * A * (1 + 2 * A**2))
    assert (result.omega, result.l1, result.re_c1) == approx((A, l1, A * l1), rel=1e-14)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_focal_values_survive_a_random_change_of_variables_and_time(order):
    """r' = 0.3 r^(2k+1), θ' = 2. With a unit eigenvector, r² = 2|z|²."""
    model = transformed(radial(f"0.3*R**{order}", "2"), near_identity(np.random.default_rng(order)), 0.01, 1 + x - y)
    result = ec.hopf(model, ORIGIN, order=order)
    assert result.focal_values == (*[0] * (order - 1), approx(0.15 * 2**order, rel=1e-14))
    assert result.in_basis(np.eye(2))[-1] == approx(0.15)
    assert ec.hopf(reversed_time(model), ORIGIN, order=order).focal_values[-1] == approx(-0.15 * 2**order)


@pytest.mark.parametrize(
    "term", ["exp(x) - 1 - x", "log(1 + x) - x", "sqrt(1 + 2*x) - 1 - x", "sin(x) - x", "x*cos(x + 1) - x*cos(1)",
             "tanh(x) - x", "x*cosh(x + 1) - x*cosh(1)", "sinh(x) - x", "tan(x) - x", "(1 + x)**1.3 - 1 - 1.3*x"],
)  # fmt: skip
def test_l1_predicts_the_flow(term):
    """One revolution moves r by 2π l r³."""
    model = plane(f"-y + {term}", "x + x**2", 0.3)
    moved = ec.displacement(model, ORIGIN, "x", [1e-4]).values[0]
    assert moved / (2 * np.pi * 1e-12) == approx(ec.hopf(model, ORIGIN).in_basis(np.eye(2))[0], rel=2e-3)


def test_a_centre_has_no_focal_value():
    assert ec.hopf(plane("x*(1 - y)", "y*(x - 1)"), {"x": 1, "y": 1}, order=8).focal_values == (0,) * 8


def test_hopf_takes_ten_digits_and_names_the_trace_otherwise():
    model = ec.models.perez2019.at(beta=0.4999465078)
    assert ec.hopf(model, ec.equilibria(model)[-1]).re_c1 == approx(5.867242965e-4, rel=1e-8)
    with pytest.raises(ec.ModelError, match="the trace is 0.000296"):
        ec.hopf(model.at(beta=0.5), ec.equilibria(model.at(beta=0.5))[-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ec.hopf(plane("y", "x"), ORIGIN), "a saddle; trace 0"),
        (lambda: ec.hopf(plane("y", "-x"), {"x": 1, "y": 1}), "not an equilibrium"),
        (lambda: ec.hopf(radial("sqrt(R)"), ORIGIN), "not smooth"),
        (lambda: ec.hopf(radial("R"), ORIGIN, order=0), "order must be"),
        (lambda: ec.hopf(radial("R"), ORIGIN).in_basis([[1, 0], [0, 2]]), "not a rotation"),
        (lambda: ec.bogdanov_takens(plane("y", "-x + x**2"), ORIGIN), "determinant 1"),
        (lambda: ec.bogdanov_takens(plane("y", "x**2 - y/100"), ORIGIN), "trace is -0.01"),
        (lambda: ec.bogdanov_takens(plane("y", "x**2 + 0.01"), ORIGIN), "residual"),
        (lambda: ec.bogdanov_takens(plane("x**2", "y**2"), ORIGIN), "Jacobian.*is zero"),
        (lambda: ec.locate(BRUSSELATOR, "hop", "B", ORIGIN), "unknown kind"),
        (lambda: ec.locate(BRUSSELATOR, "bautin", "B", ORIGIN), "needs 2 different parameters"),
        (lambda: ec.locate(BRUSSELATOR, "fold", "B", {"x": 2, "y": 2.5}), "no fold point was found"),
        (lambda: ec.locate(plane("y", "x + a*y", a=0.1), "hopf", "a", ORIGIN), "neutral saddle"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ec.EpicoreError, match=message):
        call()


def test_bazykin():
    alpha, delta, state = (
        0.45362432777812944,
        0.17512759295021743,
        {"x": 6.265765528962353, "y": 3.601553936836365},
    )
    point = ec.locate(BAZYKIN.at(alpha=0.45, delta=0.17), "bogdanov-takens", ["alpha", "delta"], {"x": 6, "y": 3.6})
    assert (point.parameters, point.state) == (
        approx({"alpha": alpha, "delta": delta}, rel=1e-12),
        approx(state),
    )
    for model in (point.model, BAZYKIN.at(alpha=round(alpha, 10), delta=round(delta, 10))):
        result = ec.bogdanov_takens(model, state)
        assert (result.a, result.b) == approx((0.03945309112367635, -0.05253877649285622), rel=1e-8)
        assert (result.codimension, result.x3y) == (2, None)
    second = ec.locate(BAZYKIN.at(alpha=0.86, delta=0.006), "bogdanov-takens", ["alpha", "delta"], {"x": 43, "y": 22})
    assert second.parameters == approx({"alpha": 0.8607044593098513, "delta": 0.006058794394012899}, rel=1e-12)
    for alpha, near in ((0.010206229412959556, {"x": 1, "y": 1}), (0.9797937705870404, {"x": 49, "y": 25})):
        found = ec.locate(BAZYKIN.at(alpha=round(alpha, 2), delta=0), "hopf", "alpha", near)
        assert found.parameters["alpha"] == approx(alpha, rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_cusp_coefficients_survive_a_random_change_of_variables_and_time(seed):
    rng = np.random.default_rng(seed)
    a, b, e = (rational(rng) for _ in range(3))
    speed = 1 + rational(rng) * x + rational(rng) * y + rational(rng) * x * y
    two = ec.bogdanov_takens(transformed(plane(y, a * x**2 + b * x * y), near_identity(rng), 0.1, speed), ORIGIN)
    three = ec.bogdanov_takens(transformed(plane(y, a * x**2 + e * x**3 * y), near_identity(rng), 0.1, speed), ORIGIN)
    assert (two.a, two.b, two.codimension) == approx((float(a), float(b), 2))
    assert (three.a, three.b, three.x3y, three.codimension) == approx((float(a), 0, float(e), 3))


@pytest.mark.parametrize(
    ("g", "kind", "codimension"),
    [
        ("x**2", "cusp", None),
        ("x**3 + x*y + x**2*y", "saddle", 3),
        ("-x**3 + x*y + x**2*y", "focus", 3),
        ("-x**3 + 3*x*y + x**2*y", "elliptic", 3),
        ("-x**3 + x*y", "focus", None),
        ("-x**3 - x**2*y", "degenerate", None),
    ],
)
def test_degenerate_nilpotent_points(g, kind, codimension):
    result = ec.bogdanov_takens(plane("y", g), ORIGIN)
    assert (result.kind, result.codimension) == (kind, codimension)


def test_codimension_three_in_the_papers():
    yuan = ec.bogdanov_takens(case_model("yuan2019-bt_codim_3_corrected"), {"x": 2.5906, "y": 0.2})
    assert yuan.x3y / yuan.a**3 == approx(238194.5598339, rel=1e-10)
    zhang = ec.models.zhang2023.at(beta="5/3", Lambda=7, m="49/4", q="4/3", p="4/27")
    cusp = ec.equilibria(zhang)[-1]
    assert (cusp.kind, cusp.exact["x"], ec.bogdanov_takens(zhang, cusp).codimension) == (
        "cusp",
        sp.Rational(3, 8),
        3,
    )
    near = ec.models.perez2019.at({"beta": 0.27, "lambda": 37, "epsilon": 0.124})
    point = ec.locate(near, "degenerate bogdanov-takens", ["beta", "lambda", "epsilon"], {"S": 68, "I": 13})
    perez = ec.bogdanov_takens(near.at({k: f"{v:.10g}" for k, v in point.parameters.items()}), point)
    assert (point.parameters["epsilon"], perez.x3y / perez.a**3) == approx((0.1238817731, -7.086445107e-5), rel=1e-6)


def test_locate_degenerate_foci():
    model = radial("a - 1 + (b - 2)*R + (c - 3)*R**2 - R**3", a=1.1, b=2.2, c=3.3)
    assert ec.locate(model, "bautin", ["a", "b"], ORIGIN).parameters == {"a": 1, "b": 2}
    assert ec.locate(model, "degenerate bautin", ["a", "b", "c"], ORIGIN).parameters == {
        "a": 1,
        "b": 2,
        "c": 3,
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_quadratic_terms_give_the_coefficient_of_xy(seed):
    """For x' = y + px² and y' = x² + qxy it is q + 2p. In other coordinates it is that of the whole Liénard form."""
    rng = np.random.default_rng(seed)
    p, q, r, shear = (rational(rng) for _ in range(4))
    model = plane(y + p * x**2 + r * x * y + x**3, x**2 + q * x * y + r * y**2)
    sheared = transformed(model, (x, y + shear * x), 3)
    origin = [arb(0), arb(0)]
    with working(PRECISION):
        assert float(xy_coefficient(model, origin)) == approx(float(q + 2 * p), abs=1e-15)
        assert abs(xy_coefficient(sheared, origin) - lienard_form(sheared, origin).f[1]) < 1e-100
