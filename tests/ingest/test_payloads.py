import json
import math

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wearline.domain.readings import Result
from wearline.domain.schema import Schema
from wearline.ingest.documents import Refusal
from wearline.ingest.events import parse_event
from wearline.ingest.formats import FORMATS
from wearline.ingest.intake import IngestOptions, Intake
from wearline.ingest.times import to_seconds, zone_named

WALL = Schema("when", "wall", "hours", ("vibration", "temperature"))
USAGE = Schema("cycle", "usage", "cycles", ("vibration", "temperature"))
NOW, THEN, ISO, NAN = 1.8e9, 1.7e9, "2023-11-14T22:13:20Z", math.nan
BOTH = {"vibration": 0.62, "temperature": 71}


def read(payload, schema=WALL, asset="p7", sensor=None, **options):
    intake = Intake(schema, IngestOptions(**options))
    data = (
        payload
        if isinstance(payload, bytes)
        else (payload if isinstance(payload, str) else json.dumps(payload)).encode()
    )
    intake.add(data, asset, sensor, NOW)
    assets, times, values = intake.take()[0]
    return [
        (name, time, *row) for name, time, row in zip(assets, times, values.tolist(), strict=True)
    ]


def kepware(**more):
    return [
        {"id": f"Line.p7.{name}", "v": value, "q": True, "t": THEN * 1000} | more
        for name, value in BOTH.items()
    ]


SHAPES = [
    ("json", {"asset": "p7", "when": ISO, **BOTH}),
    ("json", [{"asset": "p7", "ts": THEN * 1000, **BOTH}]),
    ("msgpack", msgpack.packb({"asset": "p7", "time": msgpack.Timestamp(int(THEN)), **BOTH})),
    ("telegraf", {"name": "pump", "tags": {"asset": "p7"}, "fields": BOTH, "timestamp": THEN}),
    (
        "telegraf",
        {
            "metrics": [
                {"name": n, "tags": {"asset": "p7"}, "fields": {"value": v}, "timestamp": THEN}
                for n, v in BOTH.items()
            ]
        },
    ),
    (
        "influx",
        'pump,asset=p7,site=a\\ b vibration=0.62,note="x, y=\\"z",temperature=71i 1700000000000000000',
    ),
    ("thingsboard", {"ts": THEN * 1000, "values": {"asset": "p7", **BOTH}}),
    ("thingsboard", {"p7": [{"ts": THEN * 1000, "values": BOTH}]}),
    ("kepware", {"timestamp": 5, "values": kepware()}),
    (
        "senml",
        [
            {"bn": "p7:", "bt": THEN - 5, "t": 5, "n": "vibration", "v": 0.62},
            {"bv": 70, "t": 5, "n": "temperature", "v": 1},
        ],
    ),
    (
        "opcua",
        {
            "MessageType": "ua-data",
            "Messages": [
                {
                    "DataSetWriterId": "p7",
                    "Timestamp": ISO,
                    "Payload": {
                        "vibration": 0.62,
                        "temperature": {"Value": {"Type": 11, "Body": 71}, "SourceTimestamp": ISO},
                    },
                }
            ],
        },
    ),
]


@pytest.mark.parametrize(("name", "payload"), SHAPES)
def test_every_format_gives_the_same_reading(name, payload):
    for options in ({}, {"format": name}, {"asset": None}):
        assert read(payload, **options) == [("p7", THEN, 0.62, 71)]


def test_nested_names_renames_scales_and_local_times():
    payload = {"Time": "2023-11-14T23:13:20", "ENERGY": {"Power": 620}, "temperature": 344.15}
    options = {
        "rename": {"ENERGY.Power": "vibration"},
        "scale": {"vibration": 1e-3},
        "offset": {"temperature": -273.15},
    }
    assert read(payload, timezone="Europe/Oslo", **options)[0][1:] == pytest.approx(
        (THEN, 0.62, 71)
    )


@pytest.mark.parametrize(
    "payload", ["0.62", " 0,62\r\n", '"0.62"', "6.2e-1\0", {"value": 0.62}, msgpack.packb(0.62)]
)
def test_one_value_a_topic(payload):
    np.testing.assert_equal(read(payload, sensor="vibration"), [("p7", NOW, 0.62, NAN)])


def test_the_count_may_be_a_tag_like_any_other():
    tags = [*kepware(), {"id": "Line.p7.cycle", "v": 41, "q": True, "t": 1}]
    assert read({"values": tags}, USAGE) == [("p7", 41, 0.62, 71)]


def test_a_named_field_gives_the_asset_as_typed():
    assert (
        read({"meta": {"id": "007"}, "cycle": 1, **BOTH}, USAGE, asset_field="meta.id")[0][0]
        == "007"
    )


@pytest.mark.parametrize(
    "spelled",
    [
        "nan",
        "NaN",
        "-inf",
        "Infinity",
        "1e999",
        '"n/a"',
        "null",
        "[1]",
        "",
        "ovf",
        '{"value": 5, "quality": "Bad"}',
    ],
)
def test_one_bad_field_costs_that_field(spelled):
    np.testing.assert_equal(
        read(f'{{"cycle":41,"vibration":{spelled},"temperature":71}}', USAGE), [("p7", 41, NAN, 71)]
    )


@pytest.mark.parametrize(
    "payload",
    [
        '{"cycle":041,"vibration":.62,"temperature":+71.,}',
        "{'cycle': 41, 'vibration': 0.62, 'temperature': 71, 'ok': True}",
        '\ufeff{cycle: "41", "Vibration": "0.62", "temperature": 71, "note": "nan, :x"}\0',
        '{"cycle":41,"vibration":0.62,"temperature":71,"unit":"°C"}'.encode("cp1252"),
    ],
)
def test_what_firmware_gets_wrong(payload):
    assert read(payload, USAGE) == [("p7", 41, 0.62, 71)]


def test_bad_quality_is_missing():
    status = {
        "vibration": {"Value": 1, "StatusCode": {"Code": 0x80000000}},
        "temperature": {"Value": 1, "Status": 0x40000000},
    }
    for payload in ({"values": kepware(q=False)}, {"Payload": status, "Timestamp": ISO}):
        np.testing.assert_equal(read(payload), [("p7", THEN, NAN, NAN)])


def test_one_bad_reading_costs_no_other_in_its_message():
    assert len(read([{"cycle": "x", **BOTH}, 5, {"cycle": 2, **BOTH}], USAGE)) == 1
    assert len(read("nonsense here\npump vibration=1,cycle=3i", USAGE)) == 1


@pytest.mark.parametrize(
    ("payload", "result"),
    [
        ({"state": "online"}, Result.IGNORED),
        ("hello", Result.INVALID),
        ("", Result.INVALID),
        (b"\x82\xa1", Result.INVALID),
        ({"cycle": "soon", **BOTH}, Result.INVALID),
        ({"cycle": 1, **BOTH}, Result.INVALID),
        ({"asset": "x" * 129, "cycle": 1, **BOTH}, Result.OVER_LIMIT),
        pytest.param("[" * 500_000, Result.OVER_LIMIT, id="deep JSON"),
        pytest.param(b"\x91" * 40 + b"\x01", Result.OVER_LIMIT, id="deep msgpack"),
        pytest.param(b"\xdd\xff\xff\xff\xff", Result.INVALID, id="vast msgpack"),
    ],
)
def test_refusals(payload, result):
    with pytest.raises(Refusal) as refused:
        read(payload, USAGE, asset=None)
    assert refused.value.result == result


@pytest.mark.parametrize(
    "spelled",
    [
        THEN,
        THEN * 1e3,
        int(THEN * 1e6),
        str(int(THEN * 1e9)),
        ISO,
        "2023-11-14 23:13:20+01:00",
        "2023/11/14 22:13:20 UTC",
        "20231114T221320Z",
    ],
)
def test_times(spelled):
    assert to_seconds(spelled, zone_named("Asia/Tokyo")) == THEN


LEAVES = (
    st.none() | st.booleans() | st.floats() | st.integers(-(2**63), 2**63) | st.text(max_size=5)
)
KEYS = st.sampled_from(
    [
        "cycle",
        "when",
        "vibration",
        "values",
        "fields",
        "tags",
        "metrics",
        "ts",
        "id",
        "v",
        "q",
        "t",
        "n",
        "bn",
        "bt",
        "Messages",
        "Payload",
        "Value",
        "value",
        "Status",
        "asset",
        "event",
        "at",
        "age",
    ]
)
DOCUMENTS = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5)
)
PAYLOADS = (
    st.binary(min_size=1)
    | DOCUMENTS.map(msgpack.packb)
    | DOCUMENTS.map(lambda one: json.dumps(one).encode())
)


@given(
    PAYLOADS,
    st.sampled_from([name for name in FORMATS if name != "sparkplug"]),
    st.sampled_from([WALL, USAGE]),
    st.sampled_from([None, "vibration"]),
)
def test_any_payload_gives_readings_or_a_refusal(payload, name, schema, sensor):
    for parse in (
        lambda: read(payload, schema, sensor=sensor, format=name),
        lambda: [parse_event(payload, "a", None)],
    ):
        try:
            assert parse()
        except Refusal as refusal:
            assert str(refusal)
