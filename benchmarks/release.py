"""Time the same code with this epicore and with the release, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "0a0ebae"
ROOT = Path(__file__).parent.parent
_SERVE = "\nimport sys\ntask()\nprint(flush=True)\nfor _ in sys.stdin:\n    task()\n    print(flush=True)"


@contextmanager
def worker(folder: Path, code: str) -> Iterator[Callable[[], None]]:
    """A function that makes the epicore in that folder run ``task``, which the code defines. It has run once."""
    command, environment = [sys.executable, "-c", code + _SERVE], {**os.environ, "PYTHONPATH": str(folder)}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:

        def wait() -> None:
            if not (process.stdout and process.stdout.readline()):
                sys.exit(f"the process in {folder} failed")

        def run() -> None:
            assert process.stdin
            process.stdin.write(b"\n")
            process.stdin.flush()
            wait()

        wait()
        yield run


@contextmanager
def released(commit: str = RELEASE, part: str = "epicore") -> Iterator[Path]:
    """A folder that holds a release's package, or another part of it, from the history."""
    archive = subprocess.run(["git", "archive", commit, part], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"the benchmark needs a git checkout that holds commit {commit}")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)
