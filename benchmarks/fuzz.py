"""Mutated payloads, topics and bundles into our own parsers, in this process, under a memory cap."""

import contextlib
import copy
import gzip
import hashlib
import io
import json
import lzma
import random
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from benchmarks.common import row, table
from benchmarks.fuzz_planning import planning
from benchmarks.fuzz_waveforms import waveforms
from tests.ingest.test_payloads import SHAPES, WALL
from tests.support import fleets
from tests.support.swelling import FILES, workbook
from wearline import InputError, Monitor, load_bundle
from wearline.config.assets import parse_facts
from wearline.domain.comparisons import Comparison, When, parse_limits
from wearline.features.cursor import Cursor
from wearline.formats.bundle import Bundle
from wearline.formats.packing import Damaged, pack, unpack
from wearline.formats.state_export import read_export
from wearline.ingest.documents import MAX_PAYLOAD, Refusal
from wearline.ingest.events import parse_event
from wearline.ingest.intake import IngestOptions, Intake, check_asset
from wearline.ingest.quality import is_good
from wearline.ingest.sparkplug import Sessions, wire
from wearline.ingest.topics import TopicPattern, quote_level
from wearline.models.untrained import limit_bundle
from wearline.monitor.warm_up import warm_up
from wearline.numerics import compiled
from wearline.precompile import SAMPLES
from wearline.text.decoding import decode, decode_table
from wearline.text.durations import parse_duration
from wearline_trainer.history.options import ReadOptions, pairs
from wearline_trainer.history.ranges import parse_range
from wearline_trainer.history.read import read_history
from wearline_trainer.history.records import History, Record
from wearline_trainer.simulate.plant import simulate_plant

FIXTURES = Path(__file__).resolve().parents[1] / "tests/fixtures/format-1"
PIECES = [
    b"nan",
    b"1e999",
    b"-",
    b"{",
    b"[",
    b'"',
    b"\\",
    b"null",
    b"\xff",
    b"/",
    b"#",
    b"%",
    b"9" * 30,
    b"{}",
    b" ",
    b"=",
    b",",
]
SECONDS = 12
chance = random.Random(0)


def mutated(data):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice(
            [
                chance.choice(PIECES),
                chance.randbytes(1),
                b"",
                data[chance.randrange(len(data) + 1) :][:20],
            ]
        )
        data = data[:at] + piece + data[at + chance.choice([0, 1, 1, 5]) :]
    return data or b"0"


def hammer(name, attempt):
    count = refused = slowest = 0
    deadline = time.monotonic() + SECONDS
    while (start := time.monotonic()) < deadline:
        try:
            attempt()
        except (Refusal, InputError):
            refused += 1
        count, slowest = count + 1, max(slowest, time.monotonic() - start)
    row(name, count, refused, 1000 * slowest)


def payloads():
    seeds = [
        one
        if isinstance(one, bytes)
        else (one if isinstance(one, str) else json.dumps(one)).encode()
        for _, one in SHAPES
    ]
    seeds += [
        b'{"event": "installed", "id": "a", "at": 4, "age": 3}',
        wire.encode({"vibration": (wire.DOUBLE, 0.5)}, 10**12, 1),
        json.dumps([{"when": 1.7e9 + k, "vibration": k / 80} for k in range(80)]).encode(),
    ]
    bundle = limit_bundle(
        replace(WALL, sensors=("vibration",), threshold=Comparison("vibration", ">", 2.0))
    )
    warm_up(bundle)
    intake, monitor = Intake(bundle.schema, IngestOptions()), Monitor(bundle)
    sessions = Sessions(TopicPattern("spBv1.0/#"), intake.uses, 100)

    def attempt(payload=None):
        payload = payload or mutated(chance.choice(seeds))
        with contextlib.suppress(Refusal):
            parse_event(payload, "a", None)
        with contextlib.suppress(Refusal):
            intake.add_samples(
                "sparkplug", sessions.read("spBv1.0/g/DBIRTH/n/d", payload)[1], "a", 1.7e9
            )
        intake.scan([payload, seeds[-1], payload])
        intake.add(payload, chance.choice(["a", None]), chance.choice([None, "vibration"]), 1.7e9)
        readings = intake.take()[0]
        monitor.feed(readings._replace(assets=["a"] * len(readings.assets)))
        assert all(np.isfinite([one["rul"], one["age"]]).all() for one in monitor.estimates())

    hammer("payloads", attempt)
    hammer(
        "payloads of 1 MiB",
        lambda: attempt((mutated(chance.choice(PIECES)) * MAX_PAYLOAD)[:MAX_PAYLOAD]),
    )


def topic():
    pattern, name = (
        mutated(seed).decode(errors="replace")
        for seed in (b"plant/{asset}/{sensor}/#", b"plant/a%2Fb/c")
    )
    assert unquote(quote_level(unquote(name))) == unquote(name)
    check_asset((TopicPattern(pattern).match(name) or [None])[0])


def plain_rule():
    text = mutated(b"not (temp > 90 and 'a b' <= -1.5e3) or 0 != speed").decode(errors="replace")
    assert When.parse(text).columns


def several_limits():
    assert parse_limits(mutated(b"vib >= 7.1 or Temp (C) > 90").decode(errors="replace"))


def running_test():
    assert Comparison.parse(mutated(b"PM<2.5 (ug) != 1_000.5").decode(errors="replace")).column


def duration():
    text = mutated(chance.choice([b"2.5 days", b"1e3ms", b"40 cycles"])).decode(errors="replace")
    assert 0 <= parse_duration(text, chance.choice(["s", "hours", "cycles"])) <= 1e15


def ranges(history):
    seeds = [b"T07:2024-03-01T14:30..2024-03-15", b"..2024-03-15", b"1200..1500"]
    found = parse_range(
        mutated(chance.choice(seeds)).decode(errors="replace"), history, "--exclude"
    )
    assert found.start <= found.end


def encodings():
    codec = chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    data = mutated("time;Öl °C\r\n1;2,5\r\n".encode(codec))
    decode(data)[0].encode()  # This raises an error if a stray byte is left as a surrogate.
    assert "\r" not in decode_table(data, chance.choice([None, None, "cp1251"]))[0]


def spoil(home):
    """Change one value somewhere in a bundle's content, which then gets a valid checksum."""
    key = chance.choice(list(home) if isinstance(home, dict) else range(len(home)))
    value = home[key]
    if isinstance(value, dict | list) and value and chance.random() < 0.9:
        spoil(value)
    elif isinstance(value, np.ndarray) and value.size and chance.random() < 0.8:
        with np.errstate(all="ignore"):
            value.flat[chance.randrange(value.size)] = np.array(
                chance.choice([0, -1, 1e30, 1e-30, 255, np.nan])
            ).astype(value.dtype)
    else:
        home[key] = chance.choice([None, "x", -1, 0, 1e30, [], np.zeros(3), np.zeros((0, 0))])


def bundles():
    good, frame = (
        [
            load_bundle(path)
            for path in (*sorted(FIXTURES.glob("*.bundle")), SAMPLES / "paced.bundle")
        ],
        fleets.unseen(1)[::10],
    )
    for bundle in good:
        warm_up(bundle)
    hammer("bundles, any bytes", lambda: Bundle.from_bytes(mutated(chance.choice(good).to_bytes())))

    def attempt():
        bundle = chance.choice(good)
        content = {
            "params": copy.deepcopy(bundle.params),
            "preparation": copy.deepcopy(bundle.preparation),
        }
        spoil(content[chance.choice(list(content))])
        with np.errstate(all="ignore"):
            spoiled = Bundle.from_bytes(replace(bundle, **content).to_bytes())
            warm_up(spoiled)
            assert np.isfinite(fleets.fed(spoiled, frame)[1].quantiles).all(), bundle.model

    hammer("bundles, with a valid checksum", attempt)


def saved_state():
    export = lzma.decompress((FIXTURES / "site/state.export.xz").read_bytes())

    def attempt(read, data):
        try:
            read(mutated(data))
        except (Damaged, ValueError, TypeError, LookupError) as error:  # as `state import` does
            raise InputError(str(error)) from error

    hammer(
        "state exports", lambda: attempt(lambda data: list(read_export(io.BytesIO(data))), export)
    )
    hammer("named fields", lambda: attempt(unpack, pack(Cursor.rows(2))))


def module_stamps():
    """Under a checksum that is right. What comes before the stamp is no library, so none loads."""
    whole = compiled.stamped(b"", {"a-flag"})[:-32]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "module.so")

        def attempt():
            stamp = mutated(whole[:-4])
            content = chance.choice([stamp + len(stamp).to_bytes(4), mutated(whole)])
            path.write_bytes(content + hashlib.sha256(content).digest())
            try:
                compiled.load(path)
            except compiled.Unusable as cause:
                raise InputError(str(cause)) from cause

        hammer("stamps of compiled modules", attempt)


def exports():
    plant = {name: frame[:12] for name, frame in simulate_plant(1).items()}
    wide, log = plant["historian.csv"], plant["cmms.csv"]
    long = wide.melt(["Timestamp", "Equipment"], var_name="tag").assign(quality=192)
    tagged = pd.concat([long.assign(tag=f"P10{k}." + long["tag"]) for k in (1, 2)])
    histories = [
        wide.to_csv(index=False, date_format="%a %b %d %H:%M:%S CET %Y"),
        wide.assign(leak=["950 W", "1.2 kW"] * 6, failed=[0, 0, 1] * 4).to_csv(index=False),
        wide.assign(time2=wide["Timestamp"], x=1.5, Status="Good").to_csv(index=False, sep=";"),
        "# Turbine: 1, north\n#\n# " + wide.to_csv(index=False),
        long.to_csv(index=False, date_format="%d.%m.%Y %H:%M"),
        tagged.drop(columns="Equipment").to_csv(index=False),
    ]
    logs = [log.to_csv(index=False, date_format=layout) for layout in (None, "%d.%m.%Y")]
    machines = plant["machines.csv"].to_csv(index=False).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")

        def spoiled(seeds):
            path.write_bytes(mutated(chance.choice(seeds).encode()))
            return path

        def work_orders():
            options = ReadOptions(events=spoiled(logs), part="bearing")
            read_history(chance.choice([[], wide]), options)

        hammer("histories", lambda: read_history([spoiled(histories)], ReadOptions()))
        hammer("maintenance logs", work_orders)
    hammer("asset lists", lambda: parse_facts(mutated(machines), "list", None))

    def flags():
        is_good(mutated(b"Good: 0x80 comm failure").decode(errors="replace"))
        text = mutated(b"time=Date, local,event=Job").decode(errors="replace")
        pairs(text, chance.choice(["--event-columns", "--event-words"]), "")

    hammer("qualities and mappings", flags)


def packed_files():
    frame = simulate_plant(1)["historian.csv"][:12]
    text = frame.to_csv(index=False).encode()
    seeds = [make() for make in FILES.values()]
    seeds += 9 * [workbook(), frame.to_parquet(), gzip.compress(text), lzma.compress(text)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export")

        def attempt():
            data = bytearray(chance.choice(seeds))
            data[chance.randrange(len(data))] = chance.randrange(256)
            path.write_bytes(data)
            read_history([path], ReadOptions())

        hammer("packed and sparse files", attempt)


def main():
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, limits[1]))
    table(
        f"Fuzzing for {SECONDS} s each: any other error, or a figure that is not finite, stops the run",
        "parser",
        "inputs",
        "refused",
        "slowest (ms)",
    )
    payloads()
    hammer("topics", topic)
    hammer("when", plain_rule)
    hammer("threshold", several_limits)
    hammer("running tests", running_test)
    hammer("durations", duration)
    hammer("encodings", encodings)
    clocks = [WALL, replace(WALL, clock="usage", unit="cycles")]
    record = Record("T07", np.zeros(1), np.zeros((1, 0)), 0.0, 0.0, False)
    hammer("ranges of time", lambda: ranges(History(chance.choice(clocks), [record])))
    bundles()
    saved_state()
    module_stamps()
    exports()
    packed_files()
    planning(hammer, mutated)
    waveforms(hammer, mutated, chance)
    resource.setrlimit(resource.RLIMIT_DATA, limits)
