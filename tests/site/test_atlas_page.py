"""Click through an atlas: on the site, on a page of its own, and in JupyterLab."""

import pytest
from built import visit, visit_without_formulas
from pages import FIRST_FIVE, WITH_ATLAS
from playwright.sync_api import expect
from systems import BAUTIN

import epicore as ec

BOX = {"b1": (-0.5, 0.5), "b2": (-1, 1.2)}
#: The point of the page, among those of a grid, that is farthest inside a region's outline.
INSIDE = """path => {
    path.ownerSVGElement.scrollIntoView({block: "center", behavior: "instant"});
    const box = path.ownerSVGElement.getBoundingClientRect(), hits = (x, y) => document.elementFromPoint(x, y) === path;
    for (const room of [8, 3, 1])
        for (let y = box.top; y < box.bottom; y += 2 * room)
            for (let x = box.left; x < box.right; x += 2 * room)
                if ([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]].every(([i, j]) => hits(x + i * room, y + j * room)))
                    return [x, y];
}"""


def click_through(page):
    """Each region can be hit with the mouse, which shows its portrait and no other."""
    root = page.locator(".epicore-atlas")
    rows = root.locator("tbody tr").all()
    for row in rows:
        label, *_, description = row.locator("td").all_inner_texts()
        page.mouse.click(*root.locator(f"path[data-region='{label}']").evaluate(INSIDE))
        expect(root.locator(".portraits > div:visible")).to_contain_text(f"Region {label}: {description}.")
        expect(root.locator("[aria-pressed=true]")).to_have_text(label)
    for box in root.locator("rect").all():  # over the number of a thin region, which stands outside it
        root.locator("button").first.click()
        box.click()
        expect(root.locator("[aria-pressed=true]")).to_have_text(box.get_attribute("data-region"))
    return len(rows)


def use_the_keyboard(page):
    page.locator(".epicore-atlas button").first.focus()
    for key, label in [("Enter", 1), ("ArrowRight", 2), ("End", 3), ("ArrowRight", 1), ("ArrowLeft", 3), ("Home", 1)]:
        page.keyboard.press(key)
        expect(page.locator(".portraits > div:visible")).to_contain_text(f"Region {label}:")


@pytest.mark.parametrize("key", WITH_ATLAS)
def test_a_chapter_s_atlas(page, site, key):
    """One chapter is enough to show that typesetting leaves an atlas alone."""
    (visit if key == "hu2011" else visit_without_formulas)(page, site, f"notebooks/{key}")
    assert click_through(page) >= (5 if key in FIRST_FIVE else 1)
    assert page.locator(".epicore-atlas rect").count() or key not in ("hu2011", "pan2022")
    assert "inside two cycles" in page.locator(".epicore-atlas table").inner_text() or key not in FIRST_FIVE


def test_a_click_lands_in_the_region_under_the_pointer(page, tmp_path):
    path = tmp_path / "atlas.html"
    path.write_text('<meta charset="utf-8">' + ec.atlas(BAUTIN, BOX, slices=2, progress=False).html, encoding="utf-8")
    page.goto(path.as_uri())
    box = page.locator(".plane").bounding_box()
    for across, down, label in [(0.3, 0.6, 1), (0.8, 0.4, 2), (0.5, 0.08, 3)]:
        page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])
        expect(page.locator(".portraits > div:visible")).to_contain_text(f"Region {label}:")
    use_the_keyboard(page)


def test_an_atlas_in_jupyterlab(lab, page):
    equations = {name: str(rate) for name, rate in BAUTIN.equations.items()}
    model = f"ec.Model({equations}, {{'b1': 0, 'b2': 0}}, {dict(BAUTIN.window)})"
    lab.run(f"import epicore as ec\nec.atlas({model}, {BOX}, slices=2, progress=False)")
    expect(page.locator(".epicore-atlas .choices")).to_be_visible()
    assert click_through(page) == 3
    use_the_keyboard(page)
