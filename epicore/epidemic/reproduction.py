"""The basic reproduction number, by the next-generation method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epicore.base.results import Table, text
from epicore.errors import ModelError
from epicore.expressions import parse, tex
from epicore.expressions.arguments import by_name
from epicore.systems.general import BaseSystem

from .new_infections import BySymbol, default_split

#: The digits with which a formula is evaluated, so that cancellation within it does not spoil a double.
_DIGITS = 30
#: A rate counts as zero below this fraction of the size of its terms. So does the imaginary part of a state.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, repr=False)
class ReproductionNumber:
    """The basic reproduction number R0, which is the spectral radius of the next-generation matrix ``F/V``.

    ``formula`` gives it in the parameters' symbols, and is None if it is a root that has no short closed form.
    ``value`` is the number. At the disease-free ``state``, ``F`` is the Jacobian of the ``new_infections``, and ``V``
    that of all other losses from the ``infected`` compartments.
    """

    formula: sp.Expr | None
    value: float
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    state: Mapping[str, sp.Expr]
    infected: tuple[str, ...]
    new_infections: Mapping[str, sp.Expr]

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        sides = [str(side) for side in ("R0", self.formula, text(self.value)) if side]
        title = " = ".join(dict.fromkeys(sides))  # a formula that is just the number is not repeated
        rows = [[name, self.F[n, :].tolist()[0], self.V[n, :].tolist()[0]] for n, name in enumerate(self.infected)]
        state = ", ".join(f"{name} = {value}" for name, value in self.state.items())
        return repr(Table(title, ["infected", "F", "V"], rows, [f"At the disease-free state {state}."]))

    def _repr_latex_(self) -> str:
        formula = "" if self.formula is None else f"{sp.latex(self.formula)} = "
        state = r",\ ".join(f"{tex.name(name)} = {sp.latex(value)}" for name, value in self.state.items())
        rows = f"R_0 &= {formula}{text(self.value)}", f"F &= {sp.latex(self.F)}", f"V &= {sp.latex(self.V)}"
        return r"$\displaystyle \begin{aligned}" + r" \\ ".join([*rows, rf"&\text{{at }} {state}"]) + r"\end{aligned}$"


def r0(
    system: BaseSystem,
    infected: Iterable[Any] | str,
    *,
    new_infections: Mapping[Any, Any] | None = None,
    state: Mapping[Any, Any] | None = None,
) -> ReproductionNumber:
    """The basic reproduction number of a ``System`` or ``Model``, given the names of its infected compartments.

    What moves from one infected compartment to another is a transfer, and any other gain is a new infection.
    ``new_infections`` gives the split instead: their rate in each compartment that has any.
    The disease-free state is the one that is stable without disease. If that does not settle it, ``state`` must
    give enough of the other variables, as numbers or formulas.

    >>> seir = ec.System({"S": "mu - beta*S*I - mu*S", "E": "beta*S*I - (sigma + mu)*E",
    ...                   "I": "sigma*E - (gamma + mu)*I"},
    ...                  {"beta": 3, "sigma": 2, "gamma": 1, "mu": 0.02})
    >>> result = ec.r0(seir, ["E", "I"])
    >>> result.formula, round(result.value, 4)
    (beta*sigma/((gamma + mu)*(mu + sigma)), 2.9121)
    """
    if not isinstance(system, BaseSystem):
        raise ModelError(f"r0 needs a System or a Model, not {parse.quoted(system)}")
    system.require_autonomous()
    names = _infected_names(system, infected)
    compartments = list(map(sp.Symbol, names))
    variables = list(map(sp.Symbol, system.variables))
    values = {sp.Symbol(name): value for name, value in system.parameters.items()}
    rates = {
        x: _with_numeric_exponents(rate, values) for x, rate in zip(variables, system.equations.values(), strict=True)
    }
    given_state = _read_formulas(system, state, "the state", system.parameters)
    disease_free = _disease_free_state(rates, compartments, values, given_state)

    if new_infections is None:
        gains = default_split(rates, compartments, lambda formula: _value(formula, values).real, disease_free)
    else:
        given = _read_formulas(system, new_infections, "new_infections", [*system.variables, *system.parameters])
        if extra := [x for x in given if x not in compartments]:
            raise ModelError(f"new_infections names {extra[0]}, which is not among the infected")
        gains = [_with_numeric_exponents(given.get(x, sp.S.Zero), values) for x in compartments]
    losses = [gain - rates[x] for x, gain in zip(compartments, gains, strict=True)]
    F = _jacobian_at(gains, compartments, disease_free)
    V = _jacobian_at(losses, compartments, disease_free)

    if undetermined := sorted((F.free_symbols | V.free_symbols) & set(variables), key=str):
        example = ", ".join(f"{x.name!r}: ..." for x in undetermined)
        raise ModelError(f"the disease-free states are not isolated, and R0 depends on which: pass state={{{example}}}")
    # The method needs F to have no negative entry, and V to be a non-singular M-matrix.
    numeric_F = np.array(F.xreplace(values), float)
    numeric_V = np.array(V.xreplace(values), float)
    off_diagonal = numeric_V - np.diag(numeric_V.diagonal())
    if (numeric_F < 0).any() or (off_diagonal > 0).any():
        raise ModelError("a new infection or a transfer is negative: give the split as new_infections")
    if not (np.linalg.eigvals(numeric_V).real > 0).all():
        raise ModelError("without new infections the infected do not die out: give the split as new_infections")
    return ReproductionNumber(
        formula=_spectral_radius(F * V.inv(), values),
        value=float(abs(np.linalg.eigvals(numeric_F @ np.linalg.inv(numeric_V))).max()),
        F=F,
        V=V,
        state={x.name: disease_free.get(x, x) for x in variables},
        infected=names,
        new_infections=dict(zip(names, gains, strict=True)),
    )


def _infected_names(system: BaseSystem, infected: Any) -> tuple[str, ...]:
    """The names in the argument ``infected``, which is one name or several."""
    is_several = isinstance(infected, Iterable) and not isinstance(infected, str)
    names = tuple(map(str, infected if is_several else [infected]))
    if not names or len(set(names)) < len(names):
        raise ModelError("name each infected compartment, once")
    if unknown := [name for name in names if name not in system.variables]:
        raise ModelError(f"unknown variable {parse.quoted(unknown[0])}; the system has {', '.join(system.variables)}")
    return names


def _read_formulas(system: BaseSystem, given: Any, what: str, allowed: Iterable[str]) -> dict[sp.Symbol, sp.Expr]:
    """An option that maps variables to formulas, with any derived parameters written out."""
    formulas = {}
    for name, source in by_name({} if given is None else given, what).items():
        formula = parse.expression(source, [*system.variables, *system.parameters])
        unknown = ({name} - set(system.variables)) | ({symbol.name for symbol in formula.free_symbols} - set(allowed))
        if unknown:
            raise ModelError(f"{what} has the unknown name {min(unknown)}")
        formulas[sp.Symbol(name)] = system.written_out(formula)
    return formulas


def _with_numeric_exponents(rate: sp.Expr, values: BySymbol) -> sp.Expr:
    """The rate with numbers for its exponents, since they decide whether a power has a finite slope at zero."""
    return rate.replace(lambda part: part.is_Pow, lambda part: part.base ** part.exp.xreplace(values))


def _value(formula: sp.Expr, values: BySymbol) -> complex:
    """The value of a formula, with any variable that is still free at 1."""
    value = formula.xreplace(values)
    return complex(value.xreplace(dict.fromkeys(value.free_symbols, sp.S.One)).evalf(_DIGITS))


def _disease_free_state(
    rates: BySymbol, infected: Sequence[sp.Symbol], values: BySymbol, given: BySymbol
) -> dict[sp.Symbol, sp.Expr]:
    """The disease-free equilibrium that agrees with the ``given`` variables, without any that it leaves free."""
    if any(given.get(x, 0) != 0 for x in infected):
        raise ModelError("the state is not disease-free")
    known = {**given, **dict.fromkeys(infected, sp.S.Zero)}
    for x in infected:
        if sp.simplify(rates[x].xreplace(known).xreplace(values)) != 0:
            raise ModelError(f"there is no disease-free state: the rate of {x} is not zero when nobody is infected")
    uninfected_rates = {x: rate.xreplace(known) for x, rate in rates.items() if x not in infected}
    unknowns = [x for x in uninfected_rates if x not in known]

    # A parameter that is zero, such as a birth rate, changes which states there are.
    zeros = {symbol: value for symbol, value in values.items() if value == 0}
    equations = [sp.together(rate.xreplace(zeros)) for rate in uninfected_rates.values()]
    equations = [equation for equation in equations if equation.has(*unknowns)]
    try:
        solutions = sp.solve(equations, unknowns, dict=True) if unknowns and equations else [{}]
    except NotImplementedError:
        raise ModelError("the disease-free state has no closed form: pass it as state=") from None
    states = [known | each for each in solutions if _is_feasible_equilibrium(rates, known | each, values)]
    if not states:
        raise ModelError(
            "the state is not an equilibrium" if given else "there is no disease-free state in the orthant"
        )
    if len(states) == 1:
        return states[0]

    jacobian = sp.Matrix([uninfected_rates[x] for x in unknowns]).jacobian(unknowns)
    stable = [each for each in states if _is_stable(jacobian.xreplace(each), values)]
    if len(stable) != 1:
        listed = "; ".join(", ".join(f"{x} = {each.get(x, x)}" for x in unknowns) for each in stable or states)
        which = "several are" if stable else "none is"
        raise ModelError(f"of the disease-free states, {which} stable ({listed}): choose one with state=")
    return stable[0]


def _is_feasible_equilibrium(rates: BySymbol, state: BySymbol, values: BySymbol) -> bool:
    """Whether the state is real, not negative, and an equilibrium."""
    coordinates = [_value(formula, values) for formula in state.values()]
    if not all(abs(z.imag) <= _NEGLIGIBLE * abs(z) and z.real >= 0 for z in coordinates):
        return False
    for rate in rates.values():
        terms = [_value(term.xreplace(state), values) for term in sp.Add.make_args(rate)]
        if not abs(sum(terms)) <= _NEGLIGIBLE * sum(map(abs, terms)):
            return False
    return True


def _is_stable(jacobian: sp.Matrix, values: BySymbol) -> bool:
    numbers = np.reshape([_value(entry, values).real for entry in jacobian], jacobian.shape)
    return bool(np.isfinite(numbers).all() and (np.linalg.eigvals(numbers).real < 0).all())


def _jacobian_at(formulas: Sequence[sp.Expr], compartments: Sequence[sp.Symbol], state: BySymbol) -> sp.ImmutableMatrix:
    """The Jacobian of the formulas with respect to the infected compartments, at a state, with factored entries."""
    jacobian = sp.ImmutableMatrix(formulas).jacobian(compartments).xreplace(state)
    if jacobian.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("a rate has no finite slope at the disease-free state, so R0 is not defined")
    return jacobian.applyfunc(sp.factor)


def _spectral_radius(matrix: sp.Matrix, values: BySymbol) -> sp.Expr | None:
    """The spectral radius of a non-negative matrix as a formula, or None if it has no short closed form.

    It is the greatest among the Perron roots of the factors of the characteristic polynomial.
    """
    # A row of zeros only adds the eigenvalue 0, so it is dropped with its column.
    rows = [n for n in range(matrix.rows) if any(matrix[n, :])]
    if not rows:
        return sp.S.Zero
    z = sp.Dummy()
    determinant = (z * sp.eye(len(rows)) - matrix.extract(rows, rows)).det(method="berkowitz")
    roots = []
    for factor in sp.Mul.make_args(sp.factor(sp.numer(sp.together(determinant)))):
        if not factor.has(z):
            continue
        polynomial, _ = factor.as_base_exp()
        leading, *lower = sp.Poly(polynomial, z).all_coeffs()
        if not any(lower):
            continue
        *middle, constant = (sp.factor(-coefficient / leading) for coefficient in lower)
        if not any(middle):  # z**n = constant
            roots.append(sp.root(constant, len(lower)))
        elif len(middle) == 1:  # z**2 = middle*z + constant
            roots.append((middle[0] + sp.sqrt(middle[0] ** 2 + 4 * constant)) / 2)
        else:
            return None
    positive = {symbol: sp.Dummy(positive=True) for symbol in matrix.free_symbols if values[symbol] > 0}
    roots = [root for root in roots if not root.xreplace(positive).is_nonpositive]
    if len(roots) > 1:
        return sp.Max(*roots, evaluate=False)
    return roots[0] if roots else sp.S.Zero
