"""Read a model from an XPPAUT file. A line that XPPAUT would not read as it looks is refused, or gets a remark."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from epicore.errors import ModelError
from epicore.expressions import parse
from epicore.expressions.arguments import interval

from .draft import Draft, at_line, check_counts
from .formulas import BUILT_IN, Definition, Formula, fold

_NAME = parse.NAME.pattern
_VALUE = re.compile(rf"[+-]?{parse.NUMBER.pattern}")
_DIRECTIVE = re.compile(rf"({_NAME}) +({_NAME}.*|[-+%{{0-9].*)")
_LEFT_SIDES = {
    "variable": re.compile(rf"({_NAME}) *'|d({_NAME}) */ *dt", re.IGNORECASE),
    "derived": re.compile(rf"! *({_NAME})"),
    "fixed": re.compile(rf"({_NAME})"),
}
_CALL = re.compile(rf"({_NAME}) *\((.*)\)")
_START = re.compile(rf"(?<!\w)({_NAME})\(0\) *= *([^ ,]+)")
# A directive may be cut short, as in p, par and param.
_READ = {"parameters": "parameter", "params": "parameter", "pars": "parameter", "numbers": "number", "auxiliary": "aux"}
_READ |= {"initial": "start", "options": "options"}
_SKIPPED = ("bdry", "bndry", "boundary")
_REFUSED = {
    "global": "events",
    "markov": "Markov variables",
    "wiener": "noise",
    "table": "tables",
    "tabular": "tables",
    "volterra": "integral equations",
    "solve": "algebraic conditions",
    "special": "sums over arrays",
    "export": "compiled libraries",
}
_LONG_FORMS = {"xplot": "xp", "yplot": "yp"}
Options = dict[str, tuple[str, int]]  # each with its line


def read(text: str, folder: Path = Path()) -> Draft:
    """The two differential equations, their parameters, the start, and the window of the plot."""
    names: dict[str, Definition] = {}
    options: Options = {}
    starts, commented, remarks = list[Definition](), list[Definition](), list[str]()
    for number, line, comment in _lines(text):
        with at_line(number):
            if line.startswith("@"):
                options |= _options(line[1:], number)
                continue
            definitions = _definitions(line, number)
            if any(d.kind in ("parameter", "number") for d in definitions):
                remarks += _spaces(line, number)
                commented += _in_comment(comment, definitions[0])
            for definition in definitions:
                if definition.kind == "start":
                    starts.append(definition)
                elif definition.kind != "options":
                    _declare(definition, names)
                elif (folder / definition.name).exists():
                    remarks.append(f"line {number}: XPPAUT reads options from {definition.name}; epicore does not")
    remarks += [_after_hash(definition, names) for definition in commented]
    variables = {fold(d.name): d for d in names.values() if d.kind == "variable"}
    check_counts([d.name for d in variables.values()], len(names))
    equations, parameters = {}, {}
    for d in names.values():
        with at_line(d.line):
            if d.kind == "parameter":
                parameters[d.name] = parse.number(d.text, f"parameter {d.name}")
            elif d.kind == "variable":
                formula = Formula(d, names)
                equations[d.name] = formula.read()
                parse.check_supported(equations[d.name], piecewise=True)
                remarks += formula.remarks
    # A start only helps to infer a window, so one that is not a plain number is passed over.
    plain = (d for d in starts if fold(d.name) in variables and _VALUE.fullmatch(d.text))
    start = {variables[fold(d.name)].name: float(d.text) for d in plain if math.isfinite(float(d.text))}
    lines = {d.name: d.line for d in variables.values()}
    window, doubt = _window(options, *equations)
    return Draft(equations, parameters, window, doubt, start=start, remarks=list(dict.fromkeys(remarks)), lines=lines)


def _lines(text: str) -> Iterator[tuple[int, str, str]]:
    """The statements before ``done``, each with the line on which it starts, and apart from its comment."""
    statement, first = "", 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if re.match(r"#include +\S+$", line) or re.match(r"% *\[", line):
            with at_line(number):
                raise ModelError(f"{'#include is' if line[0] == '#' else 'arrays are'} not supported")
        line, _, comment = ("" if line.startswith(('"', "%")) else line).partition("#")
        line = line.rstrip()
        first = first if statement else number
        statement += " " * bool(statement) + line.removesuffix("\\")
        if not line or line.endswith("\\"):
            continue
        if fold(statement.strip()) in ("d", "done"):
            return
        yield first, statement.strip(), comment
        statement = ""
    if statement.strip():
        yield first, statement.strip(), ""


def _spaces(line: str, number: int) -> Iterator[str]:
    """Remarks on the spaces round = in a list of values, at which XPPAUT ends an item."""
    for name, before, after, value in re.findall(rf"(?<!\w)({_NAME})( *)=( *)([^ ,]+)", line):
        if before or after:
            theirs = "does not read that as a value" if before else f"reads {name} as 0"
            yield f"line {number}: with a space beside =, XPPAUT {theirs}; epicore reads {name} as {value}"


def _in_comment(comment: str, first: Definition) -> list[Definition]:
    """The items name=number after a # on a line of values."""
    items = (item.partition("=") for item in f"#{comment}".replace(",", " ").split())
    return [
        replace(first, name=name, text=value)
        for name, _, value in items
        if parse.NAME.fullmatch(name) and _VALUE.fullmatch(value)
    ]


def _after_hash(item: Definition, names: dict[str, Definition]) -> str:
    """The remark on such an item, which is declared only if a formula needs it."""
    key, start = fold(item.name), f"line {item.line}: # does not end this line for XPPAUT"
    if key in names:
        return f"{start}, which refuses a second {item.name}; epicore keeps that of line {names[key].line}"
    if not any(key in definition.mentions for definition in names.values()):
        return f"{start}, which defines {item.name} as {item.text}; epicore reads a comment"
    _declare(item, names)
    return f"{start}, which defines {item.name} as {item.text}; epicore does so too, since a formula uses it"


def _definitions(line: str, number: int) -> list[Definition]:
    """What a statement defines. Boundary conditions define nothing that epicore needs."""
    if directive := _DIRECTIVE.fullmatch(line):
        return _directive(fold(directive[1]), directive[2], number)
    left, equals, formula = (part.strip() for part in line.partition("="))
    if "[" in left:
        raise ModelError("arrays are not supported")
    if equals and left == "0":
        raise ModelError("algebraic conditions (0=) are not supported")
    for kind, pattern in _LEFT_SIDES.items():
        if equals and (match := pattern.fullmatch(left)):
            return [Definition(match[match.lastindex or 1], kind, formula, number)]
    if equals and (call := _CALL.fullmatch(left)):
        arguments = tuple(fold(call[2]).replace(" ", "").split(","))
        if arguments == ("0",):
            return [Definition(call[1], "start", formula, number)]
        if arguments == ("t+1",) or (arguments == ("t",) and re.search(r"(?i)\bint *[{\[]", formula)):
            kind = "integral" if arguments == ("t",) else "difference"
            raise ModelError(f"{left}= is how XPPAUT writes {kind} equations, which are not supported")
        if all(map(parse.NAME.fullmatch, arguments)) and len(set(arguments)) == len(arguments):
            used = Definition(call[1], "function", formula, number).mentions
            spaced = tuple(name.strip() for name in fold(call[2]).split(",") if " " in name and name.strip() in used)
            return [Definition(call[1], "function", formula, number, arguments, spaced)]
    raise ModelError(f"cannot read {parse.quoted(line)}: it is not an equation, a definition or a directive")


def _directive(word: str, rest: str, number: int) -> list[Definition]:
    kind = next((kind for full, kind in _READ.items() if full.startswith(word)), None)
    if kind == "aux":
        return [Definition(rest.partition("=")[0].strip(), kind, "", number)]
    if kind == "options":
        return [Definition(rest[:200], kind, "", number)]
    if kind == "start":
        return [
            Definition(name, kind, value, number) for name, value in re.findall(rf"(?<!\w)({_NAME}) *= *([^ ,]+)", rest)
        ]
    if kind:
        starts = [Definition(name, "start", value, number) for name, value in _START.findall(rest)]
        pairs = _pairs(_START.sub(" ", rest))
        return [*(Definition(name, kind, _number(name, value), number) for name, value in pairs), *starts]
    if word in ("set", "only") or any(full.startswith(word) for full in _SKIPPED):
        return []
    for full, what in _REFUSED.items():
        if full.startswith(word):
            raise ModelError(f"{full} is not supported: epicore reads two differential equations, and no {what}")
    raise ModelError(f"cannot read {parse.quoted(f'{word} {rest}')}: {parse.quoted(word)} is not a directive of XPPAUT")


def _pairs(text: str) -> Iterator[tuple[str, str | None]]:
    """Items ``name=value`` or ``name``, between commas or spaces."""
    text = "=".join(part.strip() for part in text.split("="))
    if comma := re.search(r"=([+-]?\d+),(\d[^ ,=]*)(?![^ ,])", text):
        raise ModelError(f"{comma[1]},{comma[2]} has a decimal comma: write {comma[1]}.{comma[2]}")
    for item in text.replace(",", " ").split():
        name, equals, value = item.partition("=")
        if not parse.NAME.fullmatch(name):
            raise ModelError(f"cannot read {parse.quoted(item)}: write name=number, with commas or spaces between")
        yield name, value if equals else None


def _number(name: str, value: str | None) -> str:
    """A value that is a plain number. XPPAUT takes a missing one for zero, and stops reading 1/2 at the 1."""
    if value is not None and not _VALUE.fullmatch(value):
        raise ModelError(
            f"{name} must be a plain number, not {parse.quoted(value)}: XPPAUT does no arithmetic here. "
            f"Write a decimal, or for a derived parameter the line !{name}=formula"
        )
    return value or "0"


def _declare(definition: Definition, names: dict[str, Definition]) -> None:
    key = fold(definition.name)
    if key in ("t", "pi", *BUILT_IN) and definition.kind != "aux":
        raise ModelError(f"{definition.name} is a reserved word in XPPAUT: choose another name")
    if (other := names.get(key)) is None or other.kind == "aux":
        names[key] = definition
    elif definition.kind != "aux":  # an aux often repeats the name of what it shows
        case = f" as {other.name} (XPPAUT ignores letter case)" if other.name != definition.name else ""
        raise ModelError(f"{definition.name} is already defined on line {other.line}{case}")


def _options(text: str, number: int) -> Options:
    options = {
        _LONG_FORMS.get(fold(name), fold(name)): (value or "", number)
        for name, value in _pairs(text)
        if value is not None
    }
    for name, (value, _) in options.items():
        if name.startswith("meth") and fold(value).startswith("d"):
            raise ModelError(f"{name}={value} makes these difference equations, which are not supported")
        if name == "fold":
            raise ModelError(f"fold={value} makes the variable an angle, which is not supported")
    return options


def _window(options: Options, x: str, y: str) -> tuple[dict, str]:
    """The ranges of the plot's axes that show a variable, and a warning if that is a guess."""
    variables = {fold(x): x, fold(y): y}
    named = "xp" in options or "yp" in options
    shown = {"x": options.get("xp", ("t" if named else x,))[0], "y": options.get("yp", (x if named else y,))[0]}
    window = {}
    for axis, name in shown.items():
        ends = {end: options[end] for end in (f"{axis}lo", f"{axis}hi") if end in options}
        if fold(name) in variables and len(ends) == 2:
            with at_line(max(line for _, line in ends.values())):
                values = [_number(end, value) for end, (value, _) in ends.items()]
                window[variables[fold(name)]] = interval(values, f"the window for {name}")
    doubt = (
        f"xlo and xhi are taken as the range of {x}, and ylo and yhi as that of {y}, though XPPAUT would plot "
        f"{x} against time: add @ xp={x}, yp={y} to confirm it"
    )
    return window, doubt if window and not named else ""
