"""The page for fleets that give no life left, and for estimates that are in doubt."""

import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.deploy.test_planners_day import TOKEN, names, row, send_form
from tests.monitor.test_repairs import two_parts
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.drives import drives
from tests.support.fleets import messages, unseen
from tests.support.waiting import until
from tests.waveforms.machines import Machine
from wearline_trainer import train

HOUR, DAY = 3600, 86_400


def until_now(fleet, asset, rows, spacing=HOUR):
    first = time.time() // 1 - spacing * (len(rows) - 1)
    return fleet, [
        one | {"asset": asset, "time": first + spacing * k} for k, one in enumerate(rows)
    ]


def fan(asset, count, shaking=0):
    """For its last hours, it vibrates more."""
    noise = np.random.default_rng(count).normal(0, 0.1, (count, 2))
    noise[count - shaking :, 0] += 2
    return until_now("fans", asset, [{"vib": 2 + a, "temp": 50 + b} for a, b in noise.tolist()])


def drive(asset, errors):
    rows = [{"hours": 9000 + 24 * day, "temp": 30 + day % 3, "errors": errors} for day in range(10)]
    return until_now("drives", asset, rows, DAY)


def pump(asset, frame):
    return "pumps", [one | {"asset": asset} for _, one in messages(frame)]


def bursts(asset, fault, count):
    rows = [{"vib": Machine(seed).burst(fault).round(2).tolist()} for seed in range(count)]
    topic, rows = until_now("motors", asset, rows)
    return [(topic, one) for one in rows]


@pytest.fixture(scope="module")
def plant(tmp_path_factory, bundle_path):
    folder = tmp_path_factory.mktemp("kinds")
    (folder / "token").write_text(TOKEN)
    (folder / "drives.bundle").write_bytes(train(drives(), model="hazard").to_bytes())
    hot = {"name": "hot", "level": "critical", "when": "temp > 90 and speed > 0"}
    fleets = {
        "pumps": {"bundle": bundle_path("hmm")},
        "fans": {"learn": "10d", "step": "1h", "sensors": ["vib", "temp"]},
        "ovens": {"alerts": [hot]},
        "drives": {"bundle": "drives.bundle"},
        "motors": {"waveforms": {"vib": {"sample_rate": 20480, "rpm": 1750, "bearing": 6205}}},
    }
    listed = [fleet | {"name": name, "topic": name} for name, fleet in fleets.items()]
    broker = Mosquitto(folder / "broker")
    refusing = HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler)
    threading.Thread(target=refusing.serve_forever, daemon=True).start()
    notify = [{"url": f"http://127.0.0.1:{refusing.server_port}/hook", "level": "critical"}]
    agent = Agent(folder, broker.url, listed, {"http_token_file": "token", "notify": notify})
    (repaired, end), dark = two_parts(), unseen(1)[:70].copy()
    dark.loc[20:, ["vibration", "temperature", "pressure", "current"]] = np.nan
    sent = [
        *(fan("calm", 300), fan("new", 120), fan("shaking", 310, shaking=20)),
        until_now("ovens", "oven", [{"temp": temp, "speed": 1} for temp in range(80, 100)]),
        *(drive("sound", 0), drive("faulty", 50)),
        *(pump(name, repaired[: end + 20]) for name in ("renewed", "greased")),
        pump("dark", dark),
        *bursts("pitted", "outer_race", 8),
        *bursts("smooth", None, 2),
    ]
    try:
        agent.start()
        broker.client().send(*sent)
        agent.has_handled(len(sent))
        yield SimpleNamespace(agent=agent, url=f"http://{agent.http}/")
    finally:
        agent.kill()
        broker.close()
        refusing.shutdown()
        refusing.server_close()


def test_the_anomaly_score_stands_in_for_life_left(page, plant):
    page.goto(f"{plant.url}#?fleet=fans")
    expect(names(page)).to_have_text(["shaking", "calm", "new"])
    expect(page.locator("#life-title")).to_have_text("Anomaly")
    expect(row(page, "shaking")).to_contain_text("vib is high")
    expect(row(page, "new").locator(".life")).to_have_text("50 % learnt")
    expect(page.locator("#present")).to_contain_text("is expected")
    expect(page.locator(".charts-section h3")).to_have_text("Anomaly score, with its limit")
    assert len(page.locator(".charts-section polyline").get_attribute("points").split()) > 10
    expect(page.locator("#asset")).not_to_contain_text("Life left")


def test_a_plain_rule_is_quoted_with_its_sensors(page, plant):
    page.goto(f"{plant.url}#ovens/oven")
    expect(page.locator("#present")).to_contain_text("“hot”: temp > 90 and speed > 0")
    expect(page.locator(".sensors-section .chart h3")).to_have_text(["temp", "speed"])
    expect(page.locator("#undelivered")).to_contain_text("not delivered")


def test_rare_failures_are_told_as_risks(page, plant):
    page.goto(f"{plant.url}#?fleet=drives")
    expect(names(page)).to_have_text(["faulty", "sound"])
    expect(row(page, "sound").locator(".badge")).to_have_text("OK")
    expect(row(page, "sound").locator(".life")).to_contain_text("% in 7 days")
    expect(page.locator("#present")).to_contain_text("of failing within 7 days")
    expect(page.locator(".charts-section h3")).to_have_text("Risk of failure")
    expect(page.locator("#assets-view")).not_to_contain_text("Life left")


def test_a_bearing_fault_is_named_with_its_spectra(page, plant):
    page.goto(f"{plant.url}#?fleet=motors")
    expect(page.locator("#rows .life")).to_have_text(["Outer race", "no fault named"])
    expect(page.locator("#present")).to_contain_text("bearing fault: outer race")
    expect(page.locator(".charts-section h3")).to_contain_text("outer race")
    expect(page.locator(".spectrum-section")).to_contain_text("Envelope spectrum")


def test_a_blind_estimate_says_that_it_rests_on_age(page, plant):
    page.goto(f"{plant.url}#pumps/dark?show=data")
    expect(names(page)).to_have_text(["dark"])
    expect(page.locator("#present")).to_contain_text("No usable value comes from vibration")
    expect(page.locator("#present")).to_contain_text("By its age alone")


@pytest.mark.parametrize(
    ("asset", "answer", "words"),
    [("renewed", "It was replaced", "life 2 · age 20 cycles"), ("greased", "It was not", "life 1")],
)
def test_an_unreported_replacement_is_settled(page, plant, asset, answer, words):
    page.goto(f"{plant.url}#pumps/{asset}")
    expect(page.locator("#present")).to_contain_text("no replacement was reported")
    send_form(page, answer)
    expect(page.locator("#present")).not_to_contain_text("no replacement was reported")
    expect(page.locator(".heading-section")).to_contain_text(words)


def test_the_page_asks_for_an_unknown_age_and_takes_no_empty_date(page, agents, broker, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    fleet = {"bundle": "wall", "topic": "pumps"}
    agent, frame = agents(broker.url, fleet, http_token_file=tmp_path / "token"), unseen(1, "wall")
    broker.client().send(until_now("pumps", "met", [one for _, one in messages(frame[:9])]))
    assert until(agent.estimates)[0]["age_known"] is False
    page.goto(f"http://{agent.http}/#pumps/met")
    send_form(page, "Give the date")
    assert agent.metric("wearline_events_total") == 0
    fitted = page.evaluate("new Date(Date.now() - 3 * 864e5).toLocaleDateString('sv')")
    page.get_by_label("Fitted on").fill(f"{fitted}T00:00")
    page.locator("#act .primary").click()
    expect(page.locator("#act")).to_be_hidden()
    expect(page.locator("#age-unknown")).to_have_count(0, timeout=30_000)
    (estimate,) = agent.estimates()
    assert estimate["life"] == 1 and 70 < estimate["age"] < 98
    assert agent.metric("wearline_asset_age_known") == 1
