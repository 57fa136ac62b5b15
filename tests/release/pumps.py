"""Readings and events of simulated pumps, as messages.

`pumps.csv.gz` is `wearline simulate --assets 8 --seed 2` with a gauge for the `precise` bundle.
It is a file so that no change to the simulator or to numpy's generators moves a recording.
"""

import csv
import functools
import gzip
import struct
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from urllib.parse import quote

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
MODELS = (
    *("age", "hmm", "countdown", "boosted", "auto", "hsmm-sir", "jump", "right-time", "hohsmm"),
    *("trend", "precise"),
)
BUNDLES = {name: f"format-1/{name}.bundle" for name in MODELS} | {
    "wall": "format-1/site/wall.bundle"
}
SENSORS = ("vibration", "temperature", "pressure", "current")
_START = datetime(2025, 1, 6, tzinfo=UTC)


@functools.cache
def _table():
    with gzip.open(Path(__file__).with_name("pumps.csv.gz"), "rt") as file:
        return list(csv.DictReader(file))


def life(number):
    """The readings of one pump, from 1 to 8, until it fails."""
    return [
        {name: float(cell) for name, cell in row.items() if name != "asset"}
        for row in _table()
        if row["asset"] == f"pump-{number}"
    ]


def shifted(rows, cycles):
    return [row | {"cycle": row["cycle"] + cycles} for row in rows]


def changed(rows, start, stop, **values):
    return [row | values if start <= k < stop else row for k, row in enumerate(rows)]


def with_stop(rows, start, length):
    """The pump stands still for `length` readings, and then goes on where it was."""
    still = {"load": 0.0, "vibration": 0.01, "temperature": 21.0, "pressure": 0.0, "current": 0.0}
    stop = [still | {"cycle": rows[start]["cycle"] + k} for k in range(length)]
    return rows[:start] + stop + shifted(rows[start:], length)


def event(kind, **fields):
    return {"event": kind} | fields


def moment(hours):
    return _START + timedelta(hours=hours)


def on_wall_clock(item):
    """A reading or an event, with an hour for each cycle."""
    item = dict(item)
    for old, new in (("cycle", "time"), ("at", "at")):
        if isinstance(item.get(old), int | float):
            item[new] = moment(item.pop(old)).strftime("%Y-%m-%dT%H:%M:%SZ")
    return item


def messages(line, fleets, stories):
    """Each asset's readings and events, side by side. Several fleets may listen to one line."""
    found = []
    for position in range(max(map(len, stories.values()))):
        for asset, story in stories.items():
            for item in story[position : position + 1]:
                item = on_wall_clock(item) if line == "wall" else item
                if "event" in item:
                    level = quote(asset, safe="")
                    found += [(f"wearline/event/{fleet}/{level}", item) for fleet in fleets]
                else:
                    found.append((f"plant/{line}/{asset}", item))
    return found


def fleet(name, line, bundle=None, **keys):
    source = {} if "threshold" in keys else {"bundle": BUNDLES[bundle or name]}
    return {"name": name, "topic": f"plant/{line}/{{asset}}"} | source | keys


def _varint(number):
    return bytes([number & 127 | 128]) + _varint(number >> 7) if number > 127 else bytes([number])


def sparkplug(seq, **values):
    """A Sparkplug B payload in protobuf's wire format: `bdSeq` is an Int64, the rest Doubles."""
    stamp = _varint(int(_START.timestamp() * 1000))
    payload = b"\x08" + stamp
    for name, value in values.items():
        metric = b"\x0a" + _varint(len(name)) + name.encode() + b"\x18" + stamp
        if name == "bdSeq":
            metric += b"\x20\x04\x58" + _varint(value)
        else:
            metric += b"\x20\x0a\x69" + struct.pack("<d", value)
        payload += b"\x12" + _varint(len(metric)) + metric
    return payload + b"\x18" + _varint(seq)


def _wire_fields(data):
    """Each field of a protobuf message, as its number and its value."""
    stream = iter(data)

    def varint(first):
        return first & 127 | varint(next(stream)) << 7 if first > 127 else first

    for first in stream:
        number, kind = divmod(varint(first), 8)
        if kind == 0:
            yield number, varint(next(stream))
        elif kind == 1:
            yield number, struct.unpack("<d", bytes(islice(stream, 8)))[0]
        else:
            yield number, bytes(islice(stream, varint(next(stream))))


def sparkplug_metrics(payload):
    """The data type and the value of each metric in a Sparkplug B payload, by name."""
    found = {}
    for number, metric in _wire_fields(payload):
        if number == 2:
            fields = dict(_wire_fields(metric))
            value = next((fields[key] for key in range(10, 16) if key in fields), None)
            value = value.decode() if isinstance(value, bytes) else value
            found[fields[1].decode()] = [fields[4], value]
    return found
