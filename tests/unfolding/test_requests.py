"""What an unfolding accepts, what it refuses, and how it is shown."""

import html
import pickle
from dataclasses import replace

import pytest
import sympy as sp
from organising_points import RUAN_WANG, RUAN_WANG_STATE, paper_point

import epicore as ec

ORIGIN = {"x": 0, "y": 0}


def oscillator(force, **more):
    return ec.Model({"x": "y", "y": force}, {"a": 0, "b": 0, "c": 0} | more, {"x": (-1, 1), "y": (-1, 1)})


@pytest.mark.parametrize(
    ("force", "names", "message"),
    [
        ("a + b*y + c*x + x^3 + x*y", "abc", "nilpotent point of saddle type.*a = 0"),
        ("a + b*y + c*x - x^3 + x*y", "abc", "nilpotent point of focus type.*a = 0"),
        ("a + b*y + c*x - x^3 + 3*x*y", "ab", "nilpotent point of elliptic type.*a = 0"),
        ("a + 1e-18 + b*y + (c + 1e-12)*x - x^3 + x*y", "ab", "nilpotent point of focus type"),
        ("a + b*y + c*x + x^5", "ab", "degenerate nilpotent point"),
        ("a + b*y + c*x*y + x^2 + x^4*y", "abc", "codimension above 3"),
        ("a + b*y + c*x*y + x^2 + x^3*y", "ab", "codimension 3, which this is, needs 3 parameters, not 2"),
        ("a + b*y + c*x + x^2 + x*y", "abc", "needs 2 parameters, not 3"),
        ("a + b*y + x^2 + x*y", "a", "needs 2 parameters, not 1"),
        ("a + b*y + x^2 + x*y", "aa", "must be different"),
        ("a + b*y + x^2 + x*y", "az", "unknown parameter 'z'"),
        ("sqrt(a) + b*y + x^2 + x*y", "ab", "not smooth"),
        ("-x + a*y + b*y^3 + y^7", "ab", "needs 3 parameters, not 2"),
        ("-x + a*y + b*y^3 + c*y^5", "abc", "l3 is zero too"),
        ("a + b*x - y + x^4", "ab", "cubic coefficient is zero too"),
        ("-x + a*y + (b + 1)*y^3 + y^5", "ab", "not a Bogdanov-Takens point, a Bautin point or a cusp.*trace is 0"),
        ("a + b*x - y + x^2", "ab", "not a Bogdanov-Takens point.*the determinant 0"),
        ("1 + a + b*y + x^2 + x*y", "ab", "not a Bogdanov-Takens point.*the rates are 0 and 1"),
    ],
)
def test_what_cannot_be_unfolded_is_refused_with_the_reason(force, names, message):
    with pytest.raises(ec.ModelError, match=message):
        ec.unfold(oscillator(force), ORIGIN, list(names))


def test_a_special_point_must_be_of_its_kind():
    point = paper_point("Hu, Bautin")
    with pytest.raises(ec.ModelError, match="not a Bogdanov-Takens point, but a Bautin point"):
        ec.unfold(replace(point, kind="bogdanov-takens"), ["v", "A"])
    with pytest.raises(ec.ModelError, match="a hopf point cannot be unfolded"):
        ec.unfold(replace(point, kind="hopf"), ["v", "A"])
    with pytest.raises(ec.ModelError, match="takes only the parameters"):
        ec.unfold(point, point.state, ["v", "A"])


def test_parameters_that_do_not_unfold_the_point_are_told_which_would():
    unfolding = ec.unfold(oscillator("a + 2*b + c*y + k*x^2 + x*y", k=1), ORIGIN, ["a", "b"])
    assert not unfolding.transversal and unfolding.determinant == 0
    assert unfolding.alternatives == (("a", "c"), ("b", "c"))
    assert "These would: (a, c) or (b, c)" in repr(unfolding)
    for call in (lambda: unfolding.predict("fold", 0.1), unfolding.example, unfolding.plot):
        with pytest.raises(ec.ModelError, match=r"a and b do not unfold.*\(a, c\)"):
            call()
    assert "No other parameters" in repr(ec.unfold(oscillator("(a + b)*y + x^2 + x*y"), ORIGIN, ["a", "b"]))


def test_a_rounded_point_is_found_even_by_parameters_that_do_not_unfold_it():
    model = oscillator("a + 2*b - 1 + (c - 1/3)*y + x^2 + x*y", a=1, c=0.333333333333)
    assert not ec.unfold(model, ORIGIN, ["a", "b"]).transversal


def test_a_point_beyond_the_tolerance_is_named():
    model = RUAN_WANG.at(A=10.201)
    with pytest.raises(ec.ModelError, match="to reach the bogdanov-takens point at A = 10.2, m = 3.4,.*9.8e-05"):
        ec.unfold(model, RUAN_WANG_STATE, ["m", "A"])
    assert ec.unfold(model, RUAN_WANG_STATE, ["m", "A"], tolerance=1e-3).point.parameters == {"m": 3.4, "A": 10.2}


def test_a_side_on_which_a_curve_does_not_exist_raises():
    unfolding = ec.unfold(RUAN_WANG, RUAN_WANG_STATE, ["m", "A"])
    assert unfolding.predict("fold", -0.01)["m"] < 3.4 == unfolding.predict("hopf", 0)["m"]
    with pytest.raises(ec.ModelError, match="does not exist on that side.*as m rises"):
        unfolding.predict("hopf", -0.01)
    with pytest.raises(ec.ModelError, match="no curve 'fold of cycles'; choose from fold, hopf, homoclinic"):
        unfolding.predict("fold of cycles", 0.01)
    for distance in (float("nan"), "far", None):
        with pytest.raises(ec.ModelError, match="finite number"):
            unfolding.predict("fold", distance)
    for cycles, message in ((2, "at most 1 cycle, not 2"), (-1, "whole number"), (0.5, "whole number")):
        with pytest.raises(ec.ModelError, match=message):
            unfolding.example(cycles=cycles)


def test_derived_parameters_follow_and_an_exponent_may_be_free():
    """The fold is at q = 2^k, so that μ₁ is a multiple of δq - 2 log(2) δk."""
    parameters = {"q": 2, "k": 1, "b": 0, "c": 0, "a": "q - 2^k"}
    model = ec.Model(
        {"x": "y", "y": "a + (b + k - 1)*y + x^2 + x*y*(1 + x)^k"}, parameters, {"x": (-0.5, 1), "y": (-1, 1)}
    )
    unfolding = ec.unfold(model, ORIGIN, ["q", "k"])
    q, k = unfolding.offsets.values()
    assert not unfolding.exact
    assert abs(unfolding.mu[0].coeff(k).subs(q, 0) + (2 * sp.log(2)).n(40)) < 1e-30
    example = unfolding.example()
    assert float(example.parameters["a"]) == pytest.approx(
        float(example.parameters["q"] - 2 ** example.parameters["k"])
    )
    with pytest.raises(ec.ModelError, match="a is derived"):
        ec.unfold(model, ORIGIN, ["a", "k"])


def test_a_point_of_a_diagram_is_unfolded_in_any_parameters():
    model = ec.Model(
        {"x": "a + b*x - x^3 + k*y", "y": "x^2 - y"}, {"a": 0, "b": 0, "k": 1}, {"x": (-2, 2), "y": (-1, 4)}
    )
    (cusp,) = ec.diagram(model, {"a": (-0.2, 0.3), "b": (-0.5, -0.2)}, cycles=False, slices=2, progress=False).points
    unfolding = ec.unfold(cusp, ["a", "k"])
    assert unfolding.point.parameters == {"a": 1 / 27, "k": 1} and unfolding.exact
    assert len(ec.equilibria(unfolding.example())) == 3


def test_an_example_leaves_out_a_cycle_that_is_far_away():
    rate = "(a + b*(x^2 + y^2) + 900*(x^2 + y^2)^2)*(1/2 - x^2 - y^2)"
    model = ec.Model({"x": f"x*{rate} - y", "y": f"y*{rate} + x"}, {"a": 0, "b": 0}, {"x": (-1, 1), "y": (-1, 1)})
    example = ec.unfold(model, ORIGIN, ["a", "b"]).example()
    assert ec.cycles(example).stabilities == "stable, unstable"
    assert len(ec.cycles(example.within(model.window))) == 3


def test_an_example_needs_the_point_in_the_window():
    with pytest.raises(ec.ModelError, match="outside the window"):
        ec.unfold(RUAN_WANG.within(I=(1, 3)), RUAN_WANG_STATE, ["m", "A"]).example()


def test_the_result_is_typeset_and_can_be_pickled():
    unfolding = ec.unfold(oscillator("a + b*y + 2*x^2 - x*y + y^2"), ORIGIN, ["a", "b"])
    assert "y' = μ₁ + μ₂ y + x² - x y" in repr(unfolding) and "μ₁ = 1/8 δa" in repr(unfolding)
    assert r"\mu_1 &= \frac{1}{8} \, \delta_{a}" in html.unescape(unfolding._repr_html_())
    assert r"y_{1}' &= \delta_{a} + 2 \, x_{1}^{2} - x_{1} \, y_{1} + y_{1}^{2}" in unfolding.steps[0].latex()
    assert unfolding.steps._repr_latex_().count(r"\textbf") == len(unfolding.steps) == 6
    assert pickle.loads(pickle.dumps(unfolding)).mu == unfolding.mu


def test_a_point_that_is_merely_very_close_to_a_rational_one_is_not_taken_for_it():
    """With r = 1 + 1e-40 sqrt(2), the number (r - 1)^4 is zero to the digits that are solved."""
    shifted = "a + b*y + (x - r)**2 + (x - r)*y"
    nearly_one = 1 + sp.Rational(str(sp.sqrt(2).n(100))) / 10**40
    model = ec.Model({"x": "y", "y": shifted}, {"a": 0, "b": 0, "r": nearly_one}, {"x": (0, 2), "y": (-1, 1)})
    unfolding = ec.unfold(model, {"x": 1, "y": 0}, ["a", "b"])
    assert not unfolding.exact and float(unfolding.determinant) == pytest.approx(1)
