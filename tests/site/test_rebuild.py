"""A second build executes the pages that have changed, and forgets no fault."""

import json
import re
import shutil

from built import build, soup
from pages import ROOT, store_notebook

#: A cell that notes each of its runs outside the book.
CELL = "with open('../runs', 'a') as file:\n    file.write('{} ')\nprint('the value is', {})"


def test_a_second_build_executes_only_what_has_changed(tmp_path):
    source, site = tmp_path / "source", tmp_path / "_build" / "html"
    shutil.copytree(ROOT / "book", source / "book")  # for the style sheets and the bibliography
    header = (ROOT / "book" / "using.md").read_text(encoding="utf-8").partition("# ")[0]
    manual = header + "# Manual\n\nPROSE\n\n```{code-cell}\n" + CELL.format("index", 0) + "\n```\n"
    (source / "_toc.yml").write_text("format: jb-book\nroot: index\nchapters:\n- file: one\n", encoding="utf-8")
    (source / "index.md").write_text(manual.replace("PROSE", "Prose."), encoding="utf-8")
    (source / "one.csv").write_text("1", encoding="utf-8")
    store_notebook(source / "one.ipynb", CELL.format("one", "open('one.csv').read()"))

    def executed(*options, passes=True):
        (tmp_path / "runs").write_text("", encoding="utf-8")
        result = build(source, tmp_path, options)
        assert (result.returncode == 0) == passes, result.stdout + result.stderr
        names = sorted((tmp_path / "runs").read_text(encoding="utf-8").split())
        assert sorted(re.findall(r"executed (\S+) in", result.stdout)) == names and "Kernel" not in result.stderr
        return names

    def text(name):
        return soup.__wrapped__(site / f"{name}.html").article.get_text()

    assert executed() == ["index", "one"]
    (source / "index.md").write_text(manual.replace("PROSE", "A [broken link](nowhere.md)."), encoding="utf-8")
    assert executed(passes=False) == executed(passes=False) == []
    (source / "index.md").write_text(manual.replace("PROSE", "Better prose."), encoding="utf-8")
    assert executed() == [] and "Better prose." in text("index") and "the value is 0" in text("index")
    (source / "one.csv").write_text("2", encoding="utf-8")
    assert executed() == ["one"] and "the value is 2" in text("one")
    assert executed("--all") == ["index", "one"]


def test_the_second_release_s_claims_make_the_same_rows(tmp_path):
    """From the outputs that it stored."""
    released = ROOT / "tests" / "release" / "v2"
    shutil.copy(released / "claims.ipynb", tmp_path)
    (tmp_path / "index.md").write_text("# Scores\n\n```{scoreboard}\n```\n", encoding="utf-8")
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: index\nchapters:\n- file: claims\n", encoding="utf-8")
    result = build(tmp_path, tmp_path, execute={"execute_notebooks": "off"})
    assert result.returncode == 0, result.stdout + result.stderr
    old, new = (json.loads((f / "claims.json").read_text("utf-8")) for f in (released, tmp_path / "_build" / "html"))
    assert len(old) == 5 and [{key: now[key] for key in row} for row, now in zip(old, new, strict=True)] == old
