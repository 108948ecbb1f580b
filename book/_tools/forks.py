"""Kernels that are forked from the process of ``template.py``. Only Linux forks safely; elsewhere they start anew."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import psutil
from jupyter_client import KernelManager
from jupyter_client.provisioning import LocalProvisioner
from template import CAN_FORK

#: The pages fill the cores already, and the idle threads of a linear algebra library would only spin.
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
#: A chapter meets far more than the 1000 formulas that SymPy remembers by default, and ends before memory matters.
_LONG_MEMORY = {"SYMPY_CACHE_SIZE": "none"}


class Template:
    """The process, which begins to import and compile at once. It ends on ``close``, and takes its kernels along."""

    _early: "Template | None" = None

    @classmethod
    def start_early(cls) -> None:
        """Start the process that the next call of ``take`` will return."""
        cls._early = cls()

    @classmethod
    def take(cls) -> "Template":
        """The process that was started early, or else a new one."""
        template = cls._early or cls()
        cls._early = None
        return template

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace")  # noqa: SIM115 (see close)
        self._lock = threading.Lock()
        self._is_ready = False
        self._process: Any = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("template.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _ONE_THREAD | _LONG_MEMORY,
            text=True,
        )

    def prepare(self, manager: KernelManager) -> None:
        """Wait until the integrator is compiled, and let the manager fork its kernel if it can."""
        with self._lock:
            self._is_ready = self._is_ready or bool(self._process.stdout.readline())
            if not self._is_ready:
                self._log.seek(0)
                raise RuntimeError(f"epicore could not be imported and compiled:\n{self._log.read()}")
        if CAN_FORK:
            manager.provisioner = _Provisioner(parent=manager, kernel_spec=manager.kernel_spec)
            manager.provisioner.template = self

    def fork(self, arguments: list[str], cwd: str, log: str) -> int:
        """The process number of a new kernel."""
        with self._lock:
            print(json.dumps({"arguments": arguments, "cwd": cwd, "log": log}), file=self._process.stdin, flush=True)
            answer = self._process.stdout.readline()
        if not answer:
            raise RuntimeError("the process from which kernels are forked has ended")
        return int(answer)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._log.close()


class _Fork(psutil.Process):
    """What Jupyter needs of a ``subprocess.Popen``, for a process that is not our child."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        try:
            return None if self.is_running() and self.status() != psutil.STATUS_ZOMBIE else 0
        except psutil.NoSuchProcess:
            return 0

    def wait(self, timeout: float | None = None) -> int:
        """Jupyter calls this only after ``poll`` has seen the end."""
        return 0

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)


class _Provisioner(LocalProvisioner):
    template: Template
    process: Any

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        self.pid = self.template.fork(cmd[cmd.index("-f") :], options["cwd"], options["stderr"].name)
        try:
            self.process = _Fork(self.pid)
        except psutil.NoSuchProcess:
            raise RuntimeError("the kernel died at once") from None
        return self.connection_info
