"""That an event does what it says, at the time that it says, on a store with no agent around it."""

import time

import numpy as np
import pytest

from tests.monitor.test_repairs import two_parts
from tests.storage.test_logbook import DAY, Pump
from tests.support.fleets import readings
from wearline.domain.readings import Event
from wearline.monitor.estimate import iso_time
from wearline.monitor.events import import_history
from wearline.monitor.span import is_of_this_life, span

HOUR = 3600


@pytest.fixture
def pumps(bundle, tmp_path, monkeypatch):
    """Makes a pump. On a wall clock its life's last reading is `behind` seconds old."""

    def make(name, behind=0.0):
        pump = Pump(bundle(name), tmp_path / "state")
        pump.now //= 1
        monkeypatch.setattr(time, "time", lambda: pump.now)
        if name == "wall":
            pump.life["time"] += pump.now - behind - pump.life["time"].max()
        return pump

    return make


def estimate(pump, *keys):
    (found,) = pump.fleet.monitor.estimates()
    return tuple(found.get(key) for key in keys)


def imported(pump, frame, *events):
    past = readings(pump.bundle, frame)
    report, _ = import_history(pump.fleet.monitor, "pump-1", [past[1:]], events, pump.now)
    pump.state.note_report(pump.fleet, report)
    pump.state.commit()


@pytest.mark.parametrize("seed", range(6))
def test_a_past_replacement_applies_at_once_however_the_old_readings_come(pumps, seed):
    pump, random = pumps("wall", behind=3 * DAY), np.random.default_rng(seed)
    late = random.permutation(np.arange(len(pump.life) - 12, len(pump.life)))[: 2 * seed]
    pump.feed(pump.life.drop(index=late))
    assert pump.alerts
    pump.send("replaced", at=pump.now - DAY)
    wanted = (2, 0, [], iso_time(pump.now - DAY))
    for row in (*late, 0):
        assert estimate(pump, "life", "readings", "alerts", "time") == wanted
        pump.feed(pump.life.loc[[row]])
        if random.random() < 0.3:
            pump.reopen()
    pump.now, right = 100.0, pump.now  # The gateway boots with no clock.
    pump.feed(pump.life[:1])
    assert estimate(pump, "life", "readings", "alerts", "time") == wanted
    pump.now = right
    pump.feed(pump.life[:1].assign(time=pump.now))
    assert estimate(pump, "life", "age", "readings") == (2, 24, 1)


def test_now_is_the_clock_when_the_readings_run_behind(pumps):
    pump = pumps("wall")
    pump.feed(pump.life[:-8])
    assert pump.send("replaced", at="now")
    replaced = pump.now
    for row in range(-8, 0):
        pump.now += HOUR
        assert not pump.fleet.monitor.pass_time(HOUR, 1.5 * HOUR)
        pump.feed(pump.life.iloc[[row]])
    assert estimate(pump, "life", "readings", "alerts", "time") == (2, 0, [], iso_time(replaced))
    assert pump.events("event", "time") == [("replaced", iso_time(replaced))]
    ended = [one["time"] for one in pump.fleet.timeline("pump-1") if one.get("state") == "resolved"]
    assert set(ended) == {iso_time(replaced)}


@pytest.mark.parametrize("off", [-400 * DAY, 8 * HOUR])
def test_now_follows_the_readings_of_a_clock_that_is_plainly_wrong(pumps, off):
    pump = pumps("wall")
    pump.life["time"] += pump.now + off - pump.life["time"][49]
    pump.feed(pump.life[:50])
    pump.send("replaced", at="now")
    pump.feed(pump.life[50:60])
    assert estimate(pump, "life", "age", "readings") == (2, 10, 10)


@pytest.mark.parametrize("when", [{}, {"at": "now"}])
@pytest.mark.parametrize("name", ["hmm", "wall"])
def test_a_silent_machines_new_part_counts_from_its_replacement(pumps, name, when):
    pump = pumps(name)
    pump.feed(pump.life)
    pump.now += 40 * DAY
    pump.fall_silent()
    assert [pump.send("replaced", **when), pump.send("replaced", **when)] == [True, False]
    replaced = iso_time(pump.now)
    pump.now += DAY
    pump.reopen()
    assert estimate(pump, "life", "time", "alerts") == (2, replaced, [])


def test_a_planned_replacement_waits_for_the_clock(pumps):
    pump = pumps("wall", behind=3 * DAY)
    pump.feed(pump.life)
    pump.send("replaced", at=pump.now + DAY)
    assert pump.state.news.reports[-1][1].waits and estimate(pump, "life") == (1,)
    pump.wait(DAY)
    pump.feed(pump.life[-1:])
    assert estimate(pump, "life", "time") == (2, iso_time(pump.now))


@pytest.fixture
def suspected(pumps):
    pump, (frame, end) = pumps("hmm"), two_parts()
    pump.feed(frame[: end + 20].assign(asset="pump-1"))
    assert list(pump.alerts) == ["looks-repaired"]
    return pump, end


def test_a_service_now_is_no_answer_about_an_earlier_repair(suspected):
    pump, end = suspected
    pump.send("serviced", at="now")
    assert pump.events("event", "age") == [("serviced", end + 20)]
    assert list(pump.alerts) == ["looks-repaired"]
    pump.send("replaced", at="now")
    assert estimate(pump, "life", "age", "readings") == (2, 0, 0)


def test_a_denied_repair_can_be_taken_back_and_denied_again(suspected):
    pump, _ = suspected
    first = pump.alerts["looks-repaired"]
    for name in ("no", "no again"):
        pump.send("withdrawn", of=pump.alerts["looks-repaired"]["id"], id=name)
        assert "looks-repaired" not in pump.alerts
        assert pump.fleet.timeline("pump-1")[0]["denies_repair"]
        pump.send("withdrawn", of=name)
        again = pump.alerts["looks-repaired"]
        assert [again[key] for key in ("first_id", "at")] == [first["id"], first["at"]]


@pytest.mark.parametrize(
    ("first", "other"),
    [
        ({"event": "replaced", "at": 15}, {"at": 16}),
        ({"event": "replaced", "at": 15}, {"at": "now"}),
        ({"event": "replaced"}, {"event": "failed"}),
        ({"event": "installed", "age": 5}, {"age": 50}),
        ({"event": "serviced", "note": "greased"}, {"note": "aligned"}),
        ({"event": "shelved", "rule": "stale", "for": "1d"}, {"for": "7d"}),
        ({"event": "acknowledged", "rule": "stale", "outcome": "confirmed"}, {"by": "Bo"}),
    ],
)
def test_an_id_that_comes_again_with_other_content_is_a_conflict(pumps, first, other):
    pump = pumps("hmm")
    pump.feed(pump.life[:20])
    pump.fall_silent()
    assert pump.send(**first, id="WO-1")
    before = pump.fleet.timeline("pump-1")
    pump.now += 90
    pump.reopen()
    assert pump.send(**first, id="WO-1") is False
    (field,) = other
    with pytest.raises(ValueError, match=f"'WO-1' has come before with another `{field}`"):
        pump.send(**first | other, id="WO-1")
    assert pump.fleet.timeline("pump-1") == before


@pytest.mark.parametrize("event", ["replaced", "failed", "retired"])
def test_withdrawing_an_ending_brings_the_old_alerts_back(pumps, event):
    pump = pumps("hmm")
    pump.feed(pump.life)
    pump.send("acknowledged", rule="stop-soon", by="Ana", id="seen")
    before, ids = pump.alerts, {one["id"] for one in pump.alerts.values()}
    for name in ("mistake", "another"):
        pump.now += HOUR
        pump.send(event, id=name)
        pump.reopen()
        pump.state.news.alerts = []
        pump.send("withdrawn", of=name)
        sent = {one["rule"]: one for one in pump.state.news.alerts}
        assert sent.keys() == before.keys() == pump.alerts.keys()
        for rule, old in before.items():
            same = ("first_id", "time", "age", "acknowledged")
            assert [pump.alerts[rule][key] for key in same] == [old[key] for key in same]
            assert (sent[rule]["first_id"], sent[rule]["restores"]) == (old["id"], old["id"])
            assert sent[rule]["id"] not in ids
            ids.add(sent[rule]["id"])
    pump.send("withdrawn", of="seen")
    assert pump.alerts["stop-soon"]["acknowledged"] is None


def test_a_shelf_ends_with_the_figures_of_that_day(pumps):
    pump = pumps("hmm")
    pump.feed(pump.life[:20])
    pump.shelve("plan-repair", "7d")
    pump.feed(pump.life[20:-3])
    (fired,) = (one for one in pump.state.news.alerts if one["rule"] == "plan-repair")
    before = pump.alerts["plan-repair"]
    pump.wait(8 * DAY)
    (told,), (rul, age) = pump.state.news.unshelved, estimate(pump, "rul", "age")
    assert (told["id"], told["age"], told["rul"]) == (fired["id"], age, pytest.approx(rul))
    assert rul < 10 < fired["rul"] and f"about {rul:.2g} cycles left" in told["message"]
    assert pump.alerts["plan-repair"] == before | {"shelved": None, "shelved_until": None}


def test_readings_after_a_failure_leave_the_repair_in_doubt(pumps):
    pump = pumps("hmm")
    last, new = len(pump.life), pump.life.assign(cycle=pump.life["cycle"] + len(pump.life))
    pump.feed(pump.life)
    pump.send("failed", at=last)
    assert estimate(pump, "status", "repair_known") == ("failed", None)
    pump.feed(new[:1])
    pump.reopen()
    assert estimate(pump, "repair_known") == (False,)
    pump.send("replaced", at=last, id="repair")
    assert estimate(pump, "life", "repair_known") == (2, None)
    pump.send("withdrawn", of="repair")
    assert estimate(pump, "repair_known") == (False,)
    pump.feed(new[1:60])
    assert estimate(pump, "repair_known") == (None,)


@pytest.mark.parametrize(("name", "known"), [("hmm", False), ("wall", None)])
def test_an_imported_count_has_no_time(pumps, name, known):
    pump = pumps(name)
    imported(pump, pump.life[:50])
    pump.now += 5
    pump.feed(pump.life[10:11])
    pump.reopen()
    assert estimate(pump, "time_known") == (known,)
    pump.feed(pump.life[50:51])
    assert estimate(pump, "time_known") == (None,)


def test_imported_counts_are_in_order_in_the_timeline(pumps):
    pump = pumps("hmm")
    log = [("serviced", 70.0), ("replaced", 30.0), ("serviced", 10.0), ("failed", 30.0)]
    imported(pump, pump.life[:80], *(Event("pump-1", kind, at=at) for kind, at in log))
    assert pump.events("at", "event") == sorted((at, kind) for kind, at in log)


def test_an_imports_alert_has_the_date_of_its_last_reading(pumps):
    pump = pumps("wall", behind=5 * DAY)
    times = pump.life["time"]
    imported(pump, pump.life[:-15], Event("pump-1", "serviced", at=times[20]))
    pump.feed(pump.life[-15:])
    pump.send("replaced", at=pump.now - DAY)
    found = pump.fleet.timeline("pump-1")[::-1]
    assert [one.get("event") or (one["rule"], one["state"]) for one in found] == [
        "serviced",
        *(
            (rule, state)
            for state in ("firing", "resolved")
            for rule in ("plan-repair", "stop-soon")
        ),
        "replaced",
    ]
    assert found[1]["time"] == iso_time(times.iloc[-16])


def test_the_span_of_a_life_is_on_the_meter_that_the_device_sends(pumps):
    pump = pumps("hmm")
    monitor, last = pump.fleet.monitor, len(pump.life)
    pump.feed(pump.life)
    assert span(monitor, "pump-1") == {"began": 0, "newest": last}
    assert is_of_this_life(monitor, "pump-1", last, pump.now)
    pump.send("replaced")
    assert span(monitor, "pump-1") == {"began": last, "newest": None}
    pump.feed(pump.life[:12])
    assert span(monitor, "pump-1") == {"began": 0, "newest": 12}
    assert [is_of_this_life(monitor, "pump-1", at, pump.now) for at in (last, 12)] == [False, True]


def test_the_alerts_of_an_import_on_a_usage_count_are_of_today(pumps):
    pump = pumps("hmm")
    imported(pump, pump.life)
    assert {one["time"] for one in pump.alerts.values()} == {iso_time(pump.now)}


@pytest.mark.parametrize("name", ["hmm", "countdown"])
def test_a_failure_stands_while_the_readings_are_still_the_old_parts(pumps, name):
    pump = pumps(name)
    worn, last = pump.life[-12:], len(pump.life) - 12
    pump.feed(pump.life[:last])
    pump.send("failed", at=last)
    for count in range(1, 11):
        pump.feed(worn[count - 1 : count])
        assert estimate(pump, "status", "rul", "advice") == ("failed", 0, "failed")
    pump.feed(worn[10:])
    assert estimate(pump, "repair_known") == (False,) and estimate(pump, "status") != ("failed",)


def test_a_failure_ends_with_the_first_reading_of_a_new_part(pumps):
    pump = pumps("hmm")
    last = len(pump.life)
    pump.feed(pump.life)
    pump.send("failed", at=last)
    pump.feed(pump.life[-1:].assign(cycle=last + 1))
    pump.feed(pump.life[:3].assign(cycle=np.arange(2, 5) + last))
    assert estimate(pump, "status") != ("failed",)
