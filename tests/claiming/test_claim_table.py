"""Typeset claims: the formulas' pieces mean what the formula means, and text stays text."""

import random
import re

import execution
import nbformat
import pytest
import sympy as sp
from bs4 import BeautifulSoup
from pages import run_nbval, store_notebook

import epicore as ec
from epicore.claiming import excerpts
from epicore.claiming.claim_cells import CLAIMS_TYPE
from epicore.cli.main import main

a, b, c, x = sp.symbols("a b c x")
HOSTILE = "<script>alert(1)</script> $x$ \\(y\\) | `z` & </td>"


def value(lines):
    """Read the TeX of one formula back, by epicore's parser, with its abbreviations put in."""

    def read(tex):
        tex = re.sub(r"\\mathsf\{T\}_\{(\d+)\}", r" T\1 ", tex)
        tex = re.sub(r"\\(left|right|big[lr]?|boxed|text\{where \})|\{\}", " ", tex.replace(r"\boxed{-}", "-"))
        while (start := tex.rfind(r"\frac")) >= 0:
            depth, ends = 0, []
            for n in range(start, len(tex)):
                depth += {"{": 1, "}": -1}.get(tex[n], 0)
                if tex[n] == "}" and not depth and len(ends) < 2:
                    ends.append(n + 1)
            tex = f"{tex[:start]}({tex[start + 5 : ends[0]]}/{tex[ends[0] : ends[1]]}){tex[ends[1] :]}"
        tex = tex.replace("{", "(").replace("}", ")").replace(r"\cdot", " ")
        return ec.parse.expression(re.sub(r"(?<=[\w)]) +(?=[\w(])|(?<=\))(?=[\w(])", "*", tex))

    formula, *definitions = (" ".join(line) for line in lines)
    names = dict(map(read, definition.split("=")) for definition in definitions)
    result = read(formula)
    for _ in names:
        result = result.xreplace(names)
    return result


def random_formula(rng, depth, pool):
    if depth == 0:
        return rng.choice([a, b, c, x, sp.Rational(rng.choice([-3, -1, 1, 2, 5]), rng.choice([1, 1, 4]))])
    if pool and rng.random() < 0.15:
        return rng.choice(pool)
    parts = [random_formula(rng, depth - 1, pool) for _ in range(3)]
    choices = [parts[0] - parts[1] + parts[2], parts[0] * parts[1] + x, (parts[0] + a) ** 2 * parts[1]]
    pool.append(rng.choice([*choices, -parts[0] * parts[2] / (parts[1] ** 2 + c)]))
    return pool[-1]


@pytest.mark.parametrize("seed", range(30))
def test_the_pieces_add_up_to_the_formula(seed):
    formula = random_formula(random.Random(seed), 3 + seed % 2, [])
    point = {a: sp.Rational(3, 7), b: sp.Rational(11, 5), c: sp.Rational(13, 17), x: sp.Rational(19, 23)}
    assert value(excerpts.compare(formula)["printed"]).xreplace(point) == formula.xreplace(point)


def parts(printed, right):
    formulas = excerpts.compare(printed, right)
    return [re.sub(r"\\big[lr]|\\left|\\right|\{\}| ", "", str.join("", sum(formulas[side], []))) for side in SIDES]


SIDES = ("printed_part", "computed_part")
LONG = sp.expand((a + b + c) ** 4)


@pytest.mark.parametrize(
    ("printed", "right", "expected"),
    [
        (a + 2 * b, a + 3 * b, [r"a+\boxed{2}b", r"a+\boxed{3}b"]),
        (a + b * x, a - c, [r"a\boxed{+bx}", r"a\boxed{-c}"]),
        (a / (b + 1), a / (b + 1) / c, [r"\frac{a}{b+1}", r"\frac{a}{(b+1)\boxed{c}}"]),
        (a - b, b - a, ["a-b", r"\boxed{-}(a-b)"]),
        (LONG + x, LONG + x**2, [r"\cdots\boxed{+x}", r"\cdots\boxed{+x^{2}}"]),
        ([a, b, c], [a, x, c], [r"\text{entry2:}b", r"\text{entry2:}x"]),
    ],
)
def test_the_part_that_differs_is_boxed(printed, right, expected):
    assert parts(printed, right) == expected


SOURCE = f"""\
import epicore as ec, sympy as sp
ec.typeset_claims()
a, b, c, x = sp.symbols("a b c x")
long = sp.expand((a + b + c) ** 6)
ec.claim("Table 1", "rate", "-5.867e-4", -0.00058672, headline=True)
ec.claim("(2)", "long", long, (a + b + c) ** 6)
ec.claim("(3)", "slip", long + x, long - x, verdict="misprint", repair=long - x)
ec.claim({HOSTILE!r}, {HOSTILE!r}, {HOSTILE!r}, verdict="unchecked", note={HOSTILE!r})
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("typeset") / "typeset.ipynb"
    store_notebook(path, SOURCE)
    notebook = nbformat.read(path, 4)
    last = 'ec.typeset_claims(False)\nec.claim("(4)", "plain", "2", 2)'
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in ("ec.claims()", last)]
    with execution.Pool(1) as pool:
        nbformat.write(pool.submit(notebook, path.parent).result().notebook, path)
    return path


def test_a_cell_s_claims_are_one_table(stored):
    _, cell, summary, plain = nbformat.read(stored, 4).cells
    (output,) = cell.outputs
    number, long, slip, hostile = BeautifulSoup(output.data["text/html"], "html.parser").select("tbody tr")
    printed, computed = (n.decode_contents() for n in number.select(".number"))
    assert (printed, computed) == ("−5.867×10<sup>−4</sup>", "−5.8672×10<sup>−4</sup>")
    assert "c^{6}" in long.details.get_text() and "c^{6}" not in long.summary.get_text()
    assert r"\boxed{{}- x}" in slip.get_text() and "Both in full" in slip.get_text()
    assert [span.get_text() for span in hostile.select(".mathjax_ignore")] == [HOSTILE] * 4 and not hostile.script
    assert [row["headline"] for row in output.data[CLAIMS_TYPE]] == [True, False, False, False]
    assert output.data["text/plain"].startswith("[reproduced] Table 1, rate: printed -5.867e-4; computed -0.00058672\n")
    assert len(BeautifulSoup(summary.outputs[0].data["text/html"], "html.parser").select("tbody tr")) == 4
    assert plain.outputs[0].text == "[reproduced] (4), plain: printed 2; computed 2\n"


@pytest.mark.tooling
@pytest.mark.parametrize(("old", "new"), [("", ""), ("-0.00058672", "-0.00058673"), ("−5.8672", "−5.8673")])
def test_nbval_and_reproduce_compare_typeset_claims(stored, tmp_path, old, new):
    notebook = nbformat.read(stored, 4)
    data = notebook.cells[1].outputs[0].data
    data.update({kind: data[kind].replace(old, new) for kind in ("text/plain", "text/html")})
    nbformat.write(notebook, path := tmp_path / "copy.ipynb")
    assert run_nbval(path).returncode == bool(old)
    assert main(["reproduce", str(path)]) == old.startswith("-")  # which reads the lines alone


def test_outside_a_notebook_the_line_is_printed_and_the_table_has_the_note(capsys):
    ec.typeset_claims()
    ec.claim("(9)", "noted", "2", 2, note=HOSTILE)
    assert capsys.readouterr().out == f"[reproduced] (9), noted: printed 2; computed 2\n    {HOSTILE}\n"
    page = BeautifulSoup(ec.claims()._repr_html_(), "html.parser")
    assert HOSTILE in repr(ec.claims()) and HOSTILE in page.select_one(".mathjax_ignore").get_text()
