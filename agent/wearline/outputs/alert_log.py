"""Alerts in the agent's own log and counters."""

from wearline.monitor.alerts.messages import Alert
from wearline.outputs.base import Context, Output
from wearline.telemetry.logs import log


class AlertLog(Output):
    def __init__(self, context: Context) -> None:
        self._count = context.counters.alerts

    def alert(self, alert: Alert) -> None:
        self._count.labels(alert["state"]).inc()
        keys = ("fleet", "asset", "rule", "component", "state", "id")
        log.info("alert", **{key: alert[key] for key in keys if key in alert})
