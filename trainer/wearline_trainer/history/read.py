"""The ways to read a history: for training, scoring, predicting and replaying."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.ingest.times import zone_named
from wearline.schema import Schema
from wearline_trainer.history import cutting
from wearline_trainer.history.choosing import choose_schema, comparison
from wearline_trainer.history.files import from_frame, list_files, load_table, stem
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Record
from wearline_trainer.history.sheet import Sheet, read_sheet

__all__ = ["ReadOptions", "read_history", "read_lives", "read_readings", "read_sheets"]

Source: TypeAlias = Sequence[Path] | pd.DataFrame

_WILD_GAP = 30  # times the span of all the other readings


def read_history(source: Source, options: ReadOptions) -> History:
    """For training: the columns' roles are found, and records end at their failures."""
    notes: list[str] = []
    sheet, name = read_sheets(source, options, None, notes)
    schema = choose_schema(sheet, name, options, notes)
    history = _cut(sheet, schema, options, notes, to_failure=True)
    return replace(history, find_conditions=options.conditions is None and not schema.conditions)


def read_lives(source: Source, schema: Schema, options: ReadOptions) -> History:
    """For scoring a bundle."""
    return _read_known(source, schema, options, to_failure=True)


def read_readings(source: Source, schema: Schema, options: ReadOptions) -> History:
    """For predicting: every row is kept."""
    return _read_known(source, schema, options, to_failure=False)


def _read_known(source: Source, schema: Schema, options: ReadOptions, to_failure: bool) -> History:
    notes: list[str] = []
    sheet, name = read_sheets(source, options, schema, notes)
    numeric = Table(name, sheet.values)
    found = {column: numeric.find(column) for column in schema.columns}
    absent = [column for column, own in found.items() if own is None]
    if schema.sensors and set(absent) >= set(schema.sensors):
        numeric.require(schema.sensors[0], "the bundle, and none of its other sensors")
    if absent:
        notes.append(f"{name}: no values for {', '.join(absent)}, which the bundle uses.")
    sheet.values = sheet.values.rename(
        columns={own: column for column, own in found.items() if own}
    )
    threshold = comparison(Table(name, sheet.values), options.threshold, "--threshold")
    wider = schema
    if threshold:
        sensors = tuple(dict.fromkeys([*schema.sensors, threshold.column]))
        wider = replace(schema, threshold=threshold, sensors=sensors)
    return _cut(sheet, wider, options, notes, to_failure).under(schema)


def read_sheets(
    source: Source, options: ReadOptions, known: Schema | None, notes: list[str]
) -> tuple[Sheet, str]:
    """All the tables as one, and a name for them in messages."""
    zone_named(options.timezone or "UTC")
    if isinstance(source, pd.DataFrame):
        named = [("asset", from_frame(source, "the data frame"))]
    else:
        files = list_files(source, skip=options.events)
        stems = [stem(file) for file in files]
        if len(set(stems)) < len(stems):
            stems = [f"{file.parent.name}/{stem(file)}" for file in files]
        named = [(name, load_table(file, options)) for name, file in zip(stems, files, strict=True)]
    sheets = [read_sheet(table, name, options, known) for name, table in named]
    notes += [note for _, table in named for note in table.notes]
    first, spelling = sheets[0], dict[str, str]()
    for sheet, (_, table) in zip(sheets, named, strict=True):
        if sheet.clock != first.clock:
            raise InputError(
                f"{table.source}: its time column is of another kind than the first file's"
            )
        if sheet is not first:
            sheet.values.columns = [spelling.get(fold(name), name) for name in sheet.values]
        spelling = {fold(name): name for name in sheet.values} | spelling
    _keep_apart(sheets, [name for name, _ in named], notes)
    flags = [
        np.full(len(one.times), np.nan) if one.failed is None else one.failed for one in sheets
    ]
    whole = replace(
        first,
        assets=np.concatenate([sheet.assets for sheet in sheets]),
        times=np.concatenate([sheet.times for sheet in sheets]),
        values=pd.concat([sheet.values for sheet in sheets], ignore_index=True),
        failed=np.concatenate(flags) if any(sheet.failed is not None for sheet in sheets) else None,
    )
    return whole, named[0][1].source


def _keep_apart(sheets: list[Sheet], names: list[str], notes: list[str]) -> None:
    """Files that each count their assets from 1 hold different assets."""
    if len(sheets) < 2 or sheets[0].clock == "wall" or len({tuple(s.values) for s in sheets}) > 1:
        return
    frames = [
        sheet.values.assign(**{" asset": sheet.assets, " time": sheet.times}) for sheet in sheets
    ]
    distinct = pd.concat(
        [frame.drop_duplicates([" asset", " time"]) for frame in frames]
    ).drop_duplicates()
    if distinct.duplicated([" asset", " time"]).mean() > 0.1:
        notes.append(
            "The files use the same ids for different assets, so each id gets its file's name."
        )
        for sheet, name in zip(sheets, names, strict=True):
            sheet.assets = f"{name}/" + sheet.assets


def _cut(
    sheet: Sheet, schema: Schema, options: ReadOptions, notes: list[str], to_failure: bool
) -> History:
    values = np.ascontiguousarray(
        sheet.values.reindex(columns=list(schema.columns)).to_numpy(float)
    )
    events = cutting.read_events(schema, options, notes) if options.events else {}
    codes, assets = pd.factorize(sheet.assets)
    if events and not set(events) & set(assets):
        raise InputError(
            f"{options.events}: none of its assets is in the history, such as {next(iter(events))!r}"
        )
    assumed = sheet.failed is None and not schema.threshold and not events
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    records, reset, wild = [], [], 0
    for asset, rows in zip(assets, groups, strict=True):
        cuts = cutting.restarts(sheet.times[rows]) if schema.clock == "usage" else np.zeros(0, int)
        runs = np.split(rows, cuts)
        if len(cuts) and len(
            np.unique(np.c_[sheet.times[rows], np.nan_to_num(values[rows])], axis=0)
        ) < 0.8 * len(rows):
            runs = [rows]  # the same export twice over, not a second life
        lives = []
        for run in runs:
            run = run[np.argsort(sheet.times[run], kind="stable")]
            if to_failure:
                run, before = _without_wild_times(run, sheet.times, schema), len(run)
                wild += before - len(run)
            times = sheet.times[run]
            last = (
                sheet.failed[run[times == times[-1]]] if sheet.failed is not None else np.zeros(1)
            )
            origin = float(times[0]) if schema.clock == "wall" else 0.0
            lives.append(
                Record(
                    asset,
                    times,
                    values[run],
                    origin,
                    float(times[-1]),
                    assumed or bool((last > 0).any()),
                )
            )
        reset += [asset] * (len(lives) > 1)
        if asset in events:
            logged = events[asset]
            lives = (
                cutting.by_runs(lives, logged)
                if len(lives) > 1
                else cutting.by_events(lives[0], logged, schema)
            )
        if to_failure and schema.threshold:
            lives = [cutting.at_crossing(life, schema) for life in lives]
        records += [replace(life, life=number) for number, life in enumerate(lives, 1)]
    if reset:
        notes.append(
            f"The count starts again in {len(reset)} assets, such as {reset[0]!r}: each run is a life."
        )
    if wild:
        notes.append(f"Skipped {wild} rows whose time lies far from all the asset's others.")
    if to_failure:
        records = _drop_stillborn(records, schema, notes)
        failures = sum(record.failed for record in records)
        notes.append(
            f"Assuming that all {len(records)} lives ended in a failure at their last row "
            "(--failed-column, --threshold or --events settle this)."
            if assumed
            else f"{failures} of {len(records)} lives ended in a failure; the rest were still working."
        )
    return History(schema, records, notes)


def _without_wild_times(rows: np.ndarray, times: np.ndarray, schema: Schema) -> np.ndarray:
    """A clock that booted in 1970, or a counter that was garbage once."""
    own, few = times[rows], max(len(rows) // 50, 1)
    if len(rows) < 10:
        return rows
    low, high = own[few], own[-few - 1]
    reach = _WILD_GAP * (high - low) or np.inf
    return rows[(own <= high + reach) & ((own >= low - reach) | (schema.clock == "usage"))]


def _drop_stillborn(records: list[Record], schema: Schema, notes: list[str]) -> list[Record]:
    """A life that is past the threshold at its first reading says nothing of how long parts last."""
    kept = [
        one for one in records if not (schema.threshold and one.failed and one.end == one.times[0])
    ]
    if not kept:
        raise InputError(
            f"--threshold {schema.threshold}: every asset is past it from the start; is the sign right?"
        )
    if len(kept) < len(records):
        notes.append(
            f"Skipped {len(records) - len(kept)} lives that were past the threshold from the start."
        )
    return kept
