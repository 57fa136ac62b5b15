"""The rows of one maintenance log: what happened, to what, and when."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.domain.events import KINDS, Kind
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cells, clocks
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log_columns import EVENT, LogColumns
from wearline_trainer.history.log_words import BLANK, MEANINGS, Words
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Logged
from wearline_trainer.history.roles import first_named

_LEAST_AT_MIDNIGHT = 3  # With this many events at midnight, the log has dates and not times.
_CANCELLED = re.compile(r"\b(can|cancel+ed|dlfl|dlt|deleted|rejected|void|ncmp)\b", re.I)
_OPEN = re.compile(
    r"\b(crtd|rel|open|w?appr|wsch|wmatl|inprg|in progress|planned|scheduled)\b", re.I
)
_DONE = re.compile(r"\b(teco|clsd|cnf|noco|comp|complete\w*|close\w*|done)\b", re.I)


class Row(NamedTuple):
    where: str
    asset: str
    part: str | None  # It is None if the log has no column for the part.
    of: str
    event: Logged


def listed(words: Iterable[str], most: int = 12) -> str:
    counts = Counter(words)
    shown = ", ".join(f"{word or BLANK} ({count})" for word, count in counts.most_common(most))
    return shown + (f" and {len(counts) - most} more" if len(counts) > most else "")


def read_rows(
    table: Table, columns: LogColumns, words: Words, options: ReadOptions, schema: Schema | None
) -> tuple[list[Row], clocks.Clock]:
    def texts(name: str) -> np.ndarray:
        return cells.names(table.cells[name]) if name else np.full(len(table.cells), "", object)

    # Drop empty rows, repeated headers and totals.
    timeless = ~pd.Series(texts(columns.time)).str.contains(r"\d").to_numpy(bool)
    telling = columns.event or columns.asset
    table.cells = table.cells[~(timeless & np.isin(texts(telling), ("", telling)))]
    numbers = cells.Numbers(table.source, table.cells, options.decimal)
    try:
        times, clock = clocks.read_times(table, columns.time, numbers, options, schema)
    except InputError as error:
        raise InputError(
            str(error).replace("--time-column", "--event-columns time=COLUMN")
        ) from error
    kinds = _kinds(table, columns, texts(columns.event), texts(columns.breakdown), words)
    _leave_undone(table, kinds, texts(columns.status), times)
    effects = [KINDS.get(kind, Kind()) for kind in kinds]
    ages = np.nan_to_num(numbers.counts(columns.age)) if columns.age else np.zeros(len(times))
    ends = np.zeros(len(times))
    if clock == "wall":
        renews = np.array([kind.ends_life for kind in effects], bool)
        ends = _day_ends(times, texts(columns.time), renews, clocks.local_zone(options, schema))
    assets, parts, ofs, ids = map(texts, (columns.asset, columns.part, columns.of, columns.id))
    return [
        Row(
            f"{table.source} row {number}",
            assets[i],
            parts[i] if columns.part else None,
            ofs[i],
            Logged(float(times[i]), kinds[i], float(ages[i]) * effects[i].renews, ids[i], ends[i]),
        )
        for i, number in enumerate(table.cells.index)
        if kinds[i]
    ], clock


def _kinds(
    table: Table, columns: LogColumns, spelled: np.ndarray, flags: np.ndarray, words: Words
) -> list[str]:
    """The kind of each row's event. Whatever had to be guessed goes into a note."""
    meanings = {word: columns.every or words.kind(word) for word in dict.fromkeys(spelled)}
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


def _leave_undone(table: Table, kinds: list[str], statuses: np.ndarray, times: np.ndarray) -> None:
    """Blank the kinds of cancelled and open orders. A breakdown counts even while its order is open."""
    left = []
    for i, status in enumerate(statuses):
        waits = _OPEN.search(status) and not _DONE.search(status)
        if _CANCELLED.search(status) or (waits and (kinds[i] != "failed" or np.isnan(times[i]))):
            left.append(status)
            kinds[i] = ""
    if left:
        table.note(
            f"left out, as the work was not done: {listed(left)}. --event-columns status= keeps them."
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
