"""Bytes into text, for messages, configs, asset lists and history files alike.

Python's codecs do the decoding. The choice of codec is made here because detectors such as
charset-normalizer garble short Western headers (`°C`), and UTF-8 with one Windows-1252 byte in it.
"""

import codecs
import re

from wearline.errors import InputError

MOST_STRAYS = 2  # Western text has single accents, so a longer run means another code page.
_STRAYS = re.compile("[\udc80-\udcff]+")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else None


def decode(data: bytes) -> tuple[str, int]:
    """The text, and the longest run of bytes that are not Unicode and were read as Windows-1252."""
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8").removeprefix("\ufeff"), 0
    except UnicodeError:
        if marked:
            return data.decode(marked, "replace"), 1
    text = data.decode("utf-8-sig", "surrogateescape")
    return text.translate(_WESTERN), max(len(run[0]) for run in _STRAYS.finditer(text))


def as_text(data: bytes) -> str:
    """The text without the padding that firmware and old editors leave at its end."""
    return decode(data)[0].rstrip("\x00\x1a \t\r\n")


def decode_table(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """A history file's text, and whether its encoding is only a guess."""
    head, marked = data[:2000], _marked_encoding(data)
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    encoding = marked or encoding
    try:
        text, strays = (data.decode(encoding), 0) if encoding else decode(data)
    except LookupError:
        raise InputError(f"--encoding {encoding}: there is no such encoding") from None
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text ({error})") from error
    if strays > MOST_STRAYS and b"\0" not in head:
        raise InputError("it is not Unicode or Western text; give --encoding, such as cp1251")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text[:100_000]:
        raise InputError("it is not a table in any format that Wearline reads")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), strays > 0
