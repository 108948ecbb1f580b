"""Store a picture with few colours. A figure of lines and flat fills then takes a quarter of the bytes."""

import io
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from PIL.Image import Image


def paletted_png(picture: "Image", exact: int, others: int) -> bytes:
    """A PNG in which that many of the commonest colours stay ``exact``, or pale fills would merge.

    The ``others`` are spread over the remaining colours, and serve the lines and their edges.
    """
    from PIL import Image

    picture = picture.convert("RGB")
    counts, colours = map(np.array, zip(*picture.getcolors(picture.width * picture.height) or [], strict=True))
    swatch = Image.fromarray(colours[None].astype(np.uint8))
    spread = np.reshape(swatch.quantize(others, Image.Quantize.MAXCOVERAGE).getpalette() or [], (-1, 3))[:others]
    palette = np.vstack([colours[np.argsort(-counts, kind="stable")[:exact]], spread])
    nearest = np.zeros((256, 256, 256), np.uint8)
    nearest[*colours.T] = ((colours[:, None] - palette) ** 2).sum(axis=2).argmin(axis=1)
    result, file = Image.fromarray(nearest[*np.moveaxis(np.asarray(picture), 2, 0)]), io.BytesIO()
    result.putpalette(palette.astype(np.uint8).tobytes())
    result.save(file, "png")
    return file.getvalue()
