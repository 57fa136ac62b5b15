"""Acknowledging and shelving alerts.

Such an event is a *mark*. The truth is in the asset's logbook; `Extras` holds the marks in force.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from wearline.domain.events import MARKS
from wearline.domain.readings import Event
from wearline.models.signals import part_key
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.estimate import iso_time
from wearline.monitor.events import with_known_names
from wearline.monitor.monitor import Monitor
from wearline.monitor.record.dating import Refused, key_of
from wearline.monitor.state.extras import Extras

_REPEAT_SECONDS = 60.0  # The same shelf sent again this soon is a retry, and does not extend it.


@dataclass
class Entry:
    """An event in the logbook. It is stored by these names."""

    id: str
    event: str
    received: float
    by: str | None = None
    note: str | None = None
    at: float | None = None
    of: str | None = None
    rule: str | None = None
    seconds: float | None = None
    # A mark also keeps how the asset stood, and the ids of its alerts that were firing.
    life: int | None = None
    age: float | None = None
    firing: list[str | None] = field(default_factory=list)
    component: str | None = None
    sensors: list[str] = field(default_factory=list)
    since: float | None = None
    outcome: str | None = None
    closes: list[str] = field(default_factory=list)  # The first ids of the outcome's alerts.
    fitted_age: float | None = None  # The event's own `age`; None if it was logged without.
    ended: dict[str, Alert] = field(default_factory=dict)  # The alerts that it resolved, by key.

    @classmethod
    def of_event(cls, event: Event, now: float) -> "Entry":
        name = event.id or key_of(event) or event.given_id
        assert name is not None
        own = (event.by, event.note, event.at, event.of, event.rule, event.seconds)
        entry = cls(name, event.kind, now, *own)
        entry.component, entry.sensors = event.component, list(event.sensors)
        entry.since, entry.outcome, entry.fitted_age = event.since, event.outcome, event.age or 0.0
        return entry

    @property
    def key(self) -> str:
        """Which alerts a mark is about."""
        return part_key(self.rule or "", self.component)

    @property
    def until(self) -> float | None:
        return self.seconds and self.received + self.seconds

    @property
    def signature(self) -> dict[str, Any]:
        return {"id": self.id, "by": self.by, "note": self.note, "time": iso_time(self.received)}


def as_logged(monitor: Monitor, event: Event) -> Event:
    """The event with the fleet's own names for its component and sensors. Raises Refused."""
    names, kinds = monitor.state.judge.built_in, monitor.state.engine.lineup.built_in
    # A rule that is not divided has one alert, so a component that a sender adds says nothing.
    if event.kind in MARKS and not any(
        one.component and event.rule in (None, names[one.kind]) for one in kinds
    ):
        event = replace(event, component=None)
    return with_known_names(monitor, event)


def withdrawn_ids(entries: Sequence[Entry]) -> set[str | None]:
    """A withdrawal may itself be withdrawn, as in the record."""
    withdrawals = [one for one in entries if one.event == "withdrawn"]
    void = {one.of for one in withdrawals}
    return {one.of for one in withdrawals if one.id not in void}


def withdrawn_by(entries: Sequence[Entry], event: Event) -> list[Entry]:
    """The entries that this withdrawal takes back, or restores by undoing their withdrawal."""
    named = [one for one in entries if event.kind == "withdrawn" and one.id == event.of]
    behind = {one.of for one in named if one.event == "withdrawn"}
    return [one for one in entries if one.id in {event.of, *behind} and one.event != "withdrawn"]


def repeated(monitor: Monitor, entries: Sequence[Entry], event: Event, now: float) -> Entry | None:
    """The earlier entry that this event merely repeats, if there is one."""
    new, gone = Entry.of_event(event, now), withdrawn_ids(entries)
    alike = [one for one in entries if (one.event, one.key) == (new.event, new.key)]
    if key_of(event):
        return next((one for one in alike if one.id == new.id), None)
    last = next((one for one in reversed(alike) if one.id not in gone), None)
    if not last or (last.by, last.note, last.seconds) != (new.by, new.note, new.seconds):
        return None
    if last.seconds:
        return last if 0 <= now - last.received < min(_REPEAT_SECONDS, last.seconds) else None
    alerts = monitor.state.extras.get(event.asset, Extras()).alerts_under(new.key).values()
    is_seen = all(alert.get("acknowledged") == last.signature for alert in alerts)
    return last if alerts and is_seen else None


def check_repeat(entries: Sequence[Entry], event: Event, now: float) -> None:
    """Refuse a known id with other content, as its sender would believe the new values recorded."""
    new = Entry.of_event(event, now)
    found = [_differences(one, new) for one in entries if one.id == event.id]
    if found and all(found):
        raise Refused(
            f"the id {event.id!r} has come before with another `{min(found, key=len)[0]}`; "
            "withdraw that event, and send this one with a new id"
        )


def _differences(old: Entry, new: Entry) -> list[str]:
    """By the names in an event. A repeat may leave out the texts, and name its alert another way."""
    names = {"event": "event", "at": "at", "seconds": "for", "since": "from", "sensors": "sensors"}
    names |= {name: name for name in ("by", "note") if getattr(new, name) is not None}
    names |= {} if new.outcome else {"of": "of", "component": "component"}
    names |= {} if old.fitted_age is None else {"fitted_age": "age"}
    return [shown for name, shown in names.items() if getattr(old, name) != getattr(new, name)]


def check_rule(monitor: Monitor, event: Event) -> None:
    extras = monitor.state.extras.get(event.asset, Extras())
    rules = dict.fromkeys(
        [
            *(rule.name for rule in monitor.rules),
            *monitor.state.judge.built_in.values(),
            "stale",
            *(alert["rule"] for alert in extras.alerts.values()),
        ]
    )
    if event.rule not in rules:
        raise Refused(f"there is no such alert rule; this fleet has {', '.join(rules)}")


def new_mark(monitor: Monitor, event: Event, now: float) -> Entry:
    """The logbook's entry for an acknowledgement or a shelf. Raises Refused."""
    name, entry = event.asset, Entry.of_event(event, now)
    if name not in monitor.assets or not monitor.life(name):
        raise Refused("the agent does not follow this asset, so it has no alerts")
    check_rule(monitor, event)
    extras = monitor.state.extras.get(name, Extras())
    entry.firing = [alert.get("id") for alert in extras.alerts_under(entry.key).values()]
    if event.kind == "acknowledged" and not entry.firing:
        part = f" for {event.component}" if event.component else ""
        raise Refused(f"the alert {event.rule} is not firing{part}")
    entry.life, entry.age = monitor.life(name), monitor.estimates([name])[0]["age"]
    return entry


def put_in_force(
    extras: Extras, entries: Sequence[Entry], changed: Iterable[Entry], now: float
) -> None:
    """For each alert that `changed` bears on, the last mark that stands is the one that counts."""
    gone = withdrawn_ids(entries)
    for kind, key in {(one.event, one.key) for one in changed if one.event in MARKS}:
        marks = [one for one in entries if one.event == kind and one.id not in gone]
        if kind == "shelved":
            _shelve(
                extras, key, next((one for one in reversed(marks) if one.key == key), None), now
            )
            continue
        for alert in extras.alerts_under(key).values():
            # An alert that turns critical gets a new id, so it has to be acknowledged again.
            own = (one for one in marks if one.rule == alert["rule"])
            ids = {alert.get("id"), alert.get("restores", alert.get("id"))}
            seen = [one.signature for one in own if ids.intersection(one.firing)]
            alert["acknowledged"] = seen[-1] if seen else None


def _shelve(extras: Extras, key: str, entry: Entry | None, now: float) -> None:
    old = extras.shelves.get(key)
    if entry and entry.until and entry.until > now:
        levels = {own: alert["level"] for own, alert in extras.alerts_under(key).items()}
        extras.shelves[key] = {
            "until": entry.until,
            "was_firing": old["was_firing"] if old else levels,
            "shown": {"shelved": entry.signature, "shelved_until": iso_time(entry.until)},
        }
    elif old:  # Let the old shelf expire, so that the alert which it held back is sent.
        extras.shelves[key] = old | {"until": -float("inf"), "shown": {}}


def firing_when_shelved(key: str, shelf: dict[str, Any]) -> dict[str, str]:
    """The level of each such alert, by its key. Earlier releases stored only whether one fired."""
    stored = shelf["was_firing"]
    return stored if isinstance(stored, dict) else {key: "warning"} if stored else {}


def is_shelved(monitor: Monitor, alert: Alert) -> bool:
    """Safe to call from any thread."""
    extras = monitor.state.extras.get(alert["asset"])
    return extras is not None and extras.shelf_of(alert) is not None
