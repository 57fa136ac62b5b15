"""A thinned record of each life, gathered here until the service stores it."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wearline.bundle import Bundle
from wearline.features.preparation import Preparation

TRACK_FIELDS = ("age", "rul", "rul_p05", "rul_p95", "health")


class Past(NamedTuple):
    """Part or all of a life's record, in the bundle's unit and the sensors' own."""

    columns: tuple[str, ...]
    readings: np.ndarray  # [n, 1 + columns] the age, then the values
    track: np.ndarray  # [n, TRACK_FIELDS] what was estimated along the way

    def remapped(self, columns: tuple[str, ...]) -> "Past":
        readings = np.c_[self.readings[:, 0], by_name(self.readings[:, 1:], self.columns, columns)]
        return Past(columns, readings, self.track)


def by_name(values: np.ndarray, names: tuple[str, ...], wanted: tuple[str, ...]) -> np.ndarray:
    """The `wanted` columns of a table, with NaN for those that it lacks."""
    found = np.full((len(values), len(wanted)), np.nan)
    for column, name in enumerate(wanted):
        if name in names:
            found[:, column] = values[:, names.index(name)]
    return found


def joined(parts: list[Past], columns: tuple[str, ...]) -> Past:
    empty = Past(columns, np.empty((0, 1 + len(columns))), np.empty((0, len(TRACK_FIELDS))))
    parts = [empty, *(part.remapped(columns) for part in parts)]
    readings = np.concatenate([part.readings for part in parts])
    return Past(columns, readings, np.concatenate([part.track for part in parts]))


class LifeLog:
    def __init__(self, bundle: Bundle, prep: Preparation) -> None:
        self._columns, self._step, self._center = bundle.schema.columns, bundle.step, prep.center
        self._readings: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._tracks: defaultdict[int, bytearray] = defaultdict(bytearray)

    def add_readings(self, slots: np.ndarray, rows: np.ndarray) -> None:
        _distribute(self._readings, slots, rows)

    def add_estimates(self, slots: np.ndarray, rows: np.ndarray) -> None:
        _distribute(self._tracks, slots, rows)

    def peek(self, slot: int) -> Past:
        kept = np.frombuffer(bytes(self._readings.get(slot, b"")))
        readings = kept.reshape(-1, 1 + len(self._columns)) + np.r_[0.0, self._center]
        readings[:, 0] *= self._step
        track = np.frombuffer(bytes(self._tracks.get(slot, b""))).reshape(-1, len(TRACK_FIELDS))
        return Past(self._columns, readings, track)

    def take(self, slot: int) -> Past:
        past = self.peek(slot)
        self._readings.pop(slot, None)
        self._tracks.pop(slot, None)
        return past


def _distribute(logs: defaultdict[int, bytearray], slots: np.ndarray, rows: np.ndarray) -> None:
    data, size = rows.tobytes(), rows.shape[1] * 8
    starts = np.flatnonzero(np.diff(slots, prepend=-1))
    runs = pairwise([*(starts * size).tolist(), len(data)])
    for slot, (start, end) in zip(slots[starts].tolist(), runs, strict=True):
        logs[slot] += data[start:end]
