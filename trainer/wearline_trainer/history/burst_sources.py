"""Bursts in a history, which may be larger than the memory.

A table is first read with a number, a *reference*, in place of each burst. So assets, times, tags
and qualities are settled as for any other value. The bursts are then streamed from their files.
"""

import json
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.ingest.formats.sample_lists import with_arrays
from wearline.ingest.waveforms.decoding import USUAL_AXES, is_burst, part_of
from wearline_trainer.history.burst_files import NO_TABLES, RAW_SUFFIXES
from wearline_trainer.history.files import from_frame, from_objects, reading
from wearline_trainer.history.layout import Table
from wearline_trainer.history.unpacking import Room, check_parquet, unpacking

_FIRST = 7 * 10**15  # The first reference is exact as a float, and unlike a measurement or a date.
_PEEKED = 64  # rows that are looked at to tell whether a table has bursts
_BATCH = 16  # rows of a Parquet file in memory at once
_LONGEST_LINE = 2**26
_SUFFIXES = "|".join(one[1:] for one in (".csv", ".tsv", ".txt", ".dat", *NO_TABLES, *RAW_SUFFIXES))
_BURST_FILE = re.compile(rf"[^\0\n]{{1,1000}}\.({_SUFFIXES}|xlsx|json|parquet)(\.gz)?", re.I)


class Bursts:
    def __init__(self, waveforms: tuple[Waveform, ...]) -> None:
        self.waveforms, self.count = waveforms, 0
        self.files: set[Path] = set()  # the bursts' files that the tables name
        self.settled: set[str] = set()  # the waveforms whose units a bundle or a config gives
        self.settings: dict[int, dict[str, Any]] = {}  # by index, the rate and unit beside a burst
        self.rate_columns: set[str] = set()  # These give such rates, so they are no sensors.
        self._sources: list[Callable[[], Iterable[Any]]] = []

    def __iter__(self) -> Iterator[Any]:
        """Yield each burst's cell, or the path of its file, in the order of the references."""
        for source in self._sources:
            yield from source()

    def add(self, count: int, source: Callable[[], Iterable[Any]]) -> range:
        """Register a source of `count` bursts, and return their references."""
        self._sources.append(source)
        self.count += count
        return range(_FIRST + self.count - count, _FIRST + self.count)

    def places(self, values: Any) -> np.ndarray:
        """The index of the burst that each value refers to, or -1 if it is no reference."""
        places = np.asarray(values, float) - _FIRST
        return np.where((places >= 0) & (places < self.count), places, -1).astype(int)

    def _is_named(self, column: str) -> bool:
        return any(part_of(one, column) is not None for one in self.waveforms)

    def holds_samples(self, name: str, _count: int) -> bool:
        """Whether this is the name of a waveform's burst, or of one of its axes."""
        return any(
            part_of(one, name) in ("", *map(str.casefold, one.axes or USUAL_AXES))
            for one in self.waveforms
        )

    def _burst(self, column: str, cell: Any, folder: Path) -> Any:
        """The burst in a cell, the path of the file that the cell names, or None."""
        if isinstance(cell, str | list | np.ndarray) and self._is_named(column):
            if not isinstance(cell, str):
                return cell
            if _BURST_FILE.fullmatch(cell.strip()):
                self.files.add((path := folder / cell.strip().replace("\\", "/")).resolve())
                return path
        return cell if is_burst(cell) else None

    def take_from(self, table: Table, folder: Path) -> Table:
        """Put references in place of the bursts of a table that is already in memory."""
        for column in table.cells:
            cells = table.cells[column]
            if not (cells.dtype == object or pd.api.types.is_string_dtype(cells)):
                continue
            if self._is_named(column) or any(map(is_burst, cells.head(_PEEKED))):
                found = [self._burst(column, cell, folder) for cell in cells]
                if rows := [row for row, one in enumerate(found) if one is not None]:
                    own = cells.to_numpy(object, copy=True)
                    own[rows] = self.add(len(rows), [found[row] for row in rows].copy)
                    table.cells = table.cells.assign(**{column: own})
        return table

    def stream(self, path: Path) -> Table | None:
        """The table of a Parquet or JSON Lines file with bursts. None for any other file."""
        try:
            with path.open("rb") as file:
                start = file.read(4)
            with reading(path):
                read = self._parquet if start == b"PAR1" else self._json_lines
                return read(path, Room(path.stat().st_size))
        except InputError:
            raise
        except (
            OSError,
            EOFError,
            ValueError,
            LookupError,
            pa.ArrowException,
            zlib.error,
            lzma.LZMAError,
        ):
            return None  # the usual reader says what is wrong

    def _parquet(self, path: Path, room: Room) -> Table | None:
        check_parquet(path, room)
        schema = _flat(parquet.read_schema(path).empty_table()).schema
        if all(pa.types.is_primitive(one.type) for one in schema):
            return None
        first = next(_batches(path, _PEEKED), schema.empty_table())
        columns = [
            one.name
            for one in schema
            if not pa.types.is_primitive(one.type)
            and (
                (pa.types.is_nested(one.type) and self._is_named(one.name))
                or any(is_burst(_value(cell)) for cell in first[one.name])
            )
        ]
        if not columns:
            return None

        def cells() -> Iterator[Any]:
            for batch in _batches(path, _BATCH):
                for row in zip(*(batch[name] for name in columns), strict=True):
                    yield from (_value(cell) for cell in row if cell.is_valid)

        parts, count, size = [], 0, 0
        for batch in _batches(path, _BATCH):
            room.check_bytes(size := size + batch.nbytes)
            valid = np.column_stack([batch[name].is_valid().to_numpy() for name in columns])
            numbers = _FIRST + self.count + count + valid.cumsum().reshape(valid.shape) - 1
            for name, own in zip(columns, np.where(valid, numbers, np.nan).T, strict=True):
                batch = batch.set_column(batch.column_names.index(name), name, pa.array(own))
            parts.append(batch)
            count += int(valid.sum())
        self.add(count, cells)
        whole = pa.concat_tables(parts or [first]).replace_schema_metadata(_index_only(schema))
        return from_frame(whole.to_pandas(), str(path))

    def _json_lines(self, path: Path, room: Room) -> Table | None:
        def rows() -> Iterator[tuple[int, dict[str, Any]]]:
            with path.open("rb") as stored, unpacking(stored, room) as file:
                for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
                    if line.strip():
                        row = _object(line, f"line {number}")
                        yield number, with_arrays(row, "", self.holds_samples)

        def found(row: dict[str, Any], prefix: str = "") -> Iterator[tuple[dict, str, Any]]:
            for key, cell in row.items():
                if isinstance(cell, dict):
                    yield from found(cell, f"{prefix}{key}.")
                elif (burst := self._burst(prefix + key, cell, path.parent)) is not None:
                    yield row, key, burst

        try:
            if not any(next(found(row), None) for _, row in islice(rows(), _PEEKED)):
                return None
        except InputError:
            return None
        kept, count = {}, 0
        for number, row in rows():
            for home, key, _ in found(row):
                home[key], count = _FIRST + self.count + count, count + 1
            kept[number] = row
        self.add(count, lambda: (burst for _, row in rows() for *_, burst in found(row)))
        return from_objects(list(kept.values()), list(kept), str(path), room)


def _object(line: bytes, where: str) -> dict[str, Any]:
    try:
        try:
            row = orjson.loads(line)
        except orjson.JSONDecodeError:
            row = json.loads(line)  # which takes NaN, and a byte order mark
    except (ValueError, RecursionError):
        raise InputError(
            f"{where}: not valid JSON, or longer than {_LONGEST_LINE >> 20} MiB"
        ) from None
    if not isinstance(row, dict):
        raise InputError(f'{where}: expected an object, such as {{"cycle": 1}}')
    return row


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(one.type) for one in table.schema):
        table = table.flatten()
    return table


def _batches(path: Path, rows: int) -> Iterator[pa.Table]:
    with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
        for batch in file.iter_batches(rows, use_threads=False):
            yield _flat(pa.Table.from_batches([batch]))


def _value(cell: pa.Scalar) -> Any:
    is_list = cell.is_valid and isinstance(cell, pa.ListScalar)
    return cell.values.to_numpy(zero_copy_only=False) if is_list else cell.as_py()


def _index_only(schema: pa.Schema) -> dict[str, bytes] | None:
    """Keep only the index in pandas' metadata, because references change the columns' types."""
    if not (noted := schema.pandas_metadata):
        return None
    index = [name for name in noted["index_columns"] if isinstance(name, str)]
    columns = [one for one in noted["columns"] if one.get("field_name") in index]
    return {"pandas": orjson.dumps(noted | {"index_columns": index, "columns": columns})}
