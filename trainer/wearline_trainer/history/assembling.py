"""A sheet's rows into records, with a word on whatever was assumed or skipped."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.schema import Schema
from wearline_trainer.history import cutting
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Record
from wearline_trainer.history.sheet import Sheet

_WILD_GAP = 30  # times the span of all the other readings
_USUAL_ROWS = 15  # where lives have this many, one with a single row is a mistyped id


def cut_sheet(
    sheet: Sheet, schema: Schema, options: ReadOptions, notes: list[str], to_failure: bool
) -> History:
    values = np.ascontiguousarray(
        sheet.values.reindex(columns=list(schema.columns)).to_numpy(float)
    )
    events = cutting.read_events(schema, options, notes) if options.events else {}
    codes, assets = pd.factorize(sheet.assets)
    if events and not set(events) & set(assets):
        raise InputError(
            f"{options.events}: none of its assets is in the history, such as {min(events)!r}"
        )
    assumed = sheet.failed is None and not schema.threshold and not events
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    records, reset, wild = [], [], 0
    for asset, rows in zip(assets, groups, strict=True):
        runs = _runs(rows, sheet, values)
        if to_failure:
            runs = [_without_wild_times(run, sheet) for run in runs]
        wild += len(rows) - sum(map(len, runs))
        reset += [asset] * (len(runs) > 1)
        lives = [_record(asset, run, sheet, values, assumed) for run in runs]
        if asset in events and len(lives) > 1:
            lives = cutting.by_runs(lives, events[asset])
        elif asset in events:
            lives = cutting.by_events(lives[0], events[asset], schema)
        if to_failure and schema.threshold:
            lives = [cutting.at_crossing(life, schema) for life in lives]
        records += [replace(life, life=number) for number, life in enumerate(lives, 1)]
    if reset:
        notes.append(
            f"The count restarts in {len(reset)} assets, such as {reset[0]!r}: each run is a life."
        )
    if wild:
        notes.append(f"Skipped {wild} rows whose time lies far from all the asset's others.")
    if to_failure:
        records = _whole_lives(records, schema, assumed, notes)
    return History(schema, records, notes)


def _runs(rows: np.ndarray, sheet: Sheet, values: np.ndarray) -> list[np.ndarray]:
    """One asset's rows in time order, apart for each run of a meter that resets."""
    runs = np.split(rows, cutting.restarts(sheet.times[rows])) if sheet.clock == "usage" else [rows]
    if len(runs) > 1:
        distinct = np.unique(np.c_[sheet.times[rows], np.nan_to_num(values[rows])], axis=0)
        runs = runs if len(distinct) >= 0.8 * len(rows) else [rows]  # the same export twice over
    return [run[np.argsort(sheet.times[run], kind="stable")] for run in runs]


def _record(asset: str, run: np.ndarray, sheet: Sheet, values: np.ndarray, failed: bool) -> Record:
    times = sheet.times[run]
    if sheet.failed is not None:
        failed = bool((sheet.failed[run[times == times[-1]]] > 0).any())
    origin = float(times[0]) if sheet.clock == "wall" else 0.0
    return Record(asset, times, values[run], origin, float(times[-1]), failed)


def _without_wild_times(rows: np.ndarray, sheet: Sheet) -> np.ndarray:
    """A clock that booted in 1970, or a counter that was garbage once."""
    if len(rows) < 10:
        return rows
    own, few = sheet.times[rows], max(len(rows) // 50, 1)
    low, high = own[few], own[-few - 1]
    reach = _WILD_GAP * (high - low) or np.inf
    return rows[(own <= high + reach) & ((own >= low - reach) | (sheet.clock == "usage"))]


def _whole_lives(
    records: list[Record], schema: Schema, assumed: bool, notes: list[str]
) -> list[Record]:
    """Without those that failed at their first reading: they say nothing of how long parts last."""
    doubted = schema.threshold or (
        assumed and np.median([len(one.times) for one in records]) >= _USUAL_ROWS
    )
    stillborn = [bool(doubted) and one.failed and one.end == one.times[0] for one in records]
    if all(stillborn):
        raise InputError(
            f"--threshold {schema.threshold}: every asset is past it from the start; is the sign right?"
        )
    if any(stillborn):
        why = "were past the threshold from the start" if schema.threshold else "have one reading"
        notes.append(
            f"Skipped {sum(stillborn)} lives that {why}, such as {records[stillborn.index(True)].asset!r}."
        )
    kept = [one for one, skipped in zip(records, stillborn, strict=True) if not skipped]
    notes.append(
        f"Assuming that all {len(kept)} lives ended in a failure at their last row "
        "(--failed-column, --threshold or --events settle this)."
        if assumed
        else f"{sum(one.failed for one in kept)} of {len(kept)} lives ended in a failure; the rest were still working."
    )
    return kept
