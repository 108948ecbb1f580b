"""The explorer's data and widgets. tests/site runs it in a browser."""

import json
import subprocess
import sys

import ipywidgets
import numpy as np
import pytest
from systems import BAUTIN, plane

import epicore as ec


def data(html):
    return json.JSONDecoder().raw_decode(html[html.index('{"scenes"') :])[0]


def radii(frame):
    return [cycle["box"][0][1] for cycle in frame["cycles"]]


def expected(b1, b2=1):
    return sorted(root.real**0.5 for root in np.roots([-1, b2, b1]) if root.real > 1e-12 and not root.imag)


def test_every_stop_holds_the_cycles_of_its_own_value():
    (scene,) = data(ec.explore(BAUTIN, {"b1": (-0.31, 0.1)}, steps=5).html)["scenes"]
    stops = scene["sliders"][0]["stops"]
    assert stops == sorted(set(stops)) and (stops[0], stops[-1]) == (-0.31, 0.1) and -0.09 in stops
    for b1, frame in zip(stops, scene["frames"], strict=True):
        if b1 != -0.25:
            assert radii(frame) == pytest.approx(expected(b1), rel=1e-6)
        for cycle, radius in zip(frame["cycles"], radii(frame), strict=True):
            assert np.hypot(*(np.array(cycle["outline"]) / 500 - 1)) == pytest.approx(1, abs=0.004), radius


def test_a_window_narrower_than_a_step_gets_a_stop():
    """Two cycles exist for b1 from -0.01 to 0, and the even stops are 0.1 apart."""
    (scene,) = data(ec.explore(BAUTIN.at(b1=0.15, b2=0.2), {"b1": (-0.15, 0.15)}, steps=3).html)["scenes"]
    assert {len(frame["cycles"]) for frame in scene["frames"]} == {0, 1, 2}


def test_two_sliders_make_a_grid_with_the_last_fastest():
    (scene,) = data(ec.explore(BAUTIN, {"b1": (-0.09, 0.1), "b2": (0.7, 1)}, steps=1).html)["scenes"]
    pairs = [(-0.09, 0.7), (-0.09, 1), (0.1, 0.7), (0.1, 1)]
    assert [radii(frame) for frame in scene["frames"]] == [pytest.approx(expected(*pair)) for pair in pairs]


def test_presets_share_a_scene_unless_they_change_more_than_a_slider():
    presets = {"a": {"b1": -0.123456789}, "b": {"b2": 0.9}, "c": (BAUTIN, {"b2": (0.9, 1)})}
    page = data(ec.explore(BAUTIN, {"b1": (-0.2, -0.05)}, presets=presets, steps=1).html)
    assert [preset["scene"] for preset in page["presets"]] == [0, 1, 2]
    assert page["scenes"][0]["sliders"][0]["stops"][page["presets"][0]["at"][0]] == -0.123456789


def test_a_stop_without_a_census_says_why():
    model = plane("c*(x*(1 - x/K) - x*y)", "c*h*y*(x - 1)", [(0, 3), (0, 3)], K=2, h=1, c=1)
    for name, reason in ("K", "No picture here"), ("c", "No census here"), ("h", "Equilibria: none isolated. The line"):
        (scene,) = data(ec.explore(model, {name: (0, 2)}, steps=1).html)["scenes"]
        assert scene["frames"][0]["summary"].startswith(reason)
        assert scene["frames"][-1]["summary"].startswith("Equilibria")


def test_the_widget_takes_a_new_census_at_any_value_and_at_both_ends():
    explorer = ec.explore(BAUTIN, {"b1": (-0.3, 0.1)}, presets={"other": (BAUTIN.at(b2=2), {"b2": (1, 3)})})
    buttons, sliders, picture = explorer.widget.children

    def shown():
        return radii(data(picture.outputs[0]["data"]["text/html"])["scenes"][0]["frames"][0])

    for b1 in -0.3, 0.1, -0.2345:
        sliders.children[0].value = b1
        assert shown() == pytest.approx(expected(b1))
    buttons.children[0].click()
    assert shown() == pytest.approx(expected(-0.09, 2)) and sliders.children[0].description == "b2"


def test_a_typed_value_is_not_rounded_to_a_step_and_a_bad_one_is_explained():
    _, sliders, picture = ec.explore(BAUTIN, {"b1": (-0.3, 0.1)}).widget.children
    slider, box = sliders.children
    box.value = "-0.2499"
    (scene,) = data(picture.outputs[0]["data"]["text/html"])["scenes"]
    assert radii(scene["frames"][0]) == pytest.approx(expected(-0.2499)) and slider.value == -0.2499
    box.value = "1/2"  # beyond the slider
    assert 0.5 in data(picture.outputs[0]["data"]["text/html"])["scenes"][0]["values"] and slider.value == 0.1
    box.value = "half"
    assert "half" in picture.outputs[0]["data"]["text/plain"]
    slider.value = 0
    assert box.value == "0" and "text/html" in picture.outputs[0]["data"]


def test_a_preset_closes_the_widgets_that_it_replaces():
    explorer = ec.explore(BAUTIN, {"b1": (-0.3, 0.1)}, presets={"one": {"b1": 0.1}})
    (button,) = explorer.widget.children[0].children
    before = len(ipywidgets.Widget.get_manager_state()["state"])
    for _ in range(3):
        button.click()
    assert len(ipywidgets.Widget.get_manager_state()["state"]) == before


def test_it_needs_neither_ipywidgets_nor_ipython():
    code = """
import sys
sys.modules.update(ipywidgets=None, IPython=None)
import epicore as ec
explorer = ec.explore(ec.models.perez2019, {"beta": (0.47, 0.49)}, steps=1)
print(sorted(explorer._repr_mimebundle_()))
explorer.widget
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8", check=False)
    assert result.stdout == "['text/html', 'text/plain']\n"
    assert "ipywidgets is not installed" in result.stderr


@pytest.mark.parametrize(
    ("sliders", "options", "message"),
    [
        ({}, {}, "one, two or three sliders"),
        ({"b3": (0, 1)}, {}, "unknown parameter"),
        ({"</script>": (0, 1)}, {}, "is not a name"),
        ({"b1": (1, 0)}, {}, "slider for b1 is empty"),
        ({"b1": (0, 1)}, {"steps": 0}, "steps must be"),
        ({"b1": (0, 1), "b2": (0, 1)}, {"steps": 100}, "lower steps"),
        ({"b1": (0, 1)}, {"presets": ["a"]}, "presets must be a mapping"),
        ({"b1": (0, 1)}, {"presets": {"far": {"b1": 2}}}, "far.*outside its slider"),
        ({"b1": (0, 1)}, {"presets": {"odd": (1, 2)}}, "odd.*needs a Model"),
    ],
)
def test_bad_input_is_refused(sliders, options, message):
    with pytest.raises(ec.ModelError, match=message):
        assert ec.explore(BAUTIN, sliders, **options).html
