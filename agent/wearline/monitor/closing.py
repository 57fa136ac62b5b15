"""Closing an alert as confirmed or a false alarm, and the count of such outcomes.

An alert is all its changes from firing to resolving, and is known by the id of the first.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from wearline.domain.events import OUTCOMES
from wearline.domain.readings import Event
from wearline.monitor.acknowledgements import Entry, check_rule, withdrawn_ids
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.monitor import Monitor
from wearline.monitor.record.dating import Refused, key_of
from wearline.monitor.state.extras import Extras, alert_key

Closed = dict[str, tuple[str, str]]  # Each closed alert's rule and outcome, by its first id.
_SETTLED = ("id", "event", "received", "of", "rule", "component", "outcome", "closes")


@dataclass
class WholeAlert:
    rule: str
    component: str | None
    began: str | None  # The time of its oldest change that is still known.
    first_id: str | None = None  # None if an earlier release did not keep it.
    ids: list[str | None] = field(default_factory=list)
    stands: bool = False


def first_id(alert: Alert) -> str | None:
    """Earlier releases kept no first id, so the id of the last firing stands in for it."""
    return alert.get("first_id") or (None if alert.get("state") == "resolved" else alert.get("id"))


def whole_alerts(logged: Iterable[Alert], firing: Iterable[Alert] = ()) -> list[WholeAlert]:
    """Join the logbook's changes into alerts, oldest first. A firing one may have left it."""
    found, unresolved = list[WholeAlert](), dict[str, WholeAlert]()
    for change in (*logged, *firing):
        key = alert_key(change)
        whole = unresolved.pop(key, None)
        if not whole or change.get("first_id") not in (None, *whole.ids, whole.first_id):
            found.append(whole := WholeAlert(change["rule"], change.get("component"), None))
        whole.began = whole.began or change.get("time")
        whole.first_id = first_id(change) or whole.first_id
        whole.ids.append(change.get("id"))
        whole.stands = "state" not in change
        if change.get("state") != "resolved":
            unresolved[key] = whole
    return found


def _concerned(monitor: Monitor, event: Event, alerts: Sequence[WholeAlert]) -> list[WholeAlert]:
    """The alert that `of` names, or else the rule's that stand, or else its last. Raises Refused."""
    own = [
        one
        for one in alerts
        if event.rule in (None, one.rule)
        and (one.component is None or event.component in (None, one.component))
    ]
    about = f"alert {event.rule}" if event.rule else "alert"
    about += f" for {event.component}" if event.component else ""
    if event.of:
        if named := [one for one in own if event.of in (one.first_id, *one.ids)]:
            return named[-1:]
        raise Refused(f"the asset's timeline has no {about} with the id {event.of!r}")
    if not own:
        check_rule(monitor, event)
        raise Refused(f"the asset's timeline has no {about}, so there is none to close")
    if event.at is not None and monitor.state.engine.prep.wall:
        own = [one for one in own if _has_begun(one, event.at)]
        if not own:
            raise Refused(f"the asset's timeline has no {about} that began by the event's `at`")
    return [one for one in own if one.stands] or own[-1:]


def _has_begun(alert: WholeAlert, at: float) -> bool:
    return alert.began is None or datetime.fromisoformat(alert.began).timestamp() <= at


def new_outcome(monitor: Monitor, event: Event, logged: Sequence[Alert], now: float) -> Entry:
    """The logbook's entry for an acknowledgement with an outcome. Raises Refused."""
    name, entry = event.asset, Entry.of_event(event, now)
    firing = monitor.state.extras.get(name, Extras()).alerts.values()
    known = [one for one in whole_alerts(logged, firing) if one.first_id]
    alerts = _concerned(monitor, event, known)
    entry.rule, entry.component = alerts[0].rule, None if alerts[1:] else alerts[0].component
    entry.closes = [one.first_id for one in alerts if one.first_id]
    entry.firing = [one.ids[-1] for one in alerts if one.stands]
    if name in monitor.assets and monitor.life(name):
        entry.life, entry.age = monitor.life(name), monitor.estimates([name])[0]["age"]
    return entry


def was_sent(entries: Sequence[Entry], event: Event, now: float) -> bool:
    """Whether an event with this id has come or been withdrawn, whichever alert stands by now."""
    if not key_of(event):
        return False
    new = Entry.of_event(event, now)
    alike = [one for one in entries if (one.id, one.event) == (new.id, new.event)]
    if not alike:
        return new.id in withdrawn_ids(entries)
    return any(
        (one.outcome, one.of) == (new.outcome, new.of)
        and new.rule in (None, one.rule)
        and (one.component is None or new.component in (None, one.component))
        for one in alike
    )


def said_already(entries: Sequence[Entry], new: Entry) -> Entry | None:
    """The entry in force that says just the same of the same alerts, if there is one."""
    gone = withdrawn_ids(entries)
    own = [one for one in entries if set(one.closes) & set(new.closes) and one.id not in gone]
    for last in own[-1:]:
        is_alike = (last.outcome, last.by, last.note) == (new.outcome, new.by, new.note)
        if is_alike and set(new.closes) <= set(last.closes):
            return last
    return None


def closed_by(entries: Sequence[Entry]) -> Closed:
    """An alert's last outcome that was not withdrawn is the one that counts."""
    gone = withdrawn_ids(entries)
    return {
        alert: (one.rule, one.outcome)
        for one in entries
        if one.rule and one.outcome and one.id not in gone
        for alert in one.closes
    }


def settled(old: Sequence[Entry], later: Sequence[Entry]) -> list[dict[str, Any]]:
    """The old outcomes that may still count, cut to what counting and withdrawing them needs."""
    gone = withdrawn_ids([*old, *later])
    last = {alert: one for one in old if one.id not in gone for alert in one.closes}
    kept = set(map(id, last.values()))
    return [{name: getattr(one, name) for name in _SETTLED} for one in old if id(one) in kept]


def by_rule(counts: Mapping[tuple[str, str], int]) -> list[dict[str, Any]]:
    return [
        {"rule": rule, **{outcome: counts.get((rule, outcome), 0) for outcome in OUTCOMES}}
        for rule in sorted({rule for rule, _ in counts})
    ]
