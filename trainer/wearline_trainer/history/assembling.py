"""Turning a sheet's rows into lives, with a note on whatever was assumed or skipped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.domain.events import KINDS
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cutting, event_times
from wearline_trainer.history.endings import ending_together
from wearline_trainer.history.log import read_log
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Logged, Record, Sheet
from wearline_trainer.history.running_time import with_idle_rows, without_stops
from wearline_trainer.history.sanity import check_lives

_WILD_GAP = 30  # A time is wild if it lies this many times the others' span away from them.
_USUAL_ROWS = 15  # Where lives have this many rows, a life with one row is a mistyped id.


class Uncut(NamedTuple):
    """One asset's readings, and what happened to it."""

    runs: list[Record]  # Each run of the asset's meter has one.
    events: list[Logged]  # With several runs, these keep the order of the log.
    flagged: list[list[Logged]]  # With several runs, these are the failures flagged inside each.
    part_events: tuple[Logged, ...]  # These end no life.


def _is_assumed(sheet: Sheet, schema: Schema, options: ReadOptions) -> bool:
    return not (sheet.outcome_column or schema.threshold or options.logs)


def gather(
    sheet: Sheet,
    schema: Schema,
    options: ReadOptions,
    notes: list[str],
    to_failure: bool,
    for_agent: bool = True,
) -> list[Uncut]:
    """Each asset's readings and events. An agent also gets the stops that an export left out."""
    values = np.ascontiguousarray(sheet.values.reindex(columns=list(schema.columns)), float)
    codes, assets = pd.factorize(sheet.assets)
    if options.part and not options.logs:
        raise InputError(f"--part {options.part}: give the log that names the parts with --events")
    events = read_log(schema, options, list(assets), notes).events if options.logs else {}
    of_parts = {asset: tuple(one for one in own if one.part) for asset, own in events.items()}
    events = {asset: [one for one in own if not one.part] for asset, own in events.items()}
    for asset, event in sheet.logged:
        events.setdefault(asset, []).append(event)
    assumed = _is_assumed(sheet, schema, options)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    found, reset, wild, inner = [], [], 0, 0
    for asset, rows in zip(assets, groups, strict=True):
        runs = _runs(rows, sheet, values)
        if to_failure:
            runs = [_without_wild_times(run, sheet) for run in runs]
        wild += len(rows) - sum(map(len, runs))
        reset += [asset] * (len(runs) > 1)
        records = [_record(asset, run, sheet, values, assumed) for run in runs]
        flagged = [
            event_times.flagged_failures(sheet.times[run], sheet.failed[run])
            if sheet.failed is not None and sheet.failed_column
            else []
            for run in runs
        ]
        inner += sum(map(len, flagged))
        own = events.get(asset, [])
        if len(runs) == 1:
            own = event_times.placed(own, records[0], len(schema.sensors))
            own = event_times.with_flags(own, flagged.pop(), records[0], sheet.clock == "wall")
        if for_agent:
            records = [
                with_idle_rows(sheet, schema, *own) for own in zip(records, runs, strict=True)
            ]
        found.append(Uncut(records, own, flagged, of_parts.get(asset, ())))
    if reset:
        notes.append(
            f"The count restarts in {len(reset)} assets, such as {reset[0]!r}: each run is a life."
        )
    if wild:
        notes.append(f"Skipped {wild} rows whose time lies far from all the asset's others.")
    if inner:
        notes.append(
            f"{sheet.failed_column!r} marks {inner} failures with more readings after them: each ends a life."
        )
    if days := sum(
        bool(one.day_end) and KINDS[one.kind].ends_life for own in events.values() for one in own
    ):
        notes.append(
            f"{days} events have a date but no time. Each is placed where that day's readings change."
        )
    return found


def _lives(asset: Uncut, schema: Schema, to_failure: bool) -> list[Record]:
    if len(asset.runs) == 1:
        return cutting.by_events(asset.runs[0], asset.events, schema, not to_failure)
    runs = zip(cutting.by_runs(asset.runs, asset.events), asset.flagged, strict=True)
    return [
        life for run, own in runs for life in cutting.by_events(run, own, schema, not to_failure)
    ]


def cut_sheet(
    sheet: Sheet, schema: Schema, options: ReadOptions, notes: list[str], to_failure: bool
) -> History:
    records, unseen = [], 0
    for asset in gather(sheet, schema, options, notes, to_failure, for_agent=False):
        lives = _lives(asset, schema, to_failure)
        failures = {event.time for event in asset.events if KINDS[event.kind].is_failure}
        unseen += len(failures - {life.end for life in lives})
        if to_failure and schema.threshold:
            lives = [cutting.at_crossing(life, schema) for life in lives]
        records += [
            replace(life, life=number, part_events=asset.part_events)
            for number, life in enumerate(lives, 1)
        ]
    records = without_stops(sheet, records)
    if not to_failure:
        return History(schema, records, notes)
    if unseen:
        notes.append(
            f"{unseen} failures in the log have no readings before them, so they are not counted."
        )
    undated = sum(one.life == 1 and not one.dated for one in records)
    if undated and options.logs and schema.clock == "wall":
        notes.append(
            f"The log does not say when {undated} first lives began, so they count from their first reading."
        )
    assumed = _is_assumed(sheet, schema, options)
    if not schema.threshold:
        check_lives(records, schema, assumed)
    records = _whole_lives(records, schema, assumed, notes)
    return History(schema, records, notes, assumption=notes[-1] if assumed else "")


def _runs(rows: np.ndarray, sheet: Sheet, values: np.ndarray) -> list[np.ndarray]:
    """One asset's rows in time order, apart for each run of a meter that resets."""
    runs = np.split(rows, cutting.restarts(sheet.times[rows])) if sheet.clock == "usage" else [rows]
    if len(runs) > 1:
        distinct = np.unique(np.c_[sheet.times[rows], np.nan_to_num(values[rows])], axis=0)
        runs = runs if len(distinct) >= 0.8 * len(rows) else [rows]  # It is one export given twice.
    return [run[np.argsort(sheet.times[run], kind="stable")] for run in runs]


def _record(asset: str, run: np.ndarray, sheet: Sheet, values: np.ndarray, failed: bool) -> Record:
    times = sheet.times[run]
    if sheet.failed is not None:
        failed = bool((sheet.failed[run[times == times[-1]]] > 0).any())
    origin = float(times[0]) if sheet.clock == "wall" else 0.0
    return Record(asset, times, values[run], origin, float(times[-1]), failed)


def _without_wild_times(rows: np.ndarray, sheet: Sheet) -> np.ndarray:
    """Drop rows far from all others, as from a clock that booted in 1970 or a garbled counter."""
    if len(rows) < 10:
        return rows
    own, few = sheet.times[rows], max(len(rows) // 50, 1)
    low, high = own[few], own[-few - 1]
    reach = _WILD_GAP * (high - low) or np.inf
    return rows[(own <= high + reach) & ((own >= low - reach) | (sheet.clock == "usage"))]


def _whole_lives(
    records: list[Record], schema: Schema, assumed: bool, notes: list[str]
) -> list[Record]:
    """Drop lives that failed at their first reading, which say nothing of how long parts last."""
    doubted = schema.threshold or (
        assumed and np.median([len(one.times) for one in records]) >= _USUAL_ROWS
    )
    stillborn = [bool(doubted) and one.failed and one.end == one.times[0] for one in records]
    if all(stillborn) and schema.threshold:
        raise InputError(
            f"--threshold {schema.threshold}: every asset is past it from the start; is the sign right?"
        )
    if any(stillborn):
        why = "were past the threshold from the start" if schema.threshold else "have one reading"
        notes.append(
            f"Skipped {sum(stillborn)} lives that {why}, such as {records[stillborn.index(True)].asset!r}."
        )
    kept = [one for one, skipped in zip(records, stillborn, strict=True) if not skipped]
    if assumed and (working := ending_together(kept, schema.clock == "wall")).any():
        kept = [replace(one, failed=not on) for one, on in zip(kept, working, strict=True)]
        others = "none failed" if working.all() else "the others failed at their last row"
        notes.append(
            f"Assuming that {working.sum()} of {len(kept)} lives were still working, as their "
            f"readings end together, and that {others} "
            "(--failed-column, --threshold or --events settle this)."
        )
        return kept
    notes.append(
        f"Assuming that all {len(kept)} lives ended in a failure at their last row "
        "(--failed-column, --threshold or --events settle this)."
        if assumed
        else f"{sum(one.failed for one in kept)} of {len(kept)} lives ended in a failure; the rest were still working."
    )
    return kept
