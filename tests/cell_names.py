"""Which names the cells of a page hand to each other."""

import ast
import symtable
from collections import defaultdict


def _globals_used_inside(table):
    """The global names that the functions and comprehensions of a scope read."""
    names = set()
    for child in table.get_children():
        names |= {symbol.get_name() for symbol in child.get_symbols() if symbol.is_global()}
        names |= _globals_used_inside(child)
    return names


def _table(node):
    return symtable.symtable(ast.unparse(node), "<cell>", "exec")


def _reads(node):
    table = _table(node)
    return {symbol.get_name() for symbol in table.get_symbols() if symbol.is_referenced()} | _globals_used_inside(table)


def _binds(node):
    return {symbol.get_name() for symbol in _table(node).get_symbols() if symbol.is_assigned() or symbol.is_imported()}


def _taken(statements, bound):
    """The names that the statements read before they bind them. Those that they bind are added to ``bound``."""
    taken = set()
    for statement in statements:
        if isinstance(statement, ast.For):
            taken |= _reads(statement.iter) - bound
            bound |= {node.id for node in ast.walk(statement.target) if isinstance(node, ast.Name)}
            taken |= _taken(statement.body + statement.orelse, bound)
        elif isinstance(statement, ast.If | ast.While):
            taken |= (_reads(statement.test) - bound) | _taken(statement.body + statement.orelse, bound)
        elif isinstance(statement, ast.With):
            taken |= set().union(*(_reads(item.context_expr) for item in statement.items)) - bound
            bound |= {item.optional_vars.id for item in statement.items if isinstance(item.optional_vars, ast.Name)}
            taken |= _taken(statement.body, bound)
        else:
            updated = _reads(statement.target) if isinstance(statement, ast.AugAssign) else set()
            taken |= (_reads(statement) | updated) - bound
            bound |= _binds(statement)
    return taken


def rebound(code):
    """For each name that passes from one cell to another, and that several cells bind, the numbers of those cells."""
    binders, passed, functions = defaultdict(list), set(), {}
    for number, source in enumerate(code):
        statements, bound = ast.parse(source).body, set()
        passed |= _taken(statements, bound)
        for name in bound:
            binders[name].append(number)
        functions |= {node.name: _reads(node) for node in statements if isinstance(node, ast.FunctionDef)}
    # A function reads its globals when it is called, so they travel with it.
    while more := {name for function in passed & set(functions) for name in functions[function]} - passed:
        passed |= more
    return {name: cells for name, cells in binders.items() if name in passed and len(cells) > 1}
