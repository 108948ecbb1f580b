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

from .new_infections import default_split

Values = Mapping[sp.Symbol, sp.Expr]
#: The digits to which a state is tested, and the share of a rate's terms below which it counts as zero.
_DIGITS, _ZERO = 30, 1e-12


@dataclass(frozen=True, repr=False)
class ReproductionNumber:
    """R0 as a ``formula`` in the parameters' symbols, and its ``value``. It is the spectral radius of ``F/V``.

    At the disease-free ``state``, ``F`` is the Jacobian of the ``new_infections``, and ``V`` that of all other losses
    from the ``infected`` compartments. The formula is None if it is a root that has no short closed form.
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
        title = " = ".join(dict.fromkeys(str(part) for part in ("R0", self.formula, text(self.value)) if part))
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
    names = _infected(system, infected)
    sick, variables = [*map(sp.Symbol, names)], [*map(sp.Symbol, system.variables)]
    values = {sp.Symbol(name): value for name, value in system.parameters.items()}
    rates = {x: _with_exponents(rate, values) for x, rate in zip(variables, system.equations.values(), strict=True)}
    free = _disease_free(rates, sick, values, _formulas(system, state, "the state", system.parameters))
    if new_infections is None:
        gains = default_split(rates, sick, lambda formula: _number(formula, values).real, free)
    else:
        given = _formulas(system, new_infections, "new_infections", [*system.variables, *system.parameters])
        if extra := [x for x in given if x not in sick]:
            raise ModelError(f"new_infections names {extra[0]}, which is not among the infected")
        gains = [_with_exponents(given.get(x, sp.S.Zero), values) for x in sick]
    F = _slopes(gains, sick, free)
    V = _slopes([gain - rates[x] for x, gain in zip(sick, gains, strict=True)], sick, free)
    if loose := sorted((F.free_symbols | V.free_symbols) & set(variables), key=str):
        example = ", ".join(f"{x.name!r}: ..." for x in loose)
        raise ModelError(f"the disease-free states are not isolated, and R0 depends on which: pass state={{{example}}}")
    births, losses = (np.array(matrix.xreplace(values), float) for matrix in (F, V))
    if (births < 0).any() or (losses - np.diag(losses.diagonal()) > 0).any():
        raise ModelError("a new infection or a transfer is negative: give the split as new_infections")
    if not (np.linalg.eigvals(losses).real > 0).all():
        raise ModelError("without new infections the infected do not die out: give the split as new_infections")
    return ReproductionNumber(
        _spectral_radius(F * V.inv(), values),
        float(abs(np.linalg.eigvals(births @ np.linalg.inv(losses))).max()),
        F,
        V,
        {x.name: free.get(x, x) for x in variables},
        names,
        dict(zip(names, gains, strict=True)),
    )


def _infected(system: BaseSystem, infected: Any) -> tuple[str, ...]:
    names = tuple(
        map(str, infected if isinstance(infected, Iterable) and not isinstance(infected, str) else [infected])
    )
    if not names or len(set(names)) < len(names):
        raise ModelError("name each infected compartment, once")
    if unknown := [name for name in names if name not in system.variables]:
        raise ModelError(f"unknown variable {parse.quoted(unknown[0])}; the system has {', '.join(system.variables)}")
    return names


def _formulas(system: BaseSystem, given: Any, what: str, allowed: Iterable[str]) -> dict[sp.Symbol, sp.Expr]:
    """An option that maps variables to formulas, with any derived parameters written out."""
    formulas = {}
    for name, source in by_name({} if given is None else given, what).items():
        formula = parse.expression(source, [*system.variables, *system.parameters])
        unknown = ({name} - set(system.variables)) | ({symbol.name for symbol in formula.free_symbols} - set(allowed))
        if unknown:
            raise ModelError(f"{what} has the unknown name {min(unknown)}")
        formulas[sp.Symbol(name)] = system.written_out(formula)
    return formulas


def _with_exponents(rate: sp.Expr, values: Values) -> sp.Expr:
    """The rate with numbers for the exponents, on which it depends whether a power has a slope at zero."""
    return rate.replace(lambda node: node.is_Pow, lambda node: node.base ** node.exp.xreplace(values))


def _number(formula: sp.Expr, values: Values) -> complex:
    """The value of a formula, with any variable that is still free at 1."""
    value = formula.xreplace(values)
    return complex(value.xreplace(dict.fromkeys(value.free_symbols, sp.S.One)).evalf(_DIGITS))


def _disease_free(rates: Values, sick: Sequence[sp.Symbol], values: Values, given: Values) -> dict[sp.Symbol, sp.Expr]:
    """The state, without the variables that it leaves free."""
    if any(given.get(x, 0) != 0 for x in sick):
        raise ModelError("the state is not disease-free")
    known = {**given, **dict.fromkeys(sick, sp.S.Zero)}
    rest = {x: rate.xreplace(known) for x, rate in rates.items()}
    for x in sick:
        if sp.simplify(rest.pop(x).xreplace(values)) != 0:
            raise ModelError(f"there is no disease-free state: the rate of {x} is not zero when nobody is infected")
    unknowns = [x for x in rest if x not in known]
    # A parameter that is zero, such as a birth rate, changes which states there are.
    zeros = {symbol: value for symbol, value in values.items() if value == 0}
    equations = [rate for rate in (sp.together(rate.xreplace(zeros)) for rate in rest.values()) if rate.has(*unknowns)]
    try:
        solutions = sp.solve(equations, unknowns, dict=True) if unknowns and equations else [{}]
    except NotImplementedError:
        raise ModelError("the disease-free state has no closed form: pass it as state=") from None
    states = [known | each for each in solutions if _is_at_rest(rates, known | each, values)]
    if not states:
        raise ModelError(
            "the state is not an equilibrium" if given else "there is no disease-free state in the orthant"
        )
    if len(states) > 1:
        jacobian = sp.Matrix([rest[x] for x in unknowns]).jacobian(unknowns)
        stable = [each for each in states if _is_stable(jacobian.xreplace(each), values)]
        if len(stable) != 1:
            listed = "; ".join(", ".join(f"{x} = {each.get(x, x)}" for x in unknowns) for each in stable or states)
            which = "several are" if stable else "none is"
            raise ModelError(f"of the disease-free states, {which} stable ({listed}): choose one with state=")
        states = stable
    return states[0]


def _is_at_rest(rates: Values, state: Values, values: Values) -> bool:
    """Whether the state is real, not negative, and an equilibrium."""
    numbers = [_number(formula, values) for formula in state.values()]
    if not all(abs(z.imag) <= _ZERO * abs(z) and z.real >= 0 for z in numbers):
        return False
    terms = ([_number(term.xreplace(state), values) for term in sp.Add.make_args(rate)] for rate in rates.values())
    return all(abs(sum(parts)) <= _ZERO * sum(map(abs, parts)) for parts in terms)


def _is_stable(jacobian: sp.Matrix, values: Values) -> bool:
    numbers = np.reshape([_number(entry, values).real for entry in jacobian], jacobian.shape)
    return bool(np.isfinite(numbers).all() and (np.linalg.eigvals(numbers).real < 0).all())


def _slopes(formulas: Sequence[sp.Expr], sick: Sequence[sp.Symbol], state: Values) -> sp.ImmutableMatrix:
    slopes = sp.ImmutableMatrix(formulas).jacobian(sick).xreplace(state)
    if slopes.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("a rate has no finite slope at the disease-free state, so R0 is not defined")
    return slopes.applyfunc(sp.factor)


def _spectral_radius(matrix: sp.Matrix, values: Values) -> sp.Expr | None:
    """The Perron root of each factor of the characteristic polynomial, and the greatest if there are several."""
    positive = {s: sp.Dummy(positive=True) for s in matrix.free_symbols if values[s] > 0}
    rows = [n for n in range(matrix.rows) if any(matrix[n, :])]
    z, roots = sp.Dummy(), []
    polynomial = sp.numer(sp.together((z * sp.eye(len(rows)) - matrix.extract(rows, rows)).det(method="berkowitz")))
    for factor in sp.Mul.make_args(sp.factor(polynomial)) if rows else ():
        lead, *lower = sp.Poly(factor.as_base_exp()[0] if factor.has(z) else 1, z).all_coeffs()
        if not any(lower):
            continue
        *middle, last = (sp.factor(-coefficient / lead) for coefficient in lower)
        if not any(middle):
            roots.append(sp.root(last, len(lower)))
        elif len(middle) == 1:
            roots.append((middle[0] + sp.sqrt(middle[0] ** 2 + 4 * last)) / 2)
        else:
            return None
    roots = [root for root in roots if not root.xreplace(positive).is_nonpositive]
    return sp.Max(*roots, evaluate=False) if len(roots) > 1 else next(iter(roots), sp.S.Zero)
