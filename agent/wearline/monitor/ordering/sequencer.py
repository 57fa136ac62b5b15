"""The fast path: a reading that is the next, or nearly, takes its place in the asset's window."""

import numpy as np

from wearline.domain.readings import Result
from wearline.features.guards import encode
from wearline.features.preparation import Preparation
from wearline.monitor.ordering.duplicates import strip_known
from wearline.monitor.ordering.tolerances import SKEW, YEAR_2001, Tolerances
from wearline.monitor.record.merging import fill_gaps
from wearline.monitor.state.table import Arrays, head_row, settled_row
from wearline.monitor.usage import note_usage
from wearline.monitor.worklist import (
    ASKED_FOR,
    STEP_CLOSED,
    STEP_OPENED,
    WATCHED,
    Worklist,
    close,
    detects_at_readings,
    has_room,
    head_state,
    leaves_step,
    log_reading,
    place,
    remake_head,
    settle_oldest,
    take,
    take_snapshot,
)
from wearline.numerics.jit import kernel

Batch = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # slots, times, values, arrivals

_ACCEPTED, _DUPLICATE = int(Result.ACCEPTED), int(Result.DUPLICATE)
_HELD = int(Result.HELD)
_NOTHING, _APPEND, _REMAKE = range(3)
_GAP = 1.9  # A gap is two steps or more, less the jitter of a timer.


@kernel(allocates=False)
def sequence(
    prep: Preparation,
    limits: Tolerances,
    table: Arrays,
    work: Worklist,
    batch: Batch,
    results: np.ndarray,
    start: int,
    from_record: bool,
    trace: bool,
) -> int:
    """Take readings from `start` until the worklist is full. Returns where it stopped.

    A reading that the window cannot place is HELD for the asset's record, and so are all the
    asset's later ones. With `trace`, it stops after a held one. Readings `from_record` are in order.
    """
    slots, times, values, arrivals = batch
    for i in range(start, len(slots)):
        slot = slots[i]
        if not has_room(work, table.times.shape[1]):
            return i
        if slot < 0 or np.isinf(times[i]) or (times[i] < 0 and not (prep.wall or from_record)):
            continue
        asset, newest = table.assets[slot], _newest(table, slot)
        time = times[i] if from_record else times[i] + asset.time_shift
        time = newest if np.isnan(time) else time
        position = _position(table, slot, time)
        if not from_record and _is_odd(prep, limits, table, slot, position, time, arrivals[i]):
            results[i], asset.needs_review = _HELD, True
            if trace:
                return i + 1
            continue
        if np.isnan(time):
            continue
        encode(prep, values[i], work.reading)
        snapshots, resent = work.counts[0].snapshots, asset.resending or time < newest
        asset.resending = not (
            from_record or _is_new(prep, table, work, slot, position, time, resent)
        )
        results[i] = _DUPLICATE if asset.resending else _ACCEPTED
        is_watched = results[i] == _ACCEPTED and detects_at_readings(table)
        if results[i] == _ACCEPTED:
            if not from_record:
                log_reading(work, slot, time)
                asset.redated += prep.wall and asset.time_shift != 0
                work.counts[0].redated += prep.wall and asset.time_shift != 0
                if not (prep.wall or time < newest):
                    note_usage(asset, arrivals[i], time, limits.longest_gap)
            left = _admit(prep, table, work, slot, position, time)
            if left == _APPEND:
                _append(prep, table, work, slot, time, i)
            elif left == _REMAKE:
                remake_head(prep, table, work, slot)
            if asset.window_count == table.times.shape[1]:
                settle_oldest(prep, table, work, slot)
            asset.accepted += 1
            asset.recorded += 1
            asset.last_seen, asset.silence = arrivals[i], 0.0
            asset.has_forecast = is_watched or work.counts[0].snapshots > snapshots
        if (is_watched or trace) and work.counts[0].snapshots == snapshots:
            take_snapshot(prep, table, work, slot, WATCHED if is_watched else ASKED_FOR, i)
    return len(slots)


@kernel(allocates=False, inner=True)
def _newest(table: Arrays, slot: int) -> float:
    count = table.assets[slot].window_count
    if count:
        return table.times[slot, place(table, slot, count - 1)]
    return table.cursors.cursor[settled_row(slot)].time


@kernel(allocates=False, inner=True)
def _position(table: Arrays, slot: int, time: float) -> int:
    """Where a reading belongs in the window: after any others of the same time."""
    position = table.assets[slot].window_count
    while position > 0 and table.times[slot, place(table, slot, position - 1)] > time:
        position -= 1
    return position


@kernel(allocates=False, inline=True)
def is_ahead_of_arrival(
    limits: Tolerances, time: float, arrival: float, newest: float, last_arrival: float
) -> bool:
    """Whether a wall clock has leapt to a time that has not yet come.

    A clock that was always ahead has not leapt: the gateway's may be slow, or a file is replayed.
    """
    leapt = time - newest > max(arrival - last_arrival, 0.0) + max(limits.leap, SKEW)
    return leapt and YEAR_2001 < arrival < time - SKEW and newest <= last_arrival + SKEW


@kernel(allocates=False, inner=True)
def _is_odd(
    prep: Preparation,
    limits: Tolerances,
    table: Arrays,
    slot: int,
    position: int,
    time: float,
    arrival: float,
) -> bool:
    asset, newest = table.assets[slot], _newest(table, slot)
    if asset.needs_review or time > asset.review_from or time <= asset.life_start:
        return True
    settled = table.cursors.cursor[settled_row(slot)].time
    # A counter may stand still for more readings than the window holds.
    if time <= settled + prep.same_time and (time < newest or asset.window_count == 0):
        return True
    if position < asset.window_count:
        return table.times[slot, place(table, slot, position)] - time > limits.leap
    if time - newest > limits.leap:
        if time - newest > limits.longest_gap or asset.time_shift != 0:
            return True
        return prep.wall and is_ahead_of_arrival(limits, time, arrival, newest, asset.last_seen)
    return False


@kernel(allocates=False, inner=True)
def _is_new(
    prep: Preparation,
    table: Arrays,
    work: Worklist,
    slot: int,
    position: int,
    time: float,
    resent: bool,
) -> bool:
    asset, reach = table.assets[slot], prep.same_time if resent else 0.0
    times, ring = table.times[slot], (asset.window_start, asset.window_count)
    after = position < asset.window_count and times[place(table, slot, position)] - time <= reach
    before = position > 0 and time - times[place(table, slot, position - 1)] <= reach
    if not (before or after):
        return True
    return strip_known(prep, times, table.values[slot], ring, position, time, work.reading, resent)


@kernel(allocates=False, inner=True)
def _admit(
    prep: Preparation, table: Arrays, work: Worklist, slot: int, position: int, time: float
) -> int:
    """Put the reading into the window, unless it goes at the end. Returns what is left to do."""
    asset, row = table.assets[slot], work.reading
    count, before = asset.window_count, place(table, slot, max(position - 1, 0))
    same_time = position > 0 and table.times[slot, before] == time
    if same_time and fill_gaps(table.values[slot, before], row):
        asset.amended = True
        idles = prep.running_column >= 0 and not np.isnan(row[prep.running_column])
        return _REMAKE if position < count or idles else _NOTHING
    if position == count:
        return _APPEND
    for later in range(count, position, -1):
        at = place(table, slot, later - 1)
        _write(table, slot, later, table.times[slot, at], table.values[slot, at])
    _write(table, slot, position, time, row)
    asset.window_count, asset.amended = count + 1, True
    return _REMAKE


@kernel(allocates=False, inner=True)
def _write(table: Arrays, slot: int, position: int, time: float, row: np.ndarray) -> None:
    at = place(table, slot, position)
    table.times[slot, at] = time
    for j in range(len(row)):
        table.values[slot, at, j] = row[j]


@kernel(allocates=False, inner=True)
def _append(
    prep: Preparation, table: Arrays, work: Worklist, slot: int, time: float, i: int
) -> None:
    asset, head = table.assets[slot], head_row(slot)
    count = asset.window_count
    if count:
        take(prep, table, slot, head, count - 1)
    _write(table, slot, count, time, work.reading)
    asset.window_count = count + 1
    closes = leaves_step(prep, table, slot, head, count)
    if closes:
        work.counts[0].gaps += time - table.cursors.cursor[head].time > _GAP * prep.step_ticks
        if asset.amended:
            take_snapshot(prep, table, work, slot, STEP_CLOSED, i)
        close(prep, table, work, slot, head_state(table, slot), head)
    opens = closes or count == 0
    if opens:
        take_snapshot(prep, table, work, slot, STEP_OPENED, i)
        opened = work.snapshots[work.counts[0].snapshots - 1]
        opened.follows_unchanged = closes and not asset.amended
    asset.amended = not opens
