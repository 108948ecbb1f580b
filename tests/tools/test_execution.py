"""The pool starts a kernel ahead of its turn, and runs no page in it before that."""

import time
from concurrent.futures import wait

import execution
import nbformat
import pytest

pytestmark = pytest.mark.tooling


def page(*sources):
    return nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, sources)])


def note(word):
    return f"with open('log', 'a') as file:\n    file.write('{word} ')"


def test_pages_take_turns_and_those_that_wait_are_dropped_on_closing(tmp_path):
    log = tmp_path / "log"
    with execution.Pool(1) as pool:
        runs = [pool.submit(page(note("in"), "import time; time.sleep(0.5)", note("out")), tmp_path) for _ in range(2)]
        assert all(run.result() for run in runs) and log.read_text(encoding="utf-8") == "in out in out "
        held = page(note("held"), "import os, time\nwhile not os.path.exists('go'):\n    time.sleep(0.05)")
        runs = [pool.submit(held, tmp_path)]
        while "held" not in log.read_text(encoding="utf-8"):
            assert not runs[0].done()
            time.sleep(0.05)
        runs.append(pool.submit(page(note("late")), tmp_path))
        time.sleep(1)  # in which its kernel usually starts
    (tmp_path / "go").touch()
    wait(run for run in runs if not run.cancelled())
    assert "late" not in log.read_text(encoding="utf-8")
