"""The built site, opened from file://."""

import ast
import json
import re
from functools import cache
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from built import CONFIG, PAGES, PLAIN_BUILD, build, soup, visit, visit_without_formulas
from pages import FIRST_FIVE, KEYS, ROOT, store_notebook

import epicore as ec


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere_and_figures_have_alt_text_and_open_at_full_size(site, name):
    path = site / f"{name}.html"
    for tag in soup(path).select("a[href], img[src]"):
        url = urlsplit(tag.get("href") or tag["src"])
        if not url.scheme:
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            assert target.is_file(), tag
            assert not url.fragment or unquote(url.fragment) in anchors(target), tag
    for image in soup(path).select("article img:not(.epicore-atlas img)"):
        assert " " in image["alt"] and image.parent.get("href") == image["src"], image
    assert bool(soup(path).select("a[href*=mybinder]")) <= bool(CONFIG["repository"]["url"])


@cache
def anchors(path):
    return {tag["id"] for tag in soup(path).select("[id]")}


@pytest.mark.parametrize("name", [*PAGES, "search", "genindex"])
def test_a_page_is_typeset_and_fits_a_phone(page, site, name):
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, site, name)
    page.evaluate("document.querySelectorAll('article details').forEach(fold => fold.open = true)")
    assert page.locator(".math:not(:has(mjx-container)), mjx-merror, mjx-mtext[style*=red]").all_inner_texts() == []
    prose = page.locator("article :is(p, h1, h2, h3):not(:has(code))").all_inner_texts()
    assert [text for text in prose if re.search(r"\$|\\[a-z(]", text)] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    # The theme clips what overflows, so look for anything that sticks out and cannot be scrolled to.
    cut_off = """[...document.querySelectorAll("article :is(table, img, pre, mjx-math, svg, input, button)")]
        .filter(node => {
            if (node.getBoundingClientRect().right <= 391) return false;
            for (; node.tagName !== "ARTICLE"; node = node.parentElement)
                if (getComputedStyle(node).overflowX === "auto" && node.getBoundingClientRect().right <= 391)
                    return false;
            return true;
        }).map(node => node.parentElement.textContent.slice(0, 80))"""
    assert page.evaluate(cut_off) == []
    # Whatever hides a part of itself says that it scrolls.
    unmarked = """async () => {
        for (let n = 0; n < 3; n++) await new Promise(requestAnimationFrame);
        return [...document.querySelectorAll("article :not(mjx-container *, svg *, pre *)")]
            .filter(node => (node.matches("span.math") ? node.querySelector("mjx-math").offsetWidth : node.scrollWidth)
                > node.clientWidth + 2)
            .filter(node => getComputedStyle(node).overflowX !== "visible")
            .filter(node => !getComputedStyle(node, "::before").content.includes("scrolls"))
            .map(node => `${node.tagName}.${node.className}: ${node.textContent.slice(0, 80)}`);
    }"""
    assert page.evaluate(unmarked) == []
    assert [text for text in page.locator("span.math.scrolls").all_text_contents() if len(text) < 3] == []


@pytest.mark.parametrize("key", KEYS)
def test_a_chapter_s_explorer(page, site, key):
    cell = next(c for c in nbformat.read(ROOT / "notebooks" / f"{key}.ipynb", 4).cells if "ec.explore(" in c.source)
    *before, last = map(ast.unparse, ast.parse(cell.source).body)
    exec("\n".join([*before, f"explorer = {last}"]), names := {"ec": ec})
    visit_without_formulas(page, site, f"notebooks/{key}")
    root = page.locator(".epicore-explorer").element_handle()
    find, counts = root.query_selector, set()
    presets = names["explorer"].presets
    for button, (label, setting) in zip(root.query_selector_all("button"), presets.items(), strict=True):
        button.click()
        census = ec.cycles(setting.model)
        assert button.inner_text() == label and button.get_attribute("aria-pressed") == "true"
        drawn = root.query_selector_all(".portrait :is(.stable, .unstable)")
        assert [path.get_attribute("class") == "stable" for path in drawn] == [c.stable for c in census]
        assert len(census) == 2 or "two cycles" not in label.lower()
        counts.add(len(census))

        *start, duration = (float(field.input_value()) for field in root.query_selector_all("[type=number]"))
        orbit = ec.simulate(setting.model, dict(zip(setting.model.variables, start, strict=True)), duration)
        ends = [float(part.split(" = ")[1]) for part in find(".ending").inner_text()[:-1].split(", ")[1:]]
        assert ends == pytest.approx([values[-1] for values in orbit.values.values()], rel=1e-4, abs=1e-9)

        pictures = set()
        for end in "Home", "End":
            find("[type=range]").press(end)
            pictures.add(find(".portrait").inner_html())
            assert (
                find(".summary").inner_text().startswith("Equilibria") and "stops" not in find(".ending").inner_text()
            )
        assert len(pictures) == 2 and "NaN" not in "".join(pictures)
    assert 2 in counts if key in FIRST_FIVE else counts
    find("[type=range]").press("ArrowLeft")  # which the theme takes to mean the previous page
    assert page.url.endswith(f"{key}.html") and find("[type=range]").is_visible()


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_an_explorer_s_text_stands_out_in_both_themes(page, site, theme):
    page.emulate_media(color_scheme=theme)
    visit_without_formulas(page, site, "notebooks/primer")
    colours = page.locator(".epicore-explorer").evaluate("""node => {
        const ink = getComputedStyle(node).color;
        while (getComputedStyle(node).backgroundColor === "rgba(0, 0, 0, 0)") node = node.parentElement;
        return [ink, getComputedStyle(node).backgroundColor];
    }""")
    ink, paper = (sum(map(int, re.findall(r"\d+", colour)[:3])) / 3 for colour in colours)
    assert (paper - ink if theme == "light" else ink - paper) > 150


def test_a_dependency_s_first_notice_does_not_fail_the_build_but_a_warning_does(tmp_path, slow_fonts):
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: index\n", encoding="utf-8")
    centre = '{"x": "a*x - y", "y": "x"}, {"a": 0}, {"x": (-1, 1), "y": (-1, 1)}'
    store_notebook(tmp_path / "index.ipynb", "import matplotlib.pyplot")
    result = build(tmp_path, tmp_path)
    assert result.returncode == 0 and list(tmp_path.rglob("fontlist*")), result.stdout + result.stderr
    store_notebook(tmp_path / "index.ipynb", f'import epicore as ec\nec.diagram(ec.Model({centre}), {{"a": (-1, 1)}})')
    result = build(tmp_path, tmp_path)
    assert result.returncode and "stderr was found" in result.stdout + result.stderr


def test_a_new_paper_is_executed_afresh_and_scored(tmp_path):
    source = (
        "import epicore as ec\n"
        "for place in ['Table 1, row 2']:\n    ec.claim(place, '</script><b>, x', '0.33', 1/{})\nec.claims()"
    )
    stale = nbformat.v4.new_output("stream", text="[reproduced] Old, y: printed 1; computed 1\n")
    (tmp_path / "index.md").write_text("# Scores\n\n```{scoreboard}\n```\n", encoding="utf-8")
    header = (ROOT / "book" / "using.md").read_text(encoding="utf-8").partition("# ")[0]
    (tmp_path / "manual.md").write_text(header + "# Manual\n\n```{code-cell}\n1\n```\n", encoding="utf-8")
    contents = "format: jb-book\nroot: index\nchapters:\n- file: sixth\n- file: manual\n"
    (tmp_path / "_toc.yml").write_text(contents, encoding="utf-8")

    def attempt(divisor):
        cells = [nbformat.v4.new_markdown_cell("# Sixth"), nbformat.v4.new_code_cell(source.format(divisor))]
        cells[1].outputs = [stale]
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "sixth.ipynb")
        repository = {"url": "https://github.com/example/example", "branch": "main"}
        return build(tmp_path, tmp_path, program=PLAIN_BUILD, repository=repository)

    result, out = attempt(3), tmp_path / "_build" / "html"
    assert result.returncode == 0, result.stdout + result.stderr
    (claim,) = json.loads((out / "claims.json").read_text(encoding="utf-8"))
    (released,) = json.loads((ROOT / "tests/release/v1/claims.json").read_text(encoding="utf-8"))
    assert {key: claim[key] for key in released} == released
    assert "</script><b>, x" in soup(out / "index.html").select_one(".claims").get_text()
    assert soup(out / "sixth.html").select('a[href^="https://mybinder.org/v2/gh/example/example/main"]')
    assert soup(out / "manual.html").select('a[href^="https://mybinder.org"][href$="/manual.ipynb"]')
    result = attempt(4)
    assert result.returncode and "ClaimError" in result.stdout + result.stderr
