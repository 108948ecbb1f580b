import json
import sys

import pytest

from epicore.cli import chapters, lab
from epicore.cli.main import main

CLAIM = 'ec.claim("Eq. 1", "a third", "0.33", float(open("data/third.txt").read()), note="Why.")'
STORED = "[reproduced] Eq. 1, a third: printed 0.33; computed 0.333333\n    Why.\n"
SET_UP = """%matplotlib inline
import matplotlib.pyplot as plt
from IPython.display import Math, display
import epicore as ec
display(Math("x"))
plt.plot([0, 1])
plt.show()
"""


def store(path, *cells):
    """A notebook of cells, each a source and what it printed."""
    code = [
        {"cell_type": "code", "source": source.splitlines(True), "outputs": [{"name": "stdout", "text": [printed]}]}
        for source, printed in cells
    ]
    path.write_text(json.dumps({"cells": [{"cell_type": "markdown", "source": "Prose."}, *code]}), encoding="utf-8")


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    folder = tmp_path / "shelf"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "third.txt").write_text("0.3333333", encoding="utf-8")
    store(folder / "good.ipynb", (SET_UP, "other output\n"), (CLAIM, STORED))
    store(folder / "prose.ipynb", ("1", ""))
    for command in chapters, lab:
        monkeypatch.setattr(command, "shelf", lambda: folder)
    return folder


def test_unchanged_claims(shelf, capsys):
    assert main(["reproduce"]) == 0
    assert capsys.readouterr().out == STORED + "good: every claim is as stored (1 reproduced)\n"


def test_a_changed_number_fails_and_the_other_chapters_still_run(shelf, capsys):
    store(shelf / "bad.ipynb", (SET_UP + CLAIM, STORED.replace("333333", "333334")))
    assert main(["reproduce"]) == 1
    out = capsys.readouterr().out
    assert "stored: " + STORED.replace("333333", "333334") + "now:    " + STORED + "bad: CHANGED" in out
    assert "good: every claim" in out


@pytest.mark.tooling
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pass", "CHANGED"),
        (SET_UP + CLAIM.replace('"0.33"', '"0.35"'), "cell 1 raised ClaimError"),
        (SET_UP + CLAIM + "\nraise SystemExit(0)", "cell 1 raised SystemExit"),
    ],
    ids=["missing", "verdict", "exit"],
)
def test_a_claim_that_is_lost_fails(shelf, capsys, source, message):
    store(shelf / "bad.ipynb", (source, STORED))
    assert main(["reproduce", str(shelf / "bad.ipynb")]) == 1
    assert message in capsys.readouterr().out


def test_nothing_to_compare_is_bad_input(shelf, capsys):
    (shelf.parent / "junk.ipynb").write_text("[]", encoding="utf-8")
    for key, message in (
        ("hu", "unknown chapter 'hu'; choose from good,"),
        (shelf / "prose.ipynb", "no stored claims"),
        (shelf.parent / "junk.ipynb", "not a Jupyter notebook"),
        (shelf / "absent.ipynb", "absent.ipynb"),
    ):
        assert main(["reproduce", str(key)]) == 2
        assert message in capsys.readouterr().err


def test_lab_keeps_edits_and_restores_what_is_missing(shelf, tmp_path, capsys):
    mine = tmp_path / "mine"
    assert main(["lab", str(mine), "--copy-only"]) == 0
    (mine / "good.ipynb").write_text("my edits", encoding="utf-8")
    (mine / "data" / "third.txt").unlink()
    assert main(["lab", str(mine), "--copy-only"]) == 0
    assert (mine / "good.ipynb").read_text(encoding="utf-8") == "my edits"
    assert (mine / "data" / "third.txt").read_text(encoding="utf-8") == "0.3333333"
    assert capsys.readouterr().err.count("Kept your") == 1


def test_lab_leaves_no_link_to_the_manual_which_it_does_not_copy(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only"]) == 0
    text = (tmp_path / "hu2011.ipynb").read_text(encoding="utf-8")
    assert "](../" not in text and "Kuznetsov (2004)" in text and "](primer.ipynb#" in text


def test_lab_starts_jupyterlab_in_the_folder(shelf, tmp_path, monkeypatch):
    (tmp_path / "jupyterlab.py").write_text("open('started', 'w').close()", encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["lab", str(tmp_path / "mine")]) == 0
    assert (tmp_path / "mine" / "started").exists()


def test_lab_says_how_to_get_jupyterlab(shelf, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    assert main(["lab", str(tmp_path / "mine")]) == 2
    assert "pip install jupyterlab" in capsys.readouterr().err and (tmp_path / "mine" / "good.ipynb").exists()


@pytest.mark.tooling
def test_a_claim_that_was_stored_with_line_breaks_is_checked(shelf, capsys):
    call = 'ec.claim("Eq.\\n{}", "a half", "0.5", 0.5, note="One.\\nTwo.")\n'
    stored = "[reproduced] Eq.\n{}, a half: printed 0.5; computed {}\n    One.\nTwo.\n"
    cells = [(call.format(n), stored.format(n, value)) for n, value in ((2, 0.5), (3, 0.51))]
    store(shelf / "good.ipynb", ("import epicore as ec\n" + CLAIM, STORED), *cells)
    assert main(["reproduce"]) == 1
    changes = [line for line in capsys.readouterr().out.splitlines() if line.startswith(("stored:", "now:"))]
    assert changes == ["now:    [reproduced] Eq. 3, a half: printed 0.5; computed 0.5"]
