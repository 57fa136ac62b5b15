"""Guessing outcomes where none is given: lives that end together were cut off, and did not fail."""

import numpy as np
from scipy import stats

from wearline_trainer.history.records import Record

_TOGETHER = 3  # A group needs this many records, because two may well fail on one day.
_LATE_READINGS = 3  # At the end of an export, a working asset may have missed this many readings.
_NEARBY = 15  # The usual rate of endings is taken over this many readings to either side.
_CHANCE = 0.005  # A group counts if real failures would form one with less than this probability.


def ending_together(records: list[Record], wall: bool) -> np.ndarray:
    """For each record, whether it ends with the export, or with more others than chance allows."""
    ends = np.array([record.end for record in records])
    spacings = np.array([_spacing(record) for record in records])
    together = _crowded(ends, spacings)
    if not wall:  # A few equal counts may be one batch on a rig, run until it was worn out.
        return together & (together.mean() >= 0.5)
    behind = ends.max() - ends
    last = behind < spacings
    if last.sum() >= _TOGETHER or (last.all() and len(last) > 1):
        # Only where most go on to the end is a missed reading likelier than a failure.
        together |= behind < spacings * (_LATE_READINGS if last.mean() > 0.5 else 1)
    return together


def _spacing(record: Record) -> float:
    gaps = np.diff(np.unique(record.times))
    return float(np.median(gaps)) if len(gaps) else 0.0


def _crowded(ends: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """Which ends cluster beyond chance, as when a test was stopped or an earlier export ended."""
    ordered = np.sort(ends)

    def others_within(readings: float) -> np.ndarray:
        reach = readings * spacings
        return ordered.searchsorted(ends + reach) - ordered.searchsorted(ends - reach, "right") - 1

    close = others_within(0.5)
    beside = others_within(1.5) - close
    usual = np.maximum((others_within(_NEARBY) - close + 1) / (2 * _NEARBY), beside / 2)
    return (close + 1 >= _TOGETHER) & (stats.poisson.sf(close - 1, usual) * len(ends) < _CHANCE)
