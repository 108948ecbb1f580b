"""Start a Jupyter kernel so that neither chance nor a slow machine can make that fail.

The build and nbval both start theirs here.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq
from jupyter_client import KernelClient, KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_core.utils import ensure_async

#: The seconds to wait for each attempt. The last waits for as long as its kernel lives.
PATIENCE = (60, 120, None)
#: Every system with IPC allows a socket's path this many bytes.
_LONGEST_PATH = 100


class KernelStartError(RuntimeError):
    """No attempt gave a kernel that answers."""


def _manager(kind: type[KernelManager], folder: Path) -> KernelManager:
    """A manager for this environment's Python, whatever other kernels are installed.

    Kernels that start side by side race for TCP ports. With IPC their sockets are files in a folder of their own.
    """
    folder.mkdir()
    options: dict[str, Any] = {"connection_file": str(folder / "kernel.json")}
    if sys.platform != "win32" and zmq.has("ipc") and len(os.fsencode(folder / "ipc-1")) <= _LONGEST_PATH:
        options |= {"transport": "ipc", "ip": str(folder / "ipc")}
    return kind(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)


async def start(
    kind: type[KernelManager], cwd: Path, scratch: Path, prepare: Callable[[KernelManager], None] | None = None
) -> tuple[KernelManager, KernelClient]:
    """A manager of that kind, and a client whose kernel has answered. Its files go to the empty folder ``scratch``.

    ``prepare`` may change the manager before the start. What the process itself prints is shown only on failure.
    """
    log = scratch / "kernel.log"
    for attempt, patience in enumerate(PATIENCE):
        manager, client = _manager(kind, scratch / str(attempt)), None
        if prepare:
            prepare(manager)
        try:
            with log.open("ab") as file:
                options = {"cwd": str(cwd), "stdout": file, "stderr": file}
                await ensure_async(
                    manager.start_kernel(extra_arguments=["--HistoryManager.hist_file=:memory:"], **options)
                )
            client = manager.client()
            client.start_channels()
            await ensure_async(client.wait_for_ready(timeout=patience))
        except (RuntimeError, OSError) as error:
            reason = error
            if client:
                client.stop_channels()
            if manager.has_kernel:
                await ensure_async(manager.shutdown_kernel(now=True))
        else:
            return manager, client
    printed = log.read_text(encoding="utf-8", errors="replace")
    raise KernelStartError(f"no kernel started in {len(PATIENCE)} attempts: {reason}\n{printed}")
