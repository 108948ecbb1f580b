"""A claim's formulas in TeX: cut into pieces that wrap like words, with the part that differs in a box."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NotRequired, TypedDict

import sympy as sp
from sympy.printing.latex import LatexPrinter

#: Lengths are counted in glyphs. A piece of this many fits a phone's screen, and half of a table on a desktop.
PIECE = 20
#: Beside a difference, so much of what is the same is kept to show its place. More becomes three dots.
CONTEXT = 30
#: A box round so many times more than the two formulas share would point at nothing.
MOSTLY = 4
#: A longer formula names the sums that recur in it, if they have at least RECURRING operations.
UNABRIDGED = 300
RECURRING = 5
#: As elsewhere in the book: so many digits are the same on every computer.
DIGITS = 6

#: Lines of pieces of TeX.
Lines = list[list[str]]


class Formulas(TypedDict):
    """The printed formula; and where it does not hold, the right one and an excerpt of each."""

    printed: Lines
    computed: NotRequired[Lines]
    printed_part: NotRequired[Lines]
    computed_part: NotRequired[Lines]


class Boxed(sp.Function):
    """The part of a formula that differs."""


_DOTS = sp.Symbol(r"\cdots")


class _Printer(LatexPrinter):
    def _print_Boxed(self, part: Boxed) -> str:
        return rf"\boxed{{{self._print(part.args[0])}}}"

    def _print_Float(self, number: sp.Float) -> str:
        return super()._print_Float(sp.Float(number, DIGITS))


def compare(printed: Any, right: Any = None) -> Formulas:
    """A printed formula or list of formulas, beside the ``right`` one if it does not hold."""
    theirs = _entries(printed)
    formulas = Formulas(printed=_lines(theirs))
    if right is None:
        return formulas
    ours = _entries(right)
    formulas["computed"] = _lines(ours)
    if len(ours) == len(theirs):
        formulas["printed_part"], formulas["computed_part"] = [], []
        for n, (a, b) in enumerate(zip(theirs, ours, strict=True), 1):
            if a != b:
                label = [rf"\text{{entry {n}: }}"] if len(ours) > 1 else []
                first, second = _difference(a, b) or (a, b)
                formulas["printed_part"].append(label + _joined(_pieces(first)))
                formulas["computed_part"].append(label + _joined(_pieces(second)))
    return formulas


def glyphs(tex: str) -> int:
    """About how many characters wide some TeX is. The parts of a fraction count as if they stood in a row."""
    return len(re.sub(r"\\[a-zA-Z]+", "x", re.sub(r"\\(left|right|frac|big[lr]|boxed|mathsf|,)|[{}^_ ]", "", tex)))


def _entries(value: Any) -> list[sp.Expr]:
    if isinstance(value, str):
        return [sp.Symbol(rf"\text{{{re.sub(r'[^A-Za-z0-9 .,()/+-]', '?', value)}}}")]
    if getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__"):
        return [entry for part in value for entry in _entries(part)]
    return [sp.sympify(value, strict=True)]


def _difference(a: sp.Expr, b: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Both formulas, with the terms or factors that they do not share boxed. None if they share too little."""
    if a.is_Add and a == -b:  # SymPy has multiplied the sign into each term
        return a, Boxed(-1) * a
    for operation in (sp.Add, sp.Mul):
        first, second = operation.make_args(a), operation.make_args(b)
        shared = [part for part in first if part in second]
        if not shared:
            continue
        rest_a, rest_b = (operation(*(part for part in parts if part not in shared)) for parts in (first, second))
        context = operation(*shared)
        # The sign of a term is boxed with the term.
        opposite = rest_a.as_coeff_Mul()[0].is_negative != rest_b.as_coeff_Mul()[0].is_negative
        inner = None if operation is sp.Add and opposite else _difference(rest_a, rest_b)
        if inner:
            rest_a, rest_b = inner
        elif max(glyphs(_tex(rest)) for rest in (rest_a, rest_b)) > max(PIECE, MOSTLY * glyphs(_tex(context))):
            continue
        else:
            rest_a, rest_b = _box(rest_a, operation), _box(rest_b, operation)
        if glyphs(_tex(context)) > CONTEXT:
            context = _DOTS if operation is sp.Add else sp.Symbol(r"(\cdots)")
        return operation(context, rest_a), operation(context, rest_b)
    return None


def _box(rest: sp.Expr, operation: type) -> sp.Expr:
    """Terms in one box, or factors in one above the fraction bar and one below. Nothing is left as it is."""
    if operation is sp.Add:
        return rest if rest == 0 else Boxed(rest)
    above, below = (part if part == 1 else Boxed(part) for part in sp.fraction(rest, exact=True))
    return above / below


def _lines(entries: Sequence[sp.Expr]) -> Lines:
    """Short entries in one line, long ones in a line each, and then the abbreviations that they use."""
    sizes = [glyphs(_tex(entry)) for entry in entries]
    names = _abbreviations(entries) if sum(sizes) > UNABRIDGED else {}
    lines = [_joined(_pieces(entry.xreplace(names))) for entry in entries]
    for line in lines[:-1]:
        line[-1] += r",\quad"
    if max(sizes, default=0) <= PIECE:
        lines = [[piece for line in lines for piece in line]]
    for n, (part, name) in enumerate(names.items()):
        meaning = sp.Add(*(term.xreplace(names) for term in part.args))
        lead = [] if n else [r"\text{where }"]
        lines.append(lead + _joined([f"{name} ={{}}", *_pieces(meaning)]))
    return lines


def _abbreviations(entries: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Symbol]:
    seen: Counter[sp.Expr] = Counter()

    def visit(part: sp.Expr) -> None:
        if part.is_Add:
            seen[part] += 1
        if seen[part] <= 1:
            for argument in part.args:
                visit(argument)

    for entry in entries:
        visit(entry)
    recurring = [part for part, count in seen.items() if count > 1 and sp.count_ops(part) >= RECURRING]
    return {part: sp.Symbol(rf"\mathsf{{T}}_{{{n}}}") for n, part in enumerate(recurring, 1)}


@lru_cache(maxsize=4096)
def _tex(formula: sp.Expr) -> str:
    return _Printer().doprint(formula)


def _pieces(formula: sp.Expr) -> list[str]:
    """The formula, cut between terms and factors until each piece is short."""
    if isinstance(formula, Boxed):
        return _boxed(_pieces(formula.args[0]))
    if formula.is_Add:
        return _sum(formula)
    if scales := [part for part in sp.Mul.make_args(formula) if isinstance(part, Boxed) and part.args[0].is_Number]:
        scale = scales[0].args[0]
        return [*_boxed(["-" if scale == -1 else _tex(scale)]), *_factor(formula.xreplace({scales[0]: sp.S.One}))]
    tex = _tex(formula)
    above, below = sp.fraction(formula, exact=True)
    if max(glyphs(_tex(above)), glyphs(_tex(below))) <= PIECE and not formula.has(Boxed):
        return [tex]
    coefficient, factors = formula.as_coeff_mul()
    if coefficient.is_negative:
        return ["-", *_factor(-coefficient * sp.Mul(*factors))]
    if below != 1:
        upper, lower = " ".join(_pieces(above)), " ".join(_pieces(below))
        if max(glyphs(upper), glyphs(lower)) <= PIECE:
            return [rf"\frac{{{upper}}}{{{lower}}}"]
        return [*_factor(above), r"\big/", *(_bracketed(_pieces(below)) if below.is_Mul else _factor(below))]
    if formula.is_Mul:
        return [piece for factor in formula.as_ordered_factors() for piece in _factor(factor)]
    if formula.is_Pow and formula.base.is_Add:
        *first, last = _bracketed(_pieces(formula.base))
        return [*first, f"{last}^{{{_tex(formula.exp)}}}"]
    return [tex]


def _sum(formula: sp.Add) -> list[str]:
    """The terms, beginning with a positive one if there is one, and ending with the one that differs."""
    terms = sorted(formula.as_ordered_terms(), key=lambda term: term.has(Boxed))
    if positive := [term for term in terms if term.as_coeff_Mul()[0].is_positive and not term.has(Boxed)]:
        terms.insert(0, terms.pop(terms.index(positive[0])))
    pieces = _pieces(terms[0])
    for term in terms[1:]:
        boxed = isinstance(term, Boxed)
        first, *rest = _pieces(term.args[0] if boxed else term)
        signed = [("{}" if first.startswith("-") else "{}+ ") + first, *rest]
        pieces += _boxed(signed) if boxed else signed
    return pieces


def _factor(formula: sp.Expr) -> list[str]:
    inner = formula.args[0] if isinstance(formula, Boxed) else formula
    pieces = _pieces(formula)
    return _bracketed(pieces) if inner.is_Add or inner.as_coeff_Mul()[0].is_negative else pieces


def _bracketed(pieces: list[str]) -> list[str]:
    pieces = [rf"\bigl({pieces[0]}", *pieces[1:]]
    return [*pieces[:-1], rf"{pieces[-1]}\bigr)"]


def _boxed(pieces: list[str]) -> list[str]:
    return [rf"\boxed{{{piece}}}" for piece in _joined(pieces)]


def _joined(pieces: list[str]) -> list[str]:
    """Fewer pieces, each still short."""
    joined = pieces[:1]
    for piece in pieces[1:]:
        if glyphs(joined[-1] + piece) <= PIECE or glyphs(joined[-1]) <= 1:
            joined[-1] += " " + piece
        else:
            joined.append(piece)
    return joined
