"""Messages of like JSON objects that hold only numbers, read straight into a table.

A flood or a device's backlog is mostly such text, and making a Python object of each number would
take a fifth of the agent's time. Whatever is not plainly of this form is left to the JSON library.
"""

from typing import Any

import numpy as np

from wearline.numerics.jit import kernel

MOST_NUMBERS = 4_000_000  # from one message or scan: readings times columns, which is 32 MB of rows
_EXACT_DIGITS = 15  # such an integer and its power of ten are exact, so their ratio rounds right
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
# As numpy integers, since each Python one would get a compile of its own.
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN, _CLOSE, _COMMA, _COLON = np.array(list(b"[]{},:"))
_NOUGHT: Any = np.int64(0)
_SPACE, _MINUS, _POINT, _ZERO = b" -.0"
_BLANKS = tuple(b" \t\r\n")
_FAILED = -1


@kernel()
def scan_table(
    text: np.ndarray,
    lengths: np.ndarray,
    keys: np.ndarray,
    ends: np.ndarray,
    places: np.ndarray,
    width: int,
) -> tuple[np.ndarray, np.ndarray]:
    """[objects, width], and how many of these rows each message gave: all its objects, or none.

    `text` holds messages of these `lengths`, end to end. Each must be an object or an array of
    them, with these keys in this order. `keys` holds them in their quotes, end to end. A key's
    place is its column, or negative.
    """
    most = min(len(text) // (len(keys) + 3 * len(ends) + 1) + 1, MOST_NUMBERS // width)
    table, counts = np.empty((most, width)), np.empty(len(lengths), np.int64)
    start = rows = 0
    for i, length in enumerate(lengths):
        counts[i] = _message(text[start : start + length], keys, ends, places, table[rows:])
        start, rows = start + length, rows + counts[i]
    return table[:rows], counts


@kernel(allocates=False, inner=True)
def _message(
    text: np.ndarray, keys: np.ndarray, ends: np.ndarray, places: np.ndarray, table: np.ndarray
) -> int:
    is_array = _past(text, _NOUGHT, _OPEN_ARRAY) != _FAILED
    at = _past(text, _NOUGHT, _OPEN_ARRAY) if is_array else _NOUGHT
    for row in range(len(table)):
        for column in range(table.shape[1]):
            table[row, column] = np.nan
        for k in range(len(ends)):
            at = _past(text, at, _COMMA if k else _OPEN)
            at = _past_key(text, at, keys, ends[k - 1] if k else 0, ends[k])
            value, at = _number(text, _past(text, at, _COLON))
            if at == _FAILED:
                return 0
            if places[k] >= 0:
                table[row, places[k]] = value
        at = _past(text, at, _CLOSE)
        if (_past(text, at, _CLOSE_ARRAY) if is_array else at) == len(text):
            return row + 1
        at = _past(text, at, _COMMA) if is_array else _FAILED
    return 0


@kernel(allocates=False, inner=True)
def _byte(text: np.ndarray, at: int) -> Any:
    """0 outside the text, so that a failure carries through whatever follows it."""
    return np.int64(text[np.uint64(at)]) if np.uint64(at) < np.uint64(len(text)) else 0


@kernel(allocates=False, inner=True)
def _past_blanks(text: np.ndarray, at: int) -> int:
    byte = _byte(text, at)
    while byte <= _SPACE and byte in _BLANKS:
        at += 1
        byte = _byte(text, at)
    return at


@kernel(allocates=False, inner=True)
def _past(text: np.ndarray, at: int, mark: int) -> int:
    at = _past_blanks(text, at)
    return _past_blanks(text, at + 1) if _byte(text, at) == mark else _FAILED


@kernel(allocates=False, inner=True)
def _past_key(text: np.ndarray, at: int, keys: np.ndarray, start: int, end: int) -> int:
    for k in range(start, end):
        if _byte(text, at) != _byte(keys, k):
            return _FAILED
        at += 1
    return at


@kernel(allocates=False, inner=True)
def _digits(text: np.ndarray, at: int, number: int) -> tuple[int, int]:
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        number, at = 10 * number + _byte(text, at) - _ZERO, at + 1
    return number, at


@kernel(allocates=False, inner=True)
def _number(text: np.ndarray, at: int) -> tuple[float, int]:
    negative = _byte(text, at) == _MINUS
    start = at + negative
    number, at = _digits(text, start, _NOUGHT)
    whole, decimals = at - start, 0
    valid = whole == 1 or (whole > 1 and _byte(text, start) != _ZERO)
    if _byte(text, at) == _POINT:
        number, end = _digits(text, at + 1, number)
        decimals, at = end - at - 1, end
        valid = valid and decimals > 0
    if not valid or whole + decimals > _EXACT_DIGITS:
        return np.nan, _FAILED
    value = number / _POWERS[decimals]
    return -value if negative else value, at
