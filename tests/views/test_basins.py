"""Basins against closed forms and SciPy, and portraits on logarithmic axes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.path import Path
from scipy.integrate import solve_ivp
from systems import BAUTIN, plane, radial

import epicore as ec


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


def outcome(ax, point):
    """The label of the one basin that is shaded at a point. A hole counts against its polygon."""

    def holds(patch):
        return sum(Path(ring).contains_point(point) for ring in patch.get_path().to_polygons()) % 2

    (label,) = (patch.get_label() for patch in ax.patches if patch.get_zorder() == 0 and holds(patch))
    return label


@pytest.mark.parametrize("model", [BAUTIN, radial("(-0.09 + R - R**2)/10**5")], ids=["strong", "weak"])
def test_an_unstable_cycle_bounds_a_basin(model):
    ax = ec.portrait(model, basins=True)
    for radius, angle in zip([0.1, 0.31, 0.32, 0.9, 1.9], np.arange(5) * 1.3, strict=True):
        expected = "tends to (0, 0)" if radius**2 < 0.1 else "tends to the cycle"
        assert outcome(ax, radius * np.array([np.cos(angle), np.sin(angle)])) == expected


@pytest.mark.parametrize(
    ("model", "log"),
    [
        (plane("y", "x - x**3 - y/5", 2), ()),
        (plane("x*(3 - x - 2*y)", "y*(2 - x - y)", [(0, 4), (0, 4)]), ("x", "y")),
        (plane("y", "-sin(x) - y/2", [(-4, 4), (-3, 3)]), ()),
    ],
    ids=["two wells", "competition", "a pendulum, which comes to rest outside too"],
)
def test_each_start_ends_where_scipy_says(model, log):
    ax, rng = ec.portrait(model, basins=True, log=log), np.random.default_rng(1)
    for start in rng.uniform(*(model.box @ [[0.97, 0.03], [0.03, 0.97]]).T, (15, 2)):
        end = solve_ivp(lambda _, z: model.rates(*z), (0, 150), start, rtol=1e-8, atol=1e-10).y[:, -1].round(2) + 0.0
        expected = f"tends to ({end[0]:g}, {end[1]:g})" if abs(end[0]) < 4 else "leaves the window"
        assert outcome(ax, start) == expected


@pytest.mark.parametrize(
    ("model", "point", "expected"),
    [
        (plane("y", "-x + x**2 - y/5", 2), (1.5, 1), "leaves the window"),
        (plane("-3*x*y", "3*x*y - y", [(0, 1), (0, 1)]), (0.9, 0.1), "ends on a curve of equilibria"),
    ],
)
def test_outcomes_that_are_no_attractor(model, point, expected):
    assert outcome(ec.portrait(model, basins=True), point) == expected


def test_orbits_leave_an_inferred_window_as_they_leave_a_given_one():
    equations = {"x": "y", "y": "-x - y + x^3"}
    model = ec.Model(equations)
    inferred, given = (
        [patch.get_label() for patch in ec.portrait(each, basins=True).patches]
        for each in (model, ec.Model(equations, window=model.window))
    )
    assert model.inferred
    assert "leaves the window" in inferred
    assert "not decided" not in inferred
    assert inferred == given


def test_a_basin_takes_the_name_of_its_equilibrium():
    ax = ec.portrait(plane("x - x**3", "-y", 2), basins=True, names=["left", "", "right"])
    assert [outcome(ax, (x, 1)) for x in (-0.01, 0.01)] == ["tends to left", "tends to right"]


def test_a_logarithmic_axis_reaches_below_the_cycles():
    census = ec.cycles(ec.models.perez2019)
    ax = ec.portrait(census, log="I")
    least = min(cycle.min["I"] for cycle in census)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log") and least / 10 < ax.get_ylim()[0] < least
    assert ec.portrait(census, log="I", view={"I": (1, 100)}).get_ylim() == pytest.approx((1, 100), rel=0.1)


@pytest.mark.parametrize(("log", "message"), [("z", "among x, y; not 'z'"), ("x", "its range begins at -2")])
def test_a_bad_logarithmic_axis(log, message):
    with pytest.raises(ec.ModelError, match=message):
        ec.portrait(BAUTIN, log=log)
