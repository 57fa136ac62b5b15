"""Long runs of forecasts, half of each on another core. The kernels release the GIL."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

Forecast = Callable[[np.ndarray], np.ndarray]

_WORTH_SPLITTING = 0.015  # Splitting costs a tenth of these seconds, in wake-ups and the GIL.

_worker = ThreadPoolExecutor(1, "forecast")  # Its thread starts with the first job.


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class OnTwoCores:
    """A row's forecast does not depend on its batch, so splitting changes no figure."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast, self._seconds_a_row, self._has_two_cores = forecast, 0.0, _cores() > 1

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        half = len(rows) // 2
        if not (
            self._has_two_cores and half and len(rows) * self._seconds_a_row > _WORTH_SPLITTING
        ):
            return self._timed(rows)
        theirs = _worker.submit(self._forecast, rows[half:])
        ours = self._timed(rows[:half])
        # If the other core is taken, its half has not begun, and waiting would only add to it.
        rest = self._forecast(rows[half:]) if theirs.cancel() else theirs.result()
        return np.concatenate([ours, rest])

    def _timed(self, rows: np.ndarray) -> np.ndarray:
        start = time.thread_time()
        found = self._forecast(rows)
        self._seconds_a_row = (time.thread_time() - start) / len(rows)
        return found
