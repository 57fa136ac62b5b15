"""The asset of a file that holds just one, from the file's own column of ids.

Among several assets, that column is the one that tells repeated times apart. With one asset no time
repeats, so the column must be known by its name, or by its place and the look of its value.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.ingest.asset_ids import KnownIds
from wearline_trainer.history import cells, roles
from wearline_trainer.history.facts import read_asset_list
from wearline_trainer.history.files import from_frame, load_table
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Sheet

_MACHINES = (
    "(wind|gas|steam)?turbine|wtg|transformer|compressor|generator|genset|gearbox|fan|blower|mill"
    "|crusher|conveyor|chiller|boiler|furnace|oven|kiln|press|robot|spindle|drive|inverter|crane"
    "|truck|vehicle|locomotive|valve|filter|mixer|extruder|centrifuge|dryer|anlage|maschine"
)
_ID = "(id|no|nr|num|number|name|tag|code)"
# These have one value in a file too, but many machines share it.
_SHARED = (
    "site|plant|farm|park|area|line|hall|location|station|fleet|group|customer|company|project"
    "|model|type|kind|class|make|vendor|product|recipe|batch|lot|order|job|run|test|shift|operator"
    "|user|stat|mode|quality|alarm|error|fault|event|version|firmware|source|gateway|sensor|tag|zone"
)
_CODE = r"[^\W\d_]+[-_ ]?\d+[^\W\d_]?"  # such as T01 or P-101A
_LONGEST_PAUSE = 0.5  # This share of a file's span may pass until the next file of its asset.


class _Id(NamedTuple):
    column: str
    value: str


def _lone_id(table: Table, sheet: Sheet, measured: set[str]) -> _Id | None:
    first = table.cells.columns[0]
    free = [
        name
        for name in (*sheet.unread, *sheet.values)
        if name in table.cells and fold(name) not in measured
    ]
    for rule in (f"({_MACHINES}){_ID}?", f"(?!.*({_SHARED})).*"):
        for name in (name for name in free if re.fullmatch(rule, fold(name))):
            says_id = bool(re.search(f"_{_ID}$", roles.words(name)))
            is_machine = bool(re.fullmatch(_MACHINES, fold(name)))
            is_machine_id = bool(re.fullmatch(f"({_MACHINES}){_ID}", fold(name)))
            if not (says_id or is_machine or is_machine_id or name == first):
                continue
            words = [one for one in cells.words_of(table, name) if not roles.is_summary(one)]
            if len(words) != 1:
                continue
            if name in sheet.values:  # A steady number may be a reading, such as a fan that is on.
                is_id = is_machine_id or (name == first and (is_machine or says_id))
            else:
                is_code = bool(re.fullmatch(_CODE, words[0]))
                is_id = is_machine or is_machine_id or is_code or (says_id and name == first)
            if is_id:
                return _Id(name, words[0])
    return None


def _are_one_asset(sheets: list[Sheet], may_pause: bool) -> bool:
    """Whether the files with the same sensors follow one another, as monthly exports do."""
    spans = sorted((one.times.min(), one.times.max(), sorted(one.values)) for one in sheets)
    for (start, end, sensors), (later, _, others) in pairwise(spans):
        latest = np.inf if may_pause else end + _LONGEST_PAUSE * (end - start)
        if sensors == others and not (start + end) / 2 <= later <= latest:
            return False
    return True


def _is_known_by_file(found: list[tuple[Sheet, _Id]], options: ReadOptions) -> bool:
    """Whether a log or the asset list calls an asset by its file's name, and so needs that name."""
    renamed = KnownIds(
        sheet.assets[0] for sheet, own in found if not KnownIds([own.value]).alike(sheet.assets[0])
    )
    if not renamed.example():
        return False
    words = set(read_asset_list(options, None))
    for log in options.logs:
        is_frame = isinstance(log, pd.DataFrame)
        table = (
            from_frame(log, "the frame of events")
            if is_frame
            else load_table(log, options, side_file=True)
        )
        words.update(*(cells.names(table.cells[name].drop_duplicates()) for name in table.cells))
    return any(map(renamed.alike, words))


def name_by_lone_ids(
    sheets: list[Sheet],
    tables: list[Table],
    options: ReadOptions,
    known: Schema | None,
    notes: list[str],
) -> None:
    """Rename the assets that only their files have named so far, where a column holds their id."""
    if options.asset_column is not None or options.by_files or sheets[0].named_by_tags:
        return
    # Only the flags can make such a column a measurement, so that every command finds the same id.
    measured = set(map(fold, options.named_columns(None)))
    found = [
        (sheet, own)
        for sheet, table in zip(sheets, tables, strict=True)
        if not sheet.asset_column and (own := _lone_id(table, sheet, measured))
    ]
    if _is_known_by_file(found, options):
        notes.append(
            "Assets are named after their files, as in the log or the asset list, and not by "
            f"{found[0][1].column!r} (--asset-column settles this)."
        )
        return
    by_id: dict[_Id, list[Sheet]] = {}
    for sheet, own in found:
        by_id.setdefault(own, []).append(sheet)
    for own, alike in by_id.items():
        if not _are_one_asset(alike, may_pause=len(by_id) > 1):
            notes.append(
                f"{len(alike)} files have {own.value!r} in {own.column!r} but do not follow one "
                "another, so each file is an asset (--asset-column settles this)."
            )
            return
    for sheet, (column, asset) in found:
        sheet.assets, sheet.asset_column = np.full(len(sheet.times), asset, object), column
        sheet.logged = [(asset, event) for _, event in sheet.logged]
        sheet.facts = dict.fromkeys([asset], *sheet.facts.values()) if sheet.facts else {}
        sheet.unread = [name for name in sheet.unread if name != column]
        if not (known and column in known.columns):
            sheet.values = sheet.values.drop(columns=column, errors="ignore")
    if found:
        column, asset = found[0][1]
        notes.append(
            f"{column!r} is read as the asset's id, such as {asset!r} "
            "(with --asset-column '' the file's name is)."
        )
