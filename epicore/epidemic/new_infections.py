"""Split the rates of the infected compartments into new infections, and transfers or losses.

The next-generation method needs this split, which the equations alone do not fix. The rule here is that a gain is a
new infection unless another infected compartment loses it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

#: A formula or a value for each of some symbols.
BySymbol = Mapping[sp.Symbol, sp.Expr]


def default_split(
    rates: BySymbol, infected: Sequence[sp.Symbol], value_of: Callable[[sp.Expr], float], state: BySymbol
) -> list[sp.Expr]:
    """In each infected compartment, the gains that no other loses. ``value_of`` gives the value of a formula."""
    classifier = _FlowClassifier(list(rates), infected, value_of, state)
    flows = {x: classifier.flows(rates[x]) for x in infected}
    new_infections = []
    for x in infected:
        others_lose = [-flow for y in infected if y != x for flow in flows[y] if classifier.slope(flow) < 0]
        gains = [
            flow for flow in flows[x] if classifier.is_gain(flow) and not classifier.is_transfer(flow, others_lose)
        ]
        new_infections.append(sp.Add(*gains))
    return new_infections


def _expansions(term: sp.Expr) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    """Each factor of a term that is a sum, with the terms that result from multiplying that bracket out."""
    for bracket in sp.Mul.make_args(term):
        if bracket.is_Add:
            yield bracket, [part * (term / bracket) for part in bracket.args]


@dataclass(frozen=True)
class _FlowClassifier:
    """A classifier of the terms of a rate, by how they behave near the disease-free ``state``.

    ``infected`` lists some of the ``variables``, and ``value_of`` gives the value of a formula in the parameters.
    """

    variables: list[sp.Symbol]
    infected: Sequence[sp.Symbol]
    value_of: Callable[[sp.Expr], float]
    state: BySymbol

    def slope(self, term: sp.Expr) -> float:
        """The derivative of a term at the disease-free state, as all infected compartments grow together."""
        return self.value_of(sp.Add(*(term.diff(x) for x in self.infected)).xreplace(self.state))

    def is_gain(self, term: sp.Expr) -> bool:
        """Whether a term adds to its compartment. Its slope decides, or its coefficient where the slope is zero."""
        if slope := self.slope(term):
            return slope >= 0
        coefficient, _ = term.as_independent(*self.variables, as_Add=False)
        return self.value_of(coefficient) >= 0

    def flows(self, rate: sp.Expr) -> list[sp.Expr]:
        """The flows of a rate. I*(beta*S - gamma) is two, but beta*I*(N - V) and beta*S*I - beta*e*S*I are one each."""
        terms = list(sp.Add.make_args(rate))
        while expanded := self._expand_one_bracket(terms):
            terms = expanded
        uninfected = set(self.variables) - set(self.infected)
        flows = []
        # Terms for the same contact with an uninfected compartment are one flow, so their coefficients are added.
        contacts: dict[sp.Expr, sp.Expr] = {}
        for term in terms:
            coefficient, varying = term.as_independent(*self.variables, as_Add=False)
            if varying.free_symbols & uninfected:
                contacts[varying] = contacts.get(varying, 0) + coefficient
            else:
                flows.append(term)
        return flows + [coefficient * varying for varying, coefficient in contacts.items()]

    def _expand_one_bracket(self, terms: list[sp.Expr]) -> list[sp.Expr] | None:
        """The terms with the first bracket multiplied out that holds whole flows, and not a factor of one flow."""
        for n, term in enumerate(terms):
            others = terms[:n] + terms[n + 1 :]
            is_alone = not any(map(self.slope, others))
            has_no_loss = all(self.slope(each) >= 0 for each in terms)
            for bracket, parts in _expansions(term):
                slopes = [self.slope(part) for part in parts]
                has_both_signs = min(slopes) < 0 < max(slopes)
                _, multiplier = (term / bracket).as_coeff_Mul()
                is_per_capita_rate = bracket.has(*self.variables) and multiplier in self.infected
                holds_flows = all(part.has(*self.infected) for part in bracket.args)
                if holds_flows or (has_both_signs and (is_per_capita_rate or is_alone or has_no_loss)):
                    return others + parts
        return None

    def is_transfer(self, gain: sp.Expr, losses: Sequence[sp.Expr]) -> bool:
        """Whether the gain is one of the losses or a part of one: p*sigma*E is a part of sigma*E, and xi*E is not."""
        for loss in losses:
            parts = [part for _, expansion in _expansions(loss) for part in expansion]
            if any(self._is_fraction_of(gain, whole) for whole in (loss, *parts)):
                return True
        return False

    def _is_fraction_of(self, gain: sp.Expr, loss: sp.Expr) -> bool:
        ratio = sp.cancel(gain / loss)
        if not sp.denom(ratio).is_number or ratio.has(*self.variables):
            return False
        # Every rate constant is a multiple of one that is a plain number, so then the ratio must lie in [0, 1] too.
        has_parameters = bool(loss.free_symbols - set(self.variables))
        return has_parameters or 0 <= self.value_of(ratio) <= 1
