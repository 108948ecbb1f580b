"""What worked with commit d3f09c5 keeps working. The files in v2 were written by it or for it: never refresh them.

The long arrays of analyse.json and atlas.json are cut to two entries. tests/site holds a build to claims.json.
"""

import json
import logging
import pickle
import runpy
import shutil
from pathlib import Path

import pytest
from interface import breaks, interface, shapes
from pages import ROOT, run_nbval
from pytest import approx

import epicore as ec
from epicore.cli.main import main

V2 = Path(__file__).parent / "v2"
BAUTIN = "bautin.toml --window x=-2:2 --window y=-2:2"


def stored(name):
    return json.loads((V2 / name).read_text(encoding="utf-8"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(copy := shutil.copytree(V2, tmp_path / "v2"))
    return copy


def test_names_signatures_and_import_paths():
    released, present = stored("interface.json"), interface()
    assert "epicore.views.panels.zoom" in released
    assert [fault for name, old in released.items() for fault in breaks(old, present.get(name), name)] == []


def test_derived_parameters_a_start_and_half_a_window():
    model = ec.load(V2 / "sirs.toml")
    assert {name: float(value) for name, value in model.parameters.items()} == {
        "R0": 2.5,
        "gamma": 0.5,
        "beta": 1.25,
        "w": 0.1,
    }
    assert model.at(R0=4).parameters["beta"] == 2
    assert model.inferred == ("I",) and model.window["S"] == (0, 1) and "start={'S': 0.99, 'I': 0.01}" in repr(model)


@pytest.mark.parametrize("name", ["sirs.toml", "sirs.ode"])
def test_saved_models_open_whole(name):
    model = ec.load(V2 / name)
    assert model.rates(0.5, 0.2) == approx([0.1 * 0.3 - 1.25 * 0.1, 1.25 * 0.1 - 0.1])
    assert [list(point.state.values()) for point in ec.equilibria(model)] == [[1, 0], approx([0.4, 0.1])]


def test_a_model_with_no_window():
    radii = [cycle.max["x"] for cycle in ec.cycles(ec.load(V2 / "bautin.toml"))]
    assert radii == approx([0.1**0.5, 0.9**0.5])


def analysed(capsys, arguments):
    assert main(["analyse", *arguments.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_json_of_a_diagram(folder, capsys):
    new, old = analysed(capsys, "sirs.toml --vary R0=0.5:3"), stored("analyse.json")
    assert shapes(old) - shapes(new) == set()
    for key in ("equations", "parameters", "derived", "inferred", "complete"):
        assert new[key] == old[key]
    ((point,), (before,)) = new["diagram"]["points"], old["diagram"]["points"]
    assert point["kind"] == before["kind"] and point["parameters"] == approx(before["parameters"])


def test_the_json_of_an_atlas(folder, capsys):
    new, old = analysed(capsys, f"{BAUTIN} --vary b1=-0.5:0.5 --vary b2=-1:1.2 --atlas"), stored("atlas.json")
    assert shapes(old) - shapes(new) == set()
    now, before = ([(r["label"], r["description"]) for r in each["atlas"]["regions"]] for each in (new, old))
    assert now == before and len(now) == 3


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ("analyse sirs.toml --set R0=0.5", "stable node"),
        ("analyse sirs.ode --window I=0:1", "stable focus"),
        (f"analyse {BAUTIN} --vary b1=-0.5:-0.4 --vary b2=-1:-0.5 --atlas --html report.html", "1 region"),
        ("reproduce claims.ipynb", "every claim is as stored (2 reproduced, 1 misprint, 1 differs, 1 unchecked)"),
    ],
)
def test_the_command_line(folder, capsys, arguments, text):
    assert main(arguments.split()) == 0 and text in capsys.readouterr().out
    assert (folder / "report.html").exists() == ("--html" in arguments)


def test_typeset_claims_pass_nbval(folder):
    result = run_nbval(folder / "claims.ipynb")
    assert result.returncode == 0 and "5 passed" in result.stdout, result.stdout


def test_the_logger_of_the_diagrams(caplog):
    with caplog.at_level(logging.INFO, "epicore.diagrams"):
        ec.diagram(ec.load(V2 / "sirs.toml"), {"R0": (0.5, 3)}, progress=False)
    assert "epicore.diagrams" in {record.name for record in caplog.records}


def test_the_tasks_of_run_py():
    script = runpy.run_path(str(ROOT / "run.py"))
    assert {"book", "lab", "lint", "prove", "refresh"} <= set(script["PLAIN_TASKS"])
    assert callable(script["test"]) and callable(script["bench"])


def test_the_version_is_new_and_has_its_changes_listed():
    assert ec.__version__ != stored("analyse.json")["version"]
    assert f"\n## {ec.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_pickled_models_open_whole():
    """They were pickled after use, so they hold cached formulas with epicore's own functions."""
    system, reduced, piecewise, removable = pickle.loads((V2 / "models.pickle").read_bytes())
    assert system == ec.System({"S": "-b*S*I", "I": "b*S*I - I", "R": "I"}, {"b": 3})
    assert type(system) is ec.System and type(reduced) is ec.Model
    assert reduced.reduction == "S is eliminated by S + I + R = N, which is conserved. " + (
        "N is a new parameter, with the value 1."
    )
    assert reduced._repr_latex_().count(r"\text") == 2
    assert piecewise.piecewise and piecewise.at(a=3).rates(2, 1).tolist() == [6, -1]
    assert removable.rates(0, 1).tolist() == [1, -1]
