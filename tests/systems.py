"""Systems whose answers are known, and changes of variables that keep those answers."""

import json
from pathlib import Path

import sympy as sp

import epicore as ec

x, y = sp.symbols("x y")
#: Parameter sets of the five models, with equilibria and cycles from an independent multiprecision computation.
#: A borderline set lies on a bifurcation to within rounding, so its counts are no fair test.
CASES = {
    f"{path.stem}-{case['name']}": case
    for path in sorted((Path(__file__).parent / "cases").glob("*[0-9][0-9][0-9][0-9].json"))
    for case in json.loads(path.read_text(encoding="utf-8"))
}


def case_model(name):
    return ec.Model(*(CASES[name][part] for part in ("equations", "parameters", "window")))


def plane(f, g, window=3, /, **parameters):
    """A model in x and y. A number for the window means a square about the origin."""
    ranges = [(-window, window)] * 2 if isinstance(window, int | float) else window
    return ec.Model({"x": f, "y": g}, parameters, dict(zip("xy", ranges, strict=True)))


def radial(growth, spin="1", window=2, **parameters):
    """r' = r*growth and θ' = spin, where R stands for r²."""
    f, g = f"x*({growth}) - y*({spin})", f"x*({spin}) + y*({growth})"
    return plane(*(text.replace("R", "(x**2 + y**2)") for text in (f, g)), window, **parameters)


def transformed(model, old, window, speed=1):
    """The model in new variables x and y, given its own as functions of those, with its rates times ``speed``."""
    field = sp.Matrix(list(model.equations.values()))
    field = field.xreplace(dict(zip(sp.symbols(model.variables), map(sp.S, old), strict=True)))
    jacobian = sp.Matrix(old).jacobian([x, y])
    return plane(*(jacobian.adjugate() * field * speed / jacobian.det()), window, **model.parameters)


def reversed_time(model):
    return ec.Model({k: -rate for k, rate in model.equations.items()}, model.parameters, model.exact_window)


def rational(rng, low=-1, high=1):
    """A random short decimal that is not zero."""
    return sp.Rational(int(rng.integers(100 * low, 100 * high)) or 1, 100)


BAUTIN = radial("b1 + b2*R - R**2", b1=-0.09, b2=1)
BRUSSELATOR = plane("A - (B + 1)*x + x**2*y", "B*x - x**2*y", [(0, 10), (0, 10)], A=2, B=5)
VAN_DER_POL = plane("y", "mu*(1 - x**2)*y - x", [(-3, 3), (-16, 16)], mu=1)
BAZYKIN = plane(
    "x - x*y/(1 + alpha*x) - eps*x**2",
    "-gamma*y + x*y/(1 + alpha*x) - delta*y**2",
    [(0, 110), (0, 60)],
    alpha=0.3,
    delta=0.1,
    eps=0.01,
    gamma=1,
)
LIENARD = plane("y - eps*(72*x - 392/3*x**3 + 224/5*x**5 - 128/35*x**7)", "-x", 4, eps=0.001)
