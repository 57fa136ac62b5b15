"""SenML (RFC 8428): `[{bn, bt, n, v, t}]`, in which base fields carry forward."""

from collections.abc import Iterator
from typing import Any

from wearline.ingest.formats.sample import MOST_NAME, Sample, objects
from wearline.ingest.times import to_number

_RELATIVE = 2.0**28  # a time under this counts from now


def fits(first: dict[Any, Any]) -> bool:
    has_value = not {"v", "vb", "vs", "vd", "s"}.isdisjoint(first)
    return "bn" in first or "bt" in first or (isinstance(first.get("n"), str) and has_value)


def decode(document: Any, now: float) -> Iterator[Sample]:
    base = dict[str, Any](bn="", bt=0, bv=0, bs=0)
    for record in objects(document):
        base |= {key: record[key] for key in base if key in record}
        prefix, own = str(base["bn"])[:MOST_NAME], str(record.get("n", ""))
        total = to_number(record.get("s")) + to_number(base["bs"])
        if "v" in record:
            value: Any = to_number(record["v"]) + to_number(base["bv"])
        elif "vb" in record or "vs" in record or "vd" in record:
            value = record.get("vb", record.get("vs", record.get("vd")))
        elif "s" in record:
            value = total
        else:
            continue
        time = to_number(base["bt"]) + to_number(record.get("t", 0))
        full = prefix + own
        cut = len(prefix) if prefix and own else max(map(full.rfind, ":/")) + 1
        device, name = full[:cut].rstrip(":/.-_"), full[cut:].lstrip(":/.")
        fields = dict.fromkeys((name, full), value)
        if "s" in record:
            fields |= {f"{one}.sum": total for one in fields}
        yield Sample(fields, time + now if time < _RELATIVE else time, device or None)
