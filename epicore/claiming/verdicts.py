"""Compare what a paper prints with what is computed, and check the verdict that a chapter expects."""

from dataclasses import asdict
from typing import Any

import sympy as sp

from epicore.base.options import tolerance_option
from epicore.base.results import Table
from epicore.errors import ClaimError, ModelError
from epicore.proof.certificate import Proof

from . import claim_cells, claim_table, excerpts
from .agreement import ROUTES_AGREE, agrees, are_close, count_agrees, format_like, free_symbols, is_list, nearly_agrees
from .claim_record import NUMERICAL, VERDICTS, Claim, CountRelation, ProvedCount, formula_that_gives

#: The verdicts under which the printed value holds.
_AGREEING = ("reproduced", "convention")
#: Those under which it does not. With "unchecked", nobody knows.
_DISAGREEING = ("misprint", "differs")

#: The claims made in this process, by paper, place and quantity.
_ledger: dict[tuple[str, str, str], Claim] = {}


def claim(
    place: str,
    quantity: str,
    printed: Any,
    computed: Any = None,
    *,
    verdict: str = "reproduced",
    second: Any = None,
    repair: Any = None,
    tolerance: float | None = None,
    note: str = "",
    paper: str = "",
    last_digits: bool = False,
    second_tolerance: float | None = None,
    headline: bool = False,
) -> Claim:
    """Decide whether a printed value holds, print the outcome, and raise ``ClaimError`` unless it is ``verdict``.

    ``printed`` is a string, whose digits set the tolerance: ``"2.4269"``, ``"(0.2232, 103.5794)"``, ``"399/400"``,
    or words such as ``"stable focus"``. Or it is the paper's formula, as a SymPy expression or a list of them:
    with symbols it is compared as an identity, and evaluated to a number it must agree to 1e-7.
    ``second`` is the same quantity by another route, and must agree with ``computed`` to a relative 1e-7,
    or to a ``second_tolerance``, which is then shown.
    The result of ``prove`` stands for the number of cycles proved, exactly or as a lower bound; ``printed`` is then
    a count such as ``"3"``, ``"at least 2"`` or ``"at most 2"``.
    ``paper`` names the paper, as in ``"zhang2023"``, on a page that treats several.
    ``headline`` marks one of its main numbers, which the book shows on its front page.

    - ``reproduced``: it agrees. A looser relative ``tolerance`` needs a ``note`` with the reason.
      With ``last_digits``, a number may be off by a relative 1e-5, or by one unit in the last of three or more
      significant digits. The line says so, and the call raises if the number needs no such allowance.
    - ``convention``: it agrees under the normalisation or reading that ``note`` states.
    - ``misprint``: it does not agree, but ``repair`` does.
    - ``differs``: it does not agree, and ``second`` confirms the computed value.
    - ``unchecked``: there is no computed value, and ``note`` says why.

    >>> _ = ec.claim("Table 1", "a third", "0.33", 1 / 3)
    [reproduced] Table 1, a third: printed 0.33; computed 0.333333
    """
    where = f"{place}, {quantity}"
    _check_evidence(where, printed, computed, verdict, second, repair, tolerance, note)
    if not isinstance(paper, str):
        raise ModelError(f"{where}: paper must be text, such as 'zhang2023'")
    if second_tolerance is not None:
        tolerance_option(second_tolerance, "second_tolerance")
        if second is None:
            raise ModelError(f"{where}: second_tolerance goes with a second route")
    if last_digits and (tolerance or verdict not in _AGREEING or not isinstance(printed, str)):
        raise ModelError(f"{where}: last_digits goes with a printed number that agrees, and with no tolerance")

    proved = None
    if isinstance(computed, Proof):
        proved = _proved_count(computed)
        computed = proved.count
    if isinstance(second, Proof):
        second = second.at_least
    if proved:
        shown = str(proved)
    elif computed is None:
        shown = ""
    else:
        shown = format_like(computed, printed if repair is None else repair)

    if second is not None and not are_close(computed, second, second_tolerance or ROUTES_AGREE):
        raise ClaimError(f"{where}: the two routes disagree, with {computed} and {second}")
    if verdict != "unchecked":
        # A long formula is slow to print, so only an error does that.
        in_full = computed if free_symbols(computed) else shown
        holds = count_agrees(where, printed, proved) if proved else agrees(printed, computed, tolerance)
        if last_digits:
            if holds:
                raise ClaimError(f"{where}: the printed {printed} agrees with {shown} in every digit: drop last_digits")
            holds = nearly_agrees(printed, computed)
        if holds != (verdict in _AGREEING):
            outcome = "agrees" if holds else "does not agree"
            raise ClaimError(f"{where}: expected '{verdict}', but the printed {printed} {outcome} with {in_full}")
        if repair is not None and not agrees(repair, computed, tolerance):
            raise ClaimError(f"{where}: expected 'misprint', but the repair {repair} does not agree with {in_full}")
        if free_symbols([printed, computed]):
            shown = "the same" if holds else "another"

    result = Claim(
        place=place,
        quantity=quantity,
        printed=_describe_printed(printed),
        computed=shown,
        verdict=verdict,
        note=_full_note(note, repair, tolerance, last_digits, second_tolerance),
        routes=sum(value is not None for value in (computed, second)),
        evidence=proved.evidence if proved else NUMERICAL,
        paper=paper,
        headline=bool(headline),
    )
    _ledger[paper, place, quantity] = result
    _show(result, printed, computed, repair)
    return result


def claims() -> Table:
    """The claims made so far in this process, as a table with their notes. Making one again replaces it.

    >>> _ = ec.claim("(2)", "a half", "0.5", 1 / 2, note="Exactly.")
    [reproduced] (2), a half: printed 0.5; computed 0.5
        Exactly.
    >>> ec.claims().notes[-1]
    '(2), a half: Exactly.'
    """
    made = _ledger.values()
    rows = [[c.place, c.quantity, c.printed, c.computed, c.verdict] for c in made]
    counts = [(sum(c.verdict == verdict for c in made), verdict) for verdict in VERDICTS]
    title = "Claims: " + (", ".join(f"{n} {verdict}" for n, verdict in counts if n) or "none")
    header = ["place", "quantity", "printed", "computed", "verdict"]
    notes = [f"{c.place}, {c.quantity}: {c.note}" for c in made if c.note]
    if claim_cells.current is None:
        return Table(title, header, rows, notes)
    typeset = [claim_cells.current.rows.get(key, asdict(c)) for key, c in _ledger.items()]
    return claim_table.TypesetSummary(title, header, rows, notes, typeset)


def _check_evidence(
    where: str, printed: Any, computed: Any, verdict: str, second: Any, repair: Any, tolerance: Any, note: str
) -> None:
    """Raise unless the call brings the evidence that its verdict needs."""
    if tolerance is not None:
        tolerance_option(tolerance)
    entries = printed if is_list(printed) else [printed]
    is_formula = any(isinstance(entry, sp.Expr) for entry in entries)
    if verdict not in VERDICTS:
        raise ModelError(f"{where}: the verdict must be one of {', '.join(VERDICTS)}")
    if not (isinstance(printed, str) or is_formula):
        raise ModelError(f"{where}: give the printed value as a string, so that its digits count")
    if (computed is None) != (verdict == "unchecked"):
        raise ModelError(f"{where}: a computed value is needed, except for 'unchecked'")
    if verdict == "differs" and second is None:
        raise ModelError(f"{where}: 'differs' needs a second route")
    if (repair is not None) != (verdict == "misprint"):
        raise ModelError(f"{where}: a repair goes with 'misprint', and only with that")
    if not note and (verdict in ("convention", "unchecked") or tolerance):
        raise ModelError(f"{where}: a note must give the reason")


def _proved_count(proof: Proof) -> ProvedCount:
    relation = CountRelation.AT_LEAST if proof.exactly is None else CountRelation.EXACTLY
    return ProvedCount(relation, proof.at_least)


def _describe_printed(printed: Any) -> str:
    """The ``printed`` field of a claim. A formula is too long for the line, so it is only mentioned."""
    if isinstance(printed, str):
        return printed
    if free_symbols(printed):
        return "a formula"
    return formula_that_gives(format_like(printed, ""))


def _full_note(
    note: str, repair: Any, tolerance: float | None, last_digits: bool, second_tolerance: float | None
) -> str:
    """The caller's note, followed by a sentence for each allowance that the call asked for."""
    sentences = [note] if note else []
    if isinstance(repair, str):
        sentences.append(f"Read {repair}.")
    if tolerance:
        sentences.append(f"Tolerance {tolerance:g}.")
    if last_digits:
        sentences.append("It agrees up to the last digits.")
    if second_tolerance:
        sentences.append(f"The routes agree to {second_tolerance:g}.")
    return " ".join(sentences)


def _show(result: Claim, printed: Any, computed: Any, repair: Any) -> None:
    """Print the claim's line or, if claims are typeset, add it with its formulas to the table of the running cell."""
    if claim_cells.current is None:
        print(result)
        return
    formulas = None
    if free_symbols([printed, computed]):
        correct = computed if repair is None else repair
        formulas = excerpts.compare(printed, correct if result.verdict in _DISAGREEING else None)
    claim_cells.current.add(str(result), asdict(result) | {"formulas": formulas})
