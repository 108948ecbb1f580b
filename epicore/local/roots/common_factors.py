"""Find and divide out a factor that both rates share. Where it is zero there is a curve of equilibria."""

from functools import lru_cache

import sympy as sp

from epicore.base.types import Field
from epicore.errors import ModelError
from epicore.expressions.percapita import vanishes
from epicore.systems.planar import PlanarSystem


class CommonFactor(ModelError):
    """The error that both rates are zero along part of ``curve`` = 0. Each can be divided by ``curve**power``."""

    def __init__(self, curve: sp.Expr, power: sp.Expr = sp.S.One) -> None:
        super().__init__(f"the model has a curve of equilibria, {curve} = 0; choose a window that leaves it out")
        self.curve = curve
        self.power = power

    def __reduce__(self) -> tuple:
        return CommonFactor, (self.curve, self.power)


def in_numbers(model: PlanarSystem) -> Field:
    """The rates with every parameter put in."""
    values = {sp.Symbol(name): value for name, value in model.parameters.items()}
    return tuple(rate.xreplace(values) for rate in model.literal_field)


@lru_cache(maxsize=256)
def _axes_of_equilibria(field: Field, variables: tuple[str, ...]) -> list[sp.Symbol]:
    """The variables whose being zero makes both rates zero."""
    return [x for x in map(sp.Symbol, variables) if all(vanishes(rate, x) for rate in field)]


def check_axes(model: PlanarSystem) -> None:
    """Raise if an axis that meets the window is all equilibria, as I = 0 is in an epidemic without births."""
    for x in _axes_of_equilibria(model.field, model.variables):
        low, high = model.window[x.name]
        if low <= 0 <= high:
            powers = [p.exp for rate in model.field for p in rate.atoms(sp.Pow) if p.base == x and p.exp.is_positive]
            raise CommonFactor(x, min([sp.S.One, *powers]))


def shared_factors(model: PlanarSystem) -> list[sp.Expr]:
    """The factors that SymPy finds in both rates."""
    variables = list(map(sp.Symbol, model.variables))
    factors = [
        [part.base if part.is_Pow else part for part in sp.Mul.make_args(sp.factor(rate))]
        for rate in in_numbers(model)
        if rate != 0
    ]
    return [part for part in factors[0] if part.has(*variables) and (part in factors[-1] or -part in factors[-1])]


def divided(model: PlanarSystem, factor: sp.Expr) -> PlanarSystem:
    """The model with both rates divided by the factor. Where that is not zero, it has the same orbits."""

    def divide(rate: sp.Expr) -> sp.Expr:
        if not factor.as_base_exp()[0].is_Symbol:
            return sp.factor(sp.factor(rate) / factor)
        # Term by term, which keeps the form of the rate. What is left as 0/0 is removable.
        return sp.Add(*(term / factor for term in sp.Add.make_args(rate)))

    return PlanarSystem(dict(zip(model.variables, map(divide, in_numbers(model)), strict=True)), {}, model.exact_window)
