"""An analysis as text, as JSON and as a page."""

import base64
import html
import io
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from epicore import __version__
from epicore.api.atlases import Atlas
from epicore.api.bifurcations import Diagram
from epicore.base.results import Table, text
from epicore.census.census import Census
from epicore.views import style
from epicore.views.portrait import portrait

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REGION = "min", "max", "reason"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
h1, p { overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 1.2rem 0.2rem 0; border-bottom: 1px solid #ddd }
div, figure { margin: 1.5rem 0 }
img { max-width: 100% }
"""


@dataclass(frozen=True)
class Analysis:
    """What was found in the file called ``name``. A ``local`` diagram has followed no cycles."""

    name: str
    census: Census
    diagram: Diagram | None = None
    local: bool = False
    atlas: Atlas | None = None

    def tables(self) -> list[Table]:
        model = self.census.model
        rows = [[f"{k}'", str(rate), " to ".join(map(text, model.window[k]))] for k, rate in model.equations.items()]
        values = ", ".join(f"{name} = {float(value):.15g}" for name, value in model.parameters.items())
        head = Table("Model", ["rate", "equation", "window"], rows, [values] if values else [])
        tables = [head, self.census.equilibria.table(), self.census.table()]
        if self.diagram:
            points = self.diagram.table()
            ranges = " and ".join(f"{k} from {text(a)} to {text(b)}" for k, (a, b) in self.diagram.ranges.items())
            scope = f"For {ranges}{'; cycles were not followed' * self.local}."
            tables.append(replace(points, notes=[scope, *points.notes]))
        if self.atlas:
            notes = [note for region in self.atlas.regions for note in region.notes()]
            tables.append(replace(self.atlas.table(), notes=notes))
        return tables

    def text(self) -> str:
        return "\n\n".join(map(repr, self.tables()))

    def data(self) -> dict[str, Any]:
        census, model = self.census, self.census.model
        return {
            **_census(census),
            **({"diagram": self._branches(self.diagram)} if self.diagram else {}),
            **({"atlas": _atlas(self.atlas)} if self.atlas else {}),
            "equations": {name: str(rate) for name, rate in model.equations.items()},
            "parameters": {name: float(value) for name, value in model.parameters.items()},
            "window": _plain(model.window),
            "inferred": list(model.inferred),
            "derived": {name: str(formula) for name, formula in model.derived.items()},
            "version": __version__,
        }

    def _branches(self, diagram: Diagram) -> dict[str, Any]:
        arrays = "parameters", "state", "stable", "min", "max", "period", "multiplier", "l1", "trace"
        curves = _records(diagram.curves, "kind", *arrays)
        for record, curve in zip(curves, diagram.curves, strict=True):
            record["ends"] = _records(curve.ends, "parameters", "reason", "finished")
        return {
            "ranges": _plain(diagram.ranges),
            "window": _plain(diagram.model.window),
            "local": self.local,
            "points": _records(diagram.points, "kind", "parameters", "state", "l1", "period", "on_cycle"),
            "curves": curves,
            "complete": diagram.complete,
            "unsettled": _records(diagram.unsettled, *_REGION),
        }

    def page(self) -> str:
        """One file that needs no network and holds no script."""
        parts = [table._repr_html_() for table in self.tables()]
        parts.insert(3, _figure(partial(portrait, self.census), "The phase portrait in the window."))
        if self.atlas:
            parts.append(_embedded(self.atlas.plot(_blank()), "The regions, with the portrait in each."))
        elif self.diagram:
            parts.append(_figure(self.diagram.plot, f"Bifurcations in {' and '.join(self.diagram.ranges)}."))
        title = html.escape(self.name)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n"
            + "\n".join(parts)
            + f"\n<p>Computed by epicore {__version__}. The count of cycles is numerical evidence, not a proof.</p>"
            "</body></html>\n"
        )


def _census(census: Census) -> dict[str, Any]:
    cycle = "period", "multiplier", "stable", "min", "max", "state", "log_multiplier"
    return {
        "equilibria": _records(census.equilibria, "state", "kind", "eigenvalues"),
        "equilibrium_curves": _records(census.equilibria.curves, "equation", "kind", "min", "max"),
        "cycles": _records(census, *cycle, "period_error", "multiplier_error"),
        "complete": census.complete,
        "none_exists": census.none_exists,
        "unsettled": _records(census.unsettled, *_REGION),
        "continua": _records(census.continua, *_REGION),
    }


def _atlas(atlas: Atlas) -> dict[str, Any]:
    regions = _records(atlas.regions, "label", "parameters", "description", "leaves", "complete")
    for record, region in zip(regions, atlas.regions, strict=True):
        record["census"], record["unsettled"] = _census(region.census), _records(region.unsettled, *_REGION)
        record["outlines"] = _plain(style.rings(region.polygon))
    return {"regions": regions, "complete": atlas.complete}


def _blank() -> "Figure":
    from matplotlib.figure import Figure

    return Figure((7, 5.8), layout="constrained")


def _figure(draw: Callable[..., object], caption: str) -> str:
    figure = _blank()
    draw(figure.add_subplot(), legend=False)
    style.legend(figure)
    return _embedded(figure, caption)


def _embedded(figure: "Figure", caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    source, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _records(results: Any, *fields: str) -> list[dict[str, Any]]:
    return [{field: _plain(getattr(result, field)) for field in fields} for result in results]


def _plain(value: Any) -> Any:
    """A value in JSON's types: a complex number is a pair, and what is not finite is null."""
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, sp.Expr):
        return str(value)
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
