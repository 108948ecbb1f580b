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

from .output import say


class _Unseen:
    """Stands for ``display``, ``Math`` and the like, when there is nowhere to show anything."""

    def __init__(self, *args: Any, **options: Any) -> None:
        pass


class _Display(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return _Unseen


def _without_a_screen() -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    vars(plt)["show"] = lambda *args, **options: plt.close("all")
    vars(builtins)["display"] = _Unseen
    if importlib.util.find_spec("IPython") is None:
        shell, display = ModuleType("IPython"), _Display("IPython.display")
        # Matplotlib asks any IPython that is loaded for its shell and its version.
        vars(shell).update(display=display, get_ipython=lambda: None, version_info=(9, 0))
        sys.modules.update({"IPython": shell, "IPython.display": display})
    if importlib.util.find_spec("myst_nb") is None:
        sys.modules["myst_nb"] = _Display("myst_nb")


class Session:
    """The names that a notebook's cells have defined so far, and what they have ``printed``. It works in its folder."""

    def __init__(self, path: Path) -> None:
        _without_a_screen()
        folder = path.resolve().parent
        os.chdir(folder)
        sys.path.insert(0, str(folder))
        self.namespace, self.printed = {"__name__": "__main__"}, io.StringIO()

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
        if number == 1 or 10 * number // len(sources) > 10 * (number - 1) // len(sources):
            say(f"{path.stem}: cell {number} of {len(sources)}")
        if failure := session.execute(number, source):
            return session.printed.getvalue(), failure
    return session.printed.getvalue(), ""
