"""Shelves, withdrawals and the track record after long use, a backlog or a wrong clock."""

import numpy as np
import pandas as pd
import pytest

from tests.storage.test_logbook import DAY, Pump
from tests.support.configured import settings_of
from tests.support.fleets import readings, unseen
from tests.support.gearing import FLEET, Machine
from wearline.domain.readings import Event
from wearline.monitor.acknowledgements import is_shelved
from wearline.monitor.events import import_history
from wearline.monitor.record import dating
from wearline.storage import logbook


@pytest.fixture
def pump(bundle, tmp_path):
    pump = Pump(bundle("hmm"), tmp_path / "state")
    pump.feed(pump.life)
    return pump


def test_a_mark_that_has_left_the_logbook_can_be_withdrawn(pump):
    pump.shelve("stop-soon", "30d", id="shelf")
    pump.send("acknowledged", rule="stop-soon", id="seen")
    for number in range(logbook.KEPT + 1):
        pump.shelve("stale", "1d", id=f"later {number}")
    pump.reopen()
    assert pump.send("withdrawn", of="shelf") and pump.wait(1) == [("stop-soon", "firing")]
    assert pump.alerts["stop-soon"]["acknowledged"]["id"] == "seen"
    assert pump.send("withdrawn", of="seen") and not pump.alerts["stop-soon"]["acknowledged"]


def test_the_withdrawal_of_an_unknown_id_says_so_and_waits_for_its_event(pump):
    def withdrawn(name):
        return pump.state.apply(pump.fleet, Event("pump-1", "withdrawn", of=name), pump.now)[0]

    pump.send("serviced", id="known")
    assert (withdrawn("known").unmatched, withdrawn("early").unmatched) == (None, "early")
    pump.send("replaced", id="early")
    assert pump.fleet.monitor.life("pump-1") == 1


@pytest.mark.parametrize("kind", ["serviced", "replaced", "nothing"])
def test_cancelled_bookings_make_way_for_events_that_count(pump, monkeypatch, kind):
    monkeypatch.setattr(dating, "MOST_EVENTS", 16)
    pump.send("serviced", id="real", at=30)
    for number in range(40):
        if kind != "nothing":
            pump.send(kind, id=f"booked {number}", at=50)
        pump.send("withdrawn", of=f"booked {number}")
    assert not pump.send(kind.replace("nothing", "replaced"), id="booked 0", at=50)
    assert pump.send("replaced")
    assert pump.fleet.monitor.life("pump-1") == 2
    assert pump.fleet.monitor.state.read_record("pump-1").facts.events[0].key == "id real"


@pytest.mark.parametrize("restarts", [False, True])
def test_a_shelf_set_while_the_clock_ran_ahead_keeps_its_length(pump, restarts):
    pump.now += 365 * DAY
    pump.shelve("stop-soon", "2d")
    assert pump.wait(1) == []
    for seconds in (-365 * DAY, 2 * DAY - 60):
        if restarts:
            pump.reopen()
        assert pump.wait(seconds) == []
    assert pump.wait(120) == [("stop-soon", "firing")]


def test_a_shelf_outlasts_a_boot_with_no_clock(pump):
    pump.shelve("stop-soon", "2d")
    right = pump.now
    assert pump.wait(100 - right) == pump.wait(right + DAY) == []


def eight_lives():
    lives, start = [], 0
    for seed in range(8):
        life = unseen(1, seed=seed)
        lives.append(life.assign(cycle=life["cycle"] + start))
        start = lives[-1]["cycle"].max()
    return [(life, Event("pump-1", "failed", at=float(life["cycle"].max()))) for life in lives]


@pytest.mark.parametrize("way", ["in turn", "events last", "events first", "newest first"])
def test_failures_in_a_backlog_count_as_those_that_came_live(bundle, tmp_path, way):
    live, late = (Pump(bundle("hmm"), tmp_path / name) for name in ("live", "late"))
    for life, failure in eight_lives():
        live.feed(life)
        live.state.apply(live.fleet, failure, live.now)
    lives, failures = map(list, zip(*eight_lives(), strict=True))
    in_turn = [one for pair in zip(lives, failures, strict=True) for one in pair]
    orders = {"events last": lives + failures, "events first": failures + lives}
    for one in (orders | {"in turn": in_turn, "newest first": in_turn[::-1]})[way]:
        if isinstance(one, Event):
            late.state.apply(late.fleet, one, late.now)
        else:  # No turn of the loop has begun, so revisions wait.
            late.state.feed(late.fleet, readings(late.bundle, one), np.full(len(one), late.now))
    while late.state.has_pending:
        late.state.begin_turn()
        late.state.catch_up(late.now)
    found, wanted = late.fleet.track_record(), live.fleet.track_record()
    assert found["failures"] == wanted["failures"] == 8
    assert found["error"] == pytest.approx(wanted["error"], rel=0.05)


def test_imported_failures_stay_out_of_the_track_record(bundle, tmp_path):
    pump, (lives, failures) = (
        Pump(bundle("hmm"), tmp_path / "state"),
        zip(*eight_lives(), strict=True),
    )
    past = readings(pump.bundle, pd.concat(lives).drop(index=9))
    report, _ = import_history(pump.fleet.monitor, "pump-1", [past[1:]], failures, pump.now)
    pump.state.note_report(pump.fleet, report)
    pump.feed(lives[6].loc[[9]])
    assert pump.fleet.track_record()["failures"] == 0


def test_a_shelved_warning_is_told_when_it_turns_critical(tmp_path):
    machine = Machine(tmp_path)
    machine.warn("winding")
    machine.shelve("2d")
    (worse,) = machine.run(5, winding=80)
    assert not is_shelved(machine.fleet.monitor, worse) and machine.marked("shelved") == set()
    assert machine.wait(3 * DAY) == []
    machine.shelve("2d")
    assert is_shelved(machine.fleet.monitor, worse)
    assert machine.wait(3 * DAY) == [("generator", "critical", "firing")]


def test_a_critical_alert_steps_down_when_the_sensitivity_is_lowered(tmp_path):
    machine = Machine(tmp_path, sensitivity="4")
    assert machine.run(30, winding=3)[-1]["level"] == "critical"
    machine.settings = settings_of(**FLEET, time_column="time", sensitivity="0.25")
    machine.reopen()
    changes = [(one["level"], one["state"]) for one in machine.state.news.alerts]
    assert changes == [("critical", "resolved"), ("warning", "firing")]
    assert machine.run(10, winding=3) == []
