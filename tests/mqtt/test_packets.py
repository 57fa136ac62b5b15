import select
import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt import client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from wearline.mqtt.bulk_socket import BulkSocket
from wearline.mqtt.packets import Splitter, acknowledgements

PING_ANSWER, ACKNOWLEDGED = b"\xd0\x00", b"\x40\x02\x00\x07"
AT_QOS_2 = b"\x34\x06\x00\x01t\x00\x09x"

payloads = st.binary(max_size=20) | st.sampled_from([120, 130, 16_380, 70_000]).map(bytes)
mids = st.just(0) | st.integers(1, 65_535)
messages = st.tuples(
    st.text(min_size=1, max_size=300), payloads, mids, st.booleans(), st.booleans()
)


def publish(message, five=False, note=""):
    """Lengths and properties are encoded by paho."""
    topic, payload, mid, redelivered, retained = message
    properties = Properties(PacketTypes.PUBLISH)
    if note:
        properties.UserProperty = ("note", note)
    body = struct.pack(">H", len(topic.encode())) + topic.encode()
    body += (
        (struct.pack(">H", mid) if mid else b"") + (properties.pack() if five else b"") + payload
    )
    flags = 0x30 | 8 * redelivered | 2 * bool(mid) | retained
    return bytes([flags]) + VariableByteIntegers.encode(len(body)) + body


@given(
    st.lists(messages | st.sampled_from([PING_ANSWER, ACKNOWLEDGED, AT_QOS_2]), max_size=8),
    st.booleans(),
    st.sampled_from(["", "x" * 200]),
    st.sampled_from([1, 2, 3, 7, 129, 5000, 10**6]),
)
def test_a_stream_gives_the_same_messages_however_it_is_cut(sent, five, note, piece):
    stream = b"".join(one if isinstance(one, bytes) else publish(one, five, note) for one in sent)
    splitter, found, piece = Splitter(five), [], max(piece, len(stream) // 2000)
    for start in range(0, len(stream), piece):
        splitter.feed(stream[start : start + piece], found)
    assert found == [one for one in sent if isinstance(one, tuple)]
    assert splitter.others == b"".join(one for one in sent if isinstance(one, bytes))


@pytest.mark.parametrize(
    "packet",
    [
        b"\x30\x00",
        b"\x30\x03\x00\x09t",
        b"\x32\x04\x00\x01t\x00",
        b"\x30\x04\x00\x01t\x05",
        b"\x30\xff\xff\xff\xff\x01",
    ],
)
@pytest.mark.parametrize("after", [b"", PING_ANSWER * 20])
def test_a_malformed_packet_is_refused_and_costs_none_before_it(packet, after):
    good, found = ("t", b"1", 5, False, False), []
    with pytest.raises(ValueError, match="packet"):
        Splitter(five=True).feed(publish(good, five=True) + packet + after, found)
    assert found == [good]


def test_a_topic_that_is_not_utf8_is_still_there_to_acknowledge():
    Splitter(five=False).feed(b"\x32\x06\x00\x01\xff\x00\x09x", found := [])
    assert found == [("", b"x", 9, False, False)]
    assert acknowledgements([7]) == ACKNOWLEDGED


@pytest.fixture
def ends():
    with socket.create_server(("127.0.0.1", 0)) as server:
        bulk = BulkSocket(None, five=False).wrap_socket(
            socket.create_connection(server.getsockname())
        )
        with server.accept()[0] as broker:
            yield bulk, broker
    bulk.close()


def test_the_brokers_last_words_come_before_the_end(ends):
    bulk, broker = ends
    with pytest.raises(BlockingIOError):
        bulk.recv(1)
    broker.sendall(PING_ANSWER)
    broker.close()
    bulk.fill([])
    bulk.fill([])
    assert [bulk.recv(1), bulk.recv(5), bulk.recv(1)] == [b"\xd0", b"\x00", b""]


@pytest.mark.skipif(not hasattr(socket, "TCP_QUICKACK"), reason="needs Linux")
def test_a_message_that_gets_no_answer_yet_does_not_hold_up_the_brokers_next(ends):
    """Without TCP_NODELAY, the broker sends a small packet only once TCP has acknowledged the last."""
    bulk, broker = ends
    for _ in range(50):  # Linux learns that answers come, and so waits for them
        broker.sendall(publish(("t", b"1", 1, False, False)))
        bulk.fill([])
        info = broker.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 28)
        assert struct.unpack_from("I", info, 24) == (0,)  # tcpi_unacked
        bulk.send(ACKNOWLEDGED)
        bulk.flush()
        assert broker.recv(4) == ACKNOWLEDGED


def test_what_a_slow_broker_cannot_take_waits_in_order(ends):
    bulk, broker = ends
    bulk.setblocking(False)
    sent, received = bytes(range(251)) * 100_000, bytearray()
    bulk.send(sent)
    bulk.flush()
    assert bulk.wants_write
    while len(received) < len(sent):
        received += broker.recv(2**20)
        bulk.flush()
    assert received == sent
    assert not bulk.wants_write


@pytest.mark.parametrize("piece", [3, 1000])
def test_a_broker_is_alive_while_it_sends_though_its_answer_to_a_ping_waits(monkeypatch, piece):
    """As behind a backlog, or behind one large message on a slow line."""
    now, keepalive = [1000.0], 5
    monkeypatch.setattr(mqtt, "time_func", lambda: now[0])
    client, bulk = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), BulkSocket(None, five=False)
    client.tls_set_context(bulk)

    def lasts_a_second(data):
        if data:
            broker.sendall(data)
            assert select.select([bulk], [], [], 30)[0]
        bulk.fill([])
        while bulk.pending():
            client.loop_read()
        now[0] += 1
        return client.loop_misc() == mqtt.MQTT_ERR_SUCCESS

    with socket.create_server(("127.0.0.1", 0)) as server:
        client.connect(*server.getsockname(), keepalive)
        with server.accept()[0] as broker:
            assert lasts_a_second(b"\x20\x02\x00\x00") and client.is_connected()
            stream = publish(("t", bytes(200), 1, False, False)) * 200
            assert all(lasts_a_second(stream[k * piece :][:piece]) for k in range(6 * keepalive))
            assert not all(lasts_a_second(b"") for _ in range(3 * keepalive))
