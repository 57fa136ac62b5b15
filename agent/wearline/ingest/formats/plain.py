"""An object keyed by column names, nested or not, or an array of them; or one value a topic."""

from typing import Any

from wearline.ingest.formats.sample import Sample, flatten, is_good, objects, unwrap, value_key


def decode(document: Any) -> list[Sample]:
    return [Sample(flatten(one)) for one in objects(document)]


def decode_value(document: Any, sensor: str) -> list[Sample]:
    samples = []
    for one in document if isinstance(document, list) else [document]:
        if not isinstance(one, dict):
            samples.append(Sample({sensor: one}))
        elif key := value_key(one):
            samples.append(Sample(flatten(one) | {sensor: unwrap(one, key)}))
        else:
            samples.append(Sample(flatten(one, f"{sensor}.") | flatten(one)))
    return samples


def has_bad_quality(fields: dict[str, Any]) -> bool:
    """Of the whole reading. A number here may well be a sensor, so only words count."""
    quality = fields.get("quality")
    return isinstance(quality, str | bool) and not is_good(quality)
