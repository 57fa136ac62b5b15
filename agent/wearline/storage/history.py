"""Exports the lives that an agent has seen, as a CSV file that the trainer reads."""

import csv
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import IO, NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.formats.history_export import BY_CLOCK, BY_RUNNING_HOURS, DATED_BY, RUNNING_HOURS
from wearline.formats.saved import LifeLog, LifeOutcome
from wearline.monitor.estimate import iso_time
from wearline.monitor.events import present_life
from wearline.monitor.monitor import Monitor
from wearline.monitor.record import lives
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import by_name
from wearline.storage.fleet import StoredFleet
from wearline.storage.store import Life, Store
from wearline.text.spreadsheet import as_text


class Exported(NamedTuple):
    lives: int
    undated: list[str]  # The names of the lives that have lost true times.


def _lives(fleet: StoredFleet, store: Store) -> Iterator[Life]:
    # Readings that still wait for a revision may end a life, or change one that has ended.
    fleet.monitor.state.has_time = lambda: True
    revised = {report.asset: report for report in fleet.monitor.catch_up(time.time()).reports}
    for asset, life, outcome, logs in store.ended_lives(fleet.name):
        report = revised.get(asset)
        if not report or (life < report.life and life not in report.ended):
            yield asset, life, outcome, logs
    for asset, report in revised.items():
        for life, (outcome, log) in report.ended.items():
            yield asset, life, outcome, [log]
    for asset in fleet.monitor.assets:
        if present := present_life(fleet.monitor, asset):
            yield asset, fleet.monitor.life(asset), present[0], [present[1]]


def _from_record(monitor: Monitor, asset: str) -> dict[int, tuple[LifeOutcome, LifeLog]]:
    """The ended lives that the asset's record still has, by their numbers."""
    engine, stored = monitor.state.engine, monitor.state.archive.read(asset)
    slot = monitor.state.table.slots.get(asset)
    newest = [] if slot is None else engine.buffer.parts(slot, release=False)
    record = Record(engine.prep, engine.buffer, stored, newest)
    events = [one for one in lives.standing(record.facts.events) if not one.waits]
    ended = lives.of_record(monitor.bundle, record.rows.times, record.facts, events)[:-1]
    return {one.number: lives.logged(monitor.bundle, engine.prep, one, record) for one in ended}


def _dated_lives(fleet: StoredFleet, store: Store) -> Iterator[Life]:
    """Earlier releases logged a life with no times, but the record may still have its readings."""
    from_record = lru_cache(maxsize=1)(partial(_from_record, fleet.monitor))
    for asset, life, outcome, logs in _lives(fleet, store):
        is_undated = fleet.monitor.state.engine.prep.wall and math.isnan(outcome.end)
        again = from_record(asset).get(life) if is_undated else None
        if again and again[0].origin == outcome.origin and _is_as_old(again[0].age, outcome.age):
            yield asset, life, replace(outcome, end=again[0].end), [again[1]]
        else:
            yield asset, life, outcome, logs


def _is_as_old(age: float, other: float) -> bool:
    return math.isclose(age, other, rel_tol=1e-9)


def _rows(schema: Schema, outcome: LifeOutcome, logs: list[LifeLog]) -> list[list[float]]:
    """Each has a time or NaN, an age and the values. A last one without values marks a later end."""
    rows = [
        row
        for log in logs
        for row in np.c_[
            np.full(len(log.ages), np.nan) if log.times is None else log.times,
            log.ages,
            by_name(log.values, log.columns, schema.columns),
        ].tolist()
    ]
    if rows and outcome.age > rows[-1][1] and not _is_as_old(outcome.age, rows[-1][1]):
        rows.append([outcome.end, outcome.age] + [np.nan] * len(schema.columns))
    return rows


def export_history(fleet: StoredFleet, store: Store, file: IO[str]) -> Exported:
    """Write the running readings of each life, as an asset of its own."""
    schema, writer = fleet.settings.bundle.schema, csv.writer(file, lineterminator="\n")
    first, last = schema.asset_column or "asset", schema.failed_column or "failed"
    wall, count, undated = schema.clock == "wall", 0, []
    added = [RUNNING_HOURS, DATED_BY] if wall else []
    writer.writerow(map(as_text, [first, schema.time_column, *schema.columns, last, *added]))
    for asset, life, outcome, logs in _dated_lives(fleet, store):
        name = asset if life == 1 else f"{asset} (life {life})"
        rows = _rows(schema, outcome, logs)
        count += bool(rows)
        if wall and any(math.isnan(row[0]) for row in rows):
            undated.append(name)
        for number, (moment, age, *values) in enumerate(rows, 1):
            when: str | None = f"{age:.12g}"
            if wall:
                added = [f"{age:.12g}", BY_RUNNING_HOURS if math.isnan(moment) else BY_CLOCK]
                earliest = outcome.origin + age * schema.ticks_per_unit
                when = iso_time(earliest if math.isnan(moment) else moment)
            cells = ["" if value != value else f"{value:.7g}" for value in values]
            failed = int(outcome.failed and number == len(rows))
            writer.writerow([as_text(name), when, *cells, failed, *added])
    return Exported(count, undated)
