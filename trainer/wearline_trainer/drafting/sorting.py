"""Which of the files that were given together hold readings, and which are logs."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline_trainer.history import burst_folders, cells, clocks, roles
from wearline_trainer.history.files import list_files, load_table
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log_columns import find_columns
from wearline_trainer.history.log_words import Words
from wearline_trainer.history.options import ReadOptions, pairs

_MOST_SIDE_BYTES = 20 * 2**20  # A larger file is taken for readings, and is not read twice.
_NO_LOG = "it has no readings, and is not known as a log (--events and --event-columns name one)"
_A_LIST = "it looks like a list of assets (--assets names one)"


class Sorted(NamedTuple):
    readings: list[Path]  # as they were given, unless a folder holds a file that is of no use
    logs: list[Path]
    unused: dict[Path, str]  # with the reason


def sort_files(given: Sequence[Path], options: ReadOptions) -> Sorted:
    named = {path.resolve() for path in options.side_files}
    given = [path for path in given if path.resolve() not in named]
    files = list_files(given, options.side_files, burst_folders.may_be_burst)
    logs, unused = [], {}
    for file in files if len(files) > 1 else ():
        if (table := _small_table(file, options)) is None:
            continue
        if _is_log(table, options):
            logs.append(file)
        elif why := _why_unused(table, options):
            unused[file] = why
    if not (rest := [file for file in files if file not in logs and file not in unused]):
        raise InputError("none of the files holds readings: a time, and numbers beside it")
    kept = [path for path in given if path not in logs and path not in unused]
    return Sorted(kept if set(unused) <= set(given) else rest, logs, unused)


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


def _is_log(table: Table, options: ReadOptions) -> bool:
    """A log has an event in most rows, and no more columns of numbers than of words."""
    given = pairs(options.event_columns, "--event-columns", "'asset=Equipment,time=Finish'")
    numeric, dates = _numeric(table, options), clocks.dated_columns(table)
    if not roles.first_named(roles.ASSET[:-1], table.cells.columns):
        # The reader will know that column by the readings' ids. Here any of words will do.
        first = next((name for name in table.cells if name not in (*numeric, *dates)), "")
        given = (("asset", first), *given)
    try:
        found = find_columns(table, given, Words.of(options, None), None, None, [], True)
    except InputError:
        return False
    numbers = [name for name in numeric if name not in vars(found).values()]
    texts = [
        name
        for name in table.cells
        if name not in (*numeric, *dates, found.asset, found.time)
        and (cells.names(table.cells[name]) != "").mean() > 0.5
    ]
    is_flagged = found.event and all(map(cells.is_flag, cells.words_of(table, found.event)))
    is_long = roles.first_named(roles.VALUE, numbers)
    has_events = found.every or (found.event in texts and not is_flagged)
    return not numbers or bool(has_events and len(numbers) <= len(texts) and not is_long)


def _why_unused(table: Table, options: ReadOptions) -> str | None:
    asset = roles.first_named(roles.ASSET, table.cells.columns)
    if not [name for name in _numeric(table, options) if name != asset]:
        return _NO_LOG
    is_list = asset and len(table.cells) > 1 and table.cells[asset].is_unique
    is_named = asset and roles.first_named(roles.ASSET[:-1], [asset])
    return _A_LIST if is_list and is_named and not clocks.dated_columns(table) else None
