"""Writing a command's file whole or not at all."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from wearline.errors import InputError


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot be written. Call this before long work, so that none is wasted."""
    if (
        path.is_dir()
        or not path.parent.is_dir()
        or not (path.exists() or os.access(path.parent, os.W_OK))
    ):
        raise InputError(f"{path}: cannot write there; its folder must exist and be writable")
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{path}: this is one of the inputs; choose another name")


@contextlib.contextmanager
def writing(path: Path, binary: bool = True) -> Iterator[IO[Any]]:
    check_output(path)
    options: dict[str, Any] = (
        {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    )
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        with path.open(**options) as file:
            yield file
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name[:200]}.{os.getpid()}")
    try:
        with draft.open(**options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
