"""The state that only some assets need, or that has no fixed size. It is kept beside the arrays."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Extras:
    alerts: dict[str, dict[str, Any]] = field(default_factory=dict)  # those firing, by `part_key`
    alert_changes: int = 0  # counted in this life, so that each alert has its own id
    alert_epoch: list[int] = field(
        default_factory=list
    )  # keeps ids apart if a life's number recurs
    issues: dict[str, int] = field(default_factory=dict)  # troubles with this life's data, by kind
    shelves: dict[str, dict[str, Any]] = field(default_factory=dict)  # in force, by rule

    def shown_alerts(self) -> list[dict[str, Any]]:
        """The firing alerts, each with who has acknowledged or shelved it."""
        bare = dict.fromkeys(("id", "time", "acknowledged", "shelved", "shelved_until"))
        shelves = self.shelves
        return [
            bare | alert | (shelves.get(key) or shelves.get(alert["rule"], {})).get("shown", {})
            for key, alert in self.alerts.items()
        ]
