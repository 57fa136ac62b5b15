"""Files into tables of cells, whatever their container, encoding and separator."""

import csv
import io
import json
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wearline.errors import InputError, suggestion
from wearline.text.decoding import decode_table
from wearline_trainer.history import unpacking
from wearline_trainer.history.cells import cell_text
from wearline_trainer.history.layout import COMMENT, HEAD_ROWS, Table, find_header
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.unpacking import Room

CMAPSS = ["unit", "cycle", "setting1", "setting2", "setting3", *(f"s{i}" for i in range(1, 22))]
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".jsonl", ".ndjson"}
_SUFFIXES |= {".parquet", ".pq", ".xlsx", ".xlsm"}
_COMMA_DATA = re.compile(
    r"(^|,) *[-+]?\d[\d.:/ TZ+-]*(,|\s*$)"
)  # a number or a date between commas
_BAD_WORKBOOK = (
    ValueError,
    KeyError,
    OSError,
    EOFError,
    SyntaxError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
_SPARE_COLUMNS = 8  # for rows that are wider than the first ones
_SAMPLE_LINES = 400  # The separator is judged on enough lines to get past any title rows.
_HEAD_BYTES = 400_000  # A longer file is judged by so much of it, before the rest is read.
_PARQUET, _WORKBOOK, _OLD_WORKBOOK = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def list_files(
    paths: Sequence[Path],
    skip: Sequence[Path] = (),
    also: Callable[[Path], bool] = lambda file: False,
) -> list[Path]:
    """Folders stand for the tables in them, and for what `also` takes, in natural order."""
    files: list[Path] = []
    skipped = {path.resolve() for path in skip}
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        found = [
            file
            for file in path.rglob("*")
            if (_SUFFIXES & {suffix.lower() for suffix in file.suffixes[-2:]} or also(file))
            and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
            and file.resolve() not in skipped
        ]
        if not found:
            raise InputError(
                f"{path}: no CSV, TSV, Parquet, xlsx or JSON Lines file in this folder"
            )
        files += sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(12), str(file)))
    return list(dict.fromkeys(files))


def stem(path: Path) -> str:
    suffixes = r"(\.(csv|tsv|txt|dat|parquet|pq|xls[xm]|jsonl?|ndjson|gz|bz2|xz))+$"
    return re.sub(suffixes, "", path.name, flags=re.I)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Errors within this name the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None


def _check_head(head: bytes, encoding: str | None) -> None:
    """Refuse a file that does not begin as a table does, as all of it might not fit in memory."""
    if unpacking.is_packed(head) or head.startswith((_PARQUET, _WORKBOOK, _OLD_WORKBOOK)):
        return
    # The head may end within a character, which is no fault of the file.
    head = head.rstrip(bytes(range(128, 256)))
    try:
        text = decode_table(head, encoding)[0]
    except InputError as error:
        if getattr(error.__cause__, "end", None) == len(head):
            return
        raise
    if not text.strip():
        raise InputError(f"it is not a table: its first {_HEAD_BYTES:,} bytes hold no text")


def _content(path: Path, encoding: str | None) -> tuple[bytes, Room]:
    try:
        if path.stat().st_size > _HEAD_BYTES:
            with path.open("rb") as file:
                _check_head(file.read(_HEAD_BYTES), encoding)
        room = Room(len(data := path.read_bytes()))
        return unpacking.unpacked(data, room), room
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, lzma.LZMAError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from error


def load_table(path: Path, options: ReadOptions, side_file: bool = False) -> Table:
    """A `side_file` comes with the readings, and --sheet may not be meant for it."""
    with reading(path):
        data, room = _content(path, options.encoding)
        if data.startswith(_PARQUET):
            return from_frame(_parquet(data, room), str(path))
        if data.startswith(_WORKBOOK):
            return find_header(
                str(path), sheet_cells(data, options.sheet, room, side_file), side_file
            )
        if data.startswith(_OLD_WORKBOOK):
            raise InputError("an old or encrypted Excel file; save it as xlsx or CSV")
        text, guessed = decode_table(data, options.encoding)
        if re.match(r"(?:\s|(?:#|//).*+)*+(\[\s*)?\{", text):
            table = _json_lines(text, str(path), room)
        else:
            table = _delimited(text, str(path), side_file, room)
    if guessed:
        table.notes.append(
            f"{path.name} is not Unicode: read as Windows-1252 (--encoding settles this)."
        )
    return table


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    named = any(name is not None and name not in frame for name in frame.index.names)
    frame = frame.reset_index(drop=not (named or isinstance(frame.index, pd.DatetimeIndex)))
    frame.index += 1
    return Table.of(source, frame, [str(name) for name in frame.columns])


def _parquet(data: bytes, room: Room) -> pd.DataFrame:
    try:
        unpacking.check_parquet(io.BytesIO(data), room)
        unpacking.check_parquet_texts(io.BytesIO(data), room)
        return pd.read_parquet(io.BytesIO(data))
    except (InputError, MemoryError):
        raise
    except (ValueError, LookupError, TypeError, OSError, pa.ArrowException) as error:
        raise InputError(f"a damaged Parquet file ({error})") from error


def sheet_cells(
    data: bytes, wanted: str | None, room: Room, side_file: bool = False
) -> pd.DataFrame:
    """The texts of a workbook's table, with each row's number for its index."""
    try:
        unpacking.check_zip(data, room)
        book = pd.ExcelFile(io.BytesIO(data), engine="openpyxl")
        if side_file and wanted not in book.sheet_names:
            wanted = None
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f"no sheet {wanted!r}; {suggestion(wanted, map(str, book.sheet_names))}"
            )
        shown = [sheet.title for sheet in book.book.worksheets if sheet.sheet_state == "visible"]
        sheets = {name: _filled(book.book[name], room) for name in ([wanted] if wanted else shown)}
    except InputError:
        raise
    except _BAD_WORKBOOK as error:
        raise InputError(f"not a workbook that can be read ({error})") from error
    shapes = {
        name: (max(rows, default=0), max(map(len, rows.values()), default=0))
        for name, rows in sheets.items()
    }
    largest = max((height * width for height, width in shapes.values()), default=0)
    tables = [
        name
        for name, (height, width) in shapes.items()
        if height * width > largest / 10 and width > 1
    ] or [name for name, (height, width) in shapes.items() if height * width == largest > 0]
    if len(tables) != 1:
        raise InputError(f"say which sheet holds the table with --sheet: {', '.join(sheets)}")
    cells = np.full(shapes[tables[0]], "", object)
    for number, row in sheets[tables[0]].items():
        cells[number - 1, : len(row)] = row
    return pd.DataFrame(cells, range(1, len(cells) + 1))


def _filled(sheet: Any, room: Room) -> dict[int, list[str]]:
    """The rows that hold anything, by number. pandas would first build every cell up to the last."""
    sheet.reset_dimensions()  # The extent that a sheet states is often wrong.
    rows, width, name = {}, 0, f"sheet {sheet.title!r}"
    for number, cells in enumerate(sheet.rows, 1):
        end = len(cells)
        while end and cells[end - 1].value in (None, ""):
            end -= 1
        width = max(width, end)
        room.check_cells(number, width if end else 1, name)
        if end:
            rows[number] = [
                "" if one.data_type == "e" else cell_text(one.value) for one in cells[:end]
            ]
    return rows


def _json_lines(text: str, source: str, room: Room) -> Table:
    decoder, rows, lines = json.JSONDecoder(), [], []
    gap, position, line = re.compile(r"(?:[\s,\x1e]|(?:#|//).*)*"), 0, 1
    while (skipped := gap.match(text, position)) and skipped.end() < len(text):
        try:
            value, end = decoder.raw_decode(text, skipped.end())
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from error
        except (RecursionError, ValueError) as error:
            raise InputError(f"line {line}: this JSON is nested too deep or too large") from error
        line += text.count("\n", position, end)
        for row in value if isinstance(value, list) else [value]:
            if not isinstance(row, dict):
                raise InputError(f'line {line}: expected an object, such as {{"cycle": 1}}')
            rows.append(row)
            lines.append(line)
        position = end
    return from_objects(rows, lines, source, room)


def from_objects(rows: list[dict[str, Any]], lines: list[int], source: str, room: Room) -> Table:
    nested = any(isinstance(value, dict) for row in rows[:100] for value in row.values())
    names = set(_joined_names(rows, room) if nested else chain.from_iterable(rows))
    room.check_cells(len(rows), len(names))
    frame = pd.json_normalize(rows) if nested else pd.DataFrame(rows)
    frame.index = pd.Index(lines)
    return Table.of(source, frame, [str(name) for name in frame.columns])


def _joined_names(rows: list[dict[str, Any]], room: Room) -> Iterator[str]:
    """Each nested name in full, as every row will hold it. They may be far larger than the file."""
    size = 0
    for row in rows:
        waiting = [("", row)]
        for prefix, own in waiting:
            for key, value in own.items():
                room.check_bytes(size := size + len(name := prefix + key))
                if isinstance(value, dict):
                    waiting.append((f"{name}.", value))
                else:
                    yield name


def find_separator(lines: list[str]) -> tuple[str, int]:
    """The separator that cuts the most lines into equally many cells, and the widest line's cells.

    `csv.Sniffer` cannot do this, since title rows and decimal commas mislead it.
    """
    best, found = 0.0, (",", 1)
    lines = [re.sub(r'"[^"]{1000,}+("|$)', "0", line) for line in lines]  # Skip bursts.
    # Commas and spaces also occur inside numbers and dates, so they must be clearly better.
    for separator, favour in (("\t", 1.2), (";", 1.2), ("|", 1.2), (",", 1.0), (" ", 0.5)):
        cut = [" ".join(line.split()) for line in lines] if separator == " " else lines
        try:
            widths = [
                len(row) for row in csv.reader(cut, delimiter=separator, skipinitialspace=True)
            ]
        except csv.Error:
            continue
        width, count = Counter(widths).most_common(1)[0]
        # A sign that first occurs in a row of data is not in the header, so it may be part of an id.
        first = next((line for line, own in zip(lines, widths, strict=False) if own > 1), "")
        if _COMMA_DATA.search(first):
            favour = min(favour, 1.0)
        if width > 1 and favour * count > best:
            best, found = favour * count, (separator, max(widths))
    return found


def cut_cells(text: str, separator: str, width: int) -> pd.DataFrame:
    """The text's cells, with each row's number for its index."""
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == " " else separator,
            names=range(width + _SPARE_COLUMNS),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"it cannot be cut into columns: {str(error).split('error: ')[-1].strip()}"
        ) from error
    cells.index += 1
    return cells


def _is_remark(line: str) -> bool:
    return not line.strip() or bool(COMMENT.match(line))


def _delimited(text: str, source: str, side_file: bool, room: Room) -> Table:
    above = list(takewhile(_is_remark, text[:400_000].split("\n")[:HEAD_ROWS]))
    # A stray quote in a comment would take the lines below it into its cell.
    start = "\n".join(line.replace('"', "'") if line.count('"') % 2 else line for line in above)
    text = start + text[len(start) :]
    lines = [line for line in text[:400_000].split("\n")[:_SAMPLE_LINES] if line.strip()]
    if not lines:
        raise InputError("the file is empty")
    remarks = sum(bool(line.strip()) for line in above) % len(lines)
    separator, width = find_separator(lines[remarks:])
    width = max([width, *(len(line.split(separator.strip(" ") or None)) for line in above)])
    room.check_cells(text.count("\n") + 1, width + _SPARE_COLUMNS)
    cells = cut_cells(text, separator, width)
    if separator == " " and width == len(CMAPSS) and all(map(str.isdigit, cells.iloc[0, :2])):
        cells = cells.loc[cells[0] != "", : width - 1]
        if (short := cells[width - 1] == "").any():
            raise InputError(f"row {short.idxmax()} has fewer than the layout's {width} columns")
        return Table.of(source, cells, CMAPSS)
    return find_header(source, cells, side_file)
