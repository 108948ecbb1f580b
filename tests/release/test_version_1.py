"""What worked with commit 0a0ebae keeps working. The files in v1 were written by it or for it: never refresh them.

The long arrays of analyse.json are cut to two entries. tests/site holds a build to claims.json.
"""

import json
import shutil
from pathlib import Path

import pytest
from interface import breaks, interface, shapes
from pages import run_nbval
from pytest import approx

import epicore as ec
from epicore.cli.main import main

V1 = Path(__file__).parent / "v1"
RELEASED = json.loads((V1 / "interface.json").read_text(encoding="utf-8"))


def test_names_and_signatures():
    present = interface()
    assert [fault for name, old in RELEASED.items() for fault in breaks(old, present.get(name), name)] == []


@pytest.mark.parametrize(
    "change",
    [
        lambda parameters: parameters[::-1],
        lambda parameters: parameters[:-1],
        lambda parameters: [*parameters, ["extra", "KEYWORD_ONLY", None]],
        lambda parameters: [[name, kind, default and "0"] for name, kind, default in parameters],
    ],
    ids=["order", "dropped", "required", "default"],
)
def test_a_changed_signature_is_noticed(change):
    old = RELEASED["epicore.cycles"]
    assert breaks(old, {"parameters": change(old["parameters"])}, "cycles")


@pytest.mark.parametrize("name", ["predator.toml", "predator.ode"])
def test_saved_models_open_whole(name):
    model = ec.load(V1 / name)
    assert [float(value) for value in model.parameters.values()] == [4, 0.5]
    assert dict(model.window) == {"N": (0, 7), "P": (0, 5.5)}
    assert model.rates(3, 2) == approx([3 * (1 - 3 / 4) - 6 / 4, 2 * (3 / 4 - 1 / 2)])


def test_the_json_keeps_its_keys_and_values(capsys):
    assert main(["analyse", str(V1 / "predator.toml"), "--vary", "K=2:4.5", "--json"]) == 0
    new, old = json.loads(capsys.readouterr().out), json.loads((V1 / "analyse.json").read_text(encoding="utf-8"))
    assert shapes(old) - shapes(new) == set()
    assert [(e["kind"], e["state"]) for e in new["equilibria"]] == [(e["kind"], e["state"]) for e in old["equilibria"]]
    for key in ("period", "multiplier", "stable", "min", "max"):
        assert new["cycles"][0][key] == approx(old["cycles"][0][key])
    for key in ("kind", "parameters", "state", "l1", "period"):
        assert new["diagram"]["points"][0][key] == approx(old["diagram"]["points"][0][key])


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("analyse predator.ode", 0, "18.4363"),
        ("analyze predator.toml --set K=2 --window P=0:3", 0, "stable focus"),
        ("analyse predator.toml --vary K=2:4 --local --html report.html", 0, "hopf"),
        ("analyse predator.toml --vary K=2:4 --vary mu=0.4:0.6 --local --json", 0, '"hopf"'),
        ("analyse perez2019", 0, "1.79001"),
        ("analyse missing.toml", 2, ""),
        ("lab copies --copy-only", 0, ""),
        ("reproduce claims.ipynb", 0, "every claim is as stored (8 reproduced, 1 convention, 2 misprint, 1 differs"),
    ],
)
def test_the_command_line(tmp_path, monkeypatch, capsys, arguments, status, text):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    assert main(arguments.split()) == status and text in capsys.readouterr().out
    assert Path("report.html").exists() == ("--html" in arguments)
    assert Path("copies/hu2011.ipynb").exists() == arguments.startswith("lab")


def test_a_stored_notebook_passes_nbval(tmp_path):
    result = run_nbval(shutil.copytree(V1, tmp_path / "v1") / "claims.ipynb")
    assert result.returncode == 0 and "5 passed" in result.stdout, result.stdout
