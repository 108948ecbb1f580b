"""Run the code cells of a notebook without Jupyter. This changes the process, so give it one of its own."""

import builtins
import importlib.util
import io
import os
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from .output import passes_a_part, say


class _DisplayStub:
    """A stand-in for ``display``, ``Math`` and the like. It takes any arguments and shows nothing."""

    def __init__(self, *args: Any, **options: Any) -> None:
        pass


class _StubModule(ModuleType):
    """A stand-in for a module that is not installed, in which every public name is a ``_DisplayStub``."""

    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return _DisplayStub


def _disable_display() -> None:
    """Let cells that draw or display something run with no screen, and with no IPython."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    vars(plt)["show"] = lambda *args, **options: plt.close("all")
    vars(builtins)["display"] = _DisplayStub
    if importlib.util.find_spec("IPython") is None:
        shell = ModuleType("IPython")
        display = _StubModule("IPython.display")
        # Matplotlib asks any IPython that is loaded for its shell and its version.
        vars(shell).update(display=display, get_ipython=lambda: None, version_info=(9, 0))
        sys.modules.update({"IPython": shell, "IPython.display": display})
    if importlib.util.find_spec("myst_nb") is None:
        sys.modules["myst_nb"] = _StubModule("myst_nb")


class Session:
    """A run of one notebook, in that notebook's folder.

    ``namespace`` holds the names that its cells have defined so far, and ``printed`` what they have printed.
    """

    def __init__(self, path: Path) -> None:
        _disable_display()
        folder = path.resolve().parent
        os.chdir(folder)
        sys.path.insert(0, str(folder))
        self.namespace = {"__name__": "__main__"}
        self.printed = io.StringIO()

    def execute(self, number: int, source: str) -> str:
        """Run one cell. The result is the error that stopped it, or empty."""
        code = re.sub(r"(?m)^%(matplotlib|config)\b.*", "", source)
        try:
            with redirect_stdout(self.printed):
                exec(compile(code, f"<cell {number}>", "exec"), self.namespace)
        except (Exception, SystemExit) as error:
            return f"cell {number} raised {type(error).__name__}: {error}"
        self.printed.write("\n")
        return ""


def run(path: Path, sources: list[str]) -> tuple[str, str]:
    """What the cells print in the notebook's folder, and the error that stopped them, if one did."""
    session = Session(path)
    for number, source in enumerate(sources, 1):
        if number == 1 or passes_a_part(number, len(sources), parts=10):
            say(f"{path.stem}: cell {number} of {len(sources)}")
        if failure := session.execute(number, source):
            return session.printed.getvalue(), failure
    return session.printed.getvalue(), ""
