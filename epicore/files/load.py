"""A model from a file."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from epicore.errors import ModelError
from epicore.expressions import derived_parameters, parse
from epicore.expressions.arguments import by_name
from epicore.expressions.evaluate import FLOATS, evaluate, to_float
from epicore.model import Model
from epicore.systems.general import TIME

from . import text, toml, xppaut
from .draft import Draft, LineError, at_line

MAX_DEGREE = 200
#: The folder that holds the models of the five papers.
MODELS = Path(__file__).parent / "models"


def load(path: str | os.PathLike[str], *, window: Mapping[Any, Any] | None = None) -> Model:
    """The model in a TOML file or an XPPAUT ``.ode`` file. Nothing in the file is run.

    ``window`` gives ranges that replace those of the file. Any that is still missing is inferred.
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
        return xppaut.read(source, Path(path).parent) if ode else toml.read(source), ode
    except ModelError as error:
        raise ModelError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


def build(path: str | os.PathLike[str], draft: Draft, window: dict[str, Any]) -> Model:
    """The model of a file's parts, with the ranges of ``window`` in place of its own."""
    # A guess at one range is no better than inferring both.
    is_lone_guess = draft.doubt and not draft.equations.keys() <= (draft.window | window).keys()
    ranges = ({} if is_lone_guess else draft.window) | window
    start = dict.fromkeys(draft.equations, sp.S.Zero) | draft.start if draft.start else None
    try:
        check_degree(draft)
        for name, rate in draft.equations.items():
            with at_line(draft.lines.get(name)):
                _check_rate(name, rate, draft, ranges)
        model = Model(draft.equations | draft.written, draft.parameters, ranges, start=start)
    except ModelError as error:
        raise ModelError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None
    doubts = [draft.doubt] if draft.doubt and not is_lone_guess and not draft.equations.keys() <= window.keys() else []
    for remark in (*draft.remarks, *doubts):
        warnings.warn(f"{path}: {remark}", stacklevel=3)
    return model


def _check_rate(name: str, rate: sp.Expr, draft: Draft, ranges: dict[str, Any]) -> None:
    """Raise if one rate is forced or is not smooth, so that the error can name its line."""
    if rate.has(TIME, parse.Piecewise):
        Model(dict.fromkeys(draft.equations, sp.S.Zero) | {name: rate}, draft.parameters, ranges)


def check_degree(draft: Draft) -> None:
    """Refuse powers of powers, each within the limit on exponents, that no search would finish."""
    formulas = derived_parameters.in_order(
        {name: value for name, value in draft.parameters.items() if value.free_symbols}
    )
    whole = derived_parameters.written_out(formulas)
    values = {name: to_float(value) for name, value in draft.parameters.items() if name not in formulas}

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
            if degree(derived_parameters.substituted(rate, whole, name) if whole else rate, names) > limit:
                raise ModelError(f"the equation for {name} has a degree in the {what} above the limit of {limit}")
