"""Turns a text file's bytes into text, however an editor or spreadsheet saved it."""

import codecs

from scada.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 3:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can spoil only a label.
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends, and without byte-order marks or a DOS end-of-file mark."""
    try:
        text = data.decode(encoding or _detect(data), errors="replace")
    except LookupError:
        raise UserError(f'unknown encoding {encoding!r}; write one such as "utf-8" or "cp1252"') from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
