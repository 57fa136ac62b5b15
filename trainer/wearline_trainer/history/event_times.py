"""Giving an asset's events their places among its readings."""

import warnings

import numpy as np

from wearline.domain.events import KINDS
from wearline_trainer.history.records import Logged, Record

_DAY = 86400.0
# This many readings on either side of a day show the old part's level and the new one's.
_CONTEXT = 4


def placed(events: list[Logged], record: Record, sensors: int) -> list[Logged]:
    """Give each event that has only a date a time within that day."""
    timed = [one.time for one in events if KINDS[one.kind].closes and not one.day_end]
    ending_days = {one.time for one in events if KINDS[one.kind].closes and one.day_end}

    def place(event: Logged) -> Logged:
        if not event.day_end or KINDS[event.kind].in_life:
            return event
        if same_day := [time for time in timed if event.time <= time < event.day_end]:
            return event._replace(time=same_day[0], day_end=0.0)
        if event.time not in ending_days and record.times[0] >= event.time:
            return event
        # A reading at an event's own time is the old life's, unless the event only installs.
        time = _within_day(record, sensors, event.time, event.day_end)
        after = event.time not in ending_days and time > event.time
        return event._replace(time=time + after, day_end=0.0)

    return [place(event) for event in events]


def _within_day(record: Record, sensors: int, start: float, end: float) -> float:
    """The time of day at which the readings end, or pause, or else change the most."""
    times = record.times
    first, stop = np.searchsorted(times, [start, end])
    if first == stop or (times[stop - 1] == start and first > 0):
        return start
    if stop == len(times):
        return float(times[-1])
    if first == 0:
        return min(start, times[0] - 1)
    # The old life ends with one of the rows from `first - 1` to `stop - 1`.
    gaps = np.diff(times[first - 1 : stop + 1])
    low, high = max(first - _CONTEXT, 0), stop + _CONTEXT
    change = _changes(record.values[:, :sensors], low, high)[first - 1 - low : stop - low]
    paused = gaps > 1.5 * np.median(np.diff(np.unique(times)))
    best = np.argmax(np.where(gaps > 0, (change + 1e-9) * np.where(paused, 2.0, 1.0), -1.0))
    return float(max(times[first - 1 + best], start))


def _changes(values: np.ndarray, low: int, high: int) -> np.ndarray:
    """For a cut after each row: how much of the sensors' variance it explains, in units of noise."""
    with warnings.catch_warnings(action="ignore"):
        noise = np.array([np.mean(np.abs(np.diff(one[~np.isnan(one)]))) for one in values.T])
        part = (values[low:high] - np.nanmean(values[low:high], axis=0)) / noise
        counts, sums = np.cumsum(np.isfinite(part), axis=0), np.nancumsum(part, axis=0)
        explained = sums**2 * counts[-1] / (counts * (counts[-1] - counts))
    return np.where(np.isfinite(explained), explained, 0.0).sum(axis=1)


def flagged_failures(times: np.ndarray, flags: np.ndarray) -> list[Logged]:
    """The flagged failures that more readings follow. A run of flags is one failure, at its end."""
    moments, rows = np.unique(times, return_inverse=True)
    flagged = np.full(len(moments), np.nan)
    np.fmax.at(flagged, rows, flags)
    if (flagged == 0).any():  # Where some rows say 0, a blank means unknown. Otherwise it means 0.
        moments, flagged = moments[~np.isnan(flagged)], flagged[~np.isnan(flagged)]
    ends = moments[:-1][(flagged[:-1] > 0) & ~(flagged[1:] > 0)]
    return [Logged(float(time), "failed") for time in ends]


def with_flags(
    events: list[Logged], flags: list[Logged], record: Record, wall: bool
) -> list[Logged]:
    """A work order near a failure flag tells of the same failure, so it takes the flag's time."""
    if not (events and flags):
        return [*events, *flags]
    span = (record.times[-1] - record.times[0]) / (len(flags) + 1)
    reach = max(min(0.05 * span, _DAY if wall else np.inf), 0.01 * span)
    times = np.array([flag.time for flag in flags])

    def snapped(event: Logged) -> Logged:
        nearest = float(times[np.abs(times - event.time).argmin()])
        near = KINDS[event.kind].closes and abs(nearest - event.time) <= reach
        return event._replace(time=nearest) if near else event

    events = [snapped(event) for event in events]
    told = {event.time for event in events if KINDS[event.kind].is_failure}
    return [*events, *(flag for flag in flags if flag.time not in told)]
