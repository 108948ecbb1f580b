"""What a first run meets on a strange machine."""

import os
import runpy
import shutil
import subprocess
import sys

import pytest
from pages import ROOT, run_nbval, store_notebook


@pytest.mark.tooling
def test_epicore_works_with_nowhere_to_cache(tmp_path):
    """Files stand where the folders would be made, since permissions do not bind root."""
    shutil.copytree(ROOT / "epicore", tmp_path / "epicore", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "epicore" / "flow" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = "import epicore as ec; print(ec.__file__, len(ec.cycles(ec.models.perez2019)))"
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", check=False
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert tmp_path.name in result.stdout and result.stdout.endswith(" 2\n") and not list(tmp_path.rglob("*.nbi"))


@pytest.mark.tooling
def test_nbval_is_not_failed_by_the_font_cache(tmp_path, slow_fonts):
    store_notebook(tmp_path / "plot.ipynb", "import matplotlib.pyplot")
    assert "stderr" in run_nbval(tmp_path / "plot.ipynb").stdout  # without the project's conftest
    for cache in tmp_path.rglob("fontlist*"):
        cache.unlink()
    shutil.copy(ROOT / "conftest.py", tmp_path)
    result = run_nbval(tmp_path / "plot.ipynb")
    assert result.returncode == 0, result.stdout


def test_the_benchmarks_measure_a_process_s_memory(tmp_path):
    fresh = runpy.run_path(str(ROOT / "benchmarks" / "measure.py"))["fresh"]
    # Linux carries the peak of the parent over to its child, so the block must stand out against that too.
    _, before = fresh("pass", str(tmp_path))
    _, after = fresh(f"block = b'1' * {int((before + 100) * 1e6)}", str(tmp_path))
    assert before + 100 < after < before + 150
