"""A system of equations with exact parameters, and a planar model: a system of two, with a window."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from . import parse, tex
from .errors import ModelError
from .evaluate import BALLS, FLOATS, Arithmetic, evaluate, to_ball, to_float
from .removable import continued

Array = NDArray[np.float64]
Field = tuple[sp.Expr, ...]
_NOT_PLANAR = "a System can only be simulated; this needs a Model, with two variables and a window"


def by_name(mapping: Any, what: str) -> dict[str, Any]:
    """A mapping whose keys are names or symbols, keyed by name."""
    if not isinstance(mapping, Mapping):
        raise ModelError(f"{what} must be a mapping from names, not {parse.quoted(mapping)}")
    named = {key.name if isinstance(key, sp.Symbol) else key: value for key, value in mapping.items()}
    for name in named:
        if not (isinstance(name, str) and parse.NAME.fullmatch(name)):
            raise ModelError(f"{parse.quoted(name)} in {what} is not a name: use letters, digits and _")
    if len(named) < len(mapping):
        raise ModelError(f"a name stands twice in {what}")
    return named


class System:
    """An autonomous system of any number of ordinary differential equations, for ``simulate``. It is immutable.

    ``equations`` and ``parameters`` are as for a ``Model``, which is the planar system that can be analysed.

    >>> sir = ec.System({"S": "-b*S*I", "I": "b*S*I - I", "R": "I"}, {"b": 3})
    >>> orbit = ec.simulate(sir, {"S": 0.99, "I": 0.01, "R": 0}, 40)
    >>> print(f"{orbit['R'][-1]:.4f}")
    0.9412
    """

    #: The rates that were given as text, to be shown as they were written.
    _written: dict[str, str] = {}

    def __init__(self, equations: Mapping[Any, Any], parameters: Mapping[Any, Any] | None = None) -> None:
        sources = by_name(equations, "the equations")
        if not sources:
            raise ModelError("a system needs at least one equation")
        given = by_name({} if parameters is None else parameters, "the parameters")
        if both := sorted(sources.keys() & given.keys()):
            raise ModelError(f"{both[0]} is both a variable and a parameter")
        self._parameters = {name: parse.number(value, f"parameter {name}") for name, value in given.items()}
        self._equations = {name: _equation(name, text, [*sources, *given]) for name, text in sources.items()}
        self._written = {name: text for name, text in sources.items() if isinstance(text, str)}
        self._check_constants()

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of the equations."""
        return tuple(self._equations)

    @property
    def equations(self) -> Mapping[str, sp.Expr]:
        """The rates of change, with the parameters as symbols."""
        return MappingProxyType(self._equations)

    @property
    def parameters(self) -> Mapping[str, sp.Expr]:
        """The exact parameter values."""
        return MappingProxyType(self._parameters)

    @cached_property
    def float_parameters(self) -> dict[str, np.float64]:
        return {name: to_float(value) for name, value in self._parameters.items()}

    @property
    def exact_window(self) -> Mapping[str, tuple[sp.Rational, sp.Rational]]:
        """Only a ``Model`` has a window, and whatever searches or draws the plane asks for it."""
        raise ModelError(_NOT_PLANAR)

    @property
    def window(self) -> Mapping[str, tuple[float, float]]:
        """The window: ``(low, high)`` for each variable."""
        return MappingProxyType(self.float_window)

    @cached_property
    def float_window(self) -> dict[str, tuple[float, float]]:
        return {name: (a.p / a.q, b.p / b.q) for name, (a, b) in self.exact_window.items()}

    @property
    def box(self) -> Array:
        """The window as an array, with a row ``(low, high)`` for each variable."""
        return np.array(list(self.window.values()))

    @cached_property
    def field(self) -> Field:
        """The ``literal_field``, continued through each line on which it is 0/0 and has a limit."""
        return continued(self.literal_field, self.variables, self._parameters)

    @cached_property
    def literal_field(self) -> Field:
        """The rates, with those parameters put in that change their form: exponents and zeros."""
        rates = tuple(self._equations.values())
        exponents = _exponents(rates)
        return _specialise(rates, tuple(p for p in self._parameters.items() if p[0] in exponents or not p[1]))

    def at(self, parameters: Mapping[Any, Any] | None = None, /, **more: Any) -> Self:
        """The same model at other parameter values: ``at(beta=0.5)`` or ``at({"lambda": 20})``.

        >>> ec.models.hu2011.at(A=0.1).parameters["A"]
        1/10
        """
        changes = by_name({} if parameters is None else parameters, "the parameters") | more
        self.check_parameters(list(changes))
        values = {name: parse.number(value, f"parameter {name}") for name, value in changes.items()}
        return self._replace(_parameters=self._parameters | values)

    def drifting(self, rates: Mapping[Any, Any]) -> "System":
        """The system in which the given parameters are variables too, with these rates of change."""
        named = by_name(rates, "the drift")
        self.check_parameters(list(named))
        constant = {name: value for name, value in self._parameters.items() if name not in named}
        return System(self._equations | self._written | named, constant)

    def sizes(self, point: Sequence[float]) -> Array:
        """A typical size for each variable, on an orbit through the point."""
        return np.array([max(abs(x), 1e-100) if x else 1.0 for x in point])

    def evaluate(self, expressions: Sequence[sp.Expr], point: Sequence[Any], arithmetic: Arithmetic) -> list:
        """Expressions in the model's symbols at a point, in the arithmetic of that point."""
        if len(point) == 2 != len(self._equations):
            raise ModelError(_NOT_PLANAR)
        if arithmetic is FLOATS:
            values = self.float_parameters
        else:
            values = {name: arithmetic.number(value) for name, value in self._parameters.items()}
        return evaluate(expressions, values | dict(zip(self._equations, point, strict=True)), arithmetic)

    def point(self, state: Any, what: str) -> tuple[sp.Expr, ...]:
        """The exact coordinates of a mapping from the variables, or of a result that has a ``state``."""
        named = by_name(getattr(state, "state", state), what)
        if named.keys() != self._equations.keys():
            raise ModelError(
                f"{what} must give {' and '.join(self.variables)}, but gives {', '.join(named) or 'nothing'}"
            )
        return tuple(parse.number(named[name], f"{name} in {what}") for name in self.variables)

    def state(self, point: Any) -> dict[str, float]:
        """Coordinates as floats, by name."""
        return {name: float(value) for name, value in zip(self._equations, point, strict=True)}

    def check_parameters(self, names: Sequence[str]) -> None:
        """Raise unless every name is a parameter."""
        for name in names:
            if name not in self._parameters:
                known = ", ".join(self._parameters) or "none"
                raise ModelError(f"unknown parameter {parse.quoted(name)}; the model's parameters: {known}")

    def _check_constants(self) -> None:
        """Refuse parameter values, such as K = 0 in S/K, that leave the equations undefined everywhere."""
        parts = _constant_parts(self.literal_field, self.variables)
        balls = {name: to_ball(value) for name, value in self._parameters.items()}
        for part, value in zip(parts, evaluate(parts, balls, BALLS), strict=True):
            if not value.is_finite() and not part.subs(self._substitutions()).is_real:
                raise ModelError(f"{part} is not a finite real number at these parameter values")

    def _replace(self, **parts: dict) -> Self:
        """A copy with other parts, which are already read."""
        copy = object.__new__(type(self))
        vars(copy).update({name: part for name, part in vars(self).items() if name.startswith("_")} | parts)
        copy._check_constants()
        return copy

    def _substitutions(self) -> dict[sp.Symbol, sp.Expr]:
        return {sp.Symbol(name): value for name, value in self._parameters.items()}

    def _key(self) -> tuple:
        return tuple(self._equations.items()), frozenset(self._parameters.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _arguments(self) -> str:
        equations = {name: str(rate) for name, rate in self._equations.items()}
        parameters = {name: str(value) for name, value in self._parameters.items()}
        return f"{equations}, parameters={parameters}"

    def __repr__(self) -> str:
        return f"System({self._arguments()})"

    def _repr_latex_(self) -> str:
        rows = [
            f"{tex.name(variable)}' &= {tex.rate(source, list(self._parameters), self.variables)}"
            for variable, source in (self._equations | self._written).items()
        ]
        return r"$\displaystyle \begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"


class Model(System):
    """An autonomous system of two ordinary differential equations. It is immutable.

    ``equations`` maps each variable to its rate of change, as text or a SymPy expression.
    ``parameters`` are exact: ``0.48`` means 12/25, and text such as ``"1/3"`` is read as arithmetic.
    ``window`` maps each variable to ``(low, high)``: the closed box that is searched and drawn.

    >>> sirs = ec.Model({"S": "w*(1 - S - I) - b*S*I", "I": "b*S*I - I"},
    ...                 {"b": 2.5, "w": "1/10"}, {"S": (0, 1), "I": (0, 1)})
    >>> dict(sirs.parameters)
    {'b': 5/2, 'w': 1/10}
    """

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        window: Mapping[Any, Any] | None = None,
    ) -> None:
        sources = by_name(equations, "the equations")
        if len(sources) != 2:
            raise ModelError(
                f"a planar model has exactly two variables, but there are equations for {len(sources)}: "
                f"{', '.join(sources) or 'none'}" + " (a System can simulate any number)" * bool(sources)
            )
        super().__init__(sources, parameters)
        self._window = _window(window, self.variables)

    @property
    def exact_window(self) -> Mapping[str, tuple[sp.Rational, sp.Rational]]:
        """The window, with rational ends."""
        return MappingProxyType(self._window)

    def within(self, window: Mapping[Any, Any] | None = None, /, **more: Any) -> "Model":
        """The same model in another window: ``within(I=(0, 3))``.

        >>> ec.models.hu2011.within(I=(0, 3)).window["I"]
        (0.0, 3.0)
        """
        ranges = self._window | by_name({} if window is None else window, "the window") | more
        return self._replace(_window=_window(ranges, self.variables))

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
        return *super()._key(), *self._window.values()

    def __repr__(self) -> str:
        return f"Model({self._arguments()}, window={dict(self.window)})"


def require_planar(model: Any) -> None:
    """Raise unless it is a ``Model``, which all but simulation needs."""
    if not isinstance(model, Model):
        hint = "; a System can only be simulated" if isinstance(model, System) else ""
        raise ModelError(f"a planar Model is needed, not {parse.quoted(model)}{hint}")


def _equation(name: str, source: Any, declared: list[str]) -> sp.Expr:
    try:
        rate = parse.expression(source, declared)
    except ModelError as error:
        raise ModelError(f"the equation for {name}: {error}") from None
    if unknown := sorted(s.name for s in rate.free_symbols if s.name not in declared):
        hint = " (the equations may not depend on time)" if "t" in unknown else ""
        raise ModelError(
            f"undefined symbol {', '.join(unknown)} in the equation for {name}: "
            f"every name must be a variable or a parameter{hint}"
        )
    return rate


def _window(window: Any, variables: tuple[str, ...]) -> dict[str, tuple[sp.Rational, sp.Rational]]:
    ranges = by_name({} if window is None else window, "the window")
    if extra := [name for name in ranges if name not in variables]:
        raise ModelError(f"the window names {extra[0]}, but the variables are {' and '.join(variables)}")
    result = {}
    for name in variables:
        if name not in ranges:
            raise ModelError(f"the window has no range for {name}: pass window={{{name!r}: (low, high), ...}}")
        result[name] = interval(ranges[name], f"the window for {name}")
    return result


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


@lru_cache(maxsize=256)
def _exponents(rates: Field) -> frozenset[str]:
    return frozenset(s.name for rate in rates for p in rate.atoms(sp.Pow) for s in p.exp.free_symbols)


@lru_cache(maxsize=256)
def _specialise(rates: Field, values: tuple[tuple[str, sp.Expr], ...]) -> Field:
    substitutions = {sp.Symbol(name): value for name, value in values}
    try:
        for power in set().union(*(rate.atoms(sp.Pow) for rate in rates)):
            parse.check_power(power.base, power.exp.xreplace(substitutions))
        field = tuple(rate.xreplace(substitutions) for rate in rates)
        for rate in field:
            parse.check_supported(rate)
    except ModelError as error:
        at = ", ".join(f"{name} = {value}" for name, value in values)
        raise ModelError(f"an equation fails at {at}: {error}") from None
    return field


@lru_cache(maxsize=256)
def _constant_parts(field: Field, variables: tuple[str, ...]) -> Field:
    """The powers and functions of the parameters alone."""
    parts = set().union(*(rate.atoms(sp.Pow, sp.Function) for rate in field))
    return tuple(sorted((p for p in parts if not p.has(*map(sp.Symbol, variables))), key=sp.default_sort_key))
