"""A Sphinx extension that gathers the notebooks' claims, for the chapters, the scoreboard and claims.json."""

import hashlib
import json
from pathlib import Path, PurePosixPath
from typing import Any

import boards
import ledger
import nbformat
from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from epicore.claiming import claim_table
from epicore.claiming.claim_record import ProvedCount, Row

#: With so many hexadecimal digits, two of a thousand claims share an id about once in a million books.
_ANCHOR_DIGITS = 10


class Placeholder(nodes.General, nodes.Element):
    """A node that keeps the place of some tables until every notebook has been read. Its ``parts`` name them."""


class Scoreboard(SphinxDirective):
    """The directive ``scoreboard``.

    Its argument is one of ``boards.PARTS``. With none, it shows the totals and every claim.
    """

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        if self.arguments and self.arguments[0] not in boards.PARTS:
            raise self.error(f"choose from {', '.join(boards.PARTS)}")
        self.env.note_reread()
        return [Placeholder(parts=self.arguments or ["totals", "all"])]


def _anchor(row: Row) -> str:
    """The id of a claim's row. It depends only on the claim's name, so a link survives a change of the chapter."""
    name = json.dumps([row["paper"], row["place"], row["quantity"]])
    return f"claim-{hashlib.sha256(name.encode()).hexdigest()[:_ANCHOR_DIGITS]}"


def gather(app: Any, name: str, source: list[str]) -> None:
    """Note a notebook's claims, and put one table where each cell had them."""
    if not str(app.env.doc2path(name)).endswith(".ipynb"):
        return
    notebook = nbformat.reads(source[0], 4)
    claims: dict[str, Row] = {}
    by_cell = dict(ledger.take(notebook, PurePosixPath(name).name))
    for n, rows in by_cell.items():
        # Making a claim again replaces it.
        claims |= {_anchor(row): row | {"cell": n, "anchor": _anchor(row)} for row in rows}
    for n, rows in by_cell.items():
        named = [row | {"id": _anchor(row)} if claims[_anchor(row)]["cell"] == n else row for row in rows]
        table = nbformat.v4.new_output("display_data", {"text/html": claim_table.table(named)})
        notebook.cells[n].outputs.insert(0, table)
    linked = [row | {"link": f"#{anchor}"} for anchor, row in claims.items()]
    for data in (output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])):
        if claims and data.get("text/plain", "").startswith("Claims: "):
            data["text/html"] = claim_table.summary(linked)
    vars(app.env).setdefault("claims", {})[name] = list(claims.values())
    source[0] = json.dumps(notebook)


def open_chapter(app: Any, doctree: Any) -> None:
    """Give each cell with claims an address, and the chapter a first section with its headline numbers."""
    claims = getattr(app.env, "claims", {}).get(app.env.docname)
    if not claims:
        return
    cells = {row["cell"] for row in claims}
    for node in doctree.findall(nodes.container):
        if node.get("nb_element") == "cell_code" and node["cell_index"] in cells:
            node["ids"].append(f"cell-{node['cell_index']}")
    if headlines := [row | {"link": f"#{row['anchor']}"} for row in claims if row["headline"]]:
        boards.add_opening(doctree, "Headline numbers", boards.explained(headlines))


def chapters(app: Any) -> dict[str, str]:
    """The notebook of each paper's key, in the order of the contents."""
    names = [name for name in app.env.collect_relations() if name in getattr(app.env, "claims", {})]
    return {PurePosixPath(name).name: name for name in names}


def rows(app: Any, page: str) -> list[Row]:
    """Every claim, paper by paper, with its address as seen from a page."""
    known = chapters(app)
    found = []
    for name in known.values():
        for claim in app.env.claims[name]:
            if claim["paper"] not in known:
                raise ValueError(f"{name} has a claim on {claim['paper']!r}, which has no chapter")
            row = {"paper": claim["paper"], "formulas": None} | claim
            row["evidence"] = claim["evidence"] if claim["routes"] else "none"
            proved = ProvedCount.from_evidence(claim["evidence"])
            row["bound"] = proved.relation.value if proved else None
            address = app.builder.get_relative_uri(page, name)
            row |= {"url": f"{address}#cell-{row.pop('cell')}", "link": f"{address}#{row.pop('anchor')}"}
            found.append(row)
    return sorted(found, key=lambda row: list(known).index(row["paper"]))


def fill(app: Any, doctree: Any, page: str) -> None:
    """Replace each placeholder of a page by its tables."""
    placeholders = list(doctree.findall(Placeholder))
    if placeholders or getattr(app.env, "claims", {}).get(page):
        app.env.get_domain("math").data["has_equations"][page] = True  # or Sphinx would not load MathJax
    for placeholder in placeholders:
        titles = {key: app.env.titles[name].astext().partition(":")[0] for key, name in chapters(app).items()}
        board = boards.Board(rows(app, page), titles, "../" * page.count("/"))
        markup = "".join(boards.PARTS[part](board) for part in placeholder["parts"])
        placeholder.replace_self(nodes.raw("", f'<div class="scoreboard">{markup}</div>', format="html"))


def write(app: Any, error: Exception | None) -> None:
    """Save every claim in claims.json, after a build that succeeded."""
    if error is None and app.builder.format == "html":
        text = json.dumps(rows(app, "index"), ensure_ascii=False, indent=1)
        Path(app.outdir, "claims.json").write_text(text + "\n", encoding="utf-8")


def setup(app: Any) -> dict[str, bool]:
    app.add_directive("scoreboard", Scoreboard)
    app.connect("source-read", gather)
    app.connect("doctree-read", open_chapter, priority=400)  # before the page's contents are listed
    app.connect("doctree-resolved", fill)
    app.connect("build-finished", write)
    return {"parallel_read_safe": False, "parallel_write_safe": True}
