"""The interface that every output implements."""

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
        """Called before the commit, so that a message posted to the outbox is stored with it."""

    def retire(self, fleet: str, asset: str) -> None:
        """Called when an asset is retired, before the commit."""

    def publish(self, estimates: Estimates) -> None:
        """Called after the commit with the changed assets' estimates, when the broker has room."""

    def restart(self) -> None:
        """Called after connecting or reloading. Every estimate is about to be published again."""

    def close(self) -> None:
        """Called when the agent stops, or when a reload changes this output's settings."""
