"""Brokers that offer less than MQTT allows, or hang up in place of saying no."""

import contextlib
import json
import socket
import ssl
import subprocess

import pytest

from tests.support.broker import Nats, Strict, read_packet
from tests.support.commands import attempt
from tests.support.needs import program
from tests.support.waiting import free_port, until
from wearline.mqtt.hang_ups import HangUps

FLEET = {"threshold": "dp >= 600", "time_column": "h", "topic": "plant/in"}
CONNECT, PUBLISH, SUBSCRIBE, PING = 1, 3, 8, 12


def clogged(*assets):
    """Readings that take each past its limit, and so raise its alerts."""
    return [
        ("plant/in", [{"asset": asset, "h": h, "dp": 500 + 10 * h} for h in range(1, 21)])
        for asset in assets
    ]


def alerted(client):
    return {one["asset"] for one in client.alerts()}


def is_five(packet):
    return packet[0] >> 4 == CONNECT and b"MQTT\x05" in packet


def test_nats_gets_blanks_and_dots_escaped_and_other_topics_as_they_were(agents, tmp_path):
    names = {"Pump 7": "Pump%207", "a.b": "a%2Eb", "c. d": "c%2E%20d", "p:1*": "p:1*"}
    with contextlib.closing(Nats(tmp_path / "nats")) as nats:
        client = nats.client("wearline/#", "homeassistant/#")
        settings = {"mqtt": {"client_id": "gate.way"}, "publish": {"home_assistant": True}}
        agent = agents(nats.url, FLEET, **settings)
        client.send(*clogged(*names))
        until(lambda: alerted(client) == set(client.estimates()) == set(names), agent.log)
        topics = {f"wearline/rul/pumps/{level}" for level in names.values()}
        assert {one.topic for one in client.heard if "/rul/" in one.topic} == topics
        until(lambda: topics <= {one["state_topic"] for one in client.payloads("homeassistant/")})
        agent.stop()
        assert "client id" not in (before := agent.log()) and "set aside" not in before

        agent.start()
        client.send(*clogged("new one.2"))
        until(lambda: "new one.2" in alerted(client), agent.log)
        assert "lost the broker" not in agent.log().removeprefix(before)


@pytest.mark.parametrize(("escape", "level"), [("auto", "a.b c"), (["dots"], "a%2Eb c")])
def test_topics_that_work_change_only_on_request(broker, agents, escape, level):
    client = broker.client("wearline/rul/#")
    agents(broker.url, FLEET, publish={"escape": escape})
    client.send(*clogged("a.b c"))
    assert until(lambda: client.heard)[0].topic == f"wearline/rul/pumps/{level}"


def test_a_denied_topic_blocks_no_other_and_loses_nothing(broker, agents):
    strict = Strict(broker.port, lambda one: one[0] >> 4 == PUBLISH and b"pumps/no" in one)
    agent, client = agents(strict.url, FLEET), broker.client("wearline/#")
    client.send(*clogged("a", "no go", "b"))
    until(lambda: alerted(client) == set(client.estimates()) == {"a", "b"}, agent.log)
    agent.kill()
    agent.start()
    client.send(*clogged("c"))
    until(lambda: alerted(client) == set(client.estimates()) == {"a", "b", "c"}, agent.log)
    until(lambda: agent.metric("wearline_publish_set_aside_total", cause="hang_up"), agent.log)
    agent.says('"topic": "wearline/alert/pumps/no go"')
    assert "client id" not in agent.log() and not any(b"%20" in one for _, one in strict.packets)

    strict.refuses = lambda packet: False
    until(lambda: "no go" in alerted(client) & set(client.estimates()), agent.log)
    until(lambda: agent.metric("wearline_outbox_messages") == 0, agent.log)
    by_asset = {name: [] for name in ("a", "no go")}
    for alert in client.alerts():
        by_asset.get(alert["asset"], []).append((alert["rule"], alert["state"]))
    assert by_asset["no go"] == by_asset["a"]


@pytest.mark.parametrize(("version", "cause"), [("5", "too_large"), ("3.1.1", "hang_up")])
def test_a_packet_that_is_too_large_blocks_no_other(brokers, agents, version, cause):
    broker, long = brokers("max_packet_size 1200"), "\U0001f527" * 128
    agent, client = (
        agents(broker.url, FLEET, mqtt={"version": version}),
        broker.client("wearline/#"),
    )
    for h in range(1, 21):
        client.send(("plant/in", f'{{"asset": "{long}", "h": {h}, "dp": {500 + 10 * h}}}'))
    client.send(*clogged("a"))
    until(lambda: alerted(client) == set(client.estimates()) == {"a"}, agent.log)
    assert agent.metric("wearline_publish_set_aside_total", cause=cause) > 0
    assert "client id" not in agent.log() and ("lost the" in agent.log()) == (cause == "hang_up")


def test_hang_ups_on_two_topics_in_turn_are_not_taken_for_another_client():
    """Four unexplained hang-ups in a row would be."""
    hang_ups = HangUps("", may_learn=True)
    blamed = [
        hang_ups.lost([(topic, 2000)], "", True) for topic in ("rul", "rul", "alert", "alert")
    ]
    assert blamed == [False, True, False, True]


@pytest.mark.parametrize(
    ("lines", "settings", "words"),
    [
        (["retain_available false"], {}, "retains nothing"),
        (["max_qos 0", "retain_available false"], {}, "only QoS 0"),
        (
            ["max_qos 0", "retain_available false"],
            {"mqtt": {"version": "3.1.1"}, "publish": {"retain": False, "qos": 0}},
            "grants only QoS 0",
        ),
    ],
)
def test_a_broker_without_retain_or_qos(brokers, agents, lines, settings, words):
    broker, names = brokers(*lines), {f"p{k}" for k in range(60)}  # more than one window
    agent, client = agents(broker.url, FLEET, **settings), broker.client("wearline/#")
    for topic, content in clogged(*names):
        client.mqtt.publish(topic, json.dumps(content))
    until(lambda: alerted(client) == set(client.estimates()) == names, agent.log)
    until(lambda: agent.metric("wearline_outbox_messages") == 0)
    assert words in agent.log() and "lost the broker" not in agent.log()
    agent.kill()
    until(lambda: "offline" in [one["state"] for one in client.payloads("wearline/agent/")])


def test_the_brokers_keep_alive_and_session_expiry_hold(agents):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(300)
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        agent = agents(url, FLEET, start=False, mqtt={"keepalive": "1h"}).start(ready=False)
        with server.accept()[0] as line, line.makefile("rb") as stream:
            line.settimeout(90)
            line.sendall(b"\x20\x0b\x00\x00\x08" + b"\x13\x00\x01" + b"\x11\x00\x00\x0e\x10")
            while read_packet(stream)[0] >> 4 != PING:
                pass
    agent.says("for only 3600 s")


def test_few_filters_at_once_and_a_cap_on_the_rate(broker, agents):
    strict = Strict(broker.port, lambda one: one[0] >> 4 in (8, 10) and one.count(b"line/") > 8)
    fleets = [FLEET | {"name": f"f{k}", "topic": f"line/{k}"} for k in range(18)]
    agent = agents(strict.url, *fleets, publish={"max_rate": 20})
    client = broker.client("wearline/#")
    client.send(*((f"line/{k}", clogged(f"p{k}")[0][1]) for k in range(18)))
    until(lambda: len(alerted(client)) == len(client.estimates()) == 18, agent.log)
    times = [at for at, _ in strict.of_kind(PUBLISH)]
    # From the CONNECT, which load can only make seem longer ago.
    assert len(times) > 40 and times[40] - strict.of_kind(CONNECT)[0][0] >= 2.0

    agent.settings["fleets"] = fleets[:1]
    agent.settings["publish"] |= {"max_rate": None, "qos": 0}
    agent.reload()
    until(lambda: sum(one.count(b"line/") for _, one in strict.of_kind(10)) == 17, agent.log)
    until(lambda: strict.of_kind(PUBLISH)[-1][1][0] & 6 == 0)
    assert not strict.hang_ups


def test_mqtt_3_is_used_only_on_evidence_and_not_for_good(broker, agents):
    strict = Strict(broker.port, lambda one: strict.hang_ups < 1)
    agent = agents(strict.url, FLEET)

    def versions():
        lines = map(json.loads, agent.log().splitlines())
        return [one["mqtt"] for one in lines if one["event"] == "connected"]

    def next_connection(refuses):
        before, strict.hang_ups, strict.refuses = len(versions()), 0, refuses
        strict.cut()
        return until(lambda: versions()[before:], agent.log)[0]

    assert versions() == ["5"]
    assert next_connection(lambda one: strict.hang_ups < 3) == "5"
    assert next_connection(is_five) == "3.1.1"
    agent.says("speaks only MQTT 3.1.1")
    assert next_connection(lambda one: False) == "5"


def test_an_authority_without_key_usage(brokers, tmp_path, monkeypatch):
    """Made as in `man mosquitto-tls`, and checked as Python 3.13 does."""
    new = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid")
    for command in (
        f"req -x509 {new} -extensions v3_ca -keyout ca.key -out ca.crt -subj /CN=ca",
        f"req -x509 {new} -extensions v3_ca -keyout other.key -out other.crt -subj /CN=other",
        f"req {new} -keyout server.key -out server.csr -subj /CN=server",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt "
        "-extfile names",
    ):
        arguments = [program("openssl"), *command.split()]
        subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    port, usual = free_port(), ssl.create_default_context
    files = [f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key"]
    brokers(f"listener {port} 127.0.0.1", *files)

    def strictly(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def check(host="127.0.0.1", **tls):
        mqtt = {"url": f"mqtts://{host}:{port}", "tls": {"ca_file": "ca.crt"} | tls}
        config = tmp_path / "agent.yaml"
        config.write_text(json.dumps({"mqtt": mqtt, "fleets": [FLEET | {"name": "f"}]}))
        return attempt("check", "-c", config, "--listen", 0.1)

    monkeypatch.setattr(ssl, "create_default_context", strictly)
    assert all(words in check().err for words in ("key usage", "mqtt.tls.strict"))
    assert check(strict=False).status == 0
    assert "Hostname mismatch" in check("localhost", strict=False).err
    assert "verify failed" in check(ca_file="other.crt", strict=False).err
