"""Typeset a claim's formulas in TeX: cut into pieces that wrap like words, with the part that differs in a box."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NotRequired, TypedDict

import sympy as sp
from sympy.printing.latex import LatexPrinter

from .claim_values import ClaimedNumber, flattened, members, read

#: Lengths are counted in glyphs. A piece of this many fits a phone's screen, and half of a table on a desktop.
_MAX_PIECE = 20
#: Beside a difference, this many shared glyphs are kept to show its place. A longer context becomes three dots.
_MAX_CONTEXT = 30
#: A box may be at most this many times as long as what the two formulas share. A larger one would point at nothing.
_MAX_BOX_RATIO = 4
#: In a formula of more glyphs than this, the sums that recur are given names.
_MAX_UNABBREVIATED = 300
#: A sum is worth a name if it has at least this many operations.
_MIN_NAMED_OPERATIONS = 5
#: The digits of a floating-point number. As elsewhere in the book, this many are the same on every computer.
_DIGITS = 6

#: Lines of pieces of TeX.
Lines = list[list[str]]


class Formulas(TypedDict):
    """The formulas of one claim, as they are stored with it.

    ``printed`` is the paper's. Where that does not hold, ``computed`` is the right one, and the two parts are excerpts
    that show the difference.
    """

    printed: Lines
    computed: NotRequired[Lines]
    printed_part: NotRequired[Lines]
    computed_part: NotRequired[Lines]


class Boxed(sp.Function):
    """A wrapper round the part of a formula that differs, which is printed in a box."""


_DOTS = sp.Symbol(r"\cdots")


class _ExcerptPrinter(LatexPrinter):
    """SymPy's LaTeX printer, with boxes and with fewer digits."""

    def _print(self, part: Any, **options: Any) -> str:
        """A formula is measured whole and then in ever smaller pieces, so the TeX of each part is remembered."""
        return _tex(part) if isinstance(part, sp.Expr) and not options else super()._print(part, **options)

    def print_anew(self, formula: sp.Expr) -> str:
        return super()._print(formula)

    def _print_Boxed(self, part: Boxed) -> str:
        return rf"\boxed{{{self._print(part.args[0])}}}"

    def _print_Float(self, number: sp.Float) -> str:
        return super()._print_Float(sp.Float(number, _DIGITS))


def compare(printed: Any, right: Any = None) -> Formulas:
    """A printed formula or list of formulas, beside the ``right`` one if it does not hold."""
    printed_entries = _entries(printed)
    formulas = Formulas(printed=_lines(printed_entries))
    if right is None:
        return formulas
    right_entries = _entries(right)
    formulas["computed"] = _lines(right_entries)
    if len(right_entries) == len(printed_entries):
        formulas["printed_part"] = []
        formulas["computed_part"] = []
        for n, (a, b) in enumerate(zip(printed_entries, right_entries, strict=True), 1):
            if a != b:
                label = [rf"\text{{entry {n}: }}"] if len(right_entries) > 1 else []
                first, second = _box_difference(a, b) or (a, b)
                formulas["printed_part"].append(label + _merged(_pieces(first)))
                formulas["computed_part"].append(label + _merged(_pieces(second)))
    return formulas


def is_abridged(excerpt: Lines) -> bool:
    """Whether a stored excerpt from ``compare`` leaves something out: it has dots, or picks entries from a list."""
    tex = "".join(piece for line in excerpt for piece in line)
    return r"\cdots" in tex or r"\text{entry" in tex


def count_glyphs(tex: str) -> int:
    """About how many characters wide some TeX is. The parts of a fraction count as if they stood in a row."""
    visible = re.sub(r"\\(left|right|frac|big[lr]|boxed|mathsf|,)|[{}^_ ]", "", tex)
    return len(re.sub(r"\\[a-zA-Z]+", "x", visible))  # any other command is one glyph


def _length(formula: sp.Expr) -> int:
    """The glyphs of a formula when it is typeset."""
    return count_glyphs(_tex(formula))


def _has_minus_sign(term: sp.Expr) -> bool | None:
    return term.as_coeff_Mul()[0].is_negative


def _entries(value: Any) -> list[sp.Expr]:
    """A value as a flat list of formulas. Words become a symbol, without any character that TeX would act on."""
    if isinstance(value, str):
        words = re.sub(r"[^A-Za-z0-9 .,()/+-]", "?", value)
        return [sp.Symbol(rf"\text{{{words}}}")]
    if members(value) is not None:
        return [entry for single in flattened(value) for entry in _entries(single)]
    if isinstance(value, sp.Expr | sp.Poly):
        return [value.as_expr()]
    number = read(value)
    return [number.as_sympy()] if isinstance(number, ClaimedNumber) else _entries(str(value))


def _box_difference(a: sp.Expr, b: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Both formulas, with the terms or factors that they do not share boxed. None if they share too little."""
    if a.is_Add and a == -b:  # SymPy has multiplied the sign into each term
        return a, Boxed(-1) * a
    for operation in (sp.Add, sp.Mul):
        first, second = operation.make_args(a), operation.make_args(b)
        shared = [part for part in first if part in second]
        if not shared:
            continue
        only_a, only_b = (operation(*(part for part in parts if part not in shared)) for parts in (first, second))
        context = operation(*shared)
        # The sign of a term is boxed with the term, so the search goes no deeper into terms of opposite signs.
        are_opposite_terms = operation is sp.Add and _has_minus_sign(only_a) != _has_minus_sign(only_b)
        deeper = None if are_opposite_terms else _box_difference(only_a, only_b)
        if deeper:
            only_a, only_b = deeper
        elif max(_length(only_a), _length(only_b)) > max(_MAX_PIECE, _MAX_BOX_RATIO * _length(context)):
            continue
        else:
            only_a, only_b = _box(only_a, operation), _box(only_b, operation)
        if _length(context) > _MAX_CONTEXT:
            context = _DOTS if operation is sp.Add else sp.Symbol(r"(\cdots)")
        return operation(context, only_a), operation(context, only_b)
    return None


def _box(formula: sp.Expr, operation: type) -> sp.Expr:
    """Terms in one box, or factors in one above the fraction bar and one below. An empty sum or product gets none."""
    if operation is sp.Add:
        return formula if formula == 0 else Boxed(formula)
    numerator, denominator = (part if part == 1 else Boxed(part) for part in sp.fraction(formula, exact=True))
    return numerator / denominator


def _lines(entries: Sequence[sp.Expr]) -> Lines:
    """Short entries in one line, long ones in a line each, and then the abbreviations that they use."""
    sizes = [_length(entry) for entry in entries]
    names = _abbreviations(entries) if sum(sizes) > _MAX_UNABBREVIATED else {}
    lines = [_merged(_pieces(entry.xreplace(names))) for entry in entries]
    for line in lines[:-1]:
        line[-1] += r",\quad"
    if max(sizes, default=0) <= _MAX_PIECE:
        lines = [[piece for line in lines for piece in line]]
    for n, (part, name) in enumerate(names.items()):
        meaning = sp.Add(*(term.xreplace(names) for term in part.args))
        lead = [] if n else [r"\text{where }"]
        lines.append(lead + _merged([f"{name} ={{}}", *_pieces(meaning)]))
    return lines


def _abbreviations(entries: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Symbol]:
    """A name for each long sum that stands more than once in the entries."""
    seen: Counter[sp.Expr] = Counter()

    def visit(part: sp.Expr) -> None:
        if part.is_Add:
            seen[part] += 1
        if seen[part] <= 1:
            for argument in part.args:
                visit(argument)

    for entry in entries:
        visit(entry)
    recurring = [part for part, count in seen.items() if count > 1 and sp.count_ops(part) >= _MIN_NAMED_OPERATIONS]
    return {part: sp.Symbol(rf"\mathsf{{T}}_{{{n}}}") for n, part in enumerate(recurring, 1)}


@lru_cache(maxsize=4096)
def _tex(formula: sp.Expr) -> str:
    return _ExcerptPrinter().print_anew(formula)


def _pieces(formula: sp.Expr) -> list[str]:
    """The formula, cut between terms and factors until each piece is short."""
    if isinstance(formula, Boxed):
        return _boxed_pieces(_pieces(formula.args[0]))
    if formula.is_Add:
        return _sum_pieces(formula)
    if scales := [part for part in sp.Mul.make_args(formula) if isinstance(part, Boxed) and part.args[0].is_Number]:
        scale = scales[0].args[0]
        return [
            *_boxed_pieces(["-" if scale == -1 else _tex(scale)]),
            *_factor_pieces(formula.xreplace({scales[0]: sp.S.One})),
        ]
    tex = _tex(formula)
    numerator, denominator = sp.fraction(formula, exact=True)
    if max(_length(numerator), _length(denominator)) <= _MAX_PIECE and not formula.has(Boxed):
        return [tex]
    coefficient, factors = formula.as_coeff_mul()
    if coefficient.is_negative:
        return ["-", *_factor_pieces(-coefficient * sp.Mul(*factors))]
    if denominator != 1:
        return _fraction_pieces(numerator, denominator)
    if formula.is_Mul:
        return [piece for factor in formula.as_ordered_factors() for piece in _factor_pieces(factor)]
    if formula.is_Pow and formula.base.is_Add:
        *first, last = _bracketed(_pieces(formula.base))
        return [*first, f"{last}^{{{_tex(formula.exp)}}}"]
    return [tex]


def _fraction_pieces(numerator: sp.Expr, denominator: sp.Expr) -> list[str]:
    """A short fraction with a bar. A long one gets a slash, since nothing can wrap above or below a bar."""
    upper = " ".join(_pieces(numerator))
    lower = " ".join(_pieces(denominator))
    if max(count_glyphs(upper), count_glyphs(lower)) <= _MAX_PIECE:
        return [rf"\frac{{{upper}}}{{{lower}}}"]
    divisor = _bracketed(_pieces(denominator)) if denominator.is_Mul else _factor_pieces(denominator)
    return [*_factor_pieces(numerator), r"\big/", *divisor]


def _sum_pieces(formula: sp.Add) -> list[str]:
    """The terms, beginning with a positive one if there is one, and ending with the one that differs."""
    terms = sorted(formula.as_ordered_terms(), key=lambda term: term.has(Boxed))
    if positive := [term for term in terms if term.as_coeff_Mul()[0].is_positive and not term.has(Boxed)]:
        terms.insert(0, terms.pop(terms.index(positive[0])))
    pieces = _pieces(terms[0])
    for term in terms[1:]:
        boxed = isinstance(term, Boxed)
        first, *rest = _pieces(term.args[0] if boxed else term)
        signed = [("{}" if first.startswith("-") else "{}+ ") + first, *rest]
        pieces += _boxed_pieces(signed) if boxed else signed
    return pieces


def _factor_pieces(formula: sp.Expr) -> list[str]:
    """The pieces of a factor, in brackets if it is a sum or has a sign."""
    inner = formula.args[0] if isinstance(formula, Boxed) else formula
    pieces = _pieces(formula)
    return _bracketed(pieces) if inner.is_Add or _has_minus_sign(inner) else pieces


def _bracketed(pieces: list[str]) -> list[str]:
    pieces = [rf"\bigl({pieces[0]}", *pieces[1:]]
    return [*pieces[:-1], rf"{pieces[-1]}\bigr)"]


def _boxed_pieces(pieces: list[str]) -> list[str]:
    return [rf"\boxed{{{piece}}}" for piece in _merged(pieces)]


def _merged(pieces: list[str]) -> list[str]:
    """The pieces, with neighbours joined as long as they stay short. A lone sign always joins what follows."""
    merged = pieces[:1]
    for piece in pieces[1:]:
        if count_glyphs(merged[-1] + piece) <= _MAX_PIECE or count_glyphs(merged[-1]) <= 1:
            merged[-1] += " " + piece
        else:
            merged.append(piece)
    return merged
