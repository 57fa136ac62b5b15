"""What every decoder yields."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from wearline.domain.readings import Result
from wearline.ingest.documents import MAX_PAYLOAD, Refusal

MOST_NAME = 512  # characters; nested names are joined, which could else multiply a payload's size
MOST_ELEMENTS = 16  # of an array whose elements get names: phases and axes, but not waveforms
_MOST_GROWTH = 64  # decoded bytes for each one sent; the densest real messages come to about 40
_BURST_ROOM = 128 * 2**20  # decoded bytes in a fleet with waveforms: 8 MiB of usual readings
_SAMPLE_BYTES, _FIELD_BYTES = 300, 51  # what Python needs for each, besides a field's name
_size_of = str.__sizeof__  # Outside ASCII, a name takes up to four bytes for each character.


class Sample(NamedTuple):
    fields: dict[str, Any]  # by live name, as sent; None is a value of bad quality
    time: Any = None  # the format's own timestamp
    device: Any = None  # the format's own name for the asset
    outer: tuple[Mapping[str, Any], ...] = ()  # the enclosing objects' fields, outermost first
    source: str | None = None  # the node or channel within which the device's name is unique
    tag: tuple[str, str] | None = None  # for a single tag, its full name and the last part of it


def gathered(samples: Iterable[Sample], sent: int, bursts: bool) -> list[Sample]:
    """List the samples of a message of `sent` bytes, or refuse it if they take too much memory.

    A fleet with `bursts` takes larger messages for their sake, and a burst is only one field.
    """
    found, room = [], _BURST_ROOM if bursts else _MOST_GROWTH * max(sent, MAX_PAYLOAD)
    for one in samples:
        found.append(one)
        room -= _SAMPLE_BYTES + _FIELD_BYTES * len(one.fields) + sum(map(_size_of, one.fields))
        if room < 0:
            raise Refusal("too many fields in one message; send it in parts", Result.OVER_LIMIT)
    return found


def objects(value: Any) -> list[dict[Any, Any]]:
    """An object, or the objects of an array."""
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)]
