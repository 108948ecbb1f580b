"""The formulas of an XPPAUT file, with its functions and fixed quantities written out."""

import string
from dataclasses import dataclass
from typing import NoReturn

import sympy as sp

from epicore.errors import ModelError
from epicore.expressions import parse
from epicore.systems.general import TIME

from .draft import at_line, undefined

BUILT_IN = (*parse.FUNCTIONS, "ln", "log10")
#: These may also be the file's own names.
FURTHER = ("pow", *parse.PIECEWISE)
UNSUPPORTED = (
    "acos", "asin", "atan", "atan2", "besseli", "besselj", "bessely", "ceil", "del_shft", "delay", "erf", "erfc", "flr",
    "hom_bcs", "if", "int", "mod", "normal", "not", "ran", "shift", "sign", "sum",
)  # fmt: skip
_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def fold(name: str) -> str:
    """XPPAUT ignores the case of the letters A to Z."""
    return name.translate(_LOWER)


@dataclass(frozen=True)
class Definition:
    """A name as it was declared. Its ``kind`` is variable, parameter, number, derived, fixed, function or aux."""

    name: str
    kind: str
    text: str
    line: int
    arguments: tuple[str, ...] = ()
    #: The arguments that the formula uses, and that have a space beside them.
    spaced: tuple[str, ...] = ()

    @property
    def mentions(self) -> set[str]:
        """The names in its formula, apart from its arguments."""
        return set(map(fold, filter(parse.NAME.fullmatch, parse.Parser(self.text).tokens))) - set(self.arguments)


class Formula(parse.Parser):
    """One definition, read with ``values`` for its arguments on behalf of the formula ``caller``."""

    def __init__(
        self,
        definition: Definition,
        names: dict[str, Definition],
        values: tuple[sp.Expr, ...] = (),
        caller: "Formula | None" = None,
    ) -> None:
        super().__init__(definition.text)
        self.definition, self.names, self.caller = definition, names, caller
        self.bound = dict(zip(definition.arguments, values, strict=True))
        self.chain: tuple[Definition, ...] = (*(caller.chain if caller else ()), definition)
        self.depth = caller.depth if caller else 0
        self.remarks: list[str] = caller.remarks if caller else []

    def read(self) -> sp.Expr:
        with at_line(self.definition.line):
            return super().read()

    def spend(self, tokens: int) -> None:
        if self.caller:
            self.caller.spend(tokens)
        else:
            super().spend(tokens)

    def unexpected(self, token: str) -> NoReturn:
        if token in "<>=!&|":
            self.fail(f"the comparison or logical operator {token} is not supported")
        super().unexpected(token)

    def exponent(self) -> sp.Expr:
        negative = self.accept("+", "-") == "-"
        self.depth += 1
        value = self.atom()
        self.depth -= 1
        if self.accept("^", "**"):
            self.fail("XPPAUT reads the power a^b^c as (a^b)^c, and mathematics as a^(b^c): add the brackets")
        return -value if negative else value

    def name(self, token: str) -> sp.Expr:
        key = fold(token)
        if key in self.bound:
            size, height = parse.extent(self.bound[key])
            if height > parse.MAX_HEIGHT:
                self.fail(f"with its functions written out, it is nested more than {parse.MAX_DEPTH} deep")
            self.spend(size)
            return self.bound[key]
        if key in self.names:
            return self.use(self.names[key])
        if key in BUILT_IN:
            (argument,) = self.arguments(token, 1)
            value = parse.apply(key if key in parse.FUNCTIONS else "log", argument)
            return value / sp.log(10) if key == "log10" else value
        if key in FURTHER:
            return self.call(key)
        if key == "t":
            return TIME
        if key in UNSUPPORTED:
            raise ModelError(f"{key} is not supported; the functions are {', '.join(BUILT_IN + FURTHER)}")
        if key in ("pi", "π"):
            return sp.pi
        if self.accept("("):
            self.fail(f"{parse.quoted(token)} is not a function of the file, nor one of {', '.join(BUILT_IN)}")
        raise undefined(token, [other.name for other in self.names.values()], "give it a value in a par line")

    def use(self, used: Definition) -> sp.Expr:
        """What a name of the file stands for."""
        user = next(d for d in reversed(self.chain) if d.kind != "function")
        if used.kind == "aux":
            raise ModelError(f"{used.name} is an aux quantity, which formulas cannot use: define it without aux")
        if user.kind == "derived" and used.kind in ("variable", "fixed"):
            raise ModelError(f"the derived parameter {user.name} may depend on parameters only, not on {used.name}")
        if used.kind in ("variable", "parameter"):
            return sp.Symbol(used.name)
        if used in self.chain:
            raise ModelError(f"{used.name} is defined in terms of itself")
        values = self.arguments(used.name, len(used.arguments)) if used.kind == "function" else ()
        value = Formula(used, self.names, values, self).read()
        is_constant = all(
            fold(s.name) in self.names and self.names[fold(s.name)].kind == "parameter" for s in value.free_symbols
        )
        if used.kind == user.kind == "fixed" and used.line > user.line and not is_constant:
            raise ModelError(
                f"{user.name} uses {used.name}, which XPPAUT evaluates later: "
                f"move line {used.line} above line {user.line}"
            )
        if used.kind == user.kind == "derived" and used.line > user.line:
            self.remarks.append(
                f"line {user.line}: {used.name} is defined below, on line {used.line}. XPPAUT evaluates ! lines in "
                f"order, so it may take 0 or a stale value for it; epicore takes {value}"
            )
        for name in used.spaced:
            other = self.names.get(name)
            theirs = f"takes {name} for the {other.kind} of line {other.line}" if other else "refuses the formula"
            self.remarks.append(
                f"line {used.line}: XPPAUT keeps the space as part of the name of the argument {name}, so it {theirs}; "
                f"epicore takes {name} for the argument. Remove the space"
            )
        return value
