"""Progress on standard error, and files that are written whole or not at all."""

import os
import sys
from pathlib import Path

from epicore.errors import ModelError


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def check_writable(path: Path) -> None:
    """Raise before a long computation if its result could not be saved."""
    if path.exists() and not path.is_file():
        raise ModelError(f"cannot write {path}: it is a folder or a device, not a file")
    if not path.resolve().parent.is_dir():
        raise ModelError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.resolve().parent, os.W_OK):
        raise ModelError(f"cannot write {path}: the folder is read-only")


def write(path: Path, data: bytes) -> None:
    """Write beside the file, then take its place."""
    target = path.resolve()
    draft = target.with_name(f".epicore-{os.getpid()}.tmp")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
