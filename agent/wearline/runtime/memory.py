"""Returns freed memory to the system, since glibc otherwise keeps what a burst once needed."""

import ctypes
import os
import time

_SECONDS = 10.0  # trimming walks the whole heap, so it is not done after every batch

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it, or needs it
_mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # its parameters


def map_large_arrays() -> None:
    """Give each large array pages of its own, which cost nothing until they are written.

    Once a large array has been freed, glibc otherwise puts later ones in its heap, and numpy's huge
    pages make an array be copied when it grows. Call this before numpy is imported.
    """
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    if _mallopt:
        _mallopt(_MMAP_THRESHOLD, 4 * 2**20)
        _mallopt(_TRIM_THRESHOLD, 32 * 2**20)  # It would stay tiny, and every batch would trim.


class MemoryTrimmer:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def trim_if_due(self) -> None:
        if _malloc_trim and time.monotonic() - self._last >= _SECONDS:
            _malloc_trim(ctypes.c_size_t(0))
            self._last = time.monotonic()
