"""An asset's alerts, events and repairs by date, from its logbook and its record."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from wearline.domain.lives import Fact
from wearline.features.whole_life import follow
from wearline.monitor.acknowledgements import Entry, withdrawn_ids
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.closing import Closed, whole_alerts
from wearline.monitor.estimate import iso_time, rounded
from wearline.monitor.monitor import Monitor
from wearline.monitor.record import lives
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows
from wearline.monitor.state.extras import alert_key

MOST_SHOWN = 200
_OF_AN_ALERT = (
    *("id", "time", "life", "age", "rule", "component"),
    *("level", "state", "message", "restores"),
)


def timeline(
    monitor: Monitor, asset: str, alerts: Sequence[Alert], entries: Sequence[Entry], closed: Closed
) -> list[dict[str, Any]]:
    """Newest first. The record supplies the events that were imported or have left the logbook."""
    wall, logged = monitor.state.engine.prep.wall, {(one.id, one.event): one for one in entries}
    events: list[tuple[Entry, float, dict[str, bool]]] = []  # Each has its date, and its flags.
    slots = monitor.state.table.slots
    for fact, life, age in _placed_facts(monitor, asset):
        name, of = (key.removeprefix("id ") if key else "" for key in (fact.key, fact.of))
        at = fact.time if fact.dated else None
        bare = Entry(name, fact.kind, -math.inf, at=at, of=of or None)
        # The withdrawal of a suspected repair is in the record as a service.
        sent = logged.pop((name, fact.kind), None) or logged.pop((name, "withdrawn"), bare)
        entry = replace(sent, life=life, age=age, component=fact.component)
        if fact.does.at_once and entry.since is None:  # Its sender left the start to the agent.
            shift = 0.0 if wall else monitor.state.table.asset(slots[asset]).time_shift
            entry.since = max(fact.since - float(shift), 0.0)
        entry.sensors = list(fact.sensors)
        is_dated = wall and (entry.event != "withdrawn" or entry.received == -math.inf)
        # A service always waits for the next reading, which is not worth showing.
        flags = {"waiting": fact.waits and not fact.does.in_life}
        if entry.event != fact.kind:
            entry.age, flags["denies_repair"] = None, True
        events.append((entry, fact.moment if is_dated else entry.received, flags))
    # Add the entries that the record lacks. Several may share an id, so `logged` cannot list them.
    events += [
        (one, one.at if wall and one.at and not one.rule else one.received, {"waiting": False})
        for one in entries
        if (one.id, one.event) in logged
    ]
    gone = withdrawn_ids([entry for entry, _, _ in events])
    alerts = list(_in_order(alerts))
    firsts = {own: whole.first_id for whole in whole_alerts(alerts) for own in whole.ids}
    dated = [(alert["date"], _alert(alert, firsts[alert["id"]], closed)) for alert in alerts]
    dates = {alert["id"]: alert["date"] for alert in alerts}
    dated += [
        (when, _event(one, when, gone, wall) | flags | _closed_alerts(one, dates))
        for one, when, flags in events
    ]
    dated.sort(key=lambda pair: pair[0])
    return [shown for _, shown in reversed(dated[-MOST_SHOWN:])]


def _in_order(alerts: Sequence[Alert]) -> Iterator[Alert]:
    """Late readings and events can date an alert's change before the one that it follows."""
    latest: dict[str, float] = {}
    for alert in alerts:
        key = alert_key(alert)
        latest[key] = max(alert["date"], latest.get(key, -math.inf))
        yield alert | {"date": latest[key]}


def alert_date(monitor: Monitor, alert: Alert, now: float, moment: float | None) -> float:
    """The time of the alert's reading, or of what came after it and caused the alert.

    That is the `moment` of an event or of imported history, or else the present.
    """
    slot = monitor.state.table.slots.get(alert["asset"])
    if slot is None or alert["time"] is None:
        return now
    read = datetime.fromisoformat(alert["time"]).timestamp()
    if moment is not None:
        return max(read, moment)
    asset = monitor.state.table.asset(slot)
    pause = now - float(asset.last_seen if asset.accepted else read)
    return read + (pause if pause >= 1 else 0.0)


def _alert(alert: Alert, first_id: str | None, closed: Closed) -> dict[str, Any]:
    own = {key: alert[key] for key in _OF_AN_ALERT if key in alert}
    own |= {"first_id": first_id, "outcome": closed[first_id][1] if first_id in closed else None}
    return {"kind": "alert", **own, "time": iso_time(alert["date"])}


def _event(entry: Entry, when: float, gone: set[str | None], wall: bool) -> dict[str, Any]:
    since = None if entry.since is None else (iso_time if wall else rounded)(entry.since)
    return {
        "kind": "event",
        "id": entry.id or None,
        "time": iso_time(when),
        **{
            key: getattr(entry, key) for key in ("life", "age", "event", "by", "note", "rule", "of")
        },
        "until": entry.until and iso_time(entry.until),
        "at": iso_time(entry.at) if wall and entry.at is not None else entry.at,
        "withdrawn": entry.id in gone,
        **({"component": entry.component} if entry.component else {}),
        **({"outcome": entry.outcome} if entry.outcome else {}),
        **({"sensors": entry.sensors, "from": since} if entry.event == "normal" else {}),
    }


def _closed_alerts(entry: Entry, dates: dict[str, float]) -> dict[str, Any]:
    """When each alert that the entry closed began, unless its start has left the logbook."""
    began = sorted({dates[first] for first in entry.closes if first in dates})
    return {"alerts_began": list(map(iso_time, began))} if began else {}


def _placed_facts(monitor: Monitor, asset: str) -> Iterator[tuple[Fact, int, float | None]]:
    """The record's events, each with its life. A service of the present life also has its age."""
    engine, stored = monitor.state.engine, monitor.state.archive.read(asset)
    if not (stored.facts and stored.facts.get("events")) or asset not in monitor.assets:
        return
    parts = engine.buffer.parts(monitor.state.table.slots[asset], release=False)
    record = Record(engine.prep, engine.buffer, stored, parts)
    in_force = [one for one in lives.standing(record.facts.events) if not one.waits]
    *ended, present = lives.of_record(monitor.bundle, record.rows.times, record.facts, in_force)
    rows, ages = record.rows.at(present.rows), None
    # An imported count has no date, so only this order places it.
    dated = sorted((one for one in record.facts.events if one.dated), key=_place)
    for fact in (*dated, *(one for one in record.facts.events if not one.dated)):
        life = next((one for one in ended if one.ending and fact.time <= one.ending.time), present)
        age = None
        if fact.does.in_life and life is present and rows.size:
            ages = _ages(monitor, present.origin, rows) if ages is None else ages
            age = rounded(float(np.interp(fact.time, rows.times, ages)))
        yield fact, present.number if fact.kind == "withdrawn" else life.number, age


def _place(fact: Fact) -> tuple[float, int]:
    return fact.time, fact.does.order


def _ages(monitor: Monitor, origin: float, rows: Rows) -> np.ndarray:
    prep = monitor.state.engine.prep
    values = np.ascontiguousarray(rows.values[:, : len(prep.center)])
    return follow(prep, origin, rows.spans, values).age * monitor.bundle.step
