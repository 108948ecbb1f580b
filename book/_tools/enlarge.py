"""A Sphinx extension that marks each caption, and makes each figure a link to its image, for ``figures.js``."""

from typing import Any

from docutils import nodes


def figure_above(paragraph: Any) -> Any:
    """The figure of which a paragraph is the caption, or None. A caption follows its figure, and begins in bold."""
    if not (isinstance(paragraph, nodes.paragraph) and isinstance(paragraph.next_node(_is_visible), nodes.strong)):
        return None
    before = paragraph.previous_sibling()
    images = list(before.findall(nodes.image)) if before is not None else []
    return images[-1] if images else None


def _is_visible(node: Any) -> bool:
    return bool(node.astext())


def link(app: Any, doctree: Any, page: str) -> None:
    for paragraph in doctree.findall(nodes.paragraph):
        if figure_above(paragraph) is not None:
            paragraph["classes"].append("figure-caption")
    for image in list(doctree.findall(nodes.image)):
        if image["uri"] in app.env.images and not isinstance(image.parent, nodes.reference):
            address = f"{'../' * page.count('/')}_images/{app.env.images[image['uri']][1]}"
            reference = nodes.reference(refuri=address, reftitle="Open at full size", internal=True)
            image.parent.replace(image, reference)
            reference.append(image)


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-resolved", link)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
