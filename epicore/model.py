"""A planar model: a system of two equations, with a window."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from . import parse
from .errors import ModelError
from .evaluate import FLOATS, to_float
from .system import NOT_PLANAR, Array, Field, System, by_name

__all__ = ["Array", "Field", "Model", "System", "by_name", "interval", "require_planar"]


class Model(System):
    """An autonomous system of two ordinary differential equations. It is immutable.

    ``equations`` maps each variable to its rate of change, as text or a SymPy expression.
    ``parameters`` are exact: ``0.48`` means 12/25, and text such as ``"1/3"`` is read as arithmetic.
    One that is a formula in others, such as ``"R0*(gamma + mu)"``, follows them.
    ``window`` maps each variable to ``(low, high)``: the closed box that is searched and drawn. A range that is
    not given is inferred when it is first needed, with the help of the orbit from ``start`` if there is one.

    >>> sirs = ec.Model({"S": "w*(1 - S - I) - b*S*I", "I": "b*S*I - I"},
    ...                 {"b": 2.5, "w": "1/10"}, {"S": (0, 1), "I": (0, 1)})
    >>> dict(sirs.parameters)
    {'b': 5/2, 'w': 1/10}
    """

    #: The variables whose ranges were not given; the start from which to infer them; and how ``planar`` made it.
    _inferred: tuple[str, ...] = ()
    _start: dict[str, float] = {}
    _reduction = ""

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        window: Mapping[Any, Any] | None = None,
        *,
        start: Mapping[Any, Any] | None = None,
    ) -> None:
        sources = by_name(equations, "the equations")
        if len(sources) != 2:
            raise ModelError(
                f"a planar model has exactly two variables, but there are equations for {len(sources)}: "
                f"{', '.join(sources) or 'none'}"
                + " (a System takes any number, and its planar() reduces them)"
                * bool(sources)
            )
        self._window = _window(window, tuple(sources))
        self._inferred = tuple(name for name in sources if name not in self._window)
        super().__init__(sources, parameters)
        if start is not None:
            self._start = self.state(self.point(start, "the start"))

    def _settle(self) -> None:
        super()._settle()
        self.require_autonomous()

    @property
    def reduction(self) -> str:
        """How ``planar`` made this model, in words."""
        return self._reduction

    def _steps(self) -> list[str]:
        return self._reduction.split(". ") if self._reduction else []

    @property
    def inferred(self) -> tuple[str, ...]:
        """The variables whose ranges were not given."""
        return self._inferred

    def window_notes(self) -> list[str]:
        """What a result must say of the window."""
        if not self._inferred:
            return []
        ranges = " and ".join(f"{low:g} <= {name} <= {high:g}" for name, (low, high) in self.window.items())
        which = "The window" if len(self._inferred) == 2 else f"The window's range of {''.join(self._inferred)}"
        return [f"{which} was inferred: {ranges}."]

    @property
    def exact_window(self) -> Mapping[str, tuple[sp.Rational, sp.Rational]]:
        """The window, with rational ends."""
        return MappingProxyType(self._window if len(self._window) == 2 else self.inferred_window)

    @cached_property
    def inferred_window(self) -> dict[str, tuple[sp.Rational, sp.Rational]]:
        from .window import infer  # which searches a Model

        stand_in = Model(self._equations, self._parameters, dict.fromkeys(self.variables, (0, 1)))
        box = infer(stand_in, self._window, self._start).tolist()
        ranges = _window(dict(zip(self.variables, box, strict=True)), self.variables) | self._window
        return self._replace(_window=ranges)._window  # which raises, if a piecewise term switches in it

    def framed(self, settings: Iterable[Mapping[str, Any]] = ({},)) -> "Model":
        """The model with a window that no longer follows its parameters. An inferred one suits all the ``settings``."""
        if len(self._window) == 2:
            return self
        windows = []
        for setting in settings:
            with suppress(ModelError):  # a model is often undefined at the end of a range
                windows.append((self.at(setting) if setting else self).exact_window)
        ends = {
            name: [end for window in windows or [self.exact_window] for end in window[name]] for name in self.variables
        }
        return self._replace(_window={name: (min(values), max(values)) for name, values in ends.items()})

    def within(self, window: Mapping[Any, Any] | None = None, /, **more: Any) -> "Model":
        """The same model in another window: ``within(I=(0, 3))``.

        >>> ec.models.hu2011.within(I=(0, 3)).window["I"]
        (0.0, 3.0)
        """
        given = by_name({} if window is None else window, "the window") | more
        inferred = tuple(name for name in self._inferred if name not in given)
        return self._replace(_window=_window(self._window | given, self.variables), _inferred=inferred)

    def for_orbits(self) -> System:
        """The model, but without a window that is yet to be inferred, since an orbit needs none."""
        return self if len(self._window) == 2 else self.drifting({})

    def rates(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Both rates at the given points, stacked along a first axis; NaN where they are undefined.

        >>> ec.models.hu2011.rates(1, 2).round(4).tolist()
        [0.2771, 0.16]
        """
        points = np.asarray(x, float), np.asarray(y, float)
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_arrays(*self.evaluate(self.field, points, FLOATS), *points)[:2])

    def sizes(self, point: Sequence[float]) -> Array:
        """The sides of the window, wherever the point is."""
        return np.array([high - low for low, high in self.window.values()])

    def _key(self) -> tuple:
        return *super()._key(), *self._window.items(), *(self._start.items() if len(self._window) < 2 else ())

    def __repr__(self) -> str:
        window = {name: (float(low), float(high)) for name, (low, high) in self._window.items()}
        start = f", start={self._start}" if self._start and len(window) < 2 else ""
        return f"Model({self._arguments()}, window={window}{start})" + f"  # {self._reduction}" * bool(self._reduction)


def require_planar(model: Any) -> None:
    """Raise unless it is a ``Model``, which all but simulation needs."""
    if isinstance(model, Model):
        return
    hint = ""
    if isinstance(model, System):
        model.require_autonomous()
        hint = f"; {NOT_PLANAR}"
    raise ModelError(f"a planar Model is needed, not {parse.quoted(model)}{hint}")


def _window(window: Any, variables: tuple[str, ...]) -> dict[str, tuple[sp.Rational, sp.Rational]]:
    ranges = by_name({} if window is None else window, "the window")
    if extra := [name for name in ranges if name not in variables]:
        raise ModelError(f"the window names {extra[0]}, but the variables are {' and '.join(variables)}")
    return {name: interval(ranges[name], f"the window for {name}") for name in variables if name in ranges}


def interval(ends: Any, what: str) -> tuple[sp.Rational, sp.Rational]:
    """A pair ``(low, high)`` with rational ends; an irrational end moves outwards by rounding."""
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ModelError(f"{what} must be a pair (low, high), not {parse.quoted(ends)}")
    low, high = (parse.number(end, what) for end in ends)
    if not to_float(low) < to_float(high):
        raise ModelError(f"{what} is empty: {float(low):g} is not below {float(high):g}")
    low, high = (
        end if end.is_Rational else sp.Rational(float(np.nextafter(float(end), outwards)))
        for end, outwards in ((low, -np.inf), (high, np.inf))
    )
    return low, high
