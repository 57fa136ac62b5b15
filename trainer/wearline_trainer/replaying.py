"""A history as the messages that its devices would have sent."""

import base64
import contextlib
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from wearline.config.broker import Broker
from wearline.domain.readings import Event
from wearline.ingest.topics import TopicPattern, quote_level
from wearline.ingest.waveforms.decoding import SCALE, UNIT
from wearline.mqtt.client import temporary_client
from wearline_trainer.history.burst_sources import Bursts
from wearline_trainer.history.bursts import parts_of, readers_of
from wearline_trainer.history.cutting import restarts
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Sheet
from wearline_trainer.history.sending import counted_on, turns_of

_IN_FLIGHT = 20  # This is Mosquitto's default limit of unacknowledged messages.
_PATIENCE = 30.0  # Give up after this many seconds without an answer from the broker.


def _moments(sheet: Sheet, events: list[Event]) -> np.ndarray:
    """The times that order the rows, and then the events."""
    moments = np.r_[sheet.times, [event.at for event in events]].astype(float)
    own = pd.Series(range(len(events))).groupby([event.asset for event in events]).indices
    for asset, rows in pd.Series(sheet.times).groupby(sheet.assets).indices.items():
        cuts = restarts(sheet.times[rows]) if sheet.clock == "usage" else np.zeros(0, int)
        places = own.get(asset, np.zeros(0, int))
        moments[rows], moments[len(sheet.times) + places] = counted_on(
            sheet.times[rows], cuts, [events[i] for i in places]
        )
    return moments


def _time(sheet: Sheet, moment: float) -> Any:
    if sheet.clock == "wall":
        return pd.Timestamp(round(moment * 1e6), unit="us", tz="UTC").isoformat()
    return int(moment) if moment.is_integer() and moment < 2**53 else moment


def _as_json(value: Any) -> Any:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value.tolist()


@contextlib.contextmanager
def spooled(bursts: Bursts) -> Iterator[Callable[[float], Any]]:
    """Yield a function from a cell to its payload. Bursts wait in a file, as they are sent out of order."""
    with tempfile.TemporaryFile() as spool:
        ends, readers = [0], list(readers_of(bursts, ReadOptions()).values())
        for place, burst in enumerate(bursts):
            if isinstance(burst, Path):
                parts = parts_of(burst, readers[0]).parts
                burst = {part or "samples": one for part, one in parts.items()}
            elif own := bursts.settings.get(place, {}).keys() & {UNIT, SCALE}:
                burst = {"samples": burst} | {key: bursts.settings[place][key] for key in own}
            ends.append(ends[-1] + spool.write(orjson.dumps(burst, default=_as_json)))

        def sent_as(value: float) -> Any:
            if not bursts.count or (place := int(bursts.places(value))) < 0:
                return value
            spool.seek(ends[place])
            return orjson.Fragment(spool.read(ends[place + 1] - ends[place]))

        yield sent_as


def messages(
    sheet: Sheet,
    pattern: TopicPattern,
    events: Sequence[Event] = (),
    event_topic: str = "",
    sent_as: Callable[[float], Any] = float,
) -> Iterator[tuple[str, bytes]]:
    """All assets' topics and payloads in time order. `event_topic` lacks the asset's level."""
    # Fill every topic first, so that a bad id stops the replay before anything is sent.
    topics = {asset: pattern.fill(asset) for asset in set(sheet.assets)}
    names, values = list(sheet.values), sheet.values.to_numpy(float)
    turns = np.r_[np.zeros(len(values)), turns_of(events)]
    for row in np.lexsort((turns, _moments(sheet, list(events)))):
        if row >= len(values):
            event = events[row - len(values)]
            content = {
                "event": event.kind,
                "at": _time(sheet, event.at or 0.0),
                "id": event.id,
                "age": event.age,
                "component": event.component,
            }
            payload = orjson.dumps({key: one for key, one in content.items() if one is not None})
            yield f"{event_topic}/{quote_level(event.asset)}", payload
            continue
        asset = sheet.assets[row]
        head: dict[str, Any] = {} if pattern.has_asset else {sheet.asset_column or "asset": asset}
        head[sheet.time_column] = _time(sheet, float(sheet.times[row]))
        fields = dict(zip(names, map(sent_as, values[row].tolist()), strict=True))
        if not pattern.has_sensor:
            yield topics[asset], orjson.dumps(head | fields)
            continue
        for name, value in fields.items():
            if value == value:
                yield pattern.fill(asset, name), orjson.dumps(head | {"value": value})


def publish(broker: Broker, pending: Iterable[tuple[str, bytes]], rate: float) -> int:
    """Publish at QoS 1, and return the number of messages once the broker has them all."""
    room, count = threading.Semaphore(_IN_FLIGHT), 0

    def wait_for_room() -> None:
        if not room.acquire(timeout=_PATIENCE):
            raise ConnectionError(f"{broker} stopped answering after {count} messages")

    with temporary_client(broker, _IN_FLIGHT) as client:
        client.on_publish = lambda *_: room.release()
        start = time.monotonic()
        for topic, payload in pending:
            wait_for_room()
            if rate and (early := start + count / rate - time.monotonic()) > 0:
                time.sleep(early)
            client.publish(topic, payload, qos=1)
            count += 1
        for _ in range(_IN_FLIGHT):
            wait_for_room()
    return count
