"""Closing alerts as confirmed or false alarms, on a store with no agent around it."""

import json
import threading
from collections import Counter
from datetime import UTC

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import wearline
from tests.support.configured import settings_of
from tests.support.gearing import GEARBOX, HOUR, Machine
from tests.support.stores import query
from wearline import Readings
from wearline.ingest.documents import Refusal
from wearline.ingest.events import parse_event
from wearline.monitor.closing import whole_alerts
from wearline.storage import logbook
from wearline.telemetry.counters import Counters
from wearline.web.routes import Routes

RULES = [{"name": name, "level": "warning", "when": f"{name} > 5"} for name in ("hot", "loud")]


class Oven(Machine):
    """It has two plain rules, so each reading says which alerts stand."""

    def __init__(self, folder):
        self.settings = settings_of(time_column="time", alerts=RULES)
        self.folder, self.now, self.next_time = folder, 1.8e9, 1.7e9
        self.reopen()
        self.stand()

    def stand(self, *rules):
        columns = self.settings.bundle.schema.columns
        values = np.array([[9.0 * (name in rules) for name in columns]] * 5)
        times, self.next_time = self.next_time + HOUR * np.arange(5), self.next_time + 5 * HOUR
        self.state.news.alerts = []
        self.state.begin_turn()
        self.state.feed(self.fleet, Readings(["m"] * 5, times, values), np.full(5, self.now))
        self.state.commit()
        assert set(self.fleet.monitor.firing("m")) == set(rules)
        return self.state.news.alerts


def close(machine, outcome, **more):
    return machine.send("acknowledged", outcome=outcome, **more)


def record(machine):
    closed = machine.fleet.track_record()["closed_alerts"]
    return {one["rule"]: (one["confirmed"], one["false_alarm"]) for one in closed}


@pytest.fixture
def oven(tmp_path):
    return Oven(tmp_path)


def test_an_alert_counts_once_whatever_is_said_of_it(oven):
    oven.stand("hot")
    assert close(oven, "confirmed", rule="hot", id="first")
    assert oven.detail()["alerts"][0]["acknowledged"]["id"] == "first"
    assert not close(oven, "confirmed", rule="hot")
    assert oven.send("acknowledged", rule="hot", note="seen again")
    assert record(oven) == {"hot": (1, 0)}
    oven.stand()
    assert close(oven, " False_Alarm", rule="hot", id="second")
    assert not close(oven, "confirmed", rule="hot", id="first")
    assert record(oven) == {"hot": (0, 1)}
    oven.send("withdrawn", of="second", id="undo")
    assert record(oven) == {"hot": (1, 0)}
    oven.send("withdrawn", of="first")
    assert record(oven) == {}
    oven.send("withdrawn", of="undo")
    assert record(oven) == {"hot": (0, 1)}


def test_a_message_that_comes_again_does_not_close_the_next_alert(oven):
    oven.stand("hot")
    oven.send("acknowledged", rule="hot", id="WO-1")
    assert close(oven, "confirmed", rule="hot", id="WO-1")
    oven.stand()
    oven.stand("hot")
    assert not close(oven, "confirmed", rule="hot", id="WO-1")
    oven.send("withdrawn", of="overtaken")
    assert not close(oven, "confirmed", rule="hot", id="overtaken")
    assert record(oven) == {"hot": (1, 0)} and oven.detail()["alerts"][0]["outcome"] is None


def test_an_earlier_alert_is_named_by_any_of_its_ids_or_by_a_time(oven):
    (fired,), (ended,), between = oven.stand("hot"), oven.stand(), oven.next_time - HOUR
    oven.stand("hot")
    for outcome, name in (
        ("confirmed", {"of": fired["id"]}),
        ("false_alarm", {"of": ended["id"], "rule": "hot"}),
        ("confirmed", {"at": between, "rule": "hot"}),
    ):
        assert close(oven, outcome, **name)
        shown = [one["outcome"] for one in oven.fleet.timeline("m") if one["kind"] == "alert"]
        assert shown == [None, outcome, outcome] and sum(record(oven)["hot"]) == 1
    assert oven.detail()["alerts"][0]["acknowledged"] is None


def test_the_timeline_says_when_the_closed_alert_began(oven):
    (first,), _, _ = oven.stand("hot"), oven.stand(), oven.stand("hot")
    close(oven, "confirmed", of=first["id"], id="earlier")
    close(oven, "false_alarm", rule="hot", id="standing")
    shown = {one["id"]: one for one in oven.fleet.timeline("m")}
    later, earlier = (one["time"] for one in shown.values() if one.get("state") == "firing")
    assert earlier < later
    assert shown["earlier"]["alerts_began"] == [earlier]
    assert shown["standing"]["alerts_began"] == [later]


def test_an_outcome_with_no_alert_is_refused(oven):
    (fired,) = oven.stand("hot")
    for name, cause in (
        ({"rule": "loud"}, "no alert loud, so there is none to close"),
        ({"rule": "hoot"}, "no such alert rule; this fleet has hot, loud"),
        ({"of": "abc"}, "no alert with the id 'abc'"),
        ({"of": fired["id"], "rule": "loud"}, "no alert loud with the id"),
        ({"rule": "hot", "at": "2020-01-01T00:00:00Z"}, "no alert hot that began by"),
    ):
        with pytest.raises(ValueError, match=cause):
            close(oven, "confirmed", **name)
    assert record(oven) == {}


@pytest.mark.parametrize("outcome", ["true", "false", True, 0, ["confirmed"], {}, "x" * 9999])
def test_any_other_outcome_is_refused(outcome):
    payload = json.dumps({"event": "acknowledged", "rule": "hot", "outcome": outcome}).encode()
    with pytest.raises(Refusal, match="`outcome` must be confirmed or false_alarm"):
        parse_event(payload, "m", UTC)
    with pytest.raises(Refusal, match="needs `rule`, the name of the alert, or `of`"):
        parse_event(b'{"event": "acknowledged", "outcome": "confirmed"}', "m", UTC)


@pytest.mark.parametrize("ending", ["failed", "replaced", "retired"])
def test_an_alert_is_closed_after_its_life_has_ended(oven, ending):
    oven.stand("hot", "loud")
    close(oven, "false_alarm", rule="loud")
    oven.send(ending, id="WO-2")
    assert close(oven, "confirmed", rule="hot", id="WO-2")
    oven.reopen()
    assert record(oven) == {"hot": (1, 0), "loud": (0, 1)}
    oven.send("withdrawn", of="WO-2")
    assert record(oven) == {"loud": (0, 1)} and oven.fleet.monitor.life("m") == 1


def test_the_record_outlasts_a_new_config_and_moves_with_the_state(oven, tmp_path):
    oven.stand("hot")
    close(oven, "confirmed", rule="hot")
    oven.settings = settings_of(time_column="time", alerts=RULES[1:])
    oven.state.adopt({"fans": oven.settings})
    oven.state.commit()
    oven.fleet = oven.state.fleets["fans"]
    assert record(oven) == {"hot": (1, 0)}
    wearline("state", "export", "--state-dir", tmp_path, "-o", tmp_path / "moved", "--remove")
    oven.reopen()
    assert record(oven) == {}
    for _ in range(2):
        wearline("state", "import", tmp_path / "moved", "--state-dir", tmp_path / "other")
    oven.folder = tmp_path / "other"
    oven.reopen()
    close(oven, "false_alarm", rule="hot")
    assert record(oven) == {"hot": (0, 1)}


@pytest.mark.parametrize("seed", range(4))
def test_random_outcomes_in_a_short_logbook_give_the_plain_count(tmp_path, monkeypatch, seed):
    """An old outcome can be withdrawn too, if it is the only one that its alert was given."""
    monkeypatch.setattr(logbook, "KEPT", 4)
    random, oven = np.random.default_rng(seed), Oven(tmp_path)
    changes, standing, said = [], {}, []
    for turn in range(120):
        act = random.choice(["run", "close", "withdraw", "crash"], p=[0.35, 0.45, 0.1, 0.1])
        if act == "run":
            for alert in oven.stand(*(rule for rule in ("hot", "loud") if random.random() < 0.7)):
                own = standing.pop(alert["rule"], (alert["rule"], alert["id"]))
                standing |= {alert["rule"]: own} if alert["state"] == "firing" else {}
                changes.append(own)
        elif act == "close" and (known := [*changes[-4:], *standing.values()]):
            alert = known[random.integers(len(known))]
            outcome = str(random.choice(["confirmed", "false_alarm"]))
            assert close(oven, outcome, of=alert[1], id=f"e{turn}")
            said.append((f"e{turn}", alert, outcome))
        elif act == "withdraw":
            times = Counter(alert for _, alert, _ in said)
            if lone := [one for one in said if times[one[1]] == 1]:
                said.remove(gone := lone[random.integers(len(lone))])
                assert oven.send("withdrawn", of=gone[0])
        elif act == "crash":
            oven.reopen()
        last = {alert: outcome for _, alert, outcome in said}
        counts = Counter((rule, outcome) for (rule, _), outcome in last.items())
        assert record(oven) == {
            rule: (counts[rule, "confirmed"], counts[rule, "false_alarm"]) for rule, _ in counts
        }
    assert len(last) > 4
    assert query(tmp_path, "SELECT count(*) FROM logbook WHERE kind = 'outcome'") == [(4,)]


def test_components_count_apart_and_a_warning_that_turns_critical_once(tmp_path, monkeypatch):
    monkeypatch.setattr(logbook, "KEPT", 1)
    machine = Machine(tmp_path)
    machine.warn("winding", "oil")
    close(machine, "false_alarm", rule="anomaly")
    assert record(machine) == {"anomaly": (0, 2)}
    (worse,) = machine.run(5, winding=80, oil=3 * 0.3)
    assert (worse["component"], worse["level"]) == ("generator", "critical")
    machine.reopen()
    close(machine, "confirmed", of=worse["id"])
    routes = Routes(threading.Lock(), Counters(), lambda: machine.state.fleets, {})
    alerts = json.loads(routes.answer("/api/alerts").body)
    assert {one["component"]: one["outcome"] for one in alerts} == {
        "generator": "confirmed",
        GEARBOX: "false_alarm",
    }
    last = machine.run(200)[-1]
    close(machine, "confirmed", rule="anomaly", component=last["component"])
    right = 1 + (last["component"] == GEARBOX)
    families = text_string_to_metric_families(routes.answer("/metrics").body.decode())
    (samples,) = (one.samples for one in families if one.name == "wearline_closed_alerts")
    assert [(one.labels, one.value) for one in samples] == [
        ({"fleet": "fans", "rule": "anomaly", "outcome": "confirmed"}, right),
        ({"fleet": "fans", "rule": "anomaly", "outcome": "false_alarm"}, 2 - right),
    ]


def test_changes_that_an_earlier_release_logged_are_joined_into_alerts():
    states = {"a": "resolved", "b": "firing", "c": "firing", "d": "resolved", "e": "firing"}
    logged = [{"id": name, "rule": "hot", "state": state} for name, state in states.items()]
    logged.append({"id": "f", "first_id": "e", "rule": "hot", "state": "resolved"})
    assert [(one.first_id, one.ids) for one in whole_alerts(logged)] == [
        (None, ["a"]),
        ("c", ["b", "c", "d"]),
        ("e", ["e", "f"]),
    ]
