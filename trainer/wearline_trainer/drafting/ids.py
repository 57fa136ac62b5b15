"""Columns of ids that the reader does not know by their names, but that the export makes plain."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.ingest.asset_ids import KnownIds
from wearline_trainer.history import cells
from wearline_trainer.history.layout import Table
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.read import read_sheets
from wearline_trainer.history.records import Sheet

_LEAST_ROWS = 10  # A word with fewer rows than this is a remark, and names no series.


def try_reading(files: Sequence[Path], options: ReadOptions) -> Sheet | None:
    """None if the files cannot be read so. Any real fault in them is reported by the last reading."""
    try:
        return read_sheets(files, replace(options, progress=False), None, [])[0]
    except InputError:
        return None


def lacks_ids(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether the assets are named after their files for want of anything better."""
    return options.asset_column is None and not (sheet.asset_column or sheet.named_by_tags)


def column_of_ids(table: Table, sheet: Sheet) -> str | None:
    """The column of a side file that names the sheet's assets in most of its rows."""
    known, measured = KnownIds(sheet.assets), Table("", sheet.values)

    def names_assets(name: str) -> bool:
        words = [word for word in cells.names(table.cells[name]) if word]
        return sum(bool(known.candidates(word)) for word in words) > len(words) / 2

    if own := table.find(sheet.asset_column or ""):
        return own
    free = (name for name in table.cells if name != table.find(sheet.time_column))
    found = [name for name in free if not measured.find(name) and names_assets(name)]
    return found[0] if len(found) == 1 else None


def by_shared_column(
    table: Table, sheet: Sheet, files: Sequence[Path], options: ReadOptions
) -> Sheet | None:
    """The readings with their ids from a column that a side file has too, and that no file varies."""
    for name in filter(table.find, sheet.values if lacks_ids(sheet, options) else ()):
        own = sheet.values[name].groupby(sheet.assets)
        if (own.nunique() == 1).all():
            trial = try_reading(files, replace(options, asset_column=name))
            words = cells.words_of(table, table.find(name) or "")
            if trial and any(map(KnownIds(trial.assets).candidates, words)):
                return trial
    return None


def column_of_series(sheet: Sheet, files: Sequence[Path], options: ReadOptions) -> str | None:
    """The column of words that names series which stand one below the other, over the same time."""
    steps = np.diff(sheet.times)
    is_in_order = (steps >= 0).all() or (steps <= 0).all()
    if is_in_order or not lacks_ids(sheet, options) or len(set(sheet.assets)) > 1:
        return None
    for name in sheet.unread:
        trial = try_reading(files, replace(options, asset_column=name))
        if trial and _are_stacked(trial):
            return name
    return None


def _are_stacked(sheet: Sheet) -> bool:
    """A machine's states follow one another in time, but the records of two machines overlap."""
    spans = pd.Series(sheet.times).groupby(sheet.assets).agg(["min", "max", "size"])
    blocks = 1 + np.count_nonzero(sheet.assets[1:] != sheet.assets[:-1])
    if blocks != len(spans) or spans["size"].median() < _LEAST_ROWS:
        return False
    starts, ends = spans.sort_values("min")[["min", "max"]].to_numpy().T
    shared, lengths = np.minimum(ends[:-1], ends[1:]) - starts[1:], ends - starts
    return bool((shared > np.minimum(lengths[:-1], lengths[1:]) / 2).any())
