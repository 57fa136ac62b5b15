"""An asset's readings into lives: by its log of events, its threshold and its failure flags."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.schema import Schema
from wearline_trainer.history import cells, roles
from wearline_trainer.history.files import load_table
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Record
from wearline_trainer.history.sheet import read_times

_KINDS = {
    "failed": ("failed", "failure", "fail", "breakdown"),
    "replaced": ("replaced", "replacement", "replace", "overhaul", "overhauled"),
    "installed": ("installed", "installation", "install"),
    "retired": ("retired", "removed", "scrapped"),
}
_RESTART_ROWS = 5  # a run of rising counts this long is a life, not a row out of place


class Logged(NamedTuple):
    time: float
    kind: str
    age: float


def read_events(schema: Schema, options: ReadOptions, notes: list[str]) -> dict[str, list[Logged]]:
    """By asset, in the order of the file."""
    table = load_table(Path(options.events or ""), replace(options, sheet=None))
    columns, numbers = (
        table.cells.columns,
        cells.Numbers(table.source, table.cells, options.decimal),
    )
    asset = table.find(schema.asset_column or "asset") or roles.first_named(roles.ASSET, columns)
    time = table.find(schema.time_column) or roles.first_named(("at", *roles.TIME), columns)
    event = roles.first_named(roles.EVENT, columns)
    if not (asset and time and event):
        raise InputError(f"{table.source}: a log of events needs the columns asset, time and event")
    times, _ = read_times(table, time, numbers, options, schema)
    age = table.find("age")
    ages = np.nan_to_num(numbers.column(age)) if age and age != time else np.zeros(len(times))
    found: dict[str, list[Logged]] = {}
    others = set()
    rows = zip(cells.names(table.cells[asset]), cells.names(table.cells[event]), strict=True)
    for i, (name, word) in enumerate(rows):
        kind = next((kind for kind, words in _KINDS.items() if word.lower() in words), None)
        if kind and np.isnan(times[i]):
            raise InputError(
                f"{table.source} row {table.cells.index[i]}: cannot read the event's time"
            )
        if kind:
            found.setdefault(name, []).append(Logged(float(times[i]), kind, float(ages[i])))
        elif word:
            others.add(word)
    if not found:
        raise InputError(f"{table.source}: no event in it is one of {', '.join(_KINDS)}")
    if others:
        notes.append(f"{table.source}: these events end no life: {', '.join(sorted(others)[:8])}.")
    return found


def restarts(times: np.ndarray) -> np.ndarray:
    """The rows, in file order, at which a meter went back to near zero and rose again."""
    drops = np.flatnonzero(np.diff(times) < 0) + 1
    runs = np.split(times, drops)
    long = all(len(run) >= _RESTART_ROWS for run in runs[:-1]) and len(runs[-1]) > 1
    again = all(
        run[0] <= 0.25 * min(run[-1], before[-1]) or run[0] <= before[0] < run[-1]
        for before, run in pairwise(runs)
    )
    return drops if long and again else drops[:0]


def by_runs(runs: list[Record], events: list[Logged]) -> list[Record]:
    """Each run of a meter that resets is a life. Events are matched to them in order."""
    endings, lives = [event for event in events if event.kind != "installed"], []
    for run in runs:
        if endings and endings[0].time >= 0.9 * run.end:
            event = endings.pop(0)
            while endings and endings[0].kind == "replaced" and event.kind == "failed":
                if not 0 <= endings[0].time - event.time <= 0.02 * event.time:
                    break
                endings.pop(0)
            run = replace(run, failed=event.kind == "failed", end=max(event.time, run.end))
        lives.append(run)
    return lives


def by_events(whole: Record, events: list[Logged], schema: Schema) -> list[Record]:
    """A reading at an event's own time is the old life's, unless the event only installs."""
    lives, start, origin, dated = [], 0, whole.origin, False
    for event in sorted(set(events), key=lambda event: (event.time, event.kind != "failed")):
        stop = int(
            np.searchsorted(
                whole.times, event.time, "left" if event.kind == "installed" else "right"
            )
        )
        if stop > start:
            life = _part(whole, start, stop, origin, dated)
            lives.append(replace(life, end=event.time, failed=event.kind == "failed"))
            start = stop
        waits = schema.clock == "wall" and event.kind in ("failed", "retired")
        origin, dated = np.nan if waits else event.time - event.age * schema.ticks_per_unit, True
    if start < len(whole.times):
        lives.append(_part(whole, start, len(whole.times), origin, dated))
    return lives


def _part(whole: Record, start: int, stop: int, origin: float, dated: bool) -> Record:
    times = whole.times[start:stop]
    origin = float(times[0]) if np.isnan(origin) else origin
    return replace(whole, times=times, values=whole.values[start:stop], origin=origin, dated=dated)


def at_crossing(record: Record, schema: Schema) -> Record:
    """Failure is the first crossing. A lone wild value, far past its neighbours, is not one."""
    assert schema.threshold is not None
    signal = record.values[:, schema.columns.index(schema.threshold.column)]
    rows = np.flatnonzero(~np.isnan(signal))
    if schema.running:
        speed = record.values[rows, schema.columns.index(schema.running.column)]
        rows = rows[schema.running.holds(speed) | np.isnan(speed)]
    values = signal[rows]
    crossed = schema.threshold.holds(values)
    usual = np.quantile(np.abs(np.diff(values)), 0.8) if len(values) > 1 else np.inf
    for i in np.flatnonzero(crossed):
        after = values[i + 1 : i + 3]
        lone = (
            len(after)
            and not crossed[i + 1 : i + 3].any()
            and abs(after - values[i]).min() > 10 * usual
        )
        if not lone:
            stop, end = rows[i] + 1, float(record.times[rows[i]])
            return replace(
                record, times=record.times[:stop], values=record.values[:stop], end=end, failed=True
            )
    return record
