"""A history's bursts into columns, by the same analysis as in the agent."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.config.assets import fact_named
from wearline.domain.schema import Schema
from wearline.domain.waveform import Waveform
from wearline.errors import InputError, suggestion
from wearline.ingest.asset_ids import KnownIds
from wearline.ingest.formats.sample_lists import with_arrays
from wearline.ingest.times import to_number
from wearline.ingest.waveforms import stage
from wearline.ingest.waveforms.decoding import SAMPLE_RATE, SETTINGS, UNIT, part_of
from wearline.ingest.waveforms.settings import is_learned, over_learned
from wearline.ingest.waveforms.speeds import Near, clearest
from wearline.ingest.waveforms.stage import Analysis
from wearline_trainer.history import burst_folders, facts
from wearline_trainer.history.burst_files import NO_TABLES, head_of
from wearline_trainer.history.burst_settings import note_settings
from wearline_trainer.history.burst_sources import Bursts
from wearline_trainer.history.burst_speeds import RowSpeeds, row_speeds
from wearline_trainer.history.files import from_frame, list_files, load_table, stem
from wearline_trainer.history.layout import Table
from wearline_trainer.history.options import WAVEFORM_FLAGS, ReadOptions, as_flag, with_flags
from wearline_trainer.history.recordings.reader import BurstReader, Contradiction, Read, contradicts
from wearline_trainer.history.records import Sheet
from wearline_trainer.work import Context

HINT = "give --waveform NAME and --sample-rate HZ to turn them into sensors"


def waveforms_of(options: ReadOptions, known: Schema | None) -> tuple[Waveform, ...]:
    """The bundle's waveforms and those of --waveform, with the settings that the flags give."""
    trained = {one.name: one for one in known.waveforms} if known else {}
    names = [options.waveform] if isinstance(options.waveform, str) else options.waveform or trained
    given = [flag for flag in WAVEFORM_FLAGS.values() if getattr(options, flag) is not None]
    if given and not names:
        raise InputError(f"--{given[0].replace('_', '-')} is for bursts; name them with --waveform")
    own = {name: with_flags(trained.get(name) or Waveform(name), options) for name in names}
    keys = [key for key, flag in WAVEFORM_FLAGS.items() if flag in given]
    for name in own.keys() & trained.keys():
        if known and is_learned(trained[name], known):
            own[name] = over_learned(trained[name], own[name], keys, as_flag)
    return tuple((trained | own).values())


def readers_of(bursts: Bursts, options: ReadOptions) -> dict[str, BurstReader]:
    return {
        one.name: BurstReader(one, options, one.name in bursts.settled) for one in bursts.waveforms
    }


def load_tables(
    source: Sequence[Path] | pd.DataFrame,
    bursts: Bursts,
    options: ReadOptions,
    known: Schema | None,
) -> list[tuple[str, Table]]:
    """The tables, each with a name for its asset, and with a reference in place of each burst."""
    bursts.settled = {one.name for one in known.waveforms} if known else set()
    taken = known.columns if known else [*(options.sensors or ()), *(options.conditions or ())]
    if isinstance(source, pd.DataFrame):
        table = bursts.take_from(from_frame(source, "the data frame"), Path())
        return [("asset", note_settings(table, bursts, taken))]
    files = list_files(source, options.side_files, burst_folders.may_be_burst)
    if bursts.waveforms:
        loose = {file for file in files if burst_folders.is_burst_file(file, bursts.waveforms)}
    else:
        # A file that the user names is a table, whatever it is called, unless it cannot be one.
        unnamed = (one for one in files if one not in source or one.suffix.lower() in NO_TABLES)
        loose = {
            one
            for one in unnamed
            if burst_folders.may_be_burst(one) or one.suffix.lower() in NO_TABLES
        }
    tables = [file for file in files if file not in loose]
    if not tables and not bursts.waveforms:
        raise InputError(f"{files[0]}: such files hold raw vibration; {HINT}")
    stems = [stem(file) for file in tables]
    if len(set(stems)) < len(stems):
        stems = [f"{file.parent.name}/{stem(file)}" for file in tables]
    named = [
        (name, note_settings(_table(file, bursts, options), bursts, taken))
        for name, file in zip(stems, tables, strict=True)
    ]
    unlisted = [file for file in files if file in loose and file.resolve() not in bursts.files]
    if unlisted and not bursts.waveforms:
        named[0][1].notes.append(f"Files such as {unlisted[0]} are not used; {HINT}.")
    elif unlisted and not bursts.files:
        named.append(
            ("asset", burst_folders.folder_table(unlisted, source, bursts, options, known))
        )
    return named


def _table(file: Path, bursts: Bursts, options: ReadOptions) -> Table:
    try:
        return bursts.stream(file) or bursts.take_from(load_table(file, options), file.parent)
    except InputError as error:
        if "header" in str(error) and (head := head_of(file)) and sum(map(bool, head.names)) < 2:
            raise InputError(f"{error}. If such files hold raw vibration, {HINT}") from None
        raise


class _Job(NamedTuple):
    waveform: Waveform
    row: int
    near: Near
    speeds: tuple[float, ...]
    parts: dict[str, Any]
    awaited: set[str]


def _speeds(
    sheet: Sheet, waveform: Waveform, options: ReadOptions, source: str, bursts: Bursts
) -> RowSpeeds:
    speeds = np.full(len(sheet.times), math.nan)
    if not (wanted := waveform.speed_column):
        return row_speeds(sheet, None, speeds)
    listed = facts.read_asset_list(options, sheet.asset_column)
    column, fact = Table(source, sheet.values).find(wanted), fact_named(listed, wanted)
    if column is None and fact is None and not _is_in_files(bursts, waveform, options):
        hint = suggestion(wanted, sheet.values.columns)
        raise InputError(f"{source}: no column {wanted!r} for --rpm; {hint}")
    if fact:
        ids = KnownIds(listed)
        found = {asset: ids.match(asset, "the asset list") for asset in set(sheet.assets)}
        own = [to_number(listed.get(found[asset] or "", {}).get(fact)) for asset in sheet.assets]
        speeds = np.array(own, float)
    return row_speeds(sheet, column, speeds)


def _is_in_files(bursts: Bursts, waveform: Waveform, options: ReadOptions) -> bool:
    """Whether the bursts' own files give the speed, going by the first few."""
    reader = readers_of(bursts, options)[waveform.name]
    for burst in islice(bursts, 8):
        with suppress(InputError):
            if parts_of(burst, reader).rpm is not None:
                return True
    return False


def _jobs(
    sheet: Sheet, bursts: Bursts, columns: dict[str, str], waveform: Waveform, speeds: RowSpeeds
) -> Iterator[tuple[int, str, _Job]]:
    """Yield each burst's index, the axis that it holds, and the job of analysing its row."""
    places = {part: bursts.places(sheet.values[name]) for part, name in columns.items()}
    settings = {
        part: sheet.values[columns[part]].to_numpy() for part in SETTINGS if part in columns
    }
    for row in np.flatnonzero(np.max(list(places.values()), axis=0) >= 0).tolist():
        own = {part: values[row] for part, values in settings.items() if np.isfinite(values[row])}
        job = _Job(
            waveform, row, *speeds.of(row), own, {part for part in places if places[part][row] >= 0}
        )
        yield from ((places[part][row], part, job) for part in sorted(job.awaited))


class _Outcome(NamedTuple):
    row: int
    rate: float | None  # the burst's own
    analysis: Analysis
    rpm: float | None = None  # as its file gives it, or if the burst shows a start
    notes: tuple[tuple[str, str], ...] = ()  # on its files, each with the file's name


def _analysed(
    bursts: Bursts, waiting: dict[int, list[tuple[str, _Job]]], readers: dict[str, BurstReader]
) -> Iterator[tuple[_Job, _Outcome]]:
    """Yield each job once its parts are read."""
    for place, burst in enumerate(bursts):
        for part, job in waiting.get(place, ()):
            try:
                read = parts_of(burst, readers[job.waveform.name], part)
            except Contradiction:
                raise
            except InputError as error:
                yield job, _Outcome(job.row, None, Analysis().report("unreadable", str(error)))
                continue
            job.parts.update(read.parts)
            beside = bursts.settings.get(place, {})
            if isinstance(burst, Path):  # A file has its own unit, and its own rate wins.
                beside = {key: one for key, one in beside.items() if key not in (UNIT, *read.parts)}
            job.parts.update(beside)
            job.awaited.discard(part)
            if job.awaited:
                continue
            rate, waveform = job.parts.get(SAMPLE_RATE), read.waveform
            if not (rate or waveform.sample_rate or waveform.spectrum):
                raise InputError(f"--waveform {waveform.name} needs --sample-rate, in Hz")
            rpm = read.rpm if math.isnan(job.speeds[0]) and waveform.speed_column else None
            analysis, used = clearest(waveform, job.parts, job.speeds if rpm is None else (rpm,))
            rpm = used if job.near.is_start(used) else rpm
            notes = tuple((words, str(burst)) for words in _remarks(read))
            yield job, _Outcome(job.row, rate, analysis, rpm, notes)
            job.parts.clear()


def _remarks(read: Read) -> Iterator[str]:
    yield from read.notes
    if read.unscaled:
        yield (
            f"its levels are in {read.unscaled}, so they serve as trends, but `velocity` is not in "
            f"mm/s ({read.remedy})."
        )
    if contradicts(read.waveform.rpm, read.rpm):
        yield f"it gives a speed of {read.rpm:,.0f} rpm, but the waveform's is used."


def parts_of(burst: Any, reader: BurstReader, part: str = "") -> Read:
    waveform = reader.waveform
    if not isinstance(burst, Path):
        return reader.as_it_is({part: burst} if part else _by_axis(burst, waveform))
    found = reader.read(burst, () if part else waveform.axes or (waveform.name,))
    return found._replace(parts={own or part: one for own, one in found.parts.items()})


def _by_axis(burst: Any, waveform: Waveform) -> dict[str, Any]:
    """The parts of a burst whose samples may be objects, such as `{"x": 0.1, "y": 0.2}`."""
    if isinstance(burst, list | np.ndarray) and len(burst) and isinstance(burst[0], dict):
        holds_samples = Bursts((waveform,)).holds_samples
        axes = with_arrays(list(burst), waveform.name, holds_samples)
        if isinstance(axes, dict):
            named = {f"{waveform.name}.{key}": one for key, one in axes.items()}
            kept = (name for name in named if holds_samples(name, 0))
            return {part_of(waveform, name) or "": named[name] for name in kept}
    return {"": burst}


def with_indicators(
    sheet: Sheet, bursts: Bursts, options: ReadOptions, source: str, notes: list[str]
) -> Sheet:
    """The sheet with the bursts' indicators and findings in place of their references."""
    if not (bursts.count or bursts.waveforms):
        return sheet
    referring = [name for name in sheet.values if (bursts.places(sheet.values[name]) >= 0).any()]
    waiting: dict[int, list[tuple[str, _Job]]] = {}
    used: list[str] = []
    for waveform in sorted(bursts.waveforms, key=lambda one: -len(one.name)):
        parts = {name: part_of(waveform, name) for name in sheet.values if name not in used}
        columns = {
            part: name
            for name, part in parts.items()
            if part is not None and (name in referring or part in SETTINGS)
        }
        used += columns.values()
        if columns.keys() - SETTINGS:
            speeds = _speeds(sheet, waveform, options, source, bursts)
            for place, part, job in _jobs(sheet, bursts, columns, waveform, speeds):
                waiting.setdefault(place, []).append((part, job))
        elif options.waveform and not set(stage.sensor_columns(waveform)) & set(sheet.values):
            hint = suggestion(waveform.name, referring)
            raise InputError(
                f"{source}: no column {waveform.name!r} holds bursts for --waveform; {hint}"
            )
    if unused := [name for name in referring if name not in used]:
        notes.append(
            f"Left out, as they hold arrays: {', '.join(unused)}. If that is raw vibration, "
            f"{HINT.replace('NAME', unused[0])}."
        )
    used += [name for name in sheet.values if name in bursts.rate_columns and name not in used]
    sheet.values, sheet.unread = sheet.values.drop(columns=[*used, *unused]), sheet.unread + unused
    found: dict[Waveform, list[_Outcome]] = {one: [] for one in bursts.waveforms}
    readers = readers_of(bursts, options)
    outcomes = _analysed(bursts, waiting, readers) if waiting else iter(())
    first = list(islice(outcomes, 1))  # so that a wrong flag is told before the bar is drawn
    total = len({id(job) for own in waiting.values() for _, job in own})
    context = Context(verbose=options.progress and total > 1)
    with context.progress("Reading bursts", total) as advance:
        for job, outcome in chain(first, outcomes):
            outcome.analysis.spectrum = outcome.analysis.envelope = None
            found[job.waveform].append(outcome)
            advance()
    for waveform, own in found.items():
        notes += _of_files(waveform, readers[waveform.name].waveform, own)
    sheet.waveforms = tuple(
        _enter(sheet, readers[one.name].waveform, own, notes) for one, own in found.items()
    )
    return sheet


def _of_files(given: Waveform, settled: Waveform, found: list[_Outcome]) -> Iterator[str]:
    """What the files settled, and one note for each kind of remark on them."""
    names = ("unit", "scale", "spectrum", "window")
    if taken := [name for name in names if getattr(given, name) != getattr(settled, name)]:
        keys = ", ".join(f"{name}: {getattr(settled, name)}" for name in taken)
        yield f"The files of {given.name!r} give it `{keys}`. Live bursts are read in the same way."
    if settled.to_peak != given.to_peak:
        kind = "RMS" if settled.to_peak > 1 else "peak-to-peak"
        yield f"The spectra of {given.name!r} hold {kind} amplitudes, so live ones are taken to."
    kinds: dict[str, list[tuple[str, str]]] = {}
    for words, file in chain.from_iterable(one.notes for one in found):
        kinds.setdefault(re.sub(r"'.*'|[\d,.]+", "", words), []).append((words, file))
    for (words, file), *others in kinds.values():
        yield f"{file}{f' and {len(others)} more' * bool(others)}: {words}"


def _enter(sheet: Sheet, waveform: Waveform, found: list[_Outcome], notes: list[str]) -> Waveform:
    """Add a waveform's columns to the sheet, and return it with its bursts' axes and sample rate."""
    if not found:
        return waveform
    if not any(one.analysis.values or one.analysis.problem == "stopped" for one in found):
        raise InputError(f"no burst of {waveform.name!r} can be used: {found[0].analysis.cause}")
    names = (name for one in found for name in one.analysis.values if "." in name)
    axes = waveform.axes or tuple(dict.fromkeys(name.rpartition(".")[0] for name in names))
    rates = Counter(one.rate for one in found if one.rate)
    if waveform.sample_rate and (other := next(iter(rates.keys() - {waveform.sample_rate}), None)):
        notes.append(
            f"Bursts of {waveform.name!r} give their own sample rate, {other:g} Hz, which is used."
        )
    rate = waveform.sample_rate or next((float(one) for one, _ in rates.most_common(1)), None)
    waveform = replace(waveform, axes=axes, sample_rate=rate)
    if column := waveform.speed_column and Table("", sheet.values).find(waveform.speed_column):
        waveform = replace(waveform, rpm=column)
    if speeds := {one.row: one.rpm for one in found if one.rpm is not None}:
        own = pd.Series(speeds, dtype=float).reindex(sheet.values.index)
        sheet.values[waveform.speed_column] = sheet.values.get(column or None, own).fillna(own)
    columns = pd.DataFrame(
        [stage.columns_of(waveform, one.analysis) for one in found],
        [one.row for one in found],
        stage.all_columns(waveform),
        float,
    )
    columns = columns[~columns.index.duplicated()].reindex(sheet.values.index)
    given = sheet.values.filter(items=columns.columns)
    others = sheet.values.drop(columns=given.columns)
    sheet.values = pd.concat([others, columns.fillna(given)], axis=1)
    for problem, count in Counter(one.analysis.problem for one in found).items():
        if problem:
            row, _, example, *_ = next(one for one in found if one.analysis.problem == problem)
            notes.append(
                f"{count} of {len(found)} bursts of {waveform.name!r} could not be used in full "
                f"({problem}), such as one of {sheet.assets[row]!r}: {example.cause}."
            )
    return waveform
