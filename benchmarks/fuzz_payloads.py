"""Mutated tag lists, process data, chunks, times and Sparkplug metrics, under a memory cap."""

import base64
import json
import resource
import zlib
from dataclasses import replace
from datetime import UTC

from benchmarks.common import table
from benchmarks.fuzz import SECONDS, chance, hammer, mutated
from tests.ingest.sparkplug_payloads import T, double, packed, payload, template
from tests.ingest.test_payloads import ISO, USAGE, WALL
from tests.ingest.test_vendors import WRAPPED
from tests.support.memory import capped
from tests.support.swelling import DOCUMENTS, SPARKPLUG
from wearline.domain.waveform import Waveform
from wearline.ingest.documents import MAX_PAYLOAD
from wearline.ingest.intake import IngestOptions, Intake
from wearline.ingest.process_data import Bits
from wearline.ingest.sparkplug import Sessions
from wearline.ingest.times import to_seconds
from wearline.ingest.topics import TopicPattern
from wearline.ingest.waveforms.intake import BurstIntake

KEYS = sorted(
    {key for pair in WRAPPED for one in pair for key in one}
    | {"name", "id", "NodeId", "tags", "values", "vibration", "cycle", "when", "asset", "quality"}
    | {"Payload", "Messages", "PublisherId", "DataSetWriterId", "Code", "Body", "Type", "n", "s"}
)
KEYS += ["NAME", "VALUE", "TELEMETRY", "param", "reading", "limits", "pdin", "code", "valid"]
KEYS += ["vibration", "value", "name"] * 6  # so that many hold a reading
LEAVES = (None, True, False, 0, 19, -1.5, T, ISO, "", "vibration", "A.p.vibration", "B.p.vibration")
METRICS = payload(
    template(
        "P", double("A/vibration", 1, alias=1), template("B", double("vibration", 2)), alias=2
    ),
    {"name": b"temperature", "datatype": 30, "bytes_value": bytes(12)},
    {"name": b"flags", "datatype": 32, "bytes_value": b"\x03\0\0\0\xa0"},
    {"alias": 2, "is_null": True},
    double("temperature", 3, timestamp=T - 5, is_historical=True),
    {"name": b"cycle", "int_value": 200},
)


def document(depth=0):
    shape = chance.random() * (1 + depth / 2)
    if shape < 0.7:
        return {chance.choice(KEYS): document(depth + 1) for _ in range(chance.randint(1, 6))}
    return [document(depth + 1) for _ in range(3)] if shape < 0.9 else chance.choice(LEAVES)


def process_data():
    unpack = {
        "vibration": Bits("pdin", 2, 14, True),
        "temperature": Bits("pdin", 0, 32, is_float=True),
        "vibration.out_of_range": Bits("pdin", 16, 16, True, tells_range=True),
    }
    intakes = [Intake(WALL, IngestOptions(unpack=own)) for own in (unpack, {})]
    forms = ("0352FF00", "0x03 0x52 0xff 0x00", [3, 82, 255, 0], 55770880, "AB" * 200, 1e30, -1)

    def attempt():
        intake, data = chance.choice(intakes), chance.choice([*forms, document(2)])
        inner = {chance.choice(["pdin", "vibration"]): data, chance.choice(KEYS): document(3)}
        text = json.dumps(chance.choice([inner, {chance.choice("ab"): inner}, data])).encode()
        intake.add(chance.choice([text, mutated(text)]), "a", chance.choice([None, "pdin"]), 1.7e9)
        intake.take()

    return attempt


def chunks():
    waveform = Waveform("vib", 6400.0, 1800.0, encoding="int16")
    schema = replace(WALL, sensors=("vib.rms",), waveforms=(waveform,))
    intake, pattern = BurstIntake(schema, IngestOptions(), 100), TopicPattern("{asset}/#")

    def samples():
        row = [chance.randint(-99, 99) for _ in range(chance.choice([0, 1, 24, 24, 60]))]
        objects = [{"x": one, "Y": -one} for one in row]
        numbered = [dict(enumerate(own, 1)) for own in (row, objects)]
        text = base64.b64encode(bytes(one % 256 for one in row)).decode()
        return chance.choice(
            [row, row, [row, row], {"x": row}, objects, *numbered, text, document(2)]
        )

    def attempt():
        beside = {"chunk": chance.randint(0, 2), "chunks": 2, "odr": "3.2 kHz", "burst_id": 1}
        beside |= chance.choice([{}, {"vib_x_unit": "g", "vib_y_unit": "mg"}, {"dt_ms": 0.3}])
        beside[chance.choice(["dt", "dt_us", "rate", "fs_khz", "unit", "vib_unit", "vib.unit"])] = (
            chance.choice([document(), "m/s2", "mm/s", 1e-320, 1e308, 0])
        )
        message = {key: one for key, one in beside.items() if chance.random() < 0.8}
        message |= {chance.choice([*beside, *KEYS]): document(4), "vib": samples()}
        text = json.dumps(chance.choice([message, message, message, message["vib"]])).encode()
        intake.topic_chunk = pattern.chunk_of(chance.choice(["a/b", "a/chunk/0", "a/chunk/1"]))
        intake.pass_time(chance.choice([0, 0, 0, 0.5, 30]))
        intake.add(
            chance.choice([text, text, mutated(text)]), "a", chance.choice([None, "vib"]), 1.7e9
        )
        intake.take()

    return attempt


def main():
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, limits[1]))
    title = f"Fuzzing for {SECONDS} s each: any other error stops the run"
    table(title, "parser", "inputs", "refused", "slowest (ms)")
    intakes = [
        Intake(schema, IngestOptions(name, asset_field=field))
        for schema in (WALL, USAGE)
        for name in ("auto", "opcua", "kepware", "senml")
        for field in (None, "asset")
    ]
    sessions = Sessions(TopicPattern("spBv1.0/g/+/+/{asset}"), intakes[0].uses, 100)

    def values():
        intake, text = chance.choice(intakes), json.dumps(document()).encode()
        names = chance.choice(["a", None]), chance.choice([None, None, "vibration"])
        intake.add(chance.choice([text, mutated(text)]), *names, 1.7e9)
        intake.take()

    def sparkplug():
        body = mutated(METRICS)
        data = chance.choice(
            [body, packed(zlib.compress(body)), packed(mutated(zlib.compress(body)))]
        )
        topic = f"spBv1.0/g/{chance.choice(['DBIRTH', 'DDATA', 'DDATA'])}/{chance.choice('nm')}/d"
        asset, samples = sessions.read(topic, data)
        intakes[0].add_samples("sparkplug", samples, asset, 1.7e9)
        intakes[0].take()

    def swollen(forms):
        """Near the limit on values, and mutated at its start, which decides how the rest is read."""
        data = chance.choice(list(forms.values()))(chance.randint(5000, MAX_PAYLOAD - 100))
        return chance.choice([data, mutated(data[:24]) + data[24:]])

    def swelling():
        is_sparkplug = chance.random() < 0.5
        data = swollen(SPARKPLUG if is_sparkplug else DOCUMENTS)
        with capped(100):
            if is_sparkplug:
                sessions.read("spBv1.0/g/DBIRTH/n/d", data)
            else:
                intakes[0].add(data, "a", None, 1.7e9)
                intakes[0].take()

    def times():
        seed = chance.choice([b"20260105010000", b"20260105010000123", ISO.encode()])
        seconds = to_seconds(mutated(seed).decode(errors="replace"), UTC)
        assert seconds != seconds or -86_400 <= seconds < 7.3e9

    hammer("wrapped values and tag lists", values)
    hammer("process data", process_data())
    hammer("chunks and lists of samples", chunks())
    hammer("Sparkplug metrics", sparkplug)
    hammer("messages that swell", swelling)
    hammer("times", times)
    resource.setrlimit(resource.RLIMIT_DATA, limits)
