"""Vibration zones through the commands, and through a real broker and agent."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.commands import wearline
from tests.support.needs import program
from tests.support.plants import Plant
from tests.support.waiting import until
from tests.waveforms.test_figures import RATE, ZONES, shaking
from wearline.ingest.sparkplug import wire

FLAGS = ("--sample-rate", RATE, "--rpm", 480, "--zones", "1.4,2.8,4.5")


def test_zones_raise_and_end_their_alerts_across_a_crash_and_a_reload(broker, agents):
    fleet = {"name": "fans", "waveforms": {"vib": {"sample_rate": RATE, "rpm": 480}}}
    fleet["time_column"], fleet["waveforms"]["vib"]["zones"] = "cycle", list(ZONES)
    publish = {"home_assistant": True, "sparkplug": {"group": "office", "node": "wearline"}}
    others = broker.client("homeassistant/#", "spBv1.0/office/#")
    agent = agents(broker.url, fleet, publish=publish)
    client, hours = broker.client("wearline/#"), iter(range(99))

    def send(*velocities):
        for one in velocities:
            hour = next(hours)
            reading = {"cycle": hour + 1, "vib": shaking(480, one).tolist()}
            client.send(("plant/fan/telemetry", reading))
        until(lambda: [one["readings"] for one in agent.estimates()] == [hour + 1], agent.log)
        (estimate,) = agent.estimates()
        return estimate["zone"], estimate["level"]

    assert send(1, 1) == ("A", "none")
    assert send(9, 2) == ("B", "none")
    assert send(3, 3) == ("C", "warning")
    assert send(10, 10) == ("D", "critical")
    assert agent.metric("wearline_asset_vibration_zone", waveform="vib") == 4

    def sparkplug_zones():
        sent = [one.payload for one in list(others.heard) if "/D" in one.topic]
        metrics = [one for each in sent for one in wire.payload_class().FromString(each).metrics]
        return [one.string_value for one in metrics if one.name == b"zone"]

    until(lambda: sparkplug_zones()[-1:] == [b"D"], agent.log)
    until(lambda: any(one.topic.endswith("_zone/config") for one in list(others.heard)), agent.log)
    with sync_playwright() as tools:
        browser = tools.chromium.launch(
            executable_path=program("chromium"), args=["--no-proxy-server"]
        )
        page = browser.new_page()
        page.goto(f"http://{agent.http}/")
        page.locator("#rows tr", has_text="Zone D").click()
        for words in ("has reached zone D", "Vibration zone", "mm/s from 2 to 1,000 Hz, in zone D"):
            expect(page.locator("#asset")).to_contain_text(words, timeout=60_000)
        browser.close()
    agent.kill()
    agent.start()
    assert send(10) == ("D", "critical")
    assert send(3, 3, 3) == ("C", "warning")
    fleet["waveforms"]["vib"]["zones"] = [3.5, 7.1, 11]
    agent.reload()
    assert send(3, 3, 3) == ("A", "none")
    until(lambda: len({one["id"] for one in client.alerts()}) == 4, agent.log)
    alerts = list({one["id"]: one for one in client.alerts()}.values())
    assert [(one["rule"], one["level"], one["state"]) for one in alerts] == [
        ("vib-zone-c", "warning", "firing"),
        ("vib-zone-d", "critical", "firing"),
        ("vib-zone-d", "critical", "resolved"),
        ("vib-zone-c", "warning", "resolved"),
    ]
    assert "zone D, which begins at 4.5 mm/s: vib is at 10.1 mm/s" in alerts[1]["message"]
    agent.stop()


def test_a_bundle_remembers_its_zones_and_orders(tmp_path):
    rows = [
        {"asset": f"fan-{length}", "cycle": cycle, "vib": shaking(480, 0.5 + 5 * cycle / length)}
        for length in (10, 12, 14, 16)
        for cycle in range(1, length + 1)
    ]
    history, bundle = tmp_path / "history.parquet", tmp_path / "fans.bundle"
    pd.DataFrame(rows).to_parquet(history)
    flags = ("--waveform", "vib", *FLAGS, "--orders", "bpfo=3.585,bpfi=5.415")
    wearline("train", history, "-o", bundle, "--model", "age", *flags)
    (stored,) = json.loads(wearline("inspect", bundle, "--json"))["waveforms"]
    assert (stored["zones"], stored["geometry"]["bpfo"]) == (list(ZONES), 3.585)
    predicted = pd.read_csv(io.StringIO(wearline("predict", bundle, history)))
    assert "".join(predicted.query("asset == 'fan-10'")["zone"]) == "ABBBCCCDDD"
    assert "zone" not in wearline("evaluate", bundle, history, "--json").replace("timezone", "")


def test_diagnose_gives_the_zone_or_says_why_there_is_no_velocity(tmp_path):
    np.save(tmp_path / "long.npy", shaking(480, 3))
    np.save(tmp_path / "short.npy", shaking(480, 3, 0.25))
    assert "Zone C. The velocity is from 2 to" in wearline(
        "diagnose", tmp_path / "long.npy", *FLAGS
    )
    short = wearline("diagnose", tmp_path / "short.npy", *FLAGS)
    assert "too short for a velocity: it lasts 0.25 s" in short and "mm/s" not in short


class Fan(Plant):
    def __init__(self, folder, rpm=1800):
        vib = {"sample_rate": RATE, "rpm": rpm, "zones": list(ZONES)}
        super().__init__(folder, waveforms={"vib": vib}, time_column="hours")
        self.hours = 0

    def after(self, *bursts):
        for one in bursts:
            self.hours += 1
            self.send({"hours": self.hours, "vib": one.tolist()})
        return self.estimate["zone"], sorted(self.firing)


def clipped(velocity, share=0.7):
    samples = shaking(1800, velocity)
    return np.minimum(samples, share * samples.max()).clip(share * samples.min())


def test_a_saturated_sensor_raises_the_zone_and_ends_no_alert(tmp_path):
    fan, both = Fan(tmp_path), ["vib-zone-c", "vib-zone-d"]
    assert fan.after(*[shaking(1800, 0.74)] * 3) == ("A", [])
    assert fan.after(clipped(15), clipped(15)) == ("D", both)
    assert fan.after(*[clipped(15, 0.05)] * 4) == (None, both)
    assert fan.after(*[shaking(1800, 0.74)] * 3) == ("A", [])


@pytest.mark.parametrize(
    "burst", [shaking(1800, 15, 0.05), clipped(1), np.round(1e4 * shaking(1800, 15)), np.ones(5)]
)
def test_an_old_zone_does_not_stand_for_a_burst_that_has_none(tmp_path, burst):
    fan = Fan(tmp_path)
    assert fan.after(shaking(1800, 1), np.zeros(RATE)) == ("A", [])
    assert fan.after(burst) == (None, [])
    assert fan.restart().after() == fan.restart(clean=True).after() == (None, [])
    assert fan.after(shaking(1800, 2)) == ("B", [])


@pytest.mark.parametrize(("rpm", "velocity", "zone"), [(480, 1, "A"), (480, 9, "D"), (90, 5, None)])
def test_a_late_speed_settles_the_zone(tmp_path, rpm, velocity, zone):
    fan = Fan(tmp_path, "speed")
    fan.after(shaking(rpm, velocity, 8))
    assert fan.send({"hours": 1, "speed": rpm}).estimate["zone"] == zone


def test_a_velocity_that_hovers_at_a_bound_raises_one_alert(tmp_path):
    fan, scatter = Fan(tmp_path), np.random.default_rng(0).standard_normal(80)
    fan.after(*(shaking(1800, 2.8 * (1 + 0.05 * one), 0.25) for one in scatter))
    assert len(fan.alerts) == 1
    assert fan.after(*[shaking(1800, 2.6)] * 3) == ("B", ["vib-zone-c"])
    assert fan.after(*[shaking(1800, 2.45)] * 3) == ("B", [])
    assert fan.after(*[shaking(1800, 2.7)] * 3) == ("B", [])


def test_clipped_bursts_that_read_zone_c_end_no_alert_of_zone_d(tmp_path):
    fan, both = Fan(tmp_path), ["vib-zone-c", "vib-zone-d"]
    assert fan.after(*[shaking(1800, 9)] * 2) == ("D", both)
    assert fan.after(*[clipped(4)] * 4) == fan.restart().after() == ("C", both)
    assert fan.after(*[shaking(1800, 3.5)] * 3) == ("C", ["vib-zone-c"])
    assert fan.after(*[clipped(4)] * 3) == ("C", ["vib-zone-c"])


def test_an_old_zone_does_not_stand_while_a_burst_awaits_its_speed(tmp_path):
    fan = Fan(tmp_path, "speed")
    fan.send({"hours": 0, "speed": 480, "vib": shaking(480, 1, 8).tolist()})
    assert fan.estimate["zone"] == "A"
    for hours, firing in ((1, []), (2, ["vib-zone-c", "vib-zone-d"])):
        assert fan.after(shaking(480, 9, 8)) == (None, [])
        fan.send({"hours": hours, "speed": 480})
        assert fan.after() == fan.restart().after() == ("D", firing)


def test_an_old_zone_does_not_stand_for_a_burst_that_lost_a_chunk(tmp_path):
    fan, halves = Fan(tmp_path), np.split(shaking(1800, 1), 2)
    assert fan.after(shaking(1800, 1)) == ("A", [])
    for hours, k in ((2, 0), (3, 0)):
        fan.send({"hours": hours, "vib": halves[k].tolist(), "chunk": k, "chunks": 2})
    assert fan.after() == (None, [])
    fan.send({"hours": 3, "vib": halves[1].tolist(), "chunk": 1, "chunks": 2})
    assert fan.after() == ("A", [])
