"""A model whose chosen parameters range over a box."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ModelError
from ..evaluate import FLOATS, evaluate, to_float
from ..flow.chart import Chart, invariant_axes
from ..local.locate import SpecialPoint
from ..model import Array, Model, by_name, interval, require_planar
from ..percapita import per_capita
from ..removable import continued

#: Stands for a variable on its invariant axis, where a real power of it may have no finite value.
TINY = sp.Symbol("on the axis")


class Family:
    """``names`` are the parameters that vary. ``box`` has the ranges of both variables, then of those."""

    def __init__(self, model: Model, ranges: Mapping[Any, Any]) -> None:
        require_planar(model)
        given = by_name(ranges, "the ranges")
        if len(given) not in (1, 2):
            raise ModelError(f"a diagram has one or two parameters, not {len(given)}: {', '.join(given) or 'none'}")
        model.check_parameters(list(given))
        ends = [interval(pair, f"the range of {name}") for name, pair in given.items()]
        self.model, self.names = model, tuple(given)
        self.ranges = np.array(ends, float)
        self.box = np.vstack([model.box, self.ranges])
        self.low, self.sides = self.box[:, 0], np.ptp(self.box, axis=1)
        # A model at ordinary values, whose field keeps the varied parameters as symbols even in an exponent.
        self.typical = self.at(self.ranges @ [0.61803398875, 0.38196601125])
        exponents = {s.name for f in model.equations.values() for p in f.atoms(sp.Pow) for s in p.exp.free_symbols}
        form = {name: value for name, value in model.parameters.items() if name in exponents or value == 0}
        form |= {name: sp.Symbol(name, positive=low >= 0 or None) for name, (low, _) in zip(given, ends, strict=True)}
        self.symbols = [form[name] for name in self.names]
        swap = {sp.Symbol(name): value for name, value in form.items()}
        fixed = {name: value for name, value in model.parameters.items() if name not in given}
        rates = tuple(rate.xreplace(swap) for rate in model.equations.values())
        self.typical.field = continued(rates, model.variables, fixed)
        self.values = {name: to_float(value) for name, value in model.parameters.items()} | {TINY.name: 1e-250}
        self._charts: dict[tuple[bool, ...], Chart] = {}

    @cached_property
    def axes(self) -> tuple[bool, ...]:
        return invariant_axes(self.typical.field, self.model.variables)

    @cached_property
    def reduced(self) -> tuple[sp.Expr, ...]:
        """The rates, each divided by its variable if that axis is invariant."""
        parts = zip(self.typical.field, self.model.variables, self.axes, strict=True)
        return tuple(per_capita(rate, sp.Symbol(name)) if axis else rate for rate, name, axis in parts)

    def at(self, parameters: Array) -> Model:
        return self.model.at(dict(zip(self.names, map(float, parameters), strict=True)))

    def evaluate(self, expressions: Sequence[sp.Expr], points: Any) -> Any:
        """The expressions at points (x, y, parameters) along the last axis, likewise along the last axis."""
        names = (*self.model.variables, *self.names)
        values = self.values | {name: points[..., i] for i, name in enumerate(names)}
        result = np.empty((*points.shape[:-1], len(expressions)), points.dtype)
        with np.errstate(all="ignore"):
            for k, value in enumerate(evaluate(expressions, values, FLOATS)):
                result[..., k] = value
        return result

    def linearise(self, expressions: Sequence[sp.Expr], points: Array) -> tuple[Array, Array]:
        """The values, and the derivatives per side of the box, by a complex step."""
        values = self.evaluate(expressions, points[..., None, :] + 1e-30j * np.diag(self.sides))
        value, slopes = values[..., 0, :].real, np.swapaxes(values.imag, -1, -2) * 1e30
        undefined = (abs(values.imag) > 1e-12 * abs(values.real)).all(axis=-2) & (abs(slopes).min(axis=-1) > 1e18)
        return np.where(undefined, np.nan, value), slopes

    def chart(self, state: Sequence[float]) -> Chart:
        """The chart of the quadrant that the state is in."""
        key = tuple(x > 0 for x in state)
        if key not in self._charts:
            self._charts[key] = Chart(self.typical, list(state), divergence=True)
        return self._charts[key]

    def point(self, kind: str, place: Array, **more: Any) -> SpecialPoint:
        """The special point at a place (x, y, parameters)."""
        place = np.clip(np.where(abs(place) < 1e-10 * self.sides, 0.0, place), *self.box.T)
        parameters = dict(zip(self.names, place[2:].tolist(), strict=True))
        return SpecialPoint(kind, parameters, self.model.state(place[:2]), self.at(place[2:]), **more)

    def place(self, point: SpecialPoint) -> Array:
        """The inverse of ``point``, also for a point of a slice through this family."""
        return np.array([*point.state.values(), *(float(point.model.parameters[name]) for name in self.names)])
