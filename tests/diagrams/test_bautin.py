"""The fold of cycles at a Bautin point, and the exact derivatives that carry it on."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.integrate import solve_ivp
from systems import BAUTIN, plane, radial, reversed_time, transformed, x, y

import epicore as ec
from epicore.diagrams.common.curve import is_at_window_edge
from epicore.diagrams.common.family import Family
from epicore.diagrams.periodic.bautin import as_cycle_point, small_cycles
from epicore.diagrams.shooting.orbits import Orbits
from epicore.flow.variational import Allowance

PAN = {"m": (1.55, 1.58), "q": (1.2, 1.28)}
PAN_POINT = [1.5595531066293, 1.2523495247207]


def folds(diagram):
    return [curve for curve in diagram.curves if curve.kind == "fold of cycles"]


BENT = transformed(BAUTIN, [x / 1000 - 3 + (y * 50) ** 2 / 5, y * 50], [(500, 5000), (-0.04, 0.04)], 7)


@pytest.mark.parametrize(
    ("model", "reach"),
    [
        (BAUTIN, 1),
        (BAUTIN, 1e-2),
        (reversed_time(BAUTIN), 1),
        (BAUTIN.within(x=(-10, 30), y=(-20, 10)), 1),
        (BENT, 1),
        (BENT, 1e-2),
    ],
    ids=["plain", "small box", "reversed", "wide window", "bent", "bent in a small box"],
)
def test_the_curve_in_closed_form(model, reach):
    diagram = ec.diagram(model, {"b1": (-(reach**2), reach**2), "b2": (-reach, reach)}, progress=False)
    (fold,) = folds(diagram)
    assert [end.reason for end in fold.ends] == ["a bautin point", "the end of a parameter's range"]
    assert fold["b1"] == approx(-(fold["b2"] ** 2) / 4, abs=1e-6 * reach**2) and fold["b2"][-1] == approx(reach)


@pytest.mark.parametrize("height", [1, 1e-3])
def test_a_curve_from_one_bautin_point_to_another(height):
    """The cycles are largest halfway, and either outgrow the regular equations or never do."""
    model = radial(f"a + {height}*(1/4 - b**2)*R - R**2", a=0, b=0)
    diagram = ec.diagram(model, {"a": (-(height**2) / 20, height**2 / 20), "b": (-1, 1)}, progress=False)
    (fold,) = folds(diagram)
    assert [end.reason for end in fold.ends] == ["a bautin point"] * 2
    assert sorted(fold["b"][[0, -1]]) == approx([-0.5, 0.5]) and (np.diff(fold["b"]) * fold["b"][0] < 0).all()
    assert fold["a"] / height**2 == approx(-((1 / 4 - fold["b"] ** 2) ** 2) / 4, abs=1e-8)


@pytest.mark.parametrize("force", ["1 - exp(x)", "1 - sqrt(1 + 2*x + x**2/2)", "1/(1 + x/4) - 1"])
def test_a_focus_at_the_origin_whose_rates_cancel(force):
    """There the field's rounding is absolute, and the smallest orbits are all noise."""
    model = plane("y", f"{force} + y*(a + b*x**2 - x**4)/3", [(-0.55, 0.55), (-1, 1)], a=0, b=0)
    (fold,) = folds(ec.diagram(model, {"a": (-0.01, 0.01), "b": (-0.1, 0.1)}, slices=2, progress=False))
    assert fold.ends[0].reason == "a bautin point"
    assert fold["a"][1] == approx(-(fold["b"][1] ** 2) / 8, rel=0.01)  # by averaging over a circle


def test_small_cycles_may_leave_the_window():
    (fold,) = folds(ec.diagram(BAUTIN.within(y=(-0.05, 2)), {"b1": (-1, 1), "b2": (-1, 1)}, progress=False))
    assert "edge of the window" in fold.ends[1].reason and fold.min["y"][-1] == approx(-0.05, rel=1e-3)
    assert [is_at_window_edge(end) for end in fold.ends] == [False, True]


def test_the_last_digits_of_the_start_do_not_matter():
    family, rng = Family(ec.models.pan2022, PAN), np.random.default_rng(0)
    point = ec.locate(family.at(np.array(PAN_POINT)), "bautin", list(PAN), {"x": 0.267507063059, "y": 1.57653913284})
    tips = []
    for _ in range(8):
        place = family.place(point) * (1 + 1e-13 * rng.uniform(-1, 1, 4))
        tip = small_cycles(Orbits(family, place), place).last
        cycle = as_cycle_point(tip)
        heading = (cycle.tangent * cycle.system.units)[-2:] / family.parameter_sides
        assert heading @ tip.tangent[1:] > 0 and abs(cycle.row.log_multiplier) < 1e-10
        tips.append([*cycle.row.parameters, heading[0] / heading[1]])
    assert tips == [approx(tips[0], rel=1e-8)] * 8


def test_pan_s_curve_parts_two_cycles_from_none():
    """Up to its last stretch, where the two-cycle region is thinner than the census could be asked to show."""
    (fold,) = folds(ec.diagram(ec.models.pan2022, PAN, progress=False))
    assert list(fold.ends[0].parameters.values()) == approx(PAN_POINT, rel=1e-9)
    assert (np.diff(fold["q"]) < 0).all()
    for n in np.flatnonzero((fold["q"] < 1.251) & (fold["q"] > 1.22))[::5]:
        sides = [ec.models.pan2022.at(m=fold["m"][n] + shift, q=fold["q"][n]) for shift in (-1e-8, 1e-8)]
        assert [len(ec.cycles(side)) for side in sides] == [0, 2]


def test_a_fold_of_cycles_may_leave_the_box_on_its_last_stretch():
    diagram = ec.diagram(ec.models.pan2022, PAN | {"q": (1.209, 1.28)}, progress=False)
    ((fold,), (loop,)) = folds(diagram), [curve for curve in diagram.curves if curve.kind == "homoclinic"]
    assert fold.ends[1].parameters in [end.parameters for end in loop.ends] and fold["q"][-1] == approx(1.209)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(5))
def test_a_fold_of_cycles_reaches_its_neutral_loop_whatever_the_rounding(seed):
    """The unfolding of a cusp of codimension 3. Averaging puts the ends at a = -3 and 15/11, to first order."""
    model = plane("y", "x**2 - 1 + (b + a*(x + 1) - x**3 - 1)*y/10", [(-3, 2), (-2.5, 2.5)], a=0, b=0)
    (fold,) = folds(ec.diagram(model, {"a": (-3.8, 2.2 + 1e-3 * seed), "b": (-1, 0.35)}, slices=2, progress=False))
    assert fold.ends[1].reason == "a loop whose saddle has zero trace"
    assert fold["a"][[0, -1]] == approx([-3, 15 / 11], rel=0.01)


def test_the_derivatives_of_a_return_map_against_scipy():
    """Hu's model has a logarithmic variable and a plain one, and the exponent p is varied too."""
    model, names = ec.models.hu2011, ("A", "p")
    family = Family(model, {"A": (0.09, 0.1), "p": (2, 4)})
    orbits = Orbits(family, [1, 1])
    focus = np.array(list(ec.equilibria(model)[-1].state.values()))
    z = np.array([*orbits.inward(focus * [1.05, 1]), *(float(model.parameters[name]) for name in names)])

    trace = sum(rate.diff(sp.Symbol(name)) for name, rate in model.equations.items())
    divergence = sp.lambdify(sp.symbols([*model.variables, *model.parameters]), trace)

    def landing(z):
        case = model.at(dict(zip(names, z[2:].tolist(), strict=True)))

        def rates(_, state):
            return [*case.rates(*state[:2]), divergence(*state[:2], *map(float, case.parameters.values()))]

        def back(t, state):
            return state[1] - focus[1] if t else 1

        back.terminal, back.direction = True, 1
        orbit = solve_ivp(rates, (0, 1e3), [*orbits.outward(z[:2]), 0], "DOP853", events=back, rtol=1e-12, atol=1e-12)
        u = orbits.inward(orbit.y[:2, -1])[0]
        return np.array([u, orbit.t[-1], orbit.y[2, -1] - (u - z[0])])  # areas are measured in the logarithm

    directions = np.diag([1, 1, 1e-2, 1e-1])[[0, 2, 3]]
    section = [1, z[1], -np.inf, np.inf, 1, 1, 0, 0, 0]
    integration = orbits.integrate_variational(
        z[None], directions[None], np.array([section]), np.ones(2), Allowance(10_000)
    )
    end, slopes = integration.landings[0], integration.changes[0].T
    differences = np.array([(landing(z + 1e-5 * d) - landing(z - 1e-5 * d)) / 2e-5 for d in directions]).T
    assert end == approx(landing(z), rel=1e-8) and slopes == approx(differences, rel=1e-4)
