"""A model's equations in TeX, in the order in which they were written. SymPy would turn βSI into ISβ."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from . import parse


def rate(source: Any, parameters: Sequence[str], variables: Sequence[str]) -> str:
    """A rate that has been read already. A SymPy expression has no order, so parameters go before variables."""
    if isinstance(source, str):
        return _TexWriter(source).sum().bare
    # SymPy sorts by name, so each symbol gets an alias that sorts as it should.
    aliases = {sp.Symbol(name): sp.Symbol(f"s{n:06}") for n, name in enumerate([*parameters, *variables])}
    formula = parse.expression(source, [*parameters, *variables], piecewise=True).xreplace(aliases)
    return sp.latex(formula, symbol_names={alias: name(symbol.name) for symbol, alias in aliases.items()})


def name(text: str) -> str:
    """A variable or a parameter: ``beta1`` is β₁."""
    return sp.latex(sp.Symbol(text))


class _Part(NamedTuple):
    """A piece of TeX, and the same without its outer brackets, for a place that groups it anyway."""

    tex: str
    bare: str


def _part(tex: str) -> _Part:
    return _Part(tex, tex)


def _unsigned(tex: str) -> str:
    """In brackets if it starts with a sign, which could not follow an operator."""
    return rf"\left({tex}\right)" if tex.startswith(("-", "+")) else tex


class _TexWriter:
    """The grammar of ``parse.Parser``, for text that it has accepted."""

    def __init__(self, text: str) -> None:
        self.tokens = parse.Parser(text)

    def sum(self) -> _Part:
        result = self.product()
        while sign := self.tokens.accept("+", "-"):
            result = _part(f"{result.tex} {sign} {_unsigned(self.product().tex)}")
        return result

    def product(self) -> _Part:
        result = self.power()
        while operator := self.tokens.accept("*", "/"):
            factor = self.power()
            if operator == "/":
                sign = "-" if result.tex.startswith("-") else ""
                above = result.tex[1:] if sign else result.bare
                result = _part(rf"{sign}\frac{{{above}}}{{{factor.bare}}}")
            else:
                between = r" \cdot " if re.match(r"\{*[\d.]", factor.tex) else r" \, "
                result = _part(result.tex + between + _unsigned(factor.tex))
        return result

    def power(self) -> _Part:
        if sign := self.tokens.accept("+", "-"):
            return _part(sign + _unsigned(self.power().tex))
        base = self.atom()
        if not self.tokens.accept("**", "^"):
            return base
        ambiguous = base.tex == base.bare and "^" in base.tex
        tex = rf"\left({base.tex}\right)" if ambiguous else base.tex
        return _part(f"{tex}^{{{self.power().bare}}}")

    def atom(self) -> _Part:
        token = self.tokens.take()
        if token == "(":
            inside = self.bracketed()
            return _Part(rf"\left({inside}\right)", inside)
        if parse.NUMBER.fullmatch(token):
            return _part(re.sub(r"[eE]\+?(-?\d+)", r" \\times 10^{\1}", token))
        if not self.tokens.accept("("):
            return _part(name(token))
        if token == "sqrt":
            return _part(rf"\sqrt{{{self.bracketed()}}}")
        command = rf"\{token}" if token in (*parse.FUNCTIONS, "ln", "min", "max") else rf"\operatorname{{{token}}}"
        return _part(rf"{command}\left({self.bracketed()}\right)")

    def bracketed(self) -> str:
        parts = [self.sum()]
        while self.tokens.accept(","):
            parts.append(self.sum())
        self.tokens.accept(")")
        return ", ".join(part.bare for part in parts)
