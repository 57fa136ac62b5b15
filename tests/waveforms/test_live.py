"""Every form that a burst may take in a message gives the same columns."""

import base64
import json

import msgpack
import numpy as np
import pytest

from tests.ingest.sparkplug_payloads import T, double, payload, template
from tests.waveforms.machines import Machine
from wearline.config import read_config
from wearline.errors import InputError
from wearline.ingest.documents import Refusal
from wearline.ingest.waveforms.intake import MOST_BURSTS
from wearline.mqtt.fleet_input import make_intake
from wearline.mqtt.listen import Listener

NOW, SCALE = T / 1000, 0.002
MACHINE = Machine(rate=8192.0, count=4096)
COUNTS = np.round(MACHINE.burst("outer_race", 2) / SCALE).astype("<i2")
LIST, BYTES, RMS = COUNTS.tolist(), COUNTS.tobytes(), SCALE * COUNTS.std()
TEXT = base64.b64encode(BYTES).decode()
VIB = {"sample_rate": 8192, "rpm": 1750, "bearing": 6205, "encoding": "int16", "scale": SCALE}
FOUND = "vib.found.outer_race"


def config(folder=None, vib=None, **fleet):
    fleet = {
        "name": "fans",
        "topic": "{asset}/{sensor}",
        "waveforms": {"vib": VIB | (vib or {})},
    } | fleet
    content = {"mqtt": {"url": "mqtt://127.0.0.1"}, "fleets": [fleet]}
    as_yaml_reads_it = json.loads(json.dumps(content), parse_int=str, parse_float=str)
    return read_config(as_yaml_reads_it, "", folder)


@pytest.fixture
def intake(tmp_path):
    def make(**keys):
        whole = config(tmp_path, **keys)
        return make_intake(whole.fleets[0], whole)[0]

    return make


def rows(intake, *messages, sensor=None):
    for one in messages:
        intake.add(one if isinstance(one, bytes) else json.dumps(one).encode(), "a", sensor, NOW)
    return [
        dict(zip(intake.schema.columns, row, strict=True))
        for row in intake.take()[0].values.tolist()
    ]


def is_the_burst(row):
    return row["vib.rms"] == pytest.approx(RMS, rel=1e-6) and row[FOUND] > 4


IN_A_FIELD = {
    "json": {"vib": LIST},
    "other case": {"VIB": LIST},
    "base64": {"vib": TEXT},
    "base64 for URLs": {"vib": base64.urlsafe_b64encode(BYTES).decode().rstrip("=")},
    "text": {"vib": ", ".join(map(str, LIST))},
    "msgpack": msgpack.packb({"vib": LIST}),
    "msgpack bytes": msgpack.packb({"vib": BYTES}),
    "its own settings": {
        "vib": {"samples": [2 * one for one in LIST], "scale": SCALE / 2, "sample_rate": 8192}
    },
    "wrapped": {"vib": {"Value": LIST, "SourceTimestamp": "2023-11-14T22:13:20Z"}},
    "a tag": {"tags": [{"name": "vib", "value": LIST}]},
    "kepware": {"timestamp": T, "values": [{"id": "Line.a.vib", "v": LIST, "q": True, "t": T}]},
    "thingsboard": {"ts": T, "values": {"vib": LIST}},
    "opcua": {"MessageType": "ua-data", "Messages": [{"Payload": {"vib": {"Value": LIST}}}]},
    "senml": [{"bn": "a/", "n": "vib", "vd": TEXT}],
    "influx": f'fan vib="{TEXT}"'.encode(),
}
ON_ITS_TOPIC = {
    "array": LIST,
    "msgpack": msgpack.packb(LIST),
    "bytes": BYTES,
    "base64": TEXT.encode(),
    "quoted": TEXT,
    "with a time": {"value": LIST, "ts": T},
    "samples": {"samples": TEXT, "ts": T},
}


@pytest.mark.parametrize("form", IN_A_FIELD)
def test_a_burst_in_a_field(intake, form):
    (row,) = rows(intake(), IN_A_FIELD[form])
    assert is_the_burst(row)


@pytest.mark.parametrize("form", ON_ITS_TOPIC)
def test_a_burst_on_its_own_topic(intake, form):
    (row,) = rows(intake(), ON_ITS_TOPIC[form], sensor="vib")
    assert is_the_burst(row)


def test_raw_bytes_may_start_like_anything(intake):
    own, whole = intake(), intake(format="raw", topic="{asset}", vib={"encoding": "float32"})
    for first in (b"{", b"[", b'"', b"\x81", b"\xdc", b"\xff", b"7"):
        (row,) = rows(own, first + BYTES[1:], sensor="vib")
        assert row["vib.rms"] == pytest.approx(RMS, rel=1e-3)
    assert is_the_burst(*rows(whole, COUNTS.astype("<f4").tobytes()))


def test_several_axes_in_any_layout(intake):
    alerts = [{"name": "high", "level": "warning", "when": "vib.x.rms > 9 or vib.y.rms > 9"}]
    own, both = intake(vib={"axes": ["x", "y"]}, alerts=alerts), np.array([COUNTS // 2, COUNTS])
    forms = [
        {"x": both[0].tolist(), "y": TEXT},
        both.tolist(),
        both.T.tolist(),
        both.T.ravel().tolist(),
    ]
    for row in rows(
        own, *({"vib": one} for one in forms), msgpack.packb({"vib": both.T.tobytes()})
    ):
        assert is_the_burst(row)
        assert [row["vib.x.rms"], row["vib.y.rms"]] == pytest.approx([RMS / 2, RMS], rel=1e-4)
    assert all(map(is_the_burst, rows(intake(), *({"vib": one} for one in forms[:3]))))


def test_the_speed_comes_with_the_burst_or_just_before_or_from_the_asset_list(intake, tmp_path):
    own = intake(vib={"rpm": "speed"}, rename={"hz": "speed", "accel": "vib"}, scale={"speed": 60})
    speed = {"hz": 1750 / 60}
    tags = {
        "ts": NOW,
        "tags": [{"name": "accel", "value": LIST}, {"name": "hz", "value": 1750 / 60}],
    }
    assert all(map(is_the_burst, rows(own, {"accel": LIST} | speed, tags)))
    _, soon, late = rows(
        own,
        *(
            {"ts": NOW + at} | one
            for at, one in ((5, speed), (60, {"vib": LIST}), (600, {"vib": LIST}))
        ),
    )
    assert is_the_burst(soon) and np.isnan(late[FOUND]) and late["vib.rms"] == soon["vib.rms"]
    (tmp_path / "fans.csv").write_text("asset,speed\na,1750\n")
    assert is_the_burst(*rows(intake(vib={"rpm": "speed"}, assets="fans.csv"), {"vib": LIST}))


def test_a_speed_column_says_when_the_machine_is_idle(intake):
    assert str(intake(vib={"rpm": "speed"}).schema.running) == "speed!=0"
    assert str(intake(vib={"rpm": "speed"}, running="load>5").schema.running) == "load>5"


def test_a_bad_burst_costs_nothing_else(intake):
    own = intake(
        threshold="temp > 90", alerts=[{"name": "a", "level": "warning", "when": "vib.rms > 9"}]
    )
    bad = [
        LIST[:5],
        "no",
        [*LIST, "x"],
        [0.123456789] * 20_000 + [float("nan")],
        {"Value": LIST, "quality": "bad"},
    ]
    for row in rows(own, *({"vib": one, "temp": 40} for one in bad)):
        assert row["temp"] == 40 and np.isnan([row["vib.rms"], row[FOUND]]).all()
    assert np.isnan(rows(own, {"vib": LIST, "quality": "bad"})[0]["vib.rms"])
    with pytest.raises(Refusal, match="bursts in one message"):
        rows(own, [{"ts": NOW + k, "vib": LIST[:40]} for k in range(MOST_BURSTS + 1)])


def test_sparkplug_arrays_and_bytes_are_read_once(tmp_path):
    fleet = config(tmp_path, {"rpm": "speed"}, topic="spBv1.0/g/+/+/{asset}").fleets[0]
    floats = {"datatype": 30, "bytes_value": COUNTS.astype("<f4").tobytes()}
    forms = [
        {"name": b"Motor/vib", "datatype": 23, "bytes_value": BYTES},
        {"name": b"vib", "datatype": 17, "bytes_value": BYTES},
        {"name": b"vib", "datatype": 12, "string_value": TEXT.encode()},
        template("vib", {"name": b"x"} | floats),
    ]
    for form in forms:
        intake, sessions = make_intake(fleet, config(tmp_path))
        sent = [
            ("DBIRTH", [double("speed", 1750)]),
            ("DDATA", [form]),
            ("DDATA", [double("speed", 1751)]),
        ]
        for step, (kind, metrics) in enumerate(sent):
            asset, samples = sessions.read(
                f"spBv1.0/g/{kind}/n/a", payload(*metrics, timestamp=T + step * 10**6)
            )
            intake.add_samples("sparkplug", samples, asset, NOW)
        _, burst, after = rows(intake)
        assert is_the_burst(burst) and np.isnan(after["vib.rms"]) and not sessions.troubles


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vib": {"sample_rate": None}}, "vib.sample_rate: this key is required"),
        ({"vib": {"sample_rate": "-5"}}, "vib.sample_rate: -5 Hz is out of range"),
        ({"vib": {"rpm": None}}, "vib.rpm: a bearing's diagnosis needs the speed"),
        ({"vib": {"bearing": "9999"}}, "vib.bearing: the table has no bearing '9999'"),
        ({"vib": {"geometry": [9, 7.94, 39.04]}}, "either a bearing's name or its geometry"),
        ({"vib": {"encoding": "int61"}}, "did you mean 'int16'"),
        ({"threshold": "vib > 2"}, "'vib' is a burst"),
        ({"threshold": "vib.kurtosys > 6"}, "did you mean 'vib.kurtosis'"),
        ({"threshold": "vib.x.rms > 6"}, "list its axis under axes"),
        ({"threshold": "vib.bpfo > 6", "vib": {"bearing": None}}, "needs a bearing"),
        (
            {"threshold": "t > 6", "waveforms": None, "format": "raw"},
            "raw is for a fleet with one waveform",
        ),
    ],
)
def test_a_wrong_config_is_told(tmp_path, keys, words):
    with pytest.raises(InputError) as error:
        config(tmp_path, **keys)
    assert words in str(error.value)


def test_check_says_how_bursts_are_read(tmp_path):
    whole = config(tmp_path, topic="{asset}")
    listener = Listener(whole.fleets[0], whole)
    listener.hear("a", json.dumps({"accel": LIST}).encode(), False)
    said = "\n".join(listener.report())
    assert "name it under `waveforms`" in said and "Missing: vib\n" in said + "\n"
    listener.hear("a", json.dumps({"vib": np.clip(COUNTS, -999, 999).tolist()}).encode(), False)
    said = "\n".join(listener.report())
    assert "-> the waveform vib" in said and "are clipped" in said and "Every column" in said
