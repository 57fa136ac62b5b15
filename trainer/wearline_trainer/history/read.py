"""The ways to read a history: for training, scoring, predicting and replaying."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from wearline.domain.readings import Event
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.ingest.intake import IngestOptions
from wearline.ingest.times import zone_named
from wearline_trainer.history import facts
from wearline_trainer.history.assembling import Uncut, cut_sheet, gather
from wearline_trainer.history.burst_sources import Bursts
from wearline_trainer.history.bursts import load_tables, waveforms_of, with_indicators
from wearline_trainer.history.choosing import choose_schema, comparisons_of
from wearline_trainer.history.cutting import in_order
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.log import remembered
from wearline_trainer.history.log_words import listed
from wearline_trainer.history.lone_ids import name_by_lone_ids
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.process_data import Unpacker
from wearline_trainer.history.records import History, Logged, Sheet
from wearline_trainer.history.reshaping import assets_from_tags, stacked, widened
from wearline_trainer.history.running_time import notes_on_stops
from wearline_trainer.history.sanity import check_sensors
from wearline_trainer.history.sheet import read_sheet
from wearline_trainer.history.units import Units
from wearline_trainer.history.work_orders import read_work_orders

Source: TypeAlias = Sequence[Path] | pd.DataFrame


def read_history(source: Source, options: ReadOptions) -> History:
    """Read a history for training: find the columns' roles, and end records at their failures."""
    if not isinstance(source, pd.DataFrame) and not source:
        return read_work_orders(options)
    if options.until:
        raise InputError(
            "--until is for work orders alone; here the readings show how long parts ran"
        )
    notes: list[str] = []
    sheet, name = read_sheets(source, options, None, notes)
    named, words = facts.join_for_training(sheet, options, notes)
    schema = replace(choose_schema(sheet, name, options, notes), facts=named, words=words)
    history = cut_sheet(sheet, schema, options, notes, to_failure=True)
    check_sensors(sheet, schema, name, options, notes)
    unnamed = options.conditions is None and not schema.conditions
    return replace(history, schema=remembered(schema, options), find_conditions=unnamed)


def read_lives(source: Source, schema: Schema, options: ReadOptions) -> History:
    """Read a history for scoring a bundle: records end at their failures."""
    return _read_known(source, schema, options, to_failure=True)


def read_readings(source: Source, schema: Schema, options: ReadOptions) -> History:
    """Read a history for predicting: every row is kept."""
    return _read_known(source, schema, options, to_failure=False)


def read_uncut(
    source: Source, schema: Schema, options: ReadOptions, live: IngestOptions | None = None
) -> tuple[History, list[Event]]:
    """Read a record for each run of a meter, and the log's events, for an agent to cut into lives.

    `live` says how the fleet reads its devices, for files that have the devices' names.
    """
    notes: list[str] = []
    sheet, _ = _known_sheet(source, schema, options, notes, needs_facts=False, live=live)
    assets = gather(sheet, schema, options, notes, to_failure=False)
    is_told = sheet.failed is not None
    records = [
        replace(run, life=number, failed=run.failed and is_told, part_events=one.part_events)
        for one in assets
        for number, run in enumerate(one.runs, 1)
    ]
    return History(schema, records, notes), _events_of(assets)


def read_with_events(
    source: Source, options: ReadOptions, notes: list[str]
) -> tuple[Sheet, list[Event], Bursts]:
    """Read the rows as they are, and the log's events, for replaying without a bundle."""
    if options.part and options.components:
        raise InputError(
            "--part sends its events as the whole machine's; leave it or --components out"
        )
    sheet, _, bursts = _as_sent(source, options, None, notes)
    if not options.logs:
        return sheet, [], bursts
    columns, asset = tuple(sheet.values), sheet.asset_column
    schema = Schema(sheet.time_column, sheet.clock, sheet.unit(), columns, asset_column=asset)
    assets = gather(sheet, schema, replace(options, every_part=True), notes, to_failure=False)
    return sheet, _events_of(assets) + _of_components(assets, options.components, notes), bursts


def _of_components(assets: list[Uncut], components: Sequence[str], notes: list[str]) -> list[Event]:
    """The events of single parts. A fleet with no components would end a life at each of them."""
    logged = [(one.runs[0].asset, event) for one in assets for event in one.part_events]
    if logged and not components:
        raise InputError(
            f"the log holds events of several parts: {listed(one.part for _, one in logged)}. Choose "
            "with --part the one whose life the fleet follows, or if it has `components`, name "
            "them with --components"
        )
    known = {fold(name): name for name in components}
    if others := [one.part for _, one in logged if fold(one.part) not in known]:
        notes.append(f"Not sent, as these parts are not in --components: {listed(others)}.")
    return [
        Event(asset, one.kind, at=one.time, component=known[fold(one.part)])
        for asset, one in logged
        if fold(one.part) in known
    ]


def _events_of(assets: list[Uncut]) -> list[Event]:
    """The events for an agent. An id that several share is left out, or the agent would drop them."""
    logged: list[tuple[str, Logged]] = [
        (one.runs[0].asset, event)
        for one in assets
        for event in (in_order(one.events) if len(one.runs) == 1 else one.events)
    ]
    counts = Counter(event.id for _, event in logged)
    ids = {name: name for name, count in counts.items() if name and count == 1}
    return [
        Event(asset, one.kind, ids.get(one.id), one.time, one.age or None) for asset, one in logged
    ]


def _own_name(numeric: Table, column: str) -> str | None:
    """The file's name for a bundle's column, which may have a path, as in `sensor.vibration`."""
    ending = [
        name for name in numeric.cells if fold(re.split(r"[./\\:]", name)[-1]) == fold(column)
    ]
    return ending[0] if len(ending) == 1 else None


def _from_live_names(
    sheet: Sheet, name: str, live: IngestOptions, unpacked: set[str], notes: list[str]
) -> None:
    """A column under a device's own name is as the device sent it, so it is scaled as well."""
    numeric, sent = Table(name, sheet.values), set()
    renamed = {theirs: column for theirs, column in live.rename.items() if column not in unpacked}
    renamed |= {numeric.find(one) or _own_name(numeric, one) or one: one for one in unpacked}
    for theirs, column in renamed.items():
        if (own := numeric.find(theirs)) and (
            fold(own) == fold(column) or not numeric.find(column)
        ):
            values = sheet.values.pop(own) * live.scale.get(column, 1.0)
            sheet.values[column] = values + live.offset.get(column, 0.0)
            sent.add(column)
    if kept := [
        one for one in {**live.scale, **live.offset} if one not in sent and numeric.find(one)
    ]:
        notes.append(
            f"{name}: `scale` and `offset` are for messages, so {', '.join(kept)} must be scaled "
            "here already. A column with a name from `rename` is scaled."
        )


def _known_sheet(
    source: Source,
    schema: Schema,
    options: ReadOptions,
    notes: list[str],
    needs_facts: bool,
    live: IngestOptions | None = None,
) -> tuple[Sheet, str]:
    """Read the files as one sheet, with the bundle's names for its columns."""
    unpacker = Unpacker(live.unpack if live else {}, options.decimal)
    sheet, name = read_sheets(source, options, schema, notes, unpacker)
    if live:
        _from_live_names(sheet, name, live, unpacker.unpacked, notes)
    facts.join_for_bundle(sheet, schema, options, notes, needs_facts)
    numeric = Table(name, sheet.values)
    exact = list(filter(None, map(numeric.find, schema.columns)))
    others = Table(name, sheet.values.drop(columns=exact))
    found = {column: numeric.find(column) or _own_name(others, column) for column in schema.columns}
    optional = {*schema.findings, *schema.ranged}
    absent = [one for one, own in found.items() if own is None and one not in optional]
    if schema.sensors and set(absent) >= set(schema.sensors):
        numeric.require(schema.sensors[0], "the bundle, and none of its other sensors")
    if absent:
        notes.append(f"{name}: no values for {', '.join(absent)}, which the bundle uses.")
    for column, own in found.items():
        if own and fold(own) != fold(column):
            notes.append(f"{name}: {own!r} is read as {column!r}.")
            sheet.values[own] = sheet.units.renamed(
                own, column, sheet.values[own].to_numpy(), notes
            )
    sheet.values = sheet.values.rename(
        columns={own: column for column, own in found.items() if own}
    )
    return sheet, name


def _read_known(source: Source, schema: Schema, options: ReadOptions, to_failure: bool) -> History:
    notes: list[str] = []
    # A bundle that knew its assets by their files recognises its training data only by those names.
    options = replace(options, by_files=not schema.asset_column)
    sheet, name = _known_sheet(source, schema, options, notes, needs_facts=True)
    wider = schema
    if limits := comparisons_of(Table(name, sheet.values), options.threshold, "--threshold"):
        sensors = tuple(dict.fromkeys([*schema.sensors, *(limit.column for limit in limits)]))
        wider = replace(schema, threshold=limits[0], other_limits=limits[1:], sensors=sensors)
    return cut_sheet(sheet, wider, options, notes, to_failure).under(schema)


def read_sheets(
    source: Source,
    options: ReadOptions,
    known: Schema | None,
    notes: list[str],
    unpacker: Unpacker | None = None,
) -> tuple[Sheet, str]:
    """All the tables as one, and a name for them in messages."""
    sheet, name, bursts = _as_sent(source, options, known, notes, unpacker)
    return with_indicators(sheet, bursts, options, name, notes), name


def _as_sent(
    source: Source,
    options: ReadOptions,
    known: Schema | None,
    notes: list[str],
    unpacker: Unpacker | None = None,
) -> tuple[Sheet, str, Bursts]:
    """Read the files as one sheet, with a reference number in place of each burst."""
    zone_named(options.timezone or "UTC")
    if not isinstance(source, pd.DataFrame) and not source:
        raise InputError("no readings are given")
    bursts = Bursts(waveforms_of(options, known))
    named = load_tables(source, bursts, options, known)
    if unpacker:
        unpacker.unpack([table for _, table in named])
    units, first = Units(dict(known.units) if known else {}), named[0][1].source
    sheets = [read_sheet(table, name, options, known, units) for name, table in named]
    notes += _few([note for _, table in named for note in table.notes])
    for sheet, (_, table) in zip(sheets, named, strict=True):
        if sheet.clock != sheets[0].clock:
            table.fail("its time column is of another kind than the first file's")
    sheets = [widened(sheet, first) for sheet in assets_from_tags(sheets, options, known, notes)]
    name_by_lone_ids(sheets, [table for _, table in named], options, known, notes)
    spelling: dict[str, str] = {}
    for sheet in sheets:
        sheet.values.columns = [spelling.get(fold(name), name) for name in sheet.values]
        spelling = {fold(name): name for name in sheet.values} | spelling
    _keep_apart(sheets, [name for name, _ in named], notes)
    whole = stacked(sheets)
    notes += notes_on_stops(whole)
    return whole, first, bursts


def _few(notes: list[str]) -> list[str]:
    """Merge the notes that differ only in their file, as a folder gives the same one many times."""
    alike: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        alike.setdefault(re.sub(r"^.*?: |(?<!\S)\d+", "", note), []).append(note)
    return [
        own[0] + (f" The like holds in {len(own) - 1} more files." if own[1:] else "")
        for own in alike.values()
    ]


def _keep_apart(sheets: list[Sheet], names: list[str], notes: list[str]) -> None:
    """Put each file's name before its ids, if the files use the same ids for different assets."""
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
            sheet.logged = [(f"{name}/{asset}", event) for asset, event in sheet.logged]
            sheet.facts = {f"{name}/{asset}": own for asset, own in sheet.facts.items()}
