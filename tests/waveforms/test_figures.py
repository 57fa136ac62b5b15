"""Velocity, windows, a catalogue's orders, changing speeds and beating tones, against known answers."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import signal

from tests.waveforms.machines import Machine
from tests.waveforms.test_live import config
from wearline.domain.waveform import Geometry, Waveform
from wearline.errors import InputError
from wearline.ingest.waveforms.bearings import BEARINGS, parse_orders
from wearline.ingest.waveforms.settings import with_settings
from wearline.ingest.waveforms.stage import analyse, columns_of
from wearline.ingest.waveforms.summary import summary
from wearline.ingest.waveforms.tones import Tones

RATE, G = 4096, 9806.65
ZONES = (1.4, 2.8, 4.5)


def shaking(rpm, velocity, seconds=1.0):
    """In g, of a shaft that shakes at this RMS velocity in mm/s."""
    radians, times = math.tau * rpm / 60, np.arange(round(RATE * seconds)) / RATE
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(times))
    return math.sqrt(2) * velocity * radians / G * np.sin(radians * times + 1) + noise


def shown(waveform, samples, rpm=math.nan):
    return summary(waveform, analyse(waveform, {"": samples}, rpm))


def test_a_shaft_s_velocity_is_right_or_absent_at_any_speed_and_length():
    random, given = np.random.default_rng(0), 0
    for _ in range(300):
        rpm, seconds = 120 * 10 ** random.uniform(0, 1.3), 10 ** random.uniform(-1.5, 0.6)
        stated = rpm * random.uniform(0.98, 1.02)
        found = shown(Waveform("vib", RATE, stated), shaking(rpm, 10, seconds))
        if "velocity" in found["indicators"]:
            given += 1
            assert found["indicators"]["velocity"] == pytest.approx(10, rel=0.05), (rpm, seconds)
        else:
            assert found["problem"] == "too_short" and "for a velocity" in found["cause"]
            assert seconds < max(240 / rpm, 0.63 if stated <= 600 else 0.13)
    assert given > 100


@pytest.mark.parametrize(("rpm", "expected"), [(480, 5), (600, 5), (750, 4), (1800, 4)])
def test_a_sway_at_4_hz_counts_only_for_a_slow_machine(rpm, expected):
    found = shown(Waveform("vib", RATE, rpm), shaking(rpm, 4, 2) + shaking(240, 3, 2))
    assert found["indicators"]["velocity"] == pytest.approx(expected, rel=0.01)
    assert found["velocity_hz"] == [2 if rpm <= 600 else 10, 1000]


def test_a_slow_shaft_with_no_speed_is_pointed_out_and_never_called_zone_a():
    samples, bare = shaking(480, 10), Waveform("vib", RATE)
    assert "8 Hz" in shown(bare, samples)["cause"]
    assert shown(replace(bare, zones=ZONES), samples)["zone"] == "D"
    assert "velocity" not in shown(replace(bare, rpm="speed"), samples)["indicators"]
    assert shown(replace(bare, rpm="speed", zones=ZONES), samples, 480)["zone"] == "D"
    assert shown(bare, shaking(1500, 10))["problem"] is None


def test_a_shaft_below_the_band_can_show_only_a_harmful_zone():
    slow = Waveform("vib", RATE, 90.0, zones=ZONES)
    found = shown(slow, shaking(90, 5, 8))
    assert found["zone"] is None and "1.5 Hz, below the velocity's band" in found["velocity_note"]
    assert shown(slow, shaking(90, 5, 8) + shaking(900, 3, 8))["zone"] == "C"
    lines = np.r_[np.zeros(10), np.full(990, 1e-5)]
    found = shown(Waveform("vib", rpm=300.0, spectrum=1.0, zones=ZONES), lines)
    assert found["zone"] is None and "below the spectrum's first line" in found["velocity_note"]


def test_a_clipped_axis_neither_hides_another_s_zone_nor_passes_for_sound():
    waveform = Waveform("vib", RATE, 1800.0, axes=("x", "y"), zones=ZONES)
    cut = shaking(1800, 2).clip(-0.03, 0.03)
    loud, calm = (analyse(waveform, {"x": cut, "y": shaking(1800, one)}) for one in (6, 2))
    assert (loud.zone, loud.values["velocity"]) == ("D", pytest.approx(6, rel=0.01))
    assert calm.zone is None and not {"velocity", "x.velocity"} & set(calm.values)


def test_counts_with_no_scale_have_no_zone():
    waveform = Waveform("vib", RATE, 1500.0, zones=ZONES)
    found = analyse(waveform, {"": np.round(1e4 * shaking(1500, 1))})
    assert found.problem == "no_scale" and "vib.velocity" not in columns_of(waveform, found)


def test_a_model_of_format_2_keeps_the_velocity_that_it_learned():
    stored = asdict(Waveform("vib", RATE, 480.0))
    released = {key: stored[key] for key in stored.keys() - {"window", "zones", "fixed_band"}}
    old = replace(Waveform.from_stored(released, ["vib.velocity"]), zones=ZONES)
    found = shown(old, shaking(480, 10))
    assert found["indicators"]["velocity"] < 0.1 and "train it again" in found["velocity_note"]
    assert (found["indicators"]["severity"], found["zone"]) == (pytest.approx(10, rel=0.02), "D")
    for new in (
        Waveform.from_stored(released, ["vib.rms", "other.velocity"]),
        Waveform.from_stored(stored, ["vib.velocity"]),
    ):
        assert shown(new, shaking(480, 10))["indicators"]["velocity"] == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize("window", ["boxcar", "Hann", "hamming", "blackman", "flattop"])
def test_a_ready_spectrum_gives_the_levels_of_its_samples(window):
    samples = shaking(1500, 3, 2) + shaking(9000, 4, 2)
    power = signal.periodogram(samples, RATE, window.lower(), scaling="spectrum")[1]
    waveform = with_settings(Waveform("vib", rpm=1500.0, spectrum=0.5), {"window": window}, str)
    found = analyse(waveform, {"": np.sqrt(2 * power)})
    first = math.sqrt(2) * shaking(1500, 3, 2).std()
    known = {"rms": samples.std(), "velocity": 5, "order_1": first}
    assert {name: found.values[name] for name in known} == pytest.approx(known, rel=0.015)
    assert found.spectrum.amplitudes[50] == pytest.approx(first, rel=0.01)


@pytest.mark.parametrize("geometry", [*BEARINGS.values(), Geometry(12, 11, 60, 40)])
def test_a_catalogue_s_orders_stand_for_the_geometry(geometry):
    outer, inner, ball, cage = geometry.orders.values()
    for text in (
        f"bpfo={outer:.3f},bpfi={inner:.3f},bsf={ball / 2:.3f},ftf={cage:.3f}",
        f"BSF = {ball:.3f}, BPFI = {inner:.3f}, BPFO = {outer:.3f}",
        f"{outer},{inner},{ball / 2},{cage}",
    ):
        assert parse_orders(text).orders == pytest.approx(geometry.orders, rel=2e-3)


def test_the_config_takes_orders_and_zones_and_refuses_wrong_ones(tmp_path):
    def waveform(**keys):
        read = config(tmp_path, {"bearing": None} | keys)
        return read.fleets[0].settings.bundle.schema.waveforms[0]

    orders = {"bpfo": 3.585, "bpfi": 5.415, "bsf": 2.357, "ftf": 0.398}
    found = waveform(orders=orders, zones=ZONES)
    assert Waveform.from_stored(asdict(found)) == found and found.zones == ZONES
    samples = Machine(rate=8192.0).burst("inner_race")
    assert analyse(found, {"": samples}).fault == "inner_race"
    for keys, words in (
        ({"orders": {name: 30 * one for name, one in orders.items()}}, "not Hz"),
        ({"orders": orders | {"bpfo": 5.415, "bpfi": 3.585}}, "bpfi is the higher"),
        ({"orders": {"bpfo": 3.585}}, "at least bpfo and bpfi"),
        ({"orders": orders | {"bfpo": 1}}, "'bfpo' is not known"),
        ({"orders": orders | {"ftf": "nan"}}, "is not like"),
        ({"orders": orders, "bearing": 6205}, "give either"),
        ({"zones": [2.8, 4.5]}, "three rising"),
        ({"zones": [4.5, 2.8, 1.4]}, "three rising"),
        ({"window": "hann"}, "for a ready spectrum"),
        ({"spectrum": 1, "window": "han"}, "hann"),
    ):
        with pytest.raises(InputError, match=words):
            waveform(**keys)


@pytest.mark.parametrize("share", [0.05, 0.25, -0.25])
@pytest.mark.parametrize("moment", [0, 0.5, 1])
def test_a_ramp_is_followed_whichever_moment_s_speed_is_stated(share, moment):
    for seed, fault in enumerate(("outer_race", "inner_race", None)):
        machine = Machine(seed)
        machine.change_speed("ramp", share)
        samples = machine.burst(fault) + 20 * np.sin(math.tau * machine.turns)
        found = analyse(machine.waveform(share * (moment - 0.5)), {"": samples})
        assert (found.fault, found.is_judged) == (fault, True)
        assert found.rpm == pytest.approx(machine.rpm, rel=0.01)
        assert found.speed_change == pytest.approx(abs(share), abs=0.04)
        assert found.values["order_1"] == pytest.approx(20, abs=3)


def test_a_speed_that_cannot_be_followed_is_not_judged():
    """It changes too much, or no line of the shaft tells its mean."""
    for share, of_shaft in ((0.7, 1), (0.25, 0)):
        machine = Machine()
        machine.change_speed("ramp", share)
        noise = machine.healthy() if of_shaft else machine.random.standard_normal(machine.count)
        found = analyse(machine.waveform(), {"": noise + machine.fault("outer_race")})
        assert (found.problem, found.is_judged) == ("unsteady", False)
        assert "rms" in found.values and "order_1" not in found.values


def test_noise_alone_is_never_unsteady():
    for seed in range(6):
        samples = np.random.default_rng(seed).standard_normal(20_480 * (1 + seed % 3 * 4))
        assert analyse(Machine().waveform(), {"": samples}).is_judged


def test_sidebands_at_a_defect_frequency_are_no_fault_and_hide_none(monkeypatch):
    def named(fault):
        for seed in range(8):
            machine = Machine(seed)
            samples = machine.with_tones("in_step") + (2 * machine.fault(fault) if fault else 0)
            yield analyse(machine.waveform(), {"": samples}).fault

    assert list(named(None)).count(None) >= 7
    assert list(named("inner_race")).count("inner_race") >= 7
    monkeypatch.setattr(Tones, "may_beat", lambda *_: False)
    assert list(named(None)).count("outer_race") >= 4


@pytest.mark.parametrize("decay", [400, 1500])
@pytest.mark.parametrize("noise", [0, 0.01, 0.2])
def test_impacts_with_no_jitter_are_still_a_fault(decay, noise):
    machine = Machine()
    since = machine.times % (60 / machine.rpm / machine.geometry.orders["outer_race"])
    for phase in (since, machine.times):
        samples = np.exp(-decay * since) * np.sin(math.tau * 3000 * phase)
        found = shown(machine.waveform(), samples + noise * machine.healthy())
        assert (found["fault"], found["certainty"]) == ("outer_race", "likely")


def test_a_fault_beside_a_harmonic_of_a_shaft_that_does_not_show_is_only_possible():
    machine = Machine(geometry=BEARINGS["6203"])
    samples = machine.fault("outer_race") + machine.random.standard_normal(machine.count)
    found = shown(machine.waveform(), samples)
    assert (found["fault"], found["certainty"]) == ("outer_race", "possible")
    assert "harmonic 3" in found["doubt"]
    assert shown(machine.waveform(), samples + machine.healthy())["certainty"] == "likely"


def test_a_fault_that_a_few_steady_tones_may_have_made_is_only_possible():
    def certainty(seed, is_faulty):
        machine = Machine.any(seed)
        samples = machine.burst("outer_race") if is_faulty else machine.with_tones("in_step")
        return shown(machine.waveform(), samples)["certainty"]

    false = [certainty(seed, False) for seed in range(60)]
    assert false.count("possible") >= 8 and false.count("likely") <= 3
    assert [certainty(seed, True) for seed in range(20)].count("likely") >= 14
