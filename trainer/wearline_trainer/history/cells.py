"""Cells into numbers, yes or no, and names. A cell that can be read two ways is refused."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from wearline.errors import InputError
from wearline_trainer.history.layout import Table, tidy
from wearline_trainer.history.units import is_unit

_ALL = slice(None)
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_SURE_POINT = re.compile(r"\.(?!\d{3}(?!\d))|^[+-]?0?\.")  # It is no thousands separator.
_PEEKED = 32
_SHAPES = {
    ".": r"^[+-]?(\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?|\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$",
    ",": r"^[+-]?([1-9]\d{0,2}(\.\d{3})+(,\d*)?|\d+,?\d*|,\d+)([eE][+-]?\d+)?$",
}
_SPELLINGS = (
    (r'^="(.*)"$|^\'(.*)$', r"\1\2"),
    (r"^[−–]", "-"),
    (r"^\((.*\d)\)$|^(.*\d)-$", r"-\1\2"),
    (r"(\d)[ \x{a0}\x{202f}\x{2009}'’](\d{3})", r"\1\2"),
    (r"(\d)[ \x{a0}\x{202f}\x{2009}'’](\d{3})", r"\1\2"),
)
# A unit that touches its number must be a known one, or `12A7` and `3rd` would be measurements.
_WITH_UNIT = (
    r"^(?P<number>[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)(?P<gap> *)(?P<unit>[%°\pL][\pL/%°·^23]{0,9})$"
)
_ON = {"true", "yes", "y", "t", "on", "run", "running", "wahr", "ja", "vrai", "oui"}
_YES = _ON | {"x", "failed", "failure"}
_NO = {"false", "no", "n", "f", "off", "stop", "stopped", "idle", "censored"}
_NO |= {"falsch", "nein", "faux", "non"}
_SURVIVED = ("ok", "working", "suspended", "censored", "running")


def is_text(column: pd.Series) -> bool:
    return not (
        pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)
    )


def as_strings(column: pd.Series) -> pa.Array:
    try:
        strings = pa.array(column.to_numpy(object), pa.string(), from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, UnicodeError):
        strings = pa.array([cell_text(cell) for cell in column.to_numpy(object)], pa.string())
    return arrow.utf8_trim_whitespace(strings.fill_null(""))


def cell_text(cell: object) -> str:
    """A float gets an exponent, so that its point cannot be taken for a thousands separator."""
    if isinstance(cell, float | np.floating) and cell == cell:
        return str(int(cell)) if float(cell).is_integer() else f"{cell:.17e}"
    if cell is None or cell is pd.NA or cell is pd.NaT or isinstance(cell, float | np.floating):
        return ""
    return str(cell).encode(errors="replace").decode()


def matches(strings: pa.Array, pattern: str) -> np.ndarray:
    return arrow.match_substring_regex(strings, pattern).to_numpy(zero_copy_only=False)


def extracted(column: pd.Series, pattern: str) -> list[np.ndarray]:
    """The number in each named group of the pattern, whatever its decimal mark, or NaN."""
    groups = arrow.extract_regex(as_strings(column), pattern).flatten()
    for mark in ",:":
        groups = [arrow.replace_substring(one, mark, ".") for one in groups]
    return [one.cast(pa.float64()).to_numpy(zero_copy_only=False) for one in groups]


def _respelled(strings: pa.Array) -> pa.Array:
    if not arrow.all(arrow.string_is_ascii(strings)).as_py():
        strings = arrow.utf8_normalize(strings, "NFKC")
    for pattern, replacement in _SPELLINGS:
        strings = arrow.replace_substring_regex(strings, pattern, replacement)
    return strings


def _without_units(strings: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
    rows = matches(strings, _WITH_UNIT) & ~matches(strings, _PLAIN)
    if not rows.any():
        return strings, None
    parts = arrow.extract_regex(strings, _WITH_UNIT)
    units = parts.field("unit").to_numpy(zero_copy_only=False)
    known = [unit for unit in set(units[rows]) if is_unit(unit) or unit[0] in "%°"]
    rows &= matches(parts.field("gap"), " ") | np.isin(units, known)
    if not rows.any():
        return strings, None
    return arrow.if_else(rows, parts.field("number"), strings), np.where(rows, units, "")


def units_as_typed(column: pd.Series) -> np.ndarray:
    return arrow.utf8_normalize(as_strings(column), "NFKC").to_numpy(zero_copy_only=False)


class _Parsed(NamedTuple):
    values: np.ndarray
    switches: np.ndarray | None = None  # 1 and 0 for words such as on and off
    units: np.ndarray | None = None


class Numbers:
    """Reads one table's numbers. A column shows its own decimal mark, or else the table does."""

    def __init__(self, source: str, cells: pd.DataFrame, decimal: str | None) -> None:
        self._source, self._cells, self.decimal = source, cells, decimal
        self._read: dict[str, _Parsed] = {}

    def column(self, name: str, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        """The column's numbers, with NaN for gaps and words, and 1 and 0 for true and false."""
        values, switches, _ = self._parsed(name)
        values = values[rows]
        # In a column of measurements, a word such as `off` is a historian's note and not a 0.
        if switches is not None and len(np.unique(values[~np.isnan(values)])) <= 2:
            return np.where(np.isnan(values), switches[rows], values)
        return values

    def units(self, name: str) -> np.ndarray | None:
        """The unit in each cell, if any has one."""
        return self._parsed(name).units

    def counts(self, name: str) -> np.ndarray:
        """The numbers of a usage column. Mixed units are refused, since only sensors are converted."""
        values, units = self.column(name), self.units(name)
        if units is not None and len(found := sorted(set(units[values > 0]) - {""})) > 1:
            raise InputError(
                f"{self._source}: {name!r} is in both {found[0]!r} and {found[1]!r}; export it in one unit"
            )
        return values

    def strays(self, name: str) -> pd.Series:
        """Cells that have a digit in them, but were not read as a number."""
        cells = self._cells[name][np.isnan(self.column(name))]
        if not is_text(cells):
            return cells[:0]
        return cells[matches(as_strings(cells), r"^[^\pL#]*\d[^#]*$")]

    def _parsed(self, name: str) -> _Parsed:
        if name not in self._read:
            found = self._parse(name)
            values = np.where(np.isfinite(found.values), found.values, np.nan)
            self._read[name] = found._replace(values=values)
        return self._read[name]

    def _parse(self, name: str) -> _Parsed:
        column = self._cells[name]
        if pd.api.types.is_datetime64_any_dtype(column):
            return _Parsed(np.full(len(column), np.nan))
        if not is_text(column):
            return _Parsed(column.to_numpy(float, na_value=np.nan))
        every = as_strings(column)
        if (plain_values := self._at_once(every)) is not None:
            return _Parsed(plain_values)
        encoded = every.dictionary_encode()
        strings, rows, units = encoded.dictionary, encoded.indices.to_numpy(), None
        if not matches(strings, _PLAIN + "|^$").all():
            strings, units = _without_units(_respelled(strings))
        mark = self._mark(name, strings)
        readable = matches(strings, _SHAPES[mark])
        plain = arrow.replace_substring(strings, "," if mark == "." else ".", "")
        plain = arrow.replace_substring_regex(arrow.replace_substring(plain, ",", "."), r"^\+", "")
        values = arrow.if_else(readable, plain, None).cast(pa.float64())
        switches = np.full(len(strings), np.nan)
        for words, value in ((_ON, 1.0), (_NO, 0.0)):
            known = arrow.is_in(arrow.utf8_lower(strings), pa.array(words))
            switches[known.to_numpy(zero_copy_only=False)] = value
        return _Parsed(
            values.to_numpy(zero_copy_only=False)[rows],
            None if np.isnan(switches).all() else switches[rows],
            None if units is None else units[rows],
        )

    def _at_once(self, strings: pa.Array) -> np.ndarray | None:
        """The numbers, if all are plain and the first ones settle the decimal mark, as a logger's do."""
        first = strings[:_PEEKED].to_pylist()
        takes_points = self.decimal == "." or (
            not self.decimal and any(map(_SURE_POINT.search, first))
        )
        if not takes_points and arrow.any(arrow.match_substring(strings, ".")).as_py():
            return None
        if self.decimal == ",":
            strings = arrow.replace_substring(strings, ",", ".")
        try:
            return strings.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    def _mark(self, name: str, strings: pa.Array) -> str:
        if self.decimal:
            return self.decimal
        shown = _shown_marks(strings)
        if len(shown) > 1:
            examples = " and ".join(map(repr, shown.values()))
            raise InputError(f"{self._source}: column {name!r} has both {examples}; give --decimal")
        if shown or not matches(strings, r"^[+-]?\d+[.,]\d+$").any():
            return next(iter(shown), ".")
        others: dict[str, str] = {}
        for other in self._cells:
            if is_text(self._cells[other]):
                others |= _shown_marks(
                    _without_units(_respelled(as_strings(self._cells[other].head(2000))))[0]
                )
        commas = strings.filter(matches(strings, r"^[+-]?\d+,\d+$"))
        if len(others) != 1 and len(commas):
            raise InputError(
                f"{self._source}: in column {name!r}, {commas[0].as_py()!r} may have a decimal comma "
                "or a thousands separator; give --decimal ',' or --decimal '.'"
            )
        return next(iter(others)) if len(others) == 1 else "."


def _shown_marks(strings: pa.Array) -> dict[str, str]:
    """Each decimal mark that some cell can only be read with, and an example of such a cell."""
    point, comma = (matches(strings, _SHAPES[mark]) for mark in ".,")
    point &= ~matches(strings, r"^[+-]?0,")
    proofs = {".": point & ~comma, ",": comma & ~point}
    return {
        mark: strings[int(proof.argmax())].as_py() for mark, proof in proofs.items() if proof.any()
    }


def with_digits(column: pd.Series) -> np.ndarray:
    """The cells that start like a number."""
    strings = as_strings(column.astype(object))
    # A pattern with all of Unicode's letters is slow to compile, and most columns do not need it.
    if (plain := matches(strings, r"^[-+.]{0,2}\d")).all() or matches(strings, "^$").all():
        return plain
    return matches(strings, r"^[^\pL#]*\d")


def has_digits(table: Table, name: str) -> bool:
    return bool(with_digits(table.cells[name].head(300)).any())


def names(column: pd.Series) -> np.ndarray:
    """Ids as typed, leading zeros and all."""
    encoded = as_strings(column.astype(object)).dictionary_encode()
    return np.array(list(map(tidy, encoded.dictionary.to_pylist())), object)[encoded.indices]


def words_of(table: Table, name: str) -> list[str]:
    """The column's distinct words, without blanks and repeated headers."""
    return [word for word in pd.unique(names(table.cells[name])) if word not in ("", name)]


def _flag_word(word: str) -> str:
    return word.lower().replace(",", ".").removesuffix(".0")


def is_flag(word: str) -> bool:
    return _flag_word(word) in {"", "0", "1", "-1", "nan", *_SURVIVED, *_YES, *_NO}


def is_yes(word: str) -> bool:
    return _flag_word(word) in {"1", "-1", *_YES} - {"run", "running", "on"}


def flags(source: str, column: pd.Series, for_survivors: bool = False) -> np.ndarray:
    """1 for yes, 0 for no, NaN for a blank. Words such as `failed` say the same in either column."""
    codes, words = pd.factorize(names(column))
    meanings = []
    for code, word in enumerate(words):
        if not is_flag(word):
            row = column.index[np.argmax(codes == code)]
            raise InputError(
                f"{source} row {row}: {word!r} in {column.name!r} is not true or false"
            )
        text = _flag_word(word)
        turned = for_survivors and text in (*_SURVIVED, "failed", "failure")
        meanings.append(np.nan if text in ("", "nan") else float(is_yes(word) != turned))
    return np.array(meanings)[codes]
