"""The command ``analyse``."""

import json
from collections.abc import Collection
from dataclasses import replace
from itertools import product
from pathlib import Path

from epicore.api.atlases import atlas
from epicore.api.bifurcations import diagram
from epicore.census.census import cycles
from epicore.errors import ModelError
from epicore.expressions import parse
from epicore.expressions.arguments import interval
from epicore.files.draft import spelled
from epicore.files.formulas import fold
from epicore.files.load import MODELS, build, check_degree, read
from epicore.files.text import tidy

from . import report
from .output import check_writable, say, write


def analyse(
    file: str,
    changes: list[str],
    window: list[str],
    vary: list[str],
    local: bool,
    html: Path | None,
    as_json: bool,
    as_atlas: bool = False,
) -> int:
    """Print what is found in a model's file. Every argument is checked before anything is computed."""
    papers = {path.stem: path for path in MODELS.glob("*.toml")}
    path = papers[file] if file in papers and not Path(file).is_file() else Path(file)
    draft, any_case = read(path)
    values = {
        name: parse.number(value, f"--set {name}")
        for name, value in _assignments("--set", changes, draft.parameters, any_case).items()
    }
    for name in values:
        if draft.parameters[name].free_symbols:
            raise ModelError(f"--set: {name} is derived, as {draft.parameters[name]}: set those instead")
    box = _ranges("--window", window, draft.equations, any_case)
    draft = replace(draft, parameters=draft.parameters | values)
    model = build(path, draft, box)
    ranges = _ranges("--vary", vary, draft.parameters, any_case)
    if len(ranges) > 2:
        raise ModelError(f"--vary may be given once or twice, not for {', '.join(ranges)}")
    if local and not ranges:
        raise ModelError("--local goes with --vary")
    if as_atlas and len(ranges) != 2:
        raise ModelError("--atlas goes with --vary for two parameters")
    if as_atlas and local:
        raise ModelError("--atlas needs the cycles, which --local leaves out")
    for corner in product(*ranges.values()):
        check_degree(replace(draft, parameters=draft.parameters | dict(zip(ranges, corner, strict=True))))
    if html:
        check_writable(html)
        if html.exists() and html.samefile(path):
            raise ModelError(f"--html {html} would overwrite the model")

    say("Finding equilibria and limit cycles")
    analysis = report.Analysis(path.name, cycles(model))
    if ranges:
        say(f"Varying {' and '.join(ranges)}")
    if as_atlas:
        regions = atlas(model, ranges, progress=_progress)
        analysis = replace(analysis, diagram=regions.diagram, atlas=regions)
    elif ranges:
        found = diagram(model, ranges, cycles=not local, progress=_progress)
        analysis = replace(analysis, diagram=found, local=local)
    if html:
        say(f"Drawing {html}")
        write(html, analysis.page().encode(errors="replace"))
    print(json.dumps(analysis.data(), indent=2, allow_nan=False) if as_json else analysis.text())
    return 0


def _progress(stage: str, done: int, total: int) -> None:
    if done and 4 * done // total > 4 * (done - 1) // total:
        say(f"{stage}: {done} of {total}")


def _assignments(flag: str, items: list[str], known: Collection[str], any_case: bool) -> dict[str, str]:
    """Items ``name=value``, by the model's own names. ``beta`` may stand for ``β``, which is hard to type."""

    def plain(name: str) -> str:
        return fold(spelled(name)) if any_case else spelled(name)

    found: dict[str, str] = {}
    for item in items:
        typed, equals, value = (part.strip() for part in tidy(item).partition("="))
        if not equals or "=" in value:
            form = "NAME=VALUE" if flag == "--set" else "NAME=LOW:HIGH"
            raise ModelError(f"{flag} takes one {form} each time, not {parse.quoted(item)}")
        names = [typed] if typed in known else [name for name in known if plain(name) == plain(typed)]
        if len(names) != 1:
            kind = "variable" if flag == "--window" else "parameter"
            raise ModelError(
                f"{flag}: unknown {kind} {parse.quoted(typed)}; the model has {', '.join(known) or 'none'}"
            )
        if names[0] in found:
            raise ModelError(f"{flag} names {typed} twice")
        found[names[0]] = value
    return found


def _ranges(flag: str, items: list[str], known: Collection[str], any_case: bool) -> dict[str, tuple]:
    ranges = {}
    for name, value in _assignments(flag, items, known, any_case).items():
        if value.count(":") != 1:
            raise ModelError(f"{flag} takes a range such as {name}=0:1, not {parse.quoted(value)}")
        ranges[name] = interval(value.split(":"), f"{flag} {name}")
    return ranges
