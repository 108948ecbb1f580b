"""A Sphinx extension that replaces Sphinx's search by one that finds passages.

Sphinx's own search drops numbers and formulas, and finds only whole pages. This one writes each paragraph and claim
to ``passages.js``, with its section and the numbered places that it names. That file is a script, and not JSON,
because a page that is opened as a file may not fetch data. ``search.js`` does the searching.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from enlarge import figure_above
from numbering import keys, mentioned, places_of, prose, stated_in
from sphinx import addnodes

from epicore.claiming.claim_record import Row

#: This character stands on both sides of each formula, in TeX. No text has it, so no text is taken for a formula.
_MATH = "\x01"
#: The nodes whose text can be found: prose, and the names in the reference.
_PASSAGES = nodes.paragraph, addnodes.desc_signature


def _text(node: Any) -> str:
    parts = (f"{_MATH}{t}{_MATH}" if isinstance(t.parent, nodes.math) else t for t in node.findall(nodes.Text))
    return " ".join("".join(parts).split())


def _section_of(node: Any) -> Any:
    while node is not None and not isinstance(node, nodes.section):
        node = node.parent
    return node


def _is_list_of_links(node: Any) -> bool:
    """Whether most of a paragraph is links, which only repeat the names of the places that they lead to."""
    return 2 * sum(len(link.astext()) for link in node.findall(addnodes.pending_xref)) > len(node.astext())


def _passage(node: Any) -> dict[str, Any]:
    """A paragraph: its text, the places that it names and states, the terms that it defines, and any id."""
    figure = figure_above(node)
    ids = (node if figure is None else figure)["ids"]
    return {
        "text": _text(node),
        "places": keys(mentioned(prose(node))),
        "states": keys(stated_in(node)),
        "defines": " ".join(map(_text, node.findall(nodes.emphasis))),
        "id": ids[0] if ids else "",
    }


def _claim(row: Row) -> dict[str, Any]:
    text = f"{row['place']}, {row['quantity']}: {row['verdict']}."
    if not row.get("formulas"):
        text += f" Printed: {row['printed']}." + (f" Obtained: {row['computed']}." if row["computed"] else "")
    return {"text": f"{text} {row['note']}".replace(_MATH, ""), "places": keys(places_of(row)), "id": row["anchor"]}


def gather(app: Any, doctree: Any) -> None:
    """Note the sections of a page, each with its own passages and not those of its subsections."""
    sections = {
        id(section): {"id": section["ids"][0], "title": _text(section[0]), "passages": []}
        | {"states": keys(mentioned(prose(section[0])))}
        for section in doctree.findall(nodes.section)
        if "opening" not in section["classes"]
    }
    claims = getattr(app.env, "claims", {}).get(app.env.docname, [])
    for node in doctree.findall(nodes.Element):
        if isinstance(node, _PASSAGES) and not (
            _is_list_of_links(node) or isinstance(node.parent, nodes.system_message)
        ):
            found = [_passage(node)]
        elif node.get("nb_element") == "cell_code":
            found = [_claim(row) for row in claims if row["cell"] == node["cell_index"]]
        else:
            continue
        if section := sections.get(id(_section_of(node))):
            section["passages"] += [{key: part for key, part in passage.items() if part} for passage in found]
    vars(app.env).setdefault("passages", {})[app.env.docname] = list(sections.values())


def switch_off_sphinx_search(app: Any) -> None:
    app.builder.search = False


def pages(app: Any) -> Iterator[tuple[str, dict, str]]:
    """Write the passages of all pages, in the order of the contents, and ask for the page that searches them."""
    book = [
        {
            "address": app.builder.get_target_uri(name),
            "isNotebook": Path(app.env.doc2path(name)).suffix == ".ipynb",
            "sections": sections,
        }
        for name in app.env.collect_relations()
        if (sections := getattr(app.env, "passages", {}).get(name))
    ]
    Path(app.outdir, "passages.js").write_text(f"const BOOK = {json.dumps(book, ensure_ascii=False)};", "utf-8")
    app.env.get_domain("math").data["has_equations"]["search"] = True  # or Sphinx would not load MathJax
    yield "search", {}, "search.html"


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", switch_off_sphinx_search)
    app.connect("doctree-read", gather, priority=480)  # after the index to the paper has given places their ids
    app.connect("html-collect-pages", pages)
    return {"parallel_read_safe": False, "parallel_write_safe": True}
