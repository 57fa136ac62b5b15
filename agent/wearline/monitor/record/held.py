"""Columns that are sent only on change. Each value holds until the next, however long that takes.

So merging leaves their newest readings as they came, and a life begins with what held before it.
"""

import numpy as np

from wearline.features.preparation import Preparation
from wearline.monitor.record.rows import Rows

_MOST_KEPT = 64  # So many values of a column put any rule's or finding's latch back as it was.
_RECENT_ROWS = 256  # Whether a column is streamed is judged on so many.
_FEW = 8  # A stream has more values than this, and a switch has fewer states.


def last_values(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each column's last value in these rows, or else the one in `before`."""
    last = before.copy()
    if len(values):
        # Most columns are in the last row, which spares a search of the whole record.
        np.copyto(last, values[-1], where=~np.isnan(values[-1]))
        for column in np.flatnonzero(np.isnan(values[-1])):
            if len(given := np.flatnonzero(~np.isnan(values[:, column]))):
                last[column] = values[given[-1], column]
    return last


def in_force(column: np.ndarray, before: float) -> np.ndarray:
    """The value that holds at each row of one column."""
    places = np.where(np.isnan(column), 0, np.arange(1, len(column) + 1))
    return np.r_[before, column][np.maximum.accumulate(places)]


def carried_over(prep: Preparation, values: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The values that still hold for the life that follows these rows.

    A measurement that is streamed is left out: it was the old part's, and the next comes soon.
    """
    held, recent = last_values(values, before), values[-_RECENT_ROWS:]
    counts = (~np.isnan(recent)).sum(axis=0)
    is_streamed = (counts > _FEW) & (2 * counts >= counts.max(initial=0))
    is_streamed[operating_columns(prep)] = False
    states = 1 + (np.diff(np.sort(recent, axis=0), axis=0) > 0).sum(axis=0)
    for column in np.flatnonzero(is_streamed & (states < _FEW)):
        # A busy switch that is sent on change never gives the same state twice in a row.
        is_streamed[column] = not np.diff(recent[~np.isnan(recent[:, column]), column]).all()
    held[is_streamed] = np.nan
    return held


def operating_columns(prep: Preparation) -> list[int]:
    """The conditions and the running column, by which the sensors are read."""
    first = len(prep.logs)
    conditions = range(first, first + len(prep.condition_scales))
    return sorted({*conditions, prep.running_column} - {-1})


def newest_values(rows: Rows, most: int) -> np.ndarray:
    """Which rows have one of some column's newest values. There are about `most` at the most."""
    each = min(max(most // max(rows.values.shape[1], 1), 1), _MOST_KEPT)
    found = np.zeros(rows.size, bool)
    for column in rows.values.T:
        found[np.flatnonzero(~np.isnan(column))[-each:]] = True
    return found
