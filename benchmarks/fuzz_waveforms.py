"""Mutated bursts: in messages, in their own files and in histories. `benchmarks/fuzz.py` runs them."""

import base64
import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pandas as pd
from scipy.io import wavfile

from tests.support.burst_files import SWELLING, lvm, mat, mat_73, saved, tdms, uff, wav
from tests.waveforms.machines import Machine
from wearline.domain.schema import Schema
from wearline.ingest.intake import IngestOptions
from wearline.ingest.waveforms.bearings import bearing_named, parse_geometry
from wearline.ingest.waveforms.intake import BurstIntake
from wearline.ingest.waveforms.newest import NewestBursts
from wearline.ingest.waveforms.stage import analyse, finding_columns, sensor_columns
from wearline.ingest.waveforms.summary import summary
from wearline_trainer.history.burst_files import head_of
from wearline_trainer.history.read import ReadOptions, read_history
from wearline_trainer.history.recordings.reader import BurstReader

MACHINE = Machine(rpm=3000.0, rate=4096.0, count=1024)
COUNTS = np.round(100 * MACHINE.burst("outer_race", 3)).astype("<i2")
WAVEFORM = replace(MACHINE.waveform(), encoding="int16")


def _check(waveform, analysis):
    assert all(map(math.isfinite, analysis.values.values())), analysis.values
    json.dumps(summary(waveform, analysis), allow_nan=False)
    NewestBursts().note("a", waveform, 0.0, analysis)


def waveforms(hammer, mutated, chance):
    numbers, text = COUNTS.tolist(), base64.b64encode(COUNTS).decode()
    bursts = (numbers, text, {"x": numbers, "y": text}, [numbers[:40]] * 2, str(numbers))
    own = {"samples": text, "sample_rate": 4096, "scale": 0.5}
    times = [k / 4096 for k in range(64)]
    timed = (
        {"samples": text, "duration_ms": 250, "frequency": 4096, "interval": 244},
        {"time": times, "x": numbers[:64]},
        [{"t": time, "ax": one} for time, one in zip(times, numbers, strict=False)],
        list(zip(times, numbers, strict=False)),
    )
    documents = [{"speed": 3000, "vib": one} for one in (*bursts, own, *timed)] + [numbers]
    documents.append({"speed": 3000, "vib": numbers, "scale": 0.5, "vib_unit": "gE"})
    payloads = [json.dumps(one).encode() for one in documents]
    payloads += [*map(msgpack.packb, documents), COUNTS.tobytes(), text.encode()]
    intakes = []
    for more in ({}, {"encoding": "float32"}, {"axes": ("x", "y")}, {"spectrum": 2.0}):
        waveform = replace(WAVEFORM, rpm="speed", **more)
        columns = (*sensor_columns(waveform), *finding_columns(waveform), "speed")
        schema = Schema("time", "wall", "hours", columns, waveforms=(waveform,))
        intakes.append(BurstIntake(schema, IngestOptions(), 10))

    def messages():
        intake = chance.choice(intakes)
        intake.add(mutated(chance.choice(payloads)), "a", chance.choice([None, "vib"]), 1.7e9)
        intake.take()
        for heard in intake.heard:
            _check(heard.waveform, heard.analysis)

    def signals():
        count, random = chance.choice([32, 33, 100, 257, 1024, 5000]), MACHINE.random
        samples = chance.choice(
            [
                random.standard_cauchy(count),
                random.random(count) < 0.02,
                np.arange(count) % 2,
                np.arange(count),
                random.random(count),
            ]
        )
        rate, rpm = 10 ** chance.uniform(-1, 7), 10 ** chance.uniform(-1, 6)
        waveform = replace(
            WAVEFORM, sample_rate=rate, rpm=rpm, spectrum=chance.choice([None, rate / count])
        )
        with np.errstate(all="raise", under="ignore"):
            _check(waveform, analyse(waveform, {"": samples * 10.0 ** chance.randint(-320, 35)}))

    def settings():
        parse_geometry(mutated(b"9,7.94,39.04,15").decode(errors="replace"))
        bearing_named(mutated(b"SKF 6205-2RS").decode(errors="replace"))

    hammer("bursts in messages", messages)
    hammer("bursts of any rate, speed and level", signals)
    hammer("bearings", settings)
    few = COUNTS[:48]
    frame = pd.DataFrame({"asset": "a", "cycle": range(3), "vib": [few.tolist()] * 3})
    objects = frame.assign(vib=[[{"x": one, "y": 1} for one in few.tolist()]] * 3)
    frames = (frame, frame.assign(fs=4096, unit="mg"), objects.assign(vib_x_unit="g", dt=0.001))
    tables = [one.to_json(orient="records", lines=True).encode() for one in frames]
    tables += [objects.to_json(orient="records").encode(), *(one.to_parquet() for one in frames)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "1.csv")

        def file(content):
            # Version 4 of MATLAB's format is known only by its suffix.
            (own := path.with_suffix(".mat")).write_bytes(content)
            head_of(own)
            read = BurstReader(WAVEFORM, ReadOptions()).read(own)
            _check(read.waveform, analyse(read.waveform, read.parts))

        def history():
            path.write_bytes(mutated(chance.choice([*tables, frame.to_csv().encode()])))
            read_history([path], ReadOptions(waveform="vib", sample_rate=4096))

        def spoiled(content):
            """A binary format is mostly refused at once if its bytes shift, so some stay put."""
            if chance.random() < 0.4:
                return mutated(content)
            content = bytearray(content)
            for _ in range(chance.randint(1, 4)):
                content[chance.randrange(len(content))] = chance.choice(
                    [0, 1, 14, 255, chance.randrange(256)]
                )
            return content

        for kind, seeds in _files(few).items():
            hammer(f"a burst's file: {kind}", lambda own=seeds: file(spoiled(chance.choice(own))))
        swelling = [make() for make in SWELLING.values()]
        hammer("a burst's file that would grow hugely", lambda: file(chance.choice(swelling)))
        hammer("histories of bursts", history)


def _files(few):
    axes, times = {"x": few / 100, "y": few / 7}, np.arange(len(few)) / 4096
    timed = pd.DataFrame({"time (s)": times, "x [mg]": few, "rpm": 3000})
    dated = timed.assign(**{"time (s)": pd.Timestamp("2026") + pd.to_timedelta(times, "s")})
    nested = {"rig": {"x": few, "name": "fan", "more": np.array([few, "g"], object)}, "fs": 4096}

    def fill(file):
        file.create_dataset("rig/x", data=few[None] / 7, chunks=(1, 24), compression="gzip")
        file["fs"] = [[4096.0]]

    return {
        "tables": [
            saved(lambda file: np.savetxt(file, few, "%d")),
            saved(lambda file: np.savetxt(file, [few, few], "%d", ",")),
            pd.DataFrame(axes).to_csv().encode(),
            b"# Rate: 4,096 Hz\nUnit;g\n" + timed.to_csv(sep=";", decimal=",").encode(),
            dated.to_csv(index=False).encode(),
            pd.DataFrame({"Hz": 4096 * times, "g rms": abs(few)}).to_csv(index=False).encode(),
            timed.to_json(orient="records", lines=True).encode(),
        ],
        "WAV, npy and JSON": [
            saved(lambda file: wavfile.write(file, 4096, few / 999)),
            *(wav(few, 4096, **how) for how in ({}, {"size": 0}, {"bits": 24, "container": 32})),
            saved(lambda file: np.save(file, few)),
            saved(lambda file: np.savez_compressed(file, x=few, fs=4096)),
            str([few.tolist()] * 2).encode(),
            json.dumps({"fs": 4096, "vib": {"x": few.tolist()}}).encode(),
        ],
        "MATLAB": [mat(nested), mat(nested, do_compression=True), mat(axes, format="4")],
        "MATLAB 7.3": [mat_73(fill)],
        "UFF": [uff(axes, 1 / 4096), uff(axes, 1 / 4096, binary=True), uff(axes, 2.0, kind=12)],
        "LabVIEW": [
            lvm(axes, 1 / 4096),
            lvm(axes, 1 / 4096, has_times=False),
            tdms(axes, 1 / 4096),
        ],
    }
