"""Messages that are decoded together have the same effect as they have one at a time."""

import numpy as np
import orjson
import pytest

from tests.ingest.test_arrays import ODDITIES
from tests.support.stores import new_state
from wearline.config import read_config
from wearline.ingest.flat import FlatShape
from wearline.mqtt import router
from wearline.telemetry.counters import Counters


def traffic(seed):
    """Mostly plain objects and arrays, among odd ones, junk, events and other topics."""
    random, messages = np.random.default_rng(seed), []
    for k in range(600):
        asset, share = f"a{random.integers(5)}", random.random()
        own = [{"t": 1_700_000_000 + 60 * k + j, "x": j / 8 + k % 7, "spare": 1} for j in range(3)]
        if share < 0.15:
            own[0] |= ODDITIES[random.integers(len(ODDITIES))]
        topic, payload = f"plant/{asset}", orjson.dumps(own if random.random() < 0.2 else own[0])
        if share > 0.99:
            topic, payload = f"wearline/event/first/{asset}", b'{"event": "replaced"}'
        elif share > 0.98:
            topic = "elsewhere"
        elif share > 0.97:
            payload = payload[: random.integers(len(payload))]
        elif share > 0.96:
            payload += b" " * 2000
        messages.append((topic, payload, k + 1, False, False))
    return messages


def routed(folder, keys, batches):
    """All that each fleet was given, in order; the fingerprints; and the counts of results."""
    fleet = {"topic": "plant/{asset}", "threshold": "x>100"} | keys
    fleets = [fleet | {"name": "first"}, fleet | {"name": "second", "scale": {"x": "2"}}]
    settings = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": fleets}
    config = read_config(settings | {"limits": {"max_payload": "1024"}}, "", folder)
    folder.mkdir()
    state, counters, given = new_state(folder), Counters(), {"first": [], "second": []}
    state.adopt({one.name: one.settings for one in config.fleets})
    feed, apply = state.feed, state.apply

    def note_readings(fleet, readings, arrivals):
        given[fleet.name] += map(str, zip(*readings, strict=True))
        return feed(fleet, readings, arrivals)

    state.feed = note_readings
    state.apply = lambda fleet, *event: given[fleet.name].append(event) or apply(fleet, *event)
    route = router.Router(config, state, counters)
    fingerprints = [one for batch in batches for one in route.process(batch, 1.8e9)]
    state.store.close()
    counts = {
        result: counters.registry.get_sample_value("wearline_messages_total", {"result": result})
        for result in ("ignored", "over_limit", "invalid")
    }
    return given, fingerprints, counts


@pytest.mark.parametrize("keys", [{"time_column": "t"}, {"rename": {"t": "time"}}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_batch_is_read_as_its_messages_are_alone(tmp_path, monkeypatch, keys, seed):
    messages, scanned, scan = traffic(seed), [], FlatShape.scan
    alone = routed(tmp_path / "alone", keys, [[one] for one in messages])

    def counting(*arguments):
        table, counts = scan(*arguments)
        scanned.extend(counts > 0)
        return table, counts

    monkeypatch.setattr(FlatShape, "scan", counting)
    monkeypatch.setattr(router, "_DECODED_TOGETHER", 5000)
    assert routed(tmp_path / "together", keys, [messages]) == alone
    assert 500 < sum(scanned) < len(scanned)
    assert all(alone[2].values())
