"""Two checks that share one run of each notebook: its headline claims can fail, and its cells can be run again."""

import functools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import forked_runs
import pytest
from pages import KEYS, MISTAKES, NOTEBOOKS, chapter, sources

pytestmark = [pytest.mark.tooling, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")]


def in_a_new_process(path, code, mistakes):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(forked_runs.trials, path, code, mistakes).result()


@functools.cache
def trials(key):
    return in_a_new_process(chapter(key), sources(chapter(key)), MISTAKES.get(key, []))


@pytest.mark.parametrize("key", KEYS)
def test_a_wrong_coefficient_fails_its_claim(key):
    for mistake in MISTAKES[key]:
        assert f"raised ClaimError: {mistake['fails']}" in trials(key).failures[mistake["number"]], mistake["number"]


@pytest.mark.parametrize("key", [path.stem for path in NOTEBOOKS])
def test_a_cell_that_is_run_again_after_the_last_shows_the_same(key):
    assert trials(key).changes == {}


def test_a_changed_value_formula_or_figure_is_noticed(tmp_path):
    code = [
        "import matplotlib.pyplot as plt\nfrom epicore.symbolic import typeset\nk, rows = 1, [1]",
        "k + 1",
        "typeset({'k': k})",
        "plt.plot(rows)\nplt.show()",
        "print(rows[0])",
        "k = 2\nrows.append(2)",
    ]
    assert list(in_a_new_process(tmp_path / "page.ipynb", code, []).changes) == [2, 3, 4]


def test_a_search_whose_model_or_range_has_changed_is_noticed(tmp_path):
    code = [
        "import epicore as ec\nmodel = ec.Model({'x': 'a - x^2', 'y': '-y'}, {'a': 1}, {'x': (-2, 2), 'y': (-1, 1)})",
        "one, other, ends = model, model, (-1, 1)",
        "len(ec.diagram(model, {'a': (-1, 1)}, progress=False).points)",
        "len(ec.diagram(one, {'a': ends}, progress=False).points)",
        "len(ec.diagram(other, {'a': (-1, 1)}, progress=False).points)",
        "ends, other = (0.5, 1), model.within(x=(0.5, 2))",
    ]
    assert list(in_a_new_process(tmp_path / "page.ipynb", code, []).changes) == [4, 5]
