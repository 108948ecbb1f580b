"""Parse the formulas of an XPPAUT file, and write out the functions and fixed quantities that they use."""

import string
from dataclasses import dataclass
from enum import Enum
from typing import NoReturn

import sympy as sp

from epicore.errors import ModelError
from epicore.expressions import parse
from epicore.systems.general import TIME

from .draft import at_line, undefined

#: The functions whose names a file may not define.
BUILT_IN = (*parse.FUNCTIONS, "ln", "log10")
#: The functions whose names a file may take for something of its own.
_REDEFINABLE = ("pow", *parse.PIECEWISE)
#: The functions and keywords of XPPAUT that epicore refuses.
_UNSUPPORTED = (
    "acos", "asin", "atan", "atan2", "besseli", "besselj", "bessely", "ceil", "del_shft", "delay", "erf", "erfc", "flr",
    "hom_bcs", "if", "int", "mod", "normal", "not", "ran", "shift", "sign", "sum",
)  # fmt: skip
_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def fold_case(name: str) -> str:
    """XPPAUT ignores the case of the letters A to Z."""
    return name.translate(_LOWER)


class DefinitionKind(Enum):
    """What a line of an XPPAUT file defines. The value is the word for it in messages."""

    VARIABLE = "variable"  # x' = formula
    PARAMETER = "parameter"  # par a=1
    NUMBER = "number"  # number a=1, a constant that cannot be varied
    DERIVED = "derived"  # !a = formula in the parameters
    FIXED = "fixed"  # a = formula, which may depend on the variables
    FUNCTION = "function"  # f(u, v) = formula
    AUX = "aux"  # aux a = formula, which is only for output
    START = "start"  # init x=1, or x(0) = 1
    OPTIONS_FILE = "options"  # options name_of_a_file


@dataclass(frozen=True)
class Definition:
    """One definition in an XPPAUT file: the ``name`` as it was typed, the ``text`` of its value, and its ``line``."""

    name: str
    kind: DefinitionKind
    text: str
    line: int
    #: The arguments of a function, in lower case.
    arguments: tuple[str, ...] = ()
    #: Those that its formula uses, and that were declared with a space beside them. XPPAUT misreads these.
    spaced_arguments: tuple[str, ...] = ()

    @property
    def mentions(self) -> set[str]:
        """The names in its formula, in lower case, apart from its arguments."""
        names = filter(parse.NAME.fullmatch, parse.Parser(self.text).tokens)
        return set(map(fold_case, names)) - set(self.arguments)


class XppautParser(parse.Parser):
    """A parser for the formula of one ``definition``, among all the ``names`` of the file.

    Where the formula uses another definition, a second parser reads that one, with this as its ``caller`` and with
    ``values`` for the arguments of a function. ``chain`` lists the definitions that are being read, outermost first.
    All parsers of a chain share the limits on length and depth, and one list of ``remarks``.
    """

    def __init__(
        self,
        definition: Definition,
        names: dict[str, Definition],
        values: tuple[sp.Expr, ...] = (),
        caller: "XppautParser | None" = None,
    ) -> None:
        super().__init__(definition.text)
        self.definition = definition
        self.names = names
        self.caller = caller
        self.argument_values = dict(zip(definition.arguments, values, strict=True))
        self.chain: tuple[Definition, ...] = (*caller.chain, definition) if caller else (definition,)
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
        key = fold_case(token)
        if key in self.argument_values:
            return self._argument(key)
        if key in self.names:
            return self._written_out(self.names[key])
        if key in BUILT_IN:
            (argument,) = self.arguments(token, 1)
            value = parse.apply(key if key in parse.FUNCTIONS else "log", argument)
            return value / sp.log(10) if key == "log10" else value
        if key in _REDEFINABLE:
            return self.call(key)
        if key == "t":
            return TIME
        if key in _UNSUPPORTED:
            raise ModelError(f"{key} is not supported; the functions are {', '.join(BUILT_IN + _REDEFINABLE)}")
        if key in ("pi", "π"):
            return sp.pi
        if self.accept("("):
            self.fail(f"{parse.quoted(token)} is not a function of the file, nor one of {', '.join(BUILT_IN)}")
        raise undefined(token, [other.name for other in self.names.values()], "give it a value in a par line")

    def _argument(self, key: str) -> sp.Expr:
        """The value of a function's argument. Each use counts against the limits, as if it were typed in full."""
        value = self.argument_values[key]
        extent = parse.extent(value)
        if extent.height > parse.MAX_HEIGHT:
            self.fail(f"with its functions written out, it is nested more than {parse.MAX_DEPTH} deep")
        self.spend(extent.tokens)
        return value

    def _written_out(self, used: Definition) -> sp.Expr:
        """What a name of the file stands for, in terms of the variables and the parameters."""
        # What a function may use depends on the definition that calls it.
        user = next(each for each in reversed(self.chain) if each.kind is not DefinitionKind.FUNCTION)
        if used.kind is DefinitionKind.AUX:
            raise ModelError(f"{used.name} is an aux quantity, which formulas cannot use: define it without aux")
        if user.kind is DefinitionKind.DERIVED and used.kind in (DefinitionKind.VARIABLE, DefinitionKind.FIXED):
            raise ModelError(f"the derived parameter {user.name} may depend on parameters only, not on {used.name}")
        if used.kind in (DefinitionKind.VARIABLE, DefinitionKind.PARAMETER):
            return sp.Symbol(used.name)
        if used in self.chain:
            raise ModelError(f"{used.name} is defined in terms of itself")
        values = self.arguments(used.name, len(used.arguments)) if used.kind is DefinitionKind.FUNCTION else ()
        value = XppautParser(used, self.names, values, self).read()
        self._check_order(user, used, value)
        self._note_spaced_arguments(used)
        return value

    def _check_order(self, user: Definition, used: Definition, value: sp.Expr) -> None:
        """XPPAUT evaluates the lines of one kind from the top, so a line that uses a later one gets a stale value."""
        if used.kind is not user.kind or used.line <= user.line:
            return
        if used.kind is DefinitionKind.FIXED and not all(map(self._is_parameter, value.free_symbols)):
            raise ModelError(
                f"{user.name} uses {used.name}, which XPPAUT evaluates later: "
                f"move line {used.line} above line {user.line}"
            )
        if used.kind is DefinitionKind.DERIVED:
            self.remarks.append(
                f"line {user.line}: {used.name} is defined below, on line {used.line}. XPPAUT evaluates ! lines in "
                f"order, so it may take 0 or a stale value for it; epicore takes {value}"
            )

    def _is_parameter(self, symbol: sp.Symbol) -> bool:
        definition = self.names.get(fold_case(symbol.name))
        return definition is not None and definition.kind is DefinitionKind.PARAMETER

    def _note_spaced_arguments(self, function: Definition) -> None:
        for name in function.spaced_arguments:
            if other := self.names.get(name):
                outcome = f"takes {name} for the {other.kind.value} of line {other.line}"
            else:
                outcome = "refuses the formula"
            self.remarks.append(
                f"line {function.line}: XPPAUT keeps the space as part of the name of the argument {name}, "
                f"so it {outcome}; epicore takes {name} for the argument. Remove the space"
            )
