"""Show a phase portrait with sliders: on a kernel in JupyterLab, and from stored censuses in any web page."""

import contextlib
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epicore.base.lazy import cached_property
from epicore.base.options import count_option
from epicore.diagrams.common.family import spread
from epicore.errors import ModelError
from epicore.expressions import parse
from epicore.expressions.arguments import by_name, interval
from epicore.systems.planar import PlanarSystem

from . import explore_page, style
from .explore_frames import SliderRanges

#: The steps of a slider on a kernel, which are enough for it to feel continuous.
_LIVE_STEPS = 1000
#: The nearest step is within half a step of any value. This allows a little more, for rounding.
_SNAP = 0.501


@dataclass(frozen=True, eq=False, repr=False)
class Explorer:
    """A phase portrait with sliders, as ``explore`` returns it. End a cell with it.

    Nothing is computed until it is shown. ``opening`` is the setting that it shows first, ``presets`` has that of each
    button, and ``steps`` is the option of ``explore``.
    """

    opening: SliderRanges
    presets: Mapping[str, SliderRanges]
    steps: int | None

    @cached_property
    def html(self) -> str:
        """The explorer as a piece of HTML that needs no kernel and no network."""
        return explore_page.with_sliders(self.opening, self.presets, self.steps)

    @cached_property
    def widget(self) -> Any:
        """The explorer as ipywidgets, which take a new census at each move."""
        if importlib.util.find_spec("ipywidgets") is None:
            raise ModelError("ipywidgets is not installed: run 'pip install ipywidgets', or use .html")
        return _LiveControls(self).box

    def __repr__(self) -> str:
        return f"An explorer with sliders for {', '.join(self.opening.sliders)}: show it in a notebook, or save .html"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        live = self.widget._repr_mimebundle_() if importlib.util.find_spec("ipywidgets") else {}
        return live | {"text/plain": repr(self), "text/html": self.html}


def explore(
    model: PlanarSystem,
    sliders: Mapping[Any, Any],
    *,
    presets: Mapping[str, Any] | None = None,
    steps: int | None = None,
) -> Explorer:
    """A phase portrait and a time series that follow sliders, given as ``{"beta": (low, high)}``.

    ``presets`` maps the label of a button to parameter values, or to a pair ``(model, sliders)`` of its own.
    A slider starts at the model's value, or at its nearer end.

    With ipywidgets, each move takes a new census. Without a kernel, the sliders stop only where a census was stored:
    at ``steps`` even steps (24 for one slider, 6 for more) and at the presets. A single slider also gets closer
    stops wherever the portrait changes. Orbits are integrated in the browser, by the method of Dormand and Prince.

    >>> from pathlib import Path
    >>> explorer = ec.explore(ec.models.hu2011, {"A": (0.09, 0.1)}, steps=3)
    >>> _ = Path("explorer.html").write_text(explorer.html, encoding="utf-8")
    """
    if steps is not None:
        count_option(steps, "steps")
    opening = _read_setting(model, sliders, clamp=True)
    if not isinstance(presets, Mapping | None) or not all(isinstance(label, str) for label in presets or {}):
        raise ModelError("presets must be a mapping from labels, which are text")
    settings = {}
    for label, preset in (presets or {}).items():
        try:
            has_own_model = isinstance(preset, tuple) and len(preset) == 2
            settings[label] = (
                _read_setting(*preset) if has_own_model else _read_setting(opening.model.at(preset), sliders)
            )
        except ModelError as error:
            raise ModelError(f"preset {parse.quoted(label)}: {error}") from None
    return Explorer(opening, settings, steps)


def _read_setting(model: PlanarSystem, sliders: Any, clamp: bool = False) -> SliderRanges:
    """A model with its sliders. A value outside its slider is an error, or with ``clamp`` moves to the nearer end."""
    if not isinstance(model, PlanarSystem):
        raise ModelError(f"an explorer needs a Model, not {parse.quoted(model)}")
    ranges = {name: interval(ends, f"the slider for {name}") for name, ends in by_name(sliders, "the sliders").items()}
    if not 1 <= len(ranges) <= 3:
        raise ModelError(f"an explorer has one, two or three sliders, not {len(ranges)}")
    model.check_parameters(list(ranges))
    for name, (low, high) in ranges.items():
        value = model.parameters[name]
        if not (clamp or low <= value <= high):
            raise ModelError(f"{name} = {float(value):g} is outside its slider, {float(low):g} to {float(high):g}")
        model = model.at({name: min(max(value, low), high)})
    return SliderRanges(model.framed(spread(ranges)), ranges)


class _LiveControls:
    """The ipywidgets of an explorer: buttons and sliders over the picture that a web page shows, one census at a time.

    ``box`` holds them all, and ``model`` is the model at the present position of the sliders.
    """

    def __init__(self, explorer: Explorer) -> None:
        import ipywidgets

        self.widgets = ipywidgets
        buttons = []
        for label, setting in explorer.presets.items():
            buttons.append(ipywidgets.Button(description=label, layout={"width": "auto"}))
            buttons[-1].on_click(lambda _, setting=setting: self.open(setting))
        self.sliders = ipywidgets.GridBox(layout={"grid_auto_flow": "column", "grid_template_columns": "1fr 10em"})
        self.picture = ipywidgets.Output()
        row = ipywidgets.HBox(buttons, layout={"flex_flow": "row wrap"})
        self.box = ipywidgets.VBox([row, self.sliders, self.picture])
        self.open(explorer.opening)

    def open(self, setting: SliderRanges) -> None:
        """Replace the sliders by those of a setting, and show its picture."""
        self.model = setting.model
        old = self.sliders.children
        pairs = [self.control(name, float(low), float(high)) for name, (low, high) in setting.sliders.items()]
        self.sliders.layout.grid_template_rows = f"repeat({len(pairs)}, auto)"
        self.sliders.children = [slider for slider, _ in pairs] + [box for _, box in pairs]
        for control in old:
            for widget in (control.layout, control.style, control):  # closing a widget leaves its parts open
                widget.close()
        self.show({})

    def control(self, name: str, low: float, high: float) -> tuple[Any, Any]:
        """A slider, and a box for its value. A slider's own box would round what is typed to a step."""
        value = float(self.model.parameters[name])
        options = {"min": low, "max": high, "step": (high - low) / _LIVE_STEPS, "description": style.symbol(name)}
        slider = self.widgets.FloatSlider(value, readout=False, layout={"width": "auto"}, **options)
        box = self.widgets.Text(f"{value:.15g}", continuous_update=False, layout={"width": "auto"})
        typed: float | None = None  # where the last typed value has put the slider

        def on_slide(change: Any) -> None:
            nonlocal typed
            # The browser moves the slider on to its nearest step, and reports that as if the reader had done so.
            if typed is None or abs(change.new - typed) > _SNAP * slider.step:
                typed = None
                box.value = f"{change.new:.15g}"

        def on_typing(change: Any) -> None:
            nonlocal typed
            if change.new != f"{slider.value:.15g}":
                with contextlib.suppress(ModelError):  # the picture reports it
                    typed = min(max(float(parse.number(change.new, name)), low), high)
                    slider.value = typed
            self.show({name: change.new})

        slider.observe(on_slide, "value")
        box.observe(on_typing, "value")
        return slider, box

    def show(self, changes: Mapping[str, str]) -> None:
        try:
            self.model = self.model.at(changes)
            data = {"text/html": explore_page.single_frame(self.model)}
        except ModelError as error:
            data = {"text/plain": f"No picture here: {error}"}
        self.picture.outputs = ({"output_type": "display_data", "data": data, "metadata": {}},)
