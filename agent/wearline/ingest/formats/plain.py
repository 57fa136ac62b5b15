"""An object keyed by column names, nested or not, or an array of them; or one value a topic."""

from collections.abc import Iterator, Mapping
from typing import Any

from wearline.ingest.formats.sample import Sample, objects
from wearline.ingest.formats.values import Fields, elements, flatten, unwrap, value_key
from wearline.ingest.quality import is_good


def decode(document: Any) -> Iterator[Sample]:
    for one in objects(document):
        yield from Fields(one).samples(one)


def decode_value(document: Any, sensor: str) -> Iterator[Sample]:
    for one in document if isinstance(document, list) else [document]:
        if not isinstance(one, dict):
            yield Sample({sensor: one})
        elif value_key(one):
            value, time, _ = unwrap(one)
            yield Sample(flatten(one) | elements(sensor, value), time)
        else:
            yield Sample(flatten(one, f"{sensor}.") | flatten(one))


def has_bad_quality(fields: Mapping[str, Any]) -> bool:
    """Whether `quality` marks the whole reading as bad. A number there may be a sensor, so is ignored."""
    quality = fields.get("quality")
    return isinstance(quality, str | bool) and not is_good(quality)
