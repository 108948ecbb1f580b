"""Derivatives taken on the tape, and of formulas, against SymPy's."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx

from epicore.expressions.derivative import derivative
from epicore.expressions.entire import exprel, sinc
from epicore.expressions.sigmoid import logistic
from epicore.flow.autodiff import Differentiator
from epicore.flow.gradient import Gradients

x, y, a = sp.symbols("x y a")
u = a * x * y + x
#: Each formula, and the same in functions that SymPy knows.
FORMULAS = [(formula, formula) for formula in (
    3 * x**2 * y - a * y / (1 + 2 * x) ** 2,
    -a * sp.exp(-u) * (2 * y),
    sp.log(u) + u**sp.Rational(2, 3) + x**y,
    sp.sin(u) * sp.cos(x) + sp.tan(y),
    sp.sinh(u) / sp.cosh(x) + sp.tanh(u),
)] + [
    (exprel(u, 0), (sp.exp(u) - 1) / u),
    (sinc(u, 0), sp.sin(u) / u),
    (logistic(u, 2, 0) + 3 * logistic(x, 1, 1), 1 / (1 + 2 * sp.exp(u)) + 3 / (1 + sp.exp(-x))),
]  # fmt: skip


@pytest.mark.parametrize(("formula", "plain"), FORMULAS, ids=range(len(FORMULAS)))
def test_three_derivatives_on_the_tape(formula, plain):
    differentiator = Differentiator((x, y), (False, False))
    term = differentiator.term(differentiator.record(formula))
    terms = [term, term.partial(0), term.partial(0).partial(1)]
    gradients = Gradients(
        differentiator.tape([term.series for term in terms]), {"a": np.float64(0.7)}, np.zeros(2), np.eye(2)
    )
    points = np.random.default_rng(0).uniform(0.3, 1.2, (7, 2))
    for table, point in zip(gradients(points), points, strict=True):
        values = {x: point[0], y: point[1], a: 0.7}
        for row, f in zip(table, [plain, plain.diff(x), plain.diff(x, y)], strict=True):
            assert row == approx([float(g.xreplace(values)) for g in (f, f.diff(x), f.diff(y))], rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("formula", [plain for _, plain in FORMULAS], ids=range(len(FORMULAS)))
def test_the_derivative_of_a_formula(formula):
    assert sp.expand(derivative(formula, x) - formula.diff(x)) == 0
