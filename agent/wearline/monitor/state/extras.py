"""The state that only some assets need, or that has no fixed size. It is kept beside the arrays."""

from dataclasses import dataclass, field
from typing import Any

from wearline.models.signals import part_key


def alert_key(alert: dict[str, Any]) -> str:
    """What tells an alert from the asset's others: its rule, and its component if it has one."""
    return part_key(alert["rule"], alert.get("component"))


def covers(shelf: dict[str, Any], alert: dict[str, Any]) -> bool:
    """Whoever shelved a warning has not agreed to miss it once it is critical."""
    return alert.get("level") != "critical" or alert_key(alert) not in shelf.get("warnings", ())


@dataclass
class Extras:
    alerts: dict[str, dict[str, Any]] = field(default_factory=dict)  # those firing, by `part_key`
    alert_changes: int = 0  # counted in this life, so that each alert has its own id
    alert_epoch: list[int] = field(
        default_factory=list
    )  # keeps ids apart if a life's number recurs
    issues: dict[str, int] = field(default_factory=dict)  # troubles with this life's data, by kind
    shelves: dict[str, dict[str, Any]] = field(default_factory=dict)  # in force, by `part_key`

    def alerts_under(self, key: str) -> dict[str, dict[str, Any]]:
        """The firing alerts that a mark is about. One that names no component is about them all."""
        return {own: alert for own, alert in self.alerts.items() if key in (own, alert["rule"])}

    def shelf_of(self, alert: dict[str, Any]) -> dict[str, Any] | None:
        """The longer of the shelves of the alert's component and of its whole rule."""
        shelves = filter(None, map(self.shelves.get, (alert_key(alert), alert["rule"])))
        found = (shelf for shelf in shelves if covers(shelf, alert))
        return max(found, key=lambda shelf: shelf["until"], default=None)

    def shown_alerts(self) -> list[dict[str, Any]]:
        """The firing alerts, each with who has acknowledged or shelved it."""
        bare = dict.fromkeys(("id", "time", "acknowledged", "shelved", "shelved_until"))
        return [
            bare | alert | (self.shelf_of(alert) or {}).get("shown", {})
            for alert in self.alerts.values()
        ]
