"""A model from a file."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from .. import parse
from ..errors import ModelError
from ..evaluate import FLOATS, evaluate, to_float
from ..model import Model, by_name
from . import text, toml, xppaut
from .draft import Draft, LineError

MAX_DEGREE = 200
#: The folder that holds the models of the five papers.
MODELS = Path(__file__).parent / "models"


def load(path: str | os.PathLike[str], *, window: Mapping[Any, Any] | None = None) -> Model:
    """The model in a TOML file or an XPPAUT ``.ode`` file. Nothing in the file is run.

    ``window`` gives ranges that replace those of the file, or that it lacks.
    A file that cannot be read raises ``ModelError``, with the line and the cause.

    >>> from pathlib import Path
    >>> _ = Path("swing.ode").write_text("x'=y\\ny'=-k*x\\npar k=2")
    >>> dict(ec.load("swing.ode", window={"x": (-1, 1), "y": (-1, 1)}).equations)
    {'x': y, 'y': -k*x}
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"the path must be text or a Path, not {parse.quoted(path)}")
    return build(path, read(path)[0], by_name({} if window is None else window, "the window"))


def read(path: str | os.PathLike[str]) -> tuple[Draft, bool]:
    """The parts of the model in a file, and whether it is XPPAUT's. Without a known extension, the text decides."""
    try:
        source, suffix = text.read(Path(path)), Path(path).suffix.lower()
        tables = re.search(r"(?im)^ *\[ *equations *\]", source)
        ode = suffix == ".ode" or (suffix != ".toml" and not tables)
        return (xppaut if ode else toml).read(source), ode
    except ModelError as error:
        raise ModelError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


def build(path: str | os.PathLike[str], draft: Draft, window: dict[str, Any]) -> Model:
    """The model of a file's parts, with the ranges of ``window`` in place of its own."""
    ranges = draft.window | window
    try:
        if window.keys() <= draft.equations.keys() and (missing := [k for k in draft.equations if k not in ranges]):
            raise ModelError(
                f"there is no window for {' and '.join(missing)}: {draft.repair}; "
                f"or pass --window {missing[0]}=low:high to the command, or window= to ec.load"
            )
        check_degree(draft)
        model = Model(draft.equations | draft.written, draft.parameters, ranges)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    if draft.doubt and not draft.equations.keys() <= window.keys():
        warnings.warn(f"{path}: {draft.doubt}", stacklevel=3)
    return model


def check_degree(draft: Draft) -> None:
    """Refuse powers of powers, each within the limit on exponents, that no search would finish."""
    values = {name: to_float(value) for name, value in draft.parameters.items()}

    def degree(node: sp.Expr, names: Collection[str]) -> float:
        """The degree of the highest term, in which a divisor counts as a factor and a function as its argument."""
        if node.is_Symbol:
            return node.name in names
        degrees = [degree(part, names) for part in node.args]
        if node.is_Pow and all(symbol.name in values for symbol in node.exp.free_symbols):
            with np.errstate(all="ignore"):
                exponent = abs(float(evaluate([node.exp], values, FLOATS)[0]))
            if exponent > parse.MAX_EXPONENT:
                raise ModelError(
                    f"the exponent {parse.quoted(node.exp)} is larger than the limit of {parse.MAX_EXPONENT}"
                )
            return max(degrees[1], degrees[0] * exponent)
        return sum(degrees) if node.is_Mul else max(degrees, default=0)

    limits = ("parameters", draft.parameters, parse.MAX_EXPONENT), ("variables", draft.equations, MAX_DEGREE)
    for name, rate in draft.equations.items():
        for what, names, limit in limits:
            if degree(rate, names) > limit:
                raise ModelError(f"the equation for {name} has a degree in the {what} above the limit of {limit}")
