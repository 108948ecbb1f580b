"""What the readers of both formats share: the parts of a model, and errors that name a line."""

import difflib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epicore.errors import ModelError
from epicore.expressions.parse import quoted

MAX_NAMES = 1000


@dataclass(frozen=True)
class Draft:
    """A model as a file gives it. ``doubt`` says why to check its window, and ``remarks`` what else to know.

    ``written`` has the text of each rate that a ``Model`` can read itself, and will then show as it was written.
    ``lines`` has the line of each equation.
    """

    equations: dict[str, sp.Expr]
    parameters: dict[str, sp.Expr]
    window: dict[str, tuple[sp.Rational, sp.Rational]]
    doubt: str = ""
    written: dict[str, str] = field(default_factory=dict)
    start: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    lines: Mapping[str, int | None] = field(default_factory=dict)


class LineError(ModelError):
    """An error that already names its line."""


@contextmanager
def at_line(number: int | None) -> Iterator[None]:
    """Put a line's number before any error that has none yet."""
    try:
        yield
    except ModelError as error:
        if number is None or isinstance(error, LineError):
            raise
        raise LineError(f"line {number}: {error}") from None


def check_counts(variables: Collection[str], names: int) -> None:
    """Raise unless there are two variables, and not too many names in all."""
    if len(variables) != 2:
        listed = ", ".join(list(variables)[:10]) + ", ..." * (len(variables) > 10)
        found = f"equations for {len(variables)}: {listed}" if variables else "no equations"
        advice = " (in Python, a System takes any number, and its planar() reduces them)" if len(variables) > 2 else ""
        raise ModelError(f"a planar model has exactly two variables, but the file has {found}{advice}")
    if names > MAX_NAMES:
        raise ModelError(f"the file defines more names than the limit of {MAX_NAMES}")


def spelled(name: str) -> str:
    """A name with its Greek letters spelled out: ``β1`` is ``beta1``, and ``Λ`` is ``Lambda``."""

    def letter(character: str) -> str:
        words = unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").split()
        if words[:1] != ["GREEK"]:
            return character
        word = words[-1].lower().replace("lamda", "lambda")
        return word.title() if "CAPITAL" in words else word

    return "".join(map(letter, name))


def undefined(name: str, known: Collection[str], repair: str) -> ModelError:
    """The error for a name that nothing defines, with the likeliest repair."""
    plain = {spelled(other).lower(): other for other in known}
    if close := difflib.get_close_matches(spelled(name[:80]).lower(), plain, 1, 0.75):
        repair = f"write {plain[close[0]]} if you meant that, or {repair}"
    for cut in range(1, min(len(name), 80)):
        if name[:cut] in known and name[cut:] in known:
            repair = f"for a product, write {name[:cut]}*{name[cut:]}"
    return ModelError(f"undefined symbol {quoted(name)}: {repair}")
