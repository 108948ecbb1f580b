"""Execute pages side by side, each in a kernel of its own."""

import asyncio
import os
import threading
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Self

import kernels
import nbformat
from forks import Template
from jupyter_client import AsyncKernelManager
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook
from nbclient import NotebookClient
from nbformat import NotebookNode

from epicore.files.notebooks import drop_widgets

#: More kernels than this gain nothing, since the longest chapter then sets the time.
_MOST_KERNELS = 6
#: The seconds to wait for the outputs of a cell that has ended. With nbclient's 4, a slow machine would lose some.
_OUTPUT_PATIENCE = 3600
#: The typical seconds of the slow calls. Their sum is a fair guide to the time of a page.
_SECONDS = {"ec.atlas(": 5, "ec.prove(": 1.5, "ec.diagram(": 0.5, "ec.recount(": 0.3, "ec.unfold(": 0.3}


class Run(NamedTuple):
    """A page with fresh outputs, and how long its cells took."""

    notebook: NotebookNode
    seconds: float


def is_executable(path: Path) -> bool:
    """Whether a page is a notebook, in either format."""
    return path.suffix == ".ipynb" or (path.suffix == ".md" and is_myst_markdown_notebook(path.read_text("utf-8")))


def read(path: Path) -> NotebookNode:
    """An executable page as a notebook."""
    if path.suffix == ".ipynb":
        return nbformat.read(path, as_version=4)
    return read_myst_markdown_notebook(path.read_text("utf-8"), add_source_map=True, path=path)


def longest_first(path: Path) -> float:
    """A key for sorting pages so that no long one is left to run alone at the end."""
    text = path.read_text("utf-8")
    return -sum(seconds * text.count(call) for call, seconds in _SECONDS.items())


class Pool:
    """Runs pages in ``size`` kernels at a time. The integrator is compiled once, before the first.

    By default there is one kernel for each core. One more starts meanwhile, so that no core waits between two pages.
    """

    def __init__(self, size: int | None = None) -> None:
        self._template = Template.take()
        size = size or min(os.cpu_count() or 1, _MOST_KERNELS)
        self._turns = threading.Semaphore(size)
        self._is_closed = False
        self._threads = ThreadPoolExecutor(size + 1)  # these only wait

    def submit(self, notebook: NotebookNode, folder: Path) -> Future[Run]:
        """Run every cell in that folder. The notebook gets the outputs."""
        return self._threads.submit(lambda: asyncio.run(self._execute(notebook, folder.resolve())))

    async def _execute(self, notebook: NotebookNode, folder: Path) -> Run:
        with TemporaryDirectory() as scratch:
            manager, client = await kernels.start(AsyncKernelManager, folder, Path(scratch), self._template.prepare)
            options: dict = {"record_timing": False, "coalesce_streams": True, "store_widget_state": False}
            runner = NotebookClient(notebook, manager, timeout=None, iopub_timeout=_OUTPUT_PATIENCE, **options)
            runner.kc = client
            client.allow_stdin = False
            try:
                with self._turns:
                    if self._is_closed:
                        raise CancelledError
                    begun = time.perf_counter()
                    await runner.async_execute()
                    seconds = time.perf_counter() - begun
            finally:
                client.stop_channels()
                await manager.shutdown_kernel(now=True)  # type: ignore[misc]
        drop_widgets(notebook)
        return Run(notebook, seconds)

    def close(self) -> None:
        """Drop the pages that wait, and end those that run."""
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._template.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
