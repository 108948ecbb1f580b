"""Unfoldings in one call: the normal forms of ``unfolding``, with the curves of ``diagrams`` and a figure of both."""

import html
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import sympy as sp

from epicore.base.lazy import cached_property
from epicore.base.options import count_option, tolerance_option
from epicore.base.results import Table, Tabular, listed
from epicore.diagrams.common.family import Family
from epicore.diagrams.common.tasks import TaskRunner
from epicore.diagrams.contents import Contents
from epicore.diagrams.two_parameters import two_parameters
from epicore.errors import ModelError, UnsettledWarning
from epicore.expressions import parse
from epicore.expressions.evaluate import working
from epicore.local.defining_systems import CONDITIONS
from epicore.local.locate import SpecialPoint, special_point
from epicore.local.roots.balls import PRECISION
from epicore.systems.degenerate_point import DegeneratePoint
from epicore.systems.planar import PlanarSystem, require_planar
from epicore.unfolding.coefficients import NumberField
from epicore.unfolding.embedding import Embedding
from epicore.unfolding.nests import NestSearch
from epicore.unfolding.parameter_planes import ParameterPlane, cone_section, whole_plane
from epicore.unfolding.predictors import Predictor
from epicore.unfolding.recognition import NAMES, recognised
from epicore.unfolding.reductions import normal_form, transversal_sets
from epicore.unfolding.unfolding_step import ShownSeries, UnfoldingSteps, equations_in_tex, steps_of
from epicore.unfolding.universal_family import UniversalFamily
from epicore.views import style
from epicore.views.unfolding_figure import draw_unfolding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A message names at most this many other sets of parameters.
_NAMED_SETS = 4
#: No series holds at a greater distance, in which a parameter would change by so many times its size.
_MAX_DISTANCE = 1000
#: The width and height of an unfolding's own figure, in inches.
_FIGURE_SIZE = 6.8, 4.8
#: The diagram of a figure is small, and all its curves cross it, so the fewest lines across it are searched.
_SLICES = 1


@dataclass(frozen=True, eq=False, repr=False)
class Unfolding(Tabular):
    """The unfolding of a degenerate ``point`` by some ``parameters``.

    Near the point, changes of the variables and of the speed of time bring the model to one of these forms, up to
    higher terms. Time keeps its direction, and ``sign`` is the one that is written ±.

    - ``bogdanov-takens``: x' = y, y' = μ₁ + μ₂y + x² ± xy.
    - ``degenerate bogdanov-takens``: x' = y, y' = μ₁ + μ₂y + μ₃xy + x² ± x³y. Neither has a term x²y.
    - ``cusp``: x' = μ₁ + μ₂x ± x³ on the centre manifold. At the point itself, time is the model's, and x grows with
      the first variable that changes along the null vector.
    - ``bautin``: ρ' = 2ρ(μ₁ + μ₂ρ ± ρ²). Here ρ is the square of a radius, and time is in radians of the linear
      rotation, so that μ₁ is the real part of the eigenvalue over its imaginary part.
    - ``degenerate bautin``: ρ' = 2ρ(μ₁ + μ₂ρ + μ₃ρ² ± ρ³), likewise.

    Another derivation may give a later μ with multiples of the earlier ones added. The curves are the same.
    """

    point: SpecialPoint
    parameters: tuple[str, ...]
    _solved: DegeneratePoint = field(kw_only=True)
    _tolerance: float = field(kw_only=True)
    _embedding: Embedding = field(kw_only=True)

    @property
    def kind(self) -> str:
        """The kind of the point, as ``ec.locate`` and ``ec.diagram`` name it."""
        return self.point.kind

    @property
    def sign(self) -> int:
        """The sign of the last term of the normal form."""
        return self._embedding.family.sign

    @property
    def offsets(self) -> Mapping[str, sp.Symbol]:
        """The symbol for each parameter less its value at the point, such as ``delta_beta``."""
        return {name: sp.Symbol(f"delta_{name}") for name in self.parameters}

    @cached_property
    def _exact_family(self) -> UniversalFamily:
        """The normal form with exact coefficients, if it has them. Only formulas need it, so it waits for those."""
        with working(PRECISION):
            return normal_form(self.point.model, self._solved, self.parameters, self._tolerance, exact=True)

    @property
    def exact(self) -> bool:
        """Whether the formulas are exact. If not, their numbers are good to 30 digits.

        They are if the point and the Taylor coefficients there lie in a field of algebraic numbers of degree at most 6.
        """
        return isinstance(self._exact_family.mu[0].jet.ring.coefficients, NumberField)

    @cached_property
    def mu(self) -> tuple[sp.Expr, ...]:
        """μ₁, μ₂ and any μ₃, as polynomials in the ``offsets``, to second order."""
        with working(PRECISION):
            return tuple(series.expression((), [*self.offsets.values()]) for series in self._exact_family.mu)

    @cached_property
    def determinant(self) -> sp.Expr:
        """The determinant of the derivatives of the μ by the parameters, at the point."""
        with working(PRECISION):
            return self._exact_family.determinant.expression((), [*self.offsets.values()])

    @property
    def transversal(self) -> bool:
        """Whether these parameters unfold the point, which they do unless the ``determinant`` is zero."""
        with working(PRECISION):
            return bool(self._embedding.family.determinant.jet)

    @cached_property
    def alternatives(self) -> tuple[tuple[str, ...], ...]:
        """The other sets of the model's parameters that unfold the point."""
        with working(PRECISION):
            found = transversal_sets(self.point.model, self._solved, self.parameters, self._tolerance)
        return tuple(names for names in found if set(names) != set(self.parameters))

    @cached_property
    def steps(self) -> UnfoldingSteps:
        """Each change of variables and time on the way to the normal form, with the system after it."""
        family = self._exact_family
        return steps_of(family.stages, self.point.model.variables, family.variables, [*self.offsets.values()])

    @cached_property
    def _predictors(self) -> Mapping[str, Predictor]:
        self._require_transversal()
        family, sizes = self._embedding.family, self._embedding.sizes
        with working(PRECISION):
            return {kind: Predictor.of(family, curve, sizes) for kind, curve in family.curves().items()}

    def _not_transversal(self) -> str:
        others = [f"({', '.join(names)})" for names in self.alternatives[:_NAMED_SETS]]
        advice = f"These would: {' or '.join(others)}" if others else "No other parameters of the model would"
        return f"{listed(self.parameters)} do not unfold this point, since the determinant is zero. {advice}"

    def _require_transversal(self) -> None:
        if not self.transversal:
            raise ModelError(self._not_transversal())

    def _require_in_window(self) -> None:
        state = self.point.state
        if not all(low < state[name] < high for name, (low, high) in self.point.model.window.items()):
            raise ModelError(f"the point {state} lies outside the window, or on its edge; widen it with model.within")

    def predict(self, kind: str, distance: float) -> dict[str, float]:
        """The parameters of the point of a predicted curve at that distance. Its error is of third order in that.

        Each parameter is measured relative to its value at the point, or to 1 where that is zero. A positive distance
        is on the side where the first parameter grows, or the next if the curve sets out with the first constant.
        At a cusp of equilibria both folds lie on one side, and the sign of the distance is that of μ₁.

        >>> point = ec.locate(ec.models.hu2011.at(v=0.14, A=0.074), "bautin", ["v", "A"], {"I": 1.8, "R": 4.4})
        >>> fold = ec.unfold(point, ["v", "A"]).predict("fold of cycles", -0.01)
        >>> print(f"{fold['v']:.5f} {fold['A']:.5f}")
        0.13588 0.07461
        """
        if not isinstance(kind, str) or kind not in self._predictors:
            known = ", ".join(self._predictors)
            raise ModelError(f"a {NAMES[self.kind]} has no curve {parse.quoted(kind)}; choose from {known}")
        distance = _finite(distance)
        predictor = self._predictors[kind]
        if distance and (1 if distance > 0 else -1) not in predictor.sides:
            raise ModelError(f"the {kind} curve does not exist on that side of the point, only at {self._side(kind)}")
        return self._embedding.named(predictor.offsets(distance) * self._embedding.sizes)

    def _side(self, kind: str) -> str:
        """Where a curve lies, in words."""
        predictor = self._predictors[kind]
        if len(predictor.sides) == 2:
            return "distance of either sign"
        name = next(name for name, slope in zip(self.parameters, predictor.tangent, strict=True) if slope)
        return f"distance > 0, as {name} rises" if 1 in predictor.sides else f"distance < 0, as {name} falls"

    def example(self, cycles: int | None = None) -> PlanarSystem:
        """A model beside the point with that many limit cycles; by default, with as many as the unfolding has.

        A census has confirmed them. If the model has other cycles far from the point, the window of the result is made
        small enough to leave those out. Beside a cusp of equilibria there is no cycle, and the example lies between
        the two folds.

        >>> point = ec.locate(ec.models.hu2011.at(v=0.14, A=0.074), "bautin", ["v", "A"], {"I": 1.8, "R": 4.4})
        >>> ec.cycles(ec.unfold(point, ["v", "A"]).example(cycles=2)).stabilities
        'stable, unstable'
        """
        most = self._embedding.family.most_cycles
        cycles = most if cycles is None else cycles
        count_option(cycles, "cycles", 0)
        if cycles > most:
            has = {0: "no cycle", 1: "at most 1 cycle"}.get(most, f"at most {most} cycles")
            raise ModelError(f"the unfolding of a {NAMES[self.kind]} has {has}, not {cycles}")
        self._require_transversal()
        self._require_in_window()
        return NestSearch(self._embedding, cycles).example()

    def plot(
        self, ax: "Axes | None" = None, *, distance: float | None = None, straighten: bool = True, legend: bool = True
    ) -> "Axes":
        """Draw the predicted curves over those that ``ec.diagram`` finds, and return the axes.

        The figure reaches about that ``distance`` from the point; by default, as far as the series are good.
        With three parameters it shows a section through the cone of the unfolding, and shades the region with the
        most cycles. The curves are too close to tell apart, so one parameter is measured from their tangent, or in a
        section from the Hopf curve. ``straighten=False`` shows that parameter as it is.
        A cross marks where a continuation gave up, as it may where the curves are within rounding of each other.
        An ``UnsettledWarning`` names any kind of curve that it did not find at all.

        >>> cusp = ec.Model({"x": "a + b*x - x^3 + y", "y": "x^4 - y"}, {"a": 0, "b": 0}, {"x": (-1, 1), "y": (-1, 1)})
        >>> ec.unfold(cusp, {"x": 0, "y": 0}, ["b", "a"]).plot().get_ylabel()
        'a, less its value on the tangent'
        """
        self._require_transversal()
        self._require_in_window()
        if distance is not None and not 0 < _finite(distance) < 1:
            raise ModelError(f"the distance of a figure must be between 0 and 1, not {distance}")
        embedding = self._embedding
        if len(self.parameters) == 2:
            plane = whole_plane(embedding, self._predictors, distance)
        else:
            plane = cone_section(embedding, distance)
        continued = self._continued(plane)
        if missing := _missing(plane, continued):
            message = f"the continuation found no {' or '.join(missing)} curve, so only its prediction is drawn"
            warnings.warn(f"{message}; try another distance", UnsettledWarning, stacklevel=2)
        is_own_figure = ax is None
        ax = style.axes(ax, _FIGURE_SIZE)
        draw_unfolding(ax, embedding, plane, continued.curves, continued.points, straighten=straighten)
        if legend:
            style.own_legend(ax, below=is_own_figure)
        return ax

    def _continued(self, plane: ParameterPlane) -> Contents:
        """The true curves in a plane.

        Its curves of equilibria reach its sides, and its loops and folds of cycles are born at special points of those.
        Only if a curve is lost in that way are they all sought on lines across it too, which is slower.
        """
        family, runner = Family(plane.model, plane.ranges), TaskRunner(None, False)
        diagram = partial(two_parameters, family, runner, cycles=self.kind != "cusp", neutral_saddles=False)
        continued = diagram(slices=0, cycles_on_lines=False)
        if not continued.unsettled and not _missing(plane, continued):
            return continued
        # Beside a degenerate Bautin point the cycles are all but neutral, and a census on each line would be too slow.
        return diagram(slices=_SLICES, cycles_on_lines=self.kind != "degenerate bautin")

    def _title(self) -> str:
        values = {**self.point.parameters, **self.point.state}
        return f"Unfolding of the {NAMES[self.kind]} at " + ", ".join(f"{name} = {x:.8g}" for name, x in values.items())

    def _findings(self) -> Table:
        """The curves and the verdict, under the normal form."""
        family = self._embedding.family
        title = f"Normal form: {family.equation()}"
        if not self.transversal:
            return Table(title, notes=[f"Not transversal: {self._not_transversal()}."])
        rows = [[kind, curve.equations, self._side(kind)] for kind, curve in family.curves().items()]
        with working(PRECISION):
            verdict = f"The determinant is {family.determinant.value:.6g}, so the parameters unfold the point."
        return Table(title, ["curve", "to leading order", "side"], rows, [verdict, family.summary()])

    def _shown_mu(self, offsets: Sequence[sp.Symbol]) -> list[ShownSeries]:
        symbols = [*sp.symbols(self._embedding.family.variables), *offsets]
        return [ShownSeries(series, symbols, len(series.jet.terms)) for series in self._exact_family.mu]

    def table(self) -> Table:
        findings = self._findings()
        shown = self._shown_mu([sp.Symbol(f"δ{name}") for name in self.parameters])
        formulas = [f"μ{k} = {series.plain()}" for k, series in zip("₁₂₃", shown, strict=False)]
        return replace(findings, title="\n".join([self._title(), *formulas, findings.title]))

    def _mu_in_tex(self) -> str:
        shown = self._shown_mu([*self.offsets.values()])
        return equations_in_tex([(rf"\mu_{k}", series.tex()) for k, series in enumerate(shown, 1)])

    def _latex(self, printer: object) -> str:
        parts = Table(self._title())._latex(printer), self._mu_in_tex(), self._findings()._latex(printer)
        return r"\begin{array}{l}" + r" \\ ".join(parts) + r"\end{array}"

    def _repr_html_(self) -> str:
        formulas = self._mu_in_tex()
        # The classes ask MathJax to typeset this, even on a page that tells it to leave the rest alone.
        typeset = f'<div class="math mathjax_process" style="overflow-x:auto">\\[{html.escape(formulas)}\\]</div>'
        return Table(self._title())._repr_html_() + typeset + self._findings()._repr_html_()

    def __reduce__(self) -> tuple:
        """Balls cannot be pickled, so the unfolding is computed again."""
        return unfold, (self.point, self.parameters)


def _missing(plane: ParameterPlane, continued: Contents) -> list[str]:
    """The kinds of curve that are predicted, and were not found."""
    return [kind for kind in plane.curves if all(curve.kind != kind for curve in continued.curves)]


def _finite(distance: Any) -> float:
    if (
        isinstance(distance, bool)
        or not isinstance(distance, numbers.Real)
        or not abs(float(distance)) <= _MAX_DISTANCE
    ):
        raise ModelError(
            f"the distance must be a finite number of size at most {_MAX_DISTANCE}, not {parse.quoted(distance)}"
        )
    return float(distance)


def _names(model: PlanarSystem, parameters: Any) -> tuple[str, ...]:
    """The names of the parameters, which must be different ones that the model has."""
    if isinstance(parameters, str | sp.Symbol):
        parameters = [parameters]
    if not isinstance(parameters, Iterable) or isinstance(parameters, set | frozenset):
        raise ModelError(f"the parameters must be a list of two or three names, not {parse.quoted(parameters)}")
    names = tuple(map(str, parameters))
    model.check_parameters(names)
    if len(set(names)) < len(names):
        raise ModelError(f"the parameters must be different, not {', '.join(names)}")
    return names


def unfold(
    model: PlanarSystem | SpecialPoint, equilibrium: Any = None, parameters: Any = None, *, tolerance: float = 1e-5
) -> Unfolding:
    """The unfolding of a degenerate equilibrium by two or three of the model's parameters.

    Call it as ``unfold(model, equilibrium, parameters)``, or as ``unfold(point, parameters)`` with a ``SpecialPoint``.
    A Bogdanov-Takens point, a Bautin point and a cusp of equilibria take two parameters. A Bogdanov-Takens point with
    b = 0 and a Bautin point with l2 = 0 take three. ``Unfolding`` states the normal forms.

    The parameters may be rounded: the exact point is used, if it lies within ``tolerance`` of their sizes, as it
    usually does if they are typed to six digits.

    >>> sirs = ec.Model({"I": "I^2*(A - I - R)/(1 + I^2) - m*I", "R": "13/4*I - R"},
    ...                 {"A": "51/5", "m": "17/5"}, {"I": (0, 3), "R": (0, 8)})
    >>> unfolding = ec.unfold(sirs, {"I": "2/3", "R": "13/6"}, ["m", "A"])
    >>> unfolding.kind, unfolding.transversal
    ('bogdanov-takens', True)
    >>> round(unfolding.predict("homoclinic", 0.01)["A"], 4)
    10.2597
    """
    stated = None
    if isinstance(model, SpecialPoint):
        if (equilibrium is None) == (parameters is None):
            raise ModelError("a special point takes only the parameters: unfold(point, parameters)")
        stated = model.kind
        model, equilibrium, parameters = (
            cast(PlanarSystem, model.model),
            model,
            equilibrium if parameters is None else parameters,
        )
        if stated not in NAMES:
            raise ModelError(f"a {stated} point cannot be unfolded; the kinds that can are {', '.join(NAMES)}")
    require_planar(model)
    tolerance_option(tolerance)
    names = _names(model, parameters)
    model = model.framed()
    with working(PRECISION):
        solved, zero = recognised(model, equilibrium, names, tolerance)
        kind, count = solved.kind, len(CONDITIONS[solved.kind])
        if stated is not None and not set(CONDITIONS[stated]) <= set(CONDITIONS[kind]):
            raise ModelError(f"the point is not a {NAMES[stated]}, but a {NAMES[kind]}")
        if len(names) != count:
            raise ModelError(f"a {NAMES[kind]}, which this is, needs {count} parameters, not {len(names)}")
        there = special_point(model, solved).model
        values = {name: float(there.parameters[name]) for name in names}
        point = SpecialPoint(kind, values, model.state(solved.state.values()), there)
        family = normal_form(there, solved, names, zero, exact=False)
    return Unfolding(point, names, _solved=solved, _tolerance=zero, _embedding=Embedding(there, names, family))
