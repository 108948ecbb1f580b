"""What the command gives back: its exit status, progress on standard error, and files that are written atomically."""

import os
import sys
from pathlib import Path

from epicore.errors import ModelError

SUCCESS = 0
#: A claim has changed, or a computation failed.
FAILURE = 1
#: The same status that argparse gives for bad arguments.
BAD_INPUT = 2
#: As in a shell, 128 plus the number of SIGINT.
INTERRUPTED = 130
#: As in a shell, 128 plus the number of SIGPIPE.
BROKEN_PIPE = 141


def say(message: str) -> None:
    """Write to standard error, so that standard output holds only results."""
    print(message, file=sys.stderr, flush=True)


def passes_a_part(done: int, total: int, parts: int) -> bool:
    """Whether the latest step has completed one of so many equal parts of the work, and is worth reporting."""
    return parts * done // total > parts * (done - 1) // total


def check_writable(path: Path) -> None:
    """Raise before a long computation if its result could not be saved."""
    if path.exists() and not path.is_file():
        raise ModelError(f"cannot write {path}: it is a folder or a device, not a file")
    if not path.resolve().parent.is_dir():
        raise ModelError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.resolve().parent, os.W_OK):
        raise ModelError(f"cannot write {path}: the folder is read-only")


def write(path: Path, data: bytes) -> None:
    """Write a file whole or not at all: the data go to a temporary file beside it, which then takes its place."""
    target = path.resolve()
    temporary = target.with_name(f".epicore-{os.getpid()}.tmp")
    try:
        temporary.write_bytes(data)
        temporary.replace(target)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)
