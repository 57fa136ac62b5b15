"""The indicators against scipy and known answers, and the diagnosis on simulated and real bearings."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from tests.support.needs import shared_data
from tests.waveforms.machines import NUISANCES, Machine
from wearline.domain.schema import FAULTS
from wearline.domain.waveform import Geometry, Waveform
from wearline.errors import InputError
from wearline.ingest.waveforms import spectra
from wearline.ingest.waveforms.bearings import BEARINGS, bearing_named, parse_geometry
from wearline.ingest.waveforms.decoding import MOST_SAMPLES
from wearline.ingest.waveforms.newest import MOST_KEPT, NewestBursts
from wearline.ingest.waveforms.stage import (
    Analysis,
    analyse,
    columns_of,
    finding_columns,
    sensor_columns,
)

G = 9806.65  # mm/s²


def sine(hertz, amplitude=1.0, rate=25_600, count=25_600):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(count) / rate + 0.3)


@pytest.mark.parametrize("count", [20_480, 9_973, 2_560])
def test_the_indicators_agree_with_scipy(count):
    machine = Machine(count=count)
    samples = 7 + machine.burst("inner_race", nuisance="gears")
    found, centred = (
        analyse(machine.waveform(), {"": samples}).values,
        signal.detrend(samples, type="constant"),
    )
    hertz, density = signal.periodogram(samples, machine.rate, "hann")
    power, inside = density * hertz[1], (hertz >= 10) & (hertz <= 1000)
    expected = {
        "rms": samples.std(),
        "peak": abs(centred).max(),
        "crest": abs(centred).max() / samples.std(),
        "kurtosis": stats.kurtosis(samples, fisher=False),
        "velocity": math.sqrt((power[inside] * (G / (2 * np.pi * hertz[inside])) ** 2).sum()),
    }
    for low, high in ((10, 100), (100, 300), (300, 1000), (1000, 3000), (3000, 10_000)):
        expected[f"band_{low}_{high}"] = math.sqrt(power[(hertz >= low) & (hertz < high)].sum())
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_the_envelope_spectrum_agrees_with_scipy_and_gives_the_depth():
    random, count = np.random.default_rng(0), 8192
    samples = np.sqrt(1 + 0.6 * sine(107, 1, count, count)) * random.standard_normal(count)
    transform = np.fft.rfft(samples)
    found = spectra.envelope_spectra(transform, 300, 500)
    view = 2  # an octave below the top, so clear of the Nyquist bin
    low, high = found.bands[view]
    band = np.fft.irfft(
        np.where(
            (np.arange(len(transform)) >= low) & (np.arange(len(transform)) < high), transform, 0
        )
    )
    squared = abs(signal.hilbert(band)) ** 2
    power = signal.periodogram(squared / squared.mean(), window="hann", scaling="spectrum")[1]
    assert found.power[view, 1:] == pytest.approx(2 * power[1:500], rel=1e-6)
    assert math.sqrt(found.power[-2, 107]) == pytest.approx(0.6, abs=0.08)


def test_sines_give_their_known_figures():
    waveform = Waveform("vib", 25_600, 1473.0)
    found = analyse(waveform, {"": sine(159.155, 2.0)})
    assert found.problem is None
    known = {"rms": 2**0.5, "peak": 2, "crest": 2**0.5, "kurtosis": 1.5, "band_100_300": 2**0.5}
    known["velocity"] = 2**0.5 * G / 1000  # 159.155 Hz is 1,000 radians a second
    assert {name: found.values[name] for name in known} == pytest.approx(known, rel=2e-3)
    shaft = sine(24.55, 3) + sine(49.1, 0.5) + sine(73.65, 1.25)
    orders = [analyse(waveform, {"": shaft}).values[f"order_{k}"] for k in (1, 2, 3)]
    assert orders == pytest.approx([3, 0.5, 1.25], rel=2e-3)
    for unit, velocity in (("m/s2", 2**0.5), ("mm/s", 2**0.5), ("mm/s2", 2**0.5 / 1000)):
        found = analyse(replace(waveform, unit=unit), {"": sine(159.155, 2.0)})
        assert found.values["velocity"] == pytest.approx(velocity, rel=2e-3)


@pytest.mark.parametrize("hertz", [5, 25, 100, 107.3, 1000, 1600, 3200])
def test_a_made_up_sine_is_neither_clipped_nor_stopped_nor_a_fault(hertz):
    for samples in (sine(hertz), np.round(sine(hertz, 30_000))):
        found = analyse(Waveform("vib", 25_600, 1797.0, BEARINGS["6205"]), {"": samples})
        assert (found.problem, found.fault, found.is_judged) == (None, None, True)


def test_defect_frequencies_are_the_published_ones():
    published = {"outer_race": 3.5848, "inner_race": 5.4152, "ball": 4.7135, "cage": 0.39828}
    for geometry in (bearing_named("SKF 6205-2RS1/C3"), parse_geometry("9, 7.94, 39.04, 0")):
        assert geometry.orders == pytest.approx(published, rel=1e-4)
    assert BEARINGS["ZA-2115"].orders["outer_race"] * 2000 / 60 == pytest.approx(236.4, abs=0.05)
    for name in ("62050", "16205", "6205 ETN9", "NU6205"):
        with pytest.raises(InputError, match="no bearing"):
            bearing_named(name)
    for text in ("9,39.04,7.94", "9.5,7,39", "9,7.94", "90,7.94,39.04", "9,nan,39", "9,7,39,120"):
        with pytest.raises(InputError):
            parse_geometry(text)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_simulated_fault_is_named_at_any_speed_and_gain_and_seldom_as_another(fault):
    named = []
    for seed in range(18):
        machine = Machine.any(seed)
        samples = machine.burst(fault, slip=0.01 * (seed % 3 - 1))
        waveform = machine.waveform(speed_error=0.02 * (seed % 4 == 0))
        found = analyse(waveform, {"": samples})
        louder = analyse(waveform, {"": 1e4 * samples + 50})
        assert (louder.fault, louder.strength) == (found.fault, pytest.approx(found.strength))
        named.append(found.fault)
    assert named.count(fault) >= 15
    assert set(named) <= {fault, None}


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_healthy_machine_is_left_alone(nuisance):
    for seed in range(100, 118):
        machine = Machine.any(seed)
        found = analyse(machine.waveform(0.02 * (seed % 3 - 1)), {"": machine.healthy(nuisance)})
        assert (found.fault, found.is_judged) == (None, True), seed


def test_a_fault_is_found_under_gears():
    machine = Machine(3)
    gears = 20 * sum(sine(k * 31 * 1750 / 60, 1, 20_480, 20_480) for k in range(1, 11))
    assert (
        analyse(machine.waveform(), {"": machine.burst("outer_race", 2) + gears}).fault
        == "outer_race"
    )


def test_bad_bursts_are_reported_and_give_only_what_still_holds():
    machine = Machine()
    samples, waveform = machine.burst("outer_race"), machine.waveform()
    by_column = replace(waveform, rpm="speed")
    cases = [
        ("clipped", waveform, np.clip(samples, -3, 3), {"rms", "peak"}),
        ("clipped", waveform, np.minimum(np.round(samples * 50), 150), {"rms", "peak"}),
        ("too_short", waveform, samples[:2560], {"rms", "kurtosis", "velocity"}),
        ("too_short", waveform, samples[:10], set()),
        ("too_slow", replace(waveform, sample_rate=800), samples, {"rms", "order_1"}),
        ("stopped", waveform, np.full(2000, 0.1), set()),
        ("stopped", waveform, np.round(machine.random.standard_normal(9000) * 0.7) / 400, set()),
        ("stopped", replace(waveform, stopped_below=0.01), samples / 1e4, set()),
        ("no_speed", by_column, samples, {"rms", "velocity"}),
        ("too_large", waveform, np.zeros(MOST_SAMPLES + 1), set()),
        ("unreadable", waveform, [*samples[:99], None], set()),
        ("unreadable", waveform, samples * 1e200, set()),
        ("unreadable", waveform, [[1, 2], [3]] * 50, set()),
        ("unreadable", waveform, 0.62, set()),
        ("unreadable", waveform, bytes(range(200)), set()),
        ("unreadable", replace(waveform, encoding="float32"), bytes(range(201)), set()),
    ]
    for problem, settings, burst, kept in cases:
        found = analyse(settings, {"": burst})
        assert (found.problem, found.is_judged) == (problem, False)
        assert kept <= set(found.values) and bool(kept) == bool(found.values)
        assert not set(finding_columns(settings)) & set(columns_of(settings, found))
    assert analyse(by_column, {"": samples}, 0.0).problem == "stopped"
    assert analyse(by_column, {"": samples}, -1750.0).fault == "outer_race"
    touched = analyse(waveform, {"": np.minimum(samples, np.quantile(samples, 0.998))})
    assert (touched.problem, touched.fault) == ("clipped", "outer_race")


def test_axes_have_their_own_columns_and_one_finding():
    machine = Machine()
    waveform = replace(machine.waveform(), axes=("x", "y"))
    quiet, outer, inner = (
        3 * machine.burst(),
        machine.burst("outer_race"),
        machine.burst("inner_race"),
    )
    found = columns_of(waveform, analyse(waveform, {"x": quiet, "y": outer}))
    assert set(found) == {*sensor_columns(waveform), *finding_columns(waveform)}
    assert found["vib.rms"] == found["vib.x.rms"] == pytest.approx(quiet.std())
    assert [found[name] > 0 for name in finding_columns(waveform)] == [True, False, False, False]
    assert not analyse(waveform, {"x": inner, "y": outer}).is_judged
    assert "rms" not in analyse(waveform, {"y": outer}).values


def test_a_ready_spectrum_gives_levels_and_a_diagnosis():
    waveform = Waveform("vib", rpm=1800.0, geometry=BEARINGS["6205"], spectrum=0.5)
    lines = np.random.default_rng(0).rayleigh(1e-4, 4000)
    lines[[0, 60]] = 9.8, 0.2
    healthy = analyse(waveform, {"": lines})
    known = {"rms": 0.2 / 2**0.5, "order_1": 0.2, "velocity": 0.2 / 2**0.5 * G / (60 * np.pi)}
    assert {name: healthy.values[name] for name in known} == pytest.approx(known, rel=0.005)
    assert (healthy.fault, set(healthy.values)) == (
        None,
        {name[4:] for name in sensor_columns(waveform)} - {"band_3000_10000", "band_10000_30000"},
    )
    lines[[215, 430, 645]] = 0.03
    assert analyse(waveform, {"": lines}).fault == "outer_race"
    assert analyse(waveform, {"": 20 * np.log10(lines)}).problem == "unreadable"


def test_what_is_kept_for_the_page_is_bounded_and_keeps_the_lines():
    machine, kept = Machine(), NewestBursts()
    found = analyse(machine.waveform(), {"": machine.burst("outer_race")})
    for number in range(MOST_KEPT + 1):
        kept.note(f"fan-{number}", machine.waveform(), 0.0, found)
    last = kept.of(f"fan-{MOST_KEPT}", "vib")
    assert kept.of("fan-0", "vib") is None and last.analysis.spectrum is None
    assert last.spectrum.nbytes + last.envelope.nbytes <= 8000
    assert last.spectrum[1].max() == pytest.approx(found.spectrum.amplitudes.max())


def test_a_late_burst_is_not_shown_as_the_newest():
    waveform, kept, shown = Machine().waveform(), NewestBursts(), []
    for time in (50, 40, 9000, 60):
        kept.note("a", waveform, time, Analysis(), now=100)
        shown.append(kept.of("a", "vib").time)
    assert shown == [50, 50, 9000, 60]


def test_seeded_faults_on_two_rigs():
    rigs = {"waveform_cwru/cwru_drive_end_0_2hp.npz": BEARINGS["6205"]}
    rigs["waveform_mfpt/mfpt.npz"] = Geometry(8, 0.235, 1.245)
    pairs = []
    for file, geometry in rigs.items():
        data = np.load(shared_data(file))
        for samples, label, rate, rpm in zip(
            *(data[key] for key in ("x", "label", "fs", "rpm")), strict=True
        ):
            found = analyse(Waveform("vib", float(rate), float(rpm), geometry), {"": samples})
            pairs += [(label, found.fault.removesuffix("_race"))] if found.fault else []
    wrong = [label for label, named in pairs if label != named]
    assert len(pairs) - len(wrong) >= 28
    assert len(wrong) < 0.05 * len(pairs) and "healthy" not in wrong
