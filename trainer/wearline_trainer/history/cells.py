"""Cells into numbers, yes or no, and names. Where a cell can be read two ways, it stops."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from wearline.errors import InputError
from wearline_trainer.history.layout import tidy

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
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
    (r"^([+-]?[\d.,]*\d)[ \x{a0}]*(%|°\pL?)$|^([+-]?[\d.,]*\d)[ \x{a0}]+[\pL/]{1,6}$", r"\1\3"),
)
_YES = {
    "true",
    "yes",
    "y",
    "t",
    "x",
    "on",
    "run",
    "running",
    "failed",
    "failure",
    "wahr",
    "ja",
    "vrai",
    "oui",
}
_NO = {
    "false",
    "no",
    "n",
    "f",
    "off",
    "stop",
    "stopped",
    "idle",
    "censored",
    "falsch",
    "nein",
    "faux",
    "non",
}


def is_text(column: pd.Series) -> bool:
    return not (
        pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)
    )


def as_strings(column: pd.Series) -> pa.Array:
    try:
        strings = pa.array(column.to_numpy(object), pa.string(), from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, UnicodeError):
        strings = pa.array([_spell(cell) for cell in column.to_numpy(object)], pa.string())
    return arrow.utf8_trim_whitespace(strings.fill_null(""))


def _spell(cell: object) -> str:
    if isinstance(cell, float | np.floating):
        return (
            "" if cell != cell else str(int(cell)) if float(cell).is_integer() else f"{cell:.17e}"
        )
    missing = cell is None or cell is pd.NA or cell is pd.NaT
    return "" if missing else str(cell).encode(errors="replace").decode()


def _matches(strings: pa.Array, pattern: str) -> np.ndarray:
    return arrow.match_substring_regex(strings, pattern).to_numpy(zero_copy_only=False)


def _respelled(strings: pa.Array) -> pa.Array:
    if not arrow.all(arrow.string_is_ascii(strings)).as_py():
        strings = arrow.utf8_normalize(strings, "NFKC")
    for pattern, replacement in _SPELLINGS:
        strings = arrow.replace_substring_regex(strings, pattern, replacement)
    return strings


class Numbers:
    """Reads one table's numbers. A column shows its own decimal mark, or else the table does."""

    def __init__(self, source: str, cells: pd.DataFrame, decimal: str | None) -> None:
        self._source, self._cells, self._decimal = source, cells, decimal
        self._read: dict[str, np.ndarray] = {}

    def column(self, name: str) -> np.ndarray:
        """NaN for gaps and words. True and false are 1 and 0."""
        if name not in self._read:
            values = self._parse(name)
            self._read[name] = np.where(np.isfinite(values), values, np.nan)
        return self._read[name]

    def strays(self, name: str) -> pd.Series:
        """Cells that have a digit in them, but were not read as a number."""
        cells = self._cells[name][np.isnan(self.column(name))]
        if not is_text(cells):
            return cells[:0]
        return cells[
            _matches(as_strings(cells), r"^[^\pL#]*\d") & ~_matches(as_strings(cells), "#")
        ]

    def _parse(self, name: str) -> np.ndarray:
        column = self._cells[name]
        if pd.api.types.is_datetime64_any_dtype(column):
            return np.full(len(column), np.nan)
        if not is_text(column):
            return column.to_numpy(float, na_value=np.nan)
        encoded = as_strings(column).dictionary_encode()
        strings = encoded.dictionary
        if not _matches(strings, _PLAIN + "|^$").all():
            strings = _respelled(strings)
        mark = self._mark(name, strings)
        readable = _matches(strings, _SHAPES[mark])
        plain = arrow.replace_substring(strings, "," if mark == "." else ".", "")
        plain = arrow.replace_substring_regex(arrow.replace_substring(plain, ",", "."), r"^\+", "")
        values = arrow.if_else(readable, plain, None).cast(pa.float64())
        found = values.to_numpy(zero_copy_only=False).copy()
        for words, value in ((_YES, 1.0), (_NO, 0.0)):
            known = arrow.is_in(
                arrow.utf8_lower(strings), pa.array(words - {"x", "failed", "failure"})
            )
            if readable.sum() <= 2:  # among real numbers, such a word is a historian's note
                found[known.to_numpy(zero_copy_only=False)] = value
        return found[encoded.indices.to_numpy()]

    def _mark(self, name: str, strings: pa.Array) -> str:
        if self._decimal:
            return self._decimal
        shown = _shown_marks(strings)
        if len(shown) > 1:
            examples = " and ".join(map(repr, shown.values()))
            raise InputError(f"{self._source}: column {name!r} has both {examples}; give --decimal")
        if shown or not _matches(strings, r"^[+-]?\d+[.,]\d+$").any():
            return next(iter(shown), ".")
        others: dict[str, str] = {}
        for other in self._cells:
            if is_text(self._cells[other]):
                others |= _shown_marks(_respelled(as_strings(self._cells[other].head(2000))))
        commas = strings.filter(_matches(strings, r"^[+-]?\d+,\d+$"))
        if len(others) != 1 and len(commas):
            raise InputError(
                f"{self._source}: in column {name!r}, {commas[0].as_py()!r} may have a decimal comma "
                "or a thousands separator; give --decimal ',' or --decimal '.'"
            )
        return next(iter(others)) if len(others) == 1 else "."


def _shown_marks(strings: pa.Array) -> dict[str, str]:
    """The marks that some cell proves, each with such a cell."""
    point, comma = (_matches(strings, _SHAPES[mark]) for mark in ".,")
    point &= ~_matches(strings, r"^[+-]?0,")
    proofs = {".": point & ~comma, ",": comma & ~point}
    return {
        mark: strings[int(proof.argmax())].as_py() for mark, proof in proofs.items() if proof.any()
    }


def names(column: pd.Series) -> np.ndarray:
    """Ids as typed, leading zeros and all."""
    encoded = as_strings(column.astype(object)).dictionary_encode()
    return np.array([tidy(name) for name in encoded.dictionary.to_pylist()], object)[
        encoded.indices
    ]


def flags(source: str, column: pd.Series) -> np.ndarray:
    """1 for yes, 0 for no, NaN for a blank."""
    codes, words = pd.factorize(names(column))
    meanings = []
    for code, word in enumerate(words):
        text = word.lower().replace(",", ".").removesuffix(".0")
        if text not in {"", "0", "1", "-1", "nan", "ok", "working", "suspended", *_YES, *_NO}:
            row = column.index[np.argmax(codes == code)]
            raise InputError(
                f"{source} row {row}: {word!r} in {column.name!r} is not true or false"
            )
        failed = text in {"1", "-1", *_YES} and text not in ("run", "running", "on")
        meanings.append(np.nan if text in ("", "nan") else float(failed))
    return np.array(meanings)[codes]
