"""An explorer as HTML. Names and labels reach the page only as JSON strings, never as markup or code."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import sympy as sp

from epicore.base.types import Field
from epicore.expressions.percapita import per_capita
from epicore.flow.chart import invariant_axes
from epicore.systems.planar import PlanarSystem

from . import style
from .explore_frames import Frame, SliderRanges, film, frame


def stored(opening: SliderRanges, presets: Mapping[str, SliderRanges], steps: int | None) -> str:
    """Sliders and buttons, with the census at every stop."""
    groups: dict[tuple, list[SliderRanges]] = {}
    for setting in (opening, *presets.values()):
        groups.setdefault(setting.scene, []).append(setting)
    films = {key: film(settings, steps) for key, settings in groups.items()}

    def place(setting: SliderRanges) -> dict[str, Any]:
        stops = zip(setting.sliders, films[setting.scene][0], strict=True)
        at = [values.index(setting.model.parameters[name]) for name, values in stops]
        return {"scene": list(films).index(setting.scene), "at": at}

    fields: list[str] = []
    scenes = [
        _scene(first.model, dict(zip(first.sliders, films[key][0], strict=True)), films[key][1], fields)
        for key, (first, *_) in groups.items()
    ]
    buttons = [{"label": label, **place(setting)} for label, setting in presets.items()]
    return _page({"scenes": scenes, "opening": place(opening), "presets": buttons}, fields)


def single(model: PlanarSystem) -> str:
    """The picture at the model's own parameters, for sliders that are outside it."""
    fields: list[str] = []
    scene = _scene(model, {}, [frame(model, {})], fields)
    return _page({"scenes": [scene], "opening": {"scene": 0, "at": []}, "presets": []}, fields)


def _scene(
    model: PlanarSystem, stops: Mapping[str, list], frames: Sequence[Frame], fields: list[str]
) -> dict[str, Any]:
    """Each frame names its field by a place in ``fields``, which grows: an exponent or a zero changes the form."""
    names = list(model.parameters)

    def field(of: PlanarSystem | None) -> int | None:
        if of is None:
            return None
        code = _javascript(of.literal_field, of.variables, tuple(names))
        if code not in fields:
            fields.append(code)
        return fields.index(code)

    return {
        "variables": model.variables,
        "window": model.box.tolist(),
        "names": [style.symbol(name) for name in names],
        "values": [float(value) for value in model.parameters.values()],
        "sliders": [{"parameter": names.index(k), "stops": list(map(float, values))} for k, values in stops.items()],
        "frames": [{**each.data, "field": field(each.model)} for each in frames],
    }


@lru_cache(maxsize=256)
def _javascript(field: Field, variables: tuple[str, ...], parameters: tuple[str, ...]) -> str:
    """The rates, and where an axis is invariant the rate per head, as functions of x, y and an array p."""
    safe = ["x", "y", *(f"p[{k}]" for k in range(len(parameters)))]
    renamed = {sp.Symbol(old): sp.Symbol(new) for old, new in zip((*variables, *parameters), safe, strict=True)}

    def function(rate: sp.Expr) -> str:
        code = sp.jscode(rate.xreplace(renamed), user_functions={"expm1": "Math.expm1", "log1p": "Math.log1p"})
        return f"(x, y, p) => {code}"

    axes = zip(field, variables, invariant_axes(field, variables), strict=True)
    heads = [function(per_capita(rate, sp.Symbol(name))) if axis else "null" for rate, name, axis in axes]
    return f"{{rates: [{', '.join(map(function, field))}], perHead: [{', '.join(heads)}]}}"


@cache
def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _page(data: dict[str, Any], fields: Sequence[str]) -> str:
    payload = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<div class="epicore-explorer tex2jax_ignore mathjax_ignore"><style>{_asset("explore.css")}</style>'
        "<div>This explorer needs JavaScript. In JupyterLab, run the cell.</div>"
        f'<script>(() => {{\n"use strict";\n{_asset("explore_flow.js")}{_asset("explore.js")}'
        f"explore(document.currentScript.previousElementSibling, {payload}, [{', '.join(fields)}]);\n"
        "})();</script></div>"
    )
