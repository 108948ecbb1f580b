import numpy as np
import pytest
import sympy as sp
from pytest import approx
from systems import BAUTIN

import epicore as ec
from epicore.views.labels import name_point
from epicore.views.panels import grid, portraits, time_courses, zoom
from epicore.views.potential import potential_well
from epicore.views.style import symbol


def test_panels_share_a_legend_and_may_have_options_of_their_own():
    left, right = portraits({"two": BAUTIN, "one": (BAUTIN.at(b1=0.1), {"view": {"x": (0, 1)}})}, names=["O"])
    (legend,) = left.figure.legends
    assert [text.get_text() for text in legend.get_texts()].count("stable cycle") == 1
    assert right.get_title() == "one" and right.get_xlim() == approx((0, 1), abs=0.02) != left.get_xlim()
    assert all("O" in [text.get_text() for text in ax.texts] for ax in (left, right))


def test_a_zoom_repeats_the_lines_within_its_own_frame():
    ax = ec.portrait(BAUTIN)
    inset = zoom(ax, (0.2, 0.4), (-0.1, 0.1))
    ax.figure.canvas.draw()
    (copy,) = (line for line in inset.lines if line.get_label() == "unstable cycle")
    assert inset.get_xlim() == (0.2, 0.4) and copy.get_linestyle() == "--" and copy.get_transform() == inset.transData
    with pytest.raises(ec.ModelError, match="two ranges"):
        zoom(ax, (1, 0), (0, 1))


def test_a_name_avoids_the_lines_and_the_frame():
    (ax,) = grid(1)
    ax.plot([0, 1], [0, 1])
    ax.set(xlim=(0, 1), ylim=(0, 1))
    name_point(ax, "middle", (0.5, 0.5))
    name_point(ax, "edge", (1, 0.2))
    middle, edge = (text.get_position() for text in ax.texts)
    assert middle[0] * middle[1] < 0 and edge[0] < 0


def test_the_names_of_close_points_keep_apart():
    (ax,) = grid(1)
    name_point(ax, "one", (0.5, 0.5))
    name_point(ax, "two", (0.51, 0.5))
    assert ax.texts[0].get_position() != ax.texts[1].get_position()


def test_time_courses_share_a_scale_and_keep_the_digits_of_a_logarithm():
    decay = ec.Model({"x": "-x", "y": "-y"}, {}, {"x": (0, 1), "y": (0, 1)})
    runs = {str(end): ec.simulate(decay, {"x": 1, "y": 1}, end) for end in (1, 2000)}
    short, long = time_courses(runs, "x", log=True)
    assert short.get_title() == "1" and short.get_ylim() == long.get_ylim()
    assert long.lines[0].get_ydata()[-1] == approx(-2000 / np.log(10))
    with pytest.raises(ec.ModelError, match="z"):
        time_courses(runs, "z")


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label().startswith(label)]


@pytest.mark.parametrize("side", [1, -1])
def test_the_loop_of_a_well_is_the_level_curve_through_its_hilltop(side):
    x = sp.Symbol("x")
    _, potential, ovals = potential_well(side * (x**2 - 1), x, x, sorted([-2.3 * side, 1.7 * side]))
    ((place, speed),) = (loop.T for loop in lines(ovals, "loop"))
    assert speed**2 / 2 == approx((1 - side * place) ** 2 * (side * place + 2) / 3, abs=1e-4)
    assert sorted(side * np.array([place.min(), place.max()])) == approx([-2, 1], abs=0.01)
    assert lines(potential, "hilltop")[0] == approx(np.array([[side, 4 / 3]]), abs=0.01)


def test_each_well_has_ovals_and_only_a_closed_loop_is_drawn():
    x = sp.Symbol("x")
    double = potential_well(x - x**3, 0, x, (-2, 2))[-1]
    assert len(lines(double, "oval")) == 6 and len(lines(double, "loop")) == 2
    cut = potential_well(x**2 - 1, 0, x, (-1.5, 1.7))[-1]
    assert len(lines(cut, "oval")) == 3 and not lines(cut, "loop")


@pytest.mark.parametrize(
    "force, span, cause",
    [
        ("x", (-1, 1), "no well"),
        ("-a*x", (-1, 1), "value for a"),
        ("-x", (1, -1), "range"),
        ("-log(x)", (-1, 2), "real"),
    ],
)
def test_a_well_that_cannot_be_drawn_is_refused(force, span, cause):
    with pytest.raises(ec.ModelError, match=cause):
        potential_well(sp.sympify(force), 0, sp.Symbol("x"), span)


def test_a_greek_name_keeps_its_number_as_a_subscript():
    assert [symbol(name) for name in ("mu1", "Lambda", "k1", "mux")] == ["μ₁", "Λ", "k1", "mux"]
