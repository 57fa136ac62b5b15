"""Telegraf's JSON: `{name, tags, fields, timestamp}`, with batches under `metrics`."""

from collections.abc import Iterator
from typing import Any

from wearline.ingest.formats.sample import Sample, objects
from wearline.ingest.formats.values import flatten


def fits(first: dict[Any, Any]) -> bool:
    batch = first.get("metrics")
    points = objects(batch)[:1] if isinstance(batch, list) else []
    return any(isinstance(one.get("fields"), dict) for one in (first, *points))


def point(name: Any, tags: dict[str, Any], fields: dict[str, Any], time: Any) -> Sample:
    """A lone field called `value` goes by the measurement's name."""
    named = {str(name): fields["value"]} if list(fields) == ["value"] else {}
    return Sample(tags | fields | named, time)


def decode(document: Any) -> Iterator[Sample]:
    for outer in objects(document):
        for one in objects(outer.get("metrics", outer)):
            tags, fields = _flat(one.get("tags")), _flat(one.get("fields"))
            yield point(one.get("name"), tags, fields, one.get("timestamp"))


def _flat(value: Any) -> dict[str, Any]:
    return flatten(value) if isinstance(value, dict) else {}
