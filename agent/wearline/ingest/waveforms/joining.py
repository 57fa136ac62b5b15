"""The samples of a burst's chunks into one burst."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline.domain.waveform import MOST_AXES, Waveform
from wearline.ingest.times import to_number
from wearline.ingest.waveforms.chunks import MOST_CHUNKS, Burst, Chunk
from wearline.ingest.waveforms.decoding import (
    MOST_SAMPLES,
    PACE,
    SETTINGS,
    Unusable,
    decode,
    from_text,
)
from wearline.ingest.waveforms.pace import of_chunks

_CLEARLY = 6.0  # Chance moves the log of a sharpness by about 2 / sqrt(samples).
_UNEQUAL = 0.01  # the least change in the log of the variance that shows samples to be torn


def as_chunk(
    sent: Any, count: Any, parts: Mapping[str, Any], time: float, is_dated: bool, speed: float
) -> Chunk:
    """The chunk with the number that was `sent`. Its samples become bytes or arrays, or else None."""
    number, most = to_number(sent), to_number(MOST_CHUNKS if count is None else count)
    if not (number.is_integer() and most.is_integer() and 0 <= number <= most <= MOST_CHUNKS):
        raise Unusable(
            "unreadable",
            f"its chunk {str(sent)[:20]!r} is not numbered within a count of up to {MOST_CHUNKS:,}",
        )
    found: dict[str, Any] = {}
    size = digest = 0
    for name, value in parts.items():
        if name in SETTINGS:
            found[name] = (
                value if name == PACE or isinstance(value, int | float) else str(value)[:64]
            )
            continue
        found[name] = own = _samples(value)
        data = own.tobytes() if isinstance(own, np.ndarray) else own or b""
        size, digest = size + len(data), zlib.crc32(data, digest)
    total, digest = None if count is None else int(most), hash((digest, is_dated and time))
    return Chunk(int(number), total, found, size, digest, time, is_dated, speed)


def _samples(value: Any) -> bytes | np.ndarray | None:
    try:
        value = from_text(value) if isinstance(value, str) else value
        if isinstance(value, bytes):
            return value
        is_nested = len(value) and isinstance(value[0], list)
        if len(value) * (len(value[0]) if is_nested else 1) > MOST_SAMPLES:
            return None
        array = np.array(value, float)
    except (ValueError, TypeError, LookupError, OverflowError, Unusable):
        return None
    return array if array.ndim <= 2 else None


def joined(burst: Burst, waveform: Waveform) -> dict[str, Any]:
    """The parts of the whole burst.

    Some sensors number their chunks up and some down, and nothing in a message says which. Chunks
    in the wrong order smear every line of the spectrum, so the samples decide. Where they cannot,
    it hardly matters, and the order of arrival does.
    """
    numbers = sorted(burst.chunks)
    up, down = (
        _in_order([burst.chunks[number].parts for number in order])
        for order in (numbers, numbers[::-1])
    )
    if waveform.spectrum or len(numbers) < 2:
        return up
    usual, other = (down, up) if list(burst.chunks) == numbers[::-1] else (up, down)
    axes, usual_axes = _axes(other, waveform), _axes(usual, waveform)
    return other if axes and (not usual_axes or _fits_better(axes, usual_axes)) else usual


def _axes(parts: dict[str, Any], waveform: Waveform) -> list[np.ndarray]:
    try:
        return list(decode(parts, waveform).values())
    except Unusable:
        return []  # If neither order can be read, the analysis says why.


def _in_order(chunks: list[dict[str, Any]]) -> dict[str, Any]:
    parts = {name: one[name] for one in chunks for name in SETTINGS if name in one}
    if PACE in parts:
        parts[PACE] = of_chunks(parts[PACE], len(chunks))
    for name in (name for name in chunks[0] if name not in SETTINGS):
        parts[name] = _end_to_end([one[name] for one in chunks])
    return parts


def _end_to_end(pieces: list[Any]) -> Any:
    if all(isinstance(one, bytes) for one in pieces):
        return b"".join(pieces)
    if not all(isinstance(one, np.ndarray) for one in pieces):
        return "[?]"  # No burst is like this, so it is reported as unreadable.
    longest = max(pieces, key=np.size)
    has_axes_first = longest.ndim == 2 and len(longest) <= min(longest.shape[1], MOST_AXES)
    try:
        return np.concatenate([one for one in pieces if one.size] or [[]], int(has_axes_first))
    except ValueError:
        return "[?]"


def _fits_better(axes: list[np.ndarray], others: list[np.ndarray]) -> bool:
    # If chunks end within a sample, the wrong order mixes bytes or axes, which adds to the variance.
    spread, other_spread = (sum(one.var() for one in own) + 1e-300 for own in (axes, others))
    if abs(math.log(spread / other_spread)) > _UNEQUAL:
        return bool(spread < other_spread)
    gains = np.concatenate(
        [_sharpness(one) - _sharpness(other) for one, other in zip(axes, others, strict=True)]
    )
    return bool(gains.max() + gains.min() > _CLEARLY / math.sqrt(len(axes[0])))


def _sharpness(samples: np.ndarray) -> np.ndarray:
    """log(sum(P²) / sum(P)²) for the power spectrum P of the samples, and of their envelope.

    The envelope is that of the samples' differences, in which impacts outweigh the shaft's line.
    """
    found = []
    for signal in (samples, np.abs(np.diff(samples))):
        centred = signal - signal.mean()
        power = np.abs(np.fft.rfft(centred, 2 << (len(samples) - 1).bit_length())) ** 2 + 1e-100
        found.append(math.log(np.square(power / power.sum()).sum()))
    return np.array(found)
