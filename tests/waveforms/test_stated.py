"""What a message, a file or a config states of a burst: its pace, its scale and its unit."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.support.commands import refusal, wearline
from tests.support.inlets import Inlet
from tests.support.plants import START, Plant
from tests.waveforms.test_own_settings import (
    IN_G,
    IN_MG,
    IN_SI,
    RATE,
    RIGHT,
    VIB,
    G,
    heard,
    trained,
)
from wearline.errors import InputError

TIMES = np.arange(RATE) / RATE
WRONG_RATE = {"sample_rate": RATE / 2}
PACED = {
    "interval": {"samples": IN_G, "interval_us": 125},
    "period": {"x": IN_G, "periodMs": 0.125},
    "duration": {"samples": IN_G, "duration_ms": 1000},
    "duration of axes": {"samples": [IN_G, IN_G], "duration_s": 1},
    "objects": [{"t": t, "x": x} for t, x in zip(TIMES.tolist(), IN_G, strict=True)],
    "ax": [{"t_us": 125 * k, "ax": x, "gx": 50 * x} for k, x in enumerate(IN_G)],
    "array": {"time": TIMES.tolist(), "x": IN_G},
    "array in ms": {"t": (1000 * TIMES).tolist(), "x": IN_G},
    "dates": {"timestamps": (1.79e12 + 1000 * TIMES).round().tolist(), "x": IN_G},
    "pairs": np.c_[TIMES, IN_G].tolist(),
}


@pytest.mark.parametrize("form", PACED)
def test_a_pace_that_is_sure_is_used(form, tmp_path):
    assert heard({"vib": PACED[form]}, vib=WRONG_RATE)[0] == RIGHT
    assert heard({"vib": PACED[form]}) == (RIGHT, "")
    values = trained(tmp_path, {"vib": PACED[form]}, rate=RATE / 2).values
    assert list(values["vib.velocity"]) == [RIGHT] * 2


@pytest.mark.parametrize(
    "message",
    [
        {"vib": {"samples": IN_G, "frequency": RATE}},
        {"vib": IN_G, "freq": RATE},
        {"vib": IN_G, "rate": RATE},
        {"vib": IN_G, "duration_ms": 1000},
        {"vib": {"samples": IN_G, "duration": 1000}},
        {"vib": {"samples": IN_G, "interval": 125}},
        {"vib": {"samples": IN_G, "dt": 0.125}},
        {"vib": {"x": IN_G, "time": (TIMES**2).tolist()}},
    ],
)
def test_a_doubtful_pace_that_contradicts_the_config_stops_the_burst(message):
    velocity, log = heard(message, vib=WRONG_RATE)
    assert velocity is None and "may mean a sample rate of 8,00" in log
    assert heard(message)[0] == heard(message | {"fs": RATE}, vib=WRONG_RATE)[0] == RIGHT


@pytest.mark.parametrize(
    "beside", [{"frequency": 50}, {"frequency": 868.1e6}, {"interval": 60}, {"duration_ms": 37}]
)
def test_a_field_that_is_about_something_else_stops_nothing(beside):
    assert heard({"vib": IN_G} | beside) == (RIGHT, "")


@pytest.mark.parametrize("seconds", [0.5, 1])
def test_a_duration_may_be_a_chunks_or_the_whole_bursts(seconds):
    halves = [
        {
            "vib": {"samples": IN_G[k * 4000 :][:4000], "duration_s": seconds},
            "chunk": k,
            "chunks": 2,
        }
        for k in (0, 1)
    ]
    assert heard(*halves) == (RIGHT, "")
    assert heard(*halves, vib={"sample_rate": 3000})[0] is None


def test_samples_with_unknown_keys_are_refused_by_them():
    assert "the keys de, nde" in heard({"vib": [{"de": x, "nde": x} for x in IN_G]})[1]


@pytest.mark.parametrize("name", ["scale", "scaleFactor", "vib_scale"])
def test_a_scale_beside_the_burst_is_used(name, tmp_path):
    assert heard(message := {"vib": IN_MG, name: 0.001}) == (RIGHT, "")
    assert list(trained(tmp_path, message).values["vib.velocity"]) == [RIGHT] * 2


def test_a_scale_in_doubt_gives_no_wrong_zone():
    velocity, log = heard({"vib": IN_G, "scale": 16})
    assert velocity == RIGHT and "`rename: {scale: vib.scale}`" in log
    for message in ({"vib": IN_MG}, {"vib": IN_G, "scale": 0.001}):
        velocity, log = heard(message)
        assert velocity is None and "its unit or scale must be wrong" in log


@pytest.mark.parametrize("unit", [{"vib.unit": "furlongs"}, {"vib_units": "V"}, {"unit": "gE"}])
def test_a_live_unit_that_is_not_known_is_not_g(unit):
    velocity, log = heard({"vib": IN_G} | unit)
    assert velocity is None and "so it has no zone" in log


def diagnosed(path, *flags):
    zones = ("--zones", "1.4,2.8,4.5", "--rpm", 3000)
    found = json.loads(wearline("diagnose", path, *zones, "--json", *flags))
    return found["indicators"].get("velocity"), found["zone"], json.dumps(found)


def table(folder, head, *columns):
    np.savetxt(folder / "a.csv", np.array(columns).T, "%.8f", ",", header=head, comments="")
    return folder / "a.csv"


@pytest.mark.parametrize(
    "head",
    [
        "# Unit: g\n# Scale factor: 0.001",
        "Scale = 1e-3 g/LSB",
        "Units: mg\nScale: 0.001",
        "Range: 16 g\nScale: 16 g\nUnits: milli-g",
    ],
)
def test_a_headers_scale_and_unit_are_used(tmp_path, head):
    path = table(tmp_path, f"Sample rate: {RATE} Hz\n{head}\nx", IN_MG)
    assert diagnosed(path)[:2] == diagnosed(path, "--sample-scale", 0.001)[:2] == (RIGHT, "B")
    assert "leave --sample-scale out" in refusal("diagnose", path, "--sample-scale", 0.5)


def test_a_variables_scale_is_used(tmp_path):
    content = {"x": IN_MG, "fs": RATE, "scale": 0.001, "unit": "g"}
    savemat(tmp_path / "a.mat", content)
    (tmp_path / "a.json").write_text(json.dumps(content))
    assert diagnosed(tmp_path / "a.mat")[:2] == diagnosed(tmp_path / "a.json")[:2] == (RIGHT, "B")


def spectrum(folder, top, velocity=1.0, head="Frequency (Hz),Amplitude (g pk)"):
    lines = np.abs(np.fft.rfft(IN_G))[: top + 1] * velocity / RATE
    lines += 1e-6 * np.random.default_rng(0).random(top + 1)
    return table(folder, head, np.arange(top + 1), lines)


@pytest.mark.parametrize(
    "head",
    [
        "Frequency (Hz),Amplitude (gE)",
        "Frequency (Hz),Amplitude (km/h2)",
        "Units: Pa\nFrequency (Hz),Amplitude",
        "Units: bananas\nFrequency (Hz),Amplitude",
        "Sensitivity: 100 mV/g\nFrequency (Hz),Amplitude",
        "Measurement: Envelope spectrum\nFrequency (Hz),Amplitude (g)",
    ],
)
def test_a_files_unit_that_is_not_known_is_not_g(tmp_path, head):
    velocity, zone, said = diagnosed(spectrum(tmp_path, 1000, head=head))
    assert (velocity, zone) == (None, None) and "so it has no velocity" in said


@pytest.mark.parametrize(
    ("top", "velocity", "zone"), [(100, 1, None), (200, 2, None), (100, 6, "D"), (400, 1, "A")]
)
def test_too_little_of_the_band_shows_no_reassuring_zone(tmp_path, top, velocity, zone):
    samples = table(tmp_path, "x (g)", np.array(IN_G)[:: RATE // (2 * top)] * velocity / 2)
    sampled = diagnosed(samples, "--sample-rate", 2 * top)
    for found in (sampled, diagnosed(spectrum(tmp_path, top, velocity))):
        assert found[:2] == (pytest.approx(velocity, rel=0.01), zone) and "reaches only" in found[2]


def bundle_in(folder, unit, size, *flags):
    for hour in range(6):
        (folder / "a").mkdir(parents=True, exist_ok=True)
        frame = pd.DataFrame({f"x{unit}": np.array(IN_G) * size * (1 + hour / 10)})
        frame.to_csv(folder / "a" / f"2026-01-01T0{hour}-00-00.csv", index=False)
    flags = ("--waveform", "vib", "--sample-rate", RATE, "--threshold", "vib.rms>9", *flags)
    wearline("train", folder, "-o", path := folder.with_suffix(".bundle"), *flags)
    return str(path)


def test_a_configs_unit_is_converted_to_the_bundles(tmp_path):
    def levels(bundle, samples, **vib):
        own = Inlet(bundle=bundle, waveforms={"vib": VIB | vib})
        row = own.send({"vib": samples}).rows()[-1]
        return row["vib.rms"], row["vib.velocity"]

    in_si, right = bundle_in(tmp_path / "si", " (m/s^2)", G), pytest.approx(np.std(IN_SI), rel=1e-3)
    assert levels(in_si, IN_G, unit="g") == (right, RIGHT) == levels(in_si, IN_SI)
    assert levels(in_si, IN_MG, unit="g", scale=0.001) == (right, RIGHT)
    assert levels(in_si, {"samples": IN_MG, "unit": "mg"}, unit="g") == (right, RIGHT)
    with pytest.raises(InputError, match="cannot be converted"):
        levels(in_si, IN_G, unit="mm/s")
    with pytest.raises(InputError, match="the bundle learned at 8000 Hz"):
        levels(in_si, IN_SI, **WRONG_RATE)
    log = heard({"vib": IN_SI}, vib={"sample_rate": 2 * RATE}, bundle=in_si)[1]
    assert "the bundle learned vib at 8000 Hz" in log
    in_mg, right = bundle_in(tmp_path / "mg", " (mg)", 1000), pytest.approx(np.std(IN_G), rel=1e-3)
    assert levels(in_mg, IN_G, unit="g") == (right, RIGHT) == levels(in_mg, IN_MG)
    in_counts = bundle_in(tmp_path / "counts", "", 1000, "--sample-scale", 0.001)
    assert levels(in_counts, IN_MG, unit="g") == (right, RIGHT)
    with pytest.raises(InputError, match="give the one for m/s2"):
        levels(in_counts, IN_SI, unit="m/s2")


@pytest.mark.parametrize("velocities", [[3.3], [1, 3.3]])
def test_a_sensor_that_dies_after_one_high_burst_is_blind_and_raises_no_zone(tmp_path, velocities):
    fan = Plant(tmp_path, waveforms={"vib": VIB | {"rpm": "speed"}})
    for hour, velocity in enumerate([*velocities, *[0] * 59]):
        samples = np.array(IN_G[:2400]) * velocity / 2
        fan.send({"ts": START + 3600 * hour, "speed": 3000, "vib": samples.tolist()})
        assert hour > 45 or not fan.firing
        if hour == 20:
            fan.restart(clean=True)
    assert (fan.estimate["status"], sorted(fan.firing)) == ("blind", ["blind"])
