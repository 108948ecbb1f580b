"""Every public function is in the reference, with an example that runs as it is shown."""

import doctest
import inspect
import re
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import pytest
import sympy as sp
from pages import ROOT

import epicore as ec

REFERENCE = (ROOT / "book" / "reference.md").read_text(encoding="utf-8")


def documented():
    """The functions and methods of the reference, and the two classes that a user makes."""
    yield from (ec.Model, ec.System)
    for kind, name, members in re.findall(r"auto(function|class):: ([\w.]+).*\n(?:   :members: (.*))?", REFERENCE):
        thing = resolve_name(name if "." in name else f"epicore.{name}")
        things = [thing] if kind == "function" else [getattr(thing, m, None) for m in members.split(", ")]
        yield from filter(inspect.isfunction, things)


def test_no_public_function_is_missing():
    public = {getattr(ec, name) for name in ec.__all__}
    assert set(filter(inspect.isfunction, public)) <= set(documented())


@pytest.mark.parametrize("thing", list(documented()), ids=lambda thing: thing.__qualname__)
def test_the_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {"ec": ec, "sp": sp}, thing.__name__, None, 0)
    assert any(f"{thing.__name__}(" in step.source for step in example.examples)
    report = []
    doctest.DocTestRunner().run(example, out=report.append)
    plt.close("all")
    assert not report, "".join(report)
