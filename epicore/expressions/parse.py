"""Read arithmetic as exact SymPy expressions. Nothing here is evaluated as Python."""

import math
import numbers
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NoReturn

import sympy as sp

from epicore.errors import ModelError

FUNCTIONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    name: getattr(sp, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
}


class Piecewise(sp.Function):
    """A function with a corner or a jump. SymPy leaves it alone, until a window decides which formula it has."""

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return _piecewise, (type(self).__name__, *self.args)


def _piecewise(name: str, *arguments: sp.Expr) -> sp.Expr:
    return PIECEWISE[name](*arguments)


PIECEWISE: dict[str, Any] = {
    name: type(name, (Piecewise,), {"nargs": 1 + (name in ("min", "max"))}) for name in ("abs", "heav", "min", "max")
}
_FROM_SYMPY = {sp.Abs: "abs", sp.Heaviside: "heav", sp.Min: "min", sp.Max: "max"}
MAX_DEPTH = 60
MAX_HEIGHT = 2 * MAX_DEPTH
MAX_EXPONENT = 1000
MAX_DIGITS = 4000
MAX_TOKENS = 20_000

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_SIGNS = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}", "*")
    | dict.fromkeys("\N{DIVISION SIGN}\N{DIVISION SLASH}\N{FRACTION SLASH}", "/")
)
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|\S")


def quoted(value: object) -> str:
    """A user's value, shortened to fit in a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def plain_signs(text: str) -> str:
    """Typeset signs as a keyboard has them: ``2×x² − 1`` is ``2*x^(2) - 1``."""
    return re.sub(f"⁻?[{_RAISED}]+", lambda power: f"^({power[0].translate(_LOWERED)})", text.translate(_SIGNS))


def _digits(value: sp.Expr) -> float:
    """The length of the longest whole number in an expression."""
    return math.log10(2) * max((max(abs(n.p), n.q).bit_length() for n in value.atoms(sp.Rational)), default=0)


def check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    """Refuse a power that would take unbounded time or memory to work out."""
    if not (exponent.is_number and exponent.is_real):
        return
    if abs(exponent) > MAX_EXPONENT:
        raise ModelError(f"an exponent is larger than the limit of {MAX_EXPONENT}")
    if _digits(base) * abs(exponent) > MAX_DIGITS:
        raise ModelError(f"a power has more digits than the limit of {MAX_DIGITS}")


def apply(name: str, argument: sp.Expr) -> sp.Expr:
    """One of the ``FUNCTIONS``, unless working it out would take unbounded time."""
    if argument.is_number and argument.is_real and not math.isfinite(float(argument)):
        raise ModelError(f"the argument of {name} is too large for floating point")
    if name == "exp":  # SymPy turns exp(n*log(a)) into a**n
        for factor, rest in (term.as_coeff_Mul() for term in sp.Add.make_args(argument)):
            if isinstance(rest, sp.log):
                check_power(rest.args[0], factor)
    return FUNCTIONS[name](argument)


class Parser:
    """Recursive descent, with the usual precedence; ``^`` and ``**`` both mean a power.

    A dialect gives its own meaning to names by overriding ``name``.
    """

    def __init__(self, text: str, declared: Collection[str] = ()) -> None:
        self.text, self.declared = text, declared
        self.tokens = [match.group() for match in _TOKEN.finditer(plain_signs(text))][::-1]
        self.last = ""
        self.depth = self.spent = 0

    def read(self) -> sp.Expr:
        value = self.sum()
        self.close(bracket=False)
        return value

    def fail(self, reason: str) -> NoReturn:
        raise ModelError(f"cannot read {quoted(self.text)}: {reason}")

    def spend(self, tokens: int) -> None:
        """Count work against the limit. Ten digits of a number count as a token."""
        self.spent += tokens
        if self.spent > MAX_TOKENS:
            self.fail(f"it is longer than the limit of {MAX_TOKENS} numbers, names and signs")

    def take(self) -> str:
        self.spend(1)
        self.last = self.tokens.pop()
        return self.last

    def accept(self, *choices: str) -> str:
        return self.take() if self.tokens and self.tokens[-1] in choices else ""

    def close(self, *, bracket: bool) -> None:
        """Finish a sum, which ends with a bracket or with the text."""
        if bracket and self.accept(")"):
            return
        if self.tokens:
            last, token, after = self.last[:30], self.tokens[-1][:30], "".join(self.tokens[-2:-1])[:30]
            if token == "(" or NAME.fullmatch(token) or NUMBER.fullmatch(token):
                self.fail(f"an operator such as * is missing before {token!r}: for a product, write {last}*{token}")
            if token == "," and last.isdecimal() and NUMBER.fullmatch(after):
                self.fail(f"{last},{after} has a decimal comma: write {last}.{after}")
            self.unexpected(token)
        if bracket:
            self.fail("a bracket is not closed")

    def unexpected(self, token: str) -> NoReturn:
        self.fail(f"unexpected {quoted(token)}" + (": group with round brackets" if token in "[]{}" else ""))

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.power()]
        while operator := self.accept("*", "/"):
            factors.append(self.power() if operator == "*" else 1 / self.power())
        return sp.Mul(*factors)

    def power(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self.accept("+", "-"):
            value = self.power() if sign == "+" else -self.power()
        else:
            value = self.atom()
            if self.accept("**", "^"):
                exponent = self.exponent()
                check_power(value, exponent)
                value = value**exponent
                self.spend(int(_digits(value) / 10))
        self.depth -= 1
        return value

    def exponent(self) -> sp.Expr:
        return self.power()

    def atom(self) -> sp.Expr:
        if not self.tokens:
            self.fail("it ends where a number or a name should follow")
        token = self.take()
        if token == "(":
            return self.bracketed()
        if number := NUMBER.fullmatch(token):
            if len(token) > MAX_DIGITS or abs(int(number.group(1) or 0)) > MAX_DIGITS:
                self.fail(f"a number has more than {MAX_DIGITS} digits")
            value = sp.Rational(*Fraction(token).as_integer_ratio())
            self.spend(int(_digits(value) / 10))
            return value
        if not NAME.fullmatch(token):
            self.unexpected(token)
        return self.name(token)

    def bracketed(self) -> sp.Expr:
        value = self.sum()
        self.close(bracket=True)
        return value

    def arguments(self, function: str, count: int) -> tuple[sp.Expr, ...]:
        values = []
        if self.accept("("):
            values.append(self.sum())
            while self.accept(","):
                values.append(self.sum())
            self.close(bracket=True)
        if len(values) != count:
            self.fail(f"{function} takes {count} argument{'s' * (count > 1)} in brackets, not {len(values)}")
        return tuple(values)

    def call(self, function: str) -> sp.Expr:
        """``pow``, or one of the ``PIECEWISE`` functions."""
        if function != "pow":
            return PIECEWISE[function](*self.arguments(function, min(PIECEWISE[function].nargs)))
        base, exponent = self.arguments(function, 2)
        check_power(base, exponent)
        self.spend(int(_digits(power := base**exponent) / 10))
        return power

    def name(self, token: str) -> sp.Expr:
        function = "log" if token == "ln" else token
        if function in FUNCTIONS and self.accept("("):
            return apply(function, self.bracketed())
        if function in (*PIECEWISE, "pow") and token not in self.declared and self.tokens[-1:] == ["("]:
            return self.call(function)
        if token not in self.declared and self.accept("("):
            self.fail(f"{quoted(token)} is not one of the functions {', '.join(FUNCTIONS)}")
        return sp.pi if token in ("pi", "π") and token not in self.declared else sp.Symbol(token)


def expression(source: Any, declared: Collection[str] = (), *, piecewise: bool = False) -> sp.Expr:
    """Text, a number or a SymPy expression, with exact numbers and plain symbols.

    ``pi`` is the constant unless it is among the ``declared`` names. Only a rate may be ``piecewise``.
    """
    if isinstance(source, str):
        result = Parser(source, declared).read()
    elif isinstance(source, sp.Expr):
        plain = {symbol: sp.Symbol(symbol.name) for symbol in source.free_symbols}
        result = source.xreplace(plain | {x: _decimal(x) for x in source.atoms(sp.Float)})
        result = result.replace(lambda node: type(node) in _FROM_SYMPY, _from_sympy)
    elif isinstance(source, bool) or not isinstance(source, numbers.Real | Decimal):
        raise ModelError(f"{quoted(source)} is not text, a real number or a SymPy expression")
    elif isinstance(source, numbers.Rational):
        return sp.Rational(int(source.numerator), int(source.denominator))
    elif math.isfinite(source):
        return sp.Rational(*Fraction(str(source)).as_integer_ratio())
    else:
        raise ModelError(f"{source} is not finite")
    check_supported(result, piecewise=piecewise)
    return result


def _from_sympy(node: sp.Expr) -> sp.Expr:
    function = PIECEWISE[_FROM_SYMPY[type(node)]]
    return function(node.args[0]) if 1 in function.nargs else reduce(function, node.args)


@lru_cache(maxsize=4096)
def extent(value: sp.Expr) -> tuple[int, int]:
    """The number of tokens in an expression's tree, and its height."""
    if value.is_Rational:
        return 1 + max(abs(value.p), value.q).bit_length() // 33, 1
    parts = [extent(part) for part in value.args]
    return 1 + sum(size for size, _ in parts), 1 + max((height for _, height in parts), default=0)


def _decimal(value: sp.Float) -> sp.Rational:
    """The decimal that was typed: the shortest one, if the number came from a Python float."""
    return sp.Rational(repr(float(value)) if value._prec <= 53 else str(value))


def check_supported(result: sp.Expr, *, piecewise: bool = False) -> None:
    """Refuse what is infinite, complex, or built from functions that epicore cannot expand."""
    for node in sp.preorder_traversal(result):
        if node in (sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise ModelError("it divides by zero, or is otherwise not finite")
        if node is sp.I:
            raise ModelError("it is not real (sympy.I is the imaginary unit; the variable is Symbol('I'))")
        if node.is_Pow:
            check_power(*node.args)
        elif isinstance(node, Piecewise):
            if not piecewise:
                raise ModelError(f"{type(node).__name__} may stand only in a rate")
        elif not (node.is_Atom or node.is_Add or node.is_Mul or type(node).__name__ in FUNCTIONS):
            raise ModelError(f"{type(node).__name__} is not one of the functions {', '.join(FUNCTIONS)}")


def number(source: Any, what: str) -> sp.Expr:
    """An exact real number: 0.48 is 12/25. ``what`` names it in an error."""
    try:
        value = expression(source)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None
    if not value.is_Rational and (value.free_symbols or not value.is_real):
        raise ModelError(f"{what} must be a real number, not {quoted(source)}")
    if not isinstance(source, float) and not math.isfinite(float(value)):
        raise ModelError(f"{what} is too large for floating point")
    return value
