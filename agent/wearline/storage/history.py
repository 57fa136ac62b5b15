"""Exports the lives that an agent has seen, as a CSV file that the trainer reads."""

import csv
import time
from collections.abc import Iterator
from typing import IO

import numpy as np

from wearline.monitor.estimate import iso_time
from wearline.monitor.events import present_life
from wearline.monitor.record.rows import by_name
from wearline.storage.fleet import StoredFleet
from wearline.storage.store import Life, Store
from wearline.text.spreadsheet import as_text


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


def export_history(fleet: StoredFleet, store: Store, file: IO[str]) -> int:
    """Write each life as an asset of its own, without idle time. Return the number of lives."""
    schema, writer, count = fleet.settings.bundle.schema, csv.writer(file, lineterminator="\n"), 0
    first, last = schema.asset_column or "asset", schema.failed_column or "failed"
    writer.writerow(map(as_text, [first, schema.time_column, *schema.columns, last]))
    for asset, life, outcome, logs in _lives(fleet, store):
        name = as_text(asset if life == 1 else f"{asset} (life {life})")
        rows = [
            row
            for log in logs
            for row in np.c_[log.ages, by_name(log.values, log.columns, schema.columns)].tolist()
        ]
        if rows and outcome.age > rows[-1][0] * (1 + 1e-9):
            rows.append([outcome.age] + [np.nan] * len(schema.columns))
        count += bool(rows)
        for number, (age, *values) in enumerate(rows, 1):
            moment = outcome.origin + age * schema.ticks_per_unit
            when = iso_time(moment) if schema.clock == "wall" else f"{age:.12g}"
            cells = ["" if value != value else f"{value:.7g}" for value in values]
            writer.writerow([name, when, *cells, int(outcome.failed and number == len(rows))])
    return count
