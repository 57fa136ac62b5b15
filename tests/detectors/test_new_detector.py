"""A detector in one file, with one line of registration, reaches every output."""

import csv
import io
import json
import sys

import numpy as np
import pytest

from tests.support.commands import wearline
from tests.support.configured import bare, feed_rows, settings_of
from tests.support.fleets import unseen
from tests.support.needs import ROOT
from tests.support.waiting import until
from wearline.detectors import DETECTORS
from wearline.domain.readings import Event
from wearline.ingest.sparkplug import wire
from wearline.monitor.events import apply_event
from wearline_trainer import predict, train

HEAT = "tests.detectors.heat:Heat"
WITH_HEAT = f"""
import sys
sys.path.append({str(ROOT)!r})
from wearline.cli.run import keep_light
keep_light()
from wearline.cli import main
from wearline.detectors import DETECTORS
DETECTORS["heat"] = {HEAT!r}
sys.exit(main())
"""
# The toy runs beside a forecaster and another detector.
FLEET = {"time_column": "hours", "learn": "20", "sensors": ["oil_c"], "threshold": "vib>=50"}
OIL = np.r_[np.full(30, 60.0), np.full(10, 125.0)] + np.tile([0.5, -0.5, 0.25, 0.0], 10)
HEATS = np.r_[OIL[:30], np.nan, np.nan, OIL[32:]] / 50  # a jump counts from its third reading
VIB = 3 + np.arange(40) / 10


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(DETECTORS, "heat", HEAT)


def test_it_is_in_mqtt_the_metrics_and_the_pages_data(broker, agents):
    publish = {"home_assistant": True, "sparkplug": {"group": "office", "node": "wearline"}}
    agent = agents(broker.url, FLEET, start=False, publish=publish)
    agent.command = [sys.executable, "-c", WITH_HEAT]
    client = broker.client("wearline/#", "homeassistant/#", "spBv1.0/office/#")
    agent.start()
    rows = [{"hours": k + 1, "oil_c": OIL[k], "vib": VIB[k]} for k in range(40)]
    client.send(*(("plant/p1/telemetry", row) for row in rows))

    until(lambda: client.estimates().get("p1", {}).get("readings") == 40, agent.log)
    estimate = client.estimates()["p1"]
    assert estimate["heat"] == 2.5 and estimate["anomaly"] > 1 and estimate["rul"] > 0
    assert {"heat", "anomaly"} <= set(estimate["alerts"])
    until(lambda: any(one["rule"] == "heat" for one in client.alerts()), agent.log)
    (alert,) = [one for one in client.alerts() if one["rule"] == "heat"]
    assert (
        alert["message"] == "p1 runs hot: its score is 2.5, and 2 is the limit. Have it inspected."
    )

    def heard(part):
        return [one.payload for one in list(client.heard) if part in one.topic]

    until(lambda: heard("_heat/config") and heard("/DBIRTH/"), agent.log)
    assert json.loads(heard("_heat/config")[0])["name"] == "Heat score"
    birth = wire.payload_class().FromString(heard("/DBIRTH/")[0])
    assert b"heat" in [metric.name for metric in birth.metrics]

    assert agent.metric("wearline_asset_heat", asset="p1") == 2.5
    assert agent.metric("wearline_asset_alert", rule="heat") == 1
    assert "# HELP wearline_asset_heat Degrees, in fifties.\n" in agent.get("/metrics")[1]

    for _ in range(2):  # the second time, all of it comes from the checkpoint
        (fleet,) = json.loads(agent.get("/api/fleets")[1])
        declared = {"name": "heat", "label": "Heat score", "limit": 2, "alert": "heat"}
        assert fleet["signals"][1] == declared | {"raised": "runs hot", "names_sensors": False}
        detail = json.loads(agent.get("/api/assets/pumps/p1/detail")[1])
        charted = np.array([point["heat"] for point in detail["track"]], float)
        np.testing.assert_allclose(charted, HEATS, rtol=1e-6)
        assert "heat" in [one["rule"] for one in detail["alerts"]]
        agent.stop()
        agent.start()


@pytest.mark.parametrize("flags", [(), ("--last",), ("--detail",)])
def test_it_is_in_predict(registered, flags, tmp_path):
    (bundle := tmp_path / "pumps.bundle").write_bytes(settings_of(**FLEET).bundle.to_bytes())
    lines = [f"p1,{k + 1},{OIL[k]},{VIB[k]}\n" for k in range(40)]
    (readings := tmp_path / "readings.csv").write_text("".join(["asset,hours,oil_c,vib\n", *lines]))
    rows = list(csv.DictReader(io.StringIO(wearline("predict", bundle, readings, *flags))))
    found = [float(row["heat"] or "nan") for row in rows]
    np.testing.assert_allclose(found, HEATS[-1:] if "--last" in flags else HEATS, rtol=1e-6)
    assert float(rows[-1]["anomaly"]) > 1


def test_its_alarm_sets_when_the_alert_fires_and_resolves(registered):
    oil = np.repeat([60, 125, 60, 125, 95, 60], [5, 2, 5, 6, 20, 10])
    alerts = feed_rows(bare(learn="500", sensors=["oil_c"]), oil_c=oil)
    # Three steps over 100, and then four under 90. Each counts once the next step has begun.
    assert [(one["state"], one["age"]) for one in alerts] == [("firing", 16), ("resolved", 43)]
    assert alerts[1]["message"] == "a has cooled down."


@pytest.mark.parametrize("threshold", ["oil_c>=95", "oil_c>=150", "oil_c<=5"])
def test_it_reads_degrees_whatever_limit_the_sensor_has(registered, threshold):
    monitor = bare(threshold=threshold)
    feed_rows(monitor, oil_c=np.full(9, 120.0))
    (estimate,) = monitor.estimates()
    assert estimate["heat"] == pytest.approx(2.4) and "heat" in estimate["alerts"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_reads_degrees_under_a_trained_bundle_that_allows_for_the_load(registered):
    history, live = (
        unseen(count, seed).rename(columns={"temperature": "oil_c"})
        for count, seed in ((12, 1), (1, 2))
    )
    scored = predict(train(history, model="hmm", conditions="load"), live)
    assert scored["heat"].notna().mean() > 0.9
    assert np.nanmax(np.abs(50 * scored["heat"].to_numpy() - live["oil_c"].to_numpy())) < 1e-3


def test_a_fleet_that_it_does_not_apply_to_has_no_trace_of_it(registered):
    monitor = bare(learn="20", sensors=["vib"])
    feed_rows(monitor, vib=VIB)
    assert "heat" not in monitor.estimates()[0]


def test_normal_moves_one_detector_alone(registered):
    monitor, noise = bare(**FLEET | {"learn": "100"}), np.random.default_rng(0).normal(size=200)
    feed_rows(monitor, oil_c=125 + noise, vib=3 + (np.arange(200) > 150) + noise[::-1] / 10)
    (before,) = monitor.estimates()
    apply_event(monitor, Event(before["asset"], "normal"), 0.0)
    (after,) = monitor.estimates()
    assert before["anomaly"] > 1 > after["anomaly"]
    assert [after[key] for key in ("rul", "heat")] == [before[key] for key in ("rul", "heat")]
