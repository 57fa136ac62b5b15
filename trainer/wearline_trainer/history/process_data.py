"""A fleet's `unpack` for an export that holds process data as the master sent it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.ingest.process_data import Bits, OutOfRange, looks_like_hex, may_be_decimal
from wearline_trainer.history import cells, roles
from wearline_trainer.history.layout import Table, tidy

_LOOKED_AT = 1000  # distinct cells of a column


class Unpacker:
    def __init__(self, unpack: Mapping[str, Bits], decimal: str | None) -> None:
        self._unpack, self._decimal = unpack, decimal
        self.unpacked: set[str] = set()  # These columns are as sent, so they must be scaled.

    def unpack(self, tables: list[Table]) -> None:
        found = [_unpack_table(one, self._unpack, self._decimal) for one in tables if self._unpack]
        self.unpacked = set().union(*found)
        for table, own in zip(tables, found, strict=False):
            if plain := sorted(filter(table.find, self.unpacked - own)):
                table.fail(
                    f"it has {plain[0]!r} as numbers and another file as process data; give one kind at a time"
                )


def _unpack_table(table: Table, unpack: Mapping[str, Bits], decimal: str | None) -> set[str]:
    """Put the columns in place of their process data, unscaled. Returns those that were found."""
    found, used = {}, set()
    for column, bits in unpack.items():
        names = [name for name in table.cells if bits.is_in(name)]
        names = [bits.field] if bits.field in names else names
        if names[1:]:
            table.fail(
                f"{names[0]!r} and {names[1]!r} could each hold {column!r}; give more of the `field`"
            )
        if names:
            found[column] = _values(table, table.cells[names[0]], column, bits)
            used.add(names[0])
    if not found:
        return _unpack_rows(table, unpack, decimal or ".")
    replaced = used | set(filter(None, map(table.find, found)))
    table.cells = table.cells.drop(columns=list(replaced)).assign(**found)
    return set(found)


def _unpack_rows(table: Table, unpack: Mapping[str, Bits], mark: str) -> set[str]:
    """In a table with a value a row, a row of process data becomes a row for each of its values."""
    if (value := roles.first_named(roles.VALUE, list(table.cells))) is None:
        return set()
    for tag in (name for name in table.cells if name != value and cells.is_text(table.cells[name])):
        codes, words = pd.factorize(cells.names(table.cells[tag]))
        parts, packed = {}, np.zeros(len(codes), bool)
        for column, bits in unpack.items():
            if (rows := np.isin(codes, np.flatnonzero(list(map(bits.is_in, words))))).any():
                own = table.cells[rows].astype({value: object})
                numbers = _values(table, own[value], column, bits)
                own[value] = [cells.cell_text(one).replace(".", mark) for one in numbers]
                own[tag] = [word[: -len(bits.field)] + column for word in words[codes[rows]]]
                parts[column], packed = own, packed | rows
        if parts:
            whole = pd.concat([table.cells[~packed], *parts.values()])
            table.cells = whole.sort_index(kind="stable")
            return set(parts)
    return set()


def _values(table: Table, data: pd.Series, column: str, bits: Bits) -> np.ndarray:
    values, unread, beyond = np.full(len(data), math.nan), [], []
    cells_sent = list(map(_as_sent, data.tolist()))
    # A master sends whole bytes. A spreadsheet drops leading zeros, and makes 1000 of 01E3.
    if cut := [
        one for one in cells_sent if isinstance(one, str) and one.isdigit() and len(one) % 2
    ]:
        table.fail(
            f"{data.name!r} has {cut[0][:40]!r}, which is no whole bytes of hex; it may have been "
            "through a spreadsheet, so export it again as text"
        )
    for place, sent in enumerate(cells_sent):
        try:
            if sent is not None:
                values[place] = bits.read(sent)
        except OutOfRange as why:
            beyond.append(f"row {data.index[place]}, which {why}")
        except ValueError as why:
            unread.append(f"row {data.index[place]}, where {str(sent)[:40]!r} {why}")
    if beyond:
        table.note(
            f"{column!r} was out of range in {len(beyond)} rows, which are gaps. "
            f"The first is {beyond[0]}."
        )
    if unread and not bits.tells_range:
        table.note(
            f"{len(unread)} cells of {data.name!r} give no {column!r}, such as in {unread[0]}. "
            "A spreadsheet spoils hex unless its column is text."
        )
    return values


def _as_sent(cell: Any) -> Any:
    if isinstance(cell, np.ndarray):
        return cell.tolist()
    if not isinstance(cell, str):
        return cell if isinstance(cell, list) or not pd.isna(cell) else None
    text = tidy(cell).removeprefix("'")
    if text.startswith("[") and text.endswith("]"):
        return [int(one) if one.strip().isdecimal() else None for one in text[1:-1].split(",")]
    return text or None


def hex_example(name: str, column: pd.Series) -> str | None:
    """A cell that shows the column to be hex, if all its cells are hex of one length."""
    if not cells.is_text(column):
        return None
    words = [
        one for one in pd.unique(cells.names(column.head(20 * _LOOKED_AT)))[:_LOOKED_AT] if one
    ]
    if len(set(map(len, words))) > 1 or not all(looks_like_hex("pdin", one) for one in words):
        return None
    plain = (one for one in words if looks_like_hex(name, one) and not may_be_decimal(name, one))
    return next(plain, None)
