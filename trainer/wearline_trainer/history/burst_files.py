"""A file that holds one burst: CSV or other text, WAV, or numpy's npy."""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wearline.domain.waveform import MOST_AXES
from wearline.errors import InputError, suggestion
from wearline.ingest.waveforms.decoding import MOST_SAMPLES, SAMPLE_RATE, axis_names
from wearline.text.decoding import as_text
from wearline.text.input_files import read_start
from wearline_trainer.history.unpacking import Room

MOST_BYTES = 2**26  # of a file, unpacked: the most samples, as text with a time beside each
RAW_SUFFIXES = (".bin", ".raw", ".pcm")
_MOST_LINES = 3 * MOST_SAMPLES  # Some loggers leave every other line blank.
_HEAD_LINES = 200  # searched for the first row of numbers; loggers write a long preamble
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan", re.I)
_AXIS_OF_PLOT = re.compile(r"(t|time|timestamp|index|n|f|freq|frequency|hz)(\W.*|_.*)?|", re.I)


def read_burst(path: Path, columns: tuple[str, ...] = (), strict: bool = False) -> dict[str, Any]:
    """The burst's axes and settings, for `analyse`. `columns` are names, or if `strict` also numbers."""
    data = read_start(path, MOST_BYTES + 1)
    try:
        if len(data) > MOST_BYTES:
            raise InputError(f"it is too large: a burst's file may have {MOST_BYTES // 2**20} MiB")
        Room(path.stat().st_size).check_bytes(len(data))
        if path.suffix.lower() in RAW_SUFFIXES:
            return {"": data}
        if data[:4] in (b"RIFF", b"RIFX", b"RF64"):
            rate, numbers = _wav(data)
            return {SAMPLE_RATE: rate, **_channels([], numbers, columns, strict)}
        names, numbers = ([], _npy(data)) if data.startswith(b"\x93NUMPY") else _text(data)
        return _channels(names, numbers, columns, strict)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _wav(data: bytes) -> tuple[float, np.ndarray]:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):  # scipy warns of chunks that it skips.
            rate, samples = wavfile.read(io.BytesIO(data))
    except (ValueError, TypeError, ArithmeticError, NameError, MemoryError, struct.error) as error:
        raise InputError(f"not a WAV file that can be read ({error})") from error
    return float(rate), samples


def _npy(data: bytes) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):
            samples = np.squeeze(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # its header is Python text, whose parser has errors of its own
        raise InputError(f"not an npy file of numbers ({error})") from error
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError("it must hold real numbers, in one row or in one for each axis")
    return samples


def _layout(lines: list[str]) -> tuple[list[str], int, str | None] | None:
    """The header, if any, the first row of numbers, and the separator."""
    lines = lines[:_HEAD_LINES]
    last = next((line for line in reversed(lines) if line.strip()), "")
    mark = next((mark for mark in "\t;," if mark in last.strip()), None)

    def cells(line: str) -> list[str]:
        found = line.strip().rstrip(mark).split(mark, 64)[:64]
        return [cell.strip().strip('"') for cell in found]

    def is_data(line: str) -> bool:
        own = cells(line)  # the first may be a date
        return len(own) == len(cells(last)) > 0 and all(map(_NUMBER.fullmatch, own[len(own) > 1 :]))

    start = next((row for row, line in enumerate(lines) if is_data(line)), None)
    if start is None:
        return None
    above = next((cells(line.lstrip("#")) for line in reversed(lines[:start]) if line.strip()), [])
    # A header of one word over cells with a comma in them shows a decimal comma.
    if mark == "," and len(above) == 1 and re.fullmatch(r"[-+]?\d+,\d+", last.strip()):
        return above, start, None
    # pandas names unnamed columns by their numbers.
    if cells(lines[start])[-2:] in (["0"], ["", "0"], ["0", "1"], ["1", "2"]) and "." in last:
        return [], start + 1, mark
    return above if len(above) == len(cells(last)) else [], start, mark


def header_of(path: Path) -> list[str] | None:
    """The header of a text file of numbers, which may be empty, or None for any other file."""
    text = as_text(read_start(path, 2**15))
    lines = text.splitlines()
    layout = None if re.match(r"[\s\[]*\{", text) else _layout(lines[:-1] or lines)
    if layout is None or (len(lines[layout[1]].split(layout[2])) > MOST_AXES + 1 and lines[1:]):
        return None
    return layout[0]


def _text(data: bytes) -> tuple[list[str], np.ndarray]:
    text = as_text(data)
    if text.lstrip().startswith("["):
        text = re.sub(r"\]\s*,\s*\[", "\n", "".join(text.split())).strip("[]")
    if max(map(text.count, "\r\n")) > _MOST_LINES:
        raise InputError(f"it is too large: a burst's file may have {_MOST_LINES:,} lines")
    lines = text.splitlines()
    if (layout := _layout(lines)) is None:
        raise InputError("it is not rows of numbers, a WAV file or an npy file")
    names, start, mark = layout
    rows = [line.rstrip().rstrip(mark) for line in lines[start:] if line.strip()]
    if mark != ",":
        rows = [row.replace(",", ".") for row in rows]
    if not rows:
        raise InputError("it has no samples")
    first = rows[0].split(mark)
    dated = not _NUMBER.fullmatch(first[0].strip(' "'))
    try:
        wanted = range(1, len(first)) if dated else None
        numbers = np.loadtxt(rows, delimiter=mark, quotechar='"', ndmin=2, usecols=wanted)
    except ValueError as error:
        raise InputError(f"it is not rows of numbers alone: {str(error)[:120]}") from None
    return names[dated:], numbers


def _counts_up(column: np.ndarray) -> bool:
    """Whether the column is a time or an index, or the hours, minutes or seconds of a time."""
    return bool((column[1:] >= column[:-1]).mean() > 0.99)


def _channels(
    names: list[str], numbers: np.ndarray, wanted: tuple[str, ...], strict: bool
) -> dict[str, np.ndarray]:
    rows = np.atleast_2d(numbers)
    rows = rows.T if len(rows) > rows.shape[1] or names else rows
    if rows.size == 0 or len(rows) > 64:
        raise InputError("it has no samples" if rows.size == 0 else "it holds more than one burst")
    labels = [name.casefold() for name in names] or [str(k + 1) for k in range(len(rows))]
    places = {str(k + 1): k for k in range(len(rows) * strict)}
    places |= {label: k for k, label in enumerate(labels[: len(rows)])}
    if wanted and all(name.casefold() in places for name in wanted):
        chosen = {name.casefold(): rows[places[name.casefold()]] for name in wanted}
        return chosen if len(wanted) > 1 else {"": chosen[wanted[0].casefold()]}
    if wanted and strict:
        raise InputError(f"no column {wanted[0]!r}; {suggestion(wanted[0], labels)}")
    kept = [
        k
        for k, row in enumerate(rows[: len(labels)])
        if len(row) < 2 or not (_counts_up(row) or (names and _AXIS_OF_PLOT.fullmatch(names[k])))
    ] or [len(rows) - 1]
    if len(kept) == 1:
        return {"": rows[kept[0]]}
    axes = [labels[k] for k in kept] if names else axis_names(len(kept))
    axes = [name.casefold() for name in wanted] if len(wanted) == len(kept) else axes
    return {axis: rows[k] for axis, k in zip(axes, kept, strict=True)}
