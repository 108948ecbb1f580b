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
    histogram = picture.getcolors(picture.width * picture.height) or []
    counts, colours = map(np.array, zip(*histogram, strict=True))
    commonest = colours[np.argsort(-counts, kind="stable")[:exact]]
    swatch = Image.fromarray(colours[None].astype(np.uint8))  # one pixel of each colour, however rare
    quantized = swatch.quantize(others, Image.Quantize.MAXCOVERAGE)
    spread = np.reshape(quantized.getpalette() or [], (-1, 3))[:others]
    palette = np.vstack([commonest, spread])

    # A table from red, green and blue to the nearest colour of the palette.
    nearest = np.zeros((256, 256, 256), np.uint8)
    nearest[*colours.T] = ((colours[:, None] - palette) ** 2).sum(axis=2).argmin(axis=1)
    red, green, blue = np.moveaxis(np.asarray(picture), 2, 0)
    result = Image.fromarray(nearest[red, green, blue])
    result.putpalette(palette.astype(np.uint8).tobytes())
    file = io.BytesIO()
    result.save(file, "png")
    return file.getvalue()
