"""An agent's export has true dates and running ages. Lives are cut by one, and learnt by the other."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.domain.schema import SECONDS_PER_HOUR, Schema
from wearline.errors import InputError
from wearline.formats.history_export import RUNNING_HOURS
from wearline_trainer.history.records import Record, Sheet, moved

_LEAST_STOP = 1.0  # Fewer seconds than this between a date and an age come from rounding.


def _has_running_time(sheet: Sheet) -> bool:
    return sheet.clock == "wall" and RUNNING_HOURS in sheet.values


def may_be_running(schema: Schema, values: np.ndarray) -> np.ndarray:
    """For each reading. One that lacks the tested value counts as running."""
    if not schema.running:
        return np.ones(len(values), bool)
    tested = values[:, schema.columns.index(schema.running.column)]
    return schema.running.holds(tested) | np.isnan(tested)


def notes_on_stops(sheet: Sheet) -> list[str]:
    note = (
        f"Ages are from {RUNNING_HOURS!r}, which leaves stops out. "
        "Only `replay`, or a fleet with no `running` test, counts the stops as running."
    )
    return [note] if _has_running_time(sheet) else []


def with_idle_rows(sheet: Sheet, schema: Schema, record: Record, rows: np.ndarray) -> Record:
    """Add an idle reading where each stop began, as an agent knows of a stop in no other way.

    `rows` are the record's rows in the sheet.
    """
    if not (_has_running_time(sheet) and (test := schema.running)):
        return record
    times, column = record.times, schema.columns.index(test.column)
    ages = sheet.values[RUNNING_HOURS].to_numpy()[rows] * SECONDS_PER_HOUR
    stood, gaps = np.diff(np.fmax.accumulate(times - ages)), np.diff(times)
    known = pd.Series(record.values[:, column]).ffill().to_numpy()
    after = 1 + np.flatnonzero((stood > _LEAST_STOP) & (np.diff(ages) >= 0) & ~np.isnan(known[1:]))
    # A column that is sent only on change would otherwise stay at the added idle value.
    values = record.values.copy()
    values[after, column] = known[after]
    idle = np.full(len(schema.columns), np.nan)
    idle[column] = next(
        x for x in (0.0, test.value, test.value + 1, test.value - 1) if not test.holds(x)
    )
    began = times[after - 1] + np.maximum((gaps - stood)[after - 1], _LEAST_STOP / 2)
    return replace(
        record, times=np.insert(times, after, began), values=np.insert(values, after, idle, axis=0)
    )


def without_stops(sheet: Sheet, records: list[Record]) -> list[Record]:
    """The lives with their stops taken out, where the sheet says how long they had run."""
    if not _has_running_time(sheet):
        return records
    ages = pd.Series(sheet.values[RUNNING_HOURS].to_numpy() * SECONDS_PER_HOUR, sheet.times)
    stated = {
        asset: own.dropna().groupby(level=0).max() for asset, own in ages.groupby(sheet.assets)
    }
    return [_closed_up(one, stated[one.asset].loc[one.times[0] : one.times[-1]]) for one in records]


def _closed_up(record: Record, stated: pd.Series) -> Record:
    if stated.empty:
        return record
    dates, ages = stated.index.to_numpy(float), stated.to_numpy(float)
    if (np.diff(ages) < 0).any():
        raise InputError(
            f"{RUNNING_HOURS!r} falls within one life of {record.asset!r}; give each life a name "
            "of its own, as the export does, or say where it ends with --events"
        )
    running = dates[0] + (ages - ages[0]).round(3)

    def closed_up(time: float) -> float:
        return float(moved(time, dates, running))

    is_aged = not record.dated and record.origin == dates[0] and ages[0] > 0
    return replace(
        record,
        times=moved(record.times, dates, running),
        origin=float(dates[0] - ages[0]) if is_aged else record.origin,
        dated=record.dated or is_aged,
        end=closed_up(record.end),
        services=tuple(map(closed_up, record.services)),
        part_events=tuple(one._replace(time=closed_up(one.time)) for one in record.part_events),
        calendar=(running, dates),
    )
