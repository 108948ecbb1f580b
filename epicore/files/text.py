"""Read the text of a model file, whatever the encoding and the editor with which it was saved."""

import codecs
import re
import unicodedata
from pathlib import Path

from epicore.errors import ModelError
from epicore.expressions.parse import plain_signs

#: No model is this long. The limit bounds the time and memory that reading the wrong file can take.
MAX_BYTES = 250_000

#: UTF-32 comes first, since one of its byte order marks begins with one of UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
#: Curly quotes become straight, invisible characters are dropped, and the two forms of μ become one.
_TO_KEYBOARD = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’\N{PRIME}", "'")
    | dict.fromkeys("\ufeff\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}", "")
    | {"\N{MICRO SIGN}": "\N{GREEK SMALL LETTER MU}"}
)


def read(path: Path) -> str:
    """A file as ``tidy`` text. One that is missing, empty, binary or too large raises ``ModelError``."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ModelError(f"the file is larger than the limit of {MAX_BYTES} bytes")
    text = _decode(data).rstrip("\x1a")  # DOS ends a file with this character
    if re.search(r"[\x00-\x08\x0e-\x1f\x7f]", text):
        raise ModelError("the file is binary, not text")
    if text.startswith(r"{\rtf"):
        raise ModelError("the file is rich text: save it as plain text")
    text = tidy(text)
    if not text.strip():
        raise ModelError("the file is empty")
    return text


def tidy(text: str) -> str:
    """Text with one kind of line end, and the spaces, quotes and signs of a keyboard."""
    text = unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text)).translate(_TO_KEYBOARD)
    return plain_signs(re.sub(r"[^\S\n]", " ", text))


def _likely_encodings(data: bytes) -> list[str]:
    """The encodings to try, in order."""
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(byte_order_mark):
            return [encoding]
    # In UTF-16, each ASCII character has a zero byte, and the side on which that stands gives the byte order.
    has_wide_line_end = b"\n\0" in data + b"\0"
    if has_wide_line_end and data.count(0) > len(data) / 4:
        return ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _decode(data: bytes) -> str:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ModelError("the file is binary, or not in UTF-8, UTF-16 or Windows-1252: save it as UTF-8 text")
