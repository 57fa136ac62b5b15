"""Reading a file that may be gzipped, up to a limit."""

import gzip
import zlib
from pathlib import Path

from wearline.errors import InputError


def read_start(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            return (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it: {cause}") from error
