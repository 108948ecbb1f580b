"""Find the numbered places of a paper, such as its theorems and figures, that some text names."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from docutils import nodes

from epicore.claiming.claim_record import Row

GROUPS = {
    "Theorems, lemmas and corollaries": ("Theorem", "Lemma", "Proposition", "Corollary"),
    "Equations": ("Equation",),
    "Figures and tables": ("Figure", "Table"),
    "Examples, remarks and sections": ("Example", "Remark", "Section"),
}
_KINDS = [kind for kinds in GROUPS.values() for kind in kinds]
_NUMBER = r"A?\d{1,3}(?:\.\d+)?(?!\d)"
_PART = r"(?:[a-zA-Z]\b)?(?:\(\w+\))*"  # as in Figure 4c and Theorem 2.2(III)(i)
_NAMED = re.compile(
    rf"\b({'|'.join(_KINDS)})(?: ({_NUMBER})|s ({_NUMBER}{_PART}(?:(?:, | and | to ){_NUMBER}{_PART})*))"
)
_EQUATIONS = re.compile(rf"(?<![\w)])\({_NUMBER}\)(?: to \({_NUMBER}\))?")

#: A kind and a number, such as ("Theorem", "4.2").
Place = tuple[str, str]


def mentioned(text: str) -> Iterator[Place]:
    """The numbered places that some text names. "Figures 12 to 14" are three."""
    lists = [(match[1], match[2] or match[3]) for match in _NAMED.finditer(text)]
    for kind, numbers in [*lists, *(("Equation", match) for match in _EQUATIONS.findall(text))]:
        for span in re.split(", | and ", numbers):
            ends = [re.findall(_NUMBER, end)[0] for end in span.split(" to ")]
            (stem, first), (other, last) = _split(ends[0]), _split(ends[-1])
            between = [f"{stem}{n}" for n in range(first, last + 1)] if stem == other else ends
            yield from ((kind, number) for number in between)


def _split(number: str) -> tuple[str, int]:
    stem = number.rstrip("0123456789")
    return stem, int(number[len(stem) :])


def order(place: Place) -> tuple:
    kind, number = place
    return _KINDS.index(kind), number.startswith("A"), [int(part) for part in re.findall(r"\d+", number)]


def prose(node: Any) -> str:
    """The text of a node, without its formulas and its code."""
    return "".join(text for text in node.findall(nodes.Text) if not isinstance(text.parent, nodes.math | nodes.literal))


def stated_in(node: Any) -> list[Place]:
    """The places that a heading begins with, or that a paragraph names in bold, as a theorem or a caption does."""
    lead = node if isinstance(node, nodes.title) else node.next_node(nodes.strong)
    return list(mentioned(prose(lead))) if lead and _NAMED.match(prose(lead)) else []


def places_of(claim: Row) -> list[Place]:
    """The places that a claim names. One cause has one row, so its note may name more."""
    return [place for key in ("place", "quantity", "note") for place in mentioned(claim[key])]


def keys(places: Iterable[Place]) -> list[str]:
    """Each place once, as the scripts of the site spell it: ``theorem:4.2``."""
    return list(dict.fromkeys(f"{kind}:{number}".lower() for kind, number in places))
