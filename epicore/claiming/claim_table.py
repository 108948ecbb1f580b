"""Claims as an HTML table, for a notebook and for the site.

The styles are inline, because JupyterLab drops a style sheet from a notebook that it does not yet trust. nbval compares
this markup with that in saved notebooks, so it may not change. The site adds to it through further keys of a row.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape

from epicore.base.results import NOT_TEX, Table

from .claim_record import ProvedCount, Row, value_of_formula
from .excerpts import Formulas, Lines, count_glyphs, is_abridged

#: Each verdict has its word and its sign, so that none depends on its colour.
_SIGNS = {"reproduced": "✓", "convention": "≈", "misprint": "✎", "differs": "≠", "unchecked": "?"}
_COLOURS = {
    "reproduced": "#009e73",
    "convention": "#1f86c4",
    "misprint": "#e69f00",
    "differs": "#d55e00",
    "unchecked": "#888888",
}
#: A formula of more glyphs than this, about three lines, is folded.
_MAX_UNFOLDED_GLYPHS = 110
#: About this many glyphs of a folded formula stay in sight.
_PREVIEW_GLYPHS = 40
#: A decimal or a fraction.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+|/\d+)?"
#: One number, or a list of them.
_NUMBERS = rf"\(?{_NUMBER}(?:, ?{_NUMBER})*\)?"
#: The width of a cell of each CSS class, in per cent of a row. A row wraps when it is full.
_WIDTHS = {"name": 28, "printed": 27, "computed": 27, "both": 54, "wide-name": 82, "verdict": 18}


def inline_math(tex: str) -> str:
    """TeX in the markup that MathJax looks for."""
    return rf'<span class="math">\(\displaystyle {escape(tex, quote=False)}\)</span>'


def verdict(word: str) -> str:
    """A verdict's sign and word."""
    sign = f'<b aria-hidden="true" style="color:{_COLOURS[word]}">{_SIGNS[word]}</b>'
    label = f"<b>{word}</b>" if word == "differs" else word
    return f'{sign}&nbsp;<span class="verdict">{label}</span>'


def table(rows: Sequence[Row], *, brief: bool = False, math: Callable[[str], str] = inline_math) -> str:
    """One row for each claim. With ``brief``, a long formula is cut short, where otherwise it is folded."""
    titles = {"name": "In the paper", "printed": "Printed", "computed": "Obtained", "verdict": "Verdict"}
    head = "".join(_cell(kind, title, "th") for kind, title in titles.items())
    body = "".join(_RowWriter(row, brief, math).html() for row in rows)
    return (
        '<table class="claims" style="display:block;width:100%;margin:0.3em 0;font-size:0.9em">'
        f'<thead style="display:block"><tr style="display:flex">{head}</tr></thead>'
        f'<tbody style="display:block">{body}</tbody></table>'
    )


def summary(rows: Sequence[Row]) -> str:
    """All claims of a chapter, in a fold for each verdict. What does not hold as printed comes first, and open."""
    folds = []
    for word in ("differs", "misprint", "unchecked", "convention", "reproduced"):
        if matching := [row for row in rows if row["verdict"] == word]:
            title = f'<summary style="display:list-item">{verdict(word)}: {len(matching)}</summary>'
            folds.append(
                f"<details{' open' if word == 'differs' else ''}>{title}{table(matching, brief=True)}</details>"
            )
    return f'<div class="claims-summary">{"".join(folds) or "No claims."}</div>'


@dataclass(frozen=True, repr=False)
class TypesetSummary(Table):
    """The table of all claims. A notebook shows it from the ``typeset`` rows, which hold the formulas too."""

    typeset: Sequence[Row] = ()

    def _repr_html_(self) -> str:
        return summary(self.typeset)


def _escaped(text: str) -> str:
    """Text as markup that neither the browser nor MathJax will interpret."""
    markup = escape(text)
    return f'<span class="{NOT_TEX}">{markup}</span>' if "$" in text or "\\" in text else markup


def _small(text: str) -> str:
    return f'<small style="display:block;opacity:0.8">{text}</small>' if text else ""


def _cell(kind: str, markup: str, tag: str = "td") -> str:
    style = f"width:{_WIDTHS.get(kind, 100)}%;box-sizing:border-box;padding:0.1em 0.4em;text-align:left"
    return f'<{tag} class="claim-{kind}" style="{style}">{markup}</{tag}>'


def _side_by_side(printed: str, computed: str) -> str:
    return _cell("printed", f"<div>{printed}</div>") + _cell("computed", f"<div>{computed}</div>")


def _in_notation_of(printed: str, computed: str) -> str:
    """The computed numbers, each with a power of ten if the printed one has it, so that their digits line up."""
    printed_numbers = re.findall(_NUMBER, printed)
    computed_numbers = re.findall(_NUMBER, computed)
    is_decimal = re.fullmatch(_NUMBERS, computed) and "/" not in computed
    if not is_decimal or len(printed_numbers) != len(computed_numbers):
        return computed
    rewritten = (
        f"{Decimal(number):e}" if "e" in example.lower() else number
        for example, number in zip(printed_numbers, computed_numbers, strict=True)
    )
    return re.sub(_NUMBER, lambda _: next(rewritten), computed)


def _typeset_value(text: str) -> str:
    """Numbers with a minus sign and powers of ten, and with every digit. Anything else stays as it is."""
    if not re.fullmatch(_NUMBERS, text):
        return _escaped(text)
    text = re.sub(r"[eE]\+?(-?)0*(\d+)", r"×10<sup>\1\2</sup>", text.replace("/", "/<wbr>"))
    return f'<span class="number">{text.replace("-", "−")}</span>'


class _RowWriter:
    """A writer of the HTML for one stored ``claim``. ``brief`` and ``math`` are as for ``table``.

    ``proved`` is the count of cycles on which the claim rests, if any. ``formula_value`` is the number that the
    paper's formula gives, if the paper printed a formula and not the number.
    """

    def __init__(self, claim: Row, brief: bool, math: Callable[[str], str]) -> None:
        self.claim = claim
        self.brief = brief
        self.math = math
        self.proved = ProvedCount.from_evidence(claim["evidence"])
        self.formula_value = value_of_formula(claim["printed"])

    def html(self) -> str:
        claim = self.claim
        place = f"<b>{_escaped(claim['place'])}</b>"
        if "link" in claim:
            place = f'<a href="{escape(claim["link"])}">{place}</a>'
        name = f"{place}, {_escaped(claim['quantity'])}"

        formulas: Formulas | None = claim.get("formulas")
        if not formulas:
            cells = [_cell("name", name), self._value_cells(), self._verdict_cell()]
        elif "computed" in formulas:
            cells = [_cell("wide-name", name), self._verdict_cell(), *self._differing_formula_cells(formulas)]
        else:
            cells = [_cell("name", name), self._single_formula_cell(formulas), self._verdict_cell()]
        if claim["note"]:
            cells.append(_cell("note", _small(_escaped(claim["note"]))))
        if "heading" in claim:
            cells.insert(0, _cell("heading", _escaped(claim["heading"]), "th"))

        data = "".join(f' data-{key}="{escape(value)}"' for key, value in claim.get("data", {}).items())
        if "id" in claim:
            data += f' id="{escape(claim["id"])}"'
        style = "display:flex;flex-wrap:wrap;padding:0.25em 0;border-top:1px solid #8884;background:none"
        return f'<tr{data} style="{style}">{"".join(cells)}</tr>'

    def _verdict_cell(self) -> str:
        if self.proved:
            support = self.proved.evidence
        elif self.claim["routes"] == 2:
            support = "by two routes"
        else:
            support = ""
        return _cell("verdict", verdict(self.claim["verdict"]) + _small(support) + _small(self.claim.get("remark", "")))

    def _value_cells(self) -> str:
        """The printed and the computed value side by side, or once if they are the same words."""
        printed, computed = self.claim["printed"], self.claim["computed"]
        if self.formula_value is not None:
            left = _typeset_value(self.formula_value)
            is_whole = re.fullmatch(r"[-(), \d]+", self.formula_value)
            if not is_whole:
                left += _small("by its formula")
        else:
            left = _typeset_value(printed)
            if printed == computed and not re.search(r"\d", printed):
                return _cell("both", left + _small("printed and obtained"))
        return _side_by_side(left, _typeset_value(_in_notation_of(printed, computed)) or "–")

    def _single_formula_cell(self, formulas: Formulas) -> str:
        caption = "printed and obtained" if self.claim["routes"] else "printed"
        return _cell("both", self._folded(formulas["printed"]) + _small(caption))

    def _differing_formula_cells(self, formulas: Formulas) -> list[str]:
        """One formula above the other, and both in a fold if the excerpts leave something out."""
        whole = {"printed": formulas["printed"], "obtained": formulas["computed"]}
        excerpts = {"printed": formulas.get("printed_part"), "obtained": formulas.get("computed_part")}
        cells = [_cell("formula", _labelled(side, self._folded(excerpts[side] or whole[side]))) for side in whole]
        if not self.brief and is_abridged(excerpts["printed"] or []):
            both = "".join(_labelled(side, self._in_full(lines)) for side, lines in whole.items())
            cells.append(_cell("formula", _fold("<small>Both in full</small>", both)))
        return cells

    def _folded(self, lines: Lines) -> str:
        """A short formula in full. Of a long one, the beginning, which opens to the whole unless ``brief``."""
        pieces = [piece for line in lines for piece in line]
        if sum(map(count_glyphs, pieces)) <= _MAX_UNFOLDED_GLYPHS:
            return self._in_full(lines)
        preview: list[str] = []
        for piece in pieces:
            if count_glyphs("".join(preview)) < _PREVIEW_GLYPHS:
                preview.append(piece)
        start = "<wbr>".join(map(self.math, [*preview, r"\;\ldots"]))
        return start if self.brief else _fold(start, self._in_full(lines))

    def _in_full(self, lines: Lines) -> str:
        return "".join(f'<div style="margin:0.2em 0">{"<wbr>".join(map(self.math, line))}</div>' for line in lines)


def _labelled(label: str, content: str) -> str:
    label = f'<small style="flex:0 0 5.5em;opacity:0.8">{label}</small>'
    return f'<div style="display:flex;align-items:baseline">{label}<div style="flex:1 1 0">{content}</div></div>'


def _fold(title: str, content: str) -> str:
    return f'<details><summary style="display:list-item;cursor:pointer">{title}</summary>{content}</details>'
