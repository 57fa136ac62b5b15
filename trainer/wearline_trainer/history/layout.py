"""Finding the table among the titles, unit rows, repeated headers and totals around it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd

from wearline.errors import InputError, suggestion
from wearline.text.spreadsheet import from_text

HEAD_ROWS = 200  # searched for the header; some loggers write a long preamble
_ONE_A_TAG = "(date)?time(stamp)?|zeit|quality|status"  # These headers may repeat.
_DATA_CELL = re.compile(r"[-+−'=\"(]*[\d.,]*\d.*|[A-Z][a-z]+[., ].*\d,? (19|20)\d\d\b.*")
_DATE = re.compile(r"\d[-/.:]\d\d?[-/.:]\d")
COMMENT = re.compile(r'[ "]*(#(?!N/A|[A-Z/0]+[!?])|//|%)')  # `#N/A` and `#REF!` are cells.

Rows = list[list[str]]


def fold(name: str) -> str:
    """What is left of a name when case, spacing and punctuation do not count."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", plain) or plain


def tidy(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\xa0", " ").strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else from_text(text)


@dataclass
class Table:
    source: str
    cells: pd.DataFrame  # indexed by row number in the source
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: str, cells: pd.DataFrame, names: list[str]) -> Self:
        names = [" ".join(tidy(name).split()) for name in names]
        seen: Counter[str] = Counter()
        for place, name in enumerate(names):
            seen[name] += 1
            if name and seen[name] > 1:
                if not re.fullmatch(_ONE_A_TAG, fold(name)) or f"{name} {seen[name]}" in names:
                    raise InputError(f"two columns are named {name!r}")
                names[place] = f"{name} {seen[name]}"
        named = [bool(name) and not name.startswith("Unnamed: ") for name in names]
        return cls(source, cells.set_axis(names, axis=1).loc[:, named])

    def with_cells(self, cells: pd.DataFrame) -> "Table":
        """A part of this table, which shares its notes."""
        return Table(self.source, cells, self.notes)

    def note(self, words: str) -> None:
        self.notes.append(f"{self.source}: {words}")

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.source}: {problem}")

    def find(self, wanted: str) -> str | None:
        if wanted in self.cells:
            return wanted
        alike = [name for name in self.cells if fold(name) == fold(wanted)]
        return alike[0] if len(alike) == 1 else None

    def require(self, wanted: str, flag: str) -> str:
        if (found := self.find(wanted)) is None:
            self.fail(f"no column {wanted!r} for {flag}; {suggestion(wanted, self.cells.columns)}")
        return found


class Body(NamedTuple):
    """Where the rows of data are, among the first rows of a file."""

    start: int  # from 0
    numeric: list[int]  # the columns that mostly hold numbers or times
    usual: float  # filled cells in a row of data
    filled: np.ndarray  # [rows] cells
    numbers: np.ndarray  # [rows] cells


def find_body(
    rows: Rows,
    least: int = 2,
    is_data: Callable[[str], Any] = _DATA_CELL.fullmatch,
    models: int = HEAD_ROWS,
) -> Body | None:
    """The data begin at the first row that is like the last `models` rows with numbers.

    None if no row has a number, or none has `least` cells.
    """
    remarks = next((k for k, row in enumerate(rows) if any(row) and not COMMENT.match(row[0])), 0)
    shapes = [tuple(k for k, cell in enumerate(row) if cell and is_data(cell)) for row in rows]
    shapes[:remarks] = [()] * remarks
    filled, numbers = np.array([sum(map(bool, row)) for row in rows]), np.array([*map(len, shapes)])
    if not numbers.any() or filled.max() < least:
        return None
    last = np.flatnonzero(numbers)[-models:]
    typical = last[filled[last] >= least]
    usual = float(np.median(filled[typical])) if len(typical) else least
    is_full = (filled >= usual) & (np.arange(len(rows)) >= remarks * bool(len(typical)))
    counted = numbers[last[is_full[last]]] if least == 1 else numbers[is_full]
    is_full &= numbers >= np.median(counted)
    shape = Counter(shapes[k] for k in last[::-1]).most_common(1)[0][0]
    is_dated = any(_DATE.search(rows[k][shape[0]]) for k in last[1:] if shapes[k] == shape)

    def begins(k: int) -> bool:
        """A setting starts with its name, and a date or the channels' numbers may stand alone."""
        if shape[0] not in shapes[k] or (_DATE.search(rows[k][shape[0]]) and not is_dated):
            return False
        below = next((row for row in rows[k + 1 :] if any(row)), [])
        words = {below[at] for at in shape if at < len(below) and below[at][:1].isalpha()}
        return not (len(words) == len(shape) > 1 and not any(map(is_data, below)))

    full = np.flatnonzero(is_full).tolist()
    return Body(next(filter(begins, full), full[0]), list(shape), usual, filled, numbers)


def naming_row(rows: Rows, body: Body, candidates: Iterable[int]) -> int | None:
    """The first of the candidates that tells the most columns apart.

    A header may be written as a comment, but a remark with commas in it must not pass for one.
    """
    width = max(
        len("".join("x" if cell else " " for cell in row).rstrip()) for row in rows[body.start :]
    )

    def merit(k: int) -> tuple[bool, int, int]:
        is_comment = bool(COMMENT.match(rows[k][0]))
        is_remark = is_comment and (any(rows[k][width:]) or re.search(r"\w ?[:=] ", rows[k][0]))
        names = len(set(rows[k]) - {""}) - int(body.numbers[k])
        return not is_remark, names, k if is_comment else len(rows)

    return max(candidates, key=merit, default=None)


def find_header(source: str, cells: pd.DataFrame, wordy_rows: bool = False) -> Table:
    """The header is the fullest row of words above the first rows of data."""
    head = [[cell.strip() for cell in row] for row in cells.head(HEAD_ROWS).to_numpy().tolist()]
    found, filled = find_body(head), np.array([sum(map(bool, row)) for row in head])
    if wordy_rows and not (found and (found.numbers * (filled > 1)).any()) and filled.max() > 1:
        fullest = max(
            range(len(head)),
            key=lambda k: (filled[k] > 1 and not head[k][0].startswith("# "), filled[k]),
        )
        return _under(source, cells.iloc[fullest + 1 :], head[fullest])
    if found is None:
        raise InputError("no table with a header and rows of numbers was found")
    wordy = np.flatnonzero((filled >= max(0.75 * found.usual, 2)) & (found.numbers <= filled / 2))
    above = wordy[wordy < max(found.start, found.numbers[0] == 0)]
    if (at := naming_row(head, found, above.tolist())) is None:
        raise InputError("the table has no header row that names its columns")
    names = head[at]
    names[0] = names[0].lstrip("#;").strip()

    body = cells.iloc[at + 1 :]
    # Exports that were joined, and InfluxDB's tables, may each have their own order of columns.
    known = set(names) - {""}
    again = body[body.iloc[:, :3].isin(known).any(axis=1)]
    headers = {
        row: own
        for row, *own in again.itertuples()
        if len(known.intersection(own)) > max(len(known) / 2, 1) and own[1:] != names[1:]
    }
    if not headers:
        return _under(source, body, names)
    starts = [cells.index[at], *again.index[again.isin(known).sum(axis=1) > len(known) / 2]]
    parts = [
        _under(source, body.loc[start + 1 : stop - 1], headers.get(start, names)).cells
        for start, stop in zip(starts, [*starts[1:], body.index[-1] + 1], strict=True)
    ]
    return Table(source, pd.concat(parts).fillna(""))


def _under(source: str, body: pd.DataFrame, names: list[str]) -> Table:
    if not names[0]:  # InfluxDB's annotations
        body = body[~body.iloc[:, 0].isin(("#group", "#datatype", "#default"))]
    last = max(column for column, name in enumerate(names) if name)
    spilled = (body.iloc[:, last + 1 : last + 2] != "").any(axis=1) & (body.iloc[:, last] != "")
    if spilled.any():
        raise InputError(
            f"row {spilled.idxmax()} has more cells than the header; is there a separator or a "
            "decimal comma inside a value that has no quotes?"
        )
    return Table.of(source, body, names)
