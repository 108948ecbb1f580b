"""Run independent tasks, here or on an executor, and show progress."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from epicore.errors import ModelError

_PATIENCE = 3.0  # seconds before a run counts as long


class TaskRunner:
    """A runner of independent tasks, which uses the ``executor`` if there is one.

    ``progress`` is True, False, None (shown only once the run is long), or a function of (stage, done, total).
    """

    def __init__(self, executor: Any = None, progress: bool | Callable[[str, int, int], object] | None = False) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ModelError(f"executor must be a concurrent.futures executor, not a {type(executor).__name__}")
        self.executor = executor
        self.progress = progress
        self.started = time.monotonic()
        self.shown = False

    def report(self, stage: str, done: int, total: int) -> None:
        if callable(self.progress):
            self.progress(stage, done, total)
        elif self.progress or (self.progress is None and time.monotonic() - self.started > _PATIENCE):
            print(f"\r{f'{stage}: {done} of {total}':<50}", end="", file=sys.stderr, flush=True)
            self.shown = True

    def close(self) -> None:
        """Clear the line of progress, if one was shown."""
        if self.shown:
            print(f"\r{'':<50}\r", end="", file=sys.stderr, flush=True)

    def map(self, stage: str, function: Callable[..., Any], tasks: Sequence[tuple]) -> list[Any]:
        """The results in the order of the tasks, whoever computes them."""
        futures = [self.executor.submit(function, *task) for task in tasks] if self.executor else []
        results: list[Any] = []
        try:
            for n, task in enumerate(tasks):
                self.report(stage, n, len(tasks))
                results.append(futures[n].result() if futures else function(*task))
        finally:
            for future in futures[len(results) :]:
                future.cancel()
        self.report(stage, len(tasks), len(tasks))
        return results
