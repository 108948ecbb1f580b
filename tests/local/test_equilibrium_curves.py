"""Lines and curves of equilibria."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from systems import plane, radial

import epicore as ec
from epicore.cli.main import main

UNIT = [(0, 1), (0, 1)]
SIR = ec.Model({"S": "-b*S*I", "I": "b*S*I - g*I"}, {"b": 0.3, "g": 0.1}, {"S": (0, 1), "I": (0, 1)})


def stretches(model):
    name = model.variables[0]
    return [(c.kind, approx(c.min[name]), approx(c.max[name])) for c in ec.equilibria(model).curves]


@pytest.mark.parametrize(
    ("incidence", "threshold"),
    [("3*x*y", 1 / 3), ("3*x*y/(1 + y)", 1 / 3), ("2*x*(1 - exp(-y))", 1 / 2), ("3*x**2*log(1 + y)", 3**-0.5)],
)
def test_the_disease_free_line_attracts_below_the_threshold(incidence, threshold):
    model = plane(f"-{incidence}", f"{incidence} - y", UNIT)
    assert stretches(model) == [("attracting", 0, threshold), ("repelling", threshold, 1)]
    census = ec.cycles(model)
    assert census == [] and census.equilibria == [] and census.none_exists


@pytest.mark.parametrize(
    ("f", "g", "expected"),
    [
        ("0", "y - x", [("repelling", -3, 3)]),
        ("y", "0", [("neutral", -3, 3)]),
        ("-x*y**0.5", "x*y**0.5 - y", [("attracting", -3, 0), ("repelling", 0, 3)]),
        ("x**2 + y**2 - 1", "0", [("attracting", -1, 0)] * 2 + [("repelling", 0, 1)] * 2),
        ("(exp(x) - y)**2", "0", [("semi-stable", -3, np.log(3))]),
    ],
)
def test_the_stretches_of_a_curve(f, g, expected):
    assert stretches(plane(f, g)) == expected


def test_a_curve_ends_its_stretches_where_the_flow_is_tangent():
    """The field is (1, 1/2) times sin(x) - y, which changes at the rate cos(x) - 1/2."""
    model = plane("sin(x) - y", "(sin(x) - y)/2")
    third = np.pi / 3
    assert stretches(model) == [("attracting", -3, -third), ("repelling", -third, third), ("attracting", third, 3)]
    assert all(c.points["y"] == approx(np.sin(c.points["x"])) for c in ec.equilibria(model).curves)


@pytest.mark.parametrize(
    ("factor", "cycles"),
    [
        ("3/2 - x", [(2 * np.pi / 1.25**0.5, True)]),
        ("x - 3/2", [(2 * np.pi / 1.25**0.5, False)]),
        ("R - 1/4", [(2 * np.pi / 0.75, True)]),
        ("x - 1/2", []),
        ("(x - 1/2)**2", []),
    ],
)
def test_a_cycle_beside_a_curve_keeps_its_own_time_and_one_across_it_is_none(factor, cycles):
    census = ec.cycles(radial(f"(1 - R)*({factor})", factor))
    assert [(c.period, c.stable) for c in census] == [(approx(period, rel=1e-10), stable) for period, stable in cycles]
    assert census.equilibria.curves and [e.state for e in census.equilibria] == [{"x": 0, "y": 0}]
    for cycle in census:
        assert cycle.log_multiplier == approx(-4 * np.pi if cycle.stable else 4 * np.pi)
        assert cycle.encloses == (census.equilibria[0],)
        n = len(cycle.orbit.t) // 20
        start = {name: values[0] for name, values in cycle.orbit.values.items()}
        assert ec.simulate(census.model, start, cycle.orbit.t[n])["y"][-1] == approx(cycle.orbit["y"][n], abs=1e-9)


@pytest.mark.parametrize(
    ("f", "g", "message"), [("0", "0", "every point"), ("sin(x) - sin(2*y)", "0", "cannot be solved for either")]
)
def test_what_cannot_be_traced_is_refused(f, g, message):
    with pytest.raises(ec.ModelError, match=message):
        ec.equilibria(plane(f, g))


def test_the_portrait_draws_each_stretch():
    lines = {line.get_label(): line for line in ec.portrait(SIR).lines}
    attracting, repelling = lines["attracting equilibria"], lines["repelling equilibria"]
    assert attracting.get_xdata().max() == approx(1 / 3) == repelling.get_xdata().min()
    assert attracting.get_linestyle() == "-" != repelling.get_linestyle()
    plt.close("all")


def test_the_command_reports_the_line(tmp_path, capsys):
    (path := tmp_path / "sir.ode").write_text("S'=-3*S*I\nI'=3*S*I-I\n", encoding="utf-8")
    assert main(["analyse", str(path), "--window", "S=0:1", "--window", "I=0:1", "--json"]) == 0
    first, _ = json.loads(capsys.readouterr().out)["equilibrium_curves"]
    assert first == {
        "equation": "I",
        "kind": "attracting",
        "min": {"S": 0, "I": 0},
        "max": {"S": approx(1 / 3), "I": 0},
    }
