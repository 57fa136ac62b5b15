"""Kepware's IoT Gateway: `{timestamp, values: [{id, v, q, t}]}`. An id is Channel.Device.Tag."""

from typing import Any

from wearline.ingest.formats.sample import Sample, objects, unwrap


def fits(first: dict[Any, Any]) -> bool:
    return any("id" in one and "v" in one for one in objects(first.get("values"))[:1])


def decode(document: Any) -> list[Sample]:
    samples = []
    for outer in objects(document):
        for one in objects(outer.get("values")):
            name = one.get("id")
            if isinstance(name, str) and "v" in one:
                parts = name.split(".", 2)
                device = parts[-2] if len(parts) > 1 else None
                fields = dict.fromkeys((parts[-1], name), unwrap(one, "v"))
                samples.append(Sample(fields, one.get("t", outer.get("timestamp")), device))
    return samples
