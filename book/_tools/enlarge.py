"""A Sphinx extension that makes each figure a link to its image, which a browser then shows at full size."""

from typing import Any

from docutils import nodes


def link(app: Any, doctree: Any, page: str) -> None:
    for image in list(doctree.findall(nodes.image)):
        if image["uri"] in app.env.images and not isinstance(image.parent, nodes.reference):
            address = f"{'../' * page.count('/')}_images/{app.env.images[image['uri']][1]}"
            reference = nodes.reference(refuri=address, reftitle="Open at full size", internal=True)
            image.parent.replace(image, reference)
            reference.append(image)


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-resolved", link)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
