"""Tell the new infections in a system's rates from its transfers and losses."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import sympy as sp

Formulas = Mapping[sp.Symbol, sp.Expr]


def default_split(
    rates: Formulas, sick: Sequence[sp.Symbol], number: Callable[[sp.Expr], float], state: Formulas
) -> list[sp.Expr]:
    """In each infected compartment, the gains that no other loses. ``number`` gives the value of a formula."""
    reader = _Reader(list(rates), sick, number, state)
    terms = {x: reader.terms(rates[x]) for x in sick}
    gains = []
    for x in sick:
        losses = [-term for y in sick if y != x for term in terms[y] if reader.slope(term) < 0]
        gains.append(sp.Add(*(t for t in terms[x] if reader.is_gain(t) and not reader.is_transfer(t, losses))))
    return gains


def _openings(term: sp.Expr) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    """Each factor that is a sum, with the term multiplied through it."""
    for bracket in sp.Mul.make_args(term):
        if bracket.is_Add:
            yield bracket, [part * (term / bracket) for part in bracket.args]


class _Reader:
    """Reads terms near the disease-free ``state``."""

    def __init__(
        self, variables: list[sp.Symbol], sick: Sequence[sp.Symbol], number: Callable[[sp.Expr], float], state: Formulas
    ) -> None:
        self.variables, self.sick, self.number, self.state = variables, sick, number, state

    def slope(self, term: sp.Expr) -> float:
        return self.number(sp.Add(*(term.diff(x) for x in self.sick)).xreplace(self.state))

    def is_gain(self, term: sp.Expr) -> bool:
        """By its slope, or by its coefficient where that is zero, as it is at a rate of zero."""
        return (self.slope(term) or self.number(term.as_independent(*self.variables, as_Add=False)[0])) >= 0

    def terms(self, rate: sp.Expr) -> list[sp.Expr]:
        """The flows of a rate. I*(beta*S - gamma) is two, but beta*I*(N - V) and beta*S*I - beta*e*S*I are one each."""
        terms = list(sp.Add.make_args(rate))
        while opened := next(filter(None, (self._open(n, terms) for n in range(len(terms)))), None):
            terms = opened
        flows, contacts = [], dict[sp.Expr, sp.Expr]()
        for term in terms:
            constant, varying = term.as_independent(*self.variables, as_Add=False)
            if varying.free_symbols & set(self.variables) - set(self.sick):
                contacts[varying] = contacts.get(varying, 0) + constant
            else:
                flows.append(term)
        return [*flows, *(constant * varying for varying, constant in contacts.items())]

    def _open(self, n: int, terms: list[sp.Expr]) -> list[sp.Expr] | None:
        """The terms with number n multiplied out, if a bracket in it holds whole flows and not a factor of one."""
        others = [*terms[:n], *terms[n + 1 :]]
        is_alone = not any(map(self.slope, others))
        has_no_loss = all(self.slope(term) >= 0 for term in terms)
        for bracket, parts in _openings(terms[n]):
            slopes = [self.slope(part) for part in parts]
            is_per_head = bracket.has(*self.variables) and (terms[n] / bracket).as_coeff_Mul()[1] in self.sick
            holds_flows = all(part.has(*self.sick) for part in bracket.args)
            if holds_flows or (min(slopes) < 0 < max(slopes) and (is_per_head or is_alone or has_no_loss)):
                return [*others, *parts]
        return None

    def is_transfer(self, gain: sp.Expr, losses: Sequence[sp.Expr]) -> bool:
        """Whether the gain is a loss, or a share of one: p*sigma*E is a share of sigma*E, and xi*E is not."""
        for whole in losses:
            for loss in (whole, *(part for _, parts in _openings(whole) for part in parts)):
                share = sp.cancel(gain / loss)
                is_multiple = sp.denom(share).is_number and not share.has(*self.variables)
                # Every rate is a multiple of one that is a plain number, so then it must at least be a share of it.
                if is_multiple and (loss.free_symbols - set(self.variables) or 0 <= self.number(share) <= 1):
                    return True
        return False
