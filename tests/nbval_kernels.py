"""A pytest plugin that gives nbval kernels which start as the book's do, and has them record each chapter's calls.

nbval has no option for the transport, for a second attempt or for its short waits, so its class of kernels is replaced.
"""

import asyncio
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import kernels
import nbval.plugin
import pytest
from jupyter_client import KernelManager
from nbval.kernel import RunningKernel

TESTS = Path(__file__).resolve().parent
CHAPTERS = TESTS.parent / "notebooks"
#: For each notebook, how many of its cells have passed.
_PASSED = pytest.StashKey[int]()


class Kernel(RunningKernel):
    """A chapter runs in an empty folder, as it must when a reader has downloaded it."""

    def __init__(self, kernel_name, cwd, startup_timeout):
        self._scratch, self._empty = TemporaryDirectory(), TemporaryDirectory(ignore_cleanup_errors=True)
        self.is_chapter = Path(cwd).resolve() == CHAPTERS
        folder = Path(self._empty.name if self.is_chapter else cwd)
        self.km, self.kc = asyncio.run(kernels.start(KernelManager, folder, Path(self._scratch.name)))
        if self.is_chapter:
            path = [str(TESTS), str(Path(kernels.__file__).parent)]
            self.run(f"import sys\nsys.path += {path!r}\nimport inline, recorder, template\ndel sys.path[-2:]")
            self.run("import IPython, inline\ninline.install(IPython.get_ipython())")
            self.run("import recorder, template\nrecorder.start()\ntemplate.collect_garbage_rarely()")

    def run(self, code):
        """Run code of our own, and leave no name behind."""
        reply = self.kc.execute(f"exec({code!r}, {{}})", silent=True, reply=True)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])

    def get_message(self, stream, timeout=None):
        """Wait for as long as the kernel lives."""
        channel = self.kc.iopub_channel if stream == "iopub" else self.kc.shell_channel
        while not channel.socket.poll(1000):
            if not self.is_alive():
                raise RuntimeError("the kernel died")
        return channel.get_msg()

    def stop(self):
        if "COVERAGE_PROCESS_CONFIG" in os.environ:  # the kernel is killed, and would lose what it has measured
            self.run("import coverage\ncoverage.Coverage.current().save()")
        super().stop()
        self._scratch.cleanup()
        self._empty.cleanup()


def pytest_configure():
    nbval.plugin.RunningKernel = Kernel


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Keep a chapter's record once all of its cells have passed."""
    result = yield
    if isinstance(item, nbval.plugin.IPyNbCell) and (notebook := item.parent).kernel.is_chapter:
        notebook.stash[_PASSED] = notebook.stash.get(_PASSED, 0) + 1
        if notebook.stash[_PASSED] == sum(cell.cell_type == "code" for cell in notebook.nb.cells):
            from recorder import record_file  # which imports epicore, and so is slow

            notebook.kernel.run(f"import recorder\nrecorder.save({str(record_file(notebook.path))!r})")
    return result
