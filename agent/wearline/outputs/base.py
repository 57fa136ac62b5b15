"""What every output answers."""

from typing import NamedTuple

from wearline.monitor.alerts.messages import Alert
from wearline.monitor.estimate import Estimates
from wearline.mqtt.publisher import Publisher
from wearline.telemetry.counters import Counters


class Context(NamedTuple):
    publisher: Publisher
    counters: Counters


class Output:
    """Override the calls that you need. They run on the agent's loop, so none may block."""

    def alert(self, alert: Alert) -> None:
        """Before the commit, so that whatever it posts to the outbox is part of it."""

    def retire(self, fleet: str, asset: str) -> None:
        """Likewise before the commit."""

    def publish(self, estimates: Estimates) -> None:
        """After the commit: the newest of assets that changed, as the broker has room for them."""

    def restart(self) -> None:
        """After connecting or reloading. Every asset's estimate is about to come again."""

    def close(self) -> None:
        """When the agent stops, or a reload changes this output's settings."""
