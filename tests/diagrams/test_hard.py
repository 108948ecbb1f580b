"""Models on which a diagram could be silently wrong, and changes to a request that must keep its points."""

import json
import logging
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from systems import BAUTIN, BAZYKIN, plane, radial, reversed_time, transformed, x, y

import epicore as ec
from epicore.diagrams import cycle_branches
from epicore.diagrams.periodic import tracer

HARD = {
    case["name"]: case
    for case in json.loads((Path(__file__).parent.parent / "cases" / "hard_diagrams.json").read_text(encoding="utf-8"))
}
FAMILIES = {
    name: (ec.Model(case["equations"], case["parameters"], case["window"]), case["vary"]) for name, case in HARD.items()
} | {
    "perez": (ec.models.perez2019, {"beta": (0.01, 1)}),
    "hu": (ec.models.hu2011, {"A": (0.08, 0.1)}),
    "pan": (ec.models.pan2022, {"m": (1.55, 1.6)}),
    "bazykin": (BAZYKIN, {"alpha": (0, 1)}),
}
ONE_PARAMETER = [name for name, (_, ranges) in FAMILIES.items() if len(ranges) == 1]


@cache
def known(name):
    return ec.diagram(*FAMILIES[name], progress=False)


def found(diagram):
    """The points, by kind and then by place, since several kinds may share a value."""
    return sorted((point.kind, *point.parameters.values()) for point in diagram.points)


def of_kind(diagram, kind):
    return [curve for curve in diagram.curves if curve.kind == kind]


def distance(curve, point):
    """From the chords of a curve, relative to each coordinate of the point."""
    corners = np.column_stack(list(curve.parameters.values())) / point - 1
    starts, chords = corners[:-1], np.diff(corners, axis=0)
    shares = np.clip(-(starts * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
    return np.linalg.norm(starts + shares[:, None] * chords, axis=1).min()


@pytest.mark.sweep
@pytest.mark.parametrize("name", HARD)
def test_a_hard_case(name):
    case, diagram = HARD[name], known(name)
    assert diagram.complete
    for kind, values, tolerance in case.get("points", []):
        assert (kind, *(approx(value, rel=tolerance) for value in values)) in found(diagram)
    for kind, point, tolerance in case.get("through", []):
        assert min(distance(curve, point) for curve in of_kind(diagram, kind)) < tolerance
    on_cycle = [value for point in diagram.points if point.on_cycle for value in point.parameters.values()]
    assert on_cycle == approx(case.get("on_cycle", []), rel=1e-5)


@pytest.mark.parametrize("beds", [10, 1000])
def test_a_sharp_onset_is_no_pitchfork(beds):
    model, ranges = FAMILIES["hospital beds, in persons and days"]
    points = ec.diagram(model.at(b=beds), ranges, cycles=False).points
    assert [point.pitchfork for point in points if point.kind == "transcritical"] == [False]


def test_no_cycle_is_drawn_below_the_explosion():
    (branch,) = of_kind(known("hospital beds, in persons and days"), "cycle")
    assert branch["beta"].min() == approx(0.1433372524, rel=1e-8)


@pytest.mark.parametrize("name", ["Morris-Lecar, two parameters", "Bazykin"])
def test_a_fold_of_cycles_comes_in_one_piece(name):
    assert len(of_kind(known(name), "fold of cycles")) == 1


def test_an_explosion_that_changes_stability_is_a_fold_too():
    points = found(known("FitzHugh-Nagumo canards"))
    canards, folds = ([value for kind, value in points if kind == name] for name in ("canard", "fold of cycles"))
    assert canards == approx(folds, rel=1e-13) and sum(folds) == approx(1.75, rel=1e-12)


def test_the_heteroclinic_cycle_against_scipy():
    """The separatrices of (1, 0) and (l, 0) must cross the line x = m at the same height."""

    def gap(m):
        def rates(_, z):
            return [z[0] * (z[0] - 0.5) * (1 - z[0]) - z[0] * z[1], (z[0] - m) * z[1]]

        heights = []
        for saddle, slope, time in ((1.0, -0.5, 500), (0.5, 0.25, -500)):
            start = [saddle + 1e-7 * saddle / (slope - saddle + m), 1e-7]
            orbit = solve_ivp(rates, (0, time), start, "DOP853", events=lambda _, z: z[0] - m, rtol=1e-12, atol=1e-18)
            heights.append(orbit.y_events[0][0, 1])
        return heights[0] - heights[1]

    assert ("heteroclinic", approx(brentq(gap, 0.73, 0.74, xtol=1e-13), rel=1e-9)) in found(known("Allee effect"))


def test_a_heteroclinic_cycle_in_closed_form():
    """The level curve H = a attracts, and at a = 1/4 it joins the two saddles."""
    model = plane("y", "x**3 - x - y*(y**2/2 + x**2/2 - x**4/4 - a)", 2, a=0)
    diagram = ec.diagram(model, {"a": (-0.1, 0.4)})
    assert found(diagram) == [("heteroclinic", approx(0.25, abs=1e-10)), ("hopf", approx(0, abs=1e-12))]
    assert "heteroclinic" in {line.get_label() for line in diagram.plot().lines}


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ONE_PARAMETER)
def test_a_wider_range_and_window_keep_every_point(name, seed):
    (model, ranges), rng = FAMILIES[name], np.random.default_rng([seed, *name.encode()])

    def stretched(ends, most):
        """A quantity that could not be negative stays so."""
        (low, high), extra = map(float, ends), most * rng.random() * float(ends[1] - ends[0])
        below = min(extra * rng.random(), low / 2) if low >= 0 else extra * rng.random()
        return low - below, high + extra - below

    wider = model.within({variable: stretched(ends, 1.0) for variable, ends in model.window.items()})
    points = found(ec.diagram(wider, {name: stretched(ends, 0.6) for name, ends in ranges.items()}, progress=False))
    expected = found(known(name))
    assert len(expected) >= (len(HARD[name].get("points", [])) if name in HARD else 1)
    if not expected:  # then the wider diagram must have none in the first range either
        ((low, high),) = (map(float, ends) for ends in ranges.values())
        assert [value for _, value in points if low <= value <= high] == []
    for kind, value in expected:
        assert (kind, approx(value, rel=1e-8)) in points


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["Allee effect", "Morris-Lecar, a fold on the cycle", "FitzHugh-Nagumo canards"])
def test_units_a_swap_and_reversed_time_keep_every_point(name):
    model, ranges = FAMILIES[name]
    first, second = model.box
    changed = transformed(model, [y / 1000, x * 50], [second / 50, first * 1000], -7)
    diagram = ec.diagram(changed, ranges, progress=False)
    assert found(diagram) == [(kind, approx(value, rel=1e-9)) for kind, value in found(known(name))]
    assert sum(point.on_cycle for point in diagram.points) == sum(point.on_cycle for point in known(name).points)


def test_a_branch_keeps_its_direction_through_a_stiff_explosion():
    diagram = ec.diagram(ec.models.perez2019.at(beta=4.969160103961375), {"lambda": (0.01, 500)}, progress=False)
    (branch,) = of_kind(diagram, "cycle")
    assert [end.reason for end in branch.ends] == ["a Hopf point"] * 2 and branch.stable.all()


def test_a_branch_that_is_not_found_leaves_its_stretch_unsettled(monkeypatch):
    monkeypatch.setattr(cycle_branches.Branches, "add", lambda *_: None)
    with pytest.warns(ec.UnsettledWarning, match="2 counted, 0 drawn"):
        assert not ec.diagram(radial("0.25 - (R - 1)**2 - a**2", a=0), {"a": (-1, 1)}).complete


@pytest.mark.parametrize("model", [BAUTIN, reversed_time(BAUTIN)])
def test_a_cycle_that_does_not_exist_leaves_its_stretch_unsettled(model, monkeypatch):
    follow = tracer.Tracer._follow
    monkeypatch.setattr(tracer.Tracer, "_follow", lambda *arguments: [follow(*arguments) for _ in range(2)])
    with pytest.warns(ec.UnsettledWarning, match="1 counted, 2 drawn"):
        assert not ec.diagram(model, {"b1": (-1, 1)}).complete


def test_the_log_says_why_a_continuation_stopped(caplog):
    with caplog.at_level(logging.INFO, "epicore.diagrams"):
        ec.diagram(*FAMILIES["Allee effect"])
    assert any(message.endswith("steps: a heteroclinic cycle") for message in caplog.messages)


def test_a_short_curve_of_loops_between_two_folds():
    """No line of the grid crosses it, and no local bifurcation leads to it."""
    name = "Morris-Lecar, two parameters"
    line = ec.diagram(FAMILIES[name][0].at(V3=14), {"I": (50, 70)})
    loops = [(point.parameters["I"], 14) for point in line.points if point.kind == "homoclinic"]
    assert len(loops) == 2
    assert all(min(distance(curve, loop) for curve in of_kind(known(name), "homoclinic")) < 1e-4 for loop in loops)


def test_a_curve_of_loops_ends_at_a_saddle_node():
    """There the fold comes to lie on the cycle."""
    model = plane(
        "I - 8*(x + 80) - 20*(x - 60)/(1 + exp((-20 - x)/15)) - 10*y*(x + 90)",
        "(1/(1 + exp((-25 - x)/5)) - y)/tau",
        [(-100, 30), (0, 1)],
        I=0,
        tau=0.16,
    )
    (curve,) = of_kind(ec.diagram(model, {"I": (0, 10), "tau": (0.15, 0.2)}, slices=2, progress=False), "homoclinic")
    (end,) = (end.parameters for end in curve.ends if end.reason == "a saddle-node on the loop")
    for factor in (0.999, 1.001):
        (*_, fold) = ec.diagram(model.at(tau=factor * end["tau"]), {"I": (0, 10)}).points
        assert (fold.parameters["I"], fold.on_cycle) == (approx(end["I"], rel=1e-8), factor > 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_line_of_pitchforks_is_no_curve_of_folds(seed):
    """The fold's equations have a triple root there, which rounding scatters."""
    low, high = np.random.default_rng(seed).uniform(2, 6, (2, 2)) * [[-1], [1]]
    model = plane("y", "a*x + x**3 + y*(b - x**2)", list(zip(low, high, strict=True)), a=0, b=0)
    diagram = ec.diagram(model, {"a": (-1.3, 1), "b": (-0.4, 0.7)}, cycles=False)
    assert not of_kind(diagram, "fold") and len(of_kind(diagram, "transcritical")) == 1


@pytest.mark.parametrize(
    ("model", "ranges", "count"),
    [
        (plane("y", "0.355 + x - x**3 + 1.24*y*(b - 0.281*x - x**2)", [(-4, 4), (-12, 12)], b=0), {"b": (-0.5, 2)}, 3),
        (plane("y", "0.384 + x - x**3 + 1.32*y*(b + 0.196*x - x**2)", [(-4, 4), (-12, 12)], b=0), {"b": (-0.5, 2)}, 3),
        (FAMILIES["stirred tank, a loop close to a fold"][0].at(B=11.6, beta=1.49), {"D": (0, 0.5)}, 1),
    ],
    ids=["a small lobe", "a tiny lobe", "beside a fold"],
)
def test_a_loop_whose_saddle_has_a_close_neighbour(model, ranges, count):
    (name,) = ranges
    loops = [point.parameters[name] for point in ec.diagram(model, ranges).points if point.kind == "homoclinic"]
    assert len(loops) == count
    for value in loops:
        below, above = (len(ec.cycles(model.at({name: value * (1 + shift)}))) for shift in (-1e-7, 1e-7))
        assert abs(below - above) == 1
