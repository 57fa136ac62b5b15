"""Telegraf's JSON: `{name, tags, fields, timestamp}`, with batches under `metrics`."""

from typing import Any

from wearline.ingest.formats.sample import Sample, flatten, objects


def fits(first: dict[Any, Any]) -> bool:
    return isinstance(first.get("fields"), dict) or isinstance(first.get("metrics"), list)


def point(name: Any, tags: dict[str, Any], fields: dict[str, Any], time: Any) -> Sample:
    """A lone field called `value` goes by the measurement's name."""
    named = {str(name): fields["value"]} if list(fields) == ["value"] else {}
    return Sample(tags | fields | named, time)


def decode(document: Any) -> list[Sample]:
    metrics = [one for outer in objects(document) for one in objects(outer.get("metrics", outer))]
    return [
        point(
            one.get("name"), _flat(one.get("tags")), _flat(one.get("fields")), one.get("timestamp")
        )
        for one in metrics
    ]


def _flat(value: Any) -> dict[str, Any]:
    return flatten(value) if isinstance(value, dict) else {}
