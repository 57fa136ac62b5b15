"""What the rows above a burst's samples mean: names, units and remarks. `layout` finds the table.

Unlike a history, such a table may have one column, or no header at all.
"""

import csv
import re
from typing import NamedTuple

from wearline.domain.waveform import UNITS
from wearline.errors import InputError
from wearline_trainer.history import files
from wearline_trainer.history.layout import (
    COMMENT,
    HEAD_ROWS,
    Body,
    Rows,
    find_body,
    naming_row,
    tidy,
)
from wearline_trainer.history.recordings.labels import measure_of
from wearline_trainer.history.recordings.recording import (
    MOST_CHANNELS,
)

SEEN = 24  # rows of numbers that show what a row looks like
_NUMBER = re.compile(r"[-+−–'=\"(]*[.,]?\d(?![^\W\d_]{2}|[A-DF-Za-df-z]$).*|[-+]?[\d.,]+ ?m?g")
PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
LOST = re.compile(
    r"(?i)[-+]?(nan|inf(inity)?|null|none|n/?a|err(or)?|ov(er|f|l)\w*|bad|\?+|#\w\S*[!?A])"
)
_NUMBERS_LINE = re.compile(r"[^a-df-zA-DF-SU-Y]*\d[^a-df-zA-DF-SU-Y]*")


class Head(NamedTuple):
    """What stands above the samples."""

    start: int  # the first row of samples, from 0
    names: list[str]  # for each column; empty where it has none
    units: list[str]
    numeric: list[int]  # the columns that hold numbers or times
    remarks: list[int]  # the rows above that are neither names nor units
    rows: Rows
    empty: tuple[str, ...] = ()  # the names of the columns that hold no numbers


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_comment(row: list[str]) -> bool:
    return bool(row and COMMENT.match(row[0]))


def read_head(rows: Rows) -> Head:
    rows = [[tidy(cell) for cell in row] for row in rows]
    if (body := find_body(rows, 1, is_number, SEEN // 2)) is None:
        raise InputError("it has no rows of numbers")
    last = [row for row in rows if any(row) and not is_comment(row)][-3:] or rows[body.start :][:1]
    width = max(k for row in last for k, cell in enumerate(row) if cell) + 1
    width = max(width if body.numeric[1:] else 0, body.numeric[-1] + 1)
    rows, start = [row + [""] * (width - len(row)) for row in rows], body.start
    # A first sample that is lost must be told of, and not be taken for a name.
    for k in (k for k in range(start)[::-1] if any(rows[k])):
        own = [rows[k][place] for place in body.numeric]
        leads = is_number(own[0]) or LOST.fullmatch(own[0]) or not own[0]
        if not (
            all(map(LOST.fullmatch, own)) or (leads and 0 < sum(map(is_number, own)) < len(own))
        ):
            break
        start = k
    below = next((row for row in rows[start + 1 :] if any(row)), rows[start])
    if _numbers_its_columns(rows[start], below, body.numeric):
        return Head(start + 1, [""] * width, [""] * width, body.numeric, list(range(start)), rows)
    return _headed(rows, body._replace(start=start), width)


def _numbers_its_columns(row: list[str], below: list[str], shape: list[int]) -> bool:
    """pandas names columns that have no names by their numbers."""
    own = [row[k] for k in shape]
    own = own[1:] if len(own) > 1 and not own[0] else own
    is_indexed = len(own) < len(shape)
    has_fractions = any("." in below[k] for k in shape)
    counted = [[str(first + k) for k in range(len(own))] for first in (0, 1)]
    return own in counted[: 1 + (len(own) > 1)] and (is_indexed or has_fractions)


def _headed(rows: Rows, body: Body, width: int) -> Head:
    """Of the nearest rows above the samples, one may hold the names and one the units."""
    start, numeric = body.start, body.numeric
    names, units, used, named = [""] * width, [""] * width, set(), dict[int, list[str]]()
    for k in [k for k in range(start) if any(rows[k])][::-1][:4]:
        row = [re.sub(r"^(#|//|%)+\s+|^[#%](?=\w)", "", rows[k][0]), *rows[k][1:]]
        if row[0] in ("#", "%") and len(row) > width and row[width]:
            row = row[1:]
        own = [row[place] for place in numeric]
        if any(PLAIN.fullmatch(cell) for cell in own) or not re.search(r"\w", "".join(own)):
            continue
        filled = [cell for cell in own if cell.strip("-[]()")]
        if width == 1 and len(row) == 2 and measure_of(row[1]):  # `Acceleration, m/s^2`
            row = [f"{row[0]} ({row[1]})"]
        are_units = sum(map(bool, map(measure_of, filled))) > len(filled) / 2
        are_units |= own[0] in ("s", "[s]", "(s)") and k > 0 and len(rows[k - 1]) == len(row)
        if are_units and not any(units) and not _are_axes(own) and not _is_remark(row, width):
            units = [cell if cell.strip("-[]()") else "" for cell in row[:width]]
            used.add(k)
        elif _is_remark(row, width) or (width == 1 and any(row[len(rows[start]) :])):
            continue
        elif all(own[1:]):
            named[k] = row[:width]
    empty: tuple[str, ...] = ()
    if (
        chosen := naming_row([named.get(k, row) for k, row in enumerate(rows)], body, named)
    ) is not None:
        names = named[chosen]
        used.add(chosen)
        empty = tuple(name for k, name in enumerate(rows[chosen]) if k and k not in numeric)
    for place in numeric:  # A unit may also stand after each sample, in a cell of its own.
        after = "".join(rows[start][place + 1 : place + 2])
        if (measure := measure_of(after)) and measure.base in UNITS:
            units[place] = units[place] or after
    remarks = [k for k in range(start) if any(rows[k]) and k not in used]
    return Head(start, names, units, numeric, remarks, rows, empty)


def _are_axes(row: list[str]) -> bool:
    """Some letters are units too, as in `H,V,A`, `t,a` or `a,b,c`."""
    return all(len(cell) == 1 for cell in row) and "g" not in row and row[0] not in "sG"


def _is_remark(row: list[str], width: int) -> bool:
    """Whether a row is a key and its value, such as `rate, 6400Hz` or `Unit: g`."""
    return bool(
        re.search(r"[:=]\s*$|[:=]\s+\S|=", row[0])
        or (width <= 2 and len(row) > 1 and re.match(r"\d", row[1]))
        or (width == 2 and re.fullmatch(r"(?i)units?|sensor|name", row[0]))
    )


def head_of(text: str) -> tuple[Head, str]:
    """The head of a text, and its separator."""
    lines, seen = [], 0
    for line in text[:400_000].split("\n", HEAD_ROWS + SEEN)[: HEAD_ROWS + SEEN]:
        lines.append(line)
        if line.strip():
            seen = seen + 1 if _NUMBERS_LINE.fullmatch(line[:300]) else 0
        if seen == SEEN:
            break
    if not (filled := [line for line in lines if line.strip()]):
        raise InputError("the file is empty")
    separator = files.find_separator(filled[-SEEN:])[0]
    head = read_head(_cut(lines, separator))
    if separator == "," and _has_decimal_commas(head):
        return read_head(_cut(lines, ";")), ";"
    return head, separator


def _cut(lines: list[str], separator: str) -> Rows:
    """Each line is cut alone, so that a stray quote in a remark takes no others with it."""
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        lines = [re.sub(r" (?=[(\[])(?<=\w )", "\xa0", " ".join(one.split())) for one in lines]
    try:
        return [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])[
                : 2 * MOST_CHANNELS
            ]
            for line in lines
        ]
    except csv.Error:
        raise InputError("it is not rows of numbers") from None


def _has_decimal_commas(head: Head) -> bool:
    """Whether rows such as `0,017` are one number each, and not two."""
    body = [row for row in head.rows[head.start :] if any(row)]
    pairs = [
        row for row in body if re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?,*", ",".join(row))
    ]
    if len(pairs) < len(body) - 1 or head.numeric != [0, 1] or all(head.names):
        return False
    seconds = [row[1] for row in pairs if row[1]]
    is_padded = any(re.match(r"0\d", one) for one in seconds) or any(
        row[0] == "-0" for row in pairs
    )
    is_index = all(
        row[0] == str(int(pairs[0][0].replace("−", "-")) + k) for k, row in enumerate(pairs)
    )
    above = [head.rows[k] for k in head.remarks[-1:]]
    has_one_name = any(row[0] and not row[1] for row in above)
    return is_padded or (not is_index and (has_one_name or all(len(one) == 1 for one in seconds)))
