"""Kernels start without TCP ports, and a start that fails is tried again."""

import asyncio
import sys

import kernels
import pytest
from jupyter_client import KernelManager
from pages import run_nbval, store_notebook

DIE = "import sys; sys.exit('Address already in use')"
HANG = "import time; time.sleep(1000)"


def start(folder, faults):
    """Start a kernel, where the first attempts run faulty programs in its place. Returns each attempt's manager."""
    managers = []

    def prepare(manager):
        if len(managers) < len(faults):
            manager.kernel_spec.argv = [sys.executable, "-c", faults[len(managers)]]
        managers.append(manager)

    manager, client = asyncio.run(kernels.start(KernelManager, folder, folder, prepare))
    try:
        assert client.execute("1", reply=True)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    return managers


def test_a_kernel_that_dies_or_never_answers_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "PATIENCE", (None, 0.1, None))
    managers = start(tmp_path, [DIE, HANG])
    assert len(managers) == 3 and not any(manager.is_alive() for manager in managers)


def test_the_last_failure_shows_what_the_kernels_printed(tmp_path):
    with pytest.raises(kernels.KernelStartError, match="(?s)3 attempts.*Address already in use"):
        start(tmp_path, [DIE] * 3)


def test_a_folder_too_deep_for_a_socket_gets_tcp(tmp_path):
    (deep := tmp_path / ("x" * 100)).mkdir()
    assert start(deep, [])[-1].transport == "tcp"


@pytest.mark.tooling
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no IPC")
def test_nbval_uses_ipc_and_survives_a_failed_start(tmp_path):
    """The folder is on the kernel's path, and its launcher dies the first time."""
    (tmp_path / "ipykernel_launcher.py").write_text(
        "from pathlib import Path\nfrom ipykernel.kernelapp import launch_new_instance\n"
        f"if not Path('died').exists():\n    Path('died').touch()\n    {DIE}\nlaunch_new_instance()\n",
        encoding="utf-8",
    )
    store_notebook(tmp_path / "a.ipynb", "assert get_ipython().kernel.parent.transport == 'ipc'")
    result = run_nbval(tmp_path / "a.ipynb")
    assert result.returncode == 0 and (tmp_path / "died").exists(), result.stdout
