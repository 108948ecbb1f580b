"""The rules that make a chapter readable and its verdicts fair, and proof that its headline checks can fail."""

import ast
import multiprocessing
import re
import tomllib
from concurrent.futures import ProcessPoolExecutor

import nbformat
import pytest
from pages import ROOT, sources

from epicore.cli import cells
from epicore.cli.chapters import stored_text
from epicore.verdicts import nearly_agrees

#: The chapters on papers, whose names end in a year.
KEYS = [path.stem for path in sorted((ROOT / "notebooks").glob("*[0-9][0-9][0-9][0-9].ipynb"))]
LONGEST_CELL = 40
WORDS_PER_LINE = 22
FOLDED = {"hide-input", "hide-cell"}
NUMBER = r"[-+]?\d[\d.]*(?:e[-+]?\d+)?"
#: For each paper, wrong coefficients to type into the formula behind each headline number.
MISTAKES = [
    pytest.param(path.stem, mistake, id=f"{path.stem}-{mistake['number']}")
    for path in sorted((ROOT / "tests" / "mistakes").glob("*.toml"))
    for mistake in tomllib.loads(path.read_text(encoding="utf-8"))["mistake"]
]


def chapter(key):
    return ROOT / "notebooks" / f"{key}.ipynb"


def words_and_lines(notebook):
    """Words of prose, without the formulas and the targets of links, and lines of code that the site shows unfolded."""
    prose = " ".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$|\]\(.*?\)", " ", prose, flags=re.DOTALL)
    shown = [c for c in notebook.cells if c.cell_type == "code" and not FOLDED & set(c.metadata.get("tags", []))]
    lines = [line for cell in shown for line in cell.source.splitlines() if line.strip()]
    return sum(bool(re.search(r"\w", word)) for word in prose.split()), len(lines)


@pytest.mark.parametrize("key", [*KEYS, "primer"])
def test_cells_are_short_and_explained(key):
    words, lines = words_and_lines(nbformat.read(chapter(key), 4))
    assert max(len(source.splitlines()) for source in sources(chapter(key))) <= LONGEST_CELL
    assert words >= WORDS_PER_LINE * lines, f"{words} words for {lines} lines"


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
    text = "\n".join(stored_text(cell) for cell in nbformat.read(chapter(key), 4).cells if cell.cell_type == "code")
    assert "[reproduced] " in text
    numbers = rf"\(?{NUMBER}(?:, {NUMBER})*\)?"
    for line in re.finditer(rf"(?m)^\[(?:misprint|differs)\] .*: printed ({numbers}); computed ({numbers})", text):
        computed = [float(number) for number in re.findall(NUMBER, line[2])]
        assert not nearly_agrees(line[1], computed), line[0]


def test_every_chapter_has_mistakes_to_catch():
    assert {mistake.values[0] for mistake in MISTAKES} == set(KEYS)


@pytest.mark.parametrize(("key", "mistake"), MISTAKES)
def test_a_wrong_coefficient_fails_its_claim(key, mistake):
    code = sources(chapter(key))
    assert "".join(code).count(mistake["right"]) == 1
    wrong = [source.replace(mistake["right"], mistake["wrong"]) for source in code]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        _, failure = pool.submit(cells.run, chapter(key), wrong).result()
    assert f"raised ClaimError: {mistake['fails']}" in failure
