"""The worklist: the work that a batch of readings causes, listed before any of it is done.

These kernels move cursors at once, which needs no model. What does need one they only list: the
steps to apply, and the snapshots to forecast from. `Engine` then runs each list in one call, so the
kernels here are compiled once for all models, and Python runs once a batch, not once a reading.
"""

from typing import Any, NamedTuple

import numpy as np

from wearline.detectors.bearing import Bearings, note_bursts
from wearline.detectors.plain_rules import PlainRules, check_rules
from wearline.domain.schema import Schema
from wearline.features.guards import age_at, consume, step_of
from wearline.features.preparation import Preparation
from wearline.features.repairs import is_dipping
from wearline.features.steps import close_step
from wearline.features.whole_life import add_stated_idle
from wearline.formats.fields import Fields
from wearline.models.base import Steps
from wearline.monitor.state.table import (
    FRESH_ROW,
    Arrays,
    copy_row,
    head_row,
    scratch_rows,
    settled_row,
)
from wearline.numerics.jit import kernel

# Why a snapshot was taken. These are numpy integers, as numba compiles anew for each Python one.
# WATCHED is any other reading of a fleet with plain rules or findings, which wait for no step.
STEP_OPENED, STEP_CLOSED, ASKED_FOR, WATCHED = np.arange(4)

_STEPS_A_READING = 8  # a bound on the steps that one reading lists, apart from rebuilding the head


class Counts(Fields):
    """How much of each list is in use."""

    steps: int = 0
    snapshots: int = 0
    logged: int = 0
    gaps: int = 0  # readings that came after steps with none
    redated: int = 0


class Snapshot(Fields):
    """An asset as it stood at one moment. The k-th snapshot's state is on scratch row k."""

    slot: int = 0
    reason: int = 0
    reading: int = 0  # its place in the batch
    # A step that closes just as it was judged when it opened has no snapshot. The next one says so.
    follows_unchanged: bool = False


class Worklist(NamedTuple):
    counts: np.ndarray  # [1] of Counts
    steps: Steps
    snapshots: np.ndarray  # [scratch rows] of Snapshot
    logged_slots: np.ndarray
    logged: np.ndarray  # [n, 1 + columns] for the records: the time, then the centred values
    reading: np.ndarray  # [columns] float32, the reading that is being placed
    spare: np.ndarray  # [2 sensors] room for closing a step


def new_worklist(schema: Schema, window: int) -> Worklist:
    sensors, conditions, columns = map(len, (schema.sensors, schema.conditions, schema.columns))
    size = 4 * scratch_rows(schema) + 2 * window  # so that the scratch rows usually run out first
    steps = Steps(
        source=np.zeros(size, np.int64),
        target=np.zeros(size, np.int64),
        key=np.zeros(size, np.uint64),
        index=np.zeros(size, np.int64),
        elapsed=np.zeros(size, np.int64),
        age=np.zeros(size),
        values=np.zeros((size, sensors)),
        signal=np.zeros(size),
        duty=np.zeros((size, conditions)),
        inferred=np.zeros(size),
        readings=np.zeros(size),
        time=np.zeros(size),
        missing=np.zeros((size, sensors), bool),
        before=np.zeros(size, np.int64),
        overdue=np.zeros((size, conditions), bool),
        lasts=np.zeros(size, bool),
        dated=np.zeros(size, bool),
        wear=np.zeros(size),
        dips=np.zeros(size, bool),
    )
    return Worklist(
        counts=Counts.rows(1),
        steps=steps,
        snapshots=Snapshot.rows(scratch_rows(schema)),
        logged_slots=np.zeros(size, np.int64),
        logged=np.zeros((size, 1 + columns)),
        reading=np.zeros(columns, np.float32),
        spare=np.zeros(2 * sensors),
    )


@kernel(allocates=False, inner=True)
def has_room(work: Worklist, window: int) -> bool:
    """Whether the lists can hold all the work that one more reading may cause."""
    most, counts = len(work.logged_slots) - window - _STEPS_A_READING, work.counts[0]
    return (
        counts.steps < most and counts.logged < most and counts.snapshots < len(work.snapshots) - 1
    )


@kernel(allocates=False, inner=True)
def place(table: Arrays, slot: int, position: Any) -> int:
    """Where in the ring the window's reading at this position is."""
    index = table.assets[slot].window_start + position
    return index - table.times.shape[1] if index >= table.times.shape[1] else index


@kernel(allocates=False, inner=True)
def head_state(table: Arrays, slot: int) -> int:
    """The model's row for the head. Until the head closes a step, that is the settled row."""
    settled, head, cursor = settled_row(slot), head_row(slot), table.cursors.cursor
    return head if cursor[head].closed_steps > cursor[settled].closed_steps else settled


@kernel(allocates=False, inner=True)
def close(
    prep: Preparation, table: Arrays, work: Worklist, slot: int, source: int, row: int
) -> None:
    """Close the open step of cursor `row`, and have the model take it from `source` to `row`."""
    steps, i = work.steps, work.counts[0].steps
    steps.index[i], steps.elapsed[i], steps.age[i], steps.signal[i], steps.readings[i] = close_step(
        prep, table.cursors, row, steps.values[i], steps.duty[i], work.spare
    )
    cursor = table.cursors.cursor[row]
    steps.time[i], steps.lasts[i] = cursor.time / prep.step_ticks, row > FRESH_ROW
    steps.before[i], steps.inferred[i] = source, max(cursor.age_offset, 0.0)
    steps.dated[i] = cursor.dated or cursor.repaired
    steps.wear[i] = np.nan if cursor.fallen_steps else cursor.held_level
    steps.dips[i] = is_dipping(prep, cursor)
    for s in range(steps.missing.shape[1]):
        steps.missing[i, s] = table.cursors.sensors[row, s].missing
    for k in range(steps.overdue.shape[1]):
        steps.overdue[i, k] = table.cursors.conditions[row, k].overdue
    source = FRESH_ROW if cursor.restarts_model else source
    steps.source[i], steps.target[i], steps.key[i] = source, row, table.keys[slot]
    work.counts[0].steps += 1


@kernel(allocates=False, inner=True)
def leaves_step(prep: Preparation, table: Arrays, slot: int, row: int, position: Any) -> bool:
    """Whether the window's reading at this position lies past the open step of cursor `row`."""
    cursor, at = table.cursors.cursor[row], place(table, slot, position)
    age = age_at(prep, cursor, table.times[slot, at], table.values[slot, at])
    return cursor.readings > 0 and step_of(age) > cursor.open_step


@kernel(allocates=False, inner=True)
def take(prep: Preparation, table: Arrays, slot: int, row: int, position: Any) -> None:
    """Add the window's reading at this position to cursor `row`."""
    at = place(table, slot, position)
    _add_reading(prep, table, row, table.times[slot, at], table.values[slot, at], 1.0)


@kernel(allocates=False, inner=True)
def _add_reading(
    prep: Preparation, table: Arrays, row: int, time: float, values: np.ndarray, weight: float
) -> None:
    consume(prep, table.cursors, row, time, values, weight)
    if detects_at_readings(table):
        _detect(table.bearings, table.plain_rules, row, time, values, weight)


@kernel(allocates=False, inner=True)
def detects_at_readings(table: Arrays) -> bool:
    return len(table.bearings.columns) + len(table.plain_rules.terms) > 0


@kernel(allocates=False)  # not inlined, as its many copies would lengthen the compile
def _detect(
    bearings: Bearings, rules: PlainRules, row: int, time: float, values: np.ndarray, weight: float
) -> None:
    note_bursts(bearings, row, values)
    check_rules(rules, row, time, values, weight)


@kernel(allocates=False, inner=True)
def take_snapshot(
    prep: Preparation, table: Arrays, work: Worklist, slot: int, reason: Any, reading: Any
) -> None:
    """Close a copy of the head's open step. It takes the newest reading, unless that began the next."""
    scratch = work.counts[0].snapshots
    snapshot = work.snapshots[scratch]
    snapshot.slot, snapshot.reason, snapshot.reading = slot, reason, reading
    snapshot.follows_unchanged = False
    work.counts[0].snapshots += 1
    copy_row(table, head_row(slot), scratch)
    count, cursor = table.assets[slot].window_count, table.cursors.cursor[scratch]
    if reason != STEP_CLOSED and count > 0:
        take(prep, table, slot, scratch, count - 1)
    elif cursor.readings == 0:
        cursor.open_step, cursor.mean_age = step_of(cursor.age), cursor.age
    close(prep, table, work, slot, head_state(table, slot), scratch)


@kernel(allocates=False)
def take_snapshots(prep: Preparation, table: Arrays, work: Worklist, slots: np.ndarray) -> None:
    for slot in slots:
        take_snapshot(prep, table, work, slot, ASKED_FOR, np.int64(-1))


@kernel(allocates=False, inline=True)
def remake_head(prep: Preparation, table: Arrays, work: Worklist, slot: int) -> None:
    head, count = head_row(slot), table.assets[slot].window_count
    copy_row(table, settled_row(slot), head)
    table.assets[slot].is_far = False
    for position in range(count):
        if leaves_step(prep, table, slot, head, position):
            close(prep, table, work, slot, head_state(table, slot), head)
        if position < count - 1:
            take(prep, table, slot, head, position)


@kernel(allocates=False, inner=True)
def settle_oldest(prep: Preparation, table: Arrays, work: Worklist, slot: int) -> None:
    """Move the window's oldest reading into the settled cursor."""
    row, asset, oldest = settled_row(slot), table.assets[slot], np.int64(0)
    if leaves_step(prep, table, slot, row, oldest):
        close(prep, table, work, slot, row, row)
    take(prep, table, slot, row, oldest)
    asset.window_start = place(table, slot, oldest + 1)
    asset.window_count -= 1


@kernel(allocates=False, inner=True)
def log_reading(work: Worklist, slot: int, time: float) -> None:
    counts = work.counts[0]
    logged, work.logged_slots[counts.logged] = work.logged[counts.logged], slot
    counts.logged += 1
    logged[0] = time
    for j in range(len(work.reading)):
        logged[1 + j] = work.reading[j]


@kernel(allocates=False)
def settle_rows(
    prep: Preparation,
    table: Arrays,
    work: Worklist,
    slot: int,
    spans: np.ndarray,
    values: np.ndarray,
) -> int:
    """Add a record's rows to the settled cursor until the worklist is full. Returns how many it took."""
    row = settled_row(slot)
    cursor = table.cursors.cursor[row]
    for i in range(len(spans)):
        if not has_room(work, table.times.shape[1]):
            return i
        span, ended = spans[i], max(cursor.time, cursor.merged_until)
        add_stated_idle(cursor, span)
        step = step_of(age_at(prep, cursor, span.time, values[i]))
        if cursor.readings > 0 and step > cursor.open_step:
            # The step ends at its last reading, as it did live, and not at the time of a mean.
            cursor.time, resumed = ended, cursor.time
            close(prep, table, work, slot, row, row)
            cursor.time = resumed
        _add_reading(prep, table, row, span.time, values[i], np.float64(span.weight))
        cursor.merged_until = max(cursor.merged_until, span.last)
    return len(spans)


@kernel()
def estimates_to_log(
    table: Arrays, snapshots: np.ndarray, spacing: float, share: float, most: float
) -> np.ndarray:
    """Flags the snapshots whose estimates go into the record: `spacing` or a `share` of the age apart.

    They are never more than `most` steps apart.
    """
    due = np.zeros(len(snapshots), np.bool_)
    for i in range(len(snapshots)):
        asset, age = table.assets[snapshots[i].slot], table.cursors.cursor[i].age
        if snapshots[i].reason == STEP_OPENED and age >= asset.next_logged_estimate:
            due[i], asset.next_logged_estimate = True, age + min(max(spacing, share * age), most)
    return due
