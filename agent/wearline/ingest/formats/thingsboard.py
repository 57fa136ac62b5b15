"""ThingsBoard: `{ts, values}`, an array of them, or a gateway's `{device: [{ts, values}]}`."""

from collections.abc import Iterator
from typing import Any

from wearline.ingest.formats.sample import Sample, objects
from wearline.ingest.formats.values import flatten


def _is_entry(one: Any) -> bool:
    return isinstance(one, dict) and isinstance(one.get("values"), dict)


def fits(first: dict[Any, Any]) -> bool:
    entries = next(iter(first.values()), None)  # A gateway sends a list of them for each device.
    return _is_entry(first) or (isinstance(entries, list) and any(map(_is_entry, entries[:1])))


def decode(document: Any) -> Iterator[Sample]:
    for outer in objects(document):
        devices = outer if all(isinstance(part, list) for part in outer.values()) else {None: outer}
        for device, entries in devices.items():
            for entry in objects(entries):
                inner = flatten(entry["values"]) if _is_entry(entry) else {}
                yield Sample(flatten(entry) | inner, entry.get("ts"), device)
