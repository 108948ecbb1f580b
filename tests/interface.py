"""Describe epicore's public interface as plain data, to compare one release with another."""

import dataclasses
import importlib
import inspect

#: The modules that the manual or the released notebooks use as a whole.
MODULES = (
    "epicore",
    "epicore.crosscheck",
    "epicore.models",
    "epicore.proof.certificate",
    "epicore.symbolic",
    "epicore.views.diagram",
    "epicore.views.panels",
    "epicore.views.style",
)
#: What they take from other modules, and the paths that the installed command, tracebacks and pickles hold.
NAMES = (
    "epicore.census.recount.recount",
    "epicore.census.separatrices.homoclinic_loop",
    "epicore.cli.main.main",
    "epicore.errors.ClaimError",
    "epicore.errors.EpicoreError",
    "epicore.errors.ModelError",
    "epicore.errors.SolverError",
    "epicore.errors.UnsettledWarning",
    "epicore.files.shelf.shelf",
    "epicore.model.Model",
    "epicore.proof.cherkas.CherkasFunction",
    "epicore.system.System",
    "epicore.views.labels.name_point",
)
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """For each: its name, how it is passed, and its default, or None if it has none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(thing):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if isinstance(thing, dict):
        return {"members": {key: {} for key in thing}}
    if not inspect.isclass(thing):
        return {}
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins" or "Error" in base.__name__]
    if issubclass(thing, BaseException):
        return {"bases": bases}
    members = {name: describe(getattr(thing, name)) for name in dir(thing) if not name.startswith("_")}
    if dataclasses.is_dataclass(thing):
        members |= {field.name: {} for field in dataclasses.fields(thing) if not field.name.startswith("_")}
    members |= {name: {} for name in ("__getitem__", "__len__", "__iter__") if hasattr(thing, name)}
    return {"parameters": parameters(thing), "members": members}


def interface():
    """Every public name of the modules that is epicore's own, by its full name."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in getattr(module, "__all__", None) or dir(module):
            thing = getattr(module, name)
            home = getattr(thing, "__module__", None) or getattr(thing, "__name__", module.__name__)
            own = hasattr(module, "__all__") or home == module.__name__ or type(thing).__name__ == "Model"
            if own and not name.startswith("_") and name != "TYPE_CHECKING":
                found[f"{module.__name__}.{name}"] = describe(thing)
    for path in NAMES:
        module, _, name = path.rpartition(".")
        found[path] = describe(getattr(importlib.import_module(module), name))
    return found


def breaks(old, new, name):
    """The ways in which a call written for the old description could fail, or mean something else, with the new."""
    if new is None:
        return [f"{name} is gone"]
    faults = [f"{name} is no longer a {base}" for base in old.get("bases", []) if base not in new["bases"]]
    before, now = old.get("parameters", []), new.get("parameters", [])
    for place, (parameter, kind, default) in enumerate(before):
        candidates = now[place : place + 1] if kind in BY_POSITION else now
        if not any(p[:2] == [parameter, kind] and default in (None, p[2]) for p in candidates):
            faults.append(f"{name} no longer takes {parameter} as it did")
    known = [parameter for parameter, _, _ in before]
    if "parameters" in old:
        needed = [p for p, kind, default in now if p not in known and default is None and not kind.startswith("VAR")]
        faults += [f"{name} now needs {parameter}" for parameter in needed]
    for member, description in old.get("members", {}).items():
        faults += breaks(description, new["members"].get(member), f"{name}.{member}")
    return faults


def shapes(value, path=""):
    """Every path of keys in a JSON value, with the type of what it leads to."""
    if isinstance(value, dict):
        return {shape for key, part in value.items() for shape in shapes(part, f"{path}/{key}")} | {(path, dict)}
    if isinstance(value, list):
        return {shape for part in value for shape in shapes(part, f"{path}/*")} | {(path, list)}
    return {(path, type(value))}
