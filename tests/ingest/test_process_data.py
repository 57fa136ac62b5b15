"""IO-Link process data, live and in exports, and hex that nothing unpacks."""

import json
import random
import struct

import msgpack
import pandas as pd
import pytest
from structlog.testing import capture_logs

from tests.ingest.sparkplug_payloads import payload
from tests.init.support import init_from, schema_of
from tests.support.backtests import arguments, backtest, day
from tests.support.commands import attempt, refusal
from tests.support.inlets import Inlet, config_of
from tests.support.plants import Plant
from wearline.errors import InputError
from wearline.ingest.process_data import MOST_BYTES, Bits

HIGH = [{"name": "high", "level": "warning", "when": "temp > 80"}]
WORD = {"bit_offset": 16, "bit_length": 16, "signed": True}
DATA = struct.pack(">hH", -125, 0x01E3)


def inlet(field=None, bits=WORD, **fleet):
    unpack = {"unpack": {"temp": {"field": field} | bits}} if field else {}
    return Inlet(alerts=HIGH, scale={"temp": 0.1}, **unpack, **fleet)


def valid(temp):
    return {"temp": temp, "temp.out_of_range": 0}


def ifm(*ports, code=200):
    own = {
        f"/iolinkmaster/port[{port}]/iolinkdevice/pdin": {"code": code, "data": data}
        for port, data in enumerate(ports, 1)
    }
    return {"code": "event", "cid": -1, "data": {"eventno": "7", "payload": own}}


MASTERS = {
    "ifm": ("pdin.data", ifm(DATA.hex().upper())),
    "the JSON mapping": (
        "iolink.value",
        {"getData": {"iolink": {"valid": True, "value": [*DATA]}}},
    ),
    "its outer name": ("iolink", {"iolink": {"valid": True, "value": [*DATA]}}),
    "raw bytes": ("raw", {"port": 1, "valid": 1, "raw": [*DATA]}),
    "one integer": ("uint", {"time": 1.7e9, "uint": int.from_bytes(DATA)}),
    "spaced": ("pd", {"pd": DATA.hex(" ")}),
    "prefixed": ("pd", {"pd": f"0x{DATA.hex()}"}),
    "unquoted": ("pd", f'{{"pd": {DATA.hex()}}}'),
    "its own name": ("temp", {"temp": DATA.hex()}),
    "a tag": ("pd", {"tags": [{"name": "pd", "value": DATA.hex()}]}),
    "msgpack": ("pd", msgpack.packb({"pd": DATA})),
    "influx text": ("pd", f'm pd="{DATA.hex()}"'),
    "influx integer": ("pd", f"m pd={int.from_bytes(DATA)}i"),
}


@pytest.mark.parametrize("master", MASTERS)
def test_each_masters_form_is_unpacked_and_then_scaled(master):
    field, message = MASTERS[master]
    assert inlet(field).send(message, message).rows() == [valid(-12.5)] * 2


@pytest.mark.parametrize(("text", "value"), [("0352", 85), ("01E3", 48.3), ("1000", 409.6)])
def test_bare_hex_on_its_own_topic(text, value):
    own = inlet("pdin", {"bit_length": 16}, topic="p/{asset}/{sensor}")
    assert own.send(text, topic="p/a/pdin").rows() == [{"temp": pytest.approx(value)}]


@pytest.mark.parametrize(
    "metric",
    [
        {"datatype": 12, "string_value": DATA.hex().encode()},
        {"datatype": 17, "bytes_value": DATA},
        {"datatype": 26, "bytes_value": DATA},
    ],
)
def test_process_data_in_sparkplug(metric):
    own, birth = (
        inlet("pdin", topic="spBv1.0/g/+/+/{asset}"),
        payload({"name": b"P1/pdin"} | metric),
    )
    assert own.send(birth, topic="spBv1.0/g/DBIRTH/n/d").rows() == [valid(-12.5)]


def test_bits_agree_with_a_string_of_binary_digits():
    chance = random.Random(1)
    for _ in range(2000):
        data = chance.randbytes(chance.randint(1, 32))
        digits = "".join(f"{byte:08b}" for byte in data)
        length = chance.randint(1, min(len(digits), 64))
        offset, signed = chance.randint(0, len(digits) - length), chance.random() < 0.5
        own = digits[len(digits) - offset - length : len(digits) - offset]
        expected = int(own, 2) - (2**length if signed and own[0] == "1" else 0)
        for sent in (data.hex(), list(data), data.hex(":")):
            assert Bits("f", offset, length, signed).read(sent) == float(expected)


def test_a_float_and_ifms_worked_example():
    assert Bits("f", 8, 32, is_float=True).read(struct.pack(">fB", 2.5, 7).hex()) == 2.5
    assert Bits("f", 2, 14, True).read("03C9") == 242


@pytest.mark.parametrize(
    ("field", "message", "words"),
    [
        ("pdin.data", ifm("0352"), "has 16 bits, and 32 are needed"),
        ("pdin.data", ifm("03G20000"), "is not hex"),
        ("pdin.data", ifm("3, 82, 0, 0"), "is not hex"),
        ("pdin.data", ifm([3, 300, 0, 0]), "is not hex"),
        ("pdin.data", ifm("00" * (MOST_BYTES + 1)), "longer than"),
        ("pdin.data", ifm("03520000", "01E30000"), "could each hold"),
        ("pdin.data", ifm("03520000", code=503), ""),
        ("pdin.data", ifm("7FFC0000"), ""),
        ("raw", {"valid": 0, "raw": [*DATA]}, ""),
        ("iolink.value", {"iolink": {"valid": False, "value": [*DATA]}}, ""),
    ],
)
def test_data_that_holds_no_value_is_a_gap(field, message, words):
    own = inlet(field)
    assert own.send(message).rows() == [{}]
    assert own.counted("data_issues", kind="hex") == bool(words)
    assert words in own.check(("p/a", message))


def test_ports_are_not_mixed_across_messages_but_may_differ_by_asset():
    first, second = ({f"port{k}": {"pd": "03520000"}} for k in (1, 2))
    own = inlet("pd").send(first).send(second, topic="p/b").send(second, first)
    assert own.rows() == [valid(85), valid(85), {}, {}]
    assert inlet("port[2]/iolinkdevice/pdin.data").send(ifm("0000", "03520000")).rows() == [
        valid(85)
    ]


@pytest.mark.parametrize(
    ("live", "text", "value", "is_said"),
    [
        *(("t", one, None, True) for one in ("01E3", "12e3", "035A", "0x0352", "03 52")),
        *(("pdin.data", one, None, True) for one in ("0352", "1000", "FFFF")),
        ("t", "0350", 35, True),
        *(("t", one, 100, False) for one in ("1000", "1e3", "1.0E3", "1e+03")),
        ("iolink.temperature", "50", 5, False),
    ],
)
def test_hex_is_never_read_as_a_number_in_silence(live, text, value, is_said):
    own = inlet(rename={live: "temp"})
    with capture_logs() as logged:
        assert own.send({live: text}, {live: text}).rows() == [{"temp": value} if value else {}] * 2
    assert ["unpack" in one["cause"] for one in logged] == [True] * is_said
    assert ("looks like hex" in own.check(("p/a", {live: text}))) == is_said


@pytest.mark.parametrize(
    ("unpack", "words"),
    [
        ({"tmp": WORD}, "did you mean 'temp'"),
        ({"temp": {"field": "pd"}}, "bit_length: this key is required"),
        ({"temp": {"bit_length": 65}}, "bit_length"),
        ({"temp": {"bit_length": 16, "float": True}}, "32 bits"),
        ({"temp": WORD | {"gradient": 0.1}}, "beside `unpack`, as `scale"),
    ],
)
def test_a_wrong_unpack_is_refused(unpack, words):
    with pytest.raises(InputError, match=words):
        config_of(alerts=HIGH, unpack=unpack)


def test_init_takes_no_hex_for_a_sensor(tmp_path):
    with pytest.raises(InputError, match=r"pdin.data looks like hex.*unpack"):
        init_from([("p/m1", ifm(f"035{k}")) for k in range(4)], tmp_path)
    messages = [
        ("p/m1", {"temp": 70 + k, "word": f"01E{k}", "eui": "00A1B2C3D4E5"}) for k in range(4)
    ]
    config, printed = init_from(messages, tmp_path)
    assert schema_of(config).columns == ("temp",)
    assert "word looks like hex" in printed and "eui" not in printed


def export(form):
    """48.3 degrees, but 85 on days 10 to 14."""
    words = ["03520001" if 10 <= k < 15 else "01E30001" for k in range(30)]
    frame = pd.DataFrame({"asset": "a", "time": [day(k) for k in range(30)]})
    if form == "long":
        rows = frame.assign(tag="port1/pdin", value=words), frame.assign(tag="load", value="2.5")
        return pd.concat(rows)
    if form == "numbers":
        return frame.assign(temp=[int(one[:4], 16) / 10 for one in words])
    cells = [json.dumps([*bytes.fromhex(one)]) for one in words] if form == "lists" else words
    return frame.assign(**{"port1/pdin": cells})


@pytest.mark.parametrize("form", ["wide", "long", "lists", "numbers"])
def test_a_backtest_unpacks_an_export_as_the_agent_would(tmp_path, form):
    fleet = {"alerts": HIGH, "scale": {"temp": 0.1}, "unpack": {"temp": {"field": "pdin"} | WORD}}
    (alert,) = backtest(tmp_path, export(form), **json.loads(json.dumps(fleet)))["alerts"]
    assert alert["fired"] == day(10) and "temp is 85" in alert["message"]


@pytest.mark.parametrize(
    ("form", "codes", "values"),
    [
        (">h", [32760, -32760, 32762, -32762, 32767], [32000, -32000, 32759]),
        (">i", [2147483640, -2147483640, 2147483638, 2147483639], [2147482880, -2147482880, 32760]),
        (">f", [2.65e38, -2.65e38, 1e37], [32760.0]),
        (">H", [], [32760, 65535]),
    ],
)
def test_a_code_for_out_of_range_is_a_gap_that_is_told(form, codes, values):
    bits = {
        "bit_length": 8 * struct.calcsize(form),
        "signed": form in ">h>i",
        "float": form == ">f",
    }
    for number in codes + values:
        own = inlet("pdin.data", {key: one for key, one in bits.items() if one})
        message, is_code = ifm(struct.pack(form, number).hex()), number in codes
        with capture_logs() as logs:
            (row,) = own.send(message).rows()
        told = {"temp.out_of_range": is_code} if codes else {}
        assert row == told | ({} if is_code else {"temp": pytest.approx(number / 10)})
        assert own.counted("data_issues", kind="out_of_range") == is_code
        for words in (" ".join(one["cause"] for one in logs), own.check(("p/a", message))):
            assert ("'temp' of 'a' has the code" in words) == is_code


def test_a_backtest_tells_of_an_overload_and_is_blind_while_it_lasts(tmp_path):
    frame = export("wide").assign(**{"port1/pdin": ["01E30000"] * 15 + ["7FF80000"] * 15})
    fleet = {"alerts": HIGH, "scale": {"temp": 0.1}, "unpack": {"temp": {"field": "pdin"} | WORD}}
    ran = attempt("backtest", *arguments(tmp_path, frame, **fleet), "--json")
    assert "'temp' was out of range in 15 rows" in ran[2]
    assert [one["rule"] for one in json.loads(ran[1])["fleets"][0]["alerts"]] == [
        "temp-out-of-range",
        "blind",
    ]


def test_hex_that_a_spreadsheet_has_spoiled_is_refused(tmp_path):
    frame = export("wide").assign(**{"port1/pdin": ["352", "1000"] * 15})
    unpack = {"temp": {"field": "pdin", "bit_length": 16}}
    assert "spreadsheet" in refusal(
        "backtest", *arguments(tmp_path, frame, alerts=HIGH, unpack=unpack)
    )


def test_an_export_of_hex_is_not_read_as_exponents(tmp_path):
    frame = export("wide").rename(columns={"port1/pdin": "temp"}).assign(load=1.5)
    alerts = [*HIGH, {"name": "load", "level": "warning", "when": "load > 9"}]
    ran = attempt("backtest", *arguments(tmp_path, frame, alerts=alerts), "--json")
    assert "'temp' looks like hex" in "".join(ran[1:])
    assert json.loads(ran[1])["fleets"][0]["alerts"] == []


def test_a_sensor_out_of_its_range_raises_an_alert_and_ends_none(tmp_path):
    unpack = {"temp": {"field": "pdin", "bit_length": 16, "signed": "true"}}
    plant = Plant(tmp_path, alerts=HIGH, scale={"temp": 0.1}, unpack=unpack, time_column="hours")
    hours = iter(range(1, 99))

    def after(word, count):
        return plant.stream([{"hours": next(hours), "pdin": word} for _ in range(count)]).firing

    assert after("01E3", 3) == after("7FFC", 1) == []
    assert after("7FF8", 1) == plant.restart().firing == ["temp-out-of-range"]
    assert "out of its range" in plant.alerts[-1]["message"]
    assert after("0352", 3) == ["high"]
    assert after("7FF8", 4) == ["high", "temp-out-of-range"]
    assert after("01E3", 3) == []


@pytest.mark.parametrize("name", ["pdin", "temp"])
def test_training_never_takes_hex_for_decimals(tmp_path, name):
    words = [f"{480 + 9 * k:04X}" for k in range(30)]
    pd.DataFrame({"cycle": range(30), name: words}).to_csv(tmp_path / "a.csv", index=False)
    flags = ("-o", tmp_path / "a.bundle", "--threshold", f"{name}>700")
    assert f"{name!r} looks like hex" in refusal("train", tmp_path / "a.csv", *flags)
