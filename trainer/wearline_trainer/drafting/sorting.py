"""Which of the files that were given together hold readings, and which are logs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearline.drafting.names import MEASURED, quantity_of
from wearline.drafting.writing import command
from wearline.errors import InputError
from wearline_trainer.drafting import ids
from wearline_trainer.history import burst_folders, cells, clocks, roles, tag_names
from wearline_trainer.history.files import list_files, load_table
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log_columns import find_columns
from wearline_trainer.history.log_words import Words
from wearline_trainer.history.options import ReadOptions, pairs
from wearline_trainer.history.records import Sheet

_MOST_SIDE_BYTES = 20 * 2**20  # A larger file is taken for readings, and is not read twice.
_NO_LOG = "it has no readings, and is not known as a log (name one with --events)"
_APART = (
    "it shares no measured column and no asset with the readings (name a log with --events, and "
    "give another kind of machine its own init)"
)
_SMALL = 0.5  # A file under this share of the largest is judged against the larger ones.
_A_LIST = "it looks like a list of assets (--assets names one)"
_DOCUMENTS = {".md", ".rst", ".pdf", ".doc", ".docx", ".htm", ".html", ".png", ".jpg", ".jpeg"}
_DOCUMENTS |= {".yaml", ".yml", ".bundle"}  # An earlier try leaves these beside the export.


class Sorted(NamedTuple):
    readings: list[Path]  # as they were given, unless a folder holds a file that is of no use
    logs: list[Path]
    unused: dict[Path, str]  # with the reason
    log_ids: list[str]  # the logs' columns of ids, where a reader needs to be told them
    asset_column: str | None  # that of the readings, if only a log shows which it is


def sort_files(given: Sequence[Path], options: ReadOptions) -> Sorted:
    named = {path.resolve() for path in options.side_files}
    given = [path for path in given if path.resolve() not in named]
    files = list_files(given, options.side_files, burst_folders.may_be_burst)
    logs, unused, wordy, is_alone = [], {}, [], len(files) == 1
    # A lone file is taken for readings if the user has named its time column.
    for file in () if is_alone and options.time_column else files:
        if _is_document(file):
            unused[file] = "it is not a table"
        elif (table := _small_table(file, options)) is not None:
            numeric = _numeric(table, options)
            texts = _texts(table, numeric)
            is_measured = any(quantity_of(name) in MEASURED for name in numeric)
            if not (is_alone and is_measured) and _is_log(table, numeric, texts, options):
                logs.append(file)
            elif not is_alone and (why := _why_unused(table, numeric)):
                unused[file] = why
            elif len(texts) > len(numeric) + 1 and not (is_measured or _is_long(numeric)):
                wordy.append(file)
    # Work orders in unknown words still have numbers, such as an order's, which are no sensors.
    if len(files) > len(logs) + len(unused) + len(wordy):
        unused |= dict.fromkeys(wordy, _NO_LOG)
    if not (rest := [file for file in files if file not in logs and file not in unused]):
        raise _no_readings(logs)
    found = _against_readings(Sorted(rest, logs, unused, [], None), options)
    kept = [path for path in given if path not in found.logs and path not in found.unused]
    return found._replace(readings=kept) if set(found.unused) <= set(given) else found


def _against_readings(first: Sorted, options: ReadOptions) -> Sorted:
    """Sort the small files again, because only the readings show that a number is an asset's id."""
    small = _small_and_unlike(first.readings, options)
    numbered = {
        log: table
        for log in (*options.logs, *first.logs)
        if (table := _small_table(log, options)) is not None
        and not roles.first_named(roles.ASSET[:-1], table.cells.columns)
        and _numeric(table, options)
    }
    main = [file for file in first.readings if file not in small]
    logs, unused, log_ids, asset_column = list(first.logs), dict(first.unused), [], None
    if not (small or numbered) or (sheet := ids.try_reading(main, options)) is None:
        return first
    for file, table in (numbered | small).items():
        own, asset = sheet, ids.column_of_ids(table, sheet)
        if not asset and (trial := ids.by_shared_column(table, sheet, main, options)):
            own, asset = trial, ids.column_of_ids(table, trial)
        numeric = _numeric(table, options)
        measured = [name for name in numeric if name not in (asset, table.find(own.time_column))]
        if file in small and any(map(Table("", own.values).find, measured)):
            continue
        if asset and (file in numbered or _is_log_of(table, asset, numeric, options)):
            logs += [file] * (file in small)
            log_ids += [asset] * (asset in numeric)
            asset_column = asset_column if own is sheet else own.asset_column
        elif file in small and not measured:
            unused[file] = _NO_LOG
        elif file in small and _stands_apart(file, sheet, options):
            unused[file] = _APART
    rest = [file for file in first.readings if file not in logs and file not in unused]
    return Sorted(rest, logs, unused, list(dict.fromkeys(log_ids)), asset_column)


def _small_and_unlike(files: list[Path], options: ReadOptions) -> dict[Path, Table]:
    """The small files, less those that plainly are more of the same readings."""
    sizes = {file: file.stat().st_size for file in files if file.is_file()}
    if not (small := [one for one in sizes if sizes[one] < _SMALL * max(sizes.values())]):
        return {}
    largest = _small_table(max(sizes, key=sizes.__getitem__), options)
    header = set(largest.cells) if largest else None
    tables = ((file, _small_table(file, options)) for file in small)
    return {file: table for file, table in tables if table and set(table.cells) != header}


def _is_log_of(table: Table, asset: str, numeric: list[str], options: ReadOptions) -> bool:
    told = replace(options, event_columns=[{"asset": asset}, options.event_columns])
    return _is_log(table, numeric, _texts(table, numeric), told)


def _stands_apart(file: Path, sheet: Sheet, options: ReadOptions) -> bool:
    """Whether the file would add only assets that have none of the others' sensors."""
    own = ids.try_reading([file], options)
    if own is None or options.tag_pattern or sheet.named_by_tags:
        return False
    # Tags such as `P1_temp` and `P2_temp` show their assets only when they are read together.
    split = tag_names.guess([*sheet.values, *own.values]) if not sheet.asset_column else {}
    if split and tag_names.is_plain(split):
        return False
    is_shared = any(map(Table("", sheet.values).find, own.values))
    return not is_shared and set(own.assets).isdisjoint(sheet.assets)


def _no_readings(logs: Sequence[Path]) -> InputError:
    words = "none of the files holds readings: a time, and numbers beside it"
    if not logs:
        return InputError(words)
    events = (word for log in logs for word in ("--events", log))
    train = command("train", *events, "-o", "machines.bundle").strip()
    return InputError(
        f"{words}. Work orders alone give a forecast by age (add --part NAME if they are of "
        f"several parts): {train}"
    )


def _is_document(file: Path) -> bool:
    """Only the name decides, so that a damaged table is refused, and never passed over."""
    return file.is_file() and (
        file.suffix.lower() in _DOCUMENTS or file.stem.lower() in ("readme", "license", "licence")
    )


def _small_table(file: Path, options: ReadOptions) -> Table | None:
    """None for what only the reader of readings should judge, as it has the better errors."""
    if options.waveform or not file.is_file() or file.stat().st_size > _MOST_SIDE_BYTES:
        return None
    try:
        return load_table(file, options, side_file=True)
    except InputError:
        return None


def _numeric(table: Table, options: ReadOptions) -> list[str]:
    numbers = cells.Numbers(table.source, table.cells, options.decimal)

    def is_numeric(name: str) -> bool:
        try:
            return bool(np.isfinite(numbers.column(name)).sum() > len(numbers.strays(name)))
        except InputError:  # Its numbers are ambiguous, which the reader will say.
            return True

    dates = clocks.dated_columns(table)
    return [name for name in table.cells if name not in dates and is_numeric(name)]


def _texts(table: Table, numeric: list[str]) -> list[str]:
    """The columns that have words in most rows."""
    others = (*numeric, *clocks.dated_columns(table))
    filled = (name for name in table.cells if name not in others)
    return [name for name in filled if (cells.names(table.cells[name]) != "").mean() > 0.5]


def _is_long(numbers: list[str]) -> bool:
    return bool(roles.first_named(roles.VALUE, numbers))


def _is_log(table: Table, numeric: list[str], texts: list[str], options: ReadOptions) -> bool:
    """A log has an event in most rows, and no more columns of numbers than of words."""
    given = pairs(options.event_columns, "--event-columns", "'asset=Equipment,time=Finish'")
    if not roles.first_named(roles.ASSET[:-1], table.cells.columns):
        # The reader will know that column by the readings' ids. Here any of words will do.
        given = (("asset", next(iter(texts), "")), *given)
    try:
        found = find_columns(table, given, Words.of(options, None), None, None, [], True)
    except InputError:
        return False
    numbers = [name for name in numeric if name not in vars(found).values()]
    texts = [name for name in texts if name not in (found.asset, found.time)]
    is_flagged = found.event and all(map(cells.is_flag, cells.words_of(table, found.event)))
    has_events = found.every or (found.event in texts and not is_flagged)
    return not numbers or bool(has_events and len(numbers) <= len(texts) and not _is_long(numbers))


def _why_unused(table: Table, numeric: list[str]) -> str | None:
    asset = roles.first_named(roles.ASSET, table.cells.columns)
    if not [name for name in numeric if name != asset]:
        return _NO_LOG
    is_list = asset and len(table.cells) > 1 and table.cells[asset].is_unique
    is_named = asset and roles.first_named(roles.ASSET[:-1], [asset])
    return _A_LIST if is_list and is_named and not clocks.dated_columns(table) else None
