"""The unit and the rate that a burst brings, inside it or beside it."""

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from structlog.testing import capture_logs

from tests.support.inlets import NOW, Inlet
from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.ingest.intake import IngestOptions
from wearline.ingest.topics import TopicPattern
from wearline.ingest.waveforms.intake import BurstIntake
from wearline.ingest.waveforms.stage import analyse
from wearline_trainer.history.read import ReadOptions, read_sheets, read_with_events
from wearline_trainer.replaying import messages, spooled

RATE, G = 8000, 9.80665
# A sine of 50 Hz whose velocity has an RMS of 2 mm/s.
SI = 2e-3 * 2**0.5 * 2 * np.pi * 50 * np.sin(2 * np.pi * 50 * np.arange(RATE) / RATE)
IN_SI, IN_G, IN_MG = SI.tolist(), (SI / G).tolist(), (SI / G * 1000).tolist()
VIB = {"sample_rate": RATE, "zones": [1.4, 2.8, 4.5]}
RIGHT = pytest.approx(2, rel=0.01)


def heard(*payloads, vib=None, **fleet):
    """The newest velocity, and what the log says."""
    own = Inlet(waveforms={"vib": VIB | (vib or {})}, **fleet)
    with capture_logs() as logs:
        rows = own.send(*payloads).rows()
    return rows[-1].get("vib.velocity"), " ".join(one["cause"] for one in logs)


WITH_UNITS = {
    "inside": {"vib": {"samples": IN_SI, "unit": "m/s2"}},
    "beside": {"vib": IN_SI, "Units": "m/s²", "speed": 1500, "humidity": 40},
    "named after it": {"vib": IN_MG, "vib_unit": "mg", "weight": 3, "unit": "g"},
    "in a header": {"vib": IN_MG, "meta": {"unit": "mg"}, "temp": 40},
    "after its scale": {"vib": {"samples": (SI * 50).tolist(), "scale": 0.02, "unit": "m/s^2"}},
    "the same as its scale": {"vib": {"samples": IN_MG, "scale": 0.001, "unit": "mg"}},
    "of an axis": {"vib": {"x": {"samples": IN_SI, "unit": "m/s2"}}},
    "of a temperature": {"vib": IN_G, "temp": 40, "unit": "C"},
    "of another object": {"vib": IN_G, "shock": {"value": 4, "unit": "m/s2"}},
    "in a list": {"m": [{"name": "vib", "value": IN_SI, "unit": "m/s2"}]},
    "of another entry": {
        "m": [{"name": "rms", "value": 1, "unit": "m/s2"}, {"name": "vib", "value": IN_G}]
    },
}


@pytest.mark.parametrize("form", WITH_UNITS)
def test_a_burst_is_converted_from_its_own_unit(form):
    assert heard(WITH_UNITS[form]) == (RIGHT, "")


def test_a_unit_holds_for_all_chunks_and_for_a_burst_that_waits_for_its_speed():
    halves = [{"vib": IN_SI[k * 4000 :][:4000], "chunk": k, "chunks": 2} for k in (0, 1)]
    assert heard(halves[0] | {"unit": "m/s2"}, halves[1]) == (RIGHT, "")
    own = Inlet(waveforms={"vib": VIB | {"rpm": "speed"}})
    rows = own.send(WITH_UNITS["inside"], {"speed": 3000}).rows()
    assert {round(one["vib.velocity"], 1) for one in rows if "vib.velocity" in one} == {2}


@pytest.mark.parametrize(
    "beside", [{"rms": 4, "unit": "m/s2"}, {"dose": 5, "unit": "mg"}, {"unit": "mm/s"}]
)
def test_a_unit_that_may_be_another_values_is_pointed_out(beside):
    velocity, log = heard({"vib": IN_G} | beside)
    assert velocity == RIGHT and "`rename: {unit: vib.unit}`" in log


def test_a_unit_that_does_not_fit_the_config():
    message = {"vib": IN_SI, "rms": 4, "unit": "m/s2"}
    assert heard(message, rename={"unit": "vib.unit"}) == (RIGHT, "")
    assert heard({"vib": IN_MG, "unit": "mg"}, vib={"scale": 0.001}) == (RIGHT, "")
    velocity, log = heard({"vib": IN_MG, "unit": "g"}, vib={"scale": 0.001})
    assert velocity == RIGHT and "`scale` of 0.001" in log
    velocity, log = heard({"vib": {"samples": IN_G, "unit": "mm/s"}})
    assert velocity is None and "it is in mm/s, but the waveform in g" in log
    assert "not known" in heard({"vib": {"samples": IN_G, "unit": "V"}})[1]


def test_a_bundle_that_learned_without_units_gets_the_numbers_as_they_stand():
    schema = Inlet(waveforms={"vib": VIB}).fleet.settings.bundle.schema
    old = replace(schema, waveforms=(replace(schema.waveforms[0], ignores_file_units=True),))
    intake = BurstIntake(old, IngestOptions(), 9)
    intake.add(json.dumps(WITH_UNITS["inside"]).encode(), "a", None, NOW)
    assert intake.take()[0].values[0, old.columns.index("vib.velocity")] / G == RIGHT
    assert "train it again" in "".join(intake.remarks.unsaid)


@pytest.mark.parametrize("form", ["inside", "beside", "named after it", "after its scale"])
def test_training_and_replay_read_a_unit_as_the_agent_does(tmp_path, form):
    rows = ({"asset": "a", "time": f"2026-01-0{k}T00:00Z"} | WITH_UNITS[form] for k in (1, 2, 3))
    (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
    options = ReadOptions(waveform="vib", sample_rate=RATE)
    assert list(read_sheets([path], options, None, [])[0].values["vib.velocity"]) == [RIGHT] * 3
    sheet, _, bursts = read_with_events([path], options, [])
    with spooled(bursts) as sent_as:
        _, payload = next(messages(sheet, TopicPattern("p/{asset}"), sent_as=sent_as))
    assert heard(payload)[0] == RIGHT


@pytest.mark.parametrize(
    "fields",
    [
        {"sample_rate_khz": 8},
        {"dt": 1 / RATE},
        {"dt_ms": 0.125},
        {"sampleIntervalUs": 125},
        {"rate_hz": RATE},
        {"rate": "8 kHz"},
        {"vib_rate": RATE},
        {"fs": RATE, "dt": 0.0001, "rate": 9600},
        {"vib": {"samples": IN_G, "rate": RATE}},
    ],
)
def test_a_rate_that_is_sure_is_used(fields):
    velocity, log = heard({"vib": IN_G} | fields, vib={"sample_rate": 2 * RATE})
    assert velocity == RIGHT and "overrules the config's 16000 Hz" in log


@pytest.mark.parametrize("fields", [{"rate": 9600}, {"fs": 16}, {"dt": 0.25}, {"odr": 7}])
def test_any_other_rate_is_pointed_out(fields):
    velocity, log = heard({"vib": IN_G} | fields)
    assert velocity == RIGHT and f"{next(iter(fields))!r} may be" in log


@pytest.mark.parametrize(
    "fields", [{"rate": RATE}, {"dt": 0.000127}, {"dt": 1767225600}, {"dt": 0}]
)
def test_a_rate_that_agrees_or_is_none_changes_nothing(fields):
    assert heard({"vib": IN_G} | fields) == (RIGHT, "")


def trained(folder, fields, suffix="jsonl", rate=RATE):
    rows = [{"asset": "a", "time": f"2026-01-0{k}T00:00Z"} | fields for k in (1, 2)]
    if suffix == "parquet":
        pd.DataFrame(rows).to_parquet(folder / "rows.parquet")
    else:
        text = json.dumps(rows) if suffix == "json" else "\n".join(map(json.dumps, rows))
        (folder / f"rows.{suffix}").write_text(text)
    options = ReadOptions(waveform="vib", sample_rate=rate)
    return read_sheets([folder / f"rows.{suffix}"], options, None, [])[0]


@pytest.mark.parametrize("rate", [None, 2 * RATE])
@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
@pytest.mark.parametrize("beside", [{"fs": RATE}, {"dt": 1 / RATE}, {"vib_rate_khz": 8}])
def test_training_reads_a_rate_beside_the_burst_and_takes_it_for_no_sensor(
    tmp_path, beside, suffix, rate
):
    sheet = trained(tmp_path, {"vib": IN_G} | beside, suffix, rate)
    assert list(sheet.values["vib.velocity"]) == [RIGHT] * 2
    assert not beside.keys() & set(sheet.values)


@pytest.mark.parametrize("suffix", ["jsonl", "json", "parquet", "numbered"])
def test_training_reads_samples_that_are_objects(tmp_path, suffix):
    samples = [{"X": one, "Y": one / 2, "t": k} for k, one in enumerate(IN_G)]
    if suffix == "numbered":
        samples, suffix = dict(enumerate(samples, 1)), "jsonl"
    values = trained(tmp_path, {"vib": samples}, suffix).values
    assert [*values["vib.x.velocity"], *2 * values["vib.y.velocity"]] == [RIGHT] * 4


@pytest.mark.parametrize(
    "form",
    [
        lambda x, y: {"x": {"samples": IN_MG, "unit": x}, "y": {"samples": IN_MG, "unit": y}},
        lambda x, y: {"x": IN_MG, "y": IN_MG, "x_unit": x, "y_unit": y},
    ],
)
def test_axes_with_a_unit_each_must_agree(tmp_path, form):
    assert heard({"vib": form("mg", "mg")})[0] == RIGHT
    assert list(trained(tmp_path, {"vib": form("mg", "mg")}).values["vib.velocity"]) == [RIGHT] * 2
    velocity, log = heard({"vib": form("mg", "g")})
    assert velocity is None and "its axes are in mg and g" in log
    with pytest.raises(InputError, match="its axes are in mg and g"):
        trained(tmp_path, {"vib": form("mg", "g")})


def test_live_spectra_are_rms_if_those_of_the_history_were(tmp_path):
    lines = np.abs(np.fft.rfft(IN_G))[:2000] * 2**0.5 / RATE
    for day in (1, 2):
        frame = pd.DataFrame({"Frequency (Hz)": range(2000), "Amplitude (g rms)": lines})
        frame.to_csv(tmp_path / f"2026-01-0{day}.csv", index=False)
    sheet = read_sheets([tmp_path], ReadOptions(waveform="vib"), None, [])[0]
    remembered = Waveform.from_stored(asdict(sheet.waveforms[0]))
    live = analyse(remembered, {"": lines}).values["velocity"]
    assert [*sheet.values["vib.velocity"], live] == [RIGHT] * 3
