"""Bytes into text, when they are not all UTF-8."""

import re

_STRAYS = re.compile("[\udc80-\udcff]+")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def mend_utf8(data: bytes) -> tuple[str, int]:
    """The text, with stray bytes read as Windows-1252, and the longest run of them.

    Western text has an accent here and there. Long runs mean some other code page.
    """
    text = data.decode("utf-8", "surrogateescape")
    longest = max(map(len, _STRAYS.findall(text)), default=0)
    return text.translate(_WESTERN) if longest else text, longest
