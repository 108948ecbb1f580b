"""A reader comes with a question, on a laptop or a phone, in Chromium or Firefox."""

import pytest

#: Whether the element that the address names has its top on the screen, below the header.
LANDED = """() => {
    const top = document.querySelector(":target")?.getBoundingClientRect().top;
    return document.readyState === "complete" && top >= 0 && top < innerHeight / 2;
}"""
#: For each query, the page of the first result, and words of that result.
FIRST_RESULTS = {
    "Theorem 4.2": ("hu2011", "Theorem 4.2. Let"),
    "perez thm 14": ("perez2019", "Theorem 14"),
    "Hu, Fig. 9": ("hu2011", "Figure 9."),
    "R0": ("primer", "reproduction number"),
    "Perez": ("perez2019", "Pérez"),
    "Lienard": ("primer", "Liénard form"),
    "Bogdanov": ("primer", "The Bogdanov-Takens point"),
    "Lyapunov coefficient": ("primer", "Focal values"),
    "install": ("running", "Installing"),
}


@pytest.fixture(params=[1280, 390])
def reader(request, any_page):
    any_page.set_viewport_size({"width": request.param, "height": 800})
    return any_page


def typeset(page):
    page.wait_for_function("() => document.readyState === 'complete'")
    page.evaluate("async () => { await window.MathJax?.startup?.promise }")


def click(page, selector, text=""):
    """Click with the mouse on the first such element that has that text."""
    find = """([selector, text]) => {
        const node = [...document.querySelectorAll(selector)].find(n => n.textContent.includes(text) && n.offsetWidth);
        node.scrollIntoView({block: "center", behavior: "instant"});
        const box = node.getClientRects()[0];
        return [box.left + Math.min(box.width / 2, 40), box.top + box.height / 2];
    }"""
    page.mouse.click(*page.evaluate(find, [selector, text]))


def type_in(page, selector, text):
    fill = """([selector, text]) => {
        const box = Object.assign(document.querySelector(selector), {value: text});
        box.dispatchEvent(new Event("input", {bubbles: true}));
    }"""
    page.evaluate(fill, [selector, text])


def test_search_finds_places_symbols_and_names(reader, site):
    def results(query=None):
        if query is not None:
            type_in(reader, ".bd-search-container input", query)
        reader.wait_for_function("() => !document.querySelector('#results .math:not(:has(mjx-container))')")
        read = "() => [...document.querySelectorAll('#results li')].map(li => [li.children[0].href, li.innerText])"
        return reader.evaluate(read)

    reader.goto(f"{(site / 'search.html').as_uri()}?q=Figure+5")
    reader.wait_for_function("() => document.querySelector('#results li')")
    captions = results()[:5]
    assert len({address.partition("#")[0] for address, _ in captions}) == 5
    assert all("/notebooks/" in address and "Figure" in text for address, text in captions)
    for query, (name, words) in FIRST_RESULTS.items():
        found = results(query)
        assert f"/{name}.html#" in found[0][0] and words in found[0][1], (query, found[0])
        assert not any("\\" in text for _, text in found)
    assert results("<img src=x onerror=alert(1)> $x$ (") == []
    assert reader.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
    results("Theorem 4.2")
    click(reader, "#results a")
    reader.wait_for_function(LANDED)
    assert reader.evaluate("() => document.querySelector(':target').innerText").startswith("Theorem 4.2.")


def test_the_scoreboard_reads_the_same_words_and_its_links_land_on_the_row(reader, site):
    def rows(query):
        type_in(reader, "#claim-list [type=search]", query)
        read = """() => [...document.querySelectorAll("#claim-list tr[data-words]:not([hidden])")]
            .map(row => [row.closest("details.paper").id, row.querySelector("a").innerText, row.dataset.words])"""
        return reader.evaluate(read)

    reader.goto((site / "book/scoreboard.html").as_uri())
    typeset(reader)
    assert any(place == "Figures 8 and 16" for _, place, _ in rows("Figure 16"))
    assert {paper for paper, _, words in rows("Hu kappa") if "κ" in words} == {"hu2011"}
    assert rows("Fig. 5") == rows("figure 5") != []
    assert not any(place.startswith(("Figure 10", "Figure 12")) for _, place, _ in rows("Figure 1"))
    rows("")

    click(reader, "#hu2011 > summary")
    click(reader, "#hu2011 a", "(47)")  # in a folded cell
    reader.wait_for_function("() => location.pathname.endsWith('hu2011.html')")
    typeset(reader)
    reader.wait_for_function(LANDED)
    marked = (
        "() => (row => [row.innerText, getComputedStyle(row).backgroundColor])(document.querySelector('tr:target'))"
    )
    text, colour = reader.evaluate(marked)
    assert "(47)" in text and colour != "rgba(0, 0, 0, 0)"

    reader.evaluate("() => { setTimeout(() => history.back()) }")
    reader.wait_for_function(
        """() => {
            const link = [...document.querySelectorAll("#hu2011[open] a")].find(a => a.textContent === "(47)");
            const top = link?.getBoundingClientRect().top;
            return top > 0 && top < innerHeight;
        }"""
    )


def test_a_figure_is_shown_by_its_link_and_opens_large_with_its_caption(reader, site):
    reader.goto((site / "notebooks/hu2011.html").as_uri())
    typeset(reader)
    click(reader, ".places summary", "Figures")
    click(reader, ".places a", "Two cycles at the printed value")
    reader.wait_for_function(LANDED)
    size = "selector => (img => img.getBoundingClientRect().width / img.naturalWidth)(document.querySelector(selector))"
    on_page, is_phone = reader.evaluate(size, "img:target"), reader.evaluate("() => innerWidth < 600")
    assert on_page > 0.75  # so that a legend of 11 pixels can be read

    click(reader, "img:target")
    reader.wait_for_function("() => document.querySelector('dialog.enlarged img')?.naturalWidth")
    assert reader.evaluate("() => document.querySelector('dialog.enlarged p').innerText").startswith("Figure 9.")
    assert is_phone or reader.evaluate(size, "dialog.enlarged img") > 1.4 * on_page
    reader.keyboard.press("Escape")
    reader.wait_for_function("() => !document.querySelector('dialog.enlarged')")

    if is_phone:
        reader.wait_for_function("() => document.querySelector('img:target').closest('.scrolls')")
        click(reader, ".secondary-toggle")
        reader.wait_for_function("() => document.querySelector('dialog[open] .bd-toc-nav, dialog[open] nav')")
        reader.evaluate(
            "() => Promise.all(document.getAnimations().map(animation => animation.finished)).then(() => 0)"
        )
        click(reader, "dialog[open] a", "Exercises")
        reader.wait_for_function("() => !document.querySelector('dialog[open]')")
        reader.wait_for_function(LANDED)
        click(reader, ".epicore-atlas button", "5")
        reader.wait_for_function(
            """() => (box => box.top >= 0 && box.bottom <= innerHeight)(
                document.querySelector(".portraits > div:not([hidden]) img").getBoundingClientRect())"""
        )
