"""Acknowledging and shelving alerts.

Such an event is a *mark*. The truth is in the asset's logbook; `Extras` holds the marks in force.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from wearline.domain.events import MARKS
from wearline.domain.readings import Event
from wearline.monitor.estimate import iso_time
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
    # A mark also keeps how the asset stood, and the alert's id if it was firing.
    life: int | None = None
    age: float | None = None
    firing: list[str | None] = field(default_factory=list)

    @classmethod
    def of_event(cls, event: Event, now: float) -> "Entry":
        name = event.id or key_of(event) or event.given_id
        assert name is not None
        own = (event.by, event.note, event.at, event.of, event.rule, event.seconds)
        return cls(name, event.kind, now, *own)

    @property
    def until(self) -> float | None:
        return self.seconds and self.received + self.seconds

    @property
    def signature(self) -> dict[str, Any]:
        return {"id": self.id, "by": self.by, "note": self.note, "time": iso_time(self.received)}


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
    alike = [one for one in entries if (one.event, one.rule) == (new.event, new.rule)]
    if key_of(event):
        return next((one for one in alike if one.id == new.id), None)
    last = next((one for one in reversed(alike) if one.id not in gone), None)
    if not last or (last.by, last.note, last.seconds) != (new.by, new.note, new.seconds):
        return None
    if last.seconds:
        return last if 0 <= now - last.received < min(_REPEAT_SECONDS, last.seconds) else None
    alert = monitor.state.extras.get(event.asset, Extras()).alerts.get(event.rule or "", {})
    return last if alert.get("acknowledged") == last.signature else None


def new_mark(monitor: Monitor, event: Event, now: float) -> Entry:
    """The logbook's entry for an acknowledgement or a shelf. Raises Refused."""
    name, entry = event.asset, Entry.of_event(event, now)
    if name not in monitor.assets or not monitor.life(name):
        raise Refused("the agent does not follow this asset, so it has no alerts")
    firing = monitor.firing(name)
    rules = dict.fromkeys(
        [
            *(rule.name for rule in monitor.rules),
            *monitor.state.judge.built_in.values(),
            "stale",
            *firing,
        ]
    )
    if event.rule not in rules:
        raise Refused(f"there is no such alert rule; this fleet has {', '.join(rules)}")
    if event.rule in firing:
        entry.firing = [monitor.state.extras[name].alerts[event.rule].get("id")]
    elif event.kind == "acknowledged":
        raise Refused(f"the alert {event.rule} is not firing")
    entry.life, entry.age = monitor.life(name), monitor.estimates([name])[0]["age"]
    return entry


def put_in_force(
    extras: Extras, entries: Sequence[Entry], changed: Iterable[Entry], now: float
) -> None:
    """For each rule that `changed` bears on, the last mark that stands is the one that counts."""
    gone = withdrawn_ids(entries)
    for kind, rule in {(one.event, one.rule or "") for one in changed if one.event in MARKS}:
        own = [one for one in entries if (one.event, one.rule) == (kind, rule)]
        own = [one for one in own if one.id not in gone]
        if kind == "shelved":
            _shelve(extras, rule, own[-1] if own else None, now)
        elif alert := extras.alerts.get(rule):
            seen = [one.signature for one in own if one.firing == [alert.get("id")]]
            alert["acknowledged"] = seen[-1] if seen else None


def _shelve(extras: Extras, rule: str, entry: Entry | None, now: float) -> None:
    old = extras.shelves.get(rule)
    if entry and entry.until and entry.until > now:
        extras.shelves[rule] = {
            "until": entry.until,
            "was_firing": old["was_firing"] if old else rule in extras.alerts,
            "shown": {"shelved": entry.signature, "shelved_until": iso_time(entry.until)},
        }
    elif old:  # Let the old shelf expire, so that the alert which it held back is sent.
        extras.shelves[rule] = old | {"until": -float("inf"), "shown": {}}


def is_shelved(monitor: Monitor, asset: str, rule: str) -> bool:
    """Safe to call from any thread."""
    extras = monitor.state.extras.get(asset)
    return extras is not None and rule in extras.shelves
