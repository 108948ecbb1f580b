"""The tables that are gathered from all claims, as HTML that can be read with scripts off."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any
from urllib.parse import urlencode

from docutils import nodes
from latex2mathml.converter import convert
from numbering import keys, places_of

from epicore.claiming.claim_record import VERDICTS, ProvedCount, Row
from epicore.claiming.claim_table import inline_math, table, verdict

_MEANINGS = {
    "reproduced": "means that we obtain the printed value",
    "convention": "means that we obtain the printed value under the normalisation or the reading in the note",
    "misprint": "marks a local slip, which leaves the result standing",
    "differs": "means that the result does not hold as printed",
    "unchecked": "means that the article's text does not let us check it",
}
_WITHOUT_SCRIPTS = "<noscript><style>.scoreboard :is(.math, form) { display: none }</style></noscript>"


def add_opening(doctree: Any, title: str, markup: str) -> None:
    """A section after a page's introduction, and after any other that was added in this way."""
    page = doctree.next_node(nodes.section)
    section = nodes.section(ids=[nodes.make_id(title)], classes=["opening"])
    section += [nodes.title("", title), nodes.raw("", markup, format="html")]
    own = (n for n, part in enumerate(page) if isinstance(part, nodes.section) and "opening" not in part["classes"])
    page.insert(next(own, len(page)), section)


def _with_second_route(row: Row) -> Row:
    """A table says of a proved count only that it is proved. A headline also says that it has a second route."""
    is_twice_counted = row["routes"] == 2 and ProvedCount.from_evidence(row["evidence"])
    return row | {"remark": "and recounted"} if is_twice_counted else row


def explained(rows: list[Row]) -> str:
    """A table of claims for the top of a chapter, over the meaning of each verdict in it."""
    meanings = [f"<em>{word}</em> {_MEANINGS[word]}" for word in VERDICTS if any(r["verdict"] == word for r in rows)]
    return (
        f"{table([*map(_with_second_route, rows)], brief=True)}"
        f"<p>Each name links to the place where the number is derived. The verdict {'; '.join(meanings)}.</p>"
    )


def _math(tex: str) -> str:
    """TeX for MathJax, and MathML for a browser that runs no script. Whatever MathML cannot hold stays TeX."""
    try:
        fallback = "" if set(tex) & set("<>&") else convert(tex)
    except Exception:  # the converter has no base class for its errors
        fallback = ""
    return f"{inline_math(tex)}<noscript>{fallback or escape(tex)}</noscript>"


def _table(rows: list[Row]) -> str:
    return table(rows, brief=True, math=_math) + _WITHOUT_SCRIPTS


@dataclass(frozen=True)
class Board:
    """The scoreboard of one page.

    ``rows`` holds every claim, ``titles`` the title of each paper by its key, and ``root`` is the relative path from
    the page to the root of the site.
    """

    rows: list[Row]
    titles: dict[str, str]
    root: str

    def by_paper(self) -> dict[str, list[Row]]:
        papers: dict[str, list[Row]] = {}
        for row in self.rows:
            papers.setdefault(row["paper"], []).append(row)
        return papers

    def under_authors(self, rows: list[Row]) -> str:
        """One table, with a paper's title above the first of its rows."""
        headed = []
        for n, row in enumerate(rows):
            if n == 0 or rows[n - 1]["paper"] != row["paper"]:
                row = row | {"heading": self.titles[row["paper"]]}
            headed.append(row)
        return _table(headed)

    def headlines(self) -> str:
        return self.under_authors([_with_second_route(row) for row in self.rows if row["headline"]])

    def differs(self) -> str:
        return self.under_authors([row for row in self.rows if row["verdict"] == "differs"])

    def totals(self) -> str:
        """The number of claims with each verdict, by paper. Each number links to those claims."""

        def line(key: str, title: str, rows: list[Row]) -> str:
            counts = Counter(row["verdict"] for row in rows)
            cells = []
            for word in VERDICTS:
                address = escape(f"?{urlencode({'paper': key, 'verdict': word})}#claim-list")
                cells.append(f'<td><a href="{address}">{counts[word]}</a></td>' if counts[word] else "<td>0</td>")
            return f'<tr><th scope="row">{escape(title)}</th>{"".join(cells)}</tr>'

        head = "".join(f'<th scope="col">{title}</th>' for title in ("Paper", *map(verdict, VERDICTS)))
        lines = [line(key, self.titles[key], rows) for key, rows in self.by_paper().items()]
        body = "".join([*lines, line("", "All", self.rows)])
        return f'<table class="table totals"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'

    def everything(self) -> str:
        """A form that filters, and a fold for each paper."""
        folds = []
        for key, rows in self.by_paper().items():
            title = f'<summary><b>{escape(self.titles[key])}</b>: <span class="count">{len(rows)}</span></summary>'
            filterable = [row | {"data": _for_filters(row, self.titles[key])} for row in rows]
            folds.append(f'<details id="{escape(key)}" class="paper">{title}{_table(filterable)}</details>')
        papers = "".join(f'<option value="{escape(k)}">{escape(self.titles[k])}</option>' for k in self.by_paper())
        kinds = "".join(f"<option>{kind}</option>" for kind in (*VERDICTS, "proved", "headline"))
        return (
            '<div id="claim-list"><form role="search" aria-label="Claims">'
            f'<label>Paper <select name="paper"><option value="">all</option>{papers}</select></label>'
            f'<label>Verdict <select name="verdict"><option value="">all</option>{kinds}</select></label>'
            '<label>Search <input type="search" name="words" placeholder="kappa, Theorem 3"></label>'
            f"<output></output></form>{''.join(folds)}</div>"
            f'<p>The same rows are in <a href="{self.root}claims.json">claims.json</a>.</p>'
        )


def _for_filters(row: Row, paper: str) -> dict[str, str]:
    """The data attributes of a row, which the form's script matches against the chosen verdict and the search."""
    kinds = [row["verdict"]]
    if row["bound"]:
        kinds.append("proved")
    if row["headline"]:
        kinds.append("headline")
    words = " ".join(row[key] for key in ("place", "quantity", "printed", "computed", "verdict", "note"))
    return {"kinds": " ".join(kinds), "words": f"{paper} {words}", "places": " ".join(keys(places_of(row)))}


#: The tables that a ``scoreboard`` directive may ask for, by its argument.
PARTS: dict[str, Callable[[Board], str]] = {
    "headlines": Board.headlines,
    "totals": Board.totals,
    "differs": Board.differs,
    "all": Board.everything,
}
