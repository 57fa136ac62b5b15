"""The newest readings and estimates of each record, gathered here until they are stored."""

from typing import Any

import numpy as np

from wearline.monitor.record.pool import Pool
from wearline.monitor.record.rows import Columns, estimate_type


class RecordBuffer:
    def __init__(self, columns: Columns, signals: list[str]) -> None:
        self.columns, self.signals, self._type = columns, signals, estimate_type(signals)
        self._readings = Pool(1 + len(columns.names))
        self._estimates = Pool(len(self._type.descr))

    def add_readings(self, slots: np.ndarray, rows: np.ndarray) -> None:
        """A row is the time, then the centred values."""
        self._readings.add(slots, rows)

    def add_estimates(self, slots: np.ndarray, **fields: np.ndarray) -> None:
        columns = [fields[name] for name in self._type.names or ()]
        self._estimates.add(np.ascontiguousarray(slots), np.column_stack(columns))

    def parts(self, slot: int, release: bool = True) -> list[dict[str, Any]]:
        """What the slot has gathered, as a list of one part to store, or an empty list."""
        readings = self._readings.rows(slot, release)
        estimates = self._estimates.rows(slot, release)
        if not (len(readings) or len(estimates)):
            return []
        part = {"columns": self.columns.names, "center": self.columns.center}
        part |= {"times": readings[:, 0], "values": readings[:, 1:].astype(np.float32)}
        if len(estimates):
            part["estimates"] = estimates.view(self._type).ravel()
        return [part]
