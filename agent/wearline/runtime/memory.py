"""Returns freed memory to the system, since glibc otherwise keeps what a burst once needed."""

import ctypes
import time

_SECONDS = 10.0  # trimming walks the whole heap, so it is not done after every batch

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it, or needs it


class MemoryTrimmer:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def trim_if_due(self) -> None:
        if _malloc_trim and time.monotonic() - self._last >= _SECONDS:
            _malloc_trim(ctypes.c_size_t(0))
            self._last = time.monotonic()
