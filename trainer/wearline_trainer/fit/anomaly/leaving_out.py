"""Which readings are not healthy: those around a fault, and those that the user excludes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.schema import SECONDS_PER_DAY, Schema
from wearline.text.durations import unit_seconds
from wearline_trainer.history.ranges import parse_range
from wearline_trainer.history.records import History, Record
from wearline_trainer.preparing.rows import running_ages
from wearline_trainer.scoring.wording import count
from wearline_trainer.work import Context

# A fault shows for some weeks before it is found, and its repair takes some days.
_DAYS_BEFORE, _DAYS_AFTER = 30, 3
# All the faults of one life together cost it no more than these shares.
_SHARE_BEFORE, _SHARE_AFTER = 0.5, 0.05


class LeftOut(NamedTuple):
    """For each reading of one record, why it is not learned."""

    near_fault: np.ndarray
    excluded: np.ndarray

    @property
    def any(self) -> np.ndarray:
        return self.near_fault | self.excluded


def fault_times(record: Record) -> list[float]:
    """The times at which a part of the asset failed, whether in this life or in another."""
    return sorted({one.time for one in record.part_events if KINDS[one.kind].is_failure})


def _margins(record: Record, schema: Schema) -> tuple[float, float]:
    """The time before and after each of the record's faults that is not healthy, on its clock."""
    first, seconds = record.times[0], unit_seconds(schema.unit)
    faults = record.failed + sum(first <= time <= record.end for time in fault_times(record))
    each = (record.end - first) / max(faults, 1)
    day = SECONDS_PER_DAY / seconds * schema.ticks_per_unit if seconds else math.inf
    return (
        min(_DAYS_BEFORE * day, _SHARE_BEFORE * each),
        min(_DAYS_AFTER * day, _SHARE_AFTER * each),
    )


def around(record: Record, schema: Schema, faults: Sequence[float]) -> np.ndarray:
    """Whether each reading is within the margins of one of these times."""
    (before, after), near = _margins(record, schema), np.zeros(len(record.times), bool)
    for time in faults:
        near[slice(*record.times.searchsorted([time - before, time + after], "right"))] = True
    return near


def leave_out(
    history: History, share: float | None, exclusions: Sequence[str], context: Context
) -> list[LeftOut]:
    """With a `share`, that much of a life that failed is healthy, whatever its length."""
    records, schema = history.records, history.schema
    near = [around(record, schema, fault_times(record)) for record in records]
    for number, record in enumerate(records):
        if record.failed and share is not None:
            _, ages, end = running_ages(schema, record)
            near[number] |= ages > ages[0] + share * (end - ages[0])
        elif record.failed:
            near[number] |= around(record, schema, [record.end])
        if share is None and number and _follows_failure(records[number - 1], record):
            near[number] |= around(record, schema, [records[number - 1].end])
    _note_faults(history, near, share, context)
    excluded = [np.zeros(len(record.times), bool) for record in records]
    for text in exclusions:
        inside = list(map(parse_range(text, history, "--exclude").holds, records))
        excluded = [old | new for old, new in zip(excluded, inside, strict=True)]
        size = sum(int(own.sum()) for own in inside)
        found = f"left out {count(size, 'reading', 'readings')}" if size else "holds no reading"
        context.note(f"--exclude {text} {found}.")
    return list(map(LeftOut, near, excluded))


def _follows_failure(before: Record, record: Record) -> bool:
    """After a meter's reset the old count is no time of the new life."""
    return before.asset == record.asset and before.failed and before.end <= record.times[0]


def _felt(record: Record, schema: Schema) -> list[float]:
    """The faults that cost the record some readings. A log may cover far more time than they do."""
    (before, after), times = _margins(record, schema), np.array(fault_times(record))
    first, last = record.times.searchsorted([times - before, times + after], "right")
    return list(times[first < last])


def _note_faults(
    history: History, near: list[np.ndarray], share: float | None, context: Context
) -> None:
    records = history.records
    failures = sum(record.failed for record in records)
    if failures and share is not None and share < 1:
        context.note(
            f"Left out the last {1 - share:.0%} of each of the {failures} lives that failed."
        )
    faults = len({(one.asset, time) for one in records for time in _felt(one, history.schema)})
    faults += failures * (share is None)
    if not faults:
        return
    how = f"up to {_SHARE_BEFORE:.0%} of a life before each, and {_SHARE_AFTER:.0%} after"
    if unit_seconds(history.schema.unit):
        how = f"up to {_DAYS_BEFORE} days before each, and {_DAYS_AFTER} after"
    context.note(
        f"Left out the time around {count(faults, 'fault', 'faults')}: {how}. That is "
        f"{np.concatenate(near).mean():.0%} of the readings. If one showed for longer, add --exclude."
    )
