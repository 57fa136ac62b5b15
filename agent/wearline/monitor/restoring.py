"""Bringing an alert back as it was, when the event that ended it is withdrawn.

Subscribers drop an id that they know, so the alert fires with a new one. It keeps its `first_id`,
its start and its acknowledgement, and `restores` names the firing that it continues.
"""

from collections.abc import Sequence

from wearline.domain.readings import Event
from wearline.monitor.acknowledgements import Entry, put_in_force
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.closing import first_id
from wearline.monitor.monitor import Monitor
from wearline.monitor.state.extras import Extras, alert_key


def firing(monitor: Monitor, asset: str) -> dict[str, Alert]:
    """What is needed to restore each of the asset's firing alerts, by its key."""
    return {
        key: {name: alert.get(name) for name in ("level", "age", "time")}
        | {"id": alert.get("restores") or alert.get("id"), "first_id": first_id(alert)}
        for key, alert in monitor.state.extras.get(asset, Extras()).alerts.items()
    }


def ended(before: dict[str, Alert], changes: Sequence[Alert]) -> dict[str, Alert]:
    resolved = {alert_key(one) for one in changes if one["state"] == "resolved"}
    return {key: alert for key, alert in before.items() if key in resolved and alert["id"]}


def restore(
    monitor: Monitor,
    asset: str,
    entries: Sequence[Entry],
    withdrawal: Event,
    changes: Sequence[Alert],
    now: float,
) -> None:
    """`changes` are the withdrawal's alerts, which have not been published yet."""
    extras = monitor.state.extras.get(asset, Extras())
    old = {key: own for one in entries if one.id == withdrawal.of for key, own in one.ended.items()}
    new = {alert_key(one): one for one in changes if one["state"] == "firing"}
    for key in old.keys() & extras.alerts.keys():
        kept, was = extras.alerts[key], old[key]
        has_worsened = kept["level"] == "critical" != was["level"]
        link = {} if has_worsened else {"restores": was["id"]}
        # One that has fired again since the event keeps the first id that it was published with.
        if key in new and new[key]["first_id"] == new[key]["id"]:
            link["first_id"] = was["first_id"]
        new.get(key, {}).update(link)
        kept.update(link, age=was["age"], time=was["time"])
    if old:
        put_in_force(extras, entries, [one for one in entries if one.event == "acknowledged"], now)


def was_acknowledged(monitor: Monitor, alert: Alert) -> bool:
    """Whether the alert is one that has come back with its acknowledgement."""
    kept = monitor.state.extras.get(alert["asset"], Extras()).alerts.get(alert_key(alert), {})
    return "restores" in alert and bool(kept.get("acknowledged"))
