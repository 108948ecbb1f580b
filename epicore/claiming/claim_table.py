"""Claims as an HTML table, for a notebook and for the site.

The styles are inline, because JupyterLab drops a style sheet from a notebook that it does not yet trust.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from typing import Any

from epicore.base.results import NOT_TEX, Table

from .excerpts import Formulas, Lines, glyphs

#: The fields of a ``Claim``, with its ``formulas`` if it has any. The site may add its ``url``, a ``heading``
#: above it, and ``data`` for scripts.
Row = dict[str, Any]
#: Each verdict has its word and its sign, so that none depends on its colour.
SIGNS = {"reproduced": "✓", "convention": "≈", "misprint": "✎", "differs": "≠", "unchecked": "?"}
_COLOURS = dict(zip(SIGNS, ("#009e73", "#1f86c4", "#e69f00", "#d55e00", "#888888"), strict=True))
#: A formula of more glyphs than this, about three lines, is folded. Its first PREVIEW glyphs stay in sight.
UNFOLDED = 110
PREVIEW = 40
_BY_FORMULA = "a formula that gives "
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+|/\d+)?"
_NUMBERS = rf"\(?{_NUMBER}(?:, ?{_NUMBER})*\)?"
#: Each kind of cell's share of a row, in per cent. A row wraps when it is full.
_WIDTHS = {"name": 28, "printed": 27, "computed": 27, "both": 54, "wide-name": 82, "verdict": 18}


def inline_math(tex: str) -> str:
    return rf'<span class="math">\(\displaystyle {escape(tex, quote=False)}\)</span>'


def verdict(word: str) -> str:
    """A verdict's sign and word."""
    sign = f'<b aria-hidden="true" style="color:{_COLOURS[word]}">{SIGNS[word]}</b>'
    return f'{sign}&nbsp;<span class="verdict">{f"<b>{word}</b>" if word == "differs" else word}</span>'


def table(rows: Sequence[Row], *, brief: bool = False, math: Callable[[str], str] = inline_math) -> str:
    """One row for each claim. With ``brief``, a long formula is cut short, where otherwise it is folded."""
    titles = {"name": "In the paper", "printed": "Printed", "computed": "Obtained", "verdict": "Verdict"}
    head = "".join(_cell(kind, title, "th") for kind, title in titles.items())
    body = "".join(_HtmlWriter(row, brief, math).row() for row in rows)
    return (
        '<table class="claims" style="display:block;width:100%;margin:0.3em 0;font-size:0.9em">'
        f'<thead style="display:block"><tr style="display:flex">{head}</tr></thead>'
        f'<tbody style="display:block">{body}</tbody></table>'
    )


def summary(rows: Sequence[Row]) -> str:
    """All claims of a chapter, in a fold for each verdict. What does not hold as printed comes first, and open."""
    folds = []
    for word in ("differs", "misprint", "unchecked", "convention", "reproduced"):
        if some := [row for row in rows if row["verdict"] == word]:
            title = f'<summary style="display:list-item">{verdict(word)}: {len(some)}</summary>'
            folds.append(f"<details{' open' if word == 'differs' else ''}>{title}{table(some, brief=True)}</details>")
    return f'<div class="claims-summary">{"".join(folds) or "No claims."}</div>'


@dataclass(frozen=True, repr=False)
class Summary(Table):
    """The table of all claims, which a notebook shows typeset."""

    typeset: Sequence[Row] = ()

    def _repr_html_(self) -> str:
        return summary(self.typeset)


def _text(text: str) -> str:
    markup = escape(text)
    return f'<span class="{NOT_TEX}">{markup}</span>' if "$" in text or "\\" in text else markup


def _small(text: str) -> str:
    return f'<small style="display:block;opacity:0.8">{text}</small>' if text else ""


def _cell(kind: str, markup: str, tag: str = "td") -> str:
    style = f"width:{_WIDTHS.get(kind, 100)}%;box-sizing:border-box;padding:0.1em 0.4em;text-align:left"
    return f'<{tag} class="claim-{kind}" style="{style}">{markup}</{tag}>'


def _sides(printed: str, computed: str) -> str:
    return _cell("printed", f"<div>{printed}</div>") + _cell("computed", f"<div>{computed}</div>")


def _in_notation_of(printed: str, computed: str) -> str:
    """The computed numbers, each with a power of ten if the printed one has it, so that their digits line up."""
    theirs, ours = re.findall(_NUMBER, printed), re.findall(_NUMBER, computed)
    if not (re.fullmatch(_NUMBERS, computed) and len(theirs) == len(ours)) or "/" in computed:
        return computed
    numbers = (f"{Decimal(b):e}" if "e" in a.lower() else b for a, b in zip(theirs, ours, strict=True))
    return re.sub(_NUMBER, lambda _: next(numbers), computed)


def _value(text: str) -> str:
    """Numbers with a minus sign and powers of ten, and with every digit. Anything else stays as it is."""
    if not re.fullmatch(_NUMBERS, text):
        return _text(text)
    text = re.sub(r"[eE]\+?(-?)0*(\d+)", r"×10<sup>\1\2</sup>", text.replace("/", "/<wbr>"))
    return f'<span class="number">{text.replace("-", "−")}</span>'


@dataclass(frozen=True)
class _HtmlWriter:
    claim: Row
    brief: bool
    math: Callable[[str], str]

    def row(self) -> str:
        claim = self.claim
        place = f"<b>{_text(claim['place'])}</b>"
        if "url" in claim:
            place = f'<a href="{escape(claim["url"])}">{place}</a>'
        how = "by two routes" if claim["routes"] == 2 else ""
        if claim["evidence"].startswith("proved"):
            how = _text(claim["evidence"])
        name = f"{place}, {_text(claim['quantity'])}"
        judgement = _cell("verdict", verdict(claim["verdict"]) + _small(how))
        formulas: Formulas | None = claim.get("formulas")
        if formulas and "computed" in formulas:
            cells = [_cell("wide-name", name), judgement, *self.differing(formulas)]
        else:
            cells = [_cell("name", name), self.agreeing(formulas) if formulas else self.values(), judgement]
        if claim["note"]:
            cells.append(_cell("note", _small(_text(claim["note"]))))
        data = "".join(f' data-{name}="{escape(value)}"' for name, value in claim.get("data", {}).items())
        style = "display:flex;flex-wrap:wrap;padding:0.25em 0;border-top:1px solid #8884;background:none"
        heading = _cell("heading", _text(claim["heading"]), "th") if "heading" in claim else ""
        return f'<tr{data} style="{style}">{heading}{"".join(cells)}</tr>'

    def values(self) -> str:
        printed, computed = self.claim["printed"], self.claim["computed"]
        theirs = _value(printed)
        if printed.startswith(_BY_FORMULA):
            number = printed.removeprefix(_BY_FORMULA)
            theirs = _value(number) + ("" if re.fullmatch(r"[-(), \d]+", number) else _small("by its formula"))
        elif printed == computed and not re.search(r"\d", printed):
            return _cell("both", theirs + _small("printed and obtained"))
        return _sides(theirs, _value(_in_notation_of(printed, computed)) or "–")

    def agreeing(self, formulas: Formulas) -> str:
        caption = "printed and obtained" if self.claim["routes"] else "printed"
        return _cell("both", self.folded(formulas["printed"]) + _small(caption))

    def differing(self, formulas: Formulas) -> list[str]:
        """One formula above the other, and both in a fold if the excerpts leave something out."""
        whole = {"printed": formulas["printed"], "obtained": formulas["computed"]}
        parts = {"printed": formulas.get("printed_part"), "obtained": formulas.get("computed_part")}
        cells = [_cell("formula", _labelled(side, self.folded(parts[side] or whole[side]))) for side in whole]
        excerpt = "".join(piece for line in parts["printed"] or [] for piece in line)
        if not self.brief and (r"\cdots" in excerpt or r"\text{entry" in excerpt):
            both = "".join(_labelled(side, self.lines(lines)) for side, lines in whole.items())
            cells.append(_cell("formula", _fold("<small>Both in full</small>", both)))
        return cells

    def folded(self, lines: Lines) -> str:
        if sum(glyphs(piece) for line in lines for piece in line) <= UNFOLDED:
            return self.lines(lines)
        preview: list[str] = []
        for piece in (piece for line in lines for piece in line):
            if glyphs("".join(preview)) < PREVIEW:
                preview.append(piece)
        start = "<wbr>".join(map(self.math, [*preview, r"\;\ldots"]))
        return start if self.brief else _fold(start, self.lines(lines))

    def lines(self, lines: Lines) -> str:
        return "".join(f'<div style="margin:0.2em 0">{"<wbr>".join(map(self.math, line))}</div>' for line in lines)


def _labelled(label: str, content: str) -> str:
    label = f'<small style="flex:0 0 5.5em;opacity:0.8">{label}</small>'
    return f'<div style="display:flex;align-items:baseline">{label}<div style="flex:1 1 0">{content}</div></div>'


def _fold(title: str, content: str) -> str:
    return f'<details><summary style="display:list-item;cursor:pointer">{title}</summary>{content}</details>'
