"""Telling a value that was sent again from a new one, in the window and in the record alike."""

import math
from typing import Any

import numpy as np

from wearline.features.preparation import Preparation
from wearline.monitor.record.rows import Rows, joined
from wearline.numerics.jit import kernel

_MOST_NEIGHBOURS = 1024  # Comparing only so many each way bounds the work on a stuck counter.
_FLOAT32 = 3e-7  # This is the relative error of storing a value under two bundles in turn.
_THREE_DIGITS = 0.005  # Rounding to three significant digits loses at most this share.


@kernel(allocates=False, inline=True)
def same_when_rounded(first: float, second: float, center: float) -> bool:
    """Whether one of two centred values may be the other, written with fewer digits."""
    first, second = first + center, second + center
    size, apart = max(abs(first), abs(second)), abs(first - second)
    error = _FLOAT32 * (size + abs(center))
    if apart <= error:
        return True
    digit = 10.0 ** math.ceil(math.log10(2 * (apart - error)))  # No finer rounding explains it.
    if digit > 1 and apart > _THREE_DIGITS * size:
        return False
    off_first = first - digit * np.rint(first / digit)
    off_second = second - digit * np.rint(second / digit)
    return min(abs(off_first), abs(off_second)) <= error


@kernel(allocates=False, inner=True)
def strip_known(
    prep: Preparation,
    times: np.ndarray,
    values: np.ndarray,
    ring: tuple[Any, Any],
    position: int,
    time: float,
    row: np.ndarray,
    resent: bool,
) -> bool:
    """Blank the sensor values of `row` that are known. Returns whether anything is new.

    The known readings are in time order in a `ring` of (start, count), and `row` belongs at
    `position`. Unless it may have been `resent`, only the same value at the same time is known.
    """
    (start, count), reach, new = ring, prep.same_time if resent else 0.0, False
    low = high = position
    least, most = max(position - _MOST_NEIGHBOURS, 0), min(position + _MOST_NEIGHBOURS, count)
    while low > least and time - times[(start + low - 1) % len(times)] <= reach:
        low -= 1
    while high < most and times[(start + high) % len(times)] - time <= reach:
        high += 1
    for j in range(len(prep.center)):
        known, others, other = np.isnan(row[j]), 0, 0.0
        for near in range(low, high):
            at = (start + near) % len(times)
            if not known and not np.isnan(values[at, j]):
                # A sensor has one value at a timestamp, but may have many at one usage count.
                known = values[at, j] == row[j] or (resent and prep.wall and times[at] == time)
                others, other = others + 1, values[at, j]
        if resent and not known and others == 1:  # Among many values, one could agree by chance.
            known = same_when_rounded(other, np.float64(row[j]), prep.center[j])
        new = new or not known
        if known and j < len(prep.logs):  # Keep the conditions, which the new values are judged by.
            row[j] = np.nan
    return new


def strip_known_rows(prep: Preparation, known: Rows, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The values of `rows` with the known ones blanked, and a mask of the rows with new ones."""
    values, size = rows.values.copy(), known.size
    merged = known.at(known.spans["first"] < known.spans["last"])
    covered = np.zeros(values.shape, bool)
    for j in range(len(prep.center) if merged.size else 0):
        covered[:, j] = _within(merged.spans[~np.isnan(merged.values[:, j])], rows.times)
    has_more = (~covered & ~np.isnan(values)).any(axis=1) | ~covered.any(axis=1)
    values[:, : len(prep.logs)][covered[:, : len(prep.logs)]] = np.nan

    both = joined([known, Rows(rows.spans, np.full_like(values, np.nan))])
    order = np.argsort(both.times, kind="stable")
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    newest = np.maximum.accumulate(np.r_[known.times[-1] if size else -np.inf, rows.times])[:-1]
    sorted_times, held = both.times[order], both.values[order]
    new = _strip_each(prep, sorted_times, held, places[size:], values, newest, has_more)
    return values, new


def _within(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    order = np.argsort(spans["first"])
    reached = np.maximum.accumulate(np.r_[-np.inf, spans["last"][order]])
    return times <= reached[spans["first"][order].searchsorted(times, "right")]


@kernel()
def _strip_each(
    prep: Preparation,
    times: np.ndarray,
    held: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    newest: np.ndarray,
    new: np.ndarray,
) -> np.ndarray:
    """Strip the rows in order of arrival. `held` has a blank row for each, filled as it is taken."""
    resending = False
    for i in range(len(places)):
        at, row = places[i], values[i]
        resent = resending or times[at] < newest[i]
        if new[i]:
            ring = (np.int64(0), np.int64(len(times)))
            blank = np.isnan(row).all()  # A reading with no values is new if its time is.
            new[i] = strip_known(prep, times, held, ring, at, times[at], row, resent) or (
                blank and not (at and times[at - 1] == times[at])
            )
        resending = not new[i]
        for j in range(len(row) if new[i] else 0):
            held[at, j] = row[j]
    return new


def agreement(prep: Preparation, known: Rows, rows: Rows) -> tuple[int, int]:
    """Count the sensor values of `rows` that match a known one at their time, and those that differ."""
    same = other = 0
    for time, values in zip(rows.times.tolist(), rows.values.tolist(), strict=True):
        there = known.between(time - prep.same_time, time + prep.same_time)
        held = there.values[there.spans["weight"] == 1]
        for s, value in enumerate(values[: len(prep.logs)] if len(held) else ()):
            if value == value and (others := held[~np.isnan(held[:, s]), s].tolist()):
                agrees = any(same_when_rounded(one, value, prep.center[s]) for one in others)
                same, other = same + agrees, other + (not agrees)
    return same, other
