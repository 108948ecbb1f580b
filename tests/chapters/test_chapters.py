"""The rules that make a chapter readable and its verdicts fair."""

import ast
import re

import cell_names
import nbformat
import pytest
from pages import EXECUTABLE, FIRST_FIVE, KEYS, MISTAKES, NOTEBOOKS, ROOT, chapter, sources
from pybtex.database import parse_file

from epicore.claiming.agreement import nearly_agrees
from epicore.claiming.claim_cells import CLAIMS_TYPE, FINGERPRINTS_KEY
from epicore.cli.chapters import stored_text

LONGEST_CELL = 40
NUMBER = r"[-+]?\d[\d.]*(?:e[-+]?\d+)?"
AUDIT = "## Checking the paper"


def cells(key):
    return nbformat.read(chapter(key), 4).cells


def claims_in(some_cells):
    outputs = [output for cell in some_cells for output in cell.get("outputs", [])]
    return [row for output in outputs for row in output.get("data", {}).get(CLAIMS_TYPE, [])]


def prose(key):
    return "\n\n".join(cell.source for cell in cells(key) if cell.cell_type == "markdown")


@pytest.mark.parametrize("key", [*KEYS, "primer"])
def test_cells_are_short(key):
    assert max(len(source.splitlines()) for source in sources(chapter(key))) <= LONGEST_CELL


@pytest.mark.parametrize("key", KEYS)
def test_a_chapter_and_the_primer_link_to_each_other(key):
    assert "(primer.ipynb#" in chapter(key).read_text(encoding="utf-8")
    assert f"({key}.ipynb" in chapter("primer").read_text(encoding="utf-8")


@pytest.mark.parametrize("key", [*KEYS, "proofs"])
def test_no_verdict_is_chosen_at_run_time(key):
    tree = ast.parse("\n".join(sources(chapter(key))))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func) == "ec.claim"]
    chosen = [
        ast.unparse(call)
        for call in calls
        for option in call.keywords
        if option.arg is None or (option.arg == "verdict" and not isinstance(option.value, ast.Constant))
    ]
    assert calls and not chosen


@pytest.mark.parametrize("key", [*KEYS, "proofs"])
def test_no_paper_is_faulted_for_its_last_digits(key):
    text = "\n".join(stored_text(cell) for cell in cells(key) if cell.cell_type == "code")
    assert "[reproduced] " in text
    numbers = rf"\(?{NUMBER}(?:, {NUMBER})*\)?"
    for line in re.finditer(rf"(?m)^\[(?:misprint|differs)\] .*: printed ({numbers}); computed ({numbers})", text):
        computed = [float(number) for number in re.findall(NUMBER, line[2])]
        assert not nearly_agrees(line[1], computed), line[0]


@pytest.mark.parametrize("key", KEYS)
def test_each_claim_on_formulas_is_stored_with_its_fingerprint(key):
    """nbval does not compare them, and without them ``epicore reproduce`` would not see a formula change."""
    outputs = [output for cell in cells(key) for output in cell.get("outputs", [])]
    rows = claims_in(cells(key))
    stored = [name for output in outputs for name, _ in output.get("metadata", {}).get(FINGERPRINTS_KEY, [])]
    assert rows and stored == [f"{row['place']}, {row['quantity']}" for row in rows if row["formulas"]], "refresh it"


@pytest.mark.parametrize("path", EXECUTABLE, ids=lambda path: path.stem)
def test_no_page_reports_progress(path):
    """A diagram does so by default once it has taken some seconds. On a slow machine, that would fail the page."""
    nodes = list(ast.walk(ast.parse("\n".join(sources(path)))))
    quiet = {"progress=False"} | {
        f"**{ast.unparse(node.targets[0])}"
        for node in nodes
        if isinstance(node, ast.Assign) and "'progress': False" in ast.unparse(node.value)
    }
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in ("ec.diagram", "ec.atlas")]
    assert [ast.unparse(call) for call in calls if not quiet & set(map(ast.unparse, call.keywords))] == []


@pytest.mark.parametrize("key", sorted(FIRST_FIVE))
def test_the_lecture_comes_first_and_argues_no_verdict(key):
    ending = ["## What it means for control", "## Explore the model", "## Exercises", AUDIT]
    assert re.findall(r"(?m)^## .*", prose(key))[-4:] == ending
    audit = next(n for n, cell in enumerate(cells(key)) if AUDIT in cell.source)
    in_lecture = claims_in(cells(key)[:audit])
    assert in_lecture and all(row["headline"] and row["verdict"] in ("reproduced", "convention") for row in in_lecture)


@pytest.mark.parametrize("key", sorted(FIRST_FIVE))
def test_each_headline_number_has_two_routes(key):
    routes = {(row["place"], row["quantity"]): row["routes"] for row in claims_in(cells(key)) if row["headline"]}
    assert routes and routes == dict.fromkeys(routes, 2)


@pytest.mark.parametrize("key", [*sorted(FIRST_FIVE), "primer", "proofs"])
def test_each_exercise_has_a_folded_solution_whose_code_checks_it(key):
    page = cells(key)
    pairs = [(cell, page[n + 1]) for n, cell in enumerate(page) if "**Exercise " in cell.source]
    assert 3 <= len(pairs) <= 5
    for exercise, code in pairs:
        assert "<details><summary>Solution</summary>" in exercise.source
        assert {"solution", "hide-cell"} <= set(code.metadata.tags) and "assert " in code.source


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_cited_source_is_in_the_bibliography(path):
    entries = parse_file(ROOT / "book" / "references.bib").entries.values()
    works = {(" ".join(e.persons["author"][0].last_names), e.fields["year"]) for e in entries}
    cited = re.findall(r"\[([^]]*)\]\(\.\./book/sources\.md\)", prose(path.stem))
    assert cited or path.stem not in FIRST_FIVE
    assert [name for name in cited if not any(author in name and year in name for author, year in works)] == []


@pytest.mark.parametrize("path", EXECUTABLE, ids=lambda path: path.stem)
def test_a_name_that_passes_between_cells_is_bound_in_only_one(path):
    """The cells can then be run again in any order."""
    assert cell_names.rebound(sources(path)) == {}


@pytest.mark.parametrize(
    "code, names",
    [
        (["k = 1", "print(k)", "k = 2"], ["k"]),
        (["k = 1", "k += 1"], ["k"]),
        (["k = 1\ndef f(): return k", "for k in 1, 2: print(k)", "f()"], ["k"]),
        (["for k in 1, 2: print(k)", "k = 3\nprint([k for _ in 'ab'])"], []),
    ],
)
def test_a_name_that_is_bound_twice_is_noticed_only_if_it_passes_between_cells(code, names):
    assert list(cell_names.rebound(code)) == names


def test_every_chapter_has_mistakes_to_catch():
    assert {key for key, mistakes in MISTAKES.items() if mistakes} == set(KEYS)


@pytest.mark.parametrize("key", MISTAKES)
def test_each_mistake_has_one_place(key):
    code = "".join(sources(chapter(key)))
    assert {m["number"]: code.count(m["right"]) for m in MISTAKES[key]} == {m["number"]: 1 for m in MISTAKES[key]}
