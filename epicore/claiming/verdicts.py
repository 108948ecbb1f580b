"""Compare what a paper prints with what is computed."""

import math
import numbers
import random
import re
from dataclasses import asdict, dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from epicore.base.options import tolerance_option
from epicore.base.results import Table
from epicore.errors import ClaimError, ModelError
from epicore.expressions.multiprecision import approximate
from epicore.proof.certificate import Proof

from . import claim_cells, claim_table, excerpts

VERDICTS = tuple(claim_table.SIGNS)
#: Two routes to one number must agree to this relative error.
ROUTES_AGREE = 1e-7
#: Digits past the fifth depend on a solver's tolerances, which papers seldom state.
LAST_DIGITS = 1e-5
#: With fewer significant digits than this, one unit in the last of them is no small matter.
FEWEST_DIGITS = 3

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FRACTION = re.compile(r"[+-]?\d+/[1-9]\d*")
_COUNT = re.compile(r"(at least |at most )?(\d+)")
_ledger: dict[tuple[str, str, str], "Claim"] = {}


@dataclass(frozen=True)
class Claim:
    """One comparison, as text. ``routes`` counts the computations that gave ``computed``.

    ``evidence`` is ``"proved: exactly N"`` or ``"proved: at least N"`` for a count of cycles from ``prove``,
    and otherwise ``"numerical"``.
    ``paper`` is the key of the paper, if the call named one. A ``headline`` is one of the paper's main numbers.
    """

    place: str
    quantity: str
    printed: str
    computed: str
    verdict: str
    note: str
    routes: int
    evidence: str = "numerical"
    paper: str = ""
    headline: bool = False

    def __str__(self) -> str:
        value = f"{self.computed} (proved)" if self.evidence.startswith("proved: exactly") else self.computed
        result = f"; computed {value}{' by two routes' * (self.routes == 2)}" if self.routes else ""
        line = f"[{self.verdict}] {self.place}, {self.quantity}: printed {self.printed}{result}"
        return f"{line}\n    {self.note}" if self.note else line

    def _ipython_display_(self) -> None:
        """Show nothing: the call has printed the line already."""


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
    _check_call(where, printed, computed, verdict, second, repair, tolerance, note)
    if not isinstance(paper, str):
        raise ModelError(f"{where}: paper must be text, such as 'zhang2023'")
    if second_tolerance is not None:
        tolerance_option(second_tolerance, "second_tolerance")
        if second is None:
            raise ModelError(f"{where}: second_tolerance goes with a second route")
    if last_digits and (tolerance or verdict not in ("reproduced", "convention") or not isinstance(printed, str)):
        raise ModelError(f"{where}: last_digits goes with a printed number that agrees, and with no tolerance")
    proof = computed if isinstance(computed, Proof) else None
    computed, second = (value.at_least if isinstance(value, Proof) else value for value in (computed, second))
    shown = "" if computed is None else _show(computed, printed if repair is None else repair)
    evidence = "numerical"
    if proof is not None:
        shown = f"{'at least' if proof.exactly is None else 'exactly'} {computed}"
        evidence = f"proved: {shown}"
    if second is not None and not _same(computed, second, second_tolerance or ROUTES_AGREE):
        raise ClaimError(f"{where}: the two routes disagree, with {computed} and {second}")
    if verdict != "unchecked":
        in_full = computed if _symbols(computed) else shown  # a long formula is slow to print, so only an error does
        agrees = _agrees(printed, computed, tolerance) if proof is None else _bound_agrees(where, printed, proof)
        if last_digits:
            if agrees:
                raise ClaimError(f"{where}: the printed {printed} agrees with {shown} in every digit: drop last_digits")
            agrees = nearly_agrees(printed, computed)
        if agrees != (verdict in ("reproduced", "convention")):
            outcome = "agrees" if agrees else "does not agree"
            raise ClaimError(f"{where}: expected '{verdict}', but the printed {printed} {outcome} with {in_full}")
        if repair is not None and not _agrees(repair, computed, tolerance):
            raise ClaimError(f"{where}: expected 'misprint', but the repair {repair} does not agree with {in_full}")
    remarks = [
        note,
        f"Read {repair}." if isinstance(repair, str) else "",
        f"Tolerance {tolerance:g}." if tolerance else "",
        "It agrees up to the last digits." if last_digits else "",
        f"The routes agree to {second_tolerance:g}." if second_tolerance else "",
    ]
    text = printed
    if not isinstance(printed, str):
        text = "a formula" if _symbols(printed) else f"a formula that gives {_show(printed, '')}"
    if _symbols([printed, computed]) and computed is not None:
        shown = "the same" if agrees else "another"
    routes = (computed is not None) + (second is not None)
    result = _ledger[paper, place, quantity] = Claim(
        place, quantity, text, shown, verdict, " ".join(filter(None, remarks)), routes, evidence, paper, bool(headline)
    )
    if claim_cells.current is None:
        print(result)
    else:
        formulas = None
        if _symbols([printed, computed]):
            right = computed if repair is None else repair
            formulas = excerpts.compare(printed, right if verdict in ("misprint", "differs") else None)
        claim_cells.current.add(str(result), asdict(result) | {"formulas": formulas})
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
    return claim_table.Summary(title, header, rows, notes, typeset)


def _check_call(
    where: str, printed: Any, computed: Any, verdict: str, second: Any, repair: Any, tolerance: Any, note: str
) -> None:
    """Raise unless the call brings the evidence that its verdict needs."""
    if tolerance is not None:
        tolerance_option(tolerance)
    formula = any(isinstance(part, sp.Expr) for part in (printed if _is_list(printed) else [printed]))
    faults = {
        f"the verdict must be one of {', '.join(VERDICTS)}": verdict not in VERDICTS,
        "give the printed value as a string, so that its digits count": not (isinstance(printed, str) or formula),
        "a computed value is needed, except for 'unchecked'": (computed is None) != (verdict == "unchecked"),
        "'differs' needs a second route": verdict == "differs" and second is None,
        "a repair goes with 'misprint', and only with that": (repair is None) == (verdict == "misprint"),
        "a note must give the reason": not note and (verdict in ("convention", "unchecked") or tolerance),
    }
    for reason, failed in faults.items():
        if failed:
            raise ModelError(f"{where}: {reason}")


def _is_list(value: Any) -> bool:
    return not isinstance(value, str) and getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__")


def _parts(printed: str) -> list[str]:
    return [part.strip() for part in printed.strip().removeprefix("(").removesuffix(")").split(",")]


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ClaimError(f"the value {value!r} is not a finite number")
    return number


def _symbols(value: Any) -> set[sp.Symbol]:
    return set().union(*map(_symbols, value)) if _is_list(value) else getattr(value, "free_symbols", set())


def _identical(a: Any, b: Any) -> bool:
    """Whether two formulas agree to 40 digits at three points with positive rational coordinates."""
    symbols = sorted(_symbols([a, b]), key=str)
    sides = [sp.S(side).doit() for side in (a, b)]
    for seed in range(3):
        rng = random.Random(seed)
        point = {symbol: sp.Rational(rng.randint(1000, 30_000), 10_007) for symbol in symbols}
        p, q = (approximate(side, point, 120) for side in sides)
        if not (p.is_number and q.is_number and p.is_finite and q.is_finite):
            raise ClaimError("a formula has no finite value at a test point")
        if abs(p - q) > 1e-40 * (abs(p) + abs(q)) + 1e-90:
            return False
    return True


def _agrees(printed: Any, computed: Any, tolerance: float | None) -> bool:
    if not isinstance(printed, str):
        return _same(printed, computed, tolerance or ROUTES_AGREE)
    if _is_list(computed):
        parts = _parts(printed)
        return len(parts) == len(computed) and all(
            _agrees(p, c, tolerance) for p, c in zip(parts, computed, strict=True)
        )
    if isinstance(computed, str):
        return printed == computed
    text = printed.strip().replace("−", "-")
    if _DECIMAL.fullmatch(text):
        slack = Fraction(10) ** int(Decimal(text).as_tuple().exponent) / 2
    elif _FRACTION.fullmatch(text):
        slack = Fraction(0)
    else:
        raise ModelError(f"the printed value {printed!r} is not a number, but the computed one is")
    exact = isinstance(computed, numbers.Rational)
    value = Fraction(int(computed.numerator), int(computed.denominator)) if exact else Fraction(_number(computed))
    return abs(value - Fraction(text)) <= max(slack, abs(value) * Fraction(tolerance or (0 if exact else 1e-13)))


def nearly_agrees(printed: str, computed: Any) -> bool:
    """Whether a printed number, or each of a list, is right or differs only in its last digits."""
    if _is_list(computed):
        parts = _parts(printed)
        return len(parts) == len(computed) and all(map(nearly_agrees, parts, computed))
    text = printed.strip().replace("−", "-")
    if isinstance(computed, str) or not _DECIMAL.fullmatch(text) or not re.search("[.eE]", text):
        return _agrees(printed, computed, None)  # words, fractions and counts have no last digits
    _, digits, exponent = Decimal(text).as_tuple()
    off_by_one = abs(Fraction(_number(computed)) - Fraction(text)) <= Fraction(10) ** int(exponent)
    return _agrees(printed, computed, LAST_DIGITS) or (off_by_one and len(digits) >= FEWEST_DIGITS)


def _bound_agrees(where: str, printed: Any, proof: Proof) -> bool:
    """Whether a printed count of cycles stands. With no exact count, a plain one is read as the cycles that exist."""
    if not (match := _COUNT.fullmatch(str(printed))):
        raise ModelError(f"{where}: a proof is compared with a count, such as '2' or 'at most 2', not {printed!r}")
    kind, count, least = match[1], int(match[2]), proof.at_least
    if proof.exactly is not None:
        return {"at least ": least >= count, "at most ": least <= count, None: least == count}[kind]
    if least < count + (kind == "at most "):
        raise ClaimError(f"{where}: a proof of at least {least} neither confirms nor refutes the printed {printed}")
    return least == count or kind == "at least "


def _same(a: Any, b: Any, tolerance: float = ROUTES_AGREE) -> bool:
    if _is_list(a) or _is_list(b):
        return (
            _is_list(a)
            and _is_list(b)
            and len(a) == len(b)
            and all(_same(p, q, tolerance) for p, q in zip(a, b, strict=True))
        )
    if isinstance(a, str) or isinstance(b, str):
        return a == b
    if _symbols([a, b]):
        return _identical(a, b)
    return math.isclose(_number(a), _number(b), rel_tol=tolerance)


def _show(computed: Any, printed: Any) -> str:
    """The computed value, with two digits more than were printed, and at least six."""
    if _symbols(computed):
        return "a formula"
    if isinstance(computed, str | numbers.Integral):
        return str(computed)
    printed = printed if isinstance(printed, str) else ""
    if _is_list(computed):
        parts = _parts(printed) + [""] * len(computed)
        return f"({', '.join(map(_show, computed, parts))})"
    if isinstance(computed, numbers.Rational) and "/" in printed:
        return str(computed)
    digits = len(re.sub(r"\D", "", re.split("[eE]", printed)[0]).lstrip("0"))
    return f"{_number(computed) + 0.0:.{min(max(digits + 2, 6), 12)}g}"
