"""A burst's table into channels. The history reader cuts it into cells, and reads their numbers."""

import re
from itertools import zip_longest

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.ingest.waveforms.decoding import LEAST_SAMPLES
from wearline_trainer.history import cells, files, roles, timestamps
from wearline_trainer.history.layout import HEAD_ROWS, tidy
from wearline_trainer.history.recordings.heads import (
    LOST,
    PLAIN,
    SEEN,
    Head,
    head_of,
    is_comment,
    is_number,
    read_head,
)
from wearline_trainer.history.recordings.labels import unit_of
from wearline_trainer.history.recordings.recording import (
    MOST_CHANNELS,
    Channel,
    Recording,
    check_lines,
    check_size,
)

_CLOCK = re.compile(r"\d:\d\d[:.,]\d")
_TAGS = re.compile(r"(?i)axis|channel|direction|sensor|tag|signal[ _]?name")


def read_text(text: str, decimal: str | None) -> Recording:
    check_lines(text)
    if (turned := _turned(text)) is not None:
        return read_grid(turned, decimal)
    head, separator = head_of(text)
    check_size((text.count("\n") + 1) * len(head.names), len(head.numeric))
    first = [row for row in head.rows[head.start :] if any(row)]
    body = "".join(text.split("\n", head.start)[head.start :]).rstrip("\n")
    if not decimal and separator != ",":
        typed = [row[k] for row in first for k in head.numeric[len(head.numeric) > 1 :]]
        decimal = "," if all("," in one and "." not in one for one in typed) else None
    frame = files.cut_cells(body, separator, max([len(head.names), *map(len, first[:1])]))
    frame.index += head.start
    return _of_cells(head, frame, decimal)


def _may_be_grouped(column: list[str]) -> bool:
    """Whether its points may all be thousands separators, as in `987` and `1.204`."""
    is_mixed = len({"." in cell for cell in column}) == 2 and max(map(len, column)) > 4
    whole = sum(bool(re.fullmatch(r"-?\d{2,3}", cell)) for cell in column)
    grouped = all(re.fullmatch(r"-?(\d{1,3}|[1-9]\d{0,2}\.\d{3})", cell) for cell in column)
    return is_mixed and grouped and whole > 1


def _turned(text: str) -> pd.DataFrame | None:
    """The cells of a file with a row for each axis, with its rows as columns."""
    if text.count("\n") > HEAD_ROWS:
        return None
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    longest = max(lines, key=len, default="")
    separator = next((one for one in "\t;, " if longest.count(one) >= LEAST_SAMPLES - 1), None)
    if not separator or len(longest.split(None if separator == " " else separator, 999)) <= len(
        lines
    ):
        return None
    check_size(4 * text.count(separator))  # Each cell is a text in memory.
    rows = [line.split(None if separator == " " else separator) for line in lines]
    rows = [[cell.strip(' "') for cell in row] for row in rows if len(row) >= LEAST_SAMPLES]
    rows = [row for row in rows if row[1:4] != ["1", "2", "3"] and any(map(is_number, row[:4]))]
    check_size(4 * len(rows) * max(map(len, rows), default=0), len(rows))
    grid = pd.DataFrame(zip_longest(*rows, fillvalue=""), dtype=object)
    return grid.set_axis(grid.index + 1) if rows else None


def read_grid(grid: pd.DataFrame, decimal: str | None) -> Recording:
    """A sheet of texts, whose index is the rows' numbers from 1."""
    check_size(grid.size)
    head = read_head(grid.iloc[: HEAD_ROWS + SEEN, : 2 * MOST_CHANNELS].to_numpy().tolist())
    check_size(0, len(head.numeric))
    return _of_cells(head, grid.iloc[head.start :], decimal)


def read_frame(frame: pd.DataFrame, decimal: str | None) -> Recording:
    """A table whose columns have their names already, as in Parquet."""
    check_size(frame.size, frame.shape[1])
    names, frame = list(frame), frame.set_axis(range(frame.shape[1]), axis=1)
    numeric = [k for k in frame if cells.with_digits(frame[k].head(SEEN)).any()]
    return _of_cells(Head(0, names, [""] * len(names), numeric, [], []), frame, decimal)


def _of_cells(head: Head, frame: pd.DataFrame, decimal: str | None) -> Recording:
    notes: list[str] = []
    frame = _sample_rows(head, frame, notes)
    for k in _tag_columns(head):
        if (
            1 < frame[k].nunique() <= MOST_CHANNELS
            and frame[k].astype(str).str.fullmatch(r"\d\d?|\D.*").all()
        ):
            raise InputError(
                f"{head.names[k]!r} mixes several channels in one column; give each its own"
            )
    labels = {k: head.names[k] or str(k + 1) for k in head.numeric}
    labels = labels if len(set(labels.values())) == len(labels) else {k: str(k + 1) for k in labels}
    named = frame[head.numeric].rename(columns=labels)
    numbers, channels = cells.Numbers("", named, decimal), []
    for label in labels.values():
        if (seconds := _seconds(named[label])) is not None:
            channels.append(Channel("", seconds, "s"))
        else:
            channels.append(_channel(numbers, named[label]))
    found = _recording(head, channels)
    found.notes += notes
    return found


def _tag_columns(head: Head) -> list[int]:
    return [k for k, name in enumerate(head.names) if _TAGS.fullmatch(name) and len(head.names) > 1]


def _sample_rows(head: Head, frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows without blanks, comments, totals, repeated headers and whatever follows the last."""
    if not head.numeric or frame.empty:
        raise InputError("it has no rows of numbers")
    is_worded = ~np.all([cells.with_digits(frame[k]) for k in {0, head.numeric[0]}], axis=0)
    if is_worded.any():
        frame = _without_words(head, frame, frame[is_worded].head(10_000), notes)
    if (beyond := len(head.names)) in frame and (spilled := cells.with_digits(frame[beyond])).any():
        raise InputError(
            f"row {frame.index[spilled.argmax()]} has more numbers than the first rows; is a line "
            "break missing, or is there a decimal comma?"
        )
    return frame


def _without_words(
    head: Head, frame: pd.DataFrame, wordy: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    digits = np.any([cells.with_digits(frame[k]) for k in head.numeric], axis=0)
    last = frame.index[digits][-1:].tolist()
    dropped, headers = [], [row[: len(head.names)] for row in head.rows[: head.start]]
    for number, *row in wordy.itertuples():
        row = [tidy(cells.cell_text(cell)) for cell in row]
        is_after = [number] > last and not LOST.fullmatch(row[0])
        if not any(row) or is_after or is_comment(row) or _is_total(row[0]):
            dropped.append(number)
        elif row[: len(head.names)] in headers:
            dropped.append(number)
            notes[:] = [f"its header comes again in row {number}, and is skipped."]
    blank = (frame == "").all(axis=1) if len(wordy) == 10_000 else False
    return frame[~(frame.index.isin(dropped) | blank)]


def _is_total(first: str) -> bool:
    return not first.startswith("#") and roles.is_summary(first.rstrip(":"))


def _seconds(column: pd.Series) -> np.ndarray | None:
    """A column of dates or times of day in seconds, or None for any other."""
    if not cells.is_text(column) and not timestamps.looks_dated(column):
        return None
    if not cells.is_text(column):
        return (column - column.min()).dt.total_seconds().to_numpy()
    first = list(map(str, column.to_numpy()[:3]))
    if not any(map(_CLOCK.search, first)):
        is_date = any(re.search(r"\d[-/.:]\d+[-/.]\d|\d:\d", cell) for cell in first)
        return np.zeros(len(column)) if is_date and timestamps.looks_dated(column) else None
    return _clock_seconds(column)


def _clock_seconds(column: pd.Series) -> np.ndarray:
    """A burst lasts seconds, so the date does not matter, nor whether its day or month is first."""
    clock = cells.extracted(column, r"(?:\d\d?:)?(?P<minutes>\d\d?):(?P<seconds>\d\d(?:[.,:]\d+)?)")
    seconds = 60 * clock[0] + clock[1]
    return np.unwrap(seconds, period=3600) if np.isfinite(seconds).all() else seconds


def _channel(numbers: cells.Numbers, column: pd.Series) -> Channel:
    try:
        values, units = numbers.column(name := str(column.name)), numbers.units(name)
    except InputError as error:
        raise InputError(str(error).removeprefix(": ")) from None
    found = Channel("", values)
    if units is not None:
        if len(spelled := sorted(set(units) - {""})) > 1:
            raise InputError(f"column {name!r} is in both {spelled[0]!r} and {spelled[1]!r}")
        found.unit = spelled[0]
    is_open = cells.is_text(column) and numbers.decimal is None and (values % 1 > 0).any()
    if is_open and _may_be_grouped(list(map(str, column.to_numpy()[:SEEN]))):
        raise InputError(
            f"in column {name!r}, the point may be a thousands separator; give --decimal ',' "
            "or --decimal '.'"
        )
    if (lost := np.isnan(values)).any():
        row = int(lost.argmax())
        cell = cells.cell_text(column.iloc[row])[:20]
        found.flaw = f"row {column.index[row]} has {repr(cell) if cell else 'nothing'}"
    return found


def _recording(head: Head, channels: list[Channel]) -> Recording:
    found = Recording(folds_names=True)
    for place, one in zip(head.numeric, channels, strict=True):
        own = Channel(head.names[place], one.values, one.unit or head.units[place], flaw=one.flaw)
        found.channels.append(own)
    if empty := [name for name in head.empty if unit_of(name) or len(name) == 1]:
        found.notes.append(f"left out, as their first rows have no numbers: {', '.join(empty)}.")
    for k in head.remarks:
        found.stated.read(_rejoined(head.rows[k]))
    if head.remarks and _may_be_samples(head):
        above = next(row for row in head.rows[: head.start][::-1] if any(row))
        words = ", ".join(filter(None, above))[:40]
        found.notes.append(
            f"its samples are taken to begin in row {head.start + 1}, below {words!r}."
        )
    return found


def _may_be_samples(head: Head) -> bool:
    """Whether a row that is taken for a name or a remark may be a first sample that is garbled."""
    last = head.rows[head.remarks[-1]]
    if len(head.names) == 1:
        return not (any(last[1:]) or is_comment(last) or re.search("[:=]", last[0]))
    is_nearest = not any(map(any, head.rows[head.remarks[-1] + 1 : head.start]))
    return is_nearest and any(PLAIN.fullmatch(cell) for cell in last)


def _rejoined(row: list[str]) -> str:
    """A remark as one text. A comma may have cut a number such as `25,600` in two."""
    text = "\t".join(filter(None, row))
    return re.sub(r"(?<=\d)\t(?=\d)", ",", text)
