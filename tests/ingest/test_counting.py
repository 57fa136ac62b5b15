"""No message takes much memory, and large honest ones are still read."""

import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.sparkplug_payloads import double, payload, template
from tests.support.memory import capped
from tests.support.stores import new_state
from tests.support.swelling import DOCUMENTS, SPARKPLUG, json_array, sparkplug
from wearline.config import read_config
from wearline.domain.readings import Result
from wearline.ingest import counting
from wearline.ingest.documents import MAX_PAYLOAD, Refusal
from wearline.ingest.events import parse_event
from wearline.ingest.sparkplug import wire
from wearline.ingest.waveforms.decoding import BURST_PAYLOAD, MOST_SAMPLES
from wearline.monitor.warm_up import warm_up
from wearline.mqtt.fleet_input import make_intake
from wearline.mqtt.packets import Splitter
from wearline.mqtt.router import Router
from wearline.telemetry.counters import Counters

PLAIN = {"name": "plain", "topic": "plant/{asset}", "threshold": "x>100"}
BURSTS = PLAIN | {"name": "bursts", "waveforms": {"vib": {"sample_rate": "25600"}}}
NODES = {"topic": "spBv1.0/g/+/+/{asset}", "format": "sparkplug"}
SIZES = [(PLAIN, MAX_PAYLOAD), (PLAIN, BURST_PAYLOAD), (BURSTS, BURST_PAYLOAD)]


def configured(folder, *fleets, **limits):
    content = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": list(fleets), "limits": limits}
    config = read_config(content, "", folder)
    warm_up(config.fleets[0].settings.bundle)
    return config


@pytest.fixture
def reader(tmp_path):
    def make(fleet, **limits):
        config = configured(tmp_path, fleet, **limits)
        return make_intake(config.fleets[0], config)

    return make


def values_in(one):
    if isinstance(one, dict):
        return 4 + sum(map(values_in, [*one, *one.values()]))
    if isinstance(one, list):
        return 4 + sum(map(values_in, one))
    return 2 if isinstance(one, str | bytes) else 4 if isinstance(one, msgpack.ExtType) else 1


blobs = st.binary(max_size=17) | st.sampled_from([40, 300, 70_000]).map(lambda n: b"\x90" * n)
leaves = st.one_of(
    *(st.none(), st.booleans(), st.floats(width=32), st.integers(-(2**63), 2**64 - 1), blobs),
    blobs.map(lambda data: data.decode("latin-1")),
    blobs.map(lambda data: msgpack.ExtType(1, data)),
)


@given(
    st.recursive(leaves, lambda one: st.lists(one) | st.dictionaries(st.text(), one)), st.booleans()
)
def test_msgpack_is_counted_as_it_is_built(document, single):
    for one in (document, [document, [0] * 70_000, dict.fromkeys(range(20)), document]):
        data = msgpack.packb(one, use_single_float=single)
        assert counting.in_msgpack(np.frombuffer(data, np.uint8)) == values_in(one)


def test_json_and_sparkplug_are_counted_alike():
    document = {"a": [1, 2.5, "text"], "b": {"c": None}}
    assert counting.in_json(json.dumps(document).encode()) == values_in(document) - 1
    inner = double("x", 1.0, properties={"keys": [b"k"], "values": [{"int_value": 1}]})
    data = payload(template("P", inner), {"bytes_value": b"\x12\0" * 999})
    # It has six messages. Their other fields are 1 + 2 + 1 + 3 + 1 + 1 + 1.
    assert counting.in_protobuf(np.frombuffer(data, np.uint8), wire._inner_types()) == 6 * 4 + 10


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize(("fleet", "size"), SIZES)
def test_a_swelling_document_is_refused_before_it_is_built(reader, name, fleet, size):
    intake, data = reader(fleet)[0], DOCUMENTS[name](size)
    with capped(8 + 10 * size / 2**20), pytest.raises(Refusal, match="more than") as refused:
        intake.add(data, "a", None, 0.0)
    assert refused.value.result == Result.OVER_LIMIT


@pytest.mark.parametrize("name", ["msgpack maps", "JSON objects"])
def test_so_is_a_swelling_event(reader, name):
    reader(PLAIN)
    data = DOCUMENTS[name](MAX_PAYLOAD)
    with capped(8), pytest.raises(Refusal, match="more than 1,048,576 values"):
        parse_event(data, "a", None)


@pytest.mark.parametrize("name", SPARKPLUG)
@pytest.mark.parametrize(("fleet", "size"), SIZES)
def test_so_is_swelling_sparkplug(reader, name, fleet, size):
    sessions, data = reader(fleet | NODES, max_payload=str(size))[1], SPARKPLUG[name](size)
    wire.payload_class()
    with capped(40), pytest.raises(Refusal, match="values in one message"):
        sessions.read("spBv1.0/g/DDATA/n/d", data)


def test_long_names_outside_ascii_count_for_their_size(reader):
    fields = {"🔧" * 490: dict.fromkeys(map(str, range(49_000)), 1)}
    intake, data = reader(PLAIN)[0], json.dumps(fields).encode()
    with capped(60), pytest.raises(Refusal, match="more than 12500 fields"):
        intake.add(data, "a", None, 0.0)


def test_the_room_for_bursts_is_not_for_fields(reader):
    intake, data = reader(BURSTS)[0], json_array(b'{"x":1}', 3_600_000)
    with capped(300), pytest.raises(Refusal, match="too many fields"):
        intake.add(data, "a", None, 0.0)


@pytest.mark.parametrize("text", ["12 " * 2_700_000, "][" * 700_000], ids=["samples", "rows"])
def test_a_burst_as_text_is_bounded(reader, text):
    intake, data = reader(BURSTS)[0], json.dumps({"vib": f"[1 {text} 1]"}).encode()
    with capped(180):
        intake.add(data, "a", None, 0.0)
    assert intake.heard[0].analysis.problem == "too_large"


@pytest.mark.parametrize(
    "dump", [msgpack.packb, lambda one: json.dumps(one, separators=",:").encode()]
)
def test_large_honest_messages_are_read(reader, dump):
    intake, readings = (
        reader(PLAIN)[0],
        [{"time": 1_700_000_000 + k, "x": k % 9} for k in range(150_000)],
    )
    intake.add(dump(readings), "a", None, 0.0)
    assert len(intake) == len(readings)
    intake, rows = (
        reader(BURSTS)[0],
        np.random.default_rng(0).integers(-999, 999, (MOST_SAMPLES // 2, 2)),
    )
    intake.add(dump({"vib": rows.tolist()}), "a", None, 0.0)
    assert intake.heard[0].analysis.problem is None


def test_only_a_fleet_with_waveforms_takes_their_larger_messages(tmp_path):
    alone, nodes = (
        PLAIN | {"name": "alone", "topic": "alone/{asset}"},
        PLAIN | NODES | {"name": "nodes"},
    )
    config, counters = configured(tmp_path, PLAIN, BURSTS, alone, nodes), Counters()
    state = new_state(tmp_path)
    state.adopt({one.name: one.settings for one in config.fleets})
    reading, event = (one + b" " * MAX_PAYLOAD for one in (b'{"x": 1}', b'{"event": "installed"}'))
    messages = [("plant/a", reading), ("alone/a", reading), ("wearline/event/bursts/b", event)]
    messages.append(
        ("spBv1.0/g/DDATA/n/d", sparkplug(payload(double("x" * 99, 1)), 2 * MAX_PAYLOAD))
    )
    Router(config, state, counters).process([(*one, 0, False, False) for one in messages], 1.8e9)
    state.store.close()
    assets = {name: list(one.monitor.assets) for name, one in state.fleets.items()}
    assert assets == {"plain": [], "bursts": ["a"], "alone": [], "nodes": []}
    refused = counters.registry.get_sample_value(
        "wearline_messages_total", {"result": "over_limit"}
    )
    assert refused == 3


def test_the_largest_packet_is_not_held_whole():
    splitter, messages, chunk = Splitter(five=False), [], bytes(2**18)
    start = b"\x32\xff\xff\xff\x7f" + b"\0\1t" + b"\0\7"
    with capped(80):
        splitter.feed(start, messages)
        for _ in range(1023):
            splitter.feed(chunk, messages)
        splitter.feed(chunk[6:] + b"\x30\4\0\1u!", messages)
    (topic, data, mid, *_), after = messages
    assert (topic, mid) == ("t", 7) and len(data) > 2**24 and after == ("u", b"!", 0, False, False)
