"""Messages give a config, and by that config the agent reads those messages rightly."""

import random
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest

from tests.ingest.sparkplug_payloads import double, payload
from tests.init.support import NOW, as_bytes, init_from, schema_of, taken
from wearline.drafting import survey
from wearline.drafting.heard import MOST_FLEETS
from wearline.errors import InputError
from wearline.ingest.formats import FORMATS
from wearline.ingest.topics import TopicPattern

START = 1_767_574_800


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def rows(assets=("p1", "p2")):
    return [
        (
            asset,
            START + 10 * k,
            {"load": 60 + k % 2 + n, "vibration": 0.5 + k % 3, "temp": 70.5 - n},
        )
        for k in range(4)
        for n, asset in enumerate(assets)
    ]


def line(fields):
    return ",".join(f"{name}={value}" for name, value in fields.items())


def wrapped(value, time):
    return {"Value": value, "SourceTimestamp": iso(time), "StatusCode": 0}


def each(make):
    return lambda a, t, f: [make(a, t, name, value) for name, value in f.items()]


def sparkplug(a, t, f, names=True):
    born = t == START
    metrics = [double(name, value, alias=k) for k, (name, value) in enumerate(f.items(), 1)]
    metrics = [one | {"name": b""} if not (born or names) else one for one in metrics]
    kind = "DBIRTH" if born else "DDATA"
    return [(f"spBv1.0/plant/{kind}/edge/{a}", payload(*metrics, timestamp=t * 1000))]


# The format that the config must name, and the messages of an asset, a time and its fields.
SENDERS = {
    "json": ("json", lambda a, t, f: [(f"plant/{a}/telemetry", {"time": iso(t), "seq": t} | f)]),
    "own time field": ("json", lambda a, t, f: [(f"plant/{a}", {"measuredAt": t * 1000} | f)]),
    "asset in a field": ("json", lambda a, t, f: [("gw/1/up", [{"machineId": a, "ts": t} | f])]),
    "msgpack": ("msgpack", lambda a, t, f: [(f"m/{a}/data", msgpack.packb({"ts": t} | f))]),
    "value": ("value", each(lambda a, t, n, v: (f"plant/{a}/{n}", {"value": v, "ts": t}))),
    "asset last": ("value", each(lambda a, t, n, v: (f"s/{n}/{a}", {"value": v, "ts": t}))),
    "named twice": ("value", each(lambda a, t, n, v: (f"plant/{a}/{n}", {n: v, "ts": t}))),
    "telegraf": (
        "telegraf",
        lambda a, t, f: [("tg", {"name": "x", "tags": {"asset": a}, "fields": f, "timestamp": t})],
    ),
    "telegraf by measurement": (
        "telegraf",
        each(
            lambda a, t, n, v: (
                f"telegraf/{a}/{n}",
                {"name": n, "tags": {"host": a}, "fields": {"value": v}, "timestamp": t},
            )
        ),
    ),
    "influx": (
        "influx",
        lambda a, t, f: [("metrics", f"pump,site=ø,equipment={a} {line(f)} {t}000000000")],
    ),
    "thingsboard": ("thingsboard", lambda a, t, f: [(f"tb/{a}", {"ts": t * 1000, "values": f})]),
    "thingsboard gateway": (
        "thingsboard",
        lambda a, t, f: [("v1/gateway/telemetry", {a: [{"ts": t * 1000, "values": f}]})],
    ),
    "kepware": (
        "kepware",
        lambda a, t, f: [
            (
                "iotgateway",
                {
                    "timestamp": 5,
                    "values": [
                        {"id": f"Line.{a}.{n}", "v": v, "q": True, "t": t * 1000}
                        for n, v in f.items()
                    ],
                },
            )
        ],
    ),
    "senml": (
        "senml",
        lambda a, t, f: [("senml", [{"bn": f"{a}:", "bt": t, "n": n, "v": f[n]} for n in f])],
    ),
    "opcua": (
        "opcua",
        lambda a, t, f: [
            (
                "opcua/json/data/plc",
                {
                    "MessageType": "ua-data",
                    "PublisherId": 7,
                    "Messages": [{"DataSetWriterName": a, "Timestamp": iso(t), "Payload": f}],
                },
            )
        ],
    ),
    "sparkplug": ("sparkplug", lambda a, t, f: sparkplug(a, t, f, names=False)),
    "wrapped": ("json", lambda a, t, f: [(f"ua/{a}", {n: wrapped(f[n], t) for n in f})]),
    "neuron": (
        "json",
        lambda a, t, f: [
            (f"n/{a}", {"timestamp": t * 1000, "tags": [{"name": n, "value": f[n]} for n in f]})
        ],
    ),
    "azure": (
        "json",
        lambda a, t, f: [
            (
                f"azure/{a}",
                [{"NodeId": f"ns=2;s={n}", "DisplayName": n, "Value": wrapped(f[n], t)} for n in f],
            )
        ],
    ),
    "litmus": (
        "value",
        each(
            lambda a, t, n, v: (
                f"litmus/{a}/{n}",
                {"deviceName": a, "tagName": n, "success": True, "timestamp": t * 1000, "value": v},
            )
        ),
    ),
    "umh": (
        "value",
        each(
            lambda a, t, n, v: (f"umh/v1/acme/{a}/_raw/{n}", {"timestamp_ms": t * 1000, "value": v})
        ),
    ),
}


def test_every_format_has_a_sender():
    others = {"auto", "tasmota", "raw"}  # The last two have tests of their own.
    assert {kind for kind, _ in SENDERS.values()} | others == set(FORMATS)


@pytest.mark.parametrize("assets", [("p1", "p2"), ("p1",)])
@pytest.mark.parametrize("sender", SENDERS)
def test_the_config_reads_what_was_heard_and_a_machine_that_was_not(sender, assets, tmp_path):
    kind, send = SENDERS[sender]
    config, _ = init_from([one for row in rows(assets) for one in send(*row)], tmp_path)
    later = rows(("p1", "p2", "p3"))
    assert taken(config, [one for row in later for one in send(*row)]) == {
        (asset, time, name): fields[name] for asset, time, fields in later for name in fields
    }
    schema = schema_of(config)
    assert (len(config.fleets), config.fleets[0].ingest.format) == (1, kind)
    assert (set(schema.sensors), schema.conditions) == ({"vibration", "temp"}, ("load",))


def test_tasmota(tmp_path):
    energy = {"TotalStartTime": "2025-01-01T00:00:00", "Total": 4.5, "Power": 12, "Current": [1, 2]}
    state = {"Time": "2026-01-05T02:00:00", "UptimeSec": 9, "Heap": 25, "LoadAvg": 19}
    state |= {"POWER": "ON", "MqttCount": 1, "Sleep": 50, "Wifi": {"RSSI": 80, "Channel": 6}}
    messages = [
        ("tele/saw/SENSOR", {"Time": "2026-01-05T02:00:00", "ENERGY": energy}),
        ("tele/saw/STATE", state),
        ("tele/saw/LWT", "Online"),
        ("stat/saw/POWER", "ON"),
    ]
    config, _ = init_from(messages, tmp_path, timezone="Europe/Oslo")
    assert [one.pattern.text for one in config.fleets] == ["tele/{asset}/SENSOR"]
    assert taken(config, messages) == {
        ("saw", START, f"ENERGY.{name}"): value
        for name, value in {"Power": 12, "Current.0": 1, "Current.1": 2}.items()
    }
    (tmp_path / "agent.yaml").unlink()
    assert "The times have no zone" in init_from(messages, tmp_path)[1]


@pytest.mark.parametrize(
    ("topic", "pattern", "sent"),
    [
        ("plant/{}/vib", "plant/{asset}/{sensor}", lambda x: x.astype("<i2").tobytes()),
        ("raw/{}", "raw/{asset}", lambda x: x.astype("<f4").tobytes()),
        ("plant/{}/vib", "plant/{asset}/{sensor}", lambda x: x.tolist()),
        (
            "plant/{}",
            "plant/{asset}",
            lambda x: {"vib": {"samples": x.tolist(), "sample_rate": 8e3}},
        ),
    ],
)
def test_bursts(topic, pattern, sent, tmp_path):
    samples = np.random.default_rng(1).normal(0, 900, 2048).round()
    messages = [(topic.format(asset), sent(samples)) for asset in ("fan-1", "fan-2")]
    config, printed = init_from(messages, tmp_path)
    assert config.fleets[0].pattern.text == pattern
    assert taken(config, messages)["fan-2", NOW, "vib.rms"] == pytest.approx(samples.std())
    has_rate = isinstance(messages[0][1], dict)
    assert ("do not say the `sample_rate`" in printed) != has_rate
    assert (schema_of(config).waveforms[0].sample_rate == 8000) == has_rate


@pytest.mark.parametrize(
    ("topics", "pattern", "first"),
    [
        (["plant/pump/temp", "plant/pump/flow"], "plant/{asset}/{sensor}", ("pump", "temp")),
        (["plant/p1/s1", "plant/p1/s2", "plant/p2/s1"], "plant/{asset}/{sensor}", ("p1", "s1")),
        (
            ["a/p1/motor/temp", "a/p1/gear/temp"],
            "a/{asset}/{sensor}/{sensor}",
            ("p1", "motor/temp"),
        ),
        (["esp/p1/sensor/temp/state"], "esp/{asset}/sensor/{sensor}/state", ("p1", "temp")),
        (["a/l1/p1/temp", "a/l2/p2/temp"], "a/+/{asset}/{sensor}", ("p1", "temp")),
        (["a/l1/p1/t", "a/l2/p1/t", "a/l2/p2/t"], "a/{asset}/{asset}/{sensor}", ("l1/p1", "t")),
        (["saw/temp", "mill/temp"], "{asset}/{sensor}", ("saw", "temp")),
    ],
)
def test_bare_values(topics, pattern, first, tmp_path):
    messages = [(topic, str(5.5 + k)) for k, topic in enumerate(topics)]
    config, printed = init_from(messages, tmp_path)
    assert [one.pattern.text for one in config.fleets] == [pattern]
    assert taken(config, messages)[first[0], NOW, first[1]] == 5.5
    assert "dated as it arrives" in printed


def test_a_count_of_cycles_is_the_clock_where_there_is_no_time(tmp_path):
    messages = [("plant/pump-7/telemetry", {"cycle": 41 + k, "vibration": 0.6}) for k in range(2)]
    config, printed = init_from(messages, tmp_path)
    assert taken(config, messages) == {("pump-7", 41 + k, "vibration"): 0.6 for k in range(2)}
    assert "Only one asset was heard. If pump-7" in printed


def test_one_asset_that_a_field_names_leaves_the_topic_in_doubt(tmp_path):
    config, printed = init_from([("lora/0a1b/up", {"deviceName": "saw", "temp": 4.5})], tmp_path)
    assert config.fleets[0].pattern.text == "lora/0a1b/up"
    assert "If others have topics of their own" in printed


def test_missed_births_are_said(tmp_path):
    later = [row for row in rows() if row[1] > START]
    with pytest.raises(InputError, match=r"births of edge/p1, edge/p2 were missed.*aliases"):
        init_from([one for row in later for one in sparkplug(*row, names=False)], tmp_path)
    messages = [one for row in later for one in sparkplug(*row)]
    config, printed = init_from(messages, tmp_path)
    assert "The births of edge/p1, edge/p2 were missed" in printed
    assert taken(config, messages)["p2", START + 10, "temp"] == 69.5


def test_families_and_what_is_no_reading(tmp_path):
    estimate = {"fleet": "f", "asset": "a", "status": "ok", "rul": 4.5, "health": 0.5}
    messages = [
        *((f"site/pumps/p{k}", {"flow": 3.5, "temp": 4.5, "speed": 9}) for k in range(3)),
        *((f"site/fans/f{k}", {"vib": 3.5, "rpm": 900}) for k in range(2)),
        ("site/camera/c1", bytes(range(256)) * 9),
        ("$SYS/broker/load/bytes", "4.5"),
        ("wearline/agent/a/status", {"temp": 3.5}),
        ("ours/rul/f/a", estimate),
        ("homeassistant/sensor/x/config", {"expire_after": 30}),
    ]
    config, printed = init_from(messages, tmp_path, retained=True)
    assert {one.name: one.pattern.text for one in config.fleets} == {
        "pumps": "site/pumps/{asset}",
        "fans": "site/fans/{asset}",
    }
    assert "Not used: site/camera/c1" in printed and "Only retained messages" in printed


def test_unlike_machines_on_one_pattern_are_one_fleet_with_no_condition_that_some_lack(tmp_path):
    messages = [
        ("plant/p1/data", {"flow": 3.5, "temp": 4.5, "speed": 9}),
        ("plant/f1/data", {"vib": 3.5, "temp": 5.5, "x": 2.5, "y": 2.5}),
    ]
    config, printed = init_from(messages, tmp_path)
    assert len(config.fleets) == 1 and "Left out speed: some assets lack it" in printed
    assert (schema_of(config).conditions, schema_of(config).running) == ((), None)


def test_a_given_pattern_is_kept(tmp_path):
    messages = [("a/line1/saw", {"temp": 4.5}), ("b/x", {"vib": 2.5})]
    config, _ = init_from(messages, tmp_path, pattern=TopicPattern("a/line1/{asset}"))
    assert len(config.fleets) == 1 and taken(config, messages) == {("saw", NOW, "temp"): 4.5}


ODD = ["no", "null", "a: b", "# x", 'say "hi"', "it's", "Öl %", "${HOME}", "$${x}", "[a], {b}"]
ODD += ["*", "007", "1e3", "- x", "a\\b", "<<", "~", "a\u2028b", "Temp ${HOME} *", " t "]


def test_odd_names_stay_text(tmp_path):
    fields = {name: 2.5 + k for k, name in enumerate([*ODD, "temp: ${X} #1", "load > it's"])}
    asset, root = 'Ü: "no" 5%', "x: 'y' $% é"
    messages = [(f"{root}/{asset}/data", fields | {"${when}: time": iso(START), "a\nb: c": 1.5})]
    config, _ = init_from(messages, tmp_path)
    assert taken(config, messages) == {(asset, START, name): fields[name] for name in fields}


def test_a_busy_broker_is_sampled_within_the_limits():
    heard = survey.Survey()
    for k in range(30_000):
        heard.hear("fast", b"1" * 200_000, False)
        heard.hear(f"slow/{k}", b"1", False)
    topics = {one.topic for one in heard.messages}
    assert len(topics) == survey.MOST_TOPICS and heard.unsampled == 30_001 - survey.MOST_TOPICS
    assert sum(len(one.payload) for one in heard.messages) <= survey.MOST_BYTES


def test_the_fleets_are_limited(tmp_path):
    messages = [(f"{root * 2}/m{k}", {f"{root}_x": 2.5}) for root in "abcdefghijkl" for k in (1, 2)]
    config, printed = init_from(messages, tmp_path)
    assert len(config.fleets) == MOST_FLEETS and f"at most {MOST_FLEETS} fleets" in printed


def test_damaged_messages_give_a_config_or_a_refusal(tmp_path):
    chance = random.Random(0)
    seeds = [one for _, send in SENDERS.values() for one in send(*rows()[0])]
    for _ in range(150):
        messages = []
        for topic, sent in chance.sample(seeds, 4):
            data, at = as_bytes(sent), chance.randrange(len(as_bytes(sent)))
            piece = chance.choice([b"", b"null", b"[", b'"', b"1e999", chance.randbytes(2)])
            messages.append((topic, data[:at] + piece + data[at + chance.randrange(4) :]))
        try:
            init_from(messages, tmp_path)
            (tmp_path / "agent.yaml").unlink()
        except InputError as error:
            assert str(error).startswith("no readings were heard")
