"""The claims on the site: in the chapters, on the front page and on the scoreboard."""

import json
import re
from urllib.parse import urlsplit

import nbformat
import pytest
from built import PAGES, build, soup, visit
from pages import FIRST_FIVE, KEYS, store_notebook

WIDTHS = [1280, 390]
HOSTILE = "<script>alert(1)</script> $x$ \\(y\\) | `z` & </td>"


@pytest.fixture(scope="module")
def claims(site):
    return json.loads((site / "claims.json").read_text(encoding="utf-8"))


def names(rows):
    return [row.select_one(".claim-name, .claim-wide-name").get_text() for row in rows]


def name(claim):
    return f"{claim['place']}, {claim['quantity']}"


def shown(page):
    return page.locator("#claim-list :is(.claim-name, .claim-wide-name):is(td):visible").all_text_contents()


def test_claims_json_holds_every_claim_and_points_at_its_row(site, claims):
    assert {claim["paper"] for claim in claims} == set(KEYS)
    rows = {}
    for page in filter(lambda page: page.startswith("notebooks/"), PAGES):
        for cell in soup(site / f"{page}.html").select("div.cell[id^=cell-]"):
            found = cell.select(".claims tbody tr")
            rows |= {(f"{page}.html#{cell['id']}", key): row for key, row in zip(names(found), found, strict=True)}
    assert set(rows) == {(claim["url"], name(claim)) for claim in claims}
    for claim in claims:
        row = rows[claim["url"], name(claim)]
        assert claim["link"] == f"{claim['url'].partition('#')[0]}#{row['id']}"
        assert row.select_one(".verdict").get_text() == claim["verdict"] and claim["note"] in row.get_text()
        assert bool(row.select(".math")) == bool(claim["formulas"]) == (claim["printed"] == "a formula")
        assert ("proved" in row.select_one(".claim-verdict").get_text()) == bool(claim["bound"])
    assert names(soup(site / "book/scoreboard.html").select("#claim-list tbody tr")) == list(map(name, claims))
    pairs = [c for c in claims if c["evidence"] == "proved: exactly 2"]
    assert {(c["computed"], c["bound"]) for c in pairs} == {("exactly 2", "exactly")} and len(pairs) > 3


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"book/reference"}))
def test_no_claim_is_a_log_line_or_a_bare_formula(site, page):
    html = soup(site / f"{page}.html")
    assert not re.search(r"(?m)^\[\w+\] .*: printed ", html.article.get_text())
    assert [text for cell in html.select(".claims td") if "a formula" in (text := cell.get_text())] == []


def test_the_front_page_and_each_chapter_have_their_headline_numbers(site, claims):
    headlines = [claim for claim in claims if claim["headline"]]
    (table,) = soup(site / "book/index.html").select(".claims")
    assert [a["href"] for a in table.select("a")] == [f"../{claim['link']}" for claim in headlines]
    for symbol in ("Γ", "κ", "G ", "c₂₀", "c₁₁", "l₁", "σ₁", "σ₂"):
        assert any(symbol in claim["quantity"] for claim in headlines), symbol
    for key in KEYS:
        first = soup(site / f"notebooks/{key}.html").select_one("article section section")
        assert names(first.select("tbody tr")) == [name(claim) for claim in headlines if claim["paper"] == key]
        assert "cycles" in first.get_text() if key in FIRST_FIVE else first.select("tbody tr")


@pytest.mark.parametrize("width", WIDTHS)
def test_the_scoreboard_filters(page, site, claims, width):
    page.set_viewport_size({"width": width, "height": 900})
    visit(page, site, "book/scoreboard")
    assert shown(page) == []
    assert page.locator("#what-differs .verdict").count() == sum(claim["verdict"] == "differs" for claim in claims)
    assert width < 600 or page.locator("#every-claim").bounding_box()["y"] < 3 * 900
    page.get_by_label("Verdict").select_option("misprint")
    assert shown(page) == [name(c) for c in claims if c["verdict"] == "misprint"]
    page.get_by_label("Paper").select_option("hu2011")
    expected = [name(c) for c in claims if (c["paper"], c["verdict"]) == ("hu2011", "misprint")]
    assert shown(page) == expected and page.locator("form output").inner_text() == f"{len(expected)} claims"
    page.reload()
    assert shown(page) == expected
    page.get_by_label("Verdict").select_option("")
    search = page.locator("#claim-list [type=search]")
    search.fill("KAPPA example 5.3")
    assert shown(page) == ["Example 5.3(iii), κ"]
    search.fill("<no such> (claim")
    assert shown(page) == [] and page.locator("form output").inner_text() == "No claims"
    page.locator('.totals a[href*="paper=yuan2019&verdict=differs"]').click()
    page.wait_for_url("**/*yuan2019*")
    assert shown(page) == [name(c) for c in claims if (c["paper"], c["verdict"]) == ("yuan2019", "differs")]


@pytest.mark.parametrize("width", WIDTHS)
def test_links_bring_their_place_into_view(page, site, claims, width):
    def arrives(link, text):
        address = urlsplit(link.get_attribute("href")).fragment
        link.click()
        page.wait_for_function(
            """id => { const top = document.getElementById(id)?.getBoundingClientRect().top;
                       return document.readyState === "complete" && top >= 0 && top < 200 }""",
            arg=address,
        )
        assert text in page.locator(f"#{address}:visible").inner_text()

    page.set_viewport_size({"width": width, "height": 900})
    visit(page, site, "book/index")
    arrives(page.locator(".claims a", has_text="Example 5.3(iii)"), "0.0001463")
    page.locator(".places summary", has_text="Theorems").click()
    arrives(page.locator(".places tr", has_text="Theorem 4.2").locator("a").first, "Theorem 4.2.")
    page.goto(f"{site.as_uri()}/{next(c['url'] for c in claims if c['place'] == '(47)' and c['paper'] == 'hu2011')}")
    page.locator(".cell:target").get_by_text("(47)").locator("visible=true").first.wait_for()  # in a folded cell


def test_the_scoreboard_reads_with_scripts_off(browser, site, claims):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((site / "book/scoreboard.html").as_uri())
        page.locator("#hu2011 > summary").click()
        assert shown(page) == [name(claim) for claim in claims if claim["paper"] == "hu2011"]
        assert page.locator("#hu2011 math:visible").count() > 30 and not page.locator("#claim-list form").is_visible()
        assert "\\" not in page.locator("article").inner_text()


@pytest.mark.parametrize("key", KEYS)
def test_the_index_has_each_caption_and_each_claim_s_place(site, claims, key):
    html = soup(site / f"notebooks/{key}.html")
    index = {row.th.get_text(): [a["href"] for a in row.select("a")] for row in html.select(".places tbody tr")}
    leads = [
        s
        for s in html.select("section section p > strong")
        if re.fullmatch(r"(Figure|Theorem|Lemma) [\d.]+\.", s.get_text())
    ]
    assert len(leads) > (4 if key in FIRST_FIVE else 0)
    # A summary at the end may name a theorem again, and the index leads to its statement.
    for lead in {lead.get_text(): lead for lead in reversed(leads)}.values():
        is_caption = "figure-caption" in lead.parent.get("class", [])
        target = lead.find_previous("img") if is_caption else lead.parent
        assert index[lead.get_text()[:-1]][0] == f"#{target['id']}"
    for claim in claims:
        if claim["paper"] == key and re.fullmatch(r"\([\d.]+\)|Theorem [\d.]+", claim["place"]):
            assert claim["place"] in index


@pytest.mark.parametrize("typeset", [True, False], ids=["typeset", "lines"])
def test_a_claim_s_text_stays_text(page, tmp_path, typeset):
    (tmp_path / "index.md").write_text("# Scores\n\n```{scoreboard}\n```\n", encoding="utf-8")
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: index\nchapters:\n- file: sixth\n", encoding="utf-8")
    source = (
        f"import epicore as ec\nec.typeset_claims({typeset})\nprint('kept')\ntext = {HOSTILE!r}\n"
        "ec.claim(text, text, text, text, note=text, headline=True)\nec.claims()"
    )
    store_notebook(tmp_path / "sixth.ipynb", source)
    result = build(tmp_path, tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    page.on("dialog", lambda dialog: pytest.fail("a claim's text ran as a script"))
    for target in ("index", "sixth"):
        visit(page, tmp_path / "_build" / "html", target)
        rows = page.locator(".claims tbody tr").all_text_contents()
        assert rows and all(row.count(HOSTILE) >= 4 for row in rows)
        assert page.locator(".claims :is(mjx-container, script)").count() == 0
    assert page.locator(".stream").inner_text().strip() == "kept"
    assert nbformat.read(tmp_path / "sixth.ipynb", 4).cells[1].outputs == []
