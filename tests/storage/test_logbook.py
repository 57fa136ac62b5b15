"""Acknowledging, shelving and the timeline, on a store with no agent around it."""

import gzip
import json
import time
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.fleets import readings, unseen
from tests.support.needs import ROOT
from tests.support.stores import new_state, query
from wearline.domain.readings import Event
from wearline.ingest.documents import Refusal
from wearline.ingest.events import parse_event
from wearline.monitor.events import import_history
from wearline.monitor.settings import MonitorSettings
from wearline.storage import logbook, transfer
from wearline.storage.store import Store

DAY = 86_400
RELEASED_STORE = ROOT / "tests/fixtures/format-1/state.db.gz"


class Pump:
    def __init__(self, bundle, folder):
        folder.mkdir(exist_ok=True)
        self.bundle, self.folder, self.now = bundle, folder, time.time()
        self.life = unseen(1, bundle.schema.clock)
        self.reopen()

    def reopen(self, bundle=None):
        """As after a crash: nothing is saved first."""
        self.state = new_state(self.folder)
        self.state.recover()
        self.state.adopt({"pumps": MonitorSettings(bundle or self.bundle)})
        self.state.commit()
        self.fleet = self.state.fleets["pumps"]

    def feed(self, rows):
        self.state.begin_turn()
        self.state.feed(self.fleet, readings(self.bundle, rows), np.full(len(rows), self.now))
        self.state.commit()
        self.state.begin_turn()
        self.state.catch_up(self.now)
        self.state.commit()

    def send(self, event, commit=True, **more):
        zone = UTC if self.bundle.schema.clock == "wall" else None
        parsed = parse_event(json.dumps({"event": event, **more}).encode(), "pump-1", zone)
        report, self.last_id = self.state.apply(self.fleet, parsed, self.now)
        if commit:
            self.state.commit()
        if report.refusals:
            raise ValueError(report.refusals[0])
        return bool(report.applied)

    def shelve(self, rule, length, **more):
        return self.send("shelved", rule=rule, **{"for": length}, **more)

    def wait(self, seconds):
        """Returns what shelves held back."""
        self.now += seconds
        self.state.news.unshelved = []
        self.state.pass_time(self.now)
        self.state.commit()
        return [(one["rule"], one["state"]) for one in self.state.news.unshelved]

    def fall_silent(self):
        self.state.mark_stale(self.fleet, ["pump-1"])
        self.state.commit()

    @property
    def alerts(self):
        shown = next(self.fleet.monitor.current(["pump-1"])).live.alerts[0]
        return {one["rule"]: one for one in shown}

    def events(self, *keys):
        found = [one for one in self.fleet.timeline("pump-1") if one["kind"] == "event"]
        return [tuple(one[key] for key in keys) for one in reversed(found)]


@pytest.fixture
def pump(bundle, tmp_path):
    return Pump(bundle("hmm"), tmp_path / "state")


def test_marks_outlast_a_crash_a_rerun_a_new_bundle_and_an_export(pump, bundle, tmp_path):
    pump.feed(pump.life.drop(index=5))
    assert pump.send("acknowledged", rule="stop-soon", by="Ana", note="<b>ordered</b>", id="a")
    assert pump.shelve("plan-repair", "7d", id="s")

    def marks(pump):
        return {
            rule: (one["acknowledged"], one["shelved_until"]) for rule, one in pump.alerts.items()
        }

    before = marks(pump)
    assert before["stop-soon"][0].items() >= {"by": "Ana", "note": "<b>ordered</b>"}.items()
    assert before["plan-repair"][1] and not before["plan-repair"][0] and not before["stop-soon"][1]
    pump.reopen()
    assert marks(pump) == before
    pump.feed(pump.life[5:6])
    assert any(report.was_rerun for _, report in pump.state.news.reports)
    assert marks(pump) == before
    pump.reopen(bundle("countdown"))
    assert marks(pump) == before

    with transfer.opened(pump.folder) as state, (tmp_path / "export").open("wb") as file:
        transfer.export_state(state.store, lambda *_: True, file)
    with transfer.opened(tmp_path / "other") as state:
        transfer.import_state(state.store, lambda *_: True, tmp_path / "export")
    other = Pump(bundle("hmm"), tmp_path / "other")
    assert marks(other) == before
    assert other.fleet.timeline("pump-1") == pump.fleet.timeline("pump-1")
    assert other.send("acknowledged", rule="stop-soon", id="a") is False
    assert other.send("withdrawn", of="a") and other.send("withdrawn", of="s")
    assert set(marks(other).values()) == {(None, None)}


def test_an_acknowledgement_is_for_one_firing(pump):
    pump.feed(pump.life[:20])
    with pytest.raises(ValueError, match="not firing"):
        pump.send("acknowledged", rule="stale")
    with pytest.raises(ValueError, match="no such alert rule"):
        pump.shelve("stael", "1d")
    pump.fall_silent()
    assert pump.send("acknowledged", rule="stale", by="Ana", id="a")
    pump.feed(pump.life[20:21])
    pump.fall_silent()
    assert pump.send("acknowledged", rule="stale", by="Ana", id="a") is False
    assert pump.alerts["stale"]["acknowledged"] is None
    assert pump.send("acknowledged", rule="stale", by="Bo") and pump.send(
        "withdrawn", of=pump.last_id
    )
    assert pump.alerts["stale"]["acknowledged"] is None


@pytest.mark.parametrize("commit", [True, False])
@pytest.mark.parametrize("known_by", [{}, {"id": "WO-1"}, {"at": 15}])
@pytest.mark.parametrize(
    "event",
    [
        {"event": "acknowledged", "rule": "stale"},
        {"event": "shelved", "rule": "stale", "for": "1h"},
        {"event": "replaced"},
    ],
    ids=lambda event: event["event"],
)
def test_any_event_is_safe_to_repeat_and_can_be_withdrawn(pump, event, known_by, commit):
    pump.feed(pump.life[:20])
    pump.fall_silent()

    def effect():
        alert = pump.alerts.get("stale", {})
        return pump.fleet.monitor.life("pump-1"), alert.get("acknowledged"), alert.get("shelved")

    assert pump.send(**event, **known_by, note="once", commit=commit) is True
    name, after = pump.last_id, effect()
    assert after != (1, None, None)
    assert pump.send(**event, **known_by, note="once", commit=commit) is False
    assert (pump.last_id, effect()) == (name, after)
    assert pump.send("withdrawn", of=name, id="w", commit=commit) is True
    assert pump.send("withdrawn", of=name, id="w", commit=commit) is False
    assert effect() == (1, None, None)
    assert sorted(pump.events("event", "id", "note", "withdrawn")) == [
        (event["event"], name, "once", True),
        ("withdrawn", "w", None, False),
    ]
    assert pump.send("withdrawn", of="w") and effect() == after


def test_another_note_makes_another_event(pump):
    pump.feed(pump.life[:20])
    sent = [pump.send("serviced", note=note) for note in ("greased", "aligned", "aligned")]
    assert sent == [True, True, False] and pump.events("note") == [("greased",), ("aligned",)]


def test_alerts_that_fired_under_the_released_format_can_be_marked(tmp_path):
    (tmp_path / "state.db").write_bytes(gzip.decompress(RELEASED_STORE.read_bytes()))
    state = new_state(tmp_path)
    state.recover(every_fleet=True)
    fleet, asset, rule = next(
        (fleet, asset, rule)
        for fleet in state.fleets.values()
        for asset in fleet.monitor.assets
        for rule in fleet.monitor.firing(asset)
    )
    state.apply(fleet, Event(asset, "acknowledged", rule=rule, by="Ana"), 2e9)
    state.apply(fleet, Event(asset, "shelved", rule=rule, seconds=60), 2e9)
    state.commit()
    assert fleet.monitor.state.extras[asset].alerts[rule]["acknowledged"]["by"] == "Ana"
    state.pass_time(2e9 + 61)
    (alert,) = state.news.unshelved
    assert (alert["asset"], alert["rule"], alert["state"]) == (asset, rule, "firing")
    assert alert.keys() == fleet.monitor.mark_stale([asset])[0].keys()


def test_a_mark_may_come_after_its_withdrawal(pump):
    pump.feed(pump.life)
    assert pump.send("withdrawn", of="s") and pump.shelve("stop-soon", "1d", id="s")
    assert pump.alerts["stop-soon"]["shelved_until"] is None


def test_the_end_of_a_shelf_tells_what_is_still_news(pump):
    pump.feed(pump.life[:20])
    pump.shelve("stale", "1d")
    pump.fall_silent()
    assert pump.alerts["stale"]["shelved_until"]
    pump.feed(pump.life[20:21])
    assert pump.wait(DAY + 1) == []  # it came and went unseen

    pump.shelve("stale", "2 days")
    pump.fall_silent()
    assert pump.wait(DAY) == []
    pump.reopen()
    assert pump.wait(DAY + 1) == [("stale", "firing")]
    assert pump.alerts["stale"]["shelved_until"] is None

    pump.shelve("stale", "1w", id="long")
    pump.feed(pump.life[21:22])
    pump.send("withdrawn", of="long")
    assert pump.wait(0) == [("stale", "resolved")]
    pump.reopen()
    assert pump.wait(30 * DAY) == []


def test_the_timeline_dates_imported_repairs_and_places_services(bundle, tmp_path):
    pump = Pump(bundle("wall"), tmp_path / "state")
    past = readings(pump.bundle, pump.life[:60])
    repair = Event("pump-1", "replaced", "WO-7", past.times[19])
    report, _ = import_history(pump.fleet.monitor, "pump-1", [past[1:]], [repair], pump.now)
    pump.state.note_report(pump.fleet, report)
    pump.feed(pump.life[60:61])
    pump.send("serviced", at=past.times[40], by="Bo", note="greased")
    hours = (past.times[40] - past.times[19]) / 3600
    assert pump.events("event", "life", "age", "note") == [
        ("replaced", 1, None, None),
        ("serviced", 2, pytest.approx(hours), "greased"),
    ]
    dates = [np.datetime64(date[:-1], "s").astype(int) for (date,) in pump.events("time")]
    assert dates == [past.times[19], past.times[40]]


@pytest.mark.parametrize("name", ["hmm", "wall"])
def test_the_timeline_is_in_the_order_in_which_things_happened(bundle, tmp_path, monkeypatch, name):
    pump = Pump(bundle(name), tmp_path / "state")
    monkeypatch.setattr(time, "time", lambda: pump.now)
    pump.feed(pump.life[:20])
    for step in (lambda: pump.send("serviced"), pump.fall_silent, lambda: pump.send("failed")):
        pump.now += 600
        step()
    found = pump.fleet.timeline("pump-1")
    assert [one.get("event") or one["state"] for one in found][2:] == ["firing", "serviced"]
    assert found[0]["time"] == found[1]["time"] and not any(one.get("waiting") for one in found)


def test_a_restless_alert_fills_no_disk_and_pushes_no_note_out(pump, monkeypatch):
    monkeypatch.setattr(logbook, "KEPT", 5)
    pump.feed(pump.life[:20])
    pump.send("serviced", note="greased")
    for row in range(20, 30):
        pump.fall_silent()
        pump.send("acknowledged", rule="stale")
        pump.feed(pump.life[row : row + 1])
    kept = query(pump.folder, "SELECT kind, count(*) FROM logbook GROUP BY kind")
    assert dict(kept) == {"alert": 5, "event": 1, "mark": 5}
    assert ("greased",) in pump.events("note")


def test_a_store_from_before_the_logbook_gets_one(tmp_path):
    new_state(tmp_path).store.close()
    query(tmp_path, "DROP TABLE logbook")
    with Store.opening(tmp_path) as store:
        assert store.logbook("pumps", "pump-1", ["alert"]) == []


@pytest.mark.parametrize(
    ("given", "seconds"),
    [("7d", 7 * DAY), ("1.5 Hours", 5400), ("30m", 1800), (90, 90), ("2w", 14 * DAY)]
    + [(bad, None) for bad in (None, "", 0, -5, True, "400d", "1 month", "5ms", [1])],
)
def test_the_length_of_a_shelf(given, seconds):
    payload = json.dumps({"event": "shelved", "rule": "stale", "for": given}).encode()
    if seconds:
        assert parse_event(payload, "a", None).seconds == seconds
    else:
        with pytest.raises(Refusal, match="`for`"):
            parse_event(payload, "a", None)


@given(st.text() | st.integers(0, 9) | st.lists(st.text()) | st.just("x" * 5000))
def test_no_note_costs_a_repair_that_came_by_mqtt(note):
    payload = json.dumps({"event": "replaced", "note": note, "by": note}).encode()
    event = parse_event(payload, "a", None)
    assert len(event.note or "") <= 2000 and len(event.by or "") <= 100
    assert "\x1b" not in f"{event.note}{event.by}"
