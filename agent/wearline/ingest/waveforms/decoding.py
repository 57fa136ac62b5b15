"""A burst as it was sent into numbers: arrays, text, base64 or bytes, of one axis or several."""

import binascii
import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from wearline.domain.waveform import MOST_AXES, Waveform
from wearline.ingest.times import to_number
from wearline.ingest.waveforms.encodings import evident_encoding, from_bytes, width_of
from wearline.ingest.waveforms.units import MIXED, level_of, scale_for, to_levels

MOST_SAMPLES = 2**20  # of one burst, in all its axes; it bounds the time and memory that one takes
LEAST_SAMPLES = 32
BURST_PAYLOAD = 8 * 2**20  # a message's default limit, where a fleet has waveforms
NAMED = SAMPLE_RATE, SCALE, UNIT = "sample_rate", "scale", "unit"  # a burst's own: `NAME.scale`
PACE = "Pace"  # It holds a `pace.Pace`. No field is taken for it, as their names are folded.
SETTINGS = (*NAMED, PACE)
USUAL_AXES = ("x", "y", "z", "horizontal", "vertical", "axial", "radial", "tangential")
_LARGEST = 1e30  # Kurtosis needs a finite fourth power, and a larger sample is misread bytes.
_CONTAINERS = {"samples", "data", "values", "value", "v", "val", "body", "waveform", "spectrum"}
_BASE64 = re.compile(r"[\w+/\s-]+=*\s*", re.ASCII)
_SEPARATORS = str.maketrans(",;[]", "    ")
_URL_SAFE = str.maketrans("-_", "+/")


class Unusable(Exception):
    """Why a burst gives nothing. `problem` is a metric's label."""

    def __init__(self, problem: str, words: str) -> None:
        super().__init__(words)
        self.problem = problem


def part_of(waveform: Waveform, field: str) -> str | None:
    """What a field is of the waveform: '' for the burst itself, an axis, or a setting."""
    whole, own = (one.strip().casefold().replace("/", ".") for one in (field, waveform.name))
    if whole != own and not whole.startswith(f"{own}."):
        return None
    levels = whole[len(own) :].split(".")[1:]
    containers = _CONTAINERS.difference(map(str.casefold, waveform.axes))
    return ".".join(level for level in levels if level not in containers)


def is_burst(value: Any) -> bool:
    """Whether a value that nobody has named as a burst can hardly be anything else."""
    if isinstance(value, list | tuple | np.ndarray):
        if getattr(value, "ndim", 1) == 0 or len(value) == 0:
            return False
        if isinstance(value[0], list | tuple | np.ndarray):
            return len(value) >= LEAST_SAMPLES or is_burst(value[0])
        return len(value) >= LEAST_SAMPLES and not isinstance(value[0], dict)
    if isinstance(value, str) and len(value) >= 4 * LEAST_SAMPLES:
        start = value[: 4 * LEAST_SAMPLES]
        return bool(re.fullmatch(r"[A-Za-z\d+/_\r\n-]+|[-+\d.,;eE\s\[\]]+", start))
    return isinstance(value, bytes) and len(value) >= 2 * LEAST_SAMPLES


def axis_names(count: int) -> tuple[str, ...]:
    """Names for axes that came without any."""
    return USUAL_AXES[:count] if count <= 3 else tuple(str(k + 1) for k in range(count))


def scale_of(parts: Mapping[str, Any], waveform: Waveform) -> tuple[float, str]:
    """What `scale_for` gives for the burst's own unit and scale."""
    return scale_for(waveform, parts.get(UNIT), to_number(parts[SCALE]) if SCALE in parts else None)


def decode(parts: Mapping[str, Any], waveform: Waveform) -> dict[str, np.ndarray]:
    """The samples in the waveform's `level_unit` by axis, which is '' if there is only one."""
    if MIXED in str(parts.get(UNIT)):
        raise Unusable("unreadable", f"its axes are in {parts[UNIT]}; give them all in one unit")
    scale = scale_of(parts, waveform)[0] * to_levels(waveform)
    if np.isnan(scale) and not np.isnan(to_number(parts.get(SCALE, 1))):
        raise Unusable("unreadable", f"it is in {parts[UNIT]}, but the waveform in {waveform.unit}")
    # An axis may have a slash in its unit, which `part_of` gives as a dot.
    named = {axis.casefold().replace("/", mark): axis for axis in waveform.axes for mark in "./"}
    found: dict[str, np.ndarray] = {}
    for part, value in parts.items():
        if part == "":
            found |= _split(_numbers(value, waveform, len(waveform.axes) or 1), waveform.axes)
        elif part not in SETTINGS:
            found[named.get(part, part)] = _numbers(value, waveform, 1)
        _check_size(sum(one.size for one in found.values()))
    if len(found) > MOST_AXES or any(one.ndim != 1 for one in found.values()):
        raise Unusable(
            "unreadable", f"it is not an array of numbers for each of up to {MOST_AXES} axes"
        )
    if (count := min(map(len, found.values()), default=0)) < LEAST_SAMPLES:
        raise Unusable("too_short", f"it has {count} samples, and needs at least {LEAST_SAMPLES}")
    with np.errstate(all="ignore"):
        found = {axis: np.multiply(one, scale, dtype=float) for axis, one in found.items()}
        if not all(np.abs(one).max() < _LARGEST for one in found.values()):
            raise Unusable("unreadable", "some samples are missing or are not finite numbers")
    return found


def are_counts(samples: np.ndarray, parts: Mapping[str, Any], waveform: Waveform) -> bool:
    """Whether they are whole numbers with no scale and no unit given, which no sensor sends as g."""
    is_open = SCALE not in parts and abs(scale_of(parts, waveform)[0]) == 1 and waveform.unit == "g"
    return bool(is_open and samples.any() and not (samples[:256].round(9) % 1).any())


def unknown_unit(parts: Mapping[str, Any], waveform: Waveform) -> str | None:
    """The unit that a burst states, if it is not known and no scale turns it into the waveform's."""
    unit = str(parts.get(UNIT) or "").strip()
    is_open = abs(scale_of(parts, waveform)[0]) == 1 and not waveform.ignores_file_units
    return unit[:40] if unit and is_open and not level_of(unit) else None


def _check_size(count: int) -> None:
    if count > MOST_SAMPLES:
        raise Unusable(
            "too_large", f"it has more than the {MOST_SAMPLES:,} samples that are allowed"
        )


def _numbers(value: Any, waveform: Waveform, axes: int) -> np.ndarray:
    try:
        if isinstance(value, str):
            value = from_text(value)
        if isinstance(value, bytes):
            return _from_bytes(value, waveform.encoding, axes)
        if not isinstance(value, list | tuple | np.ndarray):
            raise Unusable("unreadable", f"it is {str(value)[:20]!r}, not an array of samples")
        _check_size(len(value))
        if len(value) and isinstance(value[0], dict):
            keys = ", ".join(map(str, islice(value[0], MOST_AXES)))[:80]
            raise Unusable("unreadable", f"its samples have the keys {keys}; name them in `axes`")
        if len(value) and isinstance(value[0], list | tuple | np.ndarray):
            _check_size(len(value) * len(value[0]))
            return np.array(list(value), float)
        return np.asarray(value, float)
    except (ValueError, TypeError, OverflowError):
        raise Unusable("unreadable", "it is not numbers in rows of one length, or base64") from None


def from_text(text: str) -> Any:
    if _BASE64.fullmatch(text) and " " not in text.strip():
        return binascii.a2b_base64(text.translate(_URL_SAFE) + "==")
    if len(text) > 2 * MOST_SAMPLES:
        _check_size(len(text.translate(_SEPARATORS).split(maxsplit=MOST_SAMPLES)))
    _check_size(2 * text.count("]") - 2)  # A row costs as much as two samples, even if it is empty.
    rows = re.split(r"\]\s*,?\s*\[", text.strip("[] \r\n"))
    numbers = [row.replace(",", " ").replace(";", " ").split() for row in rows]
    return numbers if len(rows) > 1 else numbers[0]


def _from_bytes(data: bytes, encoding: str | None, axes: int) -> np.ndarray:
    if encoding is None:
        raise Unusable(
            "unreadable", "it is bytes or base64, so it needs an encoding, such as int16"
        )
    _check_size(len(data) // width_of(encoding))
    if len(data) % width_of(encoding):
        raise Unusable("unreadable", f"its {len(data)} bytes are no whole number of {encoding}")
    if evident := evident_encoding(data, encoding, axes):
        raise Unusable("unreadable", f"its encoding is not {encoding}: it looks like {evident}")
    return from_bytes(data, encoding)


def _split(numbers: np.ndarray, axes: tuple[str, ...]) -> dict[str, np.ndarray]:
    """A flat array of several axes holds a sample of each in turn."""
    if numbers.ndim == 1 and axes and len(numbers) % len(axes) == 0:
        numbers = numbers.reshape(-1, len(axes))
    if numbers.ndim != 2 and not axes:
        return {"": numbers}
    rows = numbers.T if numbers.ndim == 2 and len(numbers) > numbers.shape[1] else numbers
    if axes and (rows.ndim != 2 or len(rows) != len(axes)):
        raise Unusable("unreadable", f"its samples cannot be shared among {len(axes)} axes")
    names = axes or (("",) if len(rows) == 1 else axis_names(len(rows)))
    return dict(zip(names, rows, strict=True))
