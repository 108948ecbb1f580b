"""Unfoldings of published models, against closed forms, continuation and proofs."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from organising_points import PAPERS, RUAN_WANG, RUAN_WANG_STATE, paper_point, paper_unfolding

import epicore as ec

R = sp.Rational


def expansion(unfolding, equation):
    """The coefficients of δ and δ² in the second offset, along a curve in the μ, where δ is the first offset."""
    first, second = unfolding.offsets.values()
    unknowns = sp.symbols("s1 s2")
    along = sp.expand(equation(*unfolding.mu).subs(second, unknowns[0] * first + unknowns[1] * first**2))
    slope = sp.solve(along.coeff(first, 1), unknowns[0])[0]
    return slope, sp.solve(along.coeff(first, 2).subs(unknowns[0], slope), unknowns[1])[0]


def test_the_exact_expansions_of_ruan_and_wang():
    unfolding = ec.unfold(RUAN_WANG, RUAN_WANG_STATE, ["m", "A"])
    assert unfolding.exact and unfolding.determinant.is_Rational
    ratios = {"fold": 0, "hopf": 1, "homoclinic": R(49, 25)}
    curvatures = {"fold": R(-125, 3672), "hopf": R(-875, 31104), "homoclinic": R(-11875, 528768)}
    # The values of A at m = 3.41 are from closed forms, and for the loop from shooting with SciPy.
    samples = {"fold": 10.221663269742356, "hopf": 10.221663855953596, "homoclinic": 10.221664418357733}
    for kind, ratio in ratios.items():
        assert expansion(unfolding, lambda a, b, ratio=ratio: a + ratio * b**2) == (R(13, 6), curvatures[kind])
        predicted = unfolding.predict(kind, np.hypot(0.01 / 3.4, samples[kind] / 10.2 - 1))
        assert predicted == pytest.approx({"m": 3.41, "A": samples[kind]}, abs=2e-8)  # the curves are 6e-7 apart
    assert ec.cycles(unfolding.example()).stabilities == "unstable"


def test_an_algebraic_point_is_exact_however_it_is_given():
    """With q = 4, the point has m = 5/2, I = 1/√3 and A = 5√3, and the fold is A = 2√(m(m + 5))."""
    m, delta = sp.symbols("m delta")
    fold = sp.series(2 * sp.sqrt(m * (m + 5)).subs(m, R(5, 2) + delta), delta, 0, 3)
    model, state = RUAN_WANG.at(q=4, m=2.5), {"I": 0.57735027, "R": 2.3094011}
    located = ec.locate(model.at(A=8.66), "bogdanov-takens", ["m", "A"], state)
    given = [(model.at(A="5*sqrt(3)"), state), (model.at(A=8.660254038), state), (located,)]
    first, *others = (ec.unfold(*arguments, ["m", "A"]) for arguments in given)
    found = expansion(first, lambda a, b: a)
    assert [sp.simplify(c - fold.coeff(delta, k)) for k, c in enumerate(found, 1)] == [0, 0]
    assert [other.mu for other in others] == [first.mu] * 2


def test_a_point_of_degree_five_is_exact_and_one_that_is_not_algebraic_has_thirty_digits():
    unfolding = paper_unfolding("Pérez, Bogdanov-Takens")
    assert unfolding.exact and unfolding.mu[0].has(sp.CRootOf) and not unfolding.mu[0].has(sp.Float)
    # A change of the speed of time keeps the μ to first order. This one takes the rates out of any number field.
    model = unfolding.point.model
    rates = {name: sp.exp(sp.Symbol("S") / 100) * rate for name, rate in model.equations.items()}
    slower = ec.unfold(ec.Model(rates, model.parameters, model.window), unfolding.point, unfolding.parameters)
    assert not slower.exact
    assert abs(slower.determinant / unfolding.determinant.n(40) - 1) < 1e-30


@pytest.mark.parametrize("name", ["Pérez, Bogdanov-Takens", "radicals"])
def test_rounding_an_exact_formula_loses_no_digits(name):
    """The terms of these coefficients cancel to many digits. Alone, SymPy evaluates each with as many as it needs."""
    if name == "radicals":  # the root cancels to seven digits in the slope of μ₁
        rates = {"x": "y", "y": "(1393 - 985*sqrt(2))*a + b*y + x^2 + x*y"}
        unfolding = ec.unfold(
            ec.Model(rates, {"a": 0, "b": 0}, {"x": (-1, 1), "y": (-1, 1)}), {"x": 0, "y": 0}, ["a", "b"]
        )
    else:
        unfolding = paper_unfolding(name)
    assert unfolding.exact
    mu, offsets = unfolding.mu[0], [*unfolding.offsets.values()]
    at_one = dict.fromkeys(offsets, 1)
    expected = float(mu.doit().subs(at_one).evalf(20, maxn=1000))
    assert sp.N(mu, 5).subs(at_one) == pytest.approx(expected, rel=1e-4)
    assert sp.lambdify(offsets, mu)(1.0, 1.0) == pytest.approx(expected, rel=1e-14)


def test_a_figure_stops_before_its_predicted_curves_bend_away():
    """With so small a coefficient of xy, the Hopf curve is b = √c/100 - c, which soon turns back."""
    rates = {"x": "y", "y": "-c + b*y + x^2 + x*y/100 + x^2*y"}
    unfolding = ec.unfold(ec.Model(rates, {"b": 0, "c": 0}, {"x": (-1, 1), "y": (-1, 1)}), {"x": 0, "y": 0}, ["b", "c"])
    ax = unfolding.plot(straighten=False)
    _, hopf, _ = (line.get_xydata() for line in ax.lines if line.get_label() == "predicted")
    plt.close(ax.figure)
    b, c = hopf[abs(hopf[:, 0]).argmax()]
    assert b == pytest.approx(np.sqrt(c) / 100 - c, rel=0.25)


def test_the_bautin_point_of_ruan_and_wang():
    """Its Hopf curve has a closed form, and l2 > 0."""
    model = RUAN_WANG.at(A=48, m=2, q=85).within(R=(0, 100))
    unfolding = ec.unfold(model, {"I": 0.5, "R": 42.5}, ["m", "A"])
    delta = sp.Symbol("delta")
    x = sp.sqrt((1 + delta) / (4 + delta))
    hopf = 86 * x + (2 + delta) * (1 + x**2) / x
    assert expansion(unfolding, lambda a, b: a) == (
        hopf.diff(delta).subs(delta, 0),
        hopf.diff(delta, 2).subs(delta, 0) / 2,
    )
    assert (unfolding.kind, unfolding.sign) == ("bautin", 1)
    assert ec.cycles(unfolding.example(cycles=2)).stabilities == "stable, unstable"


def test_the_harvested_predator_with_rounded_parameters():
    """On the loop, the product of the eigenvalues of the saddle is -2(a/b)² times 7/5 of μ₂, for MatCont's a and b."""
    equations = {"x": "x*(1 - x/2) - x*y/(1 + x)", "y": "y*(-d + x/(1 + x)) - h"}
    model = ec.Model(equations, {"d": "0.1989091207658518", "h": "0.30726446692398424"}, {"x": (0, 3), "y": (0, 3)})
    unfolding = ec.unfold(model, {"x": 1.1241489111422734, "y": 0.9302190683599573}, ["d", "h"])
    loop = unfolding.predict("homoclinic", 1e-5)
    offsets = {unfolding.offsets[name]: loop[name] - x for name, x in unfolding.point.parameters.items()}
    (saddle,) = (point for point in ec.equilibria(model.at(loop)) if point.kind == "saddle")
    expected = 2 * (0.1798257 / 0.3782866) ** 2 * 7 / 5 * unfolding.mu[1].n().subs(offsets)
    assert unfolding.sign == -1 and np.prod(saddle.eigenvalues).real == pytest.approx(float(expected), rel=1e-3)


def relative(unfolding, parameters):
    """Offsets from the point, relative to its parameters."""
    return np.array([parameters[name] / value - 1 for name, value in unfolding.point.parameters.items()]).T


def error_at(unfolding, kind, parameters):
    """The distance of a true point from the unfolding's, and from the predicted one that is as far away."""
    offsets = relative(unfolding, parameters)
    distance = np.linalg.norm(offsets)
    predicted = unfolding.predict(kind, np.copysign(distance, offsets[0]))
    return distance, np.linalg.norm(relative(unfolding, predicted) - offsets)


def order_of(errors):
    distances, sizes = np.log(errors).T
    return np.polyfit(distances, sizes, 1)[0]


#: For each point of codimension 2, a distance well within which its series hold.
REACH = {
    "Zhang, Bogdanov-Takens": 2e-2,
    "Hu, Bogdanov-Takens": 2e-2,
    "Pérez, Bogdanov-Takens": 2e-2,
    "Yuan, Bogdanov-Takens": 1e-3,
    "Pan, Bogdanov-Takens": 1e-2,
    "Zhang, Bautin": 1e-3,
    "Hu, Bautin": 3e-3,
    "Pérez, Bautin": 1e-2,
    "Yuan, Bautin": 3e-3,
    "Pan, Bautin": 3e-3,
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", REACH)
def test_the_distance_from_the_continued_curves_is_of_third_order(name):
    unfolding, reach = paper_unfolding(name), REACH[name]
    kinds = ["hopf", "fold of cycles"] if unfolding.kind == "bautin" else ["fold", "hopf", "homoclinic"]
    ends = [unfolding.predict(kinds[0], distance) for distance in (-1.1 * reach, 1.2 * reach)]
    ranges = {name: sorted(end[name] for end in ends) for name in unfolding.parameters}
    diagram = ec.diagram(unfolding.point.model, ranges, slices=2, progress=False)
    for kind in kinds:
        (curve,) = (curve for curve in diagram.curves if curve.kind == kind)
        distances = np.linalg.norm(relative(unfolding, curve), axis=1)
        chosen = np.flatnonzero((distances > reach / 4) & (distances < reach))
        errors = [error_at(unfolding, kind, {name: curve[name][n] for name in ranges}) for n in chosen]
        assert len(errors) > 5 and order_of(errors) == pytest.approx(3, abs=0.2), kind


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "kind", "distance"),
    [
        ("Zhang, codimension 3", "bogdanov-takens", 1e-2),
        ("Zhang, codimension 3", "bautin", 1e-3),
        ("Pérez, codimension 3", "bautin", 1e-4),
        ("Yuan, degenerate Bautin", "bautin", 1e-3),
    ],
)
def test_so_is_that_from_the_curves_of_points_of_codimension_2(name, kind, distance):
    unfolding = paper_unfolding(name)
    errors = []
    for step in (distance, distance / 4):
        model = unfolding.point.model.at(unfolding.predict(kind, step))
        near = unfolding.point
        if kind == "bautin":
            near = next(point for point in reversed(ec.equilibria(model)) if "focus" in point.kind)
        found = ec.locate(model, kind, unfolding.parameters[1:], near).model
        errors.append(error_at(unfolding, kind, found.float_parameters))
    assert order_of(errors) == pytest.approx(3, abs=0.2)


@pytest.mark.sweep
def test_so_is_that_from_the_curve_of_neutral_loops():
    unfolding = paper_unfolding("Pérez, codimension 3")
    errors = []
    for distance in (8e-3, 2e-3):
        predicted = unfolding.predict("neutral homoclinic", distance)
        ranges = {name: predicted[name] * (1 + distance * np.array([-0.05, 0.04])) for name in ("beta", "lambda")}
        diagram = ec.diagram(unfolding.point.model.at(predicted), ranges, slices=1, progress=False)
        (loop,) = (point for point in diagram.points if point.kind == "neutral homoclinic")
        errors.append(error_at(unfolding, "neutral homoclinic", loop.model.float_parameters))
    assert order_of(errors) == pytest.approx(3, abs=0.2)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in PAPERS if name not in REACH])
def test_the_most_cycles_beside_a_point_of_codimension_3_are_proved(name):
    count = 3 if "Bautin" in name else 2
    model = paper_unfolding(name).example(cycles=count)
    assert model.window == paper_point(name).model.window
    assert len(ec.cycles(model)) == ec.prove(model).at_least == count


def lines_of(ax, *labels):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() in labels])


@pytest.mark.sweep
@pytest.mark.parametrize("is_first_loop_lost", [False, True])
def test_a_figure_lays_the_predicted_curves_over_the_continued_ones(monkeypatch, is_first_loop_lost):
    """If the curve of loops cannot be started at the point, the lines across the plane must find it."""
    if is_first_loop_lost:
        monkeypatch.setattr("epicore.diagrams.two_parameters.first_loop", lambda orbits, place: None)
    ax = ec.unfold(RUAN_WANG, RUAN_WANG_STATE, ["m", "A"]).plot(distance=0.01)
    m, height = lines_of(ax, "homoclinic").T
    assert len(m) > 10 and height == pytest.approx((125 / 3672 - 11875 / 528768) * (m - 3.4) ** 2, rel=0.05, abs=1e-9)
    assert lines_of(ax, "predicted")[:, 1].max() == pytest.approx(np.interp(3.4276, m, height), rel=0.05)
    assert ax.get_xlabel() == "m"
    plt.close("all")


def drifting(speed):
    """The normal form of a Bogdanov-Takens point, whose equilibria also slide along x as b changes."""
    u = f"(x - {speed}*b)"
    model = ec.Model({"x": "y", "y": f"c + b*y + {u}^2 + {u}*y"}, {"b": 0, "c": 0}, {"x": (-9, 9), "y": (-9, 9)})
    return ec.unfold(model, {"x": 0, "y": 0}, ["b", "c"])


@pytest.mark.sweep
@pytest.mark.parametrize("case", ["Zhang, Bogdanov-Takens", 30, -300])
def test_the_curves_of_a_figure_reach_the_point_however_far_the_equilibria_drift(case):
    unfolding = paper_unfolding(case) if case in PAPERS else drifting(case)
    ax = unfolding.plot(straighten=False)
    point = [unfolding.point.parameters[name] for name in unfolding.parameters]
    to_panel = (ax.transData + ax.transAxes.inverted()).transform
    for label in ("Hopf", "homoclinic"):
        ends = to_panel(np.vstack([line.get_xydata()[[0, -1]] for line in ax.lines if label in line.get_label()]))
        assert np.linalg.norm(ends - to_panel(point), axis=1).min() < 1e-4


@pytest.mark.sweep
def test_a_section_opens_the_triangle():
    ax = paper_unfolding("Pérez, codimension 3").plot()
    to_panel = (ax.transData + ax.transAxes.inverted()).transform
    (triangle,) = (to_panel(patch.get_xy()) for patch in ax.patches)
    assert (np.ptp(triangle, axis=0) > 0.25).all()
    for corner, label in ((triangle[0], "Bautin"), (triangle[-3], "neutral homoclinic")):
        assert to_panel(lines_of(ax, label))[0] == pytest.approx(corner, abs=0.05)
    assert {ax.get_xlabel(), ax.get_ylabel()[0]} < set("βλε")
    plt.close("all")
