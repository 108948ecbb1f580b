import pickle
import re

import pytest
import sympy as sp

import epicore as ec

WINDOW = {"S": (0, 1), "I": (0, 1)}


def shown(rate):
    tex = ec.Model({"S": rate, "I": "-I"}, {"beta": 1, "r": 2, "K": 3}, WINDOW)._repr_latex_()
    return re.sub(r"\\,|\\left|\\right| ", "", tex.split("&=")[1].split(r"\\")[0])


@pytest.mark.parametrize(
    ("rate", "tex"),
    [
        ("beta*S*I", r"\betaSI"),
        ("I*S*beta", r"IS\beta"),
        ("r*S*(1 - S/K) - beta*S*I/(1 + I)", r"rS(1-\frac{S}{K})-\frac{\betaSI}{1+I}"),
        ("-S/K*I", r"-\frac{S}{K}I"),
        ("(-S + 1)/K", r"\frac{-S+1}{K}"),
        ("(1 + S)*(1 - S)/(2*K)/r", r"\frac{\frac{(1+S)(1-S)}{2K}}{r}"),
        ("S*2*-I", r"S\cdot2(-I)"),
        ("2*S/K*3", r"\frac{2S}{K}\cdot3"),
        ("2*(1/3)", r"2(\frac{1}{3})"),
        ("(S^2)^r + S**-(r + 1) + 1e-3^r", r"(S^{2})^{r}+S^{-(r+1)}+(1\times10^{-3})^{r}"),
        ("S² − sqrt(I)·exp(−r×S)", r"S^{2}-\sqrt{I}\exp(-rS)"),
        ("1 - -S", "1-(-S)"),
    ],
)
def test_text_is_typeset_as_it_was_written(rate, tex):
    assert shown(rate) == tex


def test_sympy_has_no_order_so_parameters_lead_and_variables_follow_the_equations():
    assert shown(sp.Mul(*sp.symbols("I S beta"))) == r"\betaSI"


def test_the_order_survives_a_change_of_parameters_or_window_and_a_pickle():
    model = ec.models.perez2019
    assert r"\beta \, S \, I" in model._repr_latex_()
    assert pickle.loads(pickle.dumps(model.at(beta=1).within(I=(0, 3))))._repr_latex_() == model._repr_latex_()
    assert r"\beta \, S \, I" in model.drifting({"beta": "1/100"})._repr_latex_()
