"""An explorer on a page of its own, and in JupyterLab."""

import math
import re

import pytest
from playwright.sync_api import expect
from systems import BAUTIN, plane

import epicore as ec


@pytest.fixture
def show(page, tmp_path):
    def show(*explorers):
        path = tmp_path / "explorer.html"
        path.write_text('<meta charset="utf-8">' + "".join(each.html for each in explorers), encoding="utf-8")
        page.goto(path.as_uri())

    return show


def orbit_end(page, *start_and_time):
    for field, value in zip(page.locator("[type=number]").all(), start_and_time, strict=True):
        field.fill(str(value))
        field.press("Enter")
    return page.locator(".ending").inner_text()


@pytest.mark.parametrize(
    ("model", "slider", "start", "duration"),
    [
        (ec.models.perez2019.at(beta=5), "beta", (99, 1e-150), 0.7),
        (ec.models.hu2011.at(p=0.5), "p", (1e-3, 0), 30),
        (ec.models.perez2019, "beta", (3, 0), 0.4),
        (plane("y", "-sin(x) - a*tanh(y)*exp(-x**2)/sqrt(pi + cosh(x))", a=0.3), "a", (-2, 0), 20),
        (plane("y*(1 - exp(-x)) - a*x", "1 - y", a=0.3), "a", (1e-80, 0), 100),
    ],
    ids=["from 1e-150", "a real exponent", "on an axis", "functions", "cancellation"],
)
def test_an_orbit_agrees_with_simulate(page, show, model, slider, start, duration):
    value = model.parameters[slider]
    show(ec.explore(model, {slider: (value, 1.01 * value)}, steps=1))
    ends = [float(part.split(" = ")[1]) for part in orbit_end(page, *start, duration)[:-1].split(", ")[1:]]
    orbit = ec.simulate(model, dict(zip(model.variables, start, strict=True)), duration)
    assert ends == pytest.approx([orbit[name][-1] for name in model.variables], rel=1e-5, abs=0)


def test_an_orbit_that_stops_early_says_so(page, show):
    show(ec.explore(plane("x**2 + a", "-y", a=1), {"a": (1, 2)}, steps=1))
    assert "stops here: it is far outside the window" in orbit_end(page, 0, 1, math.pi)


def test_a_click_starts_the_orbit_under_the_pointer(page, show):
    show(ec.explore(BAUTIN, {"b1": (-0.1, -0.05)}, steps=1))
    box = page.locator(".portrait .frame").bounding_box()
    page.mouse.click(box["x"] + 0.75 * box["width"], box["y"] + 0.75 * box["height"])
    start = [float(field.input_value()) for field in page.locator("[type=number]").all()[:2]]
    assert start == pytest.approx([1.03, -1.03], abs=0.02)


def test_the_keyboard_reaches_every_control(page, show):
    show(ec.explore(BAUTIN, {"b1": (-0.3, 0.1)}, presets={"one": {"b1": 0.1}}, steps=2))
    tabs = [["Tab", "Enter"], ["Tab", "ArrowLeft"], ["Tab", "ArrowUp"], *[["Tab", "1", "Enter"]] * 3]
    for keys in [*tabs, ["Tab", "Space"]]:
        before = page.locator(".portrait").inner_html() + page.locator(".series").inner_html()
        for key in keys:
            page.keyboard.press(key)
        assert page.locator(".portrait").inner_html() + page.locator(".series").inner_html() != before, keys


def test_names_stay_text_and_explorers_stay_apart(page, show):
    label = "</script><!--<b>bold</b> & \u2028 `${x}`"
    model = ec.Model({"Math": "p", "p": "-Math - class*p"}, {"class": 1}, {"Math": (-1, 1), "p": (-1, 1)})
    explorer = ec.explore(model, {"class": (-1, 1)}, presets={label: {"class": -1}}, steps=1)
    show(explorer, explorer)
    assert page.locator("button").all_text_contents() == [label, label] and not page.locator("b").count()
    page.locator("button").last.click()
    assert ["unstable" in text for text in page.locator(".summary").all_inner_texts()] == [False, True]


def test_a_stop_where_the_equations_fail_is_explained(page, show):
    show(ec.explore(plane("1 - x/K", "-y", K=1), {"K": (0, 1)}, steps=1))
    page.locator("[type=range]").press("Home")
    assert "No picture here" in page.locator(".summary").inner_text()


def test_a_population_cannot_start_below_zero(page, show):
    show(ec.explore(ec.models.hu2011, {"A": (0.09, 0.1)}, steps=1))
    assert orbit_end(page, 2, 1, 10) == orbit_end(page, -2, 1, 10)


def test_a_loop_is_named_and_an_orbit_is_not_blue(page, show):
    takens = ec.Model({"x": "y", "y": "-1/4 + m*y + x**2 + x*y"}, {"m": 0.45}, {"x": (-2, 2), "y": (-2, 2)})
    show(ec.explore(takens, {"m": (0.2, 0.45)}, presets={"loop": {"m": 0.364546}}, steps=1))
    assert "homoclinic" not in page.locator(".summary").inner_text()
    page.get_by_text("loop", exact=True).click()
    assert "homoclinic loop" in page.locator(".summary").inner_text()
    stroke = page.locator(".portrait .orbit").evaluate("path => getComputedStyle(path).stroke")
    red, _, blue = map(int, re.findall(r"\d+", stroke))
    assert red > 2 * blue


def test_a_slider_moves_in_jupyterlab_and_a_saved_explorer_opens_again(lab, page):
    lab.run('import epicore as ec\nec.explore(ec.models.perez2019, {"beta": (0.42, 0.54)}, steps=1)')
    summary = page.locator(".widget-output .summary")
    expect(summary).to_contain_text("unstable (period 1.215), stable (period 1.79001)")
    page.locator(".widget-output .portrait").click()
    start = page.locator(".widget-output [type=number]").first.input_value()
    page.locator(".noUi-handle").press("Home")
    expect(summary).to_contain_text("No limit cycle found")
    assert page.locator(".widget-output [type=number]").first.input_value() == start

    # The fold of cycles is at 0.430067, and the nearest steps of the slider are 0.42996 and 0.43008.
    box = page.locator(".widget-text input")
    for typed, found in [("0.43007", "stable (period"), ("0.43006", "No limit cycle found")]:
        box.fill(typed)
        box.press("Enter")
        expect(summary).to_contain_text(found)
        expect(page.locator(".widget-output .fine").first).to_contain_text(f"β\u00a0=\u00a0{typed}")

    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    lab.open("a.ipynb")
    expect(page.locator(".epicore-explorer [type=range]")).to_be_visible()
