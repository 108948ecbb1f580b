from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from systems import BAUTIN, plane, radial

import epicore as ec
from epicore.views.panels import grid
from epicore.views.portrait import _draw_field


def lines(ax, label):
    return [line for line in ax.lines if line.get_label() == label]


def test_cycles_are_told_apart_without_colour():
    ax = ec.portrait(BAUTIN)
    (stable,), (unstable,) = lines(ax, "stable cycle"), lines(ax, "unstable cycle")
    assert (stable.get_linestyle(), unstable.get_linestyle()) == ("-", "--")
    assert np.hypot(*stable.get_data()) == approx(0.9**0.5) and np.hypot(*unstable.get_data()) == approx(0.1**0.5)


def test_every_layer_is_drawn_into_the_given_axes():
    _, given = plt.subplots()
    assert ec.portrait(ec.models.hu2011, ax=given) is given and len(plt.get_fignums()) == 1
    assert {text.get_text() for text in given.get_legend().get_texts()} == {
        "nullcline of I", "nullcline of R", "stable manifold", "unstable manifold", "stable cycle",
        "stable node", "saddle", "unstable focus",
    }  # fmt: skip
    given.figure.canvas.draw()


def test_nullclines_are_the_zeros_of_the_rates_and_not_their_poles():
    ax = plt.subplots()[1]
    _draw_field(ax, plane("x**2 + y**2 - 4", "(y - x)/(y - 1.005)"), np.array([[-3.0, 3], [-3, 3]]), [False] * 2, "k")
    circle, diagonal = (np.vstack(each.get_segments()).T for each in ax.collections if each.zorder == 2)
    assert np.hypot(*circle) == approx(2, abs=1e-3) and np.ptp(circle, axis=1) == approx([4, 4], abs=1e-3)
    assert diagonal[0] == approx(diagonal[1], abs=0.03) and np.ptp(diagonal[0]) == approx(6, abs=0.1)


@pytest.mark.parametrize("columns", [1, 3, 5])
def test_the_ticks_of_a_panel_are_few_and_keep_apart(columns):
    axes = grid(columns, columns=columns)
    for ax in axes:
        ax.set_xlim(-1, 1)
    axes[0].figure.canvas.draw()
    labels = [label for label in axes[0].get_xticklabels() if abs(label.get_position()[0]) <= 1]
    boxes = [label.get_window_extent() for label in labels]
    assert 3 <= len(boxes) <= 6 and all(right.x0 - left.x1 > 5 for left, right in pairwise(boxes))


def test_a_view_zooms_without_losing_cycles():
    ax = ec.portrait(BAUTIN, view={"x": (0.2, 1)})
    assert ax.get_xlim() == approx((0.2, 1), abs=0.02) and lines(ax, "stable cycle") and not lines(ax, "stable focus")


def test_separatrices_follow_the_level_curve_of_a_hamiltonian():
    branches = ec.separatrices(plane("y", "x - x**2"), turns=0.7)
    assert sorted(branch.stable for branch in branches) == [False, False, True, True]
    for branch in branches:
        x, y = branch.orbit["x"], branch.orbit["y"]
        assert abs(y**2 / 2 - x**2 / 2 + x**3 / 3).max() < 1e-12 and abs(x).max() > 1
        assert (branch.orbit.t[-1] < 0) == branch.stable


@pytest.mark.parametrize(
    ("f", "g", "ends"),
    [("x**2", "-y", {(0, 1, True), (0, -1, True), (1, 0, False)}), ("y", "-x**2", {(-1, 1, True), (-1, -1, False)})],
)
def test_separatrices_of_a_saddle_node_and_a_cusp(f, g, ends):
    branches = ec.separatrices(plane(f, g))
    assert {(*(np.sign(round(b.orbit[k][-1])) for k in "xy"), b.stable) for b in branches} == ends


def test_what_is_unsettled_or_closed_is_marked():
    assert lines(ec.portrait(plane("y", "-x")), "closed orbits")
    with pytest.warns(ec.UnsettledWarning):
        assert lines(ec.portrait(radial("-(R - 1)**2")), "not settled")


@pytest.mark.parametrize("model", [plane("1", "0"), plane("log(x)", "1/(y - 1)"), ec.models.hu2011.at(p=0.5)])
def test_awkward_fields_draw(model):
    ax = ec.portrait(model)
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == model.variables


def test_the_displacement_plot_marks_the_cycles():
    ax = ec.plot_displacement(ec.displacement(BAUTIN, {"x": 0, "y": 0}, "x", np.linspace(0.01, 1.5, 300)))
    marks = [lines(ax, f"crossing of {which} cycle")[0].get_xdata()[0] for which in ("an unstable", "a stable")]
    assert marks == approx([0.1**0.5, 0.9**0.5], abs=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_loop_takes_the_place_of_its_two_separatrices(way):
    """The level curve H = 0 is a loop for any damping that vanishes on it."""
    energy = "(y**2/2 - x**2/2 + x**3/3)"
    model = plane(f"{way}*y", f"{way}*(x - x**2 - y*{energy})")
    ax = ec.portrait(model, loop=True)
    assert not lines(ax, "not settled")
    (loop,) = lines(ax, "attracting loop") + lines(ax, "repelling loop")
    x, y = loop.get_data()
    assert y**2 / 2 - x**2 / 2 + x**3 / 3 == approx(0, abs=1e-9) and x.max() == approx(1.5, rel=1e-3)
    assert np.hypot(x, y)[[0, -1]].max() < 0.02 and np.count_nonzero(np.diff(y[1:-1] > 0)) == 1
    others = lines(ax, "stable manifold") + lines(ax, "unstable manifold")
    assert len(others) == 2 and all(line.get_xdata().max() < 0 for line in others)


def test_a_loop_is_dashed_if_it_repels_and_refused_if_there_is_none():
    ax = ec.portrait(ec.models.hu2011.at(A=0.095806995151), loop=True)
    assert [line.get_linestyle() for line in lines(ax, "repelling loop")] == ["--"]
    with pytest.raises(ec.ModelError, match="no separatrix comes back"):
        ec.portrait(ec.models.hu2011.at(A=0.099), loop=True)


def test_a_loop_excuses_nothing_else_that_is_unsettled():
    """Inside the loop H = 0, the level curve H = -1/12 is a semi-stable cycle."""
    energy = "(y**2/2 - x**2/2 + x**3/3)"
    with pytest.warns(ec.UnsettledWarning, match="semi-stable") as caught:
        ec.portrait(plane("y", f"x - x**2 - 20*y*{energy}*({energy} + 1/12)**2"), loop=True)
    assert str(caught[0].message).count("Not settled") == 1


def test_names_and_orbits():
    orbit = ec.simulate(ec.models.hu2011, {"I": 5, "R": 1}, 20)
    ax = ec.portrait(ec.models.hu2011, names=["O", "", "$E_2$"], orbits=[orbit])
    focus = ec.equilibria(ec.models.hu2011)[-1]
    assert {t.get_text(): t.xy for t in ax.texts if t.get_text()} == {"O": (0, 0), "$E_2$": (*focus.state.values(),)}
    assert lines(ax, "orbit")[0].get_xdata() == approx(orbit["I"])
    with pytest.raises(ec.ModelError, match="each of the 3 equilibria"):
        ec.portrait(ec.models.hu2011, names=["O"])
