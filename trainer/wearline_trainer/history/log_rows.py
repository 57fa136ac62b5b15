"""The rows of one maintenance log: what happened, to what, and when."""

import re
import shlex
from collections import Counter
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.domain.events import KINDS, Kind
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cells, clocks
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.log_columns import EVENT, FINISHED_AT, LogColumns
from wearline_trainer.history.log_statuses import is_qualified, note_states, read_states
from wearline_trainer.history.log_words import BLANK, MEANINGS, OTHERS, Words, listed
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Logged
from wearline_trainer.history.roles import first_named, is_summary

_LEAST_AT_MIDNIGHT = 3  # With this many events at midnight, the log has dates and not times.
_MOST_LISTED = 20
_NO_ASSET = re.compile(
    r"[\W_]*(n[./]? ?a|none|null|nil|nan|blank|empty|missing|unk(nown)?|tb[acd]|t\.b\.[acd]|x{3,}"
    r"|(no|unknown)[ _-]?(asset|equipment|machine|tag|id)|un(assigned|defined|specified)"
    r"|not[ _-]?(assigned|applicable|available|known|listed|set|specified)|dummy|placeholder"
    r"|to be (assigned|confirmed|determined)|misc(ellaneous)?|various|unbekannt|ohne|keine?"
    r"|inconnu|desconocido)?[\W_]*",
    re.I,
)


class Row(NamedTuple):
    where: str
    asset: str
    site: str
    part: str | None  # It is None if the log has no column for the part.
    of: str
    event: Logged
    log: str = ""  # the name of its file


def read_rows(
    table: Table, columns: LogColumns, words: Words, options: ReadOptions, schema: Schema | None
) -> tuple[list[Row], clocks.Clock]:
    def texts(name: str) -> np.ndarray:
        return cells.names(table.cells[name]) if name else np.full(len(table.cells), "", object)

    # Drop empty rows, repeated headers and totals.
    timeless = ~pd.Series(texts(columns.time)).str.contains(r"\d").to_numpy(bool)
    telling = columns.event or columns.asset or columns.time
    first = texts(table.cells.columns[0])  # `#12` is no comment here, but an order's number.
    totals = np.isin(first, [one for one in set(first[timeless]) if is_summary(one.lstrip("#"))])
    table.cells = table.cells[~(timeless & (totals | np.isin(texts(telling), ("", telling))))]
    numbers = cells.Numbers(table.source, table.cells, options.decimal)
    try:
        times, clock = clocks.read_times(table, columns.time, numbers, options, schema)
    except InputError as error:
        raise InputError(
            str(error).replace("--time-column", "--event-columns time=COLUMN")
        ) from error
    ages = np.nan_to_num(numbers.counts(columns.age)) if columns.age else np.zeros(len(times))
    states, statuses = read_states(table, columns.statuses, words)
    # SAP writes a missing date in zeros. A withdrawal needs no date, and is never left out.
    is_order = texts(columns.of) == ""
    blank = ~pd.Series(texts(columns.time)).str.contains("[1-9]").to_numpy(bool)
    ends_work = bool(re.fullmatch(FINISHED_AT, fold(columns.time)))
    undone = (states == "cancelled") | ((states == "open") & np.isnan(times))
    undated = np.isnan(times) & blank & is_order & (states == "") & ((statuses != "") | ends_work)
    nameless = _without_asset(table, columns.asset) & is_order & ~undone & ~undated
    _note_rows(table, columns, undated, "have no date, and so seem unfinished", "time")
    _note_rows(table, columns, nameless, "name no asset", "asset")
    # Only the words of the remaining rows need a meaning.
    kinds, used = np.full(len(times), "", object), ~(undone | undated | nameless)
    kinds[used] = _kinds(
        table.with_cells(table.cells[used]),
        columns,
        texts(columns.event)[used],
        texts(columns.breakdown)[used],
        words,
    )
    # A breakdown has happened even while its order is open.
    waiting = used & (states == "open")
    undone |= waiting & (kinds != "failed")
    kinds[undone] = ""
    qualified = [one for one in set(statuses[states == "done"]) if is_qualified(one, words)]
    unknown = (states == "") | np.isin(statuses, qualified)
    unknown &= ~np.isin(kinds, ("", "ignore", "withdrawn")) & any(statuses)
    note_states(table, statuses[undone], statuses[waiting & ~undone], statuses[unknown])
    effects = [KINDS.get(kind, Kind()) for kind in kinds]
    ends = np.zeros(len(times))
    if clock == "wall":
        renews = np.array([kind.ends_life for kind in effects], bool)
        ends = _day_ends(times, texts(columns.time), renews, clocks.local_zone(options, schema))
    assets, parts, ofs, ids = map(texts, (columns.asset, columns.part, columns.of, columns.id))
    sites = texts(columns.site)
    return [
        Row(
            f"{table.source} row {number}",
            assets[i] if columns.asset else columns.file,
            sites[i],
            parts[i] if columns.part else None,
            ofs[i],
            Logged(float(times[i]), kinds[i], float(ages[i]) * effects[i].renews, ids[i], ends[i]),
            table.source,
        )
        for i, number in enumerate(table.cells.index)
        if kinds[i]
    ], clock


def _kinds(
    table: Table, columns: LogColumns, spelled: np.ndarray, flags: np.ndarray, words: Words
) -> list[str]:
    """The kind of each row's event. Whatever had to be guessed goes into a note."""
    meanings = {word: columns.every or words.kind(word) for word in dict.fromkeys(spelled)}
    if meanings.get("", "") is None and words.kind(OTHERS) == "ignore":
        meanings[""] = "ignore"
    broke = np.zeros(len(spelled), bool)
    if columns.breakdown and columns.breakdown != columns.event:
        column = pd.Series(flags, table.cells.index, name=columns.breakdown)
        broke = cells.flags(table.source, column) > 0
    elif not columns.every and all(map(cells.is_flag, meanings)):
        meanings |= {
            word: "failed" for word in meanings if cells.is_yes(word) and not words.is_given(word)
        }
    unknown = [
        word for word, flag in zip(spelled, broke, strict=True) if not (flag or meanings[word])
    ]
    known = ",".join(
        f"{word or BLANK}={kind}" for word, kind in meanings.items() if kind and columns.event
    )
    # A log that was written for Wearline may hold remarks of any kind.
    ours = first_named(EVENT, [columns.event]) and any(
        word.lower() in MEANINGS for word in meanings
    )
    understood = known or columns.every or broke.any()
    if unknown and not (understood and (ours or all(map(cells.is_flag, unknown)))):
        blanks = ",".join(f"{word or BLANK}=?" for word, _ in Counter(unknown).most_common(12))
        table.fail(
            f"say what the words in {columns.event!r} mean with --event-words "
            f"{shlex.quote(blanks)}, where each ? is one of {', '.join(MEANINGS)}; '*=ignore' covers the rest. "
            f"Not known: {listed(unknown)}. The columns were read as {columns} "
            f"(--event-columns), out of {', '.join(table.cells.columns[:30])}"
        )
    if (
        not ours
        or set(meanings) - set(MEANINGS)
        or (columns.asset, columns.event) != ("asset", "event")
    ):
        meant = f" --event-words {shlex.quote(known)}" if known else ""
        table.notes.append(
            f"{table.source} is read as: --event-columns {shlex.quote(str(columns))}{meant}"
        )
    if unknown:
        table.note(
            f"these events end no life: {listed(unknown)}. If any does, say so, as in "
            f"--event-words {shlex.quote(f'{unknown[0] or BLANK}=replaced')}."
        )
    return [
        "failed" if flag else meanings[word] or "ignore"
        for word, flag in zip(spelled, broke, strict=True)
    ]


def _without_asset(table: Table, column: str) -> np.ndarray:
    """Which rows name no asset, as an order for a hall's lamp does."""
    if not column:
        return np.zeros(len(table.cells), bool)
    names = cells.names(table.cells[column])
    nameless = np.isin(names, [name for name in set(names) if _NO_ASSET.fullmatch(name)])
    named = names[~nameless]
    if nameless.any() and not len(named):
        table.fail(
            f"no row names an asset in {column!r}; give --event-columns asset=COLUMN, or asset= "
            "if the file is named after its machine"
        )
    if len(names) > 2 * len(named) and not nameless[0] and len(set(named)) == len(named):
        table.fail(
            f"row {table.cells.index[nameless.argmax()]} and most others name no asset, as if "
            f"{column!r} had merged cells; fill in the id on every row"
        )
    return nameless


def _note_rows(table: Table, columns: LogColumns, left: np.ndarray, why: str, role: str) -> None:
    if left.any():
        rows = table.cells[left].head(_MOST_LISTED)
        ids = cells.names(rows[columns.id]) if columns.id else [""] * len(rows)
        shown = ", ".join(
            f"row {row} ({name})" if name else f"row {row}"
            for row, name in zip(rows.index, ids, strict=True)
        )
        more = f" and {left.sum() - len(rows)} more" if left.sum() > len(rows) else ""
        table.note(
            f"left out {left.sum()} orders that {why}: {shown}{more} "
            f"(--event-columns {role}=COLUMN settles this)."
        )


def _day_ends(
    times: np.ndarray, spelled: np.ndarray, renews: np.ndarray, zone: tzinfo
) -> np.ndarray:
    """For a date with no time, when its day ends. A spreadsheet writes such dates as midnight."""
    ends, dated = np.zeros(len(times)), np.flatnonzero((times >= 0) & (times < 2e11))
    for i in dated:
        moment = datetime.fromtimestamp(times[i], zone)
        if moment.time() == time():
            ends[i] = (moment + timedelta(days=1)).timestamp()
    if np.count_nonzero(ends[renews]) >= max(renews.sum() / 2, _LEAST_AT_MIDNIGHT):
        return ends
    return np.where([bool(re.search(r"\d:\d\d|\d{9}|T\d", text)) for text in spelled], 0.0, ends)
