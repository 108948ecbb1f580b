"""A Sphinx extension that gives each chapter an index from the paper's numbered places to where it treats them.

It is gathered from the chapter's prose and from the places of its claims.
"""

from dataclasses import dataclass, field
from html import escape
from pathlib import PurePosixPath
from typing import Any

import boards
from docutils import nodes
from enlarge import figure_above
from numbering import GROUPS, Place, mentioned, order, prose, stated_in

from epicore.base.results import NOT_TEX
from epicore.claiming.claim_record import VERDICTS
from epicore.claiming.claim_table import verdict

_INTRODUCTION = "Introduction"


@dataclass
class Entry:
    """For each section that treats a place its address, the best first; and a row for each verdict on it."""

    sections: dict[str, str] = field(default_factory=dict)
    verdicts: dict[str, str] = field(default_factory=dict)


def _heading(node: Any) -> str:
    """The title of the section that holds a node, as HTML."""
    while not isinstance(node, nodes.section):
        node = node.parent
    if not isinstance(node.parent, nodes.section):
        return _INTRODUCTION
    return "".join(
        rf'<span class="math">\({escape(text)}\)</span>' if isinstance(text.parent, nodes.math) else escape(text)
        for text in node[0].findall(nodes.Text)
    )


def entries(doctree: Any, claims: list[dict]) -> dict[Place, Entry]:
    """A statement or a caption ranks first, then a mention in the prose, a claim, and last the introduction."""
    stated: list[tuple[Place, str, str]] = []
    passing: list[tuple[Place, str, str]] = []
    for n, node in enumerate(doctree.findall(lambda node: isinstance(node, nodes.paragraph | nodes.title))):
        if not (places := list(mentioned(prose(node)))) or isinstance(node.parent, nodes.block_quote):
            continue  # the quotation is the paper's citation, which has numbers in brackets
        target = figure_above(node)
        (node if target is None else target)["ids"].append(f"place-{n}")
        leading = stated_in(node)
        for place in places:
            (stated if place in leading else passing).append((place, _heading(node), f"#place-{n}"))
    cells = {node["cell_index"]: node for node in doctree.findall(nodes.container) if "cell_index" in node}
    found: dict[Place, Entry] = {}
    checked = []
    for claim in claims:
        for place in mentioned(claim["place"]):
            checked.append((place, _heading(cells[claim["cell"]]), f"#{claim['anchor']}"))
            found.setdefault(place, Entry()).verdicts.setdefault(claim["verdict"], f"#{claim['anchor']}")
    ranked = sorted([*stated, *passing, *checked], key=lambda mention: mention[1] == _INTRODUCTION)
    for place, heading, address in ranked:
        found.setdefault(place, Entry()).sections.setdefault(heading, address)
    return found


def _row(place: Place, entry: Entry) -> str:
    kind, number = place
    name = f"({number})" if kind == "Equation" else f"{kind} {number}"
    sections = "; ".join(f'<a href="{address}">{heading}</a>' for heading, address in entry.sections.items())
    verdicts = " ".join(f'<a href="{entry.verdicts[v]}">{verdict(v)}</a>' for v in VERDICTS if v in entry.verdicts)
    return f'<tr><th scope="row">{name}</th><td>{sections}</td><td>{verdicts}</td></tr>'


def add_index(app: Any, doctree: Any) -> None:
    name = app.env.docname
    claims = [row for row in getattr(app.env, "claims", {}).get(name, []) if row["paper"] == PurePosixPath(name).name]
    if not claims:
        return
    found, folds = entries(doctree, claims), []
    head = "".join(f'<th scope="col">{title}</th>' for title in ("Paper", "This chapter", "Verdicts"))
    for title, kinds in GROUPS.items():
        if rows := [_row(place, found[place]) for place in sorted(found, key=order) if place[0] in kinds]:
            table = f'<table class="table"><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody></table>'
            folds.append(f"<details><summary>{title}</summary>{table}</details>")
    boards.add_opening(doctree, "Index to the paper", f'<div class="places {NOT_TEX}">{"".join(folds)}</div>')


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-read", add_index, priority=450)  # after the headline numbers, before the page's contents
    return {"parallel_read_safe": False, "parallel_write_safe": True}
